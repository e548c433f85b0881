//! TCP conversations, and captures of them in memory.
//!
//! ```text
//! let mut talk = Conversation::open();
//! talk.client(frames::preface(&[])).server(frames::settings(&[])).close();
//! talk.packets.remove(3); // Lose, swap or repeat packets at will.
//! let input = talk.input();
//! ```

use std::net::{IpAddr, SocketAddr};

use etherparse::{PacketBuilder, TcpHeader};

use crate::capture::Input;
use crate::flow::{Direction, PerDirection};
use crate::net::{Network, Segment, TcpOptions};
use crate::time::Timestamp;

pub const CLIENT: Direction = Direction::Forward;
pub const SERVER: Direction = Direction::Reverse;
/// 2026-01-05T10:00:00Z.
pub const START: Timestamp = Timestamp(1_767_607_200_000_000_000);
const MSS: usize = 1460;

/// A TCP segment that owns its bytes.
#[derive(Clone, Debug)]
pub struct TcpPacket {
    pub time: Timestamp,
    pub src: SocketAddr,
    pub dst: SocketAddr,
    pub seq: u32,
    pub ack: Option<u32>,
    pub syn: bool,
    pub fin: bool,
    pub rst: bool,
    pub psh: bool,
    pub window: u16,
    /// 0 for none.
    pub vlan: u16,
    /// Whole words.
    pub options: Vec<u8>,
    pub payload: Vec<u8>,
    /// Bytes at the end of `payload` that the snap length cuts off.
    pub snapped: usize,
}

impl TcpPacket {
    pub fn segment(&self) -> Segment<'_> {
        let Self { src, dst, seq, ack, syn, fin, rst, psh, snapped, .. } = *self;
        let payload = &self.payload[..self.payload.len() - snapped];
        Segment {
            src,
            dst,
            seq: Some(seq),
            ack,
            syn,
            fin,
            rst,
            psh,
            window: self.window,
            ip_id: 0,
            options: TcpOptions(&self.options),
            network: Network::default().enter(self.vlan.into()),
            payload,
            missing: snapped as u32,
        }
    }

    /// The whole Ethernet frame, as it was on the wire.
    pub fn ethernet(&self) -> Vec<u8> {
        let link = PacketBuilder::ethernet2([2, 0, 0, 0, 0, 1], [2, 0, 0, 0, 0, 2]);
        let ip = match (self.src.ip(), self.dst.ip()) {
            (IpAddr::V4(src), IpAddr::V4(dst)) => link.ipv4(src.octets(), dst.octets(), 64),
            (IpAddr::V6(src), IpAddr::V6(dst)) => link.ipv6(src.octets(), dst.octets(), 64),
            _ => panic!("the ends differ in IP version"),
        };
        let mut tcp = TcpHeader::new(self.src.port(), self.dst.port(), self.seq, self.window);
        (tcp.ack, tcp.acknowledgment_number) = (self.ack.is_some(), self.ack.unwrap_or(0));
        (tcp.syn, tcp.fin, tcp.rst, tcp.psh) = (self.syn, self.fin, self.rst, self.psh);
        tcp.set_options_raw(&self.options).unwrap();
        let mut frame = Vec::new();
        ip.tcp_header(tcp).write(&mut frame, &self.payload).unwrap();
        if self.vlan != 0 {
            frame.splice(12..12, [0x8100, self.vlan].into_iter().flat_map(u16::to_be_bytes));
        }
        frame
    }
}

/// One connection. Packets are a millisecond apart, and each acknowledges all before it.
#[derive(Clone, Debug)]
pub struct Conversation {
    pub packets: Vec<TcpPacket>,
    pub ends: PerDirection<SocketAddr>,
    /// The next sequence number of each end.
    pub next: PerDirection<u32>,
    /// The time of the next packet.
    pub time: Timestamp,
}

impl Conversation {
    /// No packets yet, so the ends and the sequence numbers can still be changed.
    pub fn new() -> Self {
        let ends = ["192.0.2.10:40000", "192.0.2.80:80"].map(|end| end.parse().unwrap());
        let next = PerDirection([1_000_000, 3_000_000_000]);
        Self { packets: Vec::new(), ends: PerDirection(ends), next, time: START }
    }

    /// Begins with the three packets of the handshake.
    pub fn open() -> Self {
        let mut talk = Self::new();
        talk.handshake();
        talk
    }

    pub fn handshake(&mut self) -> &mut Self {
        for direction in [CLIENT, SERVER] {
            let packet = self.packet(direction, &[]);
            packet.syn = true;
            packet.ack = packet.ack.filter(|_| direction == SERVER);
            self.next[direction] = self.next[direction].wrapping_add(1);
        }
        self.ack(CLIENT)
    }

    pub fn client(&mut self, bytes: impl AsRef<[u8]>) -> &mut Self {
        self.send(CLIENT, bytes.as_ref())
    }

    pub fn server(&mut self, bytes: impl AsRef<[u8]>) -> &mut Self {
        self.send(SERVER, bytes.as_ref())
    }

    /// As many full-size segments as it takes.
    pub fn send(&mut self, direction: Direction, bytes: &[u8]) -> &mut Self {
        for payload in bytes.chunks(MSS) {
            self.packet(direction, payload);
        }
        self
    }

    pub fn ack(&mut self, direction: Direction) -> &mut Self {
        self.packet(direction, &[]);
        self
    }

    pub fn wait(&mut self, milliseconds: i64) -> &mut Self {
        self.time.0 += milliseconds * 1_000_000;
        self
    }

    pub fn reset(&mut self, direction: Direction) -> &mut Self {
        self.packet(direction, &[]).rst = true;
        self
    }

    /// A FIN from each end, and the last ACK.
    pub fn close(&mut self) -> &mut Self {
        for direction in [CLIENT, SERVER] {
            self.fin(direction);
        }
        self.ack(CLIENT)
    }

    pub fn fin(&mut self, direction: Direction) -> &mut Self {
        self.packet(direction, &[]).fin = true;
        self.next[direction] = self.next[direction].wrapping_add(1);
        self
    }

    /// Adds one packet, and returns it to be changed.
    pub fn packet(&mut self, direction: Direction, payload: &[u8]) -> &mut TcpPacket {
        self.packets.push(TcpPacket {
            time: self.time,
            src: self.ends[direction],
            dst: self.ends[direction.opposite()],
            seq: self.next[direction],
            ack: Some(self.next[direction.opposite()]),
            syn: false,
            fin: false,
            rst: false,
            psh: !payload.is_empty(),
            window: u16::MAX,
            vlan: 0,
            options: Vec::new(),
            payload: payload.to_vec(),
            snapped: 0,
        });
        self.next[direction] = self.next[direction].wrapping_add(payload.len() as u32);
        self.wait(1);
        self.packets.last_mut().unwrap()
    }

    pub fn input(&self) -> Input {
        Input::Memory(pcap(&self.packets).into())
    }
}

/// A pcap file: little-endian, with nanoseconds, over Ethernet.
pub fn pcap(packets: &[TcpPacket]) -> Vec<u8> {
    let mut file = [0xa1b2_3c4d, 0x0004_0002, 0, 0, 262_144, 1].map(u32::to_le_bytes).concat();
    for packet in packets {
        let frame = packet.ethernet();
        let captured = &frame[..frame.len() - packet.snapped];
        let (seconds, nanos) = (packet.time.seconds() as u32, packet.time.subsec_nanos());
        let header = [seconds, nanos, captured.len() as u32, frame.len() as u32];
        file.extend(header.into_iter().flat_map(u32::to_le_bytes));
        file.extend(captured);
    }
    file
}
