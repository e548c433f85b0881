//! `extract`.

use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Context, Result};
use clap::{Args, ValueHint};

use super::input::CaptureArgs;
use crate::export::extract::Extraction;
use crate::text;

pub const EXAMPLES: &str = "\
Examples:
  h2scope extract traffic.pcap -o files
  h2scope extract tls.pcap --keylog keys.log --filter 'path == \"/report.pdf\"' -o .

DIR/index.jsonl leads from each file back to its streams. Nothing is overwritten.";

/// The arguments of `extract`.
#[derive(Debug, Args)]
pub struct ExtractArgs {
    /// The folder to save in; it is made if need be
    #[arg(short, long, value_name = "DIR", value_hint = ValueHint::DirPath)]
    output: PathBuf,
    #[command(flatten)]
    input: CaptureArgs,
}

pub fn run(args: &ExtractArgs) -> Result<ExitCode> {
    let extraction = Extraction { folder: &args.output, sender: None, has_index: true };
    let finished = args.input.open()?.run(|capture, options| {
        let failure = || format!("cannot write in {}", text::file_name(&args.output));
        let (mut tally, saved) = extraction.run(capture, options).with_context(failure)?;
        tally.remarks.push(saved.describe());
        Ok(tally)
    })?;
    Ok(finished.report(ExitCode::SUCCESS))
}
