//! The link, tunnel, IP and transport headers in front of a payload.

use super::layout::Format::{Address, Bytes, Decimal, Hex, Mac, Named, Port, Units};
use super::layout::{BitField, bits, bytes, flag};
use super::{Class, Tree, Window, headline, pair};
use crate::net::Layer;
use crate::text::counted;
use crate::tui::theme;
use crate::tui::widgets::hex;

const TCP_FIXED_LEN: usize = 20;

fn ether_type(number: u64) -> Option<&'static str> {
    Some(match number {
        0x0800 => "IPv4",
        0x0806 => "ARP",
        0x22eb | 0x88be => "ERSPAN",
        0x6558 => "Ethernet",
        0x8100 | 0x88a8 => "VLAN",
        0x86dd => "IPv6",
        0x8847 | 0x8848 => "MPLS",
        0x8864 => "PPPoE",
        _ => return None,
    })
}

fn ip_protocol(number: u64) -> Option<&'static str> {
    Some(match number {
        1 => "ICMP",
        4 => "IPv4",
        6 => "TCP",
        17 => "UDP",
        41 => "IPv6",
        44 => "Fragment",
        47 => "GRE",
        50 => "ESP",
        58 => "ICMPv6",
        _ => return None,
    })
}

const TCP_FLAGS: [BitField; 8] = [
    flag("CWR", 104),
    flag("ECE", 105),
    flag("URG", 106),
    flag("ACK", 107),
    flag("PSH", 108),
    flag("RST", 109),
    flag("SYN", 110),
    flag("FIN", 111),
];

macro_rules! bit_fields {
    ($($field:expr),* $(,)?) => { const { &[$($field),*] } };
}

