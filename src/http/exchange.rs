//! A request and its response.

use std::borrow::Cow;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::{
    Close, Cut, Digest, FieldSection, Kind, Message, Method, Open, Part, Reset, ResetReason,
    Version, grpc,
};
use crate::finding::Codes;
use crate::flow::{Direction, PerDirection, Role, Stamp, StreamId};

/// How far an exchange got, as the capture shows it.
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
    /// The value, unless it rests on a guess or an assumption.
    pub fn captured(self) -> Option<&'a [u8]> {
        match self {
            Self::Captured(value) => Some(value),
            _ => None,
        }
    }

    /// The value, unless it rests on a guess.
    pub fn known(self) -> Option<&'a [u8]> {
        match self {
            Self::Captured(value) | Self::Assumed(value) => Some(value),
            _ => None,
        }
    }
}

/// A request and its response: all that was sent on one stream.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Exchange {
    pub id: StreamId,
    pub version: Version,
    /// Counts the connection's exchanges from 0, in the order of their first bytes.
    pub serial: u64,
    /// The direction in which the client sends.
    pub client: Direction,
    /// The stream on which this one was promised.
    pub parent: Option<StreamId>,
    pub first: Stamp,
    pub last: Stamp,
    /// A promise counts as the client's request.
    pub messages: PerDirection<Message>,
    /// In the order of the capture. Kept only if they are needed.
    #[serde(skip)]
    pub sections: Vec<FieldSection>,
    /// The first.
    pub reset: Option<Reset>,
    /// Of the final response.
    pub status: Option<u16>,
    pub is_grpc: bool,
    pub grpc_status: Option<u32>,
    pub findings: Codes,
    method: Option<Method>,
}

/// Building it from events.
impl Exchange {
    pub fn new(open: Open, serial: u64, client: Direction) -> Self {
        Self {
            id: open.stream,
            version: open.version,
            serial,
            client,
            parent: open.parent,
            first: open.first,
            last: open.first,
            messages: PerDirection::default(),
            sections: Vec::new(),
            reset: None,
            status: None,
            is_grpc: false,
            grpc_status: None,
            findings: Codes::default(),
            method: None,
        }
    }

    /// Takes what the section means. Whether to keep it too is the caller's choice.
    pub fn add_section(&mut self, section: &FieldSection, digest: &Digest<'_>) {
        let (envelope, is_request) = (&section.envelope, section.kind.is_request());
        let owner = if is_request { self.client } else { envelope.direction };
        self.last = envelope.last;
        self.is_grpc |= digest.is_grpc || digest.grpc_status.is_some();
        if envelope.direction != self.client {
            self.grpc_status = digest.grpc_status.or(self.grpc_status);
        }
        let message = &mut self.messages[owner];
        message.header_bytes += envelope.wire_bytes;
        message.has_cut_section |= matches!(envelope.cut, Some(Cut::Gap | Cut::EndOfCapture));
        let is_head = match section.kind {
            Kind::Informational | Kind::Trailers => false,
            Kind::Unknown if digest.status.is_none() => false,
            // A response of unknown status may have been informational.
            _ => message.head.is_none() || (!is_request && self.status.is_none()),
        };
        if !is_head {
            return;
        }
        let has_no_content = if is_request {
            self.method = digest.method;
            digest.method == Some(Method::Connect) || section.kind != Kind::Request
        } else {
            self.status = digest.status;
            // RFC 9110 §6.4.1.
            matches!(digest.status, None | Some(204 | 304))
                || matches!(self.method, None | Some(Method::Head))
                || self.is_tunnel()
        };
        let declared_length = digest.content_length.valid().filter(|_| !has_no_content);
        self.messages[owner].begin(envelope.last, declared_length);
    }

    #[inline]
    pub fn add_part(&mut self, direction: Direction, part: Part<'_>) {
        if let Part::Sent { stamp, .. } | Part::End(stamp) = part {
            self.last = stamp;
        }
        self.messages[direction].add(part);
    }

