//! pcap records and pcapng blocks. Lengths are checked here, before pcap-parser sees the bytes.

use std::ops::Range;

use pcap_parser::{Block, InterfaceDescriptionBlock, OptionCode, PcapHeader, SecretsType};

use super::{Interface, LinkType, range_within};
use crate::limits;
use crate::time::Timestamp;

pub(super) const SECTION_HEADER: u32 = 0x0a0d_0d0a;
pub(super) const INTERFACE_DESCRIPTION: u32 = 1;
const OBSOLETE_PACKET: u32 = 2;
const SIMPLE_PACKET: u32 = 3;
pub(super) const ENHANCED_PACKET: u32 = 6;
pub(super) const DECRYPTION_SECRETS: u32 = 10;
/// A journal entry, two kinds of custom block and three of system-call event.
const NUMBERED_BLOCKS: [u32; 6] = [9, 0xbad, 0x4000_0bad, 0x204, 0x216, 0x221];
const NANOS_PER_SECOND: i128 = 1_000_000_000;

/// A packet or a key log in a capture file. `data` is its place in the bytes that were parsed.
#[derive(Debug)]
pub(super) struct Record {
    pub time: Timestamp,
    pub kind: RecordKind,
    pub data: Range<usize>,
}

/// What the data of a [`Record`] is.
#[derive(Debug)]
pub(super) enum RecordKind {
    /// `interface` counts within a pcapng section.
    Packet {
        link: LinkType,
        original_len: u32,
        interface: u32,
    },
    Secrets,
}

/// What some bytes of a capture file begin with. `len` is what it takes up, or needs.
pub(super) enum Parsed {
    Record { len: usize, record: Record },
    Other { len: usize },
    Needs { len: usize },
    Damaged(Damage),
}

/// Why a capture file cannot be read any further.
#[derive(Debug, thiserror::Error)]
pub(super) enum Damage {
    #[error("a length of {0} bytes passes the packet length limit of {max}", max = limits::CAPTURE_BLOCK)]
    TooLong(u32),
    #[error("only zeros where a packet should start")]
    Zeros,
    #[error("a block's lengths do not agree")]
    BlockLength,
    #[error("a block of type {0:#x} is malformed")]
    Malformed(u32),
    #[error("a section is of pcapng version {0}, and only version 1 is known")]
    Version(u16),
    #[error("a packet names interface {0}, which the section does not describe")]
    NoInterface(u32),
    #[error("a section passes the limit of {} interfaces", limits::INTERFACES)]
    TooManyInterfaces,
}

/// A file's format, with what its headers have said so far.
pub(super) enum Format {
    /// `None` before the file header.
    Pcap(Option<PcapHeader>),
    Pcapng(Section),
}

impl Format {
    pub fn detect(start: &[u8]) -> Option<Self> {
        match u32::from_le_bytes(*start.first_chunk()?) {
            SECTION_HEADER => Some(Self::Pcapng(Section::default())),
            0xa1b2_c3d4 | 0xa1b2_3c4d | 0xa1b2_cd34 | 0xd4c3_b2a1 | 0x4d3c_b2a1 => {
                Some(Self::Pcap(None))
            }
            _ => None,
        }
    }

    pub fn is_pcapng(&self) -> bool {
        matches!(self, Self::Pcapng(_))
    }

    #[inline]
    pub fn interface(&self, number: u32) -> Option<&Interface> {
        let Self::Pcapng(section) = self else { return None };
        section.interfaces.get(number as usize).map(|described| &described.interface)
    }

    #[inline]
    pub fn parse(&mut self, bytes: &[u8]) -> Parsed {
        match self {
            Self::Pcap(header) => parse_pcap(header, bytes),
            Self::Pcapng(section) => section.parse(bytes),
        }
    }
}

fn word(bytes: &[u8], at: usize, big_endian: bool) -> Option<u32> {
    let word = *bytes.get(at..)?.first_chunk()?;
    Some(if big_endian { u32::from_be_bytes(word) } else { u32::from_le_bytes(word) })
}