fn layout(layer: Layer) -> &'static [BitField] {
    match layer {
        Layer::Ethernet => bit_fields![
            bytes("Destination", 0, 6, Mac),
            bytes("Source", 6, 6, Mac),
            bytes("Type", 12, 2, Named(ether_type)),
        ],
        Layer::LinuxCooked => bit_fields![
            bytes("Packet type", 0, 2, Decimal),
            bytes("Hardware type", 2, 2, Decimal),
            bytes("Address length", 4, 2, Decimal),
            bytes("Address", 6, 8, Bytes),
            bytes("Protocol", 14, 2, Named(ether_type)).telling(),
        ],
        Layer::LinuxCooked2 => bit_fields![
            bytes("Protocol", 0, 2, Named(ether_type)),
            bytes("Interface", 4, 4, Decimal).telling(),
            bytes("Hardware type", 8, 2, Decimal),
            bytes("Packet type", 10, 1, Decimal),
            bytes("Address length", 11, 1, Decimal),
            bytes("Address", 12, 8, Bytes),
        ],
        Layer::Loopback => bit_fields![bytes("Family", 0, 4, Bytes)],
        Layer::Nflog => bit_fields![
            bytes("Family", 0, 1, Decimal),
            bytes("Version", 1, 1, Decimal),
            bytes("Group", 2, 2, Decimal).telling(),
        ],
        Layer::Pktap | Layer::ExportedPdu | Layer::Ppp => &[],
        Layer::Radiotap | Layer::Ppi => bit_fields![bytes("Version", 0, 1, Decimal)],
        Layer::Prism | Layer::Trill => &[],
        Layer::Wifi => bit_fields![
            bytes("Frame control", 0, 2, Hex),
            bytes("Receiver", 4, 6, Mac),
            bytes("Transmitter", 10, 6, Mac),
            bytes("Third address", 16, 6, Mac),
        ],
        Layer::Erf => {
            bit_fields![bytes("Type", 8, 1, Decimal), bytes("Wire length", 14, 2, Decimal)]
        }
        Layer::Hdlc => {
            bit_fields![bytes("Address", 0, 1, Hex), bytes("Type", 2, 2, Named(ether_type))]
        }
        Layer::VnTag => {
            bit_fields![bytes("Tag", 0, 4, Hex), bytes("Type", 4, 2, Named(ether_type))]
        }
        Layer::CiscoTag | Layer::ETag => {
            bit_fields![bytes("Tag", 0, 6, Bytes), bytes("Type", 6, 2, Named(ether_type))]
        }
        Layer::CiscoMetadata => bit_fields![bytes("Version", 0, 1, Decimal)],
        Layer::FabricPath => bit_fields![bytes("Tree and TTL", 0, 2, Hex)],
        Layer::Pbb => bit_fields![bytes("I-SID", 1, 3, Decimal).telling()],
        Layer::Wccp => bit_fields![bytes("Service", 1, 1, Decimal).telling()],
        Layer::Tzsp => {
            bit_fields![bytes("Type", 1, 1, Decimal), bytes("Encapsulation", 2, 2, Decimal)]
        }
        Layer::Snap => bit_fields![bytes("OUI", 3, 3, Hex), bytes("Type", 6, 2, Named(ether_type))],
        Layer::Vlan => bit_fields![
            bits("Priority", 0, 3, Decimal),
            flag("Drop eligible", 3),
            bits("ID", 4, 12, Decimal).telling(),
            bytes("Type", 2, 2, Named(ether_type)),
        ],
        Layer::Mpls => bit_fields![
            bits("Label", 0, 20, Decimal).telling(),
            bits("Traffic class", 20, 3, Decimal),
            flag("Bottom of stack", 23),
            bytes("Time to live", 3, 1, Decimal),
        ],
        Layer::Pppoe => bit_fields![
            bits("Version", 0, 4, Decimal),
            bits("Type", 4, 4, Decimal),
            bytes("Code", 1, 1, Hex),
            bytes("Session", 2, 2, Hex).telling(),
            bytes("Length", 4, 2, Decimal),
        ],
        Layer::Ipv4 => bit_fields![
            bits("Version", 0, 4, Decimal),
            bits("Header length", 4, 4, Units(4)),
            bits("DSCP", 8, 6, Decimal),
            bits("ECN", 14, 2, Decimal),
            bytes("Total length", 2, 2, Decimal),
            bytes("Identification", 4, 2, Hex),
            flag("Don't fragment", 49),
            flag("More fragments", 50),
            bits("Fragment offset", 51, 13, Units(8)),
            bytes("Time to live", 8, 1, Decimal),
            bytes("Protocol", 9, 1, Named(ip_protocol)),
            bytes("Checksum", 10, 2, Hex),
            bytes("Source", 12, 4, Address),
            bytes("Destination", 16, 4, Address),
        ],
        Layer::Ipv6 => bit_fields![
            bits("Version", 0, 4, Decimal),
            bits("Traffic class", 4, 8, Hex),
            bits("Flow label", 12, 20, Hex),
            bytes("Payload length", 4, 2, Decimal),
            bytes("Next header", 6, 1, Named(ip_protocol)),
            bytes("Hop limit", 7, 1, Decimal),
            bytes("Source", 8, 16, Address),
            bytes("Destination", 24, 16, Address),
        ],
        Layer::IpExtension => bit_fields![bytes("Next header", 0, 1, Named(ip_protocol)).telling()],
        Layer::Gre => bit_fields![
            flag("Checksum present", 0),
            flag("Key present", 2),
            flag("Sequence number present", 3),
            bits("Version", 13, 3, Decimal),
            bytes("Protocol", 2, 2, Named(ether_type)).telling(),
        ],
        Layer::Erspan => bit_fields![
            bits("Version", 0, 4, Decimal),
            bits("VLAN", 4, 12, Decimal),
            bits("Session", 22, 10, Decimal).telling(),
        ],
        Layer::Udp => bit_fields![
            bytes("Source", 0, 2, Decimal),
            bytes("Destination", 2, 2, Decimal),
            bytes("Length", 4, 2, Decimal),
            bytes("Checksum", 6, 2, Hex),
        ],
        Layer::Vxlan => {
            bit_fields![bytes("Flags", 0, 1, Hex), bytes("VNI", 4, 3, Decimal).telling()]
        }
        Layer::Geneve => bit_fields![
            bits("Version", 0, 2, Decimal),
            bits("Options length", 2, 6, Units(4)),
            bytes("Protocol", 2, 2, Named(ether_type)),
            bytes("VNI", 4, 3, Decimal).telling(),
        ],
        Layer::GtpU => bit_fields![
            bits("Version", 0, 3, Decimal),
            flag("Extension header", 5),
            flag("Sequence number", 6),
            bytes("Message type", 1, 1, Hex),
            bytes("Length", 2, 2, Decimal),
            bytes("TEID", 4, 4, Hex).telling(),
        ],
        Layer::Tcp => bit_fields![
            bytes("Source", 0, 2, Port),
            bytes("Destination", 2, 2, Port),
            bytes("Sequence number", 4, 4, Decimal),
            bytes("Acknowledgment number", 8, 4, Decimal),
            bits("Header length", 96, 4, Units(4)),
        ],
    }
}

