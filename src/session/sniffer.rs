//! One direction, from its first byte until it is known to be TLS or HTTP/2.

use super::greeting::Greeting;
use super::http1::{self, Asked, Body, Intent};
use super::opening::{self, Opening, Sniffed};
use super::search::Search;
use super::{Protocol, Proxy};
use crate::flow::{Backlog, Chunk, Gap, GapCause, GapSize, Stamp};
use crate::http2::PREFACE;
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
    Http1 {
        intent: Intent,
        first: Stamp,
        last: Stamp,
        len: usize,
    },
    Proxy(Proxy),
    Ssh,
}

#[derive(Clone, Copy, Debug, Default)]
enum Phase {
    /// A protocol may open at the first pending byte.
    #[default]
    Boundary,
    Body(Body),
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
    pub asked: Option<Asked>,
}

#[derive(Debug, Default)]
pub(super) struct Sniffer {
    phase: Phase,
    pending: Backlog,
    /// Pending bytes that have been tried already.
    tried: usize,
    /// Present while the pending bytes follow a gap, and so may be the middle of anything.
    search: Option<Box<Search>>,
    found: Option<Protocol>,
    has_sent_http1: bool,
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

    pub fn push(&mut self, mut chunk: Chunk<'_>, expected: Expectation) {
        let starts_head = || matches!(http1::head(chunk.bytes), Sniffed::Yes(_));
        match &mut self.phase {
            Phase::Foreign(_) => return,
            Phase::Searching | Phase::AwaitingHead if starts_head() => self.phase = Phase::Boundary,
            // The request or response that switched protocols was among what is lost.
            Phase::AwaitingHead if expected.protocol > Protocol::Http1 => {
                self.gap(Gap { cause: GapCause::Loss, ..Gap::late_start(chunk.stamp) }, expected);
            }
            Phase::AwaitingHead => return,
            Phase::Searching => return self.look(chunk),
            Phase::Body(body) if self.pending.bytes().is_empty() => {
                chunk = chunk.skip(body.skip(chunk.bytes).unwrap_or(0));
            }
            Phase::Body(_) | Phase::Boundary => {}
        }
        self.pending.push(chunk);
    }

    fn look(&mut self, chunk: Chunk<'_>) {
        let found = self.search.as_mut().and_then(|search| search.push(chunk));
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
                Phase::Body(body) if body.is_over() => self.phase = Phase::Boundary,
                Phase::Body(body) => match body.skip(self.pending.bytes()) {
                    Some(0) => return None,
                    Some(used) => self.consume(used),
                    None => self.enter(Phase::AwaitingHead),
                },
                Phase::Boundary => match self.recognise(expected) {
                    Sniffed::NeedMore => return None,
                    Sniffed::Yes(opening) => {
                        if let Some(sign) = self.open(opening, first, expected) {
                            return Some(sign);
                        }
                    }
                    Sniffed::No if self.search.is_some() => self.start_search(),
                    Sniffed::No if expected.protocol == Protocol::Http1 && !expected.may_switch => {
                        self.enter(Phase::AwaitingHead);
                    }
                    Sniffed::No => self.phase = Phase::Foreign(first),
                },
                Phase::Searching | Phase::AwaitingHead | Phase::Foreign(_) => return None,
            }
        }
    }

    fn recognise(&mut self, expected: Expectation) -> Sniffed<Opening> {
        let bytes = self.pending.bytes();
        let fresh = &bytes[std::mem::replace(&mut self.tried, bytes.len())..];
        let is_long_line = bytes.len() > SHORT && bytes[0] != b'\r' && !fresh.contains(&b'\n');
        let sniffed = match is_long_line && fresh.len() < bytes.len() {
            true => Sniffed::NeedMore,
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
            Opening::Http1(http1::Head { len, intent, body, is_bare }) => {
                self.has_sent_http1 = true;
                let last = self.pending.stamp_at(len - 1).unwrap_or(first);
                self.consume(len);
                // RFC 9112 §6.3: these have no body, whatever they declare.
                let has_no_body = match (&intent, expected.asked) {
                    (Intent::Response { .. }, Some(Asked::HeadOnly)) => true,
                    (Intent::Response { is_success }, Some(Asked::Tunnel)) => *is_success,
                    // It may answer a CONNECT that was not captured.
                    (Intent::Response { is_success }, None) => *is_success && is_bare,
                    _ => false,
                };
                match body {
                    _ if has_no_body => {}
                    Some(body) if body.is_over() => {}
                    Some(body) => self.phase = Phase::Body(body),
                    None => self.enter(Phase::AwaitingHead),
                }
                Some(Sign::Http1 { intent, first, last, len })
            }
        }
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
            self.found = search.and_then(|search| search.conclude()).or(self.found);
        }
    }

    /// Follows [`Self::conclude`].
    pub fn gap(&mut self, gap: Gap, expected: Expectation) {
        if self.is_foreign() {
            return self.shed();
        }
        if let (Phase::Body(body), GapSize::Exact(lost)) = (&mut self.phase, gap.size)
            && self.pending.bytes().is_empty()
            && body.lose(lost)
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
            self.enter(Phase::AwaitingHead);
        }
    }

    pub fn memory(&self) -> usize {
        self.pending.memory() + self.search.as_ref().map_or(0, |search| search.memory())
    }
}
