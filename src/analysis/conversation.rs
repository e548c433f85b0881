//! One TCP connection from its events to a report: decodes, counts, follows streams and filters.

use std::cell::RefCell;

use super::filter::{Fact, Filter};
use super::gaps::Gaps;
use super::rules::Scene;
use super::selection::{Event, Overflow, Selection};
use super::tracker::Tracker;
use super::{ConnectionInfo, Ends, Goaway, Needs, Report, Side};
use crate::finding::{Code, Codes, Finding};
use crate::flow::{Chunk, Direction, Gap, GapCause, PerDirection, Stamp};
use crate::http2::frame::{Payload, StreamId};
use crate::http2::{self, Assumptions, Decoded, Frame, HeaderBlock, Loss, State};
use crate::session::{self, Session};
use crate::tcp::{Closed, ConnectionId, Ending, Opened};
use crate::tls::{self, KeySource};
use crate::{limits, text};

/// What holds for every connection of a run.
#[derive(Clone, Copy)]
pub struct Plan<'a> {
    pub needs: Needs,
    pub filter: Option<&'a Filter>,
    pub assumptions: &'a Assumptions,
}

/// Where a report's items go.
pub trait Outlet<T> {
    fn items(&mut self) -> &mut Vec<T>;
    /// Items that may hold `weight` bytes beside themselves have been added. One TCP segment can
    /// decode to gigabytes, so they may have to be passed on before it is finished.
    fn added(&mut self, weight: usize);
}

/// What a conversation borrows while it works.
pub struct Resources<'a, T> {
    pub plan: Plan<'a>,
    pub outlet: &'a mut dyn Outlet<T>,
    pub scratch: &'a mut HeaderBlock,
    pub keys: &'a RefCell<dyn KeySource + 'a>,
}

pub struct Conversation<R> {
    session: Session,
    ledger: Ledger<R>,
    first: Stamp,
}

struct Ledger<R> {
    report: R,
    ends: Ends,
    /// The packet being read.
    now: Stamp,
    sides: PerDirection<Side>,
    gaps: Option<Box<Gaps>>,
    tracker: Option<Box<Tracker>>,
    selection: Option<Box<Selection>>,
    /// They wait for the frame or block that they are about, which may open their stream.
    pending: Vec<Finding>,
    findings: Codes,
    limit: Option<String>,
}

/// A ledger, with all that it needs to act on an event.
struct Turn<'a, R: Report> {
    ledger: &'a mut Ledger<R>,
    plan: Plan<'a>,
    outlet: &'a mut dyn Outlet<R::Item>,
}

impl<R: Report> Conversation<R> {
    pub fn new(id: ConnectionId, opened: &Opened, report: R) -> Self {
        let (ends, evidence) = Ends::new(id, opened);
        let ledger = Ledger {
            report,
            ends,
            now: opened.first,
            sides: PerDirection::default(),
            gaps: None,
            tracker: None,
            selection: None,
            pending: Vec::new(),
            findings: Codes::default(),
            limit: None,
        };
        Self { session: Session::new(id.0, ends.client, evidence), ledger, first: opened.first }
    }

    pub fn session(&self) -> &Session {
        &self.session
    }

    pub fn last(&self) -> Stamp {
        self.ledger.now
    }

    pub fn memory(&self) -> usize {
        let Ledger { report, gaps, tracker, selection, .. } = &self.ledger;
        size_of::<Self>()
            + self.session.memory()
            + report.memory()
            + gaps.as_ref().map_or(0, |gaps| gaps.memory())
            + tracker.as_ref().map_or(0, |tracker| tracker.memory())
            + selection.as_ref().map_or(0, |selection| selection.memory())
    }

