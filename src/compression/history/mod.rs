//! One direction's table over time, for stepping through.
//!
//! Every entry is logged once, with the ticks of its birth and its end. A block has one tick for
//! its start, one for each field and one for its end. In a first-in, first-out table both columns
//! rise, so two binary searches give the table at any tick.

mod store;
#[cfg(test)]
mod tests;
mod view;

use std::collections::BTreeMap;

use foldhash::HashMap;
use serde::{Deserialize, Serialize};

use self::store::{Text, Texts, TickList, TickLists};
pub use self::view::{Cause, End, EntryKey, Moment, Occupancy, Origin, Place, Row, Use, View};
use super::block::{Source, UnknownEntry};
use super::{Block, ChangeKind, Entry, EntryId, FIRST_DYNAMIC_INDEX, Field, StaticEntry};

/// 0 is before the first block.
type Tick = u32;
/// Ticks leave their top bit free for a flag.
const LAST_TICK: Tick = Tick::MAX >> 1;

/// How a format gives its entries their indexes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Numbering {
    /// The newest entry has this index, and older ones count up from it.
    FromNewest(u32),
    /// Index 0 is the front of a list in which entries can be substituted.
    Positional,
    /// QPACK: an entry keeps its index, which counts the insertions before it.
    Absolute,
    /// Delta: an entry keeps its index, which wraps around to `first`. Only its value has a size.
    Fixed { first: u16 },
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
struct Logged {
    name: Text,
    value: Text,
    born: Tick,
    end: Ending,
    uses: Uses,
}

/// The tick at which an entry left, and in the top bit whether it was lost and not evicted.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
struct Ending(u32);

impl Ending {
    const NONE: Self = Self(LAST_TICK);

    fn new(tick: Tick, lost: bool) -> Self {
        Self(tick | u32::from(lost) << 31)
    }

    fn tick(self) -> Tick {
        self.0 & LAST_TICK
    }

    fn is_lost(self) -> bool {
        self.0 > LAST_TICK
    }
}

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
struct Uses {
    whole: TickList,
    name_only: TickList,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
struct LoggedBlock {
    packet: u64,
    start: Tick,
    size: u32,
}

/// What seldom changes from block to block.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
struct Conditions {
    limit: Option<u32>,
    unknown_tail: bool,
    gaps: u32,
}

/// An entry from before a gap that a field has named.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
struct Unseen {
    number: UnknownEntry,
    gaps: u32,
    /// The id that it would have if no insertion had been missed.
    id: i64,
    uses: Uses,
}

/// What only the earlier formats need.
#[derive(Debug, Default, Serialize, Deserialize)]
struct Extras {
    /// Whether the entry is in the group from that tick on.
    membership: BTreeMap<(EntryId, u8, Tick), bool>,
    /// For a substitute, the appended entry whose position it has inherited.
    positions: HashMap<EntryId, EntryId>,
    /// From a substituted entry to its substitute.
    successors: HashMap<EntryId, EntryId>,
    /// The entries of a positional table before each block, and after the last.
    tables: Vec<Box<[u32]>>,
    table_rows: usize,
}

/// Every entry that one table ever held, so that any past state can be shown.
#[derive(Debug, Serialize, Deserialize)]
pub struct History {
    numbering: Numbering,
    /// By [`EntryId`].
    log: Vec<Logged>,
    /// The first entry of a first-in, first-out table that has not ended.
    oldest: usize,
    blocks: Vec<LoggedBlock>,
    /// Each with the first block that it holds for.
    conditions: Vec<(usize, Conditions)>,
    next_tick: Tick,
    texts: Texts,
    ticks: TickLists,
    /// The logged entries that are partly unknown, by rising id.
    unknown: Vec<(EntryId, UnknownEntry)>,
    /// By rising `gaps`.
    unseen: Vec<Unseen>,
    unseen_places: HashMap<UnknownEntry, usize>,
    extras: Option<Box<Extras>>,
}

impl Default for History {
    /// For RFC 7541.
    fn default() -> Self {
        Self::new(Numbering::FromNewest(FIRST_DYNAMIC_INDEX), &[])
    }
}

impl History {
    /// `initial` is what the table holds before the first block.
    pub fn new(numbering: Numbering, initial: &[StaticEntry]) -> Self {
        let mut history = Self {
            numbering,
            log: Vec::new(),
            oldest: 0,
            blocks: Vec::new(),
            conditions: Vec::new(),
            next_tick: 1,
            texts: Texts::default(),
            ticks: TickLists::default(),
            unknown: Vec::new(),
            unseen: Vec::new(),
            unseen_places: HashMap::default(),
            extras: None,
        };
        for entry in initial {
            history.append(Some(entry.name()), Some(entry.value()), 0);
        }
        history.keep_positional_table(0);
        history
    }

