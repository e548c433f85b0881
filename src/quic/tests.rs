use fastrand::Rng;

use super::header::{Cid, expand_number};
use super::keys::{Keys, Sealed};
use super::protection::{Suite, TrafficSecret, is_valid_retry};
use super::testing::{
    CLIENT, Endpoints, FIRST_ID, SERVER, Seen, Tap, Told, ack_frame, crypto_frame, frame,
    stream_frame,
};
use super::{CloseCode, PacketKind, Summary, Version};
use crate::flow::{Ending, GapCause, Role};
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

fn summary(seen: &Seen) -> Summary {
    seen.infos[&ConnectionId::quic(0)].transport
}

/// Only the client's hello has been seen.
fn resuming() -> Tap {
    let mut tap = Tap::new(Endpoints::new(0, Version::V1, 8));
    tap.ends.resumes = true;
    tap.datagram(CLIENT, &tap.ends.hello(CLIENT));
    tap
}

fn send_early(tap: &mut Tap, frames: &[u8]) {
    let packet = tap.ends.early(frames);
    tap.datagram(CLIENT, &packet);
}

/// EncryptedExtensions, with one extension.
fn send_extension(tap: &mut Tap, kind: u8, data: &[u8]) {
    let len = data.len() as u8;
    let frames = crypto_frame(8, &[&[0, 4 + len, 0, kind, 0, len], data].concat());
    tap.datagram(SERVER, &tap.ends.long(SERVER, PacketKind::Handshake, 0, &frames));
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

    for (version, retry) in [
        (Version::V1, "ff000000010008f067a5502a4262b5746f6b656e04a265ba2eff4d829058fb3f0f2496ba"),
        (Version::V2, "cf6b3343cf0008f067a5502a4262b5746f6b656ec8646ce8bfe33952d955543665dcc7b6"),
    ] {
        assert!(is_valid_retry(version, &id, &hex::decode(retry).unwrap()));
        assert!(!is_valid_retry(version, &Cid::default(), &hex::decode(retry).unwrap()));
    }
}

