//! One request stream or push stream (§4.1): its frames to the events of its exchange.

mod rules;
mod section;
mod waiting;

use std::collections::VecDeque;

use self::waiting::{Deferred, Waiting};
use super::control;
use super::frame::Payload;
use super::framer::{Begun, Framer, Piece};
use super::listener::{Detail, Place};
use super::names::{ErrorCode, FrameType};
use super::output::Output;
use super::peer::Peer;
use super::push::Promise;
use crate::finding::Code;
use crate::flow::{Chunk, Direction, Gap, PerDirection, Scope, Stamp, StreamId};
use crate::http::{
    ContentGap, Cut, Envelope, Event, GapExtent, Loss, Open, Part, Reset, ResetReason, Version,
};
use crate::quic::Abort;

/// What QUIC tells of one direction of the stream, apart from its bytes.
#[derive(Clone, Copy, Debug)]
pub(super) enum Signal {
    Gap(Gap),
    Fin(Stamp),
    ResetStream(Abort),
    StopSending(Abort),
}

/// How far a message has got.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
enum Phase {
    #[default]
    BeforeHead,
    /// After a response of unknown status, which may have been informational.
    MaybeAfterHead,
    AfterHead,
    AfterTrailers,
}

/// One direction of the stream.
#[derive(Debug, Default)]
pub(super) struct Half {
    pub framer: Framer,
    phase: Phase,
    pub has_gap: bool,
    pub has_ended: bool,
    /// [`Peer::misses`] when the sender was last heard on this stream.
    pub misses_seen: u64,
}

/// The state of one stream.
#[derive(Debug, Default)]
pub(super) struct Request {
    pub id: StreamId,
    /// Counts the connection's streams in the order of their first events.
    pub serial: u64,
    pub is_push: bool,
    /// Its exchange has been told of.
    pub is_open: bool,
    /// An extension has taken it over, so that it holds no frames.
    is_opaque: bool,
    is_reset: bool,
    /// Either end has cut a direction short, if only the request's content.
    is_aborted: bool,
    /// The server has asked for no more of the request.
    is_stopped: bool,
    pub halves: PerDirection<Half>,
    /// While it waits, all else on the stream does, so that the exchange keeps its order.
    pub waiting: Option<Waiting>,
    deferred: VecDeque<(Direction, Deferred)>,
    deferred_bytes: usize,
    /// Decoded, by push id, and not yet taken by the connection.
    pub promises: Vec<(u64, Promise)>,
}

impl Request {
    pub fn new(id: StreamId, serial: u64) -> Self {
        Self { id, serial, ..Self::default() }
    }

    /// Of unfinished frames, and of all that waits.
    pub fn held_bytes(&self) -> usize {
        let frames: usize = self.halves.iter().map(|half| half.framer.memory()).sum();
        frames + self.deferred_bytes + self.waiting.as_ref().map_or(0, Waiting::memory)
    }

    pub fn is_done(&self) -> bool {
        self.waiting.is_none() && self.halves.iter().all(|half| half.has_ended)
    }

    pub fn open(&mut self, first: Stamp, parent: Option<StreamId>, out: &mut Output<'_, '_>) {
        if !std::mem::replace(&mut self.is_open, true) {
            out.follow(Event::Open(Open {
                stream: self.id,
                version: Version::Http3,
                first,
                parent,
            }));
        }
    }

    pub fn data(
        &mut self,
        direction: Direction,
        mut chunk: Chunk<'_>,
        peers: &mut PerDirection<Peer>,
        out: &mut Output<'_, '_>,
    ) {
        while !self.is_opaque {
            if self.waiting.is_some() {
                let Chunk { bytes, offset, stamp } = chunk;
                if !bytes.is_empty() {
                    self.defer(direction, Deferred::Data { bytes: bytes.to_vec(), offset, stamp });
                }
                return;
            }
            match self.halves[direction].framer.next(&mut chunk) {
                None => return,
                Some(Piece::Start { kind: FrameType::WEBTRANSPORT_STREAM, .. })
                    if !self.is_open =>
                {
                    self.is_opaque = true;
                }
                Some(Piece::Start { .. }) if self.may_be_opaque(direction, peers, out.client) => {
                    self.is_opaque = true;
                }
                Some(Piece::Start { first, .. }) => self.open(first, None, out),
                Some(Piece::Data(content)) => out.part(self.id, direction, Part::Data(content)),
                Some(Piece::Frame(begun)) => self.frame(direction, &begun, peers, out),
                Some(Piece::Skipped(bytes)) => out.event(Event::Skipped { direction, bytes }),
            }
        }
    }

    /// Only the client's first bytes tell a WebTransport stream from a request. Without them, the
    /// server's may be any bytes.
    fn may_be_opaque(
        &self,
        sender: Direction,
        peers: &PerDirection<Peer>,
        client: Direction,
    ) -> bool {
        let request = &self.halves[client];
        peers[client].uses_webtransport
            && sender != client
            && !self.is_push
            && self.halves.iter().all(|half| half.phase == Phase::BeforeHead)
            && !request.framer.is_mid_frame()
    }

