//! What is kept of a segment to measure its connection by.

use std::hash::BuildHasher;

use crate::flow::Stamp;
use crate::net::Segment;

/// A segment without its bytes.
#[derive(Clone, Copy, Debug)]
pub struct Header {
    pub stamp: Stamp,
    pub(super) seq: u32,
    pub(super) ack: Option<u32>,
    pub(super) len: u32,
    pub(super) window: u16,
    pub(super) scale: Option<u8>,
    pub(super) syn: bool,
    pub(super) fin: bool,
    pub(super) rst: bool,
    pub(super) psh: bool,
    /// Where bytes begin that arrived twice (RFC 2883 §4).
    pub(super) dsack: Option<u32>,
    /// The same for two records of one packet.
    pub(super) fingerprint: u32,
    /// Whether IP's identification went into that, so that a retransmission's differs.
    pub(super) is_identified: bool,
}

impl Header {
    /// `None` for an exported PDU without numbers.
    pub fn of(segment: &Segment<'_>, stamp: Stamp) -> Option<Self> {
        let Segment { ack, syn, fin, rst, psh, window, options, ip_id, .. } = *segment;
        let (seq, len) =
            (segment.seq?, segment.missing.saturating_add(segment.payload.len() as u32));
        let is_within = |a: u32, b: u32| b.wrapping_sub(a) as i32 >= 0;
        let mut blocks = options.sack_blocks();
        let dsack = blocks.next().filter(|first| {
            ack.is_some_and(|ack| is_within(first.end, ack))
                || blocks.next().is_some_and(|second| {
                    is_within(second.start, first.start) && is_within(first.end, second.end)
                })
        });
        let identity = (seq, ack, len, window, syn, fin, ip_id, options.0);
        Some(Self {
            stamp,
            seq,
            ack,
            len,
            window,
            scale: syn.then(|| options.window_scale()).flatten(),
            syn,
            fin,
            rst,
            psh,
            dsack: dsack.map(|block| block.start),
            fingerprint: foldhash::fast::FixedState::default().hash_one(identity) as u32,
            is_identified: ip_id != 0,
        })
    }

    pub(super) fn has_flags(&self) -> bool {
        self.syn || self.fin || self.rst
    }

    /// The sequence numbers that it takes up.
    pub(super) fn numbers(&self) -> u64 {
        u64::from(self.len) + u64::from(self.syn) + u64::from(self.fin)
    }
}