const TCP_AFTER_FLAGS: [BitField; 3] = [
    bytes("Window", 14, 2, Decimal),
    bytes("Checksum", 16, 2, Hex),
    bytes("Urgent pointer", 18, 2, Decimal),
];

/// The source and the destination, of a header that has them.
pub fn ends(layer: Layer, header: &[u8]) -> Option<[String; 2]> {
    let value = |name| layout(layer).iter().find(|field| field.name == name)?.value(header);
    Some([value("Source")?, value("Destination")?])
}

/// `SYN, ACK`.
pub fn tcp_flags(header: &[u8]) -> String {
    let set = TCP_FLAGS.iter().rev().filter(|field| field.number(header) == Some(1));
    set.map(|field| field.name).collect::<Vec<_>>().join(", ")
}

fn gist(layer: Layer, header: &[u8]) -> String {
    let telling = layout(layer).iter().filter(|field| field.is_telling);
    let mut parts: Vec<_> = telling
        .filter_map(|field| Some(format!("{} {}", field.name, field.value(header)?)))
        .collect();
    parts.extend(ends(layer, header).map(|ends| ends.join(" → ")));
    if layer == Layer::Tcp {
        parts.push(format!("[{}]", tcp_flags(header)));
    }
    if parts.is_empty() { counted(header.len() as u64, "byte") } else { parts.join(" ") }
}

/// RFC 9293 §3.2, RFC 2018 and RFC 7323.
fn tcp_option(kind: u8, value: &[u8]) -> (&'static str, String) {
    let numbers = |size: usize| {
        let number =
            |bytes: &[u8]| bytes.iter().fold(0u64, |n, &b| n << 8 | u64::from(b)).to_string();
        value.chunks(size).map(number).collect::<Vec<_>>().join(", ")
    };
    match kind {
        2 => ("Maximum segment size", numbers(2)),
        3 => ("Window scale", numbers(1)),
        4 => ("SACK", "permitted".to_owned()),
        5 => ("SACK edges", numbers(4)),
        8 => ("Timestamps", numbers(4)),
        _ => ("Option", format!("kind {kind}, {}", hex::spaced(value))),
    }
}

impl Tree {
    pub(super) fn header(&mut self, layer: Layer, window: &Window) {
        let item = headline(layer.name(), theme::STRONG, gist(layer, self.bytes(window)));
        self.branch(Class::closed(layer.name()), item, window, |tree| {
            tree.bit_fields(layout(layer), window);
            if layer == Layer::Tcp {
                let flags = pair("Flags", tcp_flags(tree.bytes(window)));
                tree.branch(Class::closed("TCP flags"), flags, &window.part(13..14), |tree| {
                    tree.bit_fields(&TCP_FLAGS, window);
                });
                tree.bit_fields(&TCP_AFTER_FLAGS, window);
                tree.tcp_options(window.from(TCP_FIXED_LEN));
            }
        });
    }

    fn tcp_options(&mut self, mut rest: Window) {
        const NO_OPERATION: u8 = 1;
        loop {
            let len = match *self.bytes(&rest) {
                [NO_OPERATION, ..] => 1,
                [kind @ (2..), len @ (2..), ..] => {
                    let option = rest.part(0..len.into());
                    let (name, value) = tcp_option(kind, self.bytes(&option.from(2)));
                    self.leaf(pair(name, value), &option);
                    len.into()
                }
                _ => return,
            };
            rest = rest.from(len);
        }
    }
}
