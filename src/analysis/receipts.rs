//! When one direction's packets reached the peer, as far as its acknowledgments show.

use std::collections::VecDeque;
use std::time::Duration;

use crate::flow::{Chunk, Stamp};
use crate::limits;
use crate::tcp::Receipt;
use crate::time::Timestamp;

/// An acknowledgment that comes this soon is not worth remembering.
const PROMPT: Duration = Duration::from_millis(10);

/// A segment's packet, and the stream offset at which its bytes end.
#[derive(Clone, Copy, Debug)]
struct Sent {
    end: u64,
    stamp: Stamp,
}

/// A packet, and when it was acknowledged.
#[derive(Clone, Copy, Debug)]
struct Late {
    packet: u64,
    acked: Timestamp,
}

/// One direction's packets that are not yet acknowledged, and those that were late.
#[derive(Debug, Default)]
pub(super) struct Receipts {
    latest: Option<Receipt>,
    /// A capture filter may have kept only segments with payload, whose ACKs come at any time.
    has_bare_acks: bool,
    in_flight: VecDeque<Sent>,
    late: VecDeque<Late>,
}

impl Receipts {
    pub fn sent(&mut self, chunk: Chunk<'_>) {
        let end = chunk.offset + chunk.bytes.len() as u64;
        push(&mut self.in_flight, Sent { end, stamp: chunk.stamp });
        // Bytes that waited behind a hole in the capture may be acknowledged already.
        if let Some(receipt) = self.latest {
            self.acknowledge(receipt);
        }
    }

    pub fn acknowledge(&mut self, receipt: Receipt) {
        self.latest = Some(receipt);
        self.has_bare_acks |= receipt.is_bare;
        while let Some(&Sent { end, stamp }) = self.in_flight.front()
            && end <= receipt.offset
        {
            self.in_flight.pop_front();
            if receipt.stamp.time.since(stamp.time) > PROMPT {
                push(&mut self.late, Late { packet: stamp.packet, acked: receipt.stamp.time });
            }
        }
    }

    /// When the peer had this packet and all bytes before it; `None` if it still has not.
    pub fn received(&self, sent: Stamp) -> Option<Timestamp> {
        if !self.has_bare_acks {
            return Some(sent.time);
        }
        if self.in_flight.iter().any(|it| it.stamp.packet == sent.packet) {
            return None;
        }
        let late = self.late.iter().rfind(|late| late.packet == sent.packet);
        Some(late.map_or(sent.time, |late| late.acked))
    }

    pub fn memory(&self) -> usize {
        self.in_flight.capacity() * size_of::<Sent>() + self.late.capacity() * size_of::<Late>()
    }
}

fn push<T>(queue: &mut VecDeque<T>, item: T) {
    if queue.len() == limits::RECEIPTS {
        queue.pop_front();
    }
    queue.push_back(item);
}
