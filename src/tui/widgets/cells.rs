//! Text measured in terminal cells.

use std::borrow::Cow;

use ratatui::buffer::Buffer;
use ratatui::layout::Rect;
use ratatui::style::Style;
use ratatui::text::{Line, Span};
use ratatui::widgets::Widget;
use unicode_width::UnicodeWidthStr;

use crate::text;

pub type Cells = Vec<Span<'static>>;

/// More than any row can show.
const ROW_BYTES: usize = 2048;

/// The start of captured bytes, escaped.
pub fn shown(bytes: &[u8]) -> String {
    text::printable(&bytes[..bytes.len().min(ROW_BYTES)]).into_owned()
}

pub fn span(text: impl Into<Cow<'static, str>>, style: Style) -> Span<'static> {
    Span::styled(text, style)
}

/// A column of `width` cells, and the space after it.
pub fn left(text: &str, width: usize, style: Style) -> Span<'static> {
    let text = text::truncate(text, width);
    span(format!("{text}{}", " ".repeat(width.saturating_sub(text.width()) + 1)), style)
}

/// The same, for figures.
pub fn right(text: &str, width: usize, style: Style) -> Span<'static> {
    let text = text::truncate(text, width);
    span(format!("{}{text} ", " ".repeat(width.saturating_sub(text.width()))), style)
}

pub fn width(cells: &[Span<'_>]) -> usize {
    cells.iter().map(Span::width).sum()
}

pub fn digits(number: u64) -> usize {
    number.max(1).ilog10() as usize + 1
}

pub fn plain(cells: &[Span<'_>]) -> String {
    cells.iter().map(|span| span.content.as_ref()).collect()
}

/// At most `room` cells, ending in `…` if more than spaces were cut.
pub fn fit(cells: &[Span<'static>], mut room: usize) -> Cells {
    let mut fitted = Cells::new();
    for (number, cell) in cells.iter().enumerate() {
        if cell.width() < room {
            room -= cell.width();
            fitted.push(cell.clone());
            continue;
        }
        let rest = plain(&cells[number..]);
        fitted.push(span(text::truncate(rest.trim_end(), room).into_owned(), cell.style));
        break;
    }
    fitted
}

pub fn put(buffer: &mut Buffer, row: Rect, cells: &[Span<'static>]) {
    Line::from(fit(cells, row.width.into())).render(row, buffer);
}

pub fn wrap(text: &str, width: usize) -> Vec<String> {
    let options =
        textwrap::Options::new(width.max(1)).word_splitter(textwrap::WordSplitter::NoHyphenation);
    textwrap::wrap(text, options).into_iter().map(Cow::into_owned).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_cut_is_marked_unless_only_padding_goes() {
        let cells = [left("name", 6, Style::new()), left("日本語", 8, Style::new())];
        assert_eq!(plain(&fit(&cells, 13)), "name   日本語");
        assert_eq!(plain(&fit(&cells, 12)), "name   日本…");
        assert_eq!(plain(&fit(&cells, 7)), "name  …");
        assert_eq!(plain(&fit(&cells, 0)), "");
    }
}
