//! A request and its response.

use std::time::Duration;

use super::rules::windows::Window;
use crate::body::{self, Body};
use crate::finding::Codes;
use crate::flow::{Direction, PerDirection, Role, Stamp};
use crate::http2::frame::{ErrorCode, StreamId};
use crate::http2::{HeaderBlock, Kind};
use crate::limits;

/// What one peer sent on a stream.
#[derive(Clone, Debug, Default)]
pub struct Message {
    /// The packet that completed the request's or the final response's header block.
    pub head: Option<Stamp>,
    /// The packet with END_STREAM.
    pub end: Option<Stamp>,
    /// Header blocks as encoded.
    pub header_bytes: u64,
    /// DATA content as sent, whether captured or not.
    pub data_bytes: u64,
    /// Kept only if bodies are needed. Read it through [`Message::body`].
    pub(super) content: Vec<u8>,
    pub passed_body_limit: bool,
    /// How much content came before the first gap that may have fallen on this message.
    pub(super) gap_at: Option<usize>,
    /// Some content of a frame that was seen is missing for certain.
    pub(super) is_holed: bool,
    /// How many gaps the direction had had when this message was last looked at.
    pub(super) gaps_seen: u32,
    pub(super) declared_length: Option<u64>,
    /// The capture has only the start of one of its header blocks.
    pub(super) has_cut_block: bool,
    pub(super) window: Window,
    pub(super) has_reset: bool,
}

impl Message {
    /// Whether a part of it may be missing from the capture.
    pub fn has_gap(&self) -> bool {
        self.gap_at.is_some()
            || (self.head.is_none() && (self.data_bytes > 0 || self.end.is_some()))
    }

    /// The content, up to the first gap.
    pub fn body(&self) -> &[u8] {
        &self.content[..self.gap_at.unwrap_or(self.content.len())]
    }

    pub fn is_whole(&self) -> bool {
        self.end.is_some() && !self.has_gap() && !self.passed_body_limit
    }

    /// Why the body is not whole.
    pub fn shortfall(&self) -> Option<String> {
        Some(match self.end {
            _ if self.head.is_none() && self.has_gap() => {
                "its start is not in the capture".to_owned()
            }
            _ if self.has_gap() => "a gap in the capture cuts it short".to_owned(),
            _ if self.passed_body_limit => {
                format!("cut at the body limit of {} bytes", limits::BODY_BYTES)
            }
            None => "its end was not seen".to_owned(),
            Some(_) => return None,
        })
    }

