//! A compact index of the capture. Packets are read from their files again when they are shown;
//! header blocks, plaintext and whatever cannot be read again go to a [`Spill`].

mod block;
mod connection;
mod findings;
mod histories;
mod packets;
mod profile;
mod read;
pub mod rows;
mod side;
mod spill;
mod spot;
mod statistics;
mod streams;
mod update;

use std::rc::Rc;
use std::time::Duration;

pub use self::block::{Facts, Part, Remark, StoredBlock};
pub use self::connection::Connection;
use self::connection::Connections;
use self::findings::Findings;
use self::histories::Histories;
use self::packets::{Files, PacketRecord};
pub use self::packets::{Stretch, Tcp, Unwrapped};
pub use self::profile::{Happening, Peer, Profile};
pub use self::read::{Carried, SentBody};
use self::side::Chain;
pub use self::side::{Side, TlsRecord};
use self::spill::Spill;
pub use self::spot::Spot;
use self::statistics::Statistics;
use self::streams::Names;
pub use self::streams::{Certainty, Name, NameId, Status, StreamRow};
pub use self::update::{Indexer, PacketBatch, Update};
use crate::analysis::stats::Stats;
use crate::capture::Input;
use crate::flow::Direction;
use crate::hpack::Codec;
use crate::limits;
use crate::store::rows::Rows;
use crate::tcp::ConnectionId;
use crate::time::Timestamp;

/// One direction of a connection, which has one dynamic table.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct SideKey {
    pub connection: ConnectionId,
    pub direction: Direction,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct BlockKey {
    pub side: SideKey,
    pub number: usize,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct FrameKey {
    pub side: SideKey,
    pub number: usize,
}

pub struct Store {
    pub codec: Codec,
    /// If not, it holds bare header blocks.
    is_capture: bool,
    is_complete: bool,
    revision: u64,
    files: Files,
    /// Blocks, findings and small connections.
    records: Spill,
    /// Packets, plaintext and histories.
    bulk: Spill,
    packets: Vec<PacketRecord>,
    /// By packet, which piece of its direction it brought.
    pieces: Vec<Chain>,
    latest: Timestamp,
    connections: Connections,
    histories: Histories,
    /// The ids of those that carried a byte.
    pub all_connections: Rows,
    /// The same for HTTP/2 and TLS.
    pub telling_connections: Rows,
    first_block: Option<BlockKey>,
    /// In the order in which they were first reported.
    streams: Vec<StreamRow>,
    /// The rows that were replaced since the lists last looked.
    pub revised: Vec<u32>,
    names: Names,
    findings: Findings,
    stats: Statistics,
}

impl Store {
    pub fn new(inputs: Vec<Input>) -> Self {
        Self {
            codec: Codec::Rfc7541,
            is_capture: true,
            is_complete: false,
            revision: 0,
            files: Files::new(inputs),
            records: Spill::new(limits::SPILL_MEMORY_BYTES),
            bulk: Spill::new(limits::SPILL_MEMORY_BYTES),
            packets: Vec::new(),
            pieces: Vec::new(),
            latest: Timestamp(i64::MIN),
            connections: Connections::default(),
            histories: Histories::default(),
            all_connections: Rows::default(),
            telling_connections: Rows::default(),
            first_block: None,
            streams: Vec::new(),
            revised: Vec::new(),
            names: Names::default(),
            findings: Findings::default(),
            stats: Statistics::default(),
        }
    }

    pub fn is_capture(&self) -> bool {
        self.is_capture
    }

    pub fn is_complete(&self) -> bool {
        self.is_complete
    }

    /// Rises whenever the index grows.
    pub fn revision(&self) -> u64 {
        self.revision
    }

    /// Why the index takes more memory than it should.
    pub fn spill_failure(&self) -> Option<&std::io::Error> {
        self.records.failure().or(self.bulk.failure())
    }

    /// Of the first packet.
    pub fn start(&self) -> Timestamp {
        self.packets.first().map_or(Timestamp(0), |packet| packet.time)
    }

    pub fn duration(&self) -> Duration {
        self.latest.since(self.start())
    }

    /// `packet 6`. Bare blocks have their numbers in the place of packets.
    pub fn place_name(&self, packet: u64) -> String {
        format!("{} {packet}", if self.is_capture { "packet" } else { "block" })
    }

    /// To be dropped before the index next grows.
    pub fn connection(&self, id: ConnectionId) -> Option<Rc<Connection>> {
        self.connections.get(id, &self.records)
    }

    /// `None` until the connection has ended or a snapshot has come.
    pub fn profile(&self, connection: &Connection) -> Option<Profile> {
        self.records.load(connection.profile?)
    }

    pub fn stats(&self) -> &Stats {
        self.stats.get()
    }

    pub fn first_block(&self) -> Option<BlockKey> {
        self.first_block
    }

    pub fn streams(&self) -> &[StreamRow] {
        &self.streams
    }

    pub fn stream(&self, number: u32) -> &StreamRow {
        &self.streams[number as usize]
    }

    pub fn name(&self, id: NameId) -> Name<'_> {
        self.names.get(id)
    }

    /// The spot's own stream, or else that of the nearest header block.
    pub fn stream_near(&self, spot: Spot) -> Option<u32> {
        let connection = self.connection(spot.connection?)?;
        let row = |stream| connection.stream_index(stream).row.number();
        let nearest =
            || row(self.block(spot.block.or_else(|| self.block_near(spot))?)?.facts.subject);
        spot.stream.and_then(row).or_else(nearest).map(|number| number as u32)
    }
}
