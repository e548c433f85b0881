//! Protobuf's canonical JSON, and the unknown fields for which it has no place.
//!
//! A message field that is sent more than once is the merger of its parts, so a message here is a
//! list of them.

use std::collections::BTreeMap;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use prost_reflect::prost_types::{Duration, Timestamp};
use prost_reflect::{Kind, MessageDescriptor};
use serde::ser::{Serialize, SerializeMap, Serializer};
use serde_json::{Map, Value as Json};

use super::raw;
use super::typed::{ANY, Declaration, Field, Typed, Value};

const NANOS_PER_SECOND: i32 = 1_000_000_000;
/// The years 1 to 9999.
const TIMESTAMP_SECONDS: std::ops::RangeInclusive<i64> = -62_135_596_800..=253_402_300_799;
/// 10,000 years.
const LONGEST_DURATION_SECONDS: u64 = 315_576_000_000;

/// A field that its message's type does not declare. In JSON it is like a field without a schema,
/// with `in` for its place.
#[derive(Clone, Debug)]
pub struct UnknownField<'a> {
    /// As in `order.items[2]`; empty for the outermost message.
    place: String,
    field: raw::Field<'a>,
}

impl Serialize for UnknownField<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut map = serializer.serialize_map(None)?;
        map.serialize_entry("in", &self.place)?;
        self.field.serialize_entries(&mut map)?;
        map.end()
    }
}

impl<'a> Typed<'a> {
    /// Fields come by number, and the entries of a map in wire order.
    pub fn json(&self) -> Json {
        Merged::new(&self.descriptor, &[self]).json()
    }

    /// Those of nested messages too.
    pub fn unknown_fields(&self) -> Vec<UnknownField<'a>> {
        let mut found = Vec::new();
        self.find_unknown(&mut String::new(), &mut found);
        found
    }

    fn find_unknown(&self, place: &mut String, found: &mut Vec<UnknownField<'a>>) {
        let unknown = self.unknown.iter().cloned();
        found.extend(unknown.map(|field| UnknownField { place: place.clone(), field }));
        let (outer, mut counts) = (place.len(), BTreeMap::new());
        for Field { declaration, value, .. } in &self.fields {
            let Value::Message(message) = value else { continue };
            place.extend([if outer > 0 { "." } else { "" }, declaration.json_name()]);
            if declaration.is_repeated() {
                let count = counts.entry(declaration.number()).or_insert(0);
                *place += &format!("[{count}]");
                *count += 1;
            }
            message.find_unknown(place, found);
            place.truncate(outer);
        }
    }

    /// The JSON of a well-known type that has a form of its own.
    pub(super) fn special_json(&self) -> Option<Json> {
        Merged::new(&self.descriptor, &[self]).special()
    }
}

/// The values that count, by field number.
struct Merged<'t, 'a> {
    descriptor: &'t MessageDescriptor,
    fields: BTreeMap<u32, Vec<&'t Field<'a>>>,
}

impl<'t, 'a> Merged<'t, 'a> {
    fn new(descriptor: &'t MessageDescriptor, parts: &[&'t Typed<'a>]) -> Self {
        let (mut fields, mut chosen) = (BTreeMap::<_, Vec<_>>::new(), BTreeMap::new());
        for field in parts.iter().flat_map(|part| &part.fields) {
            let number = field.declaration.number();
            if let Declaration::Own(own) = &field.declaration
                && let Some(oneof) = own.containing_oneof()
                && let Some(earlier) = chosen.insert(oneof.path().last().copied(), number)
                && earlier != number
            {
                fields.remove(&earlier);
            }
            fields.entry(number).or_default().push(field);
        }
        Self { descriptor, fields }
    }

    fn last(&self, number: u32) -> Option<&'t Value<'a>> {
        Some(&self.fields.get(&number)?.last()?.value)
    }

    fn json(&self) -> Json {
        self.special().unwrap_or_else(|| self.object().into())
    }

    fn object(&self) -> Map<String, Json> {
        let entry = |values: &Vec<&Field>| {
            let Field { declaration, value, .. } = values.last()?;
            let is_implicit =
                matches!(declaration, Declaration::Own(own) if !own.supports_presence());
            let is_absent = is_implicit && !declaration.is_repeated() && is_default(value);
            (!is_absent).then(|| (declaration.json_name().to_owned(), field_json(values)))
        };
        self.fields.values().filter_map(entry).collect()
    }

    /// A field's JSON, or that of its default.
    fn field_or_default(&self, number: u32) -> Option<Json> {
        if let Some(values) = self.fields.get(&number) {
            return Some(field_json(values));
        }
        let field = self.descriptor.get_field(number)?;
        Some(match field.kind() {
            _ if field.is_map() => Map::new().into(),
            _ if field.is_list() => Json::Array(Vec::new()),
            Kind::Message(inner) => Merged { descriptor: &inner, fields: BTreeMap::new() }.json(),
            Kind::Enum(names) => value_json(&Value::Enum(names, 0)),
            Kind::Bool => false.into(),
            Kind::String | Kind::Bytes => "".into(),
            Kind::Int64 | Kind::Uint64 | Kind::Sint64 | Kind::Fixed64 | Kind::Sfixed64 => {
                "0".into()
            }
            _ => 0.into(),
        })
    }

