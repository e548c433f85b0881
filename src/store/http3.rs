//! What the store keeps of HTTP/3 beside its sections: the units of each packet, and QPACK's state.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

use super::spill::Extent;
use super::{BlockKey, SideKey, Store, StoredBlock};
use crate::flow::{Direction, PerDirection, StreamId};
use crate::http3::frame::Payload;
use crate::http3::{Detail, Place};
use crate::limits;
use crate::tcp::ConnectionId;

/// QPACK's state at one step of a table's history.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct QpackStep {
    /// The step is a run of encoder instructions, and no section.
    pub is_instructions: bool,
    /// The insertions that the peer has acknowledged so far.
    pub known_received: u64,
    /// The first of the streams that are blocked as the step begins, and how many there are.
    pub blocked: Vec<StreamId>,
    pub blocked_count: usize,
    /// The packet whose insertions this section had to wait for.
    pub unblocked_by: Option<u64>,
}

/// Follows each direction's [`QpackStep`] through a connection's events.
#[derive(Clone, Default)]
pub(super) struct QpackSteps(PerDirection<Current>);

#[derive(Clone, Default)]
struct Current {
    known_received: u64,
    blocked: BTreeSet<StreamId>,
    unblocked_by: Option<u64>,
}

impl QpackSteps {
    pub fn note(&mut self, detail: &Detail<'_>) {
        match *detail {
            Detail::DecoderInstruction { place, known_received, .. } => {
                self.0[place.direction.opposite()].known_received = known_received;
            }
            Detail::Blocked { place, .. } => {
                _ = self.0[place.direction].blocked.insert(place.stream)
            }
            Detail::Unblocked { place, until } => {
                self.0[place.direction].unblocked_by = Some(until.packet);
            }
            _ => {}
        }
    }

    /// `section` is the stream of the section that makes the step; `None` for instructions.
    pub fn step(&mut self, direction: Direction, section: Option<StreamId>) -> QpackStep {
        let Current { known_received, blocked, unblocked_by } = &mut self.0[direction];
        section.inspect(|stream| _ = blocked.remove(stream));
        QpackStep {
            is_instructions: section.is_none(),
            known_received: *known_received,
            blocked: blocked.iter().copied().take(limits::SHOWN_BLOCKED_STREAMS).collect(),
            blocked_count: blocked.len(),
            unblocked_by: unblocked_by.take(),
        }
    }
}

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
