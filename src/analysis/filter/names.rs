//! The names that a filter can ask about.

use super::fact::Fact;
use super::predicate::tenths;
use super::value::{Type, Value};
use crate::http::Kind;

/// Something that a stream can have values of.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Name {
    Http2,
    Connection,
    Address,
    Port,
    Stream,
    Version,
    /// A pseudo-header of the request.
    Request(&'static str),
    /// Of the final response.
    Status,
    /// Of informational responses too.
    AnyStatus,
    GrpcStatus,
    /// In lower case.
    Header(Vec<u8>),
    FieldNames,
    FieldValues,
    FrameType,
    Packet,
    Duration,
    Finding,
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

pub static NAMES: [Spelling; 29] = [
    spell("method", Name::Request(":method")),
    spell("path", Name::Request(":path")),
    spell("authority", Name::Request(":authority")),
    spell("scheme", Name::Request(":scheme")),
    spell("status", Name::Status),
    spell("grpc.status", Name::GrpcStatus),
    spell("header", Name::Header(Vec::new())),
    spell("header.name", Name::FieldNames),
    spell("header.value", Name::FieldValues),
    spell("version", Name::Version),
    spell("stream", Name::Stream),
    spell("connection", Name::Connection),
    spell("duration", Name::Duration),
    spell("finding", Name::Finding),
    spell("ip.addr", Name::Address),
    spell("ipv6.addr", Name::Address),
    spell("tcp.port", Name::Port),
    spell("tcp.stream", Name::Connection),
    spell("frame.number", Name::Packet),
    spell("http2", Name::Http2),
    spell("http2.streamid", Name::Stream),
    spell("http2.type", Name::FrameType),
    spell("http2.header.name", Name::FieldNames),
    spell("http2.header.value", Name::FieldValues),
    spell("http2.headers.method", Name::Request(":method")),
    spell("http2.headers.path", Name::Request(":path")),
    spell("http2.headers.authority", Name::Request(":authority")),
    spell("http2.headers.scheme", Name::Request(":scheme")),
    spell("http2.headers.status", Name::AnyStatus),
];

impl Name {
    /// `header` still needs its subscript.
    pub fn find(text: &str) -> Option<Self> {
        let text = text.to_ascii_lowercase();
        if let Some(spelling) = NAMES.iter().find(|spelling| spelling.text == text) {
            return Some(spelling.name.clone());
        }
        // Wireshark has one such name for each common field, with `_` for `-`.
        let field = text.strip_prefix("http2.headers.")?;
        let is_slip = |known: &&str| strsim::damerau_levenshtein(known, field) == 1;
        let slip = ["method", "path", "status", "authority", "scheme"].iter().any(is_slip);
        (!slip && !field.is_empty()).then(|| Self::Header(field.replace('_', "-").into_bytes()))
    }

    pub fn value_type(&self) -> Type {
        match self {
            Self::Http2 => Type::Flag,
            Self::Connection | Self::Port | Self::Stream | Self::Packet => Type::Number,
            Self::Status | Self::AnyStatus => Type::Number,
            Self::Version => Type::Version,
            Self::Address => Type::Address,
            Self::GrpcStatus => Type::GrpcStatus,
            Self::FrameType => Type::Frame,
            Self::Duration => Type::Duration,
            Self::Finding => Type::Finding,
            Self::Request(_) | Self::Header(_) | Self::FieldNames | Self::FieldValues => Type::Text,
        }
    }

    pub fn settled(&self) -> Settled {
        match self {
            Self::Http2 | Self::Connection | Self::Address | Self::Port => Settled::Connection,
            Self::Stream | Self::Version => Settled::Stream,
            Self::Request(_) => Settled::Request,
            Self::Status => Settled::Response,
            _ => Settled::End,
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
            (Self::Packet, Fact::Packet(packet)) => Some(Value::Number(packet)),
            (Self::Duration, Fact::Duration(span)) => Some(Value::Number(span.as_nanos() as u64)),
            (Self::Finding, Fact::Finding(code)) => Some(Value::Text(code.name().as_bytes())),
            (Self::FieldNames, Fact::Field { name, .. }) => Some(text(name)),
            (Self::FieldValues, Fact::Field { value, .. }) => Some(text(value)),
            (_, Fact::Field { kind, name: Some(name), value }) => {
                let is_meant = match self {
                    Self::Request(":authority") if name == b"host" => kind.is_request(),
                    Self::AnyStatus => name == b":status",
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
