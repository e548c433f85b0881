//! The command line: its definition, and the exit status of each outcome.

mod analyse;
mod browse;
mod compare;
mod document;
mod export;
mod extract;
mod hpack;
mod input;
mod interrupt;
mod manual;
mod output;
mod progress;
mod redaction;
mod summary;

use std::ffi::OsString;
use std::fmt::Display;
use std::io::{self, Write};
use std::process::ExitCode;

use anyhow::{Result, bail};
use clap::{CommandFactory, Parser, Subcommand};

use self::input::CaptureArgs;
use crate::text;

/// Wrong usage, or input or output that cannot be used at all.
const UNUSABLE: u8 = 2;

const EXAMPLES: &str = "\
Examples:
  h2scope traffic.pcap                       browse
  h2scope streams traffic.pcap               one line for each request
  h2scope export tls.pcap --keylog keys.log -o traffic.har
  tcpdump -U -w - port 8080 | h2scope export -

Exit status: 0 done, even if the traffic is damaged or holds no HTTP; 1 `check` found an error,
or `hpack decode` an invalid block; 2 wrong usage, or unusable input or output; 130 interrupted.";

/// Find HTTP in packet captures: every header, which call failed, and where the time went.
///
/// Without a command it opens the browser, or prints the `streams` table if the output is not a
/// terminal.
#[derive(Debug, Parser)]
#[command(name = "h2scope", bin_name = "h2scope", version, max_term_width = 100)]
#[command(after_help = EXAMPLES, arg_required_else_help = true)]
#[command(args_conflicts_with_subcommands = true, subcommand_negates_reqs = true)]
struct Cli {
    #[command(subcommand)]
    command: Option<Command>,
    #[command(flatten)]
    capture: CaptureArgs,
}

#[derive(Debug, Subcommand)]
enum Command {
    /// Print one line for each request and its response
    #[command(after_help = analyse::STREAMS_EXAMPLES)]
    Streams(analyse::StreamsArgs),
    /// Write headers, streams, frames or connections as JSON, CSV or HAR; or a pcapng or a web page
    #[command(after_help = export::EXAMPLES)]
    Export(export::ExportArgs),
    /// Save the bodies as files, with compression undone, ranges joined and uploads split
    #[command(after_help = extract::EXAMPLES)]
    Extract(extract::ExtractArgs),
    /// Report protocol errors, harmful behaviour, and what the capture lacks
    #[command(after_help = analyse::CHECK_EXAMPLES)]
    Check(analyse::CheckArgs),
    /// Show what the headers cost and why, and response times
    #[command(after_help = analyse::STATS_EXAMPLES)]
    Stats(analyse::StatsArgs),
    /// Encode the same headers in seven compression formats, and compare the cost
    #[command(after_help = compare::EXAMPLES)]
    Compare(compare::CompareArgs),
    /// Decode or encode header blocks apart from any capture
    #[command(subcommand, after_help = hpack::EXAMPLES)]
    Hpack(hpack::HpackCommand),
    /// Print a completion script for a shell
    #[command(after_help = manual::COMPLETIONS_EXAMPLES)]
    Completions { shell: clap_complete::Shell },
    /// Print the man page
    #[command(after_help = manual::MAN_EXAMPLES)]
    Man,
}

/// The whole of the `h2scope` program. It is no part of the library's API.
pub fn main() -> ExitCode {
    let cli = match Cli::try_parse() {
        Ok(cli) => cli,
        Err(error) => return refuse(error),
    };
    run(cli).unwrap_or_else(|error| {
        if is_closed_pipe(&error) {
            return ExitCode::SUCCESS;
        }
        say(format_args!("{error:#}"));
        ExitCode::from(UNUSABLE)
    })
}

fn run(cli: Cli) -> Result<ExitCode> {
    match cli.command {
        None => refuse_mistyped_command(&cli.capture).and_then(|()| browse::run(&cli.capture)),
        Some(Command::Streams(args)) => analyse::streams(&args),
        Some(Command::Export(args)) => export::run(&args),
        Some(Command::Extract(args)) => extract::run(&args),
        Some(Command::Check(args)) => analyse::check(&args),
        Some(Command::Stats(args)) => analyse::stats(&args),
        Some(Command::Compare(args)) => compare::run(args),
        Some(Command::Hpack(command)) => hpack::run(command),
        Some(Command::Completions { shell }) => manual::completions(Cli::command(), shell),
        Some(Command::Man) => manual::page(Cli::command()),
    }
}

/// To clap, a mistyped or misplaced command is the name of a capture.
fn refuse_mistyped_command(args: &CaptureArgs) -> Result<()> {
    let missing = args.captures.first().filter(|path| !path.exists());
    let Some(word) = missing.and_then(|path| path.to_str()) else { return Ok(()) };
    let definition = Cli::command();
    let mut names = definition.get_subcommands().map(clap::Command::get_name);
    match names.find(|name| strsim::damerau_levenshtein(name, word) <= name.len() / 3) {
        Some(name) if name == word => bail!("put the command first: h2scope {name} [OPTIONS] ..."),
        Some(name) => bail!("there is no file or command `{word}`; did you mean `{name}`?"),
        None => Ok(()),
    }
}

/// clap quotes the argument at fault, which may be a stranger's file name. So the message is made
/// from arguments with their controls escaped.
fn refuse(error: clap::Error) -> ExitCode {
    let escape = |argument: OsString| text::printable(argument.as_encoded_bytes()).into_owned();
    let error = Cli::try_parse_from(std::env::args_os().map(escape)).err().unwrap_or(error);
    match error.print() {
        Ok(()) if !error.use_stderr() => ExitCode::SUCCESS,
        Err(cause) if cause.kind() == io::ErrorKind::BrokenPipe && !error.use_stderr() => {
            ExitCode::SUCCESS
        }
        _ => ExitCode::from(UNUSABLE),
    }
}

/// The reader has seen enough, as `head` does.
fn is_closed_pipe(error: &anyhow::Error) -> bool {
    let mut causes = error.chain().filter_map(|cause| cause.downcast_ref::<io::Error>());
    causes.any(|cause| cause.kind() == io::ErrorKind::BrokenPipe)
}

/// Writes to standard error. Unlike `eprintln!`, it survives that being closed or full.
fn say(message: impl Display) {
    let message = message.to_string();
    let lines: Vec<_> = message.lines().map(|line| text::printable(line.as_bytes())).collect();
    let _ = io::stderr().write_all(format!("h2scope: {}\n", lines.join("\n")).as_bytes());
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_command_has_examples_that_parse() {
        fn visit(command: &clap::Command) {
            let help = command.get_after_help().map(ToString::to_string).unwrap_or_default();
            let calls = help.lines().flat_map(|line| line.split(" | ")).map(str::trim);
            let calls: Vec<_> = calls.filter(|call| call.starts_with("h2scope ")).collect();
            assert!(!calls.is_empty(), "{}", command.get_name());
            for call in calls {
                let call = call.split("   ").next().unwrap().split(" > ~").next().unwrap();
                Cli::try_parse_from(shlex::split(call).unwrap()).expect(call);
            }
            command.get_subcommands().for_each(visit);
        }
        visit(&Cli::command());
    }
}
