//! One connection, from its bytes to its report.

use super::delivery::Delivery;
use super::dispatch::Dispatcher;
use super::exchanges::Exchanges;
use super::messages::Messages;
use super::redaction::Redaction;
use super::totals::Totals;
use super::transport::Transport;
use super::{ConnectionInfo, Ends, Plan, Report, Resources};
use crate::finding::{Code, Finding};
use crate::flow::{Chunk, Direction, Ending, Gap, PerDirection, Stamp};
use crate::http::FieldSection;
use crate::inference::{Guesser, Surveyed};
use crate::redact::Echoes;
use crate::session::{self, QuicSession, Session};
use crate::tcp::{Closed, ConnectionId, Header, Opened};
use crate::{limits, quic};

/// Drives a connection's session, and holds all that is worked out from its events.
pub struct Analyzer<R> {
    session: Transport,
    totals: Totals,
    /// Only where streams are followed, from the first one on.
    exchanges: Option<Box<Exchanges>>,
    /// Only from the first stream on whose content is read.
    messages: Option<Box<Messages>>,
    delivery: Delivery<R>,
    /// Only in a run that redacts.
    echoes: Option<Box<Echoes>>,
    guesser: Guesser,
    first: Stamp,
    /// The packet being read.
    now: Stamp,
}

impl<R: Report> Analyzer<R> {
    pub fn new(id: ConnectionId, opened: &Opened, ports: &[u16], report: R) -> Self {
        let (ends, evidence) = Ends::new(id, opened, ports);
        Self {
            session: match id.quic_index() {
                None => Transport::Tcp(Session::new(id.0, ends.client, evidence)),
                Some(_) => Transport::Quic(Box::new(QuicSession::new(id.0, ends.client))),
            },
            totals: Totals::default(),
            exchanges: None,
            messages: None,
            guesser: Guesser::new(id.0),
            delivery: Delivery::new(report, ends),
            echoes: None,
            first: opened.first,
            now: opened.first,
        }
    }

    /// The bytes searched so far, while it is not known what the connection speaks.
    pub fn searched(&self) -> Option<usize> {
        self.session.tcp()?.searched()
    }

    /// Whether TLS records wait for a key.
    pub fn is_waiting(&self) -> bool {
        self.session.tcp().is_some_and(Session::is_waiting)
    }

    pub fn last(&self) -> Stamp {
        self.now
    }

    pub fn memory(&self) -> usize {
        size_of::<Self>()
            + self.session.memory()
            + self.totals.memory()
            + self.totals.timing.as_ref().map_or(0, |timing| timing.memory())
            + self.exchanges.as_ref().map_or(0, |exchanges| exchanges.memory())
            + self.messages.as_ref().map_or(0, |messages| messages.memory())
            + self.delivery.memory()
            + self.echoes.as_ref().map_or(0, |echoes| echoes.memory())
            + self.guesser.memory()
    }

    #[inline]
    fn drive(
        &mut self,
        resources: &mut Resources<'_, R::Item>,
        step: impl FnOnce(&mut Session, &mut session::Context<'_>),
    ) {
        self.drive_any(resources, |transport, context| {
            if let Transport::Tcp(session) = transport {
                step(session, context);
            }
        });
    }

    /// The session, what takes its events, and the scratch section that it decodes into.
    #[inline(always)]
    fn parts<'a>(
        &'a mut self,
        resources: &'a mut Resources<'_, R::Item>,
    ) -> (&'a mut Transport, Dispatcher<'a, R>, &'a mut FieldSection) {
        let Self { session, totals, exchanges, messages, delivery, echoes, guesser, .. } = self;
        let redaction = (resources.redactor.as_deref_mut())
            .map(|redactor| Redaction { redactor, echoes: echoes.get_or_insert_default() });
        let (plan, outlet) = (resources.plan, &mut *resources.outlet);
        let dispatcher =
            Dispatcher { guesser, totals, exchanges, messages, delivery, plan, redaction, outlet };
        (session, dispatcher, resources.scratch)
    }

