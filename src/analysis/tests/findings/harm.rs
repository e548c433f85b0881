//! What is legal but harmful, and what the capture lacks.

use super::{Case, case, sent};
use crate::capture::Input;
use crate::engine::Options;
use crate::finding::Code::*;
use crate::http2::frame::{ACK, END_HEADERS, END_STREAM, ErrorCode, FrameType, SettingId};
use crate::limits;
use crate::testing::exchange::*;
use crate::testing::frames::*;
use crate::testing::in_repo;
use crate::testing::observe::{Seen, replay};
use crate::testing::traffic::{CLIENT, Conversation, SERVER};

pub(super) fn warnings() -> Vec<Case> {
    let initial = |size| [(SettingId::INITIAL_WINDOW_SIZE, size)];
    let blocked = |talk: &mut Conversation| {
        *talk = greeted_with(&initial(2), &[]);
        talk.client(get(1, "/")).server([response(1, 0, "200", &[]), data(1, 0, b"ab")].concat());
    };
    let ping = |flags| frame(FrameType::PING, flags, 0, &[0; 8]);
    let continued = |count: usize| {
        let start = frame(FrameType::HEADERS, END_STREAM, 1, &request_block("GET", "/", &[]));
        let more = |flags| frame(FrameType::CONTINUATION, flags, 1, b"");
        [start, more(0).repeat(count - 1), more(END_HEADERS)].concat()
    };
    let expanding = |references| {
        let mut insertion = literals(&[("x", &"y".repeat(4000))]);
        insertion[0] = 0x40;
        let block = [request_block("GET", "/", &[]), insertion, vec![0xbe; references]];
        headers(1, END_STREAM, &block.concat())
    };
    vec![
        case(Delay, SERVER, "stream 1 lost 601.0 ms to server", |talk, variant| {
            talk.client(get(1, "/")).wait(variant.pick(601, 400)).server(ok(1));
        }),
        case(Unfinished, SERVER, "server reset the connection before", |talk, variant| {
            let flags = variant.pick(0, END_STREAM);
            talk.client(get(1, "/")).server(response(1, flags, "200", &[])).reset(SERVER);
        }),
        case(Unfinished, SERVER, "with NO_ERROR before", |talk, variant| {
            talk.client(post(1, "/", &[])).server(response(
                1,
                variant.pick(0, END_STREAM),
                "200",
                &[],
            ));
            talk.server(rst_stream(1, ErrorCode::NO_ERROR));
        }),
        case(GrpcFailed, SERVER, "without a grpc-status", |talk, variant| {
            talk.client(get(1, "/")).server(response(
                1,
                0,
                "200",
                &[("content-type", "application/grpc")],
            ));
            talk.server(trailers(1, &[(variant.pick("x", "grpc-status"), "0")]));
        }),
        case(StreamReset, CLIENT, "CANCEL", |talk, variant| {
            talk.client(get(1, "/")).server(response(1, variant.pick(0, END_STREAM), "200", &[]));
            talk.client(rst_stream(1, ErrorCode::CANCEL));
        }),
        case(UnexpectedContent, SERVER, "a 204 response", |talk, variant| {
            talk.client(get(1, "/")).server(response(1, 0, "204", &[]));
            talk.server(data(1, END_STREAM, variant.pick(b"a", b"")));
        }),
        case(UnexpectedContent, SERVER, "a response to HEAD", |talk, variant| {
            let request = request_block(variant.pick("HEAD", "GET"), "/", &[]);
            talk.client(headers(1, END_STREAM, &request)).server(response(1, 0, "200", &[]));
            talk.server(data(1, 0, b"a")).server(data(1, END_STREAM, b"b"));
        }),
        case(SettingsUnacknowledged, SERVER, "has not acknowledged", |talk, variant| {
            talk.client(settings(&[])).server(variant.pick(ping(0), settings_ack()));
            talk.wait(5000).client(get(1, "/")).server(ok(1)).close();
        }),
        case(SizeUpdateOmitted, SERVER, "fell to 0", |talk, variant| {
            *talk = greeted_with(&[(SettingId::HEADER_TABLE_SIZE, 0)], &[]);
            let block = variant.pick(&b"\x88"[..], b"\x20\x88");
            talk.client(get(1, "/")).server(headers(1, END_STREAM, block));
        }),
        case(
            StreamReset,
            SERVER,
            "server reset the stream with REFUSED_STREAM",
            |talk, variant| {
                let error = variant.pick(ErrorCode::REFUSED_STREAM, ErrorCode::NO_ERROR);
                talk.client(post(1, "/", &[])).server(rst_stream(1, error));
            },
        ),
        case(
            Goaway,
            SERVER,
            r#"ENHANCE_YOUR_CALM after stream 0: "pings\x1b""#,
            |talk, variant| {
                let error = variant.pick(ErrorCode::ENHANCE_YOUR_CALM, ErrorCode::NO_ERROR);
                talk.server(goaway(0, error, b"pings\x1b"));
            },
        ),
        case(GrpcFailed, SERVER, "NOT_FOUND (5): no such item", |talk, variant| {
            let fields =
                [("grpc-status", variant.pick("5", "0")), ("grpc-message", "no%20such item")];
            talk.client(get(1, "/"))
                .server(response(1, 0, "200", &[]))
                .server(trailers(1, &fields));
        }),
        case(Unanswered, CLIENT, "the client closed the connection", |talk, variant| {
            talk.client(get(1, "/"))
                .server(response(1, 0, variant.pick("103", "200"), &[]))
                .close();
        }),
        case(Unanswered, CLIENT, "the client reset the connection", |talk, variant| {
            talk.client(get(1, "/")).server(ok(1));
            // The answer was never sent, or only never captured.
            if variant.is_fault {
                talk.client(get(3, "/"));
            } else {
                talk.packets.pop();
            }
            talk.ack(CLIENT).reset(CLIENT);
        }),
        case(Unanswered, SERVER, "the capture ended", |talk, variant| {
            talk.client(post(1, "/", &[]))
                .wait(1500)
                .client(variant.pick(ping(0), data(1, 0, b"a")));
        }),
        case(Unanswered, SERVER, "GOAWAY refused it", |talk, variant| {
            talk.client(get(1, "/")).server(goaway(variant.pick(0, 1), ErrorCode::NO_ERROR, b""));
        }),
        case(
            Stall,
            CLIENT,
            "server was stalled for 250.0 ms on an empty stream",
            |talk, variant| {
                blocked(talk);
                talk.wait(variant.pick(249, 50)).client(window_update(1, 9));
            },
        ),
        case(Stall, CLIENT, "stalled for 250.0 ms", |talk, variant| {
            blocked(talk);
            talk.wait(variant.pick(249, 50)).client(settings(&initial(9)));
            talk.wait(5000).server(data(1, END_STREAM, b"c"));
        }),
        case(Stall, CLIENT, "the window never opened", |talk, variant| {
            blocked(talk);
            talk.wait(500).server(variant.pick(vec![], data(1, END_STREAM, b""))).close();
        }),
        case(Stall, SERVER, "empty connection window", |talk, variant| {
            *talk = greeted_with(&[], &initial(1 << 20));
            talk.client(post(1, "/", &[])).client(data(1, 0, &[0; 13_107]).repeat(4));
            talk.client(data(1, variant.pick(0, END_STREAM), &[0; 13_107]));
            talk.wait(500).server(window_update(0, 9));
        }),
        case(RapidReset, CLIENT, "100 requests", |talk, variant| {
            for id in (1..400).step_by(2) {
                talk.client([get(id, "/"), rst_stream(id, ErrorCode::CANCEL)].concat());
                talk.wait(variant.pick(0, 10));
            }
        }),
        sent(ContinuationFlood, "64", continued(64), continued(63)),
        sent(
            PingFlood,
            "100 PING",
            ping(0).repeat(100),
            [ping(0).repeat(99), ping(ACK).repeat(200)].concat(),
        ),
        case(PingFlood, CLIENT, "no stream made progress", |talk, variant| {
            talk.client(get(1, "/")).server(response(1, 0, "200", &[]));
            for _ in 0..300 {
                talk.client(ping(0)).server(variant.pick(ping(ACK), data(1, 0, b"a")));
            }
        }),
        // The first of the hundred is in the preface.
        sent(SettingsFlood, "100 SETTINGS", settings(&[]).repeat(99), settings(&[]).repeat(98)),
        sent(HeaderExpansion, "expands to", expanding(200), expanding(20)),
        case(Limit, SERVER, "header blocks a stream", |talk, variant| {
            let hints = variant.pick(limits::STREAM_BLOCKS, limits::STREAM_BLOCKS - 2);
            talk.client(get(1, "/")).server(response(1, 0, "103", &[]).repeat(hints));
        }),
    ]
}

