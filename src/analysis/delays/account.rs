//! One exchange's time. Whenever it makes progress, the time since it last did is explained.

use std::time::Duration;

use super::charges::{self, Candidate, Candidates, Charges};
use super::credit::Credit;
use crate::delay::{Cause, Delays, Evidence, Span, Wait};
use crate::flow::{Direction, PerDirection, Stamp, StreamId};
use crate::http::{Close, Exchange};
use crate::limits;

/// An end that is ready acts within this time, besides round trips.
pub(super) const PROMPTLY: Duration = Duration::from_millis(10);

/// How far one message has come.
#[derive(Debug, Default)]
pub(super) struct Progress {
    pub head: Option<Stamp>,
    pub end: Option<Stamp>,
    pub has_content: bool,
    /// What was sent of it last is missing, so the capture does not show when that was.
    pub is_in_gap: bool,
    /// With a length declared, the rest is owed; without, the sender may have nothing to say.
    pub has_length: bool,
    pub credit: Credit,
    /// Times when the sender could have gone on. Whether they are delays shows at the end.
    pauses: Charges,
    has_paused_in_content: bool,
}

/// What an exchange has just done, and what is known around it.
#[derive(Clone, Copy)]
pub(super) struct Step<'a> {
    pub evidence: &'a Evidence,
    pub client: Direction,
    pub direction: Direction,
    pub stamp: Stamp,
    /// Flow control holds back only content.
    pub is_content: bool,
    /// Whether a lack of credit would have been seen.
    pub knows_credit: bool,
    /// A wait that only this exchange had.
    pub own_wait: Option<(Cause, Span)>,
}

/// The time of one exchange so far.
#[derive(Debug)]
pub(super) struct Account {
    id: StreamId,
    /// All time up to here has been looked at.
    pub cursor: Stamp,
    /// The latest progress.
    latest: Option<(Direction, Stamp)>,
    pub messages: PerDirection<Progress>,
    pub charges: Charges,
    /// What of those came before its first packet.
    pub before_request: Duration,
    /// The capture may lack its latest progress.
    pub is_blind: bool,
    /// A tunnel or an event stream, whose silence means nothing.
    pub is_streaming: bool,
    /// To another protocol, by an upgrade or a CONNECT.
    pub asks_to_switch: bool,
    /// The client has said that it waits for a 100 (RFC 9110 §10.1.1), and has had no answer.
    pub awaits_continue: bool,
    pub has_slot: bool,
    /// Of the section that comes next.
    pub qpack_wait: Option<Span>,
    pub reset: Option<Stamp>,
    pub close: Option<Close>,
}

impl Account {
    pub fn new(id: StreamId, first: Stamp) -> Self {
        Self {
            id,
            cursor: first,
            latest: None,
            messages: PerDirection::default(),
            charges: Charges::default(),
            before_request: Duration::ZERO,
            is_blind: false,
            is_streaming: false,
            asks_to_switch: false,
            awaits_continue: false,
            has_slot: false,
            qpack_wait: None,
            reset: None,
            close: None,
        }
    }

    pub fn memory(&self) -> usize {
        let message = |message: &Progress| message.credit.memory() + message.pauses.memory();
        size_of::<Self>() + self.charges.memory() + self.messages.iter().map(message).sum::<usize>()
    }

    pub fn is_over(&self, client: Direction) -> bool {
        self.messages[client.opposite()].end.or(self.reset).is_some()
    }

    pub fn advance(&mut self, step: Step<'_>) {
        self.explain(step, false);
        self.latest = Some((step.direction, step.stamp));
    }

    /// The exchange is given up at `step`, while it waits for more in that direction.
    pub fn abandon(&mut self, step: Step<'_>) {
        self.explain(step, true);
    }

