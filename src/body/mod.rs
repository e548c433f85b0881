//! What a request or response body holds: compression undone, gRPC messages and parts split.

pub mod grpc;
mod inflate;
mod json;
mod multipart;
pub mod protobuf;
#[cfg(test)]
mod tests;

pub use self::grpc::Message;
pub use self::multipart::Part;
use crate::flow::Role;
use crate::http::Exchange;
use crate::{limits, text};

/// A body as it was on the wire, with the header values that say how to read it.
#[derive(Clone, Copy, Debug, Default)]
pub struct Sent<'a> {
    /// From the body's start, without a gap.
    pub bytes: &'a [u8],
    pub content_type: Option<&'a [u8]>,
    /// A comma list, in the order in which the codings were applied.
    pub content_encoding: Option<&'a [u8]>,
    pub grpc_encoding: Option<&'a [u8]>,
    /// If not, an early end is no [`Problem`]: the sender is not to blame for it.
    pub is_whole: bool,
}

#[derive(Clone, Debug, Default)]
pub struct Body {
    /// With `content-encoding` undone up to a cut or fault. As sent if none of it could be.
    pub content: Vec<u8>,
    /// The first limit that was hit, or else the first fault.
    pub problem: Option<Problem>,
    pub messages: Vec<Message>,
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
    let header = |name| exchange.lookup(sender, name).known();
    (message.data_bytes > 0).then(|| {
        decode(Sent {
            bytes: message.body(),
            content_type: header("content-type"),
            content_encoding: header("content-encoding"),
            grpc_encoding: header("grpc-encoding"),
            is_whole: message.is_whole(),
        })
    })
}

pub fn decode(sent: Sent) -> Body {
    let mut decoding = Decoding::new(&sent);
    let codings = sent.content_encoding.unwrap_or_default();
    let mut body = Body::default();
    match decoding.undo(codings, sent.bytes, &"the body") {
        None => body.content = sent.bytes.to_vec(),
        Some(content) => {
            let media_type = sent.content_type.map(MediaType::parse);
            // What follows a fault would only be reported as a second one.
            decoding.is_whole &= decoding.problem.is_none();
            body.messages = grpc::split(&content, media_type.as_ref(), sent, &mut decoding);
            if let Some(media_type) = &media_type {
                body.parts = multipart::split(&content, media_type, &mut decoding);
            }
            body.content = content;
        }
    }
    body.problem = decoding.problem;
    body
}

/// Text is UTF-8 with no control character but tabs and line ends. It may still need
/// [`text::printable`] before a terminal sees it.
pub fn as_text(bytes: &[u8]) -> Option<&str> {
    let is_binary = |&byte: &u8| byte.is_ascii_control() && !matches!(byte, b'\t' | b'\n' | b'\r');
    if bytes.iter().any(is_binary) { None } else { str::from_utf8(bytes).ok() }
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

    fn limit(&mut self, message: String) {
        if !self.problem.as_ref().is_some_and(|problem| problem.is_limit) {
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
    essence: String,
    parameters: &'a [u8],
}

impl<'a> MediaType<'a> {
    fn parse(value: &'a [u8]) -> Self {
        let (essence, parameters) = split_at_byte(value, b';');
        let essence = String::from_utf8_lossy(essence.trim_ascii()).to_ascii_lowercase();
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
