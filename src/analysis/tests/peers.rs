//! Two peers that keep every rule, but act at random on what has reached them so far.

use std::collections::{BTreeMap, VecDeque};

use fastrand::Rng;

use crate::compression::Header;
use crate::flow::{Direction, PerDirection};
use crate::hpack::rfc7541::Encoder;
use crate::http2::frame::{
    END_HEADERS, END_STREAM, ErrorCode, FrameType, MAX_WINDOW, PADDED, SettingId, StreamId,
};
use crate::testing::frames;
use crate::testing::observe::Write;
use crate::testing::traffic::{CLIENT, SERVER};

/// What some bytes mean to their receiver.
#[derive(Clone, Copy)]
enum Signal {
    Setting(SettingId, u32),
    Request { stream: StreamId, is_head: bool },
    Promise(StreamId),
    End(StreamId),
    Reset(StreamId),
    Credit(StreamId, u32),
}

struct Flight {
    bytes: Vec<u8>,
    signals: Vec<Signal>,
}

#[derive(Clone, Copy, PartialEq)]
enum Sending {
    Head,
    Content { left: usize },
    Nothing,
}

struct Exchange {
    sending: Sending,
    is_receiving: bool,
    is_head: bool,
    credit: i64,
}

struct Peer {
    direction: Direction,
    encoder: Encoder,
    streams: BTreeMap<StreamId, Exchange>,
    next_stream: StreamId,
    window: i64,
    /// The other peer's settings.
    initial_window: i64,
    most_streams: usize,
    may_push: bool,
    /// Sent, but not yet past the point of capture.
    sent: VecDeque<Flight>,
}

impl Peer {
    fn new(direction: Direction) -> Self {
        let mut peer = Self {
            direction,
            encoder: Encoder::indexing_all_except(4096, [""; 0]),
            streams: BTreeMap::new(),
            next_stream: if direction == CLIENT { 1 } else { 2 },
            window: 65_535,
            initial_window: 65_535,
            most_streams: usize::MAX,
            may_push: direction == SERVER,
            sent: VecDeque::new(),
        };
        let (id, value) = (SettingId::MAX_CONCURRENT_STREAMS, 8);
        let opening = if direction == CLIENT { frames::preface } else { frames::settings };
        peer.send(opening(&[(id, value)]), &[Signal::Setting(id, value)]);
        peer
    }

    fn send(&mut self, bytes: Vec<u8>, signals: &[Signal]) {
        self.sent.push_back(Flight { bytes, signals: signals.to_vec() });
    }

    fn add(&mut self, stream: StreamId, sending: Sending, is_receiving: bool, is_head: bool) {
        self.streams.insert(stream, Exchange { sending, is_receiving, is_head, credit: 0 });
    }

    fn receive(&mut self, signal: Signal) {
        match signal {
            Signal::Setting(id, value) => {
                match id {
                    SettingId::HEADER_TABLE_SIZE => self.encoder.set_table_size(value as usize),
                    SettingId::INITIAL_WINDOW_SIZE => self.initial_window = value.into(),
                    SettingId::MAX_CONCURRENT_STREAMS => self.most_streams = value as usize,
                    _ => self.may_push = value == 1,
                }
                self.send(frames::settings_ack(), &[]);
            }
            Signal::Request { stream, is_head } => self.add(stream, Sending::Head, true, is_head),
            Signal::Promise(stream) => self.add(stream, Sending::Nothing, true, false),
            Signal::End(stream) => {
                self.streams.entry(stream).and_modify(|exchange| exchange.is_receiving = false);
            }
            Signal::Reset(stream) => drop(self.streams.remove(&stream)),
            Signal::Credit(0, increment) => self.window += i64::from(increment),
            Signal::Credit(stream, increment) => {
                self.streams.entry(stream).and_modify(|e| e.credit += i64::from(increment));
            }
        }
    }

