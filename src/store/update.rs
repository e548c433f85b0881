//! How the index grows: the engine's events become updates on its threads, and are applied on ours.

use super::connection::Connection;
use super::side::{BlockRecord, Chain, Decrypted, FrameRecord, Piece, TlsRecord};
use super::spill::{self, Extent};
use super::{BlockKey, Facts, Name, PacketRecord, Profile, SideKey, Store, StoredBlock, StreamRow};
use crate::analysis::stats::{Collector, Sample};
use crate::analysis::{ConnectionInfo, Ends, Needs, Report};
use crate::capture::Packet;
use crate::compression::Block;
use crate::compression::history::History;
use crate::finding::Finding;
use crate::flow::{Chunk, Direction, Role};
use crate::hpack::Codec;
use crate::http::{Exchange, FieldSection, GapExtent, Lookup, Loss};
use crate::http2::Frame;
use crate::http2::frame::{FrameHeader, StreamId};
use crate::tcp::ConnectionId;
use crate::{limits, tls};

/// The index counts packets, and with them all else, in 32 bits.
const MOST_PACKETS: u64 = u32::MAX as u64 - 1;

/// Where blocks go that came without a capture.
const BARE: SideKey = SideKey { connection: ConnectionId(0), direction: Direction::Forward };

pub struct Update {
    connection: ConnectionId,
    change: Change,
}

enum Change {
    Ends(Box<Ends>),
    Piece(Direction, Piece),
    Record(Box<NewRecord>),
    Frame {
        direction: Direction,
        offset: u64,
        header: FrameHeader,
    },
    Break(Direction),
    Block(Box<NewBlock>),
    Finding(Box<Finding>),
    Stream(Box<NewStream>),
    Profile(Vec<u8>),
    /// With the number of its blocks, whose history is now put away.
    Close(u64),
    Sample(Sample),
    Preview(Vec<Sample>),
}

struct NewRecord {
    direction: Direction,
    level: usize,
    /// Still without the place of its plaintext.
    record: TlsRecord,
    plaintext: Vec<u8>,
}

struct NewBlock {
    direction: Direction,
    subject: StreamId,
    packet: u64,
    has_frame: bool,
    list: Block,
    encoded: Vec<u8>,
}

impl NewBlock {
    fn new(direction: Direction, facts: Facts, list: &Block, wire: &[u8], codec: Codec) -> Self {
        let Facts { subject, packet, frames, .. } = facts;
        let mut encoded =
            Vec::with_capacity(wire.len() + list.all_text().len() + 32 * list.fields.len());
        StoredBlock::encode(facts, list, wire, codec, &mut encoded);
        Self { direction, subject, packet, has_frame: frames > 0, list: list.clone(), encoded }
    }
}

struct NewStream {
    row: StreamRow,
    /// The method, the authority and the path.
    names: [(Vec<u8>, super::Certainty); 3],
}

impl Update {
    /// Roughly the bytes that it holds, and so the work of applying it.
    pub fn weight(&self) -> usize {
        128 + match &self.change {
            Change::Record(new) => new.plaintext.len(),
            Change::Block(new) => 2 * new.encoded.len(),
            Change::Profile(encoded) => encoded.len(),
            Change::Close(blocks) => 1024 + 256 * (*blocks).min(u16::MAX.into()) as usize,
            _ => 0,
        }
    }
}

/// Packets on their way to the index, with the bytes of those that cannot be read again.
#[derive(Default)]
pub struct PacketBatch {
    records: Vec<PacketRecord>,
    bytes: Vec<u8>,
}

impl PacketBatch {
    /// Returns whether the index has room for more.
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
        packet.stamp.packet < MOST_PACKETS
    }

    pub fn weight(&self) -> usize {
        size_of_val(&self.records[..]) + self.bytes.len()
    }
}

#[derive(Clone, Default)]
pub struct Indexer {
    /// As the index last heard of them.
    ends: Option<Ends>,
    stats: Collector,
}

impl Indexer {
    fn push(&mut self, ends: &Ends, change: Change, out: &mut Vec<Update>) {
        if self.ends.replace(*ends) != Some(*ends) {
            out.push(Update { connection: ends.id, change: Change::Ends(Box::new(*ends)) });
        }
        out.push(Update { connection: ends.id, change });
    }

