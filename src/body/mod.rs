//! What a request or response body holds: compression undone, gRPC messages and parts split.

mod cutter;
#[cfg(test)]
mod cutter_tests;
mod framing;
pub mod grpc;
mod inflate;
mod json;
pub mod large;
pub mod messages;
mod multipart;
mod resync;
#[cfg(test)]
mod tests;
mod web;

use std::borrow::Cow;

pub use self::cutter::{Cutter, Keep, Piece, Prefixed};
pub use self::framing::Dialect;
pub use self::grpc::Message;
pub use self::multipart::Part;
pub use self::web::TrailerReader;
use crate::flow::Role;
use crate::http::Exchange;
pub use crate::text::as_text;
use crate::{limits, protobuf, text};

/// A body as it was on the wire, with the header values that say how to read it.
#[derive(Clone, Copy, Debug, Default)]
pub struct Sent<'a> {
    /// Without a gap.
    pub bytes: &'a [u8],
    pub start: Start,
    pub content_type: Option<&'a [u8]>,
    /// A comma list, in the order in which the codings were applied.
    pub content_encoding: Option<&'a [u8]>,
    pub grpc_encoding: Option<&'a [u8]>,
    /// If not, an early end is no [`Problem`]: the sender is not to blame for it.
    pub is_whole: bool,
}

/// Where the bytes at hand begin.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Start {
    #[default]
    Beginning,
    /// The capture lacks what was sent before them.
    Unknown,
    /// They are one or more ranges from within the encoded representation (RFC 9110 §14.1.2).
    Range,
}

/// A body, decoded as far as it can be.
#[derive(Clone, Debug, Default)]
pub struct Body {
    /// With `content-encoding` undone up to a cut or fault. As sent if none of it could be.
    pub content: Vec<u8>,
    /// The first limit that was hit, or else the first fault.
    pub problem: Option<Problem>,
    pub messages: Vec<Message>,
    /// Bytes before the first message, where the content begins in the middle of one.
    pub skipped: u64,
    pub parts: Vec<Part>,
}

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{message}")]
pub struct Problem {
    /// Safe to print.
    pub message: String,
    /// One of h2scope's limits was hit, which says nothing against the sender.
    pub is_limit: bool,
}

/// The body of one end's message with its codings undone; `None` if there is no content.
pub fn of(exchange: &Exchange, sender: Role) -> Option<Body> {
    let message = exchange.message(sender);
    if !message.has_content() {
        return None;
    }
    let header = |name| exchange.lookup(sender, name).known();
    let (start, reaches_end) = match header(":status") {
        _ if message.head.is_none() => (Start::Unknown, true),
        Some(b"206") => range(header("content-range").unwrap_or_default()),
        _ => (Start::Beginning, true),
    };
    Some(decode(Sent {
        bytes: message.body(),
        start,
        content_type: header("content-type"),
        content_encoding: exchange.codings(sender).as_deref(),
        grpc_encoding: header("grpc-encoding"),
        is_whole: message.is_whole() && reaches_end,
    }))
}

/// Where a `content-range` starts, and whether it reaches the representation's end (§14.4).
fn range(value: &[u8]) -> (Start, bool) {
    let (span, length) = split_at_byte(split_at_byte(value, b' ').1, b'/');
    let (first, last) = split_at_byte(span, b'-');
    let number = |digits: &[u8]| str::from_utf8(digits).ok()?.trim().parse::<u64>().ok();
    let end = number(last).and_then(|last| last.checked_add(1));
    let start = if number(first) == Some(0) { Start::Beginning } else { Start::Range };
    (start, end.is_some() && end == number(length))
}

