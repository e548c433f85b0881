//! What counts as a failure, who did it, and what the capture cannot prove.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;

use crate::body;
use crate::engine::Options;
use crate::finding::Code;
use crate::flow::{Direction, Role};
use crate::http::grpc::CallStatus;
use crate::http::{Assumptions, FailureCause};
use crate::http2::frame::{END_STREAM, ErrorCode};
use crate::present::Status;
use crate::testing::exchange::*;
use crate::testing::frames::*;
use crate::testing::observe::Seen;
use crate::testing::traffic::{CLIENT, Conversation, SERVER};

const GRPC: Fields<'_> = &[("content-type", "application/grpc")];

fn failure(talk: &Conversation) -> Option<(FailureCause, Direction)> {
    let failure = Seen::of(talk).stream(1).failure();
    assert_eq!(Seen::filtered(talk, "failed").streams.len(), usize::from(failure.is_some()));
    failure.map(|failure| (failure.cause, failure.sender))
}

/// The response has begun.
fn begun(request: Fields<'_>, fields: Fields<'_>) -> Conversation {
    let mut talk = greeted();
    talk.client(post(1, "/a", request)).server(response(1, 0, "200", fields));
    talk
}

fn lose(talk: &mut Conversation) -> &mut Conversation {
    talk.packets.pop();
    talk
}

fn prefixed(flags: u8, bytes: &[u8]) -> Vec<u8> {
    [&[flags, 0, 0, 0, bytes.len() as u8], bytes].concat()
}

#[test]
fn an_unfinished_response_fails_by_whoever_ended_it() {
    use FailureCause::*;
    let talk = || begun(&[], &[]);
    for peer in [CLIENT, SERVER] {
        assert_eq!(failure(talk().reset(peer)), Some((ConnectionReset, peer)));
        let reset = rst_stream(1, ErrorCode::NO_ERROR);
        assert_eq!(failure(talk().send(peer, &reset)), Some((Reset, peer)));
    }
    assert_eq!(failure(talk().close()), Some((ConnectionClosed, CLIENT)));
    let mut half_closed = talk();
    half_closed.packet(SERVER, &[]).fin = true;
    assert_eq!(failure(&half_closed), Some((ConnectionClosed, SERVER)));
    let last = data(1, END_STREAM, b"cut short");
    assert_eq!(failure(talk().server(&last[..12]).reset(SERVER)), Some((ConnectionReset, SERVER)));
    assert_eq!(failure(begun(GRPC, GRPC).server(&last)), Some((NoGrpcStatus, SERVER)));
}

#[test]
fn http1_fails_in_the_same_ways() {
    let answered = |response: &str| {
        let mut talk = Conversation::open();
        talk.client("GET / HTTP/1.1\r\nHost: a\r\n\r\n").server(format!("HTTP/1.1 {response}"));
        talk
    };
    let short = "200 OK\r\nContent-Length: 9\r\n\r\nab";
    assert_eq!(
        failure(answered(short).reset(SERVER)),
        Some((FailureCause::ConnectionReset, SERVER))
    );
    assert_eq!(Seen::of(answered(short).close()).with_code(Code::Unfinished).len(), 1);
    assert_eq!(failure(&answered(short)), None);
    assert_eq!(failure(&answered("502 No\r\n\r\n")), Some((FailureCause::Status, SERVER)));
    let mut until_close = answered("200 OK\r\n\r\nab");
    until_close.packet(SERVER, &[]).fin = true;
    assert_eq!(failure(&until_close), None);
}

