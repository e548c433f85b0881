//! A body as rows: JSON indented, gRPC as messages, multipart as parts, the rest as text or hex.

use std::ops::Range;

use ratatui::style::Style;
use serde::de::IgnoredAny;
use unicode_width::UnicodeWidthChar;

use crate::body::messages::{self, Kind};
use crate::body::{self, Message, Part};
use crate::flow::Role;
use crate::http::Exchange;
use crate::limits;
use crate::protobuf::{MessageType, Node, Outline, Schema};
use crate::text::{counted, printable};
use crate::tui::theme;
use crate::tui::widgets::Item;
use crate::tui::widgets::cells::{self, span};
use crate::tui::widgets::hex::Hex;
use crate::tui::widgets::json::indented;

enum Row {
    Remark(String, Style),
    /// Within `text`.
    Text(Range<usize>),
    Bytes {
        binary: usize,
        row: usize,
    },
}

/// A message of gRPC, or of another protocol that carries protobuf.
struct Shown<'a> {
    bytes: &'a [u8],
    length: u64,
    is_trailers: bool,
    is_compressed: bool,
    is_whole: bool,
    is_protobuf: bool,
}

impl<'a> From<&'a Message> for Shown<'a> {
    fn from(message: &'a Message) -> Self {
        let Message { ref bytes, length, is_trailers, is_compressed, is_whole, .. } = *message;
        let is_protobuf = message.protobuf().is_some();
        Self { bytes, length: length.into(), is_trailers, is_compressed, is_whole, is_protobuf }
    }
}

impl<'a> From<&'a messages::Message> for Shown<'a> {
    fn from(message: &'a messages::Message) -> Self {
        Self {
            bytes: &message.bytes,
            length: message.length,
            is_trailers: message.kind == Kind::Trailers,
            is_compressed: message.is_compressed,
            is_whole: message.is_whole(),
            is_protobuf: message.protobuf().is_some(),
        }
    }
}

/// A body, laid out for one width.
#[derive(Default)]
pub struct Document {
    rows: Vec<Row>,
    /// Escaped, but for its line ends.
    text: String,
    binaries: Vec<Vec<u8>>,
    width: usize,
    /// Of content that may still be shown.
    room: usize,
    pub summary: String,
}

impl Document {
    /// `exchange` holds as much of the sender's body as may be shown.
    pub fn new(exchange: &Exchange, sender: Role, schema: &Schema, width: usize) -> Self {
        let mut document = Self { width, room: limits::SHOWN_BODY_BYTES, ..Self::default() };
        let Some(body) = body::of(exchange, sender) else { return document };
        let sent = exchange.message(sender);
        let [content_type, content_encoding] =
            ["content-type", "content-encoding"].map(|name| exchange.lookup(sender, name).known());
        let mut facts = vec![format!("{} sent", counted(sent.data_bytes, "byte"))];
        facts.extend(content_type.map(cells::shown));
        let inflated = counted(body.content.len() as u64, "byte");
        facts.extend(
            content_encoding
                .map(|coding| format!("{}, decoded to {inflated}", cells::shown(coding))),
        );
        document.summary = facts.join(" · ");
        // A cut is the browser's own, and is told below.
        if let Some(why) = sent.shortfall().filter(|_| sent.has_gap() || !sent.is_body_cut()) {
            let known = counted(sent.gapless_bytes(), "byte");
            document.warn(&format!("Not whole after {known}: {why}."));
        }
        if let Some(problem) = &body.problem {
            document.warn(&problem.message);
        }
        let path = exchange.lookup(Role::Client, ":path");
        let method = path.known().or(path.guessed()).and_then(|it| schema.method(it));
        if let Some(method) = method.as_ref().filter(|_| path.known().is_none()) {
            document.warn(&format!("The types rest on a guess: ‹{}?›", method.path()));
        }
        let message_type = method.map(|method| method.sent_by(sender));
        for (number, message) in (1..).zip(&body.messages) {
            document.message(number, message.into(), message_type.as_ref());
        }
        for (number, part) in (1..).zip(&body.parts) {
            document.part(number, part);
        }
        if body.messages.is_empty() && body.parts.is_empty() {
            let (others, _) = messages::kept(exchange, sender);
            match others.iter().any(|it| it.kind == Kind::Protobuf && it.is_whole()) {
                true => (1..).zip(&others).for_each(|(number, message)| {
                    document.message(number, message.into(), message.message_type(schema).as_ref());
                }),
                false => document.content(&body.content),
            }
        }
        if document.room == 0 || sent.is_body_cut() {
            let cut = "The browser shows only the start of this body; export --bodies gives more.";
            document.summary += &format!(". {cut}");
            document.warn(cut);
        }
        document
    }

