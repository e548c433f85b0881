//! One sender's content, through its codings and the cutter that its head calls for.

use std::sync::Arc;

use super::codings::Codings;
use super::envelopes::Envelopes;
use super::events::Events;
use super::head::Head;
use super::model::{Cut, Emit, Item, Kind, Message, Protocol, Skip, Wants};
use super::unary::{Unary, Whole};
use super::websocket::WebSocket;
use crate::body::Problem;
use crate::body::framing::Dialect;
use crate::body::inflate::GZIP_MAGIC;
use crate::flow::{Chunk, Role, Stamp};
use crate::http::{CallGuess, ContentGap, Part};

/// What delimits a sender's messages.
enum Cutter {
    Envelopes(Envelopes),
    Unary(Unary),
    Events(Events),
    WebSocket(WebSocket),
}

impl Cutter {
    fn push(&mut self, part: Option<Part<'_>>, emit: Emit<'_>) {
        match self {
            Self::Envelopes(cutter) => cutter.push(part, emit),
            Self::Unary(cutter) => cutter.push(part, emit),
            Self::Events(cutter) => cutter.push(part, emit),
            Self::WebSocket(cutter) => cutter.push(part, emit),
        }
    }

    /// The cutter for messages of the head's content type.
    fn of(head: &Head, request: Option<&Head>) -> Option<Self> {
        let content_type = head.content_type.as_deref()?;
        if let Some(dialect) = Dialect::of_any(content_type) {
            return Some(Self::Envelopes(Envelopes::new(dialect, head.message_encoding.clone())));
        }
        let is_connect = request.is_some_and(|request| request.is_connect);
        let essence = head.media_type()?.essence;
        let (protocol, kind) = match essence.strip_prefix("application/") {
            None if essence == "text/event-stream" => {
                return Some(Self::Events(Events::default()));
            }
            Some("proto") => (Protocol::Connect, Kind::Protobuf),
            Some("json") if is_connect => (Protocol::Connect, Kind::Text),
            Some("x-protobuf" | "protobuf" | "vnd.google.protobuf" | "x-google-protobuf") => {
                (Protocol::Protobuf, Kind::Protobuf)
            }
            _ => return None,
        };
        let may_be_empty = kind == Kind::Protobuf
            && request.is_some_and(|request| request.is_post)
            && head.status.is_none_or(|status| status == 200);
        Some(Self::Unary(Unary::new(Whole::Message { protocol, kind, may_be_empty })))
    }
}

/// What is known of an exchange when a sender's content begins.
#[derive(Clone, Copy)]
pub(super) struct Heads<'a> {
    pub request: Option<&'a Head>,
    pub response: Option<&'a Head>,
}

impl Heads<'_> {
    /// A client need not wait for the response (RFC 8441 §5).
    pub fn is_websocket(self) -> bool {
        let is_asked = self.request.is_some_and(|request| request.is_websocket);
        match self.response {
            Some(Head { status: Some(101), is_websocket, .. }) => *is_websocket || is_asked,
            // A server that ignores `upgrade` answers 200 too.
            Some(Head { status: Some(200..300), .. }) => {
                is_asked && self.request.is_some_and(|request| request.is_tunnel)
            }
            Some(Head { status: None, .. }) | None => is_asked,
            Some(_) => false,
        }
    }

    fn may_deflate(self) -> bool {
        self.response.is_none_or(|head| head.has_deflate || head.has_unknown)
    }
}

/// Adds to what a cutter finds all that it does not know.
struct Labels {
    sender: Role,
    path: Option<Arc<[u8]>>,
    guess: Option<Arc<CallGuess>>,
    declared_type: Option<Arc<str>>,
    is_inferred: bool,
    /// The content may hold no messages at all, so skipped bytes are not worth telling of yet.
    is_on_trial: bool,
    /// Since the last message.
    skipped: Option<u64>,
    last: Stamp,
}

