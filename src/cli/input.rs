//! The options of every command that reads a capture, and the run that they set up.

use std::io::{self, IsTerminal};
use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Context, Result, anyhow, bail};
use clap::{Args, ValueHint};

use super::document::Document;
use super::interrupt::Interrupt;
use super::{progress, say, summary};
use crate::analysis::filter::Filter;
use crate::analysis::hosts::HostNames;
use crate::capture::{Capture, Input};
use crate::engine::{KeyFiles, Options, Tally};
use crate::http::{Assumptions, Versions};
use crate::protobuf::Loaded;
use crate::text;

const KEY_LOG_VARIABLE: &str = "SSLKEYLOGFILE";

/// The captures to read, and how.
#[derive(Debug, Args)]
pub struct CaptureArgs {
    /// pcap or pcapng files, plain or compressed, merged by time; - is standard input
    #[arg(value_name = "CAPTURE", required = true, value_hint = ValueHint::FilePath)]
    pub captures: Vec<PathBuf>,
    #[command(flatten)]
    pub reading: ReadingArgs,
}

/// The options for reading captures.
#[derive(Debug, Args)]
#[command(next_help_heading = "Reading captures")]
pub struct ReadingArgs {
    /// A TLS key log; may be repeated [default: $SSLKEYLOGFILE]
    #[arg(long, value_name = "FILE", value_hint = ValueHint::FilePath)]
    keylog: Vec<PathBuf>,
    /// Select streams, as in 'method == "POST" && status >= 500'
    #[arg(long, value_name = "EXPR")]
    pub filter: Option<String>,
    /// Name unknown table entries, in lines like `7 te: trailers`
    #[arg(long, value_name = "FILE", value_hint = ValueHint::FilePath)]
    assume: Option<PathBuf>,
    /// Let filters, statistics and HAR use guesses at what a gap has hidden
    #[arg(long)]
    trust_guesses: bool,
    /// A .proto file, a folder of them, or a descriptor set; may be repeated
    #[arg(long, value_name = "PATH", value_hint = ValueHint::AnyPath)]
    proto: Vec<PathBuf>,
    /// A folder in which to look for imports first; may be repeated
    #[arg(long, value_name = "DIR", value_hint = ValueHint::DirPath, requires = "proto")]
    proto_path: Vec<PathBuf>,
    /// Name hosts, in lines like `10.0.0.2 gateway` or `10.0.0.3:8080 orders`
    #[arg(long, value_name = "FILE", value_hint = ValueHint::FilePath)]
    hosts: Option<PathBuf>,
    /// The versions of HTTP to read, as in 1,2 [default: all]
    #[arg(long, value_name = "LIST", value_delimiter = ',', value_parser = clap::value_parser!(u8).range(1..=3))]
    http: Vec<u8>,
    /// Take this server port for HTTP/2 even where the evidence is thin; may be repeated
    #[arg(long, value_name = "N")]
    port: Vec<u16>,
    /// Decoding threads; the output is the same for any number [default: one for each core]
    #[arg(long, value_name = "N")]
    threads: Option<NonZeroUsize>,
}

/// A capture that is open, and how to read it.
pub struct Reading {
    pub capture: Capture,
    pub options: Options,
    /// Safe to print.
    pub warnings: Vec<String>,
}

/// How a run ended.
pub struct Finished {
    pub tally: Tally,
    pub was_interrupted: bool,
}

impl CaptureArgs {
    pub fn open(&self) -> Result<Reading> {
        self.reading.open(&self.captures)
    }

    /// Every file that is read.
    pub fn files(&self) -> Vec<PathBuf> {
        let others =
            self.reading.keylog.iter().chain(&self.reading.assume).chain(&self.reading.proto);
        let others = others.chain(&self.reading.hosts);
        self.captures.iter().chain(others).cloned().chain(default_key_log()).collect()
    }
}

fn default_key_log() -> Option<PathBuf> {
    std::env::var_os(KEY_LOG_VARIABLE).filter(|path| !path.is_empty()).map(PathBuf::from)
}

