//! What a transport has shown of one connection, in terms that TCP and QUIC share.

use std::collections::VecDeque;
use std::time::Duration;

use super::{Cause, Span};
use crate::flow::{PerDirection, Stamp, StreamId};
use crate::limits;
use crate::time::Timestamp;

/// An acknowledgment that comes this soon is not worth remembering.
const PROMPT: Duration = Duration::from_millis(10);

/// Which bytes a wait held up.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum WaitKind {
    /// Those that the sender had yet to send.
    Unsent,
    /// Those from this offset on: they passed the capture point, and then had to be sent again.
    Resent(u64),
    /// Those from this offset on: later ones reached the capture point first.
    Hole(u64),
}

/// A time during which bytes of one direction could not reach the peer's HTTP.
#[derive(Clone, Copy, Debug)]
pub struct Wait {
    /// `None` where the sender had more, but nothing shows what held it back.
    pub cause: Option<Cause>,
    pub span: Span,
    pub kind: WaitKind,
    /// `None` if it held up every stream.
    pub stream: Option<StreamId>,
}

impl Wait {
    pub fn new(cause: impl Into<Option<Cause>>, from: Stamp, to: Stamp, kind: WaitKind) -> Self {
        Self { cause: cause.into(), span: Span { from, to }, kind, stream: None }
    }

    fn offset(&self) -> Option<u64> {
        match self.kind {
            WaitKind::Unsent => None,
            WaitKind::Resent(offset) | WaitKind::Hole(offset) => Some(offset),
        }
    }
}

/// A packet, and when it was acknowledged.
#[derive(Clone, Copy, Debug)]
struct Late {
    packet: u64,
    acked: Timestamp,
}

/// One direction of a connection, from the capture point on.
#[derive(Debug, Default)]
pub struct Path {
    /// The shortest time to the receiver and back.
    pub round_trip: Option<Duration>,
    /// The same by any acknowledgment, also one that waited for an answer to carry it.
    pub round_trip_bound: Option<Duration>,
    /// The oldest packet that is not yet acknowledged, if acknowledgments are captured.
    pub oldest_in_flight: Option<u64>,
    /// A capture filter may have kept only packets with payload, whose ACKs come at any time.
    pub has_prompt_acks: bool,
    /// The receiver may be about to say that the latest retransmission was needless.
    pub is_in_doubt: bool,
    /// A wait that has not ended.
    pub blocked: Option<(Cause, Stamp)>,
    /// The latest time throughout which any stream's bytes may have been held up by others'.
    pub backlog: Option<Span>,
    /// The latest, by their ends.
    waits: VecDeque<Wait>,
    /// The latest long times in which the sender sent nothing new, captured or not.
    silences: VecDeque<Span>,
    /// In the order of the packets.
    late: VecDeque<Late>,
}

impl Path {
    pub fn add(&mut self, wait: Wait) {
        if wait.span.length().is_zero() {
            return;
        }
        if let Some(last) = self.waits.back_mut()
            && (last.cause, last.kind, last.stream) == (wait.cause, WaitKind::Unsent, wait.stream)
            && (wait.kind, wait.span.from) == (WaitKind::Unsent, last.span.to)
        {
            last.span.to = wait.span.to;
            return;
        }
        if self.waits.len() == limits::WAITS {
            self.waits.pop_front();
        }
        let place = self.waits.partition_point(|other| other.span.to.time <= wait.span.to.time);
        self.waits.insert(place, wait);
    }

    pub fn add_silence(&mut self, silence: Span) {
        if self.silences.len() == limits::WAITS {
            self.silences.pop_front();
        }
        self.silences.push_back(silence);
    }

    pub fn longest_silence(&self, bounds: Span) -> Option<Span> {
        let later = self.silences.iter().rev().take_while(|it| it.to.time > bounds.from.time);
        later.filter_map(|silence| silence.within(bounds)).max_by_key(|silence| silence.length())
    }

    /// The bytes had arrived after all.
    pub fn retract(&mut self, offset: u64) {
        if let Some(at) = self.waits.iter().rposition(|it| it.kind == WaitKind::Resent(offset)) {
            self.waits.remove(at);
        }
    }

    /// The waits of a stream that ended after `time`, the latest first.
    pub fn waits_after(&self, time: Timestamp, stream: StreamId) -> impl Iterator<Item = &Wait> {
        let later = self.waits.iter().rev().take_while(move |wait| wait.span.to.time > time);
        later.filter(move |wait| wait.stream.is_none_or(|id| id == stream))
    }

    /// The hole that this packet filled, if it filled one.
    pub fn filled_by(&self, packet: Stamp, stream: StreamId) -> Option<&Wait> {
        self.waits_after(Timestamp(packet.time.0.saturating_sub(1)), stream).find(|wait| {
            matches!(wait.kind, WaitKind::Hole(_)) && wait.span.to.packet == packet.packet
        })
    }

    /// The last wait that kept the bytes of a captured packet from the receiver.
    pub fn holding(&self, packet: Stamp, stream: StreamId) -> Option<&Wait> {
        // New bytes lie behind all that were missing before them; those that fill a hole need not.
        let own = self.filled_by(packet, stream).and_then(Wait::offset).unwrap_or(u64::MAX);
        self.waits_after(packet.time, stream).find(|wait| {
            wait.span.from.packet <= packet.packet && wait.offset().is_some_and(|at| at <= own)
        })
    }

    /// The receiver has a packet and all before it.
    pub fn acknowledge(&mut self, sent: Stamp, acked: Timestamp) {
        let is_next = || self.late.back().is_none_or(|last| last.packet < sent.packet);
        if acked.since(sent.time) > PROMPT && is_next() {
            if self.late.len() == limits::RECEIPTS {
                self.late.pop_front();
            }
            self.late.push_back(Late { packet: sent.packet, acked });
        }
    }

    pub fn is_in_flight(&self, sent: Stamp) -> bool {
        self.oldest_in_flight.is_some_and(|oldest| oldest <= sent.packet)
    }

    /// When the peer had this packet and all bytes before it; `None` if it still has not.
    pub fn received(&self, sent: Stamp) -> Option<Timestamp> {
        if !self.has_prompt_acks {
            return Some(sent.time);
        }
        let late = self.late.binary_search_by_key(&sent.packet, |late| late.packet);
        (!self.is_in_flight(sent)).then(|| late.map_or(sent.time, |at| self.late[at].acked))
    }
}

/// Both directions of a connection.
#[derive(Debug, Default)]
pub struct Evidence {
    pub paths: PerDirection<Path>,
    /// From the first packet of the handshake to the latest, if its start was captured.
    pub handshake: Option<Span>,
}

impl Evidence {
    /// From one end to the other and back, as far as that was measured.
    #[inline]
    pub fn round_trip(&self) -> Duration {
        let [forward, reverse] =
            self.paths.0.each_ref().map(|it| it.round_trip.unwrap_or_default());
        forward + reverse
    }

    pub fn memory(&self) -> usize {
        let memory = |path: &Path| {
            path.waits.capacity() * size_of::<Wait>()
                + path.silences.capacity() * size_of::<Span>()
                + path.late.capacity() * size_of::<Late>()
        };
        self.paths.iter().map(memory).sum()
    }

    pub fn shed(&mut self) {
        self.paths
            .0
            .iter_mut()
            .for_each(|path| (path.waits, path.silences, path.late) = Default::default());
    }
}
