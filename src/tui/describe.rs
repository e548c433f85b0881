//! Header fields and blocks in words, the same in every view.

use std::borrow::Cow;

use ratatui::style::Style;
use ratatui::text::Span;
use unicode_width::UnicodeWidthStr;

use super::link::{Link, ViewId};
use super::theme;
use super::widgets::UnknownField;
use super::widgets::cells::{self, span};
use super::widgets::{Item, hex};
use crate::compression::block::{Source, UnknownEntry};
use crate::compression::history::{Cause, EntryKey, Origin, Place};
use crate::compression::{Field, Representation};
use crate::flow::StreamId;
use crate::hpack::Codec;
use crate::http::{Kind, Version};
use crate::present::{Certainty, version_title};
use crate::store::{BlockKey, Location, Remark, SideKey, Store, StoredBlock};
use crate::tcp::ConnectionId;
use crate::text::{counted, grouped, printable};

/// How a field's row is set.
#[derive(Clone, Copy)]
pub struct Layout {
    name_width: usize,
    /// Of the column that gives the representation.
    how_width: usize,
}

impl Layout {
    const BRIEF: usize = "never indexed".len();
    const TRACED: usize = "dynamic 100, from packet 1000".len();
    const FULL: usize = "never indexed, name dynamic 100, Huffman".len();
    pub const TREE: Self = Self { name_width: 0, how_width: Self::BRIEF };

    /// For rows of `width` cells that leave at least `value_width` to the value, if they can.
    pub fn new<'a>(
        blocks: impl IntoIterator<Item = &'a StoredBlock>,
        width: usize,
        value_width: usize,
    ) -> Self {
        let name_widths = blocks.into_iter().flat_map(|block| {
            (0..block.section.list.fields.len()).map(|number| name_text(block, number).width())
        });
        let name_width = name_widths.max().unwrap_or(0).clamp(10, (width / 4).max(10));
        let room = width.saturating_sub(name_width + value_width + 8);
        let how_width = [Self::FULL, Self::TRACED].into_iter().find(|&how| how <= room);
        Self { name_width, how_width: how_width.unwrap_or(Self::BRIEF) }
    }
}

pub fn unknown(entry: Option<UnknownEntry>) -> String {
    /// QUIC's numbers are this long, and differ only in their last digits.
    const LONG: u64 = 1_000_000_000_000;
    match entry {
        None => "‹unknown›".to_owned(),
        Some(entry) if entry.get() >= LONG => format!("‹#{entry}›"),
        Some(entry) => format!("‹unknown #{entry}›"),
    }
}

/// What is only assumed is set apart from what was captured.
fn marked(text: &[u8], is_assumed: bool) -> String {
    let certainty = if is_assumed { Certainty::Assumed } else { Certainty::Captured };
    certainty.mark(cells::shown(text)).into_owned()
}

fn name_text(block: &StoredBlock, number: usize) -> String {
    let field = &block.section.list.fields[number];
    match (block.section.list.name(field), block.section.guess(number)) {
        (Some(name), _) => marked(name, block.section.is_assumed(number)),
        (None, Some(guess)) => Certainty::Guessed.mark(guess).into_owned(),
        (None, None) => unknown(field.unknown_entry),
    }
}

/// `name: value` in full, with what is shown in the place of a part that is unknown.
pub fn pair_text(parts: [(Option<Cow<'_, str>>, &Span<'_>); 2]) -> String {
    parts.map(|(text, shown)| text.unwrap_or_else(|| shown.content.clone())).join(": ")
}

/// Bytes as a string of the filter language.
pub fn quoted(bytes: &[u8]) -> String {
    format!("\"{}\"", bytes.escape_ascii().to_string().replace("\\'", "'"))
}

pub fn header_term(name: &[u8], value: Option<&[u8]>) -> String {
    let name = match name {
        b":method" | b":path" | b":authority" => cells::shown(&name[1..]),
        _ => format!("header[{}]", quoted(name)),
    };
    value.map_or(name.clone(), |value| format!("{name} == {}", quoted(value)))
}

pub fn stream_term(connection: ConnectionId, stream: StreamId) -> String {
    format!("connection == {connection} && stream == {stream}")
}

