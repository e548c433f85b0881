//! One direction's bytes, from their sending to their acknowledgment.

use std::collections::VecDeque;
use std::ops::Range;
use std::time::Duration;

use super::flight::{Flight, Sent};
use super::{Counts, Header, Mark};
use crate::delay::{Cause, Path, Span, Wait, WaitKind};
use crate::flow::Stamp;
use crate::time::Timestamp;

/// A hole that is filled this soon was reordering, unless the receiver had complained of it.
const REORDERING: Duration = Duration::from_millis(3);
/// The longest that a slow link is taken to need for one segment.
const SPACING: Duration = Duration::from_millis(20);
/// A sender that waits for room sends this soon after it has some.
const REACTION: Duration = Duration::from_millis(2);
/// A segment this long is taken to be as long as the path allows.
const FULL_SEGMENT: u32 = 1200;
/// Repairs that a D-SACK can still undo.
const REPAIRS: usize = 16;

/// The latest segment with new bytes, if it was a full one.
#[derive(Clone, Copy, Debug)]
struct Burst {
    /// Since here, such segments have followed each other closely.
    since: Stamp,
    latest: Stamp,
    /// It ended a write, so the sender may have had no more.
    is_pushed: bool,
}

/// The sending half of one end. Its numbers do not wrap.
#[derive(Debug, Default)]
pub(super) struct Sender {
    pub counts: Counts,
    /// The number after the highest sent.
    pub next: Option<u64>,
    pub acked: Option<u64>,
    /// The receiver's latest window, if it is zero or its scale is known.
    pub window: Option<u64>,
    /// The receiver has repeated its latest acknowledgment.
    pub is_missed: bool,
    /// Its first segment in the capture, and that one's number.
    first: Option<(Stamp, u64)>,
    /// The latest sign that new bytes had been sent.
    latest: Option<Stamp>,
    largest: u32,
    flight: Flight,
    repaired: VecDeque<Sent>,
    shut_since: Option<Stamp>,
    last_zero_window: Option<Timestamp>,
    /// The latest acknowledgment that may have opened a window which was not seen to be full.
    reopened: Option<Timestamp>,
    burst: Option<Burst>,
}

impl Sender {
    /// The number nearest to where the direction stands that has these low bits.
    pub fn position(&self, seq: u32) -> u64 {
        let Some(near) = self.next.or(self.acked) else { return (1 << 40) + u64::from(seq) };
        near.saturating_add_signed((seq.wrapping_sub(near as u32) as i32).into())
    }

    pub fn in_flight(&self) -> u64 {
        self.next.zip(self.acked).map_or(0, |(next, acked)| next.saturating_sub(acked))
    }

    pub fn memory(&self) -> usize {
        self.flight.memory() + self.repaired.capacity() * size_of::<Sent>()
    }

    pub fn shed(&mut self) {
        (self.flight, self.repaired) = Default::default();
    }

    /// `round_trip` is the whole connection's.
    pub fn send(&mut self, header: &Header, round_trip: Duration, path: &mut Path) -> Option<Mark> {
        let (start, stamp) = (self.position(header.seq), header.stamp);
        let (end, next) = (start + header.numbers(), *self.next.get_or_insert(start));
        self.first.get_or_insert((stamp, start));
        if !header.has_flags() && header.len == 1 && start == next && self.window == Some(0) {
            return Some(Mark::ZeroWindowProbe);
        }
        if !header.has_flags() && header.len <= 1 && start + 1 == next {
            return Some(if self.window == Some(0) {
                Mark::ZeroWindowProbe
            } else {
                Mark::KeepAlive
            });
        }
        let mut mark = None;
        if start < next.min(end) {
            mark = Some(self.repeat(start..end.min(next), stamp, path));
        }
        if start > next {
            self.flight.push(next..start, stamp, true);
            (mark, self.burst) = (Some(Mark::PreviousNotCaptured), None);
        }
        if end > next.max(start) {
            self.flight.push(next.max(start)..end, stamp, false);
            self.pace(header, round_trip, path);
            self.end_shut(stamp, path);
        }
        if end > next {
            let silence = self.latest.replace(stamp).map(|from| Span { from, to: stamp });
            let reopened = self.reopened.take();
            if let Some(silence) = silence.filter(|silence| silence.length() > SPACING) {
                path.add_silence(silence);
                if reopened.is_some_and(|time| stamp.time.since(time) <= round_trip + REACTION) {
                    path.add(Wait::new(None, silence.from, stamp, WaitKind::Unsent));
                }
            }
        }
        self.next = Some(next.max(end));
        self.largest = self.largest.max(header.len);
        if header.len > 0 {
            self.counts.max_bytes_in_flight = self.counts.max_bytes_in_flight.max(self.in_flight());
        }
        let limit = self.acked.zip(self.window).map(|(acked, window)| acked + window);
        mark.or((header.len > 0 && limit == Some(end)).then_some(Mark::WindowFull))
    }

