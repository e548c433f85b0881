//! `export`.

use std::io::{self, IsTerminal};
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::sync::atomic::Ordering;

use anyhow::{Context, Result, ensure};
use clap::{Args, ValueHint};

use super::output::{Content, OutputFile};
use super::progress::Stdout;
use super::redaction::RedactedCaptureArgs;
use super::{analyse, say};
use crate::capture::{Capture, Input};
use crate::engine::Options;
use crate::export::{Conflict, Format, Per, Request};

pub const EXAMPLES: &str = "\
Examples:
  h2scope export traffic.pcap | jq -c '.headers'
  h2scope export traffic.pcap --per stream --bodies --filter 'grpc.status != 0'
  h2scope export traffic.pcap --per message --proto protos/
  h2scope export tls.pcap --keylog keys.log --redact -o report.har
  h2scope export tls.pcap --keylog keys.log --filter failed --with-secrets -o failed.pcapng
  h2scope export traffic.pcap --redact -o report.html
  h2scope export traffic.pcap --per connection
  tcpdump -U -w - port 8080 | h2scope export -";

/// The arguments of `export`.
#[derive(Debug, Args)]
pub struct ExportArgs {
    /// What one record stands for [default: block; stream for HAR and --bodies]
    #[arg(long, value_name = "UNIT")]
    per: Option<Per>,
    /// The output format [default: by the extension of -o, or else jsonl]
    #[arg(long)]
    format: Option<Format>,
    /// Add each field's representation, bytes and table entry, and the table's changes
    #[arg(long)]
    explain: bool,
    /// Add bodies, with compression undone and gRPC messages and multipart parts split
    #[arg(long)]
    bodies: bool,
    /// Embed the TLS secrets of the selected connections in the pcapng
    #[arg(long)]
    with_secrets: bool,
    /// Write to this file. An existing one is replaced only if the run succeeds
    #[arg(short, long, value_name = "FILE", value_hint = ValueHint::FilePath)]
    output: Option<PathBuf>,
    #[command(flatten)]
    input: RedactedCaptureArgs,
}

pub fn run(args: &ExportArgs) -> Result<ExitCode> {
    let &ExportArgs { per, explain, bodies, with_secrets, .. } = args;
    let path = args.output.as_deref().filter(|path| path.as_os_str() != "-");
    let format = args.format.or(path.and_then(Format::of_file)).unwrap_or_default();
    let export = Request { per, format, explain, bodies, with_secrets }.check()?;
    if args.format.is_none() && format != Format::Pcapng && path.is_some_and(is_named_like_capture)
    {
        say(format_args!("warning: this writes JSON; for a capture, name a .pcapng file"));
    }
    if format == Format::Pcapng {
        ensure!(!args.input.redacts(), Conflict::RedactedPackets);
        ensure!(
            path.is_some() || !io::stdout().is_terminal(),
            "a pcapng is no text; name a file with -o"
        );
    }
    let mut reading = args.input.open()?;
    if bodies && reading.options.redaction.is_some() {
        reading.warnings.push("--redact leaves the bodies out".to_owned());
    }
    let Some(path) = path else {
        let finished = reading.run(|capture, options| {
            export.write(capture, options, &mut Stdout::new()).context(analyse::CANNOT_PRINT)
        })?;
        return Ok(finished.report(ExitCode::SUCCESS));
    };
    let is_live = reading.capture.has_pipe();
    // Which file feeds a pipe cannot be told, so then no capture is replaced.
    let content = Content {
        replaces_own_capture: format == Format::Pcapng && !is_live,
        is_secret: with_secrets,
    };
    let mut file = OutputFile::create(content, path, &args.input.capture.files())?;
    let finished = reading.run(|capture, options| {
        let written = export.write(capture, options, file.writer());
        written.with_context(|| format!("cannot write {}", file.name))
    })?;
    // Ctrl-C is how a live capture ends, but it never costs the user a file that they had.
    if !finished.was_interrupted || (is_live && !file.would_replace()) {
        file.commit()?;
    } else if file.would_replace() {
        say(format_args!("{} is left as it was", file.name));
    }
    Ok(finished.report(ExitCode::SUCCESS))
}

fn is_named_like_capture(path: &Path) -> bool {
    let name = path.to_string_lossy().to_ascii_lowercase();
    [".pcap", ".cap", ".pcap.gz", ".pcapng.gz"].iter().any(|ending| name.ends_with(ending))
}

/// What the browser's export does. `protected` are the files that it must not overwrite.
pub fn to_file(
    inputs: &[Input],
    options: &Options,
    path: &Path,
    protected: &[PathBuf],
) -> Result<()> {
    let format = Format::of_file(path).unwrap_or_default();
    let export = Request { format, ..Request::default() }.check()?;
    let content = Content { replaces_own_capture: format == Format::Pcapng, is_secret: false };
    let mut file = OutputFile::create(content, path, protected)?;
    let written = export.write(Capture::open(inputs)?, options, file.writer());
    written.with_context(|| format!("cannot write {}", file.name))?;
    ensure!(!options.stop.load(Ordering::Relaxed), "the export was stopped");
    file.commit()
}
