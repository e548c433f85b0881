//! The layout of a sequence diagram: which hosts there are, and which arrows run between them.
//!
//! It has no measures, so that a terminal and a page can each draw it.

use std::collections::{BTreeMap, BTreeSet};
use std::net::{IpAddr, SocketAddr};

use super::hosts::{self, HostName, NameSource};
use super::{Certainty, RequestLine, Status, StatusClass};
use crate::analysis::Ends;
use crate::analysis::hops::Trace;
use crate::analysis::hosts::HostNames;
use crate::flow::{Role, Stamp};
use crate::http::{Exchange, FailureCause};
use crate::text;

/// Bytes of a path that a label keeps.
const LABEL_BYTES: usize = 200;

/// One exchange, as the diagram needs it.
#[derive(Clone, Debug)]
pub struct Call {
    client: SocketAddr,
    server: SocketAddr,
    /// Where its client took the request that it passed on as this one.
    proxy: Option<SocketAddr>,
    client_name: Option<HostName>,
    server_name: Option<HostName>,
    first: Stamp,
    request: String,
    outcome: Option<Outcome>,
}

/// The response, or what came in its place.
#[derive(Clone, Debug)]
struct Outcome {
    stamp: Stamp,
    sender: Role,
    label: String,
    class: StatusClass,
}

impl Outcome {
    fn of(ends: &Ends, exchange: &Exchange) -> Option<Self> {
        let (status, response) = (Status::of(exchange), exchange.message(Role::Server));
        let took = exchange.duration().map(|it| format!(" · {}", text::duration(it)));
        let label = format!("{status}{}", took.unwrap_or_default());
        if let Some(head) = response.head {
            let stamp = response.end.unwrap_or(head);
            return Some(Self { stamp, sender: Role::Server, label, class: status.class() });
        }
        let failure = exchange.failure()?;
        let label = match failure.cause {
            FailureCause::ConnectionClosed if failure.is_inferred => {
                Certainty::Guessed.mark("connection closed").into_owned()
            }
            FailureCause::ConnectionClosed => "connection closed".to_owned(),
            FailureCause::ConnectionReset => "connection reset".to_owned(),
            FailureCause::Refused => "refused".to_owned(),
            _ => label,
        };
        let sender = ends.role(failure.sender);
        Some(Self { stamp: failure.stamp, sender, label, class: StatusClass::Reset })
    }
}

impl Call {
    /// `sni` is safe to print.
    pub fn of(ends: &Ends, exchange: &Exchange, sni: Option<&str>, trace: Option<&Trace>) -> Self {
        let RequestLine { method, mut path, .. } = RequestLine::of(exchange);
        path.bytes = &path.bytes[..path.bytes.len().min(LABEL_BYTES)];
        Self {
            client: ends.address(Role::Client),
            server: ends.address(Role::Server),
            proxy: trace.and_then(|trace| trace.hop.as_ref()).map(|hop| hop.cause.server),
            client_name: hosts::client_name(exchange),
            server_name: hosts::server_name(exchange, sni),
            first: exchange.first,
            request: format!("{} {}", text::truncate(&method.text(), 16), path.text()),
            outcome: Outcome::of(ends, exchange),
        }
    }
}

/// One lifeline: a server, or all the clients at an address.
#[derive(Clone, Debug)]
pub struct Host {
    pub ip: IpAddr,
    /// `None` for clients.
    pub port: Option<u16>,
    pub name: Option<HostName>,
}

impl Host {
    pub fn address(&self) -> String {
        self.port.map_or(self.ip.to_string(), |port| SocketAddr::new(self.ip, port).to_string())
    }

    /// The name, or else the address.
    pub fn title(&self) -> String {
        self.name.as_ref().map_or_else(|| self.address(), |name| name.text.clone())
    }
}

