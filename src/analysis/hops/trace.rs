//! What the links say of one exchange.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::changes::{ChangeKind, FieldChange, Fields};
use super::choice::Seen;
use super::origin::ErrorOrigin;
use super::sighting::{Reply, Request, StreamRef};

/// The step from a request that a proxy took to one that it sent.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Hop {
    /// The request that the proxy took. Its server is the proxy.
    pub cause: StreamRef,
    /// The field of the id that both carry, or `same_request`.
    pub evidence: String,
    /// `None` if the cause was still open when the link had to be made, or a head is too large.
    pub request_changes: Option<Vec<FieldChange>>,
    /// The same, and `None` unless the proxy passed this response on.
    pub response_changes: Option<Vec<FieldChange>>,
    /// From the first packet of one request to that of the other.
    pub request_time: Duration,
    /// From the end of one response to that of the other.
    pub response_time: Option<Duration>,
    /// The backend called the request bad or unauthorised, as it would for a missing field.
    pub is_rejected: bool,
}

impl Hop {
    pub(super) fn new(cause: Seen<'_>, request: &Request, reply: &Reply, evidence: &str) -> Self {
        const INVALID_ARGUMENT: u32 = 3;
        const PERMISSION_DENIED: u32 = 7;
        const UNAUTHENTICATED: u32 = 16;
        let relayed = cause.reply.filter(|own| own.relays(reply));
        let changes = |before: &Option<Fields>, after: &Option<Fields>| {
            Some(before.as_ref()?.changes_to(after.as_ref()?))
        };
        Self {
            cause: cause.request.stream,
            evidence: evidence.to_owned(),
            request_changes: (cause.reply)
                .and_then(|own| changes(&own.request_fields, &reply.request_fields)),
            response_changes: relayed
                .and_then(|own| changes(&reply.response_fields, &own.response_fields)),
            request_time: request.stream.first.time.since(cause.request.stream.first.time),
            response_time: relayed.and_then(|own| Some(own.end?.since(reply.end?))),
            is_rejected: matches!(reply.status, Some(400 | 401 | 403))
                || matches!(
                    reply.grpc_status,
                    Some(INVALID_ARGUMENT | PERMISSION_DENIED | UNAUTHENTICATED)
                ),
        }
    }

    pub fn rests_on_id(&self) -> bool {
        self.evidence != super::choice::SAME_REQUEST
    }

    /// The request's fields that the proxy left out of its own accord.
    pub fn dropped(&self) -> impl Iterator<Item = &FieldChange> {
        let changes = self.request_changes.iter().flatten();
        changes.filter(|change| change.kind() == ChangeKind::Dropped && !change.is_routine())
    }
}

/// An exchange's links. Most have none.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Trace {
    pub stream: StreamRef,
    /// How it came from another.
    pub hop: Option<Hop>,
    /// What it was passed on as, in order.
    pub passed_on: Vec<StreamRef>,
    pub error: Option<ErrorOrigin>,
}
