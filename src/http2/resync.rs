//! Finds a frame boundary in bytes that start anywhere, from a chain of frames that makes sense.
//!
//! Every offset is a candidate until a frame of its chain is impossible. The first candidate
//! that gathers enough evidence, with nothing against it in the bytes so far, wins. A false frame
//! may end where a true one begins, so the first frame also has to be credible by itself.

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
/// How far a stream id may be from the latest one to count as evidence. Ids go up by two, so this
/// spans the 100 concurrent streams that RFC 9113 §6.5.2 recommends allowing.
const NEAR_STREAMS: u32 = 200;
/// A chain whose first frame is still in doubt after this many frames is given up, so that no
/// candidate is followed far in vain.
const FRAMES_TO_JUDGE_LEADER: u32 = 8;
/// With enough points and this many frames, a first frame that is still in doubt is taken for a
/// false one that ends where true ones begin. Those will make a chain of their own.
const FRAMES_TO_DROP_LEADER: u32 = 3;

/// What a chain earns. A false boundary would feed HPACK with bytes that were never a header block,
/// while a missed one costs only the frames up to the next; so whatever is cheap to come by is capped.
mod points {
    /// A header block that decodes to a pseudo-header or to text, which other bytes hardly ever do.
    pub const STRONG_FRAME: u32 = 4;
    /// A frame whose payload has the shape that its type calls for. One may be chance.
    pub const FAIR_FRAME: u32 = 2;
    /// A frame of which only the header makes sense.
    pub const WEAK_FRAME: u32 = 1;
    /// A table of small numbers gives any number of weak frames, so all count as one fair frame.
    pub const MOST_FOR_WEAK_FRAMES: u32 = FAIR_FRAME;
    /// The chain starts where a segment or a TLS record does, as a sender's write would.
    pub const CHUNK_START: u32 = 1;
    /// A frame ends where a segment or a TLS record does.
    pub const CHUNK_END: u32 = 1;
    /// The messages of any protocol end there too, so that alone must never be enough.
    pub const MOST_FOR_CHUNK_ENDS: u32 = 2 * CHUNK_END;
    /// A frame is of a stream near the latest one, which few of the 2³¹ ids are.
    pub const NEAR_STREAM: u32 = 1;
}

/// What a chain needs.
mod needed {
    use super::points::{CHUNK_END, CHUNK_START, FAIR_FRAME, NEAR_STREAM, STRONG_FRAME};

    /// The connection is HTTP/2, so only the place is in doubt: one header block settles that.
    pub const IN_HTTP2: u32 = STRONG_FRAME;
    /// No more bytes will come, so one fair frame has to do, with one sign that it is in its place.
    pub const AT_END_OF_HTTP2: u32 = FAIR_FRAME + CHUNK_END;
    /// A body is a capture file, full of true frames of other connections. Ours show every sign
    /// of being in their place, on top of a fair frame.
    pub const AROUND_CAPTURE: u32 = FAIR_FRAME + CHUNK_START + CHUNK_END + NEAR_STREAM;
    /// The protocol is in doubt too, and every byte of all other traffic is a candidate. So no
    /// frame is enough by itself: a header block must fill its chunks, or have company.
    pub const IN_UNKNOWN_PROTOCOL: u32 = STRONG_FRAME + FAIR_FRAME;
    /// What a chain's fair and strong frames must have earned before it may pass a frame of an
    /// unknown type. Most values of the type byte are unknown, so sooner they must refute it.
    pub const TO_PASS_EXTENSION: u32 = STRONG_FRAME;

    /// Chunk ends that a chain must meet if it starts inside a chunk. Frames that a body merely
    /// quotes may meet one by chance.
    pub const CHUNK_ENDS_IN_HTTP2: u32 = 2;
    /// One more, since any other protocol may be quoting them.
    pub const CHUNK_ENDS_IN_UNKNOWN_PROTOCOL: u32 = CHUNK_ENDS_IN_HTTP2 + 1;
}

