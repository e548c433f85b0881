//! Splits one direction's bytes into frames, and keeps its place across a gap where it can.

use super::frame::{DEFAULT_MAX_FRAME_SIZE, FrameHeader, FrameType, HEADER_LEN, PADDED, StreamId};
use crate::flow::{Backlog, Chunk, Gap, GapSize, Stamp};
use crate::http::GapExtent;
use crate::limits;

/// After this many good frames in a row, an odd one is the sender's doing rather than ours.
const PROBATION: u8 = 16;
/// A larger buffer is freed after use, as an idle connection should be small.
const KEPT_BUFFER: usize = 2048;

/// A frame whose payload is not yet parsed.
pub(super) struct RawFrame<'a> {
    pub header: FrameHeader,
    /// Of a DATA frame only the pad length is kept. Of a frame that is not whole, the start.
    pub payload: &'a [u8],
    pub offset: u64,
    pub first: Stamp,
    pub last: Stamp,
    pub is_whole: bool,
    /// False when the rest of the frame could not be counted past.
    pub reached_end: bool,
}

/// What the bytes are split into.
pub(super) enum Split<'a> {
    /// A piece of a DATA frame's content.
    Data(StreamId, Chunk<'a>),
    /// A piece of it that a gap took.
    Hole {
        stream: StreamId,
        bytes: u64,
        stamp: Stamp,
    },
    Frame(RawFrame<'a>),
}

/// How sure it is that frames start where we think.
#[derive(Clone, Copy, Debug, Default)]
enum Alignment {
    /// Every byte since the preface has been counted.
    #[default]
    Certain,
    Inferred {
        good_frames: u8,
    },
}

#[derive(Clone, Copy, Debug)]
struct Current {
    header: FrameHeader,
    remaining: u32,
    is_whole: bool,
    /// Already reported as cut; the rest is only counted.
    is_reported: bool,
}

/// One direction's place among its frames.
#[derive(Debug, Default)]
pub(super) struct Framer {
    /// The frame header so far, then the payload so far.
    buffer: Vec<u8>,
    current: Option<Current>,
    offset: u64,
    first: Stamp,
    last: Stamp,
    alignment: Alignment,
}

impl Framer {
    pub fn memory(&self) -> usize {
        self.buffer.capacity()
    }

    /// Returns the rest of the chunk if the boundary turns out to be wrong.
    #[inline]
    pub fn push<'a>(
        &mut self,
        mut chunk: Chunk<'a>,
        emit: &mut impl FnMut(Split<'_>),
    ) -> Option<Chunk<'a>> {
        self.last = chunk.stamp;
        while !chunk.bytes.is_empty() {
            if self.current.is_some() {
                let used = self.payload(chunk, emit);
                chunk = chunk.skip(used);
                continue;
            }
            if self.buffer.is_empty() {
                (self.offset, self.first) = (chunk.offset, chunk.stamp);
            }
            let used = chunk.bytes.len().min(HEADER_LEN - self.buffer.len());
            let header = if used == HEADER_LEN {
                FrameHeader::parse(chunk.bytes)
            } else {
                self.buffer.extend_from_slice(&chunk.bytes[..used]);
                FrameHeader::parse(&self.buffer)
            }?;
            self.buffer.clear();
            if !self.accepts(&header) {
                return Some(chunk);
            }
            chunk = chunk.skip(used);
            let current =
                Current { header, remaining: header.length, is_whole: true, is_reported: false };
            match chunk.bytes.get(..header.length as usize) {
                Some(payload) if header.kind != FrameType::DATA || payload.is_empty() => {
                    emit(self.frame(&Current { remaining: 0, ..current }, payload));
                    chunk = chunk.skip(payload.len());
                }
                _ => self.current = Some(current),
            }
        }
        None
    }

    /// Splits bytes whose chain of frames a search has already approved.
    pub fn replay(&mut self, found: &Backlog, emit: &mut impl FnMut(Split<'_>)) {
        for chunk in found.chunks() {
            self.push(chunk, emit);
        }
        self.alignment = Alignment::Inferred { good_frames: 0 };
    }

    #[inline]
    fn accepts(&mut self, header: &FrameHeader) -> bool {
        let Alignment::Inferred { good_frames } = &mut self.alignment else { return true };
        let is_small = header.length <= DEFAULT_MAX_FRAME_SIZE && !header.reserved;
        let is_good = header.is_plausible() || (*good_frames >= PROBATION && is_small);
        *good_frames = good_frames.saturating_add(1);
        is_good
    }

    fn frame<'a>(&self, current: &Current, payload: &'a [u8]) -> Split<'a> {
        Split::Frame(RawFrame {
            header: current.header,
            payload,
            offset: self.offset,
            first: self.first,
            last: self.last,
            is_whole: current.is_whole && current.remaining == 0,
            reached_end: current.remaining == 0,
        })
    }

    /// Returns how many bytes belonged to the current frame.
    #[inline]
    fn payload(&mut self, chunk: Chunk<'_>, emit: &mut impl FnMut(Split<'_>)) -> usize {
        let Some(current) = &mut self.current else { return 0 };
        let bytes = &chunk.bytes[..chunk.bytes.len().min(current.remaining as usize)];
        let header = current.header;
        if header.kind == FrameType::DATA && !current.is_reported {
            let at_pad_length = header.has(PADDED) && current.remaining == header.length;
            let (pad_length, content) = bytes.split_at(at_pad_length.into());
            self.buffer.extend_from_slice(pad_length);
            let padding = padding(&header, &self.buffer) as usize;
            let left = (current.remaining as usize - pad_length.len()).saturating_sub(padding);
            if let content @ [_, ..] = &content[..content.len().min(left)] {
                let chunk = Chunk { bytes: content, ..chunk.skip(pad_length.len()) };
                emit(Split::Data(header.stream, chunk));
            }
        } else if !current.is_reported {
            self.buffer.extend_from_slice(bytes);
        }
        current.remaining -= bytes.len() as u32;
        if current.remaining == 0 {
            self.abandon(emit);
        } else if self.buffer.len() > limits::HEADER_BLOCK {
            self.report(emit);
        }
        bytes.len()
    }

    fn report(&mut self, emit: &mut impl FnMut(Split<'_>)) {
        if let Some(current) = self.current.filter(|current| !current.is_reported) {
            emit(self.frame(&current, &self.buffer));
            self.current = Some(Current { is_reported: true, ..current });
        }
        self.buffer.clear();
        if self.buffer.capacity() > KEPT_BUFFER {
            self.buffer = Vec::new();
        }
    }

    /// Reports the current frame as it is, and leaves it. Returns whether one was under way.
    pub fn abandon(&mut self, emit: &mut impl FnMut(Split<'_>)) -> bool {
        let was_inside = self.current.is_some() || !self.buffer.is_empty();
        self.report(emit);
        self.current = None;
        was_inside
    }

    /// Whether a gap here has room for one frame header at most.
    pub fn may_hide_only_an_empty_frame(&self, size: GapSize) -> bool {
        let is_between_frames = self.current.is_none() && self.buffer.is_empty();
        is_between_frames && size.bytes() == Some(HEADER_LEN as u64)
    }

    /// After [`GapExtent::Unbounded`] this framer has lost its place.
    pub fn gap(
        &mut self,
        Gap { size, stamp, .. }: Gap,
        emit: &mut impl FnMut(Split<'_>),
    ) -> GapExtent {
        let lost = size.bytes().and_then(|bytes| u32::try_from(bytes).ok());
        let (Some(lost), Some(current)) = (lost, &mut self.current) else {
            self.abandon(emit);
            return GapExtent::Unbounded;
        };
        if lost > current.remaining {
            self.abandon(emit);
            return GapExtent::Unbounded;
        }
        let FrameHeader { kind, stream, .. } = current.header;
        if kind == FrameType::DATA {
            let content = current.remaining.saturating_sub(padding(&current.header, &self.buffer));
            emit(Split::Hole { stream, bytes: lost.min(content).into(), stamp });
        }
        current.is_whole = false;
        current.remaining -= lost;
        if current.remaining == 0 {
            self.abandon(emit);
        } else if kind != FrameType::DATA {
            self.report(emit);
        }
        if !matches!(size, GapSize::Exact(_)) {
            self.alignment = Alignment::Inferred { good_frames: 0 };
        }
        GapExtent::Within { unit: kind.noun(), scope: super::frame::scope(stream) }
    }
}

/// Of a DATA frame, of which `kept` is the pad length. If a gap took that, content cannot be told
/// from padding.
fn padding(header: &FrameHeader, kept: &[u8]) -> u32 {
    let unknown = if header.has(PADDED) { u8::MAX } else { 0 };
    kept.first().copied().unwrap_or(unknown).into()
}
