//! Puts the workers' items back into the order of the events that caused them.

use std::collections::VecDeque;
use std::io;

use crossbeam_channel::{Receiver, Sender};

use super::SHARDS;

/// How long a pipe has had nothing to give.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Pause {
    Brief,
    /// The pipe has been silent for a second.
    Idle,
}

/// Takes the items of a run, in order, on the thread that started it.
pub trait Consumer<T> {
    fn take(&mut self, items: Items<'_, T>) -> io::Result<()>;

    /// Nothing more will come until a pipe has more to give.
    fn pause(&mut self, _: Pause) -> io::Result<()> {
        Ok(())
    }
}

impl<T, F: FnMut(T) -> io::Result<()>> Consumer<T> for F {
    fn take(&mut self, mut items: Items<'_, T>) -> io::Result<()> {
        items.try_for_each(self)
    }
}

/// The next few items. All that one hook pushed are together.
pub struct Items<'a, T> {
    source: &'a mut VecDeque<T>,
    left: usize,
}

impl<T> Items<'_, T> {
    pub fn as_slice(&self) -> &[T] {
        // The deque was made from a vector and only ever loses its front, so it has not wrapped.
        &self.source.as_slices().0[..self.left]
    }
}

impl<T> Iterator for Items<'_, T> {
    type Item = T;

    fn next(&mut self) -> Option<T> {
        self.left = self.left.checked_sub(1)?;
        self.source.pop_front()
    }
}

impl<T> Drop for Items<'_, T> {
    fn drop(&mut self) {
        self.source.drain(..self.left);
    }
}

/// One of several workers.
#[derive(Clone, Copy, Debug)]
pub(super) struct WorkerNumber {
    pub index: usize,
    pub of: usize,
}

/// An event's number and its shard, which orders what several shards make of one notice.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Turn(u64);

impl Turn {
    pub const LAST: Self = Self(u64::MAX);

    pub fn new(event: u64, shard: usize) -> Self {
        Self(event * SHARDS as u64 + shard as u64)
    }
}

/// The items that one turn made.
#[derive(Clone, Copy, Debug)]
pub(super) struct Run {
    pub turn: Turn,
    pub len: usize,
}

/// Some of one worker's output.
pub(super) struct Part<T> {
    pub items: Vec<T>,
    pub runs: Vec<Run>,
    /// No later part has an earlier turn.
    pub frontier: Turn,
    pub pause: Option<Pause>,
}

impl<T> Default for Part<T> {
    fn default() -> Self {
        Self { items: Vec::new(), runs: Vec::new(), frontier: Turn::default(), pause: None }
    }
}

impl<T> Part<T> {
    /// For a worker that has every shard.
    pub fn consume(&mut self, consumer: &mut impl Consumer<T>) -> io::Result<()> {
        let mut items = VecDeque::from(std::mem::take(&mut self.items));
        consumer.take(Items { left: items.len(), source: &mut items })?;
        self.items = items.into();
        self.pause.map_or(Ok(()), |pause| consumer.pause(pause))
    }
}

/// One worker's output, as the merge reads it.
pub(super) struct Source<T> {
    parts: Receiver<Part<T>>,
    /// Used parts go back, so that their memory stays warm.
    spares: Sender<Part<T>>,
    current: Part<T>,
    /// What is left of the current part's items.
    items: VecDeque<T>,
    runs_taken: usize,
}

impl<T> Source<T> {
    pub fn new(parts: Receiver<Part<T>>, spares: Sender<Part<T>>) -> Self {
        Self { parts, spares, current: Part::default(), items: VecDeque::new(), runs_taken: 0 }
    }

    fn next_turn(&self) -> Turn {
        self.current.runs.get(self.runs_taken).map_or(self.current.frontier, |run| run.turn)
    }

    fn refill(&mut self) {
        let next =
            self.parts.recv().unwrap_or_else(|_| Part { frontier: Turn::LAST, ..Part::default() });
        let mut used = std::mem::replace(&mut self.current, next);
        used.items =
            std::mem::replace(&mut self.items, std::mem::take(&mut self.current.items).into())
                .into();
        self.runs_taken = 0;
        // The worker may have finished.
        let _ = self.spares.send(used);
    }
}

pub(super) fn merge<T>(
    mut sources: Vec<Source<T>>,
    consumer: &mut impl Consumer<T>,
) -> io::Result<()> {
    loop {
        let turns = || sources.iter().map(Source::next_turn).enumerate();
        let Some((first, _)) =
            turns().filter(|&(_, turn)| turn != Turn::LAST).min_by_key(|&(_, turn)| turn)
        else {
            return Ok(());
        };
        let rival = turns().filter(|&(other, _)| other != first).map(|(_, turn)| turn).min();
        let source = &mut sources[first];
        let runs = &source.current.runs[source.runs_taken..];
        if runs.is_empty() {
            if let Some(pause) = source.current.pause.filter(|_| source.parts.is_empty()) {
                consumer.pause(pause)?;
            }
            source.refill();
            continue;
        }
        let due = runs.iter().take_while(|run| run.turn <= rival.unwrap_or(Turn::LAST));
        let (count, left) = due.fold((0, 0), |(count, len), run| (count + 1, len + run.len));
        source.runs_taken += count;
        consumer.take(Items { source: &mut source.items, left })?;
    }
}
