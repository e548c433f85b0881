//! The entries of a table at one moment.

use std::rc::Rc;

use ratatui::style::Style;

use super::uses;
use crate::compression::history::{Cause, End, EntryKey, History, Moment, Occupancy, Origin, Row};
use crate::hpack::Codec;
use crate::store::{SideKey, Store};
use crate::text::grouped;
use crate::tui::link::Link;
use crate::tui::views::Site;
use crate::tui::widgets::cells::{self, Cells, span};
use crate::tui::widgets::{Item, Pane};
use crate::tui::{describe, theme};

/// What a block has done with an entry so far.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Touch {
    None,
    Used,
    Inserted,
    Removed,
}

/// What depends on the moment; the rest of an entry is read when its row is drawn.
struct Entry {
    key: EntryKey,
    index: Option<u32>,
    hits: usize,
    touch: Touch,
    groups: Vec<u8>,
}

/// The rows of the table at one moment.
#[derive(Default)]
pub struct Entries {
    listed: Vec<Entry>,
    present: usize,
    occupancy: Option<Occupancy>,
    after_field: Option<usize>,
    /// In QPACK, the entries below this index have been acknowledged.
    known_received: Option<u64>,
}

fn entries(count: usize) -> String {
    format!("{} {}", grouped(count as u64), if count == 1 { "entry" } else { "entries" })
}

#[derive(Clone, Copy)]
struct Columns {
    index: usize,
    name: usize,
    hits: usize,
    place: usize,
    codec: Codec,
    known_received: Option<u64>,
}

impl Columns {
    fn figures(self, [groups, size, hits, born, ended]: [&str; 5], style: Style) -> Cells {
        let mut figures = match self.codec {
            Codec::Rfc7541 if self.known_received.is_none() => Cells::new(),
            _ => vec![cells::right(groups, 7, theme::REUSED)],
        };
        figures.extend([
            cells::right(size, 7, theme::PLAIN),
            cells::right(hits, self.hits, theme::PLAIN),
            cells::right(born, self.place, theme::QUIET),
            cells::right(ended, self.place + 1, style),
        ]);
        figures
    }
}

impl Entries {
    pub fn at(
        history: Option<&History>,
        moment: Moment,
        touched_only: bool,
        known_received: Option<u64>,
    ) -> Self {
        let Some(view) = history.and_then(|history| history.view(moment)) else {
            return Self::default();
        };
        let present = view.rows.iter().filter(|row| row.index.is_some()).count();
        let listed = view.rows.into_iter().map(
            |Row { key, index, hits, inserted, used, groups, .. }| {
                let touch = match index {
                    None => Touch::Removed,
                    _ if inserted => Touch::Inserted,
                    _ if used => Touch::Used,
                    _ => Touch::None,
                };
                Entry { key, index, hits, touch, groups }
            },
        );
        let listed = listed.filter(|entry| !touched_only || entry.touch != Touch::None).collect();
        Self {
            listed,
            present,
            occupancy: Some(view.occupancy),
            after_field: moment.field,
            known_received,
        }
    }

    pub fn row_of(&self, key: EntryKey) -> Option<usize> {
        self.listed.iter().position(|entry| entry.key == key)
    }

    pub fn key_at(&self, row: usize) -> Option<EntryKey> {
        Some(self.listed.get(row)?.key)
    }

    fn count(&self, touch: Touch) -> usize {
        self.listed.iter().filter(|entry| entry.touch == touch).count()
    }

    /// `uses 3 entries, inserts 1 and evicts 2`.
    pub fn changes(&self) -> String {
        let [used, inserted, removed] =
            [Touch::Used, Touch::Inserted, Touch::Removed].map(|t| self.count(t));
        format!("uses {}, inserts {inserted} and removes {removed}", entries(used))
    }

    fn has_unknown_tail(&self) -> bool {
        self.occupancy.is_some_and(|occupancy| occupancy.unknown_tail)
    }

    fn title(&self) -> String {
        let Some(Occupancy { size, limit, unknown_tail }) = self.occupancy else {
            return "Table".to_owned();
        };
        let name = self
            .after_field
            .map_or("Table".to_owned(), |field| format!("After field {}", field + 1));
        let at_least = if unknown_tail { "≥ " } else { "" };
        let limit = limit.map_or("?".to_owned(), |limit| grouped(limit.into()));
        let (inserted, removed) = (self.count(Touch::Inserted), self.count(Touch::Removed));
        let (size, present) = (grouped(size.into()), entries(self.present));
        format!("{name} · {at_least}{size} of {limit} B · {present} +{inserted} −{removed}")
    }

