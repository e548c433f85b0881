//! Late starts and losses, each built to tempt a wrong head or a wrong pair.

use super::{OK, fields, get, pairs, sized};
use crate::finding::{Code, Severity};
use crate::flow::Role::{Client, Server};
use crate::http::Cut;
use crate::http2::frame::{END_STREAM, HEADER_LEN};
use crate::session::Protocol;
use crate::testing::observe::Seen;
use crate::testing::traffic::{CLIENT, Conversation};
use crate::testing::{exchange, frames};

const DECOY: &str = "DELETE /decoy HTTP/1.1\r\nHost: shop.example\r\n\r\n";
const CHUNKED: &str = "HTTP/1.1 201 Fine\r\nTransfer-Encoding: chunked\r\n\r\n";

/// `lost` counts from the first packet after the handshake.
fn without(talk: &Conversation, lost: &[usize]) -> Seen {
    let (mut talk, mut index) = (talk.clone(), 0usize);
    talk.close().packets.retain(|_| {
        index += 1;
        !index.checked_sub(4).is_some_and(|place| lost.contains(&place))
    });
    let seen = Seen::of(&talk);
    assert!(
        seen.findings.iter().all(|f| f.code.severity() == Severity::Note),
        "{:?}",
        seen.findings
    );
    seen
}

/// Three exchanges, after which the client is known to wait for each response.
fn warmed_up() -> Conversation {
    let mut talk = Conversation::open();
    (0..3).for_each(|_| _ = talk.client(get("/0")).server(OK));
    talk
}

#[test]
fn requests_in_a_body_are_not_taken_whatever_is_lost() {
    let mut talk = warmed_up();
    talk.client(format!("POST /1 HTTP/1.1\r\nContent-Length: {}\r\n\r\n", 3 * DECOY.len()));
    talk.client(DECOY)
        .client(DECOY)
        .client(DECOY)
        .server(sized(201, ""))
        .client(get("/2"))
        .server(OK);
    for lost in [&[7][..], &[7, 9]] {
        assert_eq!(pairs(&without(&talk, lost))[3..], ["/1 201", "/2 200"]);
    }
    for lost in [&[6][..], &[6, 7], &[6, 7, 8], &[6, 8]] {
        assert_eq!(pairs(&without(&talk, lost))[3..], ["? 201", "/2 200"], "{lost:?}");
    }
}

#[test]
fn a_response_in_a_body_is_told_from_one_after_a_lost_interim_response() {
    let inner = sized(500, "");
    let mut talk = warmed_up();
    talk.client(get("/1")).server(sized(201, &inner).replace(&inner, "")).server(&inner);
    talk.client(get("/2")).server("HTTP/1.1 100 Continue\r\n\r\n").server(sized(202, ""));
    assert_eq!(pairs(&without(&talk, &[7]))[3..], ["/1 ?", "/2 202"]);
    assert_eq!(pairs(&without(&talk, &[10]))[3..], ["/1 201", "/2 202"]);
}

#[test]
fn a_cut_head_keeps_its_whole_lines_and_its_partner() {
    let mut talk = Conversation::open();
    talk.client("GET /1 HTTP/1.1\r\nA: b\r\nC: d").client("d\r\n\r\n");
    talk.server("HTTP/1.1 201 Fine\r\nContent-Le")
        .server("ngth: 0\r\n\r\n")
        .client(get("/2"))
        .server(OK);
    for lost in [&[1][..], &[3], &[1, 3]] {
        assert_eq!(pairs(&without(&talk, lost)), ["/1 201", "/2 200"], "{lost:?}");
    }
    let seen = without(&talk, &[1]);
    let request = seen.blocks.iter().find(|block| block.envelope.cut == Some(Cut::Gap)).unwrap();
    assert_eq!(fields(request), [":method=GET", ":path=/1", "a=b"]);
    assert_eq!(seen.with_code(Code::Gap).len(), 1);
    assert_eq!(pairs(&without(&talk, &[0])), ["? 201", "/2 200"]);
}

#[test]
fn chunks_are_found_again() {
    let mut talk = Conversation::open();
    talk.client(get("/1")).server(CHUNKED).server("9\r\nabc").server("0\r\n\r\n!\r\n2\r\nhi\r\n");
    talk.server("0\r\nSum: 1\r\n\r\n").client(get("/2")).server(OK);
    let seen = without(&talk, &[2]);
    assert_eq!(pairs(&seen), ["/1 201", "/2 200"]);
    assert_eq!(seen.stream(1).trailers(Server).map(fields).collect::<Vec<_>>(), [["sum=1"]]);
    assert!(seen.stream(1).message(Server).has_gap());
}

