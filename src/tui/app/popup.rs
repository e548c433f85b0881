//! A window over the view: the help, a long value, or an entry's uses.

use ratatui::layout::{Constraint, Position, Rect};

use super::state::moved_row;
use crate::compression::history::{EntryKey, Use};
use crate::store::{SideKey, Store};
use crate::tui::keys::{SECTIONS, Stride, Way};
use crate::tui::widgets::cells::{self, span};
use crate::tui::widgets::{Item, Memo, Pane, Placement};
use crate::tui::{theme, views};

const KEY_COLUMN: usize = 23;
/// One column of the help.
const HELP_WIDTH: usize = 72;
const TEXT_WIDTH: u16 = 120;

enum Content {
    Help,
    /// With its lines, by width.
    Text(String, Memo<usize, Vec<String>>),
    Uses {
        side: SideKey,
        entry: EntryKey,
        uses: Vec<Use>,
    },
}

/// A window, and how far it is scrolled.
pub struct Popup {
    content: Content,
    /// Text has no selection, and only scrolls.
    row: usize,
    pub top: usize,
}

fn help() -> Vec<Item> {
    let mut items = Vec::new();
    for section in SECTIONS {
        items.push(Item::heading(section.title));
        items.extend(section.bindings.iter().map(|binding| {
            Item::new([
                cells::left(&binding.label(), KEY_COLUMN, theme::ACCENT),
                span(binding.help, theme::PLAIN),
            ])
        }));
    }
    items.push(Item::heading("Marks"));
    let marks = [
        ("+ • −", "an entry that the block inserted, used, evicted"),
        ("✗ !", "a failure; a 4xx status or a finding"),
        ("↳", "a pushed stream"),
        ("‹?› ‹text?› ‹text›", "not captured fact: unknown, guessed, assumed"),
        ("‹#12›", "unknown, but always the same table entry"),
    ];
    items.extend(marks.map(|(mark, meaning)| {
        Item::new([cells::left(mark, KEY_COLUMN, theme::ACCENT), span(meaning, theme::PLAIN)])
    }));
    items
}

impl Popup {
    fn new(content: Content) -> Self {
        Self { content, row: 0, top: 0 }
    }

    pub fn help() -> Self {
        Self::new(Content::Help)
    }

    pub fn text(text: String) -> Self {
        Self::new(Content::Text(text, Memo::default()))
    }

    pub fn uses(store: &Store, side: SideKey, entry: EntryKey) -> Self {
        let uses = store.history(side).map(|history| history.uses(entry)).unwrap_or_default();
        Self::new(Content::Uses { side, entry, uses })
    }

    pub fn go(&mut self, store: &Store, within: Rect, way: Way, stride: Stride) {
        let place = self.place(store, within);
        let pane = self.pane(store, place);
        let (has_selection, height) =
            (pane.selected.is_some(), usize::from(pane.body(place).height));
        let last_top = pane.len.saturating_sub(height);
        let row = moved_row(&pane.at(self.row), place, way, stride);
        if has_selection {
            self.row = row;
        } else {
            (self.row, self.top) = (row.min(last_top), row.min(last_top));
        }
    }

    /// Returns whether the click was within the window.
    pub fn click(&mut self, store: &Store, within: Rect, position: Position) -> bool {
        let place = self.place(store, within);
        let pane = self.pane(store, place);
        let row = pane.selected.and(pane.row_at(place, self.top, position));
        drop(pane);
        self.row = row.unwrap_or(self.row);
        place.area.contains(position)
    }

    /// What `y` copies, if that is not the selected row.
    pub fn whole_text(&self) -> Option<&str> {
        match &self.content {
            Content::Text(text, _) => Some(text),
            _ => None,
        }
    }

    pub fn place(&self, store: &Store, within: Rect) -> Placement {
        let width = match self.content {
            Content::Help => HELP_WIDTH as u16 + 4,
            _ => TEXT_WIDTH,
        };
        // A narrow margin would show only the borders behind it.
        let width = if width + 8 > within.width { within.width } else { width };
        let area = within.centered_horizontally(Constraint::Length(width));
        let rows = self.pane(store, Placement { area }).len.max(1) + 2;
        Placement {
            area: area.centered_vertically(Constraint::Length(rows.min(area.height.into()) as u16)),
        }
    }

    pub fn pane<'a>(&'a self, store: &'a Store, place: Placement) -> Pane<'a> {
        match &self.content {
            Content::Help => Pane::of("Keys", help())
                .note("The mouse clicks and scrolls; with Shift it selects text."),
            Content::Text(text, lines) => {
                let lines = lines.get(place.width(), || cells::wrap(text, place.width()));
                Pane::new("In full", lines.len(), move |row| {
                    Item::styled(&lines[row], theme::PLAIN)
                })
            }
            Content::Uses { side, entry, uses } => {
                views::uses_pane(store, *side, *entry, uses).at(self.row)
            }
        }
    }
}
