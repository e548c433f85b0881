//! What the layers hand each other: ordered bytes that know their packet, and explicit gaps.

use std::ops::{Index, IndexMut};

use serde::{Deserialize, Serialize};

use crate::time::Timestamp;

/// One way through a connection. Which end is the client is a separate, later question.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub enum Direction {
    /// The way that the connection's first captured packet went.
    Forward,
    Reverse,
}

impl Direction {
    pub const BOTH: [Self; 2] = [Self::Forward, Self::Reverse];

    pub fn opposite(self) -> Self {
        match self {
            Self::Forward => Self::Reverse,
            Self::Reverse => Self::Forward,
        }
    }
}

/// One value for each direction.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize,
)]
pub struct PerDirection<T>(pub [T; 2]);

impl<T> PerDirection<T> {
    pub fn from_fn(make: impl FnMut(Direction) -> T) -> Self {
        Self(Direction::BOTH.map(make))
    }

    /// The value for `direction`, then the opposite one.
    pub fn split(&mut self, direction: Direction) -> (&mut T, &mut T) {
        let [forward, reverse] = &mut self.0;
        match direction {
            Direction::Forward => (forward, reverse),
            Direction::Reverse => (reverse, forward),
        }
    }

    pub fn iter(&self) -> std::slice::Iter<'_, T> {
        self.0.iter()
    }
}

impl<T> Index<Direction> for PerDirection<T> {
    type Output = T;

    fn index(&self, direction: Direction) -> &T {
        &self.0[direction as usize]
    }
}

impl<T> IndexMut<Direction> for PerDirection<T> {
    fn index_mut(&mut self, direction: Direction) -> &mut T {
        &mut self.0[direction as usize]
    }
}

/// The part that an end plays in TLS and HTTP.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Role {
    Client,
    Server,
}

impl Role {
    pub fn name(self) -> &'static str {
        match self {
            Self::Client => "client",
            Self::Server => "server",
        }
    }
}

/// A stream's number within its connection. HTTP/1.x counts its exchanges from 1.
pub type StreamId = u64;

/// What a finding or a gap is about.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub enum Scope {
    Connection,
    Stream(StreamId),
}

impl Scope {
    pub fn stream(self) -> Option<StreamId> {
        match self {
            Self::Connection => None,
            Self::Stream(id) => Some(id),
        }
    }
}

/// How a connection ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Ending {
    /// Both ends sent a FIN, and this direction was first.
    Fin(Direction),
    /// The capture ended with a FIN in this direction only. The other may still have gone on.
    HalfClosed(Direction),
    Reset(Direction),
    /// A new connection took the same ports.
    Replaced,
    /// A limit forced the connection out while it was open.
    Evicted,
    /// QUIC was silent for well over the idle timeout, of so many milliseconds, that its ends agreed.
    Idle(u32),
    EndOfCapture,
}

impl Ending {
    /// Whether the capture ended before the connection did.
    pub fn is_open(self) -> bool {
        matches!(self, Self::HalfClosed(_) | Self::EndOfCapture)
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Fin(_) => "fin",
            Self::Reset(_) => "reset",
            Self::Replaced => "replaced",
            Self::Evicted => "evicted",
            Self::Idle(_) => "idle",
            Self::HalfClosed(_) | Self::EndOfCapture => "open",
        }
    }
}

/// How a connection ended for the exchanges that were open on it.
#[derive(Clone, Copy, Debug)]
pub struct Hangup {
    /// Names the end that stopped first. What the other did then only followed from that.
    /// Only a client leaves it [`Ending::HalfClosed`].
    pub ending: Ending,
    /// The packet that shows it. For a connection that is open, the end of the capture.
    pub stamp: Stamp,
    /// Of the directions that ended in good order.
    pub fins: PerDirection<Option<Stamp>>,
    pub was_reset: bool,
    /// The FIN that `ending` names is known only from its acknowledgment.
    pub is_inferred: bool,
}

/// A packet and its time. Packets count from 1, as in Wireshark.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Stamp {
    pub packet: u64,
    pub time: Timestamp,
}

/// The next bytes of one direction: from one TCP segment, or from one TLS record.
#[derive(Clone, Copy, Debug)]
pub struct Chunk<'a> {
    pub bytes: &'a [u8],
    /// The place of the first byte in this layer's stream. It only grows, and leaps at a gap.
    pub offset: u64,
    /// The packet that held the bytes, or that completed their record.
    pub stamp: Stamp,
}

impl Chunk<'_> {
    /// The chunk without its first `count` bytes.
    pub fn skip(self, count: usize) -> Self {
        Self { bytes: &self.bytes[count..], offset: self.offset + count as u64, ..self }
    }
}

/// Bytes of one direction that were sent but cannot be read.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Gap {
    pub size: GapSize,
    pub cause: GapCause,
    /// The packet with the last bytes before the gap, if there are any.
    pub after_packet: Option<u64>,
    /// The packet with the first bytes after the gap; else the one that revealed it.
    pub stamp: Stamp,
}

