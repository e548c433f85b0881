//! One connection: what its verified packets say.

use std::time::Duration;

use super::assembler::Origin;
use super::early::EarlyPackets;
use super::event::{Abort, CloseCode, ConnectionClose, Event, is_reserved_in_http3};
use super::frame::Frame;
use super::header::{Cid, PacketKind};
use super::output::{Info, Output, Sink, Summary};
use super::parameters::{Parameters, issued_ids};
use super::peer::Peer;
use super::streams::Streams;
use super::version::Version;
use crate::flow::{Direction, Ending, GapCause, PerDirection, Role, Stamp};
use crate::limits;
use crate::tcp::{Closed, ConnectionId};
use crate::time::Timestamp;
use crate::tls::{self, EarlyData, Handshake, Problem};

/// HTTP/3's code for a close without an error (RFC 9114 §8.1).
const H3_NO_ERROR: u64 = 0x100;
/// What stands for the application's own code in the handshake (RFC 9000 §10.2.3).
const APPLICATION_ERROR: u64 = 0x0c;

fn ending_of(close: ConnectionClose<'_>) -> Ending {
    match close.code {
        CloseCode::Transport(0) | CloseCode::Application(0 | H3_NO_ERROR) => {
            Ending::Fin(close.direction)
        }
        CloseCode::Application(code) if is_reserved_in_http3(code) => Ending::Fin(close.direction),
        _ => Ending::Reset(close.direction),
    }
}

/// An id that the table has to route from now on, or no longer.
#[derive(Clone, Copy, Debug)]
pub(super) enum IdChange {
    Added(Cid, Direction),
    Dropped(Cid),
}

/// The state of one connection.
pub(super) struct Connection {
    pub id: ConnectionId,
    pub client: Direction,
    pub peers: PerDirection<Peer>,
    pub handshake: Handshake,
    parameters: PerDirection<Option<Parameters>>,
    /// The version of the latest long header that verified.
    pub version: Option<Version>,
    /// The ids that Initial keys have been derived from. The last one holds.
    pub initial_ids: Vec<Cid>,
    /// The server has got further than a Retry.
    pub is_answered: bool,
    /// A Handshake packet has shown the version, which no Initial packet changes any more.
    pub is_version_settled: bool,
    /// HANDSHAKE_DONE has been sent. Anyone can make Initial packets, and from here on both ends
    /// ignore them (RFC 9001 §4.9.1).
    pub is_confirmed: bool,
    pub is_version_refused: bool,
    pub stateless_reset: Option<(Direction, Stamp)>,
    pub is_late: bool,
    /// `None` once early data is no longer held back.
    early: Option<EarlyPackets>,
    /// The highest 0-RTT packet that was told, while the server's verdict is not known.
    pub undecided_early: Option<u64>,
    pub id_changes: Vec<IdChange>,
    pub ending: Option<Ending>,
    pub last: Stamp,
    /// The latest packet with a STREAM frame.
    last_data: Stamp,
    pub datagrams: u64,
    pub retries: u64,
    pub migrations: u64,
}

impl Connection {
    pub fn new(id: ConnectionId, client: Direction, first: Stamp) -> Self {
        Self {
            id,
            client,
            peers: PerDirection::from_fn(Peer::new),
            handshake: Handshake::default(),
            parameters: PerDirection::default(),
            version: None,
            initial_ids: Vec::new(),
            is_answered: false,
            is_version_settled: false,
            is_confirmed: false,
            is_version_refused: false,
            stateless_reset: None,
            early: Some(EarlyPackets::default()),
            is_late: false,
            undecided_early: None,
            id_changes: Vec::new(),
            ending: None,
            last: first,
            last_data: first,
            datagrams: 0,
            retries: 0,
            migrations: 0,
        }
    }

    pub fn role(&self, direction: Direction) -> Role {
        if direction == self.client { Role::Client } else { Role::Server }
    }

    /// Packets that go in `direction` may have this destination.
    pub fn add_destination(&mut self, direction: Direction, id: Cid) {
        let ids = &mut self.peers[direction].destinations;
        if ids.contains(&id) {
            return;
        }
        if ids.len() == limits::QUIC_IDS {
            self.id_changes.extend(ids.pop_front().map(IdChange::Dropped));
        }
        ids.push_back(id);
        self.id_changes.push(IdChange::Added(id, direction));
    }

