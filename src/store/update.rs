//! How the store grows: updates are made on the engine's threads, and applied on the browser's.

use super::connection::Connection;
use super::http3::Unit;
use super::qpack::QpackStep;
use super::quic::{QuicContent, QuicPacket};
use super::side::{BlockRecord, Chain, FrameRecord, Piece, TextRecord, TlsRecord};
use super::streams::NewStream;
use super::{BlockKey, PacketRecord, SideKey, Store, StoredBlock};
use crate::analysis::Ends;
use crate::analysis::hops::Sighting;
use crate::analysis::stats::Sample;
use crate::capture::Packet;
use crate::compression::Block;
use crate::compression::history::{History, Numbering};
use crate::finding::Finding;
use crate::flow::{Direction, Scope, Stamp, StreamId};
use crate::hpack::Codec;
use crate::http::{ContentGap, Envelope, FieldSection};
use crate::http2::frame::{self, FrameHeader};
use crate::limits;
use crate::tcp::{ConnectionId, Mark};

/// Where blocks go that came without a capture.
const BARE: SideKey = SideKey { connection: ConnectionId(0), direction: Direction::Forward };

/// One step in the growth of the store.
pub struct Update {
    pub(super) connection: ConnectionId,
    pub(super) change: Change,
}

/// What an [`Update`] adds to its connection.
pub enum Change {
    Ends(Box<Ends>),
    Piece(Direction, Piece),
    Record(Box<NewRecord>),
    Frame {
        direction: Direction,
        offset: u64,
        header: FrameHeader,
    },
    Content {
        direction: Direction,
        stream: StreamId,
        offset: u64,
        len: u32,
    },
    ContentGap {
        direction: Direction,
        stream: StreamId,
        gap: ContentGap,
    },
    QuicPacket(Box<QuicPacket>),
    QuicContent(Box<QuicContent>),
    Mark(u64, Mark),
    Opened(StreamId),
    Block(Box<NewBlock>),
    Unit(Box<Unit>),
    Finding(Box<Finding>),
    Stream(Box<NewStream>),
    /// That of an end follows its stream.
    Sighting(StreamId, Sighting<()>),
    ConnectionSummary(Vec<u8>),
    /// With the number of its blocks, whose history is now put away.
    Close(u64),
    Sample(Sample),
    Preview(Vec<Sample>),
}

/// A TLS record on its way into the store.
pub struct NewRecord {
    pub direction: Direction,
    pub level: usize,
    /// Still without the place of its plaintext.
    pub record: TlsRecord,
    pub plaintext: Vec<u8>,
}

/// A field section on its way into the store.
pub struct NewBlock {
    envelope: Envelope,
    scope: Scope,
    is_qpack: bool,
    is_part_of_exchange: bool,
    /// Of its bytes, if it was sent as text.
    text_len: u32,
    /// For the table's history.
    list: Block,
    encoded: Vec<u8>,
}

impl NewBlock {
    pub fn new(
        section: &FieldSection,
        wire: &[u8],
        codec: Codec,
        qpack: Option<QpackStep>,
    ) -> Self {
        let is_section = qpack.as_ref().is_none_or(|step| !step.is_instructions);
        Self {
            envelope: section.envelope,
            scope: if is_section { section.scope() } else { Scope::Connection },
            is_qpack: qpack.is_some(),
            is_part_of_exchange: is_section && section.is_part_of_exchange(),
            text_len: if section.is_text() { wire.len() as u32 } else { 0 },
            list: section.list.clone(),
            encoded: StoredBlock::encode(section, wire, codec, qpack),
        }
    }
}

impl Update {
    /// Roughly the bytes that it holds, and so the work of applying it.
    pub fn weight(&self) -> usize {
        128 + match &self.change {
            Change::Record(new) => new.plaintext.len(),
            Change::QuicPacket(new) => new.frames.len(),
            Change::QuicContent(new) => new.bytes.len(),
            Change::Block(new) => 2 * new.encoded.len(),
            Change::Unit(unit) => unit.bytes.len(),
            Change::ConnectionSummary(encoded) => encoded.len(),
            Change::Stream(new) => 256 + new.exchange.len(),
            Change::Sighting(_, sighting) => sighting.memory(),
            Change::Close(blocks) => 1024 + 256 * (*blocks).min(u16::MAX.into()) as usize,
            _ => 0,
        }
    }
}

