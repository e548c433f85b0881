//! UDP datagrams to the ordered bytes of QUIC's streams, with explicit gaps (RFC 9000, 9001, 9369).
//!
//! `table` finds a datagram's connection, `unprotect` opens its packets, `connection` follows their
//! frames, and `streams` puts the bytes in order. The ids that a peer moves to are themselves
//! encrypted, so routing and decryption cannot be parted, and all of this runs on one thread.

mod assembler;
mod backlog;
mod boundary;
mod connection;
mod crypto_stream;
mod early;
mod event;
mod frame;
mod header;
mod keys;
mod meter;
mod output;
mod parameters;
mod peer;
mod protection;
mod ranges;
mod receipts;
mod routes;
mod search;
mod strays;
mod streams;
mod table;
#[cfg(any(test, fuzzing))]
pub mod testing;
#[cfg(test)]
mod tests;
mod unprotect;
mod version;
mod waiting;
mod wire;

pub use self::event::{Abort, CloseCode, ConnectionClose, Event, is_reserved_in_http3};
pub use self::frame::{Frame, transport_error_name};
pub use self::header::PacketKind;
pub use self::meter::Meter;
pub use self::output::{Info, Output, Packet, Summary};
pub use self::table::Table;
#[cfg(any(test, fuzzing))]
pub use self::version::Version;
