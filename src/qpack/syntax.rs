//! The wire format (§4), apart from any table. Each parser moves `at` past what it has read.

use crate::compression::block::Span;
use crate::compression::{Block, ErrorKind, HUFFMAN, integer};
use crate::flow::StreamId;
use crate::limits;

/// A string literal (§4.1.2), still in its code.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Literal<'a> {
    pub bytes: &'a [u8],
    pub is_huffman: bool,
}

impl<'a> Literal<'a> {
    /// The Huffman flag is the bit above the length's `prefix_bits`.
    fn parse(wire: &'a [u8], at: &mut usize, prefix_bits: u8) -> Result<Self, ErrorKind> {
        let is_huffman = first(wire, *at)? >> prefix_bits & 1 == 1;
        let len = integer::read(wire, at, prefix_bits)? as usize;
        if len > limits::HEADER_LIST {
            return Err(ErrorKind::ListTooLarge);
        }
        let bytes = wire[*at..].get(..len).ok_or(ErrorKind::Truncated)?;
        *at += len;
        Ok(Self { bytes, is_huffman })
    }

    pub fn decode(self, block: &mut Block) -> Result<Span, ErrorKind> {
        if !self.is_huffman {
            return Ok(block.store(self.bytes));
        }
        let room = block.room(HUFFMAN.decoded_bound(self.bytes.len()));
        let len = HUFFMAN.decode(self.bytes, 0, room)?;
        Ok(block.commit(len))
    }
}

fn first(wire: &[u8], at: usize) -> Result<u8, ErrorKind> {
    wire.get(at).copied().ok_or(ErrorKind::Truncated)
}

/// How a line or an instruction gives its name.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Name<'a> {
    Static(u32),
    /// Counts back from the Base, or on the encoder stream from the newest entry (§3.2.5).
    Relative(u32),
    /// Counts on from the Base (§3.2.6).
    PostBase(u32),
    Literal(Literal<'a>),
}

impl Name<'_> {
    /// The bit above the index's `prefix_bits` tells the tables apart.
    fn indexed(wire: &[u8], at: &mut usize, prefix_bits: u8) -> Result<Self, ErrorKind> {
        let is_static = first(wire, *at)? >> prefix_bits & 1 == 1;
        let index = integer::read(wire, at, prefix_bits)?;
        Ok(if is_static { Self::Static(index) } else { Self::Relative(index) })
    }
}

/// A field line (§4.5.2 to §4.5.6), or what an instruction inserts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Line<'a> {
    pub name: Name<'a>,
    /// `None` if the entry gives the value too.
    pub value: Option<Literal<'a>>,
    pub is_never_indexed: bool,
}

impl<'a> Line<'a> {
    pub fn parse(wire: &'a [u8], at: &mut usize) -> Result<Self, ErrorKind> {
        let byte = first(wire, *at)?;
        let (name, never_bit) = match byte {
            0x80.. => (Name::indexed(wire, at, 6)?, None),
            0x40.. => (Name::indexed(wire, at, 4)?, Some(0x20)),
            0x20.. => (Name::Literal(Literal::parse(wire, at, 3)?), Some(0x10)),
            0x10.. => (Name::PostBase(integer::read(wire, at, 4)?), None),
            _ => (Name::PostBase(integer::read(wire, at, 3)?), Some(0x08)),
        };
        let value = never_bit.map(|_| Literal::parse(wire, at, 7)).transpose()?;
        Ok(Self { name, value, is_never_indexed: never_bit.is_some_and(|bit| byte & bit != 0) })
    }
}

/// What a field section starts with (§4.5.1).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Prefix {
    pub encoded_insert_count: u32,
    pub is_base_below: bool,
    pub delta_base: u32,
}

impl Prefix {
    pub fn parse(wire: &[u8], at: &mut usize) -> Result<Self, ErrorKind> {
        let encoded_insert_count = integer::read(wire, at, 8)?;
        let is_base_below = first(wire, *at)? & 0x80 != 0;
        Ok(Self { encoded_insert_count, is_base_below, delta_base: integer::read(wire, at, 7)? })
    }

    /// §4.5.1.2. `None` if it is negative.
    pub fn base(self, required_insert_count: u64) -> Option<u64> {
        let delta = u64::from(self.delta_base);
        match self.is_base_below {
            true => required_insert_count.checked_sub(delta + 1),
            false => Some(required_insert_count + delta),
        }
    }
}

/// §4.3.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum EncoderInstruction<'a> {
    SetCapacity(u32),
    /// Without a value of its own it is a Duplicate.
    Insert(Line<'a>),
}

impl<'a> EncoderInstruction<'a> {
    pub fn parse(wire: &'a [u8], at: &mut usize) -> Result<Self, ErrorKind> {
        let byte = first(wire, *at)?;
        let name = match byte {
            0x80.. => Name::indexed(wire, at, 6)?,
            0x40.. => Name::Literal(Literal::parse(wire, at, 5)?),
            0x20.. => return integer::read(wire, at, 5).map(Self::SetCapacity),
            _ => Name::Relative(integer::read(wire, at, 5)?),
        };
        let value = (byte >= 0x40).then(|| Literal::parse(wire, at, 7)).transpose()?;
        Ok(Self::Insert(Line { name, value, is_never_indexed: false }))
    }
}

/// §4.4.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DecoderInstruction {
    SectionAcknowledgment(StreamId),
    StreamCancellation(StreamId),
    InsertCountIncrement(u32),
}

impl DecoderInstruction {
    pub fn parse(wire: &[u8], at: &mut usize) -> Result<Self, ErrorKind> {
        Ok(match first(wire, *at)? {
            0x80.. => Self::SectionAcknowledgment(integer::read(wire, at, 7)?.into()),
            0x40.. => Self::StreamCancellation(integer::read(wire, at, 6)?.into()),
            _ => Self::InsertCountIncrement(integer::read(wire, at, 6)?),
        })
    }
}
