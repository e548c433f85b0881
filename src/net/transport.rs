//! What IP carries.

use std::net::SocketAddr;

use etherparse::{LaxIpSlice, TcpHeaderSlice};

use super::{
    Addresses, Cursor, Datagram, Layer, Next, NotTcp, Segment, Step, TcpOptions, be16, link,
};

pub(super) const TCP: u8 = 6;

impl<'a, T: FnMut(Layer, &[u8])> Cursor<'a, '_, T> {
    pub(super) fn protocol(&mut self, addresses: Addresses, protocol: u8) -> Step {
        match protocol {
            4 | 41 => Ok(Next::Ip),
            17 => self.udp(addresses),
            47 => self.gre(),
            137 => Ok(Next::EtherType(link::ETHER_MPLS)),
            143 => Ok(Next::EtherType(link::ETHER_BRIDGING)),
            1 | 58 => Ok(Next::Icmp { is_v6: protocol == 58 }),
            50 => Err(NotTcp::Ipsec),
            _ => self.extension(addresses, protocol).unwrap_or(Err(NotTcp::OtherIp(protocol))),
        }
    }

    fn udp(&mut self, addresses: Addresses) -> Step {
        let header = self.take(Layer::Udp, 8)?;
        let (src, dst) = (be16(header, 0), be16(header, 2));
        if let Some(tunnel) = self.udp_tunnel(src, dst) {
            return tunnel;
        }
        let (src, dst) = (SocketAddr::new(addresses.src, src), SocketAddr::new(addresses.dst, dst));
        Ok(Next::Datagram { src, dst })
    }

    pub(super) fn datagram(&self, src: SocketAddr, dst: SocketAddr) -> Datagram<'a> {
        // RFC 9000 §17: the long header has a version, the short one only a fixed bit.
        let kind = match self.bytes {
            [0xc0..=0xff, 0, 0, 0, 1, ..] | [0xc0..=0xff, 0x6b, 0x33, 0x43, 0xcf, ..] => {
                NotTcp::Quic
            }
            [0x40..0x80, ..] if src.port() == 443 || dst.port() == 443 => NotTcp::Quic,
            _ => NotTcp::Udp,
        };
        Datagram { src, dst, payload: self.bytes, is_cut: self.missing > 0, kind }
    }

    #[inline(always)]
    pub(super) fn tcp(&mut self, addresses: Addresses) -> Result<Segment<'a>, NotTcp> {
        let header = TcpHeaderSlice::from_slice(self.bytes);
        let header = header.map_err(|_| NotTcp::Malformed(Layer::Tcp))?;
        let options = &self.take(Layer::Tcp, header.slice().len())?[20..];
        let src = SocketAddr::new(addresses.src, header.source_port());
        let dst = SocketAddr::new(addresses.dst, header.destination_port());
        Ok(Segment {
            seq: Some(header.sequence_number()),
            ack: header.ack().then(|| header.acknowledgment_number()),
            syn: header.syn(),
            fin: header.fin() && !self.first_fragment,
            rst: header.rst(),
            psh: header.psh(),
            window: header.window_size(),
            options: TcpOptions(options),
            ..self.payload(src, dst)
        })
    }

    #[inline(always)]
    pub(super) fn payload(&self, src: SocketAddr, dst: SocketAddr) -> Segment<'a> {
        let missing = self.missing.min(crate::limits::CAPTURE_BLOCK) as u32;
        Segment {
            psh: true,
            network: self.network,
            ip_id: self.ip_id,
            payload: self.bytes,
            missing: if self.first_fragment { 0 } else { missing },
            ..Segment::between(src, dst)
        }
    }
}

/// The ends of the segment that an ICMP error quotes, if enough of it is there for Wireshark to
/// count a connection. Its bytes were never delivered.
pub(super) fn quoted(icmp: &[u8], is_v6: bool) -> Option<[SocketAddr; 2]> {
    let kind = *icmp.first()?;
    let is_error = if is_v6 { matches!(kind, 1..=4) } else { matches!(kind, 3..=5 | 11 | 12) };
    let (ip, _) = LaxIpSlice::from_slice(icmp.get(8..).filter(|_| is_error)?).ok()?;
    let payload = ip.payload();
    let header = payload.payload.get(..16).filter(|_| payload.ip_number.0 == TCP)?;
    Some([
        SocketAddr::new(ip.source_addr(), be16(header, 0)),
        SocketAddr::new(ip.destination_addr(), be16(header, 2)),
    ])
}
