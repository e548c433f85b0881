//! What a head says about the messages that follow it.

use std::sync::Arc;

use crate::body::MediaType;
use crate::http::{CallGuess, FieldSection};

/// The fields of a request or a final response that bear on its content.
#[derive(Debug, Default)]
pub(super) struct Head {
    pub path: Option<Arc<[u8]>>,
    /// That the request is a gRPC call, where its own fields are unknown.
    pub call: Option<Arc<CallGuess>>,
    pub status: Option<u16>,
    pub is_post: bool,
    /// Its method is CONNECT.
    pub is_tunnel: bool,
    pub content_type: Option<Vec<u8>>,
    /// The content type's value was captured, but not its name.
    pub is_type_guessed: bool,
    /// See [`FieldSection::codings`].
    pub content_encoding: Vec<u8>,
    /// Of single messages.
    pub message_encoding: Option<Vec<u8>>,
    pub has_grpc_field: bool,
    pub is_connect: bool,
    pub is_websocket: bool,
    pub has_deflate: bool,
    /// A field that is absent may still have been sent.
    pub has_unknown: bool,
    /// Its content is a range that lacks the start.
    pub is_later_range: bool,
}

#[inline]
fn names_websocket(name: &[u8], value: &[u8]) -> bool {
    let is_websocket = |protocol: &[u8]| protocol.trim_ascii().eq_ignore_ascii_case(b"websocket");
    matches!(name, b":protocol" | b"upgrade") && value.split(|&byte| byte == b',').any(is_websocket)
}

/// Whether the section is part of a WebSocket handshake (RFC 6455 §4, RFC 8441 §5).
pub fn asks_for_websocket(section: &FieldSection) -> bool {
    let mut headers = section.list.fields.iter().filter_map(|field| section.list.header(field));
    headers.any(|header| names_websocket(header.name, header.value))
}

impl Head {
    pub fn of(section: &FieldSection) -> Self {
        let list = &section.list;
        let has_unknown = list.has_unknown() || section.envelope.cut.is_some();
        let mut head =
            Self { has_unknown, call: section.call.clone().map(Arc::from), ..Self::default() };
        for (index, field) in list.fields.iter().enumerate() {
            let Some(value) = list.value(field) else { continue };
            match list.name(field) {
                Some(b":path") => head.path = Some(value.into()),
                Some(b":method") => {
                    (head.is_post, head.is_tunnel) = (value == b"POST", value == b"CONNECT");
                }
                Some(b":status") => {
                    head.status = str::from_utf8(value).ok().and_then(|text| text.parse().ok());
                }
                Some(b"content-type") => {
                    (head.content_type, head.is_type_guessed) = (Some(value.into()), false);
                }
                Some(b"content-range") => head.is_later_range = !value.starts_with(b"bytes 0-"),
                Some(b"grpc-encoding" | b"connect-content-encoding") => {
                    head.message_encoding = Some(value.into());
                }
                Some(b"connect-protocol-version") => head.is_connect = true,
                Some(b"sec-websocket-extensions") => {
                    head.has_deflate |=
                        memchr::memmem::find(value, b"permessage-deflate").is_some();
                }
                Some(name) => {
                    head.is_websocket |= names_websocket(name, value);
                    head.has_grpc_field |= name.starts_with(b"grpc-");
                }
                None if head.content_type.is_none()
                    && section.guess(index) == Some("content-type") =>
                {
                    (head.content_type, head.is_type_guessed) = (Some(value.into()), true);
                }
                None => {}
            }
        }
        // RFC 6455 §4.1: the content of any other request is an ordinary body.
        head.is_websocket &= matches!(list.get(b":method"), None | Some(b"GET" | b"CONNECT"));
        head.content_encoding = section.codings().unwrap_or_default();
        head
    }

    pub fn media_type(&self) -> Option<MediaType<'_>> {
        self.content_type.as_deref().map(MediaType::parse)
    }

    /// No standard names this parameter; these are the ones in use.
    pub fn declared_type(&self) -> Option<Arc<str>> {
        let media = self.media_type()?;
        let name =
            ["messagetype", "proto", "type"].iter().find_map(|name| media.parameter(name))?;
        str::from_utf8(name).ok().map(Arc::from)
    }
}
