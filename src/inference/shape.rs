//! What the messages of some calls look like, without a schema.

use std::collections::BTreeSet;

use crate::limits;
use crate::protobuf::{self, Value};

/// How a protobuf field is delimited.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum WireType {
    Varint,
    Fixed32,
    Fixed64,
    Length,
    Group,
}

/// The outermost fields of the messages that one end sent.
#[derive(Clone, Debug, Default)]
pub(super) struct Shape {
    fields: BTreeSet<(u32, WireType)>,
    messages: u64,
    /// The most in one call.
    pub most: u64,
    /// A message was not protobuf, or had too many fields to keep.
    pub is_opaque: bool,
}

impl Shape {
    pub fn field_count(&self) -> usize {
        self.fields.len()
    }

    /// Whether several calls have had a message, and none of them two.
    pub fn is_single(&self) -> bool {
        self.most == 1 && self.messages > 1
    }

    pub fn add(&mut self, message: &[u8]) {
        self.messages += 1;
        let Some(fields) = protobuf::parse(message) else { return self.is_opaque = true };
        for field in fields {
            let wire_type = match field.value {
                Value::Varint(_) => WireType::Varint,
                Value::Fixed32(_) => WireType::Fixed32,
                Value::Fixed64(_) => WireType::Fixed64,
                Value::Text(_) | Value::Bytes(_) | Value::Message(_) => WireType::Length,
                Value::Group(_) => WireType::Group,
            };
            self.insert((field.number, wire_type));
        }
    }

    fn insert(&mut self, field: (u32, WireType)) {
        if self.fields.len() < limits::SHAPE_FIELDS {
            self.fields.insert(field);
        } else {
            self.is_opaque |= !self.fields.contains(&field);
        }
    }

    pub fn absorb(&mut self, other: &Self) {
        other.fields.iter().for_each(|&field| self.insert(field));
        self.messages += other.messages;
        self.most = self.most.max(other.most);
        self.is_opaque |= other.is_opaque;
    }

    /// Whether the two can hardly be of one type. A field that one lacks may just have been unset.
    pub fn differs_from(&self, other: &Self) -> bool {
        let clashes = |field: &(u32, WireType)| {
            !other.fields.contains(field) && other.fields.iter().any(|it| it.0 == field.0)
        };
        let are_apart = self.messages.min(other.messages) > 1
            && self.fields.is_disjoint(&other.fields)
            && self.fields.len() + other.fields.len() > 1;
        self.fields.iter().any(clashes) || are_apart
    }

    /// Whether the two have most of their fields in common, as far as both have messages.
    pub fn resembles(&self, known: &Self) -> bool {
        let shared = self.fields.intersection(&known.fields).count();
        self.messages == 0
            || (!self.is_opaque
                && known.messages > 1
                && 4 * shared >= 3 * self.fields.len()
                && 2 * shared >= known.fields.len()
                && (self.most <= 1 || known.most > 1))
    }
}
