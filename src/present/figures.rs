//! Shares of a whole: as percentages, bars and columns.

use crate::analysis::stats::fraction;

const HEIGHTS: [char; 9] = [' ', '▁', '▂', '▃', '▄', '▅', '▆', '▇', '█'];

/// `12.5%`, or a dash if there is no whole.
pub fn percent(part: u64, whole: u64, decimals: usize) -> String {
    let text = |share: f64| format!("{:.decimals$}%", 100.0 * share);
    fraction(part, whole).map_or_else(|| "-".to_owned(), text)
}

/// What a bar is drawn with.
#[derive(Clone, Copy, Debug)]
pub enum Stroke {
    /// Exact to an eighth of a cell.
    Blocks,
    /// Exact to half a cell, and the bars of neighbouring rows do not touch.
    Squares,
}

/// How many of `steps` a share fills. Anything above nothing shows.
fn filled(share: f64, steps: usize) -> usize {
    ((share * steps as f64).round() as usize).max(usize::from(share > 0.0)).min(steps)
}

/// Up to `width` cells, for a share from 0 to 1.
pub fn bar(share: f64, width: usize, stroke: Stroke) -> String {
    let (full, partial): (_, &[&str]) = match stroke {
        Stroke::Blocks => ("█", &["", "▏", "▎", "▍", "▌", "▋", "▊", "▉"]),
        Stroke::Squares => ("■", &["", "▪"]),
    };
    let steps = filled(share, width * partial.len());
    full.repeat(steps / partial.len()) + partial[steps % partial.len()]
}

/// One cell of a column that is `height` cells high; `level` counts from the bottom.
pub fn column(part: u64, whole: u64, height: usize, level: usize) -> char {
    let eighths = filled(fraction(part, whole).unwrap_or(0.0), 8 * height);
    HEIGHTS[eighths.saturating_sub(8 * level).min(8)]
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn anything_above_nothing_shows_and_nothing_overflows() {
        let squares = [0.0, 0.001, 0.5, 7.0, f64::NAN].map(|share| bar(share, 3, Stroke::Squares));
        assert_eq!(squares, ["", "▪", "■▪", "■■■", ""]);
        assert_eq!(bar(0.5, 3, Stroke::Blocks), "█▌");
        assert_eq!([0, 1].map(|level| column(3, 4, 2, level)), ['█', '▄']);
        assert_eq!([percent(1, 8, 1), percent(1, 3, 0), percent(0, 0, 1)], ["12.5%", "33%", "-"]);
    }
}
