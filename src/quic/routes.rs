//! Which connections a datagram may belong to, by its id and by its addresses.

use std::net::SocketAddr;

use foldhash::HashMap;
use smallvec::SmallVec;

use super::header::{Cid, MAX_ID_LEN};
use super::strays::Path;
use crate::flow::Direction;
use crate::limits;
use crate::tcp::ConnectionId;

/// A connection, and the way that a datagram goes through it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Route {
    pub connection: ConnectionId,
    pub direction: Direction,
}

impl Route {
    pub fn reversed(self) -> Self {
        Self { direction: self.direction.opposite(), ..self }
    }
}

/// The newest last.
pub(super) type Candidates = SmallVec<[Route; 2]>;

/// Routes by a key that several connections may share. Only the newest are kept.
struct Index<K>(HashMap<K, Candidates>);

impl<K> Default for Index<K> {
    fn default() -> Self {
        Self(HashMap::default())
    }
}

impl<K: std::hash::Hash + Eq> Index<K> {
    fn get(&self, key: &K) -> &[Route] {
        self.0.get(key).map_or(&[], |routes| routes)
    }

    fn add(&mut self, key: K, route: Route) {
        let routes = self.0.entry(key).or_default();
        if !routes.contains(&route) {
            if routes.len() == limits::QUIC_CANDIDATES {
                routes.remove(0);
            }
            routes.push(route);
        }
    }

    fn remove(&mut self, key: &K, connection: ConnectionId) {
        if let Some(routes) = self.0.get_mut(key) {
            routes.retain(|route| route.connection != connection);
            if routes.is_empty() {
                self.0.remove(key);
            }
        }
    }
}

/// The indexes of all open connections.
#[derive(Default)]
pub(super) struct Routes {
    by_id: Index<Cid>,
    /// A bit for each length that an id has had.
    id_lens: u32,
    by_path: Index<Path>,
    /// By the address that sends.
    by_source: Index<SocketAddr>,
}

impl Routes {
    pub fn add_id(&mut self, id: Cid, route: Route) {
        if !id.bytes().is_empty() {
            self.id_lens |= 1 << id.bytes().len();
            self.by_id.add(id, route);
        }
    }

    pub fn remove_id(&mut self, id: &Cid, connection: ConnectionId) {
        self.by_id.remove(id, connection);
    }

    pub fn add_path(&mut self, (src, dst): Path, route: Route) {
        for (path, route) in [((src, dst), route), ((dst, src), route.reversed())] {
            self.by_path.add(path, route);
            self.by_source.add(path.0, route);
        }
    }

    pub fn remove_path(&mut self, (src, dst): Path, connection: ConnectionId) {
        for path in [(src, dst), (dst, src)] {
            self.by_path.remove(&path, connection);
            self.by_source.remove(&path.0, connection);
        }
    }

    /// The newest first, here and below.
    #[inline]
    pub fn on_path(&self, path: Path) -> impl Iterator<Item = Route> + Clone {
        self.by_path.get(&path).iter().rev().copied()
    }

    pub fn to_id(&self, id: Cid) -> impl Iterator<Item = Route> + use<'_> {
        self.by_id.get(&id).iter().rev().copied()
    }

    /// For a packet with a short header, by each length that its id may have, the longest first.
    pub fn to_any_id(&self, packet: &[u8]) -> impl Iterator<Item = (usize, Route)> {
        let lens = (1..=MAX_ID_LEN).rev().filter(|len| self.id_lens >> len & 1 == 1);
        let ids = lens.filter_map(|len| Cid::new(packet.get(1..=len)?));
        ids.flat_map(|id| self.to_id(id).map(move |route| (id.bytes().len(), route)))
    }

    /// Those that share one of the two addresses, as after a migration.
    pub fn near(&self, (src, dst): Path) -> impl Iterator<Item = Route> {
        let replies = self.by_source.get(&dst).iter().rev().map(|route| route.reversed());
        self.by_source.get(&src).iter().rev().copied().chain(replies)
    }
}