    fn sample(
        &mut self,
        ends: &Ends,
        out: &mut Vec<Update>,
        hook: impl FnOnce(&mut Collector, &mut Vec<Sample>),
    ) {
        let mut samples = Vec::new();
        hook(&mut self.stats, &mut samples);
        samples.into_iter().for_each(|sample| self.push(ends, Change::Sample(sample), out));
    }

    fn push_stream(
        &mut self,
        ends: &Ends,
        stream: &Exchange,
        is_provisional: bool,
        out: &mut Vec<Update>,
    ) {
        let request = |name| stream.lookup(Role::Client, name);
        let names =
            [request(":method"), stream.authority(), request(":path")].map(|lookup: Lookup<'_>| {
                let Name { bytes, certainty } = Name::of(lookup);
                (bytes.to_vec(), certainty)
            });
        let row = StreamRow::of(ends.id, stream, is_provisional);
        self.push(ends, Change::Stream(Box::new(NewStream { row, names })), out);
    }

    fn push_profile(&mut self, info: &ConnectionInfo, out: &mut Vec<Update>) {
        let mut encoded = Vec::new();
        spill::encode(&Profile::of(info), &mut encoded);
        self.push(&info.ends, Change::Profile(encoded), out);
    }
}

impl Report for Indexer {
    type Item = Update;

    fn needs(&self) -> Needs {
        Needs {
            frames: true,
            explained: true,
            findings: true,
            streams: true,
            snapshots: true,
            bodies: false,
        }
    }

    fn chunk(&mut self, ends: &Ends, way: Direction, chunk: Chunk<'_>, out: &mut Vec<Update>) {
        let piece = Piece {
            offset: chunk.offset,
            len: chunk.bytes.len() as u32,
            packet: chunk.stamp.packet as u32,
        };
        self.push(ends, Change::Piece(way, piece), out);
    }

    fn record(&mut self, ends: &Ends, level: usize, seen: &tls::Record<'_>, out: &mut Vec<Update>) {
        let record = TlsRecord {
            offset: seen.offset,
            len: seen.length as u32,
            content_type: seen.content_type,
            is_in_stream: seen.plaintext_offset.is_some(),
            plain_offset: seen.plaintext_offset.unwrap_or(0),
            decrypted: seen
                .plaintext
                .map(|_| Decrypted { sequence: seen.sequence, plaintext: Extent::default() }),
        };
        let plaintext = seen.plaintext.unwrap_or_default().to_vec();
        self.push(
            ends,
            Change::Record(Box::new(NewRecord {
                direction: seen.direction,
                level,
                record,
                plaintext,
            })),
            out,
        );
    }

    fn frame(&mut self, ends: &Ends, frame: &Frame<'_>, out: &mut Vec<Update>) {
        let Frame { direction, offset, header, .. } = *frame;
        self.push(ends, Change::Frame { direction, offset, header }, out);
    }

    fn section(&mut self, ends: &Ends, block: &FieldSection, wire: &[u8], out: &mut Vec<Update>) {
        let new = NewBlock::new(
            block.envelope.direction,
            Facts::of(block),
            &block.list,
            wire,
            Codec::Rfc7541,
        );
        self.push(ends, Change::Block(Box::new(new)), out);
        // Encoding every block three more times would double the time that loading takes.
        if block.envelope.last.packet > limits::REPLAYED_PACKETS {
            self.stats.stop_replay(block.envelope.direction);
        }
        self.sample(ends, out, |stats, samples| stats.section(ends, block, wire, samples));
    }

    fn loss(&mut self, ends: &Ends, loss: &Loss, out: &mut Vec<Update>) {
        if loss.extent == GapExtent::Unbounded {
            self.push(ends, Change::Break(loss.direction), out);
        }
    }

    fn finding(&mut self, ends: &Ends, finding: &Finding, out: &mut Vec<Update>) {
        self.push(ends, Change::Finding(Box::new(finding.clone())), out);
    }

    fn exchange(&mut self, ends: &Ends, stream: &Exchange, out: &mut Vec<Update>) {
        self.push_stream(ends, stream, false, out);
        self.sample(ends, out, |stats, samples| stats.exchange(ends, stream, samples));
    }

    fn snapshot(&mut self, info: &ConnectionInfo, open: &[&Exchange], out: &mut Vec<Update>) {
        open.iter().for_each(|stream| self.push_stream(&info.ends, stream, true, out));
        self.push(&info.ends, Change::Preview(self.stats.preview(&info.ends)), out);
        self.push_profile(info, out);
    }

