//! Encodes the header lists of one direction in any of the HPACK drafts.
//!
//! Fields that the reference set holds cost nothing. Other stored fields are toggled on before
//! any literal can evict them. References that are not wanted go last, as eviction may have
//! ended them for free; in draft-00 it does not, so there they go first.

use std::collections::BTreeSet;

use super::draft07::EMPTY_REFERENCE_SET;
use super::rules::{Emission, Rules};
use super::syntax::{write_size_update, write_toggle};
use super::table::{Key, Table, TableEntry};
use crate::compression::header::Fingerprint;
use crate::compression::{Block, Header, Representation, integer};
use crate::hpack::forecast::{Forecast, Outlook};
use crate::limits;

/// Up to this many entries, one more lengthens hardly any index.
const SHORT_TABLE: usize = 64;
/// Substitution leaves the most useful entries at the front, so evicting there costs this much more.
const BLIND_EVICTION: f32 = 5.0;
/// How often a field that returns at all is taken to return.
const RETURNS: f32 = 2.0;
/// The odds that an entry is needed for its name.
const NAME_ODDS: f32 = 0.3;
/// Blocks without a use that halve an entry's worth.
const IDLE_BLOCKS: f32 = 10.0;

/// Encodes one direction's header lists by the [`Rules`] of an HPACK draft.
pub struct Encoder {
    rules: Rules,
    table: Table,
    forecast: Forecast,
    /// The limit that the next block runs under.
    limit: usize,
    /// The limit that the decoder has been told.
    known_limit: usize,
    /// Counts blocks from 1.
    number: u64,
    /// References that the end of this block will emit, unless they are evicted first.
    silent: BTreeSet<Key>,
    /// Where the search for an entry to substitute goes on.
    hand: Key,
    /// Takes the table's reports, which nobody reads.
    unread: Block,
}

#[derive(Clone, Copy)]
struct Wanted<'a> {
    header: Header<'a>,
    fingerprint: Fingerprint,
    outlook: Outlook,
}

#[derive(Clone, Copy)]
enum Placement {
    Nowhere,
    Append,
    Replace(Key),
}

impl Encoder {
    pub fn new(rules: Rules, table_size: usize) -> Self {
        Self {
            rules,
            table: Table::new(rules.layout, true),
            forecast: Forecast::new(table_size),
            limit: table_size,
            known_limit: table_size,
            number: 0,
            silent: BTreeSet::new(),
            hand: 0,
            unread: Block::default(),
        }
    }

    pub fn set_table_size(&mut self, size: usize) {
        self.limit = size;
        self.forecast.set_table_size(size);
    }

    pub fn encode(&mut self, fields: &[Header], out: &mut Vec<u8>) {
        self.start_block(out);
        let (mut stored, mut others) = (Vec::new(), Vec::new());
        for &header in fields {
            let fingerprint = header.fingerprint();
            let field = Wanted { header, fingerprint, outlook: self.forecast.observe(fingerprint) };
            let Some(key) = self.table.find(header, fingerprint) else {
                others.push(field);
                continue;
            };
            self.note_use(key, field);
            if !(self.table.is_referenced(key) && self.silent.insert(key)) {
                stored.push(field);
            }
        }
        if self.rules.emission == Emission::WorkingSet {
            self.remove_unwanted(out);
        } else if self.rules.context_updates
            && self.table.references().count() > 2 * self.silent.len() + 1
        {
            out.push(EMPTY_REFERENCE_SET);
            self.table.empty_references(&mut self.unread);
            for key in std::mem::take(&mut self.silent) {
                self.toggle_on(key, out);
            }
        }
        for field in stored.into_iter().chain(others) {
            self.emit(field, out);
        }
        self.remove_unwanted(out);
    }

    fn start_block(&mut self, out: &mut Vec<u8>) {
        self.number += 1;
        self.silent.clear();
        self.unread.clear();
        self.forecast.start_block();
        if self.rules.context_updates && self.limit != self.known_limit {
            write_size_update(self.limit, out);
            self.known_limit = self.limit;
        }
        self.table.resize(self.limit, &mut self.unread);
    }

    fn note_use(&mut self, key: Key, field: Wanted) {
        let worth = field.outlook.odds * self.rules.strings.cost(field.header.value);
        let slot = &mut self.table[key];
        (slot.last_block, slot.worth) = (self.number, worth);
    }

    fn remove_unwanted(&mut self, out: &mut Vec<u8>) {
        let is_unwanted = |&key: &Key| self.table[key].last_block != self.number;
        for key in self.table.references().filter(is_unwanted).collect::<Vec<_>>() {
            write_toggle(self.table.index_of(key), out);
            self.table.unreference(key, &mut self.unread);
        }
    }

    fn toggle_on(&mut self, key: Key, out: &mut Vec<u8>) {
        write_toggle(self.table.index_of(key), out);
        self.table.reference(key, &mut self.unread);
    }

    /// Emits a referenced entry at once, by toggling it off and on.
    fn toggle_twice(&self, key: Key, out: &mut Vec<u8>) {
        write_toggle(self.table.index_of(key), out);
        write_toggle(self.table.index_of(key), out);
    }

