//! What a head means for the bytes after it (RFC 9112 §6).

use super::syntax::{self, FieldLine, Scan, StartLine, Subject};
use crate::finding::{Code, Quote, Quoted, Words};
use crate::flow::Stamp;
use crate::http::{ContentLength, Version};

/// How the end of a message's content is found (§6.3).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Framing {
    Sized(u64),
    Chunked,
    UntilClose,
    /// The head contradicts itself, so nothing says where the message ends.
    Invalid,
}

impl Framing {
    pub const NONE: Self = Self::Sized(0);
}

/// Another protocol that a request asks for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Switch {
    Connect,
    /// The request is to become stream 1 of HTTP/2 (RFC 7540 §3.2).
    H2c,
    /// Without settings no stream 1 comes of it (RFC 7540 §3.2.1). Docker begins HTTP/2 afresh.
    H2cAfresh,
    /// WebSocket, or any other whose bytes are the exchange's content.
    Other,
}

/// What a request means for its response.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Request {
    pub is_head: bool,
    pub expects_continue: bool,
    pub switch: Option<Switch>,
}

impl Request {
    /// Whether it is a preamble and no exchange, if it is granted.
    pub fn may_be_preamble(self) -> bool {
        self.switch.is_some_and(|switch| switch != Switch::Other)
    }
}

/// The part that a head plays on its connection.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Intent {
    Request(Request),
    Interim,
    /// A 101.
    Switching {
        is_h2c: bool,
    },
    Response {
        is_success: bool,
    },
}

/// A breach of the syntax or of the framing rules.
#[derive(Debug)]
pub struct Fault {
    pub code: Code,
    pub rule: &'static str,
    pub message: Words,
}

impl Fault {
    /// The fault of a field line, if it has one.
    #[inline]
    pub fn of_line(line: &FieldLine<'_>, bytes: &[u8]) -> Option<Self> {
        let (rule, message) = if !line.has_valid_name() {
            let text = bytes[line.wire.clone()].trim_ascii_end();
            // Without a name, it may be the rest of a credential in the line before.
            let kind = if line.name.is_empty() { Quoted::Fragment } else { Quoted::Text };
            ("RFC 9112 §5.1", Words::around("\"", Quote::new(kind, text), "\" is not a field line"))
        } else if line.is_folded {
            ("RFC 9112 §5.2", Words::naming("the field \"", line.name, "\" is folded"))
        } else {
            return None;
        };
        Some(Self { code: Code::Http1Syntax, rule, message })
    }
}

/// Most heads have no more field lines.
const KEPT_LINES: usize = 18;

/// A head, or as many whole lines of it as there are.
#[derive(Debug)]
pub struct Head<'a> {
    pub bytes: &'a [u8],
    pub start: StartLine<'a>,
    pub intent: Intent,
    /// For a response, unless its request says otherwise: see [`Head::framing_after`].
    pub framing: Framing,
    /// A success that says nothing of any content, as the answer to a CONNECT does.
    pub is_bare: bool,
    /// Some line is no field line at all. Folding does not count.
    pub has_bad_line: bool,
    pub(super) host: Option<FieldLine<'a>>,
    /// Up to [`KEPT_LINES`], so that they are looked for only once.
    first_lines: Vec<FieldLine<'a>>,
    /// The first of the syntax, and the first of the framing.
    pub(super) faults: [Option<Box<Fault>>; 2],
}

/// What the layer below needs of a head, to follow a switch to another protocol.
#[derive(Debug)]
pub struct Summary {
    pub intent: Intent,
    pub first: Stamp,
    pub last: Stamp,
    /// The head as sent, if it is a request that may be a preamble.
    pub preamble: Vec<u8>,
}

/// The fields that bear on framing and on switching protocols.
#[derive(Default)]
struct Controls<'a> {
    length: ContentLength<'a>,
    /// The last transfer coding.
    coding: Option<&'a [u8]>,
    upgrade: Option<&'a [u8]>,
    has_settings: bool,
    has_type: bool,
    expects_continue: bool,
}

fn items(list: &[u8]) -> impl DoubleEndedIterator<Item = &[u8]> {
    list.split(|&byte| byte == b',').map(syntax::trim).filter(|item| !item.is_empty())
}

impl<'a> Controls<'a> {
    #[inline]
    fn add(&mut self, line: &FieldLine<'a>) {
        if line.is("content-length") {
            self.length = self.length.and(line.value);
        } else if line.is("transfer-encoding") {
            // RFC 2616 had `identity`, which stands for no coding.
            let mut codings = items(line.value).filter(|c| !c.eq_ignore_ascii_case(b"identity"));
            self.coding = codings.next_back().or(self.coding);
        } else if line.is("upgrade") {
            self.upgrade.get_or_insert(line.value);
        } else if line.is("expect") {
            self.expects_continue |= line.value.eq_ignore_ascii_case(b"100-continue");
        } else {
            self.has_type |= line.is("content-type");
            self.has_settings |= line.is("http2-settings");
        }
    }

