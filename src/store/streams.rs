//! What the list shows of each stream, small enough to keep and sort in memory.

use std::time::Duration;

use super::Location;
use super::names::{NameId, Names, NewName};
use super::side::Chain;
use super::spill::{self, Extent};
use crate::finding::Severity;
use crate::flow::StreamId;
use crate::http::{Exchange, Outcome, Version};
use crate::present::{Certainty, Marked, RequestLine, Status, StatusClass};
use crate::tcp::ConnectionId;
use crate::time::Timestamp;

/// One exchange in the list. [`Store::exchange`](super::Store::exchange) gives all of it.
#[derive(Clone, Copy, Debug)]
pub struct StreamRow {
    pub start: Timestamp,
    /// Up to its last packet or, if `is_timed`, the end of the response.
    nanos: u64,
    /// Field sections and content, both ways.
    pub bytes: u64,
    pub connection: u32,
    pub id: StreamId,
    pub version: Version,
    pub packet: u32,
    pub method: NameId,
    pub authority: NameId,
    pub path: NameId,
    /// [`Status::brief`], marks included.
    pub status: NameId,
    pub status_class: StatusClass,
    pub status_certainty: Certainty,
    /// The share of the time that passed before the response began, in 255ths.
    pub waited: u8,
    pub outcome: Outcome,
    pub worst_finding: Option<Severity>,
    pub has_failed: bool,
    /// By a guess.
    pub is_likely_failed: bool,
    /// `bytes` is only a lower bound.
    pub has_gap: bool,
    is_timed: bool,
    pub is_push: bool,
    /// From a snapshot, so a later row replaces it.
    pub is_provisional: bool,
    /// An earlier row of the same stream.
    pub(super) previous: Chain,
    /// An [`Extent`], without its padding.
    stored_at: u64,
    stored_len: u32,
}

/// An exchange on its way into the store.
pub struct NewStream {
    /// Still without its names and its place.
    row: StreamRow,
    /// The method, the authority, the path and the status.
    names: [NewName; 4],
    /// Encoded.
    pub exchange: Vec<u8>,
}

impl NewStream {
    pub fn of(connection: ConnectionId, stream: &Exchange, is_provisional: bool) -> Self {
        let span = stream.duration().unwrap_or(stream.last.time.since(stream.first.time));
        let waited = stream.ttfb().unwrap_or(span).min(span);
        let status = Status::of(stream);
        let row = StreamRow {
            start: stream.first.time,
            nanos: span.as_nanos() as u64,
            bytes: (stream.messages.iter().flat_map(|sent| [sent.header_bytes, sent.data_bytes]))
                .fold(0, u64::saturating_add),
            connection: connection.0 as u32,
            id: stream.id,
            version: stream.version,
            packet: stream.first.packet as u32,
            method: NameId::default(),
            authority: NameId::default(),
            path: NameId::default(),
            status: NameId::default(),
            status_class: status.class(),
            status_certainty: status.certainty(),
            waited: (waited.as_nanos() * 255 / span.as_nanos().max(1)) as u8,
            outcome: stream.outcome(),
            worst_finding: stream.findings.iter().map(|code| code.severity()).max(),
            has_failed: stream.is_believed_failed(),
            is_likely_failed: stream.is_likely_failed(),
            has_gap: stream.messages.iter().any(|message| message.has_gap()),
            is_timed: stream.duration().is_some(),
            is_push: stream.parent.is_some(),
            is_provisional,
            previous: Chain::default(),
            stored_at: 0,
            stored_len: 0,
        };
        let (RequestLine { method, authority, path }, brief) =
            (RequestLine::of(stream), status.brief());
        let status =
            Marked { bytes: brief.as_bytes(), certainty: Certainty::Captured, entry: None };
        let mut exchange = Vec::with_capacity(256);
        spill::encode(stream, &mut exchange);
        Self { row, names: [method, authority, path, status].map(NewName::from), exchange }
    }

    pub fn row(&self, names: &mut Names) -> StreamRow {
        let [method, authority, path, status] = self.names.each_ref().map(|name| names.add(name));
        StreamRow { method, authority, path, status, ..self.row }
    }
}

impl StreamRow {
    pub fn connection(&self) -> ConnectionId {
        ConnectionId(self.connection.into())
    }

    pub(super) fn stored(&self) -> Extent {
        Extent { at: self.stored_at, len: self.stored_len }
    }

    pub(super) fn set_stored(&mut self, Extent { at, len }: Extent) {
        (self.stored_at, self.stored_len) = (at, len);
    }

    /// Rises whenever the exchange is reported again.
    pub fn revision(&self) -> u64 {
        self.stored_at
    }

    /// As far as it was seen.
    pub fn span(&self) -> Duration {
        Duration::from_nanos(self.nanos)
    }

    pub fn duration(&self) -> Option<Duration> {
        self.is_timed.then(|| self.span())
    }

    /// It failed or is likely to have, or was refused as a bad request.
    pub fn is_unsuccessful(&self) -> bool {
        self.has_failed || self.is_likely_failed || self.status_class == StatusClass::ClientError
    }

    pub fn location(&self) -> Location {
        Location {
            packet: Some(self.packet.into()),
            connection: Some(self.connection()),
            stream: Some(self.id),
            ..Location::default()
        }
    }
}
