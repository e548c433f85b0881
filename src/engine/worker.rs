//! The second stage: a batch's events to the shards that this thread has, and their items onwards.

use std::cell::RefCell;

use super::batch::{Batch, Notice};
use super::keys::{KeyAccess, Keys};
use super::merge::{Part, Pause, Run, Turn, WorkerNumber};
use super::shard::Shard;
use super::{SHARDS, Tally};
use crate::analysis::{Outlet, Plan, Report, Resources};
use crate::http::FieldSection;
use crate::limits;
use crate::redact::Redactor;

type Send<'a, T> = dyn FnMut(Part<T>) -> Part<T> + 'a;

struct Output<'a, T> {
    part: Part<T>,
    /// Takes a full part and gives a used one.
    send: &'a mut Send<'a, T>,
    turn: Turn,
    /// How many of the part's items belong to its runs.
    assigned: usize,
    weight: usize,
}

impl<T> Output<'_, T> {
    /// What is added from now on belongs to `turn`.
    #[inline]
    fn begin(&mut self, turn: Turn) {
        let len = self.part.items.len() - self.assigned;
        if len > 0 {
            self.part.runs.push(Run { turn: self.turn, len });
            self.assigned += len;
        }
        self.turn = turn;
    }

    fn send(&mut self, pause: Option<Pause>) {
        self.begin(self.turn);
        (self.part.frontier, self.part.pause) = (self.turn, pause);
        self.part = (self.send)(std::mem::take(&mut self.part));
        self.part.runs.clear();
        self.part.items.clear();
        self.part.items.shrink_to(4 * limits::PART_BYTES);
        (self.assigned, self.weight) = (0, 0);
    }
}

impl<T> Outlet<T> for Output<'_, T> {
    fn items(&mut self) -> &mut Vec<T> {
        &mut self.part.items
    }

    fn added(&mut self, weight: usize) {
        self.weight += weight;
        // One record can be megabytes long. Empty parts behind it make it take its share of the
        // queue, or the memory in flight would depend on how fast the consumer is.
        let parts = self.weight.max(size_of_val(&self.part.items[..])) / limits::PART_BYTES;
        for _ in 0..parts.min(limits::THREAD_QUEUE + 1) {
            self.send(None);
        }
    }
}

/// The shards that one thread decodes.
pub(super) struct Worker<'a, R: Report> {
    plan: Plan<'a>,
    /// `None` for those of other workers.
    shards: [Option<Shard<'a, R>>; SHARDS],
    keys: RefCell<KeyAccess<'a>>,
    scratch: FieldSection,
    redactor: Option<Redactor>,
    output: Output<'a, R::Item>,
}

impl<'a, R: Report> Worker<'a, R> {
    pub fn new(
        number: WorkerNumber,
        plan: Plan<'a>,
        report: &'a R,
        keys: &'a Keys,
        send: &'a mut Send<'a, R::Item>,
    ) -> Self {
        Self {
            plan,
            shards: std::array::from_fn(|shard| {
                (shard % number.of == number.index).then(|| Shard::new(report, keys))
            }),
            keys: RefCell::new(KeyAccess::new(keys)),
            scratch: FieldSection::scratch(plan.needs.explained),
            redactor: plan.redaction.map(Redactor::new),
            output: Output {
                part: Part::default(),
                send,
                turn: Turn::default(),
                assigned: 0,
                weight: 0,
            },
        }
    }

    #[inline]
    fn turn(
        &mut self,
        event: u64,
        index: usize,
        step: impl FnOnce(&mut Shard<'a, R>, &mut Resources<'_, R::Item>, &RefCell<KeyAccess<'a>>),
    ) {
        let Self { plan, shards, keys, scratch, redactor, output } = self;
        let Some(shard) = &mut shards[index] else { return };
        output.begin(Turn::new(event, index));
        keys.get_mut().shard = index;
        step(
            shard,
            &mut Resources {
                plan: *plan,
                outlet: output,
                scratch,
                redactor: redactor.as_mut(),
                keys,
            },
            keys,
        );
    }

    pub fn process(&mut self, batch: &Batch) {
        for (index, connection) in batch.connections().enumerate() {
            let (event, shard) = (batch.first_event + index as u64, connection.0 as usize % SHARDS);
            self.turn(event, shard, |shard, resources, keys| {
                shard.event(connection, batch.event(index), batch.now, resources, keys)
            });
        }
        match &batch.notice {
            Notice::Secrets(secrets) => self.keys.get_mut().add_piped(secrets),
            Notice::End => self.keys.get_mut().may_grow = false,
            Notice::None | Notice::Paused | Notice::Idle => {}
        }
        for shard in 0..SHARDS {
            self.turn(batch.next_event() - 1, shard, |shard, resources, keys| {
                shard.notice(&batch.notice, batch.now, resources, keys)
            });
        }
        self.output.begin(Turn::new(batch.next_event(), 0));
        self.output.send(match batch.notice {
            Notice::Paused => Some(Pause::Brief),
            Notice::Idle => Some(Pause::Idle),
            _ => None,
        });
    }

    pub fn into_tally(self) -> Tally {
        let mut tally = Tally::default();
        self.shards.into_iter().flatten().for_each(|shard| tally.absorb(shard.tally));
        tally
    }
}