    #[inline]
    fn drive_any(
        &mut self,
        resources: &mut Resources<'_, R::Item>,
        step: impl FnOnce(&mut Transport, &mut session::Context<'_>),
    ) {
        let Resources { plan, keys, .. } = *resources;
        let is_http2_port = plan
            .ports
            .iter()
            .any(|&port| self.delivery.ends.senders.iter().any(|end| end.port() == port));
        let (session, mut dispatcher, scratch) = self.parts(resources);
        let mut context = session::Context {
            observer: &mut dispatcher,
            scratch,
            assumptions: plan.assumptions,
            versions: plan.versions,
            is_http2_port,
            follows_streams: plan.follows_streams(),
            keys,
        };
        step(session, &mut context);
        if !dispatcher.delivery.pending.is_empty() {
            let version = &mut dispatcher.delivery.ends.version;
            *version = version.or_else(|| session.describe().protocol.version());
            dispatcher.settle(None);
        }
    }

    #[inline]
    pub fn data(
        &mut self,
        direction: Direction,
        chunk: Chunk<'_>,
        resources: &mut Resources<'_, R::Item>,
    ) {
        self.now = chunk.stamp;
        self.totals.sides[direction].bytes += chunk.bytes.len() as u64;
        let Delivery { report, ends, .. } = &mut self.delivery;
        if resources.redactor.is_none() {
            report.chunk(ends, direction, chunk, resources.outlet.items());
        }
        self.drive(resources, |session, context| session.data(direction, chunk, context));
        self.take_reading(chunk.stamp, resources.plan);
    }

    #[inline]
    fn take_reading(&mut self, now: Stamp, plan: Plan<'_>) {
        if let Some(timing) = self.totals.timing.as_mut().filter(|_| plan.needs.series) {
            timing.read(now.time, PerDirection::from_fn(|way| self.totals.sides[way].bytes));
        }
    }

    pub fn gap(&mut self, direction: Direction, gap: Gap, resources: &mut Resources<'_, R::Item>) {
        // TLS tells of a gap only with the next record that it can open.
        self.totals.timing.iter_mut().for_each(|timing| timing.gap(direction, gap.stamp));
        self.drive(resources, |session, context| session.gap(direction, gap, context));
    }

    pub fn segment(
        &mut self,
        direction: Direction,
        header: &Header,
        resources: &mut Resources<'_, R::Item>,
    ) {
        if let Some(mark) = self.totals.timing.get_or_insert_default().segment(direction, header) {
            let Delivery { report, ends, .. } = &mut self.delivery;
            report.mark(ends, header.stamp.packet, mark, resources.outlet.items());
        }
        self.release(false, resources);
        self.take_reading(header.stamp, resources.plan);
    }

    /// Reports the finished exchanges whose last bytes have arrived, or with `is_forced` all.
    fn release(&mut self, is_forced: bool, resources: &mut Resources<'_, R::Item>) {
        if !self.totals.timing.as_ref().is_some_and(|timing| timing.is_holding()) {
            return;
        }
        self.parts(resources).1.release(is_forced);
    }

    pub fn lose_step(&mut self) {
        if let Transport::Tcp(session) = &mut self.session {
            session.lose_step();
        }
    }

    pub fn quic_info(&mut self, info: &quic::Info, plan: Plan<'_>) {
        if plan.follows_streams() {
            let timing = self.totals.timing.get_or_insert_default();
            timing.quic_parameters(self.delivery.ends.client, &info.transport, self.now);
        }
        if let Transport::Quic(session) = &mut self.session {
            session.learn(info);
        }
    }

    #[inline]
    pub fn quic_event(&mut self, event: quic::Event<'_>, resources: &mut Resources<'_, R::Item>) {
        if let quic::Event::Data { chunk, .. } = event {
            self.now = self.now.max(chunk.stamp);
        } else if let quic::Event::Missed { direction, is_acknowledged: true, stamp, .. } = event {
            self.totals.timing.iter_mut().for_each(|timing| timing.miss(direction, stamp));
        }
        self.drive_any(resources, |transport, context| {
            if let Transport::Quic(session) = transport {
                session.event(event, context);
            }
        });
    }

    pub fn quic_packet(
        &mut self,
        packet: &quic::Packet,
        frames: &[u8],
        resources: &mut Resources<'_, R::Item>,
    ) {
        let Delivery { report, ends, .. } = &mut self.delivery;
        if resources.plan.needs.quic_packets && resources.redactor.is_none() {
            report.quic_packet(ends, packet, frames, resources.outlet.items());
        }
        self.totals.timing.get_or_insert_default().quic_packet(packet, frames);
        self.release(false, resources);
    }

    /// Looks again for the TLS keys that records wait for.
    pub fn retry(&mut self, resources: &mut Resources<'_, R::Item>) {
        self.drive(resources, Session::retry);
    }

    /// No more bytes come. Unless the session then waits for a key, [`Self::close`] follows.
    pub fn finish(&mut self, ending: Ending, resources: &mut Resources<'_, R::Item>) {
        self.drive(resources, |session, context| session.finish(ending, context));
    }

    /// Frees what can be freed, at the cost of a late start.
    pub fn shed(&mut self, resources: &mut Resources<'_, R::Item>) {
        let now = self.now;
        self.drive_any(resources, |session, context| session.shed(now, context));
        self.totals.shed();
        self.release(true, resources);
        self.totals.timing.iter_mut().for_each(|timing| timing.shed());
        self.exchanges.iter_mut().for_each(|exchanges| exchanges.shed());
        self.delivery.shed();
    }

    fn hand_over_evidence(&mut self, resources: &mut Resources<'_, R::Item>) {
        if let Some(evidence) = self.guesser.take_evidence() {
            let (Ends { senders, client, .. }, weight) = (self.delivery.ends, evidence.memory());
            let surveyed = Surveyed { evidence, senders, client };
            self.delivery.report.surveyed(surveyed, resources.outlet.items());
            resources.outlet.added(weight);
        }
    }

    /// Frees what only the report and the guesses need.
    pub fn lighten(&mut self, resources: &mut Resources<'_, R::Item>) {
        self.hand_over_evidence(resources);
        self.delivery.report.shed(&self.delivery.ends, resources.outlet.items());
    }

    pub fn snapshot(&mut self, resources: &mut Resources<'_, R::Item>) {
        let info = self.info(Closed::new(Ending::EndOfCapture, self.now, 0), resources);
        let open = self.exchanges.as_mut().map(|open| open.changed()).unwrap_or_default();
        self.delivery.report.snapshot(&info, &open, resources.outlet.items());
    }

    /// `capture_end` is the latest packet of the whole capture so far.
    pub fn close(
        mut self,
        closed: Closed,
        capture_end: Stamp,
        resources: &mut Resources<'_, R::Item>,
    ) -> ConnectionInfo {
        let client = self.delivery.ends.client;
        let hangup = closed.hangup(client, capture_end);
        let may_have_read_on = hangup.ending == Ending::Fin(client) && !hangup.was_reset;
        self.totals.later_fin = hangup.fins[client.opposite()].filter(|_| may_have_read_on);
        self.totals.inferred_ending = hangup.is_inferred.then_some(hangup.ending);
        self.drive_any(resources, |session, context| session.close(hangup, context));
        // A client that has closed its socket resets whatever still comes.
        let has_left =
            (hangup.ending, closed.ending) == (Ending::Fin(client), Ending::Reset(client));
        if let Some(timing) = &mut self.totals.timing {
            timing.end_at(closed.last, has_left.then_some(hangup));
        }
        self.release(true, resources);
        let mut info = self.info(closed, resources);
        self.delivery.pending.extend(self.totals.timing.iter().flat_map(|it| it.findings()));
        self.delivery.pending.extend(self.totals.close().chain(shortcomings(&info)));
        self.drive(resources, |_, _| {});
        self.hand_over_evidence(resources);
        self.delivery.close(&mut info, resources.plan, resources.outlet);
        info
    }

    fn info(&mut self, closed: Closed, resources: &mut Resources<'_, R::Item>) -> ConnectionInfo {
        let versions = resources.plan.versions;
        let (description, http2) = (self.session.describe(), self.session.http2());
        let mut sides = self.totals.sides.clone();
        for direction in Direction::BOTH {
            sides[direction].http2 = http2.map(|it| it.summary(direction)).unwrap_or_default();
            sides[direction].bytes += description.quic.map_or(0, |quic| quic.bytes[direction]);
            sides[direction].tcp = self
                .totals
                .timing
                .as_ref()
                .filter(|_| description.quic.is_none())
                .map(|it| Box::new(it.meter.counts(direction)));
        }
        let version = self.delivery.ends.version.or(description.protocol.version());
        let mut info = ConnectionInfo {
            ends: Ends { client: description.client, version, ..self.delivery.ends },
            client_evidence: http2.map(|http2| http2.state().client_evidence),
            first: self.first,
            last: closed.last,
            packets: closed.packets,
            ending: closed.ending,
            is_read: description.protocol.version().is_some_and(|version| versions.has(version)),
            description,
            sides,
            streams: self.exchanges.as_ref().map_or(0, |exchanges| exchanges.count),
            gaps: self.totals.gaps(),
            findings: self.delivery.findings,
            series: self.totals.timing.as_ref().map(|it| it.series.clone()).unwrap_or_default(),
            limit: self.delivery.limit.clone(),
        };
        if let Some(redactor) = resources.redactor.as_deref_mut() {
            Redaction { redactor, echoes: self.echoes.get_or_insert_default() }
                .connection(&mut info);
        }
        info
    }
}

/// What the capture lacks of a connection as a whole.
fn shortcomings(info: &ConnectionInfo) -> Vec<Finding> {
    let mut findings = Vec::new();
    if let Some(problem) = info.description.tls.as_ref().and_then(|tls| tls.problem) {
        let message =
            format!("{} was not decrypted: {problem}; {}", info.cipher_layer(), problem.advice());
        findings.push(Finding::new(Code::Undecrypted, info.first, message));
    }
    if !info.is_read {
        return findings;
    }
    // A peer whose close was captured is not missing: it had nothing to say.
    let was_heard = |way: Direction| match info.ending {
        Ending::Fin(_) => true,
        Ending::Reset(closer) | Ending::HalfClosed(closer) => closer == way,
        _ => false,
    };
    let is_missing = |&way: &Direction| {
        let side = &info.sides[way];
        side.bytes == 0 && (side.gaps > 0 || side.started_late || !was_heard(way))
    };
    if let Some(silent) = Direction::BOTH.into_iter().find(is_missing) {
        let message =
            format!("the capture holds nothing that the {} sent", info.ends.role(silent).name());
        findings.push(Finding::new(Code::OneDirection, info.first, message));
    }
    if info.ending == Ending::Evicted {
        let message = format!(
            "the limit of {} open connections forced this one out; \
             if it goes on, it is read as a late start under a new number",
            info.description.quic.map_or(limits::TCP_CONNECTIONS, |_| limits::QUIC_CONNECTIONS)
        );
        findings.push(Finding::new(Code::Limit, info.last, message));
    }
    findings
}
