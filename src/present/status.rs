//! How an exchange ended, in a few words.

use std::borrow::Cow;
use std::fmt;

use super::{Certainty, Marked};
use crate::flow::Role;
use crate::http::grpc::{self, CallStatus};
use crate::http::{ErrorCode, Exchange, FailureCause, Outcome, Version};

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
    /// The stream or its connection was ended before the response.
    Reset,
}

/// An exchange's HTTP status, gRPC status, reset and failure. It displays as all: `200 RST CANCEL`.
#[derive(Clone, Copy, Debug)]
pub struct Status<'a> {
    http: Marked<'a>,
    code: Option<u16>,
    grpc: Option<CallStatus>,
    /// Only one that cut the response short.
    reset: Option<&'a ErrorCode>,
    failure: Option<FailureCause>,
    is_failure_inferred: bool,
    /// Only of a WebSocket that was closed abnormally.
    close_code: Option<u16>,
    is_quic: bool,
}

impl<'a> Status<'a> {
    pub fn of(exchange: &'a Exchange) -> Self {
        let reset = exchange.reset.as_ref().filter(|_| exchange.outcome() == Outcome::Reset);
        Self {
            http: exchange.lookup(Role::Server, ":status").into(),
            code: exchange.status.or(exchange.assumed_status),
            grpc: exchange.call_status(),
            reset: reset.map(|reset| &reset.error),
            failure: exchange.failure().map(|failure| failure.cause),
            is_failure_inferred: exchange.failure().is_some_and(|failure| failure.is_inferred),
            close_code: exchange
                .websocket_close
                .as_ref()
                .and_then(|close| close.code.filter(|_| !close.is_normal)),
            is_quic: exchange.version == Version::Http3,
        }
    }

    fn http_part(self) -> Part<'a> {
        let class = match self.code {
            Some(..400) => StatusClass::Success,
            Some(400..500) => StatusClass::ClientError,
            Some(_) => StatusClass::ServerError,
            None if self.http.certainty == Certainty::Absent => StatusClass::Awaited,
            None => StatusClass::Unknown,
        };
        Part { text: self.http.text(), certainty: self.http.certainty, class }
    }

    fn grpc_part(self) -> Option<Part<'a>> {
        let name =
            |code| grpc::status_name(code).map_or_else(|| format!("grpc:{code}").into(), Cow::from);
        let (text, certainty, class) = match self.grpc? {
            CallStatus::Captured(0) => (name(0), Certainty::Captured, StatusClass::GrpcOk),
            CallStatus::Captured(code) => (name(code), Certainty::Captured, StatusClass::GrpcError),
            CallStatus::Assumed(code) => (name(code), Certainty::Assumed, StatusClass::Unknown),
            CallStatus::Guessed(code) => (name(code), Certainty::Guessed, StatusClass::Unknown),
            CallStatus::Unknown => ("".into(), Certainty::Unknown, StatusClass::Unknown),
            CallStatus::LikelyFailed => ("failed".into(), Certainty::Guessed, StatusClass::Unknown),
        };
        Some(Part { text: certainty.mark(text), certainty, class })
    }

    /// What cut the response short, or what it lacked at its end.
    fn ending_part(self) -> Option<Part<'a>> {
        let text: Cow<'a, str> = match (self.reset, self.failure) {
            (_, Some(FailureCause::WebSocketClosed)) => format!("WS {}", self.close_code?).into(),
            (Some(error), cause) if cause != Some(FailureCause::ConnectionClosed) => {
                format!("RST {error}").into()
            }
            (_, Some(FailureCause::NoGrpcStatus)) => "no grpc-status".into(),
            (_, Some(FailureCause::Truncated)) => "truncated".into(),
            (_, Some(FailureCause::Refused)) => "GOAWAY".into(),
            (_, Some(FailureCause::ConnectionClosed)) if self.is_quic => "QUIC close".into(),
            (_, Some(FailureCause::ConnectionReset)) if self.is_quic => "QUIC abort".into(),
            (_, Some(FailureCause::ConnectionClosed)) => "TCP FIN".into(),
            (_, Some(FailureCause::ConnectionReset)) => "TCP RST".into(),
            _ => return None,
        };
        // A deadline's reset was captured, and only its reason is inferred.
        let certainty = match self.failure {
            Some(FailureCause::ConnectionClosed) if self.is_failure_inferred => Certainty::Guessed,
            _ => Certainty::Captured,
        };
        Some(Part { text: certainty.mark(text), certainty, class: StatusClass::Reset })
    }

    fn most_telling(self) -> Part<'a> {
        match self.grpc_part() {
            Some(grpc) if grpc.certainty == Certainty::Captured => grpc,
            // A proxy's refusal says more than the status that it leaves out.
            _ if self.reset.is_none() && self.code >= Some(400) => self.http_part(),
            grpc => self.ending_part().or(grpc).unwrap_or_else(|| self.http_part()),
        }
    }

    /// The most telling part alone, for a narrow column.
    pub fn brief(self) -> Cow<'a, str> {
        self.most_telling().text
    }

    /// What [`Status::brief`] rests on.
    pub fn certainty(self) -> Certainty {
        self.most_telling().certainty
    }

    pub fn class(self) -> StatusClass {
        self.most_telling().class
    }
}

/// One of the things that a status says.
struct Part<'a> {
    /// With its marks.
    text: Cow<'a, str>,
    certainty: Certainty,
    class: StatusClass,
}

impl fmt::Display for Status<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let ending = self.ending_part();
        let http = Some(self.http_part())
            .filter(|http| ending.is_none() || http.certainty != Certainty::Absent);
        let deadline = (self.failure == Some(FailureCause::Deadline))
            .then(|| Certainty::Guessed.mark("deadline"));
        let parts = [http, self.grpc_part(), ending].into_iter().flatten();
        let mut texts = parts.map(|part| part.text).chain(deadline);
        f.write_str(&texts.next().unwrap_or_default())?;
        texts.try_for_each(|text| write!(f, " {text}"))
    }
}