    fn intent(&self, subject: Subject<'_>) -> Intent {
        let is_h2c =
            items(self.upgrade.unwrap_or_default()).any(|p| p.eq_ignore_ascii_case(b"h2c"));
        match subject {
            Subject::Request { method, .. } => Intent::Request(Request {
                is_head: method == "HEAD",
                expects_continue: self.expects_continue,
                switch: match is_h2c {
                    _ if method == "CONNECT" => Some(Switch::Connect),
                    true if self.has_settings => Some(Switch::H2c),
                    true => Some(Switch::H2cAfresh),
                    false => self.upgrade.map(|_| Switch::Other),
                },
            }),
            Subject::Response { status: 101 } => Intent::Switching { is_h2c },
            Subject::Response { status: 100..200 } => Intent::Interim,
            Subject::Response { status } => {
                Intent::Response { is_success: (200..300).contains(&status) }
            }
        }
    }

    /// §6.3, with what is wrong in it.
    fn framing(&self, start: &StartLine<'_>) -> (Framing, Option<Fault>) {
        let fault = |rule, message| Some(Fault { code: Code::Http1Framing, rule, message });
        let is_request = match start.subject {
            Subject::Request { .. } => true,
            Subject::Response { status: 100..200 | 204 | 304 } => return (Framing::NONE, None),
            Subject::Response { .. } => false,
        };
        let Some(coding) = self.coding else {
            return match self.length {
                ContentLength::Valid(length) => (Framing::Sized(length), None),
                ContentLength::Absent if is_request => (Framing::NONE, None),
                ContentLength::Absent => (Framing::UntilClose, None),
                ContentLength::Invalid(value) => {
                    let text = Words::quoting("content-length ", value, " is not the one length");
                    (Framing::Invalid, fault("RFC 9112 §6.3", text))
                }
            };
        };
        let framing = match coding.eq_ignore_ascii_case(b"chunked") {
            true => Framing::Chunked,
            false if is_request => {
                let text = Words::quoting("the last transfer coding is ", coding, ", not chunked");
                return (Framing::Invalid, fault("RFC 9112 §6.1", text));
            }
            false => Framing::UntilClose,
        };
        let fault = if self.length != ContentLength::Absent {
            fault("RFC 9112 §6.2", "content-length is sent with transfer-encoding".into())
        } else if start.version == Version::Http10 {
            fault("RFC 9112 §6.1", "transfer-encoding is sent in HTTP/1.0".into())
        } else {
            None
        };
        (framing, fault)
    }
}

impl<'a> Head<'a> {
    /// `None` unless the bytes begin with a whole start line.
    pub fn parse(bytes: &'a [u8]) -> Option<Self> {
        let Scan::Yes(start) = syntax::start_line(bytes) else { return None };
        let mut controls = Controls::default();
        let (mut host, mut syntax_fault, mut has_bad_line) = (None, None, false);
        let mut first_lines = Vec::with_capacity(KEPT_LINES);
        for line in syntax::field_lines(bytes, start.len) {
            if first_lines.len() < KEPT_LINES {
                first_lines.push(line.clone());
            }
            if line.is_folded || !line.has_valid_name() {
                has_bad_line |= !line.has_valid_name();
                syntax_fault = syntax_fault.or_else(|| Fault::of_line(&line, bytes).map(Box::new));
            }
            controls.add(&line);
            if host.is_none() && line.is("host") {
                host = Some(line);
            }
        }
        let intent = controls.intent(start.subject);
        let (framing, framing_fault) = controls.framing(&start);
        let is_bare = intent == Intent::Response { is_success: true }
            && framing == Framing::UntilClose
            && !controls.has_type;
        let faults = [syntax_fault, framing_fault.map(Box::new)];
        Some(Self {
            bytes,
            start,
            intent,
            framing,
            is_bare,
            has_bad_line,
            host,
            first_lines,
            faults,
        })
    }

    pub(super) fn lines(&self) -> impl Iterator<Item = FieldLine<'a>> {
        let rest = self.first_lines.last().map_or(self.start.len, |line| line.wire.end);
        self.first_lines.iter().cloned().chain(syntax::field_lines(self.bytes, rest))
    }

    pub fn summary(&self, first: Stamp, last: Stamp) -> Summary {
        let is_kept = matches!(self.intent, Intent::Request(request) if request.may_be_preamble());
        let preamble = if is_kept { self.bytes.to_vec() } else { Vec::new() };
        Summary { intent: self.intent, first, last, preamble }
    }

    /// The request target; empty for a response.
    pub fn target(&self) -> &'a str {
        match self.start.subject {
            Subject::Request { target, .. } => target,
            Subject::Response { .. } => "",
        }
    }

    /// Whether this response makes its request a preamble of another protocol.
    pub fn grants(&self, request: Option<Request>) -> bool {
        match self.intent {
            Intent::Switching { is_h2c } => is_h2c || request.is_some_and(Request::may_be_preamble),
            Intent::Response { is_success } => {
                is_success && request.is_some_and(|r| r.switch == Some(Switch::Connect))
            }
            Intent::Request(_) | Intent::Interim => false,
        }
    }

    /// The framing of this response, given its request (§6.3).
    pub fn framing_after(&self, request: Option<Request>) -> Framing {
        match self.intent {
            _ if self.grants(request) => Framing::NONE,
            Intent::Switching { .. } => Framing::UntilClose,
            _ if request.is_some_and(|request| request.is_head) => Framing::NONE,
            _ => self.framing,
        }
    }
}
