//! Where everything lies in one direction of a connection.
//!
//! The direction is a stack of byte streams. Level 0 is TCP's, and each TLS adds its plaintext as
//! the next. A stream is *made of* units: packets' payloads at level 0, and above that the records
//! of the level below. It *holds* messages: TLS records or, at the top level, frames. The text and the
//! content of HTTP/1.x lie outside any of those.

use std::collections::BTreeMap;
use std::num::NonZeroU32;
use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::spill::Extent;
use crate::flow::StreamId;
use crate::http::ContentGap;
use crate::http2::frame::{FrameHeader, HEADER_LEN};
use crate::tls::ContentType;

/// Adjoining content is one record up to this length, so that the work on one stays short.
const JOINED_CONTENT: u32 = 256 << 10;

/// The end of a packet's payload, as a unit of the TCP stream.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Piece {
    pub offset: u64,
    pub len: u32,
    pub packet: u32,
}

/// Where a TLS record and its plaintext lie.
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

/// Where a record's plaintext is kept.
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

/// A number, or none. It links the records of one stream from last to first.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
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
        self.numbers_after(Self::default(), previous)
    }

    /// The same, for those that were added since the chain was `earlier`.
    pub fn numbers_after(self, earlier: Self, previous: impl Fn(usize) -> Self) -> Vec<usize> {
        let all = std::iter::successors(self.number(), |&number| previous(number).number());
        let mut numbers: Vec<_> =
            all.take_while(|&number| Some(number) > earlier.number()).collect();
        numbers.reverse();
        numbers
    }
}

/// Where a frame lies.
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

/// Where a field section is kept.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct BlockRecord {
    pub stored: Extent,
    pub packet: u32,
    /// The frame that brought its last bytes.
    pub frame: Chain,
    pub previous: Chain,
    pub is_part_of_exchange: bool,
}

/// Where a section lies that was sent as text.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct TextRecord {
    pub level: u8,
    pub offset: u64,
    pub len: u32,
    /// Its number among the blocks.
    pub block: u32,
}

impl TextRecord {
    pub fn range(&self) -> Range<u64> {
        self.offset..self.offset + u64::from(self.len)
    }
}

/// Where some content of a message lies, without framing.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct ContentRecord {
    pub stream: StreamId,
    offset: u64,
    len: u32,
    pub previous: Chain,
}

impl ContentRecord {
    pub fn range(&self) -> Range<u64> {
        self.offset..self.offset + u64::from(self.len)
    }
}

/// A part of a message that no frame holds.
#[derive(Clone, Copy, Debug)]
pub enum Unframed {
    Text(TextRecord),
    Content(ContentRecord),
}

impl Unframed {
    pub fn range(&self) -> Range<u64> {
        match self {
            Self::Text(text) => text.range(),
            Self::Content(content) => content.range(),
        }
    }
}

/// The records of one direction, each kind in wire order.
#[derive(Debug, Default, Serialize, Deserialize)]
pub struct Side {
    pub pieces: Vec<Piece>,
    /// Where the bytes of each piece are kept, if they were decrypted from QUIC.
    pub spilled_pieces: Vec<u64>,
    /// By level.
    pub records: Vec<Vec<TlsRecord>>,
    pub frames: Vec<FrameRecord>,
    pub texts: Vec<TextRecord>,
    pub contents: Vec<ContentRecord>,
    /// How many of those there were as each TLS began: a proxy may refuse before it tunnels.
    contents_below: Vec<usize>,
    /// By stream, and by the content that each follows.
    pub gaps: BTreeMap<(StreamId, Chain), ContentGap>,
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

    pub fn add_level(&mut self) {
        self.records.push(Vec::new());
        self.contents_below.push(self.contents.len());
    }

    /// `last` is the chain of the message's content.
    pub fn add_content(&mut self, stream: StreamId, offset: u64, len: u32, last: &mut Chain) {
        match last.number().map(|number| &mut self.contents[number]) {
            _ if len == 0 => {}
            Some(before) if before.range().end == offset && before.len < JOINED_CONTENT => {
                before.len += len;
            }
            _ => {
                let previous = std::mem::replace(last, Chain::to(self.contents.len()));
                self.contents.push(ContentRecord { stream, offset, len, previous });
            }
        }
    }

