//! An upper bound of the insertions that were sent but could not be read.

use std::collections::VecDeque;

use super::syntax::EncoderInstruction;
use crate::compression::ErrorKind;
use crate::limits;

/// More than any connection inserts, with room left for sums.
pub(super) const UNBOUNDED: u64 = u64::MAX >> 4;
/// Only sections that have waited look back, and they are tried at each hearing.
const HEARINGS: usize = 16;

/// Packets that were missed since the stream was last heard.
#[derive(Clone, Copy, Debug)]
struct Missed {
    /// The packets that showed the first run and the latest.
    first: u64,
    last: u64,
    longest_run: u64,
}

/// Bytes that came after a hole.
#[derive(Clone, Copy, Debug)]
struct Hearing {
    packet: u64,
    /// [`Unseen::since_hole`] in front of them.
    before: u64,
    /// [`Unseen::added`] behind them.
    added: u128,
}

/// What the capture lacks of one encoder stream.
#[derive(Debug, Default)]
pub(super) struct Unseen {
    /// From the first hole on. Nothing is read after one: its insertions cannot be counted.
    since_hole: Option<u64>,
    /// The same before other evidence has lowered it.
    added: u128,
    hearings: VecDeque<Hearing>,
    /// Bytes that wait behind a hole which may still be filled.
    held: u64,
    missed: Option<Missed>,
}

impl Unseen {
    pub fn has_hole(&self) -> bool {
        self.since_hole.is_some()
    }

    /// Whether more of the stream could lower [`Self::most_by`].
    pub fn may_clear(&self, packet: u64) -> bool {
        self.since_hole != Some(UNBOUNDED) && (self.held > 0 || self.missed_by(packet).is_some())
    }

    fn missed_by(&self, packet: u64) -> Option<Missed> {
        self.missed.filter(|missed| missed.first <= packet)
    }

    /// Of those that had been sent when this packet was. One missed packet has room for a whole
    /// table of Duplicates, so only the stream's next bytes limit what such packets held.
    pub fn most_by(&self, packet: u64) -> u64 {
        if self.missed_by(packet).is_some() { UNBOUNDED } else { self.shown_by(packet) }
    }

    /// The same on an assumption: an encoder that inserts much would show between scattered
    /// losses, and packs few insertions into each packet of a run.
    pub fn likely_by(&self, packet: u64) -> u64 {
        let run = self.missed_by(packet).map_or(0, |missed| missed.longest_run);
        let missed = run.saturating_mul(limits::QPACK_PACKET_INSERTIONS);
        self.shown_by(packet).saturating_add(missed).min(UNBOUNDED)
    }

    /// As far as the stream's own offsets show.
    fn shown_by(&self, packet: u64) -> u64 {
        let all = (self.since_hole.unwrap_or(0) + self.held).min(UNBOUNDED);
        let next = self.hearings.iter().find(|hearing| hearing.packet > packet);
        next.map_or(all, |next| next.before.min(all))
    }

    fn add(&mut self, insertions: u64) {
        let sum = |count: u64| count.saturating_add(insertions).min(UNBOUNDED);
        self.since_hole = Some(sum(self.since_hole.unwrap_or(0)));
        self.added += u128::from(insertions);
    }

    /// Each byte may be a Duplicate.
    pub fn hole(&mut self, bytes: u64) {
        self.held = self.held.saturating_sub(bytes);
        self.add(bytes);
    }

    pub fn hold(&mut self, bytes: u64) {
        self.held = bytes.min(UNBOUNDED);
    }

    pub fn miss(&mut self, packets: u64, shown_by: u64) {
        let new = Missed { first: shown_by, last: shown_by, longest_run: 0 };
        let missed = self.missed.get_or_insert(new);
        (missed.last, missed.longest_run) = (shown_by, missed.longest_run.max(packets));
    }

    /// The stream goes on with these bytes, so that packets missed before held no more than its
    /// holes. `packet` is the last of those that it needed to get this far.
    pub fn hear(&mut self, bytes: &[u8], packet: u64) {
        self.held = self.held.saturating_sub(bytes.len() as u64);
        self.missed = (self.missed.filter(|missed| missed.last > packet))
            .map(|missed| Missed { first: missed.first.max(packet + 1), ..missed });
        let Some(before) = self.since_hole else { return };
        self.add(most_insertions(bytes));
        if let Some(same) = self.hearings.back_mut().filter(|last| last.packet == packet) {
            same.added = self.added;
            return;
        }
        if self.hearings.len() == HEARINGS {
            self.hearings.pop_front();
        }
        self.hearings.push_back(Hearing { packet, before, added: self.added });
    }

    /// Other evidence shows that no more than this had been sent when `packet` was.
    pub fn cap(&mut self, insertions: u64, packet: u64) {
        let last = self.hearings.iter().rfind(|hearing| hearing.packet <= packet);
        let later = self.added - last.map_or(0, |hearing| hearing.added);
        let most = insertions.saturating_add(later.try_into().unwrap_or(u64::MAX));
        self.since_hole = self.since_hole.map(|count| count.min(most));
    }

    pub fn memory(&self) -> usize {
        self.hearings.capacity() * size_of::<Hearing>()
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
