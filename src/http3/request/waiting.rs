//! A section that cannot be decoded yet, and all that waits behind it (RFC 9204 §2.2.1).

use super::{Request, Signal};
use crate::flow::{Chunk, Direction, PerDirection, Stamp};
use crate::http::Envelope;
use crate::http3::listener::{Detail, Place};
use crate::http3::output::Output;
use crate::http3::peer::Peer;
use crate::limits;
use crate::qpack::Wait;

/// What arrived while a section waited.
#[derive(Debug)]
pub(super) enum Deferred {
    Data { bytes: Vec<u8>, offset: u64, stamp: Stamp },
    Signal(Signal),
}

/// A section that has not been decoded yet.
#[derive(Debug)]
pub struct Waiting {
    envelope: Envelope,
    wire: Vec<u8>,
    push_id: Option<u64>,
    pub is_blocked: bool,
    /// It waits only for proof of a reading.
    pub is_doubted: bool,
}

impl Waiting {
    pub(super) fn new(envelope: Envelope, wire: &[u8], push_id: Option<u64>) -> Self {
        Self { envelope, wire: wire.to_vec(), push_id, is_blocked: false, is_doubted: false }
    }

    pub(super) fn memory(&self) -> usize {
        self.wire.len()
    }

    /// An encoder may never write again, so proof is awaited no longer than a retransmission is.
    pub fn is_overdue(&self, now: Stamp) -> bool {
        let waited = now.time.since(self.envelope.last.time);
        self.is_doubted && waited > limits::QUIC_RETRANSMISSION_WAIT
    }

    pub fn place(&self) -> Place {
        let Envelope { direction, stream, offset, last, .. } = self.envelope;
        Place { direction, stream, offset, stamp: last }
    }

    fn wait(&self, peers: &PerDirection<Peer>) -> Option<Wait> {
        let Envelope { direction, stream, last, .. } = self.envelope;
        peers[direction].qpack.wait(&self.wire, stream, last.packet)
    }
}

impl Request {
    pub(super) fn defer(&mut self, direction: Direction, deferred: Deferred) {
        let bytes = if let Deferred::Data { bytes, .. } = &deferred { bytes.len() } else { 0 };
        self.deferred_bytes += bytes + size_of::<Deferred>();
        self.deferred.push_back((direction, deferred));
    }

    /// Whether a section waits and has reason to go on waiting.
    pub fn is_waiting(
        &mut self,
        now: Stamp,
        peers: &PerDirection<Peer>,
        out: &mut Output<'_, '_>,
    ) -> bool {
        let Some(waiting) = &mut self.waiting else { return false };
        let wait = waiting.wait(peers);
        if wait == Some(Wait::Blocked) && !std::mem::replace(&mut waiting.is_blocked, true) {
            out.detail(Detail::Blocked { place: waiting.place() });
        }
        waiting.is_doubted = wait == Some(Wait::Doubted);
        wait.is_some() && !waiting.is_overdue(now)
    }

    pub(super) fn decode_waiting(
        &mut self,
        now: Option<Stamp>,
        peers: &mut PerDirection<Peer>,
        out: &mut Output<'_, '_>,
    ) {
        let Some(waiting) = self.waiting.take() else { return };
        let place = waiting.place();
        let has_come = waiting.is_blocked && !peers[place.direction].qpack.has_hole();
        if let Some(until) = now.filter(|_| has_come) {
            out.detail(Detail::Unblocked { place, until });
        }
        self.section(waiting.envelope, &waiting.wire, waiting.push_id, peers, out);
    }

    /// Decodes the waiting section as far as can be, and reads on. `now` is the packet that ended
    /// its wait; `None` if the wait is given up.
    pub fn resume(
        &mut self,
        now: Option<Stamp>,
        peers: &mut PerDirection<Peer>,
        out: &mut Output<'_, '_>,
    ) {
        self.decode_waiting(now, peers, out);
        self.deferred_bytes = 0;
        for (direction, deferred) in std::mem::take(&mut self.deferred) {
            match deferred {
                _ if self.waiting.is_some() => self.defer(direction, deferred),
                Deferred::Signal(signal) => self.signal(direction, signal, peers, out),
                Deferred::Data { bytes, offset, stamp } => {
                    self.data(direction, Chunk { bytes: &bytes, offset, stamp }, peers, out);
                }
            }
        }
    }
}
