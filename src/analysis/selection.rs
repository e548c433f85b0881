//! Applies a filter to one connection. Records wait, in order, until their stream's verdict is in.

use std::cell::Cell;
use std::collections::VecDeque;
use std::rc::Rc;

use foldhash::HashMap;

use super::ConnectionInfo;
use super::Ends;
use super::filter::{Fact, Filter, Matches, Scan};
use crate::body::messages::{Item, Message};
use crate::finding::Finding;
use crate::flow::{Scope, StreamId};
use crate::http::Version;
use crate::http::{Exchange, FieldSection};
use crate::http2::Frame;
use crate::http2::frame;
use crate::protobuf::Schema;
use crate::{http3, limits};

/// What a filter can hold back.
#[derive(Clone, Copy)]
pub(super) enum Record<'a> {
    Frame(&'a Frame<'a>),
    Http3Frame(&'a http3::Frame<'a>),
    /// The filter judges what was `captured`, and the report gets what may be `shown`.
    Section {
        captured: &'a FieldSection,
        shown: &'a FieldSection,
        wire: &'a [u8],
    },
    Finding(&'a Finding),
    Message(StreamId, &'a Message),
}

impl Record<'_> {
    fn scope(self) -> Scope {
        match self {
            Self::Frame(frame) => frame::scope(frame.header.stream),
            Self::Http3Frame(frame) => Scope::Stream(frame.stream),
            Self::Section { shown, .. } => shown.scope(),
            Self::Finding(finding) => finding.scope,
            Self::Message(stream, _) => Scope::Stream(stream),
        }
    }

    fn observe(self, filter: &Filter, matches: &mut Matches) {
        match self {
            Self::Frame(frame) => filter.observe_frame(
                matches,
                frame.header.kind,
                [frame.first.packet, frame.last.packet],
            ),
            Self::Http3Frame(frame) => filter.observe(matches, Fact::Http3Frame(frame.header.kind)),
            Self::Section { captured, .. } => filter.observe_section(matches, captured),
            Self::Finding(finding) => filter.observe(matches, Fact::Finding(finding.code)),
            // The filter has seen it as an item, before it was redacted.
            Self::Message(..) => {}
        }
    }
}

