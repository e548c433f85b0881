//! HPACK: RFC 7541, and the designs that led to it.

pub mod codec;
mod context;
mod drafts;
pub mod forecast;
pub mod paste;
pub mod rfc7541;
pub mod story;
#[cfg(test)]
mod tests;

pub use codec::Codec;
pub use context::Context;

/// The initial SETTINGS_HEADER_TABLE_SIZE (RFC 9113 §6.5.2).
pub const DEFAULT_TABLE_SIZE: usize = 4096;
