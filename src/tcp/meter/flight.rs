//! The bytes of one direction that are sent and not yet acknowledged.

use std::collections::VecDeque;
use std::ops::Range;

use crate::flow::Stamp;
use crate::limits;

/// Sequence numbers with one history.
#[derive(Clone, Copy, Debug)]
pub(super) struct Sent {
    pub start: u64,
    pub end: u64,
    /// The packet that had them, or that showed them to be missing.
    pub first: Stamp,
    /// `first` did not have them, so it times no round trip.
    pub was_missing: bool,
    pub is_missing: bool,
    /// The latest retransmission, and the one before it.
    pub again: [Option<Stamp>; 2],
}

impl Sent {
    /// The latest retransmission was not what the receiver needed.
    pub fn discount(&mut self) {
        self.again = [self.again[1], None];
    }
}

/// In the order of the numbers, which is also that of their `first` packets.
#[derive(Debug, Default)]
pub(super) struct Flight(VecDeque<Sent>);

impl Flight {
    pub fn oldest(&self) -> Option<&Sent> {
        self.0.front()
    }

    pub fn push(&mut self, Range { start, end }: Range<u64>, first: Stamp, is_missing: bool) {
        let is_full = self.0.len() >= limits::SEGMENTS_IN_FLIGHT;
        match self.0.back_mut() {
            // They then seem to have been sent with those before them.
            Some(last) if is_full && last.is_missing == is_missing => last.end = end,
            _ => {
                if self.0.len() >= 2 * limits::SEGMENTS_IN_FLIGHT {
                    self.0.pop_front();
                }
                // Of many open connections, most never have more than one or two in flight.
                if self.0.len() < 2 {
                    self.0.reserve_exact(1);
                }
                let (was_missing, again) = (is_missing, [None; 2]);
                self.0.push_back(Sent { start, end, first, was_missing, is_missing, again });
            }
        }
    }

    /// Returns the index of the first record that ends after `at`.
    fn split(&mut self, at: u64) -> usize {
        let index = self.0.partition_point(|sent| sent.end <= at);
        let has_room = self.0.len() < 2 * limits::SEGMENTS_IN_FLIGHT;
        let Some(sent) = self.0.get_mut(index).filter(|sent| sent.start < at && has_room) else {
            return index;
        };
        let rest = Sent { start: at, ..*sent };
        sent.end = at;
        self.0.insert(index + 1, rest);
        index + 1
    }

    pub fn within(&mut self, numbers: Range<u64>) -> impl Iterator<Item = &mut Sent> {
        let (first, after) = (self.split(numbers.start), self.split(numbers.end));
        // A segment has room for no more real ones.
        self.0.range_mut(first..after.max(first)).take(64)
    }

    /// Takes the next record, or the start of one, that lies before `ack`.
    pub fn pop_before(&mut self, ack: u64) -> Option<Sent> {
        let oldest = self.0.front_mut().filter(|oldest| oldest.start < ack)?;
        if oldest.end <= ack {
            return self.0.pop_front();
        }
        let start = std::mem::replace(&mut oldest.start, ack);
        Some(Sent { start, end: ack, ..*oldest })
    }

    pub fn memory(&self) -> usize {
        self.0.capacity() * size_of::<Sent>()
    }
}
