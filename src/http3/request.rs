//! One request stream or push stream (§4.1): its frames to the events of its exchange.

use std::collections::VecDeque;

use super::control;
use super::frame::{Frame, Payload};
use super::framer::{Begun, Framer, Piece};
use super::listener::{Detail, Place};
use super::names::{ErrorCode, FrameType};
use super::output::Output;
use super::peer::Peer;
use super::push::Promise;
use crate::compression::ErrorKind;
use crate::finding::Code;
use crate::flow::{Chunk, Direction, Gap, PerDirection, Role, Scope, Stamp, StreamId};
use crate::http::{
    self, ContentGap, Cut, Envelope, Event, FieldSection, GapExtent, Kind, Loss, Open, Part, Reset,
    ResetReason, Version,
};
use crate::limits;
use crate::qpack::Wait;
use crate::quic::Abort;

/// What QUIC tells of one direction of the stream, apart from its bytes.
#[derive(Clone, Copy, Debug)]
pub(super) enum Signal {
    Gap(Gap),
    Fin(Stamp),
    ResetStream(Abort),
    StopSending(Abort),
}

/// What arrived while a section waited.
#[derive(Debug)]
enum Deferred {
    Data { bytes: Vec<u8>, offset: u64, stamp: Stamp },
    Signal(Signal),
}

/// A section that has not been decoded yet.
#[derive(Debug)]
pub(super) struct Waiting {
    envelope: Envelope,
    wire: Vec<u8>,
    push_id: Option<u64>,
    pub is_blocked: bool,
}

impl Waiting {
    pub fn place(&self) -> Place {
        let Envelope { direction, stream, offset, last, .. } = self.envelope;
        Place { direction, stream, offset, stamp: last }
    }

    fn wait(&self, peers: &PerDirection<Peer>) -> Option<Wait> {
        peers[self.envelope.direction].qpack.wait(&self.wire, self.envelope.last.packet)
    }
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
        frames + self.deferred_bytes + self.waiting.as_ref().map_or(0, |it| it.wire.len())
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

