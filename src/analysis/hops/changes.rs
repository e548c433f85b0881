//! What differs between a message and the one that a hop made of it.

use std::cell::OnceCell;
use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::ids::{self, Ids};
use crate::compression::block::Span;
use crate::compression::{Field, Header};
use crate::flow::Role;
use crate::http::{Exchange, FieldSection};
use crate::limits;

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

/// One field of a [`Section`], within its text.
#[derive(Clone, Copy, Debug)]
struct Line {
    name: Span,
    value: Span,
}

/// The fields of one section, without the assumed ones.
#[derive(Debug, Default)]
struct Section {
    text: Box<[u8]>,
    lines: Vec<Line>,
}

impl Section {
    fn of(section: &FieldSection) -> Self {
        let line = |field: &Field| Line { name: field.name, value: field.value };
        let mut lines: Vec<_> = section.list.fields.iter().map(line).collect();
        for index in (0..section.inferences.len()).filter(|&index| section.is_assumed(index)) {
            lines.get_mut(index).into_iter().for_each(|line| line.name = Span::UNKNOWN);
        }
        Self { text: section.list.all_text().into(), lines }
    }

    /// Each known name, with its value unless that is unknown.
    fn named(&self) -> impl Iterator<Item = (&[u8], Option<&[u8]>)> {
        let text = |span: Span| span.within(&self.text);
        self.lines.iter().filter_map(move |line| Some((text(line.name)?, text(line.value))))
    }
}

/// The fields of a message's head and trailers.
#[derive(Debug, Default)]
pub(super) struct Fields {
    head: Section,
    trailers: Vec<Section>,
    /// Few exchanges have a candidate, so these are worked out on demand.
    ids: OnceCell<Box<Ids>>,
    /// Every field that was sent has a line.
    is_whole: bool,
}

/// Whether two values say the same, however each was split into fields (RFC 9110 §5.3,
/// RFC 9113 §8.2.3).
fn is_same(name: &[u8], a: &[u8], b: &[u8]) -> bool {
    let separator = if name == b"cookie" { b';' } else { b',' };
    let [a, b] = [a, b].map(|list| list.split(move |&it| it == separator).map(<[u8]>::trim_ascii));
    a.eq(b)
}

impl Fields {
    /// `None` if they are too large to keep.
    pub fn of(exchange: &Exchange, sender: Role) -> Option<Self> {
        let Some(head) = exchange.head(sender) else { return Some(Self::default()) };
        let sections = || [head].into_iter().chain(exchange.trailers(sender));
        let bytes =
            |it: &FieldSection| it.list.all_text().len() + it.list.fields.len() * size_of::<Line>();
        (sections().map(bytes).sum::<usize>() <= limits::HOP_FIELD_BYTES).then(|| Self {
            head: Section::of(head),
            trailers: exchange.trailers(sender).map(Section::of).collect(),
            ids: OnceCell::new(),
            is_whole: !exchange.message(sender).has_gap()
                && sections().all(|it| it.envelope.cut.is_none() && it.list.errors.is_empty()),
        })
    }

    fn sections(&self) -> impl Iterator<Item = &Section> {
        [&self.head].into_iter().chain(&self.trailers)
    }

    /// Whether every name that was sent is known.
    fn is_complete(&self) -> bool {
        self.is_whole && self.sections().flat_map(|it| &it.lines).all(|line| line.name.is_known())
    }

    /// Those in the head. They may be of redacted values, so they are compared only with their like.
    pub fn ids(&self) -> &Ids {
        let header = |(name, value): (_, Option<_>)| Some(Header { name, value: value? });
        self.ids.get_or_init(|| ids::among(self.head.named().filter_map(header)).into())
    }

    pub fn memory(&self) -> usize {
        let own = |section: &Section| section.text.len() + size_of_val(&section.lines[..]);
        self.sections().map(own).sum::<usize>() + size_of_val(&self.trailers[..])
    }

    /// All the values of each name, unless one is unknown.
    fn joined(&self) -> BTreeMap<&[u8], Option<Vec<u8>>> {
        let mut names = BTreeMap::<_, Option<Vec<u8>>>::new();
        for (name, value) in self.sections().flat_map(Section::named) {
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
        let (was_complete, is_complete) = (self.is_complete(), later.is_complete());
        let mut changes = Vec::new();
        let mut push = |name: &[u8], before, after| {
            changes.push(FieldChange { name: name.to_vec(), before, after });
        };
        for (name, old) in before {
            // An unknown field may be the rest of a list, but not of a pseudo-header.
            let is_whole = name.starts_with(b":") || was_complete && is_complete;
            match (old, after.remove(name)) {
                (Some(old), None) if is_complete => push(name, Some(old), None),
                (Some(old), Some(Some(new))) if is_whole && !is_same(name, &old, &new) => {
                    push(name, Some(old), Some(new));
                }
                _ => {}
            }
        }
        let added = after.into_iter().filter(|(_, new)| was_complete && new.is_some());
        added.for_each(|(name, new)| push(name, None, new));
        // HTTP/1.x has no place for the scheme.
        changes.retain(|change| change.name != b":scheme" || change.kind() == ChangeKind::Changed);
        changes.sort_by(|a, b| a.name.cmp(&b.name));
        changes
    }
}
