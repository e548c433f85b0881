//! Measures a connection by its segments: round trips, retransmissions, windows, and the waits
//! that they caused. Reassembly does not depend on it, and it runs only on request.

mod counts;
mod flight;
mod header;
mod sender;

use std::collections::VecDeque;
use std::time::Duration;

pub use self::counts::{Counts, Mark, RoundTrips};
pub use self::header::Header;
use self::sender::Sender;
use crate::delay::{Evidence, Span};
use crate::flow::{Direction, PerDirection};
use crate::time::Timestamp;

/// A packet is looked for among this many before it.
const RECENT_PACKETS: usize = 32;
/// How far apart two records of one packet can be: with IP's identification, and without.
const SAME_PACKET: [Duration; 2] = [Duration::from_millis(100), Duration::from_micros(50)];

/// What one end has said as a receiver.
#[derive(Debug, Default)]
struct Announced {
    /// `Some` once its SYN was seen.
    scale: Option<Option<u8>>,
    /// The acknowledgment and window of its latest segment.
    latest: Option<(u32, u16)>,
    /// Unscaled, and without that of a SYN.
    largest_window: u16,
    was_probing: bool,
    /// Of its latest segments, oldest first. Apart from their times, so that a search is vectorised.
    fingerprints: VecDeque<u32>,
    times: VecDeque<Timestamp>,
}

impl Announced {
    fn is_repeated_by(&mut self, header: &Header) -> bool {
        let (now, reach) = (header.stamp.time, SAME_PACKET[usize::from(!header.is_identified)]);
        let recent = self.fingerprints.iter().zip(&self.times).rev();
        let mut recent = recent.take_while(|&(_, &time)| now.since(time) <= reach);
        if self.fingerprints.contains(&header.fingerprint)
            && recent.any(|(&fingerprint, _)| fingerprint == header.fingerprint)
        {
            return true;
        }
        if self.times.len() == RECENT_PACKETS {
            self.fingerprints.pop_front();
            self.times.pop_front();
        }
        self.fingerprints.push_back(header.fingerprint);
        self.times.push_back(now);
        false
    }
}

/// Both directions of one connection.
#[derive(Debug, Default)]
pub struct Meter {
    senders: PerDirection<Sender>,
    announced: PerDirection<Announced>,
}

impl Meter {
    pub fn counts(&self, direction: Direction) -> Counts {
        self.senders[direction].counts
    }

    pub fn in_flight(&self, direction: Direction) -> u64 {
        self.senders[direction].in_flight()
    }

    /// What the receiver of this direction last allowed, if that is known.
    pub fn window(&self, direction: Direction) -> Option<u64> {
        self.senders[direction].window
    }

    pub fn memory(&self) -> usize {
        self.senders.iter().map(Sender::memory).sum::<usize>()
            + self.announced.iter().map(|end| 12 * end.times.capacity()).sum::<usize>()
    }

    pub fn shed(&mut self) {
        self.senders.0.iter_mut().for_each(Sender::shed);
    }

    /// Returns what is most remarkable about the segment.
    pub fn segment(
        &mut self,
        direction: Direction,
        header: &Header,
        evidence: &mut Evidence,
    ) -> Option<Mark> {
        let (own, other) = self.announced.split(direction);
        let (sender, peer) = self.senders.split(direction);
        if own.is_repeated_by(header) {
            sender.counts.recorded_twice += 1;
            return Some(Mark::RecordedTwice);
        }
        if header.rst {
            return None;
        }
        let (now, round_trip) = (header.stamp, evidence.round_trip());
        if header.syn {
            own.scale = Some(header.scale);
            match &mut evidence.handshake {
                Some(span) if sender.acked.is_none() => span.to = now,
                None if header.ack.is_none() => {
                    evidence.handshake = Some(Span { from: now, to: now })
                }
                _ => {}
            }
        }
        let (path, back) = evidence.paths.split(direction);
        let is_next = sender.next == Some(sender.position(header.seq));
        let mut mark = sender.send(header, round_trip, path);
        own.was_probing = matches!(mark, Some(Mark::KeepAlive | Mark::ZeroWindowProbe));
        if let Some(ack) = header.ack {
            back.is_in_doubt = false;
            let position = peer.position(ack);
            if peer.acknowledge(position, header, back) {
                mark = mark.or(Some(Mark::AckedUnseen));
            }
            if let Some(start) = header.dsack {
                peer.arrived_twice(peer.position(start), back);
                back.is_in_doubt = false;
            }
            let before = own.latest.replace((ack, header.window));
            let is_bare = header.numbers() == 0 && is_next && !other.was_probing;
            if is_bare && header.window != 0 && before == Some((ack, header.window)) {
                sender.counts.duplicate_acks += 1;
                peer.is_missed |= header.dsack.is_none() && peer.in_flight() > 0;
                mark = mark.or(Some(Mark::DupAck));
            }
            // RFC 7323 §2.2: only if both ends offer a scale, and never in a SYN.
            let scale = match (own.scale, other.scale) {
                _ if header.syn || header.window == 0 => Some(0),
                (Some(Some(scale)), Some(Some(_))) => Some(scale.min(14)),
                (Some(None), _) | (_, Some(None)) => Some(0),
                _ => None,
            };
            own.largest_window = own.largest_window.max(if header.syn { 0 } else { header.window });
            let is_update = before.is_some_and(|it| it.0 == ack && it.1 < header.window);
            let may_be_full = scale.is_none() && header.window < own.largest_window / 4;
            if header.numbers() == 0 && (is_update || may_be_full) {
                peer.suspect_window(now);
            }
            if peer.acked == Some(position) {
                peer.window = scale.map(|scale| u64::from(header.window) << scale);
            }
        }
        if header.window == 0 && !header.has_flags() {
            sender.counts.zero_windows += 1;
            mark = mark.or(Some(Mark::ZeroWindow));
        }
        sender.update(now, path);
        peer.update(now, back);
        mark
    }
}