#[test]
fn the_end_that_stopped_first_is_named_with_its_own_packet() {
    use FailureCause::*;
    for (closer, resetter) in
        [(CLIENT, CLIENT), (CLIENT, SERVER), (SERVER, CLIENT), (SERVER, SERVER)]
    {
        let mut talk = begun(&[], &[]);
        let fin = talk.fin(closer).packets.len() as u64;
        assert_eq!(failure(talk.wait(900).reset(resetter)), Some((ConnectionClosed, closer)));
        assert_eq!(Seen::of(&talk).stream(1).failure().unwrap().stamp.packet, fin);
    }
    for closer in [CLIENT, SERVER] {
        let mut talk = begun(&[], &[]);
        lose(talk.fin(closer)).fin(closer.opposite()).ack(closer);
        assert_eq!(failure(&talk), Some((ConnectionClosed, closer)));
        let seen = Seen::of(&talk);
        assert_eq!(crate::present::Status::of(seen.stream(1)).brief(), "‹TCP FIN?›");
        assert!(seen.with_code(Code::Unfinished)[0].message.contains("is inferred"));
    }
    let mut half_closed = begun(&[], &[]);
    half_closed.fin(CLIENT).server(data(1, 0, b"more")).ack(CLIENT).reset(SERVER);
    assert_eq!(failure(&half_closed), Some((ConnectionReset, SERVER)));

    let said = |talk: &Conversation| Seen::of(talk).with_code(Code::Unanswered)[0].message.clone();
    let late_fin = said(greeted().client(get(1, "/")).fin(SERVER).wait(40).fin(CLIENT));
    assert!(late_fin.ends_with("the server closed the connection after 1.0 ms"), "{late_fin}");
    let crossed = said(greeted().fin(SERVER).client(get(1, "/")).reset(SERVER));
    assert!(
        crossed.ends_with("the server closed the connection 1.0 ms before it came"),
        "{crossed}"
    );
}

#[test]
fn a_response_that_the_client_did_not_wait_for_is_a_failure() {
    let late = |status| {
        let mut talk = greeted();
        talk.client(get(1, "/")).ack(SERVER).wait(498).fin(CLIENT).ack(SERVER).wait(998);
        talk.server(response(1, END_STREAM, status, &[]));
        talk
    };
    for status in ["200", "504"] {
        let mut talk = late(status);
        let reset = talk.packet(CLIENT, &[]);
        (reset.rst, reset.ack) = (true, None);
        assert_eq!(failure(&talk), Some((FailureCause::ConnectionClosed, CLIENT)));
        let said = Seen::of(&talk).with_code(Code::Unfinished)[0].message.clone();
        assert!(said.ends_with("after 500.0 ms, and the response came 1.00 s too late"), "{said}");
    }
    assert_eq!(failure(late("200").ack(CLIENT).fin(SERVER).ack(CLIENT)), None);
}

#[test]
fn content_that_ends_with_the_connection_ends_at_the_servers_fin() {
    for (is_lost, is_reset) in [(false, false), (true, false), (false, true)] {
        let mut talk = Conversation::open();
        talk.client("GET / HTTP/1.0\r\n\r\n").server("HTTP/1.0 200 OK\r\n\r\na").server("b");
        talk.packets.truncate(talk.packets.len() - usize::from(is_lost));
        talk.fin(SERVER).ack(CLIENT).wait(700);
        let talk = if is_reset { talk.reset(CLIENT) } else { talk.fin(CLIENT) };
        let seen = Seen::of(talk);
        assert_eq!(
            (failure(talk), seen.stream(1).message(Role::Server).is_whole()),
            (None, !is_lost)
        );
        assert!(is_lost || seen.stream(1).duration().unwrap().as_millis() == 3);
    }
}

#[test]
fn a_response_that_ends_short_of_its_length_is_truncated() {
    let talk = || begun(&[], &[("content-length", "4")]);
    let short = data(1, END_STREAM, b"ab");
    assert_eq!(failure(talk().server(&short)), Some((FailureCause::Truncated, SERVER)));
    assert_eq!(failure(lose(talk().server(data(1, 0, b"ab"))).server(&short).close()), None);
}

#[test]
fn a_reset_that_may_follow_a_whole_response_is_no_failure() {
    for code in [ErrorCode::STREAM_CLOSED, ErrorCode::CANCEL] {
        let reset = rst_stream(1, code);
        assert!(failure(begun(&[], &[]).client(&reset).close()).is_some());
        let mut talk = begun(&[], &[]);
        lose(talk.server(data(1, END_STREAM, b"ab"))).client(&reset).close();
        assert_eq!(failure(&talk), None);
    }
}

