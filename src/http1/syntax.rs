//! The lines of a message (RFC 9112 §2 to §5, and §7.1).
//!
//! `httparse` reads start lines and chunk sizes. Field lines are cut here, because it refuses a
//! folded request, and gives nothing of a head that is cut short or has one bad line.

use std::ops::Range;

use httparse::{ParserConfig, Status};
use memchr::memchr;

use crate::flow::Role;
use crate::http::Version;

/// Nothing marks where a method begins after content, so there only these are taken. A method
/// stands in front of any that it ends with.
pub const METHODS: [&str; 20] = [
    "GET",
    "POST",
    "PUT",
    "HEAD",
    "DELETE",
    "OPTIONS",
    "CONNECT",
    "TRACE",
    "QUERY",
    "PROPFIND",
    "PROPPATCH",
    "PATCH",
    "MKCOL",
    "COPY",
    "MOVE",
    "UNLOCK",
    "LOCK",
    "REPORT",
    "SEARCH",
    "PURGE",
];

/// What the start of some bytes has turned out to be.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Scan<T> {
    Yes(T),
    No,
    NeedMore,
}

/// A request line or a status line.
#[derive(Clone, Copy, Debug)]
pub struct StartLine<'a> {
    pub subject: Subject<'a>,
    pub version: Version,
    /// With its line end.
    pub len: usize,
}

/// What a start line says, apart from the version.
#[derive(Clone, Copy, Debug)]
pub enum Subject<'a> {
    Request { method: &'a str, target: &'a str },
    Response { status: u16 },
}

impl StartLine<'_> {
    pub fn sender(&self) -> Role {
        match self.subject {
            Subject::Request { .. } => Role::Client,
            Subject::Response { .. } => Role::Server,
        }
    }
}

/// Reads the start line with which `bytes` begin.
pub fn start_line(bytes: &[u8]) -> Scan<StartLine<'_>> {
    if matches!(bytes.first(), Some(b'\r' | b'\n')) {
        return Scan::No;
    }
    let end = memchr(b'\n', bytes).map(|at| at + 1);
    let line = &bytes[..end.unwrap_or(bytes.len())];
    // §3 and §4 let a recipient split at any run of whitespace.
    let mut config = ParserConfig::default();
    config.allow_multiple_spaces_in_request_line_delimiters(true);
    config.allow_multiple_spaces_in_response_status_delimiters(true);
    let (parsed, minor, subject) = if line.starts_with(b"HTTP/") {
        let mut response = httparse::Response::new(&mut []);
        let parsed = config.parse_response(&mut response, line);
        (parsed, response.version, response.code.map(|status| Subject::Response { status }))
    } else {
        let mut request = httparse::Request::new(&mut []);
        let parsed = config.parse_request(&mut request, line);
        let words = request.method.zip(request.path);
        (parsed, request.version, words.map(|(method, target)| Subject::Request { method, target }))
    };
    match (parsed, end, minor.zip(subject)) {
        (Ok(_), None, _) => Scan::NeedMore,
        (Ok(_), Some(len), Some((minor, subject))) => {
            let version = if minor == 0 { Version::Http10 } else { Version::Http11 };
            Scan::Yes(StartLine { subject, version, len })
        }
        _ => Scan::No,
    }
}

/// Whether `bytes` begin with a start line from `sender`, or with as much of one as they hold.
pub fn may_start_head(bytes: &[u8], sender: Role) -> bool {
    match start_line(bytes) {
        Scan::Yes(line) => line.sender() == sender,
        Scan::NeedMore if sender == Role::Client => !bytes.starts_with(b"HTTP/"),
        Scan::NeedMore => b"HTTP/".starts_with(&bytes[..bytes.len().min(5)]),
        Scan::No => false,
    }
}

/// Whether `bytes` begin with one of [`METHODS`] and a space, or with as much of that as they hold.
pub fn may_start_usual_method(bytes: &[u8]) -> bool {
    METHODS.iter().any(|method| method.bytes().chain([b' ']).zip(bytes).all(|(a, &b)| a == b))
}

/// Finds the empty line that ends a head or trailers, in bytes that come in pieces.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Line {
    #[default]
    Empty,
    OnlyCr,
    Text,
}

