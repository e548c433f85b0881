//! One message in words and as rows, for the Messages tab and for a packet's dissection.

use std::ops::Range;

use ratatui::style::Style;
use serde::de::IgnoredAny;

use super::theme;
use super::widgets::cells::{self, Cells, span};
use super::widgets::json::{INDENT, indented};
use super::widgets::{Item, hex};
use crate::body::messages::{self, Kind, Message};
use crate::limits;
use crate::protobuf::{Node, Outline, Schema};
use crate::text::{self, counted, printable};

/// More than any row can show.
const GIST_BYTES: usize = 300;
const HEX_ROW_BYTES: usize = 16;

/// A message with its best reading.
pub struct Reading<'a> {
    message: &'a Message,
    outline: Outline,
}

/// One row of a tree. Those after it that lie deeper are its children.
pub struct Line {
    pub depth: usize,
    pub item: Item,
    /// Within the message's bytes.
    pub bytes: Range<usize>,
}

impl<'a> Reading<'a> {
    pub fn new(message: &'a Message, schema: &Schema) -> Self {
        let outline = match message.kind == Kind::Protobuf && message.is_whole() {
            true => Outline::new(&message.bytes, message.message_type(schema).as_ref()),
            false => Outline::default(),
        };
        Self { message, outline }
    }

    /// What kind of message it is, what is wrong with it, and the start of what it holds.
    pub fn gist(&self) -> Cells {
        let (name, style) = self.name();
        let mut gist = vec![span(name, style)];
        let fault = match &self.outline.misfit {
            _ if !self.message.is_whole() => Some(" (not whole)"),
            misfit => {
                misfit.as_ref().map(|it| if it.is_limit { " (no type)" } else { " (misfit)" })
            }
        };
        gist.extend(fault.map(|fault| span(fault, theme::WARNING)));
        let bytes = &self.message.bytes[..];
        let content = match &self.outline.fields {
            Some(fields) => Node::one_line(fields, GIST_BYTES),
            None if self.text().is_some() => cells::shown(&bytes[..bytes.len().min(GIST_BYTES)]),
            None => hex::start(bytes, GIST_BYTES / 3),
        };
        gist.push(span(format!("  {content}"), theme::PLAIN));
        gist
    }

    fn name(&self) -> (String, Style) {
        let name = match (&self.message.kind, &self.outline.type_name) {
            (_, Some(name)) => name.rsplit('.').next().unwrap_or(name).to_owned(),
            (Kind::Event { name: Some(name), .. }, _) => format!("event {}", text::excerpt(name)),
            (&Kind::Close { code: Some(code) }, _) => {
                let name = messages::close_name(code).map(|name| format!(" ({name})"));
                format!("close {code}{}", name.unwrap_or_default())
            }
            (kind, _) => kind.name().to_owned(),
        };
        match self.message.kind {
            Kind::Close { code } if !messages::is_normal_close(code) => (name, theme::BAD),
            _ if self.message.guess.is_some() && self.outline.type_name.is_some() => {
                (format!("‹{name}?›"), theme::UNSURE)
            }
            _ if self.message.is_inferred => (format!("‹{name}›"), theme::UNSURE),
            _ => (name, theme::ACCENT),
        }
    }

    /// Sentences on how it was read.
    pub fn note(&self) -> String {
        let (message, Outline { type_name, misfit, fields }) = (self.message, &self.outline);
        let name = type_name.as_deref().unwrap_or(message.kind.name());
        let mut note = format!("{name}, {}", counted(message.length, "byte"));
        if message.is_compressed {
            note += &format!(", inflated to {}", text::grouped(message.bytes.len() as u64));
        }
        note += &format!(", in packet {}.", message.stamp.packet);
        note.extend(message.problem.as_ref().map(|problem| format!(" Not whole: {problem}.")));
        note.extend(misfit.as_ref().map(|misfit| format!(" Shown by field numbers; {misfit}.")));
        if let Some(guess) = message.guess.as_ref().filter(|_| type_name.is_some()) {
            note += &format!(" Its method is guessed from {}.", guess.basis);
        } else if message.is_inferred {
            note += " Its content type is not in the capture, so its bytes alone tell what it is.";
        } else if fields.is_some() && type_name.is_none() && misfit.is_none() {
            note += " --proto gives its fields their names.";
        }
        note
    }

