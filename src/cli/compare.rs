//! `compare`: the headers of captures, stories and HAR files under each compression format.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Write};
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Context as _, Result, bail, ensure};
use clap::{Args, ValueHint};
use serde::Deserialize;
use serde_json::{Map, Value};

use super::document::Document;
use super::hpack::parse_table_size;
use super::input::ReadingArgs;
use crate::compare::{self, Channel, Comparison, har};
use crate::hpack::codec::TableSize;
use crate::hpack::story::{Case, Story};

pub const EXAMPLES: &str = "\
Examples:
  h2scope compare traffic.pcap
  h2scope compare traffic.pcap --table-size 0,4096,65536 --filter 'path contains \"/api\"'
  h2scope compare session.har story.json --json";

/// The arguments of `compare`.
#[derive(Debug, Args)]
pub struct CompareArgs {
    /// Captures, JSON stories and HAR files; - is standard input
    #[arg(value_name = "INPUT", required = true, value_hint = ValueHint::FilePath)]
    inputs: Vec<PathBuf>,
    /// The table sizes to try, separated by commas
    #[arg(long, value_name = "BYTES", default_value = "4096")]
    #[arg(value_delimiter = ',', value_parser = parse_table_size)]
    table_size: Vec<TableSize>,
    /// Print the figures as one JSON object
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    reading: ReadingArgs,
}

pub fn run(mut args: CompareArgs) -> Result<ExitCode> {
    args.table_size.sort_unstable();
    args.table_size.dedup();
    let mut comparison = Comparison::new(&args.table_size);
    let (documents, captures): (Vec<_>, _) =
        args.inputs.into_iter().partition(|path| is_json(path));
    for path in &documents {
        add_document(&Document::read(path)?, &mut comparison)?;
    }
    ensure!(
        args.reading.filter.is_none() || !captures.is_empty(),
        "--filter selects streams of captures, and no input is one"
    );
    let read = || {
        let mut reading = args.reading.open(&captures)?;
        reading.warnings.extend(args.reading.filter.as_ref().map(|_| {
            "`as sent` had the help of table entries from streams that the filter leaves out"
                .to_owned()
        }));
        reading
            .run(|capture, options| Ok(compare::capture::add(capture, options, &mut comparison)?))
    };
    let finished = (!captures.is_empty()).then(read).transpose()?;
    let report = comparison.finish()?;
    let mut out = io::stdout().lock();
    if args.json {
        writeln!(out, "{}", report.to_json())?;
    } else {
        report.write_text(&mut out)?;
    }
    if let Some(outcome) = report.outcomes.iter().find(|outcome| outcome.mismatches > 0) {
        let (codec, count) = (outcome.codec, outcome.mismatches);
        bail!("{count} of the {codec} blocks did not decode back, which is a bug in h2scope");
    }
    Ok(finished.map_or(ExitCode::SUCCESS, |finished| finished.report(ExitCode::SUCCESS)))
}

/// Takes no byte from a pipe: standard input keeps its buffer, and others are told by name.
fn is_json(path: &Path) -> bool {
    let opens_object = |reader: &mut dyn BufRead| {
        let start = reader.fill_buf().unwrap_or_default();
        crate::text::from_saved(start.to_vec()).trim_ascii_start().starts_with(b"{")
    };
    if path.as_os_str() == "-" {
        opens_object(&mut io::stdin().lock())
    } else if path.is_file() {
        File::open(path).is_ok_and(|file| opens_object(&mut BufReader::new(file)))
    } else {
        path.extension().is_some_and(|extension| extension == "json" || extension == "har")
    }
}

fn add_document(document: &Document, comparison: &mut Comparison) -> Result<()> {
    /// The keys of both kinds, so that one pass reads either and skips a HAR file's bodies.
    #[derive(Deserialize)]
    struct Either {
        log: Option<har::Log>,
        cases: Option<Value>,
        #[serde(default)]
        context: Value,
    }
    let neither = || format!("{} is neither a story nor a HAR file", document.name);
    match serde_json::from_slice(&document.bytes).with_context(neither)? {
        Either { log: Some(log), .. } => Ok(log.add_to(comparison)?),
        Either { cases: Some(cases), context, .. } => {
            let root = Map::from_iter([("cases".into(), cases), ("context".into(), context)]);
            let story = Story::from_object(root).with_context(|| document.not_a_story())?;
            add_story(&story, document, comparison)
        }
        _ => bail!("{}: it has no `cases` and no `log`", neither()),
    }
}

fn add_story(story: &Story, document: &Document, comparison: &mut Comparison) -> Result<()> {
    let context = story.context().with_context(|| document.name.clone())?.unwrap_or_default();
    let mut add = |case: &Case| -> Result<()> {
        let channel = Channel { connection: 0, is_reverse: false };
        let sent_bytes = case.wire().ok().map(|wire| wire.len() as u64);
        Ok(comparison.add(channel, context, &case.headers()?.headers(), sent_bytes)?)
    };
    for (number, case) in story.cases.iter().enumerate() {
        add(case).with_context(|| document.case(number))?;
    }
    Ok(comparison.end_all()?)
}
