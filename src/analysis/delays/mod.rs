//! Divides each exchange's time among causes, from its events and the transport's [`Evidence`].
//!
//! Near the sender, a response behind a loss looks finished. So an exchange's `Close` is held here
//! until its last bytes are acknowledged.

mod account;
mod charges;
mod credit;
mod flow;
mod frames;
mod quic;
mod series;
mod slots;
mod warnings;

use std::collections::VecDeque;

use foldhash::HashMap;

use self::account::{Account, PROMPTLY, Step};
use self::charges::Candidate;
use self::credit::Turnaround;
use self::flow::Flow;
pub use self::series::{Reading, Series};
use self::slots::Slots;
use self::warnings::{Circumstances, Warnings, Window};
use crate::delay::{Cause, Delay, Delays, Evidence, Span, Wait, WaitKind};
use crate::finding::Finding;
use crate::flow::{Direction, Ending, Hangup, PerDirection, Role, Stamp, StreamId};
use crate::http::{
    Close, CloseCause, ContentGap, Event, Exchange, FieldSection, GapExtent, Kind, Open, Part,
    Version,
};
use crate::limits;
use crate::tcp::{Header, Mark, Meter};
use crate::time::Timestamp;

/// All that is kept to time one connection's exchanges.
#[derive(Debug, Default)]
pub(super) struct Timing {
    pub meter: Meter,
    /// In its place, on a QUIC connection.
    quic: Option<Box<crate::quic::Meter>>,
    pub evidence: Evidence,
    accounts: HashMap<StreamId, Box<Account>>,
    account_bytes: usize,
    /// Those whose `Close` is held, oldest first. Some may have been released out of turn.
    closed: VecDeque<StreamId>,
    flows: PerDirection<Flow>,
    slots: Slots,
    has_opened: bool,
    /// Until then, content tells nothing that its size does not.
    has_lacked_content: bool,
    /// HTTP/1.x has no flow control, and answers in the order of the requests.
    is_serial: bool,
    latest_response: Option<(StreamId, Stamp)>,
    client: Option<Direction>,
    warnings: Warnings,
    /// Empty unless the report needs it.
    pub series: Series,
}

impl Timing {
    pub fn memory(&self) -> usize {
        size_of::<Self>()
            + self.meter.memory()
            + self.quic.as_ref().map_or(0, |meter| meter.memory())
            + self.evidence.memory()
            + self.account_bytes
            + self.series.memory()
            + (self.accounts.capacity() + self.closed.capacity()) * 16
            + self.flows.iter().map(|flow| flow.connection.memory()).sum::<usize>()
    }

    pub fn shed(&mut self) {
        self.meter.shed();
        self.quic.iter_mut().for_each(|meter| **meter = Default::default());
        self.evidence.shed();
        self.accounts.shrink_to_fit();
        self.series = Series::default();
    }

    /// Notes how things stand, for the charts. `bytes` are all so far.
    pub fn read(&mut self, now: Timestamp, bytes: PerDirection<u64>) {
        let credit = |direction: Direction| {
            let flow = &self.flows[direction];
            let account = flow.latest_stream.and_then(|id| self.accounts.get(&id));
            let message = account.map(|it| &it.messages[direction]).filter(|it| it.end.is_none());
            let stream = message.map_or(flow.initial.size, |it| it.credit.left(flow.initial));
            let is_known = flow.asked.is_some() && !flow.has_lost_grants;
            is_known.then(|| stream.min(flow.connection.left(flow.first)))
        };
        let reading = Reading {
            streams: self.slots.active,
            bytes,
            in_flight: PerDirection::from_fn(|direction| self.meter.in_flight(direction)),
            window: PerDirection::from_fn(|direction| self.meter.window(direction)),
            credit: PerDirection::from_fn(credit),
        };
        self.series.stream_limit = self.slots.limit;
        self.series.add(now, reading);
    }

