//! Finds a frame boundary in bytes that start anywhere, from a chain of frames that makes sense.
//!
//! Every offset is a candidate until a frame of its chain is impossible. The first candidate
//! that gathers enough evidence, with nothing against it in the bytes so far, wins.

use super::evidence::{self, Evidence};
use super::frame::{
    DEFAULT_MAX_FRAME_SIZE, END_HEADERS, FrameHeader, FrameType, HEADER_LEN, StreamId,
};
use crate::flow::{Backlog, Chunk};
use crate::limits;

/// Bytes kept in front of a candidate: enough for an IPv6 and a TCP header.
const LOOK_BEHIND: usize = 100;
/// A chain this long is not the payload of one packet in a capture file that is being sent.
const LONGER_THAN_A_PACKET: u64 = 70_000;
/// How far a stream id may be from the latest one to count as evidence.
const NEAR_STREAMS: u32 = 4096;
/// The most that weak evidence can add up to.
const WEAK_TOTAL: u32 = 2;

/// What is known before the search.
#[derive(Clone, Copy, Debug)]
pub enum Prior {
    /// The bytes may be of any protocol.
    Unknown,
    Http2 {
        latest_stream: StreamId,
    },
}

#[derive(Clone, Copy, Debug)]
struct Chain {
    /// Stream offsets: of the first frame, the last one weighed, and the next.
    start: u64,
    last: u64,
    next: u64,
    frames: u32,
    score: u32,
    weak: u32,
    starts_chunk: bool,
    /// Senders write whole frames, so true chains keep ending where chunks end.
    chunk_ends: u32,
    has_near_stream: bool,
    /// The stream whose header block a CONTINUATION must go on with.
    unfinished: Option<StreamId>,
}

enum Verdict {
    Found,
    Refuted,
    Undecided,
}

#[derive(Debug, Default)]
pub struct Hunter {
    backlog: Backlog,
    /// No frame starts before this stream offset.
    cursor: u64,
    chain: Option<Chain>,
    /// Frames were seen inside a recorded packet: the bytes are a capture file in transit.
    carries_capture: bool,
    received: u64,
}

impl Hunter {
    /// Returns whether a boundary has been found.
    pub fn push(&mut self, chunk: Chunk<'_>, prior: Prior) -> bool {
        if self.backlog.bytes().is_empty() {
            self.cursor = chunk.offset;
        }
        self.received += chunk.bytes.len() as u64;
        self.backlog.push(chunk);
        self.search(prior, false)
    }

    /// No more bytes follow these, so less evidence has to do. If nothing is found, the hunter is
    /// ready for the bytes after the gap.
    pub fn conclude(&mut self, prior: Prior) -> bool {
        let found = !self.backlog.bytes().is_empty() && self.search(prior, true);
        if !found {
            self.backlog = Backlog::default();
        }
        found
    }

    /// Frees the bytes held. The next ones need not follow on them.
    pub fn discard(&mut self) {
        (self.backlog, self.chain) = (Backlog::default(), None);
    }

    /// The bytes from the boundary on.
    pub fn into_found(mut self) -> Backlog {
        self.backlog.discard(self.index(self.cursor));
        self.backlog
    }

    /// Returns how many bytes were ruled out since the last call.
    pub fn take_skipped(&mut self) -> u64 {
        let undecided = self.backlog.bytes().len().saturating_sub(self.index(self.cursor)) as u64;
        std::mem::replace(&mut self.received, undecided) - undecided
    }

    /// The stream offset before which no boundary will be found.
    pub fn cursor(&self) -> u64 {
        self.cursor
    }

    pub fn memory(&self) -> usize {
        self.backlog.memory()
    }

    fn index(&self, offset: u64) -> usize {
        offset.saturating_sub(self.backlog.offset()) as usize
    }

    fn search(&mut self, prior: Prior, is_final: bool) -> bool {
        while let Some(mut chain) = self.chain.take().or_else(|| self.next_candidate()) {
            match self.follow(&mut chain, prior, is_final) {
                Verdict::Found => return true,
                Verdict::Undecided => {
                    self.chain = Some(chain);
                    break;
                }
                // Each frame of a long chain would start the same chain again, to the same end.
                Verdict::Refuted if chain.frames > 8 => self.cursor = chain.last + 1,
                Verdict::Refuted => self.cursor += 1,
            }
        }
        self.backlog.discard(self.index(self.cursor).saturating_sub(LOOK_BEHIND));
        false
    }