    fn emit(&mut self, field: Wanted, out: &mut Vec<u8>) {
        match self.table.find(field.header, field.fingerprint) {
            Some(key) if !self.table.is_referenced(key) => self.toggle_on(key, out),
            // The rest of these are duplicates, and a working set has each index once.
            Some(_) if self.rules.emission == Emission::WorkingSet => {
                self.literal(field, Placement::Nowhere, out);
            }
            Some(key) => {
                if self.silent.remove(&key) {
                    self.toggle_twice(key, out);
                }
                self.toggle_twice(key, out);
            }
            None => match self.table.static_index(|table| table.find(field.header)) {
                Some(index) if field.header.size() <= self.table.limit() => {
                    self.rescue(field.header.size(), out);
                    write_toggle(index, out);
                    self.store(field, Placement::Append);
                }
                _ => {
                    let placement = self.place(field);
                    self.literal(field, placement, out);
                }
            },
        }
    }

    /// Emits the silent references that an entry of `size` bytes is about to evict.
    fn rescue(&mut self, size: usize, out: &mut Vec<u8>) {
        let (mut room, mut key) = (self.table.room(), self.table.keys().start);
        while room < size {
            if self.silent.remove(&key) && self.rules.emission == Emission::Immediate {
                self.toggle_twice(key, out);
            }
            room += self.table[key].size();
            key += 1;
        }
    }

    /// The number that gives a literal's name; 0 if no entry has it.
    fn name_number(&self, field: Wanted) -> usize {
        let index = self.table.find_name(field.header.name, field.fingerprint);
        index.map_or(0, |index| index + self.rules.name_bias())
    }

    fn literal(&mut self, field: Wanted, placement: Placement, out: &mut Vec<u8>) {
        let representation = match placement {
            Placement::Nowhere => Representation::WithoutIndexing,
            Placement::Append => Representation::IncrementalIndexing,
            Placement::Replace(_) => Representation::Substitution,
        };
        if let Placement::Append = placement {
            self.rescue(field.header.size(), out);
        }
        let (literal, strings) = (self.rules.literal(representation), self.rules.strings);
        let name_number = self.name_number(field);
        integer::write(out, literal.pattern, literal.prefix_bits, name_number);
        if name_number == 0 {
            strings.write(field.header.name, out);
        }
        if let Placement::Replace(key) = placement {
            strings.write_plain_integer(self.table.index_of(key), out);
        }
        strings.write(field.header.value, out);
        self.store(field, placement);
    }

    fn store(&mut self, field: Wanted, placement: Placement) {
        let key = match placement {
            Placement::Nowhere => None,
            Placement::Append => {
                self.table.append(TableEntry::new(field.header, 0), &mut self.unread)
            }
            Placement::Replace(key) => {
                self.table.replace(key, TableEntry::new(field.header, 0), &mut self.unread);
                Some(key)
            }
        };
        if let Some(key) = key {
            self.table.reference(key, &mut self.unread);
            self.note_use(key, field);
            self.forecast.stored(field.header.size());
        }
    }

    /// Weighs what storing a literal may save against what it costs.
    fn place(&mut self, field: Wanted) -> Placement {
        let (Wanted { header, outlook, .. }, strings) = (field, self.rules.strings);
        if header.size() > self.table.limit() {
            return Placement::Nowhere;
        }
        let name_number = self.name_number(field);
        let prefix = |how| integer::len(self.rules.literal(how).prefix_bits, name_number) as f32;
        let (plain_prefix, append_prefix) =
            (prefix(Representation::WithoutIndexing), prefix(Representation::IncrementalIndexing));
        let substitute_prefix =
            self.rules.substitutes().then(|| prefix(Representation::Substitution));
        // A stored literal is referenced: free in the next block if wanted, else a byte to remove.
        let saving = outlook.odds * (strings.cost(header.value) + plain_prefix - 1.0)
            + (2.0 * outlook.odds_soon - 1.0)
            + if name_number == 0 { strings.cost(header.name) } else { 0.0 }
            + plain_prefix;
        let (mut best, mut gain) = (Placement::Nowhere, 0.0);
        let append_gain = saving - append_prefix - self.rent(header.size());
        if append_gain > gain {
            (best, gain) = (Placement::Append, append_gain);
        }
        if let Some(prefix) = substitute_prefix
            && let Some((key, loss)) = self.victim(field)
            && saving - prefix - 1.0 - loss > gain
        {
            best = Placement::Replace(key);
        }
        best
    }

    fn rent(&self, size: usize) -> f32 {
        let has_room = size <= self.table.room();
        if has_room && self.table.keys().count() < SHORT_TABLE {
            0.0
        } else if !has_room && self.rules.substitutes() {
            self.forecast.rent(size) * BLIND_EVICTION
        } else {
            self.forecast.rent(size)
        }
    }

    /// The entry that can best be spared among those that make enough room, and what it is worth.
    fn victim(&mut self, field: Wanted) -> Option<(Key, f32)> {
        let keys = self.table.keys();
        if !keys.contains(&self.hand) {
            self.hand = keys.start;
        }
        let candidates = (self.hand..keys.end)
            .chain(keys.start..self.hand)
            .take(limits::SUBSTITUTION_CANDIDATES);
        self.hand += limits::SUBSTITUTION_CANDIDATES as Key;
        let needed = field.header.size().saturating_sub(self.table.room());
        let loss = |key: Key| {
            let slot = &self.table[key];
            let idle = (self.number - slot.last_block) as f32;
            let name = slot.header().name.len() as f32 * NAME_ODDS;
            // Replacing a reference that is not wanted saves the byte that would remove it.
            (slot.worth + name) * RETURNS / (1.0 + idle / IDLE_BLOCKS)
                - f32::from(self.table.is_referenced(key))
        };
        candidates
            .filter(|&key| {
                self.table[key].last_block != self.number && self.table[key].size() >= needed
            })
            .map(|key| (key, loss(key)))
            .min_by(|a, b| a.1.total_cmp(&b.1))
    }
}
