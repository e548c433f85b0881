//! Exchanges, put away as `analysis` reported them and made whole again when they are looked at.
//!
//! Only an exchange's verdicts are written with it. Its sections, frames and content are records
//! of its connection already, so it notes where its stream's chains stood at its start and its end.

use std::net::{IpAddr, SocketAddr};

use foldhash::HashMap;
use serde::{Deserialize, Serialize};

use super::connection::{Connection, Tails};
use super::names::Names;
use super::side::Chain;
use super::streams::{NewStream, StreamRow};
use super::{BlockKey, SideKey, Store, StoredBlock, spill};
use crate::flow::{Chunk, Direction, Role, Scope, Stamp, StreamId};
use crate::http::Exchange;
use crate::limits;
use crate::tcp::ConnectionId;

/// The streams of all connections, in the order in which they were first reported.
#[derive(Default)]
pub struct Exchanges {
    pub rows: Vec<StreamRow>,
    pub names: Names,
    /// The rows that were replaced since they were last asked for.
    pub revised: Vec<u32>,
    pub has_mixed_versions: bool,
    /// The first stream's client and server.
    first_hosts: Option<(IpAddr, SocketAddr)>,
    pub has_several_hosts: bool,
    /// For the few open exchanges whose stream carried something before they began.
    earlier: HashMap<(ConnectionId, StreamId), Tails>,
}

/// Which of its stream's records are an exchange's: those after `before`, up to `last`.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(super) struct Bounds {
    pub before: Tails,
    pub last: Tails,
}

/// An exchange in the spill, without its sections and its content.
#[derive(Deserialize)]
pub(super) struct ExchangeRecord {
    pub exchange: Exchange,
    pub bounds: Bounds,
}

/// An exchange that was read back. Its bodies are empty until [`Store::read_body`] fills them.
pub struct StoredExchange {
    pub connection: ConnectionId,
    pub exchange: Exchange,
    /// Its sections again, each with its place and its bytes.
    pub blocks: Vec<(BlockKey, StoredBlock)>,
    pub(super) bounds: Bounds,
}

impl StoredExchange {
    pub(super) fn contents(&self, connection: &Connection, direction: Direction) -> Vec<usize> {
        self.bounds.contents(connection, direction)
    }
}

impl Bounds {
    /// In the order of the capture.
    pub fn sections(self, id: ConnectionId, connection: &Connection) -> Vec<BlockKey> {
        let mut keys = Vec::new();
        for direction in Direction::BOTH {
            let (side, blocks) =
                (SideKey { connection: id, direction }, &connection.sides[direction].blocks);
            let numbers = self.last.blocks[direction]
                .numbers_after(self.before.blocks[direction], |number| blocks[number].previous);
            let own = numbers.into_iter().filter(|&number| blocks[number].is_part_of_exchange);
            keys.extend(own.take(limits::STREAM_BLOCKS).map(|number| BlockKey { side, number }));
        }
        keys.sort_by_key(|key| connection.sides[key.side.direction].blocks[key.number].stored.at);
        keys.truncate(limits::STREAM_BLOCKS);
        keys
    }

    pub fn contents(self, connection: &Connection, direction: Direction) -> Vec<usize> {
        let contents = &connection.sides[direction].contents;
        self.last.contents[direction].numbers(|number| contents[number].previous)
    }
}

impl Store {
    pub(super) fn open_stream(&mut self, id: ConnectionId, stream: StreamId) {
        let connection = self.connections.get_mut(id, &self.records);
        let Some(chains) = connection.streams.get_mut(&stream) else { return };
        // The content of an earlier exchange must not run on into this one's.
        chains.tails.contents = Default::default();
        self.exchanges.earlier.insert((id, stream), chains.tails);
    }

