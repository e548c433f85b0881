//! What a worker tells the linker of one exchange: first its request, then how it ended.

use std::net::{IpAddr, SocketAddr};

use serde::{Deserialize, Serialize};

use super::changes::Fields;
use super::ids::{self, Ids, hash};
use crate::analysis::Ends;
use crate::flow::{Role, Stamp, StreamId};
use crate::http::{ErrorCode, Exchange, Failure, FailureCause, FieldSection, Outcome, Version};
use crate::tcp::ConnectionId;
use crate::time::Timestamp;

/// Names an exchange within a run. Unlike a stream's id, it is never used twice.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct StreamKey {
    connection: ConnectionId,
    serial: u64,
}

impl StreamKey {
    pub fn of(ends: &Ends, exchange: &Exchange) -> Self {
        Self { connection: ends.id, serial: exchange.serial }
    }
}

/// An exchange as users name it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct StreamRef {
    pub connection: u64,
    pub stream: StreamId,
    pub version: Version,
    /// Its first packet.
    pub first: Stamp,
    pub client: SocketAddr,
    pub server: SocketAddr,
}

impl StreamRef {
    pub fn connection(&self) -> ConnectionId {
        ConnectionId(self.connection)
    }
}

/// What a request asks for, by hashes.
#[derive(Clone, Copy, Debug)]
pub(super) struct Target {
    /// The method and the path.
    pub whole: u64,
    /// The method and the path's last segment, which most rewrites leave alone.
    pub tail: u64,
}

/// What is known of an exchange once its request's head is there.
#[derive(Debug)]
pub struct Request {
    pub(super) key: StreamKey,
    pub(super) stream: StreamRef,
    /// `None` if the capture does not determine it.
    pub(super) target: Option<Target>,
    pub(super) ids: Ids,
    /// The latest client that a forwarding field names.
    pub(super) forwarded_for: Option<IpAddr>,
}

/// How an exchange stopped short of a whole response.
#[derive(Clone, Debug)]
pub(super) enum Break {
    Reset(Role, ErrorCode),
    ConnectionClosed(Role),
    ConnectionReset(Role),
    Refused,
}

/// What is known of an exchange once it is over.
#[derive(Debug)]
pub struct Reply {
    pub(super) status: Option<u16>,
    pub(super) grpc_status: Option<u32>,
    /// The response's head.
    pub(super) head: Option<Stamp>,
    /// The response's end.
    pub(super) end: Option<Timestamp>,
    pub(super) last: Stamp,
    pub(super) broken: Option<Break>,
    pub(super) broken_at: Option<Timestamp>,
    /// The capture may lack part of it.
    pub(super) is_half_seen: bool,
    pub(super) has_failed: bool,
    /// Of the content, where all of it was seen.
    pub(super) request_bytes: Option<u64>,
    pub(super) response_bytes: Option<u64>,
    pub(super) request_fields: Option<Fields>,
    pub(super) response_fields: Option<Fields>,
}

/// One step of an exchange. `T` is the caller's, and comes back with the exchange's links.
#[derive(Debug)]
pub enum Sighting<T> {
    Requested(Box<Request>),
    Ended(StreamKey, Box<Reply>, T),
}

/// The last address in `x-forwarded-for`, `forwarded` (RFC 7239 §5.2) or `x-real-ip`.
fn forwarded_for(head: &FieldSection) -> Option<IpAddr> {
    let list = &head.list;
    let address = |word: &str| {
        let bare = word.trim_matches(['[', ']']).parse();
        bare.or_else(|_| word.parse().map(|address: SocketAddr| address.ip())).ok()
    };
    [&b"x-forwarded-for"[..], b"forwarded", b"x-real-ip"].into_iter().find_map(|name| {
        let value = str::from_utf8(list.value(list.named(name).last()?)?).ok()?;
        let mut pairs = value.rsplit(',').next()?.split(';').map(str::trim);
        let word = pairs.find_map(|pair| match pair.split_once('=') {
            Some((key, word)) => key.eq_ignore_ascii_case("for").then_some(word),
            None => Some(pair),
        })?;
        address(word.trim_matches('"')).map(|address: IpAddr| address.to_canonical())
    })
}