#[inline]
fn parse_pcap(current: &mut Option<PcapHeader>, bytes: &[u8]) -> Parsed {
    // Files joined with `cat` have a file header, version 2.4, between two records.
    let joined = matches!(bytes.get(4..8), Some([2, 0, 4, 0] | [0, 2, 0, 4]))
        && Format::detect(bytes).is_some_and(|format| !format.is_pcapng());
    let Some(header) = current.as_ref().filter(|_| !joined) else {
        let Ok((rest, header)) = pcap_parser::parse_pcap_header(bytes) else {
            return Parsed::Needs { len: 24 };
        };
        *current = Some(header);
        return Parsed::Other { len: bytes.len() - rest.len() };
    };
    let header_len = if header.is_modified_format() { 24 } else { 16 };
    let Some(captured) = word(bytes, 8, header.is_bigendian()) else {
        return Parsed::Needs { len: header_len };
    };
    if captured as usize > limits::CAPTURE_BLOCK {
        return Parsed::Damaged(Damage::TooLong(captured));
    }
    let len = header_len + captured as usize;
    let parsed = match header {
        _ if header.is_bigendian() => pcap_parser::parse_pcap_frame_be(bytes),
        _ if header.is_modified_format() => pcap_parser::parse_pcap_frame_modified(bytes),
        _ => pcap_parser::parse_pcap_frame(bytes),
    };
    let Ok((_, frame)) = parsed else { return Parsed::Needs { len } };
    if frame.ts_sec | frame.ts_usec | frame.caplen | frame.origlen == 0 {
        return Parsed::Damaged(Damage::Zeros);
    }
    let unit = if header.is_nanosecond_precision() { 1 } else { 1000 };
    let time = Timestamp(i64::from(frame.ts_sec) * 1_000_000_000 + i64::from(frame.ts_usec) * unit);
    // The upper half of the link type field holds flags.
    let link = LinkType(header.network.0 as u16);
    let kind = RecordKind::Packet { link, original_len: frame.origlen, interface: 0 };
    Parsed::Record { len, record: Record { time, kind, data: header_len..len } }
}

/// What holds throughout one pcapng section.
#[derive(Default)]
pub(super) struct Section {
    big_endian: bool,
    interfaces: Vec<Described>,
    /// Blocks without a timestamp take that of the packet before.
    last_time: Timestamp,
}

/// An interface, and how to read the blocks of its packets.
struct Described {
    interface: Interface,
    snap_len: u32,
    ticks_per_second: i128,
    offset_seconds: i64,
}

impl Described {
    fn new(block: &InterfaceDescriptionBlock, number: u32, big_endian: bool) -> Self {
        let option = |code| block.options.iter().find(|o| o.code == code && o.len > 0);
        let resolution = option(OptionCode::IfTsresol).and_then(|o| o.value.first().copied());
        let resolution = resolution.unwrap_or(6);
        let base: i128 = if resolution & 0x80 == 0 { 10 } else { 2 };
        let offset = option(OptionCode::IfTsoffset).and_then(|o| o.value.first_chunk().copied());
        let read = if big_endian { i64::from_be_bytes } else { i64::from_le_bytes };
        let text = |code| {
            let value = option(code).and_then(|o| o.value.get(..o.len.into())).unwrap_or_default();
            value[..value.len().min(limits::INTERFACE_TEXT_BYTES)].into()
        };
        let (name, description) = (text(OptionCode::IfName), text(OptionCode::IfDescription));
        Self {
            interface: Interface {
                link: LinkType(block.linktype.0 as u16),
                number,
                name,
                description,
            },
            snap_len: block.snaplen,
            ticks_per_second: base.saturating_pow((resolution & 0x7f).into()),
            offset_seconds: offset.map_or(0, read),
        }
    }

    fn time(&self, high: u32, low: u32) -> Timestamp {
        let ticks = i128::from(high) << 32 | i128::from(low);
        let nanos = match self.ticks_per_second {
            1_000_000 => ticks * 1000,
            NANOS_PER_SECOND => ticks,
            rate => ticks * NANOS_PER_SECOND / rate,
        };
        Timestamp::from_nanos(nanos + i128::from(self.offset_seconds) * NANOS_PER_SECOND)
    }
}

impl Section {
    fn parse(&mut self, bytes: &[u8]) -> Parsed {
        let (Some(kind), Some(order)) = (word(bytes, 0, self.big_endian), bytes.get(8..12)) else {
            return Parsed::Needs { len: 12 };
        };
        if kind == SECTION_HEADER {
            self.big_endian = match order {
                [0x1a, 0x2b, 0x3c, 0x4d] => true,
                [0x4d, 0x3c, 0x2b, 0x1a] => false,
                _ => return Parsed::Damaged(Damage::Malformed(kind)),
            };
            self.interfaces.clear();
        }
        let declared = word(bytes, 4, self.big_endian).unwrap_or(0);
        let len = declared as usize;
        match len {
            0 if kind == 0 => return Parsed::Damaged(Damage::Zeros),
            0..12 => return Parsed::Damaged(Damage::BlockLength),
            _ if len > limits::CAPTURE_BLOCK => return Parsed::Damaged(Damage::TooLong(declared)),
            _ if len > bytes.len() => return Parsed::Needs { len },
            _ if word(bytes, len - 4, self.big_endian) != Some(declared) => {
                return Parsed::Damaged(Damage::BlockLength);
            }
            _ => {}
        }
        match self.block(kind, &bytes[..len]) {
            Ok(Some(record)) => Parsed::Record { len, record },
            Ok(None) => Parsed::Other { len },
            Err(damage) => Parsed::Damaged(damage),
        }
    }

