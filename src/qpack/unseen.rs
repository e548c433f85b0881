//! An upper bound of the insertions that were sent but could not be read.

use super::syntax::EncoderInstruction;
use crate::compression::ErrorKind;
use crate::limits;

/// More than any connection inserts, with room left for sums.
pub(super) const UNBOUNDED: u64 = u64::MAX >> 4;

/// What the capture lacks of one encoder stream.
#[derive(Debug, Default)]
pub(super) struct Unseen {
    /// From the first hole on. Nothing is read after one: its insertions cannot be counted.
    since_hole: Option<u64>,
    /// Bytes that wait behind a hole which may still be filled.
    held: u64,
    /// The longest run of packets missed since the stream was last heard. Scattered losses do not
    /// add up: an encoder that inserts much would show in the packets between them.
    missed_run: u64,
    /// The packet that showed the latest such run.
    missed_at: u64,
}

impl Unseen {
    pub fn has_hole(&self) -> bool {
        self.since_hole.is_some()
    }

    /// Whether more of the stream could lower the bound.
    pub fn may_clear(&self) -> bool {
        !self.has_hole() && self.held + self.missed_run > 0
    }

    pub fn most(&self) -> u64 {
        let missed = self.missed_run.saturating_mul(limits::QPACK_PACKET_INSERTIONS);
        (self.since_hole.unwrap_or(0) + self.held).saturating_add(missed).min(UNBOUNDED)
    }

    /// Each byte may be a Duplicate.
    pub fn hole(&mut self, bytes: u64) {
        self.held = self.held.saturating_sub(bytes);
        self.since_hole = Some(self.since_hole.unwrap_or(0).saturating_add(bytes).min(UNBOUNDED));
    }

    pub fn hold(&mut self, bytes: u64) {
        self.held = bytes.min(UNBOUNDED);
    }

    pub fn miss(&mut self, packets: u64, shown_by: u64) {
        (self.missed_run, self.missed_at) = (self.missed_run.max(packets.min(UNBOUNDED)), shown_by);
    }

    /// The stream goes on with these bytes, so that packets missed before held none of it.
    pub fn hear(&mut self, bytes: &[u8], packet: u64) {
        self.held = self.held.saturating_sub(bytes.len() as u64);
        if packet >= self.missed_at {
            self.missed_run = 0;
        }
        if let Some(count) = &mut self.since_hole {
            *count = (*count + most_insertions(bytes)).min(UNBOUNDED);
        }
    }

    /// Other evidence shows that there have been no more than this.
    pub fn cap(&mut self, insertions: u64) {
        self.since_hole = self.since_hole.map(|count| count.min(insertions));
    }
}

/// The most insertions that can start in these bytes, wherever the first one does.
fn most_insertions(bytes: &[u8]) -> u64 {
    let mut from = vec![0u32; bytes.len() + 1];
    for start in (0..bytes.len()).rev() {
        let mut end = start;
        from[start] = match EncoderInstruction::parse(bytes, &mut end) {
            Ok(EncoderInstruction::SetCapacity(_)) => from[end],
            Ok(EncoderInstruction::Insert(_)) => from[end] + 1,
            Err(ErrorKind::Truncated | ErrorKind::ListTooLarge) => 1,
            Err(_) => 0,
        };
    }
    from.into_iter().max().unwrap_or(0).into()
}