impl Gap {
    /// The gap in front of a direction whose beginning was not captured.
    pub fn late_start(stamp: Stamp) -> Self {
        Self { size: GapSize::Unknown, cause: GapCause::LateStart, after_packet: None, stamp }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum GapSize {
    Exact(u64),
    /// Exact unless the lost TLS records held padding or something other than application data.
    AtMost(u64),
    Unknown,
}

impl GapSize {
    pub fn bytes(self) -> Option<u64> {
        match self {
            Self::Exact(bytes) | Self::AtMost(bytes) => Some(bytes),
            Self::Unknown => None,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum GapCause {
    /// The capture began after the connection did.
    LateStart,
    /// Packets are missing from the capture.
    Loss,
    /// The snap length cut a packet short.
    Snapped,
    /// A hole was given up because too much had piled up behind it.
    ReorderLimit,
    /// TLS records did not verify, or their key is missing.
    Undecrypted,
    /// The bytes stopped making sense as frames.
    Unframed,
    /// The connection's state was dropped to stay within the memory limit.
    Evicted,
}

impl GapCause {
    pub fn name(self) -> &'static str {
        match self {
            Self::LateStart => "late_start",
            Self::Loss => "loss",
            Self::Snapped => "snapped",
            Self::ReorderLimit => "reorder_limit",
            Self::Undecrypted => "undecrypted",
            Self::Unframed => "unframed",
            Self::Evicted => "evicted",
        }
    }
}

/// Contiguous chunks, kept until they can be understood, that still know their packets.
#[derive(Debug, Default)]
pub struct Backlog {
    bytes: Vec<u8>,
    /// Bytes at the front that were discarded but not yet moved out.
    discarded: usize,
    /// The stream offset of `self.bytes()[0]`.
    offset: u64,
    /// Where each chunk ends in the stream, rising. Never holds an end at or before `offset`.
    ends: std::collections::VecDeque<ChunkEnd>,
    /// Whether `offset` is where a chunk began.
    starts_chunk: bool,
}

#[derive(Clone, Copy, Debug)]
struct ChunkEnd {
    offset: u64,
    stamp: Stamp,
}

impl Backlog {
    pub fn push(&mut self, chunk: Chunk<'_>) {
        if chunk.bytes.is_empty() {
            return;
        }
        if self.bytes().is_empty() {
            self.offset = chunk.offset;
            self.starts_chunk = true;
        }
        self.bytes.extend_from_slice(chunk.bytes);
        let offset = self.offset + self.bytes().len() as u64;
        self.ends.push_back(ChunkEnd { offset, stamp: chunk.stamp });
    }

    pub fn bytes(&self) -> &[u8] {
        &self.bytes[self.discarded..]
    }

    /// The stream offset of the first byte.
    pub fn offset(&self) -> u64 {
        self.offset
    }

    /// Drops the first `count` bytes, in amortised constant time a byte.
    pub fn discard(&mut self, count: usize) {
        self.starts_chunk = self.is_chunk_boundary(count);
        self.discarded += count;
        self.offset += count as u64;
        while self.ends.front().is_some_and(|end| end.offset <= self.offset) {
            self.ends.pop_front();
        }
        if self.discarded >= self.bytes().len() {
            self.bytes.drain(..self.discarded);
            self.discarded = 0;
        }
    }

    /// Whether a chunk begins or ends at this index of `bytes()`.
    pub fn is_chunk_boundary(&self, index: usize) -> bool {
        let offset = self.offset + index as u64;
        (index == 0 && self.starts_chunk)
            || self.ends.binary_search_by_key(&offset, |end| end.offset).is_ok()
    }

    /// The packet of the byte at this index of `bytes()`.
    pub fn stamp_at(&self, index: usize) -> Option<Stamp> {
        let offset = self.offset + index as u64;
        let chunk = self.ends.partition_point(|end| end.offset <= offset);
        self.ends.get(chunk).map(|end| end.stamp)
    }

    pub fn chunks(&self) -> impl Iterator<Item = Chunk<'_>> {
        let mut offset = self.offset;
        self.ends.iter().map(move |end| {
            let range = (offset - self.offset) as usize..(end.offset - self.offset) as usize;
            let chunk = Chunk { bytes: &self.bytes()[range], offset, stamp: end.stamp };
            offset = end.offset;
            chunk
        })
    }

    pub fn memory(&self) -> usize {
        self.bytes.capacity() + self.ends.capacity() * size_of::<ChunkEnd>()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_backlog_keeps_each_bytes_packet() {
        let stamp = |packet| Stamp { packet, time: Timestamp(0) };
        let mut backlog = Backlog::default();
        backlog.push(Chunk { bytes: b"abc", offset: 10, stamp: stamp(1) });
        backlog.push(Chunk { bytes: b"de", offset: 13, stamp: stamp(2) });
        backlog.discard(2);
        let chunks: Vec<_> =
            backlog.chunks().map(|c| (c.bytes, c.offset, c.stamp.packet)).collect();
        assert_eq!(chunks, [(&b"c"[..], 12, 1), (&b"de"[..], 13, 2)]);
        assert_eq!([0, 1, 2, 3].map(|i| backlog.is_chunk_boundary(i)), [false, true, false, true]);
        assert_eq!(backlog.stamp_at(1), Some(stamp(2)));
    }
}
