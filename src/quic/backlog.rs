//! When a sender may have had bytes that it could not send, or that were lost out of sight.
//!
//! All streams share one congestion window, and no packet tells its size. So a message that leaves
//! late may have been ready for long. Such time has no cause: it is only kept from the sender.

use std::collections::VecDeque;
use std::time::Duration;

use super::output::Packet;
use crate::delay::{Path, Span};
use crate::flow::Stamp;
use crate::time::Timestamp;

/// The least that a path must carry (RFC 9000 §14).
const DATAGRAM: u64 = 1200;
/// RFC 9002 §7.2.
const INITIAL_WINDOW: u64 = 10 * DATAGRAM;
const MINIMUM_WINDOW: u64 = 2 * DATAGRAM;
/// A sender that has bytes and gets room sends them within this time, besides round trips.
const PROMPTLY: Duration = Duration::from_millis(10);
/// The default of `max_ack_delay` (RFC 9000 §18.2).
const ACK_DELAY: Duration = Duration::from_millis(25);

/// What the sender may be waiting for since its latest packet with stream bytes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
enum Hold {
    #[default]
    Nothing,
    /// An acknowledgment of this packet.
    Window(u64),
    /// That passed at this time. If it was lost further on, the sender will probe.
    Acknowledged(Timestamp),
    /// It had more, or no credit, so only its next bytes end the wait.
    Next,
}

/// Keeps [`Path::backlog`] for one sender.
#[derive(Debug)]
pub(super) struct Backlog {
    /// The congestion window is at least this large.
    window: u64,
    /// The times and lengths of the latest packets with stream bytes, up to a window of them.
    recent: VecDeque<(Timestamp, u64)>,
    recent_bytes: u64,
    /// The number and stamp of the last of those.
    latest: Option<(u64, Stamp)>,
    hold: Hold,
    /// From when something may have been lost, until that showed.
    loss: Option<Span>,
}

impl Default for Backlog {
    fn default() -> Self {
        let (recent, recent_bytes, latest, hold, loss) = Default::default();
        Self { window: INITIAL_WINDOW, recent, recent_bytes, latest, hold, loss }
    }
}

impl Backlog {
    /// A loss halves the window (RFC 9002 §7.3.2). That it may grow again is not relied on.
    pub fn shrink(&mut self) {
        self.window = (self.window / 2).max(MINIMUM_WINDOW);
    }

    /// Any stream's next bytes may be late because of what was lost in this time.
    pub fn doubt(&mut self, span: Span) {
        self.loss = Some(span);
    }

    pub fn starve(&mut self) {
        self.hold = Hold::Next;
    }

    /// A retransmission or a probe shows that the sender still waits.
    pub fn probe(&mut self, number: u64) {
        if matches!(self.hold, Hold::Window(_) | Hold::Acknowledged(_)) {
            self.hold = Hold::Window(number);
        }
    }

    pub fn acknowledge(&mut self, largest: u64, now: Timestamp) {
        if matches!(self.hold, Hold::Window(number) if number <= largest) {
            self.hold = Hold::Acknowledged(now);
        }
    }

    /// Brings the path's backlog up to `now`, if it has lasted so long.
    pub fn extend(&mut self, now: Stamp, round_trip: Duration, path: &mut Path) {
        let reaction = round_trip + PROMPTLY;
        let is_held = match self.hold {
            Hold::Nothing => false,
            Hold::Acknowledged(time) => now.time.since(time) <= reaction,
            Hold::Window(_) | Hold::Next => true,
        };
        let held = self.latest.filter(|_| is_held).map(|(_, stamp)| stamp);
        // The sender learns of a loss from an acknowledgment, or from its probe timer.
        self.loss.take_if(|loss| now.time.since(loss.to.time) > reaction + round_trip + ACK_DELAY);
        let Some(from) = held.into_iter().chain(self.loss.map(|loss| loss.from)).min() else {
            return;
        };
        let before = path.backlog.filter(|before| from.time.since(before.to.time) <= reaction);
        path.backlog = Some(Span { from: before.map_or(from, |it| it.from.min(from)), to: now });
    }

    /// A packet has stream bytes. `in_flight` are the sizes of those that are not acknowledged.
    pub fn send(
        &mut self,
        packet: &Packet,
        has_more: bool,
        in_flight: impl Iterator<Item = u64>,
        round_trip: Duration,
    ) {
        let (number, now) = (packet.number.unwrap_or(0), packet.stamp);
        if self.latest.replace((number, now)).is_none_or(|(last, _)| last != number) {
            self.recent.push_back((now.time, packet.len.into()));
            self.recent_bytes += u64::from(packet.len);
        }
        // Near the receiver, an acknowledgment is seen a round trip before it makes room.
        while let Some(&(time, len)) = self.recent.front()
            && (now.time.since(time) > round_trip || self.recent_bytes - len > self.window)
        {
            self.recent.pop_front();
            self.recent_bytes -= len;
        }
        let fills = |bytes: u64| bytes + DATAGRAM > self.window;
        let mut sums = in_flight.scan(0, |sum: &mut u64, len| {
            *sum += len.min(INITIAL_WINDOW);
            Some(*sum)
        });
        self.hold = match has_more {
            true => Hold::Next,
            // A probe is sent whether or not there is room.
            false if self.hold == Hold::Window(number) => self.hold,
            false if fills(self.recent_bytes) || sums.any(fills) => Hold::Window(number),
            false => Hold::Nothing,
        };
    }

    pub fn memory(&self) -> usize {
        self.recent.capacity() * size_of::<(Timestamp, u64)>()
    }
}