    fn defer(&mut self, direction: Direction, deferred: Deferred) {
        let bytes = if let Deferred::Data { bytes, .. } = &deferred { bytes.len() } else { 0 };
        self.deferred_bytes += bytes + size_of::<Deferred>();
        self.deferred.push_back((direction, deferred));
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
                Some(Piece::Start { first, .. }) => self.open(first, None, out),
                Some(Piece::Data(content)) => out.part(self.id, direction, Part::Data(content)),
                Some(Piece::Frame(begun)) => self.frame(direction, &begun, peers, out),
                Some(Piece::Skipped(bytes)) => out.event(Event::Skipped { direction, bytes }),
            }
        }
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
                    out.part(self.id, direction, Part::End(stamp));
                }
            }
            Signal::ResetStream(abort) => {
                self.halves[direction].has_ended = true;
                self.abort(abort, direction, out);
            }
            Signal::StopSending(abort) => self.abort(abort, direction.opposite(), out),
        }
    }

    /// `cut` is the direction that is cut short. A server may stop a request whose response needs
    /// no more of it, and that is no reset of the exchange (§4.1).
    fn abort(&mut self, abort: Abort, cut: Direction, out: &mut Output<'_, '_>) {
        let Abort { direction, code, stamp, .. } = abort;
        let (error, reason) = (ErrorCode(code).into(), ErrorCode(code).reason());
        if (cut != out.client || reason != ResetReason::NoError) && !self.is_reset {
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
        if peers[direction].qpack.wait(wire, frame.last.packet).is_none() {
            return self.section(envelope, wire, push_id, peers, out);
        }
        self.waiting = Some(Waiting { envelope, wire: wire.to_vec(), push_id, is_blocked: false });
        self.is_waiting(peers, out);
    }

    /// §4.1 and §7.2.
    fn check(&self, frame: &Frame<'_>, out: &mut Output<'_, '_>) {
        let (kind, phase) = (frame.header.kind, self.halves[frame.direction].phase);
        frame.check_form(out);
        let (code, rule, text) = match kind {
            _ if kind.is_control() => {
                (Code::Http3Frame, "RFC 9114 §7", "is not on the control stream")
            }
            FrameType::PUSH_PROMISE if self.is_push => {
                (Code::Push, "RFC 9114 §4.1", "is on a push stream")
            }
            FrameType::PUSH_PROMISE if frame.direction == out.client => {
                (Code::Push, "RFC 9114 §7.2.5", "is sent by a client")
            }
            FrameType::DATA if phase == Phase::BeforeHead => {
                (Code::MessageSequence, "RFC 9114 §4.1", "comes before the message's head")
            }
            FrameType::DATA | FrameType::HEADERS if phase == Phase::AfterTrailers => {
                (Code::MessageSequence, "RFC 9114 §4.1", "follows the trailers")
            }
            _ => return,
        };
        out.fault(frame.place(), code, rule, format!("{kind} {text}"));
    }

    /// Whether a section waits and has reason to go on waiting.
    pub fn is_waiting(&mut self, peers: &PerDirection<Peer>, out: &mut Output<'_, '_>) -> bool {
        let Some(waiting) = &mut self.waiting else { return false };
        let wait = waiting.wait(peers);
        if wait == Some(Wait::Blocked) && !std::mem::replace(&mut waiting.is_blocked, true) {
            out.detail(Detail::Blocked { place: waiting.place() });
        }
        wait.is_some()
    }

    fn decode_waiting(
        &mut self,
        now: Option<Stamp>,
        peers: &mut PerDirection<Peer>,
        out: &mut Output<'_, '_>,
    ) {
        let Some(waiting) = self.waiting.take() else { return };
        let place = waiting.place();
        let has_come = waiting.is_blocked && !peers[place.direction].qpack.has_hole();
        if let Some(until) = now.filter(|_| has_come) {
            out.detail(Detail::Unblocked { place, until });
        }
        self.section(waiting.envelope, &waiting.wire, waiting.push_id, peers, out);
    }

    /// Decodes the waiting section as far as can be, and reads on. `now` is the packet that ended
    /// its wait; `None` if the wait is given up.
    pub fn resume(
        &mut self,
        now: Option<Stamp>,
        peers: &mut PerDirection<Peer>,
        out: &mut Output<'_, '_>,
    ) {
        self.decode_waiting(now, peers, out);
        self.deferred_bytes = 0;
        for (direction, deferred) in std::mem::take(&mut self.deferred) {
            match deferred {
                _ if self.waiting.is_some() => self.defer(direction, deferred),
                Deferred::Signal(signal) => self.signal(direction, signal, peers, out),
                Deferred::Data { bytes, offset, stamp } => {
                    self.data(direction, Chunk { bytes: &bytes, offset, stamp }, peers, out);
                }
            }
        }
    }

    fn section(
        &mut self,
        envelope: Envelope,
        wire: &[u8],
        push_id: Option<u64>,
        peers: &mut PerDirection<Peer>,
        out: &mut Output<'_, '_>,
    ) {
        let Envelope { direction, stream, offset, last, cut, .. } = envelope;
        let (place, role) = (Place { direction, stream, offset, stamp: last }, out.role(direction));
        let section = &mut *out.context.scratch;
        section.begin(Version::Http3, envelope);
        peers[direction].qpack.section(wire, stream, last.packet, &mut section.list);
        if cut.is_some() {
            section.list.errors.retain(|error| error.kind != ErrorKind::Truncated);
        }
        let has_unknown = section.list.has_unknown();
        if has_unknown {
            out.context.assumptions.apply(section);
        }
        section.kind = self.classify(section, role);
        // The stream's FIN is no part of a frame. Only trailers are sure to be followed by it.
        section.envelope.end_stream = section.kind == Kind::Trailers;
        if has_unknown {
            http::add_guesses(section);
        }
        out.decode_faults(place, Code::QpackSection, "field section");
        if cut == Some(Cut::TooLarge) {
            let text =
                format!("the header block limit of {} bytes is passed", limits::HEADER_BLOCK);
            out.fault(place, Code::Limit, "", text);
        }
        let section = &*out.context.scratch;
        if out.context.follows_streams {
            let settings = peers[direction.opposite()].settings;
            let is_connect_refused = settings.is_some_and(|it| !it.enables_connect_protocol);
            for finding in http::fields::inspect(section, is_connect_refused) {
                let finding = finding.sent(direction, Scope::Stream(stream));
                out.context.listener.event(out.client, Event::Finding(finding));
            }
        }
        match push_id {
            Some(id) => {
                self.promises.push((id, Promise { section: section.clone(), wire: wire.to_vec() }));
            }
            None => out.context.listener.event(out.client, Event::Section { section, wire }),
        }
    }

    fn classify(&mut self, section: &FieldSection, role: Role) -> Kind {
        if section.envelope.is_promise {
            return Kind::PushPromise;
        }
        let (list, phase) = (&section.list, &mut self.halves[section.envelope.direction].phase);
        let status = list.get(b":status");
        // Only heads have pseudo-headers, and they come first.
        let is_head =
            list.fields.first().and_then(|field| Some(list.name(field)?.starts_with(b":")));
        let kind;
        (kind, *phase) = match (*phase, is_head) {
            (Phase::AfterHead | Phase::AfterTrailers, _) | (Phase::MaybeAfterHead, Some(false)) => {
                (Kind::Trailers, Phase::AfterTrailers)
            }
            (Phase::MaybeAfterHead, None) => (Kind::Unknown, Phase::MaybeAfterHead),
            _ if role == Role::Client => (Kind::Request, Phase::AfterHead),
            _ if matches!(status, Some([b'1', _, _])) => (Kind::Informational, Phase::BeforeHead),
            _ if status.is_some() => (Kind::Response, Phase::AfterHead),
            _ => (Kind::Response, Phase::MaybeAfterHead),
        };
        kind
    }
}
