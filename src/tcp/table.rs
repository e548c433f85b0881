//! All connections: which one a segment belongs to, when waiting ends, and who leaves first.

use std::collections::VecDeque;
use std::net::{IpAddr, SocketAddr};

use foldhash::HashMap;

use super::connection::{Connection, NEARBY};
use super::{ConnectionId, Sink};
use crate::flow::{Direction, Ending, GapCause, PerDirection, Stamp};
use crate::limits;
use crate::net::Segment;
use crate::time::Timestamp;

/// A connection's first packets decide whether it is worth keeping when room is short.
const JUDGED_PACKETS: u64 = 32;

/// The two ends in a fixed order, so that both directions have the same key.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
struct Key {
    addresses: [[u64; 2]; 2],
    ports: u32,
}

impl Key {
    #[inline]
    fn new(a: SocketAddr, b: SocketAddr) -> Self {
        let pack = |end: SocketAddr| {
            let bits = match end.ip() {
                IpAddr::V4(ip) => ip.to_ipv6_mapped().to_bits(),
                IpAddr::V6(ip) => ip.to_bits(),
            };
            (end.port(), [(bits >> 64) as u64, bits as u64])
        };
        let (a, b) = (pack(a), pack(b));
        let (low, high) = if a <= b { (a, b) } else { (b, a) };
        Self { addresses: [low.1, high.1], ports: u32::from(low.0) << 16 | u32::from(high.0) }
    }
}

struct Remembered {
    id: ConnectionId,
    forward_sender: SocketAddr,
    ends: PerDirection<u32>,
}

impl Remembered {
    fn owns(&self, segment: &Segment<'_>) -> bool {
        let forward = segment.src == self.forward_sender;
        let end = self.ends[if forward { Direction::Forward } else { Direction::Reverse }];
        let is_old = |seq: u32| {
            let past_end = seq.wrapping_add(segment.payload.len() as u32).wrapping_sub(end) as i32;
            (-NEARBY..=1).contains(&past_end.into())
        };
        !segment.syn && (segment.is_empty() || segment.seq.is_some_and(is_old))
    }
}

struct Timer {
    set: Timestamp,
    key: Key,
    id: ConnectionId,
}

/// Sorts segments into connections, and each direction into bytes and gaps.
pub struct Reassembler {
    open: HashMap<Key, Box<Connection>>,
    /// The newer generation first; the older is dropped when the newer is full.
    closed: [HashMap<Key, Remembered>; 2],
    /// All timers run equally long, so this is in the order of expiry.
    timers: VecDeque<Timer>,
    lingering: VecDeque<Timer>,
    /// The latest capture time so far.
    now: Timestamp,
    held_cost: usize,
    connections: u64,
    is_precious: fn(&[u8]) -> bool,
}

impl Reassembler {
    /// `is_precious` tells a payload that marks its connection as one to evict last.
    pub fn new(is_precious: fn(&[u8]) -> bool) -> Self {
        Self {
            open: HashMap::default(),
            closed: Default::default(),
            timers: VecDeque::new(),
            lingering: VecDeque::new(),
            now: Timestamp(i64::MIN),
            held_cost: 0,
            connections: 0,
            is_precious,
        }
    }

    /// How many connections there have been.
    pub fn connections(&self) -> u64 {
        self.connections
    }

    /// Returns the connection that the segment belongs to.
    #[inline]
    pub fn segment(
        &mut self,
        segment: &Segment<'_>,
        stamp: Stamp,
        sink: &mut impl Sink,
    ) -> ConnectionId {
        self.advance(stamp.time, sink);
        let key = Key::new(segment.src, segment.dst);
        let connection = match self.open.get_mut(&key) {
            Some(known) if !known.is_foreign(known.direction_of(segment), segment) => known,
            known => {
                if let Some(closed) = self.closed.iter().find_map(|closed| closed.get(&key))
                    && closed.owns(segment)
                {
                    return closed.id;
                }
                if known.is_some() {
                    self.close(key, Some(Ending::Replaced), sink);
                }
                if self.open.len() >= limits::TCP_CONNECTIONS {
                    self.evict(sink);
                }
                let fresh = Connection::new(ConnectionId(self.connections), segment, stamp);
                self.connections += 1;
                self.open.entry(key).or_insert(Box::new(fresh))
            }
        };
        let (id, was_over) = (connection.id, connection.is_over());
        if connection.packets() < JUDGED_PACKETS && !connection.is_precious {
            connection.is_precious = (self.is_precious)(segment.payload);
        }
        self.held_cost -= connection.held_cost();
        connection.segment(connection.direction_of(segment), segment, stamp, sink);
        self.held_cost += connection.held_cost();
        if connection.needs_timer() && !connection.has_timer {
            connection.set_timer();
            self.timers.push_back(Timer { set: self.now, key, id });
        }
        if connection.is_finished() {
            self.close(key, None, sink);
        } else if connection.is_over() && !was_over {
            self.lingering.push_back(Timer { set: self.now, key, id });
        }
        if self.held_cost > limits::TOTAL_REORDER_BYTES {
            self.shed(sink);
        }
        id
    }

