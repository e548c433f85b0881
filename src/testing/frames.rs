//! HTTP/2 frames as bytes. Nothing is checked, so that tests can break the rules.

use crate::http2::frame::{ACK, END_HEADERS, ErrorCode, FrameType, SettingId, StreamId};

pub fn frame(kind: FrameType, flags: u8, stream: StreamId, payload: &[u8]) -> Vec<u8> {
    let length = (payload.len() as u32).to_be_bytes();
    [&length[1..], &[kind.0, flags], &stream.to_be_bytes(), payload].concat()
}

/// The client's connection preface, with its SETTINGS frame.
pub fn preface(entries: &[(SettingId, u32)]) -> Vec<u8> {
    [b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n", &settings(entries)[..]].concat()
}

pub fn settings(entries: &[(SettingId, u32)]) -> Vec<u8> {
    let entry =
        |&(id, value): &(SettingId, u32)| id.0.to_be_bytes().into_iter().chain(value.to_be_bytes());
    frame(FrameType::SETTINGS, 0, 0, &entries.iter().flat_map(entry).collect::<Vec<_>>())
}

pub fn settings_ack() -> Vec<u8> {
    frame(FrameType::SETTINGS, ACK, 0, &[])
}

/// A whole header block: END_HEADERS is added to `flags`.
pub fn headers(stream: StreamId, flags: u8, block: &[u8]) -> Vec<u8> {
    frame(FrameType::HEADERS, flags | END_HEADERS, stream, block)
}

pub fn push_promise(stream: StreamId, promised: StreamId, block: &[u8]) -> Vec<u8> {
    frame(FrameType::PUSH_PROMISE, END_HEADERS, stream, &[&promised.to_be_bytes(), block].concat())
}

pub fn data(stream: StreamId, flags: u8, bytes: &[u8]) -> Vec<u8> {
    frame(FrameType::DATA, flags, stream, bytes)
}

pub fn rst_stream(stream: StreamId, error: ErrorCode) -> Vec<u8> {
    frame(FrameType::RST_STREAM, 0, stream, &error.0.to_be_bytes())
}

pub fn goaway(last_stream: StreamId, error: ErrorCode, debug: &[u8]) -> Vec<u8> {
    let payload = [&last_stream.to_be_bytes(), &error.0.to_be_bytes(), debug].concat();
    frame(FrameType::GOAWAY, 0, 0, &payload)
}

pub fn window_update(stream: StreamId, increment: u32) -> Vec<u8> {
    frame(FrameType::WINDOW_UPDATE, 0, stream, &increment.to_be_bytes())
}

/// A header block of literals that leave the dynamic table alone (RFC 7541 §6.2.2).
pub fn literals(fields: &[(&str, &str)]) -> Vec<u8> {
    let mut block = Vec::new();
    for (name, value) in fields {
        block.push(0);
        for text in [name, value] {
            block.push(text.len().min(127) as u8);
            let mut rest = text.len().checked_sub(127);
            while let Some(number) = rest {
                rest = Some(number >> 7).filter(|&higher| higher > 0);
                block.push(number as u8 & 0x7f | u8::from(rest.is_some()) << 7);
            }
            block.extend(text.as_bytes());
        }
    }
    block
}
