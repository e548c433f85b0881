//! The ways in which the HPACK drafts differ from each other.

use crate::compression::header::StaticTable;
use crate::compression::history::{History, Numbering};
use crate::compression::huffman::Code;
use crate::compression::{Representation, StaticEntry};

/// All that one HPACK draft does differently from the others.
#[derive(Clone, Copy)]
pub struct Rules {
    pub(super) layout: Layout,
    pub(super) literals: &'static [Literal],
    pub(super) strings: Strings,
    pub(super) emission: Emission,
    /// A block can empty the reference set and change the table's size.
    pub(super) context_updates: bool,
}

/// How a draft arranges and numbers its tables.
#[derive(Clone, Copy)]
pub(super) enum Layout {
    /// One table that starts with these entries. Index 0 is its front, and it grows at the back.
    Initial(&'static [StaticEntry]),
    /// The newest entry has index `first`, and the static table follows the oldest.
    Static { table: &'static StaticTable, first: usize },
}

/// The first byte of one kind of literal: `pattern`, and below it the name's index.
#[derive(Clone, Copy)]
pub(super) struct Literal {
    pub representation: Representation,
    pub pattern: u8,
    pub prefix_bits: u8,
}

/// How a draft writes names and values.
#[derive(Clone, Copy)]
pub(super) enum Strings {
    /// Plain bytes. Their length, like a substituted index, is 7-bit groups with no prefix.
    Unprefixed,
    /// Plain bytes. Their length, like a substituted index, has an 8-bit prefix.
    Prefixed,
    /// As in RFC 7541, with this code.
    Huffman(&'static Code),
}

/// When a field becomes part of the decoded header list.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Emission {
    /// The fields are whatever a working set holds when the block ends.
    WorkingSet,
    /// A field is out for good once it is read. References not yet emitted follow at the end.
    Immediate,
}

impl Rules {
    /// Only for a representation that the draft has.
    pub(super) fn literal(&self, representation: Representation) -> Literal {
        let found = self.literals.iter().find(|literal| literal.representation == representation);
        *found.expect("the encoder uses only the draft's own literals")
    }

    pub(super) fn substitutes(&self) -> bool {
        self.literals.iter().any(|literal| literal.representation == Representation::Substitution)
    }

    /// What is added to an index when it gives a literal's name, so that 0 is left for "none".
    pub(super) fn name_bias(&self) -> usize {
        match self.layout {
            Layout::Static { first: 1.., .. } => 0,
            _ => 1,
        }
    }

    pub fn history(&self) -> History {
        match self.layout {
            Layout::Initial(entries) => History::new(Numbering::Positional, entries),
            Layout::Static { first, .. } => History::new(Numbering::FromNewest(first as u32), &[]),
        }
    }
}
