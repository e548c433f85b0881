//! A message read by its type: every field in wire order, with its bytes.

use std::borrow::Cow;
use std::ops::Range;

use prost_reflect::{
    Cardinality, EnumDescriptor, ExtensionDescriptor, FieldDescriptor, Kind, MessageDescriptor,
    Syntax,
};

use super::raw;
use super::wire::{self, Payload, Reader, Record};
use crate::{limits, text};

pub(super) const ANY: &str = "google.protobuf.Any";

/// A message that fits its type.
#[derive(Clone, Debug)]
pub struct Typed<'a> {
    pub(super) descriptor: MessageDescriptor,
    pub(super) fields: Vec<Field<'a>>,
    /// Those that the type does not declare.
    pub(super) unknown: Vec<raw::Field<'a>>,
}

/// One value of a declared field. A packed list makes one for each of its numbers.
#[derive(Clone, Debug)]
pub(super) struct Field<'a> {
    pub declaration: Declaration,
    pub span: Range<usize>,
    pub value: Value<'a>,
}

/// A field of the type itself, or one that another file adds to it.
#[derive(Clone, Debug)]
pub(super) enum Declaration {
    Own(FieldDescriptor),
    Extension(ExtensionDescriptor),
}

/// A value as its declared type has it.
#[derive(Clone, Debug)]
pub(super) enum Value<'a> {
    Bool(bool),
    /// Any of the 32-bit integers.
    Narrow(i64),
    /// Any of the 64-bit ones.
    Wide(i128),
    Float(f64),
    Text(Cow<'a, str>),
    Bytes(&'a [u8]),
    Enum(EnumDescriptor, i32),
    /// Also the `value` of an `Any` whose type is known.
    Message(Box<Typed<'a>>),
}

/// Why bytes are not shown as a message of some type.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{reason}")]
pub struct Misfit {
    /// Safe to print. It names the type and the field, and quotes no value.
    pub reason: String,
    /// One of h2scope's limits was hit, so the message may well be of this type.
    pub is_limit: bool,
}

impl Declaration {
    pub fn number(&self) -> u32 {
        match self {
            Self::Own(field) => field.number(),
            Self::Extension(field) => field.number(),
        }
    }

    pub fn name(&self) -> &str {
        match self {
            Self::Own(field) => field.name(),
            Self::Extension(field) => field.json_name(),
        }
    }

    pub fn json_name(&self) -> &str {
        match self {
            Self::Own(field) => field.json_name(),
            Self::Extension(field) => field.json_name(),
        }
    }

    pub fn kind(&self) -> Kind {
        match self {
            Self::Own(field) => field.kind(),
            Self::Extension(field) => field.kind(),
        }
    }

    pub fn is_repeated(&self) -> bool {
        Cardinality::Repeated
            == match self {
                Self::Own(field) => field.cardinality(),
                Self::Extension(field) => field.cardinality(),
            }
    }

    pub fn is_map(&self) -> bool {
        matches!(self, Self::Own(field) if field.is_map())
    }
}

impl<'a> Typed<'a> {
    pub fn type_name(&self) -> &str {
        self.descriptor.full_name()
    }

    /// The last value of a field, which is the one that counts.
    pub(super) fn get(&self, number: u32) -> Option<&Value<'a>> {
        let field = self.fields.iter().rfind(|field| field.declaration.number() == number);
        field.map(|field| &field.value)
    }

    /// Whether its own encoder would have written it: no field is unknown, or required and absent.
    pub(super) fn is_exact(&self) -> bool {
        let is_exact = |field: &Field| match &field.value {
            Value::Message(message) => message.is_exact(),
            _ => true,
        };
        let mut required = self.descriptor.fields().filter(FieldDescriptor::is_required);
        self.unknown.is_empty()
            && required.all(|field| self.get(field.number()).is_some())
            && self.fields.iter().all(is_exact)
    }
}

/// Reads one outermost message.
pub(super) struct Decoder<'s> {
    /// Finds the type that an `Any` names.
    find: &'s dyn Fn(&str) -> Option<MessageDescriptor>,
    fields_left: usize,
}

/// A [`Misfit`] on its way out of nested messages.
struct Fault {
    /// Field names, from the innermost outwards.
    place: Vec<String>,
    what: String,
    is_limit: bool,
}

impl Fault {
    fn new(what: String) -> Self {
        Self { place: Vec::new(), what, is_limit: false }
    }

