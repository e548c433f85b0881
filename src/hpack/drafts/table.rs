//! The header table and the reference set of the HPACK drafts.

use std::collections::{BTreeSet, VecDeque};
use std::ops::{Index, IndexMut, Range};

use foldhash::HashMap;

use super::rules::Layout;
use crate::compression::block::{Source, TableState};
use crate::compression::error::DraftFault;
use crate::compression::header::{Fingerprint, StaticTable};
use crate::compression::{
    Block, ChangeKind, Entry, EntryId, ErrorKind, Field, Header, Representation,
};

/// A position in the table that eviction does not shift. A substitute takes over its key.
pub type Key = u64;

/// A field in a draft's header table.
pub struct TableEntry {
    pub id: EntryId,
    text: Box<[u8]>,
    name_len: usize,
    packet: u64,
    /// The last block that had this field.
    pub last_block: u64,
    /// The wire bytes that an encoder expected it to save, as of that block.
    pub worth: f32,
}

impl TableEntry {
    pub fn new(header: Header, packet: u64) -> Self {
        let (text, name_len) = ([header.name, header.value].concat().into(), header.name.len());
        Self { id: EntryId(0), text, name_len, packet, last_block: 0, worth: 0.0 }
    }

    /// A field of these formats is never unknown.
    pub fn of(field: &Field, packet: u64, block: &Block) -> Self {
        Self::new(block.header(field).unwrap_or_default(), packet)
    }

    pub fn header(&self) -> Header<'_> {
        let (name, value) = self.text.split_at(self.name_len);
        Header { name, value }
    }

    pub fn size(&self) -> usize {
        self.header().size()
    }

    pub fn source(&self) -> Source {
        Source::Dynamic { entry: self.id, packet: self.packet }
    }

    fn record(&self, kind: impl FnOnce(Entry) -> ChangeKind, block: &mut Block) {
        if block.is_explained() {
            let (name, value) = block.store(&self.text).split_at(self.name_len);
            let (id, size, packet) = (self.id, self.size() as u32, self.packet);
            block.record(kind(Entry { id, name, value, size, packet, unknown_entry: None }));
        }
    }
}

/// What an index names.
pub enum Target {
    Stored(Key),
    Static(Header<'static>),
}

/// Finds entries by their fingerprints, for an encoder, which stores no field twice.
#[derive(Default)]
struct Catalog {
    pairs: HashMap<u64, Key>,
    names: BTreeSet<(u64, Key)>,
}

/// A draft's header table.
pub struct Table {
    layout: Layout,
    /// Eviction takes from the front.
    slots: VecDeque<TableEntry>,
    front: Key,
    inserted: u64,
    size: usize,
    limit: usize,
    references: BTreeSet<Key>,
    catalog: Option<Catalog>,
}

impl Index<Key> for Table {
    type Output = TableEntry;

    fn index(&self, key: Key) -> &TableEntry {
        &self.slots[(key - self.front) as usize]
    }
}

impl IndexMut<Key> for Table {
    fn index_mut(&mut self, key: Key) -> &mut TableEntry {
        &mut self.slots[(key - self.front) as usize]
    }
}

impl Table {
    /// Holds all the initial entries, until the first [`Table::resize`].
    pub fn new(layout: Layout, is_searchable: bool) -> Self {
        let mut table = Self {
            layout,
            slots: VecDeque::new(),
            front: 0,
            inserted: 0,
            size: 0,
            limit: usize::MAX,
            references: BTreeSet::new(),
            catalog: is_searchable.then(Catalog::default),
        };
        if let Layout::Initial(entries) = layout {
            for entry in entries {
                table.append(TableEntry::new(entry.header(), 0), &mut Block::default());
            }
        }
        table
    }

    pub fn limit(&self) -> usize {
        self.limit
    }

    pub fn room(&self) -> usize {
        self.limit - self.size
    }

    pub fn keys(&self) -> Range<Key> {
        self.front..self.front + self.slots.len() as u64
    }

    pub fn get(&self, key: Key) -> Option<&TableEntry> {
        self.keys().contains(&key).then(|| &self[key])
    }

    pub fn index_of(&self, key: Key) -> usize {
        match self.layout {
            Layout::Initial(_) => (key - self.front) as usize,
            Layout::Static { first, .. } => first + (self.keys().end - 1 - key) as usize,
        }
    }

    pub fn resolve(&self, index: u32) -> Result<Target, ErrorKind> {
        let (keys, len) = (self.keys(), self.slots.len());
        let target = match self.layout {
            Layout::Initial(_) => {
                ((index as usize) < len).then(|| Target::Stored(keys.start + u64::from(index)))
            }
            Layout::Static { table, first } => {
                let age = (index as usize).checked_sub(first).ok_or(ErrorKind::ZeroIndex)?;
                match age.checked_sub(len) {
                    None => Some(Target::Stored(keys.end - 1 - age as u64)),
                    Some(place) => table.entries.get(place).map(|e| Target::Static(e.header())),
                }
            }
        };
        target.ok_or(DraftFault::NoSuchEntry(index).into())
    }

    /// The stored entry with this index.
    pub fn key_of(&self, index: u32) -> Result<Key, ErrorKind> {
        match self.resolve(index)? {
            Target::Stored(key) => Ok(key),
            Target::Static(_) => Err(DraftFault::NoSuchEntry(index).into()),
        }
    }

    /// An entry as a field of `block`, still to be pushed.
    pub fn field(
        &self,
        key: Key,
        how: Representation,
        wire: Range<u32>,
        block: &mut Block,
    ) -> Field {
        let slot = &self[key];
        let (name, value) = block.store(&slot.text).split_at(slot.name_len);
        let (source, index) = (slot.source(), self.index_of(key) as u32);
        Field { source, index, wire, ..Field::new(name, value, how) }
    }

