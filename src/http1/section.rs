//! A head or trailers as a list of fields, in the terms that HTTP/2 has for them.

use std::ops::Range;

use super::head::Head;
use super::syntax::{self, FieldLine, Subject};
use crate::compression::{Block, Field, Representation, Span};
use crate::limits;

/// What a field counts for beyond its name and value (RFC 9113 §6.5.2).
const FIELD_OVERHEAD: usize = 32;

/// Fills the list. Returns whether all the fields fitted in the limit.
pub fn fill_head(head: &Head<'_>, list: &mut Block) -> bool {
    list.clear();
    let mut pseudo = |name: &[u8], value: &[u8], wire| {
        let (name, value) = (list.store(name), list.store(value));
        push(list, name, value, wire);
    };
    let line = 0..head.start.len;
    let host = match head.start.subject {
        Subject::Request { method, target } => {
            pseudo(b":method", method.as_bytes(), 0..method.len());
            pseudo(b":path", target.as_bytes(), method.len()..line.end);
            head.host.as_ref()
        }
        Subject::Response { status } => {
            let digits = [100, 10, 1].map(|unit| b'0' + (status / unit % 10) as u8);
            pseudo(b":status", &digits, line);
            None
        }
    };
    if let Some(host) = host {
        let (name, value) = (list.store(b":authority"), store_value(list, host));
        push(list, name, value, host.wire.clone());
    }
    add_lines(head.lines().filter(|line| host.is_none_or(|host| host.wire != line.wire)), list)
}

/// As [`fill_head`].
pub fn fill_trailers(bytes: &[u8], list: &mut Block) -> bool {
    list.clear();
    add_lines(syntax::field_lines(bytes, 0), list)
}

fn add_lines<'a>(lines: impl Iterator<Item = FieldLine<'a>>, list: &mut Block) -> bool {
    // A line without a name is no field. It is still in the section's bytes, and in a finding.
    for line in lines.filter(|line| !line.name.is_empty()) {
        if list.all_text().len() + list.fields.len() * FIELD_OVERHEAD > limits::HEADER_LIST {
            return false;
        }
        let room = list.room(line.name.len());
        room.iter_mut().zip(line.name).for_each(|(to, from)| *to = from.to_ascii_lowercase());
        let (name, value) = (list.commit(line.name.len()), store_value(list, &line));
        push(list, name, value, line.wire);
    }
    true
}

/// Each fold becomes one space (RFC 9112 §5.2).
#[inline]
fn store_value(list: &mut Block, line: &FieldLine<'_>) -> Span {
    if !line.is_folded {
        return list.store(line.value);
    }
    let (room, mut len) = (list.room(line.value.len()), 0);
    for part in line.value.split(|&byte| byte == b'\n').map(syntax::trim) {
        if len > 0 && !part.is_empty() {
            room[len] = b' ';
            len += 1;
        }
        room[len..len + part.len()].copy_from_slice(part);
        len += part.len();
    }
    list.commit(len)
}

#[inline]
fn push(list: &mut Block, name: Span, value: Span, wire: Range<usize>) {
    let wire = wire.start as u32..wire.end as u32;
    list.fields.push(Field { wire, ..Field::new(name, value, Representation::WithoutIndexing) });
}
