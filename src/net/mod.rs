//! Link layers, tunnels and IP fragments to TCP segments and UDP datagrams.

mod fragment;
mod ip;
mod link;
mod names;
mod options;
mod pdu;
#[cfg(test)]
mod tests;
mod transport;
mod tunnel;
mod wifi;

use std::fmt;
use std::net::{IpAddr, SocketAddr};

use self::fragment::{Fragment, Fragments};
pub use self::options::{Multipath, TcpOptions};
use self::pdu::Dissectors;
pub use self::pdu::WholeMessages;
use crate::capture::LinkType;
use crate::limits;

/// A TCP segment, with the innermost addresses.
#[derive(Clone, Copy, Debug)]
pub struct Segment<'a> {
    pub src: SocketAddr,
    pub dst: SocketAddr,
    /// `None` in an exported PDU that does not say where its bytes lay.
    pub seq: Option<u32>,
    pub ack: Option<u32>,
    pub syn: bool,
    pub fin: bool,
    pub rst: bool,
    pub psh: bool,
    /// As sent, without its scale.
    pub window: u16,
    pub options: TcpOptions<'a>,
    pub network: Network,
    /// IPv4's identification; 0 without one.
    pub ip_id: u16,
    pub payload: &'a [u8],
    /// Payload bytes that the snap length cut off.
    pub missing: u32,
}

/// A UDP datagram that is no tunnel, with the innermost addresses.
#[derive(Clone, Copy, Debug)]
pub struct Datagram<'a> {
    pub src: SocketAddr,
    pub dst: SocketAddr,
    pub payload: &'a [u8],
    /// The snap length cut it short.
    pub is_cut: bool,
    /// What it looks like: [`NotTcp::Udp`] or [`NotTcp::Quic`].
    pub kind: NotTcp,
}

/// What a packet carries under all its wrappings.
#[derive(Clone, Copy)]
pub enum Carried<'a> {
    Tcp(&'a Segment<'a>),
    Udp(&'a Datagram<'a>),
}

/// The VLANs and overlay networks that a packet was seen in. Addresses are unique only within one.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Network(u32);

impl Network {
    /// The network with this id inside `self`. Id 0 stands for none (IEEE 802.1Q's priority tag).
    pub fn enter(self, id: u32) -> Self {
        if id == 0 { self } else { Self(self.0.wrapping_mul(0x9e37_79b1).wrapping_add(id)) }
    }
}

impl Segment<'_> {
    /// Without numbers, flags or bytes.
    pub fn between(src: SocketAddr, dst: SocketAddr) -> Self {
        Self {
            src,
            dst,
            seq: None,
            ack: None,
            syn: false,
            fin: false,
            rst: false,
            psh: false,
            window: 0,
            options: TcpOptions::default(),
            network: Network::default(),
            ip_id: 0,
            payload: &[],
            missing: 0,
        }
    }

    /// What is left when the packet's bytes are gone.
    pub fn without_bytes(&self) -> Segment<'static> {
        Segment { options: TcpOptions::default(), payload: &[], ..*self }
    }

    /// Whether it had no payload on the wire.
    pub fn is_empty(&self) -> bool {
        self.payload.is_empty() && self.missing == 0
    }
}

