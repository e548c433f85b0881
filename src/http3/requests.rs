//! A connection's request and push streams, from their first event until nothing more can come.

use std::collections::BTreeMap;

use super::frame::{Frame, Payload};
use super::listener::Place;
use super::output::Output;
use super::peer::Peer;
use super::push::{Promise, Pushes};
use super::request::Request;
use crate::finding::Code;
use crate::flow::{Direction, Ending, PerDirection, Stamp, StreamId};
use crate::http::{Close, CloseCause, ContentGap, Cut, Event, Part};
use crate::limits;

const LOOKS_A_FRAME: usize = 16;

/// The streams that carry exchanges.
#[derive(Debug, Default)]
pub(super) struct Requests {
    /// Boxed, as rising ids leave the map's nodes half empty.
    open: BTreeMap<StreamId, Box<Request>>,
    /// Those with a section that waits, oldest first.
    waiting: Vec<StreamId>,
    /// Looks at those that later frames have not yet paid for.
    looks: usize,
    pushes: Pushes,
    count: u64,
    held_bytes: usize,
    passed_limit: bool,
    passed_blocked_streams: bool,
}

impl Requests {
    pub fn memory(&self) -> usize {
        self.open.len() * size_of::<Request>() + self.held_bytes + self.pushes.memory()
    }

    pub fn contains(&self, id: StreamId) -> bool {
        self.open.contains_key(&id)
    }

    pub fn has_waiting(&self) -> bool {
        !self.waiting.is_empty()
    }

    /// Lets `step` work on a stream, which is made if it is new, and sees to what follows from that.
    pub fn with(
        &mut self,
        place: Place,
        peers: &mut PerDirection<Peer>,
        out: &mut Output<'_, '_>,
        step: impl FnOnce(&mut Request, &mut PerDirection<Peer>, &mut Output<'_, '_>),
    ) {
        let request = self.open.entry(place.stream).or_insert_with(|| {
            self.count += 1;
            let mut request = Box::new(Request::new(place.stream, self.count));
            // Its start has been given up at a limit.
            request.halves[place.direction].framer.is_lost = place.offset > 0;
            request.halves[place.direction.opposite()].misses_seen =
                peers[place.direction.opposite()].misses;
            request
        });
        request.halves[place.direction].misses_seen = peers[place.direction].misses;
        self.step(place.stream, place.stamp, peers, out, step);
        self.keep_limits(place, peers, out);
    }

    fn step(
        &mut self,
        id: StreamId,
        now: Stamp,
        peers: &mut PerDirection<Peer>,
        out: &mut Output<'_, '_>,
        step: impl FnOnce(&mut Request, &mut PerDirection<Peer>, &mut Output<'_, '_>),
    ) {
        let Some(request) = self.open.get_mut(&id) else { return };
        let was_waiting = request.waiting.is_some();
        self.held_bytes -= request.held_bytes();
        step(request, peers, out);
        self.held_bytes += request.held_bytes();
        let (promises, is_done) = (std::mem::take(&mut request.promises), request.is_done());
        match (was_waiting, request.waiting.as_ref().map(|waiting| waiting.place())) {
            (false, Some(place)) => {
                self.waiting.push(id);
                self.check_blocked_streams(place, peers, out);
            }
            (true, None) => self.waiting.retain(|&waiting| waiting != id),
            _ => {}
        }
        for (push_id, promise) in promises {
            self.promise(push_id, promise, peers, out);
        }
        if is_done {
            self.close(id, CloseCause::Done, now, peers, out);
        }
    }

    /// RFC 9204 §2.1.2.
    fn check_blocked_streams(
        &mut self,
        place: Place,
        peers: &PerDirection<Peer>,
        out: &mut Output<'_, '_>,
    ) {
        let Some(settings) = peers[place.direction.opposite()].settings else { return };
        if self.passed_blocked_streams || peers.iter().any(|peer| peer.may_lack_bytes) {
            return;
        }
        let blocked = (self.waiting.iter().filter_map(|id| self.open.get(id)?.waiting.as_ref()))
            .filter(|waiting| waiting.is_blocked && waiting.place().direction == place.direction)
            .filter(|waiting| !peers[place.direction].qpack.is_released(waiting.place().stream))
            .count();
        if blocked as u64 > settings.blocked_streams {
            self.passed_blocked_streams = true;
            let allowed = settings.blocked_streams;
            let text = format!("blocked streams reach {blocked}, but the decoder allows {allowed}");
            out.fault(place, Code::QpackBlocked, "", text);
        }
    }

