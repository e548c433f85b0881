//! The names that a filter can ask about.

use std::net::{IpAddr, SocketAddr};

use super::fact::Fact;
use super::predicate::tenths;
use super::value::{Type, Value};
use crate::delay::Cause;
use crate::http::Kind;

/// Something that a stream can have values of.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Name {
    /// Holds wherever its spelling does: `http2`, `http`.
    Protocol,
    Connection,
    Address(Family),
    Port,
    Stream,
    Version,
    /// A pseudo-header of the request.
    Request(&'static str),
    /// `:authority` or `host`.
    Authority,
    HasRequest,
    HasResponse,
    /// Of the final response.
    Status,
    /// Of informational responses too.
    AnyStatus,
    GrpcStatus,
    /// With its package.
    GrpcService,
    GrpcMethod,
    /// Either body with its codings undone, and each message.
    Body,
    /// A field of any message, by its path.
    Message(String),
    /// In lower case.
    Header(Vec<u8>),
    FieldNames,
    FieldValues,
    UnknownEntry,
    FrameType,
    Http3FrameType,
    Packet,
    Duration,
    Ttfb,
    Delay(Cause),
    Finding,
    Failed,
}

/// The addresses that a name sees.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Family {
    V4,
    V6,
    Any,
}

impl Family {
    pub fn has(self, address: IpAddr) -> bool {
        self == Self::Any || (self == Self::V4) == address.is_ipv4()
    }
}

/// When all of a name's values are known.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Settled {
    Connection,
    Stream,
    Request,
    Response,
    End,
}

/// A name as it is typed, for completion.
#[derive(Clone, Debug)]
pub struct Spelling {
    pub text: &'static str,
    name: Name,
}

const fn spell(text: &'static str, name: Name) -> Spelling {
    Spelling { text, name }
}

pub static NAMES: [Spelling; 54] = [
    spell("method", Name::Request(":method")),
    spell("path", Name::Request(":path")),
    spell("authority", Name::Authority),
    spell("scheme", Name::Request(":scheme")),
    spell("status", Name::Status),
    spell("grpc.status", Name::GrpcStatus),
    spell("grpc.service", Name::GrpcService),
    spell("grpc.method", Name::GrpcMethod),
    spell("body", Name::Body),
    spell("message", Name::Message(String::new())),
    spell("header", Name::Header(Vec::new())),
    spell("header.name", Name::FieldNames),
    spell("header.value", Name::FieldValues),
    spell("unknown_entry", Name::UnknownEntry),
    spell("version", Name::Version),
    spell("stream", Name::Stream),
    spell("connection", Name::Connection),
    spell("duration", Name::Duration),
    spell("ttfb", Name::Ttfb),
    spell("delay.server", Name::Delay(Cause::Server)),
    spell("delay.client", Name::Delay(Cause::Client)),
    spell("delay.flow_control", Name::Delay(Cause::FlowControl)),
    spell("delay.qpack", Name::Delay(Cause::Qpack)),
    spell("delay.receiver", Name::Delay(Cause::Receiver)),
    spell("delay.loss", Name::Delay(Cause::Loss)),
    spell("delay.concurrency", Name::Delay(Cause::Concurrency)),
    spell("delay.network", Name::Delay(Cause::Network)),
    spell("delay.handshake", Name::Delay(Cause::Handshake)),
    spell("finding", Name::Finding),
    spell("failed", Name::Failed),
    spell("ip.addr", Name::Address(Family::V4)),
    spell("ipv6.addr", Name::Address(Family::V6)),
    spell("tcp.port", Name::Port),
    spell("tcp.stream", Name::Connection),
    spell("frame.number", Name::Packet),
    spell("http2", Name::Protocol),
    spell("http2.streamid", Name::Stream),
    spell("http2.type", Name::FrameType),
    spell("http2.header.name", Name::FieldNames),
    spell("http2.header.value", Name::FieldValues),
    spell("http2.headers.method", Name::Request(":method")),
    spell("http2.headers.path", Name::Request(":path")),
    spell("http2.headers.authority", Name::Request(":authority")),
    spell("http2.headers.scheme", Name::Request(":scheme")),
    spell("http2.headers.status", Name::AnyStatus),
    spell("http3", Name::Protocol),
    spell("http3.frame_type", Name::Http3FrameType),
    spell("http", Name::Protocol),
    spell("http.request", Name::HasRequest),
    spell("http.request.method", Name::Request(":method")),
    spell("http.request.uri", Name::Request(":path")),
    spell("http.host", Name::Authority),
    spell("http.response", Name::HasResponse),
    spell("http.response.code", Name::AnyStatus),
];

