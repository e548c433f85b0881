//! A decoded header block: its fields, and what it did to the table. Every format reports this way.

use std::fmt;
use std::num::NonZeroU64;
use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::{DecodeError, Header};
use crate::text::{counted, grouped};

/// An entry's serial number among all that its table ever held, from 0.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize,
)]
/// Names a table entry for good, while its index changes.
pub struct EntryId(pub u64);

/// Names an entry whose insertion was not captured.
pub type UnknownEntry = NonZeroU64;

/// A name or value within its [`Block`], or the lack of one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Span {
    start: u32,
    end: u32,
}

impl Span {
    /// No block has this range, so reading it gives `None`.
    pub const UNKNOWN: Self = Self { start: 1, end: 0 };

    pub fn is_known(self) -> bool {
        self.start <= self.end
    }

    /// `text` is its block's [`Block::all_text`], or a copy of that.
    #[inline]
    pub fn within(self, text: &[u8]) -> Option<&[u8]> {
        text.get(self.start as usize..self.end as usize)
    }

    /// 0 when unknown.
    pub fn len(self) -> usize {
        self.end.saturating_sub(self.start) as usize
    }

    pub fn split_at(self, len: usize) -> (Self, Self) {
        let middle = self.start + len as u32;
        (Self { end: middle, ..self }, Self { start: middle, ..self })
    }
}

/// How a field was written (RFC 7541 §6).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Representation {
    Indexed,
    IncrementalIndexing,
    WithoutIndexing,
    NeverIndexed,
    /// A literal that takes the place of an entry (draft-00 and draft-03).
    Substitution,
    /// Not on the wire: the reference set or header group still holds it (earlier formats).
    CarriedOver,
    /// Indexed for this block alone, leaving the header group as it is (delta).
    Ephemeral,
}

impl Representation {
    pub fn name(self) -> &'static str {
        match self {
            Self::Indexed => "indexed",
            Self::IncrementalIndexing => "incremental_indexing",
            Self::WithoutIndexing => "without_indexing",
            Self::NeverIndexed => "never_indexed",
            Self::Substitution => "substitution",
            Self::CarriedOver => "carried_over",
            Self::Ephemeral => "ephemeral_indexed",
        }
    }

    /// Whether the value comes from the table, and not only the name.
    pub fn is_indexed(self) -> bool {
        matches!(self, Self::Indexed | Self::CarriedOver | Self::Ephemeral)
    }
}

/// Where a field, or a literal's name, came from.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Source {
    Literal,
    Static,
    /// `packet` is the one that inserted the entry.
    Dynamic {
        entry: EntryId,
        packet: u64,
    },
    /// A dynamic entry whose insertion was not seen.
    Unseen,
}

/// A decoded field, with how it was represented and where it came from.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Field {
    pub name: Span,
    pub value: Span,
    pub representation: Representation,
    pub source: Source,
    /// The index on the wire, but in QPACK's dynamic table the absolute one where that is known.
    /// Meaningless when `source` is `Literal`.
    pub index: u32,
    pub name_huffman: bool,
    pub value_huffman: bool,
    /// The field's bytes within the block.
    pub wire: Range<u32>,
    /// Set when the capture does not determine the name or the value.
    pub unknown_entry: Option<UnknownEntry>,
}

impl Field {
    /// A plain literal, to be amended.
    pub fn new(name: Span, value: Span, representation: Representation) -> Self {
        Self {
            name,
            value,
            representation,
            source: Source::Literal,
            index: 0,
            name_huffman: false,
            value_huffman: false,
            wire: 0..0,
            unknown_entry: None,
        }
    }
}

/// A table entry as a change names it.
#[derive(Clone, Copy, Debug)]
pub struct Entry {
    pub id: EntryId,
    pub name: Span,
    pub value: Span,
    /// A lower bound when the name or value is unknown.
    pub size: u32,
    /// The packet that inserted it.
    pub packet: u64,
    pub unknown_entry: Option<UnknownEntry>,
}

/// One thing that a block did to the table.
#[derive(Clone, Copy, Debug)]
pub struct Change {
    /// The index of the field that caused the change, or that follows it.
    pub field: u32,
    pub kind: ChangeKind,
}

