//! Finds where a gRPC message starts, in content that begins at an unknown place.
//!
//! Five bytes inside a message can look like a prefix, and can even lead to a true one. So a place
//! counts only if the lengths from it lead on from prefix to prefix, and only if it is itself
//! where a prefix leads or where a frame starts. Empty messages prove nothing: zeros look the same.

use std::collections::BTreeMap;

use super::framing::{Dialect, PREFIX_BYTES, Prefix};
use crate::flow::Stamp;
use crate::limits;

/// Messages that prove a chain if one more prefix follows. One does if a frame ends with it.
const PROOF: u32 = 2;

/// Prefixes, each where the one before leads.
#[derive(Clone, Copy, Debug)]
struct Chain {
    /// The offset of the first message that the chain would prove.
    first: u64,
    /// From there on, without the empty ones.
    messages: u32,
}

/// Bytes that came in one packet.
#[derive(Clone, Copy, Debug)]
struct Run {
    end: u64,
    stamp: Stamp,
}

/// The content from a proven message on.
#[derive(Debug)]
pub(super) struct Found {
    pub skipped: u64,
    bytes: Vec<u8>,
    runs: Vec<Run>,
}

impl Found {
    pub fn chunks(&self) -> impl Iterator<Item = (&[u8], Stamp)> {
        let mut start = 0;
        self.runs.iter().filter(|run| run.end > self.skipped).map(move |run| {
            let end = (run.end - self.skipped) as usize;
            (&self.bytes[std::mem::replace(&mut start, end)..end], run.stamp)
        })
    }
}

/// Looks at each offset once. Offsets count from the start of the search.
#[derive(Debug)]
pub(super) struct Search {
    dialect: Dialect,
    window: usize,
    /// The latest bytes, from the offset `base` on.
    held: Vec<u8>,
    base: u64,
    runs: Vec<Run>,
    /// The next offset to look at.
    next: u64,
    /// Where frames start, from `next` on.
    frame_starts: Vec<u64>,
    /// By the offset at which each expects its next prefix.
    chains: BTreeMap<u64, Chain>,
}

impl Search {
    pub fn new(dialect: Dialect, window: usize) -> Self {
        let (held, runs, chains) = Default::default();
        Self { dialect, window, held, base: 0, runs, next: 0, frame_starts: vec![0], chains }
    }

    pub fn bytes_seen(&self) -> u64 {
        self.base + self.held.len() as u64
    }

    pub fn memory(&self) -> usize {
        size_of::<Self>()
            + self.held.capacity()
            + self.runs.capacity() * size_of::<Run>()
            + self.chains.len() * 2 * size_of::<(u64, Chain)>()
    }

    /// Takes some of `bytes` off their front.
    pub fn push(&mut self, bytes: &mut &[u8], stamp: Stamp) -> Option<Found> {
        if self.held.len() + size_of_val(&self.runs[..]) >= self.window {
            // The chains go on, so messages larger than the window still prove what follows them.
            self.held.drain(..(self.next - self.base) as usize);
            self.base = self.next;
            self.runs.retain(|run| run.end > self.base);
        }
        let taken;
        (taken, *bytes) = bytes.split_at(bytes.len().min(self.window - self.held.len()));
        self.held.extend(taken);
        self.runs.push(Run { end: self.bytes_seen(), stamp });
        while let Some(prefix) = Prefix::read(&self.held[(self.next - self.base) as usize..]) {
            if let Some(chain) = self.follow(prefix) {
                return Some(self.found(chain, self.next));
            }
            self.next += 1;
        }
        None
    }

    /// A frame ends after the bytes so far.
    pub fn boundary(&mut self) -> Option<Found> {
        let end = self.bytes_seen();
        if self.frame_starts.last() != Some(&end) {
            self.frame_starts.push(end);
        }
        let chain = *self.chains.get(&end).filter(|chain| chain.messages > 0)?;
        Some(self.found(chain, end))
    }

    /// Tries `prefix` at the next offset. Returns the chain that it proves.
    fn follow(&mut self, prefix: Prefix) -> Option<Chain> {
        let at = self.next;
        let starts_frame = self.frame_starts.first() == Some(&at);
        self.frame_starts.drain(..usize::from(starts_frame));
        let arrived = self.chains.first_entry().filter(|entry| *entry.key() == at);
        let arrived = arrived.map(|entry| entry.remove());
        if !self.dialect.allows(prefix) || prefix.length as usize > limits::BODY_BYTES {
            return None;
        }
        let end = at + PREFIX_BYTES as u64 + u64::from(prefix.length);
        let chain = match arrived {
            Some(chain) if chain.messages >= PROOF => return Some(chain),
            Some(chain) if prefix.length == 0 && chain.messages == 0 => {
                Chain { first: end, messages: 0 }
            }
            Some(chain) => Chain { messages: chain.messages + prefix.length.min(1), ..chain },
            None if prefix.length == 0 => return None,
            None if starts_frame => Chain { first: at, messages: 1 },
            None => Chain { first: end, messages: 0 },
        };
        let rival = self.chains.entry(end).or_insert(chain);
        if chain.messages > rival.messages {
            *rival = chain;
        }
        if self.chains.len() > limits::MESSAGE_SEARCH_CHAINS {
            self.chains.pop_last();
        }
        None
    }

    /// `reached` is where the chain has led, which must do if its first message is no longer held.
    fn found(&mut self, chain: Chain, reached: u64) -> Found {
        let skipped = if chain.first >= self.base { chain.first } else { reached };
        let bytes = self.held.split_off((skipped - self.base) as usize);
        Found { skipped, bytes, runs: std::mem::take(&mut self.runs) }
    }
}
