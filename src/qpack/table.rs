//! The dynamic table (§3.2), as far as the encoder stream has been read without a hole.
//!
//! An absolute index names one entry for good, so no later loss can make a kept entry wrong.

use std::collections::VecDeque;
use std::sync::Arc;

use crate::compression::block::TableState;
use crate::compression::{Block, ChangeKind, ENTRY_OVERHEAD, Entry, EntryId};
use crate::limits;

/// A field in the table. Duplicates share their bytes.
#[derive(Clone, Debug)]
pub(super) struct TableEntry {
    pub name: Arc<[u8]>,
    pub value: Arc<[u8]>,
    /// The packet that completed its instruction.
    pub packet: u64,
    /// The last of the packets that the encoder stream needed to get this far.
    pub reached: u64,
}

impl TableEntry {
    pub fn size(&self) -> usize {
        self.name.len() + self.value.len() + ENTRY_OVERHEAD
    }
}

/// The entries of one direction.
#[derive(Debug, Default)]
pub(super) struct Table {
    /// Oldest first. Evicted ones stay a while, for a section that a gap has held back.
    entries: VecDeque<TableEntry>,
    evicted_bytes: usize,
    /// The Insert Count.
    pub inserted: u64,
    /// The absolute index of the oldest entry that has not been evicted.
    pub dropped: u64,
    pub size: usize,
    pub capacity: u32,
    /// The id of absolute index 0. Ids go on where rejected 0-RTT starts the indexes again.
    origin: u64,
    restarts: u32,
}

impl Table {
    pub fn id(&self, absolute: u64) -> EntryId {
        EntryId(self.origin + absolute)
    }

    fn oldest_kept(&self) -> u64 {
        self.inserted - self.entries.len() as u64
    }

    /// Also an entry that was evicted not long ago.
    pub fn get(&self, absolute: u64) -> Option<&TableEntry> {
        self.entries.get(usize::try_from(absolute.checked_sub(self.oldest_kept())?).ok()?)
    }

    /// The least and the most that the Insert Count was after this packet.
    pub fn inserted_by(&self, packet: u64) -> (u64, u64) {
        let kept = self.entries.partition_point(|entry| entry.reached <= packet) as u64;
        let most = self.oldest_kept() + kept;
        (if kept == 0 && !self.entries.is_empty() { 0 } else { most }, most)
    }

    /// §3.2.2. The entry must fit the capacity.
    pub fn insert(&mut self, entry: TableEntry, block: &mut Block) {
        self.evict_to(self.capacity as usize - entry.size(), block);
        self.size += entry.size();
        self.entries.push_back(entry);
        self.inserted += 1;
        self.record(self.inserted - 1, ChangeKind::Insert, block);
    }

    pub fn set_capacity(&mut self, capacity: u32, block: &mut Block) {
        self.capacity = capacity;
        self.evict_to(capacity as usize, block);
    }

    fn evict_to(&mut self, size: usize, block: &mut Block) {
        while self.size > size
            && let Some(freed) = self.get(self.dropped).map(TableEntry::size)
        {
            self.record(self.dropped, ChangeKind::Evict, block);
            block.evictions += 1;
            self.size -= freed;
            self.evicted_bytes += freed;
            self.dropped += 1;
        }
        while self.evicted_bytes > limits::QPACK_EVICTED_BYTES
            && let Some(entry) = self.entries.pop_front()
        {
            self.evicted_bytes -= entry.size();
        }
    }

    fn record(&self, absolute: u64, kind: fn(Entry) -> ChangeKind, block: &mut Block) {
        if let Some(entry) = self.get(absolute).filter(|_| block.is_explained()) {
            let (name, value) = (block.store(&entry.name), block.store(&entry.value));
            let (id, size, packet) = (self.id(absolute), entry.size() as u32, entry.packet);
            block.record(kind(Entry { id, name, value, size, packet, unknown_entry: None }));
        }
    }

    /// Gives up the entries, and keeps their count.
    pub fn forget(&mut self) {
        self.entries = VecDeque::new();
        (self.dropped, self.size, self.evicted_bytes) = (self.inserted, 0, 0);
    }

    pub fn restart(&mut self) {
        let (origin, restarts) = (self.origin + self.inserted, self.restarts + 1);
        *self = Self { origin, restarts, ..Self::default() };
    }

    pub fn state(&self, unknown_tail: bool) -> TableState {
        TableState {
            size: self.size as u32,
            limit: (!unknown_tail || self.capacity > 0).then_some(self.capacity),
            entries: self.id(self.dropped).0..self.id(self.inserted).0,
            unknown_tail,
            gaps: self.restarts,
        }
    }

    pub fn memory(&self) -> usize {
        self.size + self.evicted_bytes + self.entries.capacity() * size_of::<TableEntry>()
    }
}
