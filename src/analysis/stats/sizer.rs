//! The sizes that four simple HPACK encoders would give the same fields, without the encoding.
//!
//! Each indexes every field that fits its table, but for some names. They share one lookup of each
//! field, by its hash: a collision would only shift a statistic.

use std::collections::VecDeque;
use std::hash::BuildHasher;

use foldhash::HashMap;
use foldhash::quality::FixedState;

use crate::compression::{FIRST_DYNAMIC_INDEX, Header, integer};
use crate::hpack::rfc7541::{HUFFMAN, STATIC, STATIC_TABLE};
use crate::limits;

pub(super) const ENCODERS: usize = 4;

/// When fields of some name go into a table.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) enum Indexing {
    #[default]
    Always,
    Never,
    /// Only while no table has the name, so that later literals can borrow it.
    ForTheName,
}

/// For each table, its count of insertions just after the newest such entry came.
type Serials = [u32; ENCODERS];

#[derive(Debug)]
struct Name {
    /// The static entries that have it.
    positions: &'static [usize],
    indexing: [Indexing; ENCODERS],
    serials: Serials,
}

impl Name {
    fn new(text: &[u8], indexing: [Indexing; ENCODERS]) -> Self {
        Self { positions: STATIC.named(text), indexing, serials: Serials::default() }
    }
}

/// A dynamic table, by the sizes of its entries.
#[derive(Debug, Default)]
struct Table {
    /// Oldest first.
    sizes: VecDeque<u32>,
    inserted: u32,
    size: usize,
    limit: usize,
}

impl Table {
    #[inline]
    fn index(&self, serial: u32) -> Option<usize> {
        let age = self.inserted.wrapping_sub(serial) as usize;
        (age < self.sizes.len()).then_some(FIRST_DYNAMIC_INDEX as usize + age)
    }

    /// The entry must fit the limit. Returns its serial.
    fn insert(&mut self, size: usize) -> u32 {
        self.size += size;
        while self.size > self.limit
            && let Some(oldest) = self.sizes.pop_front()
        {
            self.size -= oldest as usize;
        }
        self.sizes.push_back(size as u32);
        self.inserted = self.inserted.wrapping_add(1);
        self.inserted
    }
}

/// The state of all the encoders.
#[derive(Debug)]
pub(super) struct Sizer {
    tables: [Table; ENCODERS],
    names: HashMap<u64, Name>,
    pairs: HashMap<u64, Serials>,
    /// When the maps hold this many together, what no table has is dropped from them.
    sweep_at: usize,
    pub wire_bytes: [u64; ENCODERS],
}

fn hash(seed: u64, text: &[u8]) -> u64 {
    FixedState::with_seed(seed).hash_one(text)
}

/// RFC 7541 §5.2, in Huffman code if that is shorter.
fn string_len(text: &[u8]) -> usize {
    let len = HUFFMAN.encoded_bits(text).div_ceil(8).min(text.len());
    integer::len(7, len) + len
}

impl Sizer {
    /// Names that are not among `exceptions` are always indexed.
    pub fn new<'a>(
        table_sizes: [usize; ENCODERS],
        exceptions: impl Iterator<Item = (&'a [u8], [Indexing; ENCODERS])>,
    ) -> Self {
        let table = |size: usize| Table { limit: size.min(limits::TABLE_SIZE), ..Table::default() };
        let name = |(text, indexing)| (hash(0, text), Name::new(text, indexing));
        Self {
            tables: table_sizes.map(table),
            names: exceptions.map(name).collect(),
            pairs: HashMap::default(),
            sweep_at: 0,
            wire_bytes: [0; ENCODERS],
        }
    }

    pub fn field(&mut self, field: Header<'_>) {
        let key = hash(0, field.name);
        let name =
            self.names.entry(key).or_insert_with(|| Name::new(field.name, Default::default()));
        if name.positions.iter().any(|&at| STATIC_TABLE[at].value() == field.value) {
            return self.wire_bytes.iter_mut().for_each(|bytes| *bytes += 1);
        }
        let pair = hash(key, field.value);
        let before = self.pairs.get(&pair).copied().unwrap_or_default();
        let (mut serials, mut value_len, mut name_len) = (before, None, None);
        for (number, table) in self.tables.iter_mut().enumerate() {
            if let Some(index) = table.index(serials[number]) {
                self.wire_bytes[number] += integer::len(7, index) as u64;
                continue;
            }
            let index = name.positions.first().map(|position| position + 1);
            let index = index.or_else(|| table.index(name.serials[number]));
            let is_indexed = field.size() <= table.limit
                && match name.indexing[number] {
                    Indexing::Always => true,
                    Indexing::Never => false,
                    Indexing::ForTheName => index.is_none(),
                };
            if is_indexed {
                serials[number] = table.insert(field.size());
                name.serials[number] = serials[number];
            }
            let mut len = integer::len(if is_indexed { 6 } else { 4 }, index.unwrap_or(0));
            len += *value_len.get_or_insert_with(|| string_len(field.value));
            if index.is_none() {
                len += *name_len.get_or_insert_with(|| string_len(field.name));
            }
            self.wire_bytes[number] += len as u64;
        }
        if serials != before {
            self.pairs.insert(pair, serials);
        }
        if self.names.len() + self.pairs.len() > self.sweep_at {
            self.sweep();
        }
    }

    #[cold]
    fn sweep(&mut self) {
        let is_held = |serials: &Serials| {
            self.tables.iter().zip(serials).any(|(table, &serial)| table.index(serial).is_some())
        };
        self.pairs.retain(|_, serials| is_held(serials));
        self.names.retain(|_, name| {
            name.indexing != [Indexing::Always; ENCODERS] || is_held(&name.serials)
        });
        self.sweep_at = (self.names.len() + self.pairs.len()) * 3 / 2 + 64;
    }

    pub fn memory(&self) -> usize {
        size_of::<Self>()
            + self.tables.iter().map(|table| 4 * table.sizes.capacity()).sum::<usize>()
            + self.names.capacity() * size_of::<(u64, Name)>()
            + self.pairs.capacity() * size_of::<(u64, Serials)>()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::hpack::rfc7541::Encoder;

    #[test]
    fn the_sizes_are_those_of_the_real_encoder() {
        use Indexing::{Always, Never};
        let (mut rng, sizes) = (fastrand::Rng::with_seed(1), [0, 300, 4096, 65_536]);
        let exceptions = [(&b"etag"[..], [Never; 4]), (b"x-1", [Always, Never, Never, Always])];
        let mut sizer = Sizer::new(sizes, exceptions.into_iter());
        let excepted = [&["etag"][..], &["etag", "x-1"], &["etag", "x-1"], &["etag"]];
        let mut encoders: [_; ENCODERS] = std::array::from_fn(|number| {
            (Encoder::indexing_all_except(sizes[number], excepted[number]), Vec::new())
        });
        for _ in 0..5000 {
            let (rare, long) = (format!("x-{}", rng.u32(..500)), "~".repeat(rng.usize(..400)));
            let name = rng.choice([":method", ":status", "etag", "x-1", "x-2", &rare]).unwrap();
            let value = rng.choice(["GET", "404", "", "a", &rare, &long]).unwrap();
            let field = Header { name: name.as_bytes(), value: value.as_bytes() };
            sizer.field(field);
            encoders.iter_mut().for_each(|(encoder, wire)| encoder.encode(&[field], wire));
            assert_eq!(sizer.wire_bytes, encoders.each_ref().map(|(_, wire)| wire.len() as u64));
        }
    }
}
