//! Reading bytes, blocks and bodies back.

use std::ops::Range;
use std::rc::Rc;

use super::side::Decrypted;
use super::{BlockKey, Connection, Side, SideKey, Spot, Store, StoredBlock};
use crate::flow::{Direction, Role};
use crate::http2::frame::{FrameType, PADDED, Payload, StreamId};
use crate::limits;
use crate::tcp::ConnectionId;

/// A packet's place in its connection's TCP stream.
pub struct Carried {
    pub key: SideKey,
    pub connection: Rc<Connection>,
    pub piece: usize,
}

/// The DATA of one end of a stream.
#[derive(Default)]
pub struct SentBody {
    /// From the start, up to a gap or the limit asked for.
    pub bytes: Vec<u8>,
    /// Of all the frames that were seen.
    pub len: u64,
    /// `bytes` is all that the sender meant to send.
    pub is_whole: bool,
    pub has_gap: bool,
    /// `bytes` ends at a limit.
    pub is_cut: bool,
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

    pub fn body(&self, id: ConnectionId, stream: StreamId, role: Role, limit: usize) -> SentBody {
        let mut body = SentBody::default();
        let Some(connection) = self.connection(id) else { return body };
        let direction = connection.direction(role);
        let side = &connection.sides[direction];
        let numbers = connection.frames_of(stream, direction);
        // Frames may be missing from the body's head on; without a head, from the very start.
        let head =
            numbers.first().filter(|&&first| side.frames[first].header.kind != FrameType::DATA);
        let since_head = side.breaks.partition_point(|&frame| Some(&(frame as usize)) <= head);
        let first_break = side.breaks.get(since_head).map_or(usize::MAX, |&frame| frame as usize);
        for (count, number) in numbers.into_iter().enumerate() {
            let frame = side.frames[number];
            body.has_gap |= first_break <= number && !body.is_cut && !body.is_whole;
            body.is_whole |= frame.header.ends_stream();
            if frame.header.kind != FrameType::DATA {
                continue;
            }
            let Range { start, end } = frame.payload();
            body.is_cut |= !body.has_gap && count >= limits::SHOWN_FRAMES;
            let room = if body.has_gap || body.is_cut { 0 } else { limit - body.bytes.len() };
            if room == 0 && !frame.header.has(PADDED) {
                body.len += u64::from(frame.header.length);
                body.is_cut |= !body.has_gap && frame.header.length > 0;
                continue;
            }
            let wanted = room as u64 + u64::from(frame.header.has(PADDED));
            let payload = self.read(side, side.top(), start..end.min(start + wanted));
            match Payload::parse(&frame.header, &payload) {
                Ok(Payload::Data(fragment)) => {
                    body.len += u64::from(fragment.len);
                    body.bytes.extend(fragment.bytes.iter().take(room));
                    body.has_gap |= fragment.bytes.len() < room.min(fragment.len as usize);
                    body.is_cut |= !body.has_gap && room < fragment.len as usize;
                }
                _ => {
                    body.len += u64::from(frame.header.length);
                    body.has_gap |= room > 0;
                }
            }
        }
        body.is_whole &= !body.has_gap && body.bytes.len() as u64 == body.len;
        body
    }

    pub fn block(&self, key: BlockKey) -> Option<StoredBlock> {
        let connection = self.connection(key.side.connection)?;
        let record = connection.sides[key.side.direction].blocks.get(key.number)?;
        StoredBlock::decode(&self.records.read(record.stored)?)
    }

    /// In the order of their packets.
    pub fn blocks_of(&self, id: ConnectionId, stream: StreamId) -> Vec<(BlockKey, StoredBlock)> {
        let Some(connection) = self.connection(id) else { return Vec::new() };
        let keys = Direction::BOTH.into_iter().flat_map(|direction| {
            let side = SideKey { connection: id, direction };
            let numbers =
                connection.blocks_of(stream, direction).into_iter().take(limits::STREAM_BLOCKS);
            numbers.map(move |number| BlockKey { side, number })
        });
        let mut blocks: Vec<_> = keys.filter_map(|key| Some((key, self.block(key)?))).collect();
        blocks.sort_by_key(|(_, block)| (!block.facts.kind.is_request(), block.facts.packet));
        blocks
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

    pub fn block_spot(&self, key: BlockKey, block: &StoredBlock) -> Spot {
        Spot {
            packet: Some(block.facts.packet),
            connection: Some(key.side.connection),
            stream: Some(block.facts.subject),
            block: Some(key),
            ..Spot::default()
        }
    }

    /// The block of the spot's stream or direction that is nearest to its packet.
    pub fn block_near(&self, spot: Spot) -> Option<BlockKey> {
        let id = spot.connection?;
        let (connection, packet) = (self.connection(id)?, spot.packet.unwrap_or(0));
        let sender =
            spot.frame.map(|frame| frame.side).or(self.carried(packet).map(|carried| carried.key));
        let first = sender.map_or(connection.client, |side| side.direction);
        let directions = [first, first.opposite()].into_iter();
        let key =
            |direction, number| BlockKey { side: SideKey { connection: id, direction }, number };
        let of_stream = spot.stream.and_then(|stream| {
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
