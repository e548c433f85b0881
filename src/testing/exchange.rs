//! Well-formed HTTP/2 messages, and a connection on which to send them.

use super::frames::{headers, literals, preface, settings, settings_ack};
use super::traffic::Conversation;
use crate::http2::frame::{END_STREAM, SettingId, StreamId};

pub type Fields<'a> = &'a [(&'a str, &'a str)];

/// Both prefaces have been sent and acknowledged, with these settings.
pub fn greeted_with(client: &[(SettingId, u32)], server: &[(SettingId, u32)]) -> Conversation {
    let mut talk = Conversation::open();
    talk.client(preface(client)).server([settings(server), settings_ack()].concat());
    talk.client(settings_ack());
    talk
}

pub fn greeted() -> Conversation {
    greeted_with(&[], &[])
}

pub fn request_block(method: &str, path: &str, extra: Fields<'_>) -> Vec<u8> {
    let pseudo =
        [(":method", method), (":scheme", "http"), (":authority", "shop.example"), (":path", path)];
    [literals(&pseudo), literals(extra)].concat()
}

/// A whole request.
pub fn get(stream: StreamId, path: &str) -> Vec<u8> {
    headers(stream, END_STREAM, &request_block("GET", path, &[]))
}

/// A request whose content is to follow.
pub fn post(stream: StreamId, path: &str, extra: Fields<'_>) -> Vec<u8> {
    headers(stream, 0, &request_block("POST", path, extra))
}

pub fn response(stream: StreamId, flags: u8, status: &str, extra: Fields<'_>) -> Vec<u8> {
    headers(stream, flags, &[literals(&[(":status", status)]), literals(extra)].concat())
}

/// A whole response.
pub fn ok(stream: StreamId) -> Vec<u8> {
    response(stream, END_STREAM, "200", &[])
}

pub fn trailers(stream: StreamId, fields: Fields<'_>) -> Vec<u8> {
    headers(stream, END_STREAM, &literals(fields))
}