/// `GET /store.html`, `200`, `trailers`.
pub fn block_gist(block: &StoredBlock) -> String {
    let list = &block.section.list;
    let value = |name: &[u8]| {
        let field = list.fields.iter().position(|field| list.name(field) == Some(name));
        field
            .and_then(|at| {
                Some(marked(list.value(&list.fields[at])?, block.section.is_assumed(at)))
            })
            .unwrap_or("?".to_owned())
    };
    match block.section.kind {
        _ if block.is_instructions() => match block.remarks.last() {
            Some(remark) if list.fields.is_empty() => remark.text.clone(),
            _ => counted(list.fields.len() as u64, "insertion"),
        },
        kind if kind.is_request() => format!("{} {}", value(b":method"), value(b":path")),
        Kind::Response | Kind::Informational => value(b":status"),
        Kind::Trailers => "trailers".to_owned(),
        _ => counted(block.section.list.fields.len() as u64, "field"),
    }
}

pub fn remark(block: &StoredBlock, remark: &Remark) -> Item {
    let wire = block.wire_of(&remark.wire);
    if remark.is_fault {
        return Item::styled(format!("Invalid at {}", remark.text), theme::BAD).note(&remark.text);
    }
    let (what, style) = match block.qpack.is_some() && !block.is_instructions() {
        true => ("The prefix: the insertions needed, and where indexes count from", theme::QUIET),
        false => ("An instruction to the decoder, and no field", theme::WARNING),
    };
    Item::styled(format!("({})", remark.text), style)
        .right([cost(wire.len())])
        .note(format!("{what}. Bytes: {}.", hex::start(wire, 8)))
}

fn cost(bytes: usize) -> Span<'static> {
    cells::right(&format!("{} B", grouped(bytes as u64)), 7, theme::PLAIN)
}

/// The Table view at a place in a side's history.
pub fn table_location(side: SideKey, place: Place, entry: EntryKey) -> Location {
    Location {
        packet: Some(place.packet),
        connection: Some(side.connection),
        block: Some(BlockKey { side, number: place.block }),
        field: place.field,
        entry: Some(entry),
        ..Location::default()
    }
}

/// One field of a stored block.
#[derive(Clone, Copy)]
pub struct FieldRef<'a> {
    pub store: &'a Store,
    pub key: BlockKey,
    pub block: &'a StoredBlock,
    pub number: usize,
}

