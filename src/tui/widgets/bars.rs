//! Figures as block characters, exact to an eighth of a cell.

const WIDTHS: [char; 9] = [' ', '▏', '▎', '▍', '▌', '▋', '▊', '▉', '█'];
const HEIGHTS: [char; 9] = [' ', '▁', '▂', '▃', '▄', '▅', '▆', '▇', '█'];

/// Anything above nothing shows.
fn eighths(part: u64, whole: u64, cells: usize) -> usize {
    (u128::from(part.min(whole)) * 8 * cells as u128).div_ceil(whole.max(1).into()) as usize
}

/// `width` cells, filled from the left.
pub fn bar(part: u64, whole: u64, width: usize) -> String {
    let filled = eighths(part, whole, width);
    (0..width).map(|cell| WIDTHS[filled.saturating_sub(8 * cell).min(8)]).collect()
}

/// One cell of a column that is `height` cells high; `level` counts from the bottom.
pub fn column(part: u64, whole: u64, height: usize, level: usize) -> char {
    HEIGHTS[eighths(part, whole, height).saturating_sub(8 * level).min(8)]
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn bars_round_up_to_an_eighth() {
        assert_eq!(bar(1, 1000, 3), "▏  ");
        assert_eq!(bar(1, 2, 3), "█▌ ");
        assert_eq!(bar(0, 0, 2), "  ");
        assert_eq!([0, 1].map(|level| column(3, 4, 2, level)), ['█', '▄']);
    }
}
