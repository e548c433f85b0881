//! IPv4 and IPv6 headers.

use etherparse::{Ipv4HeaderSlice, Ipv6FragmentHeaderSlice, Ipv6HeaderSlice};

use super::fragment::{Fragment, Key};
use super::{Addresses, Cursor, Layer, Next, NotTcp, Step};

const HOP_BY_HOP: u8 = 0;
const ROUTING: u8 = 43;
const FRAGMENT: u8 = 44;
const AUTHENTICATION: u8 = 51;
const DESTINATION_OPTIONS: u8 = 60;

impl<T: FnMut(Layer, &[u8])> Cursor<'_, '_, T> {
    #[inline(always)]
    pub(super) fn ip(&mut self) -> Step {
        match self.bytes.first().map(|byte| byte >> 4) {
            Some(4) => self.ipv4(),
            Some(6) => self.ipv6(),
            _ => Err(NotTcp::Other("neither IPv4 nor IPv6")),
        }
    }

    /// Drops link padding, or notes what the snap length cut.
    fn keep(&mut self, len: usize) {
        self.missing = len.saturating_sub(self.bytes.len());
        self.bytes = &self.bytes[..len - self.missing];
    }

    #[inline(always)]
    fn ipv4(&mut self) -> Step {
        let header = Ipv4HeaderSlice::from_slice(self.bytes);
        let header = header.map_err(|_| NotTcp::Malformed(Layer::Ipv4))?;
        // Segmentation offload leaves the length 0; the packet then runs to its end.
        if header.total_len() != 0 {
            self.keep(header.total_len().into());
        }
        self.take(Layer::Ipv4, header.slice().len())?;
        let addresses =
            Addresses { src: header.source_addr().into(), dst: header.destination_addr().into() };
        let protocol = header.protocol().0;
        self.ip_id = header.identification();
        if !header.is_fragmenting_payload() {
            return Ok(Next::Protocol(addresses, protocol));
        }
        let key = Key {
            network: self.network,
            addresses,
            protocol: Some(protocol),
            id: header.identification().into(),
        };
        let (offset, more) = (header.fragments_offset(), header.more_fragments());
        Ok(Next::Fragment(Fragment { key, protocol, offset, more }))
    }

    fn ipv6(&mut self) -> Step {
        let header = Ipv6HeaderSlice::from_slice(self.bytes);
        let header = header.map_err(|_| NotTcp::Malformed(Layer::Ipv6))?;
        self.take(Layer::Ipv6, header.slice().len())?;
        self.ip_id = 0;
        // 0 with offload, and in a jumbogram.
        if header.payload_length() != 0 {
            self.keep(header.payload_length().into());
        }
        let addresses =
            Addresses { src: header.source_addr().into(), dst: header.destination_addr().into() };
        Ok(Next::Protocol(addresses, header.next_header().0))
    }

    /// An extension header (RFC 8200 §4), if `protocol` is one. They may follow reassembly too.
    pub(super) fn extension(&mut self, addresses: Addresses, protocol: u8) -> Option<Step> {
        let len = match protocol {
            HOP_BY_HOP | ROUTING | DESTINATION_OPTIONS => |units| (units + 1) * 8,
            AUTHENTICATION => |units| (units + 2) * 4,
            FRAGMENT => return Some(self.fragment_header(addresses)),
            _ => return None,
        };
        Some(self.peek(Layer::IpExtension).and_then(|[next, units]| {
            let header = self.take(Layer::IpExtension, len(usize::from(units)))?;
            let dst = final_destination(protocol, header).unwrap_or(addresses.dst);
            Ok(Next::Protocol(Addresses { dst, ..addresses }, next))
        }))
    }

    fn fragment_header(&mut self, addresses: Addresses) -> Step {
        let header = Ipv6FragmentHeaderSlice::from_slice(self.take(Layer::IpExtension, 8)?);
        let header = header.map_err(|_| NotTcp::Malformed(Layer::IpExtension))?;
        let protocol = header.next_header().0;
        if !header.is_fragmenting_payload() {
            return Ok(Next::Protocol(addresses, protocol));
        }
        let key =
            Key { network: self.network, addresses, protocol: None, id: header.identification() };
        let (offset, more) = (header.fragment_offset(), header.more_fragments());
        Ok(Next::Fragment(Fragment { key, protocol, offset, more }))
    }
}

/// Under segment routing the IP header names only the next hop (RFC 8754 §2).
fn final_destination(protocol: u8, header: &[u8]) -> Option<std::net::IpAddr> {
    const SEGMENT_ROUTING: u8 = 4;
    let last_segment: [u8; 16] = *header.get(8..)?.first_chunk()?;
    (protocol == ROUTING && header[2] == SEGMENT_ROUTING).then(|| last_segment.into())
}
