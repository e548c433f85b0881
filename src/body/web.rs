//! The status of a gRPC-Web call or a Connect stream, which is sent in the body.

use std::borrow::Cow;

use serde_json::Value;

use super::cutter::{Cutter, Keep, Piece};
use super::framing::Dialect;
use super::{inflate, split_at_byte};
use crate::flow::Stamp;
use crate::http::Part;
use crate::http::grpc::{self, WebTrailers};
use crate::limits;

/// Watches a response for its trailers, and keeps nothing else of it.
#[derive(Debug)]
pub struct TrailerReader {
    cutter: Cutter,
    is_connect: bool,
}

impl TrailerReader {
    /// `None` unless the content type is gRPC-Web's or that of Connect's streams.
    pub fn new(content_type: &[u8]) -> Option<Self> {
        let dialect = Dialect::of_any(content_type).filter(|it| it.is_web || it.is_connect)?;
        Some(Self { cutter: Cutter::new(dialect, Keep::Trailers), is_connect: dialect.is_connect })
    }

    pub fn memory(&self) -> usize {
        self.cutter.memory()
    }

    /// Returns the trailers that this part completes, or shows to be unreadable.
    pub fn push(&mut self, part: Part<'_>) -> Option<WebTrailers> {
        let (mut found, read) = (None, if self.is_connect { end_of_stream } else { trailers });
        self.cutter.push(part, &mut |piece| match piece {
            Piece::Message(message) if !message.prefix.is_trailers() => {}
            Piece::Message(message) if message.is_whole() => {
                let bytes = match message.prefix.is_compressed() {
                    true => inflate::self_described(message.bytes, limits::WEB_TRAILER_BYTES)
                        .map(Cow::from),
                    false => Some(Cow::from(message.bytes)),
                };
                found = bytes.map_or(Some(WebTrailers::Unreadable), |it| read(&it, message.stamp));
            }
            _ => _ = found.get_or_insert(WebTrailers::Unreadable),
        });
        found
    }
}

/// gRPC-Web's are lines of fields.
fn trailers(bytes: &[u8], stamp: Stamp) -> Option<WebTrailers> {
    let field = |wanted: &[u8]| {
        (bytes.split(|&byte| byte == b'\n').map(|line| split_at_byte(line, b':')))
            .find(|(name, _)| name.eq_ignore_ascii_case(wanted))
            .map(|(_, value)| value.trim_ascii())
    };
    let status = str::from_utf8(field(b"grpc-status")?).ok()?.parse().ok()?;
    Some(WebTrailers::Read { status, message: field(b"grpc-message").map(Vec::from), stamp })
}

/// Connect's are JSON, with an `error` if the call failed. Its codes are gRPC's, by name.
fn end_of_stream(bytes: &[u8], stamp: Stamp) -> Option<WebTrailers> {
    const UNKNOWN: u32 = 2;
    let end: Value = serde_json::from_slice(bytes).ok()?;
    let Some(error) = end.as_object()?.get("error").filter(|error| !error.is_null()) else {
        return Some(WebTrailers::Read { status: 0, message: None, stamp });
    };
    let name = error["code"].as_str().unwrap_or_default().replace("canceled", "cancelled");
    let mut names = (1..).map_while(|code| Some((code, grpc::status_name(code)?)));
    let status = names.find(|(_, it)| it.eq_ignore_ascii_case(&name)).map_or(UNKNOWN, |it| it.0);
    let message = error["message"].as_str().map(|text| text.replace('%', "%25").into_bytes());
    Some(WebTrailers::Read { status, message, stamp })
}
