//! Numbers for the table entries whose insertion was not captured.

use std::collections::BTreeMap;

use super::ENTRY_OVERHEAD;
use super::block::UnknownEntry;
use crate::limits;

/// Unknown entries are numbered in runs of this many for each decoder.
const UNKNOWN_RUN: u64 = 1_000_000;
/// Where a decoder's next run starts. Numbers stay exact as JSON's doubles.
const UNKNOWN_RUN_STRIDE: u64 = 100_000_000 * UNKNOWN_RUN;

/// Gives each entry that was not seen a number of its own.
#[derive(Debug, Default)]
pub struct UnknownEntries {
    decoder: u64,
    issued: u64,
    /// By the id that the entry would have had if no insertion had been missed.
    since_gap: BTreeMap<i64, UnknownEntry>,
}

impl UnknownEntries {
    /// Its numbers are apart from those of other decoders.
    pub fn of_decoder(decoder: u64) -> Self {
        Self { decoder, ..Self::default() }
    }

    /// The ids that follow may name other entries than they did.
    pub fn forget(&mut self) {
        self.since_gap.clear();
    }

    pub fn memory(&self) -> usize {
        self.since_gap.len() * 32
    }

    pub fn fresh(&mut self) -> UnknownEntry {
        let (run, place) = (self.issued / UNKNOWN_RUN, self.issued % UNKNOWN_RUN);
        self.issued += 1;
        UnknownEntry::MIN
            .saturating_add(run * UNKNOWN_RUN_STRIDE + self.decoder * UNKNOWN_RUN + place)
    }

    pub fn number(&mut self, id: i64) -> UnknownEntry {
        if let Some(&number) = self.since_gap.get(&id) {
            return number;
        }
        let number = self.fresh();
        if self.since_gap.len() < limits::TABLE_SIZE / ENTRY_OVERHEAD {
            self.since_gap.insert(id, number);
        }
        number
    }
}
