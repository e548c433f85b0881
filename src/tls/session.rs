//! One TLS connection. Records that cannot be opened yet wait here, in the order that they came.

use std::collections::VecDeque;

use super::decoder::{Decoder, MayWait, Stall};
use super::framer::{Framer, Piece};
use super::keylog::KeySource;
use super::problem::Problem;
use super::record::WireRecord;
use super::{Emit, Info};
use crate::flow::{Chunk, Direction, Ending, Gap, GapCause, GapSize, PerDirection, Stamp};
use crate::limits;

/// One TLS connection: bytes and gaps go in, records and plaintext come out.
#[derive(Default)]
pub struct Session {
    framers: PerDirection<Framer>,
    records: Records,
}

impl Session {
    pub fn data(
        &mut self,
        direction: Direction,
        chunk: Chunk<'_>,
        keys: &mut dyn KeySource,
        emit: &mut Emit<'_>,
    ) {
        let Self { framers, records } = self;
        framers[direction].data(chunk, &mut |piece| records.push(direction, piece, keys, emit));
    }

    pub fn gap(
        &mut self,
        direction: Direction,
        gap: Gap,
        keys: &mut dyn KeySource,
        emit: &mut Emit<'_>,
    ) {
        let Self { framers, records } = self;
        framers[direction].gap(gap, &mut |piece| records.push(direction, piece, keys, emit));
    }

    /// Looks again for the keys that records wait for. Once `keys` cannot grow, the wait ends.
    pub fn retry(&mut self, keys: &mut dyn KeySource, emit: &mut Emit<'_>) {
        self.records.drain(keys, emit);
    }

    /// Gives up an unfinished record or message, and the wait for a hello, unless they are small.
    pub fn shed(&mut self, stamp: Stamp, keys: &mut dyn KeySource, emit: &mut Emit<'_>) {
        const IDLE_MEMORY: usize = 4096;
        if self.memory() <= IDLE_MEMORY {
            return;
        }
        self.records.is_impatient = true;
        let (size, cause) = (GapSize::Exact(0), GapCause::Evicted);
        for direction in Direction::BOTH {
            self.gap(direction, Gap { size, cause, ..Gap::late_start(stamp) }, keys, emit);
        }
    }

    /// The connection is over. May be followed by `retry` while `is_waiting`.
    pub fn finish(&mut self, ending: Ending, keys: &mut dyn KeySource, emit: &mut Emit<'_>) {
        let Self { framers, records } = self;
        for direction in Direction::BOTH {
            framers[direction].flush(&mut |piece| records.push(direction, piece, keys, emit));
        }
        (records.ending, records.is_impatient) = (Some(ending), true);
        records.drain(keys, emit);
    }

    /// Whether the sender stopped in the middle of a record, which its peer could not read either.
    pub fn ends_within_record(&self, direction: Direction) -> bool {
        self.records.decoder.ends_within_record(direction)
    }

    /// Whether ciphertext is held for a key that may come.
    pub fn is_waiting(&self) -> bool {
        self.records.waiting.is_some()
    }

    /// From the hellos, or from the label of the secret that fitted.
    pub fn client(&self) -> Option<Direction> {
        self.records.decoder.client()
    }

    pub fn info(&self) -> Info {
        let info = self.records.decoder.info();
        let overflow = self.records.has_overflowed.then_some(Problem::WaitingLimit);
        Info { problem: info.problem.or(overflow), ..info }
    }

    /// An estimate of the heap bytes held.
    pub fn memory(&self) -> usize {
        let waiting = self.records.waiting.as_ref().map_or(0, |waiting| waiting.bytes);
        waiting
            + self.records.decoder.memory()
            + self.framers.iter().map(Framer::memory).sum::<usize>()
    }
}

#[derive(Default)]
struct Records {
    decoder: Decoder,
    /// None unless a piece is held.
    waiting: Option<Box<Waiting>>,
    has_overflowed: bool,
    /// Once the bytes are over.
    ending: Option<Ending>,
    /// No record waits for a hello any more.
    is_impatient: bool,
}

