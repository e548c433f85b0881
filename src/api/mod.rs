//! The public Rust API.

mod capture;
mod hpack;

pub use capture::{Capture, CaptureError, HeaderBlock, HeaderField, Summary};
pub use hpack::{HpackDecoder, HpackError, HpackField, HpackFields};
