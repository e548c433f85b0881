//! Sends each of a connection's events to where it counts: totals, exchanges and the report.

use super::delivery::Delivery;
use super::exchanges::Exchanges;
use super::messages::{Messages, Output, Place};
use super::redaction::Redaction;
use super::selection::Record;
use super::totals::Totals;
use super::{Outlet, Plan, Report};
use crate::body::messages::{self, Item, Wants};
use crate::flow::{Direction, Ending, Role, Stamp, StreamId};
use crate::http::{self, Close, CloseCause, Event, Exchange, FieldSection, Kind, Part, Version};
use crate::http2::{self, Frame};
use crate::inference::Guesser;
use crate::protobuf;
use crate::time::Timestamp;
use crate::{http3, session, tls};

/// The parts of an analyzer, for as long as its session is at work.
pub(super) struct Dispatcher<'a, R: Report> {
    pub totals: &'a mut Totals,
    pub exchanges: &'a mut Option<Box<Exchanges>>,
    pub messages: &'a mut Option<Box<Messages>>,
    pub delivery: &'a mut Delivery<R>,
    pub guesser: &'a mut Guesser,
    pub plan: Plan<'a>,
    pub redaction: Option<Redaction<'a>>,
    pub outlet: &'a mut dyn Outlet<R::Item>,
}

impl<R: Report> Dispatcher<'_, R> {
    #[inline]
    pub fn settle(&mut self, record: Option<Record<'_>>) {
        if let Some(redaction) = &mut self.redaction {
            redaction.findings(&mut self.delivery.pending);
        }
        self.delivery.settle(record, self.exchanges.as_deref_mut(), self.plan, self.outlet);
    }

    fn close(&mut self, close: &Close) {
        let Some(exchanges) = self.exchanges else { return };
        let is_inferred =
            self.totals.inferred_ending.map(CloseCause::Connection) == Some(close.cause);
        let close = &Close { is_inferred, ..*close };
        let (timing, exchange) = (self.totals.timing.as_mut(), exchanges.get(close.stream));
        let delays = timing.and_then(|timing| timing.finish(close.stream, exchange));
        let (client, findings) = (self.delivery.ends.client, &mut self.delivery.pending);
        exchanges.close(close, delays.unwrap_or_default(), client, findings);
        self.settle(None);
    }

    /// A client that takes a response which began after its FIN had not given up.
    fn allow_for_half_close(&self, close: &mut Close) {
        if let Some(fin) = self.totals.later_fin
            && let Some(exchange) = self.exchanges.as_ref().and_then(|it| it.get(close.stream))
            && exchange.was_left_by_client(close)
        {
            (close.cause, close.stamp) =
                (CloseCause::Connection(Ending::Fin(exchange.client.opposite())), fin);
        }
    }

    /// Closes the exchanges that waited for their last bytes to be acknowledged.
    pub fn release(&mut self, is_forced: bool) {
        while let Some(close) = self.totals.timing.as_mut().and_then(|it| it.next_close(is_forced))
        {
            self.close(&close);
        }
    }

    /// What follows on a closed stream is no part of its exchange, so that waits no longer.
    #[inline]
    fn release_stream(&mut self, stream: StreamId) {
        if let Some(close) = self.totals.timing.as_ref().and_then(|timing| timing.held(stream)) {
            // They are about what follows.
            let pending = std::mem::take(&mut self.delivery.pending);
            self.close(&close);
            self.delivery.pending = pending;
        }
    }

    /// A client's section is the request's head if it is the first of its exchange.
    fn tell_request(&mut self, section: &FieldSection) {
        let exchange = self.exchanges.as_ref().and_then(|open| open.get(section.subject()));
        let is_head = |it: &&Exchange| it.sections.len() == 1 && section.kind != Kind::Trailers;
        if let Some(exchange) = exchange.filter(is_head) {
            let Delivery { report, ends, .. } = self.delivery;
            report.requested(ends, exchange, section, self.outlet.items());
        }
    }
}

