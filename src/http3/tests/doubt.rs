//! Sections that follow missed packets, which may have held a whole table.

use std::time::Duration;

use super::*;
use crate::http::Decoded;

/// One insertion is seen, and then a request that names entry 0, or 256, or 512.
fn after_missing(packets: u64) -> Talk {
    let mut talk = Talk::open(4096);
    talk.send(SERVER, SERVER_DECODER, &[3]).send(CLIENT, CLIENT_ENCODER, INSERT);
    talk.miss(CLIENT, packets).send(CLIENT, 0, &headers(DYNAMIC_GET));
    talk
}

/// The request's `:authority`, and whether it is assumed.
#[track_caller]
fn authority(heard: &Heard) -> (Option<&[u8]>, bool) {
    let (section, value) = (&heard.sections[0], heard.value(0, ":authority"));
    let is_sure = value.is_some() && !section.is_assumed(3);
    assert_eq!((section.decoded() == Decoded::Complete, heard.codes()), (is_sure, vec![]));
    (value, section.is_assumed(3))
}

const A: Option<&[u8]> = Some(b"a");

#[test]
fn the_encoders_next_bytes_show_what_the_missed_packets_held() {
    let after_a_hole_of = |bytes| {
        let mut talk = after_missing(2);
        if bytes > 0 {
            talk.lose(CLIENT, CLIENT_ENCODER, bytes);
        }
        talk.send(CLIENT, CLIENT_ENCODER, &[0; 200]).end()
    };
    assert_eq!(authority(&after_a_hole_of(0)), (A, false));
    assert_eq!(authority(&after_a_hole_of(100)), (A, false));
    assert_eq!(authority(&after_a_hole_of(256)), (None, false));
}

#[test]
fn so_do_the_peers_acknowledgments() {
    let acknowledged =
        after_missing(1000).miss(SERVER, 1).send(SERVER, SERVER_DECODER, b"\x80").end();
    assert_eq!(authority(&acknowledged), (A, false));
    let answered = after_missing(1000).send(SERVER, 0, &headers(OK)).end();
    assert_eq!(authority(&answered), (A, false));
}

#[test]
fn without_either_a_field_is_assumed_after_a_short_run_and_unknown_after_a_long_one() {
    let heard =
        |packets| after_missing(packets).miss(SERVER, 1).send(SERVER, 0, &headers(OK)).end();
    assert_eq!(authority(&heard(2)), (A, true));
    assert_eq!(authority(&heard(8)), (None, false));
}

#[test]
fn proof_is_awaited_for_a_second() {
    let mut talk = after_missing(2);
    talk.miss(SERVER, 1).send(SERVER, 0, &headers(OK));
    assert_eq!(talk.heard.log, ["open 0"]);
    talk.time = talk.time.after(Duration::from_secs(2));
    talk.send(SERVER, 0, &frame(0, b"x"));
    assert_eq!(talk.heard.log, ["open 0", "request 0", "response 0", "x"]);
}

/// The encoder may evict what a cancelled stream names (RFC 9204 §2.2.2.2).
#[test]
fn a_cancelled_streams_late_section_is_not_wrapped_onto_new_entries() {
    let after_inserting = |last| {
        let mut talk = Talk::open(64);
        talk.send(CLIENT, CLIENT_ENCODER, b"\x02\x3f\x21").send(
            SERVER,
            SERVER_DECODER,
            b"\x03\x40",
        );
        for value in b'a'..=last {
            talk.send(CLIENT, CLIENT_ENCODER, &[0xc0, 1, value]).send(SERVER, SERVER_DECODER, &[1]);
        }
        talk.send(CLIENT, 0, &headers(DYNAMIC_GET)).end()
    };
    assert_eq!(authority(&after_inserting(b'b')), (A, false));
    assert_eq!(authority(&after_inserting(b'e')), (None, false));
}
