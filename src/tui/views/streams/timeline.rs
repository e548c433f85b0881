//! A stream's messages in both directions, as they came, each with a tree that folds.

use std::collections::BTreeSet;
use std::time::Duration;

use crate::body::messages::{Item as Found, Message, Skip, Wants};
use crate::flow::{Role, Stamp};
use crate::limits;
use crate::protobuf::Schema;
use crate::store::{Location, Store, StreamRow};
use crate::text::{self, counted};
use crate::tui::link::Link;
use crate::tui::message::{Line, Reading};
use crate::tui::query::Query;
use crate::tui::theme;
use crate::tui::widgets::Item;
use crate::tui::widgets::cells::{self, span};

/// A pause is this many times as long as three quarters of the stream's intervals,
const PAUSE_FACTOR: u32 = 4;
/// and long enough for a person to notice.
const SHORTEST_PAUSE: Duration = Duration::from_millis(100);
/// With fewer intervals there is no usual one, and [`LONE_PAUSE`] holds.
const USUAL_FROM_INTERVALS: usize = 5;
const LONE_PAUSE: Duration = Duration::from_secs(1);
/// A request and its response start unfolded.
const UNFOLDED_MESSAGES: usize = 2;
const READ_STEP_BYTES: usize = 16 << 10;

enum Event {
    /// Each sender's count from 1.
    Message {
        number: usize,
        message: Message,
    },
    Skipped(Skip),
}

struct Entry {
    event: Event,
    /// Since the previous message, or else since the stream began.
    interval: Duration,
    is_pause: bool,
}

/// The start of what a stream carried.
#[derive(Default)]
pub struct Timeline {
    entries: Vec<Entry>,
    is_cut: bool,
    schema: Schema,
    stream: Location,
}

/// A message, or a line within its tree.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Place {
    entry: usize,
    line: Option<usize>,
}

/// What the user has folded or unfolded.
pub type Toggled = BTreeSet<Place>;

/// A row that is not folded away.
pub struct Row {
    pub place: Place,
    /// `None` if there is nothing within it.
    pub is_open: Option<bool>,
    line: Option<Line>,
}

impl Event {
    fn stamp(&self) -> Stamp {
        match self {
            Self::Message { message, .. } => message.stamp,
            Self::Skipped(skip) => skip.stamp,
        }
    }
}

impl Timeline {
    pub fn new(store: &Store, row: &StreamRow) -> Self {
        let Some(stored) = store.exchange(row) else { return Self::default() };
        let mut replay = store.replay(&stored, Wants::MESSAGES);
        let (mut events, mut counts, mut held, mut read) = (Vec::new(), [0; 2], 0, 0);
        let is_cut = loop {
            let has_more = store.read_items(&stored, &mut replay, READ_STEP_BYTES, &mut |found| {
                events.push(match found {
                    _ if held > limits::SHOWN_MESSAGE_BYTES => return,
                    Found::Message(message) => {
                        let count = &mut counts[usize::from(message.sender == Role::Server)];
                        *count += 1;
                        held += message.memory();
                        Event::Message { number: *count, message }
                    }
                    Found::Skipped(skip) => Event::Skipped(skip),
                    _ => return,
                });
            });
            read += READ_STEP_BYTES;
            if held.max(read) > limits::SHOWN_MESSAGE_BYTES || !has_more {
                break has_more || held > limits::SHOWN_MESSAGE_BYTES;
            }
        };
        // Messages after a gap are told of only once a later one proves them.
        events.sort_by_key(|event| event.stamp().packet);
        let mut previous = row.start;
        let entry = |event: Event| {
            let time = event.stamp().time;
            let interval = time.since(std::mem::replace(&mut previous, time));
            Entry { event, interval, is_pause: false }
        };
        let mut entries: Vec<_> = events.into_iter().map(entry).collect();
        mark_pauses(entries.get_mut(1..).unwrap_or_default());
        Self { entries, is_cut, schema: store.schema(row.connection()), stream: row.location() }
    }

    pub fn rows(&self, toggled: &Toggled) -> Vec<Row> {
        let (mut rows, starts_open) = (Vec::new(), self.entries.len() <= UNFOLDED_MESSAGES);
        for (entry, Entry { event, .. }) in self.entries.iter().enumerate() {
            let place = Place { entry, line: None };
            let message = match event {
                Event::Message { message, .. } if !message.bytes.is_empty() => Some(message),
                _ => None,
            };
            let is_open = message.map(|_| starts_open != toggled.contains(&place));
            rows.push(Row { place, is_open, line: None });
            let Some(message) = message.filter(|_| is_open == Some(true)) else { continue };
            let lines = Reading::new(message, &self.schema).lines().into_iter();
            let (mut lines, mut deepest) = (lines.enumerate().peekable(), 0);
            while let Some((number, line)) = lines.next() {
                if line.depth <= deepest {
                    let place = Place { entry, line: Some(number) };
                    let is_parent = lines.peek().is_some_and(|(_, next)| next.depth > line.depth);
                    let is_open = is_parent.then(|| !toggled.contains(&place));
                    deepest = line.depth + usize::from(is_open == Some(true));
                    rows.push(Row { place, is_open, line: Some(line) });
                }
            }
        }
        rows
    }

