//! h2scope's side of `run.py`, which describes the input and the output.

use std::error::Error;
use std::hint::black_box;

use h2scope::{HpackDecoder, HpackError, HpackField};

type Story = Vec<Vec<u8>>;

fn decode_all(stories: &[Story], mut visit: impl FnMut(HpackField)) -> Result<(), HpackError> {
    for story in stories {
        let mut decoder = HpackDecoder::default();
        for block in story {
            decoder.decode(block)?.for_each(&mut visit);
        }
    }
    Ok(())
}

fn main() -> Result<(), Box<dyn Error>> {
    let mut arguments = std::env::args().skip(1);
    let (path, rounds) = (arguments.next(), arguments.next());
    let (Some(path), Some(Ok(rounds))) = (path, rounds.map(|rounds| rounds.parse::<u32>())) else {
        // `cargo bench` and `cargo test --benches` come here.
        eprintln!("Run benches/hpack/run.py, which prepares this program's input.");
        return Ok(());
    };
    let text = std::fs::read_to_string(path)?;
    let stories = text.split("\n\n").map(|story| story.lines().map(hex::decode).collect());
    let stories: Vec<Story> = stories.collect::<Result<_, _>>()?;

    decode_all(&stories, |field| {
        println!("{} {}", hex::encode(field.name), hex::encode(field.value))
    })?;
    let mut bytes = 0;
    for _ in 0..rounds {
        decode_all(black_box(&stories), |field| bytes += field.name.len() + field.value.len())?;
    }
    println!("{bytes}");
    Ok(())
}
