//! One connection: sends each of QUIC's events to the stream that it is about.

use foldhash::HashMap;

use super::listener::{Context, Place};
use super::names::ErrorCode;
use super::output::Output;
use super::peer::Peer;
use super::request::Signal;
use super::requests::Requests;
use super::unidirectional::{Surroundings, Unidirectional};
use crate::finding::{Code, Finding, Words};
use crate::flow::{Chunk, Direction, Gap, PerDirection, Scope, Stamp, StreamId};
use crate::http::{self, GapExtent, Loss, ResetReason};
use crate::quic::{Abort, CloseCode, ConnectionClose, Event};
use crate::{limits, qpack};

/// The state of one HTTP/3 connection.
#[derive(Debug)]
pub struct Connection {
    peers: PerDirection<Peer>,
    requests: Requests,
    unidirectional: HashMap<StreamId, Unidirectional>,
}

/// RFC 9000 §2.1.
fn is_unidirectional(stream: StreamId) -> bool {
    stream & 2 != 0
}

impl Connection {
    /// `number` keeps its unknown entries apart from those of other connections.
    pub fn new(number: u64) -> Self {
        let peer = |direction| Peer {
            qpack: qpack::Decoder::numbered(2 * number + direction as u64),
            ..Peer::default()
        };
        let peers = PerDirection::from_fn(peer);
        Self { peers, requests: Requests::default(), unidirectional: HashMap::default() }
    }

    pub fn memory(&self) -> usize {
        let control =
            self.peers.iter().filter_map(|it| self.unidirectional.get(&it.control_stream?));
        size_of::<Self>()
            + self.peers.iter().map(|peer| peer.qpack.memory()).sum::<usize>()
            + self.requests.memory()
            + self.unidirectional.capacity() * (size_of::<Unidirectional>() + 24)
            + control.map(Unidirectional::memory).sum::<usize>()
    }

    /// Gives up its open streams and its tables, to stay within the memory limit.
    pub fn shed(&mut self, client: Direction, now: Stamp, context: &mut Context<'_>) {
        self.requests.end(None, now, &mut self.peers, &mut Output { client, context });
        for peer in &mut self.peers.0 {
            peer.may_lack_bytes = true;
            peer.qpack.forget();
        }
    }

    /// `client` is the direction in which the client sends.
    pub fn event(&mut self, client: Direction, event: Event<'_>, context: &mut Context<'_>) {
        let out = &mut Output { client, context };
        if let Event::Data { direction, .. }
        | Event::ConnectionClose(ConnectionClose { direction, .. }) = event
            && let Some(finding) = self.peers[direction].disputed.take()
            && !self.peers[direction].may_lack_bytes
        {
            out.event(http::Event::Finding(finding));
        }
        match event {
            Event::LateStart(stamp) => self.late_start(stamp, out),
            Event::Data { stream, direction, chunk, .. } => {
                self.hear(direction, chunk.stamp, out);
                self.data(
                    Place { direction, stream, offset: chunk.offset, stamp: chunk.stamp },
                    chunk,
                    out,
                );
            }
            Event::Gap { stream, direction, offset, gap } => {
                self.peers[direction].may_lack_bytes = true;
                self.signal(
                    Place { direction, stream, offset, stamp: gap.stamp },
                    Signal::Gap(gap),
                    out,
                );
            }
            Event::Held { stream, direction, end } => {
                let peer = &mut self.peers[direction];
                peer.may_lack_bytes = true;
                if let Some(Unidirectional::Encoder { read }) = self.unidirectional.get(&stream) {
                    peer.qpack.hold(end.saturating_sub(*read));
                }
            }
            Event::Missed { direction, packets, stamp, .. } => {
                let peer = &mut self.peers[direction];
                (peer.may_lack_bytes, peer.misses) = (true, peer.misses + 1);
                peer.qpack.miss(packets, stamp.packet);
            }
            Event::UnsureEnd(direction) => {
                let peer = &mut self.peers[direction];
                (peer.may_lack_bytes, peer.misses) = (true, peer.misses + 1);
            }
            Event::Fin { stream, direction, stamp } => {
                self.signal(Place { direction, stream, offset: 0, stamp }, Signal::Fin(stamp), out);
            }
            Event::ResetStream(abort) => {
                self.signal(place_of(abort), Signal::ResetStream(abort), out)
            }
            Event::StopSending(abort) => self.stop_sending(abort, out),
            Event::ConnectionClose(close) => {
                self.hear(close.direction, close.stamp, out);
                connection_close(close, out);
            }
            Event::EarlyDataRejected(stamp) => self.reject_early_data(stamp, out),
            Event::End { ending, stamp } => {
                self.requests.end(Some(ending), stamp, &mut self.peers, out)
            }
        }
    }

    /// A peer of which nothing is missing has acknowledged no more than it was seen to.
    fn hear(&mut self, direction: Direction, stamp: Stamp, out: &mut Output<'_, '_>) {
        let (sender, receiver) = self.peers.split(direction);
        if sender.decoder_stream.is_some() && !sender.may_lack_bytes {
            receiver.qpack.hear_peer(stamp.packet);
        }
        self.requests.expire(stamp, &mut self.peers, out);
    }

