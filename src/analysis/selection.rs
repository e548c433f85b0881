//! Applies a filter to one connection. Events wait, in order, until their stream's verdict is in.

use std::cell::Cell;
use std::collections::VecDeque;
use std::rc::Rc;

use foldhash::HashMap;

use super::filter::{Fact, Filter, Matches};
use super::tracker::REMEMBERED;
use super::{Ends, Stream};
use crate::finding::Finding;
use crate::http2::frame::StreamId;
use crate::http2::{Frame, HeaderBlock};
use crate::limits;

#[derive(Clone, Copy)]
pub(super) enum Event<'a> {
    Frame(&'a Frame<'a>),
    Block(&'a HeaderBlock, &'a [u8]),
    Finding(&'a Finding),
}

impl Event<'_> {
    fn stream(self) -> StreamId {
        match self {
            Self::Frame(frame) => frame.header.stream,
            Self::Block(block, _) => block.subject(),
            Self::Finding(finding) => finding.stream,
        }
    }

    fn observe(self, filter: &Filter, matches: &mut Matches) {
        match self {
            Self::Frame(frame) => {
                filter.observe(matches, Fact::Frame(frame.header.kind));
                filter.observe(matches, Fact::Packet(frame.first.packet));
                filter.observe(matches, Fact::Packet(frame.last.packet));
            }
            Self::Block(block, _) => filter.observe_block(matches, block),
            Self::Finding(finding) => filter.observe(matches, Fact::Finding(finding.code)),
        }
    }
}

enum Held {
    /// The payload's byte strings are kept beside it.
    Frame(Frame<'static>, Vec<Vec<u8>>),
    Block(HeaderBlock, Vec<u8>),
    Finding(Finding),
}

impl Held {
    fn new(event: Event<'_>) -> Self {
        match event {
            Event::Frame(frame) => {
                let mut strings = Vec::new();
                let emptied = frame.map_bytes(|bytes| {
                    strings.push(bytes.to_vec());
                    &[]
                });
                Self::Frame(emptied, strings)
            }
            Event::Block(block, wire) => Self::Block(block.clone(), wire.to_vec()),
            Event::Finding(finding) => Self::Finding(finding.clone()),
        }
    }

    fn deliver(&self, to: &mut impl FnMut(Event<'_>)) {
        match self {
            Self::Frame(frame, strings) => {
                let mut strings = strings.iter();
                to(Event::Frame(&frame.map_bytes(|_| strings.next().map_or(&[], Vec::as_slice))));
            }
            Self::Block(block, wire) => to(Event::Block(block, wire)),
            Self::Finding(finding) => to(Event::Finding(finding)),
        }
    }

    fn memory(&self) -> usize {
        size_of::<Waiting>()
            + match self {
                Self::Frame(_, strings) => strings.iter().map(Vec::len).sum(),
                Self::Block(block, wire) => block.list.memory() + wire.len(),
                Self::Finding(finding) => finding.message.len(),
            }
    }
}

/// Shared by a stream and its waiting events.
type Verdict = Rc<Cell<Option<bool>>>;

struct Waiting {
    verdict: Verdict,
    event: Held,
}

struct Candidate {
    matches: Matches,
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

pub(super) struct Selection {
    /// What is true of the connection, and so of each stream.
    base: Matches,
    open: HashMap<StreamId, Candidate>,
    closed: VecDeque<Judged>,
    queue: VecDeque<Waiting>,
    queue_memory: usize,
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
            has_selected: false,
            overflow: None,
        }
    }

    pub fn memory(&self) -> usize {
        self.queue_memory
            + (self.queue.capacity() - self.queue.len()) * size_of::<Waiting>()
            + self.open.capacity() * 2 * size_of::<Candidate>()
            + self.closed.capacity() * size_of::<Judged>()
    }

    pub fn shed(&mut self) {
        self.open.shrink_to_fit();
        self.queue.shrink_to_fit();
        self.closed = VecDeque::new();
    }

    fn matches_for(&self, filter: &Filter, id: StreamId) -> Matches {
        let mut matches = self.base.clone();
        filter.observe(&mut matches, Fact::Stream(id));
        matches
    }

    pub fn open(&mut self, filter: &Filter, id: StreamId) {
        let candidate =
            Candidate { matches: self.matches_for(filter, id), verdict: Verdict::default() };
        self.open.insert(id, candidate);
    }

