//! Segments to two ordered byte streams a connection, with explicit gaps.
//!
//! The two streams are also put in causal order: bytes are not delivered before the bytes that
//! they acknowledge. So a response never overtakes its request, however the capture was merged.

mod closed;
mod connection;
mod half;
mod identity;
mod meter;
mod multipath;
mod routes;
mod table;
#[cfg(test)]
mod tests;

use std::fmt;
use std::net::SocketAddr;

pub use self::closed::Closed;
pub use self::meter::{Counts, Header, Mark, Meter, RoundTrips};
pub use self::table::Reassembler;
use crate::flow::{Chunk, Direction, Gap, PerDirection, Stamp};

/// TCP connections count from 0 in the order of their first packets, like Wireshark's `tcp.stream`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ConnectionId(pub u64);

impl ConnectionId {
    /// QUIC connections count from here, so that TCP's keep their numbers.
    const FIRST_QUIC: u64 = 1_000_000_000;

    pub fn quic(index: u64) -> Self {
        Self(Self::FIRST_QUIC + index)
    }

    /// Its place among the QUIC connections, if it is one.
    pub fn quic_index(self) -> Option<u64> {
        self.0.checked_sub(Self::FIRST_QUIC)
    }
}

/// For people: `7`, or `q0` for the first QUIC connection.
impl fmt::Display for ConnectionId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.quic_index() {
            Some(index) => f.pad(&format!("q{index}")),
            None => self.0.fmt(f),
        }
    }
}

/// What is known of a connection at its first packet.
#[derive(Clone, Copy, Debug)]
pub struct Opened {
    /// The address that sends in each direction.
    pub senders: PerDirection<SocketAddr>,
    /// The direction of the SYN, if the handshake was seen.
    pub initiator: Option<Direction>,
    pub first: Stamp,
}

/// A connection that never carries a byte has no events.
#[derive(Clone, Copy, Debug)]
pub enum Event<'a> {
    Open(Opened),
    /// The chunk is the end of its packet's payload; a retransmitted start is left out.
    Data(Direction, Chunk<'a>),
    Gap(Direction, Gap),
    /// Bytes were acknowledged that the capture has not shown, so causal order is lost.
    Lag,
    /// For a [`Meter`], in the order of the capture and ahead of its bytes. Only on request.
    Segment(Direction, &'a Header),
    Close(Closed),
}

/// Receives the events of all connections.
pub trait Sink {
    fn event(&mut self, connection: ConnectionId, event: Event<'_>);
}

impl<F: FnMut(ConnectionId, Event<'_>)> Sink for F {
    fn event(&mut self, connection: ConnectionId, event: Event<'_>) {
        self(connection, event);
    }
}