    fn block(&mut self, kind: u32, bytes: &[u8]) -> Result<Option<Record>, Damage> {
        let malformed = || Damage::Malformed(kind);
        let parsed = match kind {
            // Another major version lays its blocks out in another way; a minor one does not.
            SECTION_HEADER => {
                let versions = word(bytes, 12, self.big_endian).ok_or_else(malformed)?;
                let major = if self.big_endian { versions >> 16 } else { versions } as u16;
                return if major == 1 { Ok(None) } else { Err(Damage::Version(major)) };
            }
            ENHANCED_PACKET | OBSOLETE_PACKET => return self.packet(kind, bytes).map(Some),
            INTERFACE_DESCRIPTION | SIMPLE_PACKET | DECRYPTION_SECRETS if self.big_endian => {
                pcap_parser::parse_block_be(bytes)
            }
            INTERFACE_DESCRIPTION | SIMPLE_PACKET | DECRYPTION_SECRETS => {
                pcap_parser::parse_block_le(bytes)
            }
            // Their bytes are left out: they may be anything, secrets included.
            _ if NUMBERED_BLOCKS.contains(&kind) => {
                let kind =
                    RecordKind::Packet { link: LinkType::NO_PACKET, original_len: 0, interface: 0 };
                return Ok(Some(Record { time: self.last_time, kind, data: 0..0 }));
            }
            _ => return Ok(None),
        };
        let (kind, data) = match parsed.map_err(|_| malformed())?.1 {
            Block::InterfaceDescription(_) if self.interfaces.len() == limits::INTERFACES => {
                return Err(Damage::TooManyInterfaces);
            }
            Block::InterfaceDescription(block) => {
                let number = self.interfaces.len() as u32;
                self.interfaces.push(Described::new(&block, number, self.big_endian));
                return Ok(None);
            }
            Block::SimplePacket(block) => {
                let interface = self.interfaces.first().ok_or(Damage::NoInterface(0))?;
                let snap_len = if interface.snap_len == 0 { u32::MAX } else { interface.snap_len };
                let len = block.data.len().min(block.origlen.min(snap_len) as usize);
                let link = interface.interface.link;
                let kind = RecordKind::Packet { link, original_len: block.origlen, interface: 0 };
                (kind, &block.data[..len])
            }
            Block::DecryptionSecrets(block) if block.secrets_type == SecretsType::TlsKeyLog => {
                let data = block.data.get(..block.secrets_len as usize).ok_or_else(malformed)?;
                (RecordKind::Secrets, data)
            }
            _ => return Ok(None),
        };
        let data = range_within(bytes, data).ok_or_else(malformed)?;
        Ok(Some(Record { time: self.last_time, kind, data }))
    }

    /// The enhanced packet block, and its forerunner with a 16-bit interface id. pcap-parser does
    /// not know the older one, and would refuse a packet over a flaw in options that we never use.
    fn packet(&mut self, kind: u32, bytes: &[u8]) -> Result<Record, Damage> {
        const DATA_START: usize = 28;
        let body = &bytes[..bytes.len() - 4];
        let field = |at| word(body, at, self.big_endian).ok_or(Damage::Malformed(kind));
        let id = match kind {
            ENHANCED_PACKET => field(8)?,
            _ if self.big_endian => field(8)? >> 16,
            _ => field(8)? & 0xffff,
        };
        let interface = self.interfaces.get(id as usize).ok_or(Damage::NoInterface(id))?;
        let time = interface.time(field(12)?, field(16)?);
        let end = DATA_START.saturating_add(field(20)? as usize);
        if end > body.len() {
            return Err(Damage::BlockLength);
        }
        let link = interface.interface.link;
        let kind = RecordKind::Packet { link, original_len: field(24)?, interface: id };
        self.last_time = time;
        Ok(Record { time, kind, data: DATA_START..end })
    }
}
