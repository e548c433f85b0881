//! Sets of packet or stream numbers.

use std::ops::Range;

use crate::limits;

/// Numbers, as rising ranges that do not touch. Past the limit the lowest two become one.
#[derive(Debug, Default)]
pub(super) struct Ranges(Vec<Range<u64>>);

impl Ranges {
    /// One past the highest number.
    pub fn end(&self) -> u64 {
        self.0.last().map_or(0, |last| last.end)
    }

    #[inline]
    pub fn contains(&self, number: u64) -> bool {
        number < self.end() && self.covers(number..number + 1)
    }

    pub fn covers(&self, range: Range<u64>) -> bool {
        let index = self.0.partition_point(|known| known.end < range.end);
        range.is_empty() || self.0.get(index).is_some_and(|known| known.start <= range.start)
    }

    /// The highest number of `range` that is not in the set.
    pub fn highest_absent(&self, range: Range<u64>) -> Option<u64> {
        let index = self.0.partition_point(|known| known.end < range.end);
        let end = self.0.get(index).map_or(range.end, |known| known.start.min(range.end));
        (end > range.start).then(|| end - 1)
    }

    /// Returns how many of the numbers are new.
    #[inline]
    pub fn insert(&mut self, range: Range<u64>) -> u64 {
        if let Some(last) = self.0.last_mut().filter(|last| last.end == range.start) {
            last.end = range.end;
            return range.end - range.start;
        }
        let first = self.0.partition_point(|known| known.end < range.start);
        let end = self.0.partition_point(|known| known.start <= range.end);
        let (mut joined, mut old) = (range, 0);
        for known in self.0.drain(first..end) {
            old += known.end - known.start;
            joined = joined.start.min(known.start)..joined.end.max(known.end);
        }
        let new = joined.end - joined.start - old;
        self.0.insert(first, joined);
        if self.0.len() > limits::QUIC_RANGES {
            self.0[0].start = self.0.remove(0).start;
        }
        new
    }

    pub fn memory(&self) -> usize {
        self.0.capacity() * size_of::<Range<u64>>()
    }
}
