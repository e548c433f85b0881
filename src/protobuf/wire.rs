//! The wire format: tags and values, each with its place.

use std::ops::Range;

use crate::limits;

const LAST_FIELD_NUMBER: u64 = (1 << 29) - 1;

/// Bytes that are still to be read, and where they lie in the outermost message.
#[derive(Clone, Copy, Debug)]
pub(super) struct Reader<'a> {
    pub rest: &'a [u8],
    pub offset: usize,
}

/// One field as it was sent.
#[derive(Clone, Debug)]
pub(super) struct Record<'a> {
    pub number: u32,
    /// From its tag to the end of its value.
    pub span: Range<usize>,
    pub payload: Payload<'a>,
}

/// A value by its wire type.
#[derive(Clone, Copy, Debug)]
pub(super) enum Payload<'a> {
    Varint(u64),
    Fixed32(u32),
    Fixed64(u64),
    Delimited(Reader<'a>),
    Group(Reader<'a>),
}

enum Token<'a> {
    Record(Record<'a>),
    EndGroup(u32),
}

impl<'a> Reader<'a> {
    pub fn new(bytes: &'a [u8]) -> Self {
        Self { rest: bytes, offset: 0 }
    }

    /// `None` at the end, or at bytes that are no field.
    pub fn record(&mut self) -> Option<Record<'a>> {
        let Token::Record(record) = self.token(0)? else { return None };
        Some(record)
    }

    /// Whether the bytes are a whole number of fields. It steps over nested messages.
    pub fn is_message(mut self) -> bool {
        while !self.rest.is_empty() {
            if self.record().is_none() {
                return false;
            }
        }
        true
    }

    fn token(&mut self, open_groups: usize) -> Option<Token<'a>> {
        let start = self.offset;
        let tag = self.varint()?;
        let number = (1..=LAST_FIELD_NUMBER).contains(&(tag >> 3)).then_some((tag >> 3) as u32)?;
        let payload = match tag & 7 {
            0 => Payload::Varint(self.varint()?),
            1 => Payload::Fixed64(self.fixed64()?),
            2 => {
                let len = usize::try_from(self.varint()?).ok()?;
                Payload::Delimited(self.take(len)?)
            }
            3 if open_groups < limits::PROTOBUF_DEPTH => {
                Payload::Group(self.group(number, open_groups + 1)?)
            }
            4 => return Some(Token::EndGroup(number)),
            5 => Payload::Fixed32(self.fixed32()?),
            _ => return None,
        };
        Some(Token::Record(Record { number, span: start..self.offset, payload }))
    }

    /// A group has no length, so each level of groups reads those within it once more.
    fn group(&mut self, number: u32, open_groups: usize) -> Option<Self> {
        let mut content = *self;
        loop {
            let len = self.offset - content.offset;
            if let Token::EndGroup(ended) = self.token(open_groups)? {
                return content.take(len).filter(|_| ended == number);
            }
        }
    }

    fn take(&mut self, len: usize) -> Option<Self> {
        let taken = Self { rest: self.rest.split_off(..len)?, offset: self.offset };
        self.offset += len;
        Some(taken)
    }

    pub fn fixed32(&mut self) -> Option<u32> {
        Some(u32::from_le_bytes(self.take(4)?.rest.try_into().ok()?))
    }

    pub fn fixed64(&mut self) -> Option<u64> {
        Some(u64::from_le_bytes(self.take(8)?.rest.try_into().ok()?))
    }

    pub fn varint(&mut self) -> Option<u64> {
        let mut value = 0;
        for shift in (0..u64::BITS).step_by(7) {
            let byte = self.take(1)?.rest[0];
            let bits = u64::from(byte & 0x7f);
            value |= bits << shift;
            if byte < 0x80 {
                return (value >> shift == bits).then_some(value);
            }
        }
        None
    }
}

/// The `sint32` or `sint64` that a varint stands for.
pub(super) fn zigzag(value: u64) -> i64 {
    (value >> 1) as i64 ^ -((value & 1) as i64)
}

/// The double with the fewest digits that reads back as this float: 0.1, not 0.10000000149.
pub(super) fn widened(value: f32) -> f64 {
    value.to_string().parse().unwrap_or(value.into())
}