#[test]
fn pipelined_responses_are_paired_only_if_the_count_leaves_no_choice() {
    let mut talk = Conversation::open();
    talk.client(["/1", "/2", "/3", "/4"].map(get).concat());
    (201..=204).for_each(|status| _ = talk.server(sized(status, "")));
    assert_eq!(pairs(&without(&talk, &[2])), ["/1 201", "/2 ?", "/3 203", "/4 204"]);
    assert_eq!(pairs(&without(&talk, &[2, 3])), ["/1 201", "/2 ?", "/3 ?", "/4 ?", "? 204"]);
}

/// A capture that lacks the client's only packet, so that any response may answer a HEAD.
fn unasked() -> Conversation {
    let mut talk = Conversation::open();
    talk.client(["/1", "/2", "/3"].map(get).concat());
    talk
}

fn bodiless(length: usize) -> String {
    format!("HTTP/1.1 201 Fine\r\nContent-Length: {length}\r\n\r\n")
}

#[test]
fn the_length_in_an_answer_to_head_may_lead_to_a_status_line_by_chance() {
    let next = sized(202, &(sized(500, "") + "and more"));
    let mut talk = unasked();
    talk.server(bodiless(next.find("HTTP/1.1 500").unwrap())).server(next).server(OK);
    assert_eq!(pairs(&without(&talk, &[0])), ["? 201", "? 202", "? 200"]);
}

#[test]
fn of_two_readings_with_different_heads_neither_is_taken() {
    let next = sized(202, &format!("see {}", sized(500, "")));
    let mut talk = unasked();
    talk.server(bodiless(next.find("HTTP/1.1 500").unwrap())).server(next);
    let seen = without(&talk, &[0]);
    assert_eq!(pairs(&seen), ["? 201"]);
    assert!(seen.stream(1).message(Server).has_gap());
}

#[test]
fn heads_in_one_segment_do_not_disprove_content_that_a_gap_cuts() {
    let inner = sized(500, "").repeat(4);
    let mut talk = unasked();
    talk.server(bodiless(inner.len() + 4) + &inner).server("more").server(OK);
    assert_eq!(pairs(&without(&talk, &[0, 2])), ["? 201", "? 200"]);
}

#[test]
fn heads_within_a_segment_between_two_gaps_are_not_taken() {
    let inner = format!("see {}", sized(500, "").repeat(2));
    let mut talk = unasked();
    talk.server(OK).server(bodiless(inner.len() + 4)).server(inner).server("more").server(OK);
    assert_eq!(pairs(&without(&talk, &[0, 2, 4])), ["? 200", "? 200"]);
}

#[test]
fn a_response_lost_at_the_end_of_a_turn_does_not_shift_the_pairs() {
    // The request that the 201 answers was sent before the capture began.
    let mut talk = Conversation::new();
    talk.client(get("/2")).server(sized(201, "")).server(sized(202, ""));
    talk.client(get("/3")).server(sized(203, "")).close().packets.remove(2);
    let found = pairs(&Seen::of(&talk));
    assert!(found.contains(&"/2 ?".into()) && found.contains(&"? 201".into()), "{found:?}");
}

#[test]
fn a_late_start_resumes_with_the_next_turn() {
    let mut talk = Conversation::new();
    talk.server(format!("{OK} and more text")).client(get("/1")).server(sized(201, OK));
    let seen = Seen::of(talk.client(get("/2")).server(OK));
    assert_eq!(pairs(&seen), ["/1 201", "/2 200"]);
    assert_eq!(seen.with_code(Code::LateStart).len(), 2);
    assert_eq!(seen.connections[0].description.protocol, Protocol::Http1);
}

#[test]
fn the_payload_of_a_data_frame_is_not_http1() {
    for start in [0, 4, HEADER_LEN] {
        let (asked, told) =
            (frames::data(1, 0, DECOY.as_bytes()), frames::data(1, END_STREAM, OK.as_bytes()));
        let mut talk = Conversation::new();
        talk.client(&asked[start..]).server(&told[..HEADER_LEN]).server(&told[HEADER_LEN..]);
        for stream in [3, 5, 7] {
            talk.client(exchange::get(stream, "/")).server(exchange::ok(stream));
        }
        let seen = Seen::of(&talk);
        assert_eq!(seen.connections[0].description.protocol, Protocol::Http2);
        assert!(seen.blocks.iter().all(|block| !block.is_text()), "{start}");
        assert_eq!(seen.blocks.len(), 6, "{start}");
    }
}

