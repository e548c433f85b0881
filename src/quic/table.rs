//! All open connections: which one a datagram belongs to, and when one begins and ends.

use std::collections::{BTreeSet, VecDeque};

use foldhash::HashMap;

use super::boundary::Tail;
use super::connection::{Connection, IdChange};
use super::event::Event;
use super::header::{LongHeader, MIN_SHORT_PACKET, PacketKind, is_long};
use super::keys::{Sealed, Steps};
use super::output::{Output, Sink};
use super::routes::{Candidates, Route, Routes};
use super::search::{Wanted, Workspace};
use super::strays::{self, Path, Stray, Strays};
use super::unprotect::{Arrival, Mode, opens_as_first_initial};
use super::waiting::Waiting;
use crate::flow::{Direction, Ending, PerDirection, Role, Stamp};
use crate::limits;
use crate::net::{Datagram, NotTcp};
use crate::tcp::{ConnectionId, Opened};
use crate::time::Timestamp;
use crate::tls::{KeySource, Stage};

/// An id this long is not matched by chance.
const TELLING_ID_LEN: usize = 4;

/// A connection with what the table keeps for it.
struct Entry {
    connection: Connection,
    /// The latest, in the direction of its first datagram.
    paths: VecDeque<Path>,
    waiting: Waiting,
    /// As last counted into the total.
    memory: usize,
}

/// Turns UDP datagrams into the outputs of QUIC connections.
///
/// Only a tag that verifies begins a connection: that of a client's Initial packet, or of a packet
/// that a secret from the key log opens. So no other protocol is ever taken for QUIC.
pub struct Table {
    open: Open,
    steps: Steps,
    out: Vec<u8>,
}

#[derive(Default)]
struct Open {
    entries: HashMap<ConnectionId, Box<Entry>>,
    routes: Routes,
    strays: Strays,
    /// Those that a peer has closed, and when. They stay a while for the packets still under way.
    draining: VecDeque<(Timestamp, ConnectionId)>,
    waiting: BTreeSet<ConnectionId>,
    adopted: Vec<NotTcp>,
    count: u64,
    memory: usize,
    reports_packets: bool,
}

impl Table {
    pub fn new(reports_packets: bool) -> Self {
        let open = Open { reports_packets, ..Open::default() };
        Self { open, steps: Steps(limits::QUIC_TOTAL_SEARCH_STEPS), out: Vec::new() }
    }

    /// Returns the connection that the datagram belongs to, if that is known by now.
    pub fn datagram(
        &mut self,
        datagram: &Datagram<'_>,
        stamp: Stamp,
        keys: &mut dyn KeySource,
        sink: &mut Sink<'_>,
    ) -> Option<ConnectionId> {
        let Self { open, steps, out } = self;
        // Version Negotiation may be shorter than any other packet.
        if datagram.payload.len() < MIN_SHORT_PACKET && !is_long(datagram.payload) {
            return None;
        }
        let earned = datagram.payload.len() as u64 / limits::QUIC_BYTES_PER_STEP;
        steps.0 = limits::QUIC_TOTAL_SEARCH_STEPS.min(steps.0 + earned);
        open.drain_until(stamp.time, sink);
        let work = &mut Workspace { keys, steps, out };
        let count = open.count;
        let route = match is_long(datagram.payload) {
            true => open.route_long(datagram, stamp, work, sink),
            false => open.route_short(datagram, stamp, work, sink),
        }?;
        let path = (datagram.src, datagram.dst);
        open.deliver(route, path, arrival(route, datagram, stamp), work, sink);
        if open.count > count {
            open.adopt_early(route, datagram, work, sink);
        }
        if open.memory > limits::QUIC_STATE_BYTES || open.entries.len() > limits::QUIC_CONNECTIONS {
            open.make_room(stamp.time, work, sink);
        }
        Some(route.connection)
    }

    /// What the datagrams were taken for that have since turned out to be a connection's.
    pub fn take_adopted(&mut self) -> impl Iterator<Item = NotTcp> {
        self.open.adopted.drain(..)
    }

    /// Looks again for the secrets that packets wait for.
    pub fn retry(&mut self, keys: &mut dyn KeySource, sink: &mut Sink<'_>) {
        let work = &mut Workspace { keys, steps: &mut self.steps, out: &mut self.out };
        for id in self.open.waiting.clone() {
            self.open.retry(id, work.keys.may_grow(), work, sink);
        }
    }

    /// A pipe has fallen silent, so nothing more is under way for the connections that were closed.
    pub fn idle(&mut self, sink: &mut Sink<'_>) {
        self.open.drain_until(Timestamp(i64::MAX), sink);
    }