    /// Numbers that are not the highest so far.
    fn repeat(&mut self, numbers: Range<u64>, stamp: Stamp, path: &mut Path) -> Mark {
        let is_acked = self.acked.is_some_and(|acked| acked >= numbers.end);
        let (mut is_reordered, is_missed) = (false, self.is_missed);
        // They were first sent before the capture began, and have been missing ever since.
        if let Some((since, _)) =
            self.first.filter(|it| numbers.start < it.1 && !is_acked && self.acked.is_some())
        {
            let is_long = stamp.time.since(since.time) >= REORDERING;
            path.add(Wait::new(is_long.then_some(Cause::Loss), since, stamp, WaitKind::Unsent));
        }
        for sent in self.flight.within(numbers) {
            if std::mem::take(&mut sent.is_missing) {
                is_reordered = stamp.time.since(sent.first.time) < REORDERING && !is_missed;
                let cause = if is_reordered { Cause::Network } else { Cause::Loss };
                path.add(Wait::new(cause, sent.first, stamp, WaitKind::Hole(sent.start)));
            } else {
                sent.again = [Some(stamp), sent.again[0]];
            }
        }
        if is_reordered {
            self.counts.reordered += 1;
            return Mark::OutOfOrder;
        }
        self.counts.retransmissions += 1;
        if is_acked { Mark::SpuriousRetransmission } else { Mark::Retransmission }
    }

    /// A full segment shows that the sender had more, so the time to the next is not its own.
    fn pace(&mut self, header: &Header, round_trip: Duration, path: &mut Path) {
        let (now, is_full) = (header.stamp, header.len >= FULL_SEGMENT);
        let mut since = now;
        if let Some(burst) = self.burst {
            let usual = round_trip * 3 / 2 + if burst.is_pushed { Duration::ZERO } else { SPACING };
            let wait = |cause, from, to| Wait::new(cause, from, to, WaitKind::Unsent);
            if now.time.since(burst.latest.time) > usual {
                path.add(wait(Some(Cause::Network), burst.since, burst.latest));
                if !burst.is_pushed {
                    path.add(wait(None, burst.latest, now));
                }
            } else if is_full && now.time.since(burst.since.time) < Duration::from_micros(100) {
                since = burst.since;
            } else {
                path.add(wait(Some(Cause::Network), burst.since, now));
            }
        }
        self.burst = is_full.then_some(Burst { since, latest: now, is_pushed: header.psh });
    }

