//! A field section (RFC 9110 §5): its stream, its part in the exchange, and how whole it is.

use std::borrow::Cow;

use serde::{Deserialize, Serialize};

use super::{Basis, CallGuess, Version};
use crate::compression::{Block, Field};
use crate::flow::{Direction, Scope, Stamp, StreamId};
use crate::limits;
use crate::text::counted;

/// The part that a field section plays in its exchange.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Kind {
    Request,
    Response,
    Informational,
    Trailers,
    PushPromise,
    UpgradeRequest,
    Unknown,
}

impl Kind {
    pub fn name(self) -> &'static str {
        match self {
            Self::Request => "request",
            Self::Response => "response",
            Self::Informational => "informational",
            Self::Trailers => "trailers",
            Self::PushPromise => "push_promise",
            Self::UpgradeRequest => "upgrade_request",
            Self::Unknown => "unknown",
        }
    }

    pub fn is_request(self) -> bool {
        matches!(self, Self::Request | Self::PushPromise | Self::UpgradeRequest)
    }
}

/// Why only the start of a block is at hand.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Cut {
    Gap,
    EndOfCapture,
    /// The sender began another block instead.
    Interrupted,
    MalformedFrame,
    TooLarge,
}

/// How much of a section is known.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Decoded {
    Complete,
    Partial,
    Failed,
}

impl Decoded {
    pub fn name(self) -> &'static str {
        match self {
            Self::Complete => "complete",
            Self::Partial => "partial",
            Self::Failed => "failed",
        }
    }
}

/// What the framing says about a section, before it is decoded.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Envelope {
    pub direction: Direction,
    pub stream: StreamId,
    pub promised: Option<StreamId>,
    pub is_promise: bool,
    /// The section ends its message.
    pub end_stream: bool,
    /// Where it, or its first frame, starts in its direction's stream of HTTP bytes.
    pub offset: u64,
    pub first: Stamp,
    /// The packet that completed the block.
    pub last: Stamp,
    /// The length of the encoded block, without frame headers and padding.
    pub wire_bytes: u64,
    pub frames: u32,
    pub cut: Option<Cut>,
}

impl Envelope {
    pub fn new(direction: Direction, stream: StreamId, first: Stamp) -> Self {
        Self {
            direction,
            stream,
            promised: None,
            is_promise: false,
            end_stream: false,
            offset: 0,
            first,
            last: first,
            wire_bytes: 0,
            frames: 0,
            cut: None,
        }
    }
}

/// What is said of a field beyond what was captured.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Inference {
    /// The user supplied what was unknown, and it stands in the field.
    pub is_assumed: bool,
    /// A likely name, where the name is unknown.
    pub guess: Option<Cow<'static, str>>,
    /// A likely value, where the value is unknown.
    pub guess_value: Option<Vec<u8>>,
    /// What the guesses rest on.
    pub basis: Option<Basis>,
    /// The user lets filters, statistics and HAR use the guesses.
    pub is_trusted: bool,
}

/// A head or trailers: in HTTP/2, one header block.
#[derive(Clone, Debug)]
pub struct FieldSection {
    /// Of its stream, so an upgraded request counts as HTTP/2.
    pub version: Version,
    pub envelope: Envelope,
    pub kind: Kind,
    pub list: Block,
    /// By field. It may end early, and is empty for a section that was captured whole.
    pub inferences: Vec<Inference>,
    /// For a request with unknown entries.
    pub call: Option<Box<CallGuess>>,
}

impl FieldSection {
    /// An empty block to decode into. Only an `explained` one records the table's changes.
    pub fn scratch(explained: bool) -> Self {
        Self {
            envelope: Envelope::new(Direction::Forward, 0, Stamp::default()),
            version: Version::Http2,
            kind: Kind::Unknown,
            inferences: Vec::new(),
            call: None,
            list: if explained { Block::explained() } else { Block::default() },
        }
    }

    /// Makes this the next section. The caller fills the list.
    #[inline]
    pub fn begin(&mut self, version: Version, envelope: Envelope) {
        (self.version, self.envelope) = (version, envelope);
        self.inferences.clear();
        self.call = None;
    }

    /// Whether it was sent as lines of HTTP/1.x, so that no compression explains its fields.
    pub fn is_text(&self) -> bool {
        self.version.major() == 1 || self.kind == Kind::UpgradeRequest
    }

