//! Finds the next real head in a direction whose place is lost.
//!
//! Content can hold any text, so looking like a head proves nothing. A head is taken only if the
//! chain of lengths from it is unbroken, and if the conversation has room for it: it opens its
//! sender's turn, or the count of requests and responses says that one is due.

use memchr::memmem;

use super::chain::{Chain, Fit, Premise, Tail, segment_starts};
use super::head::Framing;
use super::parser::Parser;
use super::syntax::{self, METHODS, Scan, Subject};
use crate::flow::{Backlog, Chunk, Role};
use crate::limits;

const VERSION: &[u8] = b"HTTP/1.";
/// Whole chunks in a row that content is unlikely to imitate.
const CONVINCING_CHUNKS: usize = 3;

/// Why the bytes that are held are judged now.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Occasion {
    /// The first bytes of a turn have come.
    TurnStart,
    /// The peer begins to send: with a head, or with something else.
    PeerSends {
        head: bool,
    },
    /// The peer has had its turn, and this direction begins its next.
    NextTurn {
        head: bool,
    },
    /// A gap or a limit breaks the bytes off.
    Break,
    Close,
}

impl Occasion {
    pub fn tail(self) -> Tail {
        match self {
            Self::PeerSends { .. } => Tail::Paused,
            Self::Close => Tail::Ended,
            Self::TurnStart | Self::NextTurn { .. } | Self::Break => Tail::Open,
        }
    }
}

/// What the rest of the connection says.
#[derive(Clone, Copy, Debug)]
pub struct Evidence {
    pub occasion: Occasion,
    /// `None` while nothing tells the client from the server.
    pub sender: Option<Role>,
    /// Requests less final responses, counting those that are known to begin in gaps.
    pub unanswered: i64,
    /// Counting proves nothing: the peer is not in the capture, or the count is lost for good.
    pub is_uncountable: bool,
    pub is_pipelining: bool,
    /// The client has shown that it waits for each response, so a turn holds one message.
    pub is_patient: bool,
    pub may_answer_head: bool,
    /// The connection is known to speak HTTP/1.x, so the bytes are not a frame's payload.
    pub is_http1: bool,
    /// The length of the shortest head of a final response so far.
    pub shortest_response: usize,
    /// A chunked message was under way, and no other can have begun since.
    pub is_in_chunks: bool,
}

/// Where the search began.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Origin {
    LateStart,
    /// After a gap or a fault. `head_gap` is the gap's size if a message began with it.
    Break {
        head_gap: Option<u64>,
    },
    /// With the first bytes after the peer's turn, none of them missing.
    Turn,
}

/// What a gap held that began where a message must begin.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Hidden {
    /// A request or a final response.
    AsCounted,
    Interim,
    /// The count has room for both.
    Either,
}

/// A place to go on from.
#[derive(Debug)]
pub struct Found {
    /// An index into the bytes held.
    pub at: usize,
    pub chain: Chain,
    /// `None` for a chunk of the message that was under way.
    pub sender: Option<Role>,
    pub gap: Hidden,
    pub opens_turn: bool,
}

/// The bytes of a direction since its place was lost, from the first that may hold a head.
#[derive(Debug)]
pub struct Resync {
    pub origin: Origin,
    pub held: Backlog,
    /// The offset of the first byte since the origin.
    start: Option<u64>,
    /// The content imitates heads, so a chain alone counts for less.
    has_lookalike: bool,
    /// All was well with a chain, except that nothing else showed HTTP/1.x.
    lacks_only_witness: bool,
    /// The latest judgement found an unbroken chain that ends like this, and did not take it.
    pub declined: Option<Fit>,
    /// Turns for which the bytes have been kept.
    pub turns: u32,
}

impl Resync {
    pub fn new(origin: Origin) -> Self {
        Self {
            origin,
            held: Backlog::default(),
            start: None,
            has_lookalike: false,
            lacks_only_witness: false,
            declined: None,
            turns: 0,
        }
    }

    /// Begins again in the same content.
    pub fn restart(&mut self, origin: Origin) {
        *self = Self { has_lookalike: self.has_lookalike, ..Self::new(origin) };
    }

