//! What HPACK, its forerunners and QPACK share: integers, Huffman codes, decoded blocks and table history.

pub mod block;
mod code;
pub mod error;
pub mod header;
pub mod history;
pub mod huffman;
pub mod integer;
mod unknown;

pub use block::{Block, ChangeKind, Entry, EntryId, Field, Representation, Span};
pub use code::HUFFMAN;
pub use error::{DecodeError, ErrorKind};
pub(crate) use header::entries;
pub use header::{Header, HeaderList, StaticEntry};
pub use unknown::UnknownEntries;

/// What an entry costs beyond its name and value (RFC 7541 §4.1).
pub const ENTRY_OVERHEAD: usize = 32;
/// The index of the newest dynamic entry (RFC 7541 §2.3.3).
pub const FIRST_DYNAMIC_INDEX: u32 = 62;