    fn late_start(&mut self, stamp: Stamp, out: &mut Output<'_, '_>) {
        for direction in Direction::BOTH {
            self.peers[direction].lose_stream_type();
            let (gap, extent) = (Gap::late_start(stamp), GapExtent::Unbounded);
            out.event(http::Event::Loss(Loss { direction, gap, extent, entries_forgotten: None }));
        }
    }

    fn data(&mut self, place: Place, mut chunk: Chunk<'_>, out: &mut Output<'_, '_>) {
        let Self { peers, requests, unidirectional } = self;
        if is_unidirectional(place.stream) {
            if chunk.offset == 0 && unidirectional.len() < limits::OPEN_STREAMS {
                unidirectional.insert(place.stream, Unidirectional::Untyped(Vec::new()));
            } else if chunk.offset == 0 {
                peers[place.direction].lose_stream_type();
            }
            let Some(stream) = unidirectional.get_mut(&place.stream) else { return };
            chunk = stream.data(place, chunk, &mut Surroundings { peers, requests, out });
            if !matches!(stream, Unidirectional::Push) {
                return requests.resume(place.stamp, peers, out);
            }
        } else if !place.stream.is_multiple_of(4) {
            // Only an extension can give a server's bidirectional stream a meaning (§6.1).
            if chunk.offset == 0 && chunk.bytes.first() == Some(&1) && place.direction != out.client
            {
                let text = "the server opens a bidirectional stream with HEADERS";
                out.fault(place, Code::Http3Stream, "RFC 9114 §6.1", text);
            }
            return;
        }
        requests
            .with(place, peers, out, |it, peers, out| it.data(place.direction, chunk, peers, out));
    }

    fn signal(&mut self, place: Place, signal: Signal, out: &mut Output<'_, '_>) {
        if place.stream.is_multiple_of(4) || self.requests.contains(place.stream) {
            self.signal_request(place, signal, out);
        }
        let Self { peers, requests, unidirectional } = self;
        if !is_unidirectional(place.stream) {
            return;
        }
        if let Signal::Gap(gap) = signal {
            let mut unseen = Unidirectional::Untyped(Vec::new());
            let stream = unidirectional.get_mut(&place.stream);
            if let Some(stream) = stream.or((place.offset == 0).then_some(&mut unseen)) {
                stream.gap(place, gap, &mut Surroundings { peers, requests, out });
                requests.resume(place.stamp, peers, out);
            }
        } else {
            unidirectional.remove(&place.stream);
            if let Some(name) = peers[place.direction].critical_stream(place.stream) {
                out.fault(place, Code::Http3Stream, "", format!("the {name} stream is closed"));
            }
        }
    }

    fn stop_sending(&mut self, abort: Abort, out: &mut Output<'_, '_>) {
        let (place, error) = (place_of(abort), ErrorCode(abort.code));
        if self.requests.contains(place.stream) {
            self.signal_request(place, Signal::StopSending(abort), out);
        } else if let Some(name) =
            self.peers[place.direction.opposite()].critical_stream(place.stream)
        {
            let text = format!("STOP_SENDING with {error} asks to close the {name} stream");
            out.fault(place, Code::Http3Stream, "", text);
        } else if error.reason() == ResetReason::Error && place.stream.is_multiple_of(4) {
            // The stream is over, but its receiver has found fault with what it carried.
            let text =
                format!("the {} sent STOP_SENDING with {error}", out.role(place.direction).name());
            out.fault(place, Code::StreamReset, "RFC 9114 §8", text);
        }
    }

    fn signal_request(&mut self, place: Place, signal: Signal, out: &mut Output<'_, '_>) {
        self.requests.with(place, &mut self.peers, out, |request, peers, out| {
            request.signal(place.direction, signal, peers, out);
        });
    }

    /// RFC 9001 §4.6.2. The client begins again, and with default settings for the server.
    fn reject_early_data(&mut self, stamp: Stamp, out: &mut Output<'_, '_>) {
        self.requests.end(None, stamp, &mut self.peers, out);
        self.unidirectional.retain(|stream, _| stream & 1 == 1);
        let client = &mut self.peers[out.client];
        client.qpack.restart();
        *client = Peer { qpack: std::mem::take(&mut client.qpack), ..Peer::default() };
    }
}

fn place_of(Abort { stream, direction, stamp, .. }: Abort) -> Place {
    Place { direction, stream, offset: 0, stamp }
}

/// §5.3. QUIC reports its own error codes.
fn connection_close(close: ConnectionClose<'_>, out: &mut Output<'_, '_>) {
    let CloseCode::Application(code) = close.code else { return };
    if ErrorCode(code).reason() != ResetReason::NoError {
        let role = out.role(close.direction).name();
        let deed = format!("the {role} closed the connection with {}", ErrorCode(code));
        let text = Words::with_reason(deed, close.reason);
        let finding = Finding::new(Code::QuicClose, close.stamp, text).under("RFC 9114 §5.3");
        out.event(http::Event::Finding(finding.sent(close.direction, Scope::Connection)));
    }
}
