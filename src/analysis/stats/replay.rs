//! What other choices would have cost, found by encoding one direction's headers again.
//!
//! Which names the sender indexes, and which of those it wastes, is learnt from its first blocks.
//! These are held until then, and all later ones are encoded as they come.

use std::ops::AddAssign;

use super::NameCost;
use super::keyed::Keyed;
use super::sizer::{Indexing, Sizer};
use crate::compression::{Block, HeaderList};
use crate::hpack::DEFAULT_TABLE_SIZE;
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
    held: HeaderList,
    held_bytes: usize,
    /// Its encoders are in the order of [`WhatIf`]'s figures.
    sizer: Option<Box<Sizer>>,
    table_size: Option<u32>,
    is_over: bool,
    result: WhatIf,
}

impl Replay {
    pub fn add(&mut self, block: &Block, names: &Keyed<NameCost>) {
        if self.is_over {
            return;
        }
        self.result.blocks += 1;
        let headers = block.fields.iter().filter_map(|field| block.header(field));
        if let Some(sizer) = &mut self.sizer {
            return headers.for_each(|header| sizer.field(header));
        }
        self.table_size = block.table.limit.or(self.table_size);
        headers.for_each(|header| self.held.push(header));
        self.held_bytes += block.plain_bytes() + 16 * block.fields.len() + size_of::<HeaderList>();
        if self.held_bytes > limits::STATS_LEARNING_BYTES {
            self.start(names);
        }
    }

    fn start(&mut self, names: &Keyed<NameCost>) {
        use Indexing::{Always, ForTheName, Never};
        let size = self.table_size.map_or(DEFAULT_TABLE_SIZE, |size| size as usize);
        let exceptions = names.iter().filter_map(|(name, cost)| match cost {
            _ if cost.is_wasteful() => Some((name, [Always, Always, Never, ForTheName])),
            NameCost { insertions: 0, .. } if cost.hits < cost.count => Some((name, [Never; 4])),
            _ => None,
        });
        let mut sizer = Sizer::new([size, size.max(LARGER_TABLE), size, size], exceptions);
        std::mem::take(&mut self.held).headers().into_iter().for_each(|it| sizer.field(it));
        (self.sizer, self.held_bytes) = (Some(Box::new(sizer)), 0);
    }

    /// Later blocks are left out.
    pub fn finish(&mut self, names: &Keyed<NameCost>) -> WhatIf {
        if self.held_bytes > 0 {
            self.start(names);
        }
        if let Some(sizer) = self.sizer.take() {
            let [as_sent, larger_table, selective, name_only] = sizer.wire_bytes;
            self.result = WhatIf { as_sent, larger_table, selective, name_only, ..self.result };
        }
        self.is_over = true;
        self.result
    }

    pub fn memory(&self) -> usize {
        self.held_bytes + self.sizer.as_ref().map_or(0, |sizer| sizer.memory())
    }
}