    pub fn add_gap(&mut self, stream: StreamId, gap: ContentGap, last: Chain) {
        let join = |earlier: &mut ContentGap| {
            *earlier = ContentGap::Certain(match (*earlier, gap) {
                (ContentGap::Certain(Some(a)), ContentGap::Certain(Some(b))) => a.checked_add(b),
                _ => None,
            });
        };
        self.gaps.entry((stream, last)).and_modify(join).or_insert(gap);
    }

    pub fn content_level(&self, content: usize) -> usize {
        self.contents_below.partition_point(|&count| count <= content)
    }

    /// The text and content that have a byte in `range`, in order. HTTP/2 has none.
    pub fn unframed_in(&self, level: usize, range: &Range<u64>) -> Vec<Unframed> {
        if self.texts.is_empty() || range.is_empty() {
            return Vec::new();
        }
        let within = |count: usize, get: &dyn Fn(usize) -> (usize, Range<u64>)| {
            let end = partition_point(count, |n| (get(n).0, get(n).1.start) < (level, range.end));
            partition_point(end, |n| (get(n).0, get(n).1.end) <= (level, range.start))..end
        };
        let texts =
            within(self.texts.len(), &|n| (self.texts[n].level.into(), self.texts[n].range()));
        let contents =
            within(self.contents.len(), &|n| (self.content_level(n), self.contents[n].range()));
        let mut parts: Vec<_> = self.texts[texts].iter().copied().map(Unframed::Text).collect();
        parts.extend(self.contents[contents].iter().copied().map(Unframed::Content));
        parts.sort_by_key(|part| part.range().start);
        parts
    }

    pub fn text_of_block(&self, block: usize) -> Option<TextRecord> {
        let place = self.texts.binary_search_by_key(&block, |text| text.block as usize);
        Some(self.texts[place.ok()?])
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

    /// The packet that completes a unit.
    pub fn packet_of_unit(&self, level: usize, unit: usize) -> Option<u64> {
        match level.checked_sub(1) {
            Some(below) => self.packet_of(below, unit),
            None => Some(self.pieces[unit].packet.into()),
        }
    }

    /// The packets that complete the units with a byte in `range`.
    pub fn packets_of(&self, level: usize, range: Range<u64>) -> impl Iterator<Item = u64> {
        let units = self.unit_at(level, range.start).zip(self.unit_at(level, range.end - 1));
        (units.into_iter().flat_map(|(first, last)| first..=last))
            .filter(move |&unit| !self.unit(level, unit).is_empty())
            .filter_map(move |unit| self.packet_of_unit(level, unit))
    }

    /// The pieces that hold any of the bytes in `range`.
    pub fn pieces_of(&self, level: usize, range: Range<u64>) -> &[Piece] {
        self.pieces_between(
            level,
            self.unit_at(level, range.start),
            self.unit_at(level, range.end - 1),
        )
    }

    pub fn pieces_of_frame(&self, frame: usize) -> &[Piece] {
        let (level, start) = (self.top(), self.frames[frame].offset);
        self.pieces_between(level, self.unit_at(level, start), self.last_unit(level, frame))
    }

    /// `first` and `last` are units of `level`.
    fn pieces_between(&self, level: usize, first: Option<usize>, last: Option<usize>) -> &[Piece] {
        let span = (0..level).rev().fold(first.zip(last), |span, level| {
            let (first, last) = span?;
            self.unit_at(level, self.message(level, first).start).zip(self.last_unit(level, last))
        });
        span.and_then(|(first, last)| self.pieces.get(first..=last)).unwrap_or_default()
    }

    /// The units of `level` that a piece completes.
    pub fn units_of_piece(&self, piece: usize, level: usize) -> Vec<usize> {
        (0..level).fold(vec![piece], |units, level| {
            let completed = units.iter().flat_map(|&unit| {
                let records = self.messages_in(level, unit);
                records.filter(move |&record| self.last_unit(level, record) == Some(unit))
            });
            completed.collect()
        })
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
        self.texts.shrink_to_fit();
        self.contents.shrink_to_fit();
    }
}
