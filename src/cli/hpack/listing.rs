//! A decoded block and its table, as text.

use std::io::{self, Write};
use std::ops::Range;

use crate::compression::block::Source;
use crate::compression::history::{Cause, Row, View};
use crate::compression::{Block, Field, Representation};
use crate::hpack::Codec;
use crate::text::{counted, grouped, printable};

const BYTES_PER_LINE: usize = 8;
const HEX_COLUMNS: usize = 3 * BYTES_PER_LINE - 1;
/// How much is shown of what follows a fault.
const UNREAD_BYTES: usize = 2 * BYTES_PER_LINE;

/// Some of a block's bytes, and what they mean.
struct Item {
    wire: Range<u32>,
    meaning: String,
    result: String,
}

pub fn write_block(
    out: &mut impl Write,
    number: usize,
    wire: &[u8],
    block: &Block,
) -> io::Result<()> {
    let (bytes, fields) =
        (counted(wire.len() as u64, "byte"), counted(block.fields.len() as u64, "field"));
    writeln!(out, "Block {number}: {bytes}, {fields}")?;
    let controls = block.controls.iter().map(|control| Item {
        wire: control.wire.clone(),
        meaning: control.kind.to_string(),
        result: String::new(),
    });
    let fields = block.fields.iter().map(|field| Item {
        wire: field.wire.clone(),
        meaning: field_meaning(field),
        result: pair(block.name(field), block.value(field)),
    });
    let mut items: Vec<_> = controls.chain(fields).collect();
    items.sort_by_key(|item| item.wire.start);
    let read = items.iter().map(|item| item.wire.end).max().unwrap_or(0);
    if let unread @ 1.. = wire.len() - read as usize {
        let meaning = format!("{} not decoded", counted(unread as u64, "byte"));
        items.push(Item {
            wire: read..read + unread.min(UNREAD_BYTES) as u32,
            meaning,
            result: String::new(),
        });
    }
    let with_result = items.iter().filter(|item| !item.result.is_empty());
    let width = with_result.map(|item| item.meaning.len()).max().unwrap_or(0);
    let mut shown = 0;
    for Item { wire: range, meaning, result } in items {
        // The fields of a delta toggle share its bytes, which are shown once.
        let start = range.start.max(shown).min(range.end) as usize;
        shown = shown.max(range.end);
        let mut lines = wire[start..range.end as usize].chunks(BYTES_PER_LINE).map(spaced_hex);
        let first = lines.next().unwrap_or_default();
        let offset = if first.is_empty() { String::new() } else { start.to_string() };
        let line = format!("{offset:>5}  {first:HEX_COLUMNS$}  {meaning:width$}  {result}");
        writeln!(out, "{}", if result.is_empty() { line.trim_end() } else { &line })?;
        lines.try_for_each(|line| writeln!(out, "{:5}  {line}", ""))?;
    }
    Ok(())
}

fn spaced_hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect::<Vec<_>>().join(" ")
}

fn pair(name: Option<&[u8]>, value: Option<&[u8]>) -> String {
    let [name, value] = [name, value].map(|text| text.map_or("(unknown)".into(), printable));
    format!("{name}:{}{value}", if value.is_empty() { "" } else { " " })
}

fn field_meaning(field: &Field) -> String {
    let how = match field.representation {
        Representation::Indexed => "indexed",
        Representation::IncrementalIndexing => "inserted",
        Representation::WithoutIndexing => "not indexed",
        Representation::NeverIndexed => "never indexed",
        Representation::Substitution => "substituted",
        Representation::CarriedOver => "carried over",
        Representation::Ephemeral => "ephemeral",
    };
    let name = if field.representation.is_indexed() { "" } else { "name " };
    let source = match field.source {
        Source::Literal => "new name".to_owned(),
        Source::Static => format!("{name}static {}", field.index),
        Source::Dynamic { .. } => format!("{name}dynamic {}", field.index),
        Source::Unseen => format!("{name}missing {}", field.index),
    };
    let huffman = if field.name_huffman || field.value_huffman { ", Huffman" } else { "" };
    format!("{how}, {source}{huffman}")
}

/// `+` marks what the block inserted, and `-` what it removed.
pub fn write_table(out: &mut impl Write, codec: Codec, view: &View) -> io::Result<()> {
    let size = grouped(view.occupancy.size.into());
    let limit = view.occupancy.limit.map_or("?".to_owned(), |limit| grouped(limit.into()));
    let count = view.rows.iter().filter(|row| row.index.is_some()).count() as u64;
    let noun = if count == 1 { "entry" } else { "entries" };
    writeln!(out, "Table: {size} of {limit} bytes, {} {noun}", grouped(count))?;
    let notes: Vec<_> = view.rows.iter().map(|row| note(row, codec)).collect();
    let width = notes.iter().map(String::len).max().unwrap_or(0);
    for (row, note) in view.rows.iter().zip(notes) {
        let (mark, index) = match row.index {
            Some(index) => (if row.inserted { '+' } else { ' ' }, index.to_string()),
            None => ('-', String::new()),
        };
        let pair = pair(row.name, row.value);
        writeln!(
            out,
            "  {mark} {index:>5} {:>6} B  {note:width$}{pair}",
            grouped(row.size.into())
        )?;
    }
    Ok(())
}

/// Empty, or with the spaces that set it apart.
fn note(row: &Row, codec: Codec) -> String {
    let groups: Vec<_> = row.groups.iter().map(u8::to_string).collect();
    match row.end.filter(|_| row.index.is_none()).map(|end| end.cause) {
        Some(Cause::Evicted) => "evicted  ".to_owned(),
        Some(Cause::Substituted) => "replaced  ".to_owned(),
        Some(Cause::Lost) => "lost  ".to_owned(),
        None if groups.is_empty() => String::new(),
        None if codec == Codec::Delta => format!("group {}  ", groups.join(",")),
        None => "referenced  ".to_owned(),
    }
}
