//! The streams of one sender, and when a hole in one is given up.

use std::collections::{BTreeMap, BTreeSet};

use super::assembler::{Assembler, Origin};
use super::event::{Abort, Event};
use super::ranges::Ranges;
use super::receipts::Receipts;
use crate::flow::{Chunk, Direction, Gap, GapCause, GapSize, Stamp, StreamId};
use crate::limits;

pub(super) type Emit<'a> = dyn FnMut(Event<'_>) + 'a;

/// One direction of a stream that has not ended.
#[derive(Debug, Default)]
struct Stream {
    assembler: Assembler,
    /// The final size, and the packet that told it.
    fin: Option<(u64, Stamp)>,
    /// A RESET_STREAM_AT frame. It takes effect in the place of a FIN, at the size in `fin`.
    abort: Option<Box<Abort>>,
    /// The lowest packet that may hold the next bytes.
    next_packet: u64,
    /// The packet with the last bytes that were delivered.
    last: Option<Stamp>,
}

/// Stream ids, kept apart by their type so that they form runs.
#[derive(Debug, Default)]
struct StreamSet([Ranges; 4]);

impl StreamSet {
    fn contains(&self, stream: StreamId) -> bool {
        self.0[stream as usize & 3].contains(stream >> 2)
    }

    /// Says whether it is new.
    fn insert(&mut self, stream: StreamId) -> bool {
        self.0[stream as usize & 3].insert(stream >> 2..(stream >> 2) + 1) > 0
    }
}

/// All that one end sends on its streams.
#[derive(Debug)]
pub(super) struct Streams {
    direction: Direction,
    open: BTreeMap<StreamId, Stream>,
    /// Those of `open` that have bytes behind a hole.
    holed: BTreeSet<StreamId>,
    /// Retransmissions must not open these again.
    ended: StreamSet,
    stopped: StreamSet,
    pub held_bytes: usize,
    /// The latest packet that was captured but could not be read, and why.
    pub unread: Option<(Stamp, GapCause)>,
}

impl Streams {
    pub fn new(direction: Direction) -> Self {
        Self {
            direction,
            open: BTreeMap::new(),
            holed: BTreeSet::new(),
            ended: StreamSet::default(),
            stopped: StreamSet::default(),
            held_bytes: 0,
            unread: None,
        }
    }

    /// Whether the stream has been delivered beyond `offset`.
    pub fn has_passed(&self, id: StreamId, offset: u64) -> bool {
        self.open.get(&id).map_or(self.ended.contains(id), |it| it.assembler.offset > offset)
    }

    /// A STREAM frame.
    #[inline]
    pub fn push(
        &mut self,
        id: StreamId,
        (offset, bytes, is_fin): (u64, &[u8], bool),
        origin: Origin,
        receipts: &Receipts,
        emit: &mut Emit<'_>,
    ) {
        if self.ended.contains(id) && !self.open.contains_key(&id) {
            return;
        }
        let (direction, end) = (self.direction, offset + bytes.len() as u64);
        let stream = self.open.entry(id).or_default();
        if is_fin {
            stream.fin.get_or_insert((end, origin.stamp));
        }
        let (before, is_behind_hole) = (stream.assembler.memory, offset > stream.assembler.offset);
        stream.advance(id, direction, emit, |assembler, mut deliver| {
            assembler.push(offset, bytes, origin, &mut deliver);
        });
        if before == 0 && !is_behind_hole && stream.fin.is_none() {
            if self.open.len() > limits::QUIC_STREAMS {
                self.evict(receipts, emit);
            }
            return;
        }
        self.account(id, before, emit);
        if is_behind_hole {
            self.review_one(id, origin.stamp, receipts, emit);
            if self.open.get(&id).is_some_and(|stream| stream.assembler.offset < offset) {
                emit(Event::Held { stream: id, direction, end });
            }
            self.keep_within(limits::QUIC_HELD_BYTES, receipts, emit);
        }
    }

    /// Brings the books up to date after a stream that held `before` bytes has moved on.
    fn account(&mut self, id: StreamId, before: usize, emit: &mut Emit<'_>) {
        let Some(Stream { assembler, fin, abort, .. }) = self.open.get(&id) else { return };
        self.held_bytes = self.held_bytes - before + assembler.memory;
        if let Some((_, stamp)) = fin.filter(|&(size, _)| assembler.offset >= size) {
            let fin = Event::Fin { stream: id, direction: self.direction, stamp };
            emit(abort.as_deref().copied().map_or(fin, Event::ResetStream));
            self.forget(id);
        } else if assembler.memory > 0 {
            self.holed.insert(id);
        } else {
            self.holed.remove(&id);
        }
    }

    fn forget(&mut self, id: StreamId) {
        self.held_bytes -= self.open.remove(&id).map_or(0, |stream| stream.assembler.memory);
        self.holed.remove(&id);
        self.ended.insert(id);
    }

    /// Stops following the oldest request stream. The unidirectional ones serve all others.
    #[cold]
    fn evict(&mut self, receipts: &Receipts, emit: &mut Emit<'_>) {
        let oldest = || self.open.keys().copied();
        let Some(id) = oldest().take(64).find(|id| id & 2 == 0).or(oldest().nth(64)) else {
            return;
        };
        while self.skip_hole(id, Some(GapCause::Evicted), receipts, emit) {}
        self.forget(id);
    }