/// Packets on their way to the store, with the bytes of those that cannot be read again.
#[derive(Default)]
pub struct PacketBatch {
    records: Vec<PacketRecord>,
    bytes: Vec<u8>,
}

impl PacketBatch {
    /// Returns whether the store has room for more.
    pub fn push(&mut self, packet: &Packet<'_>, connection: Option<ConnectionId>) -> bool {
        let place = packet.place.filter(|place| place.input < PacketRecord::SPILLED.into());
        self.records.push(PacketRecord {
            time: packet.stamp.time,
            offset: place.map_or(self.bytes.len() as u64, |place| place.offset),
            len: packet.data.len() as u32,
            original_len: packet.original_len,
            connection: connection.map_or(PacketRecord::NO_CONNECTION, |id| id.0 as u32),
            link: packet.link,
            input: place.map_or(PacketRecord::SPILLED, |place| place.input as u16),
        });
        if place.is_none() {
            self.bytes.extend_from_slice(packet.data);
        }
        packet.stamp.packet < limits::STORED_PACKETS
    }

    pub fn weight(&self) -> usize {
        size_of_val(&self.records[..]) + self.bytes.len()
    }
}

impl Store {
    /// For header blocks that came without a capture. `history` is the format's, and still empty.
    pub fn of_bare_blocks(codec: Codec, history: History) -> Self {
        let mut store =
            Self { codec, is_capture: false, is_complete: true, ..Self::new(Vec::new()) };
        *store.histories.get_mut(BARE) = history;
        store
    }

    /// `number` counts from 1. Returns the memory that the table's history now takes.
    pub fn add_bare_block(&mut self, number: u64, wire: &[u8], list: &Block) -> usize {
        // Its number stands in for its packet.
        let envelope =
            Envelope::new(BARE.direction, 0, Stamp { packet: number, ..Stamp::default() });
        let envelope = Envelope { wire_bytes: wire.len() as u64, ..envelope };
        let section = FieldSection { envelope, list: list.clone(), ..FieldSection::scratch(false) };
        let new = NewBlock::new(&section, wire, self.codec, None);
        self.add_block(BARE.connection, &new);
        self.histories.get_mut(BARE).memory()
    }

    pub fn add_packets(&mut self, batch: PacketBatch) {
        self.revision += 1;
        let spilled = self.bulk.append(&batch.bytes).at;
        self.packets.extend(batch.records.into_iter().map(|mut record| {
            record.offset += if record.input == PacketRecord::SPILLED { spilled } else { 0 };
            self.latest = self.latest.max(record.time);
            record
        }));
    }

    pub fn complete(&mut self) {
        self.revision += 1;
        self.is_complete = true;
        self.complete_links();
    }

    fn connection_mut(&mut self, id: ConnectionId) -> &mut Connection {
        self.connections.get_mut(id, &self.records)
    }

    pub fn apply(&mut self, Update { connection: id, change }: Update) {
        self.revision += 1;
        match change {
            Change::Ends(ends) => {
                let connection = self.connection_mut(id);
                (connection.senders, connection.client) = (ends.senders, ends.client);
                (connection.version, connection.is_tls) = (ends.version, ends.is_tls);
                self.all_connections.insert_number(id.0 as u32);
            }
            Change::Piece(direction, piece) => self.add_piece(id, direction, piece),
            Change::Record(new) => self.add_record(id, *new),
            Change::Frame { direction, offset, header } => {
                self.add_frame(id, direction, offset, header)
            }
            Change::Content { direction, stream, offset, len } => {
                let Connection { sides, streams, .. } = self.connection_mut(id);
                let last = &mut streams.entry(stream).or_default().tails.contents[direction];
                sides[direction].add_content(stream, offset, len, last);
            }
            Change::ContentGap { direction, stream, gap } => {
                let Connection { sides, streams, .. } = self.connection_mut(id);
                let last = streams.entry(stream).or_default().tails.contents[direction];
                sides[direction].add_gap(stream, gap, last);
            }
            Change::QuicPacket(new) => self.add_quic_packet(id, *new),
            Change::QuicContent(new) => self.add_quic_content(id, &new),
            Change::Mark(packet, mark) if packet <= limits::STORED_PACKETS => {
                self.marks.resize(self.marks.len().max(packet as usize + 1), None);
                self.marks[packet as usize] = Some(mark);
            }
            Change::Mark(..) => {}
            Change::Opened(stream) => self.open_stream(id, stream),
            Change::Block(new) => self.add_block(id, &new),
            Change::Unit(unit) => self.add_unit(id, &unit),
            Change::Finding(finding) => self.add_finding(id, *finding),
            Change::Stream(new) => self.add_stream(id, *new),
            Change::Sighting(stream, sighting) => {
                let sighting = sighting.map(|()| self.stream_at(id, stream, None));
                self.add_sighting(sighting);
            }
            Change::ConnectionSummary(encoded) => {
                self.connection_mut(id).summary = Some(self.records.append(&encoded));
            }
            Change::Close(_) => {
                self.put_away_histories(id);
                self.connections.close(id, &mut self.records);
                self.stats.preview(id, Vec::new());
            }
            Change::Sample(sample) => self.stats.add(sample),
            Change::Preview(samples) => self.stats.preview(id, samples),
        }
    }