    /// Returns what is most remarkable about the segment.
    pub fn segment(&mut self, direction: Direction, header: &Header) -> Option<Mark> {
        let lacking = self.meter.counts(direction.opposite()).uncaptured_bytes;
        let mark = self.meter.segment(direction, header, &mut self.evidence);
        if self.meter.counts(direction.opposite()).uncaptured_bytes > lacking {
            self.flows[direction].latest_unseen = Some(header.stamp.time);
        }
        mark
    }

    pub fn gap(&mut self, direction: Direction, stamp: Stamp) {
        self.flows[direction].latest_gap = stamp.packet;
    }

    /// A packet of TLS's handshake.
    pub fn extend_handshake(&mut self, stamp: Stamp) {
        if let Some(span) = self.evidence.handshake.as_mut().filter(|_| !self.has_opened) {
            span.to = stamp;
        }
    }

    fn with(&mut self, id: StreamId, change: impl FnOnce(&mut Account, &mut Self)) {
        let Some(mut account) = self.accounts.remove(&id) else { return };
        self.account_bytes -= account.memory();
        change(&mut account, self);
        self.account_bytes += account.memory();
        self.accounts.insert(id, account);
    }

    pub fn event(&mut self, client: Direction, event: &Event<'_>) {
        self.client = Some(client);
        match *event {
            Event::Open(open) => self.open(open, client),
            Event::Section { section, .. } if section.is_part_of_exchange() => {
                self.with(section.subject(), |account, timing| {
                    timing.section(account, section, client)
                });
            }
            Event::Message { part: Part::Data(_), .. } if !self.has_lacked_content => {}
            Event::Message { stream, direction, part } => {
                let content = match part {
                    Part::Sent { bytes: bytes @ 1.., stamp } => Some((bytes, stamp)),
                    _ => None,
                };
                if let Some((bytes, stamp)) = content.filter(|_| !self.is_serial) {
                    self.flows[direction].latest_stream = Some(stream);
                    self.spend_connection(direction, self.unspent(bytes), stamp);
                }
                self.with(stream, |account, timing| {
                    timing.part(account, (stream, direction), part, client)
                });
            }
            Event::Reset { stream, ref reset } => self.with(stream, |account, timing| {
                timing.abandon(account, reset.stamp, client, true);
                account.reset = Some(reset.stamp);
                timing.free_slot(account, reset.stamp);
            }),
            Event::Close(close) => {
                self.with(close.stream, |account, timing| {
                    if let CloseCause::Connection(ending) = close.cause {
                        // A silence may as well be the network's.
                        let has_failed = !ending.is_open() && !matches!(ending, Ending::Idle(_));
                        let server = client.opposite();
                        account.is_blind |=
                            close.may_lack_head[server] && account.messages[server].head.is_none();
                        timing.abandon(account, close.stamp, client, has_failed);
                    }
                    timing.free_slot(account, close.stamp);
                    account.close = Some(close);
                });
            }
            Event::Loss(loss) if loss.extent == GapExtent::Unbounded => {
                self.flows[loss.direction.opposite()].has_lost_grants = true;
                self.flows[loss.direction.opposite()].latest_grant = Some(loss.gap.stamp.time);
                self.gap(loss.direction, loss.gap.stamp);
                // Streams may have ended unseen.
                self.slots.limit = None;
            }
            _ => {}
        }
    }

    fn open(&mut self, Open { stream, version, first, parent }: Open, client: Direction) {
        (self.has_opened, self.is_serial) = (true, version.major() < Version::Http2.major());
        let mut account = Box::new(Account::new(stream, first));
        let to_client = self.evidence.paths[client.opposite()].round_trip.unwrap_or_default();
        let promptly = PROMPTLY + to_client * 3 / 2;
        if parent.is_none() {
            account.has_slot = true;
            if let Some(queued) = self.slots.take(first, promptly) {
                account.charges.sum(Delay {
                    cause: Cause::Concurrency,
                    time: queued.span.length(),
                    at_most: Some(first.time.since(queued.full_since.time)),
                    waits: 1,
                    longest: queued.span,
                    direction: client,
                });
            } else if let Some(handshake) = self.evidence.handshake
                && first.time.since(handshake.to.time) <= promptly
                && self.latest_response.is_none()
            {
                self.charge_handshake(
                    &mut account,
                    stream,
                    Span { to: first, ..handshake },
                    client,
                );
            }
        }
        account.before_request = account.charges.total();
        self.account_bytes += account.memory();
        self.account_bytes -= self.accounts.insert(stream, account).map_or(0, |old| old.memory());
    }

