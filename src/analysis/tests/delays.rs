//! Each cause of delay from either end, beside traffic that only looks like it.

use crate::delay::Cause::{self, *};
use crate::finding::Code;
use crate::flow::{Direction, StreamId};
use crate::http2::frame::{END_STREAM, ErrorCode, SettingId};
use crate::tcp::Counts;
use crate::testing::exchange::{get, greeted, greeted_with, ok, post, response};
use crate::testing::frames::{data, preface, rst_stream, settings, settings_ack, window_update};
use crate::testing::observe::Seen;
use crate::testing::traffic::{CLIENT, Conversation, SERVER, TcpPacket};

/// The delays of 20 ms or more, to the nearest 20 ms.
#[track_caller]
fn delays(talk: &Conversation, stream: StreamId) -> Vec<(Cause, u128)> {
    let seen = Seen::of(talk);
    let causes = seen.stream(stream).delays.causes.iter();
    let long = causes.filter(|delay| delay.most().as_millis() >= 20);
    for delay in long.clone() {
        let filter = format!("delay.{} >= 20ms", delay.cause.name());
        assert!(Seen::filtered(talk, &filter).stream_ids().contains(&stream), "{filter}");
    }
    long.map(|delay| (delay.cause, (delay.most().as_millis() + 10) / 20 * 20)).collect()
}

fn counts(talk: &Conversation, direction: Direction) -> Counts {
    *Seen::of(talk).connections[0].sides[direction].tcp.clone().unwrap()
}

fn last(talk: &Conversation) -> TcpPacket {
    talk.packets.last().unwrap().clone()
}

fn resend(talk: &mut Conversation, packet: &TcpPacket) {
    talk.packets.push(TcpPacket { time: talk.time, ..packet.clone() });
    talk.wait(1);
}

/// Streams 1 and 3 are answered at once, but 1's answer is lost, and sent again after 300 ms.
fn head_of_line(is_at_sender: bool) -> Conversation {
    let mut talk = greeted();
    talk.client([get(1, "/"), get(3, "/"), get(5, "/")].concat()).server(ok(5)).ack(CLIENT);
    let lost = last(talk.server(ok(1)));
    if !is_at_sender {
        talk.packets.pop();
    }
    talk.server(ok(3)).packet(CLIENT, &[]).ack = Some(lost.seq);
    resend(talk.wait(300), &lost);
    talk.ack(CLIENT).close();
    talk
}

#[test]
fn a_loss_is_charged_to_every_stream_behind_it_from_either_end() {
    for is_at_sender in [true, false] {
        let talk = head_of_line(is_at_sender);
        assert_eq!([1, 3, 5].map(|id| delays(&talk, id).len()), [1, 1, 0]);
        let seen = Seen::of(&talk);
        for id in [1, 3] {
            assert_eq!(delays(&talk, id), [(Loss, 300)]);
            assert_eq!(seen.stream(id).duration().unwrap().as_millis(), 306);
            assert_eq!(seen.stream(id).ttfb(), seen.stream(id).duration());
        }
        let [warning] = seen.with_code(Code::Delay)[..] else { panic!("{:?}", seen.findings) };
        assert!(warning.message.starts_with("2 streams lost 60"), "{}", warning.message);
        assert_eq!(Seen::filtered(&talk, "delay.loss > 100ms && ttfb > 0.3s").stream_ids(), [1, 3]);
        assert_eq!(counts(&talk, SERVER).retransmissions, 1);
    }
}

#[test]
fn a_response_that_ends_in_a_gap_has_no_time_up_to_the_next() {
    let (request, head) =
        ("GET / HTTP/1.1\r\nHost: a\r\n\r\n", "HTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\n");
    let mut talk = Conversation::open();
    talk.client(request).server(format!("{head}a")).server("b").packets.pop();
    talk.ack(CLIENT)
        .wait(800)
        .client(request)
        .ack(SERVER)
        .wait(600)
        .server(format!("{head}ab"))
        .close();
    assert_eq!([1, 2].map(|id| delays(&talk, id)), [vec![], vec![(Server, 600)]]);
    assert_eq!(Seen::of(&talk).stream(1).duration(), None);
}