    /// Returns whether the chunk is kept.
    pub fn push(&mut self, chunk: Chunk<'_>, is_in_chunks: bool) -> bool {
        self.start.get_or_insert(chunk.offset);
        let is_kept = is_in_chunks
            || !self.held.bytes().is_empty()
            || !matches!(syntax::start_line(chunk.bytes), Scan::No)
            || memmem::find(chunk.bytes, VERSION).is_some();
        if is_kept {
            self.held.push(chunk);
        }
        is_kept
    }

    pub fn judge(&mut self, evidence: &Evidence) -> Option<Found> {
        self.declined = None;
        // Chains overlap, so without a bound the work would grow with the square of the bytes.
        let mut budget = limits::HTTP1_RESYNC_PASSES * self.held.bytes().len();
        let head = self.find_head(evidence, &mut budget);
        // Chunks after a head that is only declined may be its own.
        let may_be_chunks = evidence.is_in_chunks && self.declined.is_none();
        head.or_else(|| may_be_chunks.then(|| self.find_chunk(evidence, &mut budget))?)
    }

    fn find_chunk(&self, evidence: &Evidence, budget: &mut usize) -> Option<Found> {
        let (bytes, tail) = (self.held.bytes(), evidence.occasion.tail());
        let ends_turn = tail != Tail::Open;
        let premise = Premise {
            sender: evidence.sender?,
            may_answer_head: false,
            starts_in_doubt: false,
            tail,
        };
        for at in (0..bytes.len()).filter(|&at| bytes[at].is_ascii_hexdigit()) {
            // At the gap itself, digits may be missing from the size; then the chain breaks.
            if !(at == 0 || bytes[at - 1] == b'\n') {
                continue;
            }
            let chain = Chain::follow(Parser::after(Framing::Chunked), &self.held, at, premise);
            *budget = budget.checked_sub(chain.cost)?;
            let is_convincing = match chain.fit {
                // A lone `0` at the gap may be the end of a size, and a chunk's data no trailers.
                Fit::Exact if ends_turn && (at > 0 || chain.pieces > 0 || bytes.len() == 5) => true,
                Fit::Exact | Fit::Open => chain.pieces > CONVINCING_CHUNKS,
                Fit::Broken => false,
            };
            if is_convincing && chain.heads.is_empty() {
                return Some(Found {
                    at,
                    chain,
                    sender: None,
                    gap: Hidden::AsCounted,
                    opens_turn: false,
                });
            }
        }
        None
    }

    fn find_head(&mut self, evidence: &Evidence, budget: &mut usize) -> Option<Found> {
        let mut from = 0;
        while let Some(found) = memmem::find(&self.held.bytes()[from..], VERSION) {
            let version = from + found;
            let candidate = self.candidate(from, version, budget);
            from = version + VERSION.len();
            let Some((at, sender)) = candidate else { continue };
            if evidence.sender.is_some_and(|known| known != sender) {
                self.has_lookalike = true;
                continue;
            }
            let (may_answer_head, tail) = (evidence.may_answer_head, evidence.occasion.tail());
            let premise = Premise { sender, may_answer_head, starts_in_doubt: false, tail };
            let chain = Chain::follow(Parser::default(), &self.held, at, premise);
            *budget = budget.checked_sub(chain.cost)?;
            if chain.fit == Fit::Broken {
                self.has_lookalike = true;
            } else if self.is_well_placed(at, &chain, evidence) {
                // Later heads lie on this chain or in its content, so they are no better.
                let (sender, opens_turn) = (Some(sender), self.opens_turn(at));
                let found = Found { at, chain, sender, gap: Hidden::AsCounted, opens_turn };
                return self.weigh(found, evidence);
            }
        }
        None
    }

    /// The start line, if any, that has its version at `version` and starts at `from` or later.
    fn candidate(&self, from: usize, version: usize, budget: &mut usize) -> Option<(usize, Role)> {
        let bytes = self.held.bytes();
        let is_status = bytes.get(version + VERSION.len() + 1) == Some(&b' ');
        let at = if is_status {
            version
        } else {
            let before = bytes[from..version].strip_suffix(b" ")?;
            let word = &before[..memchr::memrchr(b' ', before)?];
            let method = METHODS.iter().find(|method| word.ends_with(method.as_bytes()));
            let is_method = || word.iter().all(|&byte| byte.is_ascii_uppercase() || byte == b'-');
            match method {
                _ if from == 0 && self.opens_turn(0) && is_method() => 0,
                Some(method) => from + word.len() - method.len(),
                None => return None,
            }
        };
        let line = &bytes[at..bytes.len().min(at + *budget)];
        *budget -= memchr::memchr(b'\n', line).unwrap_or(line.len());
        match syntax::start_line(line) {
            Scan::Yes(line) => match line.subject {
                Subject::Response { status } if !(100..600).contains(&status) => None,
                _ => Some((at, line.sender())),
            },
            _ => None,
        }
    }

