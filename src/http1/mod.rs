//! HTTP/1.0 and HTTP/1.1 (RFC 9112): bytes and gaps of both directions in, `http` events out.
//!
//! A `parser` cuts one direction into messages, the `reader` turns them into events, and
//! `exchanges` pairs them. Where a gap hides the end of a message, the `connection` holds the bytes
//! until `resync` finds a head that is real. `docs/gaps.md` has the rules.

mod chain;
mod connection;
mod exchanges;
mod head;
mod output;
mod parser;
mod reader;
mod resync;
mod section;
mod syntax;
#[cfg(test)]
mod tests;

pub use self::connection::{Connection, HandOver};
pub use self::head::{Framing, Head, Intent, Request, Summary, Switch};
pub use self::output::Context;
pub use self::parser::{Counted, Parser, Token};
pub use self::section::fill_head;
pub use self::syntax::{Scan, head_len, start_line};