    fn next_candidate(&mut self) -> Option<Chain> {
        let bytes = self.backlog.bytes();
        let mut at = self.index(self.cursor);
        let found = loop {
            // A first frame is shorter than 64 KiB, so it starts with a zero.
            if bytes.get(at) != Some(&0) {
                at += memchr::memchr(0, &bytes[at..]).unwrap_or(bytes.len() - at);
            }
            let Some(header) = FrameHeader::parse(&bytes[at..]) else { break false };
            if (header.length > 0 || header.flags != 0 || header.kind == FrameType::SETTINGS)
                && header.is_plausible()
            {
                if !follows_tcp_header(&bytes[..at]) {
                    break true;
                }
                self.carries_capture = true;
            }
            at += 1;
        };
        self.cursor = self.backlog.offset() + at as u64;
        found.then(|| Chain {
            start: self.cursor,
            last: self.cursor,
            next: self.cursor,
            frames: 0,
            score: 0,
            weak: 0,
            starts_chunk: self.backlog.is_chunk_boundary(at),
            chunk_ends: 0,
            has_near_stream: false,
            unfinished: None,
        })
    }

    fn follow(&self, chain: &mut Chain, prior: Prior, is_final: bool) -> Verdict {
        let bytes = self.backlog.bytes();
        while let Some(rest) = bytes.get(self.index(chain.next)..)
            && let Some(header) = FrameHeader::parse(rest)
        {
            if !chain.admits(&header) {
                return Verdict::Refuted;
            }
            let (payload, wanted) = (&rest[HEADER_LEN..], evidence::wanted(&header));
            if payload.len() < wanted && !is_final {
                return Verdict::Undecided;
            }
            chain.chunk_ends += u32::from(
                chain.frames > 0 && self.backlog.is_chunk_boundary(self.index(chain.next)),
            );
            match evidence::weigh(&header, &payload[..wanted.min(payload.len())]) {
                Evidence::Against => return Verdict::Refuted,
                evidence => chain.add(&header, evidence, prior),
            }
        }
        let chunk_ends = chain.chunk_ends + u32::from(self.index(chain.next) == bytes.len());
        let score = chain.score
            + chain.weak.min(WEAK_TOTAL)
            + u32::from(chain.starts_chunk)
            + chunk_ends.min(2)
            + u32::from(chain.has_near_stream);
        let seen = (bytes.len() - self.index(chain.start)) as u64;
        let is_anchored = |ends| chain.starts_chunk || chunk_ends >= ends || is_final;
        let is_long = seen > LONGER_THAN_A_PACKET && chain.last - chain.start > seen / 2;
        let is_found = match prior {
            Prior::Unknown if self.carries_capture => false,
            Prior::Unknown => score >= 6 && (is_anchored(3) || is_long),
            Prior::Http2 { .. } if self.carries_capture => {
                score >= 5 && chain.starts_chunk && chain.has_near_stream && chunk_ends > 0
            }
            Prior::Http2 { .. } => score >= 4 - u32::from(is_final) && (is_anchored(2) || is_long),
        };
        match is_found {
            true => Verdict::Found,
            false if is_final || seen > limits::RESYNC_BYTES as u64 => Verdict::Refuted,
            false => Verdict::Undecided,
        }
    }
}

impl Chain {
    fn admits(&self, header: &FrameHeader) -> bool {
        let is_continuation = header.kind == FrameType::CONTINUATION;
        let is_in_sequence = match self.unfinished {
            Some(stream) => is_continuation && header.stream == stream,
            None => !is_continuation || self.frames == 0,
        };
        // An extension frame is no evidence, but must not refute a chain that has some.
        let is_extension = header.kind.name().is_none()
            && self.score >= 4
            && !header.reserved
            && header.length <= DEFAULT_MAX_FRAME_SIZE;
        is_in_sequence && (header.is_plausible() || is_extension)
    }

    fn add(&mut self, header: &FrameHeader, evidence: Evidence, prior: Prior) {
        match evidence {
            Evidence::Against | Evidence::None => {}
            Evidence::Weak => self.weak += 1,
            Evidence::Fair => self.score += 2,
            Evidence::Strong => self.score += 4,
        }
        if let Prior::Http2 { latest_stream } = prior {
            self.has_near_stream |= header.stream != 0
                && evidence != Evidence::None
                && header.stream.abs_diff(latest_stream) <= NEAR_STREAMS;
        }
        let goes_on = header.kind.carries_headers() && !header.has(END_HEADERS);
        self.unfinished = goes_on.then_some(header.stream);
        self.frames += 1;
        self.last = self.next;
        self.next += HEADER_LEN as u64 + u64::from(header.length);
    }
}

/// Whether the bytes end with an IP header and a TCP header.
fn follows_tcp_header(before: &[u8]) -> bool {
    const TCP: u8 = 6;
    (5..=15).any(|words| {
        let Some(tcp) = before.len().checked_sub(4 * words) else { return false };
        let back = |count| tcp.checked_sub(count).map(|start| &before[start..]);
        usize::from(before[tcp + 12]) == words << 4
            && (back(20).is_some_and(|ip| ip[0] == 0x45 && ip[9] == TCP)
                || back(40).is_some_and(|ip| ip[0] >> 4 == 6 && ip[6] == TCP))
    })
}