    pub fn signal(
        &mut self,
        direction: Direction,
        signal: Signal,
        peers: &mut PerDirection<Peer>,
        out: &mut Output<'_, '_>,
    ) {
        if self.is_opaque {
            self.halves[direction].has_ended |=
                matches!(signal, Signal::Fin(_) | Signal::ResetStream(_));
            return;
        }
        let framer = &mut self.halves[direction].framer;
        if self.waiting.is_none() && framer.is_mid_frame() {
            if let Signal::Fin(stamp) = signal {
                let place = Place { direction, stream: self.id, offset: 0, stamp };
                out.fault(place, Code::Http3Frame, "", "the stream ends inside a frame");
            }
            if matches!(signal, Signal::Fin(_) | Signal::ResetStream(_)) {
                self.stop(direction, Cut::Interrupted, peers, out);
            }
        }
        match signal {
            _ if self.waiting.is_some() => self.defer(direction, Deferred::Signal(signal)),
            Signal::Gap(gap) => self.gap(direction, gap, peers, out),
            Signal::Fin(stamp) => {
                self.halves[direction].has_ended = true;
                if self.is_open {
                    self.check_end(Place { direction, stream: self.id, offset: 0, stamp }, out);
                    out.part(self.id, direction, Part::End(stamp));
                }
            }
            Signal::ResetStream(abort) => {
                self.halves[direction].has_ended = true;
                self.abort(abort, direction, peers, out);
            }
            Signal::StopSending(abort) => self.abort(abort, direction.opposite(), peers, out),
        }
    }

    /// `cut` is the direction that is cut short. A server may stop a request whose response needs
    /// no more of it (§4.1). That is no reset of the exchange, and neither is the RESET_STREAM that
    /// the client then owes, whatever its code.
    fn abort(
        &mut self,
        abort: Abort,
        cut: Direction,
        peers: &PerDirection<Peer>,
        out: &mut Output<'_, '_>,
    ) {
        let Abort { direction, code, stamp, .. } = abort;
        let (error, reason) = (ErrorCode(code).into(), ErrorCode(code).reason());
        let (server, is_polite) = (out.client.opposite(), reason == ResetReason::NoError);
        self.is_aborted = true;
        self.is_stopped |= cut == out.client && direction == server && is_polite;
        let may_be_answered =
            self.halves[server].phase != Phase::BeforeHead || peers[server].may_lack_bytes;
        let is_harmless = cut == out.client && (self.is_stopped || (is_polite && may_be_answered));
        if !is_harmless && !self.is_reset {
            self.is_reset = true;
            self.open(stamp, None, out);
            let reset = Reset { direction, error, reason, stamp };
            out.follow(Event::Reset { stream: self.id, reset });
        }
    }

    /// No more of this direction is read.
    pub fn stop(
        &mut self,
        direction: Direction,
        cut: Cut,
        peers: &mut PerDirection<Peer>,
        out: &mut Output<'_, '_>,
    ) {
        if let Some(begun) = self.halves[direction].framer.stop(cut).filter(|_| !self.is_opaque) {
            self.frame(direction, &begun, peers, out);
        }
    }

    fn gap(
        &mut self,
        direction: Direction,
        gap: Gap,
        peers: &mut PerDirection<Peer>,
        out: &mut Output<'_, '_>,
    ) {
        self.open(gap.stamp, None, out);
        let half = &mut self.halves[direction];
        let fall = half.framer.gap(gap.size.bytes().unwrap_or(u64::MAX));
        let is_lost = half.framer.is_lost;
        half.has_gap = true;
        let extent = match fall.within {
            Some((FrameType::DATA, _)) if !is_lost => {
                GapExtent::Within { unit: "a DATA frame", scope: Scope::Stream(self.id) }
            }
            _ => GapExtent::Stream(self.id),
        };
        out.event(Event::Loss(Loss { direction, gap, extent, entries_forgotten: None }));
        if let Some((FrameType::DATA, bytes)) = fall.within {
            out.part(self.id, direction, Part::Gap(ContentGap::Certain(Some(bytes))));
        }
        if let Some(begun) = fall.ended {
            self.frame(direction, &begun, peers, out);
        }
        if is_lost {
            // A head forgets the gaps in front of it, so this one must follow the head.
            self.decode_waiting(None, peers, out);
            out.part(self.id, direction, Part::Gap(ContentGap::Certain(None)));
        }
    }

    fn frame(
        &mut self,
        direction: Direction,
        begun: &Begun,
        peers: &mut PerDirection<Peer>,
        out: &mut Output<'_, '_>,
    ) {
        let frame = begun.frame(direction, self.id);
        self.check(&frame, out);
        if frame.header.kind == FrameType::DATA {
            let phase = &mut self.halves[direction].phase;
            if *phase == Phase::MaybeAfterHead {
                *phase = Phase::AfterHead;
            }
            out.part(self.id, direction, Part::Sent { bytes: begun.passed(), stamp: frame.last });
        }
        out.detail(Detail::Frame(&frame));
        let (wire, push_id) = match frame.payload {
            Payload::Headers(wire) => (wire, None),
            Payload::PushPromise { push_id, section } if direction != out.client => {
                control::check_push_id(push_id, frame.place(), peers, out);
                (section, Some(push_id))
            }
            _ => return,
        };
        let envelope = Envelope {
            is_promise: push_id.is_some(),
            offset: frame.offset,
            last: frame.last,
            wire_bytes: if push_id.is_some() { wire.len() as u64 } else { frame.header.length },
            frames: 1,
            cut: begun.cut,
            ..Envelope::new(direction, self.id, frame.first)
        };
        if peers[direction].qpack.wait(wire, self.id, frame.last.packet).is_none() {
            return self.section(envelope, wire, push_id, peers, out);
        }
        self.waiting = Some(Waiting::new(envelope, wire, push_id));
        self.is_waiting(frame.last, peers, out);
    }
}