#[test]
fn a_gap_or_the_end_of_the_capture_blames_nobody() {
    let talk = || begun(GRPC, GRPC);
    assert_eq!(failure(talk().wait(5000).ack(CLIENT)), None);
    let status = trailers(1, &[("grpc-status", "0")]);
    assert_eq!(failure(lose(talk().server(status)).close()), None);
    let cancel = rst_stream(1, ErrorCode::CANCEL);
    assert_eq!(failure(lose(talk().client(cancel)).close()), None);

    let seen = Seen::of(talk().server(&data(1, END_STREAM, b"cut short")[..12]));
    let reason = seen.stream(1).message(Role::Server).shortfall();
    assert_eq!(reason.unwrap(), "its end was not seen");
    assert_eq!(seen.stream(1).call_status(), Some(CallStatus::Unknown));
}

#[test]
fn a_cancel_is_a_deadline_a_change_of_mind_or_harmless() {
    let cancel = rst_stream(1, ErrorCode::CANCEL);
    let after = |wait| failure(begun(&[("grpc-timeout", "300m")], GRPC).wait(wait).client(&cancel));
    assert_eq!(after(295), Some((FailureCause::Deadline, CLIENT)));
    assert_eq!(after(100), Some((FailureCause::Cancel, CLIENT)));
    for (flags, fields) in [(END_STREAM, &[][..]), (0, &[("content-length", "2")])] {
        let mut talk = begun(&[], fields);
        talk.server(data(1, flags, b"ab")).client(&cancel).close();
        assert_eq!((failure(&talk), Seen::of(&talk).findings.len()), (None, 0));
    }
}

#[test]
fn the_status_in_a_grpc_web_body_is_the_calls() {
    let binary =
        [prefixed(0, b"\x08\x01"), prefixed(0x80, b"Grpc-Status: 7\r\ngrpc-message:a%20b")];
    let text: String = binary.iter().map(|message| STANDARD.encode(message)).collect();
    for (content_type, bytes) in [
        ("application/grpc-web+proto", binary.concat()),
        ("application/grpc-web-text", text.into()),
    ] {
        let mut talk = begun(&[], &[("content-type", content_type)]);
        talk.server(data(1, 0, &bytes[..15])).server(data(1, END_STREAM, &bytes[15..]));
        let seen = Seen::filtered(&talk, "grpc.status == PERMISSION_DENIED");
        assert_eq!(seen.stream(1).grpc_message().as_deref(), Some(&b"a b"[..]));
        assert_eq!(seen.with_code(Code::GrpcFailed).len(), 1);
        assert_eq!(failure(&talk), Some((FailureCause::GrpcStatus, SERVER)));
    }
}

#[test]
fn the_end_of_a_connect_stream_has_its_status_compressed_or_not() {
    let failed = br#"{"error":{"code":"canceled","message":"5%41"}}"#;
    let mut packed = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    std::io::Write::write_all(&mut packed, failed).unwrap();
    for (end, status) in [
        (prefixed(2, b"{}"), 0),
        (prefixed(2, failed), 1),
        (prefixed(3, &packed.finish().unwrap()), 1),
    ] {
        let mut talk = begun(&[], &[("content-type", "application/connect+proto")]);
        talk.server(data(1, END_STREAM, &[prefixed(0, b"\x08\x01"), end].concat()));
        let seen = Seen::of(&talk);
        assert_eq!(seen.stream(1).grpc_status, Some(status));
        assert_eq!(seen.stream(1).grpc_message().as_deref(), (status != 0).then_some(&b"5%41"[..]));
        assert_eq!(failure(&talk), (status != 0).then_some((FailureCause::GrpcStatus, SERVER)));
    }
}

#[test]
fn a_client_is_not_blamed_for_what_follows_from_the_servers_close() {
    let by_server = Some((FailureCause::ConnectionClosed, SERVER));
    let reset = rst_stream(1, ErrorCode::NO_ERROR);
    assert_eq!(
        failure(begun(&[], &[]).fin(SERVER).client(reset).fin(CLIENT).ack(SERVER)),
        by_server
    );
    let mut half_closed = greeted();
    half_closed.client(get(1, "/")).fin(CLIENT).server(response(1, 0, "200", &[])).ack(CLIENT);
    assert_eq!(failure(half_closed.fin(SERVER).ack(CLIENT)), by_server);
}