    /// `now` is the end of the capture.
    pub fn finish(&mut self, now: Timestamp, keys: &mut dyn KeySource, sink: &mut Sink<'_>) {
        let work = &mut Workspace { keys, steps: &mut self.steps, out: &mut self.out };
        for id in self.open.entries.keys().copied().collect::<BTreeSet<_>>() {
            self.open.retry(id, false, work, sink);
            self.open.remove(id, now, Ending::EndOfCapture, sink);
        }
    }
}

fn arrival<'a>(route: Route, datagram: &Datagram<'a>, stamp: Stamp) -> Arrival<'a> {
    let Datagram { payload: bytes, is_cut, .. } = *datagram;
    Arrival { direction: route.direction, bytes, start: 0, stamp, is_cut, was_stray: false }
}

impl Open {
    fn connection(&self, route: Route) -> &Connection {
        &self.entries[&route.connection].connection
    }

    fn route_long(
        &mut self,
        datagram: &Datagram<'_>,
        stamp: Stamp,
        work: &mut Workspace<'_>,
        sink: &mut Sink<'_>,
    ) -> Option<Route> {
        let (header, path) = (LongHeader::parse(datagram.payload)?, (datagram.src, datagram.dst));
        let is_to = |route: Route, id| {
            self.connection(route).peers[route.direction].destinations.contains(&id)
        };
        let has_id = |route: &Route| match header.destination.bytes().is_empty() {
            true => is_to(*route, header.destination),
            false => self.routes.to_id(header.destination).any(|known| known == *route),
        };
        let is_telling = header.destination.bytes().len() >= TELLING_ID_LEN;
        let elsewhere = self.routes.to_id(header.destination).filter(|_| is_telling);
        // A client that was refused one version may try another with the same ids.
        let is_over = |it: &Connection| it.is_version_refused && it.version != Some(header.version);
        let is_initial = header.kind == PacketKind::Initial;
        let is_open = |route: &Route| !(is_initial && is_over(self.connection(*route)));
        let known = self.routes.on_path(path).filter(has_id).chain(elsewhere).find(is_open);
        if known.is_some() {
            return known;
        }
        let same_source = self.routes.on_path(path).find(|it| is_to(it.reversed(), header.source));
        if !opens_as_first_initial(&header, datagram.payload, work.out) {
            // A 1-RTT packet may share the datagram, and often has the first request or SETTINGS.
            if same_source.is_none()
                && header.len <= datagram.payload.len()
                && header.kind.is_protected()
            {
                self.strays.hold_long(datagram, stamp);
            }
            return same_source;
        }
        // The Retry that gave it this id is not in the capture.
        let is_retried = |route: &Route| header.has_token && !self.connection(*route).is_answered;
        let retried = same_source.filter(is_retried);
        retried.or_else(|| Some(self.add(path, Direction::Forward, stamp, sink)))
    }

    #[inline]
    fn route_short(
        &mut self,
        datagram: &Datagram<'_>,
        stamp: Stamp,
        work: &mut Workspace<'_>,
        sink: &mut Sink<'_>,
    ) -> Option<Route> {
        let (packet, path) = (datagram.payload, (datagram.src, datagram.dst));
        let has_id = |it: &Route| self.connection(*it).peers[it.direction].addresses(packet);
        let known = self.routes.on_path(path).find(has_id).or_else(|| {
            let (len, route) = self.routes.to_any_id(packet).next()?;
            (len >= TELLING_ID_LEN).then_some(route)
        });
        known.or_else(|| self.route_by_trial(datagram, stamp, work, sink))
    }

    /// The id is new or too short to tell: it was given in a packet that could not be read, the
    /// peer that uses no id has moved, or the handshake is not in the capture.
    #[cold]
    fn route_by_trial(
        &mut self,
        datagram: &Datagram<'_>,
        stamp: Stamp,
        work: &mut Workspace<'_>,
        sink: &mut Sink<'_>,
    ) -> Option<Route> {
        let (packet, path) = (datagram.payload, (datagram.src, datagram.dst));
        let on_path: Candidates = self.routes.on_path(path).collect();
        if on_path.is_empty() && (datagram.is_cut || strays::is_other_protocol(datagram)) {
            return None;
        }
        let prospect = self.strays.note(datagram);
        let mut candidates = on_path.clone();
        if prospect.is_some() {
            let by_id = self.routes.to_any_id(packet).map(|(_, route)| route);
            candidates
                .extend(by_id.chain(self.routes.near(path)).filter(|it| !on_path.contains(it)));
        }
        let owner = candidates.into_iter().find(|&route| {
            self.entries.get_mut(&route.connection).is_some_and(|entry| {
                entry.connection.is_stateless_reset(route.direction, packet)
                    || entry.connection.owns(arrival(route, datagram, stamp), work)
            })
        });
        // Without keys, a new id on the same addresses is taken for the same connection.
        let keyless = on_path.iter().copied().find(|&route| {
            !self.connection(route).peers[route.direction].has_keys(PacketKind::OneRtt)
        });
        let id_lens = prospect.map_or(0, |prospect| prospect.id_lens);
        let found =
            owner.or(keyless).or_else(|| self.find_secret(datagram, id_lens, stamp, work, sink));
        let Some(route) = found else {
            self.strays.hold(datagram, stamp);
            return None;
        };
        for stray in self.strays.take(path) {
            let route = if stray.path == path { route } else { route.reversed() };
            self.adopt(route, &stray, work, sink);
        }
        Some(route)
    }

