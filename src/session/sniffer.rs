//! One direction, from its first byte until it is known to be TLS or HTTP/2, and while it is not
//! being read as HTTP/1.x.

use super::greeting::Greeting;
use super::opening::{self, Opening, Sniffed};
use super::search::Search;
use super::{Protocol, Proxy, switch};
use crate::flow::{Backlog, Chunk, Gap, GapCause, GapSize, Stamp};
use crate::http1::{Counted, Framing, Head, Intent, Parser, Request, Summary, Token};
use crate::http2::PREFACE;
use crate::http2::Prior;
use crate::limits;

/// Up to this length, an opening is tried again with every new byte.
const SHORT: usize = 1024;

/// What a direction has shown.
#[derive(Debug)]
pub(super) enum Sign {
    /// The bytes held are the very start of TLS or HTTP/2, less the connection preface.
    Start {
        greeting: Greeting,
        first: Stamp,
    },
    /// The search has found this protocol somewhere in the bytes held.
    Middle(Protocol),
    /// A head that the sniffer has passed over by itself.
    Http1(Summary),
    /// These bytes begin with a start line, in a place that is certain.
    Http1Start(Backlog),
    /// These bytes follow an HTTP/1.x message, and open nothing.
    NoHead(Backlog),
    Proxy(Proxy),
    Ssh,
}

#[derive(Clone, Copy, Debug, Default)]
enum Phase {
    /// A protocol may open at the first pending byte.
    #[default]
    Boundary,
    /// `http1` has the bytes.
    Read,
    /// In content that `Sniffer::body` passes over.
    Body,
    Searching,
    /// In HTTP/1.1, with the place lost: a body may hold anything, so it is not searched.
    AwaitingHead,
    /// From this packet on, the bytes are something else.
    Foreign(Stamp),
}

/// What the other direction and the earlier messages tell.
#[derive(Clone, Copy, Debug)]
pub(super) struct Expectation {
    pub protocol: Protocol,
    /// The client's preface has been seen, and no response can have been missed yet.
    pub is_just_begun: bool,
    /// A CONNECT or an upgrade has been asked for.
    pub may_switch: bool,
    /// By the request that the next response answers, if it was seen.
    pub asked: Option<Request>,
    /// HTTP/1.x is wanted, and no other protocol has begun.
    pub reads_http1: bool,
    /// Heads have been seen, but none that is proved to be more than a frame's payload.
    pub doubts_http1: bool,
}

#[derive(Debug, Default)]
pub(super) struct Sniffer {
    /// What a search may take for granted.
    pub prior: Prior,
    phase: Phase,
    pending: Backlog,
    /// Pending bytes that have been tried already.
    tried: usize,
    /// Present while the pending bytes follow a gap, and so may be the middle of anything.
    search: Option<Box<Search>>,
    found: Option<Protocol>,
    has_sent_http1: bool,
    body: Parser,
    /// The place rests on trust, since bytes were lost.
    is_guessing: bool,
}

/// What a sniffer hands to the protocol that was recognised.
pub(super) enum Remains {
    Start(Backlog),
    Middle(Box<Search>),
    /// The bytes are there only if none have been dropped since.
    Foreign(Stamp, Backlog),
}

impl Sniffer {
    pub fn is_foreign(&self) -> bool {
        matches!(self.phase, Phase::Foreign(_))
    }

    pub fn is_read(&self) -> bool {
        matches!(self.phase, Phase::Read)
    }

    /// Whether the next byte is certain to be the first of a message or a protocol.
    pub fn is_at_start(&self) -> bool {
        matches!(self.phase, Phase::Boundary)
            && !self.is_guessing
            && self.pending.bytes().is_empty()
    }

    /// `http1` knows its place, and reads from now on.
    pub fn rest(&mut self) {
        *self = Self { phase: Phase::Read, has_sent_http1: true, ..Self::default() };
    }

    /// `http1` has lost its place.
    pub fn await_head(&mut self) {
        self.enter(Phase::AwaitingHead);
        self.is_guessing = true;
    }

    /// What was foreign is HTTP/1.x after all. Returns the bytes, unless some have been dropped.
    pub fn reconsider(&mut self) -> Backlog {
        let pending = std::mem::take(&mut self.pending);
        self.await_head();
        self.has_sent_http1 = true;
        pending
    }

    /// `http1` has met these bytes where a message was due.
    pub fn take_back(&mut self, bytes: Backlog) {
        self.enter(Phase::Boundary);
        self.pending = bytes;
    }

    /// `http1` reads no more, and stood where its parser stands.
    pub fn take_over(&mut self, parser: Option<Parser>) {
        match parser {
            Some(mut parser) if parser.is_in_head() => {
                self.enter(Phase::Boundary);
                if let Some(text) = parser.abandon().map(|unfinished| unfinished.text) {
                    self.pending.push(text.as_chunk());
                }
            }
            Some(parser) if !parser.ends_with_connection() => {
                (self.phase, self.body) = (Phase::Body, parser)
            }
            _ => self.await_head(),
        }
    }

