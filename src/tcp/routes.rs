//! The open connections, and which of them a segment belongs to.
//!
//! Addresses and ports do not settle that. Two connections may share them, in two networks or
//! after a stray SYN, and one connection may show in two networks, or under two addresses.
//! Sequence numbers decide.

use std::cmp::Reverse;
use std::net::{IpAddr, SocketAddr};

use foldhash::HashMap;

use super::connection::Connection;
use crate::flow::Direction;
use crate::limits;
use crate::net::{Network, Segment};

/// The two ends in a fixed order, so that both directions have the same key.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct Key {
    addresses: [[u64; 2]; 2],
    ports: u32,
}

impl Key {
    #[inline]
    pub fn new(a: SocketAddr, b: SocketAddr) -> Self {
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

/// Where an open connection is kept. It is used again once that has closed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Handle(usize);

/// One way in which a connection has shown under some key.
#[derive(Clone, Copy, Debug)]
struct Route {
    connection: Handle,
    network: Network,
    forward_sender: SocketAddr,
}

impl Route {
    fn new(connection: Handle, direction: Direction, segment: &Segment<'_>) -> Self {
        let forward_sender =
            if direction == Direction::Forward { segment.src } else { segment.dst };
        Self { connection, network: segment.network, forward_sender }
    }

    #[inline]
    fn direction_of(&self, segment: &Segment<'_>) -> Direction {
        if segment.src == self.forward_sender { Direction::Forward } else { Direction::Reverse }
    }
}

struct Entry {
    connection: Connection,
    /// The key under which its other direction shows, where an address is translated.
    translated: Option<Key>,
}

/// The open connections, by the addresses under which they have shown.
#[derive(Default)]
pub(super) struct Routes {
    entries: Vec<Option<Box<Entry>>>,
    free: Vec<Handle>,
    routes: HashMap<Key, Vec<Route>>,
    /// The latest connection of each end that may be a client.
    by_client: HashMap<SocketAddr, Handle>,
}

impl Routes {
    pub fn len(&self) -> usize {
        self.entries.len() - self.free.len()
    }

    #[inline]
    fn get(&self, handle: Handle) -> Option<&Connection> {
        Some(&self.entries[handle.0].as_ref()?.connection)
    }

    #[inline]
    pub fn get_mut(&mut self, handle: Handle) -> Option<&mut Connection> {
        Some(&mut self.entries[handle.0].as_mut()?.connection)
    }

    pub fn iter(&self) -> impl Iterator<Item = (Handle, &Connection)> {
        (0..self.entries.len()).map(Handle).filter_map(|handle| Some((handle, self.get(handle)?)))
    }

    #[inline]
    pub fn find(&mut self, key: Key, segment: &Segment<'_>) -> Option<(Handle, Direction)> {
        if let [only] = self.routes.get(&key)?[..]
            && only.network == segment.network
        {
            let direction = only.direction_of(segment);
            let is_foreign = self.get(only.connection)?.compare(direction, segment).is_foreign();
            return (!is_foreign).then_some((only.connection, direction));
        }
        self.choose(key, segment)
    }

    /// Numbers that fit count most, then the network, then nearness, then being the newer.
    fn choose(&mut self, key: Key, segment: &Segment<'_>) -> Option<(Handle, Direction)> {
        let ranked = self.routes.get(&key)?.iter().filter_map(|route| {
            let connection = self.get(route.connection)?;
            let comparison = connection.compare(route.direction_of(segment), segment);
            let (is_here, fits) = (route.network == segment.network, comparison.is_recognised());
            let rank = (fits, is_here, Reverse(comparison.distance()), connection.id);
            ((is_here || fits) && !comparison.is_foreign()).then_some((rank, *route))
        });
        let (_, route) = ranked.max_by_key(|&(rank, _)| rank)?;
        let routes = self.routes.get_mut(&key)?;
        if route.network != segment.network && routes.len() < limits::SAME_ADDRESSES {
            routes.push(Route { network: segment.network, ..route });
        }
        Some((route.connection, route.direction_of(segment)))
    }

    pub fn has(&self, key: Key) -> bool {
        self.routes.contains_key(&key)
    }

    /// Takes the segment as the missing direction of a connection with the same client, if its
    /// numbers say so. A redirect to a sidecar translates the server's address one way only.
    pub fn find_translated(&mut self, key: Key, segment: &Segment<'_>) -> Option<Handle> {
        let handle = clients(segment).find_map(|client| {
            let handle = *self.by_client.get(&client)?;
            let Entry { connection, translated: None } = &**self.entries[handle.0].as_ref()? else {
                return None;
            };
            let [first, second] = connection.opened.senders.0;
            let shares_one_end = (segment.dst == first) != (segment.src == second);
            let comparison = connection.compare(Direction::Reverse, segment);
            (connection.is_one_way()
                && shares_one_end
                && comparison.is_recognised()
                && !comparison.is_foreign())
            .then_some(handle)
        })?;
        self.entries[handle.0].as_mut()?.translated = Some(key);
        self.routes.entry(key).or_default().push(Route::new(handle, Direction::Reverse, segment));
        Some(handle)
    }

    /// The connections with this key in the segment's network, oldest first.
    pub fn rivals(&self, key: Key, segment: &Segment<'_>) -> Vec<Handle> {
        let routes = self.routes.get(&key).into_iter().flatten();
        routes
            .filter(|route| route.network == segment.network)
            .map(|route| route.connection)
            .collect()
    }

    /// The connection that has to go before another can have this key.
    pub fn surplus(&self, key: Key) -> Option<Handle> {
        let routes = self.routes.get(&key).filter(|all| all.len() >= limits::SAME_ADDRESSES)?;
        let worth = |handle: &Handle| {
            self.get(*handle).map(|c| (c.is_precious, c.has_data(), c.last.packet))
        };
        routes.iter().map(|route| route.connection).min_by_key(worth)
    }

    /// `segment` is the connection's first.
    pub fn insert(&mut self, key: Key, connection: Connection, segment: &Segment<'_>) -> Handle {
        let handle = self.free.pop().unwrap_or_else(|| {
            self.entries.push(None);
            Handle(self.entries.len() - 1)
        });
        self.entries[handle.0] = Some(Box::new(Entry { connection, translated: None }));
        let routes = self.routes.entry(key).or_insert_with(|| Vec::with_capacity(1));
        routes.push(Route::new(handle, Direction::Forward, segment));
        self.by_client.extend(clients(segment).map(|client| (client, handle)));
        handle
    }

    pub fn remove(&mut self, handle: Handle) -> Option<Connection> {
        let Entry { connection, translated } = *self.entries[handle.0].take()?;
        self.free.push(handle);
        let ends = connection.opened.senders.0;
        for key in [Key::new(ends[0], ends[1])].into_iter().chain(translated) {
            let Some(routes) = self.routes.get_mut(&key) else { continue };
            routes.retain(|route| route.connection != handle);
            if routes.is_empty() {
                self.routes.remove(&key);
            }
        }
        for end in ends {
            if self.by_client.get(&end) == Some(&handle) {
                self.by_client.remove(&end);
            }
        }
        Some(connection)
    }
}

/// The ends that may be the client. Only the handshake tells.
fn clients(segment: &Segment<'_>) -> impl Iterator<Item = SocketAddr> + use<> {
    let Segment { src, dst, syn, ack, .. } = *segment;
    [(!syn || ack.is_none()).then_some(src), ack.map(|_| dst)].into_iter().flatten()
}