/// What is known before the search.
#[derive(Clone, Copy, Debug, Default)]
pub enum Prior {
    /// The bytes may be of any protocol.
    #[default]
    Unknown,
    Http2 {
        latest_stream: StreamId,
    },
}

/// What speaks for and against the first frame of a chain.
#[derive(Clone, Copy, Debug)]
struct Leader {
    header: FrameHeader,
    evidence: Evidence,
    /// Its stream is 0, or near that of an earlier or a later frame.
    is_familiar: bool,
    /// The next frame is of the same stream, or it reaches from one chunk boundary to another.
    is_rounded_off: bool,
    /// It may be the last eight bytes of a frame header, and one more.
    may_be_shifted: bool,
}

/// The frames that would follow one another from one candidate offset.
#[derive(Clone, Copy, Debug)]
struct Chain {
    leader: Leader,
    /// Stream offsets: of the first frame, the last one weighed, and the next.
    start: u64,
    last: u64,
    next: u64,
    frames: u32,
    /// The points of its fair and strong frames.
    score: u32,
    weak_score: u32,
    starts_chunk: bool,
    /// Senders write whole frames, so true chains keep ending where chunks end.
    chunk_ends: u32,
    has_near_stream: bool,
    /// Pushes are rare. But any protocol whose nine-byte header ends in a length, as Cassandra's
    /// does, reads as a chain of DATA, mostly on even streams.
    has_pushed_data: bool,
    has_strong_evidence: bool,
    /// The stream whose header block a CONTINUATION must go on with.
    unfinished: Option<StreamId>,
}

/// Whether a chain starts at a frame boundary.
enum Verdict {
    Found,
    Refuted,
    Undecided,
}

/// The search in one direction, with the bytes that are not yet ruled out.
#[derive(Debug, Default)]
pub struct BoundarySearch {
    backlog: Backlog,
    /// No frame starts before this stream offset.
    cursor: u64,
    chain: Option<Chain>,
    /// Frames were seen inside a recorded packet: the bytes are a capture file in transit.
    carries_capture: bool,
    received: u64,
}

impl BoundarySearch {
    /// Returns whether a boundary has been found.
    pub fn push(&mut self, chunk: Chunk<'_>, prior: Prior) -> bool {
        if self.backlog.bytes().is_empty() {
            self.cursor = chunk.offset;
        }
        self.received += chunk.bytes.len() as u64;
        self.backlog.push(chunk);
        self.search(prior, false)
    }