/// What a packet held instead of a TCP segment.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum NotTcp {
    UnknownLink(LinkType),
    Arp,
    UnknownEtherType(u16),
    /// A protocol that carries no TCP, by its name.
    Other(&'static str),
    /// One that may, but that is not read.
    Unread(&'static str),
    Icmp,
    Udp,
    Quic,
    Ipsec,
    OtherIp(u8),
    /// A piece of a datagram that is not yet whole.
    Fragment,
    /// This header is cut short or makes no sense.
    Malformed(Layer),
    TooDeep,
}

impl NotTcp {
    /// Whether the packet may have held HTTP/2 that we could not reach.
    pub fn is_skipped(self) -> bool {
        matches!(
            self,
            Self::UnknownLink(_)
                | Self::UnknownEtherType(_)
                | Self::Unread(_)
                | Self::Malformed(_)
                | Self::TooDeep
        )
    }
}

impl fmt::Display for NotTcp {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::UnknownLink(link) => match names::link(link.0) {
                Some(name) => write!(f, "{name}, link type {}", link.0),
                None => write!(f, "unknown link type {}", link.0),
            },
            Self::UnknownEtherType(number) => write!(f, "unknown EtherType {number:#06x}"),
            Self::Arp => f.write_str("ARP"),
            Self::Other(name) | Self::Unread(name) => f.write_str(name),
            Self::Icmp => f.write_str("ICMP"),
            Self::Udp => f.write_str("UDP"),
            Self::Quic => f.write_str("QUIC"),
            Self::Ipsec => f.write_str("IPsec"),
            Self::OtherIp(number) => match names::ip_protocol(*number) {
                Some(name) => f.write_str(name),
                None => write!(f, "IP protocol {number}"),
            },
            Self::Fragment => f.write_str("IP fragment"),
            Self::Malformed(layer) => write!(f, "cut or malformed {} header", layer.name()),
            Self::TooDeep => write!(f, "past the depth limit of {} headers", limits::HEADER_DEPTH),
        }
    }
}

/// A header in front of the TCP payload.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Layer {
    Ethernet,
    LinuxCooked,
    LinuxCooked2,
    Loopback,
    Nflog,
    Pktap,
    ExportedPdu,
    Ppp,
    Snap,
    Vlan,
    Mpls,
    Pppoe,
    Ipv4,
    Ipv6,
    IpExtension,
    Gre,
    Erspan,
    Udp,
    Vxlan,
    Geneve,
    GtpU,
    Radiotap,
    Ppi,
    Prism,
    Wifi,
    Erf,
    Hdlc,
    VnTag,
    CiscoTag,
    CiscoMetadata,
    ETag,
    FabricPath,
    Pbb,
    Trill,
    Wccp,
    Tzsp,
    Tcp,
}

impl Layer {
    pub fn name(self) -> &'static str {
        match self {
            Self::Ethernet => "Ethernet",
            Self::LinuxCooked => "Linux cooked v1",
            Self::LinuxCooked2 => "Linux cooked v2",
            Self::Loopback => "Loopback",
            Self::Nflog => "NFLOG",
            Self::Pktap => "PKTAP",
            Self::ExportedPdu => "Exported PDU",
            Self::Ppp => "PPP",
            Self::Snap => "LLC/SNAP",
            Self::Vlan => "VLAN",
            Self::Mpls => "MPLS",
            Self::Pppoe => "PPPoE",
            Self::Ipv4 => "IPv4",
            Self::Ipv6 => "IPv6",
            Self::IpExtension => "IP extension",
            Self::Gre => "GRE",
            Self::Erspan => "ERSPAN",
            Self::Udp => "UDP",
            Self::Vxlan => "VXLAN",
            Self::Geneve => "Geneve",
            Self::GtpU => "GTP-U",
            Self::Radiotap => "Radiotap",
            Self::Ppi => "PPI",
            Self::Prism => "Prism or AVS",
            Self::Wifi => "802.11",
            Self::Erf => "ERF",
            Self::Hdlc => "Cisco HDLC",
            Self::VnTag => "VN-Tag",
            Self::CiscoTag => "Cisco tag",
            Self::CiscoMetadata => "Cisco metadata",
            Self::ETag => "802.1BR E-Tag",
            Self::FabricPath => "FabricPath",
            Self::Pbb => "PBB",
            Self::Trill => "TRILL",
            Self::Wccp => "WCCP",
            Self::Tzsp => "TZSP",
            Self::Tcp => "TCP",
        }
    }
}