    fn limit(limit: usize, noun: &str) -> Self {
        let limit = text::counted(limit as u64, noun);
        Self { is_limit: true, ..Self::new(format!("it passes the limit of {limit}")) }
    }
}

impl<'s> Decoder<'s> {
    pub fn decode<'a>(
        descriptor: &MessageDescriptor,
        bytes: &'a [u8],
        find: &'s dyn Fn(&str) -> Option<MessageDescriptor>,
    ) -> Result<Typed<'a>, Misfit> {
        let mut decoder = Self { find, fields_left: limits::PROTOBUF_FIELDS };
        decoder.message(descriptor.clone(), Reader::new(bytes), 0).map_err(|mut fault| {
            let (name, what) = (descriptor.full_name(), fault.what);
            fault.place.reverse();
            let reason = match fault.place.join(".") {
                _ if fault.is_limit => format!("not read as {name}: {what}"),
                place if place.is_empty() => format!("does not fit {name}: it {what}"),
                place => format!("does not fit {name}: {place} {what}"),
            };
            Misfit { reason: text::printable(reason.as_bytes()).into(), is_limit: fault.is_limit }
        })
    }

    fn spend(&mut self, fields: usize) -> Result<(), Fault> {
        let left = self.fields_left.checked_sub(fields);
        self.fields_left = left.ok_or_else(|| Fault::limit(limits::PROTOBUF_FIELDS, "field"))?;
        Ok(())
    }

    fn message<'a>(
        &mut self,
        descriptor: MessageDescriptor,
        mut reader: Reader<'a>,
        depth: usize,
    ) -> Result<Typed<'a>, Fault> {
        if depth > limits::PROTOBUF_TYPED_DEPTH {
            return Err(Fault::limit(limits::PROTOBUF_TYPED_DEPTH, "nested message"));
        }
        let mut message = Typed { descriptor, fields: Vec::new(), unknown: Vec::new() };
        while !reader.rest.is_empty() {
            let at = reader.offset;
            let record = (reader.record())
                .ok_or_else(|| Fault::new(format!("has no whole field at byte {at}")))?;
            let own = message.descriptor.get_field(record.number).map(Declaration::Own);
            let extension =
                || message.descriptor.get_extension(record.number).map(Declaration::Extension);
            let Some(declaration) = own.or_else(extension) else {
                let field = raw::Field::new(record, 0);
                self.spend(field.total())?;
                message.unknown.push(field);
                continue;
            };
            self.field(&declaration, record, &mut message, depth).map_err(|mut fault| {
                fault.place.push(declaration.name().to_owned());
                fault
            })?;
        }
        if message.type_name() == ANY {
            self.open_any(&mut message, depth)?;
        }
        Ok(message)
    }

    fn field<'a>(
        &mut self,
        declaration: &Declaration,
        Record { span, payload, .. }: Record<'a>,
        message: &mut Typed<'a>,
        depth: usize,
    ) -> Result<(), Fault> {
        let kind = declaration.kind();
        let mut add = |span, value| {
            message.fields.push(Field { declaration: declaration.clone(), span, value });
        };
        self.spend(1)?;
        let value = match (&kind, payload) {
            // Editions let a field of any message type be sent as a group.
            (Kind::Message(inner), Payload::Delimited(content) | Payload::Group(content)) => {
                Value::Message(Box::new(self.message(inner.clone(), content, depth + 1)?))
            }
            (Kind::Bytes, Payload::Delimited(content)) => Value::Bytes(content.rest),
            (Kind::String, Payload::Delimited(content)) => {
                let text = String::from_utf8_lossy(content.rest);
                let is_checked = || message.descriptor.parent_file().syntax() == Syntax::Proto3;
                if matches!(text, Cow::Owned(_)) && is_checked() {
                    return Err(Fault::new("is a string, but not UTF-8".to_owned()));
                }
                Value::Text(text)
            }
            // Readers take a list of numbers packed or not, whichever was declared.
            (_, Payload::Delimited(mut packed)) if declaration.is_repeated() => {
                while !packed.rest.is_empty() {
                    self.spend(1)?;
                    let start = packed.offset;
                    let payload = next_packed(&kind, &mut packed)
                        .ok_or_else(|| Fault::new(format!("is no whole list of {kind:?}")))?;
                    add(start..packed.offset, number(&kind, payload)?);
                }
                return Ok(());
            }
            _ => number(&kind, payload)?,
        };
        add(span, value);
        Ok(())
    }

    /// A payload of an unknown type, or one that does not fit, stays bytes.
    fn open_any(&mut self, any: &mut Typed<'_>, depth: usize) -> Result<(), Fault> {
        let Some(Value::Text(url)) = any.get(1) else { return Ok(()) };
        let Some(inner) = url.rsplit('/').next().and_then(self.find) else { return Ok(()) };
        let Some(declaration) = any.descriptor.get_field(2).map(Declaration::Own) else {
            return Ok(());
        };
        if any.get(2).is_none() {
            let end = any.fields.last().map_or(0, |field| field.span.end);
            any.fields.push(Field { declaration, span: end..end, value: Value::Bytes(&[]) });
        }
        let field = any.fields.iter_mut().rfind(|field| field.declaration.number() == 2);
        let Some(Field { span, value, .. }) = field else { return Ok(()) };
        let Value::Bytes(rest) = *value else { return Ok(()) };
        match self.message(inner, Reader { rest, offset: span.end - rest.len() }, depth + 1) {
            Ok(message) => *value = Value::Message(Box::new(message)),
            Err(fault) if fault.is_limit => return Err(fault),
            Err(_) => {}
        }
        Ok(())
    }
}

