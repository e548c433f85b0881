//! What addresses say of who sent a request.

use std::net::{IpAddr, Ipv4Addr};

use foldhash::HashMap;

use super::sighting::Request;
use crate::limits;

/// So many links from one address to another are no coincidence.
const CONVINCING_LINKS: u8 = 3;

/// What the addresses say of whether one request's server sent another.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Sender {
    /// It came from an address that has no part in the first.
    Elsewhere,
    /// All share one address, as on loopback.
    Untold,
    /// It came from that server's address, or says that it is forwarded for that client.
    Shown,
}

/// The address at which a proxy takes requests, and the one from which it passes them on.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct Route {
    proxy: IpAddr,
    source: IpAddr,
}

/// How many links each route has had.
#[derive(Default)]
pub(super) struct Addresses(HashMap<Route, u8>);

impl Addresses {
    pub fn note_link(&mut self, cause: &Request, effect: &Request) {
        let [proxy, source] =
            [cause.stream.server, effect.stream.client].map(|it| it.ip().to_canonical());
        let route = Route { proxy, source };
        if self.0.len() < limits::HOP_ROUTES || self.0.contains_key(&route) {
            let links = self.0.entry(route).or_default();
            *links = links.saturating_add(1);
        }
    }

    fn is_same_host(&self, route: Route) -> bool {
        self.0.get(&route).is_some_and(|&links| links >= CONVINCING_LINKS)
    }

    /// `None` if both come from one client, side by side.
    pub fn sender(&self, cause: &Request, effect: &Request) -> Option<Sender> {
        let [client, proxy, source] =
            [cause.stream.client, cause.stream.server, effect.stream.client]
                .map(|address| address.ip().to_canonical());
        let is_forwarded =
            effect.forwarded_for == Some(client) && cause.forwarded_for != effect.forwarded_for;
        match (source == proxy, source == client) {
            _ if cause.stream.connection == effect.stream.connection => None,
            (true, true) => Some(Sender::Untold),
            (true, false) => Some(Sender::Shown),
            _ if is_forwarded => Some(Sender::Shown),
            // Linux sends from here to any loopback address, whichever program asks.
            (false, true) if source == Ipv4Addr::LOCALHOST => Some(Sender::Untold),
            (false, true) => None,
            (false, false) if self.is_same_host(Route { proxy, source }) => Some(Sender::Shown),
            (false, false) => Some(Sender::Elsewhere),
        }
    }
}
