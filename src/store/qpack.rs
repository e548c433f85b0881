//! What is acknowledged and what waits, at each step of a QPACK table.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

use crate::flow::{Direction, PerDirection, StreamId};
use crate::http3::Detail;
use crate::limits;

/// QPACK's state at one step of a table's history.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct QpackStep {
    /// The step is a run of encoder instructions, and no section.
    pub is_instructions: bool,
    /// The insertions that the peer has acknowledged so far.
    pub known_received: u64,
    /// The first of the streams that are blocked as the step begins, and how many there are.
    pub blocked: Vec<StreamId>,
    pub blocked_count: usize,
    /// The packet whose insertions this section had to wait for.
    pub unblocked_by: Option<u64>,
}

/// Follows each direction's [`QpackStep`] through a connection's events.
#[derive(Clone, Default)]
pub(super) struct QpackSteps(PerDirection<Current>);

#[derive(Clone, Default)]
struct Current {
    known_received: u64,
    blocked: BTreeSet<StreamId>,
    unblocked_by: Option<u64>,
}

impl QpackSteps {
    pub fn note(&mut self, detail: &Detail<'_>) {
        match *detail {
            Detail::DecoderInstruction { place, known_received, .. } => {
                self.0[place.direction.opposite()].known_received = known_received;
            }
            Detail::Blocked { place, .. } => {
                _ = self.0[place.direction].blocked.insert(place.stream)
            }
            Detail::Unblocked { place, until } => {
                self.0[place.direction].unblocked_by = Some(until.packet);
            }
            _ => {}
        }
    }

    /// `section` is the stream of the section that makes the step; `None` for instructions.
    pub fn step(&mut self, direction: Direction, section: Option<StreamId>) -> QpackStep {
        let Current { known_received, blocked, unblocked_by } = &mut self.0[direction];
        section.inspect(|stream| _ = blocked.remove(stream));
        QpackStep {
            is_instructions: section.is_none(),
            known_received: *known_received,
            blocked: blocked.iter().copied().take(limits::SHOWN_BLOCKED_STREAMS).collect(),
            blocked_count: blocked.len(),
            unblocked_by: unblocked_by.take(),
        }
    }
}
