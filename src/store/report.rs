//! The browser's [`Report`]: on the engine's threads, it turns results into updates of the store.

use super::http3::Unit;
use super::qpack::QpackSteps;
use super::quic::{QuicContent, QuicPacket};
use super::side::{Decrypted, Piece, TlsRecord};
use super::spill::{self, Extent};
use super::streams::NewStream;
use super::summary::ConnectionSummary;
use super::update::{Change, NewBlock, NewRecord, Update};
use crate::analysis::hops::Sighting;
use crate::analysis::stats::{Collector, Sample};
use crate::analysis::{ConnectionInfo, Ends, Needs, Report};
use crate::finding::Finding;
use crate::flow::{Chunk, Direction, StreamId};
use crate::hpack::Codec;
use crate::http::{ContentGap, Envelope, Exchange, FieldSection, Version};
use crate::http2::Frame;
use crate::http3::Detail;
use crate::tcp::Mark;
use crate::{limits, quic, tls};

/// Makes one connection's updates.
#[derive(Clone, Default)]
pub struct UpdateReport {
    /// As the store last heard of them.
    ends: Option<Ends>,
    stats: Collector,
    qpack: QpackSteps,
}

impl UpdateReport {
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
        let new = NewStream::of(ends.id, stream, is_provisional);
        let ended = (!is_provisional).then(|| Sighting::ended(ends, stream, ()));
        self.push(ends, Change::Stream(Box::new(new)), out);
        ended
            .into_iter()
            .for_each(|ended| self.push(ends, Change::Sighting(stream.id, ended), out));
    }

    fn push_summary(&mut self, info: &ConnectionInfo, out: &mut Vec<Update>) {
        let mut encoded = Vec::new();
        spill::encode(&ConnectionSummary::of(info), &mut encoded);
        self.push(&info.ends, Change::ConnectionSummary(encoded), out);
    }
}

impl Report for UpdateReport {
    type Item = Update;

    fn needs(&self) -> Needs {
        Needs {
            frames: true,
            explained: true,
            findings: true,
            streams: true,
            snapshots: true,
            quic_packets: true,
            series: true,
            lengths: false,
            bodies: false,
            messages: false,
            reflection: true,
            types: false,
            skips_field_rules: false,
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

    fn mark(&mut self, ends: &Ends, packet: u64, mark: Mark, out: &mut Vec<Update>) {
        self.push(ends, Change::Mark(packet, mark), out);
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

    fn quic_packet(
        &mut self,
        ends: &Ends,
        &packet: &quic::Packet,
        frames: &[u8],
        out: &mut Vec<Update>,
    ) {
        let new = QuicPacket { packet, frames: frames.to_vec() };
        self.push(ends, Change::QuicPacket(Box::new(new)), out);
    }

    fn frame(&mut self, ends: &Ends, frame: &Frame<'_>, out: &mut Vec<Update>) {
        let Frame { direction, offset, header, .. } = *frame;
        self.push(ends, Change::Frame { direction, offset, header }, out);
    }

    fn http3_detail(&mut self, ends: &Ends, detail: &Detail<'_>, out: &mut Vec<Update>) {
        self.qpack.note(detail);
        if let Detail::EncoderInstructions { place, block, wire } = *detail {
            self.stats.encoder_instructions(place.direction, block, wire.len() as u64);
            let envelope = Envelope {
                offset: place.offset,
                wire_bytes: wire.len() as u64,
                ..Envelope::new(place.direction, place.stream, place.stamp)
            };
            let (version, list) = (Version::Http3, block.clone());
            let section = FieldSection { version, envelope, list, ..FieldSection::scratch(false) };
            let step = self.qpack.step(place.direction, None);
            let new = NewBlock::new(&section, wire, Codec::Rfc7541, Some(step));
            self.push(ends, Change::Block(Box::new(new)), out);
        }
        if let Some(unit) = Unit::of(detail) {
            self.push(ends, Change::Unit(Box::new(unit)), out);
        }
    }

    fn section(&mut self, ends: &Ends, block: &FieldSection, wire: &[u8], out: &mut Vec<Update>) {
        let Envelope { direction, stream, .. } = block.envelope;
        let qpack =
            (block.version == Version::Http3).then(|| self.qpack.step(direction, Some(stream)));
        let new = NewBlock::new(block, wire, Codec::Rfc7541, qpack);
        self.push(ends, Change::Block(Box::new(new)), out);
        // Encoding every block three more times would double the time that loading takes.
        if block.envelope.last.packet > limits::REPLAYED_PACKETS {
            self.stats.stop_replay(block.envelope.direction);
        }
        self.sample(ends, out, |stats, samples| stats.section(ends, block, wire, samples));
    }

    fn content(
        &mut self,
        ends: &Ends,
        stream: StreamId,
        direction: Direction,
        chunk: Chunk<'_>,
        out: &mut Vec<Update>,
    ) {
        if ends.id.quic_index().is_some() {
            let (packet, bytes) = (chunk.stamp.packet, chunk.bytes.to_vec());
            let new = QuicContent { direction, stream, packet, bytes };
            return self.push(ends, Change::QuicContent(Box::new(new)), out);
        }
        let (offset, len) = (chunk.offset, chunk.bytes.len() as u32);
        self.push(ends, Change::Content { direction, stream, offset, len }, out);
    }

    fn content_gap(
        &mut self,
        ends: &Ends,
        stream: StreamId,
        direction: Direction,
        gap: ContentGap,
        out: &mut Vec<Update>,
    ) {
        self.push(ends, Change::ContentGap { direction, stream, gap }, out);
    }

    fn opened(&mut self, ends: &Ends, stream: &Exchange, out: &mut Vec<Update>) {
        self.push(ends, Change::Opened(stream.id), out);
    }

    fn requested(
        &mut self,
        ends: &Ends,
        stream: &Exchange,
        head: &FieldSection,
        out: &mut Vec<Update>,
    ) {
        self.push(ends, Change::Sighting(stream.id, Sighting::requested(ends, stream, head)), out);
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
        self.push_summary(info, out);
    }

    fn connection(&mut self, info: &ConnectionInfo, out: &mut Vec<Update>) {
        self.sample(&info.ends, out, |stats, samples| stats.connection(info, samples));
        self.push_summary(info, out);
        self.push(&info.ends, Change::Close(info.sides.iter().map(|side| side.blocks).sum()), out);
    }

    fn memory(&self) -> usize {
        self.stats.memory()
    }

    fn shed(&mut self, ends: &Ends, out: &mut Vec<Update>) {
        self.sample(ends, out, |stats, samples| stats.shed(ends, samples));
    }
}
