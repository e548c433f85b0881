//! What the store keeps of HTTP/3 beside its sections: the units of each packet.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::side::Chain;
use super::spill::Extent;
use super::{BlockKey, SideKey, Store, StoredBlock, cut_middle};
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
struct UnitRecord {
    packet: u32,
    /// The stream's frame before it.
    previous: Chain,
    tag: Tag,
    stored: Extent,
}

/// One connection's units. A stream's or a packet's are found without a look at the others.
#[derive(Debug, Default, Serialize, Deserialize)]
pub(super) struct Units {
    /// As they came, which after a wait is not the order of their packets.
    records: Vec<UnitRecord>,
    /// Their numbers, by rising packet.
    by_packet: Vec<u32>,
    last_frames: BTreeMap<StreamId, Chain>,
    frame_counts: PerDirection<u64>,
}

impl Units {
    pub fn len(&self) -> usize {
        self.records.len()
    }

    fn add(&mut self, unit: &Unit, stored: Extent) {
        let tag = match unit.header().map(|header| header.kind) {
            None => Tag::NoFrame,
            Some(FrameType::PUSH_PROMISE) => Tag::Promise,
            Some(FrameType::SETTINGS | FrameType::GOAWAY) => Tag::Announcement,
            Some(_) => Tag::OtherFrame,
        };
        let (number, mut previous) = (self.records.len(), Chain::default());
        if tag != Tag::NoFrame {
            previous = self.last_frames.insert(unit.stream, Chain::to(number)).unwrap_or_default();
            self.frame_counts[unit.direction] += 1;
        }
        self.by_packet.insert(self.count_before(unit.packet + 1), number as u32);
        self.records.push(UnitRecord { packet: unit.packet as u32, previous, tag, stored });
    }

    fn count_before(&self, packet: u64) -> usize {
        self.by_packet.partition_point(|&it| u64::from(self.records[it as usize].packet) < packet)
    }

    fn of_packet(&self, packet: u64) -> impl Iterator<Item = UnitRecord> {
        let numbers = &self.by_packet[self.count_before(packet)..self.count_before(packet + 1)];
        numbers.iter().map(|&number| self.records[number as usize])
    }

    fn frames_of(&self, stream: StreamId) -> impl Iterator<Item = UnitRecord> {
        let last = self.last_frames.get(&stream).copied().unwrap_or_default();
        last.numbers(|number| self.records[number].previous).into_iter().map(|it| self.records[it])
    }
}

impl Store {
    pub(super) fn add_unit(&mut self, id: ConnectionId, unit: &Unit) {
        let stored = self.records.store(unit);
        self.connections.get_mut(id, &self.records).units.add(unit, stored);
    }

    /// Those that this packet completed.
    pub fn units(&self, id: ConnectionId, packet: u64) -> Vec<Unit> {
        let Some(connection) = self.connection(id) else { return Vec::new() };
        let records = connection.units.of_packet(packet).take(limits::DISSECTION_NODES);
        records.filter_map(|unit| self.records.load(unit.stored)).collect()
    }

    /// In the order of their packets, and how many in the middle are left out.
    fn load_units(&self, records: impl Iterator<Item = UnitRecord>) -> (Vec<Unit>, usize) {
        let mut records: Vec<_> = records.collect();
        records.sort_by_key(|unit| unit.packet);
        let left_out = cut_middle(&mut records);
        (records.into_iter().filter_map(|unit| self.records.load(unit.stored)).collect(), left_out)
    }

    /// A stream's frames in the order of their packets, and how many in the middle are left out.
    pub fn http3_frames(&self, id: ConnectionId, stream: StreamId) -> (Vec<Unit>, usize) {
        let Some(connection) = self.connection(id) else { return (Vec::new(), 0) };
        self.load_units(connection.units.frames_of(stream))
    }

    /// The promises that were sent on a stream.
    pub fn http3_promises_on(&self, id: ConnectionId, stream: StreamId) -> Vec<BlockKey> {
        let Some(connection) = self.connection(id) else { return Vec::new() };
        let promises = connection.units.frames_of(stream).filter(|unit| unit.tag == Tag::Promise);
        let (units, _) = self.load_units(promises);
        units.iter().filter_map(|unit| Some(self.block_of_unit(id, unit)?.0)).collect()
    }

    /// A connection's SETTINGS and GOAWAY frames.
    pub fn http3_announcements(&self, id: ConnectionId) -> Vec<Unit> {
        let Some(connection) = self.connection(id) else { return Vec::new() };
        let records = connection.units.records.iter().copied();
        self.load_units(records.filter(|unit| unit.tag == Tag::Announcement)).0
    }

    pub fn http3_frame_counts(&self, id: ConnectionId) -> PerDirection<u64> {
        self.connection(id).map(|connection| connection.units.frame_counts).unwrap_or_default()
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_streams_frames_are_reached_without_the_others_whatever_order_they_came_in() {
        let (mut units, direction) = (Units::default(), Direction::Forward);
        let kind = UnitKind::Frame { first_packet: 1, is_whole: true };
        let came = [(0, 1), (4, 3), (1 << 32, 4), (0, 2), (4, 2)];
        for (at, (stream, packet)) in (0..).zip(came) {
            let unit = Unit { kind, direction, stream, offset: 0, packet, bytes: vec![0, 0] };
            units.add(&unit, Extent { at, len: 1 });
        }
        let places = |found: Vec<UnitRecord>| Vec::from_iter(found.iter().map(|it| it.stored.at));
        assert_eq!(places(units.frames_of(0).collect()), [0, 3]);
        assert_eq!(places(units.of_packet(2).collect()), [3, 4]);
        assert_eq!((units.frames_of(8).count(), units.frame_counts[direction]), (0, 5));
    }

    #[test]
    fn a_long_list_keeps_both_ends() {
        let (most, half) = (limits::SHOWN_FRAMES, limits::SHOWN_FRAMES / 2);
        let (mut long, mut short) = (Vec::from_iter(0..most + 3), vec![1, 2]);
        assert_eq!((cut_middle(&mut long), cut_middle(&mut short), short.len()), (3, 0, 2));
        assert_eq!((long.len(), long[half - 1], long[half]), (most, half - 1, half + 3));
    }
}