/// What a [`Change`] did.
#[derive(Clone, Copy, Debug)]
pub enum ChangeKind {
    Insert(Entry),
    Evict(Entry),
    SizeUpdate(u32),
    /// An insertion in the place of `replaces`, whose `Evict` comes first.
    Substitute {
        entry: Entry,
        replaces: EntryId,
    },
    /// An entry joins the reference set, or delta's header group `group`.
    Reference {
        entry: EntryId,
        group: Option<u8>,
    },
    /// The reverse. An evicted entry leaves every set without this.
    Unreference {
        entry: EntryId,
        group: Option<u8>,
    },
}

/// Bytes of a block that are no field.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Control {
    pub wire: Range<u32>,
    pub kind: ControlKind,
}

/// An instruction that gives no field.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ControlKind {
    SizeUpdate(u32),
    /// Takes this index out of the reference set.
    Remove(u32),
    EmptyReferenceSet,
    /// A field that a later toggle of the same block removed again (draft-00).
    Withdrawn,
    /// Opens a delta block.
    Group(u8),
    /// A delta opcode, and how many operands follow it.
    Run {
        opcode: &'static str,
        count: u16,
    },
    /// A delta toggle of one index or of a range. The fields that it turns on share its bytes.
    Toggle {
        low: u16,
        high: u16,
    },
    /// Opens a QPACK section. `None` where the capture leaves more than one reading.
    Prefix {
        required_insert_count: Option<u64>,
        base: Option<u64>,
    },
}

impl fmt::Display for ControlKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::SizeUpdate(size) => write!(f, "table size {}", grouped(size.into())),
            Self::Remove(index) => write!(f, "{index} leaves the reference set"),
            Self::EmptyReferenceSet => f.write_str("empty the reference set"),
            Self::Withdrawn => f.write_str("a field that a later toggle removes"),
            Self::Group(group) => write!(f, "header group {group}"),
            Self::Run { opcode, count } => {
                write!(f, "{opcode}, {}", counted(count.into(), "operand"))
            }
            Self::Toggle { low, high } if low == high => write!(f, "toggle {low}"),
            Self::Toggle { low, high } => write!(f, "toggle {low} to {high}"),
            Self::Prefix { required_insert_count: Some(count), base: Some(base) } => {
                write!(f, "Required Insert Count {count}, Base {base}")
            }
            Self::Prefix { .. } => f.write_str("Required Insert Count and Base unknown"),
        }
    }
}

/// The table once a block has been decoded.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct TableState {
    /// Of the entries that are known.
    pub size: u32,
    /// `None` while it has not been seen.
    pub limit: Option<u32>,
    /// The serial numbers of the known entries, in a first-in, first-out table.
    pub entries: Range<u64>,
    /// Older entries, from before a gap, may follow the known ones.
    pub unknown_tail: bool,
    /// How often the table has been forgotten.
    pub gaps: u32,
}

/// Reused from block to block, so decoding allocates nothing once it is warm.
#[derive(Debug, Default)]
pub struct Block {
    pub fields: Vec<Field>,
    /// Filled only when the block was made by [`Block::explained`].
    pub changes: Vec<Change>,
    /// In wire order. Filled only when `changes` is.
    pub controls: Vec<Control>,
    /// The first faults, in wire order.
    pub errors: Vec<DecodeError>,
    pub evictions: u32,
    pub table: TableState,
    explained: bool,
    /// Names and values, up to `used`. The rest is room that need not be zeroed again.
    text: Vec<u8>,
    used: usize,
}

impl Clone for Block {
    fn clone(&self) -> Self {
        Self {
            fields: self.fields.clone(),
            changes: self.changes.clone(),
            controls: self.controls.clone(),
            errors: self.errors.clone(),
            table: self.table.clone(),
            text: self.all_text().to_vec(),
            ..*self
        }
    }
}

impl Block {
    /// A block that also records the table's changes.
    pub fn explained() -> Self {
        Self { explained: true, ..Self::default() }
    }

