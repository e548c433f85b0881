//! Properties of the whole engine, on recordings of real programs.
//!
//! `H2SCOPE_SEEDS` sets the seeds of each test: a number of them, or a range such as `70..71`.

mod cases;
mod damage;
mod network;
mod oracle;
mod probe;
mod recording;
mod simulated;

use std::collections::BTreeMap;
use std::ops::Range;

use fastrand::Rng;

use self::oracle::{Score, judge};
use self::probe::{Seen, transcript};
use self::recording::Recording;
use super::KeyFiles;
use crate::testing::in_repo;
use crate::testing::traffic::{START, TcpPacket, pcap};

fn seeds(default: u64) -> Range<u64> {
    let Ok(seeds) = std::env::var("H2SCOPE_SEEDS") else { return 0..default };
    let (start, end) = seeds.split_once("..").unwrap_or(("0", &seeds));
    start.parse().unwrap()..end.parse().unwrap()
}

/// Each seed damages one of the recordings. The first capture that fails is kept.
fn try_seeds(
    recordings: &[Recording],
    seeds: Range<u64>,
    damage: impl Fn(&Recording, &mut Rng) -> Vec<TcpPacket>,
    mut check: impl FnMut(&Recording, &[TcpPacket]) -> Result<(), String>,
) -> Vec<u64> {
    let mut failures = Vec::new();
    for seed in seeds {
        let recording = &recordings[seed as usize % recordings.len()];
        let packets = damage(recording, &mut Rng::with_seed(seed));
        if let Err(fault) = check(recording, &packets) {
            println!("seed {seed} of {}: {fault}", recording.name);
            if failures.is_empty() {
                let file = tempfile::NamedTempFile::with_suffix(".pcap").unwrap().keep().unwrap().1;
                std::fs::write(&file, pcap(&packets)).unwrap();
                println!("its capture is {}", file.display());
            }
            failures.push(seed);
        }
    }
    failures
}

fn disorder_changes_nothing(recordings: &[Recording]) {
    let damage = |recording: &Recording, rng: &mut Rng| {
        let mut packets = damage::split(&recording.packets, rng);
        damage::disorder(&mut packets, rng);
        packets
    };
    let failures = try_seeds(recordings, seeds(200), damage, |recording, packets| {
        let seen = Seen::of(packets, &recording.keys);
        for (&flow, whole) in &recording.whole.flows {
            let [ours, theirs] = [seen.blocks(flow), &whole.blocks].map(|blocks| {
                let blocks = blocks.iter().map(|seen| &seen.block);
                blocks.map(|b| (b.envelope.stream, b.kind, b.list.headers())).collect::<Vec<_>>()
            });
            if ours != theirs {
                let (ours, theirs) = (ours.len(), theirs.len());
                return Err(format!(
                    "{flow:?} has {ours} blocks that differ from the {theirs} sent"
                ));
            }
        }
        oracle::check_blame(recording, &seen)
    });
    assert_eq!(failures, [0; 0]);
}

fn lossy(recording: &Recording, rng: &mut Rng) -> Vec<TcpPacket> {
    let mut packets = match rng.u8(..3) {
        0 => damage::split(&recording.packets, rng),
        _ => recording.packets.clone(),
    };
    damage::lose(&mut packets, rng);
    if rng.u8(..4) == 0 {
        damage::disorder(&mut packets, rng);
    }
    if rng.u8(..6) == 0 {
        damage::skew(&mut packets, rng);
    }
    if rng.u8(..4) == 0 {
        damage::stray(&mut packets, rng);
    }
    if rng.u8(..4) == 0 {
        damage::tag(&mut packets, rng);
    }
    packets
}

fn loss_makes_nothing_wrong(recordings: &[Recording], false_frames_allowed: bool) {
    let (mut scores, mut total) = (BTreeMap::<String, Score>::new(), Score::default());
    let failures = try_seeds(recordings, seeds(600), lossy, |recording, packets| {
        let score = judge(recording, packets)?;
        *scores.entry(recording.name.clone()).or_default() += score;
        total += score;
        match score.false_frames {
            1.. if !false_frames_allowed => Err("a frame is reported that was never sent".into()),
            _ => Ok(()),
        }
    });
    scores.iter().for_each(|(name, score)| println!("{name}: {score:?}"));
    println!("in all: {total:?}");
    assert_eq!(failures, [0; 0]);
    assert!(total.recovered * 1000 >= total.determined * 998, "too little is recovered");
    assert!(total.wrong_guesses * 1000 <= total.unknown, "too many guesses are wrong");
}

