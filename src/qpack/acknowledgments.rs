//! What the peer's decoder stream says that it has received (§2.1.4, §4.4).

use std::collections::{BTreeMap, VecDeque};

use foldhash::HashMap;

use super::syntax::DecoderInstruction;
use super::unseen::UNBOUNDED;
use crate::flow::StreamId;
use crate::limits;

/// The least and the most that a count can be.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Bounds {
    pub least: u64,
    pub most: u64,
}

/// An instruction that no decoder should have sent.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum AcknowledgmentFault {
    #[error("a section of stream {0} is acknowledged, but none is outstanding")]
    NoSection(StreamId),
    #[error("the Insert Count is raised by 0")]
    ZeroIncrement,
    #[error("{acknowledged} insertions are acknowledged, but {sent} were sent")]
    BeyondSent { acknowledged: u64, sent: u64 },
}

/// The Known Received Count, and the sections that may still raise it.
#[derive(Debug, Default)]
pub(super) struct Acknowledgments {
    pub known_received: Bounds,
    /// The Required Insert Counts of each stream's unacknowledged sections.
    outstanding: HashMap<StreamId, VecDeque<Bounds>>,
    sections: usize,
    /// The latest streams that were cancelled, or acknowledged ahead of their section, each with
    /// the packet that did so.
    released: BTreeMap<StreamId, u64>,
    /// The decoder stream has a hole, or too many sections are outstanding.
    pub is_lost: bool,
    /// The last packet whose instructions have been applied.
    pub applied: u64,
    /// The last packet in which the decoder stream was heard; 0 before that.
    pub heard: u64,
}

impl Acknowledgments {
    pub fn expect(&mut self, stream: StreamId, required: Bounds) {
        if self.sections == limits::QPACK_UNACKNOWLEDGED_SECTIONS {
            self.lose();
        }
        // An acknowledgment that came early would put the stream's later ones out of step.
        if !self.is_lost && !self.released.contains_key(&stream) {
            self.sections += 1;
            self.outstanding.entry(stream).or_default().push_back(required);
        }
    }

    /// Whether the encoder may have stopped counting the stream's references before this packet.
    pub fn is_released(&self, stream: StreamId, packet: u64) -> bool {
        self.released.get(&stream).is_some_and(|&released| released < packet)
    }

    fn release(&mut self, stream: StreamId) {
        if self.released.len() == limits::QPACK_WAITING_SECTIONS {
            self.released.pop_first();
        }
        self.released.entry(stream).or_insert(self.heard);
    }

    /// No more than this has been sent.
    pub fn cap(&mut self, insertions: u64) {
        let Bounds { least, most } = &mut self.known_received;
        *most = insertions.min(*most).max(*least);
    }

    pub fn lose(&mut self) {
        (self.is_lost, self.outstanding, self.sections) = (true, HashMap::default(), 0);
    }

    /// An encoder is never more than `max_entries` ahead of the Known Received Count.
    pub fn apply(
        &mut self,
        instruction: DecoderInstruction,
        max_entries: u64,
    ) -> Result<(), AcknowledgmentFault> {
        let Bounds { least, most } = &mut self.known_received;
        self.applied = self.heard;
        match instruction {
            DecoderInstruction::InsertCountIncrement(0) => {
                return Err(AcknowledgmentFault::ZeroIncrement);
            }
            DecoderInstruction::InsertCountIncrement(increment) => {
                *least = (*least + u64::from(increment)).min(UNBOUNDED);
                *most = (*most + u64::from(increment)).min(UNBOUNDED);
            }
            DecoderInstruction::StreamCancellation(stream) => {
                self.sections -= self.outstanding.remove(&stream).map_or(0, |queue| queue.len());
                self.release(stream);
            }
            DecoderInstruction::SectionAcknowledgment(stream) => {
                let reach = (*most + max_entries).min(UNBOUNDED);
                let Some(required) = self.outstanding.get_mut(&stream).and_then(|q| q.pop_front())
                else {
                    *most = reach;
                    self.release(stream);
                    return Err(AcknowledgmentFault::NoSection(stream));
                };
                self.sections -= 1;
                if self.outstanding[&stream].is_empty() {
                    self.outstanding.remove(&stream);
                }
                *least = required.least.max(*least);
                *most = required.most.min(reach).max(*most);
            }
        }
        Ok(())
    }

    pub fn memory(&self) -> usize {
        (self.outstanding.capacity() + self.released.len()) * 48
            + self.sections * 4 * size_of::<Bounds>()
    }
}
