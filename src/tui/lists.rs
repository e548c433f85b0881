//! What the filter selects, in order. The lists catch up with the index a slice at a time, so that
//! neither a filter nor a sort holds up a key.

use std::cmp::Ordering;
use std::time::Instant;

use super::query::Query;
use crate::flow::Direction;
use crate::store::rows::Rows;
use crate::store::{SideKey, Store, StreamRow};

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

    fn compare(self, index: &Store, a: &StreamRow, b: &StreamRow) -> Ordering {
        let ordering = match self.column {
            Column::Time => (a.packet, a.id).cmp(&(b.packet, b.id)),
            Column::Connection => (a.connection, a.id).cmp(&(b.connection, b.id)),
            Column::Method => index.name(a.method).cmp(&index.name(b.method)),
            Column::Authority => index.name(a.authority).cmp(&index.name(b.authority)),
            Column::Path => index.name(a.path).cmp(&index.name(b.path)),
            Column::Status => (a.has_failed, a.status).cmp(&(b.has_failed, b.status)),
            Column::Duration => a.duration().cmp(&b.duration()),
            Column::Bytes => a.bytes.cmp(&b.bytes),
        };
        if self.is_descending { ordering.reverse() } else { ordering }
    }

    /// Holds for the streams that are listed before this one.
    fn before(self, index: &Store, number: u32) -> impl Fn(u32) -> bool {
        let stream = index.stream(number);
        move |other_number| {
            let other = index.stream(other_number);
            let in_time =
                || (other.packet, other.id, other_number).cmp(&(stream.packet, stream.id, number));
            self.compare(index, other, stream).then_with(in_time).is_lt()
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
}

/// Frames of a selected stream whose packets are still to be listed. There may be millions.
struct Unlisted {
    side: SideKey,
    frames: std::vec::IntoIter<usize>,
}

#[derive(Default)]
pub struct Lists {
    pub order: Order,
    pub streams: Rows,
    /// Among `streams`.
    pub failures: usize,
    pub selected: Option<Selected>,
    /// Streams of the index that have been listed or passed over.
    seen: usize,
}

impl Selected {
    fn judge(&mut self, index: &Store, number: u32) -> bool {
        let stream = index.stream(number);
        let id = stream.connection();
        let Some(connection) = index.connection(id).filter(|_| self.query.selects(index, stream))
        else {
            return false;
        };
        for direction in Direction::BOTH {
            for block in connection.blocks_of(stream.id, direction) {
                self.packets.insert_number(connection.sides[direction].blocks[block].packet);
            }
            let frames = connection.frames_of(stream.id, direction).into_iter();
            self.unlisted.push(Unlisted { side: SideKey { connection: id, direction }, frames });
        }
        let mut findings = index.findings_of(id, stream.id);
        if self.connections.insert_number(stream.connection) {
            findings.extend(index.findings_of(id, 0));
        }
        findings
            .into_iter()
            .for_each(|finding| _ = self.findings.insert(finding, index.finding_order(finding)));
        true
    }

    /// Lists the packets of a few frames. Returns whether any were left to do.
    fn list_packets(&mut self, index: &Store) -> bool {
        const FRAMES: usize = 64;
        let Some(mut unlisted) = self.unlisted.pop() else { return false };
        let Some(connection) = index.connection(unlisted.side.connection) else { return true };
        let side = &connection.sides[unlisted.side.direction];
        for piece in
            unlisted.frames.by_ref().take(FRAMES).flat_map(|frame| side.pieces_of_frame(frame))
        {
            self.packets.insert_number(piece.packet);
        }
        self.unlisted.extend((unlisted.frames.len() > 0).then_some(unlisted));
        true
    }

    /// For a finding that came after its stream was judged.
    fn add_finding(&mut self, index: &Store, number: u32) {
        let record = index.finding_record(number);
        let is_selected = match record.stream {
            0 => self.connections.contains_number(record.connection),
            stream => (index.connection(record.connection()))
                .and_then(|connection| {
                    self.verdicts.get(connection.stream_index(stream).row.number()?)
                })
                .is_some_and(|&verdict| verdict),
        };
        if is_selected {
            self.findings.insert(number, index.finding_order(number));
        }
    }
}

impl Lists {
    pub fn filter(&mut self, query: Option<Query>, index: &Store) {
        self.selected = query.map(|query| Selected {
            query,
            packets: Rows::default(),
            connections: Rows::default(),
            findings: Rows::default(),
            verdicts: Vec::new(),
            unlisted: Vec::new(),
            findings_seen: index.findings_by_packet().len(),
        });
        self.sort(self.order);
    }

    pub fn sort(&mut self, order: Order) {
        (self.order, self.streams, self.failures, self.seen) = (order, Rows::default(), 0, 0);
    }

    /// Where a stream is in the list, or would be.
    pub fn position(&self, index: &Store, stream: u32) -> usize {
        self.streams.position(self.order.before(index, stream))
    }

    pub fn seen(&self) -> usize {
        self.seen
    }

    pub fn is_behind(&self, index: &Store) -> bool {
        let lags = |selected: &Selected| {
            selected.findings_seen < index.findings_by_packet().len()
                || !selected.unlisted.is_empty()
        };
        self.seen < index.streams().len() || self.selected.as_ref().is_some_and(lags)
    }

    /// These streams have changed, so their places and verdicts may have too.
    pub fn revise(&mut self, index: &Store, mut numbers: Vec<u32>) {
        if numbers.is_empty() {
            return;
        }
        numbers.sort_unstable();
        numbers.dedup();
        self.streams.retain(|number| numbers.binary_search(&number).is_err());
        self.failures =
            self.streams.iter().filter(|&number| index.stream(number).has_failed).count();
        for number in numbers {
            if let Some(selected) =
                self.selected.as_mut().filter(|s| (number as usize) < s.verdicts.len())
            {
                selected.verdicts[number as usize] = selected.judge(index, number);
            }
            if (number as usize) < self.seen {
                self.list(index, number);
            }
        }
    }

    fn list(&mut self, index: &Store, number: u32) {
        if let Some(selected) =
            self.selected.as_mut().filter(|s| s.verdicts.len() == number as usize)
        {
            let verdict = selected.judge(index, number);
            selected.verdicts.push(verdict);
        }
        if self.selected.as_ref().is_none_or(|selected| selected.verdicts[number as usize]) {
            self.streams.insert(number, self.order.before(index, number));
            self.failures += usize::from(index.stream(number).has_failed);
        }
    }

    pub fn catch_up(&mut self, index: &Store, deadline: Instant) {
        while self.is_behind(index) {
            let has_listed =
                self.selected.as_mut().is_some_and(|selected| selected.list_packets(index));
            if !has_listed && self.seen < index.streams().len() {
                self.list(index, self.seen as u32);
                self.seen += 1;
            }
            if let Some(selected) = &mut self.selected
                && selected.findings_seen < index.findings_by_packet().len()
            {
                selected.add_finding(index, selected.findings_seen as u32);
                selected.findings_seen += 1;
            }
            if Instant::now() >= deadline {
                return;
            }
        }
    }
}