    #[inline]
    fn drive(
        &mut self,
        resources: &mut Resources<'_, R::Item>,
        step: impl FnOnce(&mut Session, &mut session::Context<'_>),
    ) {
        let mut turn =
            Turn { ledger: &mut self.ledger, plan: resources.plan, outlet: resources.outlet };
        let (scratch, assumptions) = (&mut *resources.scratch, resources.plan.assumptions);
        step(
            &mut self.session,
            &mut session::Context {
                observer: &mut turn,
                scratch,
                assumptions,
                keys: resources.keys,
            },
        );
        if !turn.ledger.pending.is_empty() {
            turn.settle(None);
        }
    }

    #[inline]
    pub fn data(
        &mut self,
        direction: Direction,
        chunk: Chunk<'_>,
        resources: &mut Resources<'_, R::Item>,
    ) {
        let ledger = &mut self.ledger;
        ledger.now = chunk.stamp;
        ledger.sides[direction].bytes += chunk.bytes.len() as u64;
        ledger.report.chunk(&ledger.ends, direction, chunk, resources.outlet.items());
        self.drive(resources, |session, context| session.data(direction, chunk, context));
    }

    pub fn gap(&mut self, direction: Direction, gap: Gap, resources: &mut Resources<'_, R::Item>) {
        self.drive(resources, |session, context| session.gap(direction, gap, context));
    }

    pub fn lose_step(&mut self) {
        self.session.lose_step();
    }

    /// Looks again for the TLS keys that records wait for.
    pub fn retry(&mut self, resources: &mut Resources<'_, R::Item>) {
        self.drive(resources, Session::retry);
    }

    /// No more bytes come. Unless the session then waits for a key, [`Self::close`] follows.
    pub fn finish(&mut self, resources: &mut Resources<'_, R::Item>) {
        self.drive(resources, Session::finish);
    }

    /// Frees what can be freed, at the cost of a late start.
    pub fn shed(&mut self, resources: &mut Resources<'_, R::Item>) {
        let now = self.ledger.now;
        self.drive(resources, |session, context| session.shed(now, context));
        let mut turn =
            Turn { ledger: &mut self.ledger, plan: resources.plan, outlet: resources.outlet };
        if let Some(state) = self.session.http2() {
            turn.track(state, state.client, 0, now, |tracker, scene| {
                tracker.finish_oldest(usize::MAX, scene)
            });
            turn.settle(None);
        }
        let Ledger { gaps, tracker, selection, .. } = &mut self.ledger;
        selection.iter_mut().for_each(|selection| selection.shed());
        gaps.iter_mut().for_each(|gaps| gaps.shed());
        tracker.iter_mut().for_each(|tracker| tracker.shed());
    }

    /// Frees what only the report holds.
    pub fn lighten(&mut self, resources: &mut Resources<'_, R::Item>) {
        self.ledger.report.shed(&self.ledger.ends, resources.outlet.items());
    }

    pub fn snapshot(&mut self, resources: &mut Resources<'_, R::Item>) {
        let info =
            self.info(Closed { ending: Ending::EndOfCapture, last: self.ledger.now, packets: 0 });
        let Ledger { report, tracker, .. } = &mut self.ledger;
        let open = tracker.as_mut().map(|tracker| tracker.changed()).unwrap_or_default();
        report.snapshot(&info, &open, resources.outlet.items());
    }

    /// `capture_end` is the latest packet of the whole capture so far.
    pub fn close(
        mut self,
        closed: Closed,
        capture_end: Stamp,
        resources: &mut Resources<'_, R::Item>,
    ) -> ConnectionInfo {
        let mut info = self.info(closed);
        let mut turn =
            Turn { ledger: &mut self.ledger, plan: resources.plan, outlet: resources.outlet };
        if let Some(state) = self.session.http2() {
            let time = if closed.ending == Ending::EndOfCapture {
                capture_end.time
            } else {
                closed.last.time
            };
            let stamp = Stamp { time, ..closed.last };
            turn.track(state, state.client, 0, stamp, |tracker, scene| {
                tracker.close(closed.ending, scene)
            });
        }
        let Ledger { gaps, pending, .. } = &mut *turn.ledger;
        pending.extend(Direction::BOTH.into_iter().filter_map(|way| gaps.as_mut()?.close(way)));
        pending.extend(shortcomings(&info));
        turn.settle(None);
        let Ledger { report, selection, findings, limit, .. } = &mut self.ledger;
        (info.findings, info.limit) = (*findings, limit.take());
        let is_selected = resources.plan.filter.is_none_or(|filter| {
            let selection =
                selection.get_or_insert_with(|| Box::new(Selection::new(filter, &info.ends)));
            selection.selects_connection(filter, info.findings, info.streams > 0)
        });
        if let Some(overflow) = selection.as_ref().and_then(|selection| selection.overflow) {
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
            report.connection(&info, resources.outlet.items());
            resources.outlet.added(size_of::<ConnectionInfo>());
        }
        info
    }

    fn info(&self, closed: Closed) -> ConnectionInfo {
        let Ledger { ends, sides, gaps, tracker, findings, limit, .. } = &self.ledger;
        let (description, state) = (self.session.describe(), self.session.http2());
        let mut sides = sides.clone();
        if let Some(state) = state {
            for direction in Direction::BOTH {
                sides[direction].settings = state.peers[direction].settings.clone();
                sides[direction].window =
                    tracker.as_ref().and_then(|t| t.windows.window(state, direction));
            }
        }
        ConnectionInfo {
            ends: Ends { client: description.client, ..*ends },
            client_evidence: state.map(|state| state.client_evidence),
            first: self.first,
            last: closed.last,
            packets: closed.packets,
            ending: closed.ending,
            description,
            sides,
            streams: tracker.as_ref().map_or(0, |tracker| tracker.streams),
            gaps: gaps.as_ref().map(|gaps| gaps.reports()).unwrap_or_default(),
            findings: *findings,
            limit: limit.clone(),
        }
    }
}

/// What the capture lacks of a connection as a whole.
fn shortcomings(info: &ConnectionInfo) -> Vec<Finding> {
    let mut findings = Vec::new();
    if let Some(problem) = info.description.tls.as_ref().and_then(|tls| tls.problem) {
        let message = format!("TLS was not decrypted: {problem}; {}", problem.advice());
        findings.push(Finding::new(Code::Undecrypted, info.first, message));
    }
    if !info.is_http2() {
        return findings;
    }
    if let Some(silent) = Direction::BOTH.into_iter().find(|&way| info.sides[way].bytes == 0) {
        let message =
            format!("the capture holds nothing that the {} sent", info.ends.role(silent).name());
        findings.push(Finding::new(Code::OneDirection, info.first, message));
    }
    if info.ending == Ending::Evicted {
        let message = format!(
            "the limit of {} open connections forced this one out; \
             if it goes on, it is read as a late start under a new number",
            limits::TCP_CONNECTIONS
        );
        findings.push(Finding::new(Code::Limit, info.last, message));
    }
    findings
}

impl<R: Report> Turn<'_, R> {
    fn is_tracking(&self) -> bool {
        self.plan.needs.findings || self.plan.needs.streams || self.plan.filter.is_some()
    }

