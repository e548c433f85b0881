//! The capture's statistics, with those of the connections that a pipe still has open.

use std::cell::OnceCell;
use std::collections::BTreeMap;

use crate::analysis::stats::{Sample, Stats};
use crate::tcp::ConnectionId;

/// The figures of the Stats view.
#[derive(Default)]
pub struct Statistics {
    settled: Stats,
    previews: BTreeMap<ConnectionId, Vec<Sample>>,
    /// The sum of both, worked out only if it is looked at.
    sum: OnceCell<Box<Stats>>,
}

impl Statistics {
    pub fn add(&mut self, sample: Sample) {
        self.sum.take();
        self.settled.add(sample);
    }

    /// Replaces the connection's last preview. One that has ended has none.
    pub fn preview(&mut self, connection: ConnectionId, samples: Vec<Sample>) {
        self.sum.take();
        if samples.is_empty() {
            self.previews.remove(&connection);
        } else {
            self.previews.insert(connection, samples);
        }
    }

    pub fn get(&self) -> &Stats {
        if self.previews.is_empty() {
            return &self.settled;
        }
        self.sum.get_or_init(|| {
            let mut sum = Box::new(self.settled.clone());
            self.previews.values().flatten().for_each(|sample| sum.add(sample.clone()));
            sum
        })
    }
}
