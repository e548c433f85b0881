//! Decodes the header blocks of one direction (§3, §6), across gaps too.

use std::ops::Range;

use super::table::Table;
use super::{HUFFMAN, STATIC_TABLE};
use crate::compression::block::{ControlKind, Source, Span, TableState, UnknownEntry};
use crate::compression::{
    Block, ChangeKind, DecodeError, ENTRY_OVERHEAD, EntryId, ErrorKind, FIRST_DYNAMIC_INDEX, Field,
    Representation, UnknownEntries, integer,
};
use crate::limits;

/// Decodes one direction's blocks, with as much of its table as is known.
#[derive(Debug)]
pub struct Decoder {
    table: Table,
    /// The largest size that an update may set; `None` when the SETTINGS were not seen.
    allowed: Option<u32>,
    unknown: UnknownEntries,
}

struct Cursor<'a> {
    wire: &'a [u8],
    at: usize,
}

impl Decoder {
    /// `table_size` is both the table's limit and the most that an update may set.
    pub fn new(table_size: usize) -> Self {
        let allowed = Some(table_size as u32);
        Self { table: Table::new(table_size), allowed, unknown: UnknownEntries::default() }
    }

    /// Keeps this decoder's unknown entries apart from those of decoders with other numbers.
    pub fn numbered(mut self, decoder: u64) -> Self {
        self.unknown = UnknownEntries::of_decoder(decoder);
        self
    }

    /// Sets the most that a size update may ask for (§4.2).
    pub fn allow(&mut self, size: Option<u32>) {
        self.allowed = size;
    }

    /// Sets the table's limit by agreement outside the blocks, evicting at once.
    pub fn set_table_size(&mut self, size: usize) {
        self.allowed = Some(size as u32);
        self.table.resize(size, &mut Block::default());
    }

    /// A block was missed. `limit` is an upper bound of the table's limit, if one is known.
    pub fn forget(&mut self, limit: Option<u32>) {
        self.table.forget(limit.map(|limit| limit as usize));
        self.unknown.forget();
    }

    pub fn table(&self) -> TableState {
        self.table.state()
    }

    pub fn memory(&self) -> usize {
        self.table.memory() + self.unknown.memory()
    }

    /// Decodes a block into `block`. `packet` is remembered with the entries that it inserts.
    ///
    /// Decoding goes on past a fault that leaves the next field's place certain. After any
    /// other, the rest of the block is unread, so the table is forgotten.
    pub fn decode(&mut self, wire: &[u8], packet: u64, block: &mut Block) {
        block.clear();
        let mut cursor = Cursor { wire, at: 0 };
        let mut list_size = 0;
        while let Some(&first) = wire.get(cursor.at) {
            let start = cursor.at;
            let result = if first & 0xe0 == 0x20 {
                self.size_update(&mut cursor, block)
            } else {
                self.field(first, &mut cursor, packet, block).and_then(|size| {
                    list_size += size;
                    if list_size > limits::HEADER_LIST {
                        Err(ErrorKind::ListTooLarge)
                    } else {
                        Ok(())
                    }
                })
            };
            if let Err(kind) = result {
                block.errors.truncate(limits::BLOCK_ERRORS - 1);
                report(block, start, kind);
                block.table = self.table.state();
                return self.forget(None);
            }
        }
        block.table = self.table.state();
    }

    /// §6.3.
    fn size_update(&mut self, cursor: &mut Cursor, block: &mut Block) -> Result<(), ErrorKind> {
        let start = cursor.at;
        let size = integer::read(cursor.wire, &mut cursor.at, 5)?;
        if !block.fields.is_empty() {
            report(block, start, ErrorKind::SizeUpdateMisplaced);
        }
        if let Some(allowed) = self.allowed.filter(|&allowed| size > allowed) {
            report(block, start, ErrorKind::SizeUpdateTooLarge { size, allowed });
        }
        // One byte makes an update, so a block full of them would swell the record.
        if block.changes.len() < limits::HEADER_LIST / ENTRY_OVERHEAD {
            block.record(ChangeKind::SizeUpdate(size));
            block.record_control(start..cursor.at, ControlKind::SizeUpdate(size));
        }
        self.table.resize(size as usize, block);
        Ok(())
    }