    #[inline]
    fn track(
        &mut self,
        state: &State,
        direction: Direction,
        stream: StreamId,
        stamp: Stamp,
        step: impl FnOnce(&mut Tracker, &mut Scene<'_>),
    ) {
        self.ledger.ends.client = state.client;
        if self.is_tracking() {
            let Ledger { tracker, pending: findings, .. } = self.ledger;
            let tracker = tracker.get_or_insert_with(|| Box::new(Tracker::new(self.plan.needs)));
            step(tracker, &mut Scene { state, direction, stream, stamp, findings });
        }
    }

    /// Reports an event and all that came of it: new streams before it, findings and ends after.
    #[inline]
    fn settle(&mut self, event: Option<Event<'_>>) {
        let Self { ledger, plan, outlet } = self;
        let Ledger { report, ends, tracker, selection, pending, findings, limit, .. } = ledger;
        let mut sieve = plan.filter.map(|filter| {
            (filter, &mut **selection.get_or_insert_with(|| Box::new(Selection::new(filter, ends))))
        });
        if let Some(tracker) = tracker {
            for index in 0..tracker.fresh.len() {
                let Some(stream) = tracker.get(tracker.fresh[index]) else { continue };
                sieve.iter_mut().for_each(|(filter, selection)| selection.open(filter, stream.id));
                report.opened(ends, stream, outlet.items());
            }
            tracker.fresh.clear();
        }
        let mut pass = |event: Event<'_>| {
            let wanted = plan.needs.frames || !matches!(event, Event::Frame(_));
            let mut to = |event: Event<'_>| deliver(report, ends, event, *outlet);
            match &mut sieve {
                Some((filter, selection)) => selection.pass(filter, event, wanted, &mut to),
                None if wanted => to(event),
                None => {}
            }
        };
        event.into_iter().for_each(&mut pass);
        for finding in pending.drain(..) {
            findings.insert(finding.code);
            tracker.iter_mut().for_each(|tracker| tracker.mark(&finding));
            pass(Event::Finding(&finding));
            if finding.code == Code::Limit {
                limit.get_or_insert(finding.message);
            }
        }
        while let Some(stream) = tracker.as_mut().and_then(|tracker| tracker.take_finished()) {
            let is_selected = sieve.as_mut().is_none_or(|(filter, selection)| {
                selection.close(filter, &stream, &mut |event| deliver(report, ends, event, *outlet))
            });
            match is_selected {
                true => report.stream(ends, &stream, outlet.items()),
                false => report.rejected(ends, &stream, outlet.items()),
            }
            let rendered = outlet.items().last().map_or(0, R::weight);
            outlet.added(stream.memory + rendered);
        }
    }
}