    /// Capture time has reached `time`.
    #[inline]
    pub fn advance(&mut self, time: Timestamp, sink: &mut impl Sink) {
        self.now = self.now.max(time);
        if !(self.timers.is_empty() && self.lingering.is_empty()) {
            self.fire_timers(sink);
        }
    }

    /// A live capture has gone quiet for a timer period.
    pub fn idle(&mut self, sink: &mut impl Sink) {
        for timer in self.timers.iter_mut().chain(&mut self.lingering) {
            timer.set = Timestamp(i64::MIN);
        }
        self.fire_timers(sink);
    }

    fn fire_timers(&mut self, sink: &mut impl Sink) {
        let now = self.now;
        let is_due = |timer: &Timer| now.since(timer.set) >= limits::ACKED_HOLE_WAIT;
        // Where capture time stands still, the timers of closed connections would pile up.
        while self.timers.len() > 2 * limits::TCP_CONNECTIONS
            || self.timers.front().is_some_and(is_due)
        {
            let Some(Timer { key, id, .. }) = self.timers.pop_front() else { break };
            let Some(connection) = self.open.get_mut(&key).filter(|c| c.id == id) else { continue };
            self.held_cost -= connection.held_cost();
            if connection.timer_fired(sink) {
                connection.set_timer();
                self.timers.push_back(Timer { set: now, key, id });
            }
            self.held_cost += connection.held_cost();
            if connection.is_finished() {
                self.close(key, None, sink);
            }
        }
        while self.lingering.len() > limits::LINGERING_CONNECTIONS
            || self.lingering.front().is_some_and(is_due)
        {
            let Some(Timer { key, id, .. }) = self.lingering.pop_front() else { break };
            if self.open.get(&key).is_some_and(|connection| connection.id == id) {
                self.close(key, None, sink);
            }
        }
    }

    pub fn finish(&mut self, sink: &mut impl Sink) {
        for key in self.keys_by(|connection| connection.id) {
            self.close(key, Some(Ending::EndOfCapture), sink);
        }
    }

    /// `rank` must tell all connections apart, as the map's own order differs from run to run.
    fn keys_by<R: Ord>(&self, rank: impl Fn(&Connection) -> R) -> Vec<Key> {
        let mut ranked: Vec<_> = self.open.iter().map(|(key, c)| (rank(c), key)).collect();
        ranked.sort_unstable_by(|a, b| a.0.cmp(&b.0));
        ranked.into_iter().map(|(_, key)| *key).collect()
    }

    fn close(&mut self, key: Key, cause: Option<Ending>, sink: &mut impl Sink) {
        let Some(mut connection) = self.open.remove(&key) else { return };
        self.held_cost -= connection.held_cost();
        connection.close(cause, sink);
        if cause.is_none() {
            if self.closed[0].len() >= limits::CLOSED_CONNECTIONS {
                self.closed.swap(0, 1);
                self.closed[0].clear();
            }
            let forward_sender = connection.opened.senders[Direction::Forward];
            let closed = Remembered { id: connection.id, forward_sender, ends: connection.ends() };
            self.closed[0].insert(key, closed);
        }
    }

    /// Makes room for many connections at once, so that the sorting is paid for seldom. Neither a
    /// SYN flood nor other protocols push out an idle HTTP/2 connection.
    fn evict(&mut self, sink: &mut impl Sink) {
        let keys = self.keys_by(|c| (c.is_precious, c.has_data(), c.last.packet));
        for &key in &keys[..keys.len() / 8] {
            self.close(key, Some(Ending::Evicted), sink);
        }
    }

    /// Frees a quarter of the reorder buffers, largest first, and certain losses before others.
    fn shed(&mut self, sink: &mut impl Sink) {
        let keys = self.keys_by(|c| (std::cmp::Reverse(c.held_cost()), c.id));
        for certain in [true, false] {
            for key in &keys {
                if self.held_cost <= limits::TOTAL_REORDER_BYTES / 4 * 3 {
                    return;
                }
                let Some(connection) = self.open.get_mut(key) else { continue };
                self.held_cost -= connection.held_cost();
                if certain {
                    connection.give_up_acknowledged(sink);
                } else {
                    connection.give_up_all(GapCause::ReorderLimit, sink);
                }
                self.held_cost += connection.held_cost();
            }
        }
    }
}
