//! HPACK as HTTP/2 uses it.

mod decoder;
mod encoder;
mod table;
mod tables;
#[cfg(test)]
mod tests;

pub use decoder::Decoder;
pub use encoder::Encoder;
pub(crate) use tables::entries;
pub use tables::{HUFFMAN, STATIC_TABLE};
