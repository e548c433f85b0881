//! What the list shows of each stream, small enough to keep and sort in memory.

use std::hash::BuildHasher;
use std::time::Duration;

use foldhash::fast::FixedState;

use super::Spot;
use crate::finding::Severity;
use crate::flow::Role;
use crate::http::{Exchange, Lookup, Outcome};
use crate::http2::frame::{ErrorCode, StreamId};
use crate::tcp::ConnectionId;
use crate::time::Timestamp;

/// Recent names that a new one is compared with before it is stored again.
const RECENT: usize = 1 << 12;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Certainty {
    Captured,
    Assumed,
    Guessed,
    Unknown,
}

/// The start of a method, an authority or a path.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Name<'a> {
    pub bytes: &'a [u8],
    pub certainty: Certainty,
}

impl<'a> Name<'a> {
    pub fn of(lookup: Lookup<'a>) -> Self {
        let (bytes, certainty) = match lookup {
            Lookup::Captured(bytes) => (bytes, Certainty::Captured),
            Lookup::Assumed(bytes) => (bytes, Certainty::Assumed),
            Lookup::Guessed(bytes) => (bytes, Certainty::Guessed),
            Lookup::Unknown => (&[][..], Certainty::Unknown),
            Lookup::Absent => (&[][..], Certainty::Captured),
        };
        Self { bytes: &bytes[..bytes.len().min(u8::MAX.into())], certainty }
    }
}

/// Where a certainty, a length and that many bytes are in [`Names`].
#[derive(Clone, Copy, Debug, Default)]
pub struct NameId(u32);

pub struct Names {
    bytes: Vec<u8>,
    /// By hash.
    recent: Vec<NameId>,
}

impl Default for Names {
    /// The default id is an unknown name.
    fn default() -> Self {
        Self { bytes: vec![Certainty::Unknown as u8, 0], recent: vec![NameId::default(); RECENT] }
    }
}

impl Names {
    pub fn add(&mut self, name: Name<'_>) -> NameId {
        let place = FixedState::default().hash_one(name.bytes) as usize % RECENT;
        if self.get(self.recent[place]) != name {
            let Ok(at) = u32::try_from(self.bytes.len()) else { return NameId::default() };
            self.bytes.extend([name.certainty as u8, name.bytes.len() as u8]);
            self.bytes.extend_from_slice(name.bytes);
            self.recent[place] = NameId(at);
        }
        self.recent[place]
    }

    pub fn get(&self, NameId(at): NameId) -> Name<'_> {
        use Certainty::{Assumed, Captured, Guessed, Unknown};
        let (head, rest) = self.bytes[at as usize..].split_at(2);
        let certainty = [Captured, Assumed, Guessed, Unknown][usize::from(head[0])];
        Name { bytes: &rest[..head[1].into()], certainty }
    }
}

/// The most telling thing about how a stream ended. Failures sort last.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Status {
    Grpc0,
    /// With whether it rests on the user's assumption.
    Http(u16, bool),
    Unknown,
    /// No response has begun.
    Awaited,
    Grpc(u32),
    Reset(ErrorCode),
}

impl Status {
    fn of(stream: &Exchange) -> Self {
        let reset = stream.reset.as_ref().filter(|_| stream.outcome() == Outcome::Reset);
        let lookup = stream.lookup(Role::Server, ":status");
        match (stream.grpc_status, reset, stream.status) {
            (Some(0), ..) => Self::Grpc0,
            (Some(code), ..) => Self::Grpc(code),
            (_, Some(reset), _) => Self::Reset(ErrorCode(reset.error.number as u32)),
            (.., Some(status)) => Self::Http(status, matches!(lookup, Lookup::Assumed(_))),
            _ if lookup == Lookup::Absent => Self::Awaited,
            _ => Self::Unknown,
        }
    }
}

#[derive(Clone, Copy, Debug)]
pub struct StreamRow {
    pub start: Timestamp,
    /// Up to its last packet or, if `is_timed`, the end of the response.
    nanos: u64,
    /// Header blocks and DATA, both ways.
    pub bytes: u64,
    pub status: Status,
    pub connection: u32,
    pub id: StreamId,
    pub packet: u32,
    pub method: NameId,
    pub authority: NameId,
    pub path: NameId,
    /// The share of the time that passed before the response began, in 255ths.
    pub waited: u8,
    pub outcome: Outcome,
    pub worst_finding: Option<Severity>,
    pub has_failed: bool,
    is_timed: bool,
    pub is_push: bool,
    /// From a snapshot, so a later row replaces it.
    pub is_provisional: bool,
}

impl StreamRow {
    /// Without its names, which only the index can give an id.
    pub fn of(connection: ConnectionId, stream: &Exchange, is_provisional: bool) -> Self {
        let span = stream.duration().unwrap_or(stream.last.time.since(stream.first.time));
        let head = stream.message(Role::Server).head;
        let waited = head.map_or(span, |head| head.time.since(stream.first.time)).min(span);
        Self {
            start: stream.first.time,
            nanos: span.as_nanos() as u64,
            bytes: stream.messages.iter().map(|sent| sent.header_bytes + sent.data_bytes).sum(),
            status: Status::of(stream),
            connection: connection.0 as u32,
            id: stream.id as StreamId,
            packet: stream.first.packet as u32,
            method: NameId::default(),
            authority: NameId::default(),
            path: NameId::default(),
            waited: (waited.as_nanos() * 255 / span.as_nanos().max(1)) as u8,
            outcome: stream.outcome(),
            worst_finding: stream.findings.iter().map(|code| code.severity()).max(),
            has_failed: stream.has_failed(),
            is_timed: stream.duration().is_some(),
            is_push: stream.parent.is_some(),
            is_provisional,
        }
    }

    pub fn connection(&self) -> ConnectionId {
        ConnectionId(self.connection.into())
    }

    /// As far as it was seen.
    pub fn span(&self) -> Duration {
        Duration::from_nanos(self.nanos)
    }

    pub fn duration(&self) -> Option<Duration> {
        self.is_timed.then(|| self.span())
    }

    /// It failed, or was refused as a bad request.
    pub fn is_unsuccessful(&self) -> bool {
        self.has_failed || matches!(self.status, Status::Http(400.., _))
    }

    pub fn spot(&self) -> Spot {
        Spot {
            packet: Some(self.packet.into()),
            connection: Some(self.connection()),
            stream: Some(self.id),
            ..Spot::default()
        }
    }
}