    /// The number of blocks.
    pub fn len(&self) -> usize {
        self.blocks.len()
    }

    /// Adds the direction's next block, made by [`Block::explained`], and returns its number from
    /// 0. Gaps show in the block itself. `None` means that this history's counters are full.
    pub fn push(&mut self, block: &Block, packet: u64) -> Option<usize> {
        let start = self.next_tick;
        let end = u32::try_from(block.fields.len() + 1).ok()?.checked_add(start)?;
        if end >= LAST_TICK - 1 || self.texts.is_full() || self.ticks.is_full() {
            return None;
        }
        self.next_tick = end + 1;
        let (number, logged_before) = (self.blocks.len(), self.log.len());
        let table = &block.table;
        self.blocks.push(LoggedBlock { packet, start, size: table.size });
        let before = self.conditions.last().map(|&(_, conditions)| conditions);
        let now =
            Conditions { limit: table.limit, unknown_tail: table.unknown_tail, gaps: table.gaps };
        if before != Some(now) {
            self.conditions.push((number, now));
        }
        if before.is_some_and(|before| before.gaps != now.gaps) {
            self.end_before(logged_before as u64, Ending::new(start, true));
        }
        // What went without a record: by a setting, or from a table too large to keep whole.
        let first_evicted = block.changes.iter().find_map(|change| match change.kind {
            ChangeKind::Evict(entry) => Some(entry.id.0),
            _ => None,
        });
        let kept = first_evicted.unwrap_or(table.entries.start);
        self.end_before(kept, Ending::new(start, table.unknown_tail));

        let mut changes = block.changes.iter().peekable();
        for position in 0..=block.fields.len() {
            let tick = start + 1 + position as u32;
            if let Some(field) = block.fields.get(position) {
                self.note_use(field, tick, now);
            }
            while let Some(change) = changes.next_if(|change| change.field as usize <= position) {
                self.apply(change.kind, block, tick);
            }
        }
        self.skip_to(table.entries.end, end);
        self.end_before(table.entries.start, Ending::new(end, true));
        self.keep_positional_table(logged_before);
        Some(number)
    }

    fn note_use(&mut self, field: &Field, tick: Tick, now: Conditions) {
        let uses = match (field.source, field.unknown_entry) {
            (Source::Dynamic { entry, .. }, _) => {
                self.log.get_mut(entry.0 as usize).map(|logged| &mut logged.uses)
            }
            (Source::Unseen, Some(number))
                if field.index >= FIRST_DYNAMIC_INDEX || self.numbering == Numbering::Absolute =>
            {
                let place = *self.unseen_places.entry(number).or_insert(self.unseen.len());
                if place == self.unseen.len() {
                    let age = field.index.saturating_sub(FIRST_DYNAMIC_INDEX);
                    let id = self.log.len() as i64 - 1 - i64::from(age);
                    self.unseen.push(Unseen { number, gaps: now.gaps, id, uses: Uses::default() });
                }
                Some(&mut self.unseen[place].uses)
            }
            _ => None,
        };
        if let Some(Uses { whole, name_only }) = uses {
            self.ticks
                .push(if field.representation.is_indexed() { whole } else { name_only }, tick);
        }
    }

