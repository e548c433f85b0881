//! Decodes the lines of one field section (§4.5), once its Required Insert Count is settled.

use super::static_table::STATIC_TABLE;
use super::syntax::{Line, Literal, Name, Prefix};
use super::table::Table;
use crate::compression::block::{ControlKind, Source, Span};
use crate::compression::error::QpackFault;
use crate::compression::{
    Block, DecodeError, ENTRY_OVERHEAD, ErrorKind, Field, Representation, UnknownEntries,
};
use crate::limits;

/// One section's view of the table.
pub(super) struct Lines<'a> {
    pub table: &'a Table,
    pub unknown: &'a mut UnknownEntries,
    /// `None` if the capture does not determine it.
    pub required: Option<u64>,
    /// `required` is only the likeliest of several values.
    pub is_assumed: bool,
    /// The table is as the encoder had it, so that an evicted entry is the encoder's fault.
    pub is_current: bool,
    /// The lowest absolute index that a line has named.
    pub oldest: Option<u64>,
}

pub(super) fn report(block: &mut Block, offset: usize, kind: impl Into<ErrorKind>) {
    if block.errors.len() < limits::BLOCK_ERRORS {
        let (fields_before, kind) = (block.fields.len(), kind.into());
        block.errors.push(DecodeError { offset, fields_before, kind });
    }
}

/// Whether all that the lines from `at` on name would lie at or above index 0 with this count.
pub(super) fn fits(prefix: Prefix, required: u64, wire: &[u8], mut at: usize) -> bool {
    let Some(base) = prefix.base(required) else { return false };
    std::iter::from_fn(|| Line::parse(wire, &mut at).ok())
        .all(|line| !matches!(line.name, Name::Relative(index) if u64::from(index) >= base))
}

impl Lines<'_> {
    /// The first line is at `at`. Decoding goes on past a fault that leaves the next one's place.
    pub fn decode(&mut self, prefix: Prefix, wire: &[u8], mut at: usize, block: &mut Block) {
        let base = self.required.and_then(|required| prefix.base(required));
        if self.required.is_some() && base.is_none() {
            report(block, 0, QpackFault::NegativeBase);
        }
        let (required_insert_count, shown) =
            if self.is_assumed { (None, None) } else { (self.required, base) };
        block.record_control(0..at, ControlKind::Prefix { required_insert_count, base: shown });
        let mut list_size = 0;
        while at < wire.len() {
            let start = at;
            let line = match Line::parse(wire, &mut at) {
                Ok(line) => line,
                Err(kind) => return report(block, start, kind),
            };
            let field = self.field(line, base, start, block);
            list_size += field.name.len() + field.value.len() + ENTRY_OVERHEAD;
            block.fields.push(Field { wire: start as u32..at as u32, ..field });
            if list_size > limits::HEADER_LIST {
                return report(block, start, ErrorKind::ListTooLarge);
            }
        }
    }

    fn field(&mut self, line: Line<'_>, base: Option<u64>, at: usize, block: &mut Block) -> Field {
        let representation = match line.value {
            None => Representation::Indexed,
            Some(_) if line.is_never_indexed => Representation::NeverIndexed,
            Some(_) => Representation::WithoutIndexing,
        };
        let mut field = Field::new(Span::UNKNOWN, Span::UNKNOWN, representation);
        let entry = match line.name {
            Name::Literal(literal) => {
                (field.name, field.name_huffman) = (text(literal, at, block), literal.is_huffman);
                Ok(None)
            }
            Name::Static(index) => {
                (field.source, field.index) = (Source::Static, index);
                let entry = STATIC_TABLE.get(index as usize).ok_or(QpackFault::StaticIndex(index));
                entry.map(|entry| Some((entry.name(), entry.value())))
            }
            Name::Relative(index) | Name::PostBase(index) => {
                (field.source, field.index) = (Source::Unseen, index);
                self.absolute(line.name, base).map(|absolute| {
                    let (table, absolute) = (self.table, absolute?);
                    field.index = absolute as u32;
                    let entry = table.get(absolute);
                    field.unknown_entry = (entry.is_none() || self.is_assumed)
                        .then(|| self.unknown.number(table.id(absolute).0 as i64));
                    let entry = entry?;
                    field.source =
                        Source::Dynamic { entry: table.id(absolute), packet: entry.packet };
                    Some((&*entry.name, &*entry.value))
                })
            }
        };
        match entry {
            Ok(Some((name, value))) => {
                field.name = block.store(name);
                if line.value.is_none() {
                    field.value = block.store(value);
                }
            }
            Ok(None) => {}
            Err(fault) => report(block, at, fault),
        }
        if let Some(literal) = line.value {
            (field.value, field.value_huffman) = (text(literal, at, block), literal.is_huffman);
        }
        if !(field.name.is_known() && field.value.is_known()) && field.unknown_entry.is_none() {
            field.unknown_entry = Some(self.unknown.fresh());
        }
        field
    }

    /// §3.2.5, §3.2.6 and §2.2.3.
    fn absolute(&mut self, name: Name<'_>, base: Option<u64>) -> Result<Option<u64>, QpackFault> {
        let (Some(base), Some(required)) = (base, self.required) else { return Ok(None) };
        let (index, absolute) = match name {
            Name::Relative(index) => (index, base.checked_sub(u64::from(index) + 1)),
            Name::PostBase(index) => (index, Some(base + u64::from(index))),
            Name::Static(_) | Name::Literal(_) => return Ok(None),
        };
        let absolute = absolute.ok_or(QpackFault::BeforeFirst(index))?;
        if absolute >= required {
            return Err(QpackFault::PastRequired(index));
        }
        if self.is_current && absolute < self.table.dropped {
            return Err(QpackFault::Evicted(absolute as u32));
        }
        self.oldest = Some(self.oldest.map_or(absolute, |oldest| oldest.min(absolute)));
        Ok(Some(absolute))
    }
}

/// A string that cannot be decoded is unknown.
fn text(literal: Literal<'_>, at: usize, block: &mut Block) -> Span {
    literal.decode(block).unwrap_or_else(|kind| {
        report(block, at, kind);
        Span::UNKNOWN
    })
}
