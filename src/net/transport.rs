//! What IP carries.

use std::net::SocketAddr;

use etherparse::TcpHeaderSlice;

use super::{Addresses, Cursor, Layer, Next, NotTcp, Segment, Step, be16, link};

pub(super) const TCP: u8 = 6;

impl<'a, T: FnMut(Layer, &[u8])> Cursor<'a, '_, T> {
    pub(super) fn protocol(&mut self, addresses: Addresses, protocol: u8) -> Step {
        match protocol {
            4 | 41 => Ok(Next::Ip),
            17 => self.udp(),
            47 => self.gre(),
            137 => Ok(Next::EtherType(link::ETHER_MPLS)),
            143 => Ok(Next::EtherType(link::ETHER_BRIDGING)),
            // An ICMP error quotes part of a segment that was never delivered.
            1 | 58 => Err(NotTcp::Icmp),
            50 => Err(NotTcp::Ipsec),
            _ => self.extension(addresses, protocol).unwrap_or(Err(NotTcp::OtherIp)),
        }
    }

    fn udp(&mut self) -> Step {
        let header = self.take(Layer::Udp, 8)?;
        let (src, dst) = (be16(header, 0), be16(header, 2));
        if let Some(tunnel) = self.udp_tunnel(src, dst) {
            return tunnel;
        }
        // RFC 9000 §17: the long header has a version, the short one only a fixed bit.
        Err(match self.bytes {
            [0xc0..=0xff, 0, 0, 0, 1, ..] | [0xc0..=0xff, 0x6b, 0x33, 0x43, 0xcf, ..] => {
                NotTcp::Quic
            }
            [0x40..0x80, ..] if src == 443 || dst == 443 => NotTcp::Quic,
            _ => NotTcp::Udp,
        })
    }

    #[inline]
    pub(super) fn tcp(&mut self, addresses: Addresses) -> Result<Segment<'a>, NotTcp> {
        let header = TcpHeaderSlice::from_slice(self.bytes);
        let header = header.map_err(|_| NotTcp::Malformed(Layer::Tcp))?;
        self.take(Layer::Tcp, header.slice().len())?;
        let src = SocketAddr::new(addresses.src, header.source_port());
        let dst = SocketAddr::new(addresses.dst, header.destination_port());
        Ok(Segment {
            seq: Some(header.sequence_number()),
            ack: header.ack().then(|| header.acknowledgment_number()),
            syn: header.syn(),
            fin: header.fin() && !self.first_fragment,
            rst: header.rst(),
            psh: header.psh(),
            ..self.payload(src, dst)
        })
    }

    #[inline]
    pub(super) fn payload(&self, src: SocketAddr, dst: SocketAddr) -> Segment<'a> {
        let missing = self.missing.min(crate::limits::CAPTURE_BLOCK) as u32;
        Segment {
            src,
            dst,
            seq: None,
            ack: None,
            syn: false,
            fin: false,
            rst: false,
            psh: true,
            payload: self.bytes,
            missing: if self.first_fragment { 0 } else { missing },
        }
    }
}
