//! The statistics of what a filter selects. They are worked out once they are looked at, a slice at
//! a time.

use std::collections::BTreeMap;
use std::rc::Rc;
use std::time::Instant;

use crate::analysis::stats::{Collector, Stats};
use crate::analysis::{Ends, Report};
use crate::limits;
use crate::store::Store;
use crate::tcp::ConnectionId;

/// The figures of the selected streams so far. They have no what-if, which needs every block.
#[derive(Default)]
pub struct Figures {
    settled: Stats,
    collectors: BTreeMap<ConnectionId, (Ends, Collector)>,
    /// Streams that have been counted or passed over.
    seen: usize,
    /// Those among them that were still open.
    deferred: Vec<u32>,
    sum: Option<Rc<Stats>>,
}

impl Figures {
    /// `verdicts` are the filter's, by the streams' numbers.
    pub fn is_behind(&self, verdicts: &[bool]) -> bool {
        self.seen < verdicts.len()
    }

    pub fn catch_up(&mut self, store: &Store, verdicts: &[bool], deadline: Instant) {
        for number in std::mem::take(&mut self.deferred) {
            self.count(store, verdicts, number);
        }
        while self.is_behind(verdicts) {
            self.count(store, verdicts, self.seen as u32);
            self.seen += 1;
            if Instant::now() >= deadline {
                break;
            }
        }
    }

    fn count(&mut self, store: &Store, verdicts: &[bool], number: u32) {
        let row = store.stream(number);
        if row.is_provisional {
            return self.deferred.push(number);
        }
        let id = row.connection();
        let stored =
            verdicts[number as usize].then(|| store.exchange(row).zip(store.connection(id)));
        let Some((stored, connection)) = stored.flatten() else { return };
        if self.collectors.len() == limits::STATS_KEYS
            && !self.collectors.contains_key(&id)
            && let Some((_, (ends, collector))) = self.collectors.pop_first()
        {
            collector.preview(&ends).into_iter().for_each(|sample| self.settled.add(sample));
        }
        let (ends, collector) = self
            .collectors
            .entry(id)
            .or_insert_with(|| (connection.ends(id), Collector::default()));
        let mut samples = Vec::new();
        for section in &stored.exchange.sections {
            collector.stop_replay(section.envelope.direction);
            collector.section(ends, section, &[], &mut samples);
        }
        collector.exchange(ends, &stored.exchange, &mut samples);
        samples.into_iter().for_each(|sample| self.settled.add(sample));
        self.sum = None;
    }

    pub fn sum(&mut self) -> Rc<Stats> {
        let Self { settled, collectors, sum, .. } = self;
        Rc::clone(sum.get_or_insert_with(|| {
            let mut sum = settled.clone();
            let samples = collectors.values().flat_map(|(ends, collector)| collector.preview(ends));
            samples.for_each(|sample| sum.add(sample));
            Rc::new(sum)
        }))
    }
}
