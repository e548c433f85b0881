//! What differs between a message and the one that a hop made of it.

use std::cell::OnceCell;
use std::collections::BTreeMap;
use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::ids::{self, Ids};
use crate::compression::Header;
use crate::compression::block::Span;
use crate::flow::Role;
use crate::http::Exchange;

/// What a hop did to a field.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum ChangeKind {
    Added,
    Dropped,
    Changed,
}

impl ChangeKind {
    pub fn name(self) -> &'static str {
        match self {
            Self::Added => "added",
            Self::Dropped => "dropped",
            Self::Changed => "changed",
        }
    }
}

/// One name whose value differs on the two sides of a hop. Repeated fields are joined.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct FieldChange {
    pub name: Vec<u8>,
    pub before: Option<Vec<u8>>,
    pub after: Option<Vec<u8>>,
}

impl FieldChange {
    pub fn kind(&self) -> ChangeKind {
        match (&self.before, &self.after) {
            (None, _) => ChangeKind::Added,
            (_, None) => ChangeKind::Dropped,
            _ => ChangeKind::Changed,
        }
    }

    /// Whether the field belongs to one connection or one version, so that a hop may have no
    /// choice (RFC 9110 §7.6.1).
    pub fn is_routine(&self) -> bool {
        const NAMES: [&str; 12] = [
            ":scheme",
            ":protocol",
            "connection",
            "content-length",
            "expect",
            "http2-settings",
            "keep-alive",
            "proxy-authorization",
            "proxy-connection",
            "te",
            "transfer-encoding",
            "upgrade",
        ];
        NAMES.iter().any(|name| name.as_bytes() == self.name)
    }
}

/// One field of [`Fields`].
#[derive(Debug)]
struct Line {
    name: Range<u32>,
    /// `None` if it is unknown.
    value: Option<Range<u32>>,
}

/// The fields of a message's head and trailers.
#[derive(Debug, Default)]
pub(super) struct Fields {
    text: Vec<u8>,
    lines: Vec<Line>,
    /// How many of those are the head's.
    head_lines: usize,
    /// Few exchanges have a candidate, so these are worked out on demand.
    ids: OnceCell<Box<Ids>>,
    /// Every name that was sent is here.
    is_complete: bool,
}

/// Whether two values say the same, however each was split into fields (RFC 9110 §5.3,
/// RFC 9113 §8.2.3).
fn is_same(name: &[u8], a: &[u8], b: &[u8]) -> bool {
    let separator = if name == b"cookie" { b';' } else { b',' };
    let [a, b] = [a, b].map(|list| list.split(move |&it| it == separator).map(<[u8]>::trim_ascii));
    a.eq(b)
}

impl Fields {
    pub fn of(exchange: &Exchange, sender: Role) -> Self {
        let Some(head) = exchange.head(sender) else { return Self::default() };
        let mut fields = Self {
            lines: Vec::with_capacity(head.list.fields.len()),
            is_complete: !exchange.message(sender).has_gap(),
            ..Self::default()
        };
        for section in [head].into_iter().chain(exchange.trailers(sender)) {
            let list = &section.list;
            fields.is_complete &= section.envelope.cut.is_none() && list.errors.is_empty();
            let start = fields.text.len() as u32;
            fields.text.extend_from_slice(list.all_text());
            let place = |span: Span| span.range().map(|it| start + it.start..start + it.end);
            for (index, field) in list.fields.iter().enumerate() {
                match place(field.name).filter(|_| !section.is_assumed(index)) {
                    Some(name) => fields.lines.push(Line { name, value: place(field.value) }),
                    None => fields.is_complete = false,
                }
            }
            if std::ptr::eq(section, head) {
                fields.head_lines = fields.lines.len();
            }
        }
        fields
    }

    fn text(&self, range: &Range<u32>) -> &[u8] {
        &self.text[range.start as usize..range.end as usize]
    }

    /// Those in the head. They may be of redacted values, so they are compared only with their like.
    pub fn ids(&self) -> &Ids {
        let header = |line: &Line| {
            Some(Header { name: self.text(&line.name), value: self.text(line.value.as_ref()?) })
        };
        self.ids.get_or_init(|| {
            ids::among(self.lines[..self.head_lines].iter().filter_map(header)).into()
        })
    }

    pub fn memory(&self) -> usize {
        self.text.capacity() + size_of_val(&self.lines[..])
    }

    /// All the values of each name, unless one is unknown.
    fn joined(&self) -> BTreeMap<&[u8], Option<Vec<u8>>> {
        let text = |range| self.text(range);
        let mut names = BTreeMap::<_, Option<Vec<u8>>>::new();
        for line in &self.lines {
            let (name, value) = (text(&line.name), line.value.as_ref().map(text));
            let name = if name == b"host" { b":authority" } else { name };
            match (names.get_mut(name), value) {
                // `host` beside `:authority` says the same again.
                (Some(_), _) if name == b":authority" => {}
                (Some(Some(joined)), Some(value)) => {
                    joined.extend_from_slice(if name == b"cookie" { b"; " } else { b", " });
                    joined.extend_from_slice(value);
                }
                (Some(joined), _) => *joined = None,
                (None, _) => _ = names.insert(name, value.map(<[u8]>::to_vec)),
            }
        }
        names
    }

    /// By name. What unknown fields could explain is no change.
    pub fn changes_to(&self, later: &Self) -> Vec<FieldChange> {
        let (before, mut after) = (self.joined(), later.joined());
        let mut changes = Vec::new();
        let mut push = |name: &[u8], before, after| {
            changes.push(FieldChange { name: name.to_vec(), before, after });
        };
        for (name, old) in before {
            // An unknown field may be the rest of a list, but not of a pseudo-header.
            let is_whole = name.starts_with(b":") || self.is_complete && later.is_complete;
            match (old, after.remove(name)) {
                (Some(old), None) if later.is_complete => push(name, Some(old), None),
                (Some(old), Some(Some(new))) if is_whole && !is_same(name, &old, &new) => {
                    push(name, Some(old), Some(new));
                }
                _ => {}
            }
        }
        let added = after.into_iter().filter(|(_, new)| self.is_complete && new.is_some());
        added.for_each(|(name, new)| push(name, None, new));
        // HTTP/1.x has no place for the scheme.
        changes.retain(|change| change.name != b":scheme" || change.kind() == ChangeKind::Changed);
        changes.sort_by(|a, b| a.name.cmp(&b.name));
        changes
    }
}
