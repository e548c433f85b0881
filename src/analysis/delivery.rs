//! Hands one connection's results to its report: in order, and through the filter.

use super::exchanges::Exchanges;
use super::filter::Fact;
use super::selection::{Overflow, Record, Selection};
use super::{ConnectionInfo, Ends, Outlet, Plan, Report};
use crate::body::messages::Item;
use crate::finding::{Code, Codes, Finding};
use crate::flow::{Chunk, Direction, Role, StreamId};
use crate::limits;

/// A connection's report, and what waits for it.
pub(super) struct Delivery<R> {
    pub report: R,
    pub ends: Ends,
    selection: Option<Box<Selection>>,
    /// They wait for the frame or section that they are about, which may open their stream.
    pub pending: Vec<Finding>,
    /// Of all that were delivered.
    pub findings: Codes,
    /// The message of the first limit that was passed.
    pub limit: Option<String>,
}

impl<R: Report> Delivery<R> {
    pub fn new(report: R, ends: Ends) -> Self {
        let (selection, pending, findings, limit) = Default::default();
        Self { report, ends, selection, pending, findings, limit }
    }

    pub fn memory(&self) -> usize {
        self.report.memory() + self.selection.as_ref().map_or(0, |selection| selection.memory())
    }

    pub fn shed(&mut self) {
        self.selection.iter_mut().for_each(|selection| selection.shed());
    }

    /// Reports a record and all that came of it: new exchanges before it, findings and ends after.
    #[inline]
    pub fn settle(
        &mut self,
        record: Option<Record<'_>>,
        mut exchanges: Option<&mut Exchanges>,
        plan: Plan<'_>,
        outlet: &mut dyn Outlet<R::Item>,
    ) {
        let Self { report, ends, selection, pending, findings, limit } = self;
        let mut selection = plan.filter.map(|filter| {
            (filter, &mut **selection.get_or_insert_with(|| Box::new(Selection::new(filter, ends))))
        });
        if let Some(exchanges) = &mut exchanges {
            for exchange in exchanges.fresh.iter().filter_map(|&id| exchanges.get(id)) {
                selection
                    .iter_mut()
                    .for_each(|(filter, selection)| selection.open(filter, exchange));
                report.opened(ends, exchange, outlet.items());
            }
            exchanges.fresh.clear();
        }
        let mut pass = |record: Record<'_>| {
            let wanted =
                plan.needs.frames || !matches!(record, Record::Frame(_) | Record::Http3Frame(_));
            let mut to = |record: Record<'_>| deliver(report, ends, record, outlet);
            match &mut selection {
                Some((filter, selection)) => {
                    selection.pass(filter, record, ends.version, wanted, &mut to)
                }
                None if wanted => to(record),
                None => {}
            }
        };
        record.into_iter().for_each(&mut pass);
        // Taken, so that an idle connection keeps no room for findings.
        for mut finding in std::mem::take(pending) {
            finding.citation = None;
            findings.insert(finding.code);
            exchanges.iter_mut().for_each(|exchanges| exchanges.mark(&finding));
            pass(Record::Finding(&finding));
            if finding.code == Code::Limit {
                limit.get_or_insert(finding.message);
            }
        }
        while let Some(held) = exchanges.as_mut().and_then(|exchanges| exchanges.take_finished()) {
            let exchange = &held.exchange;
            let is_selected = selection.as_mut().is_none_or(|(filter, selection)| {
                selection
                    .close(filter, exchange, &mut |record| deliver(report, ends, record, outlet))
            });
            match is_selected {
                true => report.exchange(ends, exchange, outlet.items()),
                false => report.rejected(ends, exchange, outlet.items()),
            }
            let rendered = outlet.items().last().map_or(0, R::weight);
            outlet.added(held.memory + rendered);
        }
    }

    /// Bytes of a stream, which may or may not continue a body.
    #[inline]
    pub fn data(
        &mut self,
        (stream, direction): (StreamId, Direction),
        chunk: Chunk<'_>,

        plan: Plan<'_>,
        outlet: &mut dyn Outlet<R::Item>,
    ) {
        if let (Some(filter), Some(selection)) = (plan.filter, &mut self.selection) {
            selection.observe(filter, stream, Fact::Packet(chunk.stamp.packet));
        }
        if plan.redaction.is_none() {
            self.report.content(&self.ends, stream, direction, chunk, outlet.items());
        }
    }

    /// Shows the filter what a stream carried.
    pub fn observe_item(&mut self, stream: StreamId, item: &Item<'_>, plan: Plan<'_>) {
        if let (Some(filter), Some(selection)) = (plan.filter, &mut self.selection) {
            let schema = || plan.schemas.of(self.ends.address(Role::Server));
            selection.observe_item(filter, stream, item, &schema);
        }
    }

    /// The last call. Completes `info` with what was delivered.
    pub fn close(
        &mut self,
        info: &mut ConnectionInfo,
        plan: Plan<'_>,
        outlet: &mut dyn Outlet<R::Item>,
    ) {
        (info.findings, info.limit) = (self.findings, self.limit.take());
        let is_selected = plan.filter.is_none_or(|filter| {
            let new = || Box::new(Selection::new(filter, &info.ends));
            self.selection.get_or_insert_with(new).selects_connection(filter, info)
        });
        if let Some(overflow) = self.selection.as_ref().and_then(|selection| selection.overflow) {
            let cost = match overflow {
                Overflow::Order => "some records left wire order",
                Overflow::EarlyVerdict => "some streams were judged before their end",
            };
            let bytes = limits::FILTER_QUEUE_BYTES;
            info.limit.get_or_insert(format!(
                "the filter queue limit of {bytes} bytes is passed, so {cost}"
            ));
        }
        if is_selected {
            self.report.connection(info, outlet.items());
            outlet.added(size_of::<ConnectionInfo>());
        }
    }
}

#[inline]
fn deliver<R: Report>(
    report: &mut R,
    ends: &Ends,
    record: Record<'_>,
    outlet: &mut dyn Outlet<R::Item>,
) {
    let mut weight = 0;
    match record {
        Record::Frame(frame) => report.frame(ends, frame, outlet.items()),
        Record::Message(stream, message) => {
            report.message(ends, stream, message, outlet.items());
            weight = message.bytes.len();
        }
        Record::Http3Frame(frame) => report.http3_frame(ends, frame, outlet.items()),
        Record::Finding(finding) => report.finding(ends, finding, outlet.items()),
        Record::Section { shown: section, wire, .. } => {
            report.section(ends, section, wire, outlet.items());
            weight = section.list.all_text().len();
        }
    }
    outlet.added(weight);
}
