//! Legal traffic never causes an error, whatever the capture has lost of it.

use std::path::Path;

use fastrand::Rng;

use super::peers::converse;
use crate::capture::Input;
use crate::engine::Options;
use crate::finding::Code;
use crate::http::Kind;
use crate::http2::frame::{END_STREAM, ErrorCode, FrameType, SettingId};
use crate::limits;
use crate::testing::exchange::*;
use crate::testing::frames::*;
use crate::testing::observe::{Seen, Write, replay};
use crate::testing::traffic::{CLIENT, Conversation, SERVER};
use crate::testing::{corpus, entries, in_repo};

/// `H2SCOPE_SEEDS` asks for a longer run.
fn seeds(usual: u64) -> std::ops::Range<u64> {
    0..std::env::var("H2SCOPE_SEEDS").map_or(usual, |count| count.parse().unwrap())
}

/// Does one or more of the things that happen to real captures.
fn damage(talk: &mut Conversation, rng: &mut Rng) {
    let (ends, packets) = (talk.ends, &mut talk.packets);
    for _ in 0..rng.u8(1..4) {
        let (place, odds) = (rng.usize(..=packets.len()), rng.u8(4..60));
        let end = ends[if rng.bool() { CLIENT } else { SERVER }];
        match rng.u8(..9) {
            0 => drop(packets.drain(..place)),
            1 => drop(packets.drain(..place.min(rng.usize(..8)))),
            2 => packets.truncate(place),
            3 => packets.retain(|_| rng.u8(..odds) > 0),
            4 => packets.retain(|packet| packet.src != end || rng.u8(..odds) > 0),
            5 => drop(packets.drain(place..packets.len().min(place + rng.usize(1..20)))),
            6 => {
                for packet in packets.iter_mut() {
                    if rng.u8(..odds) == 0 {
                        packet.snapped = rng.usize(..=packet.payload.len());
                    }
                }
            }
            // Each direction was recorded by itself, and one clock is off or one file is missing.
            7 if odds < 15 => packets.retain(|packet| packet.src != end),
            7 => {
                let skew = rng.i64(1..3000) * 1_000_000;
                packets.iter_mut().filter(|p| p.src == end).for_each(|p| p.time.0 += skew);
                packets.sort_by_key(|packet| packet.time);
            }
            _ => packets.iter_mut().for_each(|p| p.time.0 += (p.time.0 % 10_000_000_000) * 100),
        }
    }
}

fn assert_damage_is_not_blamed(writes: &[Write], options: &Options, name: &str, seed: u64) {
    let rng = &mut Rng::with_seed(seed);
    let mut talk = replay(writes, [97, 536, 1460, 1460][rng.usize(..4)]);
    damage(&mut talk, rng);
    Seen::read(&[talk.input()], options).assert_blameless(format_args!("{name}, seed {seed}"));
}

#[test]
fn frames_in_flight_are_never_blamed() {
    let mut kinds = Vec::new();
    for seed in seeds(40) {
        let seen = Seen::of(&replay(&converse(1500, &mut Rng::with_seed(seed)), 1460));
        seen.assert_blameless(seed);
        kinds.extend(seen.blocks.iter().map(|block| block.kind));
    }
    for kind in [Kind::Response, Kind::Informational, Kind::Trailers, Kind::PushPromise] {
        assert!(kinds.contains(&kind), "the peers never send {}", kind.name());
    }
}

#[test]
fn damage_to_random_traffic_is_never_blamed() {
    for seed in seeds(300) {
        let writes = converse(800, &mut Rng::with_seed(!seed));
        assert_damage_is_not_blamed(&writes, &Options::default(), "random", seed);
    }
}

fn assert_recordings_are_not_blamed(folder: &Path, count: u64) {
    let is_pcap = |path: &std::path::PathBuf| path.extension().is_some_and(|end| end == "pcap");
    let paths: Vec<_> = entries(folder.to_owned()).into_iter().filter(is_pcap).collect();
    assert!(!paths.is_empty());
    for path in paths {
        let options = Options::default();
        if let Ok(keys) = std::fs::read(path.with_extension("keys")) {
            options.keys.add(&keys);
        }
        let whole = Seen::read(&[Input::File(path.clone())], &options);
        whole.assert_blameless(path.display());
        for seed in seeds(count) {
            let id = whole.connections[seed as usize % whole.connections.len()].ends.id;
            let writes: Vec<_> =
                whole.writes.iter().filter(|w| w.connection == id).cloned().collect();
            assert_damage_is_not_blamed(&writes, &options, &path.to_string_lossy(), seed);
        }
    }
}

#[test]
fn damage_to_the_sample_captures_is_never_blamed() {
    assert_recordings_are_not_blamed(&in_repo("captures"), 20);
}

#[test]
#[ignore = "needs H2SCOPE_CORPUS"]
fn damage_to_the_corpus_is_never_blamed() {
    assert_recordings_are_not_blamed(&corpus("cases/clean"), 40);
    assert_recordings_are_not_blamed(&corpus("cases/tls"), 10);
}

#[test]
#[ignore = "needs H2SCOPE_CORPUS"]
fn no_case_of_the_corpus_has_an_error() {
    let cases: serde_json::Value =
        serde_json::from_slice(&std::fs::read(corpus("cases/cases.json")).unwrap()).unwrap();
    for case in cases.as_array().unwrap().iter().filter(|case| case["group"] != "public") {
        let (mut inputs, options) = (Vec::new(), Options::default());
        let mut args = case["args"].as_array().unwrap().iter().map(|arg| arg.as_str().unwrap());
        while let Some(arg) = args.next() {
            match arg {
                "--keylog" => {
                    options.keys.add_file(&corpus("cases").join(args.next().unwrap())).unwrap();
                }
                path => inputs.push(Input::File(corpus("cases").join(path))),
            }
        }
        let seen = Seen::read(&inputs, &options);
        assert!(!seen.streams.is_empty(), "{}", case["name"]);
        seen.assert_blameless(&case["name"]);
    }
}