#[test]
fn a_response_that_the_capture_lacks_is_not_the_servers_time() {
    let mut talk = Conversation::open();
    let (request, response) =
        ("GET / HTTP/1.1\r\nHost: a\r\n\r\n", "HTTP/1.1 204 No Content\r\n\r\n");
    talk.client(request).server(response).client(request).server(response).packets.pop();
    assert_eq!(delays(talk.ack(CLIENT).wait(3000).close(), 2), []);
}

#[test]
fn a_lost_request_is_not_the_servers_time() {
    let mut talk = greeted();
    let request = last(talk.client(get(1, "/")));
    resend(talk.wait(200), &request);
    talk.ack(SERVER).wait(60).server(ok(1)).close();
    assert_eq!(delays(&talk, 1), [(Loss, 200), (Server, 60)]);
}

#[test]
fn another_streams_loss_does_not_excuse_a_slow_server() {
    let mut talk = greeted();
    let lost = last(talk.client([get(1, "/"), get(3, "/")].concat()).server(ok(1)));
    resend(talk.wait(200), &lost);
    talk.ack(CLIENT).wait(400).server(ok(3)).close();
    assert_eq!([delays(&talk, 1), delays(&talk, 3)], [[(Loss, 200)], [(Server, 600)]]);
}

#[test]
fn a_needless_retransmission_is_no_loss() {
    let mut talk = greeted();
    let sent = last(talk.client(get(1, "/")).server(ok(1)));
    resend(talk.wait(200), &sent);
    let block = [0x0101_050a, sent.seq, talk.next[SERVER]];
    talk.ack(CLIENT).packet(CLIENT, &[]).options = block.map(u32::to_be_bytes).concat();
    assert_eq!(delays(talk.close(), 1), []);
    assert_eq!(counts(&talk, SERVER).needless_retransmissions, 1);
}

#[test]
fn what_the_capture_lost_or_holds_twice_is_no_loss() {
    let mut talk = greeted();
    talk.client(get(1, "/")).server(response(1, 0, "200", &[])).server(data(1, 0, &[7; 4000]));
    talk.packets.remove(talk.packets.len() - 2);
    talk.ack(CLIENT).server(data(1, END_STREAM, b"")).close();
    talk.packets =
        talk.packets.iter().flat_map(|packet| [packet.clone(), packet.clone()]).collect();
    let counts = counts(&talk, SERVER);
    assert_eq!(
        (counts.uncaptured_bytes, counts.retransmissions, counts.recorded_twice),
        (1460, 0, 7)
    );
    assert!(Seen::of(&talk).stream(1).delays.causes.iter().all(|delay| delay.cause != Loss));
}

#[test]
fn a_pause_counts_although_the_capture_lost_the_packet_before_it() {
    let mut talk = greeted();
    talk.client(get(1, "/")).server(response(1, 0, "200", &[])).server(data(1, 0, &[7; 2000]));
    talk.packets.pop();
    talk.ack(CLIENT).wait(400).server(data(1, END_STREAM, b"a")).ack(CLIENT);
    talk.wait(50).client(get(3, "/")).server(ok(3)).close();
    assert_eq!(delays(&talk, 1), [(Server, 400)]);
}

#[test]
fn the_round_trip_and_the_handshake_are_not_the_servers_time() {
    let mut talk = Conversation::open();
    talk.packets[1..].iter_mut().for_each(|packet| packet.time.0 += 80_000_000);
    talk.wait(80).client([preface(&[]), get(1, "/")].concat()).wait(280);
    talk.server([settings(&[]), ok(1)].concat()).close();
    assert_eq!(delays(&talk, 1), [(Server, 200), (Handshake, 80), (Network, 80)]);
}

