//! What the browser keeps of a capture: `analysis`'s own verdicts, and where the bytes lie. Nothing
//! is decided again here.
//!
//! Packets are read from their files again when they are shown. Exchanges, header blocks, plaintext
//! and whatever cannot be read again go to a [`Spill`].

mod block;
mod connection;
mod exchanges;
mod files;
mod findings;
mod histories;
mod http3;
mod links;
mod location;
mod messages;
mod names;
mod packets;
mod qpack;
mod quic;
mod read;
mod report;
pub mod rows;
mod selection;
mod side;
mod spill;
mod statistics;
mod streams;
mod summary;
mod update;

use std::rc::Rc;
use std::time::Duration;

pub use self::block::{Part, Remark, StoredBlock};
pub use self::connection::Connection;
use self::connection::Connections;
use self::exchanges::Exchanges;
use self::files::Files;
use self::findings::Findings;
use self::histories::Histories;
pub use self::http3::{Unit, UnitKind};
use self::links::Links;
pub use self::location::Location;
pub use self::names::NameId;
pub use self::packets::PacketRecord;
pub use self::packets::{PacketRange, Tcp, Unwrapped};
pub use self::qpack::QpackStep;
pub use self::quic::QuicPacket;
pub use self::read::Carried;
pub use self::report::UpdateReport;
use self::side::Chain;
pub use self::side::{Side, TextRecord, TlsRecord, Unframed};
use self::spill::Spill;
use self::statistics::Statistics;
pub use self::streams::StreamRow;
pub use self::summary::{ConnectionSummary, Incident, Peer};
pub use self::update::{PacketBatch, Update};
use crate::analysis::hosts::HostNames;
use crate::analysis::stats::Stats;
use crate::capture::{Input, LinkType};
use crate::engine::Options;
use crate::flow::Direction;
use crate::hpack::Codec;
use crate::limits;
use crate::present::Marked;
use crate::protobuf::Schemas;
use crate::store::rows::Rows;
use crate::tcp::{ConnectionId, Mark};
use crate::time::Timestamp;

/// Keeps the ends of a long list of frames, which tell most. Returns how many are left out.
pub fn cut_middle<T>(frames: &mut Vec<T>) -> usize {
    let excess = frames.len().saturating_sub(limits::SHOWN_FRAMES);
    let half = frames.len().min(limits::SHOWN_FRAMES / 2);
    frames.drain(half..half + excess);
    excess
}

/// One direction of a connection, which has one dynamic table.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct SideKey {
    pub connection: ConnectionId,
    pub direction: Direction,
}

/// Names a field section.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct BlockKey {
    pub side: SideKey,
    pub number: usize,
}

/// Names a frame.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct FrameKey {
    pub side: SideKey,
    pub number: usize,
}

/// All that the browser knows of a capture.
pub struct Store {
    pub codec: Codec,
    /// The run's, which learn from reflection as the capture is read.
    pub schemas: Schemas,
    /// What the user calls addresses.
    pub hosts: HostNames,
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
    /// By packet.
    marks: Vec<Option<Mark>>,
    latest: Timestamp,
    connections: Connections,
    histories: Histories,
    /// The ids of those that carried a byte.
    pub all_connections: Rows,
    /// The same for HTTP and TLS.
    pub telling_connections: Rows,
    first_block: Option<BlockKey>,
    exchanges: Exchanges,
    links: Links,
    findings: Findings,
    stats: Statistics,
}

impl Store {
    pub fn new(inputs: Vec<Input>) -> Self {
        Self {
            schemas: Schemas::default(),
            hosts: HostNames::default(),
            codec: Codec::Rfc7541,
            is_capture: true,
            is_complete: false,
            revision: 0,
            files: Files::new(inputs),
            records: Spill::new(limits::SPILL_MEMORY_BYTES),
            bulk: Spill::new(limits::SPILL_MEMORY_BYTES),
            packets: Vec::new(),
            pieces: Vec::new(),
            marks: Vec::new(),
            latest: Timestamp(i64::MIN),
            connections: Connections::default(),
            histories: Histories::default(),
            all_connections: Rows::default(),
            telling_connections: Rows::default(),
            first_block: None,
            exchanges: Exchanges::default(),
            links: Links::default(),
            findings: Findings::default(),
            stats: Statistics::default(),
        }
    }

    /// For what a run with these options will report.
    pub fn for_run(inputs: Vec<Input>, options: &Options) -> Self {
        Self { schemas: options.schemas.clone(), hosts: options.hosts.clone(), ..Self::new(inputs) }
    }

    pub fn is_capture(&self) -> bool {
        self.is_capture
    }

    pub fn is_complete(&self) -> bool {
        self.is_complete
    }

    /// Rises whenever the store grows.
    pub fn revision(&self) -> u64 {
        self.revision
    }

    /// Why the store takes more memory than it should.
    pub fn spill_failure(&self) -> Option<&std::io::Error> {
        self.records.failure().or(self.bulk.failure())
    }

    /// Of the first packet.
    pub fn start(&self) -> Timestamp {
        // A block that is numbered without being a packet has no time of its own.
        let first = self.packets.iter().find(|packet| packet.link != LinkType::NO_PACKET);
        first.map_or(Timestamp(0), |packet| packet.time)
    }

    pub fn duration(&self) -> Duration {
        self.latest.since(self.start())
    }

    /// `packet 6`. Bare blocks have their numbers in the place of packets.
    pub fn place_name(&self, packet: u64) -> String {
        format!("{} {packet}", if self.is_capture { "packet" } else { "block" })
    }

    /// To be dropped before the store next grows.
    pub fn connection(&self, id: ConnectionId) -> Option<Rc<Connection>> {
        self.connections.get(id, &self.records)
    }

    /// `None` until the connection has ended or a snapshot has come.
    pub fn summary(&self, connection: &Connection) -> Option<ConnectionSummary> {
        self.records.load(connection.summary?)
    }

    pub fn stats(&self) -> &Stats {
        self.stats.get()
    }

    pub fn first_block(&self) -> Option<BlockKey> {
        self.first_block
    }

    pub fn streams(&self) -> &[StreamRow] {
        &self.exchanges.rows
    }

    pub fn stream(&self, number: u32) -> &StreamRow {
        &self.exchanges.rows[number as usize]
    }

    pub fn name(&self, id: NameId) -> Marked<'_> {
        self.exchanges.names.get(id)
    }

    /// The streams whose rows were replaced since the last call.
    pub fn take_revised(&mut self) -> Vec<u32> {
        std::mem::take(&mut self.exchanges.revised)
    }

    /// Whether the streams run between more than one client and server.
    pub fn has_several_hosts(&self) -> bool {
        self.exchanges.has_several_hosts
    }

    pub fn has_mixed_versions(&self) -> bool {
        self.exchanges.has_mixed_versions
    }

    /// The location's own stream, or else that of the nearest header block.
    pub fn stream_near(&self, location: Location) -> Option<u32> {
        let row = |stream| self.stream_at(location.connection?, stream, location.packet);
        let nearest = || {
            let block = self.block(location.block.or_else(|| self.block_near(location))?)?;
            row(block.section.scope().stream()?)
        };
        location.stream.and_then(row).or_else(nearest)
    }
}
