//! One conversation for each fault.

use super::*;
use crate::quic::{Abort, CloseCode, ConnectionClose};

/// What is sent on which stream, and the finding that it earns.
fn faults() -> [(Direction, StreamId, Vec<u8>, Code); 22] {
    [
        (CLIENT, 2, frame(4, b""), Code::Http3Settings),
        (CLIENT, 2, frame(0, b"x"), Code::Http3Frame),
        (CLIENT, 2, frame(6, b""), Code::Http3Frame),
        (CLIENT, 2, frame(7, b"\x00\x00"), Code::Http3Frame),
        (SERVER, 3, frame(7, b"\x01"), Code::StreamId),
        (SERVER, 3, frame(0x0d, b"\x01"), Code::Http3Frame),
        (CLIENT, 10, control(0), Code::Http3Stream),
        (CLIENT, 10, vec![1, 0], Code::Http3Stream),
        (SERVER, 15, vec![1, 0], Code::Push),
        (CLIENT, 0, frame(0, b"x"), Code::MessageSequence),
        (CLIENT, 0, frame(7, b"\x00"), Code::Http3Frame),
        (CLIENT, 0, headers(b"\x00\x00\xd1"), Code::PseudoHeaderMissing),
        (CLIENT, 0, headers(b"\x00\x00\xd1\xd7\xc1"), Code::PseudoHeaderMissing),
        (CLIENT, 0, headers(b"\x00\x00\xd1\xd7\xc1\xc0"), Code::PseudoHeaderInvalid),
        (
            CLIENT,
            CLIENT_ENCODER,
            b"\x02\x3f\xe1\x01\xc5\x01a\x00".to_vec(),
            Code::CredentialIndexed,
        ),
        (CLIENT, 0, headers(b"\x00\x00\xff\x70"), Code::QpackSection),
        (CLIENT, 0, headers(b"\x00\x00\x10"), Code::QpackSection),
        (CLIENT, 0, headers(b"\x20\x00\x80"), Code::QpackSection),
        (CLIENT, CLIENT_ENCODER, b"\x02\x3f\xe2\x01".to_vec(), Code::QpackEncoder),
        (CLIENT, CLIENT_ENCODER, b"\x02\xc0\x01a".to_vec(), Code::QpackEncoder),
        (SERVER, SERVER_DECODER, b"\x03\x80".to_vec(), Code::QpackDecoder),
        (SERVER, SERVER_DECODER, b"\x03\x01".to_vec(), Code::QpackDecoder),
    ]
}

fn after_sending(direction: Direction, stream: StreamId, bytes: &[u8]) -> Heard {
    Talk::open(256).send(direction, stream, bytes).send(CLIENT, 14, b"\x21").end()
}

fn after_blocking_too_often() -> Heard {
    let mut talk = Talk::open(256);
    (0..17).for_each(|n| _ = talk.send(CLIENT, 4 * n, &headers(DYNAMIC_GET)));
    talk.end()
}

fn after_an_overload(talk: &mut Talk) -> Heard {
    let (code, stamp) = (CloseCode::Application(0x107), Stamp::default());
    let close = ConnectionClose { direction: SERVER, code, reason: b"calm\x1b", stamp };
    talk.tell(Event::ConnectionClose(close)).end()
}

/// What these conversations find, for the test that every code has a case.
pub fn codes_found() -> Vec<Code> {
    let single =
        faults().map(|(direction, stream, bytes, _)| after_sending(direction, stream, &bytes));
    let longer = [after_blocking_too_often(), after_an_overload(&mut Talk::open(0))];
    single.iter().chain(&longer).flat_map(Heard::codes).collect()
}

#[test]
fn each_fault_has_its_finding() {
    for (direction, stream, bytes, code) in faults() {
        let heard = after_sending(direction, stream, &bytes);
        assert_eq!(heard.codes(), [code], "{bytes:02x?}");
        assert!(!heard.findings[0].rule.unwrap().starts_with("RFC 9113"), "{bytes:02x?}");
    }
}

#[test]
fn streams_may_not_end_too_soon_or_block_too_often() {
    assert_eq!(Talk::open(0).fin(CLIENT, 2).end().codes(), [Code::Http3Stream]);
    let cut = Talk::open(0).send(CLIENT, 0, &headers(GET)[..6]).fin(CLIENT, 0).end();
    assert_eq!(cut.codes(), [Code::Http3Frame]);
    assert_eq!(after_blocking_too_often().codes(), [Code::QpackBlocked]);
}

