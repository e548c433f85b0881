//! The screen: the views' names, the filter, the panes, a note on the selection, and the keys.

use ratatui::Frame;
use ratatui::buffer::Buffer;
use ratatui::layout::{Constraint, Layout, Position, Rect};
use ratatui::style::Style;
use ratatui::widgets::{Clear, Widget};
use unicode_width::UnicodeWidthStr;

use super::prompt::{Prompt, Purpose};
use super::{App, Message, Mode};
use crate::redact::Level;
use crate::text::{self, grouped};
use crate::tui::link::ViewId;
use crate::tui::theme;
use crate::tui::views::Hint;
use crate::tui::widgets::cells::{self, Cells, put, span};
use crate::tui::widgets::{Item, Pane};

const FILTER_EXAMPLE: &str =
    r#"Such as  status >= 500 && path contains "/api"  or plain text to search for."#;
const HINT_GAP: &str = "  ";

/// What the focused pane has to say.
#[derive(Default)]
struct Focus {
    selection: Option<Item>,
    note: String,
}

impl Focus {
    fn of(pane: &Pane<'_>) -> Self {
        let selection = pane.selection();
        let own = selection.as_ref().map(|item| item.note.clone()).filter(|note| !note.is_empty());
        Self { note: own.unwrap_or_else(|| pane.note.clone()), selection }
    }
}

fn inset(row: Rect) -> Rect {
    Rect { x: row.x + row.width.min(1), width: row.width.saturating_sub(2), ..row }
}

