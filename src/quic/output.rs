//! What the table of connections gives out.

use serde::{Deserialize, Serialize};

use super::event::Event;
use super::header::PacketKind;
use super::parameters::Parameters;
use super::version::Version;
use crate::flow::{Direction, PerDirection, Stamp};
use crate::tcp::{Closed, ConnectionId, Opened};
use crate::tls;

/// What happens to a connection, from `Open` to `Close`.
#[derive(Clone, Copy, Debug)]
pub enum Output<'a> {
    Open(Opened),
    /// Comes whenever the handshake shows more, and before `Close`.
    Info(&'a Info),
    /// Only on request, in front of the events that it causes.
    Packet(Packet, &'a [u8]),
    /// All but `Event::End`, whose time only the end of the capture may tell.
    Event(Event<'a>),
    Close(Closed),
}

/// Receives what happens to all connections.
pub type Sink<'a> = dyn FnMut(ConnectionId, Output<'_>) + 'a;

/// What is known of a connection, whether or not it could be decrypted.
#[derive(Clone, Debug, Default)]
pub struct Info {
    pub tls: tls::Info,
    pub transport: Summary,
}

/// What is known of a connection beside its TLS.
#[derive(Clone, Copy, Debug, Default)]
pub struct Summary {
    pub version: Option<Version>,
    /// UDP payload that was captured.
    pub bytes: PerDirection<u64>,
    /// By the direction in which they were sent.
    pub parameters: PerDirection<Option<Parameters>>,
    pub retries: u64,
    /// How often the connection was seen on a new pair of addresses.
    pub migrations: u64,
    /// The server answered that it does not speak the version.
    pub is_version_refused: bool,
    /// The packet with which an end that had lost its state ended the connection.
    pub stateless_reset: Option<(Direction, Stamp)>,
}

/// One of the packets in a datagram. Its frames go with it, if it was decrypted.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Packet {
    pub direction: Direction,
    pub stamp: Stamp,
    pub kind: PacketKind,
    /// Where it begins in the datagram.
    pub start: u32,
    pub len: u32,
    /// `None` unless it was decrypted.
    pub number: Option<u64>,
    /// Where the frames begin; else the part that is protected, as far as that is known.
    pub header_len: u32,
    /// Its datagram was taken for other UDP at first, and its connection found later.
    pub was_stray: bool,
}
