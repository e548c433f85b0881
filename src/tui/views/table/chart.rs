//! How full the table is, from the direction's first block to its last.

use crate::compression::history::{History, Occupancy};
use crate::present;
use crate::text::grouped;
use crate::tui::theme;
use crate::tui::widgets::cells::span;
use crate::tui::widgets::{Item, Pane, Placement};

/// Blocks looked at for one column.
const SAMPLES: usize = 16;

/// The first block of a column.
pub fn block_at(column: usize, blocks: usize, width: usize) -> usize {
    (column * blocks / width.max(1)).min(blocks.saturating_sub(1))
}

fn fullest(history: &History, column: usize, width: usize) -> Option<Occupancy> {
    let first = block_at(column, history.len(), width);
    let end = ((column + 1) * history.len() / width).max(first + 1);
    let samples = (first..end).step_by((end - first).div_ceil(SAMPLES));
    samples.filter_map(|block| history.occupancy(block)).max_by_key(|occupancy| occupancy.size)
}

pub fn pane(history: Option<&History>, block: usize, place: Placement) -> Pane<'static> {
    let Some(history) = history else { return Pane::blank("Occupancy", "") };
    let (width, height) = (place.width(), place.height());
    let columns: Vec<_> = (0..width).filter_map(|column| fullest(history, column, width)).collect();
    let limit = columns.iter().filter_map(|column| column.limit).max();
    let top = columns.iter().map(|column| column.size).chain(limit).max().unwrap_or(0);
    // The middle one of the columns that show the block.
    let cursor = ((2 * block + 1) * width).saturating_sub(1) / (2 * history.len().max(1));
    let cell = |number: usize, column: &Occupancy, level: usize| {
        let glyph = present::column(column.size.into(), top.into(), height, level);
        let limit_level = column
            .limit
            .map(|limit| (limit as usize * height).div_ceil(top.max(1) as usize).saturating_sub(1));
        match glyph {
            _ if number == cursor => span("┃", theme::STRONG),
            ' ' if limit_level == Some(level) => span("╌", theme::QUIET),
            ' ' if column.unknown_tail && limit_level.is_none_or(|limit| level < limit) => {
                span("░", theme::WARNING)
            }
            _ => span(glyph.to_string(), theme::ACCENT),
        }
    };
    let row = |level| {
        Item::new(columns.iter().enumerate().map(|(n, c)| cell(n, c, level)).collect::<Vec<_>>())
    };
    let mut title = match limit {
        Some(limit) => format!("Occupancy · limit ╌ {} B", grouped(limit.into())),
        None => format!("Occupancy · up to {} B, limit not seen", grouped(top.into())),
    };
    if columns.iter().any(|column| column.unknown_tail) {
        title += " · ░ unknown";
    }
    let note = "The table's size after each block of this direction; ┃ is the chosen block. \
                ← → or a click moves it, gg and G go to the ends.";
    Pane::of(title, (0..height).rev().map(row).collect::<Vec<_>>()).note(note).picture()
}