    /// As the export's `representation`.
    pub fn representation(&self, field: &Field) -> &'static str {
        if self.is_text() { "http1" } else { field.representation.name() }
    }

    #[inline]
    pub fn is_assumed(&self, field: usize) -> bool {
        self.inferences.get(field).is_some_and(|inference| inference.is_assumed)
    }

    /// The first value of this name that rests on no assumption.
    pub fn captured(&self, name: &[u8]) -> Option<&[u8]> {
        let fields = self.list.fields.iter().enumerate();
        (fields.filter(|&(index, _)| !self.is_assumed(index)))
            .find_map(|(_, field)| self.list.header(field).filter(|header| header.name == name))
            .map(|header| header.value)
    }

    pub fn guess(&self, field: usize) -> Option<&str> {
        self.inferences.get(field)?.guess.as_deref()
    }

    pub fn guess_value(&self, field: usize) -> Option<&[u8]> {
        self.inferences.get(field)?.guess_value.as_deref()
    }

    pub fn basis(&self, field: usize) -> Option<Basis> {
        self.inferences.get(field)?.basis
    }

    /// The first value of this name, captured or assumed.
    pub fn value(&self, name: &str) -> Option<&[u8]> {
        self.list.get(name.as_bytes())
    }

    /// The codings of the content as a comma list, in the order in which they were applied. Transfer
    /// codings, which only HTTP/1.x has, come last (RFC 9112 §6.1), and `chunked` is undone already.
    pub fn codings(&self) -> Option<Vec<u8>> {
        let values = |name: &'static [u8]| {
            let headers = self.list.fields.iter().filter_map(|field| self.list.header(field));
            headers.filter(move |header| header.name == name).map(|header| header.value)
        };
        let mut all: Vec<_> = values(b"content-encoding").collect();
        if self.is_text() {
            let names = values(b"transfer-encoding").flat_map(|it| it.split(|&byte| byte == b','));
            let names = names.map(<[u8]>::trim_ascii);
            all.extend(names.filter(|name| !name.eq_ignore_ascii_case(b"chunked")));
        }
        (!all.is_empty()).then(|| all.join(&b", "[..]))
    }

    /// A field's name and value, with guesses in the place of what is unknown.
    pub fn likely(&self, index: usize) -> [Option<&[u8]>; 2] {
        let (list, field) = (&self.list, &self.list.fields[index]);
        [
            list.name(field).or_else(|| self.guess(index).map(str::as_bytes)),
            list.value(field).or_else(|| self.guess_value(index)),
        ]
    }

    /// The same, but with guesses only if the user trusts them.
    #[inline]
    pub fn believed(&self, index: usize) -> [Option<&[u8]>; 2] {
        let (list, field) = (&self.list, &self.list.fields[index]);
        match self.inferences.get(index) {
            Some(inference) if inference.is_trusted => self.likely(index),
            _ => [list.name(field), list.value(field)],
        }
    }

    /// The index of the first field that has this name, or else of the first that is likely to.
    #[inline]
    pub fn position(&self, name: &str) -> Option<usize> {
        let is_named = |field| self.list.name(field) == Some(name.as_bytes());
        (self.list.fields.iter().position(is_named))
            .or_else(|| (0..self.inferences.len()).find(|&index| self.guess(index) == Some(name)))
    }

    /// A `:path` of which the name or the value is a guess.
    pub fn guessed_path(&self) -> Option<(&[u8], Basis)> {
        let index = self.position(":path")?;
        self.likely(index)[1].zip(self.basis(index))
    }

    pub fn infer(&mut self, field: usize) -> &mut Inference {
        self.inferences.resize_with(self.list.fields.len(), Inference::default);
        &mut self.inferences[field]
    }

    pub fn memory(&self) -> usize {
        let text = |it: &Inference| {
            it.guess.as_deref().map_or(0, str::len) + it.guess_value.as_ref().map_or(0, Vec::len)
        };
        size_of::<Self>()
            + self.list.memory()
            + size_of_val(&self.inferences[..])
            + self.inferences.iter().map(text).sum::<usize>()
            + self
                .call
                .as_ref()
                .map_or(0, |call| size_of::<CallGuess>() + call.path.as_ref().map_or(0, Vec::len))
    }

    /// The stream whose exchange the block is part of: for a promise, the promised one.
    pub fn subject(&self) -> StreamId {
        self.envelope.promised.filter(|&id| id != 0).unwrap_or(self.envelope.stream)
    }

    /// HTTP/2's stream 0 is the connection, and a section there belongs to no exchange.
    pub fn scope(&self) -> Scope {
        match (self.version, self.subject()) {
            (Version::Http2, 0) => Scope::Connection,
            (_, id) => Scope::Stream(id),
        }
    }

    /// A promise whose stream is not known says nothing of the stream that carries it.
    pub fn is_part_of_exchange(&self) -> bool {
        !self.envelope.is_promise || self.subject() != self.envelope.stream
    }

    /// The fields that the capture does not determine, assumed ones included.
    pub fn unknown_fields(&self) -> usize {
        self.list.fields.iter().filter(|field| field.unknown_entry.is_some()).count()
    }

    #[inline]
    pub fn decoded(&self) -> Decoded {
        match self.envelope.cut {
            _ if !self.list.errors.is_empty() => Decoded::Failed,
            Some(Cut::MalformedFrame) => Decoded::Failed,
            None if self.unknown_fields() == 0 => Decoded::Complete,
            _ => Decoded::Partial,
        }
    }

    /// Why the block is not complete.
    pub fn reason(&self) -> Option<String> {
        let assumed =
            self.inferences.iter().filter(|inference| inference.is_assumed).count() as u64;
        let unknown = self.unknown_fields() as u64 - assumed;
        let mut reasons: Vec<String> =
            self.list.errors.iter().take(1).map(|e| e.to_string()).collect();
        if unknown > 0 && reasons.is_empty() {
            let fields = counted(unknown, "field");
            reasons.push(format!("{fields} from table entries that the capture does not show"));
        }
        if assumed > 0 {
            reasons.push(format!("{} assumed", counted(assumed, "field")));
        }
        reasons.extend(self.envelope.cut.map(|cut| match cut {
            Cut::Gap => "cut off by a gap in the capture".to_owned(),
            Cut::EndOfCapture => "cut off where the captured connection ends".to_owned(),
            Cut::Interrupted => "the sender never finished the block".to_owned(),
            Cut::MalformedFrame => "its frame is malformed".to_owned(),
            Cut::TooLarge => {
                format!("cut at the header block limit of {} bytes", limits::HEADER_BLOCK)
            }
        }));
        (!reasons.is_empty()).then(|| reasons.join("; "))
    }
}
