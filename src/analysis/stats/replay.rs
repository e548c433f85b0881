//! What other choices would have cost, found by encoding one direction's headers again.
//!
//! Which names the sender indexes, and which of those it wastes, is learnt from its first blocks.
//! These are held until then, and all later ones are encoded as they come.

use std::collections::BTreeMap;
use std::ops::AddAssign;

use super::NameCost;
use crate::compression::{Block, Header, HeaderList};
use crate::hpack::DEFAULT_TABLE_SIZE;
use crate::hpack::rfc7541::Encoder;
use crate::limits;

/// What browsers allow.
pub const LARGER_TABLE: usize = 65_536;

/// Wire bytes of the same fields, all from our own encoder so that they can be compared.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct WhatIf {
    pub blocks: u64,
    /// With the sender's table size, indexing the names that it indexes.
    pub as_sent: u64,
    /// The same with a table of [`LARGER_TABLE`] bytes.
    pub larger_table: u64,
    /// With the sender's table size, and the wasteful names not indexed.
    pub selective: u64,
    /// The same, but each is indexed once, so that its name need not be sent again.
    pub name_only: u64,
}

impl AddAssign<&Self> for WhatIf {
    fn add_assign(&mut self, other: &Self) {
        self.blocks += other.blocks;
        self.as_sent += other.as_sent;
        self.larger_table += other.larger_table;
        self.selective += other.selective;
        self.name_only += other.name_only;
    }
}

#[derive(Debug, Default)]
pub(super) struct Replay {
    held: Vec<HeaderList>,
    held_bytes: usize,
    /// In the order of [`WhatIf`]'s figures.
    encoders: Option<Box<[Encoder; 4]>>,
    table_size: Option<u32>,
    is_over: bool,
    result: WhatIf,
}

impl Replay {
    pub fn add(&mut self, block: &Block, names: &BTreeMap<Vec<u8>, NameCost>) {
        if self.is_over {
            return;
        }
        let headers = block.fields.iter().filter_map(|field| block.header(field));
        if self.encoders.is_some() {
            return self.encode(&headers.collect::<Vec<_>>());
        }
        self.table_size = block.table.limit.or(self.table_size);
        self.held.push(headers.collect());
        self.held_bytes += block.plain_bytes() + 16 * block.fields.len() + size_of::<HeaderList>();
        if self.held_bytes > limits::STATS_LEARNING_BYTES {
            self.start(names);
        }
    }

    fn start(&mut self, names: &BTreeMap<Vec<u8>, NameCost>) {
        let size = self.table_size.map_or(DEFAULT_TABLE_SIZE, |size| size as usize);
        let is_unindexed = |cost: &NameCost| cost.insertions == 0 && cost.hits < cost.count;
        let except = |size, wasteful_too: bool| {
            let is_excepted =
                |cost| is_unindexed(cost) || (wasteful_too && NameCost::is_wasteful(cost));
            let excepted = names.iter().filter(|(_, cost)| is_excepted(cost));
            Encoder::indexing_all_except(size, excepted.map(|(name, _)| name))
        };
        let wasteful = names.iter().filter(|(_, cost)| cost.is_wasteful());
        self.encoders = Some(Box::new([
            except(size, false),
            except(size.max(LARGER_TABLE), false),
            except(size, true),
            except(size, true).keeping_names(wasteful.map(|(name, _)| name)),
        ]));
        self.held_bytes = 0;
        for list in std::mem::take(&mut self.held) {
            self.encode(&list.headers());
        }
    }

    fn encode(&mut self, headers: &[Header<'_>]) {
        let WhatIf { blocks, as_sent, larger_table, selective, name_only } = &mut self.result;
        *blocks += 1;
        let mut wire = Vec::with_capacity(512);
        for (encoder, total) in self.encoders.iter_mut().flat_map(|all| all.iter_mut()).zip([
            as_sent,
            larger_table,
            selective,
            name_only,
        ]) {
            wire.clear();
            encoder.encode(headers, &mut wire);
            *total += wire.len() as u64;
        }
    }

    /// Later blocks are left out.
    pub fn finish(&mut self, names: &BTreeMap<Vec<u8>, NameCost>) -> WhatIf {
        if !self.held.is_empty() {
            self.start(names);
        }
        (self.encoders, self.is_over) = (None, true);
        self.result
    }

    pub fn memory(&self) -> usize {
        self.held_bytes
            + self.encoders.iter().flat_map(|all| all.iter()).map(Encoder::memory).sum::<usize>()
    }
}
