//! One end of a connection as a sender: its keys, its ids, and what it has sent.

use std::collections::VecDeque;

use super::crypto_stream::CryptoStream;
use super::event::ConnectionClose;
use super::header::{Cid, PacketKind};
use super::keys::Keys;
use super::receipts::Receipts;
use super::streams::Streams;
use crate::flow::{Direction, Stamp};
use crate::limits;
use crate::tls::Problem;

/// What belongs to the packets of one kind.
#[derive(Default)]
pub(super) struct Level {
    pub keys: Option<Box<Keys>>,
    /// One past the highest packet number.
    pub expected: u64,
    pub crypto: CryptoStream,
    /// Packets in a row that did not open.
    pub failures: u64,
}

impl Level {
    /// Searches that keep failing become rare.
    pub fn is_worth_a_search(&self) -> bool {
        self.failures <= limits::QUIC_FAILED_PACKETS || self.failures.is_power_of_two()
    }
}

/// One end of a connection.
pub(super) struct Peer {
    levels: [Level; 4],
    /// The ids that it may send to, the newest last.
    pub destinations: VecDeque<Cid>,
    /// The tokens with which it may reset the connection (RFC 9000 §10.3).
    pub reset_tokens: VecDeque<[u8; 16]>,
    /// Of the id in its short headers.
    pub id_len: Option<usize>,
    /// Of its datagrams under segmentation offload.
    pub segment_size: Option<usize>,
    pub receipts: Receipts,
    pub streams: Streams,
    pub bytes: u64,
    /// The capture's numbers for its latest 0-RTT or 1-RTT packet, and for the latest with an ACK.
    pub last_heard: u64,
    pub last_ack: u64,
    /// Its first CONNECTION_CLOSE.
    pub closed: Option<Stamp>,
    /// A close in the handshake that may stand for one with the application's code.
    pub veiled_close: Option<ConnectionClose<'static>>,
    /// Why its 1-RTT packets do not open, until one does.
    pub problem: Option<Problem>,
}

impl Peer {
    pub fn new(direction: Direction) -> Self {
        Self {
            levels: Default::default(),
            destinations: VecDeque::new(),
            reset_tokens: VecDeque::new(),
            id_len: None,
            segment_size: None,
            receipts: Receipts::default(),
            streams: Streams::new(direction),
            bytes: 0,
            last_heard: 0,
            last_ack: 0,
            closed: None,
            veiled_close: None,
            problem: None,
        }
    }

    /// Only for the four kinds that are protected.
    pub fn level(&mut self, kind: PacketKind) -> &mut Level {
        &mut self.levels[kind as usize]
    }

    pub fn has_keys(&self, kind: PacketKind) -> bool {
        self.levels[kind as usize].keys.is_some()
    }

    /// Whether a packet with a short header goes to an id that is known.
    #[inline]
    pub fn addresses(&self, packet: &[u8]) -> bool {
        self.destinations.iter().any(|id| packet[1..].starts_with(id.bytes()))
    }

    pub fn memory(&self) -> usize {
        let level = |it: &Level| it.crypto.memory() + it.keys.iter().count() * size_of::<Keys>();
        self.levels.iter().map(level).sum::<usize>()
            + self.receipts.memory()
            + self.streams.memory()
    }
}