impl Line {
    /// How many of the bytes lead up to and include the empty line. A bare LF ends a line (§2.2).
    pub fn find_empty(&mut self, bytes: &[u8]) -> Option<usize> {
        let mut at = 0;
        loop {
            *self = match (*self, *bytes.get(at)?) {
                (Self::Text, _) => {
                    at += memchr(b'\n', &bytes[at..])?;
                    Self::Empty
                }
                (_, b'\n') => {
                    *self = Self::Empty;
                    return Some(at + 1);
                }
                (Self::Empty, b'\r') => Self::OnlyCr,
                _ => Self::Text,
            };
            at += 1;
        }
    }
}

/// The length of the head with which `bytes` begin, if all of it is there.
pub fn head_len(bytes: &[u8]) -> Option<usize> {
    Line::default().find_empty(bytes)
}

/// A field line, with the lines that are folded into it.
#[derive(Clone, Debug)]
pub struct FieldLine<'a> {
    /// Empty if the line has no colon.
    pub name: &'a [u8],
    /// Without the whitespace around it, and not yet unfolded.
    pub value: &'a [u8],
    pub is_folded: bool,
    /// With the line end.
    pub wire: Range<usize>,
}

impl FieldLine<'_> {
    #[inline]
    pub fn is(&self, name: &str) -> bool {
        self.name.eq_ignore_ascii_case(name.as_bytes())
    }

    /// Whether the name is a token (RFC 9110 §5.1), and the colon follows it at once (§5.1).
    pub fn has_valid_name(&self) -> bool {
        !self.name.is_empty() && self.name.iter().all(|&byte| IS_TOKEN[usize::from(byte)])
    }
}

/// RFC 9110 §5.6.2.
const IS_TOKEN: [bool; 256] = {
    let (mut table, mut byte) = ([false; 256], 0u8);
    while byte < 128 {
        table[byte as usize] = byte.is_ascii_alphanumeric()
            || matches!(byte, b'!' | b'#'..=b'\'' | b'*' | b'+' | b'-' | b'.')
            || matches!(byte, b'^'..=b'`' | b'|' | b'~');
        byte += 1;
    }
    table
};

/// The whole field lines from `start` up to the empty line, or to the end of the bytes.
pub fn field_lines(bytes: &[u8], mut start: usize) -> impl Iterator<Item = FieldLine<'_>> {
    std::iter::from_fn(move || {
        let line_end = |from: usize| Some(from + memchr(b'\n', &bytes[from..])? + 1);
        let first_end = line_end(start)?;
        if matches!(bytes[start..first_end], [b'\n'] | [b'\r', b'\n']) {
            return None;
        }
        let mut end = first_end;
        while matches!(bytes.get(end), Some(b' ' | b'\t')) {
            end = line_end(end)?;
        }
        let (name, value) = match bytes[start..first_end].iter().position(|&byte| byte == b':') {
            Some(colon) => (&bytes[start..start + colon], &bytes[start + colon + 1..end]),
            None => (&[][..], &bytes[start..end]),
        };
        let wire = std::mem::replace(&mut start, end)..end;
        Some(FieldLine { name, value: trim(value), is_folded: end > first_end, wire })
    })
}

/// Without spaces, tabs and line ends around it. A form feed is no whitespace in a field (§5).
#[inline]
pub fn trim(mut text: &[u8]) -> &[u8] {
    while let [b' ' | b'\t' | b'\r' | b'\n', rest @ ..]
    | [rest @ .., b' ' | b'\t' | b'\r' | b'\n'] = text
    {
        text = rest;
    }
    text
}

/// Reads a whole line as a chunk's size and extensions (§7.1).
pub fn chunk_size(line: &[u8]) -> Option<u64> {
    // `httparse` would take an empty line for the last chunk.
    line.first().filter(|byte| byte.is_ascii_hexdigit())?;
    // It also stops at 16 digits, though any number of zeros may lead.
    let zeros = line.windows(2).take_while(|two| two[0] == b'0' && two[1].is_ascii_hexdigit());
    let line = &line[zeros.count()..];
    let parsed = match line {
        [.., b'\r', b'\n'] => httparse::parse_chunk_size(line),
        _ => httparse::parse_chunk_size(&[line.trim_ascii_end(), b"\r\n"].concat()),
    };
    match parsed {
        Ok(Status::Complete((_, size))) => Some(size),
        _ => None,
    }
}
