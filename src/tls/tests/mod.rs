//! Sessions on the recordings in `tests/data/tls`, and on records sealed here.

mod harness;
mod recovery;

use harness::{CLIENT, Keys, Player, SERVER, key_lines, play, recordings, resegment, segments};

use super::handshake::message;
use super::{Problem, Session};
use crate::flow::Direction;

fn count(haystack: &[u8], needle: &[u8]) -> usize {
    memchr::memmem::find_iter(haystack, needle).count()
}

#[test]
fn every_recording_is_decrypted_without_a_gap() {
    let mut keys = Keys::all();
    for name in recordings() {
        let player = play(&segments(&name), &mut keys);
        let (info, bytes) = (player.info(), player.bytes());
        assert_eq!((info.problem, info.decrypted.0), (None, [true; 2]), "{name}");
        assert_eq!(info.sni.as_deref(), Some(&b"tls.example"[..]), "{name}");
        assert_eq!(info.alpn.as_deref(), Some(&b"h2"[..]), "{name}");
        assert_eq!(info.alpn_offered.last().unwrap(), b"h2", "{name}");
        assert_eq!(player.session.client(), Some(CLIENT), "{name}");
        assert!(bytes[CLIENT].starts_with(b"PRI * HTTP/2.0"), "{name}");
        assert_eq!(count(&bytes[CLIENT], b"PRI * HTTP/2.0"), 1, "{name}");
        assert_eq!(count(&bytes[SERVER], b"hello from /3"), 1, "{name}");
        assert!(player.output.iter().all(|output| output.gaps().is_empty()), "{name}");
        assert!(size_of::<Session>() + player.session.memory() < 4500, "{name}");
    }
}

#[test]
fn the_recordings_hold_the_handshakes_that_their_names_promise() {
    const CERTIFICATE: u8 = 11;
    let sent = |name, direction: Direction, kind: u8| {
        let player = play(&segments(name), &mut Keys::all());
        count(&player.output[direction].handshake_types, &[kind])
    };
    assert_eq!(sent("13-key-update-chacha20", SERVER, message::KEY_UPDATE), 2);
    assert_eq!(sent("13-early-accepted", CLIENT, message::END_OF_EARLY_DATA), 1);
    assert_eq!(sent("13-early-rejected", CLIENT, message::END_OF_EARLY_DATA), 0);
    assert_eq!(sent("13-client-certificate", CLIENT, CERTIFICATE), 1);
    assert_eq!(sent("13-aes128-gcm", SERVER, CERTIFICATE), 1);
    assert_eq!(sent("13-resumed", SERVER, CERTIFICATE), 0);
}

#[test]
fn segment_boundaries_change_nothing() {
    let (mut keys, mut rng) = (Keys::all(), fastrand::Rng::with_seed(1));
    for name in recordings() {
        let whole = segments(&name);
        for longest in [1, 7, 200] {
            let player = play(&resegment(&whole, longest, &mut rng), &mut keys);
            assert_eq!(player.bytes(), play(&whole, &mut keys).bytes(), "{name}");
        }
    }
}

#[test]
fn one_direction_may_lag_behind_all_of_the_other() {
    let mut keys = Keys::all();
    for name in recordings() {
        let mut segments = segments(&name);
        let expected = play(&segments, &mut keys).bytes();
        for last in Direction::BOTH {
            segments.sort_by_key(|segment| segment.direction == last);
            assert_eq!(play(&segments, &mut keys).bytes(), expected, "{name}, {last:?} last");
        }
    }
}

#[test]
fn one_direction_is_enough_except_for_a_tls_1_2_client() {
    let mut keys = Keys::all();
    for name in recordings() {
        let expected = play(&segments(&name), &mut keys).bytes();
        for direction in Direction::BOTH {
            let mut segments = segments(&name);
            segments.retain(|segment| segment.direction == direction);
            let player = play(&segments, &mut keys);
            if name.starts_with("13-") || direction == SERVER {
                assert_eq!(player.bytes()[direction], expected[direction], "{name}");
            } else {
                assert_eq!(player.info().problem, Some(Problem::NoHandshake), "{name}");
            }
        }
    }
}

#[test]
fn traffic_secrets_are_enough() {
    let mut keys = Keys::parse(&key_lines(|line| !line.contains("HANDSHAKE")));
    for name in recordings().iter().filter(|name| !name.contains("early")) {
        let player = play(&segments(name), &mut keys);
        assert_eq!(player.bytes(), play(&segments(name), &mut Keys::all()).bytes(), "{name}");
        assert!(player.output.iter().all(|output| output.gaps().is_empty()), "{name}");
    }
}

