//! `hpack decode`.

use std::io::Write;
use std::process::ExitCode;

use anyhow::{Context as _, Result, ensure};

use super::{DecodeArgs, listing, write_story};
use crate::cli::document::Document;
use crate::cli::{browse, say};
use crate::compression::error::DraftFault;
use crate::compression::history::{History, Moment};
use crate::compression::{Block, DecodeError, ErrorKind};
use crate::export::SCHEMA;
use crate::export::fields::{self, Detail};
use crate::export::json::{self, Hex};
use crate::hpack::codec::{Decoder, TableSize};
use crate::hpack::story::{Case, Story};
use crate::hpack::{Codec, Context, paste};
use crate::http::Decoded;
use crate::store::Store;
use crate::{limits, text, tui};

/// The blocks to decode, whichever way they were given.
pub struct Blocks {
    pub codec: Codec,
    pub context: Context,
    table_size: TableSize,
    encoded: Vec<Encoded>,
}

struct Encoded {
    wire: Vec<u8>,
    /// The table size from this block on.
    table_size: Option<TableSize>,
}

/// The block at which decoding stopped.
pub struct Invalid {
    /// From 0.
    pub position: usize,
    pub errors: Vec<DecodeError>,
}

pub fn run(args: &DecodeArgs, out: &mut impl Write) -> Result<ExitCode> {
    ensure!(!args.browse || browse::has_terminal(), "--browse needs a terminal for its output");
    let (blocks, story) = Blocks::read(args)?;
    let invalid = match story {
        _ if args.browse => {
            let (index, invalid) = index(&blocks)?;
            let warning = invalid.as_ref().map(|Invalid { position, .. }| {
                format!("block {} is invalid, and is the last shown", position + 1)
            });
            let status = browse::status(tui::browse_blocks(index, warning.as_slice()))?;
            if status != ExitCode::SUCCESS {
                return Ok(status);
            }
            invalid
        }
        _ if args.json => write_records(&blocks, out)?,
        Some(story) => rewrite_story(&blocks, story, out)?,
        None => write_listing(&blocks, out)?,
    };
    let Some(Invalid { position, errors }) = invalid else { return Ok(ExitCode::SUCCESS) };
    out.flush()?;
    let place = if args.story.is_some() {
        format!("case {position}")
    } else {
        format!("block {}", position + 1)
    };
    for error in &errors {
        say(format_args!("{place} is invalid: {}", describe(error, blocks.codec)));
    }
    if let Some(hint) = errors.first().and_then(|error| hint(error.kind, args)) {
        say(hint);
    }
    Ok(ExitCode::FAILURE)
}

fn describe(error: &DecodeError, codec: Codec) -> String {
    format!("{error} ({})", codec.rule(error.kind))
}

fn hint(kind: ErrorKind, args: &DecodeArgs) -> Option<&'static str> {
    match kind {
        _ if args.story.is_some() => None,
        ErrorKind::Truncated if args.blocks.len() > 1 => {
            Some("each argument is one block, so put quotes around a block that has spaces")
        }
        ErrorKind::Truncated if args.blocks.is_empty() => {
            Some("each line is one block, unless it is part of a dump or ends in a backslash")
        }
        ErrorKind::BadIndex { .. } | ErrorKind::Draft(DraftFault::NoSuchEntry(_)) => {
            Some("if earlier blocks filled the table, give those first")
        }
        ErrorKind::SizeUpdateTooLarge { .. } => Some("--table-size allows more"),
        _ => None,
    }
}

impl Blocks {
    /// Also returns the story, if the blocks are from one.
    pub fn read(args: &DecodeArgs) -> Result<(Self, Option<Story>)> {
        let mut blocks = Self {
            codec: args.format.block_codec()?,
            context: args.format.context.unwrap_or_default(),
            table_size: args.format.table_size.unwrap_or(TableSize::DEFAULT),
            encoded: Vec::new(),
        };
        let Some(path) = &args.story else {
            let wires = pasted(&args.blocks)?.into_iter();
            blocks.encoded = wires.map(|wire| Encoded { wire, table_size: None }).collect();
            return Ok((blocks, None));
        };
        let document = Document::read(path)?;
        let story = document.story()?;
        blocks.context = args.format.context_of(&story, &document)?;
        let encoded = |case: &Case| -> Result<_> {
            Ok(Encoded { wire: case.wire()?, table_size: case.table_size()? })
        };
        for (number, case) in story.cases.iter().enumerate() {
            blocks.encoded.push(encoded(case).with_context(|| document.case(number))?);
        }
        Ok((blocks, Some(story)))
    }

    /// Decodes up to the first invalid block, and shows `visit` each with its position and bytes.
    /// A block's number from 1 stands in for its packet.
    pub fn decode(
        &self,
        mut visit: impl FnMut(usize, &[u8], &Block) -> Result<()>,
    ) -> Result<Option<Invalid>> {
        let mut decoder = Decoder::new(self.codec, self.context, self.table_size);
        let mut block = Block::explained();
        for (position, Encoded { wire, table_size }) in self.encoded.iter().enumerate() {
            let (number, limit) = (position as u64 + 1, limits::HEADER_BLOCK);
            ensure!(
                wire.len() <= limit,
                "block {number} passes the header block limit of {limit} bytes"
            );
            if let Some(size) = *table_size {
                decoder.set_table_size(size);
            }
            decoder.decode(wire, number, &mut block);
            visit(position, wire, &block)?;
            if !block.errors.is_empty() {
                return Ok(Some(Invalid { position, errors: block.errors }));
            }
        }
        Ok(None)
    }

