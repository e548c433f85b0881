//! Link layers and the tags that follow them. etherparse knows only some, so they are read here.

use etherparse::Ethernet2HeaderSlice;

use super::{Cursor, Layer, Next, NotTcp, Step, be16, be24, is_snap, names, wifi};
use crate::capture::LinkType;

impl LinkType {
    pub const NULL: Self = Self(0);
    pub const ETHERNET: Self = Self(1);
    pub const PPP: Self = Self(9);
    pub const PPP_HDLC: Self = Self(50);
    pub const PPPOE: Self = Self(51);
    pub const RAW: Self = Self(101);
    pub const CISCO_HDLC: Self = Self(104);
    pub const WIFI: Self = Self(105);
    pub const LOOP: Self = Self(108);
    pub const LINUX_SLL: Self = Self(113);
    pub const PRISM: Self = Self(119);
    pub const RADIOTAP: Self = Self(127);
    pub const AVS: Self = Self(163);
    pub const PPI: Self = Self(192);
    pub const ERF: Self = Self(197);
    pub const IPV4: Self = Self(228);
    pub const IPV6: Self = Self(229);
    pub const NFLOG: Self = Self(239);
    pub const WIRESHARK_UPPER_PDU: Self = Self(252);
    pub const PKTAP: Self = Self(258);
    pub const LINUX_SLL2: Self = Self(276);
    /// DLT_RAW, which leaks into files, is 12 on most systems and 14 on OpenBSD.
    const DLT_RAW: Self = Self(12);
    const DLT_RAW_OPENBSD: Self = Self(14);
    /// macOS writes PKTAP under this number, which is otherwise for private use.
    const PKTAP_DARWIN: Self = Self(149);
}

pub(super) const ETHER_IPV4: u16 = 0x0800;
pub(super) const ETHER_IPV6: u16 = 0x86dd;
pub(super) const ETHER_MPLS: u16 = 0x8847;
pub(super) const ETHER_BRIDGING: u16 = 0x6558;

impl<T: FnMut(Layer, &[u8])> Cursor<'_, '_, T> {
    #[inline]
    pub(super) fn link(&mut self, link: LinkType) -> Step {
        Ok(match link {
            // Windows' pktmon labels the frames of a wireless adapter as Ethernet.
            LinkType::ETHERNET if self.is_mislabelled_wifi() => self.wifi()?,
            LinkType::ETHERNET => {
                let header = Ethernet2HeaderSlice::from_slice(self.take(Layer::Ethernet, 14)?);
                let header = header.map_err(|_| NotTcp::Malformed(Layer::Ethernet))?;
                Next::EtherType(header.ether_type().0)
            }
            LinkType::LINUX_SLL => {
                let header = self.take(Layer::LinuxCooked, 16)?;
                self.cooked(be16(header, 2), be16(header, 14))
            }
            LinkType::LINUX_SLL2 => {
                let header = self.take(Layer::LinuxCooked2, 20)?;
                self.cooked(be16(header, 8), be16(header, 0))
            }
            // The family's byte order and its number for IPv6 vary; IP's version field does not.
            LinkType::NULL | LinkType::LOOP => self.take(Layer::Loopback, 4).and(Ok(Next::Ip))?,
            LinkType::RAW | LinkType::IPV4 | LinkType::IPV6 => Next::Ip,
            LinkType::DLT_RAW | LinkType::DLT_RAW_OPENBSD => Next::Ip,
            // Cisco's framing shares the link type (RFC 1547 §4.3.1).
            LinkType::PPP_HDLC | LinkType::CISCO_HDLC
                if matches!(self.bytes, [0x0f | 0x8f, ..]) =>
            {
                self.tag(Layer::Hdlc, 4)?
            }
            LinkType::PPP | LinkType::PPP_HDLC | LinkType::CISCO_HDLC => self.ppp()?,
            LinkType::PPPOE => Next::EtherType(0x8864),
            LinkType::WIFI => self.wifi()?,
            LinkType::RADIOTAP => self.radiotap()?,
            LinkType::PRISM | LinkType::AVS => self.prism_or_avs()?,
            LinkType::PPI => self.ppi()?,
            LinkType::ERF => self.erf()?,
            LinkType::NO_PACKET => return Err(NotTcp::Other("a journal, event or custom block")),
            LinkType::NFLOG => self.nflog()?,
            LinkType::PKTAP | LinkType::PKTAP_DARWIN => self.pktap()?,
            LinkType::WIRESHARK_UPPER_PDU => self.exported_pdu()?,
            _ => return Err(NotTcp::UnknownLink(link)),
        })
    }