    /// No more bytes follow these, so less evidence has to do. If nothing is found, the boundary is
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
        while let Some(mut chain) = self.chain.take().or_else(|| self.next_candidate(prior)) {
            match self.follow(&mut chain, prior, is_final) {
                Verdict::Found => return true,
                Verdict::Undecided => {
                    self.chain = Some(chain);
                    break;
                }
                // Each frame of a long chain would start the same chain again, to the same end.
                Verdict::Refuted if chain.frames > FRAMES_TO_JUDGE_LEADER => {
                    self.cursor = chain.last + 1
                }
                Verdict::Refuted => self.cursor += 1,
            }
        }
        self.backlog.discard(self.index(self.cursor).saturating_sub(LOOK_BEHIND));
        false
    }

    fn next_candidate(&mut self, prior: Prior) -> Option<Chain> {
        let bytes = self.backlog.bytes();
        let mut at = self.index(self.cursor);
        let found = loop {
            // A first frame is shorter than 64 KiB, so it starts with a zero.
            if bytes.get(at) != Some(&0) {
                at += memchr::memchr(0, &bytes[at..]).unwrap_or(bytes.len() - at);
            }
            let Some(header) = FrameHeader::parse(&bytes[at..]) else { break None };
            if (header.length > 0 || header.flags != 0 || header.kind == FrameType::SETTINGS)
                && header.is_plausible()
            {
                if !follows_tcp_header(&bytes[..at]) {
                    break Some(header);
                }
                self.carries_capture = true;
            }
            at += 1;
        };
        self.cursor = self.backlog.offset() + at as u64;
        found.map(|header| Chain {
            leader: Leader {
                header,
                evidence: Evidence::None,
                is_familiar: prior.expects(header.stream),
                is_rounded_off: false,
                may_be_shifted: may_be_shifted(bytes, at, prior),
            },
            start: self.cursor,
            last: self.cursor,
            next: self.cursor,
            frames: 0,
            score: 0,
            weak_score: 0,
            starts_chunk: self.backlog.is_chunk_boundary(at),
            chunk_ends: 0,
            has_near_stream: false,
            has_pushed_data: false,
            has_strong_evidence: false,
            unfinished: None,
        })
    }

    fn fills_chunks(&self, chain: &Chain) -> bool {
        chain.starts_chunk && self.backlog.is_chunk_boundary(self.index(chain.next))
    }

    fn follow(&self, chain: &mut Chain, prior: Prior, is_final: bool) -> Verdict {
        let bytes = self.backlog.bytes();
        while let Some(rest) = bytes.get(self.index(chain.next)..)
            && let Some(header) = FrameHeader::parse(rest)
        {
            if !chain.admits(&header) {
                return Verdict::Refuted;
            }
            chain.leader.is_rounded_off |= chain.frames == 1
                && (header.stream == chain.leader.header.stream || self.fills_chunks(chain));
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
            if chain.frames == FRAMES_TO_JUDGE_LEADER && !chain.has_credible_leader(true) {
                return Verdict::Refuted;
            }
        }
        chain.leader.is_rounded_off |= chain.frames == 1 && self.fills_chunks(chain);
        let chunk_ends = chain.chunk_ends + u32::from(self.index(chain.next) == bytes.len());
        let score = chain.score
            + chain.weak_score.min(points::MOST_FOR_WEAK_FRAMES)
            + points::CHUNK_START * u32::from(chain.starts_chunk)
            + (points::CHUNK_END * chunk_ends).min(points::MOST_FOR_CHUNK_ENDS)
            + points::NEAR_STREAM * u32::from(chain.has_near_stream);
        let seen = (bytes.len() - self.index(chain.start)) as u64;
        let is_anchored = |ends| chain.starts_chunk || chunk_ends >= ends || is_final;
        // Most of its length must be frames that were checked, not what the last one claims.
        let is_long = seen > LONGER_THAN_A_PACKET && chain.last - chain.start > seen / 2;
        let is_found = match prior {
            Prior::Unknown if self.carries_capture => false,
            Prior::Unknown if chain.has_pushed_data && !chain.has_strong_evidence => false,
            // Frames that touch no chunk boundary may lie inside one packet of a capture file.
            Prior::Unknown if !chain.starts_chunk && chunk_ends == 0 => {
                score >= needed::IN_UNKNOWN_PROTOCOL && is_long
            }
            Prior::Unknown => {
                score >= needed::IN_UNKNOWN_PROTOCOL
                    && (is_anchored(needed::CHUNK_ENDS_IN_UNKNOWN_PROTOCOL) || is_long)
            }
            Prior::Http2 { .. } if self.carries_capture => {
                score >= needed::AROUND_CAPTURE
                    && chain.starts_chunk
                    && chain.has_near_stream
                    && chunk_ends > 0
            }
            Prior::Http2 { .. } if is_final => score >= needed::AT_END_OF_HTTP2,
            Prior::Http2 { .. } => {
                score >= needed::IN_HTTP2 && (is_anchored(needed::CHUNK_ENDS_IN_HTTP2) || is_long)
            }
        };
        let is_credible = chain.has_credible_leader(chain.frames > 1 || chunk_ends > 0);
        match is_found && is_credible {
            true => Verdict::Found,
            false if is_found && chain.frames >= FRAMES_TO_DROP_LEADER => Verdict::Refuted,
            false if is_final || seen > limits::RESYNC_BYTES as u64 => Verdict::Refuted,
            false => Verdict::Undecided,
        }
    }
}

