//! GRE, ERSPAN, and the tunnels that run over UDP.

use super::link::{ETHER_BRIDGING, ETHER_IPV4, ETHER_IPV6, ETHER_MPLS};
use super::{Cursor, Layer, Next, NotTcp, Step, be16, be24};
use crate::capture::LinkType;

const ETHERNET: Next = Next::EtherType(ETHER_BRIDGING);
const GTP_U_PORT: u16 = 2152;
const TZSP_PORT: u16 = 37008;

impl<T: FnMut(Layer, &[u8])> Cursor<'_, '_, T> {
    /// RFC 2784 and 2890, and PPTP's version 1 (RFC 2637).
    pub(super) fn gre(&mut self) -> Step {
        let [flags, version, high, low] = self.peek(Layer::Gre)?;
        let (checksum, key, sequence) = (flags & 0x80 != 0, flags & 0x20 != 0, flags & 0x10 != 0);
        let acknowledgment = version == 0x81;
        let words = [true, checksum, key, sequence, acknowledgment].iter().filter(|&&w| w).count();
        let header = self.take(Layer::Gre, 4 * words)?;
        if key && version == 0 {
            // NVGRE varies the key's last byte by flow (RFC 7637 §3.2).
            let at = if checksum { 8 } else { 4 };
            let flow = if [high, low] == ETHER_BRIDGING.to_be_bytes() { 0 } else { header[at + 3] };
            self.network = self.network.enter(be24(header, at) << 8 | u32::from(flow));
        }
        match u16::from_be_bytes([high, low]) {
            // ERSPAN type I has no header of its own, and no sequence number in GRE.
            0x88be if !sequence => Ok(ETHERNET),
            0x88be => self.take(Layer::Erspan, 8).and(Ok(ETHERNET)),
            0x22eb => {
                let [.., frame_type, optional] = self.peek::<12>(Layer::Erspan)?;
                self.take(Layer::Erspan, if optional & 1 == 1 { 20 } else { 12 })?;
                Ok(if frame_type >> 2 & 0x1f == 2 { Next::Ip } else { ETHERNET })
            }
            // Version 1 has no header of its own.
            0x883e if matches!(self.bytes, [0x45..0x50, ..]) => Ok(Next::Ip),
            0x883e => self.take(Layer::Wccp, 4).and(Ok(Next::Ip)),
            ether_type => Ok(Next::EtherType(ether_type)),
        }
    }

    pub(super) fn udp_tunnel(&mut self, src: u16, dst: u16) -> Option<Step> {
        Some(match dst {
            4789 | 8472 | 4790 => self.vxlan(),
            6081 => self.geneve(),
            GTP_U_PORT => self.gtp_u(),
            4754 => self.gre(),
            6635 => Ok(Next::EtherType(ETHER_MPLS)),
            _ if src == GTP_U_PORT => self.gtp_u(),
            TZSP_PORT if matches!(self.bytes, [1, 0 | 1, 0, ..]) => self.tzsp(),
            _ if self.looks_like_tzsp() => self.tzsp(),
            _ if self.looks_like_vxlan() => self.vxlan(),
            _ => return None,
        })
    }

    /// A router streams to any port that it is told, mostly Ethernet without tagged fields.
    fn looks_like_tzsp(&self) -> bool {
        matches!(self.bytes, [1, 0, 0, 1, 1, frame @ ..] if is_ethernet(frame))
    }

    /// The TaZmen Sniffer Protocol: a link type, tagged fields, and the mirrored packet.
    fn tzsp(&mut self) -> Step {
        const PADDING: u8 = 0;
        const END: u8 = 1;
        let mut len = 4;
        loop {
            match self.bytes.get(len..) {
                Some([END, ..]) => break,
                Some([PADDING, ..]) => len += 1,
                Some([_, value, ..]) => len += 2 + usize::from(*value),
                _ => return Err(NotTcp::Malformed(Layer::Tzsp)),
            }
        }
        Ok(Next::Link(match be16(self.take(Layer::Tzsp, len + 1)?, 2) {
            1 => LinkType::ETHERNET,
            4 => LinkType::PPP,
            7 => LinkType::RAW,
            18 => LinkType::WIFI,
            119 => LinkType::PRISM,
            126 => LinkType::RADIOTAP,
            127 => LinkType::AVS,
            _ => return Err(NotTcp::Unread("TZSP of another link")),
        }))
    }

    /// Overlays often move VXLAN to a port of their own.
    fn looks_like_vxlan(&self) -> bool {
        self.bytes.len() > 22
            && matches!(self.bytes, [8, 0, 0, 0, _, _, _, 0, ..])
            && matches!(
                (be16(self.bytes, 20), self.bytes[22] >> 4),
                (ETHER_IPV4, 4) | (ETHER_IPV6, 6)
            )
    }

    /// RFC 7348, and the generic protocol extension, whose P flag announces a protocol.
    fn vxlan(&mut self) -> Step {
        let header = self.take(Layer::Vxlan, 8)?;
        self.network = self.network.enter(be24(header, 4));
        Ok(if header[0] & 4 != 0 && matches!(header[3], 1 | 2) { Next::Ip } else { ETHERNET })
    }

    /// RFC 8926.
    fn geneve(&mut self) -> Step {
        let [options] = self.peek(Layer::Geneve)?;
        let header = self.take(Layer::Geneve, 8 + 4 * usize::from(options & 0x3f))?;
        self.network = self.network.enter(be24(header, 4));
        Ok(Next::EtherType(be16(header, 2)))
    }

    /// 3GPP TS 29.281 §5.
    fn gtp_u(&mut self) -> Step {
        const G_PDU: u8 = 0xff;
        let malformed = NotTcp::Malformed(Layer::GtpU);
        let Ok([flags @ 0x30..0x40, G_PDU]) = self.peek(Layer::GtpU) else {
            return Err(NotTcp::Udp);
        };
        let mut len = if flags & 7 == 0 { 8 } else { 12 };
        // Each header ends with the type of the next; 5G always has a PDU session container.
        while flags & 4 != 0 && *self.bytes.get(len - 1).ok_or(malformed)? != 0 {
            let words = self.bytes.get(len).filter(|&&words| words > 0).ok_or(malformed)?;
            len += 4 * usize::from(*words);
        }
        self.take(Layer::GtpU, len)?;
        // Only the signalling says whether a session carries IP or Ethernet.
        let on_wire = self.bytes.len() + self.missing;
        let is_ip = match *self.bytes {
            [0x45..0x50, _, high, low, ..] => usize::from(be16(&[high, low], 0)) == on_wire,
            [0x60..0x70, _, _, _, high, low, ..] => {
                usize::from(be16(&[high, low], 0)) + 40 == on_wire
            }
            _ => false,
        };
        Ok(if !is_ip && is_ethernet(self.bytes) { ETHERNET } else { Next::Ip })
    }
}

/// Whether the bytes read as an Ethernet frame with IP, ARP or a VLAN tag.
fn is_ethernet(bytes: &[u8]) -> bool {
    matches!(
        bytes.get(12..15),
        Some(
            [8, 0, 0x45..0x50]
                | [0x86, 0xdd, 0x60..0x70]
                | [8, 6, 0]
                | [0x81, 0, _]
                | [0x88, 0xa8, _]
        )
    )
}