    /// A header block, in one frame or two.
    fn block(&mut self, start: Start, fields: &[(&str, &str)], rng: &mut Rng) -> Vec<u8> {
        let trace = format!("{:x}", rng.u8(..40));
        let fields = fields.iter().copied().chain([("x-trace", &trace[..])]);
        let list: Vec<_> = fields
            .map(|(name, value)| Header { name: name.as_bytes(), value: value.as_bytes() })
            .collect();
        let mut wire = start.promised.map(|id| id.to_be_bytes().to_vec()).unwrap_or_default();
        let front = wire.len();
        self.encoder.encode(&list, &mut wire);
        let kind = if front > 0 { FrameType::PUSH_PROMISE } else { FrameType::HEADERS };
        let flags = if start.ends { END_STREAM } else { 0 };
        if rng.u8(..5) > 0 {
            return frames::frame(kind, flags | END_HEADERS, start.stream, &wire);
        }
        let (first, second) = wire.split_at(rng.usize(front..=wire.len()));
        let rest = frames::frame(FrameType::CONTINUATION, END_HEADERS, start.stream, second);
        [frames::frame(kind, flags, start.stream, first), rest].concat()
    }

    fn has_room(&self) -> bool {
        let is_counted = |&(&id, exchange): &(&StreamId, &Exchange)| {
            id % 2 == self.next_stream % 2 && exchange.sending != Sending::Head
        };
        self.streams.iter().filter(is_counted).count() < self.most_streams
    }

    /// A request, or with a `parent` the promise of one.
    fn ask(&mut self, parent: Option<StreamId>, rng: &mut Rng) {
        let stream = self.next_stream;
        self.next_stream += 2 * rng.u32(1..3);
        let method = ["GET", "HEAD", "POST"][rng.usize(..if parent.is_some() { 1 } else { 3 })];
        let (is_head, ends) = (method == "HEAD", method != "POST");
        let left = if ends { 0 } else { rng.usize(..4000) };
        let (path, length) = (format!("/items/{}", rng.u8(..20)), left.to_string());
        let fields = [
            (":method", method),
            (":scheme", "http"),
            (":authority", "shop.example"),
            (":path", &path),
            ("content-length", &length),
        ];
        if let Some(parent) = parent {
            let start = Start { stream: parent, promised: Some(stream), ends: false };
            let bytes = self.block(start, &fields, rng);
            self.add(stream, Sending::Head, false, false);
            return self.send(bytes, &[Signal::Promise(stream)]);
        }
        let bytes = self.block(Start { stream, promised: None, ends }, &fields, rng);
        self.add(stream, Sending::Content { left }, true, false);
        self.send(bytes, &[Signal::Request { stream, is_head }]);
        self.advance(stream, vec![], (!ends).then_some(left));
    }

    /// Sends the bytes, after which `left` bytes of content are due; `None` if they end the stream.
    fn advance(&mut self, stream: StreamId, bytes: Vec<u8>, left: Option<usize>) {
        let sending = left.map_or(Sending::Nothing, |left| Sending::Content { left });
        self.streams.get_mut(&stream).unwrap().sending = sending;
        // END_STREAM reaches the receiver together with its frame.
        let mut flight = match bytes.is_empty() {
            true => self.sent.pop_back().unwrap(),
            false => Flight { bytes, signals: Vec::new() },
        };
        flight.signals.extend(left.is_none().then_some(Signal::End(stream)));
        self.sent.push_back(flight);
    }

    fn answer(&mut self, stream: StreamId, rng: &mut Rng) {
        if stream % 2 == 1 && rng.u8(..4) == 0 {
            let start = Start { stream, promised: None, ends: false };
            let bytes = self.block(start, &[(":status", "103")], rng);
            return self.send(bytes, &[]);
        }
        let status = ["200", "201", "304", "503"][rng.usize(..4)];
        let (left, ends) = (rng.usize(..6000), status == "304" || self.streams[&stream].is_head);
        let fields = [(":status", status), ("content-length", &left.to_string())];
        let bytes = self.block(Start { stream, promised: None, ends }, &fields, rng);
        self.advance(stream, bytes, (!ends).then_some(left));
    }

