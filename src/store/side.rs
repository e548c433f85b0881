//! Where everything lies in one direction of a connection.
//!
//! The direction is a stack of byte streams. Level 0 is TCP's, and each TLS adds its plaintext as
//! the next. A stream is *made of* units: packets' payloads at level 0, and above that the records
//! of the level below. It *holds* messages: TLS records or, at the top level, frames.

use std::num::NonZeroU32;
use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::spill::Extent;
use crate::http2::frame::{FrameHeader, HEADER_LEN};
use crate::tls::ContentType;

/// The end of a packet's payload, as a unit of the TCP stream.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Piece {
    pub offset: u64,
    pub len: u32,
    pub packet: u32,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct TlsRecord {
    pub offset: u64,
    pub len: u32,
    pub content_type: ContentType,
    /// Whether the plaintext is part of the next level's stream.
    pub is_in_stream: bool,
    /// Where in that stream; for other records, where the stream had got to.
    pub plain_offset: u64,
    pub decrypted: Option<Decrypted>,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Decrypted {
    pub sequence: Option<u64>,
    pub plaintext: Extent,
}

impl TlsRecord {
    pub fn plain_range(&self) -> Range<u64> {
        let decrypted = self.decrypted.filter(|_| self.is_in_stream);
        self.plain_offset..self.plain_offset + decrypted.map_or(0, |d| d.plaintext.len.into())
    }
}

/// A number, or none. It links the frames, blocks or findings of one stream from last to first.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Chain(Option<NonZeroU32>);

impl Chain {
    pub fn to(number: usize) -> Self {
        Self(u32::try_from(number + 1).ok().and_then(NonZeroU32::new))
    }

    pub fn number(self) -> Option<usize> {
        self.0.map(|count| count.get() as usize - 1)
    }

    /// In rising order.
    pub fn numbers(self, previous: impl Fn(usize) -> Self) -> Vec<usize> {
        let mut numbers: Vec<_> =
            std::iter::successors(self.number(), |&number| previous(number).number()).collect();
        numbers.reverse();
        numbers
    }
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct FrameRecord {
    pub offset: u64,
    pub header: FrameHeader,
    pub previous: Chain,
}

impl FrameRecord {
    pub fn payload(&self) -> Range<u64> {
        let start = self.offset + HEADER_LEN as u64;
        start..start + u64::from(self.header.length)
    }
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct BlockRecord {
    pub stored: Extent,
    pub packet: u32,
    /// The frame that brought its last bytes.
    pub frame: Chain,
    pub previous: Chain,
}

#[derive(Debug, Default, Serialize, Deserialize)]
pub struct Side {
    pub pieces: Vec<Piece>,
    /// By level.
    pub records: Vec<Vec<TlsRecord>>,
    pub frames: Vec<FrameRecord>,
    /// The frames that follow a gap which may hide whole frames.
    pub breaks: Vec<u32>,
    /// Numbered as in the table's history.
    pub blocks: Vec<BlockRecord>,
    /// Where that history has been put away.
    pub history: Option<Extent>,
}

/// The first of `0..len` that fails a test which holds for all before it.
fn partition_point(len: usize, holds: impl Fn(usize) -> bool) -> usize {
    let (mut low, mut high) = (0, len);
    while low < high {
        let middle = low.midpoint(high);
        (low, high) = if holds(middle) { (middle + 1, high) } else { (low, middle) };
    }
    low
}

impl Side {
    /// The level that holds frames.
    pub fn top(&self) -> usize {
        self.records.len()
    }

    pub fn unit_count(&self, level: usize) -> usize {
        level.checked_sub(1).map_or(self.pieces.len(), |below| self.records[below].len())
    }

    pub fn unit(&self, level: usize, number: usize) -> Range<u64> {
        match level.checked_sub(1) {
            Some(below) => self.records[below][number].plain_range(),
            None => {
                let Piece { offset, len, .. } = self.pieces[number];
                offset..offset + u64::from(len)
            }
        }
    }

    /// The unit with this byte or, if it was lost, the last one before it.
    pub fn unit_at(&self, level: usize, offset: u64) -> Option<usize> {
        let count =
            partition_point(self.unit_count(level), |n| self.unit(level, n).start <= offset);
        (0..count).rfind(|&number| !self.unit(level, number).is_empty())
    }

    pub fn message(&self, level: usize, number: usize) -> Range<u64> {
        match self.records.get(level) {
            Some(records) => {
                let TlsRecord { offset, len, .. } = records[number];
                offset..offset + u64::from(len)
            }
            None => self.frames[number].offset..self.frames[number].payload().end,
        }
    }

    /// Those that have a byte in the unit.
    pub fn messages_in(&self, level: usize, unit: usize) -> Range<usize> {
        let range = self.unit(level, unit);
        if range.is_empty() {
            return 0..0;
        }
        let count = self.records.get(level).map_or(self.frames.len(), Vec::len);
        let end = partition_point(count, |n| self.message(level, n).start < range.end);
        partition_point(end, |n| self.message(level, n).end <= range.start)..end
    }

    /// The unit that completes a message, where it is shown.
    pub fn last_unit(&self, level: usize, message: usize) -> Option<usize> {
        let last_byte = self.message(level, message).end - 1;
        // A gap of unknown size cuts a frame short, and the next may start within its length.
        let next = self.frames.get(message + 1).filter(|_| level == self.top());
        self.unit_at(
            level,
            next.map_or(last_byte, |next| last_byte.min(next.offset.saturating_sub(1))),
        )
    }

    /// The packet that completes a message.
    pub fn packet_of(&self, level: usize, message: usize) -> Option<u64> {
        let piece = (0..=level).rev().try_fold(message, |n, level| self.last_unit(level, n))?;
        Some(self.pieces[piece].packet.into())
    }

    pub fn packet_of_frame(&self, frame: usize) -> Option<u64> {
        self.packet_of(self.top(), frame)
    }

    /// The pieces that hold any of a frame's bytes.
    pub fn pieces_of_frame(&self, frame: usize) -> &[Piece] {
        let span = (0..=self.top()).rev().try_fold((frame, frame), |(first, last), level| {
            let first = self.unit_at(level, self.message(level, first).start)?;
            Some((first, self.last_unit(level, last)?))
        });
        span.and_then(|(first, last)| self.pieces.get(first..=last)).unwrap_or_default()
    }

    /// The messages of `level` that have a byte in a piece, or in the records that it completes.
    pub fn messages_of_piece(&self, piece: usize, level: usize) -> Vec<usize> {
        let mut messages: Vec<_> = self.messages_in(0, piece).collect();
        let mut units = vec![piece];
        for level in 1..=level {
            messages.retain(|&record| {
                self.last_unit(level - 1, record)
                    .is_some_and(|unit| units.binary_search(&unit).is_ok())
            });
            units = messages;
            messages = units.iter().flat_map(|&unit| self.messages_in(level, unit)).collect();
            messages.dedup();
        }
        messages
    }

    pub fn frame_of_block(&self, block: usize) -> Option<usize> {
        self.blocks.get(block)?.frame.number()
    }

    /// The block that a frame completes.
    pub fn block_of_frame(&self, frame: usize) -> Option<usize> {
        let place = self.blocks.partition_point(|block| block.frame.number() < Some(frame));
        (self.frame_of_block(place) == Some(frame)).then_some(place)
    }

    /// The last block up to this packet, or else the first.
    pub fn block_near(&self, packet: u64) -> Option<usize> {
        let count = self.blocks.partition_point(|block| u64::from(block.packet) <= packet);
        (!self.blocks.is_empty()).then(|| count.saturating_sub(1))
    }

    pub fn shrink_to_fit(&mut self) {
        self.pieces.shrink_to_fit();
        self.records.iter_mut().for_each(Vec::shrink_to_fit);
        self.frames.shrink_to_fit();
        self.blocks.shrink_to_fit();
    }
}
