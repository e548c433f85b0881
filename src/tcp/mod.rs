//! Segments to two ordered byte streams a connection, with explicit gaps.
//!
//! The two streams are also put in causal order: bytes are not delivered before the bytes that
//! they acknowledge. So a response never overtakes its request, however the capture was merged.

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
use std::time::Duration;

pub use self::meter::{Counts, Header, Mark, Meter, RoundTrips};
pub use self::table::Reassembler;
use crate::flow::{Chunk, Direction, Ending, Gap, Hangup, PerDirection, Stamp};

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

/// What is known of a connection once it is over.
#[derive(Clone, Copy, Debug)]
pub struct Closed {
    pub ending: Ending,
    pub last: Stamp,
    pub packets: u64,
    pub fins: PerDirection<Option<Stamp>>,
    /// The packet of [`Ending::Reset`].
    pub reset: Option<Stamp>,
    /// The last packet with new bytes.
    pub last_data: PerDirection<Option<u64>>,
}

impl Closed {
    /// Without a FIN or a RST.
    pub fn new(ending: Ending, last: Stamp, packets: u64) -> Self {
        let (fins, reset, last_data) = Default::default();
        Self { ending, last, packets, fins, reset, last_data }
    }

    /// `capture_end` is the latest packet of the whole capture so far.
    pub fn hangup(&self, client: Direction, capture_end: Stamp) -> Hangup {
        let Self { ending, last, fins, reset, last_data, .. } = *self;
        // A client may close its half and read on. Then the server's reset is the server's doing.
        let leads_to_reset = |&(closer, fin): &(Direction, Stamp)| {
            let has_gone_on = last_data[closer.opposite()] > Some(fin.packet);
            reset.is_some_and(|reset| fin.packet < reset.packet)
                && (closer != client || ending == Ending::Reset(client) || !has_gone_on)
        };
        let closers = Direction::BOTH.into_iter().filter_map(|way| Some((way, fins[way]?)));
        let first = closers.filter(leads_to_reset).min_by_key(|(_, fin)| fin.packet);
        let (ending, stamp) = match (ending, first) {
            (Ending::Reset(_), Some((closer, fin))) => (Ending::Fin(closer), fin),
            (Ending::Reset(_), None) => (ending, reset.unwrap_or(last)),
            (Ending::Fin(closer), _) => (ending, fins[closer].unwrap_or(last)),
            (Ending::HalfClosed(closer), _) if closer != client => {
                (ending, fins[closer].unwrap_or(last))
            }
            (Ending::HalfClosed(_) | Ending::EndOfCapture, _) => {
                (ending, Stamp { time: capture_end.time, ..last })
            }
            (Ending::Idle(millis), _) => {
                let time = last.time.after(Duration::from_millis(millis.into()));
                (ending, Stamp { time, ..last })
            }
            (Ending::Replaced | Ending::Evicted, _) => (ending, last),
        };
        let is_before_reset = |fin: &Stamp| reset.is_none_or(|reset| fin.packet < reset.packet);
        Hangup { ending, stamp, fins: PerDirection(fins.0.map(|fin| fin.filter(is_before_reset))) }
    }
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
