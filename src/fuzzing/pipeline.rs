//! A capture file to each output of the command line.

use std::io;
use std::num::NonZeroUsize;

use serde::de::IgnoredAny;

use super::analysis::FILTERS;
use super::seeds::{self, CLEARTEXT, ENCRYPTED, KEY_LOG};
use super::streams::{assert_printable, secrets_for};
use crate::analysis::filter::Filter;
use crate::analysis::stats::{Collector, Stats};
use crate::capture::{Capture, Input};
use crate::engine::{self, Options, Tally};
use crate::export::{self, Format, Per, Request, findings, listing};
use crate::redact::{Level, Policy};

#[derive(Clone, Copy)]
enum Command {
    Export(Format, Per),
    Streams,
    Check { json: bool },
    Stats { json: bool },
}

const COMMANDS: [Command; 13] = [
    Command::Export(Format::Jsonl, Per::Block),
    Command::Export(Format::Json, Per::Block),
    Command::Export(Format::Jsonl, Per::Stream),
    Command::Export(Format::Jsonl, Per::Frame),
    Command::Export(Format::Json, Per::Connection),
    Command::Export(Format::Csv, Per::Block),
    Command::Export(Format::Csv, Per::Stream),
    Command::Export(Format::Har, Per::Stream),
    Command::Streams,
    Command::Check { json: false },
    Command::Check { json: true },
    Command::Stats { json: false },
    Command::Stats { json: true },
];

/// One key for all runs, so that their outputs can be compared.
static POLICY: std::sync::LazyLock<Policy> =
    std::sync::LazyLock::new(|| Policy::new(Level::Credentials));

impl Command {
    /// The bits of `flags` ask for `--explain`, `--bodies` and `--redact`, where they apply.
    fn run(
        self,
        flags: u8,
        capture: Capture,
        options: &Options,
        out: &mut Vec<u8>,
    ) -> io::Result<Tally> {
        let redaction = (flags & 4 != 0).then(|| POLICY.clone());
        let options = &Options { redaction, ..options.clone() };
        match self {
            Self::Export(format, per) => {
                let [explain, bodies] = std::array::from_fn(|bit| flags >> bit & 1 == 1);
                let full =
                    Request { per: Some(per), format, explain, bodies, ..Request::default() };
                let plain = Request { explain: false, bodies: false, ..full };
                let requests =
                    [full, Request { explain, ..plain }, Request { bodies, ..plain }, plain];
                let export = requests.into_iter().find_map(|request| request.check().ok());
                export.unwrap().write(capture, options, out)
            }
            Self::Streams => listing::write(capture, options, out),
            Self::Check { json } => {
                findings::write(capture, options, json, &mut Default::default(), out)
            }
            Self::Stats { json } => {
                let mut stats = Stats::default();
                let mut add = |sample| {
                    stats.add(sample);
                    Ok(())
                };
                let tally = engine::run(capture, options, &Collector::default(), &mut (), &mut add);
                let write =
                    if json { export::stats::write_json } else { export::stats::write_text };
                write(&stats, out).and(tally)
            }
        }
    }

    fn check(self, output: &str) {
        let assert_json = |text| _ = serde_json::from_str::<IgnoredAny>(text).unwrap();
        match self {
            Self::Export(Format::Json | Format::Har, _) | Self::Stats { json: true } => {
                assert_json(output)
            }
            Self::Export(Format::Jsonl, _) | Self::Check { json: true } => {
                output.lines().for_each(assert_json)
            }
            // The reader refuses a row with more or fewer cells than the first.
            Self::Export(Format::Csv, _) => {
                csv::Reader::from_reader(output.as_bytes())
                    .records()
                    .for_each(|row| _ = row.unwrap());
            }
            _ => {}
        }
        output.split('\n').for_each(assert_printable);
    }
}

/// The first byte picks the command, the second its options and filter. The rest is the capture.
pub fn pipeline(input: &[u8]) {
    let &[command, flags, ref file @ ..] = input else { return };
    let Ok(capture) = Capture::open(&[Input::Memory(file.into())]) else { return };
    let filter = FILTERS.get(usize::from(flags >> 4)).map(|text| Filter::parse(text).unwrap());
    let options = Options { threads: Some(NonZeroUsize::MIN), filter, ..Options::default() };
    options.keys.add(&secrets_for(file, &KEY_LOG));
    let (command, mut output) = (COMMANDS[usize::from(command) % COMMANDS.len()], Vec::new());
    let tally = command.run(flags, capture, &options, &mut output).unwrap();
    tally.warnings.iter().for_each(|warning| assert_printable(warning));
    command.check(str::from_utf8(&output).unwrap());
}

pub fn pipeline_seeds() -> Vec<Vec<u8>> {
    let cleartext = seeds::captures(CLEARTEXT).into_iter().cycle().take(2 * COMMANDS.len());
    let files = cleartext.chain(seeds::captures(ENCRYPTED));
    files
        .zip(0u8..)
        .map(|(file, number)| [&[number, number.wrapping_mul(91)], &file[..]].concat())
        .collect()
}
