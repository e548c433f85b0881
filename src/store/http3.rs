//! What the store keeps of HTTP/3 beside its sections: the units of each packet.

use serde::{Deserialize, Serialize};

use super::spill::Extent;
use super::{BlockKey, SideKey, Store, StoredBlock};
use crate::flow::{Direction, StreamId};
use crate::http3::frame::Payload;
use crate::http3::{Detail, Place};
use crate::limits;
use crate::tcp::ConnectionId;

/// What a [`Unit`] is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum UnitKind {
    StreamHeader,
    /// Its bytes lack a field section, which is stored as a block, and content.
    Frame {
        first_packet: u64,
        is_whole: bool,
    },
    /// They are stored as a block.
    EncoderInstructions,
    DecoderInstruction,
}

/// A part of a QUIC stream that HTTP/3 reads as one.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Unit {
    pub kind: UnitKind,
    pub direction: Direction,
    pub stream: StreamId,
    pub offset: u64,
    /// The one that completed it.
    pub packet: u64,
    #[serde(with = "serde_bytes")]
    pub bytes: Vec<u8>,
}

impl Unit {
    pub(super) fn of(detail: &Detail<'_>) -> Option<Self> {
        let (place, kind, bytes) = match *detail {
            Detail::Frame(frame) => {
                let section = match frame.payload {
                    Payload::Headers(section) | Payload::PushPromise { section, .. } => {
                        section.len()
                    }
                    _ => 0,
                };
                let kind =
                    UnitKind::Frame { first_packet: frame.first.packet, is_whole: frame.is_whole };
                (frame.place(), kind, &frame.wire[..frame.wire.len() - section])
            }
            Detail::StreamHeader { place, wire } => (place, UnitKind::StreamHeader, wire),
            Detail::EncoderInstructions { place, .. } => {
                (place, UnitKind::EncoderInstructions, &[][..])
            }
            Detail::DecoderInstruction { place, wire, .. } => {
                (place, UnitKind::DecoderInstruction, wire)
            }
            Detail::Blocked { .. } | Detail::Unblocked { .. } => return None,
        };
        let Place { direction, stream, offset, stamp } = place;
        Some(Self { kind, direction, stream, offset, packet: stamp.packet, bytes: bytes.to_vec() })
    }
}

/// Where a [`Unit`] is kept.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct UnitRecord {
    packet: u32,
    stored: Extent,
}

impl Store {
    pub(super) fn add_unit(&mut self, id: ConnectionId, unit: &Unit) {
        let record = UnitRecord { packet: unit.packet as u32, stored: self.records.store(unit) };
        let units = &mut self.connections.get_mut(id, &self.records).units;
        units.insert(units.partition_point(|other| other.packet <= record.packet), record);
    }

    /// Those that this packet completed.
    pub fn units(&self, id: ConnectionId, packet: u64) -> Vec<Unit> {
        let Some(connection) = self.connection(id) else { return Vec::new() };
        let first = connection.units.partition_point(|unit| u64::from(unit.packet) < packet);
        (connection.units[first..].iter().take_while(|unit| u64::from(unit.packet) == packet))
            .take(limits::DISSECTION_NODES)
            .filter_map(|unit| self.records.load(unit.stored))
            .collect()
    }

    /// The blocks that a packet completed in one direction.
    pub fn blocks_in(&self, side: SideKey, packet: u64) -> Vec<(BlockKey, StoredBlock)> {
        let Some(connection) = self.connection(side.connection) else { return Vec::new() };
        let records = connection.sides[side.direction].blocks.iter().enumerate();
        (records.filter(|(_, record)| u64::from(record.packet) == packet))
            .map(|(number, _)| BlockKey { side, number })
            .filter_map(|key| Some((key, self.block(key)?)))
            .collect()
    }
}