    #[inline]
    fn is_mislabelled_wifi(&self) -> bool {
        let is_ip = matches!(self.bytes.get(12..15), Some([8, 0, 0x45] | [0x86, 0xdd, 0x60..0x70]));
        self.depth == 0 && !is_ip && wifi::snap_offset(self.bytes).is_some()
    }

    /// A header that ends with the EtherType of what follows.
    fn tag(&mut self, layer: Layer, len: usize) -> Step {
        Ok(Next::EtherType(be16(self.take(layer, len)?, len - 2)))
    }

    /// Endace's record header, which `editcap` keeps when it converts such a file.
    fn erf(&mut self) -> Step {
        let [.., kind] = self.peek::<9>(Layer::Erf)?;
        let (mut len, mut last) = (16, kind);
        while last & 0x80 != 0 {
            last = *self.bytes.get(len).ok_or(NotTcp::Malformed(Layer::Erf))?;
            len += 8;
        }
        let (padding, link) = match kind & 0x7f {
            2 | 11 | 16 | 20 => (2, LinkType::ETHERNET),
            1 | 10 | 15 | 19 => (0, LinkType::PPP_HDLC),
            22 | 23 => (0, LinkType::RAW),
            _ => return Err(NotTcp::Unread("ERF records of another link")),
        };
        self.take(Layer::Erf, len + padding).and(Ok(Next::Link(link)))
    }

    fn cooked(&self, hardware: u16, protocol: u16) -> Next {
        const ARPHRD_NONE: u16 = 0xfffe;
        // A tun device need not fill in the protocol.
        if hardware == ARPHRD_NONE && protocol < 0x600 {
            Next::Ip
        } else {
            Next::EtherType(protocol)
        }
    }

    #[inline]
    pub(super) fn ether_type(&mut self, ether_type: u16) -> Step {
        match ether_type {
            ETHER_IPV4 | ETHER_IPV6 => self.ip(),
            0x8100 | 0x88a8 | 0x9100 | 0x9200 => {
                let tag = self.take(Layer::Vlan, 4)?;
                self.network = self.network.enter((be16(tag, 0) & 0xfff).into());
                Ok(Next::EtherType(be16(tag, 2)))
            }
            0x8926 => self.tag(Layer::VnTag, 6),
            0x8988 => self.tag(Layer::CiscoTag, 8),
            0x893f => self.tag(Layer::ETag, 8),
            0x8909 => {
                let [_, words] = self.peek(Layer::CiscoMetadata)?;
                self.tag(Layer::CiscoMetadata, 4 + 4 * usize::from(words))
            }
            0x8903 => self.take(Layer::FabricPath, 2).and(Ok(Next::Link(LinkType::ETHERNET))),
            0x88e7 => {
                let service = be24(self.take(Layer::Pbb, 4)?, 1);
                self.network = self.network.enter(service);
                Ok(Next::Link(LinkType::ETHERNET))
            }
            0x22f3 => {
                let words = usize::from(u16::from_be_bytes(self.peek(Layer::Trill)?) >> 6 & 0x1f);
                self.take(Layer::Trill, 6 + 4 * words).and(Ok(Next::Link(LinkType::ETHERNET)))
            }
            ETHER_MPLS | 0x8848 => self.mpls(),
            0x8864 => self.take(Layer::Pppoe, 6).and(Ok(Next::Link(LinkType::PPP))),
            0x880b => Ok(Next::Link(LinkType::PPP)),
            ETHER_BRIDGING => Ok(Next::Link(LinkType::ETHERNET)),
            ..=1500 if is_snap(self.bytes) => self.tag(Layer::Snap, 8),
            _ => Err(names::ether_type(ether_type)),
        }
    }

