//! A quick, repeatable stand-in for the fuzzers. Test builds check arithmetic for overflow.

use fastrand::Rng;

use super::{TARGETS, Target};
use crate::testing::{entries, in_repo};

/// The bytes of input that each target gets in each test.
const EFFORT: usize = 500_000;

fn mutate(input: &mut Vec<u8>, rng: &mut Rng) {
    let start = rng.usize(..input.len());
    let span = start..input.len().min(start + (1 << rng.u8(..8)));
    match rng.u8(..6) {
        0 => input[start] ^= 1 << rng.u8(..8),
        1 => input[start] = rng.choice([0, 1, 0x3f, 0x7f, 0x80, 0xff]).unwrap(),
        2 => input[span].fill(rng.choice([0, 0xff]).unwrap()),
        3 => rng.fill(&mut input[span]),
        4 if span.len() < input.len() => drop(input.drain(span)),
        _ => {
            let (copy, at) = (input[span].to_vec(), rng.usize(..input.len()));
            input.splice(at..at, copy);
        }
    }
}

/// Runs each target on its seeds in turn, changed by `damage`.
fn run_on_damaged_seeds(damage: impl Fn(&mut Vec<u8>, &mut Rng)) {
    for target in TARGETS {
        let (seeds, mut spent) = ((target.seeds)(), 0);
        assert!(!seeds.is_empty(), "{} has no seeds", target.name);
        for (seed, round) in seeds.iter().cycle().zip(0..) {
            let mut input = seed.clone();
            damage(&mut input, &mut Rng::with_seed(round));
            let outcome = std::panic::catch_unwind(|| (target.run)(&input));
            assert!(outcome.is_ok(), "{} fails in round {round}", target.name);
            spent += seed.len().max(200);
            if spent > EFFORT {
                break;
            }
        }
    }
}

#[test]
fn mutated_inputs_break_nothing() {
    run_on_damaged_seeds(|input, rng| (0..rng.u8(1..8)).for_each(|_| mutate(input, rng)));
}

#[test]
fn truncated_inputs_break_nothing() {
    run_on_damaged_seeds(|input, rng| input.truncate(rng.usize(..input.len())));
}

#[test]
fn inputs_that_once_failed_now_pass() {
    let folders = entries(in_repo("tests/data/fuzz"));
    assert!(!folders.is_empty());
    for folder in folders {
        let target = Target::named(folder.file_name().unwrap().to_str().unwrap());
        for path in entries(folder) {
            let input = std::fs::read(&path).unwrap();
            assert!(std::panic::catch_unwind(|| (target.run)(&input)).is_ok(), "{path:?}");
        }
    }
}

#[test]
fn sowing_writes_each_seed_to_the_targets_corpus() {
    let (corpora, target) = (tempfile::tempdir().unwrap(), Target::named("tcp"));
    target.sow(corpora.path()).unwrap();
    let written =
        entries(corpora.path().join("tcp")).into_iter().map(|p| std::fs::read(p).unwrap());
    assert_eq!(written.collect::<Vec<_>>(), (target.seeds)());
}
