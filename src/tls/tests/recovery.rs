//! Loss, damage and late starts: never wrong plaintext, and no more lost than must be.

use ring::aead;

use super::harness::{
    CLIENT, Keys, Output, Player, SERVER, Segment, play, recordings, resegment, segments,
};
use crate::flow::{Direction, Ending, GapCause, GapSize};
use crate::limits;
use crate::tls::schedule::{self, updated};
use crate::tls::suite::Mode;
use crate::tls::{CipherSuite, Problem};

/// Each record delivered is one that was sent, and a gap of the right size stands for the rest.
fn assert_faithful(damaged: &Output, whole: &Output, context: &str) {
    let mut next = 0;
    for (&offset, delivery) in &damaged.deliveries {
        // Early data that the server rejected was sent too, and the rejection may have been lost.
        let Some(sent) = whole.deliveries.get(&offset) else {
            assert!(context.contains("13-early") && next <= offset, "{context}");
            assert!(whole.deliveries.range(..offset).next().is_none(), "{context}");
            continue;
        };
        assert_eq!(delivery.bytes, sent.bytes, "{context}");
        let missing: usize = whole.deliveries.range(next..offset).map(|(_, d)| d.bytes.len()).sum();
        match delivery.gap_before.map(|gap| gap.size) {
            None => assert_eq!(missing, 0, "{context}"),
            Some(GapSize::Exact(size)) => assert_eq!(missing as u64, size, "{context}"),
            Some(GapSize::AtMost(size)) => assert!(missing as u64 <= size, "{context}"),
            Some(GapSize::Unknown) => {}
        }
        next = offset + 1;
    }
}

/// Every record whose bytes are all in `kept` was delivered.
fn assert_complete(damaged: &Player, whole: &Player, kept: &[Segment], context: &str) {
    for direction in Direction::BOTH {
        for (&start, sent) in &whole.output[direction].deliveries {
            let end = start + sent.wire_length;
            let overlap = |s: &Segment| s.end().min(end).saturating_sub(s.offset.max(start));
            let present: u64 = kept.iter().filter(|s| s.direction == direction).map(overlap).sum();
            let delivered = damaged.output[direction].deliveries.contains_key(&start);
            assert_eq!(delivered, present == sent.wire_length, "{context}: {direction:?} {start}");
        }
    }
}

/// The secrets of this recording alone, which keeps the searches short in a debug build.
/// Like most programs' logs, it has none from after a KeyUpdate.
fn own_keys(whole: &Player) -> Keys {
    let random = hex::encode(whole.info().client_random.unwrap());
    Keys::parse(&super::key_lines(|line| line.contains(&random) && !line.contains("_N ")))
}

fn seeds() -> std::ops::Range<u64> {
    0..std::env::var("H2SCOPE_SEEDS").map_or(12, |count| count.parse().unwrap())
}

#[test]
fn loss_costs_only_the_records_that_it_touches() {
    for name in recordings() {
        let whole = play(&segments(&name), &mut Keys::all());
        for seed in seeds() {
            let mut rng = fastrand::Rng::with_seed(seed);
            let mut kept = resegment(&segments(&name), 150, &mut rng);
            // TLS 1.2 cannot do without the server's random and cipher suite.
            let is_needed =
                |s: &Segment| name.starts_with("12-") && s.direction == SERVER && s.offset < 80;
            kept.retain(|segment| is_needed(segment) || rng.u8(..8) != 0);
            let damaged = play(&kept, &mut own_keys(&whole));
            let context = format!("{name}, seed {seed}");
            for direction in Direction::BOTH {
                assert_faithful(&damaged.output[direction], &whole.output[direction], &context);
            }
            assert_complete(&damaged, &whole, &kept, &context);
        }
    }
}

#[test]
fn tls_1_3_is_decrypted_from_any_segment_on() {
    for name in recordings().iter().filter(|name| name.starts_with("13-")) {
        let segments = segments(name);
        let whole = play(&segments, &mut Keys::all());
        for first in 0..segments.len() {
            let late = Player::late().play(&segments[first..], &mut own_keys(&whole));
            let context = format!("{name} from segment {first}");
            for direction in Direction::BOTH {
                assert_faithful(&late.output[direction], &whole.output[direction], &context);
                let gaps = late.output[direction].gaps();
                assert!(gaps.iter().all(|gap| gap.cause == GapCause::LateStart), "{context}");
                assert!(first > 0 || gaps.is_empty(), "{context}");
            }
            assert_complete(&late, &whole, &segments[first..], &context);
            assert_eq!(late.session.client(), Some(CLIENT), "{context}");
        }
    }
}