    fn is_first(&self, at: usize) -> bool {
        self.start == Some(self.held.offset() + at as u64)
    }

    fn opens_turn(&self, at: usize) -> bool {
        self.origin == Origin::Turn && self.is_first(at)
    }

    /// Senders begin a segment or a record with a head, unless they pipeline.
    fn is_well_placed(&self, at: usize, chain: &Chain, evidence: &Evidence) -> bool {
        let is_witnessed =
            evidence.is_http1 || evidence.occasion == Occasion::PeerSends { head: true };
        // A stretch of content can be heads throughout, so the chain must be held by something else.
        let is_anchored = || match (chain.fit, evidence.occasion) {
            (Fit::Exact, occasion) if occasion != Occasion::Break => true,
            _ => segment_starts(&chain.heads, &self.held) > 0,
        };
        self.held.is_chunk_boundary(at) || (is_witnessed && !self.has_lookalike && is_anchored())
    }

    fn weigh(&mut self, mut found: Found, evidence: &Evidence) -> Option<Found> {
        let Found { at, ref chain, .. } = found;
        let is_due = match evidence.occasion {
            Occasion::TurnStart => {
                self.opens_turn(at)
                    && chain.first_head.is_some()
                    && chain.without_content.is_empty()
                    && evidence.is_patient
            }
            _ if self.opens_turn(at) || self.lacks_only_witness => true,
            _ if evidence.is_uncountable && !(self.has_lookalike && chain.heads.len() < 2) => true,
            _ => {
                let has_room = self.has_room(&found, evidence, 0);
                found.gap = match self.may_follow_interim(&found, evidence) {
                    true if !has_room => Hidden::Interim,
                    true if evidence.is_pipelining => Hidden::Either,
                    _ => Hidden::AsCounted,
                };
                has_room || found.gap == Hidden::Interim
            }
        };
        let is_witnessed = match evidence.occasion {
            _ if evidence.is_http1 => true,
            Occasion::TurnStart => false,
            Occasion::PeerSends { head } | Occasion::NextTurn { head } => {
                head || segment_starts(&found.chain.heads, &self.held) > 1
            }
            // The search for frames has had these bytes too, and has found none.
            Occasion::Break | Occasion::Close => true,
        };
        if is_due && is_witnessed {
            return Some(found);
        }
        self.lacks_only_witness = is_due && evidence.occasion != Occasion::TurnStart;
        self.declined = Some(found.chain.fit);
        None
    }

    /// Whether the count of messages allows for those of the chain, and `spare` fewer.
    fn has_room(&self, found: &Found, evidence: &Evidence, spare: i64) -> bool {
        // What precedes a head at a late start is the end of one more message.
        let before = i64::from(self.origin == Origin::LateStart && !self.is_first(found.at));
        let (messages, unanswered) = (found.chain.messages + before, evidence.unanswered);
        match (found.sender, evidence.occasion) {
            // Two responses in a row show that the client does not wait for each.
            (Some(Role::Client), Occasion::NextTurn { .. }) => unanswered + messages.min(2) <= 0,
            (Some(Role::Client), _) => unanswered + messages <= 1,
            // The requests that have come since cannot be what it answered.
            (_, Occasion::NextTurn { .. }) => false,
            // At a late start, a response may answer a request from before the capture.
            _ if self.origin == Origin::LateStart => messages <= unanswered.max(1),
            _ => messages.max(1) <= unanswered + spare,
        }
    }

    /// Whether the gap in front of a response is too short for the head of a final one.
    fn may_follow_interim(&self, found: &Found, evidence: &Evidence) -> bool {
        let Origin::Break { head_gap: Some(gap) } = self.origin else { return false };
        let shortest = evidence.shortest_response.min(found.chain.first_head.unwrap_or(usize::MAX));
        found.sender == Some(Role::Server)
            && self.is_first(found.at)
            && gap < shortest as u64
            && self.has_room(found, evidence, 1)
    }
}