/// The header fields that Wireshark has as `http.NAME`. Its other such names are not fields.
const HTTP1_FIELDS: [&str; 28] = [
    "accept",
    "accept_encoding",
    "accept_language",
    "authorization",
    "cache_control",
    "connection",
    "content_encoding",
    "content_length",
    "content_type",
    "cookie",
    "date",
    "last_modified",
    "location",
    "proxy_authenticate",
    "proxy_authorization",
    "referer",
    "sec_websocket_accept",
    "sec_websocket_extensions",
    "sec_websocket_key",
    "sec_websocket_protocol",
    "sec_websocket_version",
    "server",
    "set_cookie",
    "transfer_encoding",
    "upgrade",
    "user_agent",
    "www_authenticate",
    "x_forwarded_for",
];

/// Under `http2.headers`, Wireshark has these for parts of the HEADERS frame.
const FRAME_PARTS: [&str; 3] = ["weight", "weight_real", "padding"];

/// The major version that a spelling is for.
pub(super) fn only_in(spelling: &str) -> Option<u8> {
    match spelling.split('.').next()?.to_ascii_lowercase().as_str() {
        "http" => Some(1),
        "http2" => Some(2),
        "http3" => Some(3),
        _ => None,
    }
}

/// Whether a bare word is a name, ours or one that Wireshark's users would expect.
pub(super) fn is_name(word: &str) -> bool {
    let families = ["http.request.", "http.response.", "http2.header.", "http2.headers."];
    let others =
        ["ip.src", "ip.dst", "ipv6.src", "ipv6.dst", "ip.host", "tcp.srcport", "tcp.dstport"];
    Name::find(word).is_some()
        || families.iter().any(|family| word.starts_with(family))
        || others.contains(&word)
}

impl Name {
    /// `header` and `message` still need their subscripts.
    pub fn find(text: &str) -> Option<Self> {
        let text = text.to_ascii_lowercase();
        if let Some(spelling) = NAMES.iter().find(|spelling| spelling.text == text) {
            return Some(spelling.name.clone());
        }
        // Wireshark has one such name for each common field, with `_` for `-`.
        let header = |field: &str| Self::Header(field.replace('_', "-").into_bytes());
        if let Some(field) = text.strip_prefix("http.") {
            return HTTP1_FIELDS.contains(&field).then(|| header(field));
        }
        let field = text.strip_prefix("http2.headers.").filter(|f| !FRAME_PARTS.contains(f))?;
        let is_slip = |known: &&str| strsim::damerau_levenshtein(known, field) == 1;
        let slip = ["method", "path", "status", "authority", "scheme"].iter().any(is_slip);
        (!slip && !field.is_empty()).then(|| header(field))
    }

    pub fn value_type(&self) -> Type {
        match self {
            Self::Protocol | Self::HasRequest | Self::HasResponse | Self::Failed => Type::Flag,
            Self::Connection | Self::Port | Self::Stream | Self::Packet => Type::Number,
            Self::Status | Self::AnyStatus | Self::UnknownEntry => Type::Number,
            Self::Version => Type::Version,
            Self::Address(_) => Type::Address,
            Self::GrpcStatus => Type::GrpcStatus,
            Self::FrameType => Type::Frame,
            Self::Http3FrameType => Type::Http3Frame,
            Self::Duration | Self::Ttfb | Self::Delay(_) => Type::Duration,
            Self::Finding => Type::Finding,
            Self::Header(name)
                if matches!(&name[..], b"content-length" | b"age" | b"max-forwards") =>
            {
                Type::Digits
            }
            Self::Request(_)
            | Self::Authority
            | Self::Header(_)
            | Self::GrpcService
            | Self::GrpcMethod
            | Self::Body
            | Self::Message(_)
            | Self::FieldNames
            | Self::FieldValues => Type::Text,
        }
    }