    pub fn pane<'a>(self: Rc<Self>, site: Site<'a>, side: SideKey) -> Pane<'a> {
        let store = &site.model.store;
        let history = store.history(side);
        let widest =
            |figure: fn(&Entry) -> u64| self.listed.iter().map(|e| cells::digits(figure(e))).max();
        let columns = Columns {
            index: widest(|entry| entry.index.unwrap_or(0).into()).unwrap_or(0).max(3),
            name: (site.place.width() / 5).clamp(10, 32),
            hits: widest(|entry| entry.hits as u64).unwrap_or(0).max(4),
            place: cells::digits(store.packet_count() as u64).max(5),
            codec: store.codec,
            known_received: self.known_received,
        };
        let sets = match store.codec {
            _ if self.known_received.is_some() => "Acked",
            Codec::Delta => "Groups",
            _ => "Ref set",
        };
        let header = Item::new([
            cells::right("#", columns.index + 2, theme::PLAIN),
            cells::left("Name", columns.name, theme::PLAIN),
            span("Value", theme::PLAIN),
        ]);
        let header =
            header.right(columns.figures([sets, "Size", "Hits", "Born", "Gone"], theme::PLAIN));
        let (title, len) = (self.title(), self.listed.len() + usize::from(self.has_unknown_tail()));
        let why = match self.present {
            0 => "The table is empty here.",
            _ => "This block has touched no entry. t shows them all.",
        };
        let removed = self.count(Touch::Removed);
        let pinned = if removed > 0 { removed + usize::from(self.has_unknown_tail()) } else { 0 };
        let row = move |row: usize| {
            let entry = self.listed.get(row);
            let whole = entry.and_then(|entry| history.as_ref()?.entry(entry.key));
            entry.zip(whole).map_or_else(
                || unknown_tail(self.known_received.is_some()),
                |(entry, whole)| entry.item(&whole, columns, store, side),
            )
        };
        Pane::new(title, len, row).header(header).pin_last(pinned).or_else(why)
    }
}

fn unknown_tail(is_qpack: bool) -> Item {
    if is_qpack {
        return Item::styled("? newer entries, after a gap, are unknown", theme::UNSURE).note(
            "An index counts from the first entry, so all that was inserted before the gap is exact. \
             The peers may have evicted some of it since.",
        );
    }
    Item::styled("? older entries, from before a gap, are unknown", theme::UNSURE).note(
        "An index counts from the newest entry, so all that was inserted since the gap is exact. \
         An older entry is listed only while a later field proves it there.",
    )
}

impl Entry {
    fn item(&self, whole: &Row<'_>, columns: Columns, store: &Store, side: SideKey) -> Item {
        let (mark, style) = match self.touch {
            Touch::None => (" ", theme::QUIET),
            Touch::Used => ("•", theme::REUSED),
            Touch::Inserted => ("+", theme::GOOD),
            Touch::Removed => ("−", theme::BAD),
        };
        let [name, mut value] = uses::name_and_value(whole, store, side);
        if self.touch != Touch::None && whole.value.is_some() {
            value.style = style;
        }
        let number = self.index.map_or(String::new(), |number| number.to_string());
        let at_least = if whole.name.and(whole.value).is_none() { "≥" } else { "" };
        let born = match whole.origin {
            Origin::Inserted(place) => place.packet.to_string(),
            Origin::Initial => "start".to_owned(),
            Origin::Unseen => "?".to_owned(),
        };
        let ended = match whole.end {
            Some(End { cause: Cause::Lost, .. }) => "gap".to_owned(),
            Some(_) if self.touch == Touch::Removed => "here".to_owned(),
            Some(end) => end.place.packet.to_string(),
            None if uses::is_end_hidden(whole, store, side) => "?".to_owned(),
            None => "–".to_owned(),
        };
        let is_acknowledged =
            self.index.zip(columns.known_received).map(|(index, count)| u64::from(index) < count);
        let groups = match columns.codec {
            _ if is_acknowledged == Some(true) => "yes".to_owned(),
            _ if is_acknowledged == Some(false) => "no".to_owned(),
            Codec::Delta => self.groups.iter().map(u8::to_string).collect::<Vec<_>>().join(","),
            _ => (if self.groups.is_empty() { "" } else { "in" }).to_owned(),
        };
        let size = format!("{at_least}{} B", whole.size);
        let ended_style = if self.touch == Touch::Removed { style } else { theme::QUIET };
        let full = describe::pair_text([
            (whole.name.map(crate::text::printable), &name),
            (whole.value.map(crate::text::printable), &value),
        ]);
        let note = format!("{}. {}.", uses::birth(whole, store), uses::fate(whole, store, side));
        Item::new([
            cells::left(mark, 1, style),
            cells::right(&number, columns.index, style),
            cells::left(&name.content, columns.name, name.style),
            value,
        ])
        .right(
            columns.figures([&groups, &size, &self.hits.to_string(), &born, &ended], ended_style),
        )
        .note(note)
        .full(full)
        .link(Link::uses(side, self.key))
        .term(whole.name.map(|name| describe::header_term(name, whole.value)))
    }
}