    /// Goes on with each stream whose section has no more reason to wait.
    pub fn resume(&mut self, now: Stamp, peers: &mut PerDirection<Peer>, out: &mut Output<'_, '_>) {
        // Sections that wait in vain must not make each of the encoder's frames cost a look at all.
        self.looks = self.looks.saturating_sub(LOOKS_A_FRAME);
        if self.looks > limits::QPACK_WAITING_LOOKS {
            return;
        }
        self.looks += self.waiting.len();
        for id in self.waiting.clone() {
            self.step(id, now, peers, out, |request, peers, out| {
                if !request.is_waiting(now, peers, out) {
                    request.resume(Some(now), peers, out);
                }
            });
        }
    }

    /// The same, once the oldest has waited for proof long enough.
    pub fn expire(&mut self, now: Stamp, peers: &mut PerDirection<Peer>, out: &mut Output<'_, '_>) {
        let oldest = self.waiting.first().and_then(|id| self.open.get(id)?.waiting.as_ref());
        if oldest.is_some_and(|waiting| waiting.is_overdue(now)) {
            self.resume(now, peers, out);
        }
    }

    fn keep_limits(
        &mut self,
        place: Place,
        peers: &mut PerDirection<Peer>,
        out: &mut Output<'_, '_>,
    ) {
        loop {
            let is_full = self.held_bytes > limits::HTTP3_WAITING_BYTES;
            let passed = match self.waiting.first() {
                Some(&id) if is_full || self.waiting.len() > limits::QPACK_WAITING_SECTIONS => {
                    let waiting = self.open.get(&id).and_then(|it| it.waiting.as_ref());
                    let is_doubted = waiting.is_some_and(|waiting| waiting.is_doubted);
                    self.step(id, place.stamp, peers, out, |it, peers, out| {
                        it.resume(None, peers, out)
                    });
                    if is_doubted {
                        continue;
                    }
                    "the limit on sections that wait for the encoder stream is passed; \
                     the oldest are decoded as far as they can be"
                }
                _ if is_full || self.open.len() > limits::OPEN_STREAMS => {
                    for id in self.oldest_first().into_iter().take(self.open.len().div_ceil(4)) {
                        self.give_up(id, CloseCause::Limit, place.stamp, peers, out);
                    }
                    "the limit on open streams and their unfinished frames is passed; \
                     the oldest are reported as they stand"
                }
                _ => return,
            };
            peers.0.iter_mut().for_each(|peer| peer.may_lack_bytes = true);
            if !std::mem::replace(&mut self.passed_limit, true) {
                out.fault(place, Code::Limit, "", passed);
            }
        }
    }

    fn oldest_first(&self) -> Vec<StreamId> {
        let mut open: Vec<_> = self.open.values().collect();
        open.sort_unstable_by_key(|request| request.serial);
        open.into_iter().map(|request| request.id).collect()
    }

    /// Reports what there is of a stream that has not ended.
    fn give_up(
        &mut self,
        id: StreamId,
        cause: CloseCause,
        now: Stamp,
        peers: &mut PerDirection<Peer>,
        out: &mut Output<'_, '_>,
    ) {
        let client = out.client;
        self.step(id, now, peers, out, |request, peers, out| {
            for direction in [Some(client), Some(client.opposite()), None] {
                while request.waiting.is_some() {
                    request.resume(None, peers, out);
                }
                if let Some(direction) = direction {
                    request.stop(direction, Cut::EndOfCapture, peers, out);
                }
            }
        });
        self.close(id, cause, now, peers, out);
    }

