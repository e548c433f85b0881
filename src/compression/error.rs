//! What can be wrong with a header block.

use serde::{Deserialize, Serialize};

use crate::limits;

/// A fault in a header block, with its place.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, thiserror::Error)]
#[error("byte {offset}: {kind}")]
pub struct DecodeError {
    /// From the start of the block.
    pub offset: usize,
    /// How many fields were decoded before it.
    pub fields_before: usize,
    pub kind: ErrorKind,
}

/// The rule of its format that a block breaks.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, thiserror::Error)]
pub enum ErrorKind {
    #[error("the block ends inside a field")]
    Truncated,
    #[error("an integer does not fit 32 bits")]
    IntegerOverflow,
    #[error("index 0 names no entry")]
    ZeroIndex,
    #[error("index {index} is past the last entry, {last}")]
    BadIndex { index: u32, last: u32 },
    #[error("a Huffman string's padding is longer than 7 bits or is not all ones")]
    HuffmanPadding,
    #[error("a Huffman string holds the EOS symbol")]
    HuffmanEos,
    #[error("the table size is set to {size}, above the {allowed} that the decoder allows")]
    SizeUpdateTooLarge { size: u32, allowed: u32 },
    #[error("a table size update follows a field")]
    SizeUpdateMisplaced,
    #[error("the decoded list passes the header list limit of {} bytes", limits::HEADER_LIST)]
    ListTooLarge,
    #[error(transparent)]
    Draft(DraftFault),
    #[error(transparent)]
    Qpack(QpackFault),
}

/// A fault that only QPACK can have.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, thiserror::Error)]
pub enum QpackFault {
    #[error("static index {0} is past the last entry, 98")]
    StaticIndex(u32),
    #[error("index {0} reaches in front of the first entry")]
    BeforeFirst(u32),
    #[error("entry {0} has been evicted")]
    Evicted(u32),
    #[error("dynamic index {0} is not below the Required Insert Count")]
    PastRequired(u32),
    #[error("no encoder could have written the Required Insert Count as {0}")]
    RequiredInsertCount(u32),
    #[error("the Base is negative")]
    NegativeBase,
    #[error("the capacity is set to {capacity}, above the {allowed} that the decoder allows")]
    Capacity { capacity: u32, allowed: u32 },
    #[error("an entry of {size} bytes does not fit the capacity of {capacity}")]
    EntryTooLarge { size: u32, capacity: u32 },
}

impl From<QpackFault> for ErrorKind {
    fn from(fault: QpackFault) -> Self {
        Self::Qpack(fault)
    }
}

/// A fault that only the earlier formats can have.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, thiserror::Error)]
pub enum DraftFault {
    #[error("index {0} names no entry")]
    NoSuchEntry(u32),
    #[error("context update {0:#04x} empties the reference set, but its low bits are not zero")]
    ContextUpdate(u8),
    #[error("the block has no group id")]
    NoGroup,
    #[error("opcode {0} is not one of 0 to 7")]
    Opcode(u8),
    #[error("a range gives {first} before {second}, but the high index comes first")]
    RangeOrder { first: u16, second: u16 },
    #[error("a string's padding is not all zeros")]
    Padding,
    #[error("the stored names pass the table limit of {} bytes", limits::TABLE_SIZE)]
    NamesTooLarge,
}

impl ErrorKind {
    /// The section of the specification that is broken.
    pub fn rule(self) -> &'static str {
        match self {
            Self::Truncated => "RFC 7541 §3.1",
            Self::IntegerOverflow => "RFC 7541 §5.1",
            Self::ZeroIndex => "RFC 7541 §6.1",
            Self::BadIndex { .. } => "RFC 7541 §2.3.3",
            Self::HuffmanPadding | Self::HuffmanEos => "RFC 7541 §5.2",
            Self::SizeUpdateTooLarge { .. } => "RFC 7541 §6.3",
            Self::SizeUpdateMisplaced => "RFC 7541 §4.2",
            Self::ListTooLarge => "RFC 7541 §7.4",
            Self::Draft(_) => "an earlier format",
            Self::Qpack(QpackFault::StaticIndex(_)) => "RFC 9204 §3.1",
            Self::Qpack(QpackFault::RequiredInsertCount(_)) => "RFC 9204 §4.5.1.1",
            Self::Qpack(QpackFault::NegativeBase) => "RFC 9204 §4.5.1.2",
            Self::Qpack(QpackFault::Capacity { .. }) => "RFC 9204 §4.3.1",
            Self::Qpack(QpackFault::EntryTooLarge { .. }) => "RFC 9204 §3.2.2",
            Self::Qpack(_) => "RFC 9204 §2.2.3",
        }
    }
}
