//! Counts what each peer of a connection sent, and what the capture lacks of it.

use super::delays::Timing;
use super::gaps::Gaps;
use super::{GapReport, Side};
use crate::finding::Finding;
use crate::flow::{Direction, Ending, GapCause, PerDirection, Stamp};
use crate::http::{Decoded, FieldSection, Loss};

/// The running counts of one connection.
#[derive(Debug, Default)]
pub(super) struct Totals {
    pub sides: PerDirection<Side>,
    gaps: Option<Box<Gaps>>,
    /// Only where streams are followed.
    pub timing: Option<Box<Timing>>,
    /// The server's, where the client closed its half first and reset nothing that came later.
    pub later_fin: Option<Stamp>,
    /// How the connection ended, if the capture lacks that FIN.
    pub inferred_ending: Option<Ending>,
}

impl Totals {
    fn latest_gap(&mut self, direction: Direction) -> Option<&mut GapReport> {
        self.gaps.as_mut()?.latest(direction)
    }

    #[inline]
    pub fn section(&mut self, section: &FieldSection) {
        let (envelope, decoded) = (&section.envelope, section.decoded());
        let side = &mut self.sides[envelope.direction];
        side.blocks += 1;
        side.header_bytes += envelope.wire_bytes;
        if decoded != Decoded::Complete {
            let unknown = section.unknown_fields() as u64;
            side.partial_blocks += u64::from(decoded == Decoded::Partial);
            side.failed_blocks += u64::from(decoded == Decoded::Failed);
            side.unknown_fields += unknown;
            if let Some(gap) = self.latest_gap(envelope.direction) {
                gap.unknown_fields += unknown;
            }
        }
    }

    /// Returns the finding for a gap whose cost is now final.
    pub fn loss(&mut self, loss: Loss) -> Option<Finding> {
        let side = &mut self.sides[loss.direction];
        match loss.gap.cause {
            GapCause::LateStart => side.started_late = true,
            _ => side.gaps += 1,
        }
        self.gaps.get_or_insert_default().add(loss)
    }

    pub fn skipped(&mut self, direction: Direction, bytes: u64) {
        self.sides[direction].skipped_bytes += bytes;
        if let Some(gap) = self.latest_gap(direction) {
            gap.skipped_bytes += bytes;
        }
    }

    /// The findings for the last gaps, whose cost grew until the end.
    pub fn close(&mut self) -> impl Iterator<Item = Finding> {
        Direction::BOTH.into_iter().filter_map(|way| self.gaps.as_mut()?.close(way))
    }

    pub fn gaps(&self) -> Vec<GapReport> {
        self.gaps.as_ref().map(|gaps| gaps.reports()).unwrap_or_default()
    }

    pub fn shed(&mut self) {
        self.gaps.iter_mut().for_each(|gaps| gaps.shed());
    }

    pub fn memory(&self) -> usize {
        self.gaps.as_ref().map_or(0, |gaps| gaps.memory())
    }
}
