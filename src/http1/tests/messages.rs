//! Connections that were captured whole.

use super::{OK, body, fields, get, pairs, sized};
use crate::engine::Options;
use crate::finding::Code;
use crate::flow::Role::{Client, Server};
use crate::http::{Cut, Kind, Outcome, Version, Versions};
use crate::limits;
use crate::session::Protocol;
use crate::testing::observe::{Seen, Write, replay};
use crate::testing::traffic::{CLIENT, Conversation, SERVER};

/// The client speaks first, and then each end in turn. Segments of any size must do.
fn in_turns(turns: &[&str], check: impl Fn(&Seen)) {
    let ends = [CLIENT, SERVER].into_iter().cycle();
    let writes: Vec<_> = ends.zip(turns).map(|(end, text)| Write::new(end, text)).collect();
    for size in [1, 7, 1460] {
        check(&Seen::of(&replay(&writes, size)));
    }
}

fn assert_complete(seen: &Seen, expected: &[&str]) {
    assert_eq!(pairs(seen), expected);
    assert!(seen.streams.iter().all(|exchange| exchange.outcome() == Outcome::Complete));
    // Segments of one byte make any exchange slow.
    assert!(seen.findings.iter().all(|it| it.code == Code::Delay), "{:?}", seen.findings);
}

#[test]
fn a_head_becomes_fields_that_point_into_its_bytes() {
    let head = "m-Search http://a/b HTTP/1.0\nX-Fold: one\r\n\t two \r\nHOST: a\nEmpty:\r\n\r\n";
    in_turns(&[head, OK], |seen| {
        let request = &seen.blocks[0];
        let expected =
            [":method=m-Search", ":path=http://a/b", ":authority=a", "x-fold=one two", "empty="];
        assert_eq!(fields(request), expected);
        let wire =
            request.list.fields.iter().map(|f| &head[f.wire.start as usize..f.wire.end as usize]);
        let lines = [
            "m-Search",
            " http://a/b HTTP/1.0\n",
            "HOST: a\n",
            "X-Fold: one\r\n\t two \r\n",
            "Empty:\r\n",
        ];
        assert_eq!(wire.collect::<Vec<_>>(), lines);
        assert_eq!(
            (request.version, request.envelope.wire_bytes),
            (Version::Http10, head.len() as u64)
        );
        assert_eq!(seen.connections[0].description.protocol, Protocol::Http1);
    });
}

#[test]
fn pipelined_responses_follow_their_requests_whatever_they_declare() {
    let requests = ["\r\n", &get("/1"), "\r\nHEAD /2 HTTP/1.1\r\n\r\n", &get("/3"), &get("/4")];
    let declares = |status| format!("HTTP/1.1 {status} X\r\nContent-Length: 30\r\n\r\n");
    let responses = [declares(304), declares(200), declares(103), declares(204), sized(404, "no")];
    in_turns(&[&requests.concat(), &responses.concat()], |seen| {
        assert_complete(seen, &["/1 304", "/2 200", "/3 204", "/4 404"]);
        assert_eq!(seen.stream(3).sections[1].kind, Kind::Informational);
        assert_eq!(body(seen, 4, Server), "no");
    });
}

#[test]
fn chunks_are_joined_and_trailers_kept() {
    let rest = "Transfer-Encoding: chunked\r\n\r\n2;a=\"b\"\r\nhi\r\n00B\r\n0\r\n\r\n there\n0\r\nSum: 1\r\n\r\n";
    let (request, response) =
        (format!("PUT /1 HTTP/1.1\r\n{rest}"), format!("HTTP/1.1 200\r\n{rest}"));
    in_turns(&[&request, &response, &get("/2"), OK], |seen| {
        assert_complete(seen, &["/1 200", "/2 200"]);
        for sender in [Client, Server] {
            assert_eq!(body(seen, 1, sender), "hi0\r\n\r\n there");
            assert_eq!(
                seen.stream(1).trailers(sender).map(fields).collect::<Vec<_>>(),
                [["sum=1"]]
            );
        }
    });
}

#[test]
fn only_an_orderly_close_ends_a_body_without_a_length() {
    let mut talk = Conversation::open();
    talk.client(get("/")).server("HTTP/1.0 200 OK\r\n\r\n").server(OK).server("more");
    let mut holed = talk.clone();
    holed.close().packets.remove(5);
    let outcome = |talk: &Conversation| Seen::of(talk).stream(1).outcome();
    assert_eq!(outcome(&talk), Outcome::Open);
    assert_eq!((outcome(&holed), Seen::of(&holed).stream(1).failure()), (Outcome::HalfSeen, None));
    assert!(Seen::of(talk.clone().reset(SERVER)).stream(1).message(Server).end.is_none());
    let seen = Seen::of(talk.close());
    assert_complete(&seen, &["/ 200"]);
    assert_eq!(body(&seen, 1, Server), format!("{OK}more"));
}