#[test]
fn tls_1_2_does_without_its_client_hello() {
    let segments = segments("12-cbc-sha256-etm");
    let expected = play(&segments, &mut Keys::all()).bytes();
    assert_eq!(play(&segments[1..], &mut Keys::all()).bytes(), expected);
    let late = Player::late().play(&segments[2..], &mut Keys::all());
    assert_eq!(late.info().problem, Some(Problem::NoHandshake));
}

#[test]
fn flipped_bits_never_give_wrong_plaintext() {
    for name in recordings() {
        let whole = play(&segments(&name), &mut Keys::all());
        for seed in seeds() {
            let (mut rng, mut segments) = (fastrand::Rng::with_seed(seed), segments(&name));
            for _ in 0..3 {
                // The hellos are taken on trust, and they say whether early data counts.
                let first = if name == "13-early-accepted" { 3 } else { 0 };
                let index = rng.usize(first..segments.len());
                let bytes = &mut segments[index].bytes;
                let reach = bytes.len().min(if rng.bool() { 12 } else { usize::MAX });
                bytes[rng.usize(..reach)] ^= 1 << rng.u8(..8);
            }
            let damaged = play(&segments, &mut own_keys(&whole));
            for direction in Direction::BOTH {
                let context = format!("{name}, seed {seed}");
                assert_faithful(&damaged.output[direction], &whole.output[direction], &context);
            }
        }
    }
}

#[test]
fn the_size_of_a_gap_follows_from_the_records_skipped() {
    for name in ["12-aes128-gcm", "12-chacha20", "13-chacha20", "12-cbc-sha1"] {
        let mut segments = segments(name);
        let whole = play(&segments, &mut Keys::all());
        let (&start, second_request) = whole.output[CLIENT].deliveries.iter().nth(1).unwrap();
        let cut = segments.iter_mut().find(|s| s.direction == CLIENT && s.offset == start);
        cut.unwrap().bytes.truncate(10);
        let len = second_request.bytes.len() as u64;
        let expected = match name {
            "12-cbc-sha1" => GapSize::Unknown,
            "13-chacha20" => GapSize::AtMost(len),
            _ => GapSize::Exact(len),
        };
        let gaps = play(&segments, &mut Keys::all()).output[CLIENT].gaps();
        let gaps: Vec<_> = gaps.iter().map(|gap| (gap.size, gap.cause)).collect();
        assert_eq!(gaps, [(expected, GapCause::Loss)], "{name}");
    }
}

const GCM: CipherSuite = CipherSuite(0x1301);
const CHACHA: CipherSuite = CipherSuite(0x1303);

/// A log of server traffic secrets, each for a connection of its own.
fn server_secrets(count: usize) -> Keys {
    let line = |n| format!("SERVER_TRAFFIC_SECRET_0 {n:064x} {:064x}\n", n + 1);
    Keys::parse(&(0..count).map(line).collect::<String>())
}

/// A record that holds `text`, under the first secret of `keys` after some KeyUpdates.
fn sealed(keys: &Keys, suite: CipherSuite, updates: u64, sequence: u64, text: &[u8]) -> Segment {
    sealed_inner(keys, suite, updates, sequence, [text, &[23]].concat())
}

/// As `sealed`, for a `body` that ends with its content type.
fn sealed_inner(
    keys: &Keys,
    suite: CipherSuite,
    updates: u64,
    sequence: u64,
    mut body: Vec<u8>,
) -> Segment {
    let first = keys.log.entries()[0].secret;
    let secret = (0..updates).fold(first, |secret, _| updated(&secret).unwrap());
    let keys = schedule::Keys::tls_1_3(suite.protection().unwrap(), &secret).unwrap();
    let is_gcm = keys.protection.mode == Mode::Gcm;
    let algorithm = if is_gcm { &aead::AES_128_GCM } else { &aead::CHACHA20_POLY1305 };
    let key = aead::LessSafeKey::new(aead::UnboundKey::new(algorithm, keys.key()).unwrap());
    let mut nonce = keys.iv;
    nonce[4..].iter_mut().zip(sequence.to_be_bytes()).for_each(|(byte, mask)| *byte ^= mask);
    let [high, low] = (body.len() as u16 + 16).to_be_bytes();
    let (header, nonce) = ([23, 3, 3, high, low], aead::Nonce::assume_unique_for_key(nonce));
    key.seal_in_place_append_tag(nonce, aead::Aad::from(header), &mut body).unwrap();
    Segment { direction: SERVER, offset: 0, bytes: [&header[..], &body].concat() }
}

