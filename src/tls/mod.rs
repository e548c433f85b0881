//! TLS records to verified plaintext, with gaps, given the secrets of a key log.
//!
//! `framer` cuts each direction into records. `decoder` follows the handshake and opens each record
//! with the key in use; when that fails, `keyring` and `search` find the key and sequence number that fit.
//! A tag or MAC that verifies is the only evidence used, so a lost handshake message costs nothing
//! that the key log can replace. `plaintext` works out what each loss hid.

mod buffer;
mod cipher;
mod decoder;
mod framer;
mod handshake;
mod keylog;
mod keyring;
mod plaintext;
mod problem;
mod record;
mod schedule;
mod search;
mod session;
mod suite;
#[cfg(test)]
mod tests;

pub use handshake::{EarlyData, Handshake, Message};
pub use keylog::{
    Entry, KeyLog, KeyLogTally, KeySource, Keyed, Label, SearchAllowance, Secret, Stage,
};
pub use problem::Problem;
pub use record::{ContentType, Verdict, looks_like_records, starts_handshake};
pub use schedule::expand_label;
pub use session::Session;
pub use suite::{CipherSuite, Version};

use crate::flow::{Chunk, Direction, Gap, PerDirection, Stamp};

/// What a [`Session`] reports.
#[derive(Clone, Copy, Debug)]
pub enum Event<'a> {
    /// Each whole record, decrypted or not, before its plaintext.
    Record(Record<'a>),
    /// The verified application data of one record, at its offset in the plaintext stream.
    Plaintext(Direction, Chunk<'a>),
    /// Plaintext is missing here. Comes once, before the next plaintext or at the end.
    Gap(Direction, Gap),
}

/// A TLS record, with its plaintext if a key opened it.
#[derive(Clone, Copy, Debug)]
pub struct Record<'a> {
    pub direction: Direction,
    /// The place of the record's header in the input stream.
    pub offset: u64,
    /// Bytes on the wire, the header included.
    pub length: usize,
    /// The packet that completed the record.
    pub stamp: Stamp,
    /// The inner type once decrypted.
    pub content_type: ContentType,
    /// Known once decrypted. It starts again with each key.
    pub sequence: Option<u64>,
    pub plaintext: Option<&'a [u8]>,
    /// Where `plaintext` lies in the plaintext stream. Rejected early data lies nowhere.
    pub plaintext_offset: Option<u64>,
}

/// What is known of a connection, whether or not it could be decrypted.
#[derive(Clone, Debug, Default)]
pub struct Info {
    pub sni: Option<Vec<u8>>,
    /// The protocol that the server chose.
    pub alpn: Option<Vec<u8>>,
    pub alpn_offered: Vec<Vec<u8>>,
    pub version: Option<Version>,
    pub cipher_suite: Option<CipherSuite>,
    pub client_random: Option<[u8; 32]>,
    /// One, unless there was a renegotiation or TLS around this TLS.
    pub keyed: Vec<Keyed>,
    /// Whether a key for application data fitted.
    pub decrypted: PerDirection<bool>,
    pub problem: Option<Problem>,
}

/// The random of a hello (RFC 8446 §4.1.2).
pub type Random = [u8; 32];

type Emit<'a> = dyn FnMut(Event<'_>) + 'a;