impl Labels {
    fn pass(&mut self, cut: Cut<'_>, emit: &mut dyn FnMut(Item<'_>)) {
        let (sender, stamp) = (self.sender, self.last);
        match cut {
            Cut::Message(message) => {
                self.is_on_trial = false;
                emit(Item::Message(Message {
                    sender,
                    path: self.path.clone(),
                    guess: self.guess.clone(),
                    declared_type: self.declared_type.clone(),
                    is_inferred: self.is_inferred,
                    skipped: self.skipped.take(),
                    ..message
                }));
            }
            Cut::Skipped(bytes) => {
                *self.skipped.get_or_insert(0) += bytes;
                if !self.is_on_trial {
                    emit(Item::Skipped(Skip { sender, stamp, bytes, problem: None }));
                }
            }
            Cut::Fault(problem) if self.is_inferred && !problem.is_limit => {}
            Cut::Fault(problem) => {
                emit(Item::Skipped(Skip { sender, stamp, bytes: 0, problem: Some(problem) }));
            }
            Cut::Document(bytes) => emit(Item::Document(bytes)),
        }
    }
}

/// Reads what one sender sent.
pub(super) struct Side {
    codings: Option<Codings>,
    cutter: Option<Cutter>,
    /// Beside the cutter, since content of a lost type may be gRPC or JSON.
    document: Option<Unary>,
    shows_content: bool,
    labels: Labels,
    is_over: bool,
}