    /// A fact that has no event of its own.
    pub fn observe(&mut self, filter: &Filter, id: StreamId, fact: Fact<'_>) {
        if let Some(candidate) = self.open.get_mut(&id) {
            filter.observe(&mut candidate.matches, fact);
        }
    }

    /// Delivers the event now, later or never. One that is not `wanted` only informs the verdict.
    pub fn pass(
        &mut self,
        filter: &Filter,
        event: Event<'_>,
        wanted: bool,
        to: &mut impl FnMut(Event<'_>),
    ) {
        let id = event.stream();
        let verdict = match self.open.get_mut(&id) {
            Some(candidate) => {
                if candidate.verdict.get().is_none() {
                    event.observe(filter, &mut candidate.matches);
                    candidate.verdict.set(filter.early_verdict(&candidate.matches));
                }
                Rc::clone(&candidate.verdict)
            }
            None => {
                let closed = self.closed.iter().rev().find(|closed| id != 0 && closed.id == id);
                // What belongs to no stream is judged on its own. What comes after its stream was
                // rejected, such as an error on a closed stream, may still be what is asked for.
                let is_selected = closed.is_some_and(|closed| closed.is_selected) || {
                    let mut matches =
                        closed.map_or_else(|| self.matches_for(filter, id), |c| c.matches.clone());
                    event.observe(filter, &mut matches);
                    filter.verdict(&matches)
                };
                Rc::new(Cell::new(Some(is_selected)))
            }
        };
        self.release(to);
        self.has_selected |= verdict.get() == Some(true) && id != 0;
        match verdict.get() {
            _ if !wanted => {}
            Some(false) => {}
            Some(true) if self.queue.is_empty() => to(event),
            _ => {
                let event = Held::new(event);
                self.queue_memory += event.memory();
                self.queue.push_back(Waiting { verdict, event });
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
        stream: &Stream,
        to: &mut impl FnMut(Event<'_>),
    ) -> bool {
        let Some(Candidate { mut matches, verdict }) = self.open.remove(&stream.id) else {
            return false;
        };
        if let Some(duration) = stream.duration() {
            filter.observe(&mut matches, Fact::Duration(duration));
        }
        let is_selected = verdict.get().unwrap_or_else(|| filter.verdict(&matches));
        verdict.set(Some(is_selected));
        if self.closed.len() == REMEMBERED {
            self.closed.pop_front();
        }
        self.closed.push_back(Judged { id: stream.id, matches, is_selected });
        self.has_selected |= is_selected;
        self.release(to);
        is_selected
    }

    /// Whether the connection as a whole is selected.
    pub fn selects_connection(
        &self,
        filter: &Filter,
        findings: crate::finding::Codes,
        has_streams: bool,
    ) -> bool {
        let mut matches = self.base.clone();
        findings.iter().for_each(|code| filter.observe(&mut matches, Fact::Finding(code)));
        self.has_selected
            || ((!has_streams || filter.is_about_connections()) && filter.verdict(&matches))
    }

    fn release(&mut self, to: &mut impl FnMut(Event<'_>)) {
        while let Some(is_selected) = self.queue.front().and_then(|front| front.verdict.get())
            && let Some(Waiting { event, .. }) = self.queue.pop_front()
        {
            self.queue_memory -= event.memory();
            if is_selected {
                event.deliver(to);
            }
        }
    }

    /// Lets decided streams overtake. If that is not enough, the rest are judged as they stand.
    fn relieve(&mut self, filter: &Filter, to: &mut impl FnMut(Event<'_>)) {
        let mut has_overtaken = false;
        self.queue.retain(|Waiting { verdict, event }| {
            let Some(is_selected) = verdict.get() else { return true };
            self.queue_memory -= event.memory();
            if is_selected {
                has_overtaken = true;
                event.deliver(to);
            }
            false
        });
        self.overflow = self.overflow.max(has_overtaken.then_some(Overflow::Order));
        if self.queue_memory > limits::FILTER_QUEUE_BYTES / 4 * 3 {
            self.overflow = Some(Overflow::EarlyVerdict);
            for Candidate { matches, verdict } in self.open.values() {
                verdict.set(verdict.get().or(Some(filter.verdict(matches))));
            }
            self.release(to);
        }
    }
}