#[test]
fn a_final_response_may_come_before_the_content_of_its_request() {
    let put = "PUT /1 HTTP/1.1\r\nExpect: 100-continue\r\nContent-Length: 4\r\n\r\n";
    for content in ["", "DATA"] {
        in_turns(&[put, &sized(401, ""), &format!("{content}{}", get("/2")), OK], |seen| {
            assert_complete(seen, &["/1 401", "/2 200"]);
            assert_eq!(body(seen, 1, Client), content);
        });
    }
    in_turns(&[put, "HTTP/1.1 100 Continue\r\n\r\n", "DA", OK, "TA"], |seen| {
        assert_complete(seen, &["/1 200"]);
        assert_eq!(body(seen, 1, Client), "DATA");
    });
}

#[test]
fn refused_content_is_not_found_in_the_next_request() {
    let put =
        |len| format!("PUT /1 HTTP/1.1\r\nExpect: 100-continue\r\nContent-Length: {len}\r\n\r\n");
    let again = format!("PUT /2 HTTP/1.1\r\nContent-Length: 64\r\n\r\n{}", "0f".repeat(32));
    for len in [1, 64] {
        in_turns(&[&put(len), &sized(417, ""), &again, OK, &get("/3"), OK], |seen| {
            assert_complete(seen, &["/1 417", "/2 200", "/3 200"]);
        });
    }
    let (inner, early) =
        (get("/in"), "HTTP/1.1 100 Go\r\n\r\nHTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\n");
    in_turns(&[&put(2 * inner.len()), early, &inner, "o", &inner, "k"], |seen| {
        assert_complete(seen, &["/1 200"]);
    });
}

#[test]
fn a_bad_first_request_hides_no_later_one() {
    in_turns(&[&get("/a b"), &sized(400, ""), &get("/2"), OK], |seen| {
        assert_eq!(pairs(seen), ["? 400", "/2 200"]);
    });
    let mut talk = Conversation::open();
    talk.client(get("/a b")).server(sized(400, "") + "abc").close();
    assert_eq!(Seen::of(&talk).with_code(Code::Http1Syntax).len(), 2);
}

#[test]
fn what_follows_a_101_is_content_in_both_directions() {
    let ask = "GET /ws HTTP/1.1\r\nUpgrade: other\r\n\r\n";
    let grant = format!("HTTP/1.1 101 Go\r\nUpgrade: other\r\n\r\n\x01{OK}");
    in_turns(&[ask, &grant, &get("/in"), "!"], |seen| {
        assert_complete(seen, &["/ws 101"]);
        assert_eq!(
            [Client, Server].map(|end| body(seen, 1, end)),
            [get("/in"), format!("\x01{OK}!")]
        );
    });
    in_turns(&[&format!("{ask}early"), &grant, "!"], |seen| {
        assert_eq!(body(seen, 1, Client), "early!");
    });
    in_turns(&[ask, OK, &get("/2"), OK], |seen| assert_complete(seen, &["/ws 200", "/2 200"]));
    in_turns(&[ask, "", "\x01frame"], |seen| assert_eq!(body(seen, 1, Client), "\x01frame"));
}

#[test]
fn a_preamble_is_an_exchange_only_if_it_is_not_granted() {
    let connect = "CONNECT a:80 HTTP/1.1\r\n\r\n";
    let offer =
        "PUT /up HTTP/1.1\r\nUpgrade: h2c\r\nHTTP2-Settings: \r\nContent-Length: 2\r\n\r\nhi";
    let turns = [connect, &sized(407, "who"), connect, "HTTP/1.1 200 OK\r\n\r\n", offer, OK];
    in_turns(&turns, |seen| {
        assert_complete(seen, &["a:80 407", "/up 200"]);
        assert_eq!((seen.stream_ids(), body(seen, 2, Client)), (vec![1, 2], "hi".into()));
    });
    in_turns(&[connect], |seen| {
        assert_eq!(pairs(seen), ["a:80 ?"]);
        assert_eq!(seen.with_code(Code::Unanswered).len(), 1);
    });
}