    fn connection(&mut self, info: &ConnectionInfo, out: &mut Vec<Update>) {
        self.sample(&info.ends, out, |stats, samples| stats.connection(info, samples));
        self.push_profile(info, out);
        self.push(&info.ends, Change::Close(info.sides.iter().map(|side| side.blocks).sum()), out);
    }

    fn memory(&self) -> usize {
        self.stats.memory()
    }

    fn shed(&mut self, ends: &Ends, out: &mut Vec<Update>) {
        self.sample(ends, out, |stats, samples| stats.shed(ends, samples));
    }
}

impl Store {
    /// For header blocks that came without a capture. `history` is the format's, and still empty.
    pub fn of_bare_blocks(codec: Codec, history: History) -> Self {
        let mut index =
            Self { codec, is_capture: false, is_complete: true, ..Self::new(Vec::new()) };
        *index.histories.get_mut(BARE) = history;
        index
    }

    /// `number` counts from 1. Returns the memory that the table's history now takes.
    pub fn add_bare_block(&mut self, number: u64, wire: &[u8], list: &Block) -> usize {
        let new = NewBlock::new(BARE.direction, Facts::bare(number, wire), list, wire, self.codec);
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
                self.all_connections.insert_number(id.0 as u32);
            }
            Change::Piece(direction, piece) => self.add_piece(id, direction, piece),
            Change::Record(new) => self.add_record(id, *new),
            Change::Frame { direction, offset, header } => {
                self.add_frame(id, direction, offset, header)
            }
            Change::Break(direction) => {
                let side = &mut self.connection_mut(id).sides[direction];
                side.breaks.push(side.frames.len() as u32);
            }
            Change::Block(new) => self.add_block(id, &new),
            Change::Finding(finding) => self.add_finding(id, *finding),
            Change::Stream(new) => self.add_stream(id, *new),
            Change::Profile(encoded) => {
                self.connection_mut(id).profile = Some(self.records.append(&encoded));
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
        let levels = &mut self.connections.get_mut(id, &self.records).sides[direction].records;
        if levels.len() <= level {
            levels.resize_with(level + 1, Vec::new);
            self.telling_connections.insert_number(id.0 as u32);
        }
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
        let Connection { sides, streams, .. } = self.connections.get_mut(id, &self.records);
        let frames = &mut sides[direction].frames;
        if frames.is_empty() {
            self.telling_connections.insert_number(id.0 as u32);
        }
        let last = &mut streams.entry(header.stream).or_default().frames[direction];
        frames.push(FrameRecord {
            offset,
            header,
            previous: std::mem::replace(last, Chain::to(frames.len())),
        });
    }

    fn add_block(&mut self, id: ConnectionId, new: &NewBlock) {
        let stored = self.records.append(&new.encoded);
        let Connection { sides, streams, .. } = self.connections.get_mut(id, &self.records);
        let side = &mut sides[new.direction];
        let key = SideKey { connection: id, direction: new.direction };
        let (number, history) = (side.blocks.len(), self.histories.get_mut(key));
        // A history that is full takes no more; later blocks then show without their table.
        if history.len() == number {
            history.push(&new.list, new.packet);
        }
        let last = &mut streams.entry(new.subject).or_default().blocks[new.direction];
        let frame = side
            .frames
            .len()
            .checked_sub(1)
            .filter(|_| new.has_frame)
            .map(Chain::to)
            .unwrap_or_default();
        side.blocks.push(BlockRecord {
            stored,
            packet: new.packet as u32,
            frame,
            previous: std::mem::replace(last, Chain::to(number)),
        });
        self.first_block.get_or_insert(BlockKey { side: key, number });
    }

    fn add_stream(&mut self, id: ConnectionId, NewStream { mut row, names }: NewStream) {
        [row.method, row.authority, row.path] =
            names.map(|(bytes, certainty)| self.names.add(Name { bytes: &bytes, certainty }));
        let stream_index =
            self.connections.get_mut(id, &self.records).streams.entry(row.id).or_default();
        match stream_index.row.number().filter(|&number| self.streams[number].is_provisional) {
            Some(number) => {
                self.streams[number] = row;
                self.revised.push(number as u32);
            }
            None => {
                stream_index.row = Chain::to(self.streams.len());
                self.streams.push(row);
            }
        }
    }
}
