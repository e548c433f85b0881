//! Makes QUIC traffic, and keeps what a table makes of it. For tests and fuzzers.

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::rc::Rc;

use super::header::{Cid, PacketKind};
use super::protection::{Suite, TrafficSecret};
use super::{CloseCode, Event, Info, Output, Table, Version};
use crate::flow::{Direction, Ending, GapCause, PerDirection, Role, Stamp, StreamId};
use crate::net::{Datagram, NotTcp};
use crate::tcp::ConnectionId;
use crate::time::Timestamp;
use crate::tls::{KeyLog, KeySource, SearchAllowance};

pub const CLIENT: Direction = Direction::Forward;
pub const SERVER: Direction = Direction::Reverse;
const RANDOM: [u8; 32] = [7; 32];
pub const FIRST_ID: &[u8] = b"first id";

/// Always in eight bytes, which is allowed for all but a frame's type.
fn varint(value: u64) -> [u8; 8] {
    (value | 3 << 62).to_be_bytes()
}

/// A frame that is made of integers.
pub fn frame(kind: u8, integers: &[u64]) -> Vec<u8> {
    [kind].into_iter().chain(integers.iter().flat_map(|&value| varint(value))).collect()
}

pub fn stream_frame(stream: StreamId, offset: u64, bytes: &[u8], is_fin: bool) -> Vec<u8> {
    [&frame(0x0e | u8::from(is_fin), &[stream, offset, bytes.len() as u64])[..], bytes].concat()
}

/// A TLS message at the start of its level.
pub fn crypto_frame(kind: u8, body: &[u8]) -> Vec<u8> {
    let header = [kind, 0, 0, body.len() as u8];
    [&frame(0x06, &[0, 4 + body.len() as u64])[..], &header, body].concat()
}

/// Acknowledges one range.
pub fn ack_frame(smallest: u64, largest: u64) -> Vec<u8> {
    frame(0x02, &[largest, 0, 0, largest - smallest])
}

/// Both ends of a connection. Each array is by the direction in which a packet goes.
pub struct Endpoints {
    pub senders: PerDirection<SocketAddr>,
    pub destinations: PerDirection<Vec<u8>>,
    pub numbers: PerDirection<u64>,
    /// The hellos resume a session, and the client's offers early data.
    pub resumes: bool,
    /// Of the long headers.
    pub version: Version,
    secrets: PerDirection<TrafficSecret>,
    updates: PerDirection<u32>,
}

impl Endpoints {
    /// `suite` counts QUIC's four cipher suites.
    pub fn new(suite: usize, version: Version, id_len: usize) -> Self {
        let suite = Suite::ALL[suite % 4];
        let secret = |way: Direction| vec![1 + way as u8; suite.secret_len()];
        Self {
            senders: PerDirection([([192, 0, 2, 1], 50_000).into(), ([192, 0, 2, 2], 443).into()]),
            destinations: PerDirection([vec![0x55; id_len], vec![0x66; id_len]]),
            numbers: PerDirection::default(),
            resumes: false,
            version,
            secrets: PerDirection::from_fn(|way| TrafficSecret::new(suite, version, &secret(way))),
            updates: PerDirection::default(),
        }
    }

    /// A sender has the same secret at every stage.
    pub fn key_log(&self) -> String {
        let (random, len) = (hex::encode(RANDOM), self.secrets[CLIENT].suite.secret_len());
        let [client, server] = ["01", "02"].map(|byte| byte.repeat(len));
        let lines = [
            ("CLIENT_EARLY_TRAFFIC_SECRET", &client),
            ("CLIENT_HANDSHAKE_TRAFFIC_SECRET", &client),
            ("SERVER_HANDSHAKE_TRAFFIC_SECRET", &server),
            ("CLIENT_TRAFFIC_SECRET_0", &client),
            ("SERVER_TRAFFIC_SECRET_0", &server),
        ];
        lines.map(|(label, secret)| format!("{label} {random} {secret}\n")).concat()
    }

    pub fn update_keys(&mut self, way: Direction) {
        self.updates[way] += 1;
    }