/// Draws `right` against the right edge, and returns what is left of the row.
fn put_right(buffer: &mut Buffer, row: Rect, right: &[ratatui::text::Span<'static>]) -> Rect {
    let width = (cells::width(right) as u16).min(row.width * 2 / 3);
    put(buffer, Rect { x: row.right() - width, width, ..row }, right);
    Rect { width: row.width.saturating_sub(width + u16::from(width > 0)), ..row }
}

/// Wrapped text whose last line is cut if there is more.
fn put_prose(buffer: &mut Buffer, area: Rect, text: &str, style: Style) {
    let text = text::truncate(text, 2 * area.area() as usize);
    let mut lines = cells::wrap(&text, area.width.into());
    let rest = lines.split_off(lines.len().min(usize::from(area.height).saturating_sub(1)));
    lines.push(rest.join(" "));
    area.rows().zip(lines).for_each(|(row, line)| put(buffer, row, &[span(line, style)]));
}

impl App {
    pub fn draw(&mut self, frame: &mut Frame<'_>) {
        let area = frame.area();
        let note_height = match area.height {
            20.. => 2,
            10.. => 1,
            _ => 0,
        };
        let filter_height = u16::from(self.model.query().is_some());
        let heights = [
            1,
            filter_height,
            area.height.saturating_sub(2 + filter_height + note_height),
            note_height,
            1,
        ];
        let [names, filter, panes, note, footer] =
            Layout::vertical(heights.map(Constraint::Length)).areas(area);
        let buffer = frame.buffer_mut();
        self.state.area = panes;
        self.draw_names(buffer, names);
        self.draw_filter(buffer, inset(filter));
        let mut focus = self.draw_panes(buffer);
        if let Mode::Popup(popup) = &mut self.mode {
            let place = popup.place(&self.model.store, panes);
            let pane = popup.pane(&self.model.store, place);
            let top = pane.scrolled(popup.top, place);
            buffer.set_style(panes, theme::BEHIND);
            Clear.render(place.area, buffer);
            place.draw_border(buffer, true);
            pane.draw(buffer, place, top, true);
            focus = Focus::of(&pane);
            drop(pane);
            popup.top = top;
        }
        let (note, footer) = (inset(note), inset(footer));
        let cursor = match &self.mode {
            Mode::Prompt(prompt) => {
                self.draw_advice(buffer, note, prompt);
                draw_prompt(buffer, footer, prompt)
            }
            Mode::Overwrite(_, path) => {
                put_prose(
                    buffer,
                    note,
                    &format!("{} exists.", text::file_name(path)),
                    theme::WARNING,
                );
                put(buffer, footer, &[span("Overwrite it? y/n", theme::STRONG)]);
                None
            }
            Mode::Browse | Mode::Popup(_) => {
                self.draw_note(buffer, note, footer, &focus);
                None
            }
        };
        if !self.has_colour {
            theme::strip_colour(buffer);
        }
        if let Some(cursor) = cursor {
            frame.set_cursor_position(cursor);
        }
    }

    fn draw_names(&mut self, buffer: &mut Buffer, row: Rect) {
        let views = if self.model.store.is_capture() { &ViewId::ALL[..] } else { &[ViewId::Table] };
        let tabs = |is_brief: bool| -> Cells {
            let tab = |&view: &ViewId| match (view as usize + 1, view.name()) {
                (number, name) if view == self.state.current => {
                    span(format!("[{number} {name}]"), theme::HEADING)
                }
                (number, _) if is_brief => span(format!(" {number} "), theme::PLAIN),
                (number, name) => span(format!(" {number} {name} "), theme::PLAIN),
            };
            views.iter().map(tab).collect()
        };
        let tabs = tabs(cells::width(&tabs(false)) > row.width.into());
        let room = usize::from(row.width).saturating_sub(cells::width(&tabs) + 2);
        let title = text::truncate(&self.model.title, if room < 4 { 0 } else { room.min(60) });
        let mut line = vec![span(
            if title.is_empty() { String::new() } else { format!(" {title} ") },
            theme::STRONG,
        )];
        self.tab_columns.clear();
        for (&view, tab) in views.iter().zip(tabs) {
            let start = cells::width(&line) as u16;
            self.tab_columns.push((view, start..start + tab.width() as u16));
            line.push(tab);
        }
        put(buffer, row, &line);
        let totals = [span(self.model.totals(), theme::QUIET)];
        if cells::width(&line) + cells::width(&totals) + 3 <= row.width.into() {
            put_right(buffer, inset(row), &totals);
        }
    }

    fn draw_filter(&self, buffer: &mut Buffer, row: Rect) {
        let Some(query) = self.model.query() else { return };
        let (shown, all) = (self.model.lists.streams.len(), self.model.store.streams().len());
        let count = format!("{} of {}", grouped(shown as u64), text::counted(all as u64, "stream"));
        let row = put_right(buffer, row, &[span(count, theme::QUIET)]);
        let label = if query.is_search() { "Search: " } else { "Filter: " };
        put(
            buffer,
            row,
            &[span(label, theme::QUIET), span(cells::shown(query.text.as_bytes()), theme::GOOD)],
        );
    }

    fn draw_panes(&mut self, buffer: &mut Buffer) -> Focus {
        let (mut tops, mut focus) = (self.state.tops(), Focus::default());
        let focused = self.state.focused(&self.model).pane;
        let mut sites = self.state.sites(&self.model);
        sites.retain(|site| site.place.area.height >= 2 && site.place.area.width >= 2);
        // The focused border goes on top of those that it shares.
        sites.sort_by_key(|site| site.pane == focused);
        for site in &sites {
            site.place.draw_border(buffer, site.pane == focused);
        }
        for site in sites {
            let (pane, is_focused) = (self.state.view().pane(site), site.pane == focused);
            tops[site.pane] = pane.scrolled(tops[site.pane], site.place);
            pane.draw(buffer, site.place, tops[site.pane], is_focused);
            if is_focused {
                focus = Focus::of(&pane);
            }
        }
        self.state.set_tops(tops);
        focus
    }

    fn draw_note(&self, buffer: &mut Buffer, note: Rect, footer: Rect, focus: &Focus) {
        let (text, style) = match &self.message {
            Some(Message::Done(text)) => (text, theme::GOOD),
            Some(Message::Refused(text)) => (text, theme::WARNING),
            None => (&focus.note, theme::PLAIN),
        };
        if note.is_empty() && self.message.is_some() {
            return put_prose(buffer, footer, text, style);
        }
        put_prose(buffer, note, text, style);
        let status: Cells =
            self.model.status().map(|status| span(status, theme::WARNING)).into_iter().collect();
        let footer = put_right(buffer, footer, &status);
        put(buffer, footer, &hint_line(&self.hints(focus), footer.width.into()));
    }

    /// The keys that apply now, the most useful first, and then one that is never left out.
    fn hints(&self, focus: &Focus) -> Vec<Hint> {
        let item = focus.selection.as_ref();
        let link = item.and_then(|item| item.link.as_ref()).map(|link| Hint("Enter", link.label));
        if matches!(self.mode, Mode::Popup(_)) {
            let moves = Hint("↑ ↓", if link.is_some() { "move" } else { "scroll" });
            return link
                .into_iter()
                .chain([moves, Hint("y", "copy"), Hint("Esc", "close")])
                .collect();
        }
        let is_capture = self.model.store.is_capture();
        let escape = match (self.state.is_zoomed, self.model.query()) {
            (true, _) => Some(Hint("z", "unzoom")),
            (false, query) => query.map(|_| Hint("Esc", "unfilter")),
        };
        let mut hints: Vec<_> = link.into_iter().collect();
        hints.extend((!self.trail.is_empty()).then_some(Hint("Backspace", "back")));
        hints.extend(escape);
        hints.extend(self.state.view().hints(self.state.focused(&self.model)));
        hints.extend(is_capture.then_some(Hint("/", "filter")));
        hints.extend((self.state.sites(&self.model).len() > 1).then_some(Hint("Tab", "pane")));
        hints.extend(
            item.filter(|item| is_capture && item.term.is_some())
                .map(|_| Hint("f", "filter by it")),
        );
        hints.extend(item.into_iter().flat_map(|_| [Hint("v", "in full"), Hint("y", "copy")]));
        hints.extend((!self.state.is_zoomed).then_some(Hint("z", "zoom")));
        hints.extend([Hint("q", "quit"), Hint("?", "help")]);
        hints
    }

    /// What the line being typed will do, or what is wrong with it.
    fn draw_advice(&self, buffer: &mut Buffer, area: Rect, prompt: &Prompt) {
        let (text, style) = match (prompt.purpose, &prompt.refusal) {
            (_, Some(why)) => (why.clone(), theme::BAD),
            (Purpose::Packet, _) => {
                (format!("1 to {}", grouped(self.model.store.packet_count() as u64)), theme::QUIET)
            }
            (Purpose::Save(body), _) => {
                let message =
                    if body.sender == crate::flow::Role::Client { "request" } else { "response" };
                let hint = format!(
                    "Saves the {message} body of stream {}. Nothing is overwritten.",
                    body.stream
                );
                (hint, theme::PLAIN)
            }
            (Purpose::Export, _) => {
                let streams = text::counted(self.model.lists.streams.len() as u64, "stream");
                let (content, style) = match self.redaction {
                    None => ("with any credentials in them. Tab redacts", theme::WARNING),
                    Some(Level::Credentials) => {
                        ("with credentials redacted. Tab is stricter", theme::PLAIN)
                    }
                    Some(Level::Strict) => {
                        ("strictly redacted. Tab keeps everything", theme::PLAIN)
                    }
                };
                let formats = "Formats: .har .html .pcapng .json .jsonl .csv";
                (format!("Writes {streams}, {content}. {formats}"), style)
            }
            (Purpose::SaveNames, _) => ("Writes a file for --assume.".to_owned(), theme::PLAIN),
            (Purpose::Name(entry), _) => {
                let text =
                    format!("Entry #{entry}: NAME, or NAME: VALUE. An empty line forgets it.");
                return draw_offers(buffer, area, prompt, &text, theme::PLAIN);
            }
            (Purpose::Filter, _) => return draw_filter_advice(buffer, area, prompt),
        };
        put_prose(buffer, area, &text, style);
    }
}

fn draw_filter_advice(buffer: &mut Buffer, area: Rect, prompt: &Prompt) {
    let (text, style) = match prompt.query() {
        Ok(None) => (FILTER_EXAMPLE.to_owned(), theme::QUIET),
        Ok(Some(query)) if query.is_search() => {
            ("Enter searches names and values for this text.".to_owned(), theme::PLAIN)
        }
        Ok(Some(_)) => {
            ("Enter applies the filter. ↑ ↓ recall earlier ones.".to_owned(), theme::GOOD)
        }
        Err(mistake) => (mistake.message, theme::WARNING),
    };
    draw_offers(buffer, area, prompt, &text, style);
}

/// `text`, and below it what Tab offers.
fn draw_offers(buffer: &mut Buffer, area: Rect, prompt: &Prompt, text: &str, style: Style) {
    let (offers, chosen) = prompt.offers();
    if offers.is_empty() || area.height < 2 {
        return put_prose(buffer, area, text, style);
    }
    put_prose(buffer, Rect { height: 1, ..area }, text, style);
    let mut line = vec![span("Tab", theme::HEADING)];
    for (number, name) in offers.into_iter().enumerate().skip(chosen.unwrap_or(0).saturating_sub(2))
    {
        let style = if chosen == Some(number) { theme::SELECTED } else { theme::QUIET };
        line.extend([span(HINT_GAP, theme::PLAIN), span(name, style)]);
    }
    put(buffer, Rect { y: area.y + 1, height: 1, ..area }, &line);
}

/// Returns where the cursor goes. A filter's mistake is underlined.
fn draw_prompt(buffer: &mut Buffer, row: Rect, prompt: &Prompt) -> Option<Position> {
    let label = prompt.label();
    let room = usize::from(row.width).checked_sub(label.len() + 2).filter(|_| row.height > 0)?;
    let mistake = (prompt.purpose == Purpose::Filter).then(|| prompt.query().err()).flatten();
    let wrong = mistake
        .map_or(0..0, |mistake| mistake.span.start..mistake.span.end.max(mistake.span.start + 1));
    let (scroll, text) = (prompt.input.visual_scroll(room), format!("{} ", prompt.input.value()));
    let (mut line, mut column) = (vec![span(label, theme::HEADING)], 0);
    for (at, c) in text.char_indices() {
        let c = c.to_string();
        if column >= scroll {
            line.push(span(
                c.clone(),
                if wrong.contains(&at) { theme::MISTAKE } else { theme::PLAIN },
            ));
        }
        column += c.width();
    }
    put(buffer, row, &line);
    let column = label.len() + prompt.input.visual_cursor().saturating_sub(scroll);
    Some(Position::new(row.x + column as u16, row.y))
}

/// As many hints as fit, with the last among them.
fn hint_line(hints: &[Hint], width: usize) -> Cells {
    let Some((last, others)) = hints.split_last() else { return Cells::new() };
    let cells_of = |&Hint(key, meaning): &Hint| {
        [span(key, theme::HEADING), span(format!(" {meaning}{HINT_GAP}"), theme::QUIET)]
    };
    let mut used = cells::width(&cells_of(last)) - HINT_GAP.len();
    let fitting = others.iter().map(cells_of).take_while(|hint| {
        used += cells::width(hint);
        used <= width
    });
    fitting.chain([cells_of(last)]).flatten().collect()
}