    fn charge_handshake(
        &self,
        account: &mut Account,
        id: StreamId,
        whole: Span,
        client: Direction,
    ) {
        let lost = Direction::BOTH.into_iter().flat_map(|direction| {
            let waits = self.evidence.paths[direction].waits_after(whole.from.time, id);
            let lost = waits.filter(|wait| wait.cause == Some(Cause::Loss));
            lost.map(move |wait| Candidate { cause: wait.cause, span: wait.span, direction })
        });
        let lost: Vec<_> = lost.take(limits::WAITS_A_STEP).collect();
        charges::divide(whole, &lost, |span, wait| match wait {
            Some(wait) => account.charges.add(Cause::Loss, span, wait.direction),
            None => account.charges.add(Cause::Handshake, span, client),
        });
    }

    fn free_slot(&mut self, account: &mut Account, stamp: Stamp) {
        if std::mem::take(&mut account.has_slot) {
            self.slots.free(stamp);
        }
    }

    fn knows_windows(&self) -> bool {
        self.flows.iter().all(|flow| flow.asked.is_some() && !flow.has_lost_grants)
    }

    fn step(&self, client: Direction, direction: Direction, stamp: Stamp) -> Step<'_> {
        // Where the windows are unknown, a sender that went on without new credit had some.
        let reach = PROMPTLY + self.evidence.round_trip() * 2;
        let is_old = |grant: Timestamp| stamp.time.since(grant) > reach;
        let is_unaided = self.evidence.paths[direction].round_trip_bound.is_some()
            && self.flows[direction].latest_grant.is_none_or(is_old);
        let has_all_grants = self.flows[direction].latest_unseen.is_none_or(is_old);
        let knows_credit = self.is_serial || has_all_grants && (self.knows_windows() || is_unaided);
        let evidence = &self.evidence;
        Step { evidence, client, direction, stamp, is_content: false, knows_credit, own_wait: None }
    }

    fn section(&mut self, account: &mut Account, section: &FieldSection, client: Direction) {
        let (direction, stamp) = (section.envelope.direction, section.envelope.last);
        if account.is_over(client) {
            return;
        }
        if section.kind.is_request() && direction != client {
            account.messages[client].head = Some(stamp);
            return;
        }
        // The rest of the request may have come in a gap, and only just now.
        let request = &account.messages[client];
        account.is_blind |= direction != client
            && request.end.is_none()
            && (self.flows[client].latest_gap > account.cursor.packet
                || self.flows[direction].latest_unseen > Some(account.cursor.time));
        account.asks_to_switch |= direction == client
            && (section.list.get(b":method") == Some(b"CONNECT")
                || self.is_serial && section.list.get(b"upgrade").is_some());
        let blocked = account.qpack_wait.take();
        let mut step = self.step(client, direction, blocked.map_or(stamp, |wait| wait.from));
        if direction != client {
            let earlier =
                self.latest_response.filter(|&(id, _)| self.is_serial && id < section.subject());
            step.own_wait =
                earlier.map(|(_, to)| (Cause::Concurrency, Span { from: account.cursor, to }));
        }
        account.advance(step);
        if let Some(wait) =
            blocked.and_then(|wait| wait.within(Span { from: account.cursor, ..wait }))
        {
            account.charges.add(Cause::Qpack, wait, direction);
            account.cursor = wait.to;
        }
        let message = &mut account.messages[direction];
        message.is_in_gap = false;
        if message.head.is_none() && section.kind != Kind::Informational {
            message.head = Some(stamp);
            message.has_length = section.list.get(b"content-length").is_some();
            let kind = section.list.get(b"content-type").unwrap_or_default();
            account.is_streaming |= kind.starts_with(b"text/event-stream");
            let may_expect = direction == client && !section.envelope.end_stream;
            let expected = may_expect.then(|| section.list.get(b"expect")).flatten();
            account.awaits_continue =
                expected.is_some_and(|it| it.eq_ignore_ascii_case(b"100-continue"));
        }
    }

    /// QUIC counts all of a stream's bytes, and has spent them by the time that they are content.
    fn unspent(&self, bytes: u64) -> u64 {
        if self.quic.is_some() { 0 } else { bytes }
    }

    fn turnaround(&self, direction: Direction) -> Turnaround {
        let transport = self.evidence.paths[direction.opposite()].round_trip.unwrap_or_default();
        Turnaround { transport, http: self.flows[direction].turnaround.unwrap_or_default() }
    }

    /// Notes which window to name in the advice.
    fn note_wait(&mut self, direction: Direction, span: Span, window: Window) {
        let tightest = &mut self.flows[direction].tightest;
        if tightest.is_none_or(|(longest, _)| span.length() > longest) {
            *tightest = Some((span.length(), window));
        }
    }

    fn spend_connection(&mut self, direction: Direction, bytes: u64, stamp: Stamp) {
        let (turnaround, flow) = (self.turnaround(direction), &mut self.flows[direction]);
        let now = Span { from: stamp, to: stamp };
        let wait = flow.connection.spend(bytes, now, flow.first, turnaround);
        if let Some(span) = wait.filter(|_| !flow.has_lost_grants) {
            let size = flow.first.size.max(flow.connection.left(flow.first) + bytes);
            self.note_wait(direction, span, Window { size, is_connections: true });
            let wait = Wait::new(Cause::FlowControl, span.from, span.to, WaitKind::Unsent);
            self.evidence.paths[direction].add(wait);
        }
    }

    fn part(
        &mut self,
        account: &mut Account,
        (id, direction): (StreamId, Direction),
        part: Part<'_>,
        client: Direction,
    ) {
        if account.is_over(client) || account.messages[direction].end.is_some() {
            return;
        }
        match part {
            Part::Gap(gap) => {
                let message = &mut account.messages[direction];
                message.is_in_gap |= gap != ContentGap::Possible;
                self.has_lacked_content |= message.is_in_gap;
                // A head that is seen later was not in the gap.
                account.is_blind |= message.head.is_some();
            }
            Part::Data(_) | Part::Sent { bytes: 0, .. } => {
                account.messages[direction].is_in_gap = false
            }
            Part::Sent { bytes, stamp } => {
                let (flow, turnaround) = (&self.flows[direction], self.turnaround(direction));
                let (initial, since) = (flow.initial, Span { from: account.cursor, to: stamp });
                let wait = account.messages[direction].credit.spend(
                    self.unspent(bytes),
                    since,
                    initial,
                    turnaround,
                );
                let wait = wait.filter(|_| !self.is_serial && !flow.has_lost_grants);
                if let Some(span) = wait {
                    self.note_wait(
                        direction,
                        span,
                        Window { size: initial.size, is_connections: false },
                    );
                }
                let own_wait = wait.map(|span| (Cause::FlowControl, span));
                // Content without a head does not show when the answer began.
                account.is_blind |= account.messages[direction].head.is_none();
                if !account.messages[direction].is_in_gap {
                    let step = self.step(client, direction, stamp);
                    account.advance(Step { is_content: true, own_wait, ..step });
                }
                account.messages[direction].has_content = true;
            }
            Part::End(stamp) => {
                account.is_blind |= account.messages[direction].head.is_none();
                let is_timed = !account.messages[direction].is_in_gap;
                if is_timed {
                    account.advance(self.step(client, direction, stamp));
                }
                account.messages[direction].end = Some(stamp);
                if direction != client {
                    self.latest_response =
                        Some((id, if is_timed { stamp } else { account.cursor }));
                }
            }
        }
    }

    /// Explains the wait that nothing ended. Unless it `has_failed`, it may just be a quiet stream.
    fn abandon(
        &mut self,
        account: &mut Account,
        stamp: Stamp,
        client: Direction,
        has_failed: bool,
    ) {
        if account.is_over(client) {
            return;
        }
        let (request, response) = (&account.messages[client], &account.messages[client.opposite()]);
        let is_uploading = request.end.is_none() && response.head.is_none();
        let direction = if is_uploading { client } else { client.opposite() };
        let (flow, message) = (&self.flows[direction], &account.messages[direction]);
        let mut step = self.step(client, direction, stamp);
        if !self.is_serial && self.knows_windows() && message.head.is_some() {
            let own = (message.credit.left(flow.initial) == 0).then_some(account.cursor);
            let shared = flow.connection.latest().filter(|_| flow.connection.left(flow.first) == 0);
            step.own_wait =
                own.or(shared).map(|from| (Cause::FlowControl, Span { from, to: stamp }));
        }
        // What was lost of an answer would not show.
        account.is_blind |= !has_failed || !(self.is_serial || self.knows_windows());
        account.abandon(step);
    }

    fn is_settled(&self, account: &Account) -> bool {
        let Some(client) = self.client else { return true };
        let path = &self.evidence.paths[client.opposite()];
        account.last_sent(client).is_none_or(|end| !path.is_in_flight(end) && !path.is_in_doubt)
    }

    /// Follows the `Close` event. Returns whether that is held, to be given by [`Self::next_close`].
    pub fn holds(&mut self, stream: StreamId) -> bool {
        let holds = self.accounts.get(&stream).is_some_and(|account| !self.is_settled(account));
        self.closed.extend(holds.then_some(stream));
        holds
    }

    pub fn is_holding(&self) -> bool {
        !self.closed.is_empty()
    }

    /// The `Close` of this stream, if it is held.
    pub fn held(&self, stream: StreamId) -> Option<Close> {
        self.is_holding().then(|| self.accounts.get(&stream)?.close)?
    }

    /// The next `Close` that need wait no longer, or with `is_forced` that must not.
    pub fn next_close(&mut self, is_forced: bool) -> Option<Close> {
        loop {
            let account = self.accounts.get(self.closed.front()?).filter(|it| it.close.is_some());
            let is_forced = is_forced || self.closed.len() > limits::UNACKNOWLEDGED_STREAMS;
            if account.is_some_and(|account| !is_forced && !self.is_settled(account)) {
                return None;
            }
            self.closed.pop_front();
            if let Some(account) = account {
                return account.close;
            }
        }
    }

    /// A held exchange that was never acknowledged waited until the connection's end. If the client
    /// had `left` before its response began, that ended it.
    pub fn end_at(&mut self, stamp: Stamp, left: Option<Hangup>) {
        for account in self.accounts.values_mut() {
            let head = self.client.and_then(|client| account.messages[client.opposite()].head);
            let Some(close) = &mut account.close else { continue };
            close.stamp = stamp;
            if let Some(left) = left.filter(|left| head > Some(left.stamp)) {
                (close.cause, close.stamp) = (CloseCause::Connection(left.ending), left.stamp);
            }
        }
    }

    /// Ends a stream's account. `exchange` is `None` if it was reported early.
    pub fn finish(&mut self, stream: StreamId, exchange: Option<&Exchange>) -> Option<Delays> {
        let account = self.accounts.remove(&stream)?;
        self.account_bytes -= account.memory();
        let exchange = exchange.filter(|exchange| exchange.message(Role::Client).head.is_some())?;
        let delays = account.finish(exchange, &self.evidence);
        self.warnings.add(stream, &delays);
        Some(delays)
    }

    pub fn findings(&self) -> Vec<Finding> {
        let Some(client) = self.client else { return Vec::new() };
        let over_http = self.flows.iter().filter_map(|flow| flow.turnaround).sum();
        self.warnings.findings(&Circumstances {
            client,
            round_trip: self.evidence.round_trip().max(over_http),
            transport_round_trip: self.evidence.round_trip(),
            tcp: PerDirection::from_fn(|direction| self.meter.counts(direction)),
            windows: PerDirection::from_fn(|way| {
                self.flows[way].tightest.map(|(_, window)| window)
            }),
            stream_limit: self.slots.limit,
            quic_resent: (self.quic.as_ref()).map(|it| PerDirection::from_fn(|way| it.resent(way))),
        })
    }
}