impl ReadingArgs {
    pub fn open(&self, captures: &[PathBuf]) -> Result<Reading> {
        let filter = self.filter.as_deref().map(parse_filter).transpose()?;
        let assumptions = self.assume.as_deref().map(read_assumptions).transpose()?;
        let Loaded { schemas, mut warnings } = Loaded::read(&self.proto, &self.proto_path)
            .map_err(|cause| anyhow!("--proto: {cause}"))?;
        let keys = self.read_key_logs(&mut warnings)?;
        let inputs: Vec<_> = captures.iter().cloned().map(Input::from_argument).collect();
        if inputs.iter().any(|input| matches!(input, Input::Stdin)) && io::stdin().is_terminal() {
            bail!("standard input is a terminal; pipe a capture in, as from `tcpdump -U -w -`");
        }
        let options = Options {
            keys,
            filter,
            assumptions: assumptions.unwrap_or_default(),
            versions: match self.http.is_empty() {
                true => Versions::default(),
                false => Versions::of(self.http.iter().copied()),
            },
            schemas,
            ports: self.port.clone(),
            hosts: self.hosts.as_deref().map(read_hosts).transpose()?.unwrap_or_default(),
            trusts_guesses: self.trust_guesses,
            threads: self.threads,
            ..Options::default()
        };
        Ok(Reading { capture: Capture::open(&inputs)?, options, warnings })
    }

    fn read_key_logs(&self, warnings: &mut Vec<String>) -> Result<KeyFiles> {
        let keys = KeyFiles::default();
        let implicit = default_key_log().filter(|_| self.keylog.is_empty());
        for path in self.keylog.iter().chain(&implicit) {
            let name = text::file_name(path);
            match keys.add_file(path) {
                Ok(tally) => warnings.extend(tally.first_bad_line.map(|first| {
                    let lines = text::counted(tally.bad_lines as u64, "bad line");
                    let rest = if tally.secrets == 0 { ", and found no secret" } else { "" };
                    format!("key log {name}: skipped {lines}, the first being line {first}{rest}")
                })),
                Err(cause) if implicit.is_some() => warnings.push(format!(
                    "${KEY_LOG_VARIABLE} names {name}, which cannot be read: {cause}"
                )),
                Err(cause) => bail!("cannot read the key log {name}: {cause}"),
            }
        }
        Ok(keys)
    }
}

fn parse_filter(text: &str) -> Result<Filter> {
    Filter::parse(text).map_err(|error| anyhow!("--filter: {error}\n{}", error.pointer(text)))
}

fn read_hosts(path: &Path) -> Result<HostNames> {
    let Document { name, bytes } = Document::read(path)?;
    HostNames::parse(&bytes).with_context(|| format!("--hosts {name}"))
}

fn read_assumptions(path: &Path) -> Result<Assumptions> {
    let Document { name, bytes } = Document::read(path)?;
    Assumptions::parse(&String::from_utf8_lossy(&bytes)).with_context(|| format!("--assume {name}"))
}

impl Reading {
    /// Does `work` under a progress bar. Ctrl-C ends the capture early instead of the program.
    pub fn run(self, work: impl FnOnce(Capture, &Options) -> Result<Tally>) -> Result<Finished> {
        let Self { capture, options, warnings } = self;
        warnings.iter().for_each(|warning| say(format_args!("warning: {warning}")));
        let interrupt = Interrupt::catch(&options.stop)?;
        let tally = progress::shown(capture.progress(), || work(capture, &options))?;
        Ok(Finished { tally, was_interrupted: interrupt.has_happened() })
    }
}

impl Finished {
    /// Prints the closing summary. Returns `status`, unless the run was interrupted.
    pub fn report(&self, status: ExitCode) -> ExitCode {
        summary::lines(&self.tally).iter().for_each(say);
        if self.was_interrupted {
            say("interrupted before the end of the capture");
            return ExitCode::from(Interrupt::STATUS);
        }
        status
    }
}
