//! How an exchange can fail.

use serde::{Deserialize, Serialize};

use crate::flow::{Direction, Stamp};

/// The first thing that went wrong with an exchange. That it failed rests on captured bytes alone.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Failure {
    pub cause: FailureCause,
    /// The direction in which the peer that did it sends.
    pub sender: Direction,
    /// The packet that shows it.
    pub stamp: Stamp,
    /// The cause or the sender is an inference.
    pub is_inferred: bool,
}

/// What failed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum FailureCause {
    /// A status of 500 or more.
    Status,
    /// A gRPC status other than OK.
    GrpcStatus,
    /// The response to a gRPC call ended without a status.
    NoGrpcStatus,
    /// The response ended with less content than it declared.
    Truncated,
    /// Cancelled as its `grpc-timeout` ran out. That this was the reason is an inference.
    Deadline,
    Cancel,
    /// With an error, or with none before the response was whole.
    Reset,
    /// The server has said that it will not process the request.
    Refused,
    ConnectionClosed,
    ConnectionReset,
    /// A WebSocket was closed with an error, or without a close frame.
    WebSocketClosed,
}

impl FailureCause {
    /// As the export's `failure.cause`.
    pub fn name(self) -> &'static str {
        match self {
            Self::Status => "status",
            Self::GrpcStatus => "grpc_status",
            Self::NoGrpcStatus => "no_grpc_status",
            Self::Truncated => "truncated",
            Self::Deadline => "deadline",
            Self::Cancel => "cancel",
            Self::Reset => "reset",
            Self::Refused => "refused",
            Self::ConnectionClosed => "connection_closed",
            Self::ConnectionReset => "connection_reset",
            Self::WebSocketClosed => "websocket_closed",
        }
    }
}
