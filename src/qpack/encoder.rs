//! Encodes the header lists of one direction, for a decoder that acknowledges each section at once
//! and lets it block.
//!
//! A section's insertions are all made before its lines are written. So an entry that it needs is
//! never evicted: like any entry that still earns its room, it is duplicated to the front instead.

use std::collections::VecDeque;
use std::sync::LazyLock;

use foldhash::HashMap;

use super::static_table::STATIC_TABLE;
use crate::compression::header::{Fingerprint, StaticTable};
use crate::compression::{ENTRY_OVERHEAD, HUFFMAN, Header, integer};
use crate::hpack::forecast::Forecast;
use crate::limits;

static STATIC: LazyLock<StaticTable> = LazyLock::new(|| StaticTable::new(&STATIC_TABLE));

/// An entry stays for another round if it has saved this many times its rent in the last.
const KEEP_FACTOR: f32 = 2.0;
/// What a write to the encoder stream costs beyond its instructions: a STREAM frame's header, or an
/// interop record's. After the first, a section's insertions must together repay that.
const WRITE_COST: f32 = 12.0;

/// What one header list becomes.
#[derive(Debug, Default)]
pub struct Encoded {
    /// For the encoder stream.
    pub instructions: Vec<u8>,
    pub section: Vec<u8>,
}

/// An entry, with what it has been worth.
#[derive(Debug)]
struct Stored {
    text: Box<[u8]>,
    name_len: usize,
    fingerprint: Fingerprint,
    /// Wire bytes that it has saved since it was inserted or duplicated.
    saved: f32,
    /// The last section that needs it.
    needed_by: u64,
}

impl Stored {
    fn header(&self) -> Header<'_> {
        let (name, value) = self.text.split_at(self.name_len);
        Header { name, value }
    }
}

/// Encodes one direction's header lists, keeping their order.
#[derive(Debug)]
pub struct Encoder {
    /// Newest first.
    entries: VecDeque<Stored>,
    /// From a fingerprint to the absolute index of the newest such entry.
    pairs: HashMap<u64, u64>,
    names: HashMap<u64, u64>,
    inserted: u64,
    size: usize,
    capacity: usize,
    sections: u64,
    forecast: Forecast,
}

fn coded(text: &[u8]) -> f32 {
    (HUFFMAN.encoded_bits(text) / 8 + 1) as f32
}

impl Encoder {
    /// `capacity` is the most that the decoder allows, and all of it is used.
    pub fn new(capacity: usize) -> Self {
        Self {
            entries: VecDeque::new(),
            pairs: HashMap::default(),
            names: HashMap::default(),
            inserted: 0,
            size: 0,
            capacity,
            sections: 0,
            forecast: Forecast::new(capacity),
        }
    }

    /// Replaces what `out` holds.
    pub fn encode(&mut self, fields: &[Header], out: &mut Encoded) {
        out.instructions.clear();
        out.section.clear();
        self.sections += 1;
        self.forecast.start_block();
        let dynamic = || fields.iter().copied().filter(|&field| STATIC.find(field).is_none());
        for field in dynamic() {
            if let Some(age) = self.find(field).map(|absolute| self.age(absolute)) {
                self.entries[age].needed_by = self.sections;
                self.entries[age].saved += coded(field.value);
            }
        }
        let (mut chosen, mut gain, mut size) = (Vec::new(), 0.0, self.size);
        for field in dynamic() {
            let odds = self.forecast.observe(field.fingerprint()).odds;
            if self.find(field).is_some() || field.size() > self.capacity {
                continue;
            }
            let has_room = size + field.size() <= self.capacity;
            let rent = if has_room { 0.0 } else { self.forecast.rent(field.size()) };
            let net = self.saving(field, odds) - rent;
            if net > 0.0 {
                chosen.push(field);
                (gain, size) = (gain + net, size + field.size());
            }
        }
        if gain > WRITE_COST || self.entries.is_empty() {
            chosen.into_iter().for_each(|field| self.insert(field, &mut out.instructions));
        }
        self.write_section(fields, &mut out.section);
    }

    fn age(&self, absolute: u64) -> usize {
        (self.inserted - 1 - absolute) as usize
    }

    fn find(&self, field: Header) -> Option<u64> {
        let absolute = *self.pairs.get(&field.fingerprint().pair)?;
        (self.entries[self.age(absolute)].header() == field).then_some(absolute)
    }

    fn find_name(&self, field: Header) -> Option<u64> {
        let absolute = *self.names.get(&field.fingerprint().name)?;
        (self.entries[self.age(absolute)].header().name == field.name).then_some(absolute)
    }

    /// The wire bytes that an entry for the field is likely to save.
    fn saving(&self, field: Header, odds: f32) -> f32 {
        let is_new_name = STATIC.find_name(field.name).is_none() && self.find_name(field).is_none();
        let name = if is_new_name { coded(field.name) } else { 0.0 };
        // Unlike HPACK's, an insertion costs a byte beyond the literal: the line that names it.
        odds * coded(field.value) + name - 1.0
    }

