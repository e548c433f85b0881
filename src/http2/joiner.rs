//! Joins the fragments of one peer's header blocks (RFC 9113 §4.3).

use super::Frame;
use super::decoder::SectionDecoder;
use super::frame::{END_HEADERS, FrameType, Payload, StreamId};
use super::framer::RawFrame;
use super::output::Output;
use crate::finding::{Code, Finding};
use crate::http::{Cut, Envelope};
use crate::limits;

/// A header block that awaits a CONTINUATION.
#[derive(Debug)]
struct Unfinished {
    envelope: Envelope,
    wire: Vec<u8>,
    was_interrupted: bool,
}

/// Takes HEADERS, PUSH_PROMISE and CONTINUATION frames, and has each block decoded.
#[derive(Debug)]
pub(super) struct Joiner {
    pub decoder: SectionDecoder,
    unfinished: Option<Box<Unfinished>>,
    /// The start of a block was cut, so CONTINUATION frames without one are no fault.
    expects_orphans: bool,
}

impl Joiner {
    pub fn new(decoder: SectionDecoder) -> Self {
        Self { decoder, unfinished: None, expects_orphans: false }
    }

    pub fn memory(&self) -> usize {
        self.decoder.memory() + self.unfinished.as_ref().map_or(0, |block| block.wire.capacity())
    }

    /// Whole frames may be missing, and with them any number of insertions.
    pub fn lose_frames(&mut self, out: &mut Output<'_, '_>) {
        self.expects_orphans = true;
        if !self.cut_block(Cut::Gap, out) {
            let known = self.decoder.table().entries;
            *self.decoder.forgotten.get_or_insert(0) += known.end - known.start;
            self.decoder.forget_table(out);
        }
    }

    pub fn is_between_blocks(&self) -> bool {
        self.unfinished.is_none()
    }

    /// A frame without payload is lost. It inserts nothing, but it may begin a block.
    pub fn lose_empty_frame(&mut self) {
        self.expects_orphans = true;
    }

    /// Nothing may come inside a header block.
    #[inline]
    pub fn check_sequence(&mut self, raw: &RawFrame<'_>, out: &mut Output<'_, '_>) {
        let header = raw.header;
        let Some(unfinished) = &mut self.unfinished else { return };
        let stream = unfinished.envelope.stream as StreamId;
        if header.kind == FrameType::CONTINUATION && header.stream == stream {
            return;
        }
        if !std::mem::replace(&mut unfinished.was_interrupted, true) {
            let (kind, other) = (header.kind, header.stream);
            let message = format!("a {kind} frame on stream {other} comes inside the header block");
            out.finding(Finding::new(Code::BlockInterrupted, raw.last, message), stream);
        }
        // Other frames leave the block readable, should it go on after all.
        if header.kind.carries_headers() {
            self.cut_block(Cut::Interrupted, out);
        }
    }

    #[inline]
    pub fn fragment(&mut self, frame: &Frame<'_>, cut: Cut, out: &mut Output<'_, '_>) {
        let header = frame.header;
        let fragment = match frame.payload {
            Payload::Headers(fragment) => Some(fragment),
            _ => None,
        };
        let mut unfinished = self.unfinished.take();
        let mut envelope = match &unfinished {
            Some(unfinished) => unfinished.envelope,
            None if header.kind == FrameType::CONTINUATION => return self.orphan(frame, out),
            None => Envelope {
                promised: fragment.and_then(|fragment| fragment.promised).map(Into::into),
                offset: frame.offset,
                is_promise: header.kind == FrameType::PUSH_PROMISE,
                end_stream: header.ends_stream(),
                ..Envelope::new(out.direction, header.stream.into(), frame.first)
            },
        };
        let bytes = fragment.map_or(&[][..], |fragment| fragment.bytes);
        envelope.last = frame.last;
        envelope.frames = envelope.frames.saturating_add(1);
        envelope.wire_bytes += u64::from(fragment.map_or(header.length, |fragment| fragment.len));
        if fragment.is_none_or(|fragment| bytes.len() < fragment.len as usize) {
            envelope.cut = Some(cut);
        } else if envelope.wire_bytes > limits::HEADER_BLOCK as u64 {
            envelope.cut = Some(Cut::TooLarge);
        }
        let is_last = header.has(END_HEADERS);
        self.expects_orphans = !is_last;
        if unfinished.is_none() && (is_last || envelope.cut.is_some()) {
            return self.decoder.decode(envelope, bytes, out);
        }
        let block = unfinished.get_or_insert_with(|| {
            Box::new(Unfinished { envelope, wire: Vec::new(), was_interrupted: false })
        });
        block.envelope = envelope;
        block.wire.extend_from_slice(bytes);
        if is_last || envelope.cut.is_some() {
            self.decoder.decode(envelope, &block.wire, out);
        } else {
            self.unfinished = unfinished;
        }
    }

    /// A CONTINUATION with no block to continue may start inside a field, so it is not decoded.
    fn orphan(&mut self, frame: &Frame<'_>, out: &mut Output<'_, '_>) {
        if !self.expects_orphans {
            let message = "a CONTINUATION frame has no header block to continue";
            let finding = Finding::new(Code::BlockInterrupted, frame.last, message);
            out.finding(finding.under(frame.header.kind.rule()), frame.header.stream);
        }
        self.expects_orphans &= !frame.header.has(END_HEADERS);
        self.decoder.forget_table(out);
    }

    /// Delivers the start of an unfinished block. Returns whether there was one.
    pub fn cut_block(&mut self, cut: Cut, out: &mut Output<'_, '_>) -> bool {
        let Some(block) = self.unfinished.take() else { return false };
        self.decoder.decode(Envelope { cut: Some(cut), ..block.envelope }, &block.wire, out);
        true
    }
}
