//! One subflow of Multipath TCP (RFC 8684 §3.3.1). What went by another is a gap in this one.

use ring::digest::{SHA256, digest};

use crate::flow::{Chunk, GapSize};

/// Moves one direction's bytes from their place in the subflow to that in the connection.
#[derive(Debug, Default)]
pub(super) struct Mapper {
    /// The data sequence number less the subflow's, under the latest mapping.
    shift: Option<u32>,
    /// Bytes that are sent again here, although the stream is already past them.
    repeated: u64,
    /// The stream offset less the subflow's.
    leap: i64,
    /// A gap may have taken a mapping with it.
    is_unsure: bool,
    /// The subflow joined a connection that had begun elsewhere, and no gap says so yet.
    pub is_joining: bool,
}

impl Mapper {
    /// The first subflow starts at a number that follows from its sender's key (§3.1).
    pub fn learn_key(&mut self, key: [u8; 8]) {
        self.shift = self.shift.or_else(|| {
            digest(&SHA256, &key).as_ref().last_chunk().copied().map(u32::from_be_bytes)
        });
    }

    /// Takes the mapping of the next bytes, if they have one. Returns what lies in front of them.
    pub fn map(&mut self, shift: Option<u32>) -> Option<GapSize> {
        let was_unsure = std::mem::take(&mut self.is_unsure);
        let Some(shift) = shift else { return was_unsure.then_some(GapSize::Unknown) };
        let step = shift.wrapping_sub(self.shift.replace(shift)?) as i32;
        let ahead = i64::from(step) - self.repeated as i64;
        self.repeated = (-ahead).max(0) as u64;
        self.leap += ahead.max(0);
        (ahead > 0).then_some(GapSize::Exact(ahead as u64))
    }

    /// Returns how many of the subflow's next bytes are new to the stream.
    fn pass(&mut self, bytes: u64) -> u64 {
        let old = bytes.min(self.repeated);
        self.repeated -= old;
        self.leap -= old as i64;
        bytes - old
    }

    /// The same for bytes that the capture lacks.
    pub fn lose(&mut self, bytes: u64) -> u64 {
        self.is_unsure = self.shift.is_some();
        self.pass(bytes)
    }

    /// What is new of the chunk, at its place in the stream.
    pub fn place<'a>(&mut self, chunk: Chunk<'a>) -> Chunk<'a> {
        let new = self.pass(chunk.bytes.len() as u64) as usize;
        let chunk = chunk.skip(chunk.bytes.len() - new);
        Chunk { offset: chunk.offset.saturating_add_signed(self.leap), ..chunk }
    }
}
