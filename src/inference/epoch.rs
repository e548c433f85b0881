//! What one sender did to its table, and asked of it, between two gaps.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::sync::Arc;

use super::profile::{Forms, Name, Profile};
use crate::compression::block::{Source, UnknownEntry};
use crate::compression::{ENTRY_OVERHEAD, FIRST_DYNAMIC_INDEX, Representation};
use crate::http::FieldSection;
use crate::limits;

/// A field's name, or the entry that hides it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Token {
    Name(Name),
    Unknown(UnknownEntry),
}

/// An entry that was seen to be inserted.
#[derive(Clone, Debug)]
pub(super) struct Insertion {
    pub name: Token,
    pub value: Option<Arc<[u8]>>,
    /// A lower bound.
    pub size: usize,
    pub packet: u64,
}

/// How an unknown entry was used.
#[derive(Clone, Debug)]
pub(super) struct Reference {
    /// How many entries were newer when the epoch began.
    pub depth: usize,
    pub first_packet: u64,
    /// Where its value was last used.
    pub last_packet: u64,
    /// Its value was used, and not only its name.
    pub is_whole: bool,
    /// Of the captured values that were sent under its name.
    pub forms: Forms,
    /// What the epoch had inserted when the entry was last seen to be in the table.
    pub newer_bytes: usize,
    /// The names that single blocks suggest, or that the user gave.
    pub hints: BTreeSet<Name>,
}

/// The names of a section with unknown entries, between the marks for its start and its end.
#[derive(Clone, Debug)]
pub(super) struct Layout {
    pub start: Option<Name>,
    pub fields: Vec<Token>,
    pub end: Option<Name>,
}

impl Layout {
    pub fn tokens(&self) -> impl Iterator<Item = Token> {
        let [start, end] = [self.start, self.end].map(|mark| mark.map(Token::Name));
        start.into_iter().chain(self.fields.iter().copied()).chain(end)
    }
}

/// A stretch of one direction in which no insertion was missed.
#[derive(Debug, Default)]
pub(super) struct Epoch {
    /// How often the decoder had forgotten the table.
    pub gaps: u32,
    /// About how many blocks the gap in front of it hid.
    pub missed_blocks: f32,
    /// The table was empty when it began.
    pub is_from_start: bool,
    /// The latest insertions, oldest first.
    pub insertions: VecDeque<Insertion>,
    pub inserted: usize,
    inserted_bytes: usize,
    kept_bytes: usize,
    /// The largest that the table can have been.
    pub limit: usize,
    pub references: BTreeMap<UnknownEntry, Reference>,
    /// Neighbours of which at least one is unknown.
    pub pairs: BTreeSet<(Token, Token)>,
    /// Those that brought a new pair.
    pub layouts: Vec<Layout>,
    layout_fields: usize,
    /// A block was faulty, or an entry larger than the table, so places cannot be counted.
    pub is_broken: bool,
}

impl Epoch {
    pub fn new(gaps: u32, missed_blocks: f32, is_from_start: bool) -> Self {
        Self { gaps, missed_blocks, is_from_start, ..Self::default() }
    }

    pub fn memory(&self) -> usize {
        size_of::<Self>()
            + self.kept_bytes
            + self.insertions.capacity() * size_of::<Insertion>()
            + (self.references.len() + self.pairs.len() + self.layouts.len()) * 96
            + self.layout_fields * size_of::<Token>()
    }

    /// `inserted` is the number of insertions that the decoder counted in this section.
    pub fn add(&mut self, section: &FieldSection, inserted: u64, profile: &mut Profile) {
        let (list, before) = (&section.list, self.inserted);
        self.limit = self.limit.max(list.table.limit.map_or(usize::MAX, |limit| limit as usize));
        self.is_broken |= !list.errors.is_empty();
        if self.is_broken {
            return;
        }
        let token = |index: usize| {
            let field = &list.fields[index];
            match (list.name(field), field.unknown_entry) {
                (None, Some(entry)) => Token::Unknown(entry),
                (name, _) => Token::Name(Name::of(name.unwrap_or_default())),
            }
        };
        let (packet, mut has_unknown) = (section.envelope.last.packet, false);
        for (index, field) in list.fields.iter().enumerate() {
            if let Some(entry) = field.unknown_entry {
                has_unknown = true;
                self.refer(entry, section, index, profile);
            }
            if field.representation == Representation::IncrementalIndexing {
                let name_len = if section.is_assumed(index) { 0 } else { field.name.len() };
                let size = name_len + field.value.len() + ENTRY_OVERHEAD;
                let value = list.value(field).map(Arc::from);
                self.insert(Insertion { name: token(index), value, size, packet });
            }
        }
        self.is_broken |= (self.inserted - before) as u64 != inserted;
        if has_unknown && list.fields.len() <= limits::PROFILE_NAMES {
            let fields = (0..list.fields.len()).map(token).collect();
            let (start, end) = (Name::start_of(section), Name::end_of(section));
            self.add_layout(Layout { start, fields, end });
        }
    }

    fn refer(
        &mut self,
        entry: UnknownEntry,
        section: &FieldSection,
        index: usize,
        profile: &mut Profile,
    ) {
        let (list, field) = (&section.list, &section.list.fields[index]);
        let is_direct = field.source == Source::Unseen;
        let age = field.index.saturating_sub(FIRST_DYNAMIC_INDEX) as usize;
        if let Some(depth) = age.checked_sub(self.inserted)
            && is_direct
            && self.references.len() < limits::EPOCH_ENTRIES
        {
            self.references.entry(entry).or_insert_with(|| Reference {
                depth,
                first_packet: section.envelope.last.packet,
                last_packet: 0,
                is_whole: false,
                forms: Forms::default(),
                newer_bytes: 0,
                hints: BTreeSet::new(),
            });
        }
        let Some(reference) = self.references.get_mut(&entry) else { return };
        let is_whole = is_direct && field.representation == Representation::Indexed;
        reference.is_whole |= is_whole;
        if is_whole {
            reference.last_packet = section.envelope.last.packet;
        }
        if is_direct {
            reference.newer_bytes = self.inserted_bytes;
        }
        if let Some(value) = list.value(field).filter(|_| !is_whole) {
            reference.forms.add(Forms::of(value));
        }
        let hint = list.name(field).or(section.guess(index).map(str::as_bytes));
        if let Some(hint) = hint.filter(|_| reference.hints.len() < 2) {
            reference.hints.insert(profile.intern(hint));
        }
    }

    fn insert(&mut self, insertion: Insertion) {
        self.inserted += 1;
        self.inserted_bytes = self.inserted_bytes.saturating_add(insertion.size);
        self.kept_bytes += insertion.size;
        self.insertions.push_back(insertion);
        while self.kept_bytes > self.limit.min(limits::REMEMBERED_TABLE)
            && let Some(oldest) = self.insertions.pop_front()
        {
            self.kept_bytes -= oldest.size;
        }
    }

    fn add_layout(&mut self, layout: Layout) {
        let known = self.pairs.len();
        for pair in layout.tokens().zip(layout.tokens().skip(1)) {
            if !matches!(pair, (Token::Name(_), Token::Name(_)))
                && self.pairs.len() < limits::EPOCH_PAIRS
            {
                self.pairs.insert(pair);
            }
        }
        if self.pairs.len() > known && self.layout_fields < limits::EPOCH_PAIRS {
            self.layout_fields += layout.fields.len();
            self.layouts.push(layout);
        }
    }
}
