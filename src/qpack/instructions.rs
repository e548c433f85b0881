//! Applies the encoder stream's instructions to the table (§4.3).

use std::ops::Range;
use std::sync::Arc;

use super::static_table::STATIC_TABLE;
use super::syntax::{EncoderInstruction, Line, Name};
use super::table::{Table, TableEntry};
use crate::compression::block::{ControlKind, Source};
use crate::compression::error::QpackFault;
use crate::compression::{Block, ChangeKind, ErrorKind, Field, Representation};
use crate::limits;

/// An instruction's place, and what its decoder allows.
pub(super) struct Circumstances {
    pub wire: Range<usize>,
    pub packet: u64,
    /// As [`TableEntry::reached`].
    pub reached: u64,
    pub max_capacity: Option<u64>,
}

/// An insertion becomes a field of `block`.
pub(super) fn apply(
    instruction: EncoderInstruction<'_>,
    circumstances: Circumstances,
    table: &mut Table,
    block: &mut Block,
) -> Result<(), ErrorKind> {
    match instruction {
        EncoderInstruction::Insert(line) => insert(line, circumstances, table, block),
        EncoderInstruction::SetCapacity(capacity) => {
            if let Some(allowed) =
                circumstances.max_capacity.filter(|&max| u64::from(capacity) > max)
            {
                return Err(QpackFault::Capacity { capacity, allowed: allowed as u32 }.into());
            }
            block.record(ChangeKind::SizeUpdate(capacity));
            block.record_control(circumstances.wire, ControlKind::SizeUpdate(capacity));
            table.set_capacity(capacity, block);
            Ok(())
        }
    }
}

fn insert(
    line: Line<'_>,
    Circumstances { wire, packet, reached, .. }: Circumstances,
    table: &mut Table,
    block: &mut Block,
) -> Result<(), ErrorKind> {
    let (mut source, mut index, mut name_huffman) = (Source::Literal, 0, false);
    let mut duplicated = None;
    let name: Arc<[u8]> = match line.name {
        Name::Literal(literal) => {
            name_huffman = literal.is_huffman;
            let span = literal.decode(block)?;
            block.text(span).unwrap_or_default().into()
        }
        Name::Static(position) => {
            (source, index) = (Source::Static, position);
            let entry = STATIC_TABLE.get(position as usize);
            entry.ok_or(QpackFault::StaticIndex(position))?.name().into()
        }
        Name::Relative(age) | Name::PostBase(age) => {
            let absolute = table.inserted.checked_sub(u64::from(age) + 1);
            let absolute = absolute.ok_or(QpackFault::BeforeFirst(age))?;
            let entry = table.get(absolute).filter(|_| absolute >= table.dropped);
            let entry = entry.ok_or(QpackFault::Evicted(absolute as u32))?;
            source = Source::Dynamic { entry: table.id(absolute), packet: entry.packet };
            (index, duplicated) = (absolute as u32, Some(entry.value.clone()));
            entry.name.clone()
        }
    };
    let (value_span, value, representation) = match line.value {
        Some(literal) => {
            let span = literal.decode(block)?;
            (span, block.text(span).unwrap_or_default().into(), Representation::IncrementalIndexing)
        }
        None => {
            let value = duplicated.unwrap_or_default();
            (block.store(&value), value, Representation::Indexed)
        }
    };
    let field = Field {
        source,
        index,
        name_huffman,
        value_huffman: line.value.is_some_and(|literal| literal.is_huffman),
        wire: wire.start as u32..wire.end as u32,
        ..Field::new(block.store(&name), value_span, representation)
    };
    let entry = TableEntry { name, value, packet, reached };
    let (size, capacity) = (entry.size(), table.capacity);
    if size > capacity as usize {
        return Err(QpackFault::EntryTooLarge { size: size as u32, capacity }.into());
    }
    if (table.size + size).min(capacity as usize) > limits::TABLE_SIZE {
        return Err(ErrorKind::ListTooLarge);
    }
    table.insert(entry, block);
    block.fields.push(field);
    Ok(())
}
