//! Every packet of the capture, and reading its bytes again.

use std::cell::RefCell;
use std::ops::Range;

use super::Store;
use super::spill::Extent;
use crate::capture::{LinkType, range_within};
use crate::engine;
use crate::limits;
use crate::net::{self, Layer, NotTcp, Segment, Unwrapper};
use crate::tcp::{ConnectionId, Mark};
use crate::time::Timestamp;

/// A packet's time, and where its bytes are.
#[derive(Clone, Copy, Debug)]
pub struct PacketRecord {
    pub time: Timestamp,
    pub offset: u64,
    pub len: u32,
    pub original_len: u32,
    pub connection: u32,
    pub link: LinkType,
    /// Which input `offset` is in.
    pub input: u16,
}

impl PacketRecord {
    pub const NO_CONNECTION: u32 = u32::MAX;
    /// In place of an input: the bytes are in the spill.
    pub const SPILLED: u16 = u16::MAX;

    pub fn connection(&self) -> Option<ConnectionId> {
        (self.connection != Self::NO_CONNECTION).then_some(ConnectionId(self.connection.into()))
    }

    fn frame<'a>(&self, data: &'a [u8]) -> net::Frame<'a> {
        net::Frame { link: self.link, data, original_len: self.original_len, time: self.time }
    }
}

/// Bytes of the packet, or of the datagram that it completes.
#[derive(Clone, Debug)]
pub struct PacketRange {
    pub in_datagram: bool,
    pub range: Range<usize>,
}

/// The bytes of one link, tunnel, IP or transport header.
pub struct Header {
    pub layer: Layer,
    pub stretch: PacketRange,
}

/// The segment in a packet.
pub struct Tcp {
    /// Without its payload.
    pub segment: Segment<'static>,
    pub payload: PacketRange,
}

/// A packet that was read again, with its headers found.
pub struct Unwrapped {
    pub record: PacketRecord,
    pub data: Vec<u8>,
    /// What was reassembled from IP fragments.
    pub datagram: Vec<u8>,
    pub headers: Vec<Header>,
    pub tcp: Result<Tcp, NotTcp>,
}

impl Unwrapped {
    fn new(record: PacketRecord, data: Vec<u8>, unwrapper: &mut Unwrapper) -> Self {
        let datagram = RefCell::new(Vec::new());
        let locate = |part: &[u8]| match range_within(&data, part) {
            Some(range) => PacketRange { in_datagram: false, range },
            None => {
                let mut datagram = datagram.borrow_mut();
                datagram.extend_from_slice(part);
                PacketRange {
                    in_datagram: true,
                    range: datagram.len() - part.len()..datagram.len(),
                }
            }
        };
        let mut headers = Vec::new();
        let mut trace =
            |layer, bytes: &[u8]| headers.push(Header { layer, stretch: locate(bytes) });
        let tcp = unwrapper.unwrap(record.frame(&data), &mut trace, |segment| Tcp {
            segment: segment.without_bytes(),
            payload: locate(segment.payload),
        });
        Self { record, datagram: datagram.into_inner(), data, headers, tcp }
    }

    pub fn bytes(&self, stretch: &PacketRange) -> &[u8] {
        &(if stretch.in_datagram { &self.datagram } else { &self.data })[stretch.range.clone()]
    }

    fn is_fragment(&self) -> bool {
        let is_fragmenting = |header: &Header| match (header.layer, self.bytes(&header.stretch)) {
            (Layer::Ipv4, &[_, _, _, _, _, _, high, low, ..]) => high & 0x3f != 0 || low != 0,
            (layer, _) => layer == Layer::IpExtension,
        };
        self.headers.iter().any(is_fragmenting)
    }
}

impl Store {
    pub fn packet_count(&self) -> usize {
        self.packets.len()
    }

    /// Packets count from 1.
    pub fn packet(&self, number: u64) -> Option<PacketRecord> {
        self.packets.get(usize::try_from(number).ok()?.checked_sub(1)?).copied()
    }

    pub fn mark(&self, packet: u64) -> Option<Mark> {
        *self.marks.get(usize::try_from(packet).ok()?)?
    }

    pub fn packet_bytes(&self, record: PacketRecord) -> Option<Vec<u8>> {
        let extent = Extent { at: record.offset, len: record.len };
        match record.input {
            PacketRecord::SPILLED => self.bulk.read(extent),
            input => self.files.read(input, extent),
        }
    }

    /// `None` if its file can no longer be read.
    pub fn unwrapped(&self, number: u64) -> Option<Unwrapped> {
        let record = self.packet(number)?;
        let alone = Unwrapped::new(record, self.packet_bytes(record)?, &mut engine::unwrapper());
        if !alone.is_fragment() || record.connection().is_none() {
            return Some(alone);
        }
        let mut unwrapper = engine::unwrapper();
        for earlier in
            (number.saturating_sub(limits::FRAGMENT_REACH)..number).filter_map(|n| self.packet(n))
        {
            let data = self.packet_bytes(earlier)?;
            let _ = unwrapper.unwrap(earlier.frame(&data), &mut |_, _| {}, |_| {});
        }
        Some(Unwrapped::new(record, alone.data, &mut unwrapper))
    }
}