/// Packets are lost from a capture that has its start.
fn most_of_what_loss_hides_is_guessed(recordings: &[Recording]) {
    let damage = |recording: &Recording, rng: &mut Rng| {
        let share = rng.choice([0.01, 0.03, 0.05]).unwrap();
        let mut packets = recording.packets.clone();
        packets.retain(|_| rng.f32() >= share);
        packets
    };
    let (mut scores, mut total) = (BTreeMap::<String, Score>::new(), Score::default());
    let failures = try_seeds(recordings, seeds(300), damage, |recording, packets| {
        let score = judge(recording, packets)?;
        *scores.entry(recording.name.clone()).or_default() += score;
        total += score;
        Ok(())
    });
    scores.iter().for_each(|(name, score)| println!("{name}: {score:?}"));
    println!("in all: {total:?}");
    assert_eq!(failures, [0; 0]);
    assert!(total.unknown > 1000);
    assert!(total.right_guesses * 100 >= total.unknown * 65, "too little is guessed");
    assert!(total.wrong_guesses * 1000 <= total.unknown, "too many guesses are wrong");
}

#[test]
fn guesses_make_up_for_most_of_a_loss() {
    most_of_what_loss_hides_is_guessed(&Recording::ours());
}

#[test]
#[ignore = "needs H2SCOPE_CORPUS"]
fn guesses_make_up_for_most_of_a_loss_in_the_corpus() {
    most_of_what_loss_hides_is_guessed(&Recording::of_corpus());
}

#[test]
fn any_split_order_and_repetition_of_segments_gives_the_same_headers() {
    disorder_changes_nothing(&Recording::ours());
}

#[test]
#[ignore = "needs H2SCOPE_CORPUS"]
fn any_split_order_and_repetition_of_the_corpus_gives_the_same_headers() {
    disorder_changes_nothing(&Recording::of_corpus());
}

#[test]
fn late_starts_loss_and_snapping_never_give_a_wrong_header() {
    loss_makes_nothing_wrong(&Recording::ours(), false);
}

#[test]
#[ignore = "needs H2SCOPE_CORPUS"]
fn late_starts_loss_and_snapping_of_the_corpus_never_give_a_wrong_header() {
    loss_makes_nothing_wrong(&Recording::of_corpus(), false);
}

/// A table of zeros and ones can be a flawless chain of DATA frames.
#[test]
fn binary_bodies_are_not_taken_for_headers_after_a_gap() {
    loss_makes_nothing_wrong(&[1, 2, 3].map(Recording::of_binary_bodies), true);
}

#[test]
fn the_number_of_threads_changes_nothing() {
    let (recordings, keys) = (Recording::ours(), KeyFiles::default());
    keys.add_file(&in_repo("captures/tls.keys")).unwrap();
    for seed in seeds(2) {
        let rng = &mut Rng::with_seed(seed);
        let mut packets = Vec::new();
        // Each copy has addresses of its own, and all take turns at random.
        for (recording, host) in recordings.iter().cycle().zip(1..=30) {
            let mut time = START;
            for mut packet in lossy(recording, rng) {
                time.0 += rng.i64(0..30_000_000);
                packet.time = time;
                packet.src.set_ip([10, 0, 0, host].into());
                packet.dst.set_ip([10, 0, 0, host].into());
                packets.push(packet);
            }
        }
        packets.sort_by_key(|packet| packet.time);
        let alone = transcript(&packets, &keys, 1);
        assert!(alone.len() > 1000);
        for threads in [2, 8] {
            assert!(
                transcript(&packets, &keys, threads) == alone,
                "seed {seed}, {threads} threads"
            );
        }
    }
}

#[test]
fn guesses_are_right_for_other_programs_and_encoders() {
    let recordings: Vec<_> = (0..60).map(simulated::recording).collect();
    most_of_what_loss_hides_is_guessed(&recordings);
    loss_makes_nothing_wrong(&recordings, false);
}
