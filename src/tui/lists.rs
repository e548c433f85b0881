//! What the filter selects, in order. The lists catch up with the store a slice at a time, so that
//! neither a filter nor a sort holds up a key.

use std::cell::RefCell;
use std::cmp::Ordering;
use std::rc::Rc;
use std::time::{Duration, Instant};

use super::figures::Figures;
use super::query::Query;
use crate::analysis::stats::Stats;
use crate::flow::{Direction, Scope};
use crate::store::rows::Rows;
use crate::store::{SideKey, Store, StreamRow};

/// What the streams can be sorted by.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Column {
    #[default]
    Time,
    Connection,
    Method,
    Authority,
    Path,
    Status,
    Duration,
    Bytes,
}

/// How the stream list is sorted.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Order {
    pub column: Column,
    pub is_descending: bool,
}

impl Order {
    /// The columns that are most often asked for come first, each with what stands out on top.
    pub fn next(self) -> Self {
        use Column::*;
        Self::by(match self.column {
            Time => Duration,
            Duration => Bytes,
            Bytes => Status,
            Status => Path,
            Path => Authority,
            Authority => Method,
            Method => Connection,
            Connection => Time,
        })
    }

    /// By this column, or the other way round if it is the present one.
    pub fn toggled(self, column: Column) -> Self {
        if column == self.column { self.reversed() } else { Self::by(column) }
    }

    fn by(column: Column) -> Self {
        Self {
            column,
            is_descending: matches!(column, Column::Duration | Column::Bytes | Column::Status),
        }
    }

    pub fn reversed(self) -> Self {
        Self { is_descending: !self.is_descending, ..self }
    }

    fn compare(self, store: &Store, a: &StreamRow, b: &StreamRow) -> Ordering {
        let ordering = match self.column {
            Column::Time => (a.packet, a.id).cmp(&(b.packet, b.id)),
            Column::Connection => (a.connection, a.id).cmp(&(b.connection, b.id)),
            Column::Method => store.name(a.method).cmp(&store.name(b.method)),
            Column::Authority => store.name(a.authority).cmp(&store.name(b.authority)),
            Column::Path => store.name(a.path).cmp(&store.name(b.path)),
            Column::Status => {
                let key =
                    |row: &StreamRow| (row.has_failed, row.status_class, store.name(row.status));
                key(a).cmp(&key(b))
            }
            Column::Duration => a.duration().cmp(&b.duration()),
            Column::Bytes => a.bytes.cmp(&b.bytes),
        };
        if self.is_descending { ordering.reverse() } else { ordering }
    }

    /// Holds for the streams that are listed before this one.
    fn before(self, store: &Store, number: u32) -> impl Fn(u32) -> bool {
        let stream = store.stream(number);
        // In the order of time, what a proxy passed on stands under its cause.
        let is_nested = self == Self::default() && store.has_nesting();
        let place = |number: u32| (store.stream(number).packet, store.stream(number).id, number);
        let lineage = move |number| store.lineage(number).into_iter().map(place);
        move |other_number| {
            if is_nested {
                return lineage(other_number).lt(lineage(number));
            }
            let other = store.stream(other_number);
            let in_time =
                || (other.packet, other.id, other_number).cmp(&(stream.packet, stream.id, number));
            self.compare(store, other, stream).then_with(in_time).is_lt()
        }
    }
}

/// A filter, and what belongs to the streams that it selects.
pub struct Selected {
    pub query: Query,
    pub packets: Rows,
    pub connections: Rows,
    pub findings: Rows,
    /// By the streams' numbers, as far as they have been judged.
    verdicts: Vec<bool>,
    findings_seen: usize,
    unlisted: Vec<Unlisted>,
    /// From when the Stats view first asks.
    figures: RefCell<Option<Figures>>,
}

/// Records of a selected stream whose packets are still to be listed. There may be millions.
struct Unlisted {
    side: SideKey,
    frames: std::vec::IntoIter<usize>,
    /// Only where no frames hold them.
    contents: std::vec::IntoIter<usize>,
}

/// The rows that the views list, under the filter and the order.
#[derive(Default)]
pub struct Lists {
    pub order: Order,
    pub streams: Rows,
    /// Among `streams`.
    pub failures: usize,
    pub selected: Option<Selected>,
    /// Streams of the store that have been listed or passed over.
    seen: usize,
}

impl Selected {
    /// Of the selected streams, as far as they have been counted.
    pub fn stats(&self, store: &Store) -> Rc<Stats> {
        const SLICE: Duration = Duration::from_millis(5);
        let mut figures = self.figures.borrow_mut();
        let figures = figures.get_or_insert_default();
        figures.catch_up(store, &self.verdicts, Instant::now() + SLICE);
        figures.sum()
    }

    fn judge(&mut self, store: &Store, number: u32) -> bool {
        let stream = store.stream(number);
        let id = stream.connection();
        let is_selected = store.is_selected(&self.query.filter, stream) == Some(true);
        let Some(connection) = store.connection(id).filter(|_| is_selected) else {
            return false;
        };
        for direction in Direction::BOTH {
            let side = &connection.sides[direction];
            for block in connection.blocks_of(stream.id, direction) {
                self.packets.insert_number(side.blocks[block].packet);
                let text = side.text_of_block(block).into_iter();
                for piece in text.flat_map(|text| side.pieces_of(text.level.into(), text.range())) {
                    self.packets.insert_number(piece.packet);
                }
            }
            let frames = connection.frames_of(stream.id, direction);
            let contents = frames.is_empty().then(|| connection.contents_of(stream.id, direction));
            self.unlisted.push(Unlisted {
                side: SideKey { connection: id, direction },
                frames: frames.into_iter(),
                contents: contents.unwrap_or_default().into_iter(),
            });
        }
        let mut findings = store.findings_of(id, Scope::Stream(stream.id));
        if self.connections.insert_number(stream.connection) {
            findings.extend(store.findings_of(id, Scope::Connection));
        }
        findings
            .into_iter()
            .for_each(|finding| _ = self.findings.insert(finding, store.finding_order(finding)));
        true
    }

