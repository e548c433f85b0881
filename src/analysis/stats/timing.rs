//! Response times, to three significant digits, so that memory does not grow with their number.

use std::collections::BTreeMap;
use std::time::Duration;

#[derive(Clone, Debug, Default)]
pub struct Timings {
    pub count: u64,
    /// Those with a [`Failure`](crate::http::Failure).
    pub failures: u64,
    pub max: Duration,
    by_micros: BTreeMap<u64, Bucket>,
}

/// The times that agree in three digits. The longest stands for all, so each figure was measured.
#[derive(Clone, Copy, Debug, Default)]
struct Bucket {
    count: u64,
    longest: Duration,
}

impl Timings {
    pub(super) fn add(&mut self, duration: Duration, has_failed: bool) {
        let micros = duration.as_micros() as u64;
        let step = 10u64.pow(micros.checked_ilog10().unwrap_or(0).saturating_sub(2));
        let bucket = self.by_micros.entry(micros / step * step).or_default();
        *bucket = Bucket { count: bucket.count + 1, longest: bucket.longest.max(duration) };
        self.count += 1;
        self.failures += u64::from(has_failed);
        self.max = self.max.max(duration);
    }

    /// By the nearest-rank method.
    pub fn percentile(&self, percent: u64) -> Duration {
        let (rank, mut seen) = ((self.count * percent).div_ceil(100), 0);
        let reached = self.by_micros.values().find(|bucket| {
            seen += bucket.count;
            seen >= rank
        });
        reached.map_or(Duration::ZERO, |bucket| bucket.longest)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_lone_time_is_its_own_median() {
        let mut timings = Timings::default();
        timings.add(Duration::from_micros(175_400), false);
        assert_eq!(timings.percentile(50), timings.max);
    }

    #[test]
    fn percentiles_are_nearest_rank() {
        let mut timings = Timings::default();
        (1..=200).for_each(|millis| timings.add(Duration::from_micros(millis * 1000 + 7), false));
        assert_eq!([50, 90, 99].map(|p| timings.percentile(p).as_millis()), [100, 180, 198]);
        assert_eq!(timings.max, Duration::from_micros(200_007));
    }
}
