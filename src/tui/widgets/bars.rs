//! Figures as bars and columns of characters.

const HEIGHTS: [char; 9] = [' ', '▁', '▂', '▃', '▄', '▅', '▆', '▇', '█'];

/// Anything above nothing shows.
fn eighths(part: u64, whole: u64, cells: usize) -> usize {
    (u128::from(part.min(whole)) * 8 * cells as u128).div_ceil(whole.max(1).into()) as usize
}

/// Up to `width` cells. Squares keep the bars of neighbouring rows apart, as full blocks would not.
pub fn bar(part: u64, whole: u64, width: usize) -> String {
    let halves = eighths(part, whole, width).div_ceil(4);
    "■".repeat(halves / 2) + &"▪".repeat(halves % 2)
}

/// One cell of a column that is `height` cells high; `level` counts from the bottom.
pub fn column(part: u64, whole: u64, height: usize, level: usize) -> char {
    HEIGHTS[eighths(part, whole, height).saturating_sub(8 * level).min(8)]
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn anything_above_nothing_shows() {
        assert_eq!(bar(1, 1000, 3), "▪");
        assert_eq!(bar(1, 2, 3), "■▪");
        assert_eq!(bar(0, 0, 2), "");
        assert_eq!([0, 1].map(|level| column(3, 4, 2, level)), ['█', '▄']);
    }
}
