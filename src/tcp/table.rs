//! All connections: when one begins, when waiting ends, and who leaves first.

use std::collections::VecDeque;
use std::net::SocketAddr;

use foldhash::HashMap;

use super::connection::Connection;
use super::identity::NEARBY;
use super::routes::{Handle, Key, Routes};
use super::{ConnectionId, Sink};
use crate::flow::{Direction, Ending, GapCause, PerDirection, Stamp};
use crate::limits;
use crate::net::Segment;
use crate::time::Timestamp;

/// A connection's first packets decide whether it is worth keeping when room is short.
const JUDGED_PACKETS: u64 = 32;

/// What is kept of a connection that is not open.
enum Remembered {
    Closed {
        id: ConnectionId,
        forward_sender: SocketAddr,
        ends: PerDirection<u32>,
        was_reset: bool,
    },
    /// So far it has only been quoted by ICMP, for which Wireshark gives it a number.
    Quoted(ConnectionId),
}

impl Remembered {
    /// The closed connection, if the segment is a straggler of it.
    fn owner_of(&self, segment: &Segment<'_>) -> Option<ConnectionId> {
        let Self::Closed { id, forward_sender, ends, was_reset } = *self else { return None };
        let forward = segment.src == forward_sender;
        let end = ends[if forward { Direction::Forward } else { Direction::Reverse }];
        let is_old = |seq: u32| {
            let past_end = seq.wrapping_add(segment.payload.len() as u32).wrapping_sub(end) as i32;
            // An end that missed the reset writes once more before it learns of it.
            (-NEARBY..=1).contains(&past_end.into()) || (was_reset && seq == end)
        };
        (!segment.syn && (segment.is_empty() || segment.seq.is_some_and(is_old))).then_some(id)
    }
}

#[derive(Clone, Copy)]
struct Timer {
    set: Timestamp,
    handle: Handle,
    id: ConnectionId,
}

impl Timer {
    fn connection(self, open: &mut Routes) -> Option<&mut Connection> {
        open.get_mut(self.handle).filter(|connection| connection.id == self.id)
    }
}

/// Sorts segments into connections, and each direction into bytes and gaps.
pub struct Reassembler {
    open: Routes,
    /// The newer generation first; the older is dropped when the newer is full.
    closed: [HashMap<Key, Remembered>; 2],
    /// All timers run equally long, so this is in the order of expiry.
    timers: VecDeque<Timer>,
    lingering: VecDeque<Timer>,
    /// Those that were reset or superseded, and may yet go on.
    doubted: VecDeque<Timer>,
    /// The latest capture time so far.
    now: Timestamp,
    held_cost: usize,
    connections: u64,
    /// Connection numbers that are used up.
    numbers: u64,
    reports_segments: bool,
    is_precious: fn(&[u8]) -> bool,
}

impl Reassembler {
    /// `is_precious` tells a payload that marks its connection as one to evict last.
    pub fn new(is_precious: fn(&[u8]) -> bool) -> Self {
        Self {
            open: Routes::default(),
            closed: Default::default(),
            timers: VecDeque::new(),
            lingering: VecDeque::new(),
            doubted: VecDeque::new(),
            now: Timestamp(i64::MIN),
            held_cost: 0,
            connections: 0,
            numbers: 0,
            reports_segments: false,
            is_precious,
        }
    }

    /// Makes it tell of every segment too, which doubles the number of events.
    pub fn reporting_segments(self, reports_segments: bool) -> Self {
        Self { reports_segments, ..self }
    }

    /// How many connections there have been.
    pub fn connections(&self) -> u64 {
        self.connections
    }

    fn next_id(&mut self) -> ConnectionId {
        self.numbers += 1;
        ConnectionId(self.numbers - 1)
    }

