//! HTTP/3 and QPACK in the browser.

use super::User;
use crate::analysis::stats::{Collector, Stats};
use crate::capture::Input;
use crate::engine::Options;
use crate::testing::observe::run;
use crate::testing::{corpus, in_repo};

fn sample() -> User {
    let mut user = User::open("http3.pcapng");
    user.resize(160, 60);
    user
}

fn recording(capture: &str, keys: &str) -> User {
    let options = Options::default();
    options.keys.add_file(&corpus(&format!("http3/h3/{keys}.keys"))).unwrap();
    let mut user = User::with(Input::File(corpus(&format!("http3/{capture}.pcap"))), &options);
    user.resize(160, 60);
    user
}

#[test]
fn every_view_and_filter_calls_the_connection_q0() {
    let mut user = sample();
    for view in ["1", "3", "4", "5", "6tt"] {
        user.press(view).sees("q0").sees_no("100000").sees_no("TCP");
    }
    user.press("1ggf").sees("connection == q0 && stream == 0").sees_no("/api/items/1");
}

#[test]
fn a_stream_lists_its_frames_and_they_lead_to_their_packets() {
    let mut user = sample();
    user.press("ttt").sees("client HEADERS          189 GET /");
    user.sees("server PUSH_PROMISE      26 GET /api/offers").sees("server DATA");
    user.press("\tj").sees("(RFC 9114 §7.2.");
    user.press("\n").sees("[2 Packets]").sees("Packet 7 ");
    user.press("1/stream == 52\n").sees("server QUIC reset").sees("H3_INTERNAL_ERROR");
}

#[test]
fn a_promise_leads_to_its_push() {
    let mut user = sample();
    user.sees("Pushes stream 15: GET /api/offers");
    user.press("\tG\n").sees("Stream 15 ").sees("Push promise · packet 7");
}

#[test]
fn a_packets_line_names_what_it_completes() {
    let mut user = sample();
    user.press("2").sees("HEADERS[0] GET / · ACK, STREAM[0]");
    user.sees("QPACK[10] acknowledges stream 0").sees("SETTINGS[3]").sees_no("0 insertions");
}

#[test]
fn a_connection_has_the_settings_of_both_ends() {
    let mut user = sample();
    user.press("4").sees("QUIC bytes").sees("HTTP/3 frames");
    user.sees("QPACK_MAX_TABLE_CAPACITY             4,096           4,096");
}

#[test]
#[ignore = "needs H2SCOPE_CORPUS"]
fn the_table_names_the_streams_that_wait() {
    let mut user = recording("h3/blocked", "blocked");
    user.press("j3").sees("It waited for the insertions in packet 14.");
    user.press("[").sees("· encoder").sees("Blocked until now: streams 4, 8, 12.");
}

#[test]
#[ignore = "needs H2SCOPE_CORPUS"]
fn a_field_that_rests_on_an_assumption_says_so() {
    let mut user = recording("h3-damaged/loss-5pc", "ngtcp2-negotiation");
    user.press("G\t").sees("assumed, dynamic").go_to("server").sees("Assumed: it holds unless");
}

#[test]
fn the_table_steps_through_instructions_and_sections_and_packets_show_their_bits() {
    let mut user = User::open("http3.pcapng");
    user.resize(160, 48).press("3[").sees("· encoder").sees("table size 4,096");
    user.press("]]]]]]]]").sees("Acked").sees("yes");
    let mut texts = String::new();
    for _ in 0..4 {
        texts += &user.press("]2").screen();
        user.press("3");
    }
    assert!(texts.contains("HTTP/3 HEADERS") && texts.contains("Required Insert Count"), "{texts}");
}

#[test]
fn a_filter_names_http3s_frame_types() {
    for (filter, streams) in [
        ("http3", 61),
        ("http3.frame_type == PUSH_PROMISE", 1),
        ("http3.frame_type == 5", 1),
        ("http2.type == HEADERS", 0),
    ] {
        let mut user = sample();
        user.press(&format!("/{filter}\n"));
        assert_eq!(user.app.model.lists.streams.len(), streams, "{filter}");
    }
}

#[test]
fn stats_count_the_encoder_stream_as_the_command_does() {
    let (mut stats, mut user) = (Stats::default(), sample());
    let inputs = [Input::File(in_repo("captures/http3.pcapng"))];
    run(&inputs, &Options::default(), &Collector::default(), |sample| stats.add(sample));
    assert!(stats.total.insertions() > 0 && stats.total.evictions > 0);
    assert_eq!(user.app.model.store.stats().total, stats.total);
    user.press("6").sees("encoder stream").sees_no("under a filter");
    user.press("/stream == 4\n").sees("Stats, filtered").sees("under a filter");
}