    /// RFC 3032. Nothing names the payload, so its first bytes have to (RFC 4928).
    fn mpls(&mut self) -> Step {
        /// Padding and a frame check sequence after the IP packet.
        const TRAILER: usize = 8;
        let is_bottom = self.take(Layer::Mpls, 4)?[2] & 1 == 1;
        let carries_ip = |at: usize| {
            let ether_type = self.bytes.get(at + 12..at + 14).map(|bytes| be16(bytes, 0));
            matches!(
                ether_type,
                Some(ETHER_IPV4 | ETHER_IPV6 | ETHER_MPLS | 0x8100 | 0x88a8 | 0x8864)
            )
        };
        let on_wire = self.bytes.len() + self.missing;
        let length_fits = |at: usize, base: usize| {
            let len = self.bytes.get(at..at + 2).map(|bytes| usize::from(be16(bytes, 0)) + base);
            len.is_some_and(|len| (len..=len + TRAILER).contains(&on_wire))
        };
        Ok(match self.bytes.first().map(|byte| byte >> 4) {
            _ if !is_bottom => Next::EtherType(ETHER_MPLS),
            Some(4) if length_fits(2, 0) || !carries_ip(0) => Next::Ip,
            Some(6) if length_fits(4, 40) || !carries_ip(0) => Next::Ip,
            // A pseudowire control word (RFC 4385).
            Some(0) if carries_ip(4) && !carries_ip(0) => {
                self.take(Layer::Mpls, 4).and(Ok(Next::Link(LinkType::ETHERNET)))?
            }
            _ => Next::Link(LinkType::ETHERNET),
        })
    }

    /// RFC 1661. The address and control bytes are optional, and an odd protocol takes one byte.
    fn ppp(&mut self) -> Step {
        let skip = if self.bytes.starts_with(&[0xff, 0x03]) { 2 } else { 0 };
        let compressed = self.bytes.get(skip).is_some_and(|byte| byte & 1 == 1);
        match self.take(Layer::Ppp, skip + if compressed { 1 } else { 2 })?[skip..] {
            [0x21 | 0x57] | [0, 0x21 | 0x57] => Ok(Next::Ip),
            [0x02, 0x81] => Ok(Next::EtherType(ETHER_MPLS)),
            [0x2d | 0x3d | 0xfd] | [0, 0x2d | 0x3d | 0xfd] => {
                Err(NotTcp::Unread("compressed, encrypted or multilink PPP"))
            }
            _ => Err(NotTcp::Other("PPP control")),
        }
    }

    /// Attributes follow a 4-byte header, in the byte order of the host that captured them.
    fn nflog(&mut self) -> Step {
        const NFULA_PAYLOAD: u16 = 9;
        let mut at = 4;
        while let Some(&[a, b, c, d]) = self.bytes.get(at..).and_then(<[u8]>::first_chunk) {
            // Types are small, so the zero byte of the type tells the order.
            let read = if d & 0x3f == 0 { u16::from_le_bytes } else { u16::from_be_bytes };
            if read([c, d]) == NFULA_PAYLOAD {
                return self.take(Layer::Nflog, at + 4).and(Ok(Next::Ip));
            }
            at += usize::from(read([a, b])).max(4).next_multiple_of(4);
        }
        Err(NotTcp::Other("NFLOG without a packet"))
    }

    /// The header gives its own length and the link type of what follows.
    fn pktap(&mut self) -> Step {
        let [a, b, c, d, _, _, _, _, link_low, link_high] = self.peek(Layer::Pktap)?;
        self.take(Layer::Pktap, u32::from_le_bytes([a, b, c, d]) as usize)?;
        Ok(Next::Link(LinkType(u16::from_le_bytes([link_low, link_high]))))
    }
}