/// What the bytes at the cursor are.
#[derive(Clone, Copy, Debug)]
enum Next {
    Link(LinkType),
    EtherType(u16),
    /// IPv4 or IPv6, by the version field.
    Ip,
    Protocol(Addresses, u8),
    Fragment(Fragment),
    Datagram {
        src: SocketAddr,
        dst: SocketAddr,
    },
    /// An ICMP message, which may quote a segment.
    Icmp {
        is_v6: bool,
    },
    /// The payload of a stream between these ends.
    Payload {
        src: SocketAddr,
        dst: SocketAddr,
        seq: Option<u32>,
        ack: Option<u32>,
    },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
struct Addresses {
    src: IpAddr,
    dst: IpAddr,
}

type Step = Result<Next, NotTcp>;

/// The part of a packet that is still to be unwrapped.
struct Cursor<'a, 't, T> {
    bytes: &'a [u8],
    /// Bytes that followed on the wire but were not captured.
    missing: usize,
    /// `bytes` is only the first fragment of a datagram, and the rest may yet come.
    first_fragment: bool,
    /// Headers passed so far. Every round of unwrapping passes one, so this ends all loops.
    depth: usize,
    network: Network,
    ip_id: u16,
    dissectors: Dissectors,
    trace: &'t mut T,
}

impl<'a, T: FnMut(Layer, &[u8])> Cursor<'a, '_, T> {
    /// The first `N` bytes of a header, without moving past them.
    fn peek<const N: usize>(&self, layer: Layer) -> Result<[u8; N], NotTcp> {
        self.bytes.first_chunk().copied().ok_or(NotTcp::Malformed(layer))
    }

    /// Moves past a header.
    fn take(&mut self, layer: Layer, len: usize) -> Result<&'a [u8], NotTcp> {
        if self.depth == limits::HEADER_DEPTH && layer != Layer::Tcp {
            return Err(NotTcp::TooDeep);
        }
        self.depth += 1;
        let (header, rest) = self.bytes.split_at_checked(len).ok_or(NotTcp::Malformed(layer))?;
        (self.trace)(layer, header);
        self.bytes = rest;
        Ok(header)
    }
}

fn be16(bytes: &[u8], at: usize) -> u16 {
    u16::from_be_bytes([bytes[at], bytes[at + 1]])
}

/// An LLC header that an EtherType follows (RFC 1042, IEEE 802.1H).
fn is_snap(bytes: &[u8]) -> bool {
    matches!(bytes, [0xaa, 0xaa, 3, 0, 0, 0 | 0xf8, ..])
}

fn be24(bytes: &[u8], at: usize) -> u32 {
    u32::from_be_bytes([0, bytes[at], bytes[at + 1], bytes[at + 2]])
}

/// The parts of a packet that unwrapping needs.
#[derive(Clone, Copy, Debug)]
pub struct Frame<'a> {
    pub link: LinkType,
    pub data: &'a [u8],
    pub original_len: u32,
    pub time: crate::time::Timestamp,
}

/// Takes the headers off packets, and holds IP fragments until their datagram is whole.
pub struct Unwrapper {
    fragments: Fragments,
    dissectors: Dissectors,
    quoted: Option<[SocketAddr; 2]>,
}

/// Knows no protocol above TCP.
#[cfg(any(test, fuzzing))]
impl Default for Unwrapper {
    fn default() -> Self {
        Self::new(|_| None)
    }
}

impl Unwrapper {
    pub fn new(dissectors: Dissectors) -> Self {
        Self { fragments: Fragments::default(), dissectors, quoted: None }
    }

    /// Numbers for the datagrams that the latest packet was a fragment of, the outermost first.
    #[inline]
    pub fn datagrams(&self) -> &[u64] {
        &self.fragments.latest
    }

    /// After [`NotTcp::Icmp`], the ends of the TCP header that the message quoted, if it did.
    pub fn take_quoted(&mut self) -> Option<[SocketAddr; 2]> {
        self.quoted.take()
    }