/// A request, or how it was answered.
#[derive(Clone, Debug)]
pub struct Arrow {
    /// Counts in the calls that the diagram was made from.
    pub call: usize,
    pub stamp: Stamp,
    /// These two count in [`Diagram::hosts`], and differ.
    pub from: usize,
    pub to: usize,
    /// Safe to print.
    pub label: String,
    /// `None` for a request.
    pub outcome: Option<StatusClass>,
}

/// Hosts from left to right, and arrows from top to bottom.
#[derive(Clone, Debug, Default)]
pub struct Diagram {
    pub hosts: Vec<Host>,
    pub arrows: Vec<Arrow>,
}

/// Which lifeline sends the requests that come from an address.
struct Callers {
    /// The server that an address stands for, where exactly one does.
    servers: BTreeMap<IpAddr, SocketAddr>,
}

impl Callers {
    fn new(calls: &[Call]) -> Self {
        let mut listening = BTreeMap::<_, BTreeSet<_>>::new();
        for call in calls {
            listening.entry(call.server.ip()).or_default().insert(call.server);
            listening.entry(call.client.ip()).or_default().extend(call.proxy);
        }
        // A host that calls itself, as on loopback, holds more than its server.
        for call in calls.iter().filter(|call| call.client.ip() == call.server.ip()) {
            listening.remove(&call.client.ip());
        }
        let only = |(ip, mut all): (_, BTreeSet<_>)| {
            Some((ip, all.pop_first()?)).filter(|_| all.is_empty())
        };
        Self { servers: listening.into_iter().filter_map(only).collect() }
    }

    fn of(&self, call: &Call) -> Host {
        let server = call.proxy.or(self.servers.get(&call.client.ip()).copied());
        let server = server.filter(|&server| server != call.server);
        let ip = server.unwrap_or(call.client).ip();
        Host { ip, port: server.map(|server| server.port()), name: call.client_name.clone() }
    }
}

impl Diagram {
    /// Hosts stand in the order in which they first take part.
    pub fn new(calls: &[Call], names: &HostNames) -> Self {
        let (callers, mut diagram) = (Callers::new(calls), Self::default());
        let mut places = BTreeMap::new();
        let mut order: Vec<_> = calls.iter().enumerate().collect();
        order.sort_by_key(|(_, call)| call.first.packet);
        for (number, call) in order {
            let (ip, port) = (call.server.ip(), Some(call.server.port()));
            let [client, server] =
                [callers.of(call), Host { ip, port, name: call.server_name.clone() }].map(|host| {
                    let place = *places.entry((host.ip, host.port)).or_insert(diagram.hosts.len());
                    let rank =
                        |host: &Host| (host.name.is_none(), host.name.as_ref().map(|it| it.source));
                    match diagram.hosts.get_mut(place) {
                        None => diagram.hosts.push(host),
                        Some(known) if rank(&host) < rank(known) => *known = host,
                        Some(_) => {}
                    }
                    place
                });
            let (stamp, label) = (call.first, call.request.clone());
            let request =
                Arrow { call: number, stamp, from: client, to: server, label, outcome: None };
            let answer = call.outcome.clone().map(|Outcome { stamp, sender, label, class }| {
                let (from, to) =
                    if sender == Role::Client { (client, server) } else { (server, client) };
                Arrow { call: number, stamp, from, to, label, outcome: Some(class) }
            });
            diagram.arrows.extend([request].into_iter().chain(answer));
        }
        diagram.arrows.sort_by_key(|arrow| arrow.stamp.packet);
        diagram.settle_names(names);
        diagram
    }

    /// A proxy passes `:authority` on, so of the hosts that share one only the first keeps it.
    fn settle_names(&mut self, names: &HostNames) {
        let mut authorities = BTreeSet::new();
        for host in &mut self.hosts {
            host.name.take_if(|name| {
                name.source == NameSource::Authority && !authorities.insert(name.text.clone())
            });
            if let Some(given) = names.get(host.ip, host.port) {
                host.name =
                    Some(HostName { text: given.to_owned(), source: NameSource::HostsFile });
            }
        }
    }
}