impl<'a> FieldRef<'a> {
    pub fn get(self) -> &'a Field {
        &self.block.section.list.fields[self.number]
    }

    pub fn location(self) -> Location {
        Location { field: Some(self.number), ..self.store.block_location(self.key, self.block) }
    }

    /// The entry that the field made, or else the one that it drew on.
    pub fn entry(self) -> Option<EntryKey> {
        self.block.inserted_by(self.number).map(EntryKey::Seen).or(EntryKey::of(self.get()))
    }

    fn style(self, is_known: bool, usual: Style) -> Style {
        if is_known && !self.block.section.is_assumed(self.number) { usual } else { theme::UNSURE }
    }

    pub fn name(self) -> Span<'static> {
        span(
            name_text(self.block, self.number),
            self.style(self.get().name.is_known(), theme::ACCENT),
        )
    }

    pub fn value(self) -> Span<'static> {
        let field = self.get();
        let value = self.block.section.list.value(field);
        let text = value.map_or_else(
            || match self.block.section.guess_value(self.number) {
                Some(guess) => Certainty::Guessed.mark(cells::shown(guess)).into_owned(),
                None => {
                    let has_name = self.block.section.likely(self.number)[0].is_some();
                    unknown(field.unknown_entry.filter(|_| has_name))
                }
            },
            |value| {
                marked(
                    value,
                    self.block.section.is_assumed(self.number) && field.representation.is_indexed(),
                )
            },
        );
        span(text, self.style(value.is_some(), theme::PLAIN))
    }

    /// `name: value`, in full.
    pub fn text(self) -> String {
        let (field, list) = (self.get(), &self.block.section.list);
        let marked = |text, is_assumed| match text {
            Some(text) if is_assumed => Some(Certainty::Assumed.mark(printable(text))),
            text => text.map(printable),
        };
        let is_assumed = self.block.section.is_assumed(self.number);
        let name = marked(list.name(field), is_assumed);
        let value = marked(list.value(field), is_assumed && field.representation.is_indexed());
        pair_text([(name, &self.name()), (value, &self.value())])
    }

    pub fn item(self, layout: Layout) -> Item {
        let (field, list) = (self.get(), &self.block.section.list);
        let (name, how) = (self.name(), self.how(layout.how_width));
        let how = cells::left(&how.content, layout.how_width, how.style);
        Item::new([
            cells::left(&name.content, layout.name_width, name.style),
            span(" ", theme::PLAIN),
            self.value(),
        ])
        .right([how, cost(field.wire.len())])
        .note(self.explanation())
        .full(self.text())
        .link(self.origin().unwrap_or_else(|| match self.block.section.is_text() {
            true => Link::packet(self.location()),
            false => Link::to("table", ViewId::Table, self.location()),
        }))
        .term(match (list.name(field), field.unknown_entry) {
            (Some(name), _) => Some(header_term(name, list.value(field))),
            (None, entry) => entry.map(|entry| format!("unknown_entry == {entry}")),
        })
        .unknown(self.unknown_field())
    }

    fn unknown_field(self) -> Option<UnknownField> {
        let section = &self.block.section;
        let (name, value) = (section.likely(self.number)[0], section.guess_value(self.number));
        let parts = name.map(|name| [name].into_iter().chain(value).map(String::from_utf8_lossy));
        Some(UnknownField {
            // A name is taken only for an entry that the capture lacks.
            entry: (self.get().unknown_entry).filter(|_| {
                !(matches!(self.get().source, Source::Dynamic { .. })
                    && section.is_assumed(self.number))
            })?,
            guess: parts.map(|parts| parts.collect::<Vec<_>>().join(": ")),
            may_be_path: section.kind.is_request()
                && name.map_or(self.number < 4, |name| name == b":path"),
        })
    }

    /// To where the entry behind the field was inserted or, if that was not seen, to its uses.
    pub fn origin(self) -> Option<Link> {
        let entry = EntryKey::of(self.get()).filter(|&entry| self.entry() == Some(entry))?;
        let history = self.store.history(self.key.side)?;
        Some(match history.entry(entry)?.origin {
            Origin::Inserted(place) => {
                Link::to("origin", ViewId::Table, table_location(self.key.side, place, entry))
            }
            Origin::Initial | Origin::Unseen => Link::uses(self.key.side, entry),
        })
    }

    /// The representation, in as much detail as fits `width`.
    fn how(self, width: usize) -> Span<'static> {
        let field = self.get();
        let index = field.index;
        let source = match field.source {
            Source::Literal => "new name".to_owned(),
            Source::Static => format!("static {index}"),
            Source::Dynamic { .. } => format!("dynamic {index}"),
            Source::Unseen => format!("unseen {index}"),
        };
        let (word, mut style) = match (field.representation, field.source) {
            _ if self.block.section.is_text() => {
                // The request for an upgrade counts as HTTP/2, but was sent as HTTP/1.1.
                return span(
                    version_title(self.block.section.version.min(Version::Http11)),
                    theme::QUIET,
                );
            }
            (Representation::Indexed, _) if self.block.is_instructions() => {
                ("duplicated", theme::GOOD)
            }
            (Representation::Indexed, Source::Static) => (source.as_str(), theme::QUIET),
            (Representation::Indexed, _) => (source.as_str(), theme::REUSED),
            (Representation::IncrementalIndexing, _) => ("inserted", theme::GOOD),
            (Representation::Substitution, _) => ("substituted", theme::GOOD),
            (Representation::WithoutIndexing, _) => ("literal", theme::PLAIN),
            (Representation::NeverIndexed, _) => ("never indexed", theme::PLAIN),
            (Representation::CarriedOver, _) => ("carried over", theme::REUSED),
            (Representation::Ephemeral, _) => ("ephemeral", theme::REUSED),
        };
        let mut parts = Vec::new();
        if field.unknown_entry.is_some() {
            style = theme::UNSURE;
            parts.extend(self.block.section.is_assumed(self.number).then(|| "assumed".to_owned()));
            parts.extend(self.block.section.basis(self.number).map(|_| "guessed".to_owned()));
        }
        parts.push(word.to_owned());
        match field.source {
            Source::Dynamic { packet: packet @ 1.., .. } if field.representation.is_indexed() => {
                parts.push(format!("from {}", self.store.place_name(packet)));
            }
            _ if word == source => {}
            Source::Literal => parts.push(source.clone()),
            _ if field.representation.is_indexed() => parts.push(source.clone()),
            _ => parts.push(format!("name {source}")),
        }
        parts.extend((field.name_huffman || field.value_huffman).then(|| "Huffman".to_owned()));
        while parts.len() > 1 && (width == Layout::BRIEF || parts.join(", ").len() > width) {
            parts.pop();
        }
        span(parts.join(", "), style)
    }

    /// Where the field's entry is evicted.
    fn eviction(self) -> Option<String> {
        let end = self.store.history(self.key.side)?.entry(self.entry()?)?.end?;
        (end.cause == Cause::Evicted).then(|| self.store.place_name(end.place.packet))
    }

    /// The entry that the field, or its name, came from.
    fn source_words(self) -> String {
        let index = self.get().index;
        match self.get().source {
            Source::Literal => "a literal".to_owned(),
            Source::Static => format!("static entry {index}"),
            Source::Dynamic { packet: 0, .. } => format!("entry {index} of the initial table"),
            Source::Dynamic { packet, .. } if self.get().representation.is_indexed() => {
                let end =
                    self.eviction().map_or(String::new(), |place| format!(" and {place} evicts"));
                format!(
                    "dynamic entry {index}, which {} inserted{end}",
                    self.store.place_name(packet)
                )
            }
            Source::Dynamic { .. } => format!("dynamic entry {index}"),
            Source::Unseen => {
                format!("dynamic entry {index}, whose insertion is not in the capture")
            }
        }
    }

    fn explanation(self) -> String {
        let (field, source) = (self.get(), self.source_words());
        let literal = |fate: &str| {
            let coding = if field.value_huffman { "Huffman-coded" } else { "plain" };
            format!("Literal, {fate}: its name is {source}; its value is {coding}.")
        };
        let mut words = match field.representation {
            _ if self.block.section.is_text() => {
                return match self.block.wire_of(&field.wire).trim_ascii() {
                    [] => "A line of HTTP/1.x.".to_owned(),
                    sent => format!("Sent as text: {}", cells::shown(sent)),
                };
            }
            Representation::Indexed if self.block.is_instructions() => {
                format!("Duplicate, to outlast the original: {source}.")
            }
            Representation::Indexed => format!("Indexed: {source}."),
            Representation::IncrementalIndexing => match self.eviction() {
                Some(place) => literal(&format!("in the table until {place}")),
                None => literal("inserted into the table"),
            },
            Representation::Substitution => literal("replacing an entry"),
            Representation::WithoutIndexing => literal("kept out of the table"),
            Representation::NeverIndexed => literal("never to be indexed"),
            Representation::CarriedOver => {
                let holder =
                    if self.store.codec == Codec::Delta { "header group" } else { "reference set" };
                return format!("Not sent: the {holder} still holds {source}.");
            }
            Representation::Ephemeral => format!("Indexed for this block alone: {source}."),
        };
        words += &match (field.unknown_entry, self.block.section.basis(self.number)) {
            (Some(_), _)
                if matches!(field.source, Source::Dynamic { .. })
                    && self.block.section.is_assumed(self.number) =>
            {
                return format!(
                    "Assumed: it holds unless missed packets filled the table anew. {words}"
                );
            }
            (Some(_), _) if self.block.section.is_assumed(self.number) => {
                " Assumed with a or --assume, not captured.".to_owned()
            }
            (Some(entry), Some(basis)) => {
                return format!("Guessed from {basis}. a names #{entry}. {words}");
            }
            (Some(entry), None) => format!(" a, or --assume, names it as #{entry}."),
            (None, _) => {
                let plain = counted((field.name.len() + field.value.len()) as u64, "byte");
                format!(
                    " {plain} sent as {}: {}",
                    field.wire.len(),
                    hex::start(self.block.wire_of(&field.wire), 6)
                )
            }
        };
        words
    }
}