    pub fn add_reset(&mut self, reset: Reset) {
        if self.reset.is_none() {
            (self.last, self.reset) = (reset.stamp, Some(reset));
        }
    }

    pub fn close(&mut self, close: &Close) {
        for direction in Direction::BOTH {
            let message = &mut self.messages[direction];
            if close.may_lack_head[direction] && self.reset.is_none() && message.head.is_none() {
                message.may_lack_from_here();
            }
        }
    }
}

/// What it says.
impl Exchange {
    /// Whether a CONNECT has succeeded (RFC 9110 §9.3.6).
    pub fn is_tunnel(&self) -> bool {
        self.method == Some(Method::Connect) && matches!(self.status, Some(200..300))
    }

    pub fn message(&self, sender: Role) -> &Message {
        &self.messages[if sender == Role::Client { self.client } else { self.client.opposite() }]
    }

    /// Whose message a section is part of. A promise is the client's.
    pub fn owner(&self, section: &FieldSection) -> Role {
        let is_request = section.kind.is_request() || section.envelope.direction == self.client;
        if is_request { Role::Client } else { Role::Server }
    }

    pub fn sections_of(&self, sender: Role) -> impl Iterator<Item = &FieldSection> {
        self.sections.iter().filter(move |section| self.owner(section) == sender)
    }

    /// The request's section, or the final response's. After a gap it may be of unknown kind.
    pub fn head(&self, sender: Role) -> Option<&FieldSection> {
        // A response of unknown status that another follows was informational.
        let response =
            self.sections_of(sender).filter(|section| section.kind == Kind::Response).last();
        let is_head =
            |section: &&FieldSection| !matches!(section.kind, Kind::Informational | Kind::Trailers);
        response.or_else(|| self.sections_of(sender).find(is_head))
    }

    /// The sections that follow the head.
    pub fn trailers(&self, sender: Role) -> impl Iterator<Item = &FieldSection> {
        let head = self.head(sender);
        self.sections_of(sender).filter(move |&section| {
            section.kind != Kind::Informational
                && !head.is_some_and(|head| std::ptr::eq(head, section))
        })
    }

    /// The first field of this name in the head.
    pub fn lookup(&self, sender: Role, name: &str) -> Lookup<'_> {
        let Some(head) = self.head(sender) else {
            return if self.message(sender).has_gap() { Lookup::Unknown } else { Lookup::Absent };
        };
        let list = &head.list;
        let is_named = |field| list.name(field) == Some(name.as_bytes());
        if let Some(index) = list.fields.iter().position(is_named) {
            return match list.value(&list.fields[index]) {
                Some(value) if head.is_assumed(index) => Lookup::Assumed(value),
                Some(value) => Lookup::Captured(value),
                None => Lookup::Unknown,
            };
        }
        let guessed = (0..list.fields.len()).find(|&index| head.guess(index) == Some(name));
        match guessed.and_then(|index| list.value(&list.fields[index])) {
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
    pub fn grpc_message(&self) -> Option<Cow<'_, [u8]>> {
        let raw =
            self.sections_of(Role::Server).find_map(|section| section.list.get(b"grpc-message"));
        raw.map(grpc::message)
    }

    /// From the request's first packet to the end of the response, or to the reset.
    pub fn duration(&self) -> Option<Duration> {
        self.message(Role::Client).head?;
        let end =
            self.message(Role::Server).end.or(self.reset.as_ref().map(|reset| reset.stamp))?;
        Some(end.time.since(self.first.time))
    }

    pub fn outcome(&self) -> Outcome {
        let (request, response) = (self.message(Role::Client), self.message(Role::Server));
        let is_damaged = |message: &Message| message.has_gap() || message.has_cut_section;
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
        self.reset.as_ref().is_some_and(|reset| reset.reason != ResetReason::NoError)
            || self.status.is_some_and(|status| status >= 500)
            || self.grpc_status.is_some_and(|status| status != 0)
    }
}