#[test]
fn frames_for_a_stream_that_was_reset_long_ago_are_not_blamed() {
    let mut talk = greeted();
    talk.client(get(1, "/")).client(window_update(0, 1 << 20)).client(window_update(1, 1 << 20));
    talk.server(response(1, 0, "200", &[])).client(rst_stream(1, ErrorCode::CANCEL)).wait(2000);
    for id in (3..1000).step_by(2) {
        talk.client(get(id, "/")).client(rst_stream(id, ErrorCode::CANCEL)).wait(20);
    }
    talk.server(data(1, 0, &[0; 16_384]).repeat(5));
    Seen::of(&talk).assert_blameless("late DATA");
}

#[test]
fn trailers_are_still_known_after_many_cancelled_streams() {
    let mut talk = greeted();
    let cancelled = (1..=2 * limits::OPEN_STREAMS as u32).flat_map(|count| {
        let id = 2 * count + 1;
        [headers(id, 0, b"\x83\x86\x84"), rst_stream(id, ErrorCode::NO_ERROR)].concat()
    });
    talk.client(post(1, "/", &[])).client(cancelled.collect::<Vec<_>>());
    let seen = Seen::of(talk.client(trailers(1, &[("x", "y")])));
    seen.assert_blameless("trailers");
    assert_eq!(seen.blocks.last().unwrap().kind, Kind::Trailers);
}

#[test]
fn a_final_response_may_follow_one_of_unknown_status() {
    let mut talk = greeted();
    talk.client(get(1, "/")).client(get(3, "/")).server(headers(1, 0, b"\x48\x03103"));
    let lost = talk.packets.len() - 1;
    talk.server(ok(1)).server(headers(3, 0, b"\xbe")).server(response(3, 0, "404", &[]));
    talk.server(data(3, END_STREAM, b"gone")).close().packets.remove(lost);
    let seen = Seen::of(&talk);
    seen.assert_blameless("103");
    assert_eq!(seen.stream(3).status, Some(404));
}

#[test]
fn a_capture_that_ends_inside_the_preface_blames_nobody() {
    for len in 1..24 {
        let mut talk = Conversation::open();
        talk.server([settings(&[]), window_update(0, 9)].concat()).client(&preface(&[])[..len]);
        Seen::of(&talk).assert_blameless(len);
    }
}

#[test]
fn one_direction_may_be_recorded_wholly_before_the_other() {
    let mut talk = greeted_with(&[(SettingId::INITIAL_WINDOW_SIZE, 0)], &[]);
    talk.client(get(1, "/")).server(push_promise(1, 2, &request_block("GET", "/a", &[])));
    talk.client(window_update(2, 2)).server(response(2, 0, "200", &[])).server(data(2, 0, b"ab"));
    for last in talk.ends.0 {
        let mut talk = talk.clone();
        talk.packets.iter_mut().filter(|p| p.src == last).for_each(|p| p.time.0 += 5_000_000_000);
        talk.packets.sort_by_key(|packet| packet.time);
        Seen::of(&talk).assert_blameless(last);
    }
}

#[test]
fn the_first_settings_captured_need_not_be_the_first_sent() {
    let mut talk = Conversation::open();
    talk.server(settings(&[(SettingId::MAX_FRAME_SIZE, 20_000)])).client(preface(&[]));
    talk.server(settings(&[(SettingId::MAX_CONCURRENT_STREAMS, 9)]));
    talk.client([post(1, "/", &[]), data(1, 0, &[0; 20_000])].concat()).packets.drain(..4);
    Seen::of(&talk).assert_blameless("SETTINGS");
}

#[test]
fn later_settings_do_not_pass_for_the_start_of_an_empty_table() {
    let mut talk = greeted();
    talk.client(get(1, "/")).server(headers(1, END_STREAM, b"\x48\x03201")).client(get(3, "/"));
    let before = talk.packets.len();
    let change = settings(&[(SettingId::MAX_CONCURRENT_STREAMS, 9)]);
    talk.server([change, headers(3, END_STREAM, b"\xbe")].concat());
    // The server's side was recorded from here on, with a clock that may be behind.
    for milliseconds in [0, 500, 5000] {
        let mut talk = talk.clone();
        let mut last = talk.packets.remove(before);
        last.time.0 -= milliseconds * 1_000_000;
        talk.packets.retain(|packet| packet.src != last.src);
        talk.packets.push(last);
        talk.packets.sort_by_key(|packet| packet.time);
        let seen = Seen::of(&talk);
        seen.assert_blameless(milliseconds);
        assert_eq!(seen.blocks.len(), 3);
    }
}

#[test]
fn a_fault_that_the_remaining_bytes_prove_is_still_found() {
    let mut talk = greeted();
    talk.client(get(1, "/")).client(get(3, "/")).client(get(5, "/"));
    talk.client(post(7, "/", &[("Accept", "*/*")])).client(frame(FrameType::PING, 0, 0, &[0; 8]));
    talk.packets.drain(..7);
    let seen = Seen::of(&talk);
    assert!(matches!(seen.errors()[..], [error] if error.code == Code::UppercaseField));
}
