//! Looks for HTTP/2 frames or TLS records in a direction whose start was not captured, and keeps
//! the recent bytes for whichever it turns out to be.

use std::collections::VecDeque;

use super::Protocol;
use crate::flow::{Backlog, Chunk, Gap, GapCause, GapSize};
use crate::http2::frame::FrameHeader;
use crate::http2::{BoundarySearch, Prior};
use crate::{limits, tls};

/// Two of the largest TLS records and a little more.
const TLS_WINDOW: usize = 40 * 1024;
const STRETCHES: usize = 256;

/// A gap, and the bytes from there to the next one.
#[derive(Debug)]
pub(super) struct Stretch {
    pub gap: Gap,
    pub bytes: Backlog,
}

#[derive(Debug, Default)]
pub(super) struct Search {
    boundary: BoundarySearch,
    stretches: VecDeque<Stretch>,
    /// Held by all stretches but the last.
    older_memory: usize,
    since_gap: usize,
    /// The length at which the bytes were last checked for TLS.
    checked: usize,
    searched: usize,
    is_resting: bool,
}

impl Search {
    pub fn gap(&mut self, gap: Gap) {
        self.older_memory += self.stretches.back().map_or(0, |last| last.bytes.memory());
        self.stretches.push_back(Stretch { gap, bytes: Backlog::default() });
        while (self.stretches.len() > STRETCHES || self.older_memory > limits::RESYNC_BYTES)
            && let Some(oldest) = self.stretches.pop_front()
        {
            self.older_memory -= oldest.bytes.memory();
            self.stretches[0].gap = Gap { size: GapSize::Unknown, ..oldest.gap };
        }
        (self.since_gap, self.checked) = (0, 0);
    }

    pub fn push(&mut self, chunk: Chunk<'_>, prior: Prior) -> Option<Protocol> {
        if self.is_resting {
            FrameHeader::parse(chunk.bytes).filter(FrameHeader::is_plausible)?;
            self.is_resting = false;
            self.searched = limits::SEARCH_PATIENCE_BYTES - limits::RESYNC_BYTES;
        }
        let bytes = &mut self.stretches.back_mut()?.bytes;
        bytes.push(chunk);
        let is_early = self.since_gap < TLS_WINDOW;
        self.since_gap += chunk.bytes.len();
        self.searched += chunk.bytes.len();
        // Each check reads all the bytes, so they must have grown by a share.
        if is_early && (self.since_gap - self.checked) * 32 > self.checked {
            self.checked = self.since_gap;
            if tls::looks_like_records(bytes) {
                return Some(Protocol::Tls);
            }
        }
        if self.boundary.push(chunk, prior) {
            return Some(Protocol::Http2);
        }
        if self.searched > limits::SEARCH_PATIENCE_BYTES {
            self.shed();
            self.is_resting = true;
        } else if !is_early {
            let ruled_out = self.boundary.cursor().saturating_sub(bytes.offset()) as usize;
            bytes.discard(ruled_out.min(bytes.bytes().len().saturating_sub(TLS_WINDOW)));
        }
        None
    }

    /// No more bytes follow on these.
    pub fn conclude(&mut self, prior: Prior) -> Option<Protocol> {
        let bytes = &self.stretches.back()?.bytes;
        if self.checked < self.since_gap.min(TLS_WINDOW) && tls::looks_like_records(bytes) {
            return Some(Protocol::Tls);
        }
        self.boundary.conclude(prior).then_some(Protocol::Http2)
    }

    /// Frees the bytes held. Only the first gap is kept, and now stands for all of them.
    pub fn shed(&mut self) {
        self.boundary.discard();
        let first = self.stretches.front().map(|first| first.gap);
        (self.stretches, self.older_memory) = (VecDeque::new(), 0);
        if let Some(gap) = first {
            self.gap(Gap { size: GapSize::Unknown, ..gap });
        }
    }

    /// All that the direction has sent, if a late start is the only gap.
    pub fn late_start_bytes(&self) -> Option<&[u8]> {
        let only = self.stretches.front().filter(|_| self.stretches.len() == 1)?;
        let is_whole = only.bytes.bytes().len() == self.searched;
        (is_whole && only.gap.cause == GapCause::LateStart).then(|| only.bytes.bytes())
    }

    pub fn searched(&self) -> usize {
        self.searched
    }

    pub fn stretches(&self) -> impl Iterator<Item = &Stretch> {
        self.stretches.iter()
    }

    pub fn memory(&self) -> usize {
        let last = self.stretches.back().map_or(0, |last| last.bytes.memory());
        size_of::<Self>()
            + self.boundary.memory()
            + self.stretches.capacity() * size_of::<Stretch>()
            + self.older_memory
            + last
    }
}