    /// The 0-RTT packets that came before a connection's first Initial (RFC 9000 §5.2.2).
    fn adopt_early(
        &mut self,
        route: Route,
        first: &Datagram<'_>,
        work: &mut Workspace<'_>,
        sink: &mut Sink<'_>,
    ) {
        let Some(initial) = LongHeader::parse(first.payload) else { return };
        let is_early = |it: LongHeader| {
            it.kind == PacketKind::ZeroRtt && it.destination == initial.destination
        };
        for stray in self.strays.take((first.src, first.dst)) {
            if LongHeader::parse(&stray.payload).is_some_and(is_early) {
                self.adopt(route, &stray, work, sink);
            }
        }
    }

    fn adopt(
        &mut self,
        route: Route,
        stray: &Stray,
        work: &mut Workspace<'_>,
        sink: &mut Sink<'_>,
    ) {
        let Stray { path, ref payload, stamp, kind, is_cut } = *stray;
        let direction = route.direction;
        let arrival =
            Arrival { direction, bytes: payload, start: 0, stamp, is_cut, was_stray: true };
        self.deliver(route, path, arrival, work, sink);
        self.adopted.push(kind);
    }

    /// Tries the whole key log on a datagram.
    fn find_secret(
        &mut self,
        datagram: &Datagram<'_>,
        id_lens: u32,
        stamp: Stamp,
        work: &mut Workspace<'_>,
        sink: &mut Sink<'_>,
    ) -> Option<Route> {
        let tail = Tail { bytes: datagram.payload, start: 0, id_len: 0, segment_size: None };
        let wanted = Wanted {
            sealed: Sealed::Short(tail),
            id_lens,
            expected: 0,
            stage: Stage::Application,
            sender: None,
            version: None,
            suite: None,
        };
        let fit = (id_lens != 0).then(|| wanted.blindly(work).ok())??;
        let is_same = |it: &&Connection| it.handshake.client_random == Some(fit.client_random);
        let same = self.entries.values().map(|entry| &entry.connection).filter(is_same);
        let route = if let Some(known) = same.max_by_key(|it| it.id) {
            let is_client = fit.sender == Role::Client;
            let direction = if is_client { known.client } else { known.client.opposite() };
            Route { connection: known.id, direction }
        } else {
            let path = (datagram.src, datagram.dst);
            let (first_path, first) = self.strays.first(path).unwrap_or((path, stamp));
            let direction =
                if first_path == path { Direction::Forward } else { Direction::Reverse };
            let client = if fit.sender == Role::Client { direction } else { direction.opposite() };
            let Route { connection, .. } = self.add(first_path, client, first, sink);
            self.entries.get_mut(&connection)?.connection.is_late = true;
            sink(connection, Output::Event(Event::LateStart(first)));
            Route { connection, direction }
        };
        let connection = &mut self.entries.get_mut(&route.connection)?.connection;
        connection.adopt(route.direction, PacketKind::OneRtt, fit, sink);
        Some(route)
    }

    fn add(&mut self, path: Path, client: Direction, first: Stamp, sink: &mut Sink<'_>) -> Route {
        let id = ConnectionId::quic(self.count);
        self.count += 1;
        let (connection, waiting) = (Connection::new(id, client, first), Waiting::default());
        let entry = Entry { connection, paths: [path].into(), waiting, memory: 0 };
        self.entries.insert(id, Box::new(entry));
        let route = Route { connection: id, direction: Direction::Forward };
        self.routes.add_path(path, route);
        let senders = PerDirection([path.0, path.1]);
        sink(id, Output::Open(Opened { senders, initiator: Some(client), first }));
        route
    }

