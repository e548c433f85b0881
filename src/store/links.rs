//! The links between the two sides of a proxy, by the streams' numbers.

use foldhash::HashMap;
use smallvec::SmallVec;

use super::Store;
use super::spill::{self, Extent};
use crate::analysis::hops::{Linked, Linker, Sighting, StreamRef, Trace};
use crate::limits;
use crate::present::HopWarnings;

/// Rows are nested once they make up one in this many.
const BATCH_SHARE: usize = 64;

/// What the linker has decided, and how that nests the list.
#[derive(Default)]
pub(super) struct Links {
    linker: Linker<Option<u32>>,
    warnings: HopWarnings,
    traces: HashMap<u32, Extent>,
    causes: HashMap<u32, u32>,
    effects: HashMap<u32, SmallVec<[u32; 2]>>,
    /// Nesting a row makes the list look at every other, so a long list gets many at once.
    unnested: Vec<Nesting>,
}

/// A stream, and the one that it goes under.
struct Nesting {
    effect: u32,
    cause: u32,
}

impl Store {
    /// An exchange's end comes with the number of its row.
    pub(super) fn add_sighting(&mut self, sighting: Sighting<Option<u32>>) {
        self.links.linker.take(sighting, 0);
        self.keep_links();
        if self.links.unnested.len() > self.streams().len() / BATCH_SHARE {
            self.nest();
        }
    }

    pub(super) fn complete_links(&mut self) {
        self.links.linker.release(u64::MAX);
        self.keep_links();
        self.nest();
    }

    fn keep_links(&mut self) {
        while let Some(Linked { payload: cause, trace, .. }) = self.links.linker.pop() {
            let Some((cause, trace)) = cause.zip(trace) else { continue };
            let mut encoded = Vec::new();
            spill::encode(&trace, &mut encoded);
            self.links.traces.insert(cause, self.records.append(&encoded));
            self.warn_of(&trace);
            for stream in &trace.passed_on {
                let effect = self.linked_stream(stream);
                self.links.unnested.extend(effect.map(|effect| Nesting { effect, cause }));
            }
        }
    }

    fn warn_of(&mut self, trace: &Trace) {
        let id = trace.stream.connection();
        let Some(ends) = self.connection(id).map(|connection| connection.ends(id)) else { return };
        for warning in self.links.warnings.of(trace, &ends, &self.hosts) {
            self.add_finding(id, warning);
        }
    }

    fn nest(&mut self) {
        let Links { causes, effects, unnested, .. } = &mut self.links;
        let mut moved = Vec::new();
        for Nesting { effect, cause } in unnested.drain(..) {
            causes.insert(effect, cause);
            effects.entry(cause).or_default().push(effect);
            moved.push(effect);
        }
        for _ in 0..limits::NESTING_DEPTH {
            self.exchanges.revised.extend(&moved);
            moved = moved.iter().filter_map(|it| effects.get(it)).flatten().copied().collect();
        }
    }

    pub fn linked_stream(&self, stream: &StreamRef) -> Option<u32> {
        self.stream_at(stream.connection(), stream.stream, Some(stream.first.packet))
    }

    pub fn trace(&self, number: u32) -> Option<Trace> {
        self.records.load(*self.links.traces.get(&number)?)
    }

    pub fn has_trace(&self, number: u32) -> bool {
        self.links.traces.contains_key(&number)
    }

    pub fn has_nesting(&self) -> bool {
        !self.links.causes.is_empty()
    }

    /// The stream's causes, from the first request on, and then itself.
    pub fn lineage(&self, number: u32) -> SmallVec<[u32; 4]> {
        let causes = std::iter::successors(Some(number), |it| self.links.causes.get(it).copied());
        let mut lineage: SmallVec<_> = causes.take(limits::NESTING_DEPTH).collect();
        lineage.reverse();
        lineage
    }
}
