//! `streams`, `check` and `stats`.

use std::io::Write;
use std::process::ExitCode;

use anyhow::{Context, Result, anyhow};
use clap::Args;

use super::input::Reading;
use super::progress::Stdout;
use super::redaction::RedactedCaptureArgs;
use super::{is_closed_pipe, say};
use crate::analysis::stats::{Collector, Stats};
use crate::engine;
use crate::export::columns::Chosen;
use crate::export::findings::{self, Counts};
use crate::export::{self, listing};
use crate::text::counted;

pub const CANNOT_PRINT: &str = "cannot write to standard output";

pub const STREAMS_EXAMPLES: &str = "\
Examples:
  h2scope streams traffic.pcap
  h2scope streams traffic.pcap --filter 'status >= 500 || duration > 200ms'
  h2scope streams traffic.pcap --columns 'time,status,header[\"x-tenant\"],path'
  h2scope streams part1.pcap part2.pcap.gz --keylog keys.log

Times are in UTC. Sizes are header blocks and DATA content as sent.";

pub const CHECK_EXAMPLES: &str = "\
Examples:
  h2scope check traffic.pcap
  h2scope check traffic.pcap --json | jq 'select(.severity == \"error\")'

Exit status: 1 if a finding is an error. Warnings and notes leave it 0.";

pub const STATS_EXAMPLES: &str = "\
Examples:
  h2scope stats traffic.pcap
  h2scope stats traffic.pcap --filter 'connection == 3' --json";

/// The arguments of `streams`.
#[derive(Debug, Args)]
pub struct StreamsArgs {
    /// The columns: names as in filters, and `time`, `hosts` and `hop`, between commas
    #[arg(long, value_name = "LIST")]
    columns: Option<String>,
    #[command(flatten)]
    input: RedactedCaptureArgs,
}

/// The arguments of `check`.
#[derive(Debug, Args)]
pub struct CheckArgs {
    /// Print each finding as one line of JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    input: RedactedCaptureArgs,
}

/// The arguments of `stats`.
#[derive(Debug, Args)]
pub struct StatsArgs {
    /// Print the figures as one JSON object
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    input: RedactedCaptureArgs,
}

pub fn streams(args: &StreamsArgs) -> Result<ExitCode> {
    let parse = |list| {
        Chosen::parse_list(list)
            .map_err(|error| anyhow!("--columns: {error}\n{}", error.pointer(list)))
    };
    let columns = args.columns.as_deref().map(parse).transpose()?;
    list_streams(args.input.open()?, columns.as_deref())
}

pub fn list_streams(reading: Reading, columns: Option<&[Chosen]>) -> Result<ExitCode> {
    let finished = reading.run(|capture, options| {
        let written = match columns {
            Some(columns) => listing::write_chosen(capture, options, columns, &mut Stdout::new()),
            None => listing::write(capture, options, &mut Stdout::new()),
        };
        written.context(CANNOT_PRINT)
    })?;
    let tally = &finished.tally;
    if tally.unknown_fields + tally.gaps + tally.late_starts > 0 {
        say(crate::present::LEGEND);
    }
    Ok(finished.report(ExitCode::SUCCESS))
}

pub fn check(args: &CheckArgs) -> Result<ExitCode> {
    let mut counts = Counts::default();
    let finished = args.input.open()?.run(|capture, options| {
        findings::write(capture, options, args.json, &mut counts, &mut Stdout::new())
            .context(CANNOT_PRINT)
    });
    let Counts { errors, warnings, notes } = counts;
    let status = if errors > 0 { ExitCode::FAILURE } else { ExitCode::SUCCESS };
    let status = match finished {
        Err(error) if is_closed_pipe(&error) => return Ok(status),
        finished => finished?.report(status),
    };
    say([counted(errors, "error"), counted(warnings, "warning"), counted(notes, "note")].join(", "));
    Ok(status)
}

pub fn stats(args: &StatsArgs) -> Result<ExitCode> {
    let mut stats = Stats::default();
    let finished = args.input.open()?.run(|capture, options| {
        let mut add = |sample| {
            stats.add(sample);
            Ok(())
        };
        Ok(engine::run(capture, options, &Collector::default(), &mut (), &mut add)?)
    })?;
    let write = if args.json { export::stats::write_json } else { export::stats::write_text };
    let mut out = Stdout::new();
    write(&stats, &mut out).and_then(|()| out.flush()).context(CANNOT_PRINT)?;
    Ok(finished.report(ExitCode::SUCCESS))
}
