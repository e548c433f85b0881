//! A name and a value, as encoders take them, and ways to find them again.

use std::hash::BuildHasher;

use foldhash::HashMap;
use foldhash::quality::FixedState;

use super::ENTRY_OVERHEAD;

/// One field of a header list.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Header<'a> {
    pub name: &'a [u8],
    pub value: &'a [u8],
}

/// Hashes of a field. Whoever finds an entry by them compares the bytes too.
#[derive(Clone, Copy, Debug)]
pub struct Fingerprint {
    pub name: u64,
    pub pair: u64,
}

impl Header<'_> {
    /// Its size as an entry (RFC 7541 §4.1).
    pub fn size(self) -> usize {
        self.name.len() + self.value.len() + ENTRY_OVERHEAD
    }

    pub fn fingerprint(self) -> Fingerprint {
        let hasher = FixedState::default();
        let name = hasher.hash_one(self.name);
        Fingerprint { name, pair: hasher.hash_one((name, self.value)) }
    }
}

/// An entry that a specification fixes. Its name and value are adjacent, for a single copy.
#[derive(Clone, Copy, Debug)]
pub struct StaticEntry {
    pub text: &'static [u8],
    pub name_len: usize,
}

macro_rules! entries {
    ($($name:literal $value:literal,)*) => {
        [$(StaticEntry { text: concat!($name, $value).as_bytes(), name_len: $name.len() }),*]
    };
}
pub(crate) use entries;

impl StaticEntry {
    pub fn name(&self) -> &'static [u8] {
        &self.text[..self.name_len]
    }

    pub fn value(&self) -> &'static [u8] {
        &self.text[self.name_len..]
    }

    pub fn header(&self) -> Header<'static> {
        Header { name: self.name(), value: self.value() }
    }
}

/// A static table, searchable by name. Positions count from 0.
pub struct StaticTable {
    pub entries: &'static [StaticEntry],
    positions: HashMap<&'static [u8], Vec<usize>>,
}

impl StaticTable {
    pub fn new(entries: &'static [StaticEntry]) -> Self {
        let mut positions = HashMap::<_, Vec<_>>::default();
        for (position, entry) in entries.iter().enumerate() {
            positions.entry(entry.name()).or_default().push(position);
        }
        Self { entries, positions }
    }

    pub fn find(&self, header: Header) -> Option<usize> {
        let mut named = self.named(header.name).iter().copied();
        named.find(|&position| self.entries[position].value() == header.value)
    }

    pub fn named(&self, name: &[u8]) -> &[usize] {
        self.positions.get(name).map_or(&[], Vec::as_slice)
    }

    pub fn find_name(&self, name: &[u8]) -> Option<usize> {
        self.named(name).first().copied()
    }
}

/// A header list that owns its bytes.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct HeaderList {
    text: Vec<u8>,
    /// Where each name ends, and each value.
    ends: Vec<[usize; 2]>,
}

impl HeaderList {
    pub fn push(&mut self, header: Header) {
        self.text.extend_from_slice(header.name);
        self.text.extend_from_slice(header.value);
        self.ends.push([self.text.len() - header.value.len(), self.text.len()]);
    }

    pub fn headers(&self) -> Vec<Header<'_>> {
        let mut start = 0;
        let header = |&[middle, end]: &[usize; 2]| Header {
            name: &self.text[std::mem::replace(&mut start, end)..middle],
            value: &self.text[middle..end],
        };
        self.ends.iter().map(header).collect()
    }
}

impl<'a> FromIterator<Header<'a>> for HeaderList {
    fn from_iter<I: IntoIterator<Item = Header<'a>>>(headers: I) -> Self {
        let mut list = Self::default();
        headers.into_iter().for_each(|header| list.push(header));
        list
    }
}
