//! Delta's stored pairs and header groups, which change only when a block ends.

use std::collections::{BTreeSet, VecDeque};
use std::sync::{Arc, LazyLock};

use foldhash::HashMap;

use super::{FIRST_STORED, tables};
use crate::compression::block::{Source, TableState};
use crate::compression::header::Fingerprint;
use crate::compression::{Block, ChangeKind, Entry, EntryId, Header};

/// The default `max_lru_entries`.
pub const MAX_ENTRIES: usize = 1024;
/// Stored entries take their indexes from a ring of this many.
const RING: u64 = 0x1_0000 - FIRST_STORED as u64;

static STATIC: LazyLock<Vec<Pair>> =
    LazyLock::new(|| tables::STATIC_TABLE.iter().map(|entry| Pair::new(entry.header())).collect());

/// A name and a value in the [`Store`].
#[derive(Clone)]
pub struct Pair {
    name: Arc<[u8]>,
    value: Arc<[u8]>,
    pub fingerprint: Fingerprint,
    /// The entry that first stored this very value. The static table's values have none.
    owner: Option<EntryId>,
    packet: u64,
    /// [`Store::clock`] when it was stored.
    pub stored_at: u64,
}

impl Pair {
    pub fn new(header: Header) -> Self {
        let (name, value) = (header.name.into(), header.value.into());
        let fingerprint = header.fingerprint();
        Self { name, value, fingerprint, owner: None, packet: 0, stored_at: 0 }
    }

    pub fn header(&self) -> Header<'_> {
        Header { name: &self.name, value: &self.value }
    }

    fn record(&self, id: EntryId, kind: fn(Entry) -> ChangeKind, block: &mut Block) {
        if block.is_explained() {
            let (name, value) = (block.store(&self.name), block.store(&self.value));
            let (size, packet) = (self.value.len() as u32, self.packet);
            block.record(kind(Entry { id, name, value, size, packet, unknown_entry: None }));
        }
    }
}

/// The delta format's counterpart of the dynamic table.
#[derive(Default)]
pub struct Store {
    /// Oldest first.
    pairs: VecDeque<Pair>,
    /// The id of the oldest entry.
    front: u64,
    /// The bytes of the values, each counted once however many entries share it.
    size: usize,
    limit: usize,
    /// Names are free in the format, so they need a bound of ours.
    pub name_bytes: usize,
    /// Rises by the table size in about the time that an entry lasts.
    pub clock: u64,
    /// How many entries hold the value of each owner.
    holders: HashMap<EntryId, usize>,
    /// Ids, of which those below `front` have left.
    groups: HashMap<u8, Vec<u64>>,
    /// From a fingerprint to the id of the newest such entry.
    newest_pair: HashMap<u64, u64>,
    newest_name: HashMap<u64, u64>,
}

fn index_of(id: u64) -> u16 {
    FIRST_STORED + (id % RING) as u16
}

impl Store {
    pub fn limit(&self) -> usize {
        self.limit
    }

    /// Whether a value of this length can be stored without evicting.
    fn has_room(&self, len: usize) -> bool {
        self.size + len <= self.limit && self.pairs.len() < MAX_ENTRIES
    }

    fn id_of(&self, index: u16) -> Option<u64> {
        let offset =
            (u64::from(index.checked_sub(FIRST_STORED)?) + RING - self.front % RING) % RING;
        (offset < self.pairs.len() as u64).then_some(self.front + offset)
    }

    pub fn get(&self, index: u16) -> Option<&Pair> {
        let stored = || self.pairs.get((self.id_of(index)? - self.front) as usize);
        STATIC.get(usize::from(index)).or_else(stored)
    }

    pub fn source(&self, index: u16) -> Source {
        match self.id_of(index).zip(self.get(index)) {
            Some((id, pair)) => Source::Dynamic { entry: EntryId(id), packet: pair.packet },
            None => Source::Static,
        }
    }

    /// The index of the newest stored entry that is this field.
    pub fn find(&self, header: Header, fingerprint: Fingerprint) -> Option<u16> {
        let index = index_of(*self.newest_pair.get(&fingerprint.pair)?);
        (self.get(index)?.header() == header).then_some(index)
    }

    pub fn find_name(&self, name: &[u8], fingerprint: Fingerprint) -> Option<u16> {
        let index = index_of(*self.newest_name.get(&fingerprint.name)?);
        (self.get(index)?.header().name == name).then_some(index)
    }

