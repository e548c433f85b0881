//! `hpack decode` and `hpack encode`: header blocks apart from any capture.

mod decode;
mod encode;
mod interop;
mod listing;

use std::io::{self, BufWriter, Write};
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Context as _, Result, bail};
use clap::builder::{PossibleValuesParser, TypedValueParser};
use clap::{Args, Subcommand};

use super::document::Document;
use crate::compare::Format;
use crate::export::json;
use crate::hpack::codec::TableSize;
use crate::hpack::story::Story;
use crate::hpack::{Codec, Context};

pub const EXAMPLES: &str = "\
Examples:
  h2scope hpack decode 828684410f7777772e6578616d706c652e636f6d
  h2scope hpack encode --codec draft-07 headers.txt";

const DECODE_EXAMPLES: &str = "\
Examples:
  h2scope hpack decode 828684410f7777772e6578616d706c652e636f6d 828684be
  h2scope hpack decode '82 86 84' --json
  xxd block.bin | h2scope hpack decode
  h2scope hpack decode --codec draft-04 --context response 87
  h2scope hpack decode --story story.json --browse
  h2scope hpack decode --codec qpack --interop netbsd.out.256.100.1 --table-size 256

Exit status: 0 if every block is valid, 1 at the first that is not, 2 if the input is unusable.";

const ENCODE_EXAMPLES: &str = "\
Examples:
  printf ':method: GET\\nx-id: 1\\n\\n:method: GET\\nx-id: 1\\n' | h2scope hpack encode
  h2scope hpack encode --codec delta headers.txt | h2scope hpack decode --codec delta
  h2scope hpack encode --codec draft-07 --story story.json";

/// The subcommands of `hpack`.
#[derive(Debug, Subcommand)]
pub enum HpackCommand {
    /// Explain header blocks given in hex, and show the table after each
    #[command(after_help = DECODE_EXAMPLES)]
    Decode(DecodeArgs),
    /// Compress header lists, and print one block a line in hex
    #[command(after_help = ENCODE_EXAMPLES)]
    Encode(EncodeArgs),
}

/// The arguments of `hpack decode`.
#[derive(Debug, Args)]
pub struct DecodeArgs {
    /// One block each, sharing one table. Without any, standard input has one block a line, or
    /// dumps as Wireshark and xxd write them
    #[arg(value_name = "HEX")]
    blocks: Vec<String>,
    /// Print this JSON story with `headers` worked out from `wire`; - is standard input
    #[arg(long, value_name = "FILE", conflicts_with = "blocks")]
    story: Option<PathBuf>,
    /// With --codec qpack: print the sections of this interop file as QIF; - is standard input
    #[arg(long, value_name = "FILE", conflicts_with_all = ["blocks", "story", "json", "browse"])]
    interop: Option<PathBuf>,
    #[command(flatten)]
    format: FormatArgs,
    /// Print one JSON record for each block, with its fields and table changes
    #[arg(long)]
    json: bool,
    /// Step through the blocks and their table in the browser
    #[arg(long, conflicts_with = "json")]
    browse: bool,
}

/// The arguments of `hpack encode`.
#[derive(Debug, Args)]
pub struct EncodeArgs {
    /// `name: value` lines, with a blank line between blocks [default: standard input]
    file: Option<PathBuf>,
    /// Print this JSON story with `wire` worked out from `headers`; - is standard input
    #[arg(long, value_name = "FILE", conflicts_with = "file")]
    story: Option<PathBuf>,
    /// With --codec qpack: write the lists of this QIF file as an interop file; - is standard input
    #[arg(long, value_name = "FILE", conflicts_with_all = ["file", "story"])]
    interop: Option<PathBuf>,
    #[command(flatten)]
    format: FormatArgs,
}

#[derive(Debug, Args)]
struct FormatArgs {
    /// The compression format
    #[arg(long, value_name = "NAME", default_value = "rfc7541")]
    #[arg(value_parser = one_of(Format::all().map(Format::name), Format::named))]
    codec: Format,
    /// The direction, which selects the tables up to draft-04 [default: the story's, or request]
    #[arg(long, value_parser = one_of(Context::ALL.map(Context::name), Context::named))]
    context: Option<Context>,
    /// The table's limit at the start, and the most that a block may set [default: 4096]
    #[arg(long, value_name = "BYTES", value_parser = parse_table_size)]
    table_size: Option<TableSize>,
}

fn one_of<T: Clone + Send + Sync + 'static>(
    names: impl IntoIterator<Item = &'static str>,
    named: fn(&str) -> Option<T>,
) -> impl TypedValueParser<Value = T> {
    PossibleValuesParser::new(names).try_map(move |name| named(&name).ok_or("unknown name"))
}

pub(super) fn parse_table_size(digits: &str) -> Result<TableSize> {
    Ok(TableSize::new(digits.parse().context("expected a number of bytes")?)?)
}

pub fn run(command: HpackCommand) -> Result<ExitCode> {
    let mut out = BufWriter::new(io::stdout().lock());
    let result = match command {
        HpackCommand::Decode(DecodeArgs { interop: Some(path), format, .. }) => {
            interop::decode(&path, &format, &mut out)
        }
        HpackCommand::Encode(EncodeArgs { interop: Some(path), format, .. }) => {
            interop::encode(&path, &format, &mut out).map(|()| ExitCode::SUCCESS)
        }
        HpackCommand::Decode(args) => decode::run(&args, &mut out),
        HpackCommand::Encode(args) => encode::run(&args, &mut out).map(|()| ExitCode::SUCCESS),
    };
    out.flush()?;
    result
}

impl FormatArgs {
    /// For input that is one block after another.
    fn block_codec(&self) -> Result<Codec> {
        match self.codec {
            Format::Block(codec) => Ok(codec),
            Format::Qpack => {
                bail!("QPACK has an encoder stream beside its sections: use --interop")
            }
        }
    }

    fn context_of(&self, story: &Story, document: &Document) -> Result<Context> {
        let listed = story.context().with_context(|| document.name.clone())?;
        Ok(self.context.or(listed).unwrap_or_default())
    }
}

fn write_story(story: Story, out: &mut impl Write) -> Result<()> {
    let pretty = serde_json::to_string_pretty(&story.into_json())?;
    Ok(json::write_safely(&pretty, out)?)
}
