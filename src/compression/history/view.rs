//! The questions that a [`History`] answers.

use std::ops::Range;

use super::{Conditions, Ending, History, LAST_TICK, Numbering, Tick, Unseen, Uses};
use crate::compression::block::{Source, UnknownEntry};
use crate::compression::{ENTRY_OVERHEAD, EntryId, FIRST_DYNAMIC_INDEX, Field};

/// Just after a field, or with `field: None` after the whole block. Both count from 0.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Moment {
    pub block: usize,
    pub field: Option<usize>,
}

/// Where something happened. `field` is `None` before the block's first field or after its last.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Place {
    pub block: usize,
    pub field: Option<usize>,
    pub packet: u64,
}

/// Names an entry in a history, whether or not its insertion was seen.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum EntryKey {
    Seen(EntryId),
    /// Inserted before a gap, and known only by its uses.
    Unseen(UnknownEntry),
}

impl EntryKey {
    /// The dynamic entry behind a field or its name.
    pub fn of(field: &Field) -> Option<Self> {
        match field.source {
            Source::Dynamic { entry, .. } => Some(Self::Seen(entry)),
            Source::Unseen => field.unknown_entry.map(Self::Unseen),
            Source::Literal | Source::Static => None,
        }
    }
}

/// How an entry came into the table.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Origin {
    /// The format's table starts with it.
    Initial,
    Inserted(Place),
    Unseen,
}

/// Where and why an entry left the table.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct End {
    pub place: Place,
    pub cause: Cause,
}

/// Why an entry left the table.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Cause {
    Evicted,
    Substituted,
    /// Its index is no longer known, as after a gap. The peers may still have it.
    Lost,
}

/// One reference to an entry.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Use {
    pub place: Place,
    pub name_only: bool,
}

/// An entry as seen from one moment.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Row<'a> {
    pub key: EntryKey,
    /// `None` when it is not in the table: in a [`View`], because this block removed it.
    pub index: Option<u32>,
    pub name: Option<&'a [u8]>,
    pub value: Option<&'a [u8]>,
    pub unknown_entry: Option<UnknownEntry>,
    /// A lower bound when the name or value is unknown.
    pub size: u32,
    /// Uses of the whole entry so far.
    pub hits: usize,
    pub origin: Origin,
    /// Also when that is still to come.
    pub end: Option<End>,
    /// By this block, so far.
    pub inserted: bool,
    /// By this block, so far, if only for its name.
    pub used: bool,
    /// The header groups that hold it. A reference set is group 0.
    pub groups: Vec<u8>,
}

/// The table at one moment.
#[derive(Clone, Debug)]
pub struct View<'a> {
    /// By rising index, and then the entries that this block has removed so far.
    ///
    /// An unseen entry is listed for as long as a use in this block or later proves it there.
    pub rows: Vec<Row<'a>>,
    pub occupancy: Occupancy,
}

/// How full the table is after a block.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Occupancy {
    /// Of the entries that are known.
    pub size: u32,
    /// As the block leaves it; `None` while it has not been seen.
    pub limit: Option<u32>,
    /// The table may hold more, from before a gap.
    pub unknown_tail: bool,
}

/// The ticks of a block up to a moment, both ends included.
#[derive(Clone, Copy)]
struct Elapsed {
    start: Tick,
    now: Tick,
}

impl History {
    /// How full a block leaves the table.
    pub fn occupancy(&self, block: usize) -> Option<Occupancy> {
        let size = self.blocks.get(block)?.size;
        let Conditions { limit, unknown_tail, .. } = self.conditions_at(block);
        Some(Occupancy { size, limit, unknown_tail })
    }