    /// An Initial packet with that end's hello.
    pub fn hello(&self, way: Direction) -> Vec<u8> {
        let (mut rest, resumption) = match way {
            CLIENT => {
                let sni = b"\0\x02\x13\x01\x01\0\0\x18\0\0\0\x0b\0\x09\0\0\x06a.test";
                ([&sni[..], b"\0\x10\0\x05\0\x03\x02h3"].concat(), [0, 42, 0, 0])
            }
            SERVER => (vec![0x13, self.secrets[way].suite as u8, 0, 0, 0], [0, 41, 0, 0]),
        };
        rest.extend(resumption.iter().filter(|_| self.resumes));
        let body = [&[3, 3][..], &RANDOM, &[0], &rest].concat();
        self.long(way, PacketKind::Initial, 0, &crypto_frame(1 + way as u8, &body))
    }

    /// An Initial, 0-RTT or Handshake packet.
    pub fn long(&self, way: Direction, kind: PacketKind, number: u64, frames: &[u8]) -> Vec<u8> {
        let is_first_flight = way == CLIENT && kind != PacketKind::Handshake;
        let destination = if is_first_flight { FIRST_ID } else { &self.destinations[way] };
        let mut header = vec![0xc0 | (kind as u8 + u8::from(self.version.is_like_v2())) << 4];
        header.extend(self.version.0.to_be_bytes());
        for id in [destination, &self.destinations[way.opposite()]] {
            header.extend([id.len() as u8].iter().chain(id));
        }
        let mut secret = self.secrets[way].clone();
        if kind == PacketKind::Initial {
            let role = if way == CLIENT { Role::Client } else { Role::Server };
            secret =
                TrafficSecret::initial(self.version, &Cid::new(FIRST_ID).unwrap(), role).unwrap();
            header.push(0);
        }
        header.extend(varint(frames.len() as u64 + 20));
        seal(&secret, 0, header, number, &[&[0; 3], frames].concat())
    }

    /// The client's next packet, in 0-RTT.
    pub fn early(&mut self, frames: &[u8]) -> Vec<u8> {
        self.numbers[CLIENT] += 1;
        self.long(CLIENT, PacketKind::ZeroRtt, self.numbers[CLIENT] - 1, frames)
    }

    /// The next 1-RTT packet. Its number takes one byte.
    pub fn packet(&mut self, way: Direction, frames: &[u8]) -> Vec<u8> {
        let header = [&[0x40 | (self.updates[way] as u8 & 1) << 2][..], &self.destinations[way]];
        self.numbers[way] += 1;
        let frames = [&[0; 3], frames].concat();
        seal(&self.secrets[way], self.updates[way], header.concat(), self.numbers[way] - 1, &frames)
    }
}

fn seal(
    secret: &TrafficSecret,
    updates: u32,
    header: Vec<u8>,
    number: u64,
    frames: &[u8],
) -> Vec<u8> {
    let (number_at, mut packet) = (header.len(), header);
    packet.extend([number as u8].iter().chain(frames));
    let current = (0..updates).fold(secret.clone(), |secret, _| secret.updated().unwrap());
    current.payload_key().unwrap().seal(&mut packet, number_at + 1, number);
    let mask = secret.header_key().unwrap().mask(&packet, number_at).unwrap();
    packet[0] ^= mask[0] & if packet[0] >= 0x80 { 0x0f } else { 0x1f };
    packet[number_at] ^= mask[1];
    packet
}

/// A key log that may be said to grow.
#[derive(Default)]
pub struct Secrets {
    pub log: KeyLog,
    pub may_grow: bool,
}

impl KeySource for Secrets {
    fn search(&mut self, visit: &mut dyn FnMut(&KeyLog) -> bool) -> bool {
        visit(&self.log)
    }

    fn may_grow(&self) -> bool {
        self.may_grow
    }

    fn allowance(&self) -> Rc<SearchAllowance> {
        Rc::default()
    }
}

/// What was told of one direction of a stream.
#[derive(Debug, Default)]
pub struct Told {
    /// By their offsets.
    pub bytes: BTreeMap<u64, u8>,
    pub gaps: Vec<GapCause>,
    pub end: u64,
    pub has_ended: bool,
}