    fn longest_pause(&self) -> Option<usize> {
        let pauses = (0..self.entries.len()).filter(|&entry| self.entries[entry].is_pause);
        pauses.max_by_key(|&entry| self.entries[entry].interval)
    }

    /// The message that a search has found, or else the one after the longest pause.
    pub fn most_telling(&self, query: Option<&Query>) -> Option<Place> {
        let is_found = |entry: &Entry| match (&entry.event, query) {
            (Event::Message { message, .. }, Some(query)) => query.finds(&message.bytes),
            _ => false,
        };
        let entry = self.entries.iter().position(is_found).or_else(|| self.longest_pause())?;
        Some(Place { entry, line: None })
    }

    pub fn is_cut(&self) -> bool {
        self.is_cut
    }

    pub fn header(&self) -> Item {
        let mut header = columns(["Packet", "Waited", "From", "No."], theme::PLAIN);
        let is_message = |entry: &&Entry| matches!(entry.event, Event::Message { .. });
        let count = counted(self.entries.iter().filter(is_message).count() as u64, "message");
        let mut summary = if self.is_cut { format!("The first {count}") } else { count };
        summary.extend(self.longest_pause().map(|entry| {
            format!(", longest pause {}", text::duration(self.entries[entry].interval))
        }));
        header.push(span(format!("  {summary}"), theme::PLAIN));
        Item::new(header)
    }

    pub fn location(&self, place: Place) -> Location {
        let Location { connection, stream, .. } = self.stream;
        let packet = Some(self.entries[place.entry].event.stamp().packet);
        Location { packet, connection, stream, ..Location::default() }
    }

    /// Only the selected row gets its full text, which may be long.
    pub fn item(&self, row: &Row, is_selected: bool) -> Item {
        let fold = match row.is_open {
            Some(true) => "▾ ",
            Some(false) => "▸ ",
            None => "  ",
        };
        let item = match &row.line {
            Some(line) => {
                let mut item = line.item.clone();
                item.left.insert(0, span("  ".repeat(line.depth + 4) + fold, theme::QUIET));
                item
            }
            None => self.entry_item(&self.entries[row.place.entry], fold, is_selected),
        };
        item.link(Link::packet(self.location(row.place)))
    }

    fn entry_item(&self, entry: &Entry, fold: &'static str, is_selected: bool) -> Item {
        let (sender, number) = match &entry.event {
            Event::Message { number, message } => (message.sender, number.to_string()),
            Event::Skipped(skip) => (skip.sender, String::new()),
        };
        let (packet, interval) = (entry.event.stamp().packet, text::duration(entry.interval));
        let (waited, style) = match entry.is_pause {
            true => (format!("pause {interval}"), theme::WARNING),
            false => (interval.clone(), theme::QUIET),
        };
        let mut cells = columns([&packet.to_string(), &waited, sender.name(), &number], style);
        cells.push(span(fold, theme::QUIET));
        match &entry.event {
            Event::Message { message, .. } => {
                let reading = Reading::new(message, &self.schema);
                let mut note = reading.note();
                if message.skipped.is_some() {
                    cells.push(span("after a gap  ", theme::WARNING));
                    note.insert_str(0, "Messages before it may be missing. ");
                } else if entry.is_pause {
                    note.insert_str(
                        0,
                        &format!("Neither end completed a message for {interval}. "),
                    );
                }
                cells.extend(reading.gist());
                Item { full: is_selected.then(|| reading.full()), ..Item::new(cells).note(note) }
            }
            Event::Skipped(Skip { bytes, problem, .. }) => {
                let mut text = format!("{} in no whole message", counted(*bytes, "byte"));
                text.extend(problem.as_ref().map(|problem| format!(": {problem}")));
                cells.push(span(text.clone(), theme::WARNING));
                Item::new(cells).note(text)
            }
        }
    }
}

fn columns(
    [packet, waited, sender, number]: [&str; 4],
    style: ratatui::style::Style,
) -> cells::Cells {
    vec![
        cells::right(packet, 7, theme::PLAIN),
        cells::right(waited, 13, style),
        cells::left(sender, 6, theme::PLAIN),
        cells::right(number, 4, theme::QUIET),
    ]
}

fn mark_pauses(entries: &mut [Entry]) {
    let mut intervals: Vec<_> = entries.iter().map(|entry| entry.interval).collect();
    intervals.sort_unstable();
    let least = match intervals.len() {
        ..USUAL_FROM_INTERVALS => LONE_PAUSE,
        count => intervals[count * 3 / 4].saturating_mul(PAUSE_FACTOR).max(SHORTEST_PAUSE),
    };
    for entry in entries {
        // After a gap, the time may have been filled by messages that the capture lacks.
        let is_next =
            matches!(&entry.event, Event::Message { message, .. } if message.skipped.is_none());
        entry.is_pause = is_next && entry.interval >= least;
    }
}