    /// `None` also for a value that the special form cannot hold, which then shows its fields.
    fn special(&self) -> Option<Json> {
        if self.descriptor.full_name() == ANY {
            return self.any();
        }
        match self.descriptor.full_name().strip_prefix("google.protobuf.")? {
            "Timestamp" => {
                let (seconds, nanos) = self.seconds_and_nanos()?;
                (TIMESTAMP_SECONDS.contains(&seconds) && (0..NANOS_PER_SECOND).contains(&nanos))
                    .then(|| Timestamp { seconds, nanos }.to_string().into())
            }
            "Duration" => {
                let (seconds, nanos) = self.seconds_and_nanos()?;
                let is_valid = seconds.unsigned_abs() <= LONGEST_DURATION_SECONDS
                    && (1 - NANOS_PER_SECOND..NANOS_PER_SECOND).contains(&nanos)
                    && seconds.signum() * i64::from(nanos) >= 0;
                is_valid.then(|| Duration { seconds, nanos }.to_string().into())
            }
            "FieldMask" => {
                let paths =
                    self.fields.get(&1).into_iter().flatten().map(|path| match &path.value {
                        Value::Text(path) => camel_case(path),
                        _ => None,
                    });
                Some(paths.collect::<Option<Vec<_>>>()?.join(",").into())
            }
            "Value" => {
                Some(self.fields.values().next().map_or(Json::Null, |kind| field_json(kind)))
            }
            "Struct" | "ListValue" | "DoubleValue" | "FloatValue" | "Int64Value"
            | "UInt64Value" | "Int32Value" | "UInt32Value" | "BoolValue" | "StringValue"
            | "BytesValue" => {
                // A schema may give these names to anything, even to a type that holds itself.
                let field = self.descriptor.get_field(1)?;
                let is_flat =
                    field.is_list() || field.is_map() || field.kind().as_message().is_none();
                is_flat.then(|| self.field_or_default(1))?
            }
            _ => None,
        }
    }

    fn seconds_and_nanos(&self) -> Option<(i64, i32)> {
        match (self.last(1).unwrap_or(&Value::Wide(0)), self.last(2).unwrap_or(&Value::Narrow(0))) {
            (&Value::Wide(seconds), &Value::Narrow(nanos)) => {
                Some((seconds.try_into().ok()?, nanos.try_into().ok()?))
            }
            _ => None,
        }
    }

    /// A payload that could not be read is given in base64, under `value`.
    fn any(&self) -> Option<Json> {
        let mut object = Map::from_iter([("@type".to_owned(), value_json(self.last(1)?))]);
        let value = match self.last(2) {
            Some(Value::Message(payload)) => {
                let payload = Merged::new(&payload.descriptor, &[payload]);
                let special = payload.special();
                object.extend(if special.is_none() { payload.object() } else { Map::new() });
                special
            }
            bytes => bytes.map(value_json),
        };
        object.extend(value.map(|value| ("value".to_owned(), value)));
        Some(object.into())
    }
}

/// `values` are all those of one field.
fn field_json(values: &[&Field]) -> Json {
    let Some(Field { declaration, value, .. }) = values.last() else { return Json::Null };
    let messages = values.iter().filter_map(|field| match &field.value {
        Value::Message(message) => Some(&**message),
        _ => None,
    });
    match value {
        _ if declaration.is_map() => Json::Object(messages.filter_map(map_entry).collect()),
        _ if declaration.is_repeated() => values.iter().map(|it| value_json(&it.value)).collect(),
        Value::Message(last) => Merged::new(&last.descriptor, &messages.collect::<Vec<_>>()).json(),
        _ => value_json(value),
    }
}

fn map_entry(entry: &Typed) -> Option<(String, Json)> {
    let entry = Merged::new(&entry.descriptor, &[entry]);
    let key = match entry.field_or_default(1)? {
        Json::String(key) => key,
        key => key.to_string(),
    };
    Some((key, entry.field_or_default(2)?))
}

fn value_json(value: &Value) -> Json {
    match value {
        Value::Bool(value) => (*value).into(),
        Value::Narrow(value) => (*value).into(),
        Value::Wide(value) => value.to_string().into(),
        Value::Float(value) if value.is_nan() => "NaN".into(),
        Value::Float(f64::INFINITY) => "Infinity".into(),
        Value::Float(f64::NEG_INFINITY) => "-Infinity".into(),
        Value::Float(value) => (*value).into(),
        Value::Text(text) => text.as_ref().into(),
        Value::Bytes(bytes) => STANDARD.encode(bytes).into(),
        Value::Enum(names, _) if names.full_name() == "google.protobuf.NullValue" => Json::Null,
        Value::Enum(names, number) => {
            names.get_value(*number).map_or((*number).into(), |value| value.name().into())
        }
        Value::Message(message) => message.json(),
    }
}

fn is_default(value: &Value) -> bool {
    match value {
        Value::Bool(false) | Value::Narrow(0) | Value::Wide(0) | Value::Enum(_, 0) => true,
        Value::Float(value) => value.to_bits() == 0,
        Value::Text(text) => text.is_empty(),
        Value::Bytes(bytes) => bytes.is_empty(),
        _ => false,
    }
}

/// `None` if the name could not be told from the result.
fn camel_case(path: &str) -> Option<String> {
    let mut words = path.split('_');
    let mut camel = words.next()?.to_owned();
    for word in words {
        camel.push(word.chars().next().filter(char::is_ascii_lowercase)?.to_ascii_uppercase());
        camel += &word[1..];
    }
    (!path.contains(|c: char| c.is_ascii_uppercase() || c == ',')).then_some(camel)
}
