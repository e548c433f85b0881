//! A stream's time as a bar, marked by what it waited for.

use std::time::Duration;

use ratatui::style::Style;

use crate::delay::{Cause, Delays};
use crate::present::StatusClass;
use crate::store::StreamRow;
use crate::time::Timestamp;
use crate::tui::theme;
use crate::tui::widgets::cells::{Cells, span};

/// One cell of a bar.
pub type Glyph = (char, Style);

pub fn glyph(cause: Cause) -> Glyph {
    match cause {
        Cause::Loss => ('×', theme::BAD),
        Cause::Receiver | Cause::Qpack => ('▒', theme::WARNING),
        Cause::FlowControl => ('░', theme::WARNING),
        Cause::Concurrency => ('○', theme::WARNING),
        Cause::Handshake => ('≈', theme::GOOD),
        Cause::Network => ('·', theme::GOOD),
        Cause::Server => ('═', theme::ACCENT),
        Cause::Client => ('»', theme::REUSED),
    }
}

/// The time that a row of cells stands for.
#[derive(Clone, Copy)]
pub struct Scale {
    pub start: Timestamp,
    pub span: Duration,
    pub width: usize,
}

impl Scale {
    /// Halves the span `steps` times, and keeps `around` in view.
    pub fn zoomed(self, steps: usize, around: Timestamp) -> Self {
        let span = self.span / (1 << steps);
        let skipped = around.since(self.start).saturating_sub(span / 8).min(self.span - span);
        Self { start: self.start.after(skipped), span, ..self }
    }

    /// In cells, also outside the row.
    fn place(self, time: Timestamp) -> f64 {
        let nanos = (i128::from(time.0) - i128::from(self.start.0)) as f64;
        nanos * self.width as f64 / (self.span.as_nanos() + 1) as f64
    }

    /// For each cell, the cause that fills most of it. Time that nothing explains is a thin line
    /// while the response is awaited, and then a thick one.
    pub fn bar(self, stream: &StreamRow, delays: &Delays) -> Vec<Glyph> {
        let [start, end] =
            [stream.start, stream.start.after(stream.span())].map(|at| self.place(at));
        let answered = match stream.status_class {
            StatusClass::Awaited => f64::MAX,
            _ => start + (end - start) * f64::from(stream.waited) / 255.0,
        };
        let phases: Vec<_> = (delays.phases.iter())
            .map(|it| (it.cause, self.place(it.span.from.time), self.place(it.span.to.time)))
            .collect();
        let first = phases.iter().map(|&(_, from, _)| from).fold(start, f64::min);
        let last = phases.iter().map(|&(.., to)| to).fold(end, f64::max);
        let plain = if stream.has_failed { theme::BAD } else { theme::ACCENT };
        let cell = |number: usize| {
            let (left, right) = (number as f64, number as f64 + 1.0);
            if right <= first || left > last {
                return (' ', theme::PLAIN);
            }
            let overlap = |from: f64, to: f64| (to.min(right) - from.max(left)).max(0.0);
            let share = |cause: Cause| {
                let own = phases.iter().filter(|phase| phase.0 == cause);
                (cause, own.map(|&(_, from, to)| overlap(from, to)).sum::<f64>())
            };
            // A bar of one cell has no shape to explain.
            let least = if last - first < 1.0 { 1.0 } else { overlap(first, last) / 2.0 };
            match Cause::ALL.into_iter().map(share).max_by(|a, b| a.1.total_cmp(&b.1)) {
                Some((cause, share)) if share > least => glyph(cause),
                _ if right <= answered => ('─', theme::QUIET),
                _ => ('■', plain),
            }
        };
        let mut bar: Vec<_> = (0..self.width).map(cell).collect();
        // A zoomed row says on which side its bar lies.
        if let Some(edge) = bar.first_mut().filter(|_| last < 0.0) {
            *edge = ('◂', theme::QUIET);
        } else if let Some(edge) = bar.last_mut().filter(|_| first >= self.width as f64) {
            *edge = ('▸', theme::QUIET);
        }
        bar
    }
}

/// Writes a word after the bar, or else before it, where there is room.
pub fn label(bar: &mut [Glyph], word: &str) {
    let is_drawn = |glyph: &Glyph| glyph.0 != ' ';
    let (first, last) = (bar.iter().position(is_drawn), bar.iter().rposition(is_drawn));
    let after = last.map(|last| last + 2).filter(|at| at + word.len() <= bar.len());
    if let Some(at) = after.or(first.and_then(|first| first.checked_sub(word.len() + 1))) {
        bar[at..].iter_mut().zip(word.chars()).for_each(|(cell, c)| *cell = (c, theme::QUIET));
    }
}

pub fn cells(bar: &[Glyph]) -> Cells {
    let runs = bar.chunk_by(|a, b| a.1 == b.1);
    runs.map(|run| span(run.iter().map(|glyph| glyph.0).collect::<String>(), run[0].1)).collect()
}
