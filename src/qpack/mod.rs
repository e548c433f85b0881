//! QPACK (RFC 9204). Section numbers in this module are that RFC's.

mod acknowledgments;
mod decoder;
mod encoder;
mod instructions;
pub mod interop;
mod section;
mod static_table;
pub mod syntax;
mod table;
#[cfg(test)]
mod tests;
mod unseen;

pub use self::decoder::{Decoder, Wait};
pub use self::encoder::{Encoded, Encoder};