/// What was told of all connections. It panics at any event that breaks the listener's contract.
#[derive(Default)]
pub struct Seen {
    pub streams: BTreeMap<(ConnectionId, Direction, StreamId), Told>,
    pub infos: BTreeMap<ConnectionId, Info>,
    /// The latest close that was told, and the latest connection's ending.
    pub close: Option<CloseCode>,
    pub ending: Option<Ending>,
    /// How often early data was told and then taken back.
    pub rejections: u64,
    /// With the direction that the table takes for the client's.
    open: BTreeMap<ConnectionId, Option<Direction>>,
}

impl Seen {
    fn take(&mut self, id: ConnectionId, output: Output<'_>) {
        assert_eq!(self.open.contains_key(&id), !matches!(output, Output::Open(_)), "{output:?}");
        match output {
            Output::Open(opened) => _ = self.open.insert(id, opened.initiator),
            Output::Close(closed) => {
                self.open.remove(&id);
                self.ending = Some(closed.ending);
            }
            Output::Event(Event::ConnectionClose(close)) => self.close = Some(close.code),
            Output::Event(Event::EarlyDataRejected(_)) => {
                self.streams.retain(|key, _| (key.0, Some(key.1)) != (id, self.open[&id]));
                self.rejections += 1;
            }
            Output::Info(info) => drop(self.infos.insert(id, info.clone())),
            Output::Event(Event::Data { stream, direction, chunk, .. }) => {
                let told =
                    self.advance((id, direction, stream), chunk.offset, chunk.bytes.len() as u64);
                told.bytes.extend((chunk.offset..).zip(chunk.bytes.iter().copied()));
            }
            Output::Event(Event::Gap { stream, direction, offset, gap }) => {
                let size = gap.size.bytes().unwrap();
                self.advance((id, direction, stream), offset, size).gaps.push(gap.cause);
            }
            Output::Event(Event::Fin { stream, direction, .. }) => {
                self.end((id, direction, stream))
            }
            Output::Event(Event::ResetStream(abort)) => {
                self.end((id, abort.direction, abort.stream))
            }
            Output::Event(_) | Output::Packet(..) => {}
        }
    }

    fn advance(
        &mut self,
        key: (ConnectionId, Direction, StreamId),
        at: u64,
        len: u64,
    ) -> &mut Told {
        let told = self.streams.entry(key).or_default();
        assert!(told.end == at && len > 0 && !told.has_ended, "{len} at {at} after {told:?}");
        told.end += len;
        told
    }

    fn end(&mut self, key: (ConnectionId, Direction, StreamId)) {
        assert!(!std::mem::replace(&mut self.streams.entry(key).or_default().has_ended, true));
    }
}

/// A table that watches two endpoints.
pub struct Tap {
    pub ends: Endpoints,
    pub secrets: Secrets,
    pub seen: Seen,
    table: Table,
    packets: u64,
}

impl Tap {
    /// With the endpoints' key log.
    pub fn new(ends: Endpoints) -> Self {
        let mut secrets = Secrets::default();
        secrets.log.add(ends.key_log().as_bytes());
        Self { ends, secrets, seen: Seen::default(), table: Table::new(true), packets: 0 }
    }

    pub fn handshake(&mut self) {
        Direction::BOTH.into_iter().for_each(|way| self.datagram(way, &self.ends.hello(way)));
    }

    pub fn send(&mut self, way: Direction, frames: &[u8]) {
        let packet = self.ends.packet(way, frames);
        self.datagram(way, &packet);
    }

    pub fn datagram(&mut self, way: Direction, payload: &[u8]) {
        self.packets += 1;
        let stamp =
            Stamp { packet: self.packets, time: Timestamp(self.packets as i64 * 1_000_000) };
        let (src, dst) = (self.ends.senders[way], self.ends.senders[way.opposite()]);
        let datagram = Datagram { src, dst, payload, is_cut: false, kind: NotTcp::Udp };
        self.table
            .datagram(&datagram, stamp, &mut self.secrets, &mut |id, it| self.seen.take(id, it));
    }

    pub fn finish(mut self) -> Seen {
        let now = Timestamp(self.packets as i64 * 1_000_000);
        self.table.finish(now, &mut self.secrets, &mut |id, output| self.seen.take(id, output));
        assert!(self.seen.open.is_empty());
        self.seen
    }
}