    /// `header` is the receiver's. Returns whether it acknowledges what the capture never showed.
    pub fn acknowledge(&mut self, ack: u64, header: &Header, path: &mut Path) -> bool {
        let (now, is_bare) = (header.stamp, header.len == 0 && !header.has_flags());
        path.has_prompt_acks |= is_bare && self.acked.is_some();
        if self.acked.is_some_and(|acked| ack <= acked) {
            return false;
        }
        (self.acked, self.is_missed) = (Some(ack), false);
        // One number more may be a probe's byte, or a FIN's.
        let mut unseen = self.next.map_or(0, |next| ack.saturating_sub(next));
        self.next = self.next.map(|next| next.max(ack));
        unseen *= u64::from(unseen > 1);
        if unseen > 0 {
            (self.latest, self.burst) = (Some(now), None);
        }
        let (mut newest, mut is_ambiguous) = (None, false);
        while let Some(mut sent) = self.flight.pop_before(ack) {
            // Karn's rule.
            is_ambiguous |= sent.was_missing || sent.again[0].is_some();
            unseen += if sent.is_missing { sent.end - sent.start } else { 0 };
            newest = Some(sent.first);
            path.acknowledge(sent.first, now.time);
            let too_soon = path.round_trip.unwrap_or_default() / 2;
            if sent.again[0].is_some_and(|again| now.time.since(again.time) < too_soon) {
                sent.discount();
            }
            path.is_in_doubt |= self.repair(sent, path);
        }
        if let Some(sent) = newest.filter(|_| !is_ambiguous && unseen == 0) {
            let sample = now.time.since(sent.time);
            path.round_trip_bound = Some(path.round_trip_bound.map_or(sample, |it| it.min(sample)));
            if is_bare || header.syn {
                self.counts.round_trips.add(sample);
                path.round_trip = Some(self.counts.round_trips.min);
            }
        }
        self.counts.uncaptured_bytes += unseen;
        unseen > 0
    }

    /// Acknowledged bytes waited until their last retransmission. Returns whether they had one.
    fn repair(&mut self, sent: Sent, path: &mut Path) -> bool {
        let Some(again) = sent.again[0] else { return false };
        // A receiver without room drops what it is sent.
        let had_no_room = self.last_zero_window.is_some_and(|time| time >= sent.first.time);
        let cause = if had_no_room { Cause::Receiver } else { Cause::Loss };
        path.add(Wait::new(cause, sent.first, again, WaitKind::Resent(sent.start)));
        if self.repaired.len() == REPAIRS {
            self.repaired.pop_front();
        }
        self.repaired.push_back(sent);
        true
    }

    /// A D-SACK says that the bytes from here arrived twice.
    pub fn arrived_twice(&mut self, start: u64, path: &mut Path) {
        let counts = &mut self.counts;
        counts.needless_retransmissions =
            counts.retransmissions.min(counts.needless_retransmissions + 1);
        self.flight.within(start..start + 1).for_each(Sent::discount);
        let at = self.repaired.iter().rposition(|sent| (sent.start..sent.end).contains(&start));
        if let Some(mut sent) = at.and_then(|at| self.repaired.remove(at)) {
            path.retract(sent.start);
            sent.discount();
            self.repair(sent, path);
        }
    }

    pub fn suspect_window(&mut self, now: Stamp) {
        self.reopened = self.shut_since.is_none().then_some(now.time);
    }

    fn end_shut(&mut self, now: Stamp, path: &mut Path) {
        if let Some(since) = self.shut_since.take() {
            path.add(Wait::new(Cause::Receiver, since, now, WaitKind::Unsent));
        }
    }

    /// Follows each segment of either end.
    pub fn update(&mut self, now: Stamp, path: &mut Path) {
        // A sender does not use up a window that has no room for a segment (RFC 9293 §3.8.6.2.1).
        let room = self.window.and_then(|window| window.checked_sub(self.in_flight()));
        let is_zero = self.window == Some(0);
        if is_zero || room.is_some_and(|room| room < self.largest.min(FULL_SEGMENT).into()) {
            self.shut_since.get_or_insert(now);
        } else {
            self.end_shut(now, path);
        }
        if is_zero {
            self.last_zero_window = Some(now.time);
        }
        let oldest = self.flight.oldest();
        path.oldest_in_flight =
            oldest.filter(|_| self.acked.is_some()).map(|sent| sent.first.packet);
        let is_lost = |sent: &&Sent| !is_zero && (sent.again[0].is_some() || self.is_missed);
        let lost = oldest.filter(is_lost).filter(|_| self.acked.is_some());
        path.blocked = (lost.map(|sent| (Cause::Loss, sent.first)))
            .or(self.shut_since.map(|since| (Cause::Receiver, since)));
    }
}
