//! What the store keeps of HTTP/3 beside its sections: the units of each packet.

use serde::{Deserialize, Serialize};

use super::spill::Extent;
use super::{BlockKey, SideKey, Store, StoredBlock};
use crate::flow::{Direction, PerDirection, StreamId};
use crate::http3::frame::{FrameHeader, Payload};
use crate::http3::{Detail, FrameType, Place};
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
    /// `None` unless it is a frame.
    pub fn header(&self) -> Option<FrameHeader> {
        let bytes = matches!(self.kind, UnitKind::Frame { .. }).then_some(&self.bytes)?;
        FrameHeader::parse(bytes).ok().map(|(_, header)| header)
    }

    /// A field section in it is empty.
    pub fn payload(&self) -> Payload<'_> {
        let payload = |header: FrameHeader| Payload::of(header, &self.bytes[header.size.into()..]);
        self.header().map_or(Payload::Unread, payload)
    }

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

/// What units are looked for by, without reading them.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
enum Tag {
    NoFrame,
    Promise,
    /// SETTINGS or GOAWAY.
    Announcement,
    OtherFrame,
}

/// Where a [`Unit`] is kept.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct UnitRecord {
    packet: u32,
    /// The low bits of its id.
    stream: u32,
    direction: Direction,
    tag: Tag,
    stored: Extent,
}

impl Store {
    pub(super) fn add_unit(&mut self, id: ConnectionId, unit: &Unit) {
        let tag = match unit.header().map(|header| header.kind) {
            None => Tag::NoFrame,
            Some(FrameType::PUSH_PROMISE) => Tag::Promise,
            Some(FrameType::SETTINGS | FrameType::GOAWAY) => Tag::Announcement,
            Some(_) => Tag::OtherFrame,
        };
        let (packet, stream, direction) = (unit.packet as u32, unit.stream as u32, unit.direction);
        let record =
            UnitRecord { packet, stream, direction, tag, stored: self.records.store(unit) };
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

    /// Of more than `most`, those at both ends. Also returns how many are left out.
    fn units_where(
        &self,
        id: ConnectionId,
        most: usize,
        is_wanted: impl Fn(&UnitRecord) -> bool,
    ) -> (Vec<Unit>, usize) {
        let Some(connection) = self.connection(id) else { return (Vec::new(), 0) };
        let mut records: Vec<_> = connection.units.iter().filter(|unit| is_wanted(unit)).collect();
        let excess = records.len().saturating_sub(most);
        if excess > 0 {
            records.drain(most / 2..most / 2 + excess);
        }
        (records.into_iter().filter_map(|unit| self.records.load(unit.stored)).collect(), excess)
    }

    /// A stream's frames in the order of their packets, and how many in the middle are left out.
    pub fn http3_frames(&self, id: ConnectionId, stream: StreamId) -> (Vec<Unit>, usize) {
        let (mut units, left_out) = self.units_where(id, limits::SHOWN_FRAMES, |unit| {
            unit.stream == stream as u32 && unit.tag != Tag::NoFrame
        });
        units.retain(|unit| unit.stream == stream);
        (units, left_out)
    }

    /// The promises that were sent on a stream.
    pub fn http3_promises_on(&self, id: ConnectionId, stream: StreamId) -> Vec<BlockKey> {
        let (units, _) = self.units_where(id, limits::SHOWN_FRAMES, |unit| {
            unit.stream == stream as u32 && unit.tag == Tag::Promise
        });
        let units = units.iter().filter(|unit| unit.stream == stream);
        units.filter_map(|unit| Some(self.block_of_unit(id, unit)?.0)).collect()
    }

    /// A connection's SETTINGS and GOAWAY frames.
    pub fn http3_announcements(&self, id: ConnectionId) -> Vec<Unit> {
        self.units_where(id, limits::SHOWN_FRAMES, |unit| unit.tag == Tag::Announcement).0
    }

    pub fn http3_frame_counts(&self, id: ConnectionId) -> PerDirection<u64> {
        let (mut counts, connection) = (PerDirection([0; 2]), self.connection(id));
        for unit in connection.iter().flat_map(|connection| &connection.units) {
            counts[unit.direction] += u64::from(unit.tag != Tag::NoFrame);
        }
        counts
    }

    /// The section or the instructions that a unit holds.
    pub fn block_of_unit(&self, id: ConnectionId, unit: &Unit) -> Option<(BlockKey, StoredBlock)> {
        let kind = unit.header().map(|header| header.kind);
        let has_section = matches!(kind, Some(FrameType::HEADERS | FrameType::PUSH_PROMISE));
        if !has_section && unit.kind != UnitKind::EncoderInstructions {
            return None;
        }
        let side = SideKey { connection: id, direction: unit.direction };
        self.blocks_in(side, unit.packet).into_iter().find(|(_, block)| {
            let envelope = &block.section.envelope;
            (envelope.stream, envelope.offset) == (unit.stream, unit.offset)
        })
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