    fn warn(&mut self, warning: &str) {
        let lines = cells::wrap(warning, self.width).into_iter();
        self.rows.extend(lines.map(|line| Row::Remark(line, theme::WARNING)));
    }

    fn message(&mut self, number: usize, message: Shown<'_>, message_type: Option<&MessageType>) {
        if self.room == 0 {
            return;
        }
        let name =
            if message.is_trailers { "Trailers".to_owned() } else { format!("Message {number}") };
        let mut facts = vec![name, counted(message.length, "byte")];
        facts.extend(
            message.is_compressed.then(|| format!("compressed from {}", message.bytes.len())),
        );
        facts.extend((!message.is_whole).then(|| "not whole".to_owned()));
        let fits = message.is_protobuf && message.bytes.len() <= self.room;
        let outline =
            if fits { Outline::new(message.bytes, message_type) } else { Outline::default() };
        facts.extend(outline.type_name);
        self.rows.push(Row::Remark(facts.join(" · "), theme::HEADING));
        if let Some(misfit) = outline.misfit {
            self.warn(&misfit.reason);
        }
        match outline.fields {
            Some(fields) => {
                self.room -= message.bytes.len();
                self.lines(&Node::lines(&fields));
            }
            None => self.content(message.bytes),
        }
    }

    fn part(&mut self, number: usize, part: &Part) {
        if self.room == 0 {
            return;
        }
        let size = counted(part.content.len() as u64, "byte");
        self.rows.push(Row::Remark(format!("Part {number} · {size}"), theme::HEADING));
        for header in part.headers.headers() {
            let line = format!("{}: {}", cells::shown(header.name), cells::shown(header.value));
            self.rows.push(Row::Remark(line, theme::QUIET));
        }
        self.content(&part.content);
    }

    fn content(&mut self, bytes: &[u8]) {
        let bytes = &bytes[..bytes.len().min(self.room)];
        self.room -= bytes.len();
        // A cut may fall within a character.
        let cut = str::from_utf8(bytes).err().filter(|error| error.error_len().is_none());
        match body::as_text(&bytes[..cut.map_or(bytes.len(), |error| error.valid_up_to())]) {
            Some(json) if serde_json::from_str::<IgnoredAny>(json).is_ok() => {
                self.lines(&indented(json))
            }
            Some(text) if !text.is_empty() => self.lines(text),
            _ => {
                let (binary, rows) =
                    (self.binaries.len(), Hex::new(bytes.len(), self.width).rows(bytes.len()));
                self.rows.extend((0..rows).map(|row| Row::Bytes { binary, row }));
                self.binaries.push(bytes.to_vec());
            }
        }
    }

    fn lines(&mut self, text: &str) {
        for line in text.lines() {
            let (mut start, mut used) = (self.text.len(), 0);
            for c in printable(line.replace('\t', "    ").as_bytes()).chars() {
                used += c.width().unwrap_or(0);
                if used > self.width {
                    self.rows.push(Row::Text(start..self.text.len()));
                    (start, used) = (self.text.len(), c.width().unwrap_or(0));
                }
                self.text.push(c);
            }
            self.rows.push(Row::Text(start..self.text.len()));
            self.text.push('\n');
        }
    }

    pub fn len(&self) -> usize {
        self.rows.len()
    }

    /// The selected row stands for all of the text, or all of its bytes.
    pub fn item(&self, row: usize, is_selected: bool) -> Item {
        match &self.rows[row] {
            Row::Remark(text, style) => Item::styled(text, *style),
            Row::Text(range) => {
                let line = &self.text[range.clone()];
                let key = line.find(": ").filter(|_| {
                    line.trim_start().starts_with(|c: char| c == '"' || c.is_ascii_digit())
                });
                let (key, rest) = line.split_at(key.unwrap_or(0));
                let item = Item::new([
                    span(key.to_owned(), theme::ACCENT),
                    span(rest.to_owned(), theme::PLAIN),
                ]);
                if is_selected { item.full(self.text.trim_end()) } else { item }
            }
            Row::Bytes { binary, row } => {
                let bytes = &self.binaries[*binary];
                let item =
                    Item::new(Hex::new(bytes.len(), self.width).row(bytes, *row, &(0..0), None));
                if is_selected { item.full(hex::encode(bytes)) } else { item }
            }
        }
    }
}