    /// An ICMP error has quoted a segment between these ends.
    pub fn quoted(&mut self, [src, dst]: [SocketAddr; 2]) {
        let key = Key::new(src, dst);
        if !self.open.has(key) && !self.closed.iter().any(|closed| closed.contains_key(&key)) {
            let id = self.next_id();
            self.remember(key, Remembered::Quoted(id));
        }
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
        let (handle, direction) = match self.open.find(key, segment) {
            Some(found) => found,
            None => {
                let closed = self.closed.iter().find_map(|closed| closed.get(&key));
                if let Some(id) = closed.and_then(|closed| closed.owner_of(segment)) {
                    return id;
                }
                self.admit(key, segment, stamp, sink)
            }
        };
        let Some(connection) = self.open.get_mut(handle) else { return ConnectionId::default() };
        let timer = Timer { set: self.now, handle, id: connection.id };
        let (was_over, seemed_over) = (connection.is_over(), connection.seems_over());
        let was_real = connection.is_real();
        if connection.packets() < JUDGED_PACKETS && !connection.is_precious {
            connection.is_precious = (self.is_precious)(segment.payload);
        }
        self.held_cost -= connection.held_cost();
        connection.segment(direction, segment, stamp, sink);
        self.held_cost += connection.held_cost();
        if connection.needs_timer() && !connection.has_timer {
            connection.set_timer();
            self.timers.push_back(timer);
        }
        let has_begun = !was_real && connection.is_real();
        if connection.is_finished() {
            self.close(handle, None, sink);
        } else if connection.is_over() && !was_over {
            self.lingering.push_back(timer);
        } else if connection.seems_over() && !seemed_over {
            self.doubted.push_back(timer);
        }
        if has_begun {
            self.supersede(key, segment, timer.id, sink);
        }
        if self.held_cost > limits::TOTAL_REORDER_BYTES {
            self.shed(sink);
        }
        timer.id
    }

    /// Finds a place for a segment that no connection with its addresses would have.
    fn admit(
        &mut self,
        key: Key,
        segment: &Segment<'_>,
        stamp: Stamp,
        sink: &mut impl Sink,
    ) -> (Handle, Direction) {
        // Wireshark counts a translated direction too, so it uses up a number.
        let id = match self.closed.iter().find_map(|closed| closed.get(&key)) {
            Some(&Remembered::Quoted(id)) => {
                for closed in &mut self.closed {
                    closed.remove(&key);
                }
                id
            }
            _ => self.next_id(),
        };
        if !self.open.has(key)
            && let Some(handle) = self.open.find_translated(key, segment)
        {
            return (handle, Direction::Reverse);
        }
        // Numbers cannot tell two connections apart that start from the same one.
        for rival in self.open.rivals(key, segment) {
            if self.open.get_mut(rival).is_some_and(|c| c.is_restarted_by(segment)) {
                self.close(rival, Some(Ending::Replaced), sink);
            }
        }
        if let Some(surplus) = self.open.surplus(key) {
            self.close(surplus, Some(Ending::Replaced), sink);
        }
        if self.open.len() >= limits::TCP_CONNECTIONS {
            self.evict(sink);
        }
        let mut connection = Connection::new(id, segment, stamp);
        connection.reports_segments = self.reports_segments;
        self.connections += 1;
        (self.open.insert(key, connection, segment), Direction::Forward)
    }

    /// The connection `by` has begun in earnest, so older ones on its ports are likely to be gone.
    fn supersede(
        &mut self,
        key: Key,
        segment: &Segment<'_>,
        by: ConnectionId,
        sink: &mut impl Sink,
    ) {
        for handle in self.open.rivals(key, segment) {
            let Some(rival) = self.open.get_mut(handle).filter(|c| c.id < by) else { continue };
            if rival.is_over() || rival.is_reset() {
                self.close(handle, Some(Ending::Replaced), sink);
            } else if !std::mem::replace(&mut rival.is_superseded, true) {
                self.doubted.push_back(Timer { set: self.now, handle, id: rival.id });
            }
        }
    }

    /// Capture time has reached `time`.
    #[inline]
    pub fn advance(&mut self, time: Timestamp, sink: &mut impl Sink) {
        self.now = self.now.max(time);
        if !(self.timers.is_empty() && self.lingering.is_empty() && self.doubted.is_empty()) {
            self.fire_timers(sink);
        }
    }