#[test]
fn one_direction_is_enough() {
    let mut talk = Conversation::open();
    let head_only = "HTTP/1.1 201 Fine\r\nContent-Length: 30\r\n\r\n";
    talk.client("HEAD /1 HTTP/1.1\r\n\r\n")
        .server(head_only)
        .client(get("/2"))
        .server(sized(202, OK));
    talk.client(get("/3")).server(OK).wait(5000).ack(CLIENT).ack(SERVER);
    for (kept, expected) in
        [(CLIENT, ["/1 ?", "/2 ?", "/3 ?"]), (SERVER, ["? 201", "? 202", "? 200"])]
    {
        let mut half = talk.clone();
        half.packets.retain(|packet| packet.src == talk.ends[kept]);
        let seen = Seen::of(&half);
        assert_eq!(pairs(&seen), expected);
        assert!(seen.with_code(Code::Unanswered).is_empty());
    }
}

#[test]
fn a_response_may_be_captured_before_its_request() {
    let mut talk = Conversation::open();
    talk.client("HEAD /1 HTTP/1.1\r\n\r\n").server("HTTP/1.1 201 X\r\nContent-Length: 9\r\n\r\n");
    talk.wait(3000)
        .ack(SERVER)
        .wait(3000)
        .ack(SERVER)
        .wait(3000)
        .client(get("/2"))
        .server(OK)
        .close();
    let mut request = talk.packets.remove(3);
    request.time = talk.packets[5].time;
    talk.packets.insert(6, request);
    assert_complete(&Seen::of(&talk), &["/1 201", "/2 200"]);
}

#[test]
fn limits_end_a_head_and_the_wait_for_responses() {
    let mut talk = Conversation::open();
    let line = format!("X: {}\r\n", "y".repeat(60_000));
    let huge = format!("GET /1 HTTP/1.1\r\n{}\r\n", line.repeat(limits::HEADER_BLOCK / 59_000));
    // As a connection's first head, it meets the smaller limit on searches.
    let seen = Seen::of(Conversation::open().client(&huge));
    assert_eq!(seen.blocks[0].envelope.cut, Some(Cut::Gap));

    talk.client(get("/0")).server(OK).client(&huge);
    let seen = Seen::of(talk.server(sized(431, "")).client(get("/2")).server(OK));
    assert_eq!(seen.blocks[2].envelope.cut, Some(Cut::TooLarge));
    assert_eq!(
        (pairs(&seen), seen.with_code(Code::Limit).len()),
        (vec!["/0 200".into(), "/1 431".into(), "/2 200".into()], 1)
    );

    let mut talk = Conversation::open();
    talk.client(get("/")).server(OK).client(get("/").repeat(limits::HTTP1_OPEN_EXCHANGES + 1));
    let seen = Seen::of(talk.server(OK));
    assert_eq!((pairs(&seen).pop(), seen.with_code(Code::Limit).len()), (Some("? 200".into()), 1));
}

#[test]
fn it_is_only_recognised_unless_it_is_wanted() {
    let input = Conversation::open().client(get("/")).server(OK).input();
    let seen = Seen::read(&[input], &Options { versions: Versions::of([2]), ..Options::default() });
    assert!(seen.blocks.is_empty() && seen.streams.is_empty());
    assert_eq!(seen.connections[0].description.protocol, Protocol::Http1);
}

#[test]
fn a_chunk_size_may_have_any_number_of_leading_zeros() {
    let zeros = "0".repeat(40);
    let head = "HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n";
    in_turns(&[&get("/"), &format!("{head}{zeros}2 ;a\r\nhi\r\n{zeros}\r\n\r\n")], |seen| {
        assert_complete(seen, &["/ 200"]);
        assert_eq!(body(seen, 1, Server), "hi");
    });
}

#[test]
fn a_form_feed_is_part_of_a_value() {
    in_turns(&["GET / HTTP/1.1\r\nA: \t\x0cb\x0c \r\n\r\n", OK], |seen| {
        assert_eq!(fields(&seen.blocks[0])[2], "a=\x0cb\x0c");
    });
}

#[test]
fn a_legal_line_that_passes_a_limit_is_no_fault_of_its_sender() {
    let long = "a".repeat(limits::PREAMBLE_BYTES);
    let chunked = "PUT /1 HTTP/1.1\r\nTransfer-Encoding: chunked\r\n\r\n";
    for (request, pair) in [
        (get(&format!("/{long}")), "? 414"),
        (format!("{chunked}1;{long}\r\n.\r\n0\r\n\r\n"), "/1 414"),
    ] {
        let mut talk = Conversation::open();
        talk.client(get("/0")).server(OK).client(request).server(sized(414, ""));
        let seen = Seen::of(talk.client(get("/2")).server(OK));
        assert_eq!(pairs(&seen), ["/0 200", pair, "/2 200"]);
        let codes = seen.findings.iter().map(|finding| finding.code);
        let faults = codes.filter(|code| matches!(code, Code::Http1Syntax | Code::Http1Chunk));
        assert_eq!((faults.count(), seen.with_code(Code::Limit).len()), (0, 1), "{pair}");
    }
}