    /// Gives up the holes that the peer's acknowledgments show to be the capture's own.
    pub fn review(&mut self, now: Stamp, receipts: &Receipts, emit: &mut Emit<'_>) {
        if !receipts.has_missed_from(0) {
            return;
        }
        let mut from = 0;
        while let Some(&id) = self.holed.range(from..).next() {
            self.review_one(id, now, receipts, emit);
            from = id + 1;
        }
    }

    fn review_one(&mut self, id: StreamId, now: Stamp, receipts: &Receipts, emit: &mut Emit<'_>) {
        while let Some(stream) = self.open.get(&id)
            && let Some((_, after)) = stream.assembler.hole()
            && receipts.has_missed_from(stream.next_packet)
            // Beside a packet that was really lost, it is not known which of the two held the bytes.
            && (receipts.are_settled(stream.next_packet..after.number)
                || now.time.since(after.stamp.time) > limits::QUIC_RETRANSMISSION_WAIT)
        {
            self.skip_hole(id, None, receipts, emit);
        }
    }

    pub fn keep_within(&mut self, bytes: usize, receipts: &Receipts, emit: &mut Emit<'_>) {
        while (self.held_bytes > bytes || self.holed.len() > limits::QUIC_HOLED_STREAMS)
            && let Some(&id) = self.holed.first()
        {
            self.skip_hole(id, Some(GapCause::ReorderLimit), receipts, emit);
        }
        if self.open.len() > limits::QUIC_STREAMS {
            self.evict(receipts, emit);
        }
    }

    /// Says whether there was a hole.
    fn skip_hole(
        &mut self,
        id: StreamId,
        cause: Option<GapCause>,
        receipts: &Receipts,
        emit: &mut Emit<'_>,
    ) -> bool {
        let Some(stream) = self.open.get_mut(&id) else { return false };
        let Some((end, after)) = stream.assembler.hole() else { return false };
        let Assembler { offset, memory: before, .. } = stream.assembler;
        let unread = self.unread.filter(|&(stamp, _)| Some(stamp) > stream.last);
        let is_late =
            receipts.is_late() && offset == 0 && (id & 2 != 0 || !receipts.has_missed_any());
        let cause = cause.or(is_late.then_some(GapCause::LateStart));
        let gap = Gap {
            size: GapSize::Exact(end - offset),
            cause: cause.or(unread.map(|(_, cause)| cause)).unwrap_or(GapCause::Loss),
            after_packet: stream.last.map(|stamp| stamp.packet),
            stamp: after.stamp,
        };
        emit(Event::Gap { stream: id, direction: self.direction, offset, gap });
        stream.advance(id, self.direction, emit, |assembler, mut deliver| {
            assembler.skip_hole(&mut deliver);
        });
        self.account(id, before, emit);
        true
    }

    /// A RESET_STREAM or RESET_STREAM_AT frame. Nothing past the reliable size is sent again.
    pub fn reset(
        &mut self,
        abort: Abort,
        (final_size, reliable_size): (u64, u64),
        origin: Origin,
        receipts: &Receipts,
        emit: &mut Emit<'_>,
    ) {
        let id = abort.stream;
        if self.ended.contains(id) && !self.open.contains_key(&id) {
            return;
        }
        let stream = self.open.entry(id).or_default();
        let earlier = stream.fin.take().map_or(u64::MAX, |(size, _)| size);
        if reliable_size > stream.assembler.offset {
            stream.abort.get_or_insert(Box::new(abort));
            return self.push(id, (reliable_size.min(earlier), &[], true), origin, receipts, emit);
        }
        // The final size may count bytes that never left, so alone it does not show a gap.
        if !receipts.has_seen_all(stream.next_packet..origin.number) {
            let before = stream.assembler.memory;
            stream.assembler.push(final_size, &[], origin, &mut |_, _| {});
            self.account(id, before, emit);
        }
        while self.skip_hole(id, None, receipts, emit) {}
        self.forget(id);
        emit(Event::ResetStream(abort));
    }

    /// A STOP_SENDING frame.
    pub fn stop(&mut self, abort: Abort, emit: &mut Emit<'_>) {
        if self.stopped.insert(abort.stream) {
            emit(Event::StopSending(abort));
        }
    }

    /// Gives up all holes in the streams of one kind.
    pub fn finish(&mut self, unidirectional: bool, receipts: &Receipts, emit: &mut Emit<'_>) {
        for id in self.holed.clone().into_iter().filter(|id| (id & 2 != 0) == unidirectional) {
            while self.skip_hole(id, None, receipts, emit) {}
        }
    }

    pub fn memory(&self) -> usize {
        self.held_bytes + self.open.len() * 2 * size_of::<Stream>()
    }
}

impl Stream {
    /// Passes on what `step` gets out of the assembler.
    #[inline]
    fn advance(
        &mut self,
        stream: StreamId,
        direction: Direction,
        emit: &mut Emit<'_>,
        step: impl FnOnce(&mut Assembler, &mut dyn FnMut(Chunk<'_>, Origin)),
    ) {
        let mut last = None;
        step(&mut self.assembler, &mut |chunk, origin| {
            last = Some(origin);
            emit(Event::Data { stream, direction, chunk, is_early: origin.is_early });
        });
        let Some(last) = last else { return };
        self.last = Some(last.stamp);
        // A retransmission says nothing of when the bytes after it were first sent.
        if self.assembler.hole().is_none_or(|(_, after)| last.number < after.number) {
            self.next_packet = last.number + 1;
        }
    }
}
