//! Messages without a schema. Fields are read as they are asked for, so none is stored.
//!
//! The wire format does not tell a string from a message, so that much is a guess.

use std::ops::Range;

use base64::display::Base64Display;
use base64::engine::general_purpose::STANDARD;
use serde::ser::{Serialize, SerializeMap, Serializer};

use super::wire::{self, Payload, Reader, Record};
use crate::{limits, text};

/// The fields of a message that is known to be well formed.
#[derive(Clone, Debug)]
pub struct Fields<'a> {
    reader: Reader<'a>,
    /// The messages and groups around this one.
    depth: usize,
}

/// A field that is known only by its number.
#[derive(Clone, Debug)]
pub struct Field<'a> {
    pub number: u32,
    /// Within the outermost message.
    pub span: Range<usize>,
    pub value: Value<'a>,
}

/// What the wire type shows of a value.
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
    Fields::checked(Reader::new(bytes), 0)
}

impl<'a> Fields<'a> {
    fn checked(reader: Reader<'a>, depth: usize) -> Option<Self> {
        (depth <= limits::PROTOBUF_DEPTH && reader.is_message()).then_some(Self { reader, depth })
    }

    /// How many fields there are, those of nested messages included.
    pub fn total(self) -> usize {
        self.map(|field| field.total()).sum()
    }
}

impl<'a> Field<'a> {
    pub(super) fn new(Record { number, span, payload }: Record<'a>, depth: usize) -> Self {
        let value = match payload {
            Payload::Varint(value) => Value::Varint(value),
            Payload::Fixed32(value) => Value::Fixed32(value),
            Payload::Fixed64(value) => Value::Fixed64(value),
            Payload::Delimited(content) => Value::guess(content, depth + 1),
            Payload::Group(content) => {
                Fields::checked(content, depth + 1).map_or(Value::Bytes(content.rest), Value::Group)
            }
        };
        Self { number, span, value }
    }

    pub(super) fn total(&self) -> usize {
        match &self.value {
            Value::Message(fields) | Value::Group(fields) => 1 + fields.clone().total(),
            _ => 1,
        }
    }

    /// 64-bit numbers are strings, as in protobuf's own JSON: a double would round them.
    pub(super) fn serialize_entries<M: SerializeMap>(&self, map: &mut M) -> Result<(), M::Error> {
        map.serialize_entry("field", &self.number)?;
        match &self.value {
            Value::Varint(value) => {
                map.serialize_entry("varint", &format_args!("{value}"))?;
                map.serialize_entry("zigzag", &format_args!("{}", wire::zigzag(*value)))
            }
            Value::Fixed32(value) => map.serialize_entry("fixed32", value),
            Value::Fixed64(value) => map.serialize_entry("fixed64", &format_args!("{value}")),
            Value::Text(text) => map.serialize_entry("text", text),
            Value::Bytes(bytes) => map.serialize_entry(
                "base64",
                &format_args!("{}", Base64Display::new(bytes, &STANDARD)),
            ),
            Value::Message(fields) => map.serialize_entry("message", fields),
            Value::Group(fields) => map.serialize_entry("group", fields),
        }?;
        if let Some(signed) = self.value.negative() {
            map.serialize_entry("signed", &format_args!("{signed}"))?;
        }
        self.value.float().map_or(Ok(()), |float| map.serialize_entry("float", &float))
    }
}

impl<'a> Value<'a> {
    /// Short words often parse as messages, so text wins. But field 1's tags are a tab or a line
    /// end, with which few strings start.
    fn guess(content: Reader<'a>, depth: usize) -> Self {
        let message = || Fields::checked(content, depth).map(Self::Message);
        let text = || text::as_text(content.rest).map(Self::Text);
        let starts_like_tag = content.rest.first().is_some_and(u8::is_ascii_control);
        let guess = if starts_like_tag { message().or_else(text) } else { text().or_else(message) };
        guess.unwrap_or(Self::Bytes(content.rest))
    }

    /// The number in two's complement, where that is another.
    pub(super) fn negative(&self) -> Option<i64> {
        let signed = match *self {
            Self::Varint(value) | Self::Fixed64(value) => value as i64,
            Self::Fixed32(value) => (value as i32).into(),
            _ => return None,
        };
        (signed < 0).then_some(signed)
    }

    /// The bits as a `float` or `double`, unless they make one that nobody sends: small integers
    /// read as subnormal numbers.
    pub(super) fn float(&self) -> Option<f64> {
        match *self {
            Self::Fixed32(bits) => {
                Some(f32::from_bits(bits)).filter(|float| float.is_normal()).map(wire::widened)
            }
            Self::Fixed64(bits) => Some(f64::from_bits(bits)).filter(|float| float.is_normal()),
            _ => None,
        }
    }
}

impl<'a> Iterator for Fields<'a> {
    type Item = Field<'a>;

    fn next(&mut self) -> Option<Field<'a>> {
        Some(Field::new(self.reader.record()?, self.depth))
    }
}

impl Serialize for Fields<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_seq(self.clone())
    }
}

impl Serialize for Field<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut map = serializer.serialize_map(None)?;
        self.serialize_entries(&mut map)?;
        map.end()
    }
}