    pub fn settled(&self) -> Settled {
        match self {
            Self::Protocol | Self::Connection | Self::Address(_) | Self::Port => {
                Settled::Connection
            }
            Self::Stream | Self::Version => Settled::Stream,
            Self::Request(_)
            | Self::Authority
            | Self::HasRequest
            | Self::GrpcService
            | Self::GrpcMethod => Settled::Request,
            Self::Status => Settled::Response,
            _ => Settled::End,
        }
    }

    /// The value that one end of a connection gives this name, if it gives one.
    pub fn value_at(&self, connection: u64, end: SocketAddr) -> Option<Value<'static>> {
        let address = end.ip().to_canonical();
        match self {
            Self::Connection | Self::Protocol => Some(Value::Number(connection)),
            Self::Address(family) if family.has(address) => Some(Value::Address(address)),
            Self::Port => Some(Value::Number(end.port().into())),
            _ => None,
        }
    }

    /// The value that the fact gives this name, if it gives one.
    #[inline]
    pub fn value_in<'a>(&self, fact: Fact<'a>) -> Option<Value<'a>> {
        let text = |bytes: Option<&'a [u8]>| bytes.map_or(Value::Unknown, Value::Text);
        match (self, fact) {
            (Self::Stream, Fact::Stream(id)) => Some(Value::Number(id)),
            (Self::Version, Fact::Version(version)) => tenths(version.name()).map(Value::Number),
            (Self::FrameType, Fact::Frame(kind)) => Some(Value::Number(kind.0.into())),
            (Self::Http3FrameType, Fact::Http3Frame(kind)) => Some(Value::Number(kind.0)),
            (Self::UnknownEntry, Fact::UnknownEntry(entry)) => Some(Value::Number(entry)),
            (Self::Packet, Fact::Packet(packet)) => Some(Value::Number(packet)),
            (Self::Duration, Fact::Duration(span)) | (Self::Ttfb, Fact::Ttfb(span)) => {
                Some(Value::Number(span.as_nanos() as u64))
            }
            (Self::Delay(wanted), Fact::Delay(cause, span)) if *wanted == cause => {
                Some(Value::Number(span.as_nanos() as u64))
            }
            (Self::Finding, Fact::Finding(code)) => Some(Value::Text(code.name().as_bytes())),
            (Self::Failed, Fact::Failed) => Some(Value::Unknown),
            (Self::GrpcStatus, Fact::WebStatus(status)) => Some(Value::Number(status.into())),
            (Self::GrpcService, Fact::Call { service, .. }) => Some(Value::Text(service)),
            (Self::GrpcMethod, Fact::Call { method, .. }) => Some(Value::Text(method)),
            (Self::FieldNames, Fact::Field { name, .. }) => Some(text(name)),
            (Self::FieldValues, Fact::Field { value, .. }) => Some(text(value)),
            (_, Fact::Field { kind, name: Some(name), value }) => {
                let is_meant = match self {
                    Self::Authority => {
                        name == b":authority" || (name == b"host" && kind.is_request())
                    }
                    Self::HasRequest => name == b":method",
                    Self::AnyStatus | Self::HasResponse => name == b":status",
                    Self::Request(wanted) => name == wanted.as_bytes(),
                    Self::Status => name == b":status" && kind != Kind::Informational,
                    Self::GrpcStatus => name == b"grpc-status",
                    Self::Header(wanted) => name.eq_ignore_ascii_case(wanted),
                    _ => false,
                };
                is_meant.then(|| text(value))
            }
            _ => None,
        }
    }
}
