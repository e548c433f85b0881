//! The life of one entry: its insertion, every use, and its end.

use ratatui::text::Span;

use crate::compression::Representation;
use crate::compression::history::{Cause, End, EntryKey, Origin, Place, Row, Use};
use crate::http::Version;
use crate::store::{BlockKey, SideKey, Store};
use crate::text::{self, counted};
use crate::tui::describe::{self, FieldRef};
use crate::tui::link::{Link, ViewId};
use crate::tui::theme;
use crate::tui::widgets::cells::{self, span};
use crate::tui::widgets::{Item, Pane};

/// The name and value of an entry. Where the capture lacks either, a field that uses the entry shows
/// what is assumed or guessed.
pub fn name_and_value(row: &Row<'_>, store: &Store, side: SideKey) -> [Span<'static>; 2] {
    let inferred = || {
        let Use { place, name_only } = store.history(side)?.first_use(row.key)?;
        let (key, number) = (BlockKey { side, number: place.block }, place.field?);
        let block = store.block(key).filter(|it| number < it.section.list.fields.len())?;
        let (field, [name, value]) =
            (FieldRef { store, key, block: &block, number }, block.section.likely(number));
        Some([name.map(|_| field.name()), value.filter(|_| !name_only).map(|_| field.value())])
    };
    let is_known = row.name.and(row.value).is_some();
    let [name, value] = (!is_known).then(inferred).flatten().unwrap_or_default();
    let known = |text: &[u8], style| span(cells::shown(text), style);
    let unknown = |entry| span(describe::unknown(entry), theme::UNSURE);
    let name = row.name.map(|name| known(name, theme::ACCENT)).or(name);
    let value = row.value.map(|value| known(value, theme::PLAIN)).or(value);
    let value = value.unwrap_or_else(|| unknown(name.as_ref().and(row.unknown_entry)));
    [name.unwrap_or_else(|| unknown(row.unknown_entry)), value]
}

pub fn birth(entry: &Row<'_>, store: &Store) -> String {
    let hits = counted(entry.hits as u64, "hit");
    match entry.origin {
        Origin::Inserted(place) => {
            format!("Inserted by {}; {hits} in all", store.place_name(place.packet))
        }
        Origin::Initial => format!("In the table from the start; {hits} in all"),
        Origin::Unseen => {
            format!("Inserted before a gap, and known only by its uses; {hits} in all")
        }
    }
}

/// Whether the peers may have evicted an entry that shows no end.
pub fn is_end_hidden(entry: &Row<'_>, store: &Store, side: SideKey) -> bool {
    let last_limit = || {
        let history = store.history(side)?;
        let last = history.occupancy(history.len().checked_sub(1)?)?;
        // After a hole in QPACK's encoder stream no eviction is seen.
        let is_qpack = store.connection(side.connection)?.version == Some(Version::Http3);
        last.limit.filter(|_| !(is_qpack && last.unknown_tail))
    };
    entry.origin == Origin::Unseen || last_limit().is_none()
}

pub fn fate(entry: &Row<'_>, store: &Store, side: SideKey) -> String {
    match entry.end {
        None if entry.origin == Origin::Unseen => "Its end cannot be known".to_owned(),
        None if is_end_hidden(entry, store, side) => {
            "Its end cannot be known, as the table's limit or later insertions are not".to_owned()
        }
        None => "Still in the table after the last block".to_owned(),
        Some(end) => {
            let place = store.place_name(end.place.packet);
            format!("{} at {place} {}", end_word(end), cause(end, store, side))
        }
    }
}

fn end_word(end: End) -> &'static str {
    match end.cause {
        Cause::Evicted => "Evicted",
        Cause::Substituted => "Replaced",
        Cause::Lost => "Lost",
    }
}

fn cause(end: End, store: &Store, side: SideKey) -> String {
    if end.cause == Cause::Lost {
        return "as its index became unknown; the peers may still have it".to_owned();
    }
    let key = BlockKey { side, number: end.place.block };
    let culprit = store.block(key).and_then(|block| {
        let number = end.place.field.filter(|&field| field < block.section.list.fields.len())?;
        let field = FieldRef { store, key, block: &block, number };
        let name = field.name().content;
        let may_be_resized = number == 0 && !block.remarks.is_empty();
        let adds = block.inserted_by(number).is_some()
            || field.get().representation == Representation::IncrementalIndexing;
        adds.then(|| match may_be_resized {
            true => format!("by a new table size, or by {name}"),
            false => format!("by {name}: {}", text::truncate(&field.value().content, 40)),
        })
    });
    culprit.unwrap_or_else(|| "to keep the table within its limit".to_owned())
}

/// The insertion and the end come first, as there may be very many uses.
pub fn uses_pane<'a>(store: &'a Store, side: SideKey, key: EntryKey, uses: &'a [Use]) -> Pane<'a> {
    let history = store.history(side);
    let Some(entry) = history.as_ref().and_then(|history| history.entry(key)) else {
        return Pane::blank("Entry", "The entry cannot be read.");
    };
    let event = move |word: &str, style, place: Place, detail: Option<String>| {
        let block = store.block(BlockKey { side, number: place.block });
        let mut row = vec![
            cells::left(word, 9, style),
            cells::left(&store.place_name(place.packet), 14, theme::PLAIN),
        ];
        if let Some(block) = block.as_ref().filter(|_| store.is_capture()) {
            row.push(cells::left(
                &format!("stream {}", block.section.envelope.stream),
                12,
                theme::QUIET,
            ));
        }
        row.extend(
            detail
                .or(block.as_ref().map(describe::block_gist))
                .map(|text| span(text, theme::PLAIN)),
        );
        Item::new(row).link(Link::to(
            "go there",
            ViewId::Table,
            describe::table_location(side, place, key),
        ))
    };
    let ends = [
        match entry.origin {
            Origin::Inserted(place) => event("Inserted", theme::GOOD, place, None),
            _ => Item::styled(birth(&entry, store), theme::QUIET),
        },
        match entry.end {
            Some(end) => event(end_word(end), theme::BAD, end.place, Some(cause(end, store, side))),
            None => Item::styled(fate(&entry, store, side), theme::QUIET),
        },
    ];
    let [name, value] = name_and_value(&entry, store, side).map(|span| span.content);
    let title = format!("{} of {name}: {value}", counted(uses.len() as u64, "use"));
    let note = format!("{}. {}.", birth(&entry, store), fate(&entry, store, side));
    let row = move |row: usize| match row.checked_sub(ends.len()).map(|number| uses[number]) {
        Some(Use { place, name_only }) => {
            event(if name_only { "Name used" } else { "Used" }, theme::REUSED, place, None)
        }
        None => ends[row].clone(),
    };
    Pane::new(title, 2 + uses.len(), row).note(note)
}
