//! A message as a tree of lines for people, with or without its type.

use std::ops::Range;

use serde_json::Value as Json;

use super::raw;
use super::schema::MessageType;
use super::typed::{ANY, Field, Misfit, Typed, Value};
use super::wire;
use crate::{limits, text};

/// The best reading of some bytes. All its text is safe to print.
#[derive(Clone, Debug, Default)]
pub struct Outline {
    /// The type that the message fits.
    pub type_name: Option<String>,
    /// Why it is shown by field numbers, though it has a type.
    pub misfit: Option<Misfit>,
    /// `None` if the bytes are not protobuf.
    pub fields: Option<Vec<Node>>,
}

/// One field, in wire order.
#[derive(Clone, Debug)]
pub struct Node {
    /// Its number, if it has no name.
    pub name: String,
    /// Empty for a message that its children tell.
    pub value: String,
    /// Its declaration, or other readings of a value that has none.
    pub remark: String,
    /// It is missing from the type of its message.
    pub is_unknown: bool,
    pub span: Range<usize>,
    pub children: Vec<Node>,
}

impl Outline {
    pub fn new(bytes: &[u8], message_type: Option<&MessageType>) -> Self {
        match message_type.map(|message_type| message_type.decode(bytes)).transpose() {
            Ok(Some(message)) => Self {
                type_name: Some(printable(message.type_name())),
                misfit: None,
                fields: Some(typed_nodes(&message)),
            },
            other => {
                let is_small = |it: &raw::Fields| it.clone().total() <= limits::PROTOBUF_FIELDS;
                let fields = raw::parse(bytes).filter(is_small).map(raw_nodes);
                Self { type_name: None, misfit: other.err(), fields }
            }
        }
    }
}

impl Node {
    /// Fields in protobuf's text format, without their remarks.
    pub fn lines(nodes: &[Self]) -> String {
        let mut text = String::new();
        Self::write(nodes, 0, &mut text);
        text
    }

    fn write(nodes: &[Self], depth: usize, text: &mut String) {
        let indent = "  ".repeat(depth);
        for Self { name, value, children, .. } in nodes {
            if children.is_empty() {
                text.extend([&indent, name, ": ", value, "\n"]);
            } else {
                text.extend([&indent, name, " {\n"]);
                Self::write(children, depth + 1, text);
                text.extend([&indent, "}\n"]);
            }
        }
    }

    /// Fields on one line, as in `sku: "tea" price { units: 3 }`, cut soon after `most` bytes.
    pub fn one_line(nodes: &[Self], most: usize) -> String {
        let mut line = String::new();
        for node in nodes {
            let Some(left) = most.checked_sub(line.len()) else { return line + " …" };
            line.extend([if line.is_empty() { "" } else { " " }, &node.name]);
            match node.children.is_empty() {
                true => line.extend([": ", &text::truncate(&node.value, left.max(8))]),
                false => line.extend([" { ", &Self::one_line(&node.children, left), " }"]),
            }
        }
        line
    }
}

fn printable(text: &str) -> String {
    text::printable(text.as_bytes()).into_owned()
}

fn quoted(text: &str) -> String {
    format!("\"{}\"", printable(&text.replace('\\', r"\\").replace('"', "\\\"")))
}

fn escaped(bytes: &[u8]) -> String {
    format!("\"{}\"", bytes.escape_ascii())
}

fn raw_nodes(fields: raw::Fields) -> Vec<Node> {
    fields.map(raw_node).collect()
}

fn raw_node(raw::Field { number, span, value }: raw::Field) -> Node {
    let mut readings = Vec::from_iter(value.float().map(|float| format!("float {float:?}")));
    readings.extend(value.negative().map(|signed| format!("signed {signed}")));
    let (value, children) = match value {
        raw::Value::Varint(value) => {
            let is_ambiguous = value > 0 && readings.is_empty();
            readings.extend(is_ambiguous.then(|| format!("zigzag {}", wire::zigzag(value))));
            (value.to_string(), Vec::new())
        }
        raw::Value::Fixed32(value) => (value.to_string(), Vec::new()),
        raw::Value::Fixed64(value) => (value.to_string(), Vec::new()),
        raw::Value::Text(text) => (quoted(text), Vec::new()),
        raw::Value::Bytes(bytes) => (escaped(bytes), Vec::new()),
        raw::Value::Message(fields) | raw::Value::Group(fields) => braced(raw_nodes(fields)),
    };
    let remark = readings.iter().map(|it| format!("or {it}")).collect::<Vec<_>>().join(", ");
    Node { name: number.to_string(), value, remark, is_unknown: false, span, children }
}

fn braced(children: Vec<Node>) -> (String, Vec<Node>) {
    (if children.is_empty() { "{}" } else { "" }.to_owned(), children)
}

fn typed_nodes(message: &Typed) -> Vec<Node> {
    let unknown = message.unknown.iter().cloned().map(raw_node).map(|node| {
        let comma = if node.remark.is_empty() { "" } else { ", " };
        let remark = format!("not in the schema{comma}{}", node.remark);
        Node { is_unknown: true, remark, ..node }
    });
    let mut nodes: Vec<_> = message.fields.iter().map(typed_node).chain(unknown).collect();
    nodes.sort_by_key(|node| node.span.start);
    nodes
}

fn typed_node(Field { declaration, span, value }: &Field) -> Node {
    let (mut name, mut kind) = (printable(declaration.name()), format!("{:?}", declaration.kind()));
    let (value, children) = match value {
        Value::Bool(value) => (value.to_string(), Vec::new()),
        Value::Narrow(value) => (value.to_string(), Vec::new()),
        Value::Wide(value) => (value.to_string(), Vec::new()),
        Value::Float(value) => (format!("{value:?}"), Vec::new()),
        Value::Text(text) => (quoted(text), Vec::new()),
        Value::Bytes(bytes) => (escaped(bytes), Vec::new()),
        Value::Enum(names, number) => {
            let name = names.get_value(*number).map(|value| printable(value.name()));
            (name.unwrap_or_else(|| number.to_string()), Vec::new())
        }
        Value::Message(message) => match (&message.fields[..], message.unknown.is_empty()) {
            ([key, inner], true)
                if (declaration.is_map()
                    || message.type_name() == ANY && matches!(inner.value, Value::Message(_)))
                    && [key, inner].map(|field| field.declaration.number()) == [1, 2] =>
            {
                let key = match &inner.value {
                    Value::Message(payload) if !declaration.is_map() => {
                        printable(payload.type_name())
                    }
                    _ => typed_node(key).value,
                };
                (name, kind) = (format!("{name}[{key}]"), String::new());
                let Node { value, children, .. } = typed_node(inner);
                (value, children)
            }
            (fields, has_no_unknown) => {
                let is_flat = !fields.iter().any(|field| matches!(field.value, Value::Message(_)));
                match (is_flat && has_no_unknown).then(|| message.special_json()).flatten() {
                    None | Some(Json::Object(_)) => braced(typed_nodes(message)),
                    Some(json) => (printable(&json.to_string()), Vec::new()),
                }
            }
        },
    };
    let remark = printable(format!("{kind} = {}", declaration.number()).trim_start());
    Node { name, value, remark, is_unknown: false, span: span.clone(), children }
}
