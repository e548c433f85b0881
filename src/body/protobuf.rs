//! Protocol Buffers without a schema. Fields are read as they are asked for, so none is stored.
//!
//! The wire format does not tell a string from a message, so that much is a guess.

use std::fmt;

use super::as_text;
use crate::{limits, text};

const LAST_FIELD_NUMBER: u64 = (1 << 29) - 1;

/// The fields of a message that is known to be well formed.
///
/// It displays as `protoc --decode_raw` prints, with nothing that a terminal would act on.
#[derive(Clone, Debug)]
pub struct Fields<'a> {
    rest: &'a [u8],
    /// The messages and groups around this one.
    depth: usize,
}

#[derive(Clone, Debug)]
pub struct Field<'a> {
    pub number: u32,
    pub value: Value<'a>,
}

#[derive(Clone, Debug)]
pub enum Value<'a> {
    Varint(u64),
    Fixed32(u32),
    Fixed64(u64),
    Text(&'a str),
    /// Also a message that lies too deep.
    Bytes(&'a [u8]),
    Message(Fields<'a>),
    Group(Fields<'a>),
}

/// `None` unless the bytes are a whole number of fields.
pub fn parse(bytes: &[u8]) -> Option<Fields<'_>> {
    Fields::checked(bytes, 0)
}

/// A field whose length-delimited value has not been looked into, or the end of a group.
enum Token<'a> {
    Field(Field<'a>),
    EndGroup(u32),
}

impl<'a> Fields<'a> {
    /// Steps over nested messages, so that all levels together take linear time.
    fn checked(bytes: &'a [u8], depth: usize) -> Option<Self> {
        let fields = Self { rest: bytes, depth };
        let mut scan = fields.clone();
        while !scan.rest.is_empty() {
            let Token::Field(_) = scan.token()? else { return None };
        }
        Some(fields)
    }

    /// How many fields there are, those of nested messages included.
    pub fn total(self) -> usize {
        let weight = |field: Field| match field.value {
            Value::Message(fields) | Value::Group(fields) => 1 + fields.total(),
            _ => 1,
        };
        self.map(weight).sum()
    }

    fn token(&mut self) -> Option<Token<'a>> {
        let tag = self.varint()?;
        let number = (1..=LAST_FIELD_NUMBER).contains(&(tag >> 3)).then_some((tag >> 3) as u32)?;
        let value = match tag & 7 {
            0 => Value::Varint(self.varint()?),
            1 => Value::Fixed64(u64::from_le_bytes(self.take(8)?.try_into().ok()?)),
            2 => {
                let len = usize::try_from(self.varint()?).ok()?;
                Value::Bytes(self.take(len)?)
            }
            3 => Value::Group(self.group(number)?),
            4 => return Some(Token::EndGroup(number)),
            5 => Value::Fixed32(u32::from_le_bytes(self.take(4)?.try_into().ok()?)),
            _ => return None,
        };
        Some(Token::Field(Field { number, value }))
    }

    /// A group has no length, so each level of groups reads those within it once more.
    fn group(&mut self, number: u32) -> Option<Self> {
        let depth = self.inner_depth()?;
        let mut scan = Self { rest: self.rest, depth };
        loop {
            let len = self.rest.len() - scan.rest.len();
            if let Token::EndGroup(ended) = scan.token()? {
                let rest = &std::mem::replace(&mut self.rest, scan.rest)[..len];
                return (ended == number).then_some(Self { rest, depth });
            }
        }
    }

    fn inner_depth(&self) -> Option<usize> {
        (self.depth < limits::PROTOBUF_DEPTH).then_some(self.depth + 1)
    }

    fn take(&mut self, len: usize) -> Option<&'a [u8]> {
        self.rest.split_off(..len)
    }

    fn varint(&mut self) -> Option<u64> {
        let mut value = 0;
        for shift in (0..u64::BITS).step_by(7) {
            let byte = *self.rest.split_off_first()?;
            let bits = u64::from(byte & 0x7f);
            value |= bits << shift;
            if byte < 0x80 {
                return (value >> shift == bits).then_some(value);
            }
        }
        None
    }

    /// Short words often parse as messages, so text wins. But field 1's tags are a tab or a line
    /// end, with which few strings start.
    fn guess(&self, bytes: &'a [u8]) -> Value<'a> {
        let message = || Some(Value::Message(Self::checked(bytes, self.inner_depth()?)?));
        let text = || as_text(bytes).map(Value::Text);
        let starts_like_tag = bytes.first().is_some_and(u8::is_ascii_control);
        let guess = if starts_like_tag { message().or_else(text) } else { text().or_else(message) };
        guess.unwrap_or(Value::Bytes(bytes))
    }
}

impl<'a> Iterator for Fields<'a> {
    type Item = Field<'a>;

    fn next(&mut self) -> Option<Field<'a>> {
        let Token::Field(mut field) = self.token()? else { return None };
        if let Value::Bytes(bytes) = field.value {
            field.value = self.guess(bytes);
        }
        Some(field)
    }
}

impl fmt::Display for Fields<'_> {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let indent = 2 * self.depth;
        for Field { number, value } in self.clone() {
            write!(f, "{:indent$}{number}", "")?;
            match value {
                Value::Varint(value) => writeln!(f, ": {value}"),
                Value::Fixed32(value) => writeln!(f, ": {value:#010x}"),
                Value::Fixed64(value) => writeln!(f, ": {value:#018x}"),
                Value::Text(value) => {
                    let quoted = value.replace('\\', r"\\").replace('"', "\\\"");
                    writeln!(f, ": \"{}\"", text::printable(quoted.as_bytes()))
                }
                Value::Bytes(value) => writeln!(f, ": \"{}\"", value.escape_ascii()),
                Value::Message(fields) | Value::Group(fields) => {
                    writeln!(f, " {{\n{fields}{:indent$}}}", "")
                }
            }?;
        }
        Ok(())
    }
}
