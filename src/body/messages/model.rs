//! A message, whatever protocol carried it.

use std::sync::Arc;

use crate::body::Problem;
use crate::flow::{Role, Stamp};
use crate::http::CallGuess;
use crate::protobuf::{self, MessageType, Schema};
use crate::{limits, text};

/// What delimits the messages.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Protocol {
    Grpc,
    GrpcWeb,
    Connect,
    /// A body that is one protobuf message.
    Protobuf,
    WebSocket,
    EventStream,
}

impl Protocol {
    pub fn name(self) -> &'static str {
        match self {
            Self::Grpc => "grpc",
            Self::GrpcWeb => "grpc_web",
            Self::Connect => "connect",
            Self::Protobuf => "protobuf",
            Self::WebSocket => "websocket",
            Self::EventStream => "sse",
        }
    }
}

/// What a message's bytes are meant to be.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Kind {
    Protobuf,
    Text,
    Binary,
    /// gRPC-Web's header lines, or the JSON that ends a Connect stream.
    Trailers,
    /// A server-sent event, with the fields that it set. The bytes are its data.
    Event {
        name: Option<Vec<u8>>,
        id: Option<Vec<u8>>,
        retry: Option<u64>,
    },
    Ping,
    Pong,
    /// The bytes are the reason.
    Close {
        code: Option<u16>,
    },
}

impl Kind {
    pub fn name(&self) -> &'static str {
        match self {
            Self::Protobuf => "protobuf",
            Self::Text => "text",
            Self::Binary => "binary",
            Self::Trailers => "trailers",
            Self::Event { .. } => "event",
            Self::Ping => "ping",
            Self::Pong => "pong",
            Self::Close { .. } => "close",
        }
    }
}

/// One message, with its framing, masking and compression undone.
#[derive(Clone, Debug)]
pub struct Message {
    pub sender: Role,
    /// The packet that completed it, or else the last one before it was given up.
    pub stamp: Stamp,
    pub protocol: Protocol,
    pub kind: Kind,
    /// The request's `:path`, if it is known.
    pub path: Option<Arc<[u8]>>,
    /// Else its likely method. The message's type then rests on that.
    pub guess: Option<Arc<CallGuess>>,
    /// The protobuf type that the content type names.
    pub declared_type: Option<Arc<str>>,
    /// Of the payload as it was sent.
    pub length: u64,
    pub is_compressed: bool,
    /// The content type is not in the capture, and the protocol was told by the bytes.
    pub is_inferred: bool,
    /// Messages may be missing in front of it. This many captured bytes were passed over.
    pub skipped: Option<u64>,
    /// With a `problem`, only the start, or nothing.
    pub bytes: Vec<u8>,
    /// Why the bytes are not the whole message.
    pub problem: Option<Problem>,
}

impl Message {
    /// The reader fills in what the cutters do not know.
    pub(super) fn new(protocol: Protocol, kind: Kind, stamp: Stamp, bytes: Vec<u8>) -> Self {
        Self {
            sender: Role::Client,
            stamp,
            protocol,
            kind,
            path: None,
            guess: None,
            declared_type: None,
            length: bytes.len() as u64,
            is_compressed: false,
            is_inferred: false,
            skipped: None,
            bytes,
            problem: None,
        }
    }

    pub fn is_whole(&self) -> bool {
        self.problem.is_none()
    }

    /// Its fields by number, if it is whole and well formed.
    pub fn protobuf(&self) -> Option<protobuf::Fields<'_>> {
        let is_meant = self.kind == Kind::Protobuf && self.is_whole();
        let fields = is_meant.then(|| protobuf::parse(&self.bytes))??;
        // A field takes two bytes or more.
        let is_few = self.bytes.len() / 2 <= limits::PROTOBUF_FIELDS
            || fields.clone().total() <= limits::PROTOBUF_FIELDS;
        is_few.then_some(fields)
    }

    /// The type that its content type names, or else that of the method which its path calls.
    pub fn message_type(&self, schema: &Schema) -> Option<MessageType> {
        if self.kind != Kind::Protobuf {
            return None;
        }
        let declared = self.declared_type.as_deref().and_then(|name| schema.message_type(name));
        let path = self.path.as_deref().or(self.path_guess());
        declared.or_else(|| Some(schema.method(path?)?.sent_by(self.sender)))
    }

    pub fn path_guess(&self) -> Option<&[u8]> {
        self.guess.as_ref()?.path.as_deref()
    }

    /// With no captured text or content. It keeps its type.
    pub fn redacted(&self, schema: &Schema) -> Self {
        let kind = match self.kind {
            Kind::Event { retry, .. } => Kind::Event { name: None, id: None, retry },
            ref kind => kind.clone(),
        };
        let declared_type = self.message_type(schema).map(|it| it.name().into());
        let problem = self.problem.clone();
        let guess = self.guess.as_deref().map(|it| CallGuess { path: None, ..*it }.into());
        Self { kind, path: None, guess, declared_type, bytes: Vec::new(), problem, ..*self }
    }

    pub fn memory(&self) -> usize {
        let fields = match &self.kind {
            Kind::Event { name, id, .. } => name.iter().chain(id).map(Vec::len).sum(),
            _ => 0,
        };
        size_of::<Self>() + self.bytes.capacity() + fields
    }
}

/// The problem of a message that is cut short after `seen` bytes.
pub(super) fn cut_short(seen: usize) -> Problem {
    let is_limit = seen >= limits::MESSAGE_BYTES;
    let message = match is_limit {
        true => format!("it passes the message limit of {} bytes", limits::MESSAGE_BYTES),
        false => format!("the capture has only its first {}", text::counted(seen as u64, "byte")),
    };
    Problem { message, is_limit }
}

/// Appends as much as a message may hold. Returns whether that was all.
pub(super) fn append(buffer: &mut Vec<u8>, bytes: &[u8]) -> bool {
    let room = limits::MESSAGE_BYTES.saturating_sub(buffer.len());
    buffer.extend_from_slice(&bytes[..bytes.len().min(room)]);
    bytes.len() <= room
}

/// Captured content that is part of no message.
#[derive(Clone, Debug)]
pub struct Skip {
    pub sender: Role,
    pub stamp: Stamp,
    pub bytes: u64,
    /// Safe to print. `None` for bytes beside a gap, or at the end of the capture.
    pub problem: Option<Problem>,
}

/// What a [`Reader`](super::Reader) finds, in the order of the capture.
#[derive(Clone, Debug)]
pub enum Item<'a> {
    Message(Message),
    Skipped(Skip),
    /// The next bytes of a body, with its codings undone.
    Content {
        sender: Role,
        bytes: &'a [u8],
    },
    /// A gap, or the end: more content would not continue what came before.
    Break {
        sender: Role,
    },
    /// A whole body that is no message but may be JSON, or one part of a multipart body.
    Document(&'a [u8]),
}

/// Which items to work out. WebSocket's control frames always are.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Wants {
    pub messages: bool,
    /// [`Item::Content`] and [`Item::Break`].
    pub content: bool,
    pub documents: bool,
}

impl Wants {
    pub const MESSAGES: Self = Self { messages: true, content: false, documents: false };
}

/// What one protocol's cutter finds.
pub(super) enum Cut<'a> {
    Message(Message),
    Skipped(u64),
    /// Nothing more can be cut here.
    Fault(Problem),
    Document(&'a [u8]),
}

impl Cut<'_> {
    pub fn fault(message: impl Into<String>) -> Self {
        Self::Fault(Problem { message: message.into(), is_limit: false })
    }
}

pub(super) type Emit<'a> = &'a mut dyn FnMut(Cut<'_>);
