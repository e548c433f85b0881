//! What is kept of QUIC: each packet's frames, and the content of its streams.
//!
//! QUIC has no one stream of bytes for a direction. So that bodies are read like any others, the
//! content of all its streams, in the order in which it was delivered, stands in for one.

use serde::{Deserialize, Serialize};

use super::Store;
use super::side::Piece;
use super::spill::Extent;
use crate::flow::{Direction, StreamId};
use crate::quic::Packet;
use crate::tcp::ConnectionId;

/// A QUIC packet, and where its frames are kept.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct QuicRecord {
    pub packet: Packet,
    frames: Extent,
}

/// A QUIC packet with its frames, which are empty unless it was decrypted.
pub struct QuicPacket {
    pub packet: Packet,
    pub frames: Vec<u8>,
}

/// A piece of content on its way into the store.
pub struct QuicContent {
    pub direction: Direction,
    pub stream: StreamId,
    pub packet: u64,
    pub bytes: Vec<u8>,
}

impl Store {
    pub(super) fn add_quic_packet(&mut self, id: ConnectionId, new: QuicPacket) {
        let (packet, frames) = (new.packet, self.bulk.append(&new.frames));
        let records = &mut self.connections.get_mut(id, &self.records).quic_packets;
        if records.is_empty() {
            self.telling_connections.insert_number(id.0 as u32);
        }
        let place = records.partition_point(|it| it.packet.stamp.packet <= packet.stamp.packet);
        records.insert(place, QuicRecord { packet, frames });
        // Without a handshake, the first datagrams were listed before their secret was found.
        if let Some(record) = self.packets.get_mut(packet.stamp.packet as usize - 1) {
            record.connection = id.0 as u32;
        }
    }

    pub(super) fn add_quic_content(&mut self, id: ConnectionId, new: &QuicContent) {
        let Extent { at, len } = self.bulk.append(&new.bytes);
        let connection = self.connections.get_mut(id, &self.records);
        let last =
            &mut connection.streams.entry(new.stream).or_default().tails.contents[new.direction];
        let side = &mut connection.sides[new.direction];
        let offset = side.pieces.last().map_or(0, |piece| piece.offset + u64::from(piece.len));
        side.pieces.push(Piece { offset, len, packet: new.packet as u32 });
        side.spilled_pieces.push(at);
        side.add_content(new.stream, offset, len, last);
    }

    /// Those in one captured packet.
    pub fn quic_packets(&self, number: u64) -> Vec<QuicPacket> {
        let id = self.packet(number).and_then(|record| record.connection());
        let Some(connection) = id.and_then(|id| self.connection(id)) else { return Vec::new() };
        let first = connection.quic_packets.partition_point(|it| it.packet.stamp.packet < number);
        let records = connection.quic_packets[first..].iter();
        let read = |it: &QuicRecord| QuicPacket {
            packet: it.packet,
            frames: self.bulk.read(it.frames).unwrap_or_default(),
        };
        records.take_while(|it| it.packet.stamp.packet == number).map(read).collect()
    }
}