    /// An id and a reset token that the sender of `direction` has given out (RFC 9000 §5.1.1).
    fn issue(&mut self, direction: Direction, id: Option<Cid>, token: [u8; 16]) {
        let tokens = &mut self.peers[direction].reset_tokens;
        if !tokens.contains(&token) {
            if tokens.len() == limits::QUIC_IDS {
                tokens.pop_front();
            }
            tokens.push_back(token);
        }
        if let Some(id) = id.filter(|id| !id.bytes().is_empty()) {
            self.add_destination(direction.opposite(), id);
        }
    }

    /// Follows the frames of a packet that verified.
    #[inline]
    pub fn read(
        &mut self,
        direction: Direction,
        kind: PacketKind,
        origin: Origin,
        mut plaintext: &[u8],
        sink: &mut Sink<'_>,
    ) {
        let Origin { number, stamp, is_early } = origin;
        let is_application = is_early || kind == PacketKind::OneRtt;
        if kind == PacketKind::Initial && self.is_confirmed {
            return;
        } else if is_application {
            if self.handshake.early_data == EarlyData::Undecided
                && self.holds_early(direction, origin, plaintext, sink)
            {
                return;
            }
            let receipts = &mut self.peers[direction].receipts;
            if receipts.has_seen(number) {
                return;
            } else if is_early && self.handshake.early_data == EarlyData::Void {
                return receipts.see(number);
            } else if self.is_late {
                receipts.start_late(number);
            }
            if let packets @ 1.. = receipts.leap(number) {
                let event = Event::Missed { direction, packets, is_acknowledged: false, stamp };
                sink(self.id, Output::Event(event));
            }
            if is_early && self.handshake.early_data == EarlyData::Undecided {
                self.undecided_early = self.undecided_early.max(Some(number));
            }
        }
        while !plaintext.is_empty() {
            let Some(frame) = Frame::parse(&mut plaintext) else {
                // The packet counts as missed, so that what it hid becomes a gap.
                self.peers[direction].streams.unread = Some((stamp, GapCause::Unframed));
                return;
            };
            match frame {
                Frame::ConnectionClose { code, reason } => {
                    let close = ConnectionClose { direction, code, reason, stamp };
                    let is_vague = matches!(code, CloseCode::Transport(0 | APPLICATION_ERROR));
                    if is_vague && reason.is_empty() && !is_application {
                        self.ending.get_or_insert(ending_of(close));
                        let veiled = ConnectionClose { direction, code, reason: &[], stamp };
                        self.peers[direction].veiled_close.get_or_insert(veiled);
                    } else {
                        self.close(close, sink);
                    }
                }
                _ if is_application => self.frame(direction, frame, origin, sink),
                Frame::Crypto { offset, bytes } => {
                    let (handshake, mut is_news) = (&mut self.handshake, false);
                    let mut issued = Vec::new();
                    self.peers[direction].level(kind).crypto.push(
                        offset,
                        bytes,
                        origin,
                        |message| {
                            handshake.read(direction, message);
                            let known = &mut self.parameters[direction];
                            *known = Parameters::of(message).or(*known);
                            if kind == PacketKind::Handshake {
                                issued = issued_ids(message);
                            }
                            is_news = true;
                        },
                    );
                    issued.into_iter().for_each(|(id, token)| self.issue(direction, id, token));
                    if is_news {
                        self.follow_handshake(stamp, sink);
                    }
                }
                _ => {}
            }
        }
        if is_application {
            self.peers[direction].receipts.see(number);
            self.peers[direction].last_heard = stamp.packet;
        }
    }