#[test]
fn short_waits_for_credit_add_up() {
    let mut talk = greeted_with(&[(SettingId::INITIAL_WINDOW_SIZE, 1024)], &[]);
    talk.client(get(1, "/")).server(response(1, 0, "200", &[]));
    for _ in 0..10 {
        talk.server(data(1, 0, &[7; 1024])).ack(CLIENT).wait(37).client(window_update(1, 1024));
    }
    talk.server(data(1, END_STREAM, b"!")).close();
    assert_eq!(Seen::of(&talk).stream(1).delays.causes[0].waits, 10);
    assert_eq!(delays(&talk, 1), [(FlowControl, 400)]);
}

#[test]
fn a_zero_window_is_the_receivers_time() {
    let mut talk = greeted();
    talk.client(get(1, "/")).server([response(1, 0, "200", &[]), data(1, 0, b"a")].concat());
    talk.packet(CLIENT, &[]).window = 0;
    talk.wait(500).ack(CLIENT).server(data(1, END_STREAM, b"b")).close();
    assert_eq!(delays(&talk, 1), [(Receiver, 500)]);
    assert_eq!(counts(&talk, CLIENT).zero_windows, 1);
}

#[test]
fn a_pause_that_the_receiver_may_have_ended_is_not_the_senders() {
    let paused = |resume: &dyn Fn(&mut Conversation)| {
        let mut talk = greeted();
        talk.client(get(1, "/")).server([response(1, 0, "200", &[]), data(1, 0, b"a")].concat());
        talk.packet(CLIENT, &[]).window = 30_000;
        resume(talk.wait(500));
        delays(talk.server(data(1, END_STREAM, b"b")).close(), 1)
    };
    assert_eq!(paused(&|_| {}), [(Server, 500)]);
    assert_eq!(paused(&|talk| _ = talk.ack(CLIENT)), []);
    assert_eq!(paused(&|talk| _ = talk.client(window_update(1, 9)).packets.pop()), []);
}

#[test]
fn a_request_whose_end_the_capture_lacks_is_not_the_servers_time() {
    let mut talk = greeted();
    talk.client(post(1, "/", &[])).ack(SERVER).wait(700);
    talk.client(data(1, END_STREAM, b"late")).packets.pop();
    assert_eq!(delays(talk.client(get(3, "/")).server([ok(1), ok(3)].concat()).close(), 1), []);
}

#[test]
fn a_loss_from_before_the_capture_is_not_the_servers_time() {
    let mut talk = greeted();
    let lost = last(talk.client(get(1, "/")).server(ok(1)));
    talk.packets.clear();
    talk.packet(CLIENT, &get(3, "/")).ack = Some(lost.seq);
    resend(talk.ack(SERVER).wait(400), &lost);
    talk.ack(CLIENT).server(ok(3)).client(get(5, "/")).server(ok(5)).close();
    assert_eq!(delays(&talk, 3), [(Loss, 400)]);
}

#[test]
fn a_wait_for_100_continue_is_the_servers() {
    for (expect, cause) in [("Expect: 100-continue\r\n", Server), ("", Client)] {
        let mut talk = Conversation::open();
        talk.client(format!("PUT / HTTP/1.1\r\nHost: a\r\n{expect}Content-Length: 1\r\n\r\n"))
            .ack(SERVER);
        talk.wait(1000).client("a").server("HTTP/1.1 204 No Content\r\n\r\n").close();
        assert_eq!(delays(&talk, 1), [(cause, 1000)]);
    }
}

#[test]
fn content_that_crosses_a_reset_stalls_nothing() {
    let mut talk = greeted_with(&[(SettingId::INITIAL_WINDOW_SIZE, 2)], &[]);
    talk.client(get(1, "/")).server(response(1, 0, "200", &[]));
    talk.client(rst_stream(1, ErrorCode::CANCEL)).server(data(1, 0, b"ab")).ack(CLIENT);
    assert!(Seen::of(talk.wait(3000).close()).with_code(Code::Stall).is_empty());
}

