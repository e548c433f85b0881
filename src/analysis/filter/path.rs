//! The fields of a message that `message["order.items.sku"]` names.

use serde_json::Value as Json;

use super::value::Value;
use crate::protobuf::{Fields, Value as Wire};

/// How names in a path are compared with a message's.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Names {
    Exact,
    /// `unit_price` is `unitPrice`, as protobuf's JSON has it.
    Protobuf,
}

/// What follows `key` in the path, if the path starts with it. A key may hold dots itself.
fn after<'a>(path: &'a str, key: &str, names: Names) -> Option<&'a str> {
    let (step, rest) = path.split_once('.').unwrap_or((path, ""));
    let letters = |name: &str| name.replace('_', "").to_ascii_lowercase();
    match path.strip_prefix(key) {
        Some("") => Some(""),
        Some(rest) if rest.starts_with('.') => Some(&rest[1..]),
        _ => {
            let differ = step.contains('_') != key.contains('_');
            (names == Names::Protobuf && differ && letters(step) == letters(key)).then_some(rest)
        }
    }
}

/// Visits every value at the path. A list stands for each of its items, unless a number picks one.
pub(super) fn in_json(json: &Json, path: &str, names: Names, visit: &mut dyn FnMut(Value<'_>)) {
    match json {
        Json::Array(items) => {
            let (step, rest) = path.split_once('.').unwrap_or((path, ""));
            match step.parse::<usize>() {
                Ok(index) => {
                    items.get(index).into_iter().for_each(|it| in_json(it, rest, names, visit))
                }
                Err(_) if path.is_empty() && items.is_empty() => visit(Value::Unknown),
                Err(_) => items.iter().for_each(|item| in_json(item, path, names, visit)),
            }
        }
        Json::Object(_) if path.is_empty() => visit(Value::Unknown),
        Json::Object(fields) => {
            for (key, value) in fields {
                after(path, key, names)
                    .into_iter()
                    .for_each(|rest| in_json(value, rest, names, visit));
            }
        }
        _ if !path.is_empty() => {}
        Json::String(text) => visit(Value::Text(text.as_bytes())),
        other => visit(Value::Text(other.to_string().as_bytes())),
    }
}

/// The same for a path of field numbers, which needs no schema.
pub(super) fn in_protobuf(fields: Fields<'_>, path: &str, visit: &mut dyn FnMut(Value<'_>)) {
    let (step, rest) = path.split_once('.').unwrap_or((path, ""));
    let Ok(number) = step.parse::<u32>() else { return };
    for field in fields.filter(|field| field.number == number) {
        match field.value {
            Wire::Message(_) | Wire::Group(_) if rest.is_empty() => visit(Value::Unknown),
            Wire::Message(inner) | Wire::Group(inner) => in_protobuf(inner, rest, visit),
            _ if !rest.is_empty() => {}
            Wire::Text(text) => visit(Value::Text(text.as_bytes())),
            Wire::Bytes(bytes) => visit(Value::Text(bytes)),
            Wire::Varint(n) | Wire::Fixed64(n) => visit(Value::Text(n.to_string().as_bytes())),
            Wire::Fixed32(n) => visit(Value::Text(n.to_string().as_bytes())),
        }
    }
}
