//! Reading bytes and blocks back.

use std::ops::Range;
use std::rc::Rc;

use super::side::Decrypted;
use super::spill::Extent;
use super::{BlockKey, Connection, Location, Side, SideKey, Store, StoredBlock};
use crate::flow::{Direction, Role, StreamId};
use crate::http2::frame::FrameType;
use crate::tcp::ConnectionId;

/// A packet's place in its connection's TCP stream.
pub struct Carried {
    pub key: SideKey,
    pub connection: Rc<Connection>,
    pub piece: usize,
}

impl Store {
    /// `None` if the packet adds no byte to a stream.
    pub fn carried(&self, packet: u64) -> Option<Carried> {
        let id = self.packet(packet)?.connection()?;
        let piece = self.pieces.get(packet as usize)?.number()?;
        let connection = self.connection(id)?;
        let has_it = |&direction: &Direction| {
            connection.sides[direction]
                .pieces
                .get(piece)
                .is_some_and(|piece| u64::from(piece.packet) == packet)
        };
        let direction = Direction::BOTH.into_iter().find(has_it)?;
        Some(Carried { key: SideKey { connection: id, direction }, connection, piece })
    }

    pub fn plaintext(&self, decrypted: Decrypted) -> Vec<u8> {
        self.bulk.read(decrypted.plaintext).unwrap_or_default()
    }

    fn unit_bytes(&self, side: &Side, level: usize, unit: usize) -> Option<Vec<u8>> {
        let Some(below) = level.checked_sub(1) else {
            let piece = side.pieces[unit];
            if let Some(&at) = side.spilled_pieces.get(unit) {
                return self.bulk.read(Extent { at, len: piece.len });
            }
            let packet = self.unwrapped(piece.packet.into())?;
            let payload = packet.bytes(&packet.tcp.as_ref().ok()?.payload);
            return Some(payload[payload.len().checked_sub(piece.len as usize)?..].to_vec());
        };
        self.bulk.read(side.records[below][unit].decrypted?.plaintext)
    }

    /// Part of one level's stream, up to the first byte that the capture lacks.
    pub fn read(&self, side: &Side, level: usize, range: Range<u64>) -> Vec<u8> {
        let mut bytes = Vec::new();
        let units =
            side.unit_at(level, range.start).map_or(0..0, |first| first..side.unit_count(level));
        for unit in units.filter(|&unit| !side.unit(level, unit).is_empty()) {
            let (at, held) = (range.start + bytes.len() as u64, side.unit(level, unit));
            let is_wanted = at < range.end && held.contains(&at);
            let Some(unit) = is_wanted.then(|| self.unit_bytes(side, level, unit)).flatten() else {
                break;
            };
            let place = |offset: u64| (offset.min(held.end) - held.start) as usize;
            bytes.extend_from_slice(&unit[place(at)..place(range.end)]);
        }
        bytes
    }

    pub fn block(&self, key: BlockKey) -> Option<StoredBlock> {
        let connection = self.connection(key.side.connection)?;
        let record = connection.sides[key.side.direction].blocks.get(key.number)?;
        StoredBlock::decode(&self.records.read(record.stored)?)
    }

    /// The promises that were sent on a stream.
    pub fn promises_on(&self, id: ConnectionId, stream: StreamId) -> Vec<BlockKey> {
        let Some(connection) = self.connection(id) else { return Vec::new() };
        let key = SideKey { connection: id, direction: connection.direction(Role::Server) };
        let (side, mut is_promise) = (&connection.sides[key.direction], false);
        let promises = connection.frames_of(stream, key.direction).into_iter().filter(|&frame| {
            let kind = side.frames[frame].header.kind;
            is_promise =
                kind == FrameType::PUSH_PROMISE || is_promise && kind == FrameType::CONTINUATION;
            is_promise
        });
        promises
            .filter_map(|frame| side.block_of_frame(frame))
            .map(|number| BlockKey { side: key, number })
            .collect()
    }

    pub fn block_location(&self, key: BlockKey, block: &StoredBlock) -> Location {
        Location {
            packet: Some(block.packet()),
            connection: Some(key.side.connection),
            stream: block.section.scope().stream(),
            block: Some(key),
            ..Location::default()
        }
    }

    /// The block of the location's stream or direction that is nearest to its packet.
    pub fn block_near(&self, location: Location) -> Option<BlockKey> {
        let id = location.connection?;
        let (connection, packet) = (self.connection(id)?, location.packet.unwrap_or(0));
        let sender = location
            .frame
            .map(|frame| frame.side)
            .or(self.carried(packet).map(|carried| carried.key));
        let first = sender.map_or(connection.client, |side| side.direction);
        let directions = [first, first.opposite()].into_iter();
        let key =
            |direction, number| BlockKey { side: SideKey { connection: id, direction }, number };
        let of_stream = location.stream.and_then(|stream| {
            directions.clone().find_map(|direction| {
                let (numbers, blocks) =
                    (connection.blocks_of(stream, direction), &connection.sides[direction].blocks);
                let before =
                    numbers.iter().rfind(|&&number| u64::from(blocks[number].packet) <= packet);
                Some(key(direction, *before.or(numbers.first())?))
            })
        });
        of_stream.or_else(|| {
            directions.clone().find_map(|direction| {
                Some(key(direction, connection.sides[direction].block_near(packet)?))
            })
        })
    }
}