    fn content(&mut self, stream: StreamId, left: usize, rng: &mut Rng) {
        if left == 0 {
            let bytes = match rng.bool() {
                true => self.block(Start { stream, promised: None, ends: true }, &[], rng),
                false => frames::data(stream, END_STREAM, b""),
            };
            return self.advance(stream, bytes, None);
        }
        let exchange = self.streams.get_mut(&stream).unwrap();
        let room = self.window.min(self.initial_window + exchange.credit).max(0) as usize;
        let len = left.min(room).min(rng.usize(1..5000));
        let mut payload: Vec<u8> = (0..len).map(|_| rng.u8(..)).collect();
        let mut flags = if len == left && rng.bool() { END_STREAM } else { 0 };
        if len + 8 <= room && rng.u8(..4) == 0 {
            payload = [&[7][..], &payload, &[0; 7]].concat();
            flags |= PADDED;
        }
        exchange.credit -= payload.len() as i64;
        self.window -= payload.len() as i64;
        if len > 0 {
            let left = (flags & END_STREAM == 0).then_some(left - len);
            self.advance(stream, frames::data(stream, flags, &payload), left);
        }
    }

    fn credit(&mut self, stream: StreamId, increment: u32) {
        self.send(frames::window_update(stream, increment), &[Signal::Credit(stream, increment)]);
    }

    fn change_setting(&mut self, rng: &mut Rng) {
        let (id, values) = match rng.u8(..4) {
            0 => (SettingId::HEADER_TABLE_SIZE, [0, 300, 8192]),
            1 => (SettingId::MAX_CONCURRENT_STREAMS, [1, 3, 100]),
            2 if self.direction == CLIENT => (SettingId::ENABLE_PUSH, [0, 1, 1]),
            _ => (SettingId::INITIAL_WINDOW_SIZE, [0, 1000, MAX_WINDOW / 2]),
        };
        let value = values[rng.usize(..3)];
        self.send(frames::settings(&[(id, value)]), &[Signal::Setting(id, value)]);
    }

    fn act(&mut self, rng: &mut Rng) {
        self.streams.retain(|_, e| e.sending != Sending::Nothing || e.is_receiving);
        let chosen = rng.choice(self.streams.iter()).map(|(&id, e)| (id, e.sending));
        match (rng.u8(..40), chosen) {
            (0, _) => self.change_setting(rng),
            (1..4, _) => self.credit(0, rng.u32(1..20_000)),
            (4..14, _) if self.direction == CLIENT && self.has_room() => self.ask(None, rng),
            (_, None) => {}
            (14, Some((stream, _))) => {
                self.streams.remove(&stream);
                self.send(frames::rst_stream(stream, ErrorCode::CANCEL), &[Signal::Reset(stream)]);
            }
            (15..19, Some((stream, _))) => self.credit(stream, rng.u32(1..3000)),
            (19..23, Some((stream, Sending::Head))) if self.may_push && stream % 2 == 1 => {
                self.ask(Some(stream), rng);
            }
            (_, Some((stream, Sending::Head))) if stream % 2 == 1 || self.has_room() => {
                self.answer(stream, rng);
            }
            (_, Some((stream, Sending::Content { left }))) => self.content(stream, left, rng),
            _ => {}
        }
    }
}

/// What the first frame of a header block says.
#[derive(Clone, Copy)]
struct Start {
    stream: StreamId,
    promised: Option<StreamId>,
    ends: bool,
}

/// A connection as seen from somewhere between the peers.
pub fn converse(steps: usize, rng: &mut Rng) -> Vec<Write> {
    let mut peers = PerDirection::from_fn(Peer::new);
    let mut captured = PerDirection::<VecDeque<Vec<Signal>>>::default();
    let mut writes = Vec::new();
    for _ in 0..steps {
        let direction = if rng.bool() { CLIENT } else { SERVER };
        let (peer, other) = peers.split(direction);
        match rng.u8(..6) {
            0 if !peer.sent.is_empty() => {
                let mut bytes = Vec::new();
                for flight in peer.sent.drain(..rng.usize(1..=peer.sent.len())) {
                    bytes.extend(flight.bytes);
                    captured[direction].push_back(flight.signals);
                }
                writes.push(Write::new(direction, bytes));
            }
            1 => {
                let arrived = rng.usize(..=captured[direction].len());
                captured[direction].drain(..arrived).flatten().for_each(|s| other.receive(s));
            }
            _ => peer.act(rng),
        }
    }
    writes
}
