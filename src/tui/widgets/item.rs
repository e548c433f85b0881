//! One row of a pane: how it looks, and what the keys do with it.

use ratatui::style::Style;
use ratatui::text::Span;

use super::cells::{self, Cells};
use crate::compression::block::UnknownEntry;
use crate::tui::link::Link;
use crate::tui::theme;

/// All of its text is safe to print.
#[derive(Clone, Debug, Default)]
pub struct Item {
    /// Cut where `right` begins.
    pub left: Cells,
    /// Set against the right edge.
    pub right: Cells,
    /// Explains the row while it is selected.
    pub note: String,
    /// What is copied or read in full, if that is more than the row shows.
    pub full: Option<String>,
    pub link: Option<Link>,
    /// A filter for the streams that are like this row.
    pub term: Option<String>,
    pub unknown: Option<UnknownField>,
}

/// A field whose table entry the user can name.
#[derive(Clone, Debug)]
pub struct UnknownField {
    pub entry: UnknownEntry,
    /// As `NAME` or `NAME: VALUE`. Not yet safe to print.
    pub guess: Option<String>,
    pub may_be_path: bool,
}

impl Item {
    pub fn new(left: impl Into<Cells>) -> Self {
        Self { left: left.into(), ..Self::default() }
    }

    pub fn styled(text: impl Into<String>, style: Style) -> Self {
        Self::new([Span::styled(text.into(), style)])
    }

    pub fn heading(text: impl Into<String>) -> Self {
        Self::styled(text, theme::STRONG)
    }

    /// A paragraph as rows, each of which copies all of it.
    pub fn prose(text: &str, style: Style, width: usize) -> impl Iterator<Item = Self> {
        let lines = cells::wrap(text, width).into_iter();
        lines.map(move |line| Self::styled(line, style).full(text))
    }

    pub fn right(self, right: impl Into<Cells>) -> Self {
        Self { right: right.into(), ..self }
    }

    pub fn note(self, note: impl Into<String>) -> Self {
        Self { note: note.into(), ..self }
    }

    pub fn full(self, full: impl Into<String>) -> Self {
        Self { full: Some(full.into()), ..self }
    }

    pub fn link(self, link: impl Into<Option<Link>>) -> Self {
        Self { link: link.into(), ..self }
    }

    pub fn term(self, term: impl Into<Option<String>>) -> Self {
        Self { term: term.into(), ..self }
    }

    pub fn unknown(self, unknown: Option<UnknownField>) -> Self {
        Self { unknown, ..self }
    }

    pub fn text(&self) -> String {
        self.full.clone().unwrap_or_else(|| {
            let [left, right] = [&self.left, &self.right].map(|cells| cells::plain(cells));
            format!("{}  {}", left.trim(), right.trim()).trim().to_owned()
        })
    }
}
