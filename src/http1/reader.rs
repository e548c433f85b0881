//! Turns the messages of both directions into events, for as long as their places are known.

use memchr::memmem;

use super::exchanges::{Arrival, Exchanges};
use super::head::{Fault, Framing, Head, Intent, Request, Summary, Switch};
use super::output::Context;
use super::parser::{Parser, Text, Token, Unfinished};
use super::section;
use super::syntax::{self, Subject};
use crate::finding::{Code, Finding, Quote, Quoted, Words};
use crate::flow::{Backlog, Chunk, Direction, PerDirection, Role, Scope, Stamp, StreamId};
use crate::http::{ContentGap, Cut, Envelope, Kind, Part, Version};
use crate::limits;

/// After an inferred boundary, this many heads must stand where they are due before a peer is
/// blamed again: the one at the boundary, and the two that its lengths lead to.
const CONFIRMING_HEADS: u8 = 3;

/// Why reading stopped before the end of a chunk.
#[derive(Debug)]
pub enum Stop<'a> {
    /// Where a message may begin, these bytes are no HTTP/1.x.
    Foreign(Backlog),
    /// These bytes may be the content that a head declared, or the next head.
    InDoubt(Chunk<'a>),
    /// The place is lost in front of these bytes.
    Lost(Chunk<'a>),
}

/// The message that one direction is sending.
#[derive(Debug, Default)]
pub struct Side {
    pub parser: Parser,
    pub stream: Option<StreamId>,
    version: Option<Version>,
    asks_upgrade: bool,
    /// Nothing has come since the head.
    is_at_content: bool,
    /// The content that the head declares may not be sent: the request may have been a HEAD, or it
    /// has had no `100 Continue`, and may be refused (RFC 9110 §10.1.1).
    pub is_in_doubt: bool,
    /// The final response to the request has come before any of its content.
    pub is_refused: bool,
    /// Such content is being read, though it begins like a head. Only its end can prove it.
    pub is_content_guessed: bool,
    /// What follows the head may be TLS or HTTP/2.
    may_open_protocol: bool,
    /// Heads still to come before the place counts as proved.
    unconfirmed: u8,
    /// Up to this offset, `without_content` settles every doubt.
    pub settled_to: u64,
    pub without_content: Vec<u64>,
}

impl Side {
    /// The place rests on an inference, so the sender is not blamed for what does not fit it.
    pub fn infer_place(&mut self) {
        self.unconfirmed = CONFIRMING_HEADS;
    }
}

/// Both directions' messages, and what they have shown of the conversation.
#[derive(Debug)]
pub struct Reader {
    pub sides: PerDirection<Side>,
    pub exchanges: Exchanges,
    /// A head has told which end is the client.
    pub knows_client: bool,
    /// A head has been read since the start of the connection, or of its tunnel.
    pub is_http1: bool,
    /// Requests less final responses, counting those that are known to begin in gaps.
    pub unanswered: i64,
    /// The server's latest head was interim, so the client's next bytes may be content.
    pub awaits_content: bool,
    pub shortest_response: usize,
    /// The first packet of the latest final response.
    latest_response: u64,
    /// The exchange whose content is another protocol.
    switched: Option<StreamId>,
    /// A direction whose place the other direction's head has shown to be wrong.
    pub misplaced: Option<Direction>,
    pub heads: Vec<(Direction, Summary)>,
}

impl Reader {
    pub fn new(exchanges: Exchanges) -> Self {
        Self {
            sides: PerDirection::default(),
            exchanges,
            knows_client: false,
            is_http1: false,
            unanswered: 0,
            awaits_content: false,
            shortest_response: usize::MAX,
            latest_response: 0,
            switched: None,
            misplaced: None,
            heads: Vec::new(),
        }
    }

    pub fn client(&self) -> Direction {
        self.exchanges.output.client
    }

    pub fn role(&self, direction: Direction) -> Role {
        if direction == self.client() { Role::Client } else { Role::Server }
    }

    /// `may_start_head` if the order of the conversation allows a head where content is in doubt.
    #[inline]
    pub fn read<'a>(
        &mut self,
        direction: Direction,
        mut chunk: Chunk<'a>,
        may_start_head: bool,
        cx: &mut Context<'_>,
    ) -> Option<Stop<'a>> {
        let (start, mut follows_message) = (chunk.offset, false);
        loop {
            if self.sides[direction].is_at_content && !chunk.bytes.is_empty() {
                let stop = self.start_content(direction, chunk, may_start_head, cx);
                if stop.is_some() {
                    return stop;
                }
            }
            match self.sides[direction].parser.next(&mut chunk)? {
                Token::Head(text) => {
                    self.exchanges.is_pipelining |= follows_message;
                    if !self.head(direction, &text, None, cx) {
                        return Some(Stop::Lost(chunk));
                    }
                    // A client that goes on at once has waited for no answer.
                    if direction == self.client() && !chunk.bytes.is_empty() {
                        self.sides[direction].is_in_doubt = false;
                    }
                }
                Token::Content(content) => self.content(direction, content, cx),
                token @ (Token::Trailers(_) | Token::End) => {
                    // A request whose content was refused has ended in an earlier turn.
                    follows_message = self.sides[direction].stream.is_some()
                        && (chunk.offset > start || direction != self.client());
                    if let Token::Trailers(text) = token {
                        self.trailers(direction, &text, None, cx);
                    }
                    self.end(direction, chunk.stamp, cx);
                }
                Token::NoHead(held) => {
                    let held = held.as_chunk();
                    if !self.begin_early_switch(direction, held, chunk, cx) {
                        return Some(Stop::Foreign(backlog([held, chunk])));
                    }
                }
                Token::BadChunk(message) => {
                    let (code, message) = (Code::Http1Chunk, message.into());
                    self.blame(
                        direction,
                        Fault { code, rule: "RFC 9112 §7.1", message },
                        chunk.stamp,
                        cx,
                    );
                    return Some(Stop::Lost(chunk));
                }
                Token::LongLine { what, limit } => {
                    self.pass_limit(direction, what, limit, chunk.stamp, cx);
                    return Some(Stop::Lost(chunk));
                }
                Token::TooLarge(unfinished) => {
                    self.cut(direction, &unfinished, Cut::TooLarge, cx);
                    return Some(Stop::Lost(chunk));
                }
            }
        }
    }

    /// Looks at the first bytes after a head, which need not be its content.
    fn start_content<'a>(
        &mut self,
        direction: Direction,
        chunk: Chunk<'a>,
        may_start_head: bool,
        cx: &mut Context<'_>,
    ) -> Option<Stop<'a>> {
        let sender = self.role(direction);
        let side = &mut self.sides[direction];
        if std::mem::take(&mut side.may_open_protocol) && (cx.is_opening)(chunk.bytes) {
            (side.parser, side.stream, side.is_at_content) = (Parser::default(), None, false);
            return Some(Stop::Foreign(backlog([chunk])));
        }
        if side.is_in_doubt {
            if chunk.offset < side.settled_to {
                if side.without_content.binary_search(&chunk.offset).is_ok() {
                    side.parser.begin(Framing::NONE);
                }
            } else if syntax::may_start_head(chunk.bytes, sender) {
                // A refusal that the capture lacks shows only with the server's next bytes.
                if may_start_head || chunk.offset == side.settled_to || sender == Role::Client {
                    return Some(Stop::InDoubt(chunk));
                }
                side.infer_place();
            }
            side.is_content_guessed = syntax::may_start_head(chunk.bytes, sender)
                && (sender == Role::Server || syntax::may_start_usual_method(chunk.bytes));
        }
        (side.is_at_content, side.is_in_doubt) = (false, false);
        None
    }

    /// Takes what follows a request for an upgrade as the new protocol, though no 101 was seen.
    fn begin_early_switch(
        &mut self,
        direction: Direction,
        held: Chunk<'_>,
        rest: Chunk<'_>,
        cx: &mut Context<'_>,
    ) -> bool {
        if direction != self.client() || (cx.is_opening)(rest.bytes) {
            return false;
        }
        let Some(stream) = self.exchanges.unpause() else { return false };
        let side = &mut self.sides[direction];
        (side.parser, side.stream) = (Parser::after(Framing::UntilClose), Some(stream));
        if !held.bytes.is_empty() {
            self.content(direction, held, cx);
        }
        true
    }

    #[inline]
    fn content(&mut self, direction: Direction, chunk: Chunk<'_>, cx: &mut Context<'_>) {
        let Some(stream) = self.sides[direction].stream else { return };
        if direction != self.client() {
            self.exchanges.note_response(stream, chunk.stamp);
        }
        let sent = Part::Sent { bytes: chunk.bytes.len() as u64, stamp: chunk.stamp };
        self.exchanges.output.part((stream, direction), Part::Data(chunk), cx);
        self.exchanges.output.part((stream, direction), sent, cx);
    }

    /// Tells of content that the capture lacks. `bytes` count as sent.
    pub fn lack(
        &mut self,
        direction: Direction,
        gap: ContentGap,
        bytes: u64,
        cx: &mut Context<'_>,
    ) {
        let side = &mut self.sides[direction];
        (side.is_at_content, side.may_open_protocol) = (false, false);
        let Some(stream) = side.stream else { return };
        let stamp = self.exchanges.now;
        self.exchanges.output.part((stream, direction), Part::Gap(gap), cx);
        if bytes > 0 {
            self.exchanges.output.part((stream, direction), Part::Sent { bytes, stamp }, cx);
        }
    }

    /// The message has all its declared content.
    pub fn end(&mut self, direction: Direction, stamp: Stamp, cx: &mut Context<'_>) {
        let sender = self.role(direction);
        let side = &mut self.sides[direction];
        (side.is_at_content, side.is_in_doubt, side.is_content_guessed) = (false, false, false);
        let Some(stream) = side.stream.take() else { return };
        if sender == Role::Client && self.switched == Some(stream) {
            self.switch(direction, stream, cx);
        } else if side.asks_upgrade && self.exchanges.awaits_response(stream) {
            self.exchanges.pause(stream, stamp);
        } else {
            self.exchanges.end(stream, sender, Some(stamp), cx);
        }
    }

    /// No more is read of the message. `end` is the packet that ended it, if one did.
    pub fn leave(&mut self, direction: Direction, end: Option<Stamp>, cx: &mut Context<'_>) {
        let side = &mut self.sides[direction];
        (side.is_at_content, side.is_in_doubt, side.may_open_protocol) = (false, false, false);
        if let Some(stream) = side.stream.take() {
            self.exchanges.end(stream, self.role(direction), end, cx);
        }
    }

    /// Whether a 101 has ended HTTP/1.x, so that no head can follow.
    pub fn has_switched(&self) -> bool {
        self.switched.is_some()
    }

    /// Reads on as content, if the direction's message is the one that switched protocols.
    pub fn stay_switched(&mut self, direction: Direction) -> bool {
        let side = &mut self.sides[direction];
        let is_switched = side.stream.is_some() && side.stream == self.switched;
        if is_switched {
            side.parser = Parser::after(Framing::UntilClose);
        }
        is_switched
    }

    fn switch(&mut self, direction: Direction, stream: StreamId, cx: &mut Context<'_>) {
        let side = &mut self.sides[direction];
        // What was sent early may have passed for the start of a request.
        let early = side.parser.abandon();
        (side.parser, side.stream) = (Parser::after(Framing::UntilClose), Some(stream));
        (side.is_at_content, side.may_open_protocol) = (early.is_none(), early.is_none());
        if let Some(Unfinished { text, .. }) = early {
            self.content(direction, text.as_chunk(), cx);
        }
    }

    /// Delivers the whole lines of a section whose end will not be read.
    pub fn cut(
        &mut self,
        direction: Direction,
        start: &Unfinished,
        cut: Cut,
        cx: &mut Context<'_>,
    ) {
        if start.is_head {
            self.head(direction, &start.text, Some(cut), cx);
        } else {
            self.trailers(direction, &start.text, Some(cut), cx);
        }
    }

    /// Returns whether it is known where the message ends.
    fn head(
        &mut self,
        direction: Direction,
        text: &Text<'_>,
        cut: Option<Cut>,
        cx: &mut Context<'_>,
    ) -> bool {
        let Some(mut head) = Head::parse(&text.bytes) else { return false };
        let sender = head.start.sender();
        if !std::mem::replace(&mut self.knows_client, true) {
            self.exchanges.output.client =
                if sender == Role::Client { direction } else { direction.opposite() };
        }
        if sender != self.role(direction) {
            self.blame_start(direction, &text.bytes, text.first, cx);
            return false;
        }
        self.is_http1 = true;
        if cut.is_none() {
            self.heads.push((direction, head.summary(text.first, text.last)));
        }
        let side = &mut self.sides[direction];
        side.unconfirmed = side.unconfirmed.saturating_sub(1);
        (side.version, side.is_at_content, side.is_refused) =
            (Some(head.start.version), true, false);
        let arrival =
            Arrival { version: head.start.version, first: text.first, is_cut: cut.is_some() };
        let (stream, kind, framing) = match head.intent {
            Intent::Request(request) => {
                self.sides[direction].is_in_doubt =
                    request.expects_continue && head.framing != Framing::NONE;
                (self.request(direction, request, arrival, cx), Kind::Request, head.framing)
            }
            _ => match self.response(direction, &head, arrival, cx) {
                Some(answer) => answer,
                None => return true,
            },
        };
        let is_interim = kind == Kind::Informational;
        let end_stream = framing == Framing::NONE
            && cut.is_none()
            && !is_interim
            && !self.sides[direction].asks_upgrade;
        self.sides[direction].stream = Some(stream);
        let [syntax_fault, framing_fault] = std::mem::take(&mut head.faults);
        // The lines that are missing may set the framing right.
        for fault in syntax_fault.into_iter().chain(framing_fault.filter(|_| cut.is_none())) {
            self.blame(direction, *fault, text.last, cx);
        }
        let is_whole = section::fill_head(&head, &mut cx.scratch.list);
        let cut = cut.or((!is_whole).then_some(Cut::TooLarge));
        self.section(
            Envelope { end_stream, cut, ..envelope(direction, stream, text) },
            kind,
            text,
            cx,
        );
        let side = &mut self.sides[direction];
        if is_interim {
            (side.stream, side.is_at_content) = (None, false);
        } else if framing != Framing::Invalid {
            side.parser.begin(framing);
        }
        framing != Framing::Invalid
    }

    fn request(
        &mut self,
        direction: Direction,
        request: Request,
        arrival: Arrival,
        cx: &mut Context<'_>,
    ) -> StreamId {
        self.sides[direction].asks_upgrade = request.switch == Some(Switch::Other);
        let (stream, is_answered) = self.exchanges.request(request, arrival, cx);
        self.unanswered =
            if is_answered { (self.unanswered + 1).min(1) } else { self.unanswered.max(0) + 1 };
        let server = &mut self.sides[direction.opposite()];
        if server.stream == Some(stream)
            && std::mem::take(&mut server.is_in_doubt)
            && request.is_head
        {
            server.parser = Parser::default();
            self.end(direction.opposite(), arrival.first, cx);
        }
        stream
    }

    /// `None` if the response grants a tunnel or HTTP/2, and so is part of no exchange.
    fn response(
        &mut self,
        direction: Direction,
        head: &Head<'_>,
        arrival: Arrival,
        cx: &mut Context<'_>,
    ) -> Option<(StreamId, Kind, Framing)> {
        let paired = self.exchanges.answered(arrival, cx);
        let follows_response = self.latest_response > self.exchanges.heard[self.client()];
        if head.intent != Intent::Interim {
            self.latest_response = arrival.first.packet;
        }
        let request = paired.and_then(|(_, request)| request);
        let may_answer_earlier = self.unanswered > 0 || follows_response;
        self.awaits_content = head.intent == Intent::Interim;
        self.unanswered = match head.intent {
            // Its request is still to be counted, by the gap that hides it.
            Intent::Interim if paired.is_none() && !self.exchanges.may_lack_request => {
                self.unanswered
            }
            Intent::Interim => self.unanswered.max(1),
            _ if self.exchanges.is_pipelining => self.unanswered - 1,
            _ if paired.is_none() => (self.unanswered - 1).min(self.exchanges.has_waiting().into()),
            _ => (self.unanswered - 1).min(self.exchanges.has_several_waiting().into()),
        };
        if head.grants(request) {
            self.is_http1 = false;
            if paired.is_none_or(|(stream, _)| self.exchanges.drop_preamble(stream, cx)) {
                let client = &mut self.sides[direction.opposite()];
                client.stream = client.stream.filter(|&id| paired.is_none_or(|(own, _)| id != own));
                self.sides[direction].is_at_content = false;
                return None;
            }
        }
        // With no request to go by, a bare success may be the answer to a CONNECT.
        let may_be_preamble = head.is_bare && request.is_none_or(Request::may_be_preamble);
        let stream = match paired {
            Some((stream, _)) => stream,
            None => {
                let client = &self.sides[direction.opposite()].parser;
                // It answers the head that is under way only if it can answer no earlier request.
                let is_begun = client.has_begun_head()
                    && !may_answer_earlier
                    && self.exchanges.may_answer_early();
                self.exchanges.unpaired(arrival, is_begun, may_be_preamble, cx)
            }
        };
        if head.intent == Intent::Interim {
            let client = &mut self.sides[direction.opposite()];
            let is_continue = matches!(head.start.subject, Subject::Response { status: 100 });
            client.is_in_doubt &= !(is_continue && client.stream == Some(stream));
            return Some((stream, Kind::Informational, Framing::NONE));
        }
        if !may_be_preamble {
            self.exchanges.output.settle(stream, false, cx);
        }
        if matches!(head.bytes, [.., b'\n', b'\r', b'\n'] | [.., b'\n', b'\n']) {
            self.shortest_response = self.shortest_response.min(head.bytes.len());
        }
        let framing = head.framing_after(request);
        let is_switching =
            matches!(head.intent, Intent::Switching { .. }) && framing != Framing::NONE;
        self.answer_client(direction.opposite(), stream, is_switching, cx);
        let side = &mut self.sides[direction];
        side.may_open_protocol = may_be_preamble || is_switching;
        side.is_in_doubt = request.is_none() && framing != Framing::NONE && !is_switching;
        Some((stream, Kind::Response, framing))
    }

    /// What a final response means for the rest of its request.
    fn answer_client(
        &mut self,
        direction: Direction,
        stream: StreamId,
        is_switching: bool,
        cx: &mut Context<'_>,
    ) {
        let goes_on = self.exchanges.respond(stream, is_switching, cx);
        let side = &mut self.sides[direction];
        side.is_refused |= side.stream == Some(stream) && side.is_at_content;
        if is_switching {
            self.switched = Some(stream);
            if goes_on {
                self.switch(direction, stream, cx);
            }
        } else if side.stream == Some(stream) && side.parser.ends_with_connection() {
            self.misplaced = Some(direction);
        }
    }

    fn trailers(
        &mut self,
        direction: Direction,
        text: &Text<'_>,
        cut: Option<Cut>,
        cx: &mut Context<'_>,
    ) {
        let Some(stream) = self.sides[direction].stream else { return };
        let mut lines = syntax::field_lines(&text.bytes, 0);
        if let Some(fault) = lines.find_map(|line| Fault::of_line(&line, &text.bytes)) {
            self.blame(direction, fault, text.last, cx);
        }
        let is_whole = section::fill_trailers(&text.bytes, &mut cx.scratch.list);
        let cut = cut.or((!is_whole).then_some(Cut::TooLarge));
        let envelope = Envelope { end_stream: true, cut, ..envelope(direction, stream, text) };
        if !cx.scratch.list.fields.is_empty() {
            self.section(envelope, Kind::Trailers, text, cx);
        }
    }

    /// Passes on the fields that are in the scratch section.
    fn section(&mut self, envelope: Envelope, kind: Kind, text: &Text<'_>, cx: &mut Context<'_>) {
        let Envelope { direction, stream, last, .. } = envelope;
        if envelope.cut == Some(Cut::TooLarge) {
            let message = "a head or trailers pass the limit on the size of a header block";
            let finding = Finding::new(Code::Limit, last, message);
            self.exchanges.output.finding(finding.sent(direction, Scope::Stream(stream)), cx);
        }
        cx.scratch.begin(self.sides[direction].version.unwrap_or(Version::Http11), envelope);
        cx.scratch.kind = kind;
        self.exchanges.output.section(&text.bytes, cx);
    }

    /// Blames the sender for bytes that stand where a head is due.
    pub fn blame_start(
        &mut self,
        direction: Direction,
        bytes: &[u8],
        stamp: Stamp,
        cx: &mut Context<'_>,
    ) {
        let line = bytes.split(|&byte| byte == b'\n').next().unwrap_or_default();
        // §3 and §4 set no limit on its length.
        let start = line.get(..limits::PREAMBLE_BYTES);
        if start.is_some_and(|start| syntax::may_start_head(start, self.role(direction))) {
            return self.pass_limit(direction, "a start line", limits::PREAMBLE_BYTES, stamp, cx);
        }
        let (what, rule) = match self.role(direction) {
            Role::Client => ("request", "RFC 9112 §3"),
            Role::Server => ("status", "RFC 9112 §4"),
        };
        // A line without its end may go on in the next packet, and one without a version may be content.
        let is_whole = line.len() < bytes.len() && memmem::find(line, b"HTTP/").is_some();
        let kind = if is_whole { Quoted::Text } else { Quoted::Fragment };
        let after = format!("\" stands where a {what} line is due");
        let message = Words::around("\"", Quote::new(kind, line.trim_ascii_end()), &after);
        self.blame(direction, Fault { code: Code::Http1Syntax, rule, message }, stamp, cx);
    }

    fn pass_limit(
        &mut self,
        direction: Direction,
        what: &str,
        limit: usize,
        stamp: Stamp,
        cx: &mut Context<'_>,
    ) {
        let message =
            format!("{what} passes the limit of {limit} bytes; the next head is searched for");
        let scope = self.sides[direction].stream.map_or(Scope::Connection, Scope::Stream);
        let finding = Finding::new(Code::Limit, stamp, message);
        self.exchanges.output.finding(finding.sent(direction, scope), cx);
    }

    fn blame(&mut self, direction: Direction, fault: Fault, stamp: Stamp, cx: &mut Context<'_>) {
        let side = &self.sides[direction];
        if side.unconfirmed == 0 && !self.has_switched() {
            let finding = Finding::new(fault.code, stamp, fault.message).under(fault.rule);
            let scope = side.stream.map_or(Scope::Connection, Scope::Stream);
            self.exchanges.output.finding(finding.sent(direction, scope), cx);
        }
    }
}

fn envelope(direction: Direction, stream: StreamId, text: &Text<'_>) -> Envelope {
    let (offset, last, wire_bytes) = (text.offset, text.last, text.bytes.len() as u64);
    Envelope { offset, last, wire_bytes, ..Envelope::new(direction, stream, text.first) }
}

fn backlog<const N: usize>(chunks: [Chunk<'_>; N]) -> Backlog {
    let mut backlog = Backlog::default();
    chunks.into_iter().for_each(|chunk| backlog.push(chunk));
    backlog
}
