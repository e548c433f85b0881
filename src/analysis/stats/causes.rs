//! The time of all exchanges, by what it was lost to.

use std::time::Duration;

use crate::delay::{Cause, Delay};

/// What one cause cost.
#[derive(Clone, Copy, Debug)]
pub struct CauseTime {
    pub cause: Cause,
    pub streams: u64,
    pub time: Duration,
    /// For one stream; a bound counts at its most.
    pub longest: Duration,
}

/// Sums over streams, so time in which several waited counts for each.
#[derive(Clone, Debug, Default)]
pub struct TimeByCause {
    causes: Vec<CauseTime>,
    pub unexplained: Duration,
}

impl TimeByCause {
    pub(super) fn add(&mut self, delays: &[Delay], unexplained: Duration) {
        self.unexplained = self.unexplained.saturating_add(unexplained);
        for delay @ &Delay { cause, time, .. } in delays {
            match self.causes.iter_mut().find(|sum| sum.cause == cause) {
                Some(sum) => {
                    (sum.streams, sum.time) = (sum.streams + 1, sum.time.saturating_add(time));
                    sum.longest = sum.longest.max(delay.most());
                }
                None => {
                    self.causes.push(CauseTime { cause, streams: 1, time, longest: delay.most() })
                }
            }
        }
    }

    /// Largest first.
    pub fn causes(&self) -> Vec<CauseTime> {
        let mut causes = self.causes.clone();
        causes.sort_by_key(|sum| (std::cmp::Reverse(sum.time), sum.cause));
        causes
    }

    /// A time's share of all, as a part and a whole.
    pub fn share(&self, time: Duration) -> (u64, u64) {
        let whole =
            self.causes.iter().map(|sum| sum.time).fold(self.unexplained, Duration::saturating_add);
        (time.as_micros() as u64, whole.as_micros() as u64)
    }
}
