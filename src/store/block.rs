//! A header block as the store stores it.

use std::borrow::Cow;
use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::qpack::QpackStep;
use crate::compression::{Block, ChangeKind, DecodeError, EntryId, Field};
use crate::hpack::Codec;
use crate::http::{CallGuess, Envelope, FieldSection, Inference, Kind, Version};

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

/// A block in the spill.
#[derive(Serialize, Deserialize)]
struct Encoded<'a> {
    version: Version,
    envelope: Envelope,
    kind: Kind,
    inferences: Cow<'a, [Inference]>,
    call: Option<Box<CallGuess>>,
    errors: Cow<'a, [DecodeError]>,
    #[serde(with = "serde_bytes")]
    wire: &'a [u8],
    #[serde(with = "serde_bytes")]
    text: &'a [u8],
    fields: Cow<'a, [Field]>,
    insertions: Vec<Insertion>,
    remarks: Vec<Remark>,
    qpack: Option<QpackStep>,
}

/// A field section that was read back, with its bytes.
#[derive(Debug)]
pub struct StoredBlock {
    /// What it did to the table is not here, but in the table's history.
    pub section: FieldSection,
    pub wire: Vec<u8>,
    pub remarks: Vec<Remark>,
    pub qpack: Option<QpackStep>,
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
    /// What [`StoredBlock::decode`] reads.
    pub fn encode(
        section: &FieldSection,
        wire: &[u8],
        codec: Codec,
        qpack: Option<QpackStep>,
    ) -> Vec<u8> {
        let &FieldSection { version, envelope, kind, ref list, ref inferences, ref call } = section;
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
            version,
            envelope,
            kind,
            inferences: inferences[..].into(),
            call: call.clone(),
            errors: list.errors[..].into(),
            wire,
            text: list.all_text(),
            fields: list.fields[..].into(),
            insertions: insertions.collect(),
            remarks: controls.chain(faults).collect(),
            qpack,
        };
        let mut out =
            Vec::with_capacity(64 + wire.len() + encoded.text.len() + 32 * list.fields.len());
        super::spill::encode(&encoded, &mut out);
        out
    }

    pub fn decode(bytes: &[u8]) -> Option<Self> {
        let encoded: Encoded<'_> = postcard::from_bytes(bytes).ok()?;
        let Encoded { version, envelope, kind, wire, insertions, remarks, qpack, .. } = encoded;
        let mut list = Block::default();
        list.store(encoded.text);
        (list.fields, list.errors) = (encoded.fields.into_owned(), encoded.errors.into_owned());
        let inferences = encoded.inferences.into_owned();
        let section =
            FieldSection { version, envelope, kind, list, inferences, call: encoded.call };
        Some(Self { section, wire: wire.to_vec(), remarks, qpack, insertions })
    }

    /// Whether it is a run of QPACK's encoder instructions, and so no section.
    pub fn is_instructions(&self) -> bool {
        self.qpack.as_ref().is_some_and(|step| step.is_instructions)
    }

    /// The one that completed it.
    pub fn packet(&self) -> u64 {
        self.section.envelope.last.packet
    }

    /// The request line or status line of a head that was sent as text, without its line end.
    pub fn start_line(&self) -> Option<&[u8]> {
        let is_head = self.section.is_text() && self.section.kind != Kind::Trailers;
        let line = self.wire.split(|&byte| byte == b'\n').next()?.trim_ascii_end();
        Some(line).filter(|line| is_head && !line.is_empty())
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
        for (number, field) in self.section.list.fields.iter().enumerate() {
            let precedes = |&remark: &usize| self.remarks[remark].wire.start <= field.wire.start;
            parts.extend(std::iter::from_fn(|| remarks.next_if(precedes)).map(Part::Remark));
            parts.push(Part::Field(number));
        }
        parts.extend(remarks.map(Part::Remark));
        parts
    }
}
