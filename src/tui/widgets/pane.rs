//! A titled list of rows, of which only the visible ones are ever made.

use std::ops::Range;
use std::rc::Rc;

use ratatui::buffer::Buffer;
use ratatui::layout::{Margin, Position, Rect};
use ratatui::symbols::merge::MergeStrategy;
use ratatui::widgets::{Block, Widget};
use unicode_width::UnicodeWidthStr;

use super::Item;
use super::cells::{self, Cells, put, span};
use crate::text::grouped;
use crate::tui::theme;

/// A titled list of rows.
pub struct Pane<'a> {
    pub title: String,
    pub tabs: Vec<String>,
    pub tab: usize,
    /// The names of the columns.
    pub header: Option<Item>,
    pub len: usize,
    pub selected: Option<usize>,
    /// The rows show the selection themselves.
    pub is_picture: bool,
    /// Some of this many last rows stay in sight while the others scroll.
    pinned: usize,
    /// The selection goes on for this many more rows.
    extent: usize,
    /// Why there are no rows, and what to try.
    pub empty: String,
    /// Explains the pane while no row does.
    pub note: String,
    rows: Box<dyn Fn(usize) -> Item + 'a>,
}

/// Where a pane is on the screen.
#[derive(Clone, Copy, Debug)]
pub struct Placement {
    /// With the border.
    pub area: Rect,
}

impl Placement {
    /// The cells that a row can use: the selection's mark takes one, and one stays free.
    pub fn width(self) -> usize {
        self.area.width.saturating_sub(4).into()
    }

    pub fn height(self) -> usize {
        self.area.height.saturating_sub(2).into()
    }

    /// The column of a row that is at this place on the screen.
    pub fn column(self, position: Position) -> usize {
        position.x.saturating_sub(self.area.x + 2).into()
    }

    /// Joins the borders of neighbouring panes.
    pub fn draw_border(self, buffer: &mut Buffer, is_focused: bool) {
        let style = if is_focused { theme::ACCENT } else { theme::QUIET };
        let border = Block::bordered().border_style(style).merge_borders(MergeStrategy::Exact);
        border.render(self.area, buffer);
    }
}

impl<'a> Pane<'a> {
    pub fn new(title: impl Into<String>, len: usize, rows: impl Fn(usize) -> Item + 'a) -> Self {
        Self {
            title: title.into(),
            tabs: Vec::new(),
            tab: 0,
            header: None,
            len,
            selected: None,
            is_picture: false,
            pinned: 0,
            extent: 0,
            empty: String::new(),
            note: String::new(),
            rows: Box::new(rows),
        }
    }

    pub fn of(title: impl Into<String>, items: impl Into<Rc<Vec<Item>>>) -> Self {
        let items = items.into();
        Self::new(title, items.len(), move |row| items[row].clone())
    }

    pub fn blank(title: impl Into<String>, why: impl Into<String>) -> Self {
        Self::of(title, Vec::new()).or_else(why)
    }

