//! Wireshark's "Export PDUs to File": tags that name the protocol and the ends, then its bytes.
//!
//! Wireshark exports what it hands to a dissector. So a message that spans segments or records is
//! there several times: as far as it had come, and again once it is whole.

use std::net::{IpAddr, Ipv4Addr, SocketAddr};

use super::{Addresses, Cursor, Layer, Next, NotTcp, Step, be16, transport};
use crate::capture::LinkType;

/// Cuts off a PDU's unfinished last message, which a later PDU will begin with.
pub type WholeMessages = fn(pdu: &[u8]) -> &[u8];

/// Tells from the name of a dissector how its messages end, if it is of a protocol that we read.
pub type Dissectors = fn(name: &[u8]) -> Option<WholeMessages>;

const END_OF_OPTIONS: u16 = 0;
const DISSECTOR_NAME: u16 = 12;
const HEURISTIC_DISSECTOR_NAME: u16 = 13;
const DISSECTOR_TABLE_NAME: u16 = 14;
const IPV4_SRC: u16 = 20;
const IPV4_DST: u16 = 21;
const IPV6_SRC: u16 = 22;
const IPV6_DST: u16 = 23;
const PORT_TYPE: u16 = 24;
const SRC_PORT: u16 = 25;
const DST_PORT: u16 = 26;
const ORIGINAL_FRAME: u16 = 30;
const TABLE_VALUE: u16 = 32;
const TCP_INFO: u16 = 34;
const PORT_TYPE_TCP: u32 = 2;

impl<T: FnMut(Layer, &[u8])> Cursor<'_, '_, T> {
    pub(super) fn exported_pdu(&mut self) -> Step {
        let malformed = NotTcp::Malformed(Layer::ExportedPdu);
        let mut src = SocketAddr::new(Ipv4Addr::UNSPECIFIED.into(), 0);
        let mut dst = src;
        let (mut name, mut port_type, mut table_value) = (&b""[..], PORT_TYPE_TCP, 0);
        let (mut tcp, mut is_from_wireshark) = (None, false);
        let mut at = 0;
        loop {
            let head = self.bytes.get(at..at + 4).ok_or(malformed)?;
            let end = at + 4 + usize::from(be16(head, 2));
            let value = self.bytes.get(at + 4..end).ok_or(malformed)?;
            let number = value.iter().fold(0u32, |number, &byte| number << 8 | u32::from(byte));
            at = end;
            match be16(head, 0) {
                END_OF_OPTIONS => break,
                DISSECTOR_NAME | HEURISTIC_DISSECTOR_NAME | DISSECTOR_TABLE_NAME => {
                    name = value.split(|&byte| byte == 0).next().unwrap_or(value);
                }
                IPV4_SRC | IPV6_SRC => src.set_ip(address(value).ok_or(malformed)?),
                IPV4_DST | IPV6_DST => dst.set_ip(address(value).ok_or(malformed)?),
                SRC_PORT => src.set_port(number as u16),
                DST_PORT => dst.set_port(number as u16),
                PORT_TYPE => port_type = number,
                ORIGINAL_FRAME => is_from_wireshark = true,
                TABLE_VALUE => table_value = number,
                TCP_INFO => tcp = TcpInfo::parse(value),
                _ => {}
            }
        }
        self.take(Layer::ExportedPdu, at)?;
        let addresses = Addresses { src: src.ip(), dst: dst.ip() };
        let whole_messages = (self.dissectors)(name);
        match name {
            b"ip" | b"ipv6" => Ok(Next::Ip),
            b"eth" | b"eth_withoutfcs" | b"eth_withfcs" | b"eth_maybefcs" => {
                Ok(Next::Link(LinkType::ETHERNET))
            }
            b"tcp" => Ok(Next::Protocol(addresses, transport::TCP)),
            b"ip.proto" => Ok(Next::Protocol(addresses, table_value as u8)),
            _ if port_type == PORT_TYPE_TCP || whole_messages.is_some() => {
                let (seq, ack) = (tcp.map(|tcp| tcp.seq), tcp.and_then(|tcp| tcp.ack));
                // With a sequence number, TCP drops what is repeated.
                let repeats = is_from_wireshark && seq.is_none();
                if repeats
                    && self.missing == 0
                    && let Some(whole_messages) = whole_messages
                {
                    self.bytes = whole_messages(self.bytes);
                }
                Ok(Next::Payload { src, dst, seq, ack })
            }
            _ => Err(NotTcp::Other("an exported PDU of another protocol")),
        }
    }
}

#[derive(Clone, Copy)]
struct TcpInfo {
    seq: u32,
    ack: Option<u32>,
}

impl TcpInfo {
    /// Version 1, the numbers of the first byte, the next and the last acknowledged, whether the
    /// bytes were reassembled, and the TCP flags.
    fn parse(value: &[u8]) -> Option<Self> {
        const ACK: u16 = 0x10;
        let value: &[u8; 17] = value.first_chunk().filter(|value| value.starts_with(&[0, 1]))?;
        let be32 = |at| u32::from(be16(value, at)) << 16 | u32::from(be16(value, at + 2));
        Some(Self { seq: be32(2), ack: (be16(value, 15) & ACK != 0).then(|| be32(10)) })
    }
}

fn address(value: &[u8]) -> Option<IpAddr> {
    let v4 = <[u8; 4]>::try_from(value).map(IpAddr::from);
    v4.or_else(|_| <[u8; 16]>::try_from(value).map(IpAddr::from)).ok()
}
