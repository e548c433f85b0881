//! A connection's streams, bytes and windows over time, in bounded room.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::flow::PerDirection;
use crate::limits;
use crate::time::Timestamp;

/// A connection at one moment. Each pair goes by the direction of the bytes.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Reading {
    pub streams: u64,
    /// All so far.
    pub bytes: PerDirection<u64>,
    pub in_flight: PerDirection<u64>,
    /// The transport's receive window.
    pub window: PerDirection<Option<u64>>,
    /// The lesser of the connection's credit and that of the stream that last had content.
    pub credit: PerDirection<Option<u64>>,
}

impl Reading {
    /// The most that was in use, and the least that was left.
    pub fn tightest(self, other: Self) -> Self {
        let most = |a: PerDirection<u64>, b: PerDirection<u64>| {
            PerDirection::from_fn(|way| a[way].max(b[way]))
        };
        let least = |a: PerDirection<Option<u64>>, b: PerDirection<Option<u64>>| {
            PerDirection::from_fn(|way| a[way].into_iter().chain(b[way]).min())
        };
        Self {
            streams: self.streams.max(other.streams),
            bytes: most(self.bytes, other.bytes),
            in_flight: most(self.in_flight, other.in_flight),
            window: least(self.window, other.window),
            credit: least(self.credit, other.credit),
        }
    }
}

/// The readings of a short time.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Point {
    /// From the first reading of all.
    pub at: Duration,
    pub tightest: Reading,
    /// It holds until the next point.
    pub last: Reading,
}

/// Readings in the order of time.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Series {
    pub points: Vec<Point>,
    pub stream_limit: Option<u64>,
    start: Timestamp,
    /// Up to the latest reading.
    pub length: Duration,
}

impl Series {
    /// Readings this close are one point.
    fn grain(&self) -> Duration {
        self.length / (limits::CHART_POINTS as u32 * 3 / 4)
    }

    pub(super) fn add(&mut self, time: Timestamp, reading: Reading) {
        if self.points.is_empty() {
            self.start = time;
        }
        self.length = self.length.max(time.since(self.start));
        let grain = self.grain();
        let absorb = |point: &mut Point, next: &Point| {
            let is_close = next.at - point.at <= grain;
            if is_close {
                (point.tightest, point.last) = (point.tightest.tightest(next.tightest), next.last);
            }
            is_close
        };
        let new = Point { at: self.length, tightest: reading, last: reading };
        if self.points.last_mut().is_some_and(|last| absorb(last, &new)) {
            return;
        }
        if self.points.len() == limits::CHART_POINTS {
            self.points.dedup_by(|next, point| absorb(point, next));
        }
        self.points.push(new);
    }

    /// The tightest reading in each of `count` equal times.
    pub fn columns(&self, count: usize) -> Vec<Reading> {
        let (mut points, mut standing) = (self.points.iter().peekable(), Reading::default());
        let column = |number: usize| {
            let end = self.length.as_nanos() * (number as u128 + 1) / count as u128;
            let mut tightest = None;
            while let Some(point) = points.next_if(|point| point.at.as_nanos() <= end) {
                tightest = Some(tightest.map_or(point.tightest, |it| point.tightest.tightest(it)));
                standing = point.last;
            }
            tightest.unwrap_or(standing)
        };
        (0..count).map(column).collect()
    }

    pub(super) fn memory(&self) -> usize {
        self.points.capacity() * size_of::<Point>()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_peak_survives_any_number_of_readings() {
        let mut series = Series::default();
        for millis in 0..10_000 {
            let streams = if millis == 2600 { 9 } else { 1 };
            series.add(Timestamp(millis * 1_000_000), Reading { streams, ..Reading::default() });
        }
        assert!(series.points.len() <= limits::CHART_POINTS);
        assert_eq!(
            series.columns(5).iter().map(|it| it.streams).collect::<Vec<_>>(),
            [1, 9, 1, 1, 1]
        );
    }
}