pub(super) fn notes() -> Vec<Case> {
    let credential = |representation: u8| {
        let mut field = literals(&[("authorization", "Bearer made-up")]);
        field[0] = representation;
        let request =
            |id| headers(id, END_STREAM, &[request_block("GET", "/", &[]), field.clone()].concat());
        [request(1), request(3)].concat()
    };
    vec![
        case(LateStart, CLIENT, "begins mid-connection", |talk, variant| {
            talk.client([get(1, "/"), get(3, "/")].concat());
            // The near miss lacks only the TCP handshake.
            talk.packets.drain(..variant.pick(6, 3));
        }),
        case(Gap, CLIENT, "lacks 70 bytes between packets 6 and 7", |talk, variant| {
            talk.client(get(1, "/")).client(get(3, "/"));
            let late = talk.packets.remove(6);
            talk.packets.extend(variant.pick(None, Some(late)));
        }),
        case(OneDirection, None, "nothing that the server sent", |talk, variant| {
            let client = talk.ends[CLIENT];
            talk.client(get(1, "/")).close();
            talk.packets.retain(|packet| packet.src == client || !variant.is_fault);
        }),
        case(OneDirection, None, "nothing that the server sent", |talk, variant| {
            // A server that closes without a word is in the capture.
            *talk = Conversation::open();
            let client = talk.ends[CLIENT];
            talk.client(b"GET / HTTP/1.1\r\nHost: shop.example\r\n\r\n").close();
            talk.packets.retain(|packet| packet.src == client || !variant.is_fault);
        }),
        sent(CutOff, "end inside a frame", get(1, "/")[..20].to_vec(), get(1, "/")),
        case(Undecrypted, None, "no key log", |talk, variant| {
            if variant.is_fault {
                let input = Input::File(in_repo("tests/data/tls/13-aes128-gcm.pcap"));
                *talk = replay(&Seen::read(&[input], &Options::default()).writes, usize::MAX);
            }
        }),
        sent(CredentialIndexed, "authorization", credential(0x40), credential(0x10)),
    ]
}
