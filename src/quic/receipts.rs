//! Which of a sender's packets the capture has, and which its peer has.
//!
//! A packet that neither has was really lost, and its bytes will come again. One that only the peer
//! has will never come again.

use super::frame::Ack;
use super::ranges::Ranges;

/// The 0-RTT and 1-RTT packets of one sender, which share their numbers.
#[derive(Debug, Default)]
pub(super) struct Receipts {
    /// Read to their end.
    seen: Ranges,
    /// Those, and the ones that the peer acknowledged.
    settled: Ranges,
    /// The highest that the peer acknowledged and the capture lacks.
    last_missed: Option<u64>,
    /// The first in the capture, if that began late.
    late_from: Option<u64>,
}

impl Receipts {
    pub fn has_seen(&self, number: u64) -> bool {
        self.seen.contains(number)
    }

    pub fn has_seen_all(&self, numbers: std::ops::Range<u64>) -> bool {
        self.seen.covers(numbers)
    }

    /// How many numbers this one leaps over.
    pub fn leap(&self, number: u64) -> u64 {
        if self.settled.end() == 0 { 0 } else { number.saturating_sub(self.settled.end()) }
    }

    /// What was sent before this packet is not awaited.
    pub fn start_late(&mut self, number: u64) {
        if self.late_from.is_none() {
            self.late_from = Some(number);
            self.settled.insert(0..number + 1);
        }
    }

    #[inline]
    pub fn see(&mut self, number: u64) {
        self.seen.insert(number..number + 1);
        self.settled.insert(number..number + 1);
    }

    /// Returns how many packets the frame newly shows the capture to lack.
    pub fn acknowledge(&mut self, ack: &Ack<'_>) -> u64 {
        let mut missed = 0;
        for range in ack.ranges() {
            if let Some(highest) = self.settled.highest_absent(range.clone()) {
                self.last_missed = self.last_missed.max(Some(highest));
                missed += self.settled.insert(range);
            }
        }
        missed
    }

    /// Whether the capture is known to lack a packet from this one on.
    pub fn has_missed_from(&self, number: u64) -> bool {
        self.last_missed.is_some_and(|missed| missed >= number)
            || self.late_from.is_some_and(|first| first >= number)
    }

    /// Whether no packet in the range can have been really lost.
    pub fn are_settled(&self, numbers: std::ops::Range<u64>) -> bool {
        self.settled.covers(numbers)
    }

    pub fn has_missed_any(&self) -> bool {
        self.last_missed.is_some()
    }

    pub fn is_late(&self) -> bool {
        self.late_from.is_some()
    }

    pub fn memory(&self) -> usize {
        self.seen.memory() + self.settled.memory()
    }
}
