//! `hpack decode` and `hpack encode` for QPACK, whose two streams need a file.

use std::io::Write;
use std::path::Path;
use std::process::ExitCode;

use anyhow::{Context as _, Result, ensure};

use super::FormatArgs;
use crate::cli::document::Document;
use crate::cli::{browse, say};
use crate::compare::Format;
use crate::hpack::codec::TableSize;
use crate::qpack::interop::{self, Sections};
use crate::{limits, text};

fn capacity(format: &FormatArgs) -> Result<usize> {
    ensure!(format.codec == Format::Qpack, "--interop needs --codec qpack");
    Ok(format.table_size.unwrap_or(TableSize::DEFAULT).get())
}

pub fn decode(path: &Path, format: &FormatArgs, out: &mut impl Write) -> Result<ExitCode> {
    let capacity = capacity(format)?;
    let Document { name, bytes } = Document::read_binary(path)?;
    let mut sections = Sections::default();
    let result = sections.decode(&bytes, capacity as u32);
    let is_terminal = browse::has_terminal();
    for qif in sections.qif() {
        match is_terminal {
            true => write_escaped(qif, out)?,
            false => out.write_all(qif)?,
        }
    }
    let Err(error) = result else { return Ok(ExitCode::SUCCESS) };
    out.flush()?;
    say(format_args!("{name}: {error}"));
    Ok(ExitCode::FAILURE)
}

/// QIF has no escapes, so only a terminal gets them.
fn write_escaped(qif: &[u8], out: &mut impl Write) -> Result<()> {
    for line in qif.strip_suffix(b"\n").unwrap_or(qif).split(|&byte| byte == b'\n') {
        let parts: Vec<_> = line.split(|&byte| byte == b'\t').map(text::printable).collect();
        writeln!(out, "{}", parts.join("\t"))?;
    }
    Ok(())
}

pub fn encode(path: &Path, format: &FormatArgs, out: &mut impl Write) -> Result<()> {
    ensure!(!browse::has_terminal(), "an interop file is binary: redirect the output");
    let capacity = capacity(format)?;
    let Document { name, bytes } = Document::read(path)?;
    let lists = interop::parse_qif(&bytes).with_context(|| name.clone())?;
    for (number, list) in (1..).zip(&lists) {
        let (size, limit) =
            (list.headers().iter().map(|it| it.size()).sum::<usize>(), limits::HEADER_LIST);
        ensure!(
            size <= limit,
            "{name}: list {number} passes the header list limit of {limit} bytes"
        );
    }
    Ok(out.write_all(&interop::encode(&lists, capacity))?)
}