    /// `None` if there is no such block.
    pub fn view(&self, moment: Moment) -> Option<View<'_>> {
        let mut occupancy = self.occupancy(moment.block)?;
        let elapsed = self.elapsed(moment)?;
        let logged = self.log.partition_point(|logged| logged.born <= elapsed.now);
        let (present, removed): (Vec<_>, Vec<_>) = (self.candidates(moment.block, elapsed, logged))
            .into_iter()
            .partition(|&id| self.log[id].end.tick() > elapsed.now);
        let mut rows = Vec::with_capacity(present.len() + removed.len());
        let origin = self.first_since_gap(moment.block);
        for (position, &id) in present.iter().enumerate() {
            let index = match self.numbering {
                Numbering::FromNewest(first) => first + position as u32,
                Numbering::Positional => position as u32,
                Numbering::Absolute => id.saturating_sub(origin) as u32,
                Numbering::Fixed { first } => {
                    u32::from(first) + id as u32 % (0x1_0000 - u32::from(first))
                }
            };
            rows.push(Row { index: Some(index), ..self.logged_row(id, elapsed) });
        }
        if moment.field.is_some() {
            occupancy.size = match self.numbering {
                // Copies share their values, but nothing is stored before the block's end.
                Numbering::Fixed { .. } => {
                    moment.block.checked_sub(1).map_or(0, |before| self.blocks[before].size)
                }
                _ => rows.iter().map(|row| row.size).sum(),
            };
        }
        rows.extend(self.unseen_rows(moment.block, elapsed, logged));
        rows.extend(removed.into_iter().map(|id| self.logged_row(id, elapsed)));
        Some(View { rows, occupancy })
    }

    /// An entry with all its hits, apart from any moment and so without an index.
    pub fn entry(&self, key: EntryKey) -> Option<Row<'_>> {
        let afterwards = Elapsed { start: LAST_TICK - 1, now: LAST_TICK - 1 };
        match key {
            EntryKey::Seen(EntryId(id)) => {
                (id < self.log.len() as u64).then(|| self.logged_row(id as usize, afterwards))
            }
            EntryKey::Unseen(number) => {
                Some(self.unseen_row(&self.unseen[*self.unseen_places.get(&number)?], afterwards))
            }
        }
    }

    fn use_lists(&self, key: EntryKey) -> Uses {
        let uses = match key {
            EntryKey::Seen(id) => self.log.get(id.0 as usize).map(|logged| logged.uses),
            EntryKey::Unseen(number) => {
                self.unseen_places.get(&number).map(|&place| self.unseen[place].uses)
            }
        };
        uses.unwrap_or_default()
    }

    /// The first use of the whole entry, or else of its name.
    pub fn first_use(&self, key: EntryKey) -> Option<Use> {
        let Uses { whole, name_only } = self.use_lists(key);
        [(whole, false), (name_only, true)].into_iter().find_map(|(list, name_only)| {
            Some(Use { place: self.place(*self.ticks.get(&list).first()?), name_only })
        })
    }

    /// Every field that took its name, or its name and value, from an entry, in order.
    pub fn uses(&self, key: EntryKey) -> Vec<Use> {
        let Uses { whole, name_only } = self.use_lists(key);
        let mut uses = Vec::new();
        for (list, name_only) in [(whole, false), (name_only, true)] {
            let ticks = self.ticks.get(&list).iter();
            uses.extend(ticks.map(|&tick| Use { place: self.place(tick), name_only }));
        }
        uses.sort_by_key(|used| (used.place.block, used.place.field));
        uses
    }

    fn ticks_of(&self, block: usize) -> Option<Range<Tick>> {
        let end = self.blocks.get(block + 1).map_or(self.next_tick, |next| next.start);
        Some(self.blocks.get(block)?.start..end)
    }

    fn elapsed(&self, moment: Moment) -> Option<Elapsed> {
        let Range { start, end } = self.ticks_of(moment.block)?;
        let last = (end - start - 1) as usize;
        let offset = moment.field.map_or(last, |field| field.saturating_add(1).min(last));
        Some(Elapsed { start, now: start + offset as u32 })
    }

    /// `tick` must be within a block.
    fn place(&self, tick: Tick) -> Place {
        let block = self.blocks.partition_point(|block| block.start <= tick) - 1;
        let ticks = self.ticks_of(block).unwrap_or_default();
        let field =
            (ticks.start < tick && tick + 1 < ticks.end).then(|| (tick - ticks.start - 1) as usize);
        Place { block, field, packet: self.blocks[block].packet }
    }

    /// The id of the first entry since the table of this block was last forgotten.
    fn first_since_gap(&self, block: usize) -> usize {
        let gaps = self.conditions_at(block).gaps;
        let changes = self.conditions.partition_point(|(_, earlier)| earlier.gaps < gaps);
        let first = self.conditions.get(changes).map_or(0, |&(first, _)| self.blocks[first].start);
        self.log.partition_point(|logged| logged.born < first)
    }

    fn conditions_at(&self, block: usize) -> Conditions {
        self.conditions[self.conditions.partition_point(|&(first, _)| first <= block) - 1].1
    }

    /// Those of the first `logged` entries that have been in the table during `elapsed`, in order.
    fn candidates(&self, block: usize, elapsed: Elapsed, logged: usize) -> Vec<usize> {
        if let (Numbering::Positional, Some(extras)) = (self.numbering, &self.extras) {
            let first_new = self.log.partition_point(|logged| logged.born < elapsed.start);
            let before = extras.tables[block].iter().map(|&id| id as usize);
            let mut ids: Vec<_> = before.chain(first_new..logged).collect();
            ids.sort_by_key(|&id| {
                extras.positions.get(&EntryId(id as u64)).map_or(id, |first| first.0 as usize)
            });
            return ids;
        }
        let ids = self.log.partition_point(|logged| logged.end.tick() < elapsed.start)..logged;
        match self.numbering {
            Numbering::FromNewest(_) | Numbering::Absolute => ids.rev().collect(),
            _ => ids.collect(),
        }
    }

    fn logged_row(&self, id: usize, elapsed: Elapsed) -> Row<'_> {
        let logged = &self.log[id];
        let id = EntryId(id as u64);
        let (name, value) = (self.texts.get(logged.name), self.texts.get(logged.value));
        let len = |text: Option<&[u8]>| text.map_or(0, <[u8]>::len);
        let size = match self.numbering {
            Numbering::Fixed { .. } => len(value),
            _ => len(name) + len(value) + ENTRY_OVERHEAD,
        };
        let unknown = self.unknown.binary_search_by_key(&id, |&(id, _)| id).ok();
        let is_present = logged.end.tick() > elapsed.now;
        Row {
            name,
            value,
            unknown_entry: unknown.map(|place| self.unknown[place].1),
            size: size as u32,
            origin: match logged.born {
                0 => Origin::Initial,
                tick => Origin::Inserted(self.place(tick)),
            },
            end: (logged.end != Ending::NONE).then(|| self.end(id, logged.end)),
            inserted: logged.born >= elapsed.start,
            groups: if is_present { self.groups(id, elapsed.now) } else { Vec::new() },
            ..self.bare_row(EntryKey::Seen(id), logged.uses, elapsed)
        }
    }

    fn end(&self, id: EntryId, ending: Ending) -> End {
        let cause = match &self.extras {
            _ if ending.is_lost() => Cause::Lost,
            Some(extras) if extras.successors.contains_key(&id) => Cause::Substituted,
            _ => Cause::Evicted,
        };
        End { place: self.place(ending.tick()), cause }
    }

    fn groups(&self, id: EntryId, now: Tick) -> Vec<u8> {
        let Some(extras) = &self.extras else { return Vec::new() };
        let next_group = |from: u8| {
            let mut later = extras.membership.range((id, from, 0)..=(id, u8::MAX, Tick::MAX));
            later.next().map(|(&(_, group, _), _)| group)
        };
        std::iter::successors(next_group(0), |group| next_group(group.checked_add(1)?))
            .filter(|&group| {
                let mut so_far = extras.membership.range((id, group, 0)..=(id, group, now));
                so_far.next_back().is_some_and(|(_, &is_member)| is_member)
            })
            .collect()
    }

    fn unseen_rows(&self, block: usize, elapsed: Elapsed, logged: usize) -> Vec<Row<'_>> {
        let Conditions { gaps, unknown_tail, .. } = self.conditions_at(block);
        let had_tail = block == 0 || {
            let before = self.conditions_at(block - 1);
            before.unknown_tail || before.gaps != gaps
        };
        if !(unknown_tail || had_tail && gaps > 0) || self.numbering == Numbering::Absolute {
            return Vec::new();
        }
        let since_gap = &self.unseen[self.unseen.partition_point(|unseen| unseen.gaps < gaps)..];
        let mut rows: Vec<_> = (since_gap.iter().take_while(|unseen| unseen.gaps == gaps))
            .filter(|unseen| {
                let lasts = |list| self.ticks.get(list).last() >= Some(&elapsed.start);
                lasts(&unseen.uses.whole) || lasts(&unseen.uses.name_only)
            })
            .filter_map(|unseen| {
                let age = u32::try_from(logged as i64 - 1 - unseen.id).ok()?;
                let index = Some(age.checked_add(FIRST_DYNAMIC_INDEX)?);
                Some(Row { index, ..self.unseen_row(unseen, elapsed) })
            })
            .collect();
        rows.sort_by_key(|row| row.index);
        rows
    }

    fn unseen_row(&self, unseen: &Unseen, elapsed: Elapsed) -> Row<'_> {
        let row = self.bare_row(EntryKey::Unseen(unseen.number), unseen.uses, elapsed);
        Row { unknown_entry: Some(unseen.number), ..row }
    }

    /// A row that tells only of the entry's uses.
    fn bare_row(&self, key: EntryKey, uses: Uses, elapsed: Elapsed) -> Row<'_> {
        let [whole, name_only] = [&uses.whole, &uses.name_only].map(|list| {
            let ticks = self.ticks.get(list);
            &ticks[..ticks.partition_point(|&tick| tick <= elapsed.now)]
        });
        Row {
            key,
            index: None,
            name: None,
            value: None,
            unknown_entry: None,
            size: ENTRY_OVERHEAD as u32,
            hits: whole.len(),
            origin: Origin::Unseen,
            end: None,
            inserted: false,
            used: whole.last().max(name_only.last()) >= Some(&elapsed.start),
            groups: Vec::new(),
        }
    }
}
