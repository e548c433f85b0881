//! Who is blamed, and who is not, from what QUIC's packets show.

use crate::delay::Cause;
use crate::flow::Ending;
use crate::http::{FailureCause, Outcome};
use crate::quic::testing::{ack_frame, frame, stream_frame};
use crate::testing::quic::{OK, Recording};
use crate::testing::traffic::{CLIENT, SERVER};

/// Near the server, with a round trip of 40 ms. Each end has sent two packets.
fn measured() -> Recording {
    let mut talk = Recording::open();
    talk.ack(SERVER, 1).wait(40).ack(CLIENT, 2);
    talk
}

fn server_millis(talk: &Recording, stream: u64) -> u128 {
    let seen = talk.seen();
    let server = seen.stream(stream).delays.causes.iter().filter(|it| it.cause == Cause::Server);
    server.map(|delay| delay.time.as_millis()).sum()
}

/// A whole response that leaves its packet short of full.
fn response() -> Vec<u8> {
    [OK, b"\x00\x43\xe8", &[0; 1000]].concat()
}

#[test]
fn an_answer_is_not_the_servers_delay_while_other_streams_may_fill_the_window() {
    for (others, expected) in [(11, 0), (2, 340)] {
        let mut talk = measured();
        (0..=others).for_each(|n| _ = talk.get(4 * n));
        (1..=others).for_each(|n| _ = talk.write(SERVER, 4 * n, &response(), true));
        talk.wait(300).send(SERVER, &stream_frame(4, 0, &response(), true));
        talk.wait(40).ack(CLIENT, 1).answer(0);
        assert_eq!(server_millis(&talk, 0), expected, "{others}");
    }
}

#[test]
fn an_answer_long_after_the_window_opened_is_the_servers_delay() {
    let mut talk = measured();
    (0..=11).for_each(|n| _ = talk.get(4 * n));
    (1..=11).for_each(|n| _ = talk.write(SERVER, 4 * n, &response(), true));
    talk.wait(40).ack(CLIENT, 11).wait(460).answer(0);
    assert_eq!(server_millis(&talk, 0), 500);
}

#[test]
fn a_sender_that_probes_has_not_had_the_acknowledgment_that_was_captured() {
    let mut talk = measured();
    (0..=11).for_each(|n| _ = talk.get(4 * n));
    (1..=11).for_each(|n| _ = talk.write(SERVER, 4 * n, &response(), true));
    talk.wait(40).ack(CLIENT, 11).wait(260).send(SERVER, &stream_frame(4, 0, OK, false));
    assert_eq!(server_millis(talk.wait(40).ack(CLIENT, 12).answer(0), 0), 0);
}

#[test]
fn an_answer_behind_a_missing_packet_may_have_been_in_it() {
    for (after_probe, expected) in [(0, 0), (400, 740)] {
        let mut talk = measured();
        talk.get(0).skip(SERVER).wait(300).send(SERVER, &frame(1, &[])).wait(40).ack(CLIENT, 1);
        assert_eq!(server_millis(talk.wait(after_probe).answer(0), 0), expected);
    }
}

#[test]
fn a_request_may_have_waited_for_encoder_instructions_that_were_lost_on_their_way() {
    let (mut talk, insert) = (measured(), b"\x02\x3f\xe1\x01\xc0\x01a");
    talk.write(CLIENT, 6, insert, false);
    talk.write(CLIENT, 0, b"\x01\x06\x02\x00\xd1\xd7\xc1\x80", true).ack(SERVER, 1);
    talk.wait(300).send(CLIENT, &stream_frame(6, 0, insert, false)).ack(SERVER, 2);
    assert_eq!(server_millis(talk.wait(1).answer(0), 0), 0);
}

#[test]
fn a_client_has_closed_early_only_if_the_capture_can_lack_no_more_of_the_response() {
    let close = frame(0x1d, &[0x100, 0]);
    let verdict = |has_head: bool, ending: &dyn Fn(&mut Recording)| {
        let mut talk = measured();
        talk.get(0).wait(5);
        match has_head {
            true => talk.write(SERVER, 0, OK, false),
            false => talk.ack(SERVER, 1),
        };
        ending(&mut talk);
        let seen = talk.seen();
        let failure = seen.stream(0).failure().map(|it| (it.cause, it.sender));
        (failure, seen.findings.len(), seen.stream(0).outcome() == Outcome::HalfSeen)
    };
    let blamed = (Some((FailureCause::ConnectionClosed, CLIENT)), 1, false);
    for has_head in [true, false] {
        let unseen = verdict(has_head, &|talk| _ = talk.skip(SERVER).wait(40).send(CLIENT, &close));
        assert_eq!(unseen, (None, 0, true));
        let with_ack = [ack_frame(0, 2), close.clone()].concat();
        assert_eq!(verdict(has_head, &|talk| _ = talk.send(CLIENT, &with_ack)), blamed);
        let echoed = verdict(has_head, &|talk| _ = talk.send(CLIENT, &close).send(SERVER, &close));
        assert_eq!(echoed, blamed);
        assert_eq!(verdict(has_head, &|talk| _ = talk.wait(5000).send(CLIENT, &close)), blamed);
    }
}

#[test]
fn a_connection_that_stays_silent_ends_at_the_lesser_idle_timeout() {
    for (timeouts, silence, ending, words) in [
        ([50, 60], 40_000, Ending::Idle(50), "timed out after 50.0 ms"),
        ([0, 60], 40_000, Ending::Idle(60), "timed out after 60.0 ms"),
        ([0, 0], 40_000, Ending::EndOfCapture, "the capture ended"),
        ([50, 60], 2000, Ending::EndOfCapture, "the capture ended"),
    ] {
        let mut talk = Recording::open();
        let seen = talk.idle_timeouts(timeouts).get(0).ack(SERVER, 2).wait(silence).noise().seen();
        assert_eq!(seen.connections[0].ending, ending);
        assert!(seen.findings.iter().any(|it| it.message.contains(words)), "{:?}", seen.findings);
        assert!(seen.stream(0).failure().is_none() && server_millis(&talk, 0) == 0);
    }
}

#[test]
fn a_connection_that_goes_on_after_its_idle_timeout_is_still_the_same() {
    let mut talk = Recording::open();
    let seen = talk.idle_timeouts([50, 60]).get(0).wait(40_000).noise().answer(0).seen();
    assert_eq!((seen.connections.len(), seen.stream(0).status), (1, Some(200)));
}