#[test]
fn a_status_that_is_hidden_or_assumed_is_no_fact() {
    let mut talk = greeted();
    for (id, text) in [(1, ""), (3, "sold out")] {
        let block = [b"\x88\xbe".to_vec(), literals(&[("grpc-message", text)])].concat();
        talk.client(get(id, "/a")).server(headers(id, END_STREAM, &block));
    }
    talk.packets.drain(..6);
    let seen = Seen::of(&talk);
    let statuses = [1, 3].map(|id| seen.stream(id).call_status());
    assert_eq!(statuses, [Some(CallStatus::Unknown), Some(CallStatus::LikelyFailed)]);

    assert_eq!(
        [1, 3].map(|id| Status::of(seen.stream(id)).to_string()),
        ["200 ‹?›", "200 ‹failed?›"]
    );
    let entry = seen.stream(1).head(Role::Server).unwrap().list.fields[1].unknown_entry.unwrap();
    let assumptions = Assumptions::parse(&format!("{entry} grpc-status: 14")).unwrap();
    let seen = Seen::read(&[talk.input()], &Options { assumptions, ..Options::default() });
    let call = seen.stream(1);
    assert_eq!((call.grpc_status, call.failure()), (None, None));
    assert_eq!(call.call_status(), Some(CallStatus::Assumed(14)));
    assert_eq!(Status::of(call).to_string(), "200 ‹UNAVAILABLE›");
    assert!(seen.with_code(Code::GrpcFailed)[0].message.contains("assumed"));
}

#[test]
fn after_a_late_start_both_directions_have_their_messages() {
    let mut talk = begun(GRPC, GRPC);
    let start = talk.packets.len();
    let message = data(1, 0, &prefixed(0, b"\x0a\x02hi"));
    (0..12).for_each(|_| _ = talk.client(&message).server(&message));
    talk.packets.drain(..start);
    let seen = Seen::of(&talk);
    let count = |sender| body::of(seen.stream(1), sender).unwrap().messages.len();
    assert_eq!([Role::Client, Role::Server].map(count), [12, 12]);
}

#[test]
fn content_that_goes_on_after_an_upgrade_is_not_passed_off_as_none() {
    let mut talk = Conversation::open();
    talk.client(
        "POST / HTTP/1.1\r\nHost: a\r\nConnection: Upgrade, HTTP2-Settings\r\nUpgrade: h2c\r\n\
         HTTP2-Settings: \r\nContent-Length: 2\r\n\r\na",
    );
    talk.server("HTTP/1.1 101 Switching Protocols\r\nConnection: Upgrade\r\nUpgrade: h2c\r\n\r\n");
    talk.server(settings(&[])).client("b");
    let seen = Seen::of(talk.client(preface(&[])).server(ok(1)));
    let request = seen.stream(1).message(Role::Client);
    assert!(request.has_content() && request.shortfall().unwrap().contains("upgrade"));
}

#[test]
fn codings_are_read_from_every_field_and_a_range_is_not_corrupt() {
    let read = |status, fields: Fields<'_>, bytes: &[u8]| {
        let mut talk = greeted();
        talk.client(get(1, "/")).server(response(1, 0, status, fields));
        body::of(Seen::of(talk.server(data(1, END_STREAM, bytes))).stream(1), Role::Server).unwrap()
    };
    let (zstd, pack) = (("content-encoding", "zstd"), |bytes: &[u8]| zstd::encode_all(bytes, 1));
    let packed = pack(b"hello").unwrap();
    assert_eq!(read("200", &[zstd, zstd], &pack(&packed).unwrap()).content, b"hello");
    assert_eq!(
        read("206", &[zstd, ("content-range", "bytes 0-9/14")], &packed[..10]).problem,
        None
    );
    let middle = read("206", &[zstd, ("content-range", "bytes 4-9/14")], &packed[4..10]);
    assert!(middle.problem.unwrap().message.starts_with("a range of zstd"));
}
