//! Faults of stream states, push and flow control. Most near misses were still in flight.

use super::{Case, case, sent};
use crate::finding::Code::*;
use crate::http2::frame::{END_STREAM, ErrorCode, FrameType, MAX_WINDOW, PADDED, SettingId};
use crate::testing::exchange::*;
use crate::testing::frames::*;
use crate::testing::traffic::{CLIENT, SERVER};

fn cancel(stream: u32) -> Vec<u8> {
    rst_stream(stream, ErrorCode::CANCEL)
}

fn promise(stream: u32, promised: u32) -> Vec<u8> {
    push_promise(stream, promised, &request_block("GET", "/pushed", &[]))
}

pub(super) fn streams() -> Vec<Case> {
    let idle = |says, bytes: Vec<u8>| {
        sent(StreamState, says, bytes.clone(), [post(1, "/", &[]), bytes].concat())
    };
    vec![
        sent(StreamId, "even", get(2, "/"), get(3, "/")),
        sent(
            StreamId,
            "after stream 5",
            [get(5, "/"), get(3, "/")].concat(),
            [get(5, "/"), get(9, "/")].concat(),
        ),
        idle("DATA is sent on a stream that is idle", data(1, 0, b"ab")),
        idle("WINDOW_UPDATE", window_update(1, 1)),
        sent(StreamState, "RST_STREAM", cancel(1), frame(FrameType::PRIORITY, 0, 1, &[0; 5])),
        case(StreamState, SERVER, "idle", |talk, variant| {
            talk.client(get(1, "/")).server(ok(variant.pick(3, 1)));
        }),
        case(StreamState, CLIENT, "never opened", |talk, variant| {
            talk.client(post(3, "/", &[])).client(data(variant.pick(1, 3), 0, b"ab"));
        }),
        case(StreamState, CLIENT, "own END_STREAM", |talk, variant| {
            talk.client(get(1, "/")).client(variant.pick(data(1, 0, b"ab"), window_update(1, 1)));
        }),
        case(StreamState, CLIENT, "HEADERS comes after", |talk, variant| {
            talk.client(get(1, "/")).server(ok(1)).client(variant.pick(get(1, "/"), cancel(1)));
        }),
        case(StreamState, CLIENT, "own RST_STREAM", |talk, variant| {
            talk.client(post(1, "/", &[])).send(variant.pick(CLIENT, SERVER), &cancel(1));
            talk.client(data(1, 0, b"ab"));
        }),
        case(Concurrency, CLIENT, "only 1 stream", |talk, variant| {
            *talk = greeted_with(&[], &[(SettingId::MAX_CONCURRENT_STREAMS, 1)]);
            talk.client(get(1, "/")).server(response(1, variant.pick(0, END_STREAM), "200", &[]));
            talk.client(get(3, "/"));
        }),
        case(Concurrency, CLIENT, "only 1 stream", |talk, variant| {
            talk.server(settings(&[(SettingId::MAX_CONCURRENT_STREAMS, 1)]));
            talk.client(variant.pick(settings_ack(), vec![]))
                .client(get(1, "/"))
                .client(get(3, "/"));
        }),
        case(Concurrency, SERVER, "only 1 stream", |talk, variant| {
            *talk = greeted_with(&[(SettingId::MAX_CONCURRENT_STREAMS, 1)], &[]);
            talk.client(get(1, "/")).server(promise(1, 2)).server(promise(1, 4));
            talk.server(response(2, variant.pick(0, END_STREAM), "200", &[])).server(ok(4));
        }),
    ]
}