#[test]
fn aes_gcm_gives_its_sequence_number_away_however_late_the_start() {
    let mut keys = server_secrets(200);
    for updates in [0, limits::TLS_KEY_UPDATE_SEARCH] {
        let record = sealed(&keys, GCM, updates, 1 << 50, b"late");
        let late = Player::late().play(&[record], &mut keys);
        assert_eq!(late.bytes()[SERVER], b"late");
        assert_eq!(late.info().cipher_suite, Some(GCM));
        assert_eq!(late.info().client_random, Some([0; 32]));
    }
}

#[test]
fn chacha20_is_searched_up_to_the_limit() {
    let mut keys = server_secrets(2);
    let last = limits::TLS_SEQUENCE_SEARCH - 1;
    let late = Player::late().play(&[sealed(&keys, CHACHA, 0, last, b"late")], &mut keys);
    assert_eq!(late.bytes()[SERVER], b"late");
    let too_late = Player::late().play(&[sealed(&keys, CHACHA, 0, last + 1, b"late")], &mut keys);
    assert_eq!(too_late.info().problem, Some(Problem::NoHandshake));
}

#[test]
fn a_replayed_record_is_not_delivered_again() {
    let mut keys = server_secrets(1);
    let first = sealed(&keys, GCM, 0, 7, b"once");
    let again = Segment { offset: first.end(), ..first.clone() };
    assert_eq!(Player::late().play(&[first, again], &mut keys).bytes()[SERVER], b"once");
}

#[test]
fn the_tail_of_a_ticket_is_not_taken_for_a_key_update() {
    let mut keys = server_secrets(1);
    let tail = sealed_inner(&keys, GCM, 0, 1, vec![24, 0x55, 0x55, 0x55, 0x55, 22]);
    let after_loss = Segment { offset: tail.end() + 100, ..sealed(&keys, GCM, 0, 3, b"next") };
    assert_eq!(Player::late().play(&[tail, after_loss], &mut keys).bytes()[SERVER], b"next");
}

#[test]
fn secrets_logged_under_the_random_of_an_encrypted_client_hello_are_found() {
    let mut segments = segments("13-aes128-gcm");
    let expected = play(&segments, &mut Keys::all()).bytes();
    segments[0].bytes[20] ^= 1;
    assert_eq!(play(&segments, &mut Keys::all()).info().problem, Some(Problem::NoSecret));
    // Turn the session_ticket extension into encrypted_client_hello.
    let hello = &mut segments[0].bytes;
    let extension = memchr::memmem::find(hello, &[0, 35, 0, 0]).unwrap();
    hello[extension..extension + 2].copy_from_slice(&[0xfe, 0x0d]);
    assert_eq!(play(&segments, &mut Keys::all()).bytes(), expected);
}

#[test]
fn what_waits_for_a_key_is_bounded() {
    let all = server_secrets(1);
    let mut keys = Keys { may_grow: true, ..Keys::parse("") };
    let (mut player, mut offset, text) = (Player::late(), 0, [7; 16_000]);
    let records = (limits::TLS_WAITING_BYTES / text.len() + 10) as u64;
    for sequence in 0..records {
        let record = Segment { offset, ..sealed(&all, GCM, 0, sequence, &text) };
        offset = record.end();
        player.feed(&[record], &mut keys);
    }
    assert!(player.session.memory() <= limits::TLS_WAITING_BYTES + 4096);
    keys.log = all.log;
    player.retry(&mut keys);
    let delivered = player.output[SERVER].deliveries.len() as u64;
    assert!((records - 20..records).contains(&delivered), "{delivered} of {records}");
    assert_eq!(player.info().problem, Some(Problem::WaitingLimit));
}

#[test]
fn a_record_that_its_sender_never_finished_is_no_gap() {
    let mut segments = segments("13-aes128-gcm");
    let last = segments.iter_mut().rfind(|segment| segment.direction == SERVER).unwrap();
    last.bytes.pop();
    for (ending, is_gap) in [(Ending::Reset(SERVER), false), (Ending::EndOfCapture, true)] {
        let player = Player::ended_by(ending).play(&segments, &mut Keys::all());
        assert_eq!(player.output[SERVER].last_gap.is_some(), is_gap);
        assert_eq!(player.session.ends_within_record(SERVER), !is_gap);
    }
}

#[test]
fn no_secret_is_missed_of_a_client_that_left_after_its_hello() {
    let mut segments = segments("13-aes128-gcm");
    segments.retain(|segment| segment.direction == SERVER || segment.offset == 0);
    let mut keys = Keys::parse(&format!("CLIENT_RANDOM {} {}", "07".repeat(32), "08".repeat(48)));
    assert_eq!(play(&segments, &mut keys).info().problem, Some(Problem::NoApplicationData));
}
