//! `hpack encode`.

use std::io::Write;

use anyhow::{Context as _, Result, ensure};

use super::{EncodeArgs, FormatArgs, write_story};
use crate::cli::document::Document;
use crate::hpack::codec::{Encoder, TableSize};
use crate::hpack::story::Case;
use crate::hpack::{Context, paste};

pub fn run(args: &EncodeArgs, out: &mut impl Write) -> Result<()> {
    match (&args.story, &args.file) {
        (Some(path), _) => story(&Document::read(path)?, &args.format, out),
        (None, Some(path)) => lines(&Document::read(path)?, &args.format, out),
        (None, None) => lines(&Document::read_implicit("`name: value` lines")?, &args.format, out),
    }
}

/// Starts from the default size, so that the first block announces another where it can.
fn encoder(format: &FormatArgs, context: Context) -> Result<Encoder> {
    let mut encoder = Encoder::new(format.block_codec()?, context, TableSize::DEFAULT);
    encoder.set_table_size(format.table_size.unwrap_or(TableSize::DEFAULT));
    Ok(encoder)
}

fn lines(document: &Document, format: &FormatArgs, out: &mut impl Write) -> Result<()> {
    let name = &document.name;
    ensure!(!document.bytes.trim_ascii_start().starts_with(b"{"), "{name} is JSON: try --story");
    let lists = paste::header_lists(&document.bytes).with_context(|| name.clone())?;
    ensure!(!lists.is_empty(), "{name} has no `name: value` lines");
    let mut encoder = encoder(format, format.context.unwrap_or_default())?;
    for (number, list) in (1..).zip(lists) {
        let mut wire = Vec::new();
        encoder.encode(&list.headers(), &mut wire).with_context(|| format!("block {number}"))?;
        let digits = hex::encode(wire);
        writeln!(out, "{}", if digits.is_empty() { paste::EMPTY_BLOCK } else { &digits })?;
    }
    Ok(())
}

fn story(document: &Document, format: &FormatArgs, out: &mut impl Write) -> Result<()> {
    let mut story = document.story()?;
    let context = format.context_of(&story, document)?;
    // The options go into the story, so that it decodes without them.
    if format.context.is_some() {
        story.set_context(context);
    }
    if let (Some(size), Some(first)) = (format.table_size, story.cases.first_mut()) {
        first.set_table_size(size);
    }
    let mut encoder = encoder(format, context)?;
    for (number, case) in story.cases.iter_mut().enumerate() {
        encode_case(case, &mut encoder).with_context(|| document.case(number))?;
    }
    write_story(story, out)
}

fn encode_case(case: &mut Case, encoder: &mut Encoder) -> Result<()> {
    if let Some(size) = case.table_size()? {
        encoder.set_table_size(size);
    }
    let mut wire = Vec::new();
    encoder.encode(&case.headers()?.headers(), &mut wire)?;
    case.set_wire(&wire);
    Ok(())
}
