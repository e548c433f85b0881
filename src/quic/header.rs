//! The parts of a packet's header that are not protected (RFC 9000 §17).
//!
//! The fixed bit is never looked at, as a peer may be allowed to clear it (RFC 9287).

use serde::{Deserialize, Serialize};

use super::version::Version;
use super::wire::Input;

/// RFC 9000 §17.2.
pub(super) const MAX_ID_LEN: usize = 20;
/// A first byte, and the four bytes and the sample that header protection needs (RFC 9001 §5.4.2).
pub(super) const MIN_SHORT_PACKET: usize = 21;

/// A connection id on the wire. `ConnectionId` is our own number for a connection.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub(super) struct Cid {
    len: u8,
    bytes: [u8; MAX_ID_LEN],
}

impl Cid {
    pub fn new(id: &[u8]) -> Option<Self> {
        let mut cid = Self { len: id.len() as u8, ..Self::default() };
        cid.bytes.get_mut(..id.len())?.copy_from_slice(id);
        Some(cid)
    }

    pub fn bytes(&self) -> &[u8] {
        &self.bytes[..self.len.into()]
    }
}

/// The type of a packet.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum PacketKind {
    Initial,
    ZeroRtt,
    Handshake,
    OneRtt,
    Retry,
    VersionNegotiation,
}

impl PacketKind {
    pub fn is_protected(self) -> bool {
        !matches!(self, Self::Retry | Self::VersionNegotiation)
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Initial => "Initial",
            Self::ZeroRtt => "0-RTT",
            Self::Handshake => "Handshake",
            Self::OneRtt => "1-RTT",
            Self::Retry => "Retry",
            Self::VersionNegotiation => "Version Negotiation",
        }
    }
}

/// A long header of a version that can be read.
#[derive(Clone, Copy, Debug)]
pub(super) struct LongHeader {
    pub kind: PacketKind,
    pub version: Version,
    pub destination: Cid,
    pub source: Cid,
    pub has_token: bool,
    /// Where the packet number begins.
    pub number_at: usize,
    /// Of the whole packet. More than was captured, if the packet is cut short.
    pub len: usize,
}

pub(super) fn is_long(packet: &[u8]) -> bool {
    packet.first().is_some_and(|first| first & 0x80 != 0)
}

impl LongHeader {
    pub fn parse(packet: &[u8]) -> Option<Self> {
        use PacketKind::{Handshake, Initial, Retry, VersionNegotiation, ZeroRtt};
        let mut input = Input(packet);
        let bits = usize::from(input.byte().filter(|_| is_long(packet))? >> 4 & 3);
        let version = Version(u32::from_be_bytes(input.take(4)?.try_into().ok()?));
        let kind = match version {
            Version::NEGOTIATION => VersionNegotiation,
            _ if version.is_like_v2() => [Retry, Initial, ZeroRtt, Handshake][bits],
            _ => version.initial_salt().and(Some([Initial, ZeroRtt, Handshake, Retry][bits]))?,
        };
        let destination = Cid::new(input.short_string()?)?;
        let source = Cid::new(input.short_string()?)?;
        let has_token = kind == Initial && !input.string()?.is_empty();
        let rest = match kind {
            Retry | VersionNegotiation => input.0.len(),
            _ => usize::try_from(input.varint()?).ok()?,
        };
        let number_at = packet.len() - input.0.len();
        let len = number_at.checked_add(rest)?;
        Some(Self { kind, version, destination, source, has_token, number_at, len })
    }
}

/// The number nearest to `expected` that ends in these `len` bytes (RFC 9000 §A.3).
pub(super) fn expand_number(truncated: u64, len: usize, expected: u64) -> u64 {
    let window = 1 << (8 * len);
    let candidate = expected & !(window - 1) | truncated;
    if candidate + window / 2 <= expected {
        candidate + window
    } else if candidate > expected + window / 2 && candidate >= window {
        candidate - window
    } else {
        candidate
    }
}
