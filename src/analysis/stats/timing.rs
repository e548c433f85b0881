//! Response times, to three significant digits, so that memory does not grow with their number.

use std::collections::BTreeMap;
use std::time::Duration;

#[derive(Clone, Debug, Default)]
pub struct Timings {
    pub count: u64,
    /// Reset, a status of 500 or more, or a gRPC status other than OK.
    pub failures: u64,
    pub max: Duration,
    by_micros: BTreeMap<u64, u64>,
}

impl Timings {
    pub(super) fn add(&mut self, duration: Duration, has_failed: bool) {
        let micros = duration.as_micros() as u64;
        let step = 10u64.pow(micros.checked_ilog10().unwrap_or(0).saturating_sub(2));
        *self.by_micros.entry(micros / step * step).or_default() += 1;
        self.count += 1;
        self.failures += u64::from(has_failed);
        self.max = self.max.max(duration);
    }

    /// By the nearest-rank method.
    pub fn percentile(&self, percent: u64) -> Duration {
        let (rank, mut seen) = ((self.count * percent).div_ceil(100), 0);
        let reached = self.by_micros.iter().find(|&(_, count)| {
            seen += count;
            seen >= rank
        });
        Duration::from_micros(reached.map_or(0, |(&micros, _)| micros))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn percentiles_are_nearest_rank() {
        let mut timings = Timings::default();
        (1..=200).for_each(|millis| timings.add(Duration::from_micros(millis * 1000 + 7), false));
        assert_eq!([50, 90, 99].map(|p| timings.percentile(p).as_millis()), [100, 180, 198]);
        assert_eq!(timings.max, Duration::from_micros(200_007));
    }
}