#[test]
fn requests_after_a_refusal_that_is_lost_or_cut_are_no_content() {
    for framing in ["Content-Length: 5000", "Content-Length: 41", "Transfer-Encoding: chunked"] {
        let mut talk = warmed_up();
        talk.client(format!("PUT /1 HTTP/1.1\r\nExpect: 100-continue\r\n{framing}\r\n\r\n"));
        let second = get("/2");
        talk.server(sized(401, "")).client(&second[..8]).client(&second[8..]);
        talk.server(sized(202, "")).client(get("/3")).server(OK);
        assert_eq!(pairs(&without(&talk, &[7]))[3..], ["/1 ?", "/2 202", "/3 200"], "{framing}");
        assert_eq!(pairs(&without(&talk, &[9]))[3..], ["/1 401", "? 202", "/3 200"], "{framing}");
    }
}

#[test]
fn a_lost_interim_response_shifts_no_pipelined_pair() {
    let mut talk = Conversation::open();
    talk.client(get("/1") + &get("/2")).server("HTTP/1.1 103 Hints\r\n\r\n").server(sized(201, ""));
    talk.client(get("/3")).server(sized(202, "")).server(sized(203, ""));
    assert_eq!(pairs(&without(&talk, &[1])), ["/1 ?", "/2 ?", "? 201", "/3 ?", "? 202", "? 203"]);
}

#[test]
fn skipped_requests_of_a_client_that_used_to_wait_shift_no_pair() {
    let mut talk = warmed_up();
    talk.client(get("/1")).client(get("/2")).client(get("/3"));
    talk.server(sized(201, "")).server(sized(202, "")).client(get("/4"));
    talk.server(sized(203, "")).server(sized(204, ""));
    let seen = pairs(&without(&talk, &[6]));
    assert_eq!(seen[3..], ["? 201", "? 202", "/4 ?", "? 203", "? 204"]);
}

#[test]
fn a_head_in_a_body_switches_no_protocol() {
    for text in ["HTTP/1.1 101 Go\r\nUpgrade: h2c\r\n\r\n", "CONNECT decoy:443 HTTP/1.1\r\n\r\n"] {
        let (mut talk, text) = (warmed_up(), format!("{text}and so on, and on\n"));
        talk.client(get("/1")).server(CHUNKED).server(format!("{:x}\r\n", text.len()));
        talk.server(text + "\r\n0\r\n\r\n").client(get("/2")).server(OK);
        let seen = without(&talk, &[8]);
        assert_eq!(pairs(&seen)[3..], ["/1 201", "/2 200"]);
        assert!(seen.connections[0].description.proxies.is_empty());
    }
}

#[test]
fn what_follows_a_cut_handshake_is_still_content() {
    // The server's gap shows only after the client's next bytes, which must be no request.
    for (lost, asked) in [(1, DECOY), (3, "\x01frame")] {
        let mut talk = Conversation::open();
        talk.client("GET /t HTTP/1.1\r\nUpgrade: tcp\r\nX: ").client("y\r\n\r\n");
        talk.server("HTTP/1.1 101 Go\r\nUpgrade: tcp\r\nX: ").server("y\r\n\r\n");
        talk.client(asked).server(sized(500, "")).client(asked).server(sized(500, ""));
        let seen = without(&talk, &[lost]);
        assert_eq!(pairs(&seen), ["/t 101"]);
        let sent = [Client, Server].map(|end| seen.stream(1).message(end).data_bytes as usize);
        assert_eq!(sent, [2 * asked.len(), 2 * sized(500, "").len()]);
    }
}

#[test]
fn a_cut_head_is_not_blamed_for_its_framing() {
    let mut talk = Conversation::open();
    talk.client("POST /1 HTTP/1.1\r\nTransfer-Encoding: gzip\r\nX: ");
    talk.client("y\r\nTransfer-Encoding: chunked\r\n\r\n").client("0\r\n\r\n").server(OK);
    assert_eq!(pairs(&without(&talk, &[1])), ["/1 200"]);
}

#[test]
fn an_upload_that_has_had_no_answer_is_counted_through_a_gap_or_in_one_direction() {
    let put =
        |len| format!("PUT /1 HTTP/1.1\r\nExpect: 100-continue\r\nContent-Length: {len}\r\n\r\n");
    let mut talk = Conversation::open();
    talk.client(put(4 + DECOY.len())).client("lost").client(DECOY).server(sized(201, ""));
    assert_eq!(pairs(&without(&talk, &[1])), ["/1 201"]);
    let mut talk = Conversation::open();
    (0..3).for_each(|_| {
        _ = talk.client(put(5)).server("HTTP/1.1 100 Go\r\n\r\n").client("12345").server(OK)
    });
    let client = talk.ends[CLIENT];
    talk.packets.retain(|packet| packet.src == client);
    assert_eq!(pairs(&Seen::of(&talk)), ["/1 ?"; 3]);
}
