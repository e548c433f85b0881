//! Puts streams, which are reported as they end, into the order in which they began.
//!
//! A stream that stays open while much else ends loses its place, and comes when it ends.

use std::cell::Cell;
use std::collections::VecDeque;
use std::io;
use std::time::Instant;

use foldhash::HashMap;

use super::hops::LiveLinker;
use crate::analysis::hops::{Linked, Sighting, StreamKey, Trace};
use crate::analysis::{Ends, Needs, Report};
use crate::engine::{Consumer, Items, Pause};
use crate::http::{Exchange, FieldSection};
use crate::limits;
use crate::protobuf::Schemas;

pub enum Step {
    Opened(StreamKey),
    /// The row is empty if the filter rejected the stream.
    Ended(StreamKey, Vec<u8>),
    /// In the place of `Ended`, where streams are linked.
    Sighted(Sighting<Vec<u8>>),
}

/// Makes a row of bytes from each stream.
#[derive(Clone)]
pub struct StreamRows<F> {
    pub needs: Needs,
    /// Whether rows wait for their links, which [`InOrder::annotating`] adds to them.
    pub links: bool,
    /// The run's, if it `needs` types.
    pub schemas: Option<Schemas>,
    pub render: F,
}

impl<F> StreamRows<F> {
    fn ended(&self, ends: &Ends, stream: &Exchange, row: Vec<u8>) -> Step {
        match self.links {
            true => Step::Sighted(Sighting::ended(ends, stream, row)),
            false => Step::Ended(StreamKey::of(ends, stream), row),
        }
    }
}

impl<F: Fn(&Ends, &Exchange, Option<&Schemas>, &mut Vec<u8>) + Clone + Send + Sync> Report
    for StreamRows<F>
{
    type Item = Step;

    fn needs(&self) -> Needs {
        Needs { streams: true, ..self.needs }
    }

    fn use_schemas(&mut self, schemas: &Schemas) {
        self.schemas = Some(schemas.clone());
    }

    fn weight(step: &Step) -> usize {
        match step {
            Step::Opened(_) => 0,
            Step::Ended(_, row) => row.capacity(),
            Step::Sighted(sighting) => {
                sighting.memory() + sighting.payload().map_or(0, Vec::capacity)
            }
        }
    }

    fn opened(&mut self, ends: &Ends, stream: &Exchange, out: &mut Vec<Step>) {
        out.push(Step::Opened(StreamKey::of(ends, stream)));
    }

    fn requested(
        &mut self,
        ends: &Ends,
        stream: &Exchange,
        head: &FieldSection,
        out: &mut Vec<Step>,
    ) {
        out.extend(self.links.then(|| Step::Sighted(Sighting::requested(ends, stream, head))));
    }

    fn rejected(&mut self, ends: &Ends, stream: &Exchange, out: &mut Vec<Step>) {
        out.push(self.ended(ends, stream, Vec::new()));
    }

    fn exchange(&mut self, ends: &Ends, stream: &Exchange, out: &mut Vec<Step>) {
        thread_local! {
            /// A row grows here, and is then copied at its exact size.
            static DRAFT: Cell<Vec<u8>> = const { Cell::new(Vec::new()) };
        }
        let mut row = DRAFT.take();
        (self.render)(ends, stream, self.schemas.as_ref(), &mut row);
        if row.capacity() <= limits::PART_BYTES {
            let mut draft = std::mem::take(&mut row);
            row = draft.clone();
            draft.clear();
            DRAFT.set(draft);
        }
        out.push(self.ended(ends, stream, row));
    }
}

pub trait Rows {
    fn row(&mut self, row: &[u8]) -> io::Result<()>;
    fn flush(&mut self) -> io::Result<()>;
}

/// Adds a stream's links to its row.
pub type Annotate<'a> = &'a dyn Fn(&mut Vec<u8>, &Trace);

/// A stream's place in the order.
enum Place {
    Opened(StreamKey),
    Ended(Vec<u8>),
}

pub struct InOrder<'a, R> {
    rows: &'a mut R,
    links: LiveLinker<Vec<u8>>,
    annotate: Annotate<'a>,
    places: VecDeque<Place>,
    /// The number of the first place.
    front: u64,
    open: HashMap<StreamKey, u64>,
    held_bytes: usize,
    /// When the places before this number were first seen to wait.
    waiting: Option<(Instant, u64)>,
}

impl<'a, R: Rows> InOrder<'a, R> {
    pub fn annotating(rows: &'a mut R, annotate: Annotate<'a>) -> Self {
        let (links, places, open) = Default::default();
        Self { rows, links, annotate, places, front: 0, open, held_bytes: 0, waiting: None }
    }

    fn end(&self) -> u64 {
        self.front + self.places.len() as u64
    }

    /// Writes the rows whose turn it is. Open streams before `overdue` lose their place.
    fn advance(&mut self, overdue: u64) -> io::Result<()> {
        while let Some(first) = self.places.front() {
            let is_crowded =
                self.places.len() > limits::ORDER_STREAMS || self.held_bytes > limits::ORDER_BYTES;
            match first {
                Place::Opened(_) if !is_crowded && self.front >= overdue => break,
                Place::Opened(key) => _ = self.open.remove(key),
                Place::Ended(row) if row.is_empty() => {}
                Place::Ended(row) => {
                    self.held_bytes -= row.capacity();
                    self.rows.row(row)?;
                }
            }
            self.places.pop_front();
            self.front += 1;
        }
        Ok(())
    }

    fn place(&mut self, key: StreamKey, row: Vec<u8>) -> io::Result<()> {
        match self.open.remove(&key) {
            Some(place) => {
                self.held_bytes += if row.is_empty() { 0 } else { row.capacity() };
                self.places[(place - self.front) as usize] = Place::Ended(row);
            }
            None if row.is_empty() => {}
            None => self.rows.row(&row)?,
        }
        Ok(())
    }

    fn place_linked(&mut self) -> io::Result<()> {
        while let Some(Linked { key, payload: mut row, trace }) = self.links.linker.pop() {
            if let Some(trace) = trace.filter(|_| !row.is_empty()) {
                (self.annotate)(&mut row, &trace);
            }
            self.place(key, row)?;
        }
        self.advance(0)
    }

    pub fn finish(mut self) -> io::Result<()> {
        self.links.linker.release(u64::MAX);
        self.place_linked()?;
        self.advance(u64::MAX)
    }
}

impl<R: Rows> Consumer<Step> for InOrder<'_, R> {
    fn take(&mut self, steps: Items<'_, Step>) -> io::Result<()> {
        for step in steps {
            match step {
                Step::Opened(key) => {
                    self.open.insert(key, self.end());
                    self.places.push_back(Place::Opened(key));
                }
                Step::Ended(key, row) => self.place(key, row)?,
                Step::Sighted(sighting) => {
                    let bytes = sighting.payload().map_or(0, Vec::capacity);
                    self.links.linker.take(sighting, bytes);
                }
            }
            self.place_linked()?;
        }
        Ok(())
    }

    fn pause(&mut self, pause: Pause) -> io::Result<()> {
        self.links.pause(pause);
        self.place_linked()?;
        match self.waiting {
            _ if self.held_bytes == 0 => self.waiting = None,
            _ if pause == Pause::Idle => self.advance(u64::MAX)?,
            None => self.waiting = Some((Instant::now(), self.end())),
            Some((since, before)) if since.elapsed() >= limits::LIVE_WAIT => {
                self.waiting = None;
                self.advance(before)?;
            }
            Some(_) => {}
        }
        self.rows.flush()
    }
}