    /// Charges the time for which the latest bytes, although captured, were kept from the peer.
    fn await_arrival(&mut self, evidence: &Evidence, until: Option<Stamp>) -> Option<Stamp> {
        let (direction, sent) = self.latest?;
        let wait = evidence.paths[direction].holding(sent, self.id)?;
        let bounds = Span { from: self.cursor, to: until.unwrap_or(wait.span.to) };
        if let Some((cause, span)) = wait.cause.zip(wait.span.within(bounds)) {
            self.charges.add(cause, span, direction);
            self.cursor = span.to;
        }
        Some(wait.span.to)
    }

    fn explain(&mut self, step: Step<'_>, is_abandoned: bool) {
        let Step { evidence, client, direction, stamp, .. } = step;
        let is_answer = direction != client && self.messages[direction].head.is_none();
        if is_answer {
            self.await_arrival(evidence, Some(stamp));
        }
        let (whole, was_blind) = (Span { from: self.cursor, to: stamp }, self.is_blind);
        self.is_blind = false;
        let was_awaiting = std::mem::take(&mut self.awaits_continue);
        if whole.length().is_zero() {
            return;
        }
        self.cursor = stamp;
        let (path, request) = (&evidence.paths[direction], &evidence.paths[client]);
        let mut candidates = self.candidates(step, whole, is_answer, is_abandoned);
        // Bytes that were missing may have been sent at any time before that showed.
        let mut is_senders = path.filled_by(stamp, self.id).is_none();
        // A gap may hide its progress, though not while the transport shows that nothing was sent.
        let watched = match was_blind {
            true => path.longest_silence(whole).filter(|_| !is_answer && !is_abandoned),
            false => Some(whole),
        };
        is_senders &= watched.is_some();
        if is_answer {
            is_senders &=
                !is_abandoned || self.latest.is_some_and(|it| !request.is_in_flight(it.1));
            let trip = request.round_trip.or(request.round_trip_bound);
            let time = trip.map_or(stamp.time, |trip| whole.from.time.after(trip));
            let span = Span { to: Stamp { time, ..stamp }, ..whole };
            let cause = request.round_trip.filter(|_| !was_blind).map(|_| Cause::Network);
            candidates.push(Candidate { cause, span, direction: client });
        }
        let may_pause = step.knows_credit
            && self.messages[direction].head.is_some()
            && (direction != client || self.messages[client.opposite()].head.is_none());
        let shortest_pause = PROMPTLY + evidence.round_trip() * 2;
        let (charges, message) = (&mut self.charges, &mut self.messages[direction]);
        let owing = if was_awaiting { client.opposite() } else { direction };
        let sender = if owing == client { Cause::Client } else { Cause::Server };
        charges::divide(whole, &candidates, |span, wait| match wait {
            Some(&Candidate { cause: Some(cause), direction, .. }) => {
                charges.add(cause, span, direction);
            }
            None if is_senders && is_answer => {
                // The request is the evidence for its start, also behind a round trip.
                let from = Stamp { packet: whole.from.packet, ..span.from };
                charges.add(sender, Span { from, ..span }, direction);
            }
            None if is_senders && may_pause => {
                let pause = watched.and_then(|watched| watched.within(span));
                if let Some(pause) = pause.filter(|pause| pause.length() >= shortest_pause) {
                    message.pauses.add(sender, pause, owing);
                    message.has_paused_in_content |= message.has_content;
                }
            }
            _ => {}
        });
    }

