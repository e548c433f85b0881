//! One peer's frames: checks each, and applies it to the connection's state.

use super::decoder::SectionDecoder;
use super::frame::{ACK, FrameType, Payload, StreamId, Violation};
use super::framer::{RawFrame, Split};
use super::joiner::Joiner;
use super::output::Output;
use super::{Frame, Goaway};
use crate::finding::{Code, Finding, Quote, Quoted};
use crate::flow::Gap;
use crate::http::{Cut, GapExtent, Loss};

/// One peer, as the sender of frames.
#[derive(Debug)]
pub(super) struct Sender {
    pub joiner: Joiner,
    pub latest_stream: StreamId,
    pub frames: u64,
    /// A gap of nine bytes after a frame. It was an empty frame if another starts right behind it,
    /// and else the header of one that may have changed the table.
    short_gap: Option<Box<Gap>>,
}

impl Sender {
    /// `number` keeps the unknown entries of different tables apart.
    pub fn new(number: u64) -> Self {
        Self {
            joiner: Joiner::new(SectionDecoder::new(number)),
            latest_stream: 0,
            frames: 0,
            short_gap: None,
        }
    }

    /// `cut` is the reason, should a frame not be whole.
    #[inline]
    pub fn take(&mut self, split: Split<'_>, cut: Cut, out: &mut Output<'_, '_>) {
        match split {
            Split::Data(stream, chunk) => out.data(stream, chunk),
            Split::Hole { stream, bytes, stamp } => {
                out.follow(stream, stamp, |streams, cx| streams.hole(bytes, cx));
            }
            Split::Frame(raw) => self.frame(&raw, cut, out),
        }
    }

    fn frame(&mut self, raw: &RawFrame<'_>, cut: Cut, out: &mut Output<'_, '_>) {
        let RawFrame { header, offset, first, last, is_whole, .. } = *raw;
        let parsed = Payload::parse(&header, raw.payload);
        let payload = parsed.unwrap_or(Payload::Opaque);
        self.check_first(raw, out);
        self.joiner.check_sequence(raw, out);
        let allowed = out.state.allowance(out.direction).map_or(u32::MAX, |b| b.max_frame_size);
        let verdict = header.check_size(allowed).and(header.check_stream()).and(parsed);
        if let Err(violation) = verdict.and_then(|payload| payload.check(&header)) {
            report(violation, raw, out);
        }
        if header.stream != 0 {
            self.latest_stream = header.stream;
        }
        match payload {
            Payload::Settings(_) if header.stream != 0 => {}
            Payload::Settings(_) if header.has(ACK) => self.acknowledge(out),
            Payload::Settings(entries) => {
                out.state.peers[out.direction].sent_settings = true;
                out.state.announce(out.direction, entries);
            }
            Payload::Data(_)
                if out.state.peers[out.direction].lost_frames || header.ends_stream() =>
            {
                self.joiner.decoder.classifier.track_message(header.stream, !header.ends_stream());
            }
            Payload::Goaway { last_stream, error, debug } => {
                let debug = Quote::new(Quoted::Text, debug);
                let goaway = Goaway { last_stream, error, debug, stamp: last };
                out.state.peers[out.direction].goaway = Some(Box::new(goaway));
            }
            _ => {}
        }
        // Whatever a cut frame said is lost; of DATA, that is only content.
        if !raw.reached_end || (!is_whole && header.kind != FrameType::DATA) {
            out.state.peers[out.direction].lost_frames |= cut != Cut::EndOfCapture;
        }
        let frame =
            Frame { direction: out.direction, header, payload, offset, first, last, is_whole };
        if let Some(streams) = &mut out.streams {
            streams.has_stopped[out.direction] = cut == Cut::EndOfCapture && !raw.reached_end;
        }
        out.frame(&frame);
        if header.kind.carries_headers() {
            self.joiner.fragment(
                &frame,
                if parsed.is_ok() { cut } else { Cut::MalformedFrame },
                out,
            );
        }
    }

    /// SETTINGS comes first (RFC 9113 §3.4).
    #[inline]
    fn check_first(&mut self, raw: &RawFrame<'_>, out: &mut Output<'_, '_>) {
        let header = raw.header;
        self.frames += 1;
        if self.frames == 1
            && !out.state.peers[out.direction].lost_frames
            && (header.kind != FrameType::SETTINGS || header.has(ACK))
        {
            let ack = if header.kind == FrameType::SETTINGS { " ACK" } else { "" };
            let message =
                format!("the first frame is {}{ack}, not the sender's own SETTINGS", header.kind);
            out.finding(Finding::new(Code::Preface, raw.last, message), 0);
        }
    }

    fn acknowledge(&mut self, out: &mut Output<'_, '_>) {
        let (state, direction) = (&mut *out.state, out.direction);
        let accepted = state.acknowledge(direction).map(|bounds| bounds.header_table_size);
        let is_sure = state.is_intact(direction) && state.allowance(direction).is_some();
        if let Some(limit) = accepted.filter(|_| is_sure) {
            self.joiner.decoder.accept_limit(limit);
        }
    }

    /// Puts off the loss until [`Self::resolve_short_gap`].
    pub fn short_gap(&mut self, gap: Gap, out: &mut Output<'_, '_>) {
        out.state.peers[out.direction].lost_frames = true;
        self.short_gap = Some(Box::new(gap));
    }

    pub fn resolve_short_gap(&mut self, was_empty_frame: bool, out: &mut Output<'_, '_>) {
        let Some(gap) = self.short_gap.take().map(|gap| *gap) else { return };
        let extent = GapExtent::Unbounded;
        if was_empty_frame {
            self.joiner.lose_empty_frame();
            out.loss(Loss { direction: out.direction, gap, extent, entries_forgotten: None });
        } else {
            self.loss(gap, extent, out);
        }
    }

    pub fn loss(&mut self, gap: Gap, extent: GapExtent, out: &mut Output<'_, '_>) {
        if extent == GapExtent::Unbounded {
            out.state.peers[out.direction].lost_frames = true;
            self.joiner.lose_frames(out);
        }
        let entries_forgotten = self.joiner.decoder.forgotten.take();
        out.loss(Loss { direction: out.direction, gap, extent, entries_forgotten });
    }
}

#[cold]
fn report(violation: Violation, raw: &RawFrame<'_>, out: &mut Output<'_, '_>) {
    let kind = raw.header.kind;
    let finding = Finding::new(violation.code(), raw.last, format!("{kind} frame {violation}"));
    let rule = violation.rule(kind).or(finding.rule);
    out.finding(Finding { rule, ..finding }, raw.header.stream);
}