impl Prior {
    fn expects(self, stream: StreamId) -> bool {
        let latest = match self {
            Self::Unknown => 0,
            Self::Http2 { latest_stream } => latest_stream,
        };
        stream == 0 || stream.abs_diff(latest) <= NEAR_STREAMS
    }
}

impl Chain {
    /// `is_followed` when the first frame ends at another frame, or where the sender stopped.
    fn has_credible_leader(&self, is_followed: bool) -> bool {
        let Leader { header, evidence, is_familiar, is_rounded_off, may_be_shifted } = self.leader;
        // Zeros are common, so most false frames are DATA; and to pass one over costs no header.
        let is_odd_looking = header.stream.is_multiple_of(2) || header.length < 2;
        let is_doubtful_data = header.kind == FrameType::DATA
            && (may_be_shifted || (is_odd_looking && evidence != Evidence::Fair));
        match evidence {
            _ if is_doubtful_data || (may_be_shifted && !is_familiar) => false,
            Evidence::Strong => is_familiar || is_followed || self.starts_chunk,
            Evidence::Fair => is_familiar && (is_followed || self.starts_chunk),
            _ => is_familiar && is_rounded_off,
        }
    }

    fn admits(&self, header: &FrameHeader) -> bool {
        let is_continuation = header.kind == FrameType::CONTINUATION;
        let is_in_sequence = match self.unfinished {
            Some(stream) => is_continuation && header.stream == stream,
            None => !is_continuation || self.frames == 0,
        };
        // An extension frame is no evidence, but must not refute a chain that has some.
        let is_extension = header.kind.name().is_none()
            && self.score >= needed::TO_PASS_EXTENSION
            && !header.reserved
            && header.length <= DEFAULT_MAX_FRAME_SIZE;
        is_in_sequence && (header.is_plausible() || is_extension)
    }

    fn add(&mut self, header: &FrameHeader, evidence: Evidence, prior: Prior) {
        match evidence {
            Evidence::Against | Evidence::None => {}
            Evidence::Weak => self.weak_score += points::WEAK_FRAME,
            Evidence::Fair => self.score += points::FAIR_FRAME,
            Evidence::Strong => self.score += points::STRONG_FRAME,
        }
        if self.frames == 0 {
            self.leader.evidence = evidence;
        } else if header.stream != 0 {
            self.leader.is_familiar |=
                header.stream.abs_diff(self.leader.header.stream) <= NEAR_STREAMS;
        }
        self.has_near_stream |= matches!(prior, Prior::Http2 { .. })
            && header.stream != 0
            && evidence != Evidence::None
            && prior.expects(header.stream);
        self.has_pushed_data |= header.kind == FrameType::DATA && header.stream.is_multiple_of(2);
        self.has_strong_evidence |= evidence == Evidence::Strong;
        let goes_on = header.kind.carries_headers() && !header.has(END_HEADERS);
        self.unfinished = goes_on.then_some(header.stream);
        self.frames += 1;
        self.last = self.next;
        self.next += HEADER_LEN as u64 + u64::from(header.length);
    }
}

/// Whether a likely frame header starts one byte before `at`. A gap may have taken that byte.
fn may_be_shifted(bytes: &[u8], at: usize, prior: Prior) -> bool {
    let mut shifted = [at.checked_sub(1).map_or(0, |before| bytes[before]); HEADER_LEN];
    shifted[1..].copy_from_slice(&bytes[at..][..HEADER_LEN - 1]);
    FrameHeader::parse(&shifted).is_some_and(|header| {
        shifted[0] == 0
            && header.length > 0
            && header.is_plausible()
            && (header.has(END_HEADERS) || prior.expects(header.stream))
    })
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