#[derive(Default)]
struct Waiting {
    queues: PerDirection<VecDeque<Held>>,
    /// Why the first piece of each queue could not be read when it was last tried.
    stalls: PerDirection<Option<Stall>>,
    bytes: usize,
    arrivals: u64,
}

struct Held {
    arrival: u64,
    /// A record's body is in `body`.
    piece: Piece<'static>,
    body: Box<[u8]>,
}

impl Held {
    fn piece(&self) -> Piece<'_> {
        match self.piece {
            Piece::Record(record) => Piece::Record(WireRecord { body: &self.body, ..record }),
            gap => gap,
        }
    }

    fn memory(&self) -> usize {
        size_of::<Self>() + self.body.len()
    }
}

impl Waiting {
    fn push(&mut self, direction: Direction, piece: Piece<'_>) {
        let (piece, body) = match piece {
            Piece::Record(record) => {
                (Piece::Record(WireRecord { body: &[], ..record }), record.body.into())
            }
            Piece::Gap(gap) => (Piece::Gap(gap), Box::default()),
        };
        let held = Held { arrival: self.arrivals, piece, body };
        self.arrivals += 1;
        self.bytes += held.memory();
        self.queues[direction].push_back(held);
    }

    /// The oldest piece at the front of a queue that is not blocked.
    fn next(&self, blocked: PerDirection<bool>) -> Option<(Direction, &Held)> {
        let open = Direction::BOTH.into_iter().filter(|&direction| !blocked[direction]);
        open.filter_map(|direction| Some((direction, self.queues[direction].front()?)))
            .min_by_key(|(_, held)| held.arrival)
    }

    fn pop(&mut self, direction: Direction) {
        self.stalls[direction] = None;
        self.bytes -= self.queues[direction].pop_front().map_or(0, |held| held.memory());
    }
}

impl Records {
    fn push(
        &mut self,
        direction: Direction,
        piece: Piece<'_>,
        keys: &mut dyn KeySource,
        emit: &mut Emit<'_>,
    ) {
        if let Some(waiting) = &mut self.waiting {
            waiting.push(direction, piece);
            return self.drain(keys, emit);
        }
        let may_wait = MayWait { for_secret: keys.may_grow(), for_hello: !self.is_impatient };
        if let Err(stall) = self.decoder.piece(direction, piece, may_wait, keys, emit) {
            let waiting = self.waiting.insert(Box::default());
            waiting.push(direction, piece);
            waiting.stalls[direction] = Some(stall);
        }
    }

    /// Reads the held pieces that can be read now, and those that cannot wait any longer.
    fn drain(&mut self, keys: &mut dyn KeySource, emit: &mut Emit<'_>) {
        let mut blocked = PerDirection::<bool>::default();
        while let Some(waiting) = &mut self.waiting
            && let Some((direction, held)) = waiting.next(blocked)
        {
            let is_full = waiting.bytes > limits::TLS_WAITING_BYTES;
            let may_wait = MayWait {
                for_secret: keys.may_grow() && !is_full,
                for_hello: !self.is_impatient && waiting.bytes <= limits::TLS_HELLO_WAITING_BYTES,
            };
            let stall = waiting.stalls[direction];
            let result = if stall == Some(Stall::Hello)
                && may_wait.for_hello
                && self.decoder.expects_hello(direction)
            {
                Err(Stall::Hello)
            } else {
                self.decoder.piece(direction, held.piece(), may_wait, keys, emit)
            };
            self.has_overflowed |= is_full;
            match result {
                Err(stall) => (waiting.stalls[direction], blocked[direction]) = (Some(stall), true),
                Ok(()) => {
                    waiting.pop(direction);
                    let other = direction.opposite();
                    // A key that has just come for this direction has likely come for both.
                    blocked[other] &=
                        stall.is_none() && waiting.stalls[other] != Some(Stall::Hello);
                    self.waiting.take_if(|waiting| waiting.bytes == 0);
                }
            }
        }
        for direction in Direction::BOTH {
            let is_drained = self.waiting.as_ref().is_none_or(|w| w.queues[direction].is_empty());
            if let Some(ending) = self.ending.filter(|_| is_drained) {
                self.decoder.finish(direction, ending, emit);
            }
        }
    }
}