fn target(head: &FieldSection) -> Option<Target> {
    let field = |name: &[u8]| {
        let list = &head.list;
        let index = list.fields.iter().position(|field| list.name(field) == Some(name))?;
        list.value(&list.fields[index]).filter(|_| !head.is_assumed(index))
    };
    let method = field(b":method")?;
    let path = field(b":path").or_else(|| field(b":authority").filter(|_| method == b"CONNECT"))?;
    let route = path.split(|&byte| byte == b'?').next().unwrap_or(path);
    let segment = route.rsplit(|&byte| byte == b'/').find(|segment| !segment.is_empty());
    Some(Target { whole: hash((method, path)), tail: hash((method, segment)) })
}

fn broken(ends: &Ends, exchange: &Exchange) -> Option<Break> {
    if exchange.message(Role::Server).end.is_some() {
        return None;
    }
    if let Some(reset) = &exchange.reset {
        return Some(Break::Reset(ends.role(reset.direction), reset.error.clone()));
    }
    let Failure { cause, sender, .. } = exchange.failure()?;
    match cause {
        FailureCause::Refused => Some(Break::Refused),
        FailureCause::ConnectionClosed => Some(Break::ConnectionClosed(ends.role(sender))),
        FailureCause::ConnectionReset => Some(Break::ConnectionReset(ends.role(sender))),
        _ => None,
    }
}

impl<T> Sighting<T> {
    /// Of `head` it keeps only hashes, so it may be given what redaction hides.
    pub fn requested(ends: &Ends, exchange: &Exchange, head: &FieldSection) -> Self {
        Self::Requested(Box::new(Request {
            key: StreamKey::of(ends, exchange),
            stream: StreamRef {
                connection: ends.id.0,
                stream: exchange.id,
                version: exchange.version,
                first: exchange.first,
                client: ends.address(Role::Client),
                server: ends.address(Role::Server),
            },
            target: target(head),
            ids: ids::of(head),
            forwarded_for: forwarded_for(head),
        }))
    }

    pub fn ended(ends: &Ends, exchange: &Exchange, payload: T) -> Self {
        let response = exchange.message(Role::Server);
        let bytes = |sender| {
            let message = exchange.message(sender);
            (message.end.is_some() && !message.has_gap()).then_some(message.data_bytes)
        };
        let broken = broken(ends, exchange);
        let reset = exchange.reset.as_ref().map(|reset| reset.stamp);
        let broken_at = reset.or(exchange.failure().map(|failure| failure.stamp));
        let reply = Reply {
            status: exchange.status,
            grpc_status: exchange.grpc_status,
            head: response.head,
            end: response.end.map(|end| end.time),
            last: exchange.last,
            broken_at: broken_at.filter(|_| broken.is_some()).map(|stamp| stamp.time),
            broken,
            is_half_seen: exchange.outcome() == Outcome::HalfSeen
                || response.head.is_some() && exchange.status.is_none()
                || exchange.is_grpc
                    && response.end.is_some()
                    && exchange.grpc_status.is_none()
                    && exchange.status == Some(200),
            has_failed: exchange.has_failed(),
            request_bytes: bytes(Role::Client),
            response_bytes: bytes(Role::Server),
            request_fields: Fields::of(exchange, Role::Client),
            response_fields: Fields::of(exchange, Role::Server),
        };
        Self::Ended(StreamKey::of(ends, exchange), Box::new(reply), payload)
    }

    /// Roughly its heap bytes, without the payload's.
    pub fn memory(&self) -> usize {
        match self {
            Self::Requested(_) => size_of::<Request>(),
            Self::Ended(_, reply, _) => reply.memory(),
        }
    }

    pub fn payload(&self) -> Option<&T> {
        match self {
            Self::Requested(_) => None,
            Self::Ended(.., payload) => Some(payload),
        }
    }

    pub fn map<U>(self, convert: impl FnOnce(T) -> U) -> Sighting<U> {
        match self {
            Self::Requested(request) => Sighting::Requested(request),
            Self::Ended(key, reply, payload) => Sighting::Ended(key, reply, convert(payload)),
        }
    }
}

impl Reply {
    pub(super) fn memory(&self) -> usize {
        let fields = [&self.request_fields, &self.response_fields].into_iter().flatten();
        size_of::<Self>() + fields.map(Fields::memory).sum::<usize>()
    }

    /// Whether its response could be `upstream`'s, passed on.
    pub(super) fn relays(&self, upstream: &Self) -> bool {
        let is_later = self.head.zip(upstream.head).is_some_and(|(own, up)| own.time >= up.time);
        is_later && (self.status, self.grpc_status) == (upstream.status, upstream.grpc_status)
    }

    /// Whether it went wrong, so that the other side of a hop need not look like it.
    pub(super) fn went_wrong(&self) -> bool {
        self.has_failed || self.end.is_none()
    }
}
