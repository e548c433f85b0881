//! Puts streams, which are reported as they end, into the order in which they began.
//!
//! A stream that stays open while much else ends loses its place, and comes when it ends.

use std::collections::VecDeque;
use std::io;
use std::time::{Duration, Instant};

use foldhash::HashMap;

use crate::analysis::{Ends, Needs, Report};
use crate::engine::{Consumer, Items, Pause};
use crate::http::Exchange;
use crate::limits;
use crate::tcp::ConnectionId;

/// How long rows from a live pipe wait for an earlier stream.
const LIVE_WAIT: Duration = Duration::from_secs(1);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct StreamKey {
    connection: ConnectionId,
    serial: u64,
}

impl StreamKey {
    fn of(ends: &Ends, stream: &Exchange) -> Self {
        Self { connection: ends.id, serial: stream.serial }
    }
}

pub enum Step {
    Opened(StreamKey),
    /// The row is empty if the filter rejected the stream.
    Ended(StreamKey, Vec<u8>),
}

/// Makes a row of bytes from each stream.
#[derive(Clone)]
pub struct StreamRows<F> {
    pub needs: Needs,
    pub render: F,
}

impl<F: Fn(&Ends, &Exchange, &mut Vec<u8>) + Clone + Send + Sync> Report for StreamRows<F> {
    type Item = Step;

    fn needs(&self) -> Needs {
        Needs { streams: true, ..self.needs }
    }

    fn weight(step: &Step) -> usize {
        match step {
            Step::Opened(_) => 0,
            Step::Ended(_, row) => row.capacity(),
        }
    }

    fn opened(&mut self, ends: &Ends, stream: &Exchange, out: &mut Vec<Step>) {
        out.push(Step::Opened(StreamKey::of(ends, stream)));
    }

    fn rejected(&mut self, ends: &Ends, stream: &Exchange, out: &mut Vec<Step>) {
        out.push(Step::Ended(StreamKey::of(ends, stream), Vec::new()));
    }

    fn exchange(&mut self, ends: &Ends, stream: &Exchange, out: &mut Vec<Step>) {
        let mut row = Vec::with_capacity(128);
        (self.render)(ends, stream, &mut row);
        out.push(Step::Ended(StreamKey::of(ends, stream), row));
    }
}

pub trait Rows {
    fn row(&mut self, row: &[u8]) -> io::Result<()>;
    fn flush(&mut self) -> io::Result<()>;
}

pub struct InOrder<'a, R> {
    rows: &'a mut R,
    places: VecDeque<Step>,
    /// The number of the first place.
    front: u64,
    open: HashMap<StreamKey, u64>,
    held_bytes: usize,
    /// When the places before this number were first seen to wait.
    waiting: Option<(Instant, u64)>,
}

impl<'a, R: Rows> InOrder<'a, R> {
    pub fn new(rows: &'a mut R) -> Self {
        let (places, open) = Default::default();
        Self { rows, places, front: 0, open, held_bytes: 0, waiting: None }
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
                Step::Opened(_) if !is_crowded && self.front >= overdue => break,
                Step::Opened(key) => _ = self.open.remove(key),
                Step::Ended(_, row) if row.is_empty() => {}
                Step::Ended(_, row) => {
                    self.held_bytes -= row.capacity();
                    self.rows.row(row)?;
                }
            }
            self.places.pop_front();
            self.front += 1;
        }
        Ok(())
    }

    pub fn finish(mut self) -> io::Result<()> {
        self.advance(u64::MAX)
    }
}

impl<R: Rows> Consumer<Step> for InOrder<'_, R> {
    fn take(&mut self, steps: Items<'_, Step>) -> io::Result<()> {
        for step in steps {
            match &step {
                Step::Opened(key) => {
                    self.open.insert(*key, self.end());
                    self.places.push_back(step);
                }
                Step::Ended(key, row) => match self.open.remove(key) {
                    Some(place) => {
                        self.held_bytes += if row.is_empty() { 0 } else { row.capacity() };
                        self.places[(place - self.front) as usize] = step;
                    }
                    None if row.is_empty() => {}
                    None => self.rows.row(row)?,
                },
            }
            self.advance(0)?;
        }
        Ok(())
    }

    fn pause(&mut self, pause: Pause) -> io::Result<()> {
        match self.waiting {
            _ if self.held_bytes == 0 => self.waiting = None,
            _ if pause == Pause::Idle => self.advance(u64::MAX)?,
            None => self.waiting = Some((Instant::now(), self.end())),
            Some((since, before)) if since.elapsed() >= LIVE_WAIT => {
                self.waiting = None;
                self.advance(before)?;
            }
            Some(_) => {}
        }
        self.rows.flush()
    }
}
