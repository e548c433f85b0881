//! What the store knows of one connection, and where that is kept.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::net::{Ipv4Addr, SocketAddr};
use std::rc::Rc;

use serde::{Deserialize, Serialize};

use super::http3::Units;
use super::quic::QuicRecord;
use super::side::{Chain, Side};
use super::spill::{Extent, Spill};
use crate::analysis::Ends;
use crate::flow::{Direction, PerDirection, Role, Scope, StreamId};
use crate::http::Version;
use crate::tcp::ConnectionId;

/// A closed connection with fewer records than this is put away: its vectors would cost
/// more than they hold, and it is quick to read back.
const SMALL: usize = 256;
/// Connections that were put away and are at hand again.
const CACHED: usize = 256;

/// The last frame, block and content of a stream in each direction.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Tails {
    pub frames: PerDirection<Chain>,
    pub blocks: PerDirection<Chain>,
    pub contents: PerDirection<Chain>,
}

/// All that belongs to one stream, or to the connection itself.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Chains {
    pub tails: Tails,
    pub findings: Chain,
    /// Its rows among the store's streams.
    pub row: Chain,
}

/// The records of both directions, and their chains by stream.
#[derive(Debug, Serialize, Deserialize)]
pub struct Connection {
    pub sides: PerDirection<Side>,
    /// The direction in which the client sends.
    pub client: Direction,
    /// The address that sends in each direction.
    pub senders: PerDirection<SocketAddr>,
    pub version: Option<Version>,
    pub is_tls: bool,
    /// In the order of the capture.
    pub(super) quic_packets: Vec<QuicRecord>,
    pub(super) streams: BTreeMap<StreamId, Chains>,
    /// What belongs to no stream.
    own: Chains,
    /// HTTP/3's.
    pub(super) units: Units,
    pub summary: Option<Extent>,
}

impl Default for Connection {
    fn default() -> Self {
        Self {
            sides: PerDirection::default(),
            client: Direction::Forward,
            senders: PerDirection([(Ipv4Addr::UNSPECIFIED, 0).into(); 2]),
            version: None,
            is_tls: false,
            quic_packets: Vec::new(),
            streams: BTreeMap::new(),
            own: Chains::default(),
            units: Units::default(),
            summary: None,
        }
    }
}

impl Connection {
    pub fn ends(&self, id: ConnectionId) -> Ends {
        let Self { senders, client, version, is_tls, .. } = *self;
        Ends { id, senders, client, version, is_tls }
    }

    /// The first that carried a byte.
    pub fn first_packet(&self) -> Option<u64> {
        self.sides
            .iter()
            .filter_map(|side| side.pieces.first())
            .map(|piece| piece.packet.into())
            .chain(self.quic_packets.first().map(|first| first.packet.stamp.packet))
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

    pub fn has_streams(&self) -> bool {
        !self.streams.is_empty()
    }

    pub(super) fn chains(&self, scope: Scope) -> Chains {
        scope.stream().map_or(self.own, |id| self.streams.get(&id).copied().unwrap_or_default())
    }

    pub(super) fn chains_mut(&mut self, scope: Scope) -> &mut Chains {
        scope.stream().map_or(&mut self.own, |id| self.streams.entry(id).or_default())
    }

    fn tails(&self, stream: StreamId) -> Tails {
        self.chains(Scope::Stream(stream)).tails
    }

    /// Those that came after its exchange was over too.
    pub fn frames_of(&self, stream: StreamId, direction: Direction) -> Vec<usize> {
        let frames = &self.sides[direction].frames;
        self.tails(stream).frames[direction].numbers(|number| frames[number].previous)
    }

    /// The same.
    pub fn blocks_of(&self, stream: StreamId, direction: Direction) -> Vec<usize> {
        let blocks = &self.sides[direction].blocks;
        self.tails(stream).blocks[direction].numbers(|number| blocks[number].previous)
    }

    pub fn contents_of(&self, stream: StreamId, direction: Direction) -> Vec<usize> {
        let contents = &self.sides[direction].contents;
        self.tails(stream).contents[direction].numbers(|number| contents[number].previous)
    }

    /// Rises whenever a frame or a finding is added to the stream.
    pub fn progress_of(&self, stream: StreamId) -> u64 {
        let Chains { tails, findings, .. } = self.chains(Scope::Stream(stream));
        let chains = tails.frames.iter().chain([&findings]);
        chains.filter_map(|chain| chain.number()).map(|number| number as u64 + 1).sum()
    }

    fn is_small(&self) -> bool {
        let records = |side: &Side| {
            side.pieces.len() + side.frames.len() + side.texts.len() + side.contents.len()
        };
        self.sides.iter().map(records).sum::<usize>() + self.quic_packets.len() + self.units.len()
            < SMALL
    }
}

/// Where a connection is kept.
#[derive(Default)]
enum Entry {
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
    /// Those of TCP, and those of QUIC.
    entries: [Vec<Entry>; 2],
    cache: RefCell<Vec<Option<Cached>>>,
}

impl Default for Connections {
    fn default() -> Self {
        let cache = std::iter::repeat_with(|| None).take(CACHED).collect();
        Self { entries: Default::default(), cache: RefCell::new(cache) }
    }
}

/// Which of the two lists has the connection, and where.
fn place(id: ConnectionId) -> (usize, usize) {
    id.quic_index().map_or((0, id.0 as usize), |index| (1, index as usize))
}

impl Connections {
    pub fn get(&self, id: ConnectionId, spill: &Spill) -> Option<Rc<Connection>> {
        let (list, number) = place(id);
        match *self.entries[list].get(number)? {
            Entry::Unused => None,
            Entry::Held(ref connection) => Some(Rc::clone(connection)),
            Entry::PutAway { at, len } => {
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
        let (list, number) = place(id);
        if self.entries[list].len() <= number {
            self.entries[list].resize_with(number + 1, Entry::default);
        }
        if !matches!(self.entries[list][number], Entry::Held(_)) {
            self.entries[list][number] = Entry::Held(self.get(id, spill).unwrap_or_default());
            self.cache.get_mut()[id.0 as usize % CACHED].take_if(|cached| cached.id == id);
        }
        match &mut self.entries[list][number] {
            Entry::Held(connection) => Rc::get_mut(connection),
            _ => None,
        }
        .expect("views hold a connection only while they draw or act")
    }

    pub fn close(&mut self, id: ConnectionId, spill: &mut Spill) {
        let connection = self.get_mut(id, spill);
        if connection.is_small() {
            let Extent { at, len } = spill.store(connection);
            let (list, number) = place(id);
            self.entries[list][number] = Entry::PutAway { at, len };
        } else {
            connection.sides.0.iter_mut().for_each(Side::shrink_to_fit);
            // A tree that grew at its end is half empty; one that is built at once is full.
            connection.streams = std::mem::take(&mut connection.streams).into_iter().collect();
        }
    }
}