#[test]
fn follows_key_updates_and_a_rebinding_with_each_cipher_version_and_length_of_id() {
    for (suite, id_len) in (0..4).flat_map(|suite| [0, 1, 8, 20].map(|len| (suite, len))) {
        let mut tap = Tap::new(Endpoints::new(
            suite,
            [Version::V1, Version::V2, Version::V2_DRAFT][suite % 3],
            id_len,
        ));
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

#[test]
fn early_data_is_told_only_if_the_server_takes_it() {
    for (is_accepted, has_extensions) in
        [(true, true), (true, false), (false, true), (false, false)]
    {
        let mut tap = resuming();
        send_early(&mut tap, &stream_frame(0, 0, b"early", false));
        tap.datagram(SERVER, &tap.ends.hello(SERVER));
        assert!(tap.seen.streams.is_empty());
        if has_extensions {
            send_extension(&mut tap, if is_accepted { 42 } else { 0 }, b"");
        } else if is_accepted {
            tap.send(SERVER, &ack_frame(0, 0));
        }
        assert_eq!(tap.seen.streams.len(), usize::from(is_accepted));
        tap.send(CLIENT, &stream_frame(0, 0, b"again!", true));
        let seen = tap.finish();
        assert_eq!(
            (&*text(&seen), seen.rejections),
            (if is_accepted { "early!" } else { "again!" }, 0)
        );
    }
}

#[test]
fn early_data_counts_as_sent_without_a_verdict_even_if_it_overtook_the_hello() {
    let mut tap = Tap::new(Endpoints::new(0, Version::V1, 8));
    tap.ends.resumes = true;
    send_early(&mut tap, &stream_frame(0, 0, b"a", false));
    tap.datagram(CLIENT, &tap.ends.hello(CLIENT));
    send_early(&mut tap, &stream_frame(0, 1, b"b", true));
    assert_eq!(text(&tap.finish()), "ab");
}

#[test]
fn early_data_is_not_hidden_where_only_the_client_is_captured() {
    let frames = [stream_frame(0, 0, b"a", true), stream_frame(4, 0, b"b", true)];
    for (repeated, told_and_taken_back) in [(1, 1), (2, 0)] {
        let mut tap = resuming();
        send_early(&mut tap, &frames.concat());
        tap.send(CLIENT, &frames[..repeated].concat());
        assert_eq!((&*text(&tap.seen), tap.seen.rejections), ("a", told_and_taken_back));
    }
}

#[test]
fn early_data_past_the_limit_is_told_and_taken_back() {
    let mut tap = resuming();
    for round in 0..crate::limits::QUIC_EARLY_BYTES as u64 / 50_000 + 1 {
        send_early(&mut tap, &[stream_frame(0, round, b"e", false), vec![0; 50_000]].concat());
    }
    assert!(text(&tap.seen).starts_with("eee"));
    send_extension(&mut tap, 0, b"");
    tap.send(CLIENT, &stream_frame(0, 0, b"again", true));
    assert_eq!((&*text(&tap.seen), tap.seen.rejections), ("again", 1));
}

#[test]
fn only_a_version_negotiation_or_retry_that_the_client_would_heed_counts() {
    for (source, offered, is_refused) in
        [(FIRST_ID, 7, true), (FIRST_ID, 1, false), (b"other id", 7, false)]
    {
        let mut tap = Tap::new(Endpoints::new(0, Version::V1, 0));
        tap.datagram(CLIENT, &tap.ends.hello(CLIENT));
        tap.datagram(SERVER, &[&b"\xf0\0\0\0\x01\0\x02idtoken"[..], &[9; 16]].concat());
        tap.datagram(SERVER, &[b"\x80\0\0\0\0\0\x08", source, &[0, 0, 0, offered]].concat());
        let summary = summary(&tap.finish());
        assert_eq!((summary.is_version_refused, summary.retries), (is_refused, 0));
    }
}

#[test]
fn a_late_initial_packet_changes_neither_the_version_nor_the_ending() {
    let mut tap = Tap::new(Endpoints::new(0, Version::V2, 8));
    tap.handshake();
    send_extension(&mut tap, 0, b"");
    tap.ends.version = Version::V1;
    tap.datagram(SERVER, &tap.ends.long(SERVER, PacketKind::Initial, 1, &ack_frame(0, 0)));
    tap.send(SERVER, &frame(0x1e, &[]));
    tap.datagram(SERVER, &tap.ends.long(SERVER, PacketKind::Initial, 2, &frame(0x1c, &[2, 0, 0])));
    let seen = tap.finish();
    assert_eq!((summary(&seen).version, seen.close), (Some(Version::V2), None));
}

#[test]
fn the_applications_code_takes_the_place_of_the_one_that_stood_for_it() {
    for (code, ending) in [
        (Some(0x100), Ending::Fin(CLIENT)),
        (Some(0x21 + 3 * 0x1f), Ending::Fin(CLIENT)),
        (Some(0x101), Ending::Reset(CLIENT)),
        (None, Ending::Reset(CLIENT)),
    ] {
        let mut tap = connected(0, 8);
        let veiled = tap.ends.long(CLIENT, PacketKind::Handshake, 0, &frame(0x1c, &[0x0c, 0, 0]));
        let plain = code.map(|code| tap.ends.packet(CLIENT, &frame(0x1d, &[code, 0])));
        tap.datagram(CLIENT, &[veiled, plain.unwrap_or_default()].concat());
        let (seen, code) =
            (tap.finish(), code.map_or(CloseCode::Transport(0x0c), CloseCode::Application));
        assert_eq!((seen.close, seen.ending), (Some(code), Some(ending)));
    }
}

#[test]
fn the_transport_parameters_give_reset_tokens_and_the_id_of_the_preferred_address() {
    for token in [[2; 16], [13; 16]] {
        let mut tap = connected(0, 8);
        let preferred = [&[13, 24 + 9 + 16][..], &[0; 24], b"\x08other id", &[13; 16]].concat();
        send_extension(&mut tap, 0x39, &[&[2, 16][..], &[2; 16], &preferred].concat());
        tap.send(SERVER, &frame(0x1e, &[]));
        tap.ends.senders.0.iter_mut().for_each(|end| end.set_port(end.port() + 1));
        tap.ends.destinations[CLIENT] = b"other id".into();
        tap.send(CLIENT, &stream_frame(0, 0, b"a", false));
        tap.datagram(SERVER, &[&[0x47; 20][..], &token].concat());
        let seen = tap.finish();
        assert_eq!((&*text(&seen), seen.ending), ("a", Some(Ending::Reset(SERVER))));
        assert_eq!(summary(&seen).stateless_reset.map(|it| it.1.packet), Some(6));
    }
}

#[test]
fn what_fills_a_datagram_is_no_packet_and_hides_none() {
    let mut tap = Tap::new(Endpoints::new(0, Version::V1, 8));
    tap.datagram(CLIENT, &[tap.ends.hello(CLIENT), vec![0x47; 100]].concat());
    let extensions =
        tap.ends.long(SERVER, PacketKind::Handshake, 0, &crypto_frame(8, b"\0\x04\0\x39\0\0"));
    tap.datagram(SERVER, &[tap.ends.hello(SERVER), vec![0; 100], extensions].concat());
    tap.send(SERVER, &stream_frame(3, 0, b"a", false));
    let seen = tap.finish();
    assert!(summary(&seen).parameters[SERVER].is_some());
    assert_eq!(seen.infos[&ConnectionId::quic(0)].tls.problem, None);
}

#[test]
fn a_request_behind_the_last_packet_of_the_handshake_is_read_in_a_late_start() {
    let mut tap = Tap::new(Endpoints::new(0, Version::V1, 8));
    let finished = tap.ends.long(CLIENT, PacketKind::Handshake, 0, &crypto_frame(20, &[0; 32]));
    let request = tap.ends.packet(CLIENT, &stream_frame(0, 0, b"a", true));
    tap.datagram(CLIENT, &[finished, request].concat());
    (0..2).for_each(|at| tap.send(SERVER, &stream_frame(0, at, b"b", false)));
    assert_eq!(text(&tap.finish()), "a");
}

#[test]
fn a_reset_shows_bytes_that_the_capture_lacks_and_waits_for_those_that_it_promises() {
    for (missed, expected) in [(0, "a"), (1, "a??")] {
        let mut tap = connected(0, 8);
        tap.send(CLIENT, &stream_frame(0, 0, b"a", false));
        tap.ends.numbers[CLIENT] += missed;
        tap.send(CLIENT, &frame(0x04, &[0, 0x10c, 3]));
        assert_eq!((&*text(&tap.seen), request(&tap.seen).has_ended), (expected, true));
    }
    let mut tap = connected(0, 8);
    tap.send(CLIENT, &stream_frame(0, 0, b"a", false));
    tap.send(CLIENT, &frame(0x24, &[0, 0x10c, 9, 3]));
    assert!(!request(&tap.seen).has_ended);
    tap.send(CLIENT, &stream_frame(0, 1, b"bc", false));
    assert_eq!((&*text(&tap.seen), request(&tap.seen).has_ended), ("abc", true));
}
