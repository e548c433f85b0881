//! Bytes as rows of offset, hex and ASCII.

use std::ops::Range;

use super::cells::{Cells, span};
use crate::tui::theme;

const GROUP: usize = 8;

/// The layout of a hex dump.
#[derive(Clone, Copy)]
pub struct Hex {
    pub per_row: usize,
    offset_digits: usize,
}

impl Hex {
    /// The widest rows that fit.
    pub fn new(len: usize, width: usize) -> Self {
        let offset_digits = if len > 0x1_0000 { 6 } else { 4 };
        let fits = |hex: &Self| hex.ascii_column(hex.per_row) <= width;
        let choices = [32, 16, 8].map(|per_row| Self { per_row, offset_digits });
        choices.into_iter().find(fits).unwrap_or(Self { per_row: 4, offset_digits })
    }

    pub fn rows(self, len: usize) -> usize {
        len.div_ceil(self.per_row)
    }

    fn hex_column(self, place: usize) -> usize {
        self.offset_digits + 2 + 3 * place + place / GROUP
    }

    fn ascii_column(self, place: usize) -> usize {
        self.hex_column(self.per_row - 1) + 4 + place
    }

    /// The place in its row of the byte that is drawn at `column`.
    pub fn place_at(self, column: usize) -> usize {
        let column_of =
            if column >= self.ascii_column(0) { Self::ascii_column } else { Self::hex_column };
        (0..self.per_row).rfind(|&place| column_of(self, place) <= column).unwrap_or(0)
    }

    pub fn row(
        self,
        bytes: &[u8],
        row: usize,
        marked: &Range<usize>,
        cursor: Option<usize>,
    ) -> Cells {
        let places = row * self.per_row..(row + 1) * self.per_row;
        let style = |at: usize| match () {
            () if cursor == Some(at) => theme::CURSOR,
            () if marked.contains(&at) => theme::HIGHLIGHT,
            () => theme::PLAIN,
        };
        let offset = format!("{:0digits$x}  ", places.start, digits = self.offset_digits);
        let mut cells = vec![span(offset, theme::QUIET)];
        for at in places.clone() {
            cells.push(span(
                bytes.get(at).map_or("  ".to_owned(), |b| format!("{b:02x}")),
                style(at),
            ));
            let is_last = at + 1 == places.end;
            let joins = !is_last && marked.contains(&at) && marked.contains(&(at + 1));
            let gap = if is_last || (at + 1) % GROUP == 0 { "  " } else { " " };
            cells.push(span(gap, if joins { theme::HIGHLIGHT } else { theme::PLAIN }));
        }
        cells.extend(places.filter_map(|at| {
            let glyph = match *bytes.get(at)? {
                byte @ b' '..=b'~' => char::from(byte),
                _ => '·',
            };
            Some(span(glyph.to_string(), style(at)))
        }));
        cells
    }
}

/// `82 86 84`.
pub fn spaced(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect::<Vec<_>>().join(" ")
}

/// The same for at most `most` bytes, ending in `…` if there are more.
pub fn start(bytes: &[u8], most: usize) -> String {
    spaced(&bytes[..bytes.len().min(most)]) + if bytes.len() > most { " …" } else { "" }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::tui::widgets::cells::plain;

    #[test]
    fn a_click_finds_the_byte_that_is_drawn_there() {
        let bytes: Vec<u8> = (b'a'..=b'p').collect();
        let hex = Hex::new(bytes.len(), 76);
        let row = plain(&hex.row(&bytes, 0, &(0..0), None));
        assert_eq!(hex.place_at(row.find("69").unwrap()), 8);
        assert_eq!(hex.place_at(row.find("68").unwrap() + 1), 7);
        assert_eq!(hex.place_at(row.find('p').unwrap()), 15);
    }
}