fn next_packed<'a>(kind: &Kind, packed: &mut Reader<'a>) -> Option<Payload<'a>> {
    match kind {
        Kind::Float | Kind::Fixed32 | Kind::Sfixed32 => packed.fixed32().map(Payload::Fixed32),
        Kind::Double | Kind::Fixed64 | Kind::Sfixed64 => packed.fixed64().map(Payload::Fixed64),
        _ => packed.varint().map(Payload::Varint),
    }
}

/// A peer would cut a number that is too large down to size. That would show one that was not sent.
fn number<'a>(kind: &Kind, payload: Payload<'_>) -> Result<Value<'a>, Fault> {
    // Some encoders do not extend the sign to 64 bits.
    let int32 = |value: u64| {
        i32::try_from(value as i64).ok().or(u32::try_from(value).ok().map(|value| value as i32))
    };
    let is_narrow = |value: u64| value <= u32::MAX.into();
    let value = match (kind, payload) {
        (Kind::Bool, Payload::Varint(n)) => (n <= 1).then_some(Value::Bool(n == 1)),
        (Kind::Enum(names), Payload::Varint(n)) => int32(n).map(|n| Value::Enum(names.clone(), n)),
        (Kind::Int32, Payload::Varint(n)) => int32(n).map(|n| Value::Narrow(n.into())),
        (Kind::Uint32, Payload::Varint(n)) => is_narrow(n).then_some(Value::Narrow(n as i64)),
        (Kind::Sint32, Payload::Varint(n)) => is_narrow(n).then(|| Value::Narrow(wire::zigzag(n))),
        (Kind::Sint64, Payload::Varint(n)) => Some(Value::Wide(wire::zigzag(n).into())),
        (Kind::Int64, Payload::Varint(n)) | (Kind::Sfixed64, Payload::Fixed64(n)) => {
            Some(Value::Wide((n as i64).into()))
        }
        (Kind::Uint64, Payload::Varint(n)) | (Kind::Fixed64, Payload::Fixed64(n)) => {
            Some(Value::Wide(n.into()))
        }
        (Kind::Fixed32, Payload::Fixed32(n)) => Some(Value::Narrow(n.into())),
        (Kind::Sfixed32, Payload::Fixed32(n)) => Some(Value::Narrow((n as i32).into())),
        (Kind::Float, Payload::Fixed32(n)) => Some(Value::Float(wire::widened(f32::from_bits(n)))),
        (Kind::Double, Payload::Fixed64(n)) => Some(Value::Float(f64::from_bits(n))),
        _ => {
            let sent = match payload {
                Payload::Varint(_) => "a varint",
                Payload::Fixed32(_) => "four fixed bytes",
                Payload::Fixed64(_) => "eight fixed bytes",
                Payload::Delimited(_) => "bytes with a length",
                Payload::Group(_) => "a group",
            };
            return Err(Fault::new(format!("is declared as {kind:?}, but was sent as {sent}")));
        }
    };
    value.ok_or_else(|| Fault::new(format!("is too large for {kind:?}")))
}
