//! Who made an error: a proxy, or what stands behind it.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::sighting::{Break, Reply, StreamRef};
use crate::flow::{Role, Stamp};
use crate::http::ErrorCode;

/// What had become of the request that a proxy passed on, when the proxy answered with an error.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Upstream {
    /// The same error came from there, so the proxy did not make it.
    SameError,
    Answered {
        status: u16,
        grpc_status: Option<u32>,
    },
    ClosedConnection,
    ResetConnection,
    ResetStream(ErrorCode),
    Refused,
    /// It had not finished its answer after this long.
    Silent(Duration),
}

impl Upstream {
    pub fn name(&self) -> &'static str {
        match self {
            Self::SameError => "same_error",
            Self::Answered { .. } => "other_status",
            Self::ClosedConnection => "closed_connection",
            Self::ResetConnection => "reset_connection",
            Self::ResetStream(_) => "reset_stream",
            Self::Refused => "refused",
            Self::Silent(_) => "no_answer",
        }
    }
}

/// Where the error of an exchange with a proxy came from.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct ErrorOrigin {
    /// The error itself. With neither status, it is a reset.
    pub status: Option<u16>,
    pub grpc_status: Option<u32>,
    pub stamp: Stamp,
    /// The last request that was passed on.
    pub attempt: StreamRef,
    pub upstream: Upstream,
}

/// What matters of a request that was passed on, once its own record has gone.
#[derive(Debug)]
pub(super) struct Attempt {
    pub stream: StreamRef,
    pub origin: Option<ErrorOrigin>,
}

impl ErrorOrigin {
    pub fn is_made_by_proxy(&self) -> bool {
        self.upstream != Upstream::SameError
    }

    /// `None` if `own` is no error, or the capture does not show what `attempt` came to.
    pub(super) fn of(own: &Reply, attempt: StreamRef, reply: &Reply) -> Option<Self> {
        let status = own.status.filter(|&status| status >= 400);
        let grpc_status = own.grpc_status.filter(|&status| status != 0);
        let is_reset = matches!(own.broken, Some(Break::Reset(Role::Server, _)));
        if reply.is_half_seen || status.is_none() && grpc_status.is_none() && !is_reset {
            return None;
        }
        let stamp = own.head.filter(|_| status.is_some()).unwrap_or(own.last);
        let silent = Upstream::Silent(stamp.time.since(attempt.first.time));
        let upstream = match &reply.broken {
            _ if !is_reset && own.relays(reply) => Upstream::SameError,
            _ if reply.head.is_some_and(|head| head.time > stamp.time) => silent,
            Some(Break::Reset(Role::Server, _)) if reply.last.time > stamp.time => silent,
            Some(Break::Reset(Role::Server, error)) => Upstream::ResetStream(error.clone()),
            Some(Break::ConnectionClosed(Role::Server)) => Upstream::ClosedConnection,
            Some(Break::ConnectionReset(Role::Server)) => Upstream::ResetConnection,
            Some(Break::Refused) => Upstream::Refused,
            _ => match reply.status.filter(|_| reply.end.is_some_and(|end| end <= stamp.time)) {
                Some(status) => Upstream::Answered { status, grpc_status: reply.grpc_status },
                None => silent,
            },
        };
        Some(Self { status, grpc_status, stamp, attempt, upstream })
    }
}
