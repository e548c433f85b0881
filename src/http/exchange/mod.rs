//! A request and its response.

mod verdict;

use std::borrow::Cow;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::call::Call;
use super::grpc::{self, CallStatus, WebTrailers};
use super::{
    Basis, CallGuess, Close, ContentLength, Cut, Digest, Failure, FailureCause, FieldSection, Kind,
    Message, Method, Open, Part, Reset, Version, WebSocketClose,
};
use crate::compression::block::UnknownEntry;
use crate::delay::Delays;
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
    /// The name or the value is a guess.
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

    /// The value, if it rests on a guess.
    pub fn guessed(self) -> Option<&'a [u8]> {
        match self {
            Self::Guessed(value) => Some(value),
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
    /// Of the final response, if captured.
    pub status: Option<u16>,
    pub assumed_status: Option<u16>,
    pub is_grpc: bool,
    /// If captured, in a field or in a gRPC-Web body. See also [`Exchange::call_status`].
    pub grpc_status: Option<u32>,
    /// The first, or a later one if only that is abnormal.
    pub websocket_close: Option<Box<WebSocketClose>>,
    pub findings: Codes,
    /// Empty until it is over, and without a request.
    pub delays: Delays,
    /// Only on a connection with unknown entries.
    pub guess: Option<Box<CallGuess>>,
    pub(super) method: Option<Method>,
    pub(super) call: Call,
    failure: Option<Failure>,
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
            assumed_status: None,
            is_grpc: false,
            grpc_status: None,
            websocket_close: None,
            findings: Codes::default(),
            delays: Delays::default(),
            guess: None,
            method: None,
            call: Call::default(),
            failure: None,
        }
    }

    /// Takes what the section means. Whether to keep it too is the caller's choice.
    pub fn add_section(&mut self, section: &FieldSection, digest: &Digest<'_>) {
        let (envelope, is_request) = (&section.envelope, section.kind.is_request());
        let owner = if is_request { self.client } else { envelope.direction };
        self.last = envelope.last;
        self.is_grpc |= digest.is_grpc;
        if is_request {
            self.guess.clone_from(&section.call);
        }
        self.call.add_section(section, digest, owner == self.client);
        if let Some(status) = digest.grpc_status.filter(|_| owner != self.client) {
            self.set_grpc_status(status, envelope.last);
        }
        let message = &mut self.messages[owner];
        message.header_bytes += envelope.wire_bytes;
        message.is_in_gap = false;
        message.has_cut_section |= matches!(envelope.cut, Some(Cut::Gap | Cut::EndOfCapture));
        if section.kind == Kind::UpgradeRequest {
            let length = section.list.get(b"content-length").unwrap_or_default();
            message.has_unread_content = ContentLength::Absent.and(length).valid() > Some(0)
                || section.list.get(b"transfer-encoding").is_some();
        }
        let is_head = match section.kind {
            Kind::Informational | Kind::Trailers => false,
            Kind::Unknown if digest.status.or(digest.assumed_status).is_none() => false,
            // A response of unknown status may have been informational.
            _ => {
                message.head.is_none()
                    || (!is_request && self.status.or(self.assumed_status).is_none())
            }
        };
        if !is_head {
            return;
        }
        let has_no_content = if is_request {
            self.method = digest.method;
            digest.method == Some(Method::Connect) || section.kind != Kind::Request
        } else {
            (self.status, self.assumed_status) = (digest.status, digest.assumed_status);
            if digest.status >= Some(500) {
                self.fail(FailureCause::Status, envelope.last);
            }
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
        if let Part::End(stamp) = part {
            if self.would_end_without_status(direction) {
                self.fail(FailureCause::NoGrpcStatus, stamp);
            } else if direction != self.client && self.messages[direction].would_end_short() {
                self.fail(FailureCause::Truncated, stamp);
            }
        }
        self.messages[direction].add(part);
    }

    pub fn add_web_trailers(&mut self, trailers: WebTrailers) {
        match trailers {
            WebTrailers::Read { status, message, stamp } => {
                self.call.has_web_trailers = true;
                self.call.web_message = message.map(Vec::into_boxed_slice);
                self.set_grpc_status(status, stamp);
            }
            WebTrailers::Unreadable => self.call.may_hide_status = true,
        }
    }

    pub fn add_websocket_close(&mut self, close: WebSocketClose) {
        if !close.is_normal {
            let (cause, sender) = (FailureCause::WebSocketClosed, close.direction);
            self.failure.get_or_insert(Failure {
                cause,
                sender,
                stamp: close.stamp,
                is_inferred: false,
            });
        }
        self.websocket_close = Some(Box::new(close));
    }

    fn set_grpc_status(&mut self, status: u32, stamp: Stamp) {
        self.grpc_status = Some(status);
        if status != 0 {
            self.fail(FailureCause::GrpcStatus, stamp);
        }
    }

    /// The server's own response says that it failed.
    fn fail(&mut self, cause: FailureCause, stamp: Stamp) {
        self.failure.get_or_insert(Failure {
            cause,
            sender: self.client.opposite(),
            stamp,
            is_inferred: false,
        });
    }

    pub fn add_reset(&mut self, reset: Reset) {
        if self.reset.is_none() {
            self.failure = self.failure.or(self.failure_by_reset(&reset));
            (self.last, self.reset) = (reset.stamp, Some(reset));
        }
    }

    pub fn close(&mut self, close: &Close) {
        if self.may_have_reset_whole_response() {
            self.failure
                .take_if(|it| matches!(it.cause, FailureCause::Cancel | FailureCause::Reset));
        }
        let failures = self.failure.into_iter().chain(self.failure_by_close(close));
        self.failure = failures.min_by_key(|failure| failure.stamp.packet);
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
    #[inline]
    pub fn lookup(&self, sender: Role, name: &str) -> Lookup<'_> {
        let Some(head) = self.head(sender) else {
            return if self.message(sender).has_gap() { Lookup::Unknown } else { Lookup::Absent };
        };
        let (list, found) = (&head.list, head.position(name));
        let value = found.and_then(|index| Some((index, head.likely(index)[1]?)));
        let path = self.guess.as_ref().and_then(|guess| guess.path.as_deref());
        match (value, path.filter(|_| name == ":path" && sender == Role::Client)) {
            (Some((index, value)), _) if list.header(&list.fields[index]).is_none() => {
                Lookup::Guessed(value)
            }
            (Some((index, value)), _) if head.is_assumed(index) => Lookup::Assumed(value),
            (Some((_, value)), _) => Lookup::Captured(value),
            (None, Some(path)) => Lookup::Guessed(path),
            _ if list.has_unknown() || head.envelope.cut.is_some() => Lookup::Unknown,
            _ => Lookup::Absent,
        }
    }

    /// The unknown entry that holds the head's field of this name, or is likely to.
    pub fn unknown_entry(&self, sender: Role, name: &str) -> Option<UnknownEntry> {
        let head = self.head(sender)?;
        head.list.fields[head.position(name)?].unknown_entry
    }

    /// What the guess at the path rests on.
    pub fn path_basis(&self) -> Option<Basis> {
        let head = self.head(Role::Client)?;
        head.guessed_path().map(|(_, basis)| basis).or(self.guess.as_ref().map(|it| it.basis))
    }

    fn trusts_guesses(&self) -> bool {
        let mut inferences = self.sections.iter().flat_map(|section| &section.inferences);
        self.guess.as_ref().is_some_and(|it| it.is_trusted) || inferences.any(|it| it.is_trusted)
    }

    /// The value, but one that rests on a guess only if the user trusts guesses.
    pub fn believed<'a>(&self, lookup: Lookup<'a>) -> Option<&'a [u8]> {
        lookup.known().or_else(|| lookup.guessed().filter(|_| self.trusts_guesses()))
    }

    /// Whether guesses say that it has failed.
    pub fn is_likely_failed(&self) -> bool {
        matches!(self.call_status(), Some(CallStatus::LikelyFailed | CallStatus::Guessed(1..)))
            || matches!(self.lookup(Role::Server, ":status"), Lookup::Guessed([b'5', _, _]))
    }

    /// Whether it has failed, or guesses that the user trusts say so.
    pub fn is_believed_failed(&self) -> bool {
        self.has_failed() || (self.trusts_guesses() && self.is_likely_failed())
    }

    /// See [`FieldSection::codings`].
    pub fn codings(&self, sender: Role) -> Option<Vec<u8>> {
        self.head(sender)?.codings()
    }

    /// `:authority`, or else `host`.
    pub fn authority(&self) -> Lookup<'_> {
        match self.lookup(Role::Client, ":authority") {
            Lookup::Absent => self.lookup(Role::Client, "host"),
            found => found,
        }
    }

    /// A captured `grpc-message`, with its percent-encoding undone.
    pub fn grpc_message(&self) -> Option<Cow<'_, [u8]>> {
        let raw = self.sections_of(Role::Server).find_map(|s| s.captured(b"grpc-message"));
        raw.or(self.call.web_message.as_deref()).map(grpc::message)
    }

    /// Whether its content is the messages of a call, in gRPC or Connect.
    pub fn is_call(&self) -> bool {
        self.is_grpc || self.call.has_connect_type
    }

    /// The status that came in a gRPC-Web or Connect body, and so is in no section.
    pub fn web_status(&self) -> Option<u32> {
        self.grpc_status.filter(|_| self.call.has_web_trailers)
    }

    /// How the gRPC call ended, if this is or may be one. `None` too if it failed in another way.
    pub fn call_status(&self) -> Option<CallStatus> {
        let call = &self.call;
        // With its content types unknown, a call still shows by how its response ends.
        let has_form = call.has_trailers
            || (call.ends_with_section
                && self.status.is_none_or(|status| status == 200)
                && self.message(Role::Client).data_bytes > 0);
        let may_be_call = self.is_grpc
            || ((self.guess.is_some() || (has_form && call.may_hide_status))
                && !call.has_other_type);
        let response = self.message(Role::Server);
        let lacks_answer = self.guess.as_ref().is_some_and(|guess| guess.is_unary)
            && response.is_whole()
            && response.data_bytes == 0;
        let has_failure_signs = call.has_error_text || lacks_answer;
        // A call that may have failed must not look as if it succeeded.
        let guessed = call.guessed_status.filter(|&code| code != 0 || !has_failure_signs);
        match (self.grpc_status, call.assumed_status) {
            (Some(code), _) => Some(CallStatus::Captured(code)),
            (_, Some(code)) => Some(CallStatus::Assumed(code)),
            _ if !may_be_call || self.has_failed() => None,
            _ if guessed.is_some() => guessed.map(CallStatus::Guessed),
            _ if has_failure_signs => Some(CallStatus::LikelyFailed),
            _ => response.head.map(|_| CallStatus::Unknown),
        }
    }

    /// From the request's first packet to the end of the response, or to the reset. A response has
    /// not ended while a loss holds up any of it. `None` if it ended somewhere in a long gap.
    pub fn duration(&self) -> Option<Duration> {
        self.message(Role::Client).head?;
        let response = Some(self.message(Role::Server)).filter(|it| !it.is_end_untimed)?;
        let end = self.delays.end_released.or(response.end);
        Some(end.or(self.reset.as_ref().map(|reset| reset.stamp))?.time.since(self.first.time))
    }

    /// Time to first byte: from the request's first packet to the head of the final response.
    pub fn ttfb(&self) -> Option<Duration> {
        self.message(Role::Client).head?;
        let head = self.delays.head_released.or(self.message(Role::Server).head)?;
        Some(head.time.since(self.first.time))
    }

    /// The part of its duration that no delay accounts for.
    pub fn unexplained(&self) -> Duration {
        self.duration().unwrap_or_default().saturating_sub(self.delays.explained)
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

    /// The first thing that went wrong. An assumption, a gap or the capture's end is never one.
    pub fn failure(&self) -> Option<Failure> {
        self.failure
    }

    pub fn has_failed(&self) -> bool {
        self.failure.is_some()
    }
}