    /// Makes all its rows at once, so that it no longer borrows what they are made from.
    pub fn into_owned(self) -> Pane<'static> {
        let Self {
            title,
            tabs,
            tab,
            header,
            len,
            selected,
            is_picture,
            pinned,
            extent,
            empty,
            note,
            rows,
        } = self;
        let items: Vec<_> = (0..len).map(rows).collect();
        let rows = Box::new(move |row: usize| items[row].clone());
        Pane {
            title,
            tabs,
            tab,
            header,
            len,
            selected,
            is_picture,
            pinned,
            extent,
            empty,
            note,
            rows,
        }
    }

    pub fn or_else(self, why: impl Into<String>) -> Self {
        Self { empty: why.into(), ..self }
    }

    pub fn at(self, row: impl Into<Option<usize>>) -> Self {
        let last = self.len.checked_sub(1);
        Self { selected: row.into().zip(last).map(|(row, last)| row.min(last)), ..self }
    }

    pub fn header(self, header: Item) -> Self {
        Self { header: Some(header), ..self }
    }

    pub fn tabs(self, tabs: impl IntoIterator<Item: Into<String>>, tab: usize) -> Self {
        Self { tabs: tabs.into_iter().map(Into::into).collect(), tab, ..self }
    }

    pub fn note(self, note: impl Into<String>) -> Self {
        Self { note: note.into(), ..self }
    }

    pub fn picture(self) -> Self {
        Self { is_picture: true, ..self }
    }

    pub fn pin_last(self, rows: usize) -> Self {
        Self { pinned: rows, ..self }
    }

    pub fn extend_selection(self, rows: usize) -> Self {
        Self { extent: rows, ..self }
    }

    pub fn selection(&self) -> Option<Item> {
        self.selected.map(&self.rows)
    }

    fn shows_header(&self, place: Placement) -> bool {
        self.header.is_some() && self.len > 0 && place.height() > 1
    }

    /// The part of the screen that holds rows.
    pub fn body(&self, place: Placement) -> Rect {
        let inner = place.area.inner(Margin::new(1, 1));
        let header = u16::from(self.shows_header(place));
        Rect { y: inner.y + header, height: inner.height.saturating_sub(header), ..inner }
    }

    /// The lines of the body that scroll.
    fn scrolling_height(&self, place: Placement) -> usize {
        let height = usize::from(self.body(place).height);
        height - if self.len > height { self.pinned.min(height / 3) } else { 0 }
    }

    /// The rows that the body's lines show.
    fn visible(&self, place: Placement, top: usize) -> impl Iterator<Item = usize> {
        let scrolling = self.scrolling_height(place);
        let first_pinned = self.len - (usize::from(self.body(place).height) - scrolling);
        (top..first_pinned).take(scrolling).chain(first_pinned..self.len)
    }

    /// The first row to show, moved as little from `top` as keeps the selection in sight.
    pub fn scrolled(&self, top: usize, place: Placement) -> usize {
        let height = self.scrolling_height(place).max(1);
        let margin = ((height - 1) / 3).min(2);
        let top = match self.selected {
            Some(row) if row + height < top || row > top + 2 * height => {
                row.saturating_sub((height / 2).min((height - 1).saturating_sub(self.extent)))
            }
            Some(row) => {
                let below = self.extent.clamp(margin, height - 1);
                let above = margin.min(height - 1 - below);
                top.clamp((row + below + 1).saturating_sub(height), row.saturating_sub(above))
            }
            None => top,
        };
        top.min(self.len.saturating_sub(self.body(place).height.max(1).into()))
    }

    /// The top border's text, and the columns that each tab takes in it.
    fn caption(&self, is_focused: bool) -> (Cells, Vec<Range<usize>>) {
        let style = if is_focused { theme::HEADING } else { theme::TITLE };
        let mut caption = Cells::new();
        if !self.title.is_empty() {
            caption.push(span(format!(" {} ", self.title), style));
        }
        let mut columns = Vec::new();
        for (number, name) in self.tabs.iter().enumerate() {
            let start = cells::width(&caption);
            caption.push(match number == self.tab {
                true => span(format!("[{name}]"), style),
                false => span(format!(" {name} "), theme::QUIET),
            });
            columns.push(start..cells::width(&caption));
        }
        (caption, columns)
    }

    pub fn tab_at(&self, place: Placement, position: Position) -> Option<usize> {
        let column = usize::from(position.x.checked_sub(place.area.x + 1)?);
        let (_, columns) = self.caption(false);
        columns.iter().position(|tab| position.y == place.area.y && tab.contains(&column))
    }

    pub fn row_at(&self, place: Placement, top: usize, position: Position) -> Option<usize> {
        let body = self.body(place);
        let line = body.contains(position).then(|| position.y - body.y)?;
        self.visible(place, top).nth(line.into())
    }

    pub fn is_on_header(&self, place: Placement, position: Position) -> bool {
        self.shows_header(place) && position.y + 1 == self.body(place).y
    }

    /// Draws all but the border.
    pub fn draw(&self, buffer: &mut Buffer, place: Placement, top: usize, is_focused: bool) {
        if place.area.width < 3 || place.area.height < 2 {
            return;
        }
        let body = self.body(place);
        self.draw_caption(buffer, place, top, is_focused);
        if let Some(header) = self.header.as_ref().filter(|_| self.shows_header(place)) {
            let row = Rect { y: body.y - 1, height: 1, ..body };
            draw_item(buffer, row, header);
            buffer.set_style(row, theme::QUIET);
        }
        if self.len == 0 {
            let lines = Item::prose(&self.empty, theme::PLAIN, place.width());
            body.rows().zip(lines).for_each(|(row, line)| draw_item(buffer, row, &line));
        }
        for (row, number) in body.rows().zip(self.visible(place, top)) {
            draw_item(buffer, row, &(self.rows)(number));
            if number > top + usize::from(row.y - body.y)
                && self.scrolling_height(place) == usize::from(row.y - body.y)
            {
                // Rows are hidden between this one and the one above.
                put(
                    buffer,
                    Rect { x: row.right() - 1, width: 1, ..row },
                    &[span("⋮", theme::QUIET)],
                );
            }
            if self.selected == Some(number) && !self.is_picture {
                put(buffer, row, &[span("›", theme::HEADING)]);
                buffer.set_style(row, if is_focused { theme::SELECTED } else { theme::STRONG });
            }
        }
    }

    fn draw_caption(&self, buffer: &mut Buffer, place: Placement, top: usize, is_focused: bool) {
        let edge = Rect { height: 1, ..place.area.inner(Margin::new(1, 0)) };
        let (caption, _) = self.caption(is_focused);
        put(buffer, edge, &caption);
        if self.len > self.body(place).height.into() && !self.is_picture {
            let len = grouped(self.len as u64);
            let count = match self.selected {
                Some(row) => format!(" {}/{len} ", grouped(row as u64 + 1)),
                None => {
                    format!(" {}–{} of {len} ", top + 1, top + usize::from(self.body(place).height))
                }
            };
            if cells::width(&caption) + count.width() <= edge.width.into() {
                let width = count.width() as u16;
                put(
                    buffer,
                    Rect { x: edge.right() - width, width, ..edge },
                    &[span(count, theme::QUIET)],
                );
            }
        }
    }
}

fn draw_item(buffer: &mut Buffer, row: Rect, item: &Item) {
    let row = Rect { x: row.x + 1, width: row.width.saturating_sub(2), ..row };
    // On a narrow screen the row's start matters most.
    let width = cells::width(&item.right);
    let width = if 3 * width <= 2 * usize::from(row.width) { width as u16 } else { 0 };
    let left = row.width.saturating_sub(width + u16::from(width > 0));
    put(buffer, Rect { width: left, ..row }, &item.left);
    // A column ends in a space, which may take the free cell.
    let slack = u16::from(item.right.last().is_some_and(|cell| cell.content.ends_with(' ')));
    put(buffer, Rect { x: row.right() - width + slack, width, ..row }, &item.right);
}