    pub fn is_explained(&self) -> bool {
        self.explained
    }

    pub fn clear(&mut self) {
        self.fields.clear();
        self.changes.clear();
        self.controls.clear();
        self.errors.clear();
        self.evictions = 0;
        self.table = TableState::default();
        self.used = 0;
    }

    #[inline]
    pub fn text(&self, span: Span) -> Option<&[u8]> {
        span.within(&self.text)
    }

    /// A short text, followed by whatever comes after it. Work on a fixed length needs no loop.
    #[inline]
    pub fn padded<const LEN: usize>(&self, span: Span) -> Option<&[u8; LEN]> {
        self.text.get(span.start as usize..)?.first_chunk().filter(|_| span.len() <= LEN)
    }

    #[inline]
    pub fn name(&self, field: &Field) -> Option<&[u8]> {
        self.text(field.name)
    }

    #[inline]
    pub fn value(&self, field: &Field) -> Option<&[u8]> {
        self.text(field.value)
    }

    /// `None` when its name or value is unknown.
    #[inline]
    pub fn header(&self, field: &Field) -> Option<Header<'_>> {
        Some(Header { name: self.name(field)?, value: self.value(field)? })
    }

    /// The fields that are known.
    pub fn headers(&self) -> Vec<Header<'_>> {
        self.fields.iter().filter_map(|field| self.header(field)).collect()
    }

    /// Every name and value, back to back.
    pub fn all_text(&self) -> &[u8] {
        &self.text[..self.used]
    }

    /// The fields with this name.
    pub fn named<'a>(&'a self, name: &[u8]) -> impl Iterator<Item = &'a Field> {
        self.fields.iter().filter(move |field| self.name(field) == Some(name))
    }

    /// The value of the first field with this name.
    #[inline]
    pub fn get(&self, name: &[u8]) -> Option<&[u8]> {
        self.value(self.named(name).next()?)
    }

    /// Whether a name or value is still unknown.
    pub fn has_unknown(&self) -> bool {
        self.fields.iter().any(|field| !(field.name.is_known() && field.value.is_known()))
    }

    /// The bytes of all known names and values.
    pub fn plain_bytes(&self) -> usize {
        self.fields.iter().map(|field| field.name.len() + field.value.len()).sum()
    }

    #[inline]
    pub fn store(&mut self, bytes: &[u8]) -> Span {
        self.room(bytes.len()).copy_from_slice(bytes);
        self.commit(bytes.len())
    }

    /// Stores the first `len` of the bytes. A copy of fixed length is quicker than an exact one.
    #[inline(always)]
    pub fn store_start(&mut self, bytes: &[u8], len: usize) -> Span {
        const FIXED: usize = 64;
        match bytes.first_chunk::<FIXED>().filter(|_| len <= FIXED) {
            Some(padded) => self.room(FIXED).copy_from_slice(padded),
            None => self.room(len).copy_from_slice(&bytes[..len]),
        }
        self.commit(len)
    }

    /// Space to write text into; [`Block::commit`] then keeps the start of it.
    #[inline]
    pub fn room(&mut self, len: usize) -> &mut [u8] {
        let end = self.used + len;
        if self.text.len() < end {
            self.text.resize(end, 0);
        }
        &mut self.text[self.used..end]
    }

    #[inline]
    pub fn commit(&mut self, len: usize) -> Span {
        let start = self.used as u32;
        self.used += len;
        Span { start, end: self.used as u32 }
    }

    /// Records a change caused by the field that is pushed next.
    #[inline]
    pub fn record(&mut self, kind: ChangeKind) {
        if self.explained {
            self.changes.push(Change { field: self.fields.len() as u32, kind });
        }
    }

    pub fn record_control(&mut self, wire: Range<usize>, kind: ControlKind) {
        if self.explained {
            self.controls.push(Control { wire: wire.start as u32..wire.end as u32, kind });
        }
    }

    pub fn memory(&self) -> usize {
        self.text.capacity()
            + self.fields.capacity() * size_of::<Field>()
            + self.changes.capacity() * size_of::<Change>()
            + self.controls.capacity() * size_of::<Control>()
    }
}