    fn close(
        &mut self,
        stream: StreamId,
        cause: CloseCause,
        stamp: Stamp,
        peers: &PerDirection<Peer>,
        out: &mut Output<'_, '_>,
    ) {
        let Some(request) = self.open.remove(&stream) else { return };
        self.held_bytes -= request.held_bytes();
        if !request.is_open {
            return;
        }
        let may_lack_head = PerDirection::from_fn(|direction: Direction| {
            let (half, peer) = (&request.halves[direction], &peers[direction]);
            if !half.has_ended && half.misses_seen != peer.misses {
                out.part(stream, direction, Part::Gap(ContentGap::Possible));
            }
            half.has_gap || (!half.has_ended && peer.may_lack_bytes)
        });
        out.follow(Event::Close(Close {
            stream,
            cause,
            stamp,
            may_lack_head,
            is_out_of_step: false,
            is_inferred: false,
        }));
    }

    /// Ends every stream: with the connection, or with `None` for a reason of our own.
    pub fn end(
        &mut self,
        ending: Option<Ending>,
        now: Stamp,
        peers: &mut PerDirection<Peer>,
        out: &mut Output<'_, '_>,
    ) {
        let goaway = peers[out.client.opposite()].goaway;
        for id in self.oldest_first() {
            let is_refused = id.is_multiple_of(4) && goaway.is_some_and(|first| id >= first);
            let cause = match ending {
                Some(_) if is_refused => CloseCause::Refused,
                Some(ending) => CloseCause::Connection(ending),
                None => CloseCause::Limit,
            };
            self.give_up(id, cause, now, peers, out);
        }
        while let Some(Promise { section, wire }) = self.pushes.take_oldest() {
            out.event(Event::Section { section: &section, wire: &wire });
        }
    }
}

/// Push (§4.6).
impl Requests {
    pub fn open_push(
        &mut self,
        push_id: u64,
        place: Place,
        peers: &mut PerDirection<Peer>,
        out: &mut Output<'_, '_>,
    ) {
        if let Some(earlier) = self.pushes.open(push_id, place.stream) {
            let text = format!("push {push_id} already has stream {earlier}");
            out.fault(place, Code::Push, "RFC 9114 §6.2.2", text);
        }
        let promise = self.pushes.take(push_id);
        let envelope = promise.as_ref().map(|promise| promise.section.envelope);
        self.with(place, peers, out, |request, _, out| {
            request.is_push = true;
            request.open(
                envelope.map_or(place.stamp, |it| it.first),
                envelope.map(|it| it.stream),
                out,
            );
        });
        if let Some(promise) = promise {
            self.promise(push_id, promise, peers, out);
        }
    }

    fn promise(
        &mut self,
        push_id: u64,
        promise: Promise,
        peers: &PerDirection<Peer>,
        out: &mut Output<'_, '_>,
    ) {
        let stream = self.pushes.stream(push_id);
        let unheld =
            if stream.is_some() { Some(promise) } else { self.pushes.hold(push_id, promise) };
        let Some(Promise { mut section, wire }) = unheld else { return };
        let (client, stamp) = (out.client, section.envelope.last);
        // A repeated promise belongs to no exchange: its push has one request.
        let request = stream.and_then(|id| self.open.get_mut(&id));
        let request =
            request.filter(|request| request.is_open && !request.halves[client].has_ended);
        section.envelope.promised = request.as_ref().map(|request| request.id);
        out.event(Event::Section { section: &section, wire: &wire });
        if let Some(request) = request {
            let id = request.id;
            request.halves[client].has_ended = true;
            out.part(id, client, Part::End(stamp));
            if request.is_done() {
                self.close(id, CloseCause::Done, stamp, peers, out);
            }
        }
    }

    /// A promise whose push is cancelled waits for no stream.
    pub fn control_frame(&mut self, frame: &Frame<'_>, out: &mut Output<'_, '_>) {
        if let Payload::CancelPush { push_id } = frame.payload
            && let Some(Promise { section, wire }) = self.pushes.take(push_id)
        {
            out.event(Event::Section { section: &section, wire: &wire });
        }
    }
}