    /// Keeps a 0-RTT packet and says so. A 1-RTT packet may release those that are kept.
    fn holds_early(
        &mut self,
        direction: Direction,
        origin: Origin,
        plaintext: &[u8],
        sink: &mut Sink<'_>,
    ) -> bool {
        let (sender, is_one_way) =
            (self.role(direction), self.peers[self.client.opposite()].bytes == 0);
        let Some(early) = &mut self.early else { return false };
        if origin.is_early {
            early.hold(origin, plaintext);
            if early.memory() > limits::QUIC_EARLY_BYTES {
                self.release_early(sink);
            }
        } else if let Some(verdict) = early.verdict(sender, plaintext) {
            // Without the server's packets, a rejection looks like the loss of some of the data.
            if !is_one_way || early.is_repeated_by(plaintext) {
                self.handshake.early_data = verdict;
            }
            self.release_early(sink);
        }
        origin.is_early
    }

    /// Early data counts as sent unless it is known to have been discarded.
    fn release_early(&mut self, sink: &mut Sink<'_>) {
        for (origin, plaintext) in self.early.take().unwrap_or_default().packets {
            self.read(self.client, PacketKind::ZeroRtt, origin, &plaintext, sink);
        }
    }

    fn follow_handshake(&mut self, stamp: Stamp, sink: &mut Sink<'_>) {
        sink(self.id, Output::Info(&self.info()));
        match self.handshake.early_data {
            EarlyData::Void => self.reject_early_data(stamp, sink),
            EarlyData::Accepted => self.undecided_early = None,
            EarlyData::Undecided => return,
        }
        self.release_early(sink);
    }

    fn reject_early_data(&mut self, stamp: Stamp, sink: &mut Sink<'_>) {
        if self.undecided_early.take().is_some() {
            self.peers[self.client].streams = Streams::new(self.client);
            sink(self.id, Output::Event(Event::EarlyDataRejected(stamp)));
        }
    }

    /// A frame of a 0-RTT or 1-RTT packet.
    #[inline]
    fn frame(
        &mut self,
        direction: Direction,
        frame: Frame<'_>,
        origin: Origin,
        sink: &mut Sink<'_>,
    ) {
        let (id, stamp) = (self.id, origin.stamp);
        // Where the server's verdict is not in the capture, a client that starts again tells it.
        if let Frame::Stream { stream, offset, .. } = frame
            && self.undecided_early.is_some()
            && (direction == self.client && !origin.is_early)
            && self.peers[direction].streams.has_passed(stream, offset)
        {
            self.handshake.early_data = EarlyData::Void;
            self.reject_early_data(stamp, sink);
        }
        let emit = &mut |event: Event<'_>| sink(id, Output::Event(event));
        let (sender, receiver) = self.peers.split(direction);
        match frame {
            Frame::Stream { stream, offset, bytes, is_fin } => {
                self.last_data = stamp;
                sender.streams.push(
                    stream,
                    (offset, bytes, is_fin),
                    origin,
                    &sender.receipts,
                    emit,
                );
            }
            Frame::Ack(ack) => {
                sender.last_ack = stamp.packet;
                if let Some(early) = self.undecided_early.filter(|_| direction != self.client)
                    && ack.ranges().any(|range| range.start <= early)
                {
                    (self.undecided_early, self.handshake.early_data) = (None, EarlyData::Accepted);
                }
                if self.is_late {
                    receiver.receipts.start_late(ack.largest);
                }
                if let packets @ 1.. = receiver.receipts.acknowledge(&ack) {
                    let direction = direction.opposite();
                    emit(Event::Missed { direction, packets, is_acknowledged: true, stamp });
                }
                let expected = &mut receiver.level(PacketKind::OneRtt).expected;
                *expected = (*expected).max(ack.largest + 1);
                receiver.streams.review(stamp, &receiver.receipts, emit);
            }
            Frame::ResetStream { stream, code, final_size, reliable_size } => {
                let abort = Abort { stream, direction, code, stamp };
                sender.streams.reset(
                    abort,
                    (final_size, reliable_size),
                    origin,
                    &sender.receipts,
                    emit,
                );
            }
            Frame::StopSending { stream, code } => {
                sender.streams.stop(Abort { stream, direction, code, stamp }, emit);
            }
            Frame::NewConnectionId { id, reset_token, .. } => {
                self.issue(direction, Cid::new(id), *reset_token);
            }
            Frame::HandshakeDone => self.is_confirmed = true,
            _ => {}
        }
    }

