//! Measures a schema before it is parsed, since parsing and linking can take a thousand times its
//! size.

use prost_reflect::{Kind, MessageDescriptor};

use super::builtin;
use super::wire::{Payload, Reader};
use crate::limits;

const NAME: u32 = 1;
const PACKAGE: u32 = 2;
const SOURCE_CODE_INFO: u32 = 9;
/// What a type, a field or any other nested part of a descriptor counts for, beside its name.
const PART_COST: usize = 512;
/// What any other value counts for, beside its bytes.
const VALUE_COST: usize = 16;

/// Counts the statements and blocks in the text of a `.proto` file.
pub(super) fn declarations(source: &str) -> usize {
    let (mut rest, mut declarations) = (source.as_bytes(), 0);
    let after = |rest: &[u8], end: &[u8]| {
        memchr::memmem::find(rest, end).map_or(rest.len(), |at| at + end.len())
    };
    while let [first, tail @ ..] = rest {
        let mut skipped = 0;
        match (first, tail) {
            (b'/', [b'/', ..]) => skipped = after(tail, b"\n"),
            (b'/', [b'*', comment @ ..]) => skipped = 1 + after(comment, b"*/"),
            (b'"' | b'\'', _) => skipped = string_len(tail, *first),
            (b'{' | b';', _) => declarations += 1,
            _ => {}
        }
        rest = &tail[skipped..];
    }
    declarations
}

/// Up to and with the closing quote, or else the end of the line.
fn string_len(bytes: &[u8], quote: u8) -> usize {
    let mut is_escaped = false;
    let end = bytes.iter().position(|&byte| {
        let is_end = byte == b'\n' || (byte == quote && !is_escaped);
        is_escaped = byte == b'\\' && !is_escaped;
        is_end
    });
    end.map_or(bytes.len(), |at| at + 1)
}

/// A `FileDescriptorProto` without its comments and positions, and what it counts for towards
/// [`limits::REFLECTION_BYTES`]. `None` if it is no message.
pub(super) fn weigh_descriptor(bytes: &[u8]) -> Option<(Vec<u8>, usize)> {
    let (mut reader, mut kept, mut package) = (Reader::new(bytes), Vec::new(), 0);
    while !reader.rest.is_empty() {
        let record = reader.record()?;
        if let (PACKAGE, Payload::Delimited(name)) = (record.number, record.payload) {
            package = name.rest.len();
        }
        if record.number != SOURCE_CODE_INFO {
            kept.extend_from_slice(&bytes[record.span]);
        }
    }
    let file = builtin::pool().get_message_by_name("google.protobuf.FileDescriptorProto")?;
    let cost = weigh(Reader::new(&kept), &file, package, 0)?;
    Some((kept, cost))
}

/// `scope` is the length of the names around the part.
fn weigh(
    mut part: Reader<'_>,
    kind: &MessageDescriptor,
    scope: usize,
    depth: usize,
) -> Option<usize> {
    if depth > limits::PROTOBUF_TYPED_DEPTH {
        return None;
    }
    let mut first_pass = part;
    let names = std::iter::from_fn(|| first_pass.record()).filter(|record| record.number == NAME);
    let scope = scope + names.map(|record| record.span.len()).max().unwrap_or(0);
    // A type's name is looked for under each prefix of the scope.
    let mut cost = PART_COST.saturating_add(scope.saturating_mul(scope) / 32);
    while !part.rest.is_empty() {
        let record = part.record()?;
        let declared = kind.get_field(record.number).map(|field| field.kind());
        cost = cost.saturating_add(match (declared, record.payload) {
            (Some(Kind::Message(inner)), Payload::Delimited(content)) => {
                weigh(content, &inner, scope, depth + 1)?
            }
            _ => VALUE_COST + record.span.len(),
        });
    }
    Some(cost)
}
