//! Cuts one direction of a stream into frames.
//!
//! A gap inside a payload costs only that frame. One that covers a frame's header ends the
//! reading: nothing marks the start of a frame, and content can look like anything.

use super::frame::{Frame, FrameHeader, Payload};
use super::names::FrameType;
use crate::flow::{Chunk, Direction, Stamp, StreamId};
use crate::http::Cut;
use crate::limits;

/// A frame whose header has been read.
#[derive(Debug)]
pub(super) struct Begun {
    pub header: FrameHeader,
    offset: u64,
    pub first: Stamp,
    pub last: Stamp,
    remaining: u64,
    /// The header, and the payload up to the first cut if its type is read.
    kept: Vec<u8>,
    pub cut: Option<Cut>,
}

impl Begun {
    pub fn frame(&self, direction: Direction, stream: StreamId) -> Frame<'_> {
        let Self { header, offset, first, last, cut, .. } = *self;
        let (wire, is_whole) = (&self.kept[..], cut.is_none());
        let payload = Payload::of(header, &wire[header.size.into()..]);
        Frame { direction, stream, header, payload, wire, offset, first, last, is_whole }
    }

    /// The bytes of the payload that have been seen or lost.
    pub fn passed(&self) -> u64 {
        self.header.length - self.remaining
    }
}

/// What the next bytes were.
pub(super) enum Piece<'a> {
    /// The header of a frame. Its `Frame` follows.
    Start {
        kind: FrameType,
        first: Stamp,
    },
    /// Content of a DATA frame.
    Data(Chunk<'a>),
    Frame(Begun),
    /// Bytes of a stream whose frames can no longer be found.
    Skipped(u64),
}

/// What a gap fell on.
pub(super) struct Fall {
    /// The frame in which it began, and how many of its bytes lay in that.
    pub within: Option<(FrameType, u64)>,
    /// That frame, if the gap reached its end.
    pub ended: Option<Begun>,
}

/// The state of one direction of a stream.
#[derive(Debug, Default)]
pub(super) struct Framer {
    /// The start of a frame header, with its first packet.
    header: Vec<u8>,
    header_first: Stamp,
    begun: Option<Begun>,
    pub is_lost: bool,
}

impl Framer {
    pub fn memory(&self) -> usize {
        self.begun.as_ref().map_or(0, |begun| begun.kept.capacity())
    }

    /// Takes bytes from the front of `chunk`. `None` once they have all been taken.
    pub fn next<'a>(&mut self, chunk: &mut Chunk<'a>) -> Option<Piece<'a>> {
        if let Some(done) = self.begun.take_if(|begun| begun.remaining == 0) {
            return Some(Piece::Frame(done));
        }
        let all = *chunk;
        if all.bytes.is_empty() {
            return None;
        }
        if self.is_lost {
            *chunk = all.skip(all.bytes.len());
            return Some(Piece::Skipped(all.bytes.len() as u64));
        }
        let Some(begun) = &mut self.begun else { return self.start(chunk) };
        let bytes = &all.bytes[..begun.remaining.min(all.bytes.len() as u64) as usize];
        *chunk = all.skip(bytes.len());
        begun.remaining -= bytes.len() as u64;
        begun.last = begun.last.max(all.stamp);
        if begun.header.kind == FrameType::DATA {
            return Some(Piece::Data(Chunk { bytes, ..all }));
        }
        if begun.cut.is_none() && Payload::is_read(begun.header.kind) {
            let room = limits::HEADER_BLOCK + usize::from(begun.header.size) - begun.kept.len();
            begun.kept.extend_from_slice(&bytes[..bytes.len().min(room)]);
            begun.cut = (bytes.len() > room).then_some(Cut::TooLarge);
        }
        self.begun.take_if(|begun| begun.remaining == 0).map(Piece::Frame)
    }

    fn start<'a>(&mut self, chunk: &mut Chunk<'a>) -> Option<Piece<'a>> {
        const LONGEST_HEADER: usize = 16;
        let (all, held) = (*chunk, self.header.len());
        if held == 0 {
            self.header_first = all.stamp;
        }
        self.header.extend(all.bytes.iter().take(LONGEST_HEADER - held));
        let Ok((_, header)) = FrameHeader::parse(&self.header) else {
            *chunk = all.skip(all.bytes.len());
            return None;
        };
        let mut kept = std::mem::take(&mut self.header);
        kept.truncate(header.size.into());
        *chunk = all.skip(usize::from(header.size) - held);
        let (offset, first) = (all.offset.saturating_sub(held as u64), self.header_first);
        let (last, remaining) = (all.stamp, header.length);
        self.begun = Some(Begun { header, offset, first, last, remaining, kept, cut: None });
        Some(Piece::Start { kind: header.kind, first })
    }

    pub fn gap(&mut self, bytes: u64) -> Fall {
        self.header.clear();
        let Some(begun) = &mut self.begun else {
            self.is_lost = true;
            return Fall { within: None, ended: None };
        };
        let (kind, inside) = (begun.header.kind, bytes.min(begun.remaining));
        begun.remaining -= inside;
        begun.cut.get_or_insert(Cut::Gap);
        self.is_lost = inside < bytes;
        Fall { within: Some((kind, inside)), ended: self.begun.take_if(|it| it.remaining == 0) }
    }

    /// Whether a frame has begun and not ended.
    pub fn is_mid_frame(&self) -> bool {
        self.begun.is_some() || !self.header.is_empty()
    }

    /// No more is read. Returns the frame that was under way.
    pub fn stop(&mut self, cut: Cut) -> Option<Begun> {
        self.header.clear();
        self.is_lost = true;
        self.begun.take().map(|begun| Begun { cut: begun.cut.or(Some(cut)), ..begun })
    }
}