    /// A live capture has gone quiet for a timer period.
    pub fn idle(&mut self, sink: &mut impl Sink) {
        for timer in self.timers.iter_mut().chain(&mut self.lingering).chain(&mut self.doubted) {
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
            let Some(timer) = self.timers.pop_front() else { break };
            let Some(connection) = timer.connection(&mut self.open) else { continue };
            self.held_cost -= connection.held_cost();
            if connection.timer_fired(sink) {
                connection.set_timer();
                self.timers.push_back(Timer { set: now, ..timer });
            }
            self.held_cost += connection.held_cost();
            if connection.is_finished() {
                self.close(timer.handle, None, sink);
            }
        }
        while self.lingering.len() > limits::LINGERING_CONNECTIONS
            || self.lingering.front().is_some_and(is_due)
        {
            let Some(timer) = self.lingering.pop_front() else { break };
            if timer.connection(&mut self.open).is_some_and(|connection| connection.is_over()) {
                self.close(timer.handle, None, sink);
            }
        }
        while let Some(&timer) = self.doubted.front() {
            let is_crowded = self.doubted.len() > limits::LINGERING_CONNECTIONS;
            if !is_crowded && now.since(timer.set) < limits::RESET_WAIT {
                break;
            }
            self.doubted.pop_front();
            let may_wait = !is_crowded && timer.set != Timestamp(i64::MIN);
            match timer.connection(&mut self.open).filter(|connection| connection.seems_over()) {
                Some(connection)
                    if may_wait
                        && (connection.is_owed_bytes() || connection.last.time > timer.set) =>
                {
                    self.doubted.push_back(Timer { set: now, ..timer });
                }
                Some(connection) => {
                    let cause = (!connection.is_reset()).then_some(Ending::Replaced);
                    self.close(timer.handle, cause, sink);
                }
                None => {}
            }
        }
    }

    pub fn finish(&mut self, sink: &mut impl Sink) {
        for handle in self.handles_by(|connection| connection.id) {
            self.close(handle, Some(Ending::EndOfCapture), sink);
        }
    }

    fn handles_by<R: Ord>(&self, rank: impl Fn(&Connection) -> R) -> Vec<Handle> {
        let mut ranked: Vec<_> = self.open.iter().map(|(handle, c)| (rank(c), handle)).collect();
        ranked.sort_unstable_by(|a, b| a.0.cmp(&b.0));
        ranked.into_iter().map(|(_, handle)| handle).collect()
    }

    fn close(&mut self, handle: Handle, cause: Option<Ending>, sink: &mut impl Sink) {
        let Some(mut connection) = self.open.remove(handle) else { return };
        self.held_cost -= connection.held_cost();
        connection.close(cause, sink);
        if cause.is_none() {
            let (id, [forward_sender, receiver]) = (connection.id, connection.opened.senders.0);
            let (ends, was_reset) = (connection.ends(), connection.is_reset());
            let closed = Remembered::Closed { id, forward_sender, ends, was_reset };
            self.remember(Key::new(forward_sender, receiver), closed);
        }
    }

    fn remember(&mut self, key: Key, remembered: Remembered) {
        if self.closed[0].len() >= limits::CLOSED_CONNECTIONS {
            self.closed.swap(0, 1);
            self.closed[0].clear();
        }
        self.closed[0].insert(key, remembered);
    }

    /// Makes room for many connections at once, so that the sorting is paid for seldom. Neither a
    /// SYN flood nor other protocols push out an idle HTTP/2 connection.
    fn evict(&mut self, sink: &mut impl Sink) {
        let handles = self.handles_by(|c| (c.is_precious, c.has_data(), c.last.packet));
        for &handle in &handles[..handles.len() / 8] {
            self.close(handle, Some(Ending::Evicted), sink);
        }
    }

    /// Frees a quarter of the reorder buffers, largest first, and certain losses before others.
    fn shed(&mut self, sink: &mut impl Sink) {
        let handles = self.handles_by(|c| (std::cmp::Reverse(c.held_cost()), c.id));
        for certain in [true, false] {
            for &handle in &handles {
                if self.held_cost <= limits::TOTAL_REORDER_BYTES / 4 * 3 {
                    return;
                }
                let Some(connection) = self.open.get_mut(handle) else { continue };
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
