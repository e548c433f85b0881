//! The bytes of the HPACK drafts' instructions.

use std::ops::Range;

use super::draft07::{EMPTY_REFERENCE_SET, SIZE_PREFIX_BITS, SIZE_UPDATE};
use super::rules::{Rules, Strings};
use super::table::{Key, Table, Target};
use crate::compression::block::{Source, Span};
use crate::compression::error::DraftFault;
use crate::compression::{Block, ErrorKind, Field, Representation, integer};
use crate::limits;

/// Every draft writes a toggle as RFC 7541 writes an indexed field.
const TOGGLE: u8 = 0x80;

/// One representation or context update in a draft's block.
pub enum Instruction {
    Toggle(u32),
    Literal { field: Field, replaces: Option<Key> },
    SizeUpdate(u32),
    EmptyReferenceSet,
}

/// Cuts a draft's block into instructions.
pub struct Reader<'a> {
    rules: Rules,
    wire: &'a [u8],
    /// Where the current instruction starts.
    pub start: usize,
    pub at: usize,
}

impl<'a> Reader<'a> {
    pub fn new(rules: Rules, wire: &'a [u8]) -> Self {
        Self { rules, wire, start: 0, at: 0 }
    }

    /// Moves on to the next instruction, and tells whether there is one.
    pub fn advance(&mut self) -> bool {
        self.start = self.at;
        self.at < self.wire.len()
    }

    /// The bytes of the current instruction.
    pub fn range(&self) -> Range<u32> {
        self.start as u32..self.at as u32
    }

    /// Reads an instruction. A literal's indexes are resolved here, before the table changes.
    pub fn instruction(
        &mut self,
        table: &Table,
        block: &mut Block,
    ) -> Result<Instruction, ErrorKind> {
        let first = *self.wire.get(self.at).ok_or(ErrorKind::Truncated)?;
        if first >= TOGGLE {
            return Ok(Instruction::Toggle(self.integer(7)?));
        }
        let mut literals = self.rules.literals.iter();
        let Some(&literal) =
            literals.find(|l| first >> l.prefix_bits << l.prefix_bits == l.pattern)
        else {
            return self.context_update(first);
        };
        let mut field = Field::new(Span::UNKNOWN, Span::UNKNOWN, literal.representation);
        match self.integer(literal.prefix_bits)? {
            0 => (field.name, field.name_huffman) = self.string(block)?,
            number => {
                field.index = number - self.rules.name_bias() as u32;
                let (source, header) = match table.resolve(field.index)? {
                    Target::Static(header) => (Source::Static, header),
                    Target::Stored(key) => (table[key].source(), table[key].header()),
                };
                (field.source, field.name) = (source, block.store(header.name));
            }
        }
        let replaces = match literal.representation {
            Representation::Substitution => Some(table.key_of(self.plain_integer()?)?),
            _ => None,
        };
        (field.value, field.value_huffman) = self.string(block)?;
        field.wire = self.range();
        Ok(Instruction::Literal { field, replaces })
    }

    /// Only in draft-07 do the literals leave any first bytes over.
    fn context_update(&mut self, first: u8) -> Result<Instruction, ErrorKind> {
        match first {
            ..EMPTY_REFERENCE_SET => Ok(Instruction::SizeUpdate(self.integer(SIZE_PREFIX_BITS)?)),
            EMPTY_REFERENCE_SET => {
                self.at += 1;
                Ok(Instruction::EmptyReferenceSet)
            }
            _ => Err(DraftFault::ContextUpdate(first).into()),
        }
    }

    fn integer(&mut self, prefix_bits: u8) -> Result<u32, ErrorKind> {
        integer::read(self.wire, &mut self.at, prefix_bits)
    }

    /// A length or a substituted index.
    fn plain_integer(&mut self) -> Result<u32, ErrorKind> {
        match self.rules.strings {
            Strings::Unprefixed => integer::read_groups(self.wire, &mut self.at, 0),
            Strings::Prefixed => self.integer(8),
            Strings::Huffman(_) => self.integer(7),
        }
    }

    /// Returns the string and its Huffman flag.
    fn string(&mut self, block: &mut Block) -> Result<(Span, bool), ErrorKind> {
        let start = self.at;
        let len = self.plain_integer()? as usize;
        let bytes = self.wire[self.at..].get(..len).ok_or(ErrorKind::Truncated)?;
        self.at += len;
        match self.rules.strings {
            _ if len > limits::HEADER_LIST => Err(ErrorKind::ListTooLarge),
            Strings::Huffman(code) if self.wire[start] & 0x80 != 0 => {
                let decoded = code.decode(bytes, 0, block.room(code.decoded_bound(len)));
                // The fault is the string's, so that is the byte to report.
                Ok((block.commit(decoded.inspect_err(|_| self.start = start)?), true))
            }
            _ => Ok((block.store(bytes), false)),
        }
    }
}

pub fn write_toggle(index: usize, out: &mut Vec<u8>) {
    integer::write(out, TOGGLE, 7, index);
}

pub fn write_size_update(size: usize, out: &mut Vec<u8>) {
    integer::write(out, SIZE_UPDATE, SIZE_PREFIX_BITS, size);
}

impl Strings {
    /// A length or a substituted index, in a draft without Huffman coding.
    pub fn write_plain_integer(self, value: usize, out: &mut Vec<u8>) {
        match self {
            Self::Unprefixed => integer::write_groups(out, value),
            _ => integer::write(out, 0, 8, value),
        }
    }

    pub fn write(self, bytes: &[u8], out: &mut Vec<u8>) {
        if let Self::Huffman(code) = self {
            return code.write_string(bytes, out);
        }
        self.write_plain_integer(bytes.len(), out);
        out.extend_from_slice(bytes);
    }

    /// About how many bytes [`Strings::write`] takes.
    pub fn cost(self, bytes: &[u8]) -> f32 {
        let len = match self {
            Self::Huffman(code) => code.encoded_bits(bytes).div_ceil(8).min(bytes.len()),
            _ => bytes.len(),
        };
        (1 + len) as f32
    }
}
