use fastrand::Rng;

use super::Version;
use super::header::{Cid, expand_number};
use super::keys::{Keys, Sealed};
use super::protection::{Suite, TrafficSecret};
use super::testing::{CLIENT, Endpoints, SERVER, Seen, Tap, Told, ack_frame, stream_frame};
use crate::flow::{GapCause, Role};
use crate::tcp::ConnectionId;
use crate::tls::{KeyLog, Problem};

fn connected(suite: usize, id_len: usize) -> Tap {
    let mut tap = Tap::new(Endpoints::new(suite, Version::V1, id_len));
    tap.handshake();
    tap
}

fn request(seen: &Seen) -> &Told {
    &seen.streams[&(ConnectionId::quic(0), CLIENT, 0)]
}

fn text(seen: &Seen) -> String {
    let told = request(seen);
    (0..told.end).map(|at| told.bytes.get(&at).map_or('?', |&byte| byte.into())).collect()
}

#[test]
fn agrees_with_the_examples_of_rfc_9000_and_9001() {
    assert_eq!(expand_number(0x9b32, 2, 0xa82f_30eb), 0xa82f_9b32);

    let id = Cid::new(&hex::decode("8394c8f03e515708").unwrap()).unwrap();
    let secret = TrafficSecret::initial(Version::V1, &id, Role::Client).unwrap();
    let sample = hex::decode("00000000d1b1c98dd7689fb8ec11d242b123dc9b").unwrap();
    assert_eq!(hex::encode(secret.header_key().unwrap().mask(&sample, 0).unwrap()), "437b9aec36");

    let secret = "9ac312a7f877468ebe69422748ad00a15443f18203a07d6060f688f30f21632b";
    let secret = TrafficSecret::new(Suite::ChaCha20, Version::V1, &hex::decode(secret).unwrap());
    let packet = hex::decode("4cfe4189655e5cd55c41f69080575d7999c25a5bfb").unwrap();
    let (sealed, mut out) = (Sealed::Long { packet: &packet, number_at: 1 }, Vec::new());
    let verified = Keys::new(secret).unwrap().open(sealed, 654_360_000, &mut out).unwrap();
    assert_eq!((verified.number, out[verified.header_len]), (654_360_564, 1));
}

#[test]
fn follows_key_updates_and_a_rebinding_with_each_cipher_version_and_length_of_id() {
    for (suite, id_len) in (0..4).flat_map(|suite| [0, 1, 8, 20].map(|len| (suite, len))) {
        let mut tap =
            Tap::new(Endpoints::new(suite, [Version::V1, Version::V2][suite % 2], id_len));
        tap.handshake();
        tap.send(CLIENT, &stream_frame(0, 0, b"a", false));
        let overtaken = tap.ends.packet(CLIENT, &stream_frame(0, 1, b"b", false));
        tap.ends.update_keys(CLIENT);
        tap.send(CLIENT, &stream_frame(0, 2, b"c", false));
        tap.datagram(CLIENT, &overtaken);
        tap.ends.senders[CLIENT].set_port(50_001);
        tap.send(CLIENT, &stream_frame(0, 3, b"d", true));
        let seen = tap.finish();
        assert_eq!((text(&seen), seen.infos.len()), ("abcd".into(), 1), "{suite}, {id_len}");
        assert_eq!(seen.infos[&ConnectionId::quic(0)].transport.migrations, 1);
    }
}

#[test]
fn cuts_an_offloaded_datagram_and_ignores_zeros_after_a_packet() {
    for id_len in [0, 1, 8] {
        let mut tap = connected(0, id_len);
        for round in 0..2 {
            let frames =
                (0..4).map(|n| stream_frame(0, (4 * round + n) * 1200, &[b'x'; 1200], false));
            let joined: Vec<_> = frames.flat_map(|frame| tap.ends.packet(CLIENT, &frame)).collect();
            tap.datagram(CLIENT, &joined);
        }
        let last = tap.ends.packet(CLIENT, &stream_frame(0, 9600, b"!", true));
        tap.datagram(CLIENT, &[last, vec![0; 500]].concat());
        assert_eq!(text(&tap.finish()), "x".repeat(9600) + "!", "{id_len}");
    }
}