    fn member_ids(&self, group: u8) -> impl Iterator<Item = u64> {
        self.groups.get(&group).into_iter().flatten().copied().filter(|&id| id >= self.front)
    }

    /// The indexes in a group.
    pub fn members(&self, group: u8) -> BTreeSet<u16> {
        self.member_ids(group).map(index_of).collect()
    }

    pub fn member_pairs(&self, group: u8) -> impl Iterator<Item = &Pair> {
        self.member_ids(group).map(|id| &self.pairs[(id - self.front) as usize])
    }

    /// Ends a block whose stateful toggles left `members` in the group, and whose stateful
    /// literals are `literals`.
    pub fn end_block(
        &mut self,
        group: u8,
        members: &BTreeSet<u16>,
        literals: Vec<Pair>,
        packet: u64,
        block: &mut Block,
    ) {
        let sources: Vec<_> = (members.iter())
            .filter_map(|&index| Some((self.id_of(index), self.get(index)?.clone())))
            .collect();
        let mut ids = self.groups.remove(&group).unwrap_or_default();
        for id in ids.drain(..).filter(|&id| id >= self.front) {
            block.record(ChangeKind::Unreference { entry: EntryId(id), group: Some(group) });
        }
        // The members are stored twice: afresh from the highest index down, and after the literals
        // from the lowest up, with shared values. The second copies become the group.
        for pair in sources.iter().rev().map(|(_, pair)| pair.clone()).chain(literals) {
            self.push(Pair { owner: Some(EntryId(self.next_id())), packet, ..pair }, block);
        }
        let front = self.front;
        for (_, pair) in sources.into_iter().filter(|(id, _)| id.is_none_or(|id| id >= front)) {
            if let Some(entry) = self.push(Pair { packet, ..pair }, block) {
                block.record(ChangeKind::Reference { entry, group: Some(group) });
                ids.push(entry.0);
            }
        }
        self.groups.insert(group, ids);
    }

    fn next_id(&self) -> u64 {
        self.front + self.pairs.len() as u64
    }

    /// What storing the pair would add to the size. Evicting its source can raise that.
    fn cost(&self, pair: &Pair) -> usize {
        let is_free = pair.owner.is_none_or(|owner| self.holders.contains_key(&owner));
        if is_free { 0 } else { pair.value.len() }
    }

    /// A value above the limit empties the store, and takes no index.
    fn push(&mut self, mut pair: Pair, block: &mut Block) -> Option<EntryId> {
        while !self.has_room(self.cost(&pair)) {
            self.evict(block)?;
        }
        let id = self.next_id();
        self.size += self.cost(&pair);
        self.clock += self.cost(&pair).max(self.limit / MAX_ENTRIES) as u64;
        self.name_bytes += pair.name.len();
        if let Some(owner) = pair.owner {
            *self.holders.entry(owner).or_default() += 1;
        }
        self.newest_pair.insert(pair.fingerprint.pair, id);
        self.newest_name.insert(pair.fingerprint.name, id);
        pair.stored_at = self.clock;
        pair.record(EntryId(id), ChangeKind::Insert, block);
        self.pairs.push_back(pair);
        Some(EntryId(id))
    }

    /// `None` if the store is empty.
    fn evict(&mut self, block: &mut Block) -> Option<()> {
        let (id, pair) = (self.front, self.pairs.pop_front()?);
        self.front += 1;
        self.name_bytes -= pair.name.len();
        if let Some(owner) = pair.owner
            && let Some(holders) = self.holders.get_mut(&owner)
        {
            *holders -= 1;
            if *holders == 0 {
                self.holders.remove(&owner);
                self.size -= pair.value.len();
            }
        }
        let Fingerprint { name, pair: both } = pair.fingerprint;
        for (newest, key) in [(&mut self.newest_name, name), (&mut self.newest_pair, both)] {
            if newest.get(&key) == Some(&id) {
                newest.remove(&key);
            }
        }
        block.evictions += 1;
        pair.record(EntryId(id), ChangeKind::Evict, block);
        Some(())
    }

    pub fn resize(&mut self, limit: usize, block: &mut Block) {
        self.limit = limit;
        while self.size > limit && self.evict(block).is_some() {}
    }

    pub fn state(&self) -> TableState {
        TableState {
            size: self.size as u32,
            limit: Some(self.limit as u32),
            entries: self.front..self.next_id(),
            ..TableState::default()
        }
    }
}