    #[inline]
    fn deliver(
        &mut self,
        route: Route,
        (src, dst): Path,
        arrival: Arrival<'_>,
        work: &mut Workspace<'_>,
        sink: &mut Sink<'_>,
    ) {
        let Some(entry) = self.entries.get_mut(&route.connection) else { return };
        let Entry { connection, paths, waiting, .. } = &mut **entry;
        let forward = if route.direction == Direction::Forward { (src, dst) } else { (dst, src) };
        if !paths.contains(&forward) {
            if paths.len() == limits::QUIC_PATHS
                && let Some(oldest) = paths.pop_front()
            {
                self.routes.remove_path(oldest, route.connection);
            }
            paths.push_back(forward);
            self.routes.add_path((src, dst), route);
            connection.migrations += 1;
        }
        connection.last = connection.last.max(arrival.stamp);
        connection.datagrams += 1;
        connection.peers[route.direction].bytes += arrival.bytes.len() as u64;
        let was_open = connection.ending.is_none();
        let may_wait = work.keys.may_grow() && !waiting.has_overflowed;
        let mode = Mode { reports_packets: self.reports_packets, may_wait };
        let unread = match waiting.is_empty() {
            true => connection.receive(arrival, mode, work, sink),
            false => Some(arrival),
        };
        if let Some(unread) = unread {
            waiting.push(unread);
            self.waiting.insert(route.connection);
        }
        let is_full = waiting.has_overflowed && !waiting.is_empty();
        self.account(route.connection, was_open);
        if is_full {
            self.retry(route.connection, false, work, sink);
        }
    }

    /// Takes note of what a connection has learnt.
    #[inline]
    fn account(&mut self, id: ConnectionId, was_open: bool) {
        let Some(entry) = self.entries.get_mut(&id) else { return };
        for change in entry.connection.id_changes.drain(..) {
            match change {
                IdChange::Added(cid, direction) => {
                    self.routes.add_id(cid, Route { connection: id, direction });
                }
                IdChange::Dropped(cid) => self.routes.remove_id(&cid, id),
            }
        }
        if was_open && entry.connection.ending.is_some() {
            self.draining.push_back((entry.connection.last.time, id));
        }
        let memory = entry.connection.memory() + entry.waiting.bytes;
        self.memory = self.memory - std::mem::replace(&mut entry.memory, memory) + memory;
    }

    fn retry(
        &mut self,
        id: ConnectionId,
        may_wait: bool,
        work: &mut Workspace<'_>,
        sink: &mut Sink<'_>,
    ) {
        let Some(entry) = self.entries.get_mut(&id) else { return };
        let Entry { connection, waiting, .. } = &mut **entry;
        let was_open = connection.ending.is_none();
        waiting.retry(
            connection,
            Mode { reports_packets: self.reports_packets, may_wait },
            work,
            sink,
        );
        if waiting.is_empty() {
            self.waiting.remove(&id);
        }
        self.account(id, was_open);
    }

    #[inline]
    fn drain_until(&mut self, now: Timestamp, sink: &mut Sink<'_>) {
        while let Some(&(closed, id)) = self.draining.front()
            && now.since(closed) > limits::QUIC_DRAINING
        {
            self.draining.pop_front();
            if !self.waiting.contains(&id) {
                self.remove(id, now, Ending::EndOfCapture, sink);
            }
        }
    }

    /// Silence alone removes none: a leap of the capture's clock would cost their keys and tables.
    fn remove(&mut self, id: ConnectionId, now: Timestamp, otherwise: Ending, sink: &mut Sink<'_>) {
        let Some(mut entry) = self.entries.remove(&id) else { return };
        self.memory -= entry.memory;
        entry.paths.iter().for_each(|&path| self.routes.remove_path(path, id));
        let ids = entry.connection.peers.iter().flat_map(|peer| &peer.destinations);
        ids.for_each(|cid| self.routes.remove_id(cid, id));
        entry.connection.finish(entry.connection.timed_out(now).unwrap_or(otherwise), sink);
    }

    /// Gives up what waits, and then whole connections: those that were closed, then the idlest.
    #[cold]
    fn make_room(&mut self, now: Timestamp, work: &mut Workspace<'_>, sink: &mut Sink<'_>) {
        let rank = |it: &Connection| (it.ending.is_none(), it.last, it.id);
        let mut order: Vec<_> =
            self.entries.values().map(|entry| rank(&entry.connection)).collect();
        order.sort_unstable();
        let is_short = |open: &Self| open.memory > limits::QUIC_STATE_BYTES / 4 * 3;
        for &(.., id) in &order {
            if is_short(self) {
                self.retry(id, false, work, sink);
                self.entries.entry(id).and_modify(|entry| entry.connection.shed(sink));
                self.account(id, false);
            }
        }
        for &(.., id) in &order {
            if is_short(self) || self.entries.len() > limits::QUIC_CONNECTIONS / 8 * 7 {
                self.retry(id, false, work, sink);
                self.remove(id, now, Ending::Evicted, sink);
            }
        }
    }
}
