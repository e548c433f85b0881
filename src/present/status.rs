//! How an exchange ended, in a few words.

use std::borrow::Cow;
use std::fmt;

use super::{Certainty, Marked};
use crate::flow::Role;
use crate::http::{ErrorCode, Exchange, Outcome, grpc};

/// The kind of a status's most telling part. Failures sort last.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum StatusClass {
    GrpcOk,
    /// Below 400.
    Success,
    ClientError,
    ServerError,
    Unknown,
    /// No response has begun.
    Awaited,
    GrpcError,
    Reset,
}

/// An exchange's HTTP status, gRPC status and reset. It displays as all three: `200 RST CANCEL`.
#[derive(Clone, Copy, Debug)]
pub struct Status<'a> {
    http: Marked<'a>,
    code: Option<u16>,
    grpc: Option<u32>,
    /// Only one that cut the response short.
    reset: Option<&'a ErrorCode>,
}

impl<'a> Status<'a> {
    pub fn of(exchange: &'a Exchange) -> Self {
        let reset = exchange.reset.as_ref().filter(|_| exchange.outcome() == Outcome::Reset);
        Self {
            http: exchange.lookup(Role::Server, ":status").into(),
            code: exchange.status,
            grpc: exchange.grpc_status,
            reset: reset.map(|reset| &reset.error),
        }
    }

    fn grpc_text(self) -> Option<Cow<'static, str>> {
        let code = self.grpc?;
        Some(grpc::status_name(code).map_or_else(|| format!("grpc:{code}").into(), Cow::from))
    }

    fn reset_text(self) -> Option<Cow<'static, str>> {
        self.reset.map(|error| format!("RST {error}").into())
    }

    /// The most telling part alone, for a narrow column.
    pub fn brief(self) -> Cow<'a, str> {
        self.grpc_text().or_else(|| self.reset_text()).unwrap_or_else(|| self.http.text())
    }

    /// What [`Status::brief`] rests on.
    pub fn certainty(self) -> Certainty {
        let is_http = self.grpc.is_none() && self.reset.is_none();
        if is_http { self.http.certainty } else { Certainty::Captured }
    }

    pub fn class(self) -> StatusClass {
        match (self.grpc, self.reset, self.code) {
            (Some(0), ..) => StatusClass::GrpcOk,
            (Some(_), ..) => StatusClass::GrpcError,
            (_, Some(_), _) => StatusClass::Reset,
            (.., Some(..400)) => StatusClass::Success,
            (.., Some(400..500)) => StatusClass::ClientError,
            (.., Some(_)) => StatusClass::ServerError,
            _ if self.http.certainty == Certainty::Absent => StatusClass::Awaited,
            _ => StatusClass::Unknown,
        }
    }
}

impl fmt::Display for Status<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let is_reset_alone =
            self.class() == StatusClass::Reset && self.http.certainty == Certainty::Absent;
        let http = (!is_reset_alone).then(|| self.http.text());
        let mut parts = [http, self.grpc_text(), self.reset_text()].into_iter().flatten();
        f.write_str(&parts.next().unwrap_or_default())?;
        parts.try_for_each(|part| write!(f, " {part}"))
    }
}