#[test]
fn a_cancelled_stream_no_longer_counts_as_blocked() {
    let mut talk = Talk::open(256);
    (0..16).for_each(|n| _ = talk.send(CLIENT, 4 * n, &headers(DYNAMIC_GET)));
    talk.send(SERVER, SERVER_DECODER, b"\x03\x40").send(CLIENT, 64, &headers(DYNAMIC_GET));
    assert_eq!(talk.heard.codes(), []);
    assert_eq!(talk.send(CLIENT, 68, &headers(DYNAMIC_GET)).end().codes(), [Code::QpackBlocked]);
}

#[test]
fn a_push_is_no_fault_if_the_capture_may_lack_its_allowance() {
    let mut talk = Talk::open(0);
    talk.send(SERVER, 15, &[1, 0]).miss(CLIENT, 1).send(CLIENT, 14, b"\x21");
    assert_eq!(talk.end().codes(), []);
}

#[test]
fn a_response_may_not_end_before_its_final_head() {
    let codes = |lost| {
        let mut talk = Talk::open(0);
        talk.send(CLIENT, 0, &headers(GET)).send(SERVER, 0, &headers(b"\x00\x00\xd8"));
        if lost > 0 {
            talk.lose(SERVER, 0, lost);
        }
        talk.fin(SERVER, 0).end().codes()
    };
    assert_eq!((codes(0), codes(6)), (vec![Code::MessageSequence], vec![]));
}

#[test]
fn a_section_that_names_one_entry_again_and_again_is_noted() {
    let codes = |uses| {
        let insert = [&b"\x02\x3f\xe1\x1f\x41x\x7f\x81\x0f"[..], &[b'v'; 2048]].concat();
        let section = [b"\x02\x00", &GET[2..], &vec![0x80; uses]].concat();
        let mut talk = Talk::open(4096);
        talk.send(CLIENT, CLIENT_ENCODER, &insert).send(CLIENT, 0, &headers(&section)).end().codes()
    };
    assert_eq!((codes(70), codes(20)), (vec![Code::HeaderExpansion], vec![]));
}

#[test]
fn a_clients_reset_counts_unless_the_server_asked_for_it() {
    let log = |is_asked, code| {
        let abort = |direction, code| Abort { stream: 0, direction, code, stamp: Stamp::default() };
        let mut talk = Talk::open(0);
        talk.send(CLIENT, 0, &headers(GET));
        if is_asked {
            talk.tell(Event::StopSending(abort(SERVER, 0x100)));
        }
        talk.tell(Event::ResetStream(abort(CLIENT, code))).end().log[2..].join(", ")
    };
    assert_eq!(log(true, 0x10c), "close 0");
    assert_eq!(log(false, 0x10c), "H3_REQUEST_CANCELLED, close 0");
    assert_eq!(log(false, 0x100), "H3_NO_ERROR, close 0");
}

#[test]
fn webtransport_is_not_read_as_frames_when_its_streams_start_is_lost() {
    let heard = |protocol: &[u8]| {
        let connect = b"\x00\x00\xcf\xd7\xc1\x50\x01a\x27\x02:protocol";
        let section = [connect, &[protocol.len() as u8][..], protocol].concat();
        let mut talk = Talk::new();
        talk.send(CLIENT, 0, &headers(&section)).miss(CLIENT, 1);
        let heard = talk.send(SERVER, 4, &[frame(0, b"x"), headers(OK)].concat()).end();
        (heard.sections.len(), heard.codes())
    };
    assert_eq!(heard(b"webtransport"), (1, vec![]));
    assert_eq!(heard(b"websocket"), (2, vec![Code::MessageSequence]));
}

#[test]
fn errors_are_named_and_a_stopped_upload_is_none() {
    let stamp = Stamp::default();
    let abort = |direction, code| Abort { stream: 0, direction, code, stamp };
    let mut talk = Talk::open(0);
    talk.send(CLIENT, 0, &headers(GET)).tell(Event::StopSending(abort(SERVER, 0x100)));
    talk.tell(Event::ResetStream(abort(CLIENT, 0x100)))
        .tell(Event::ResetStream(abort(SERVER, 0x102)));
    let heard = after_an_overload(&mut talk);
    assert_eq!(heard.findings[0].code, Code::QuicClose);
    assert_eq!(heard.log[2..], ["H3_INTERNAL_ERROR", "close 0"]);
    assert!(heard.findings[0].message.contains("H3_EXCESSIVE_LOAD: \"calm\\"));
}