    fn stays(&self, entry: &Stored) -> bool {
        entry.needed_by == self.sections
            || entry.saved > KEEP_FACTOR * self.forecast.rent(entry.header().size())
    }

    /// Duplicates the oldest entries that stay, and lets the others go, until `size` bytes are
    /// free. Does neither if they cannot be freed.
    fn make_room(&mut self, size: usize, out: &mut Vec<u8>) -> bool {
        let (mut free, mut passed) = (self.capacity - self.size, 0);
        let mut oldest_first = self.entries.iter().rev().take(limits::QPACK_EVICTION_CANDIDATES);
        while free < size {
            let Some(entry) = oldest_first.next() else {
                // Nothing has gone round, so what the entries saved long ago must fade.
                self.entries.iter_mut().rev().take(passed).for_each(|entry| entry.saved /= 2.0);
                return false;
            };
            passed += 1;
            free += if self.stays(entry) { 0 } else { entry.header().size() };
        }
        // The decoder evicts only what it must, so some of these live on there for a moment.
        for _ in 0..passed {
            let Some(entry) = self.pop() else { break };
            if self.stays(&entry) {
                integer::write(out, 0x00, 5, self.entries.len());
                self.push(Stored { saved: 0.0, ..entry });
            }
        }
        true
    }

    fn insert(&mut self, field: Header, out: &mut Vec<u8>) {
        if self.find(field).is_some() || !self.make_room(field.size(), out) {
            return;
        }
        if self.inserted == 0 {
            integer::write(out, 0x20, 5, self.capacity);
        }
        match (STATIC.find_name(field.name), self.find_name(field)) {
            (Some(index), _) => integer::write(out, 0xc0, 6, index),
            (_, Some(absolute)) => integer::write(out, 0x80, 6, self.age(absolute)),
            _ => HUFFMAN.write_prefixed(field.name, 0x40, 5, out),
        }
        HUFFMAN.write_string(field.value, out);
        self.forecast.stored(field.size());
        self.push(Stored {
            text: [field.name, field.value].concat().into(),
            name_len: field.name.len(),
            fingerprint: field.fingerprint(),
            saved: 0.0,
            needed_by: self.sections,
        });
    }

    fn push(&mut self, entry: Stored) {
        self.pairs.insert(entry.fingerprint.pair, self.inserted);
        self.names.insert(entry.fingerprint.name, self.inserted);
        self.inserted += 1;
        self.size += entry.header().size();
        self.entries.push_front(entry);
    }

    fn pop(&mut self) -> Option<Stored> {
        let absolute = self.inserted - self.entries.len() as u64;
        let oldest = self.entries.pop_back()?;
        self.size -= oldest.header().size();
        let Fingerprint { name, pair } = oldest.fingerprint;
        for (map, key) in [(&mut self.names, name), (&mut self.pairs, pair)] {
            if map.get(&key) == Some(&absolute) {
                map.remove(&key);
            }
        }
        Some(oldest)
    }

    /// The dynamic entry that a line takes, and whether it takes the value too.
    fn reference(&self, field: Header) -> Option<(u64, bool)> {
        match (STATIC.find(field), self.find(field)) {
            (Some(_), _) => None,
            (_, Some(absolute)) => Some((absolute, true)),
            _ if STATIC.find_name(field.name).is_some() => None,
            _ => self.find_name(field).map(|absolute| (absolute, false)),
        }
    }

    /// §4.5. The Base is the Required Insert Count.
    fn write_section(&self, fields: &[Header], out: &mut Vec<u8>) {
        let references = fields.iter().filter_map(|&field| self.reference(field));
        let base = references.map(|(absolute, _)| absolute + 1).max().unwrap_or(0);
        let full_range = 2 * (self.capacity / ENTRY_OVERHEAD) as u64;
        integer::write(out, 0, 8, if base == 0 { 0 } else { (base % full_range) as usize + 1 });
        out.push(0);
        for &field in fields {
            let reference =
                self.reference(field).map(|(at, whole)| ((base - 1 - at) as usize, whole));
            match (reference, STATIC.find(field), STATIC.find_name(field.name)) {
                (Some((index, true)), ..) => integer::write(out, 0x80, 6, index),
                (_, Some(index), _) => integer::write(out, 0xc0, 6, index),
                (name_entry, None, static_name) => {
                    match (name_entry, static_name) {
                        (Some((index, _)), _) => integer::write(out, 0x40, 4, index),
                        (_, Some(index)) => integer::write(out, 0x50, 4, index),
                        _ => HUFFMAN.write_prefixed(field.name, 0x20, 3, out),
                    }
                    HUFFMAN.write_string(field.value, out);
                }
            }
        }
    }
}
