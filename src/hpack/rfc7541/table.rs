//! The dynamic table (§2.3.2, §4), of which only the newest part may be known.
//!
//! An index counts from the newest entry. So an entry seen since the last gap always has its
//! true index, and keeping an entry that the peers have evicted is harmless.

use std::collections::VecDeque;

use crate::compression::block::{Span, TableState, UnknownEntry};
use crate::compression::{Block, ChangeKind, ENTRY_OVERHEAD, Entry, EntryId};
use crate::limits;

/// A field in the dynamic table.
#[derive(Clone, Copy, Debug)]
pub(super) struct TableEntry {
    /// Where the name and value start among all bytes ever stored.
    start: u64,
    name_len: u32,
    value_len: u32,
    name_known: bool,
    value_known: bool,
    pub packet: u64,
    pub unknown_entry: Option<UnknownEntry>,
}

impl TableEntry {
    fn size(&self) -> usize {
        self.name_len as usize + self.value_len as usize + ENTRY_OVERHEAD
    }
}

/// The known entries of a dynamic table (RFC 7541 §2.3.2).
#[derive(Debug)]
pub(super) struct Table {
    /// Oldest first.
    slots: VecDeque<TableEntry>,
    bytes: Vec<u8>,
    /// How many bytes were ever removed from the front of `bytes`.
    bytes_dropped: u64,
    /// Entries ever inserted, which is the id of the next one.
    inserted: u64,
    size: usize,
    /// The peers' limit, or an upper bound of it.
    limit: Option<usize>,
    /// The size kept here: `limit`, unless that is unseen or too large.
    capacity: usize,
    unknown_tail: bool,
    gaps: u32,
}

impl Table {
    pub fn new(limit: usize) -> Self {
        Self {
            slots: VecDeque::new(),
            bytes: Vec::new(),
            bytes_dropped: 0,
            inserted: 0,
            size: 0,
            limit: Some(limit),
            capacity: limit.min(limits::TABLE_SIZE),
            unknown_tail: false,
            gaps: 0,
        }
    }

    pub fn len(&self) -> usize {
        self.slots.len()
    }

    pub fn inserted(&self) -> u64 {
        self.inserted
    }

    pub fn has_unknown_tail(&self) -> bool {
        self.unknown_tail
    }

    /// The entry `age` insertions before the newest.
    #[inline]
    pub fn get(&self, age: usize) -> Option<&TableEntry> {
        self.slots.get(self.slots.len().checked_sub(age + 1)?)
    }

    #[inline(always)]
    fn store(&self, slot: &TableEntry, len: u32, block: &mut Block) -> Span {
        block.store_start(&self.bytes[(slot.start - self.bytes_dropped) as usize..], len as usize)
    }

    #[inline]
    pub fn copy_name(&self, slot: &TableEntry, block: &mut Block) -> Span {
        if slot.name_known { self.store(slot, slot.name_len, block) } else { Span::UNKNOWN }
    }

    /// Copies the name and the value into the block.
    #[inline(always)]
    pub fn copy(&self, slot: &TableEntry, block: &mut Block) -> (Span, Span) {
        let both = self.store(slot, slot.name_len + slot.value_len, block);
        let (name, value) = both.split_at(slot.name_len as usize);
        (
            if slot.name_known { name } else { Span::UNKNOWN },
            if slot.value_known { value } else { Span::UNKNOWN },
        )
    }

    /// §4.4. The field is about to be pushed to `block`.
    pub fn insert(
        &mut self,
        name: Span,
        value: Span,
        unknown_entry: Option<UnknownEntry>,
        packet: u64,
        block: &mut Block,
    ) {
        let slot = TableEntry {
            start: self.bytes_dropped + self.bytes.len() as u64,
            name_len: name.len() as u32,
            value_len: value.len() as u32,
            name_known: name.is_known(),
            value_known: value.is_known(),
            packet,
            unknown_entry,
        };
        let size = slot.size();
        self.evict_to(self.capacity.saturating_sub(size), block);
        if size > self.capacity {
            // The peers emptied their table too, unless theirs is larger than what is kept here.
            self.unknown_tail = self.limit.is_none_or(|limit| size <= limit);
            self.inserted += u64::from(self.unknown_tail);
            return;
        }
        self.reclaim();
        self.bytes.extend_from_slice(block.text(name).unwrap_or_default());
        self.bytes.extend_from_slice(block.text(value).unwrap_or_default());
        self.slots.push_back(slot);
        self.size += size;
        block.record(ChangeKind::Insert(Entry {
            id: EntryId(self.inserted),
            name,
            value,
            size: size as u32,
            packet,
            unknown_entry,
        }));
        self.inserted += 1;
    }

    /// Drops the bytes of evicted entries once they outweigh the live ones.
    fn reclaim(&mut self) {
        let oldest = self.slots.front().map(|slot| (slot.start - self.bytes_dropped) as usize);
        let dead = oldest.unwrap_or(self.bytes.len());
        if dead > self.bytes.len() / 2 {
            self.bytes.drain(..dead);
            self.bytes_dropped += dead as u64;
        }
    }

    fn evict_to(&mut self, size: usize, block: &mut Block) {
        while self.size > size {
            let id = EntryId(self.inserted - self.slots.len() as u64);
            let Some(slot) = self.slots.pop_front() else { break };
            self.size -= slot.size();
            // Known sizes are lower bounds, so the peers have evicted this entry and all before
            // it. Unless their table is the larger one: then it lives on there, unknown here.
            self.unknown_tail = self.limit != Some(self.capacity);
            if self.unknown_tail {
                continue;
            }
            block.evictions += 1;
            if block.is_explained() {
                let (name, value) = self.copy(&slot, block);
                let TableEntry { packet, unknown_entry, .. } = slot;
                let size = slot.size() as u32;
                let entry = Entry { id, name, value, size, packet, unknown_entry };
                block.record(ChangeKind::Evict(entry));
            }
        }
    }

    /// §4.3.
    pub fn resize(&mut self, limit: usize, block: &mut Block) {
        self.limit = Some(limit);
        self.capacity = limit.min(limits::TABLE_SIZE);
        self.evict_to(self.capacity, block);
        self.unknown_tail &= limit >= self.size + ENTRY_OVERHEAD;
    }

    /// Keeps more of a table whose limit is unseen, because an index reached far into it.
    pub fn keep_more(&mut self) {
        if self.limit.is_none() && self.size > self.capacity / 2 {
            self.capacity = (self.capacity * 2).min(limits::TABLE_SIZE);
        }
    }

    /// An unknown number of insertions has been missed.
    pub fn forget(&mut self, limit: Option<usize>) {
        let capacity = limit.unwrap_or(limits::UNSEEN_TABLE_SIZE);
        let gaps = self.gaps.wrapping_add(1);
        *self = Self {
            inserted: self.inserted,
            limit,
            gaps,
            unknown_tail: true,
            ..Self::new(capacity)
        };
    }

    pub fn state(&self) -> TableState {
        TableState {
            size: self.size as u32,
            limit: self.limit.map(|limit| limit as u32),
            entries: self.inserted - self.slots.len() as u64..self.inserted,
            unknown_tail: self.unknown_tail,
            gaps: self.gaps,
        }
    }

    pub fn memory(&self) -> usize {
        self.bytes.capacity() + self.slots.capacity() * size_of::<TableEntry>()
    }
}
