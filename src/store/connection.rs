//! What the index knows of one connection, and where that is kept.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::net::{Ipv4Addr, SocketAddr};
use std::rc::Rc;

use serde::{Deserialize, Serialize};

use super::side::{Chain, Side};
use super::spill::{Extent, Spill};
use crate::analysis::Ends;
use crate::flow::{Direction, PerDirection, Role};
use crate::http2::frame::StreamId;
use crate::tcp::ConnectionId;

/// A closed connection with fewer pieces and frames than this is put away: its vectors would cost
/// more than they hold, and it is quick to read back.
const SMALL: usize = 256;
/// Connections that were put away and are at hand again.
const CACHED: usize = 256;

/// All that belongs to one stream id.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct StreamIndex {
    pub frames: PerDirection<Chain>,
    pub blocks: PerDirection<Chain>,
    pub findings: Chain,
    /// Its row among the index's streams.
    pub row: Chain,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct Connection {
    pub sides: PerDirection<Side>,
    /// The direction in which the client sends.
    pub client: Direction,
    /// The address that sends in each direction.
    pub senders: PerDirection<SocketAddr>,
    pub streams: BTreeMap<StreamId, StreamIndex>,
    pub profile: Option<Extent>,
}

impl Default for Connection {
    fn default() -> Self {
        Self {
            sides: PerDirection::default(),
            client: Direction::Forward,
            senders: PerDirection([(Ipv4Addr::UNSPECIFIED, 0).into(); 2]),
            streams: BTreeMap::new(),
            profile: None,
        }
    }
}

impl Connection {
    pub fn ends(&self, id: ConnectionId) -> Ends {
        Ends { id, senders: self.senders, client: self.client, version: None, is_tls: false }
    }

    /// The first that carried a byte.
    pub fn first_packet(&self) -> Option<u64> {
        self.sides
            .iter()
            .filter_map(|side| side.pieces.first())
            .map(|piece| piece.packet.into())
            .min()
    }

    pub fn role(&self, direction: Direction) -> Role {
        if direction == self.client { Role::Client } else { Role::Server }
    }

    pub fn direction(&self, role: Role) -> Direction {
        if role == Role::Client { self.client } else { self.client.opposite() }
    }

    pub fn way(&self, direction: Direction) -> &'static str {
        if direction == self.client { "client → server" } else { "server → client" }
    }

    pub fn stream_index(&self, stream: StreamId) -> StreamIndex {
        self.streams.get(&stream).copied().unwrap_or_default()
    }

    pub fn frames_of(&self, stream: StreamId, direction: Direction) -> Vec<usize> {
        let frames = &self.sides[direction].frames;
        self.stream_index(stream).frames[direction].numbers(|number| frames[number].previous)
    }

    pub fn blocks_of(&self, stream: StreamId, direction: Direction) -> Vec<usize> {
        let blocks = &self.sides[direction].blocks;
        self.stream_index(stream).blocks[direction].numbers(|number| blocks[number].previous)
    }

    /// Rises whenever something is added to the stream.
    pub fn progress_of(&self, stream: StreamId) -> u64 {
        let StreamIndex { frames, blocks, findings, .. } = self.stream_index(stream);
        let chains = frames.iter().chain(blocks.iter()).chain([&findings]);
        chains.filter_map(|chain| chain.number()).map(|number| number as u64 + 1).sum()
    }

    fn is_small(&self) -> bool {
        self.sides.iter().map(|side| side.pieces.len() + side.frames.len()).sum::<usize>() < SMALL
    }
}

#[derive(Default)]
enum Slot {
    /// It carried no byte.
    #[default]
    Unused,
    Held(Rc<Connection>),
    PutAway {
        at: u64,
        len: u32,
    },
}

struct Cached {
    id: ConnectionId,
    connection: Rc<Connection>,
}

/// By [`ConnectionId`].
pub struct Connections {
    slots: Vec<Slot>,
    cache: RefCell<Vec<Option<Cached>>>,
}

impl Default for Connections {
    fn default() -> Self {
        let cache = std::iter::repeat_with(|| None).take(CACHED).collect();
        Self { slots: Vec::new(), cache: RefCell::new(cache) }
    }
}

impl Connections {
    pub fn get(&self, id: ConnectionId, spill: &Spill) -> Option<Rc<Connection>> {
        match *self.slots.get(id.0 as usize)? {
            Slot::Unused => None,
            Slot::Held(ref connection) => Some(Rc::clone(connection)),
            Slot::PutAway { at, len } => {
                let cached = match &mut self.cache.borrow_mut()[id.0 as usize % CACHED] {
                    Some(cached) if cached.id == id => Rc::clone(&cached.connection),
                    place => {
                        let connection = Rc::new(spill.load(Extent { at, len })?);
                        Rc::clone(&place.insert(Cached { id, connection }).connection)
                    }
                };
                Some(cached)
            }
        }
    }

    pub fn get_mut(&mut self, id: ConnectionId, spill: &Spill) -> &mut Connection {
        let number = id.0 as usize;
        if self.slots.len() <= number {
            self.slots.resize_with(number + 1, Slot::default);
        }
        if !matches!(self.slots[number], Slot::Held(_)) {
            self.slots[number] = Slot::Held(self.get(id, spill).unwrap_or_default());
            self.cache.get_mut()[number % CACHED].take_if(|cached| cached.id == id);
        }
        match &mut self.slots[number] {
            Slot::Held(connection) => Rc::get_mut(connection),
            _ => None,
        }
        .expect("views hold a connection only while they draw or act")
    }

    pub fn close(&mut self, id: ConnectionId, spill: &mut Spill) {
        let connection = self.get_mut(id, spill);
        if connection.is_small() {
            let Extent { at, len } = spill.store(connection);
            self.slots[id.0 as usize] = Slot::PutAway { at, len };
        } else {
            connection.sides.0.iter_mut().for_each(Side::shrink_to_fit);
            // A tree that grew at its end is half empty; one that is built at once is full.
            connection.streams = std::mem::take(&mut connection.streams).into_iter().collect();
        }
    }
}