    /// Passes over content. Returns what follows it.
    fn skip_body<'a>(&mut self, mut chunk: Chunk<'a>) -> Option<Chunk<'a>> {
        loop {
            match self.body.next(&mut chunk)? {
                Token::Content(_) => {}
                Token::End | Token::Trailers(_) => {
                    self.phase = Phase::Boundary;
                    return Some(chunk);
                }
                _ => {
                    self.await_head();
                    return None;
                }
            }
        }
    }

    pub fn push(&mut self, mut chunk: Chunk<'_>, expected: Expectation) {
        let starts_head = || matches!(opening::head(chunk.bytes), Sniffed::Yes(_));
        match &mut self.phase {
            Phase::Foreign(_) | Phase::Read => return,
            Phase::Searching | Phase::AwaitingHead if starts_head() => self.phase = Phase::Boundary,
            // The request or response that switched protocols was among what is lost.
            Phase::AwaitingHead if expected.protocol > Protocol::Http1 => {
                self.gap(Gap { cause: GapCause::Loss, ..Gap::late_start(chunk.stamp) }, expected);
            }
            Phase::AwaitingHead => return,
            Phase::Searching => return self.look(chunk),
            Phase::Body => match self.skip_body(chunk) {
                Some(rest) => chunk = rest,
                None => return,
            },
            Phase::Boundary => {}
        }
        self.pending.push(chunk);
    }

    fn look(&mut self, chunk: Chunk<'_>) {
        let found = self.search.as_mut().and_then(|search| search.push(chunk, self.prior));
        self.found = self.found.or(found);
    }

    /// The next thing that the bytes so far show.
    pub fn sign(&mut self, expected: Expectation) -> Option<Sign> {
        loop {
            if let Some(protocol) = self.found.take() {
                return Some(Sign::Middle(protocol));
            }
            let first = self.pending.stamp_at(0)?;
            match &mut self.phase {
                Phase::Body => {
                    let pending = std::mem::take(&mut self.pending);
                    for chunk in pending.chunks() {
                        match self.phase {
                            Phase::Body => {
                                let rest = self.skip_body(chunk);
                                rest.into_iter().for_each(|rest| self.pending.push(rest));
                            }
                            Phase::Boundary => self.pending.push(chunk),
                            _ => break,
                        }
                    }
                }
                Phase::Boundary => match self.recognise(expected) {
                    Sniffed::NeedMore => return None,
                    Sniffed::Yes(opening) => {
                        if let Some(sign) = self.open(opening, first, expected) {
                            return Some(sign);
                        }
                    }
                    Sniffed::No if self.search.is_some() => self.start_search(),
                    Sniffed::No if expected.protocol == Protocol::Http1 && !expected.may_switch => {
                        let pending = std::mem::take(&mut self.pending);
                        let was_guessing = self.is_guessing;
                        self.await_head();
                        if !was_guessing {
                            return Some(Sign::NoHead(pending));
                        } else if expected.doubts_http1 {
                            self.search.get_or_insert_default().gap(Gap::late_start(first));
                            self.pending = pending;
                            self.start_search();
                        }
                    }
                    Sniffed::No => self.phase = Phase::Foreign(first),
                },
                Phase::Read | Phase::Searching | Phase::AwaitingHead | Phase::Foreign(_) => {
                    return None;
                }
            }
        }
    }

    fn recognise(&mut self, expected: Expectation) -> Sniffed<Opening> {
        let bytes = self.pending.bytes();
        let fresh = &bytes[std::mem::replace(&mut self.tried, bytes.len())..];
        let is_long_line = bytes.len() > SHORT && bytes[0] != b'\r' && !fresh.contains(&b'\n');
        let sniffed = match is_long_line && fresh.len() < bytes.len() {
            true => Sniffed::NeedMore,
            false if expected.reads_http1 && !self.is_guessing => {
                opening::recognise_with_http1(bytes)
            }
            false => opening::recognise(bytes, expected.protocol == Protocol::Http2),
        };
        match sniffed {
            Sniffed::NeedMore if bytes.len() > limits::PREAMBLE_BYTES => Sniffed::No,
            // SETTINGS are also sent later on. Only the client's preface shows that these are not.
            Sniffed::Yes(Opening::Settings) if self.search.is_some() && !expected.is_just_begun => {
                Sniffed::No
            }
            // It is inside a DATA frame, or the sender has taken the port for one with TLS.
            Sniffed::Yes(Opening::TlsHello) if expected.protocol == Protocol::Http2 => Sniffed::No,
            sniffed => sniffed,
        }
    }

    fn open(&mut self, opening: Opening, first: Stamp, expected: Expectation) -> Option<Sign> {
        let ends_search = match opening {
            // After a loss, the SETTINGS need not be the first frame.
            Opening::Settings => self.is_at_late_start(),
            // SOCKS is so terse that the middle of anything may pass for it.
            Opening::Proxy { .. } => false,
            _ => true,
        };
        if ends_search {
            self.search = None;
        }
        let start = |greeting| Some(Sign::Start { greeting, first });
        match opening {
            Opening::Settings => start(Greeting::Settings),
            Opening::TlsHello => start(Greeting::TlsHello),
            Opening::Preface => {
                self.consume(PREFACE.len());
                start(Greeting::Preface)
            }
            Opening::Ssh => {
                self.enter(Phase::Foreign(first));
                Some(Sign::Ssh)
            }
            Opening::Proxy { len, proxy } => {
                self.consume(len);
                proxy.map(Sign::Proxy)
            }
            Opening::Http1Start => {
                let pending = std::mem::take(&mut self.pending);
                self.rest();
                Some(Sign::Http1Start(pending))
            }
            Opening::Http1(len) => self.skip_head(len, first, expected.asked).map(Sign::Http1),
        }
    }

    fn skip_head(&mut self, len: usize, first: Stamp, asked: Option<Request>) -> Option<Summary> {
        let last = self.pending.stamp_at(len - 1).unwrap_or(first);
        let read = Head::parse(&self.pending.bytes()[..len]).map(|head| {
            // RFC 9112 §6.3: these have no body, whatever they declare.
            let has_no_body = match (head.intent, asked) {
                (Intent::Response { is_success }, Some(asked)) => {
                    asked.is_head || (is_success && switch::asks_tunnel(asked))
                }
                // It may answer a CONNECT that was not captured.
                (_, None) => head.is_bare,
                _ => false,
            };
            (head.summary(first, last), if has_no_body { Framing::NONE } else { head.framing })
        });
        self.consume(len);
        self.has_sent_http1 = true;
        let (summary, framing) = read?;
        match framing {
            Framing::NONE => {}
            Framing::UntilClose | Framing::Invalid => self.enter(Phase::AwaitingHead),
            _ => (self.phase, self.body) = (Phase::Body, Parser::after(framing)),
        }
        Some(summary)
    }

    fn is_at_late_start(&self) -> bool {
        self.search.as_ref().is_some_and(|search| search.late_start_bytes() == Some(&[]))
    }

    fn consume(&mut self, count: usize) {
        self.pending.discard(count);
        self.tried = 0;
    }

    fn enter(&mut self, phase: Phase) {
        (self.phase, self.pending, self.tried) = (phase, Backlog::default(), 0);
    }

    fn start_search(&mut self) {
        let pending = std::mem::take(&mut self.pending);
        self.enter(Phase::Searching);
        pending.chunks().for_each(|chunk| self.look(chunk));
    }

    /// No more bytes follow on those so far.
    pub fn conclude(&mut self) {
        if self.search.is_some() {
            self.start_search();
            let search = self.search.as_mut().filter(|_| self.found.is_none());
            self.found = search.and_then(|search| search.conclude(self.prior)).or(self.found);
        }
    }

    /// Follows [`Self::conclude`].
    pub fn gap(&mut self, gap: Gap, expected: Expectation) {
        if self.is_foreign() {
            return self.shed();
        }
        self.is_guessing = true;
        if let (Phase::Body, GapSize::Exact(lost)) = (self.phase, gap.size)
            && matches!(self.body.lose(Some(lost)), Counted::Content(_))
        {
            return;
        }
        let is_http1 = self.has_sent_http1 && expected.protocol == Protocol::Http1;
        if is_http1 && !expected.may_switch && self.search.is_none() {
            return self.enter(Phase::AwaitingHead);
        }
        self.enter(Phase::Boundary);
        self.search.get_or_insert_default().gap(gap);
    }

    /// Whether there is no preamble left to wait for, now that the protocol is known.
    pub fn is_past_preambles(&self) -> bool {
        matches!(self.phase, Phase::Searching | Phase::Foreign(_))
    }

    pub fn into_remains(mut self) -> Remains {
        if self.search.is_some() {
            self.start_search();
        }
        match (self.search, self.phase) {
            (Some(search), _) => Remains::Middle(search),
            (None, Phase::Foreign(stamp)) => Remains::Foreign(stamp, self.pending),
            (None, _) => Remains::Start(self.pending),
        }
    }

    /// Whether it holds bytes from after a gap, or what may be the start of a frame or a TLS hello.
    pub fn is_undecided(&self) -> bool {
        self.search.is_some()
            || matches!((self.phase, self.pending.bytes()), (Phase::Boundary, [0 | 22, ..]))
    }

    pub fn pending_bytes(&self) -> usize {
        self.pending.bytes().len()
    }

    pub fn searched(&self) -> usize {
        self.search.as_ref().map_or(0, |search| search.searched())
    }

    pub fn shed(&mut self) {
        if let Some(search) = &mut self.search {
            search.shed();
            self.enter(Phase::Searching);
        } else if self.is_foreign() || self.pending.bytes().is_empty() {
            self.enter(self.phase);
        } else {
            self.await_head();
        }
    }

    pub fn memory(&self) -> usize {
        self.pending.memory()
            + self.body.memory()
            + self.search.as_ref().map_or(0, |search| search.memory())
    }
}
