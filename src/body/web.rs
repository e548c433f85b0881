//! gRPC-Web's status, which is sent in the body.

use super::cutter::{Cutter, Keep, Piece};
use super::framing::Dialect;
use super::split_at_byte;
use crate::http::Part;
use crate::http::grpc::WebTrailers;

/// Watches a gRPC-Web response for its trailers, and keeps nothing else of it.
#[derive(Debug)]
pub struct TrailerReader(Cutter);

impl TrailerReader {
    /// `None` unless the content type is gRPC-Web's.
    pub fn new(content_type: &[u8]) -> Option<Self> {
        let dialect = Dialect::of(content_type).filter(|dialect| dialect.is_web)?;
        Some(Self(Cutter::new(dialect, Keep::Trailers)))
    }

    pub fn memory(&self) -> usize {
        self.0.memory()
    }

    /// Returns the trailers that this part completes, or shows to be unreadable.
    pub fn push(&mut self, part: Part<'_>) -> Option<WebTrailers> {
        let mut found = None;
        self.0.push(part, &mut |piece| match piece {
            Piece::Message(message) if !message.prefix.is_trailers() => {}
            Piece::Message(message) if message.is_whole() && !message.prefix.is_compressed() => {
                let field = |wanted: &[u8]| {
                    let lines = message.bytes.split(|&byte| byte == b'\n');
                    (lines.map(|line| split_at_byte(line, b':')))
                        .find(|(name, _)| name.eq_ignore_ascii_case(wanted))
                        .map(|(_, value)| value.trim_ascii())
                };
                let digits = field(b"grpc-status").and_then(|value| str::from_utf8(value).ok());
                found = digits.and_then(|digits| digits.parse().ok()).map(|status| {
                    let text = field(b"grpc-message").map(Vec::from);
                    WebTrailers::Read { status, message: text, stamp: message.stamp }
                });
            }
            _ => _ = found.get_or_insert(WebTrailers::Unreadable),
        });
        found
    }
}
