//! What each gap cost. The cost grows until the next gap that hides as much, or the end.

use std::fmt::Write;

use crate::finding::{Code, Finding};
use crate::flow::{Direction, GapCause, GapSize, PerDirection, Scope};
use crate::http::{GapExtent, Loss};
use crate::limits;
use crate::text::counted;

/// A gap and its cost.
#[derive(Clone, Copy, Debug)]
pub struct GapReport {
    pub loss: Loss,
    /// Captured bytes after the gap that lay in front of the next frame or head.
    pub skipped_bytes: u64,
    /// Later fields that the capture does not determine, up to the next gap of this kind.
    pub unknown_fields: u64,
}

impl GapReport {
    /// What is missing, where, and what it cost, as a sentence without its full stop.
    pub fn describe(&self) -> String {
        let Loss { gap, extent, entries_forgotten, .. } = self.loss;
        let amount = match gap.size {
            GapSize::Exact(bytes) => counted(bytes, "byte"),
            GapSize::AtMost(bytes) => format!("up to {}", counted(bytes, "byte")),
            GapSize::Unknown => "an unknown number of bytes".to_owned(),
        };
        let packet = gap.stamp.packet;
        let place = match gap.after_packet {
            Some(after) if after != packet => format!("between packets {after} and {packet}"),
            Some(_) => format!("at packet {packet}"),
            None => format!("before packet {packet}"),
        };
        let mut text = match gap.cause {
            GapCause::LateStart => format!("the capture begins mid-connection, at packet {packet}"),
            GapCause::Loss => format!("the capture lacks {amount} {place}"),
            GapCause::Snapped => format!("the snap length cut off {amount} {place}"),
            GapCause::Undecrypted => format!("{amount} {place} could not be decrypted"),
            GapCause::Unframed => format!("the bytes of packet {packet} make no sense as HTTP"),
            GapCause::ReorderLimit => {
                format!("the reorder buffer limit ended the wait for {amount} {place}")
            }
            GapCause::Evicted => format!(
                "the connection state limit forced the table out after packet {packet}, \
                 so what follows is read as a late start"
            ),
        };
        if let GapExtent::Stream(id) = extent {
            return format!("{text}; it may hide fields of stream {id}, and costs no other");
        }
        if let GapExtent::Within { unit, scope } = extent {
            text += &format!(", inside {unit}");
            text.extend(scope.stream().map(|id| format!(" of stream {id}")));
        }
        let entries = entries_forgotten.unwrap_or(0);
        let plural = if entries == 1 { "entry" } else { "entries" };
        let costs = [
            (entries > 0).then(|| format!("{entries} table {plural} forgotten")),
            (self.skipped_bytes > 0).then(|| counted(self.skipped_bytes, "byte") + " skipped"),
            (self.unknown_fields > 0).then(|| counted(self.unknown_fields, "field") + " unknown"),
        ];
        let costs: Vec<String> = costs.into_iter().flatten().collect();
        let _ = match costs.is_empty() {
            true if self.hides_headers() => write!(text, "; no later field was affected"),
            true => write!(text, "; it cost no header"),
            false => write!(text, "; cost: {}", costs.join(", ")),
        };
        text
    }

    fn hides_headers(&self) -> bool {
        self.loss.entries_forgotten.is_some() || self.loss.extent == GapExtent::Unbounded
    }

    fn finding(&self) -> Finding {
        let Loss { direction, gap, extent, .. } = self.loss;
        let code = match gap.cause {
            GapCause::LateStart => Code::LateStart,
            GapCause::ReorderLimit | GapCause::Evicted => Code::Limit,
            _ => Code::Gap,
        };
        let scope = match extent {
            GapExtent::Within { scope, .. } => scope,
            GapExtent::Stream(id) => Scope::Stream(id),
            GapExtent::Unbounded => Scope::Connection,
        };
        Finding::new(code, gap.stamp, self.describe()).sent(direction, scope)
    }
}

#[derive(Debug, Default)]
pub(super) struct Gaps {
    accruing: PerDirection<Option<GapReport>>,
    closed: Vec<GapReport>,
}

impl Gaps {
    /// Returns the finding for a gap whose cost is now final.
    pub fn add(&mut self, loss: Loss) -> Option<Finding> {
        let report = GapReport { loss, skipped_bytes: 0, unknown_fields: 0 };
        let done = match report.hides_headers() {
            true => self.accruing[loss.direction].replace(report)?,
            false => report,
        };
        Some(self.file(done))
    }

    pub fn latest(&mut self, direction: Direction) -> Option<&mut GapReport> {
        self.accruing[direction].as_mut()
    }

    pub fn close(&mut self, direction: Direction) -> Option<Finding> {
        self.accruing[direction].take().map(|report| self.file(report))
    }

    fn file(&mut self, report: GapReport) -> Finding {
        if self.closed.len() < limits::GAP_REPORTS {
            self.closed.push(report);
        }
        report.finding()
    }

    pub fn reports(&self) -> Vec<GapReport> {
        let mut all: Vec<_> =
            self.closed.iter().chain(self.accruing.iter().flatten()).copied().collect();
        all.sort_by_key(|report| report.loss.gap.stamp.packet);
        all
    }

    pub fn shed(&mut self) {
        self.closed.truncate(2);
        self.closed.shrink_to_fit();
    }

    pub fn memory(&self) -> usize {
        size_of::<Self>() + self.closed.capacity() * size_of::<GapReport>()
    }
}
