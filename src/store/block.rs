//! A header block as the index stores it.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use crate::compression::{Block, ChangeKind, EntryId, Field};
use crate::hpack::Codec;
use crate::http::{FieldSection, Kind};
use crate::http2::frame::StreamId;

/// What is known of a block apart from its fields.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Facts {
    pub kind: Kind,
    /// Of its frames.
    pub stream: StreamId,
    /// The stream whose exchange it is part of.
    pub subject: StreamId,
    pub packet: u64,
    pub frames: u32,
    pub inferences: Vec<crate::http::Inference>,
    pub is_text: bool,
    pub wire_bytes: u64,
    /// Why it is not complete.
    pub reason: Option<String>,
}

impl Facts {
    pub fn of(block: &FieldSection) -> Self {
        Self {
            kind: block.kind,
            stream: block.envelope.stream as StreamId,
            subject: block.subject() as StreamId,
            inferences: block.inferences.clone(),
            is_text: block.is_text(),
            packet: block.envelope.last.packet,
            frames: block.envelope.frames,
            wire_bytes: block.envelope.wire_bytes,
            reason: block.reason(),
        }
    }

    /// For a block that came without HTTP/2. Its number stands in for its packet.
    pub fn bare(number: u64, wire: &[u8]) -> Self {
        Self {
            kind: Kind::Unknown,
            stream: 0,
            subject: 0,
            packet: number,
            frames: 0,
            inferences: Vec::new(),
            is_text: false,
            wire_bytes: wire.len() as u64,
            reason: None,
        }
    }
}

/// Bytes of a block that are no field: an instruction, or a fault.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Remark {
    pub wire: Range<u32>,
    pub text: String,
    pub is_fault: bool,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
struct Insertion {
    field: u32,
    entry: EntryId,
}

#[derive(Serialize, Deserialize)]
struct Encoded<'a> {
    facts: Facts,
    #[serde(with = "serde_bytes")]
    wire: &'a [u8],
    #[serde(with = "serde_bytes")]
    text: &'a [u8],
    fields: std::borrow::Cow<'a, [Field]>,
    insertions: Vec<Insertion>,
    remarks: Vec<Remark>,
}

#[derive(Debug)]
pub struct StoredBlock {
    pub facts: Facts,
    pub wire: Vec<u8>,
    /// Only its fields are kept; its changes are in the table's history.
    pub list: Block,
    pub remarks: Vec<Remark>,
    /// By rising field.
    insertions: Vec<Insertion>,
}

/// A field or a remark, by its number.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Part {
    Field(usize),
    Remark(usize),
}

impl Part {
    pub fn field(self) -> Option<usize> {
        match self {
            Self::Field(number) => Some(number),
            Self::Remark(_) => None,
        }
    }
}

impl StoredBlock {
    /// Appends to `out` what [`StoredBlock::decode`] reads.
    pub fn encode(facts: Facts, list: &Block, wire: &[u8], codec: Codec, out: &mut Vec<u8>) {
        let insertions = list.changes.iter().filter_map(|change| match change.kind {
            ChangeKind::Insert(entry) | ChangeKind::Substitute { entry, .. } => {
                Some(Insertion { field: change.field, entry: entry.id })
            }
            _ => None,
        });
        let controls = list.controls.iter().map(|control| Remark {
            wire: control.wire.clone(),
            text: control.kind.to_string(),
            is_fault: false,
        });
        let faults = list.errors.iter().map(|error| Remark {
            wire: error.offset as u32..wire.len().min(error.offset + 1) as u32,
            text: format!("{error} ({})", codec.rule(error.kind)),
            is_fault: true,
        });
        let encoded = Encoded {
            facts,
            wire,
            text: list.all_text(),
            fields: list.fields[..].into(),
            insertions: insertions.collect(),
            remarks: controls.chain(faults).collect(),
        };
        super::spill::encode(&encoded, out);
    }

    pub fn decode(bytes: &[u8]) -> Option<Self> {
        let Encoded { facts, wire, text, fields, insertions, remarks } =
            postcard::from_bytes(bytes).ok()?;
        let mut list = Block::default();
        list.store(text);
        list.fields = fields.into_owned();
        Some(Self { facts, wire: wire.to_vec(), list, remarks, insertions })
    }

    pub fn is_assumed(&self, field: usize) -> bool {
        self.facts.inferences.get(field).is_some_and(|inference| inference.is_assumed)
    }

    pub fn guess(&self, field: usize) -> Option<&str> {
        self.facts.inferences.get(field)?.guess.as_deref()
    }

    /// The entry that a field put into the table.
    pub fn inserted_by(&self, field: usize) -> Option<EntryId> {
        let place = self.insertions.binary_search_by_key(&field, |made| made.field as usize);
        Some(self.insertions[place.ok()?].entry)
    }

    pub fn wire_of(&self, range: &Range<u32>) -> &[u8] {
        self.wire.get(range.start as usize..range.end as usize).unwrap_or_default()
    }

    /// The fields in their order, with each remark in front of the first field that it precedes.
    pub fn parts(&self) -> Vec<Part> {
        let mut remarks: Vec<_> = (0..self.remarks.len()).collect();
        remarks.sort_by_key(|&number| self.remarks[number].wire.start);
        let mut remarks = remarks.into_iter().peekable();
        let mut parts = Vec::new();
        for (number, field) in self.list.fields.iter().enumerate() {
            let precedes = |&remark: &usize| self.remarks[remark].wire.start <= field.wire.start;
            parts.extend(std::iter::from_fn(|| remarks.next_if(precedes)).map(Part::Remark));
            parts.push(Part::Field(number));
        }
        parts.extend(remarks.map(Part::Remark));
        parts
    }
}