    /// The waits that may have held up a step.
    fn candidates(
        &self,
        step: Step<'_>,
        whole: Span,
        is_answer: bool,
        is_last: bool,
    ) -> Candidates {
        let Step { evidence, direction, stamp, .. } = step;
        let waits = |direction: Direction| {
            let waits = evidence.paths[direction].waits_after(whole.from.time, self.id);
            waits.filter(|wait| wait.span.from.time < stamp.time).take(limits::WAITS_A_STEP)
        };
        let candidate =
            |wait: &Wait, direction| Candidate { cause: wait.cause, span: wait.span, direction };
        let mut found: Candidates = waits(direction)
            .filter(|wait| step.is_content || wait.cause != Some(Cause::FlowControl))
            .map(|wait| candidate(wait, direction))
            .collect();
        // Other streams' bytes filled the path, and this one may have had nothing to send.
        if is_answer || self.is_streaming {
            found.iter_mut().for_each(|it| _ = it.cause.take_if(|cause| *cause == Cause::Network));
        }
        let backlog = evidence.paths[direction].backlog.and_then(|span| span.within(whole));
        found.extend(backlog.map(|span| Candidate { cause: None, span, direction }));
        if is_last {
            for direction in [direction, direction.opposite()] {
                let path = &evidence.paths[direction];
                let is_own = |(way, sent)| way == direction && path.is_in_flight(sent);
                let matters = direction == step.direction || self.latest.is_some_and(is_own);
                found.extend(path.blocked.filter(|_| matters).map(|(cause, from)| Candidate {
                    cause: Some(cause),
                    span: Span { from, to: stamp },
                    direction,
                }));
            }
        }
        if !found.is_empty() && (is_answer || !self.messages[direction].has_length) {
            // After a loss, a frame or a record can take several round trips to complete.
            let trips = if is_answer { 2 } else { 4 };
            charges::keep_chain(&mut found, stamp, PROMPTLY + evidence.round_trip() * trips);
        }
        found.extend(step.own_wait.map(|(cause, span)| Candidate {
            cause: Some(cause),
            span,
            direction,
        }));
        // Credit is late if the bytes that earn it were lost, or if it was lost itself.
        if found.iter().any(|it| it.cause == Some(Cause::FlowControl)) {
            let lost = [direction, direction.opposite()].into_iter().flat_map(|way| {
                let lost = waits(way).filter(|wait| wait.cause == Some(Cause::Loss));
                lost.map(move |wait| candidate(wait, way))
            });
            found.extend(lost);
        }
        found
    }

    /// The bytes whose arrival decides when the exchange was over.
    pub fn last_sent(&self, client: Direction) -> Option<Stamp> {
        self.messages[client.opposite()].end
    }

    pub fn finish(mut self, exchange: &Exchange, evidence: &Evidence) -> Delays {
        let (client, server) = (exchange.client, exchange.client.opposite());
        let [request, response] = [client, server].map(|direction| self.messages[direction].head);
        // The two directions were captured by clocks that differ.
        if request.zip(response).is_some_and(|(request, response)| response.time < request.time) {
            return Delays::default();
        }
        let path = &evidence.paths[server];
        let end_released = self.last_sent(client).and_then(|end| {
            let released = self.await_arrival(evidence, None);
            // It was still being sent again when the connection or the capture ended.
            let lost =
                path.blocked.filter(|&(cause, _)| cause == Cause::Loss && path.is_in_flight(end));
            if let Some(((cause, from), close)) = lost.zip(self.close) {
                let bounds = Span { from: self.cursor, to: close.stamp };
                if let Some(span) = (Span { from, ..bounds }).within(bounds) {
                    self.charges.add(cause, span, server);
                }
            }
            released
        });
        let head = self.messages[server].head.and_then(|head| path.holding(head, self.id));
        let may_have_switched = match exchange.status {
            Some(status) => status == 101 || exchange.is_tunnel(),
            None => self.asks_to_switch,
        };
        let is_streaming = self.is_streaming || may_have_switched;
        for direction in Direction::BOTH {
            let message = &mut self.messages[direction];
            // Between the messages of a call, or the pieces of a feed, nothing is owed.
            let is_one_piece = match exchange.is_call() {
                true => !message.has_paused_in_content,
                false => direction == client || message.pauses.waits() == 1,
            };
            if !is_streaming && (message.has_length || (message.end.is_some() && is_one_piece)) {
                self.charges.absorb(std::mem::take(&mut message.pauses));
            }
        }
        let head_released = head.map(|wait| wait.span.to);
        let explained = self.charges.total().saturating_sub(self.before_request);
        Delays { head_released, end_released, explained, ..self.charges.finish() }
    }
}