/// Messages. Unless all are wanted, only WebSockets and reflection are read.
impl<R: Report> Dispatcher<'_, R> {
    #[inline]
    fn reads(&self, stream: StreamId) -> bool {
        self.messages.as_ref().is_some_and(|messages| messages.has(stream))
            || self.plan.wants() != Wants::default()
    }

    fn read_head(&mut self, section: &FieldSection, client: Direction) {
        let is_reflection = (self.plan.needs.reflection || self.plan.reads_types())
            && section.list.get(b":path").is_some_and(protobuf::is_reflection);
        if is_reflection || self.reads(section.subject()) || messages::asks_for_websocket(section) {
            let is_client = section.kind.is_request() || section.envelope.direction == client;
            let sender = if is_client { Role::Client } else { Role::Server };
            let mut wants = self.plan.wants();
            wants.messages |= is_reflection;
            self.messages.get_or_insert_default().section(sender, section, wants);
        }
    }

    fn read_content(
        &mut self,
        stream: StreamId,
        step: impl FnOnce(&mut Messages, Place, &mut dyn FnMut(Output<'_>)),
    ) {
        let (client, is_redacted) = (self.delivery.ends.client, self.redaction.is_some());
        let mut messages = self.messages.take().unwrap_or_default();
        step(&mut messages, Place { stream, client, is_redacted }, &mut |output| match output {
            Output::Item(item) => self.item(stream, &item),
            Output::Finding(finding) => self.delivery.pending.push(finding),
            Output::Close(close) => {
                if let Some(exchanges) = self.exchanges {
                    exchanges.websocket_close(stream, close);
                }
            }
        });
        *self.messages = Some(messages);
    }

    fn item(&mut self, stream: StreamId, item: &Item<'_>) {
        let (schemas, server) = (self.plan.schemas, self.delivery.ends.address(Role::Server));
        self.delivery.observe_item(stream, item, self.plan);
        let Item::Message(message) = item else { return };
        if message.sender == Role::Server
            && message.is_whole()
            && message.path.as_deref().is_some_and(protobuf::is_reflection)
        {
            schemas.learn(server, &message.bytes);
        }
        if self.plan.needs.messages {
            let redacted =
                self.redaction.as_mut().map(|it| it.message(message, &schemas.of(server)));
            self.settle(Some(Record::Message(stream, redacted.as_ref().unwrap_or(message))));
        }
    }
}

impl<R: Report> http::Listener for Dispatcher<'_, R> {
    fn event(&mut self, client: Direction, mut event: Event<'_>) {
        self.delivery.ends.client = client;
        if let Event::Close(close) = &mut event {
            self.allow_for_half_close(close);
        }
        if self.plan.follows_streams() {
            event.stream().into_iter().for_each(|stream| self.release_stream(stream));
            self.totals.timing.get_or_insert_default().event(client, &event);
        }
        let guessed = self.guesser.event(&event, self.plan.guessing);
        let event = match (event, &guessed) {
            (Event::Section { wire, .. }, Some(section)) => Event::Section { section, wire },
            (event, _) => event,
        };
        match &event {
            _ if self.exchanges.is_none() => {}
            Event::Section { section, .. } if section.is_part_of_exchange() => {
                self.read_head(section, client);
            }
            Event::Close(close) if self.reads(close.stream) => {
                self.read_content(close.stream, |all, place, emit| all.close(place, close, emit));
            }
            _ => {}
        }
        let findings = &mut self.delivery.pending;
        match event {
            Event::Open(open) if self.plan.follows_streams() => {
                self.delivery.ends.version = Some(open.version);
                let new = || Box::new(Exchanges::new(self.plan.needs));
                let exchanges = self.exchanges.get_or_insert_with(new);
                exchanges.open(open, client);
                if let Some(guess) = self.guesser.call(self.plan.guessing) {
                    exchanges.guess(open.stream, guess);
                }
            }
            Event::Open(_) => {}
            Event::Section { section, wire } => {
                self.delivery.ends.version = Some(section.version);
                self.totals.section(section);
                let (captured, mut shown, mut wire) = (section, section, wire);
                if let Some(redaction) = &mut self.redaction {
                    (shown, wire) = (redaction.section(captured, findings), &[]);
                }
                self.exchanges.iter_mut().for_each(|open| open.section(shown, client, findings));
                let shown = if self.plan.needs.lengths { captured } else { shown };
                let record = Some(Record::Section { captured, shown, wire });
                self.delivery.settle(record, self.exchanges.as_deref_mut(), self.plan, self.outlet);
                if self.plan.needs.streams && section.envelope.direction == client {
                    self.tell_request(captured);
                }
            }
            Event::Message { stream, direction, part } => {
                if let Part::Sent { bytes, .. } = part {
                    let total = &mut self.totals.sides[direction].data_bytes;
                    *total = total.saturating_add(bytes);
                }
                let Some(exchanges) = self.exchanges else { return };
                exchanges.part(
                    (stream, direction),
                    part,
                    client,
                    self.redaction.as_mut(),
                    findings,
                );
                if let Part::Data(chunk) = part {
                    if !exchanges.fresh.is_empty() || exchanges.has_finished() {
                        self.settle(None);
                    }
                    self.delivery.data((stream, direction), chunk, self.plan, self.outlet);
                }
                if let Part::Gap(gap) = part {
                    let Delivery { report, ends, .. } = self.delivery;
                    report.content_gap(ends, stream, direction, gap, self.outlet.items());
                }
                if self.reads(stream) {
                    let wants = self.plan.wants();
                    self.read_content(stream, |messages, place, emit| {
                        messages.part(place, direction, part, wants, emit);
                    });
                }
            }
            Event::Reset { stream, reset } => {
                if let Some(exchanges) = self.exchanges {
                    exchanges.reset(stream, reset, client, findings);
                }
            }
            Event::Close(close) => {
                if self.totals.timing.as_mut().is_some_and(|timing| timing.holds(close.stream)) {
                    self.settle(None);
                    self.release(false);
                } else {
                    self.close(&close);
                }
            }
            Event::Loss(loss) => findings.extend(self.totals.loss(loss)),
            Event::Skipped { direction, bytes } => self.totals.skipped(direction, bytes),
            Event::Finding(finding) => {
                // The pending findings must not pile up where frames are not settled one by one.
                if !self.plan.follows_streams() {
                    self.settle(None);
                }
                self.delivery.pending.push(finding);
            }
        }
    }
}