enum Held {
    /// The payload's byte strings are kept beside it.
    Frame(Frame<'static>, Vec<Vec<u8>>),
    Http3Frame(http3::Frame<'static>, Vec<u8>),
    Section(FieldSection, Vec<u8>),
    Finding(Finding),
    Message(StreamId, Message),
}

impl Held {
    fn new(record: Record<'_>) -> Self {
        match record {
            Record::Frame(frame) => {
                let mut strings = Vec::new();
                let emptied = frame.map_bytes(|bytes| {
                    strings.push(bytes.to_vec());
                    &[]
                });
                Self::Frame(emptied, strings)
            }
            Record::Http3Frame(frame) => {
                Self::Http3Frame(frame.with_wire(&[]), frame.wire.to_vec())
            }
            Record::Section { shown, wire, .. } => Self::Section(shown.clone(), wire.to_vec()),
            Record::Finding(finding) => Self::Finding(finding.clone()),
            Record::Message(stream, message) => Self::Message(stream, message.clone()),
        }
    }

    fn deliver(&self, to: &mut impl FnMut(Record<'_>)) {
        match self {
            Self::Frame(frame, strings) => {
                let mut strings = strings.iter();
                to(Record::Frame(&frame.map_bytes(|_| strings.next().map_or(&[], Vec::as_slice))));
            }
            Self::Http3Frame(frame, wire) => to(Record::Http3Frame(&frame.with_wire(wire))),
            Self::Section(shown, wire) => to(Record::Section { captured: shown, shown, wire }),
            Self::Finding(finding) => to(Record::Finding(finding)),
            Self::Message(stream, message) => to(Record::Message(*stream, message)),
        }
    }

    fn memory(&self) -> usize {
        size_of::<Waiting>()
            + match self {
                Self::Frame(_, strings) => strings.iter().map(Vec::len).sum(),
                Self::Http3Frame(_, wire) => wire.len(),
                Self::Section(section, wire) => section.memory() + wire.len(),
                Self::Finding(finding) => finding.message.len(),
                Self::Message(_, message) => message.memory(),
            }
    }
}

/// Shared by a stream and its waiting records.
type Verdict = Rc<Cell<Option<bool>>>;

struct Waiting {
    verdict: Verdict,
    record: Held,
}

struct Candidate {
    matches: Matches,
    scan: Scan,
    verdict: Verdict,
}

/// A stream that is over.
struct Judged {
    id: StreamId,
    matches: Matches,
    is_selected: bool,
}

/// What passing the queue's limit has cost.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Overflow {
    Order,
    EarlyVerdict,
}

/// The filter's state for one connection.
pub(super) struct Selection {
    /// What is true of the connection, and so of each stream.
    base: Matches,
    open: HashMap<StreamId, Candidate>,
    closed: VecDeque<Judged>,
    queue: VecDeque<Waiting>,
    queue_memory: usize,
    scan_memory: usize,
    pub has_selected: bool,
    pub overflow: Option<Overflow>,
}

impl Selection {
    pub fn new(filter: &Filter, ends: &Ends) -> Self {
        Self {
            base: filter.start(ends),
            open: HashMap::default(),
            closed: VecDeque::new(),
            queue: VecDeque::new(),
            queue_memory: 0,
            scan_memory: 0,
            has_selected: false,
            overflow: None,
        }
    }

    pub fn memory(&self) -> usize {
        self.queue_memory
            + self.scan_memory
            + (self.queue.capacity() - self.queue.len()) * size_of::<Waiting>()
            + self.open.capacity() * 2 * size_of::<Candidate>()
            + self.closed.capacity() * size_of::<Judged>()
    }

    pub fn shed(&mut self) {
        self.open.shrink_to_fit();
        self.queue.shrink_to_fit();
        self.closed = VecDeque::new();
    }

    fn matches_for(&self, filter: &Filter, version: Option<Version>, scope: Scope) -> Matches {
        let mut matches = self.base.clone();
        filter.begin(&mut matches, version, Some(scope));
        matches
    }

    pub fn open(&mut self, filter: &Filter, exchange: &Exchange) {
        let id = exchange.id;
        let candidate = Candidate {
            matches: self.matches_for(filter, Some(exchange.version), Scope::Stream(id)),
            scan: Scan::default(),
            verdict: Verdict::default(),
        };
        self.open.insert(id, candidate);
    }

    /// A fact that has no record of its own.
    pub fn observe(&mut self, filter: &Filter, id: StreamId, fact: Fact<'_>) {
        if let Some(candidate) = self.open.get_mut(&id) {
            filter.observe(&mut candidate.matches, fact);
        }
    }

    pub fn observe_item(
        &mut self,
        filter: &Filter,
        id: StreamId,
        item: &Item<'_>,
        schema: &dyn Fn() -> Schema,
    ) {
        let undecided =
            self.open.get_mut(&id).filter(|candidate| candidate.verdict.get().is_none());
        if let Some(Candidate { matches, scan, verdict }) = undecided {
            self.scan_memory -= scan.memory();
            filter.observe_item(matches, scan, item, schema);
            self.scan_memory += scan.memory();
            verdict.set(filter.early_verdict(matches));
        }
    }

    /// Delivers the record now, later or never. One that is not `wanted` only informs the verdict.
    pub fn pass(
        &mut self,
        filter: &Filter,
        record: Record<'_>,
        version: Option<Version>,
        wanted: bool,
        to: &mut impl FnMut(Record<'_>),
    ) {
        let (scope, id) = (record.scope(), record.scope().stream());
        let verdict = match id.and_then(|id| self.open.get_mut(&id)) {
            Some(candidate) => {
                if candidate.verdict.get().is_none() {
                    record.observe(filter, &mut candidate.matches);
                    candidate.verdict.set(filter.early_verdict(&candidate.matches));
                }
                Rc::clone(&candidate.verdict)
            }
            None => {
                let closed = self.closed.iter().rev().find(|closed| Some(closed.id) == id);
                // What belongs to no stream is judged on its own. What comes after its stream was
                // rejected, such as an error on a closed stream, may still be what is asked for.
                let is_selected = closed.is_some_and(|closed| closed.is_selected) || {
                    let mut matches = closed.map_or_else(
                        || self.matches_for(filter, version, scope),
                        |c| c.matches.clone(),
                    );
                    record.observe(filter, &mut matches);
                    filter.verdict(&matches)
                };
                Rc::new(Cell::new(Some(is_selected)))
            }
        };
        self.release(to);
        self.has_selected |= verdict.get() == Some(true) && id.is_some();
        match verdict.get() {
            _ if !wanted => {}
            Some(false) => {}
            Some(true) if self.queue.is_empty() => to(record),
            _ => {
                let record = Held::new(record);
                self.queue_memory += record.memory();
                self.queue.push_back(Waiting { verdict, record });
                if self.queue_memory > limits::FILTER_QUEUE_BYTES {
                    self.relieve(filter, to);
                }
            }
        }
    }

    /// Returns whether the stream is selected.
    pub fn close(
        &mut self,
        filter: &Filter,
        exchange: &Exchange,
        to: &mut impl FnMut(Record<'_>),
    ) -> bool {
        let Some(Candidate { mut matches, scan, verdict }) = self.open.remove(&exchange.id) else {
            return false;
        };
        self.scan_memory -= scan.memory();
        filter.observe_end(&mut matches, exchange);
        let is_selected = verdict.get().unwrap_or_else(|| filter.verdict(&matches));
        verdict.set(Some(is_selected));
        if self.closed.len() == limits::REMEMBERED_STREAMS {
            self.closed.pop_front();
        }
        self.closed.push_back(Judged { id: exchange.id, matches, is_selected });
        self.has_selected |= is_selected;
        self.release(to);
        is_selected
    }

    /// Whether the connection as a whole is selected.
    pub fn selects_connection(&self, filter: &Filter, info: &ConnectionInfo) -> bool {
        let mut matches = self.base.clone();
        filter.begin(&mut matches, info.ends.version, None);
        info.findings.iter().for_each(|code| filter.observe(&mut matches, Fact::Finding(code)));
        self.has_selected
            || ((info.streams == 0 || filter.is_about_connections()) && filter.verdict(&matches))
    }

    fn release(&mut self, to: &mut impl FnMut(Record<'_>)) {
        while let Some(is_selected) = self.queue.front().and_then(|front| front.verdict.get())
            && let Some(Waiting { record, .. }) = self.queue.pop_front()
        {
            self.queue_memory -= record.memory();
            if is_selected {
                record.deliver(to);
            }
        }
    }

    /// Lets decided streams overtake. If that is not enough, the rest are judged as they stand.
    fn relieve(&mut self, filter: &Filter, to: &mut impl FnMut(Record<'_>)) {
        let mut has_overtaken = false;
        self.queue.retain(|Waiting { verdict, record }| {
            let Some(is_selected) = verdict.get() else { return true };
            self.queue_memory -= record.memory();
            if is_selected {
                has_overtaken = true;
                record.deliver(to);
            }
            false
        });
        self.overflow = self.overflow.max(has_overtaken.then_some(Overflow::Order));
        if self.queue_memory > limits::FILTER_QUEUE_BYTES / 4 * 3 {
            self.overflow = Some(Overflow::EarlyVerdict);
            for Candidate { matches, verdict, .. } in self.open.values() {
                verdict.set(verdict.get().or(Some(filter.verdict(matches))));
            }
            self.release(to);
        }
    }
}