    pub(super) fn add_stream(&mut self, id: ConnectionId, mut new: NewStream) {
        let ends = self.connections.get_mut(id, &self.records).ends(id);
        let hosts = (ends.address(Role::Client).ip(), ends.address(Role::Server));
        self.exchanges.has_several_hosts |=
            *self.exchanges.first_hosts.get_or_insert(hosts) != hosts;
        let Exchanges { rows, names, revised, has_mixed_versions, earlier, .. } =
            &mut self.exchanges;
        let mut row = new.row(names);
        let chains = self.connections.get_mut(id, &self.records).chains_mut(Scope::Stream(row.id));
        let before = match row.is_provisional {
            true => earlier.get(&(id, row.id)).copied(),
            false => earlier.remove(&(id, row.id)),
        };
        let bounds = Bounds { before: before.unwrap_or_default(), last: chains.tails };
        spill::encode(&bounds, &mut new.exchange);
        row.set_stored(self.records.append(&new.exchange));
        *has_mixed_versions |= rows.first().is_some_and(|first| first.version != row.version);
        match chains.row.number().filter(|&number| rows[number].is_provisional) {
            Some(number) => {
                row.previous = rows[number].previous;
                rows[number] = row;
                revised.push(number as u32);
            }
            None => {
                row.previous = std::mem::replace(&mut chains.row, Chain::to(rows.len()));
                rows.push(row);
            }
        }
    }

    /// The row of a stream. If it was reported more than once, the last to begin by `packet`.
    pub fn stream_at(
        &self,
        id: ConnectionId,
        stream: StreamId,
        packet: Option<u64>,
    ) -> Option<u32> {
        let rows = &self.exchanges.rows;
        let last = self.connection(id)?.chains(Scope::Stream(stream)).row;
        let numbers = last.numbers(|number| rows[number].previous);
        let has_begun =
            |&&number: &&usize| packet.is_none_or(|at| u64::from(rows[number].packet) <= at);
        numbers.iter().rfind(has_begun).or(numbers.first()).map(|&number| number as u32)
    }

    /// `None` if the temporary file cannot be read.
    pub fn exchange(&self, row: &StreamRow) -> Option<StoredExchange> {
        let (id, connection) = (row.connection(), self.connection(row.connection())?);
        let ExchangeRecord { mut exchange, bounds } = self.records.load(row.stored())?;
        let keys = bounds.sections(id, &connection).into_iter();
        let blocks: Vec<_> =
            keys.map(|key| Some((key, self.block(key)?))).collect::<Option<_>>()?;
        exchange.sections = blocks.iter().map(|(_, block)| block.section.clone()).collect();
        Some(StoredExchange { connection: id, exchange, blocks, bounds })
    }

    /// The exchange without its sections, which is quick to read.
    pub fn verdicts(&self, row: &StreamRow) -> Option<Exchange> {
        self.records.load(row.stored()).map(|record: ExchangeRecord| record.exchange)
    }

    /// Gives a message up to `limit` bytes of its content. It then knows whether that is all, but not
    /// the packets that brought it.
    pub fn read_body(&self, stored: &mut StoredExchange, sender: Role, limit: usize) {
        let Some(connection) = self.connection(stored.connection) else { return };
        let client = stored.exchange.client;
        let direction = if sender == Role::Client { client } else { client.opposite() };
        let (side, message) =
            (&connection.sides[direction], &mut stored.exchange.messages[direction]);
        let mut room = message.gapless_bytes().min(limit as u64);
        let numbers = stored.bounds.contents(&connection, direction);
        for number in numbers.into_iter().take(limits::SHOWN_FRAMES) {
            let range = side.contents[number].range();
            let wanted = room.min(range.end - range.start);
            let bytes =
                self.read(side, side.content_level(number), range.start..range.start + wanted);
            room -= wanted;
            message.keep_chunk(Chunk {
                bytes: &bytes,
                offset: range.start,
                stamp: Stamp::default(),
            });
            // What follows a packet that can no longer be read would not continue the body.
            if (bytes.len() as u64) < wanted || room == 0 || !message.has_room() {
                break;
            }
        }
    }
}
