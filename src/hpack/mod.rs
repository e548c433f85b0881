//! Header compression: RFC 7541, and the designs that led to it.

pub mod block;
pub mod codec;
mod drafts;
pub mod error;
mod forecast;
mod header;
pub mod history;
pub mod huffman;
pub mod integer;
pub mod paste;
pub mod rfc7541;
pub mod story;
#[cfg(test)]
mod tests;

pub use block::{Block, ChangeKind, Entry, EntryId, Field, Representation};
pub use codec::{Codec, Context};
pub use error::{DecodeError, ErrorKind};
pub use header::{Header, HeaderList};

/// What an entry costs beyond its name and value (RFC 7541 §4.1).
pub const ENTRY_OVERHEAD: usize = 32;
/// The initial SETTINGS_HEADER_TABLE_SIZE (RFC 9113 §6.5.2).
pub const DEFAULT_TABLE_SIZE: usize = 4096;
