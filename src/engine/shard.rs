//! A share of the connections, within its share of the memory.

use std::cell::RefCell;
use std::cmp::Reverse;
use std::collections::BTreeSet;
use std::time::{Duration, Instant};

use foldhash::HashMap;

use super::batch::{Batched, Notice};
use super::keys::{KeyAccess, Keys};
use super::{SHARDS, Tally};
use crate::analysis::{Analyzer, Report, Resources};
use crate::flow::Stamp;
use crate::limits;
use crate::tcp::{Closed, ConnectionId, Event};

/// How long a closed connection waits for its line in a key log that is being written.
const KEY_LOG_LAG: Duration = Duration::from_secs(3);
/// How often a busy pipe makes us look for keys again, and show what is still open.
const ROUNDS: Duration = Duration::from_millis(250);

/// A segment's header adds little to a connection, and counting its memory costs more than that.
const SEGMENTS_A_COUNT: u8 = 8;

struct OpenConnection<R> {
    analyzer: Analyzer<R>,
    /// As last counted into the shard's total.
    memory: usize,
    segments: u8,
    is_searching: bool,
    /// Closed, but its TLS records still wait for a key.
    parked: Option<Box<(Closed, Instant)>>,
}

/// Bytes in use, and the level at which some are freed.
#[derive(Debug, Default)]
struct Budget {
    used: usize,
    /// Rises above the limit if too little could be freed, so that trying stays rare.
    raised_to: usize,
}

/// A fixed share of the connections, with a memory budget of its own.
pub(super) struct Shard<'a, R> {
    prototype: &'a R,
    keys: &'a Keys,
    connections: HashMap<ConnectionId, Box<OpenConnection<R>>>,
    known: Budget,
    searching: Budget,
    waiting: BTreeSet<ConnectionId>,
    changed: BTreeSet<ConnectionId>,
    last_round: Option<Instant>,
    pub tally: Tally,
}

type Access<'a, 'k> = &'a RefCell<KeyAccess<'k>>;

impl<'a, R: Report> Shard<'a, R> {
    pub fn new(prototype: &'a R, keys: &'a Keys) -> Self {
        Self {
            prototype,
            keys,
            connections: HashMap::default(),
            known: Budget::default(),
            searching: Budget::default(),
            waiting: BTreeSet::new(),
            changed: BTreeSet::new(),
            last_round: None,
            tally: Tally::default(),
        }
    }

    #[inline]
    pub fn event(
        &mut self,
        id: ConnectionId,
        event: Batched<'_>,
        now: Stamp,
        resources: &mut Resources<'_, R::Item>,
        keys: Access<'_, '_>,
    ) {
        match event {
            Batched::Tcp(Event::Open(opened)) => {
                let analyzer =
                    Analyzer::new(id, &opened, resources.plan.ports, self.prototype.clone());
                self.connections.insert(
                    id,
                    Box::new(OpenConnection {
                        analyzer,
                        memory: 0,
                        segments: 0,
                        is_searching: false,
                        parked: None,
                    }),
                );
            }
            Batched::Tcp(Event::Data(direction, chunk)) => {
                self.with(id, |c| c.data(direction, chunk, resources))
            }
            Batched::Tcp(Event::Gap(direction, gap)) => {
                self.with(id, |c| c.gap(direction, gap, resources))
            }
            Batched::Tcp(Event::Lag) => self.with(id, Analyzer::lose_step),
            Batched::Tcp(Event::Segment(direction, header)) => {
                let Some(open) = self.connections.get_mut(&id) else { return };
                open.analyzer.segment(direction, header, resources);
                open.segments = open.segments.wrapping_add(1);
                if open.segments % SEGMENTS_A_COUNT == 0 {
                    self.with(id, |_| {});
                }
            }
            Batched::Tcp(Event::Close(closed)) => self.close(id, closed, now, resources),
            Batched::Quic(event) => self.with(id, |c| c.quic_event(event, resources)),
            Batched::QuicPacket(packet, frames) => {
                self.with(id, |c| c.quic_packet(packet, frames, resources))
            }
            Batched::QuicInfo(info) => self.with(id, |c| c.quic_info(info, resources.plan)),
        }
        if self.keys.has_pipe() && resources.plan.needs.snapshots {
            self.changed.insert(id);
        }
        let known = if resources.plan.needs.bodies || resources.plan.wants().messages {
            limits::BODY_STATE_BYTES
        } else {
            limits::CONNECTION_STATE_BYTES
        };
        if self.known.used > self.known.raised_to.max(known / SHARDS) {
            self.free_known(known / SHARDS, now, resources, keys);
        }
        if self.searching.used > self.searching.raised_to.max(limits::SEARCH_BYTES / SHARDS) {
            self.free_searching(limits::SEARCH_BYTES / SHARDS, resources);
        }
    }