    /// §6.1 and §6.2. Returns the field's size in the header list.
    #[inline]
    fn field(
        &mut self,
        first: u8,
        cursor: &mut Cursor,
        packet: u64,
        block: &mut Block,
    ) -> Result<usize, ErrorKind> {
        let start = cursor.at;
        let (representation, prefix_bits) = match first {
            0x80.. => {
                let index = integer::read(cursor.wire, &mut cursor.at, 7)?;
                let field = self.look_up(index, Representation::Indexed, start, block);
                return Ok(push(field, start..cursor.at, block));
            }
            0x40.. => (Representation::IncrementalIndexing, 6),
            0x10.. => (Representation::NeverIndexed, 4),
            _ => (Representation::WithoutIndexing, 4),
        };
        let mut field = match integer::read(cursor.wire, &mut cursor.at, prefix_bits)? {
            0 => {
                let (name, name_huffman) = string(cursor, block)?;
                Field { name_huffman, ..Field::new(name, Span::UNKNOWN, representation) }
            }
            index => self.look_up(index, representation, start, block),
        };
        (field.value, field.value_huffman) = string(cursor, block)?;
        if !(field.name.is_known() && field.value.is_known()) && field.unknown_entry.is_none() {
            field.unknown_entry = Some(self.unknown.fresh());
        }
        if representation == Representation::IncrementalIndexing {
            self.table.insert(field.name, field.value, field.unknown_entry, packet, block);
        }
        Ok(push(field, start..cursor.at, block))
    }

    /// §2.3.3. A field with the entry's name, and its value too if the field is indexed.
    #[inline(always)]
    fn look_up(
        &mut self,
        index: u32,
        representation: Representation,
        offset: usize,
        block: &mut Block,
    ) -> Field {
        let whole = representation == Representation::Indexed;
        let mut field = Field { index, ..Field::new(Span::UNKNOWN, Span::UNKNOWN, representation) };
        let age = index.wrapping_sub(FIRST_DYNAMIC_INDEX);
        if let Some(entry) = STATIC_TABLE.get((index as usize).wrapping_sub(1)) {
            field.source = Source::Static;
            if whole {
                (field.name, field.value) = block.store(entry.text).split_at(entry.name_len);
            } else {
                field.name = block.store(entry.name());
            }
        } else if let Some(slot) = self.table.get(age as usize) {
            let entry = EntryId(self.table.inserted() - 1 - u64::from(age));
            field.source = Source::Dynamic { entry, packet: slot.packet };
            if whole {
                (field.name, field.value) = self.table.copy(slot, block);
            } else {
                field.name = self.table.copy_name(slot, block);
            }
            if whole || !field.name.is_known() {
                field.unknown_entry = slot.unknown_entry;
            }
        } else {
            field.source = Source::Unseen;
            field.unknown_entry = Some(self.miss(index, offset, block));
        }
        field
    }

    /// The index is past the known entries.
    #[cold]
    fn miss(&mut self, index: u32, offset: usize, block: &mut Block) -> UnknownEntry {
        if index == 0 {
            report(block, offset, ErrorKind::ZeroIndex);
            self.unknown.fresh()
        } else if self.table.has_unknown_tail() {
            self.table.keep_more();
            let age = index - FIRST_DYNAMIC_INDEX;
            self.unknown.number(self.table.inserted() as i64 - 1 - i64::from(age))
        } else {
            let last = FIRST_DYNAMIC_INDEX - 1 + self.table.len() as u32;
            report(block, offset, ErrorKind::BadIndex { index, last });
            self.unknown.fresh()
        }
    }
}

/// Returns the field's size in the header list.
///
/// A field's address is never taken on its way here, so it stays in registers. Copying it from
/// the stack would wait for the narrow stores that built it.
#[inline(always)]
fn push(field: Field, wire: Range<usize>, block: &mut Block) -> usize {
    let size = field.name.len() + field.value.len() + ENTRY_OVERHEAD;
    block.fields.push(Field { wire: wire.start as u32..wire.end as u32, ..field });
    size
}

/// §5.2. Returns the string and its Huffman flag. A string that cannot be decoded is unknown.
#[inline(always)]
fn string(cursor: &mut Cursor, block: &mut Block) -> Result<(Span, bool), ErrorKind> {
    let start = cursor.at;
    let len = integer::read(cursor.wire, &mut cursor.at, 7)? as usize;
    let bytes = cursor.wire[cursor.at..].get(..len).ok_or(ErrorKind::Truncated)?;
    cursor.at += len;
    if len > limits::HEADER_LIST {
        return Err(ErrorKind::ListTooLarge);
    }
    if cursor.wire[start] & 0x80 == 0 {
        return Ok((block.store(bytes), false));
    }
    let code = &*HUFFMAN;
    let span = match code.decode(
        &cursor.wire[..cursor.at],
        cursor.at - len,
        block.room(code.decoded_bound(len)),
    ) {
        Ok(len) => block.commit(len),
        Err(kind) => {
            report(block, start, kind);
            Span::UNKNOWN
        }
    };
    Ok((span, true))
}

#[cold]
fn report(block: &mut Block, offset: usize, kind: ErrorKind) {
    if block.errors.len() < limits::BLOCK_ERRORS {
        block.errors.push(DecodeError { offset, fields_before: block.fields.len(), kind });
    }
}
