//! HPACK as HTTP/2 uses it.

mod decoder;
mod encoder;
mod table;
mod tables;
#[cfg(test)]
mod tests;

pub use decoder::Decoder;
pub use encoder::{Encoder, STATIC};
pub use tables::STATIC_TABLE;

pub use crate::compression::HUFFMAN;
pub(crate) use crate::compression::entries;