pub(super) fn push() -> Vec<Case> {
    let served = |code, says, fault: Vec<u8>, near_miss: Vec<u8>| {
        case(code, SERVER, says, |talk, variant| {
            talk.client(get(1, "/")).server(variant.pick(&fault, &near_miss));
        })
    };
    let promising = |method, extra| push_promise(1, 2, &request_block(method, "/", extra));
    let anonymous = literals(&[(":method", "GET"), (":scheme", "http"), (":path", "/")]);
    vec![
        case(Push, CLIENT, "the client sends", |talk, variant| {
            talk.client(post(1, "/", &[])).send(variant.pick(CLIENT, SERVER), &promise(1, 2));
        }),
        case(Push, SERVER, "disabled push", |talk, variant| {
            talk.client(settings(&[(SettingId::ENABLE_PUSH, 0)])).client(get(1, "/"));
            talk.server(variant.pick(settings_ack(), vec![])).server(promise(1, 2));
        }),
        case(Push, SERVER, "not an open request", |talk, variant| {
            talk.client(get(1, "/")).send(variant.pick(SERVER, CLIENT), &cancel(1));
            talk.server(promise(1, 2));
        }),
        served(Push, "not an open request", promise(3, 2), promise(1, 2)),
        served(
            Push,
            "not an open request",
            [ok(1), promise(1, 2)].concat(),
            [promise(1, 2), ok(1)].concat(),
        ),
        served(
            Push,
            "not an open request",
            [promise(1, 2), promise(2, 4)].concat(),
            [promise(1, 2), promise(1, 4)].concat(),
        ),
        served(Push, "POST", promising("POST", &[]), promising("HEAD", &[])),
        served(
            Push,
            "content",
            promising("GET", &[("content-length", "1")]),
            promising("GET", &[("content-length", "0")]),
        ),
        served(PseudoHeaderMissing, ":authority", push_promise(1, 2, &anonymous), promise(1, 2)),
        served(StreamId, "promises stream 3", promise(1, 3), promise(1, 4)),
        served(
            StreamId,
            "promised after stream 4",
            [promise(1, 4), promise(1, 2)].concat(),
            [promise(1, 2), promise(1, 8)].concat(),
        ),
        served(StreamState, "idle", ok(2), [promise(1, 2), ok(2)].concat()),
        case(StreamState, CLIENT, "promise", |talk, variant| {
            talk.client(get(1, "/")).server(promise(1, 2));
            talk.client(variant.pick(data(2, 0, b"ab"), cancel(2))).server(ok(2));
        }),
    ]
}

pub(super) fn windows() -> Vec<Case> {
    let initial = |size| [(SettingId::INITIAL_WINDOW_SIZE, size)];
    vec![
        case(FlowControl, CLIENT, "connection's window of 16383", |talk, variant| {
            *talk = greeted_with(&[], &initial(1 << 20));
            talk.client(post(1, "/", &[])).client(data(1, 0, &[0; 16_384]).repeat(3));
            talk.client(data(1, 0, &vec![0; variant.pick(16_384, 16_383)]));
            talk.client(data(1, END_STREAM, variant.pick(b"more", b"")));
        }),
        case(FlowControl, CLIENT, "stream's window of 10", |talk, variant| {
            *talk = greeted_with(&[], &initial(10));
            // Padding counts too.
            let padded = [&[9][..], &vec![0; variant.pick(10, 9)]].concat();
            talk.client(post(1, "/", &[])).client(data(1, PADDED, &padded));
        }),
        case(FlowControl, CLIENT, "window of -90", |talk, variant| {
            talk.client(post(1, "/", &[]))
                .client(data(1, 0, &[0; 100]))
                .server(settings(&initial(10)));
            talk.client(variant.pick(settings_ack(), vec![])).client(data(1, 0, b"a"));
        }),
        sent(
            FlowControl,
            "2147483648",
            window_update(0, MAX_WINDOW - 65_534),
            window_update(0, MAX_WINDOW - 65_535),
        ),
        case(FlowControl, CLIENT, "above 2^31-1", |talk, variant| {
            // A receiver may give credit for a frame of which it has only the start.
            *talk = greeted_with(&initial(MAX_WINDOW), &[]);
            let content = data(1, 0, &[0; 1000]);
            talk.client(get(1, "/")).server(response(1, 0, "200", &[]));
            talk.server(variant.pick(&[][..], &content[..509])).client(window_update(1, 500));
            talk.server(variant.pick(&[][..], &content[509..]));
        }),
        case(FlowControl, CLIENT, "SETTINGS make", |talk, variant| {
            talk.client(get(1, "/")).client(window_update(1, MAX_WINDOW - 65_536));
            talk.client(settings(&initial(variant.pick(65_537, 65_536))));
        }),
    ]
}