#[test]
fn a_hole_waits_for_its_retransmission_unless_the_peer_has_the_packet() {
    for is_acknowledged in [false, true] {
        let mut tap = connected(0, 8);
        tap.send(CLIENT, &stream_frame(0, 0, b"a", false));
        tap.ends.numbers[CLIENT] += 1;
        tap.send(CLIENT, &stream_frame(0, 2, b"c", true));
        tap.send(SERVER, &ack_frame(if is_acknowledged { 0 } else { 2 }, 2));
        assert_eq!(text(&tap.seen), if is_acknowledged { "a?c" } else { "a" });
        tap.send(CLIENT, &stream_frame(0, 1, b"b", false));
        assert_eq!(text(&tap.seen), if is_acknowledged { "a?c" } else { "abc" });
        assert!(request(&tap.seen).has_ended);
    }
}

#[test]
fn finds_the_secret_long_after_the_handshake() {
    for (suite, id_len) in (0..4).flat_map(|suite| [0, 5, 20].map(|len| (suite, len))) {
        let mut tap = Tap::new(Endpoints::new(suite, Version::V2, id_len));
        tap.ends.numbers[CLIENT] = 3000;
        (0..3).for_each(|_| tap.ends.update_keys(CLIENT));
        tap.send(CLIENT, &stream_frame(0, 2, b"c", false));
        tap.send(CLIENT, &stream_frame(0, 3, b"d", false));
        assert_eq!(text(&tap.seen), "??cd", "{suite}, {id_len}");
        assert_eq!(request(&tap.seen).gaps, [GapCause::LateStart]);
    }
}

#[test]
fn without_keys_the_hello_is_still_read() {
    let mut tap = connected(0, 8);
    tap.secrets.log = KeyLog::default();
    tap.send(CLIENT, &stream_frame(0, 0, b"a", false));
    let seen = tap.finish();
    let tls = &seen.infos[&ConnectionId::quic(0)].tls;
    assert_eq!((tls.sni.as_deref(), &tls.alpn_offered[0][..]), (Some(&b"a.test"[..]), &b"h3"[..]));
    assert_eq!((tls.problem, seen.streams.len()), (Some(Problem::NoKeyLog), 0));
}

#[test]
fn packets_wait_for_a_key_log_that_is_being_written() {
    let mut tap = connected(0, 8);
    let log = std::mem::take(&mut tap.secrets.log);
    tap.secrets.may_grow = true;
    tap.send(CLIENT, &stream_frame(0, 0, b"a", false));
    tap.secrets.log = log;
    assert_eq!(text(&tap.finish()), "a");
}

#[test]
fn other_udp_is_never_taken_for_quic() {
    let (mut tap, mut rng) = (Tap::new(Endpoints::new(0, Version::V1, 8)), Rng::with_seed(1));
    let dns: &[u8] = b"\x12\x34\x01\0\0\x01\0\0\0\0\0\0\x01a\x04test\0\0\x01\0\x01";
    let starts =
        [b"", dns, b"\x04\0\0\0peer", b"\xc0\0\0\0\x01\x08first id\0\0\x20", b"\x40same id"];
    for round in 0..400 {
        let mut payload = starts[round / 8 % starts.len()].to_vec();
        payload.extend((0..rng.usize(..200)).map(|_| rng.u8(..)));
        tap.ends.senders[CLIENT].set_port(40_000 + round as u16 / 8);
        tap.datagram(if rng.bool() { CLIENT } else { SERVER }, &payload);
    }
    assert!(tap.finish().infos.is_empty());
}

#[test]
fn every_captured_byte_is_told_once_in_its_place_whatever_is_lost_or_reordered() {
    let byte = |stream: u64, at: u64| (stream * 31 + at * 7) as u8;
    for seed in 0..100 {
        let (mut tap, mut rng) = (connected(0, 8), Rng::with_seed(seed));
        let (mut packets, mut captured) = (Vec::new(), std::collections::BTreeSet::new());
        for _ in 0..60 {
            let (stream, start) = (4 * rng.u64(..3), rng.u64(..300));
            let range = start..start + rng.u64(1..30);
            let bytes: Vec<_> = range.clone().map(|at| byte(stream, at)).collect();
            let packet = tap.ends.packet(CLIENT, &stream_frame(stream, start, &bytes, false));
            let copies = rng.usize(..3);
            captured.extend(range.filter(|_| copies > 0).map(|at| (stream, at, byte(stream, at))));
            packets.extend(std::iter::repeat_n(packet, copies));
        }
        rng.shuffle(&mut packets);
        packets.iter().for_each(|packet| tap.datagram(CLIENT, packet));
        let streams = tap.finish().streams.into_iter();
        let told = streams
            .flat_map(|((.., id), told)| told.bytes.into_iter().map(move |(at, it)| (id, at, it)));
        assert!(told.eq(captured), "seed {seed}");
    }
}