    /// Finds the packet's TCP segment and gives it to `deliver`. `trace` sees each header on the
    /// way, as a slice of the packet, or of the reassembled datagram.
    #[inline]
    pub fn unwrap<T: FnMut(Layer, &[u8]), R>(
        &mut self,
        frame: Frame<'_>,
        trace: &mut T,
        deliver: impl FnOnce(&Segment<'_>) -> R,
    ) -> Result<R, NotTcp> {
        self.unwrap_any(frame, trace, |carried| match carried {
            Carried::Tcp(segment) => Ok(deliver(segment)),
            Carried::Udp(datagram) => Err(datagram.kind),
        })
    }

    /// The same for a UDP datagram too.
    #[inline]
    pub fn unwrap_any<T: FnMut(Layer, &[u8]), R>(
        &mut self,
        frame: Frame<'_>,
        trace: &mut T,
        deliver: impl FnOnce(Carried<'_>) -> Result<R, NotTcp>,
    ) -> Result<R, NotTcp> {
        self.fragments.count_packet();
        let missing = (frame.original_len as usize).saturating_sub(frame.data.len());
        let mut cursor = Cursor {
            bytes: frame.data,
            missing,
            first_fragment: false,
            depth: 0,
            ip_id: 0,
            network: Network::default(),
            dissectors: self.dissectors,
            trace,
        };
        // The usual packet goes straight through, which keeps its addresses in registers.
        if frame.link == LinkType::ETHERNET && frame.data.get(12..15) == Some(&[8, 0, 0x45]) {
            cursor.take(Layer::Ethernet, 14)?;
            return match cursor.ip()? {
                Next::Protocol(addresses, transport::TCP) => {
                    deliver(Carried::Tcp(&cursor.tcp(addresses)?))
                }
                next => self.descend(cursor, next, frame, deliver),
            };
        }
        self.descend(cursor, Next::Link(frame.link), frame, deliver)
    }

    fn descend<T: FnMut(Layer, &[u8]), R>(
        &mut self,
        mut cursor: Cursor<'_, '_, T>,
        mut next: Next,
        frame: Frame<'_>,
        deliver: impl FnOnce(Carried<'_>) -> Result<R, NotTcp>,
    ) -> Result<R, NotTcp> {
        loop {
            next = match next {
                Next::Link(link) => cursor.link(link)?,
                Next::EtherType(ether_type) => cursor.ether_type(ether_type)?,
                Next::Ip => cursor.ip()?,
                Next::Protocol(addresses, transport::TCP) => {
                    return deliver(Carried::Tcp(&cursor.tcp(addresses)?));
                }
                Next::Protocol(addresses, protocol) => cursor.protocol(addresses, protocol)?,
                Next::Payload { src, dst, seq, ack } => {
                    return deliver(Carried::Tcp(&Segment {
                        seq,
                        ack,
                        ..cursor.payload(src, dst)
                    }));
                }
                Next::Datagram { .. } if cursor.first_fragment => return Err(NotTcp::Fragment),
                Next::Datagram { src, dst } => {
                    return deliver(Carried::Udp(&cursor.datagram(src, dst)));
                }
                Next::Icmp { is_v6 } => {
                    self.quoted = transport::quoted(cursor.bytes, is_v6);
                    return Err(NotTcp::Icmp);
                }
                Next::Fragment(fragment) => {
                    let addresses = fragment.key.addresses;
                    let is_whole = cursor.missing == 0 && !cursor.first_fragment;
                    if is_whole
                        && let Some(datagram) =
                            self.fragments.add(fragment, cursor.bytes, frame.time)
                    {
                        let cursor = Cursor { bytes: &datagram.payload, ..cursor };
                        let next = Next::Protocol(addresses, datagram.protocol);
                        return self.descend(cursor, next, frame, deliver);
                    }
                    if !fragment.is_first() {
                        return Err(NotTcp::Fragment);
                    }
                    // The start of the segment counts even if the rest never comes. If it does
                    // come, TCP drops the overlap.
                    cursor.first_fragment = true;
                    let next = Next::Protocol(addresses, fragment.protocol);
                    let found = self.descend(cursor, next, frame, deliver);
                    return found.map_err(|_| NotTcp::Fragment);
                }
            };
        }
    }
}