    pub fn find(&self, header: Header, fingerprint: Fingerprint) -> Option<Key> {
        let key = *self.catalog.as_ref()?.pairs.get(&fingerprint.pair)?;
        (self[key].header() == header).then_some(key)
    }

    /// The stored entries that seem to have this name, from the front.
    pub fn named(&self, fingerprint: Fingerprint) -> impl DoubleEndedIterator<Item = Key> {
        let range = (fingerprint.name, Key::MIN)..=(fingerprint.name, Key::MAX);
        self.catalog.iter().flat_map(move |c| c.names.range(range.clone())).map(|&(_, key)| key)
    }

    /// The lowest index that has this name.
    pub fn find_name(&self, name: &[u8], fingerprint: Fingerprint) -> Option<usize> {
        let key = match self.layout {
            Layout::Initial(_) => self.named(fingerprint).next(),
            Layout::Static { .. } => self.named(fingerprint).next_back(),
        };
        let stored = key.filter(|&key| self[key].header().name == name);
        stored.map(|key| self.index_of(key)).or_else(|| self.static_index(|t| t.find_name(name)))
    }

    /// The index of the static entry that `search` finds.
    pub fn static_index(&self, search: impl Fn(&StaticTable) -> Option<usize>) -> Option<usize> {
        let Layout::Static { table, first } = self.layout else { return None };
        Some(first + self.slots.len() + search(table)?)
    }

    /// The reference set, from the front.
    pub fn references(&self) -> impl Iterator<Item = Key> {
        self.references.iter().copied()
    }

    pub fn is_referenced(&self, key: Key) -> bool {
        self.references.contains(&key)
    }

    pub fn reference(&mut self, key: Key, block: &mut Block) {
        if self.references.insert(key) {
            block.record(ChangeKind::Reference { entry: self[key].id, group: None });
        }
    }

    pub fn unreference(&mut self, key: Key, block: &mut Block) {
        if self.references.remove(&key) {
            block.record(ChangeKind::Unreference { entry: self[key].id, group: None });
        }
    }

    pub fn empty_references(&mut self, block: &mut Block) {
        while let Some(&key) = self.references.first() {
            self.unreference(key, block);
        }
    }

    /// Evicts until the entry fits. One that never can is not stored.
    pub fn append(&mut self, mut slot: TableEntry, block: &mut Block) -> Option<Key> {
        self.evict_to(self.limit.saturating_sub(slot.size()), block);
        (slot.size() <= self.limit).then(|| {
            let key = self.keys().end;
            self.admit(key, &mut slot);
            slot.record(ChangeKind::Insert, block);
            self.slots.push_back(slot);
            key
        })
    }

    /// Substitutes without regard to the limit.
    pub fn replace(&mut self, key: Key, mut slot: TableEntry, block: &mut Block) {
        self.release(key, block);
        self.admit(key, &mut slot);
        let replaces = self[key].id;
        slot.record(|entry| ChangeKind::Substitute { entry, replaces }, block);
        self[key] = slot;
    }

    /// Substitutes as draft-03 does: eviction comes first, and if that takes the entry to be
    /// replaced, the new one goes to the front.
    pub fn substitute(&mut self, key: Key, mut slot: TableEntry, block: &mut Block) -> Option<Key> {
        let (replaces, freed) = (self[key].id, self[key].size());
        while self.front <= key && self.size - freed + slot.size() > self.limit {
            self.evict(block);
        }
        if self.front <= key {
            self.replace(key, slot, block);
            return Some(key);
        }
        self.evict_to(self.limit.saturating_sub(slot.size()), block);
        (slot.size() <= self.limit).then(|| {
            self.front -= 1;
            self.admit(self.front, &mut slot);
            slot.record(|entry| ChangeKind::Substitute { entry, replaces }, block);
            self.slots.push_front(slot);
            self.front
        })
    }

    pub fn resize(&mut self, limit: usize, block: &mut Block) {
        self.limit = limit;
        self.evict_to(limit, block);
    }

    pub fn evict_to(&mut self, size: usize, block: &mut Block) {
        while self.size > size {
            self.evict(block);
        }
    }

    fn evict(&mut self, block: &mut Block) {
        self.release(self.front, block);
        self.slots.pop_front();
        self.front += 1;
    }

    fn admit(&mut self, key: Key, slot: &mut TableEntry) {
        slot.id = EntryId(self.inserted);
        self.inserted += 1;
        self.size += slot.size();
        if let Some(catalog) = &mut self.catalog {
            let fingerprint = slot.header().fingerprint();
            catalog.pairs.insert(fingerprint.pair, key);
            catalog.names.insert((fingerprint.name, key));
        }
    }

    fn release(&mut self, key: Key, block: &mut Block) {
        let slot = &self.slots[(key - self.front) as usize];
        slot.record(ChangeKind::Evict, block);
        block.evictions += 1;
        self.size -= slot.size();
        self.references.remove(&key);
        if let Some(catalog) = &mut self.catalog {
            let fingerprint = slot.header().fingerprint();
            catalog.pairs.remove(&fingerprint.pair);
            catalog.names.remove(&(fingerprint.name, key));
        }
    }

    pub fn state(&self) -> TableState {
        TableState {
            size: self.size as u32,
            limit: Some(self.limit as u32),
            // With substitution, only the count is meaningful.
            entries: self.inserted - self.slots.len() as u64..self.inserted,
            ..TableState::default()
        }
    }
}
