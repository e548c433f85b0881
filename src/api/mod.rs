//! The public Rust API.

mod hpack;

pub use hpack::{HpackDecoder, HpackError, HpackField, HpackFields};