#[test]
fn only_a_request_that_leaves_as_a_slot_comes_free_was_queued() {
    for (pause, expected) in [(0, &[(Concurrency, 400)][..]), (50, &[])] {
        let mut talk = greeted_with(&[], &[(SettingId::MAX_CONCURRENT_STREAMS, 1)]);
        talk.client(get(1, "/")).wait(400).server(ok(1)).wait(pause);
        talk.client(get(3, "/")).server(ok(3)).close();
        assert_eq!(delays(&talk, 3), expected);
    }
}

#[test]
fn a_pause_is_a_delay_only_where_more_is_owed() {
    let paused = |fields| {
        let mut talk = greeted();
        talk.client(get(1, "/")).server(response(1, 0, "200", fields));
        for flags in [0, END_STREAM] {
            talk.ack(CLIENT).wait(300).server(data(1, flags, b"a"));
        }
        delays(talk.close(), 1)
    };
    assert_eq!(paused(&[("content-length", "2")]), [(Server, 600)]);
    assert_eq!(paused(&[("content-type", "text/event-stream")]), []);
    assert_eq!(paused(&[]), []);

    let mut talk = greeted();
    talk.client(post(1, "/", &[])).ack(SERVER).wait(300).client(data(1, END_STREAM, b"a"));
    assert_eq!(delays(talk.server(ok(1)).close(), 1), [(Client, 300)]);
}

#[test]
fn a_request_that_is_given_up_waited_for_the_server_only_if_it_arrived() {
    let mut talk = greeted();
    talk.ack(SERVER).client(get(1, "/"));
    let mut lost = talk.clone();
    talk.ack(SERVER).wait(600);
    assert_eq!(delays(&talk, 1), []);
    talk.client(rst_stream(1, ErrorCode::CANCEL));
    assert_eq!(delays(&talk, 1), [(Server, 600)]);

    let request = last(&lost);
    resend(lost.wait(200), &request);
    lost.wait(400).client(rst_stream(1, ErrorCode::CANCEL));
    assert_eq!(delays(&lost, 1), [(Loss, 600)]);
}

#[test]
fn a_pipelined_request_waits_for_the_response_before_it() {
    let (request, response) =
        ("GET / HTTP/1.1\r\nHost: a\r\n\r\n", "HTTP/1.1 204 No Content\r\n\r\n");
    let mut talk = Conversation::open();
    talk.client(request.repeat(2)).wait(300).server(response).wait(100).server(response).close();
    assert_eq!(delays(&talk, 1), [(Server, 300)]);
    assert_eq!(delays(&talk, 2), [(Concurrency, 300), (Server, 100)]);
}

#[test]
fn settings_that_an_outage_held_up_are_not_the_receivers_fault() {
    let mut talk = greeted();
    let sent = last(talk.ack(SERVER).client(settings(&[])));
    resend(talk.wait(5000).client(get(1, "/")), &sent);
    talk.ack(SERVER).server([settings_ack(), ok(1)].concat()).close();
    assert!(Seen::of(&talk).with_code(Code::SettingsUnacknowledged).is_empty());
}

#[test]
fn no_exchange_is_charged_more_than_it_took_however_packets_are_mixed_up() {
    let mut state = 0x2545_f491_4f6c_dd1d_u64;
    let mut below = |bound: usize| {
        state = state.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1);
        (state >> 33) as usize % bound
    };
    for _ in 0..200 {
        let mut talk = head_of_line(below(2) == 0);
        let times: Vec<_> = talk.packets.iter().map(|packet| packet.time).collect();
        for _ in 0..3 {
            let [a, b] = [(); 2].map(|()| 6 + below(times.len() - 6));
            talk.packets[a] = talk.packets[b].clone();
            talk.packets[a].time = times[a];
        }
        for stream in Seen::of(&talk).streams {
            let took = stream.duration().unwrap_or(talk.time.since(stream.first.time));
            assert!(stream.delays.explained <= took, "{took:?}: {:#?}", stream.delays);
        }
    }
}