    /// As [`Blocks::decode`], but each block is added to `history` before `visit` sees both.
    pub fn decode_into(
        &self,
        history: &mut History,
        mut visit: impl FnMut(usize, &[u8], &Block, &History) -> Result<()>,
    ) -> Result<Option<Invalid>> {
        self.decode(|position, wire, block| {
            let (number, limit) = (position as u64 + 1, limits::TEXT_INPUT);
            ensure!(
                history.memory() <= limit && history.push(block, number).is_some(),
                history_too_large(number)
            );
            visit(position, wire, block, history)
        })
    }
}

fn pasted(arguments: &[String]) -> Result<Vec<Vec<u8>>> {
    if !(arguments.is_empty() || arguments == ["-"]) {
        let parse = |(number, argument): (usize, &String)| -> Result<_> {
            // As in `"$(cat FILE)"`, an argument may be all of a saved file.
            let saved = text::from_saved(argument.as_bytes().to_vec());
            let lines =
                paste::hex_blocks(&String::from_utf8_lossy(&saved)).map_err(|error| error.fault);
            Ok(lines.with_context(|| format!("block {number}"))?.concat())
        };
        return (1..).zip(arguments).map(parse).collect();
    }
    let Document { name, bytes } = Document::read_implicit("header blocks in hex, one a line")?;
    let is_story = bytes
        .trim_ascii_start()
        .strip_prefix(b"{")
        .is_some_and(|rest| rest.trim_ascii_start().starts_with(b"\""));
    ensure!(!is_story, "{name} is JSON: try --story -");
    let blocks =
        paste::hex_blocks(&String::from_utf8_lossy(&bytes)).with_context(|| name.clone())?;
    ensure!(!blocks.is_empty(), "{name} has no header block");
    Ok(blocks)
}

fn index(blocks: &Blocks) -> Result<(Store, Option<Invalid>)> {
    let mut index = Store::of_bare_blocks(blocks.codec, blocks.codec.history(blocks.context));
    let invalid = blocks.decode(|position, wire, block| {
        let number = position as u64 + 1;
        let memory = index.add_bare_block(number, wire, block);
        ensure!(memory <= limits::TEXT_INPUT, history_too_large(number));
        Ok(())
    })?;
    Ok((index, invalid))
}

fn history_too_large(number: u64) -> String {
    let limit = limits::TEXT_INPUT;
    format!("at block {number} the table's history passes {limit} bytes; --json keeps none")
}

fn write_listing(blocks: &Blocks, out: &mut impl Write) -> Result<Option<Invalid>> {
    let mut history = blocks.codec.history(blocks.context);
    blocks.decode_into(&mut history, |position, wire, block, history| {
        if position > 0 {
            writeln!(out)?;
        }
        listing::write_block(out, position + 1, wire, block)?;
        if let Some(view) = history.view(Moment { block: position, field: None }) {
            listing::write_table(out, blocks.codec, &view)?;
        }
        Ok(())
    })
}

fn write_records(blocks: &Blocks, out: &mut impl Write) -> Result<Option<Invalid>> {
    blocks.decode(|position, wire, block| {
        let mut line = Vec::new();
        json::object(&mut line, |record| {
            let error = block.errors.first();
            let decoded = if error.is_some() { Decoded::Failed } else { Decoded::Complete };
            record
                .put("schema", SCHEMA)
                .put("block", position + 1)
                .put("codec", blocks.codec.name())
                .put("decoded", decoded.name())
                .put_some("reason", error.map(|error| describe(error, blocks.codec)))
                .put("wire_bytes", wire.len())
                .put("wire", Hex(wire));
            fields::write_list(
                record.key("headers"),
                block.into(),
                Detail { explain: true, meanings: false },
            );
            fields::explain_table(record, block);
        });
        line.push(b'\n');
        Ok(out.write_all(&line)?)
    })
}

/// An invalid block is the last case. It has the fields before its first fault, and an `error`.
fn rewrite_story(
    blocks: &Blocks,
    mut story: Story,
    out: &mut impl Write,
) -> Result<Option<Invalid>> {
    let (mut total, limit) = (0, limits::TEXT_INPUT);
    let invalid = blocks.decode(|position, _, block| {
        let error = block.errors.first();
        let sound = &block.fields[..error.map_or(block.fields.len(), |error| error.fields_before)];
        let headers: Vec<_> = sound.iter().filter_map(|field| block.header(field)).collect();
        total += headers.iter().map(|header| header.size()).sum::<usize>();
        ensure!(
            total <= limit,
            "the story decodes to more than {limit} bytes; --json has no such limit"
        );
        story.cases[position].set_headers(&blocks.codec.header_list(&headers).headers());
        story.cases[position].set_error(error.map(|error| describe(error, blocks.codec)));
        Ok(())
    })?;
    if let Some(invalid) = &invalid {
        story.cases.truncate(invalid.position + 1);
    }
    write_story(story, out)?;
    Ok(invalid)
}