    fn add_piece(&mut self, id: ConnectionId, direction: Direction, piece: Piece) {
        let pieces = &mut self.connections.get_mut(id, &self.records).sides[direction].pieces;
        self.pieces.resize(self.pieces.len().max(piece.packet as usize + 1), Chain::default());
        self.pieces[piece.packet as usize] = Chain::to(pieces.len());
        pieces.push(piece);
    }

    fn add_record(
        &mut self,
        id: ConnectionId,
        NewRecord { direction, level, mut record, plaintext }: NewRecord,
    ) {
        if let Some(decrypted) = &mut record.decrypted {
            decrypted.plaintext = self.bulk.append(&plaintext);
        }
        let side = &mut self.connections.get_mut(id, &self.records).sides[direction];
        while side.top() <= level {
            side.add_level();
            self.telling_connections.insert_number(id.0 as u32);
        }
        let levels = &mut side.records;
        if !record.is_in_stream {
            record.plain_offset = levels[level].last().map_or(0, |last| last.plain_range().end);
        }
        levels[level].push(record);
    }

    fn add_frame(
        &mut self,
        id: ConnectionId,
        direction: Direction,
        offset: u64,
        header: FrameHeader,
    ) {
        let connection = self.connections.get_mut(id, &self.records);
        let number = connection.sides[direction].frames.len();
        if number == 0 {
            self.telling_connections.insert_number(id.0 as u32);
        }
        let last = &mut connection.chains_mut(frame::scope(header.stream)).tails.frames[direction];
        let previous = std::mem::replace(last, Chain::to(number));
        connection.sides[direction].frames.push(FrameRecord { offset, header, previous });
    }

    fn add_block(&mut self, id: ConnectionId, new: &NewBlock) {
        let stored = self.records.append(&new.encoded);
        let Envelope { direction, offset, frames, last: Stamp { packet, .. }, .. } = new.envelope;
        let connection = self.connections.get_mut(id, &self.records);
        let key = SideKey { connection: id, direction };
        let (number, history) =
            (connection.sides[direction].blocks.len(), self.histories.get_mut(key));
        if number == 0 && new.is_qpack {
            *history = History::new(Numbering::Absolute, &[]);
        }
        // A history that is full takes no more; later blocks then show without their table.
        if history.len() == number {
            history.push(&new.list, packet);
        }
        if number == 0 {
            self.telling_connections.insert_number(id.0 as u32);
        }
        let last = &mut connection.chains_mut(new.scope).tails.blocks[direction];
        let previous = std::mem::replace(last, Chain::to(number));
        let side = &mut connection.sides[direction];
        let frame = side.frames.len().checked_sub(1).filter(|_| frames > 0 && new.text_len == 0);
        side.blocks.push(BlockRecord {
            stored,
            packet: packet as u32,
            frame: frame.map(Chain::to).unwrap_or_default(),
            previous,
            is_part_of_exchange: new.is_part_of_exchange,
        });
        if new.text_len > 0 {
            let (level, block) = (side.top() as u8, number as u32);
            side.texts.push(TextRecord { level, offset, len: new.text_len, block });
        }
        self.first_block.get_or_insert(BlockKey { side: key, number });
    }
}