    /// Lists the packets of a few records. Returns whether any were left to do.
    fn list_packets(&mut self, store: &Store) -> bool {
        const RECORDS: usize = 64;
        let Some(mut unlisted) = self.unlisted.pop() else { return false };
        let Some(connection) = store.connection(unlisted.side.connection) else { return true };
        let side = &connection.sides[unlisted.side.direction];
        let frames = unlisted.frames.by_ref().map(|frame| side.pieces_of_frame(frame));
        let contents = (unlisted.contents.by_ref()).map(|number| {
            side.pieces_of(side.content_level(number), side.contents[number].range())
        });
        for piece in frames.chain(contents).take(RECORDS).flatten() {
            self.packets.insert_number(piece.packet);
        }
        let has_more = unlisted.frames.len() + unlisted.contents.len() > 0;
        self.unlisted.extend(has_more.then_some(unlisted));
        true
    }

    /// For a finding that came after its stream was judged.
    fn add_finding(&mut self, store: &Store, number: u32) {
        let record = store.finding_record(number);
        let is_selected = match record.scope {
            Scope::Connection => self.connections.contains_number(record.connection),
            Scope::Stream(stream) => {
                (store.stream_at(record.connection(), stream, Some(record.packet.into())))
                    .and_then(|number| self.verdicts.get(number as usize))
                    .is_some_and(|&verdict| verdict)
            }
        };
        if is_selected {
            self.findings.insert(number, store.finding_order(number));
        }
    }
}

impl Lists {
    pub fn filter(&mut self, query: Option<Query>, store: &Store) {
        self.selected = query.map(|query| Selected {
            query,
            packets: Rows::default(),
            connections: Rows::default(),
            findings: Rows::default(),
            verdicts: Vec::new(),
            unlisted: Vec::new(),
            figures: RefCell::default(),
            findings_seen: store.findings_by_packet().len(),
        });
        self.sort(self.order);
    }

    pub fn sort(&mut self, order: Order) {
        (self.order, self.streams, self.failures, self.seen) = (order, Rows::default(), 0, 0);
    }

    /// Where a stream is in the list, or would be.
    pub fn position(&self, store: &Store, stream: u32) -> usize {
        self.streams.position(self.order.before(store, stream))
    }

    pub fn seen(&self) -> usize {
        self.seen
    }

    pub fn is_behind(&self, store: &Store) -> bool {
        let lags = |selected: &Selected| {
            selected.findings_seen < store.findings_by_packet().len()
                || !selected.unlisted.is_empty()
                || selected
                    .figures
                    .borrow()
                    .as_ref()
                    .is_some_and(|it| it.is_behind(&selected.verdicts))
        };
        self.seen < store.streams().len() || self.selected.as_ref().is_some_and(lags)
    }

    /// These streams have changed, so their places and verdicts may have too.
    pub fn revise(&mut self, store: &Store, mut numbers: Vec<u32>) {
        if numbers.is_empty() {
            return;
        }
        numbers.sort_unstable();
        numbers.dedup();
        self.streams.retain(|number| numbers.binary_search(&number).is_err());
        self.failures =
            self.streams.iter().filter(|&number| store.stream(number).has_failed).count();
        for number in numbers {
            if let Some(selected) =
                self.selected.as_mut().filter(|s| (number as usize) < s.verdicts.len())
            {
                selected.verdicts[number as usize] = selected.judge(store, number);
            }
            if (number as usize) < self.seen {
                self.list(store, number);
            }
        }
    }

    fn list(&mut self, store: &Store, number: u32) {
        if let Some(selected) =
            self.selected.as_mut().filter(|s| s.verdicts.len() == number as usize)
        {
            let verdict = selected.judge(store, number);
            selected.verdicts.push(verdict);
        }
        if self.selected.as_ref().is_none_or(|selected| selected.verdicts[number as usize]) {
            self.streams.insert(number, self.order.before(store, number));
            self.failures += usize::from(store.stream(number).has_failed);
        }
    }

    pub fn catch_up(&mut self, store: &Store, deadline: Instant) {
        while self.is_behind(store) {
            let has_listed =
                self.selected.as_mut().is_some_and(|selected| selected.list_packets(store));
            if !has_listed && self.seen < store.streams().len() {
                self.list(store, self.seen as u32);
                self.seen += 1;
            }
            if let Some(selected) = &mut self.selected
                && selected.findings_seen < store.findings_by_packet().len()
            {
                selected.add_finding(store, selected.findings_seen as u32);
                selected.findings_seen += 1;
            }
            if let Some(Selected { figures, verdicts, .. }) = &mut self.selected
                && let Some(figures) =
                    figures.get_mut().as_mut().filter(|it| it.is_behind(verdicts))
            {
                figures.catch_up(store, verdicts, deadline);
            }
            if Instant::now() >= deadline {
                return;
            }
        }
    }
}