    fn apply(&mut self, change: ChangeKind, block: &Block, tick: Tick) {
        match change {
            ChangeKind::Insert(entry) => self.insert(entry, block, tick),
            ChangeKind::Substitute { entry, replaces } => {
                self.insert(entry, block, tick);
                let extras = self.extras.get_or_insert_default();
                let position = extras.positions.get(&replaces).copied().unwrap_or(replaces);
                extras.positions.insert(entry.id, position);
                extras.successors.insert(replaces, entry.id);
            }
            ChangeKind::Evict(Entry { id, .. }) => {
                self.end_before(id.0, Ending::new(tick, true));
                if let Some(logged) = self.log.get_mut(id.0 as usize) {
                    logged.end = Ending::new(tick, false);
                    self.oldest = id.0 as usize + 1;
                }
            }
            ChangeKind::Reference { entry, group } | ChangeKind::Unreference { entry, group } => {
                let joins = matches!(change, ChangeKind::Reference { .. });
                let membership = &mut self.extras.get_or_insert_default().membership;
                membership.insert((entry, group.unwrap_or(0), tick), joins);
            }
            ChangeKind::SizeUpdate(_) => {}
        }
    }

    fn insert(&mut self, entry: Entry, block: &Block, tick: Tick) {
        self.skip_to(entry.id.0, tick);
        self.append(block.text(entry.name), block.text(entry.value), tick);
        self.unknown.extend(entry.unknown_entry.map(|number| (entry.id, number)));
    }

    fn append(&mut self, name: Option<&[u8]>, value: Option<&[u8]>, born: Tick) {
        self.log.push(Logged {
            name: name.map_or(Text::UNKNOWN, |name| self.texts.share(name)),
            value: value.map_or(Text::UNKNOWN, |value| self.texts.add(value)),
            born,
            end: Ending::NONE,
            uses: Uses::default(),
        });
    }

    /// The decoder gives an id to an entry that is too large for it to keep, and keeps no older one.
    fn skip_to(&mut self, id: u64, tick: Tick) {
        while (self.log.len() as u64) < id {
            self.append(None, None, tick);
            self.end_before(id, Ending::new(tick, true));
        }
    }

    /// Ends the entries older than `id`, in a first-in, first-out table.
    fn end_before(&mut self, id: u64, ending: Ending) {
        let id = (id as usize).min(self.log.len());
        if self.numbering != Numbering::Positional && self.oldest < id {
            self.log[self.oldest..id].iter_mut().for_each(|logged| logged.end = ending);
            self.oldest = id;
        }
    }

    /// Entries from `first_new` on have come since the last call.
    fn keep_positional_table(&mut self, first_new: usize) {
        if self.numbering == Numbering::Positional {
            let extras = self.extras.get_or_insert_default();
            let before = extras.tables.last().into_iter().flatten().copied();
            let table: Box<[u32]> = (before.chain(first_new as u32..self.log.len() as u32))
                .filter(|&id| self.log[id as usize].end == Ending::NONE)
                .collect();
            extras.table_rows += table.len();
            extras.tables.push(table);
        }
    }

    /// Gives back spare capacity, once the direction has ended. More blocks may still follow.
    pub fn shrink_to_fit(&mut self) {
        self.log.shrink_to_fit();
        self.blocks.shrink_to_fit();
        self.conditions.shrink_to_fit();
        self.unknown.shrink_to_fit();
        self.texts.shrink_to_fit();
        self.ticks.shrink_to_fit();
    }

    /// The bytes in use, without spare capacity.
    pub fn memory(&self) -> usize {
        const MAP_ENTRY: usize = 32;
        let extras = self.extras.as_ref().map_or(0, |extras| {
            (extras.membership.len() + 2 * extras.positions.len()) * MAP_ENTRY
                + size_of_val(&extras.tables[..])
                + extras.table_rows * size_of::<u32>()
        });
        size_of_val(&self.log[..])
            + size_of_val(&self.blocks[..])
            + size_of_val(&self.conditions[..])
            + size_of_val(&self.unknown[..])
            + self.unseen.len() * (size_of::<Unseen>() + MAP_ENTRY)
            + self.texts.memory()
            + self.ticks.memory()
            + extras
    }
}