    fn close(&mut self, close: ConnectionClose<'_>, sink: &mut Sink<'_>) {
        if self.peers[close.direction].closed.is_some() {
            return;
        }
        self.peers[close.direction].closed = Some(close.stamp);
        if self.ending == self.peers[close.direction].veiled_close.map(ending_of) {
            self.ending = None;
        }
        self.ending.get_or_insert(ending_of(close));
        sink(self.id, Output::Event(Event::ConnectionClose(close)));
    }

    /// A client that has its responses may close at once, and unlike TCP's FIN, the close need not
    /// acknowledge them (RFC 9000 §10.2). An ACK with it, or the number of a later packet from the
    /// server, shows whether the capture has them all. After a silence, it is taken to have given up.
    fn may_lack_last_responses(&self) -> bool {
        let (client, server) = (&self.peers[self.client], &self.peers[self.client.opposite()]);
        let Some(close) = client.closed else { return false };
        self.ending == Some(Ending::Fin(self.client))
            && client.last_ack.max(server.last_heard) < close.packet
            && close.time.since(self.last_data.time) < limits::QUIC_SILENCE_BEFORE_CLOSE
    }

    /// Gives up the bytes that wait behind holes, because memory is short.
    pub fn shed(&mut self, sink: &mut Sink<'_>) {
        self.release_early(sink);
        for Peer { streams, receipts, .. } in &mut self.peers.0 {
            streams.keep_within(0, receipts, &mut |event| sink(self.id, Output::Event(event)));
        }
    }

    /// The ending, if it has been silent past its idle timeout (RFC 9000 §10.1). The margin is for
    /// the three probe timeouts that the ends wait at least.
    pub fn timed_out(&self, now: Timestamp) -> Option<Ending> {
        let [client, server] = self.parameters.0.map(|it| it.map(|it| it.max_idle_timeout));
        let millis = [client?, server?].into_iter().filter(|&millis| millis > 0).min()?;
        let limit = Duration::from_millis(millis) + limits::QUIC_DRAINING;
        (now.since(self.last.time) > limit).then_some(Ending::Idle(millis.try_into().ok()?))
    }

    /// `otherwise` is the ending of a connection that no peer has closed.
    pub fn finish(&mut self, otherwise: Ending, sink: &mut Sink<'_>) {
        self.release_early(sink);
        for direction in Direction::BOTH {
            if let Some(close) = self.peers[direction].veiled_close {
                self.close(close, sink);
            }
        }
        // What the unidirectional streams hold is needed to read the others.
        for unidirectional in [true, false] {
            for direction in [self.client, self.client.opposite()] {
                let Peer { streams, receipts, .. } = &mut self.peers[direction];
                let emit = &mut |event: Event<'_>| sink(self.id, Output::Event(event));
                streams.finish(unidirectional, receipts, emit);
            }
        }
        if self.may_lack_last_responses() {
            sink(self.id, Output::Event(Event::UnsureEnd(self.client.opposite())));
        }
        let mut info = self.info();
        if info.tls.decrypted == PerDirection([false; 2]) {
            info.tls.problem.get_or_insert(Problem::NoApplicationData);
        }
        sink(self.id, Output::Info(&info));
        let ending = self.ending.unwrap_or(otherwise);
        sink(self.id, Output::Close(Closed::new(ending, self.last, self.datagrams)));
    }

    pub fn info(&self) -> Info {
        let has_keys = |direction| self.peers[direction].has_keys(PacketKind::OneRtt);
        Info {
            tls: tls::Info {
                version: Some(tls::Version::TLS_1_3),
                decrypted: PerDirection::from_fn(has_keys),
                problem: self.peers.iter().filter_map(|peer| peer.problem).min(),
                ..self.handshake.info()
            },
            transport: Summary {
                version: self.version,
                bytes: PerDirection::from_fn(|direction| self.peers[direction].bytes),
                parameters: self.parameters,
                retries: self.retries,
                migrations: self.migrations,
                is_version_refused: self.is_version_refused,
                stateless_reset: self.stateless_reset,
            },
        }
    }

    pub fn memory(&self) -> usize {
        size_of::<Self>()
            + self.early.as_ref().map_or(0, EarlyPackets::memory)
            + self.peers.iter().map(Peer::memory).sum::<usize>()
    }
}