pub fn decode(sent: Sent) -> Body {
    let mut decoding = Decoding::new(&sent);
    let codings = sent.content_encoding.unwrap_or_default();
    let media_type = sent.content_type.map(MediaType::parse);
    let mut body = Body::default();
    if sent.start == Start::Range {
        if inflate::names(codings).next().is_some() {
            let codings = text::excerpt(codings);
            decoding.fault(format!("a range of {codings} data cannot be read without its start"));
        }
        if let Some(ranges) = media_type.filter(|media| media.essence == "multipart/byteranges") {
            body.parts = multipart::split(sent.bytes, Some(&ranges), &mut decoding);
        }
        body.content = sent.bytes.to_vec();
    } else if let Some(content) = decoding.undo(codings, sent.bytes, &"the body") {
        // What follows a fault would only be reported as a second one.
        decoding.is_whole &= decoding.problem.is_none();
        (body.messages, body.skipped) = grpc::split(&content, sent, &mut decoding);
        body.parts = multipart::split(&content, media_type.as_ref(), &mut decoding);
        body.content = content;
    } else {
        body.content = sent.bytes.to_vec();
    }
    body.problem = decoding.problem;
    body
}

/// What one body may still use, and what went wrong in it.
struct Decoding {
    is_whole: bool,
    inflated_limit: usize,
    inflated_bytes_left: usize,
    problem: Option<Problem>,
}

impl Decoding {
    fn new(sent: &Sent) -> Self {
        let earned = sent.bytes.len().saturating_mul(limits::BODY_EXPANSION);
        let inflated_limit =
            earned.saturating_add(limits::BODY_EXPANSION_SLACK).min(limits::INFLATED_BODY_BYTES);
        Self {
            is_whole: sent.is_whole,
            inflated_limit,
            inflated_bytes_left: inflated_limit,
            problem: None,
        }
    }

    fn fault(&mut self, message: String) {
        self.problem.get_or_insert(Problem { message, is_limit: false });
    }

    fn cut(&mut self, message: String) {
        if self.is_whole {
            self.fault(message);
        }
    }

    fn is_limited(&self) -> bool {
        self.problem.as_ref().is_some_and(|problem| problem.is_limit)
    }

    fn limit(&mut self, message: String) {
        if !self.is_limited() {
            self.problem = Some(Problem { message, is_limit: true });
        }
    }

    /// Whether a body that has `count` messages or parts may have another.
    fn has_room(&mut self, count: usize, noun: &str) -> bool {
        if count >= limits::BODY_PIECES {
            let limit = text::counted(limits::BODY_PIECES as u64, noun);
            self.limit(format!("the body passes the limit of {limit}"));
        }
        count < limits::BODY_PIECES
    }
}

/// A `content-type` value (RFC 9110 §8.3.1).
struct MediaType<'a> {
    /// Type and subtype, in lower case.
    essence: Cow<'a, str>,
    parameters: &'a [u8],
}

impl<'a> MediaType<'a> {
    fn parse(value: &'a [u8]) -> Self {
        let (essence, parameters) = split_at_byte(value, b';');
        let essence = essence.trim_ascii();
        let essence = match str::from_utf8(essence) {
            Ok(lower) if !text::has_byte(essence, |byte| byte.is_ascii_uppercase()) => lower.into(),
            _ => String::from_utf8_lossy(essence).to_ascii_lowercase().into(),
        };
        Self { essence, parameters }
    }

    fn parameter(&self, wanted: &str) -> Option<&'a [u8]> {
        let mut is_quoted = false;
        let mut parameters = self.parameters.split(|&byte| {
            is_quoted ^= byte == b'"';
            byte == b';' && !is_quoted
        });
        parameters.find_map(|parameter| {
            let (name, value) = split_at_byte(parameter, b'=');
            let value = value.trim_ascii();
            let unquoted = value.strip_prefix(b"\"").and_then(|rest| rest.strip_suffix(b"\""));
            let is_wanted = name.trim_ascii().eq_ignore_ascii_case(wanted.as_bytes());
            is_wanted.then_some(unquoted.unwrap_or(value))
        })
    }
}

/// What is before the first `separator` and what is after it, which is empty without one.
fn split_at_byte(bytes: &[u8], separator: u8) -> (&[u8], &[u8]) {
    memchr::memchr(separator, bytes).map_or((bytes, &[]), |at| (&bytes[..at], &bytes[at + 1..]))
}
