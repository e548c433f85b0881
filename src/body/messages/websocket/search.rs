//! Finds where a WebSocket message starts, after a gap.
//!
//! Two bytes look like a header too easily. So a place counts only if a packet or a DATA frame
//! starts there, legal headers lead from it to the end of another, and they make two messages, or
//! one that is JSON text or a close.

use std::collections::VecDeque;

use super::frame::{Header, Opcode, RSV1};
use crate::flow::{Role, Stamp};
use crate::limits;

/// Frames, each where the one before ends. Offsets count from the start of the search.
struct Chain {
    start: u64,
    next: u64,
    messages: u32,
    is_fragmented: bool,
}

/// Bytes that came in one packet.
struct Run {
    end: u64,
    stamp: Stamp,
}

/// Holds the content from the oldest place that may still be proven.
pub(super) struct Search {
    sender: Role,
    bytes: VecDeque<u8>,
    runs: VecDeque<Run>,
    chains: Vec<Chain>,
    /// Bytes that were dropped in front.
    pub skipped: u64,
    is_at_boundary: bool,
}

impl Search {
    pub fn new(sender: Role) -> Self {
        let (bytes, runs, chains) = Default::default();
        Self { sender, bytes, runs, chains, skipped: 0, is_at_boundary: true }
    }

    pub fn memory(&self) -> usize {
        self.bytes.capacity() + self.runs.capacity() * size_of::<Run>()
    }

    pub fn bytes_seen(&self) -> u64 {
        self.skipped + self.bytes.len() as u64
    }

    pub fn push(&mut self, bytes: &[u8], stamp: Stamp) {
        let start = self.bytes_seen();
        if std::mem::take(&mut self.is_at_boundary) && self.chains.len() < limits::WEBSOCKET_CHAINS
        {
            self.chains.push(Chain { start, next: start, messages: 0, is_fragmented: false });
        }
        self.bytes.extend(bytes);
        let end = self.bytes_seen();
        self.runs.push_back(Run { end, stamp });
        let mut chains = std::mem::take(&mut self.chains);
        chains.retain_mut(|chain| self.follow(chain));
        self.chains = chains;
        self.drop_before(self.chains.first().map_or(end, |chain| chain.start));
    }

    /// A packet or a DATA frame ends here. Returns whether the content held is now proven.
    pub fn boundary(&mut self) -> bool {
        self.is_at_boundary = true;
        let is_proven = |chain: &&Chain| {
            chain.next == self.bytes_seen() && (chain.messages >= 2 || self.is_sound_text(chain))
        };
        let start = self.chains.iter().find(is_proven).map(|chain| chain.start);
        start.inspect(|&start| self.drop_before(start)).is_some()
    }

    /// The content held, packet by packet.
    pub fn chunks(&mut self) -> impl Iterator<Item = (&[u8], Stamp)> {
        let (bytes, skipped, mut start) = (&*self.bytes.make_contiguous(), self.skipped, 0);
        self.runs.iter().map(move |run| {
            let end = (run.end - skipped) as usize;
            (&bytes[std::mem::replace(&mut start, end)..end], run.stamp)
        })
    }

    fn drop_before(&mut self, offset: u64) {
        self.bytes.drain(..(offset - self.skipped) as usize);
        self.skipped = offset;
        while self.runs.front().is_some_and(|run| run.end <= offset) {
            self.runs.pop_front();
        }
    }

    fn from(&self, offset: u64) -> impl Iterator<Item = u8> {
        self.bytes.range(((offset - self.skipped) as usize).min(self.bytes.len())..).copied()
    }

    fn header_at(&self, offset: u64) -> Result<Option<Header>, &'static str> {
        Header::read(&self.from(offset).take(super::frame::HEADER_BYTES).collect::<Vec<_>>())
    }

    /// Returns whether the chain may still be true.
    fn follow(&self, chain: &mut Chain) -> bool {
        loop {
            let header = match self.header_at(chain.next) {
                Ok(Some(header)) => header,
                Ok(None) => return true,
                Err(_) => return false,
            };
            let is_control = header.opcode.is_control();
            let is_continuation = header.opcode == Opcode::Continuation;
            let allowed = if is_control || is_continuation { 0 } else { RSV1 };
            chain.next = chain.next.saturating_add(header.size as u64 + header.length);
            if header.mask.is_some() != (self.sender == Role::Client)
                || header.reserved & !allowed != 0
                || (!is_control && is_continuation != chain.is_fragmented)
                || chain.next - chain.start > limits::MESSAGE_SEARCH_BYTES as u64
            {
                return false;
            }
            chain.is_fragmented = if is_control { chain.is_fragmented } else { !header.is_final };
            chain.messages += u32::from(header.is_final);
        }
    }

    /// Whether the chain is one frame of text, or a close with a code that may be sent.
    fn is_sound_text(&self, chain: &Chain) -> bool {
        let Ok(Some(header)) = self.header_at(chain.start) else { return false };
        let payload_start = chain.start + header.size as u64;
        // This comes first, or a long chain would be copied for each of its packets.
        if !header.is_final || header.reserved != 0 || payload_start + header.length != chain.next {
            return false;
        }
        let mut payload: Vec<_> = self.from(payload_start).collect();
        header.unmask(&mut payload, 0);
        let text = match (header.opcode, &payload[..]) {
            // The last byte of a character may be followed by any letter, which reads as a length.
            (Opcode::Text, [b'{', .., b'}'] | [b'[', .., b']']) => &payload[..],
            (Opcode::Close, [high, low, reason @ ..]) if matches!(u16::from_be_bytes([*high, *low]), 1000..=1014 | 3000..5000) => {
                reason
            }
            _ => return false,
        };
        str::from_utf8(text).is_ok()
    }
}