impl<R: Report> http2::Listener for Dispatcher<'_, R> {
    fn hears_field_rules(&self) -> bool {
        !self.plan.needs.skips_field_rules || self.plan.filter.is_some()
    }

    fn received(&self, direction: Direction, sent: Stamp) -> Option<Timestamp> {
        let timing = self.totals.timing.as_ref();
        timing.map_or(Some(sent.time), |timing| timing.evidence.paths[direction].received(sent))
    }

    fn frame(&mut self, client: Direction, frame: &Frame<'_>) {
        if self.plan.follows_streams() {
            self.totals.timing.get_or_insert_default().frame(client, frame);
        }
        if self.plan.needs.frames || self.plan.follows_streams() {
            (self.delivery.ends.client, self.delivery.ends.version) =
                (client, Some(Version::Http2));
            let mut buffer = Vec::new();
            let redacted = self.redaction.as_mut().map(|it| it.frame(frame, &mut buffer));
            self.settle(Some(Record::Frame(redacted.as_ref().unwrap_or(frame))));
        }
    }
}

impl<R: Report> http3::Listener for Dispatcher<'_, R> {
    fn detail(&mut self, client: Direction, detail: http3::Detail<'_>) {
        (self.delivery.ends.client, self.delivery.ends.version) = (client, Some(Version::Http3));
        if self.plan.needs.quic_packets && self.redaction.is_none() {
            let Delivery { report, ends, .. } = self.delivery;
            report.http3_detail(ends, &detail, self.outlet.items());
        }
        if let http3::Detail::EncoderInstructions { place, block, wire } = detail
            && self.plan.needs.lengths
            && self.plan.filter.is_none()
        {
            self.delivery.report.encoder_instructions(place.direction, block, wire.len() as u64);
        }
        match detail {
            http3::Detail::Frame(frame)
                if self.plan.needs.frames || self.plan.follows_streams() =>
            {
                let frame = if self.redaction.is_some() { frame.without_text() } else { *frame };
                self.settle(Some(Record::Http3Frame(&frame)));
            }
            http3::Detail::Unblocked { place, until } => {
                self.totals
                    .timing
                    .iter_mut()
                    .for_each(|it| it.unblock(place.stream, place.stamp, until));
            }
            // An encoder stream has no frames, and its findings must not pile up.
            _ if !self.delivery.pending.is_empty() => self.settle(None),
            _ => {}
        }
    }
}

impl<R: Report> session::Observer for Dispatcher<'_, R> {
    fn record(&mut self, depth: usize, record: &tls::Record<'_>) {
        let Delivery { report, ends, .. } = self.delivery;
        ends.is_tls = true;
        if let Some(timing) = self.totals.timing.as_mut()
            && record.content_type != tls::ContentType::APPLICATION_DATA
        {
            timing.extend_handshake(record.stamp);
        }
        if self.redaction.is_none() {
            report.record(ends, depth, record, self.outlet.items());
        }
    }
}
