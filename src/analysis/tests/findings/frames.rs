//! Faults of header compression, of single frames and of the prefaces.

use super::{Case, case, sent};
use crate::finding::Code::*;
use crate::http2::frame::{
    ACK, END_HEADERS, END_STREAM, ErrorCode, FrameType, PADDED, PRIORITY, SettingId,
};
use crate::testing::exchange::*;
use crate::testing::frames::*;
use crate::testing::traffic::{CLIENT, Conversation, SERVER};

/// `x: y`, put into the table.
const INSERTION: &[u8] = b"\x40\x01x\x01y";

/// A request on `stream` with raw HPACK before and after its fields.
fn around(stream: u32, before: &[u8], after: &[u8]) -> Vec<u8> {
    headers(stream, END_STREAM, &[before, &request_block("GET", "/", &[]), after].concat())
}

fn table_size(size: u32) -> Vec<u8> {
    settings(&[(SettingId::HEADER_TABLE_SIZE, size)])
}

pub(super) fn compression() -> Vec<Case> {
    let ending = |code, says, fault: &[u8], near_miss: &[u8]| {
        sent(code, says, around(1, b"", fault), around(1, b"", near_miss))
    };
    vec![
        ending(HpackIndex, "index 0", b"\x80", b"\x90"),
        ending(HpackIndex, "63", b"\x40\x01x\x01y\xbf", b"\x40\x01x\x01y\xbe"),
        // `a` is 00011, and the padding must be ones.
        ending(HpackHuffman, "padding", b"\x00\x01x\x81\x18", b"\x00\x01x\x81\x1f"),
        ending(HpackHuffman, "padding", b"\x00\x01x\x82\x1f\xff", b"\x00\x01x\x81\x1f"),
        ending(HpackHuffman, "EOS", b"\x00\x01x\x84\xff\xff\xff\xff", b"\x00\x01x\x80"),
        ending(HpackInteger, "integer", b"\x0f\xff\xff\xff\xff\x7f\x00", b"\x0f\x81\x80\x00\x00"),
        ending(HpackTruncated, "header block", b"\x00\x01x\x02y", b"\x00\x01x\x01y"),
        sent(
            HpackSizeUpdate,
            "4097",
            around(1, b"\x3f\xe2\x1f", b""),
            around(1, b"\x3f\xe1\x1f", b""),
        ),
        sent(HpackSizeUpdate, "follows a field", around(1, b"", b"\x20"), around(1, b"\x20", b"")),
        case(HpackSizeUpdate, CLIENT, "4096", |talk, variant| {
            talk.server(table_size(100)).client(variant.pick(settings_ack(), vec![]));
            talk.client(around(1, b"\x3f\xe1\x1f", b""));
        }),
        case(HpackSizeUpdate, CLIENT, "owed", |talk, variant| {
            talk.client(around(1, b"", INSERTION)).server(table_size(variant.pick(33, 34)));
            talk.client(settings_ack()).client(get(3, "/"));
        }),
        case(HpackSizeUpdate, CLIENT, "fell to 0", |talk, variant| {
            talk.client(around(1, b"", INSERTION)).server(table_size(0)).server(table_size(4096));
            let updates = variant.pick(&b"\x3f\xe1\x1f"[..], b"\x20\x3f\xe1\x1f");
            talk.client(settings_ack()).client(settings_ack()).client(around(3, updates, b""));
        }),
    ]
}