    pub(super) fn note_gaps(&mut self, gaps: u32) {
        if std::mem::replace(&mut self.gaps_seen, gaps) != gaps && self.end.is_none() {
            self.gap_at.get_or_insert(self.content.len());
        }
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Reset {
    pub direction: Direction,
    pub error: ErrorCode,
    pub stamp: Stamp,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Outcome {
    Complete,
    Reset,
    /// The capture lacks the head of the request or of the response, or has a gap in either.
    HalfSeen,
    /// No response had begun when the connection or the capture ended.
    Unanswered,
    /// The response had not ended by then.
    Open,
}

impl Outcome {
    pub fn name(self) -> &'static str {
        match self {
            Self::Complete => "complete",
            Self::Reset => "reset",
            Self::HalfSeen => "half_seen",
            Self::Unanswered => "unanswered",
            Self::Open => "open",
        }
    }
}

/// What the capture says of one header field of a message.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Lookup<'a> {
    Captured(&'a [u8]),
    /// The name or the value is the user's own.
    Assumed(&'a [u8]),
    /// The value was captured, but that it has this name is a guess.
    Guessed(&'a [u8]),
    /// It may have been sent, but the capture does not tell.
    Unknown,
    Absent,
}

impl<'a> Lookup<'a> {
    /// The value, unless it rests on a guess.
    pub fn known(self) -> Option<&'a [u8]> {
        match self {
            Self::Captured(value) | Self::Assumed(value) => Some(value),
            _ => None,
        }
    }
}

#[derive(Clone, Debug)]
pub struct Stream {
    pub id: StreamId,
    /// Counts the connection's streams from 0, in the order of their first frames.
    pub serial: u64,
    /// The direction in which the client sends.
    pub client: Direction,
    /// The stream on which this one was promised.
    pub parent: Option<StreamId>,
    pub first: Stamp,
    pub last: Stamp,
    /// A promise counts as the client's request.
    pub messages: PerDirection<Message>,
    /// In the order of the capture. Kept only if streams are needed.
    pub blocks: Vec<HeaderBlock>,
    pub reset: Option<Reset>,
    /// Of the final response.
    pub status: Option<u16>,
    pub is_grpc: bool,
    pub grpc_status: Option<u32>,
    pub findings: Codes,
    pub(super) method: Option<Method>,
    /// It has been followed since the frame that opened it.
    pub(super) saw_opening: bool,
    /// Counts towards SETTINGS_MAX_CONCURRENT_STREAMS.
    pub(super) is_active: bool,
    pub(super) is_lingering: bool,
    pub(super) is_finished: bool,
    pub(super) has_changed: bool,
    pub(super) memory: usize,
}

/// The methods that have rules of their own.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Method {
    Head,
    Connect,
    Other,
}

impl Stream {
    pub(super) fn new(id: StreamId, serial: u64, client: Direction, first: Stamp) -> Self {
        Self {
            id,
            serial,
            client,
            parent: None,
            first,
            last: first,
            messages: PerDirection::default(),
            blocks: Vec::new(),
            reset: None,
            status: None,
            is_grpc: false,
            grpc_status: None,
            findings: Codes::default(),
            method: None,
            saw_opening: false,
            is_active: false,
            is_lingering: false,
            is_finished: false,
            has_changed: true,
            memory: size_of::<Self>(),
        }
    }

    pub fn message(&self, sender: Role) -> &Message {
        &self.messages[if sender == Role::Client { self.client } else { self.client.opposite() }]
    }

    /// Whose message a block is part of. A promise is the client's.
    pub fn owner(&self, block: &HeaderBlock) -> Role {
        let is_request = block.kind.is_request() || block.envelope.direction == self.client;
        if is_request { Role::Client } else { Role::Server }
    }

    pub fn blocks_of(&self, sender: Role) -> impl Iterator<Item = &HeaderBlock> {
        self.blocks.iter().filter(move |block| self.owner(block) == sender)
    }

    /// The request's block, or the final response's. After a gap it may be of unknown kind.
    pub fn head(&self, sender: Role) -> Option<&HeaderBlock> {
        // A response of unknown status that another follows was informational.
        let response = self.blocks_of(sender).filter(|block| block.kind == Kind::Response).last();
        let is_head =
            |block: &&HeaderBlock| !matches!(block.kind, Kind::Informational | Kind::Trailers);
        response.or_else(|| self.blocks_of(sender).find(is_head))
    }

    /// The first field of this name in the head.
    pub fn lookup(&self, sender: Role, name: &str) -> Lookup<'_> {
        let Some(head) = self.head(sender) else {
            return if self.message(sender).has_gap() { Lookup::Unknown } else { Lookup::Absent };
        };
        let list = &head.list;
        if let Some(field) = list.named(name.as_bytes()).next() {
            return match list.value(field) {
                Some(value) if field.assumed => Lookup::Assumed(value),
                Some(value) => Lookup::Captured(value),
                None => Lookup::Unknown,
            };
        }
        let guessed = list.fields.iter().find(|field| field.guess == Some(name));
        match guessed.and_then(|field| list.value(field)) {
            Some(value) => Lookup::Guessed(value),
            None if list.has_unknown() || head.envelope.cut.is_some() => Lookup::Unknown,
            None => Lookup::Absent,
        }
    }

    /// `:authority`, or else `host`.
    pub fn authority(&self) -> Lookup<'_> {
        match self.lookup(Role::Client, ":authority") {
            Lookup::Absent => self.lookup(Role::Client, "host"),
            found => found,
        }
    }

    /// `grpc-message`, with its percent-encoding undone.
    pub fn grpc_message(&self) -> Option<std::borrow::Cow<'_, [u8]>> {
        let raw = self.blocks_of(Role::Server).find_map(|block| block.list.get(b"grpc-message"));
        raw.map(body::grpc::message)
    }

    /// From the request's first packet to the end of the response, or to the reset.
    pub fn duration(&self) -> Option<Duration> {
        self.message(Role::Client).head?;
        let end = self.message(Role::Server).end.or(self.reset.map(|reset| reset.stamp))?;
        Some(end.time.since(self.first.time))
    }

    pub fn outcome(&self) -> Outcome {
        let (request, response) = (self.message(Role::Client), self.message(Role::Server));
        let is_damaged = |message: &Message| message.has_gap() || message.has_cut_block;
        match response.end {
            None if self.reset.is_some() => Outcome::Reset,
            _ if request.head.is_none() || is_damaged(request) || is_damaged(response) => {
                Outcome::HalfSeen
            }
            Some(_) => Outcome::Complete,
            None if response.head.is_none() => Outcome::Unanswered,
            None => Outcome::Open,
        }
    }

    /// Reset with an error, answered with 500 or more, or a gRPC call that did not succeed.
    pub fn has_failed(&self) -> bool {
        self.reset.is_some_and(|reset| reset.error != ErrorCode::NO_ERROR)
            || self.status.is_some_and(|status| status >= 500)
            || self.grpc_status.is_some_and(|status| status != 0)
    }

    /// The body with its encodings undone; `None` if there is no content.
    pub fn body(&self, sender: Role) -> Option<Body> {
        let message = self.message(sender);
        let header = |name| self.lookup(sender, name).known();
        (message.data_bytes > 0).then(|| {
            body::decode(body::Sent {
                bytes: message.body(),
                content_type: header("content-type"),
                content_encoding: header("content-encoding"),
                grpc_encoding: header("grpc-encoding"),
                is_whole: message.is_whole(),
            })
        })
    }
}