#[inline]
fn deliver<R: Report>(
    report: &mut R,
    ends: &Ends,
    event: Event<'_>,
    outlet: &mut dyn Outlet<R::Item>,
) {
    let mut weight = 0;
    match event {
        Event::Frame(frame) => report.frame(ends, frame, outlet.items()),
        Event::Finding(finding) => report.finding(ends, finding, outlet.items()),
        Event::Block(block, wire) => {
            report.block(ends, block, wire, outlet.items());
            weight = block.list.all_text().len();
        }
    }
    outlet.added(weight);
}

impl<R: Report> http2::Listener for Turn<'_, R> {
    fn frame(&mut self, state: &State, frame: &Frame<'_>) {
        let side = &mut self.ledger.sides[frame.direction];
        side.frames += 1;
        match frame.payload {
            Payload::Data(data) => side.data_bytes += u64::from(data.len),
            Payload::Goaway { last_stream, error, debug } => {
                let debug = text::excerpt(debug);
                side.goaway =
                    Some(Box::new(Goaway { last_stream, error, debug, stamp: frame.last }));
            }
            _ => {}
        }
        self.track(state, frame.direction, frame.header.stream, frame.last, |tracker, scene| {
            tracker.frame(frame, scene);
        });
        if self.plan.needs.frames || self.is_tracking() {
            self.settle(Some(Event::Frame(frame)));
        }
    }

    fn data(&mut self, state: &State, direction: Direction, stream: StreamId, bytes: &[u8]) {
        let now = self.ledger.now;
        self.track(state, direction, stream, now, |tracker, scene| {
            tracker.content(bytes, scene);
            tracker.tidy(scene);
        });
        if self.is_tracking() {
            self.settle(None);
        }
        let Ledger { report, ends, selection, .. } = self.ledger;
        if let (Some(filter), Some(selection)) = (self.plan.filter, selection) {
            selection.observe(filter, stream, Fact::Packet(now.packet));
        }
        report.data(ends, direction, stream, bytes, self.outlet.items());
    }

    fn block(&mut self, state: &State, block: &HeaderBlock, wire: &[u8]) {
        let envelope = &block.envelope;
        let side = &mut self.ledger.sides[envelope.direction];
        side.blocks += 1;
        side.header_bytes += envelope.wire_bytes;
        let decoded = block.decoded();
        if decoded != Decoded::Complete {
            let unknown = block.unknown_fields() as u64;
            side.partial_blocks += u64::from(decoded == Decoded::Partial);
            side.failed_blocks += u64::from(decoded == Decoded::Failed);
            side.unknown_fields += unknown;
            if let Some(gap) =
                self.ledger.gaps.as_mut().and_then(|gaps| gaps.latest(envelope.direction))
            {
                gap.unknown_fields += unknown;
            }
        }
        self.track(state, envelope.direction, envelope.stream, envelope.last, |tracker, scene| {
            tracker.block(block, scene);
        });
        self.settle(Some(Event::Block(block, wire)));
    }

    fn loss(&mut self, state: &State, loss: Loss) {
        let side = &mut self.ledger.sides[loss.direction];
        match loss.gap.cause {
            GapCause::LateStart => side.started_late = true,
            _ => side.gaps += 1,
        }
        self.track(state, loss.direction, 0, loss.gap.stamp, |tracker, _| tracker.loss(&loss));
        let Ledger { report, ends, gaps, pending, .. } = self.ledger;
        report.loss(ends, &loss, self.outlet.items());
        pending.extend(gaps.get_or_insert_default().add(loss));
    }

    fn skipped(&mut self, _: &State, direction: Direction, bytes: u64) {
        self.ledger.sides[direction].skipped_bytes += bytes;
        if let Some(gap) = self.ledger.gaps.as_mut().and_then(|gaps| gaps.latest(direction)) {
            gap.skipped_bytes += bytes;
        }
    }

    fn finding(&mut self, state: &State, finding: Finding) {
        // The pending findings must not pile up where frames are not settled one by one.
        if !self.is_tracking() {
            self.settle(None);
        }
        self.ledger.ends.client = state.client;
        self.ledger.pending.push(finding);
    }
}

impl<R: Report> session::Observer for Turn<'_, R> {
    fn record(&mut self, depth: usize, record: &tls::Record<'_>) {
        let Ledger { report, ends, .. } = self.ledger;
        report.record(ends, depth, record, self.outlet.items());
    }
}