pub(super) fn framing() -> Vec<Case> {
    let zeros = |kind, flags, stream, len| frame(kind, flags, stream, &vec![0; len]);
    let on_stream = |code, says, fault: Vec<u8>, near_miss: Vec<u8>| {
        sent(
            code,
            says,
            [post(1, "/", &[]), fault].concat(),
            [post(1, "/", &[]), near_miss].concat(),
        )
    };
    let length = |kind, stream, fault, near_miss| {
        let [fault, near_miss] =
            [fault, near_miss].map(|len| frame(kind, 0, stream, &vec![8; len]));
        on_stream(FrameSize, kind.name().unwrap(), fault, near_miss)
    };
    let misplaced = |kind: FrameType, len, wrong, right| {
        on_stream(
            StreamId,
            kind.name().unwrap(),
            zeros(kind, 0, wrong, len),
            zeros(kind, 0, right, len),
        )
    };
    let setting = |id: SettingId, fault, near_miss| {
        sent(
            SettingValue,
            id.name().unwrap(),
            settings(&[(id, fault)]),
            settings(&[(id, near_miss)]),
        )
    };
    let block = request_block("GET", "/", &[]);
    let start = frame(FrameType::HEADERS, END_STREAM, 1, &block[..5]);
    let rest = frame(FrameType::CONTINUATION, END_HEADERS, 1, &block[5..]);
    let interrupted = |says, other: Vec<u8>| {
        let [fault, near_miss] = [[&start[..], &other, &rest], [&start, &rest, &other]];
        sent(BlockInterrupted, says, fault.concat(), near_miss.concat())
    };
    let prioritised = |on: u8| headers(1, PRIORITY, &[&[0, 0, 0, on, 15], &block[..]].concat());
    vec![
        length(FrameType::PRIORITY, 1, 4, 5),
        length(FrameType::RST_STREAM, 1, 5, 4),
        length(FrameType::SETTINGS, 0, 7, 6),
        length(FrameType::PING, 0, 7, 8),
        length(FrameType::GOAWAY, 0, 7, 8),
        length(FrameType::WINDOW_UPDATE, 0, 3, 4),
        length(FrameType::DATA, 1, 16_385, 16_384),
        sent(FrameSize, "ACK", zeros(FrameType::SETTINGS, ACK, 0, 6), settings_ack()),
        case(FrameSize, CLIENT, "MAX_FRAME_SIZE of 16384", |talk, variant| {
            *talk = greeted_with(&[], &[(SettingId::MAX_FRAME_SIZE, 20_000)]);
            talk.client(post(1, "/", &[])).server(settings(&[(SettingId::MAX_FRAME_SIZE, 16_384)]));
            talk.client(variant.pick(settings_ack(), vec![])).client(data(1, 0, &[0; 20_000]));
        }),
        on_stream(Padding, "3 bytes", data(1, PADDED, &[3, 0, 0]), data(1, PADDED, &[2, 0, 0])),
        misplaced(FrameType::DATA, 1, 0, 1),
        misplaced(FrameType::PRIORITY, 5, 0, 1),
        misplaced(FrameType::RST_STREAM, 4, 0, 1),
        misplaced(FrameType::SETTINGS, 0, 1, 0),
        misplaced(FrameType::PING, 8, 1, 0),
        misplaced(FrameType::GOAWAY, 8, 1, 0),
        sent(StreamId, "stream 0", get(0, "/"), get(1, "/")),
        setting(SettingId::ENABLE_PUSH, 2, 1),
        setting(SettingId::INITIAL_WINDOW_SIZE, 1 << 31, (1 << 31) - 1),
        setting(SettingId::MAX_FRAME_SIZE, 16_383, 16_384),
        setting(SettingId::MAX_FRAME_SIZE, 1 << 24, (1 << 24) - 1),
        case(SettingValue, SERVER, "ENABLE_PUSH to 1", |talk, variant| {
            talk.server(settings(&[(SettingId::ENABLE_PUSH, variant.pick(1, 0))]));
        }),
        sent(WindowUpdate, "increment of 0", window_update(0, 0), window_update(0, 1)),
        interrupted("PING", zeros(FrameType::PING, 0, 0, 8)),
        interrupted("0xee", zeros(FrameType(0xee), 0xff, 1, 3)),
        sent(BlockInterrupted, "no header block", rest.clone(), [&start[..], &rest].concat()),
        sent(SelfDependency, "itself", prioritised(1), prioritised(0)),
        case(StreamId, SERVER, "from 1 to 3", |talk, variant| {
            for last in variant.pick([1, 3], [(1 << 31) - 1, 3]) {
                talk.server(goaway(last, ErrorCode::NO_ERROR, b""));
            }
        }),
    ]
}

pub(super) fn prefaces() -> Vec<Case> {
    let opening = |sender, says, fault: Vec<u8>| {
        case(Preface, sender, says, |talk, variant| {
            *talk = Conversation::open();
            let pick =
                |end, good| if end == sender { variant.pick(fault.clone(), good) } else { good };
            talk.client(pick(CLIENT, preface(&[]))).server(pick(SERVER, settings(&[]))).server(
                match sender {
                    CLIENT => settings_ack(),
                    _ => vec![],
                },
            );
        })
    };
    let ping = frame(FrameType::PING, 0, 0, &[0; 8]);
    let some = [(SettingId::ENABLE_PUSH, 0)];
    vec![
        opening(CLIENT, "not a connection preface", b"PRI * HTTP/2.0\r\n\r\nXX\r\n\r\n".to_vec()),
        opening(CLIENT, "first frame is PING", [&preface(&[])[..24], &ping].concat()),
        opening(CLIENT, "no connection preface", settings(&some)),
        opening(CLIENT, "speaks HTTP/1.1", b"GET / HTTP/1.1\r\nHost: a\r\n\r\n".to_vec()),
        opening(SERVER, "first frame is PING", ping.clone()),
        opening(SERVER, "answers the preface", b"HTTP/1.1 400 Bad Request\r\n\r\n".to_vec()),
    ]
}
