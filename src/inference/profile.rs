//! The habits of one sender: which field follows which, and what each one's values are like.

use std::collections::BTreeMap;
use std::hash::BuildHasher;
use std::sync::Arc;

use foldhash::quality::FixedState;

use crate::compression::Representation;
use crate::http::{FieldSection, Kind};
use crate::limits;

/// A field's name by its hash, or a mark for the start or the end of a section.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Name(u64);

impl Name {
    pub const REQUEST: Self = Self(0);
    pub const RESPONSE: Self = Self(1);
    pub const TRAILERS: Self = Self(2);
    const PROMISE: Self = Self(3);
    /// The end of a section that more of its message follows.
    pub const END: Self = Self(4);
    pub const END_OF_STREAM: Self = Self(5);

    pub fn of(name: impl AsRef<[u8]>) -> Self {
        Self(FixedState::default().hash_one(name.as_ref()) | 1 << 63)
    }

    pub fn start_of(section: &FieldSection) -> Option<Self> {
        match section.kind {
            Kind::Request => Some(Self::REQUEST),
            Kind::Response | Kind::Informational => Some(Self::RESPONSE),
            Kind::Trailers => Some(Self::TRAILERS),
            Kind::PushPromise => Some(Self::PROMISE),
            Kind::UpgradeRequest | Kind::Unknown => None,
        }
    }

    pub fn end_of(section: &FieldSection) -> Option<Self> {
        let end = if section.envelope.end_stream { Self::END_OF_STREAM } else { Self::END };
        section.envelope.cut.is_none().then_some(end)
    }
}

/// A set of the rough forms that values take.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Forms(u8);

impl Forms {
    const EMPTY: Self = Self(1);
    pub const NUMBER: Self = Self(2);
    const PATH: Self = Self(4);
    const HEX: Self = Self(8);
    const TEXT: Self = Self(16);

    pub fn of(value: &[u8]) -> Self {
        match value {
            [] => Self::EMPTY,
            [b'/', ..] => Self::PATH,
            _ if value.len() >= 12 && value.iter().all(u8::is_ascii_hexdigit) => Self::HEX,
            _ if value.iter().all(u8::is_ascii_digit) => Self::NUMBER,
            _ => Self::TEXT,
        }
    }

    pub fn add(&mut self, other: Self) {
        self.0 |= other.0;
    }

    pub fn is_empty(self) -> bool {
        self.0 == 0
    }

    pub fn is_within(self, other: Self) -> bool {
        self.0 & !other.0 == 0
    }
}

/// How many different values a name has had.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
enum Values {
    #[default]
    None,
    One(Arc<[u8]>),
    Several,
}

/// What is known of the fields of one name.
#[derive(Clone, Debug, Default)]
pub(super) struct Habit {
    text: Box<str>,
    pub uses: u32,
    /// Uses that took the whole field from the table.
    reuses: u32,
    /// Insertions, without each connection's first use.
    renewals: u32,
    /// It has been in the dynamic table.
    pub is_indexed: bool,
    /// A section has had it twice.
    pub repeats: bool,
    pub forms: Forms,
    /// The section that last had it, by the profile's count.
    last_section: u64,
    values: Values,
}

impl Habit {
    /// The only value that it has ever had.
    pub fn constant(&self) -> Option<&Arc<[u8]>> {
        match &self.values {
            Values::One(value) => Some(value),
            _ => None,
        }
    }

    /// The chance that one of `blocks` unseen blocks inserted it anew.
    pub fn chance_of_renewal(&self, blocks: f32) -> f32 {
        // However often it was repeated, the clock goes on.
        if &*self.text == "date" {
            return 1.0;
        }
        let odds = blocks * (self.renewals as f32 + 0.3) / (self.reuses as f32 + 0.3);
        odds / (1.0 + odds)
    }

    fn add_value(&mut self, value: &[u8]) {
        self.forms.add(Forms::of(value));
        match &self.values {
            Values::One(only) if **only == *value => {}
            Values::None if value.len() <= limits::PROFILE_TEXT => {
                self.values = Values::One(value.into());
            }
            _ => self.values = Values::Several,
        }
    }
}

/// What the captured fields of a sender, or of several alike, have in common.
#[derive(Clone, Debug, Default)]
pub(super) struct Profile {
    habits: BTreeMap<Name, Habit>,
    /// Names that were seen side by side, in this order.
    pairs: BTreeMap<(Name, Name), u32>,
    /// Sections with no name missing, by their start.
    sections: [u32; 4],
    /// Something did not fit, so what is not here may still have been seen.
    pub is_full: bool,
    text_bytes: usize,
    learnt: u64,
}

impl Profile {
    pub fn memory(&self) -> usize {
        self.habits.len() * 2 * size_of::<Habit>() + self.pairs.len() * 40 + self.text_bytes
    }