    /// The start of its bytes, if they are text. The cut may fall within a character.
    fn text(&self) -> Option<&'a str> {
        let bytes = self.shown_bytes();
        let cut = str::from_utf8(bytes).err().filter(|error| error.error_len().is_none());
        text::as_text(&bytes[..cut.map_or(bytes.len(), |error| error.valid_up_to())])
    }

    fn shown_bytes(&self) -> &'a [u8] {
        &self.message.bytes[..self.message.bytes.len().min(limits::SHOWN_BODY_BYTES)]
    }

    /// What is copied or read in full.
    pub fn full(&self) -> String {
        match (&self.outline.fields, self.text()) {
            (Some(fields), _) => Node::lines(fields),
            (None, Some(text)) => {
                text.lines().map(|line| printable(line.as_bytes())).collect::<Vec<_>>().join("\n")
            }
            (None, None) => ::hex::encode(self.shown_bytes()),
        }
    }

    /// At most [`limits::DISSECTION_NODES`], and one that says so.
    pub fn lines(&self) -> Vec<Line> {
        let (mut lines, whole) = (Vec::new(), 0..self.message.bytes.len());
        let line = |depth, item| Line { depth, item, bytes: whole.clone() };
        if let Some(misfit) = &self.outline.misfit {
            lines.push(line(0, Item::styled(&misfit.reason, theme::WARNING).note(&misfit.reason)));
        }
        if let Kind::Event { id, retry, .. } = &self.message.kind {
            let id = id.as_deref().map(|id| format!("id: {}", cells::shown(id)));
            let fields = id.into_iter().chain(retry.map(|retry| format!("retry: {retry}")));
            lines.extend(fields.map(|field| line(0, Item::styled(field, theme::QUIET))));
        }
        let most = limits::DISSECTION_NODES;
        match (&self.outline.fields, self.text()) {
            (Some(fields), _) => field_lines(fields, 0, &mut lines),
            (None, Some(json)) if serde_json::from_str::<IgnoredAny>(json).is_ok() => {
                let json = indented(json);
                lines.extend(json.lines().take(most).map(|row| {
                    let text = row.trim_start();
                    let depth = (row.len() - text.len()) / INDENT.len();
                    line(depth + usize::from(text.starts_with(['}', ']'])), text_item(text))
                }));
            }
            (None, Some(text)) => {
                lines.extend(text.lines().take(most).map(|row| line(0, text_item(row))));
            }
            (None, None) => {
                let rows =
                    self.shown_bytes().chunks(HEX_ROW_BYTES).zip((0..).step_by(HEX_ROW_BYTES));
                lines.extend(rows.map(|(row, at)| {
                    let place = span(format!("{at:04x}  "), theme::QUIET);
                    let item = Item::new([place, span(hex::spaced(row), theme::PLAIN)]);
                    Line { depth: 0, item, bytes: at..at + row.len() }
                }));
            }
        }
        if lines.len() >= most
            || self.outline.fields.is_none() && whole.end > self.shown_bytes().len()
        {
            let cut = "The browser shows only its start; export --per message gives all.";
            lines.truncate(most);
            lines.push(line(0, Item::styled(cut, theme::WARNING)));
        }
        lines
    }
}

fn text_item(text: &str) -> Item {
    Item::styled(cells::shown(text.as_bytes()), theme::PLAIN).full(printable(text.as_bytes()))
}

/// Adds rows for protobuf fields and all within them.
pub fn field_lines(fields: &[Node], depth: usize, lines: &mut Vec<Line>) {
    for Node { name, value, remark, is_unknown, span: bytes, children } in fields {
        if lines.len() >= limits::DISSECTION_NODES {
            return;
        }
        let shown = text::truncate(value, GIST_BYTES);
        let mut item = Item::new([
            span(name.clone(), if *is_unknown { theme::WARNING } else { theme::ACCENT }),
            span(
                if children.is_empty() { format!(": {shown}") } else { String::new() },
                theme::PLAIN,
            ),
            span(format!("  {remark}"), theme::QUIET),
        ]);
        item.full = children.is_empty().then(|| value.clone());
        lines.push(Line { depth, item, bytes: bytes.clone() });
        field_lines(children, depth + 1, lines);
    }
}