#[test]
fn records_wait_for_a_key_log_that_arrives_byte_by_byte() {
    for name in recordings() {
        let whole = play(&segments(&name), &mut Keys::all());
        let random = hex::encode(whole.info().client_random.unwrap());
        let lines = key_lines(|line| line.contains(&random));
        let mut keys = Keys { may_grow: true, ..Keys::parse("") };
        let mut player = play(&segments(&name), &mut keys);
        assert!(player.session.is_waiting(), "{name}");
        for end in 0..=lines.len() {
            keys.log.add(&lines.as_bytes()[..end]);
            player.retry(&mut keys);
        }
        assert!(!player.session.is_waiting(), "{name}");
        assert_eq!(player.output, whole.output, "{name}");
        assert_eq!(player.info().problem, None, "{name}");
    }
}

#[test]
fn the_wait_ends_when_the_key_log_can_no_longer_grow() {
    let lines = key_lines(|line| line.starts_with("SERVER_"));
    let mut keys = Keys { may_grow: true, ..Keys::parse(&lines) };
    let mut player = play(&segments("13-aes128-gcm"), &mut keys);
    assert!(player.session.is_waiting());
    assert_eq!(count(&player.bytes()[SERVER], b"hello from"), 3);
    keys.may_grow = false;
    player.retry(&mut keys);
    assert!(!player.session.is_waiting());
    assert_eq!(player.info().problem, Some(Problem::NoClientSecret));
}

#[test]
fn a_key_that_cannot_come_is_looked_for_once_in_each_direction() {
    let mut keys = Keys::parse(&key_lines(|line| line.starts_with("CLIENT_RANDOM")));
    let mut player = Player::default();
    player.feed(&segments("13-key-update-chacha20"), &mut keys);
    assert_eq!((keys.searches, player.session.is_waiting()), (2, false));
    assert_eq!(player.info().problem, Some(Problem::NoSecret));
}

/// The master secret of a recording, in hex.
fn master_secret(name: &str) -> String {
    let random = hex::encode(play(&segments(name), &mut Keys::all()).info().client_random.unwrap());
    key_lines(|line| line.contains(&random)).split_whitespace().last().unwrap().to_owned()
}

fn assert_decrypts(name: &str, segments: &[harness::Segment], key_log: &str) {
    let player = play(segments, &mut Keys::parse(key_log));
    assert_eq!(player.bytes(), play(&harness::segments(name), &mut Keys::all()).bytes(), "{name}");
    assert!(player.output.iter().all(|output| output.gaps().is_empty()), "{name}");
}

#[test]
fn a_master_secret_may_be_logged_by_session_id() {
    for name in recordings().iter().filter(|name| name.starts_with("12-")) {
        for id in ["", "0A1B", &"C3".repeat(32)] {
            let line = format!("RSA Session-ID:{id} Master-Key:{}\r\n", master_secret(name));
            assert_decrypts(name, &segments(name), &line);
        }
    }
}

#[test]
fn only_a_resumed_session_is_tried_with_the_secrets_of_other_connections() {
    let elsewhere = |name| format!("CLIENT_RANDOM {} {}", "07".repeat(32), master_secret(name));
    for name in ["12-resumed-id", "12-resumed-ticket"] {
        assert_decrypts(name, &segments(name), &elsewhere(name));
    }
    let player = play(&segments("12-aes128-gcm"), &mut Keys::parse(&elsewhere("12-aes128-gcm")));
    assert_eq!(player.info().problem, Some(Problem::NoSecret));
}

#[test]
fn application_secrets_are_enough_under_encrypted_client_hello() {
    const SUPPORTED_VERSIONS: [u8; 3] = [0, 43, 0];
    for name in ["13-aes128-gcm", "13-aes256-gcm", "13-chacha20"] {
        let mut segments = segments(name);
        // An outer hello: another random, and an extension of the type that ECH has.
        let hello = &mut segments[0].bytes;
        hello[11..43].fill(7);
        let at = memchr::memmem::rfind(hello, &SUPPORTED_VERSIONS).unwrap();
        hello[at..at + 2].copy_from_slice(&[0xfe, 0x0d]);
        assert_decrypts(name, &segments, &key_lines(|line| line.contains("TRAFFIC_SECRET_0")));
    }
}

#[test]
fn a_short_key_log_that_fits_nothing_costs_little_and_is_not_called_too_long() {
    let line = |n: u8| format!("CLIENT_TRAFFIC_SECRET_0 {0} {0}\n", hex::encode([n; 32]));
    let mut keys = Keys::parse(&(0..40).map(line).collect::<String>());
    let player = Player::late().play(&segments("13-chacha20")[3..], &mut keys);
    assert_eq!(player.info().problem, Some(Problem::NoHandshake));
    assert!(keys.allowance.other_passes.get() <= crate::limits::TLS_VAIN_SEARCH_STEPS);
}