    /// Acts on a connection, and keeps the accounts.
    #[inline]
    fn with(&mut self, id: ConnectionId, step: impl FnOnce(&mut Analyzer<R>)) {
        let Some(open) = self.connections.get_mut(&id) else { return };
        step(&mut open.analyzer);
        let budgets = [&mut self.known, &mut self.searching];
        budgets[usize::from(open.is_searching)].used -= open.memory;
        open.memory = open.analyzer.memory();
        open.is_searching = open.analyzer.searched().is_some_and(|bytes| bytes > 0);
        budgets[usize::from(open.is_searching)].used += open.memory;
        if self.keys.has_pipe() && open.analyzer.is_waiting() {
            self.waiting.insert(id);
        }
    }

    fn close(
        &mut self,
        id: ConnectionId,
        closed: Closed,
        now: Stamp,
        resources: &mut Resources<'_, R::Item>,
    ) {
        self.with(id, |analyzer| analyzer.finish(closed.ending, resources));
        let Some(open) = self.connections.get_mut(&id) else { return };
        if open.analyzer.is_waiting() && resources.keys.borrow().may_grow() {
            open.parked.get_or_insert_with(|| Box::new((closed, Instant::now())));
        } else if let Some(open) = self.connections.remove(&id) {
            [&mut self.known, &mut self.searching][usize::from(open.is_searching)].used -=
                open.memory;
            self.waiting.remove(&id);
            self.changed.remove(&id);
            self.tally.add(&open.analyzer.close(closed, now, resources));
        }
    }

    /// Looks again for a connection's keys. With `is_last_chance`, it stops waiting for them.
    fn retry(
        &mut self,
        id: ConnectionId,
        is_last_chance: bool,
        now: Stamp,
        resources: &mut Resources<'_, R::Item>,
        keys: Access<'_, '_>,
    ) {
        let may_grow = keys.borrow().may_grow;
        keys.borrow_mut().may_grow &= !is_last_chance;
        self.waiting.remove(&id);
        self.with(id, |analyzer| analyzer.retry(resources));
        if let Some(&(closed, _)) =
            self.connections.get(&id).and_then(|open| open.parked.as_deref())
        {
            self.close(id, closed, now, resources);
        }
        keys.borrow_mut().may_grow = may_grow;
    }

    pub fn notice(
        &mut self,
        notice: &Notice,
        now: Stamp,
        resources: &mut Resources<'_, R::Item>,
        keys: Access<'_, '_>,
    ) {
        let is_round = match notice {
            Notice::None => return,
            Notice::Paused => self.last_round.is_none_or(|last| last.elapsed() >= ROUNDS),
            Notice::Idle | Notice::Secrets(_) | Notice::End => true,
        };
        if !is_round {
            return;
        }
        self.last_round = Some(Instant::now());
        for id in self.waiting.clone() {
            let parked = self.connections.get(&id).and_then(|open| open.parked.as_deref());
            // A secrets block may come at the very end of the pipe.
            let has_expired = !self.keys.has_piped_pcapng()
                && parked.is_some_and(|(_, since)| since.elapsed() > KEY_LOG_LAG);
            self.retry(id, has_expired, now, resources, keys);
        }
        for id in std::mem::take(&mut self.changed) {
            self.with(id, |analyzer| analyzer.snapshot(resources));
        }
    }

    fn ranked<K: Ord>(&self, rank: impl Fn(&OpenConnection<R>) -> Option<K>) -> Vec<ConnectionId> {
        let mut ranked: Vec<_> =
            self.connections.iter().filter_map(|(&id, open)| Some((rank(open)?, id))).collect();
        ranked.sort_unstable();
        ranked.into_iter().map(|(_, id)| id).collect()
    }

    /// Frees what costs least first: reports' extras, then records without a key, then tables.
    #[cold]
    fn free_known(
        &mut self,
        limit: usize,
        now: Stamp,
        resources: &mut Resources<'_, R::Item>,
        keys: Access<'_, '_>,
    ) {
        // The few that are huge go before the many that are idle.
        let order = self.ranked(|open| {
            (!open.is_searching).then(|| (open.memory < limit / 16, open.analyzer.last().packet))
        });
        for pass in 0..3 {
            for &id in &order {
                match pass {
                    _ if self.known.used <= limit / 4 * 3 => break,
                    0 => self.with(id, |analyzer| analyzer.lighten(resources)),
                    1 if self.waiting.contains(&id) => self.retry(id, true, now, resources, keys),
                    1 => {}
                    _ => self.with(id, |analyzer| analyzer.shed(resources)),
                }
            }
        }
        self.known.raised_to = self.known.used + limit / 4;
    }

    /// Those that have been searched longest are least likely to be HTTP/2.
    #[cold]
    fn free_searching(&mut self, limit: usize, resources: &mut Resources<'_, R::Item>) {
        for id in
            self.ranked(|open| open.analyzer.searched().filter(|_| open.is_searching).map(Reverse))
        {
            if self.searching.used <= limit / 2 {
                break;
            }
            self.with(id, |analyzer| analyzer.shed(resources));
        }
        self.searching.raised_to = self.searching.used + limit / 2;
    }
}