    pub fn habit(&self, name: Name) -> Option<&Habit> {
        self.habits.get(&name).filter(|habit| habit.uses > 0)
    }

    pub fn text(&self, name: Name) -> Option<&str> {
        self.habits.get(&name).map(|habit| &*habit.text)
    }

    pub fn whole_sections(&self, start: Name) -> u32 {
        self.sections.get(start.0 as usize).copied().unwrap_or(0)
    }

    pub fn has_whole_section(&self) -> bool {
        self.sections != [0; 4]
    }

    /// The pairs that were seen just once. They tell how likely a pair is that was never seen.
    pub fn lone_pairs(&self) -> u32 {
        self.pairs.values().filter(|&&count| count == 1).count() as u32
    }

    pub fn has_pair(&self, first: Name, second: Name) -> bool {
        self.pairs.contains_key(&(first, second))
    }

    pub fn successors(&self, name: Name) -> impl Iterator<Item = Name> {
        self.pairs.range((name, Name(0))..=(name, Name(u64::MAX))).map(|(&(_, next), _)| next)
    }

    /// Makes sure that the text of a name can be found again.
    pub fn intern(&mut self, text: &[u8]) -> Name {
        let name = Name::of(text);
        self.entry(name, text);
        name
    }

    fn entry(&mut self, name: Name, text: &[u8]) -> Option<&mut Habit> {
        if !self.habits.contains_key(&name) {
            let has_room =
                self.habits.len() < limits::PROFILE_NAMES && text.len() <= limits::PROFILE_TEXT;
            let text = str::from_utf8(text).ok().filter(|_| has_room);
            self.is_full |= text.is_none();
            self.habits.insert(name, Habit { text: text?.into(), ..Habit::default() });
            self.text_bytes += limits::PROFILE_TEXT / 4 + text?.len();
        }
        self.habits.get_mut(&name)
    }

    fn add_pair(&mut self, pair: (Name, Name), count: u32) {
        if self.pairs.len() < limits::PROFILE_PAIRS || self.pairs.contains_key(&pair) {
            let total = self.pairs.entry(pair).or_default();
            *total = total.saturating_add(count);
        } else {
            self.is_full = true;
        }
    }

    pub fn learn(&mut self, section: &FieldSection) {
        let (list, start, end) = (&section.list, Name::start_of(section), Name::end_of(section));
        let (mut previous, mut is_whole) = (start, end.is_some());
        self.learnt += 1;
        let serial = self.learnt;
        for (index, field) in list.fields.iter().enumerate() {
            let text = list.name(field).filter(|_| !section.is_assumed(index));
            let name = text.map(Name::of);
            if let Some(pair) = previous.zip(name) {
                self.add_pair(pair, 1);
            }
            previous = name;
            is_whole &= name.is_some();
            let Some(habit) = name.zip(text).and_then(|(name, text)| self.entry(name, text)) else {
                continue;
            };
            let is_inserted = field.representation == Representation::IncrementalIndexing;
            let is_reused = field.representation == Representation::Indexed;
            habit.renewals = habit.renewals.saturating_add((is_inserted && habit.uses > 0).into());
            habit.reuses = habit.reuses.saturating_add(is_reused.into());
            habit.uses = habit.uses.saturating_add(1);
            habit.is_indexed |= is_inserted;
            habit.repeats |= std::mem::replace(&mut habit.last_section, serial) == serial;
            list.value(field).into_iter().for_each(|value| habit.add_value(value));
        }
        if let Some(pair) = previous.zip(end) {
            self.add_pair(pair, 1);
        }
        if let Some(start) = start.filter(|_| is_whole) {
            self.sections[start.0 as usize] = self.whole_sections(start).saturating_add(1);
        }
    }

    pub fn absorb(&mut self, other: &Self) {
        self.is_full |= other.is_full;
        other.pairs.iter().for_each(|(&pair, &count)| self.add_pair(pair, count));
        for (ours, theirs) in self.sections.iter_mut().zip(other.sections) {
            *ours = ours.saturating_add(theirs);
        }
        for (&name, theirs) in &other.habits {
            let Some(ours) = self.entry(name, theirs.text.as_bytes()) else { continue };
            ours.uses = ours.uses.saturating_add(theirs.uses);
            ours.reuses = ours.reuses.saturating_add(theirs.reuses);
            ours.renewals = ours.renewals.saturating_add(theirs.renewals);
            ours.is_indexed |= theirs.is_indexed;
            ours.repeats |= theirs.repeats;
            ours.forms.add(theirs.forms);
            match &theirs.values {
                Values::None => {}
                Values::One(value) => ours.add_value(value),
                Values::Several => ours.values = Values::Several,
            }
        }
    }
}
