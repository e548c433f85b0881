//! HTTP/2 (RFC 9113): bytes and gaps of one connection in, frames and `http` events out.
//!
//! Each direction has a `framer`, or after a gap a search for the next frame (`resync`). The
//! `sender` checks its frames, and has header blocks joined and decoded. Where streams are
//! followed, `streams` keeps their states and applies the `rules`.

mod connection;
mod decoder;
mod evidence;
pub mod frame;
mod framer;
mod joiner;
mod kinds;
mod listener;
mod output;
pub mod pdu;
mod resync;
mod rules;
mod sender;
mod state;
mod streams;

pub use self::connection::{Connection, PeerSummary, Upgrade, UpgradeField};
pub use self::listener::{Context, Frame, Listener};
pub use self::resync::{BoundarySearch, Prior};
pub use self::state::{ClientEvidence, Goaway, Settings, State};

/// The client's first bytes (RFC 9113 §3.4).
pub const PREFACE: &[u8; 24] = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n";
