//! HTTP/3 conversations, and captures of them in memory.

use std::collections::BTreeMap;

use etherparse::PacketBuilder;

use super::observe::Seen;
use super::traffic::{CLIENT, SERVER, START};
use crate::capture::Input;
use crate::engine::Options;
use crate::flow::{Direction, StreamId};
use crate::quic::testing::{Endpoints, ack_frame, crypto_frame, stream_frame};
use crate::quic::{PacketKind, Version};
use crate::time::Timestamp;

/// A HEADERS frame with `:method: GET`, `:scheme: https`, `:path: /` and `:authority: a`.
pub const GET: &[u8] = b"\x01\x08\x00\x00\xd1\xd7\xc1\x50\x01a";
/// One with `:status: 200`.
pub const OK: &[u8] = b"\x01\x03\x00\x00\xd9";

/// One connection. No time passes but by [`Self::wait`].
pub struct Recording {
    ends: Endpoints,
    offsets: BTreeMap<(Direction, StreamId), u64>,
    time: Timestamp,
    /// A pcap file with nanoseconds, over raw IP.
    file: Vec<u8>,
}

impl Recording {
    /// After both hellos, and SETTINGS that allow a table of 4,096 bytes.
    pub fn open() -> Self {
        let file = [0xa1b2_3c4d, 0x0004_0002, 0, 0, 262_144, 101].map(u32::to_le_bytes).concat();
        let ends = Endpoints::new(0, Version::V1, 8);
        let mut talk = Self { ends, offsets: BTreeMap::new(), time: START, file };
        Direction::BOTH.into_iter().for_each(|way| talk.datagram(way, &talk.ends.hello(way)));
        let control = b"\x00\x04\x05\x01\x50\x00\x07\x10";
        talk.write(CLIENT, 2, control, false).write(SERVER, 3, control, false);
        talk
    }

    fn datagram(&mut self, way: Direction, payload: &[u8]) {
        let (src, dst) = (1 + way as u8, 1 + way.opposite() as u8);
        let [from, to] = [way, way.opposite()].map(|way| self.ends.senders[way].port());
        let udp = PacketBuilder::ipv4([192, 0, 2, src], [192, 0, 2, dst], 64).udp(from, to);
        let len = udp.size(payload.len()) as u32;
        let header = [self.time.seconds() as u32, self.time.subsec_nanos(), len, len];
        self.file.extend(header.into_iter().flat_map(u32::to_le_bytes));
        udp.write(&mut self.file, payload).unwrap();
    }

    /// Each end's transport parameters, with this `max_idle_timeout` below 64.
    pub fn idle_timeouts(&mut self, milliseconds: [u8; 2]) -> &mut Self {
        for (way, millis) in Direction::BOTH.into_iter().zip(milliseconds) {
            let extensions = crypto_frame(8, &[0, 7, 0, 0x39, 0, 3, 1, 1, millis]);
            self.datagram(way, &self.ends.long(way, PacketKind::Handshake, 0, &extensions));
        }
        self
    }

    /// A datagram of no connection.
    pub fn noise(&mut self) -> &mut Self {
        self.datagram(CLIENT, b"\0");
        self
    }

    pub fn wait(&mut self, milliseconds: i64) -> &mut Self {
        self.time.0 += milliseconds * 1_000_000;
        self
    }

    pub fn send(&mut self, way: Direction, frames: &[u8]) -> &mut Self {
        let packet = self.ends.packet(way, frames);
        self.datagram(way, &packet);
        self
    }

    /// A packet that is not in the capture.
    pub fn skip(&mut self, way: Direction) -> &mut Self {
        self.ends.numbers[way] += 1;
        self
    }

    /// Goes on with a stream.
    pub fn write(&mut self, way: Direction, id: StreamId, bytes: &[u8], is_fin: bool) -> &mut Self {
        let end = self.offsets.entry((way, id)).or_default();
        let offset = std::mem::replace(end, *end + bytes.len() as u64);
        self.send(way, &stream_frame(id, offset, bytes, is_fin))
    }

    /// Acknowledges the peer's latest packets.
    pub fn ack(&mut self, way: Direction, count: u64) -> &mut Self {
        let next = self.ends.numbers[way.opposite()];
        self.send(way, &ack_frame(next - count, next - 1))
    }

    pub fn get(&mut self, stream: StreamId) -> &mut Self {
        self.write(CLIENT, stream, GET, true)
    }

    pub fn answer(&mut self, stream: StreamId) -> &mut Self {
        self.write(SERVER, stream, OK, true)
    }

    pub fn input(&self) -> Input {
        Input::Memory(self.file.clone().into())
    }

    /// With the key log.
    pub fn options(&self) -> Options {
        let options = Options::default();
        options.keys.add(self.ends.key_log().as_bytes());
        options
    }

    pub fn seen(&self) -> Seen {
        Seen::read(&[self.input()], &self.options())
    }
}