impl Side {
    /// `first` is the content's first part, which is still to be pushed.
    pub fn new(
        sender: Role,
        heads: Heads<'_>,
        first: Part<'_>,
        wants: Wants,
        emit: &mut dyn FnMut(Item<'_>),
    ) -> Self {
        let (own, other) = match sender {
            Role::Client => (heads.request, heads.response),
            Role::Server => (heads.response, heads.request),
        };
        let (start, last) = match first {
            Part::Data(chunk) => (chunk.bytes, chunk.stamp),
            Part::Sent { stamp, .. } | Part::End(stamp) => (&[][..], stamp),
            Part::Gap(_) => Default::default(),
        };
        let labels = Labels {
            sender,
            path: heads.request.and_then(|request| request.path.clone()),
            guess: heads.request.and_then(|it| it.call.clone()).filter(|call| call.path.is_some()),
            declared_type: own.and_then(Head::declared_type),
            is_inferred: own.is_some_and(|head| head.is_type_guessed),
            is_on_trial: false,
            skipped: None,
            last,
        };
        let (codings, cutter, document, shows_content, is_over) = Default::default();
        let mut side = Self { codings, cutter, document, shows_content, labels, is_over };
        if heads.is_websocket() {
            let mut cutter = WebSocket::new(sender, wants.messages);
            cutter.may_deflate = heads.may_deflate();
            side.cutter = Some(Cutter::WebSocket(cutter));
            return side;
        }
        side.shows_content = wants.content;
        side.cutter =
            own.filter(|_| wants.messages).and_then(|head| Cutter::of(head, heads.request));
        if wants.documents && side.cutter.is_none() {
            let content_type = own.and_then(|head| head.content_type.clone());
            side.document = Some(Unary::new(Whole::Document { content_type }));
        }
        if wants.messages && own.is_none_or(|head| head.content_type.is_none() && head.has_unknown)
        {
            side.try_grpc(own, other);
        }
        // gzip has a checksum, so this guess for a lost header cannot give wrong bytes.
        let is_gzip = own.is_none_or(|head| head.has_unknown) && start.starts_with(GZIP_MAGIC);
        let list = own.map(|head| &head.content_encoding[..]).filter(|list| !list.is_empty());
        match Codings::new(list.unwrap_or(if is_gzip { b"gzip" } else { b"" })) {
            _ if side.is_idle() => {}
            Ok(codings) => side.codings = codings,
            Err(_) if start.is_empty() => side.is_over = true,
            Err(problem) => side.give_up(problem, emit),
        }
        if own.is_some_and(|head| head.is_later_range) {
            side.push(Part::Gap(ContentGap::Certain(None)), emit);
        }
        side
    }

    /// For content of a lost type. Unless a head shows gRPC, a chain of prefixes must prove it.
    fn try_grpc(&mut self, own: Option<&Head>, other: Option<&Head>) {
        let other_type = other.and_then(|head| head.content_type.as_deref());
        let dialect = other_type.and_then(Dialect::of_any);
        let has_sign = dialect.is_some()
            || own.iter().chain(&other).any(|it| it.has_grpc_field || it.call.is_some());
        let coding = own.and_then(|head| head.message_encoding.clone());
        let mut cutter = Envelopes::new(dialect.unwrap_or(Dialect::PLAIN), coding);
        if !has_sign && own.is_some() {
            cutter.push(Some(Part::Gap(ContentGap::Possible)), &mut |_| {});
        }
        self.cutter = Some(Cutter::Envelopes(cutter));
        (self.labels.is_inferred, self.labels.is_on_trial) = (true, !has_sign);
    }

    /// Without a head, the content may begin anywhere. A document shows by parsing whether it did.
    pub fn lose_start(&mut self) {
        let gap = Some(Part::Gap(ContentGap::Possible));
        self.cutter.iter_mut().for_each(|cutter| cutter.push(gap, &mut |_| {}));
        self.labels.skipped = Some(0);
    }

    /// Takes the response, which may come after the client has begun to send.
    pub fn update(&mut self, heads: Heads<'_>) {
        match &mut self.cutter {
            Some(Cutter::WebSocket(_)) if !heads.is_websocket() => self.cutter = None,
            Some(Cutter::WebSocket(cutter)) => cutter.may_deflate = heads.may_deflate(),
            _ => {}
        }
    }

    fn is_idle(&self) -> bool {
        self.is_over || (self.cutter.is_none() && self.document.is_none() && !self.shows_content)
    }

    pub fn memory(&self) -> usize {
        let cutter = self.cutter.as_ref().map_or(0, |cutter| match cutter {
            Cutter::Envelopes(cutter) => cutter.memory(),
            Cutter::Unary(cutter) => cutter.memory(),
            Cutter::Events(cutter) => cutter.memory(),
            Cutter::WebSocket(cutter) => cutter.memory(),
        });
        size_of::<Self>()
            + cutter
            + self.codings.as_ref().map_or(0, Codings::memory)
            + self.document.as_ref().map_or(0, Unary::memory)
    }

    pub fn push(&mut self, part: Part<'_>, emit: &mut dyn FnMut(Item<'_>)) {
        match part {
            _ if self.is_idle() => {}
            Part::Gap(ContentGap::Certain(Some(0))) => {}
            Part::Data(chunk) => {
                self.labels.last = chunk.stamp;
                let Some(mut codings) = self.codings.take() else {
                    return self.decoded(Some(part), emit);
                };
                let result = codings.push(chunk.bytes, &mut |bytes| {
                    self.decoded(Some(Part::Data(Chunk { bytes, ..chunk })), emit);
                });
                match result {
                    Ok(()) => self.codings = Some(codings),
                    Err(problem) => self.give_up(problem, emit),
                }
            }
            Part::Gap(_) if self.codings.is_some() => {
                let message = "a compressed body cannot be read past a gap".to_owned();
                self.give_up(Problem { message, is_limit: false }, emit);
            }
            Part::Gap(gap) => {
                self.decoded(Some(part), emit);
                // A gap of known size within a message hides no other.
                if !matches!(gap, ContentGap::Certain(Some(_))) {
                    self.labels.skipped.get_or_insert(0);
                }
            }
            Part::Sent { .. } => self.decoded(Some(part), emit),
            Part::End(_) => {
                self.decoded(Some(part), emit);
                self.finish(emit);
            }
        }
    }

    /// No more comes, though the sender may not have said all.
    pub fn finish(&mut self, emit: &mut dyn FnMut(Item<'_>)) {
        if !std::mem::replace(&mut self.is_over, true) {
            self.decoded(None, emit);
        }
        (self.codings, self.cutter, self.document) = (None, None, None);
    }

    fn give_up(&mut self, problem: Problem, emit: &mut dyn FnMut(Item<'_>)) {
        self.finish(emit);
        self.labels.pass(Cut::Fault(problem), emit);
    }

    fn decoded(&mut self, part: Option<Part<'_>>, emit: &mut dyn FnMut(Item<'_>)) {
        let Self { cutter, document, labels, .. } = self;
        let sender = labels.sender;
        match part {
            _ if !self.shows_content => {}
            Some(Part::Data(chunk)) => emit(Item::Content { sender, bytes: chunk.bytes }),
            Some(Part::Gap(_)) | None => emit(Item::Break { sender }),
            Some(_) => {}
        }
        let mut pass = |cut: Cut<'_>| labels.pass(cut, emit);
        cutter.iter_mut().for_each(|cutter| cutter.push(part, &mut pass));
        document.iter_mut().for_each(|document| document.push(part, &mut pass));
    }
}
