//! Words for what is not read.

use super::NotTcp;

pub(super) fn link(number: u16) -> Option<&'static str> {
    Some(match number {
        6 => "Token Ring",
        7 | 129 => "ARCNET",
        8 => "SLIP",
        10 => "FDDI",
        100 | 106 | 123 => "ATM",
        107 => "Frame Relay",
        109 => "OpenBSD IPsec",
        117 => "pf log",
        130..=137 | 164 | 167 | 168 | 178..=181 => "Juniper",
        139..=142 => "SS7",
        143 => "DOCSIS",
        147..=162 => "a private format",
        186 | 189 | 220 | 249 | 266 | 288 => "USB",
        187 | 201 | 251 | 254..=256 => "Bluetooth",
        195 | 215 | 230 | 283 => "IEEE 802.15.4",
        204 => "PPP with direction",
        226 => "Solaris ipnet",
        227 => "CAN bus",
        231 => "D-Bus",
        242 | 247 => "InfiniBand",
        248 => "SCTP",
        253 => "Netlink",
        271 => "vsock",
        274 => "preempted Ethernet",
        290 => "Windows event tracing",
        _ => return None,
    })
}

pub(super) fn ether_type(number: u16) -> NotTcp {
    NotTcp::Other(match number {
        0x0806 => return NotTcp::Arp,
        0x88e5 => return NotTcp::Unread("MACsec"),
        0x894f => return NotTcp::Unread("network service header"),
        0x892f => return NotTcp::Unread("HSR"),
        ..=1500 => "LLC, such as spanning tree",
        0x0842 => "Wake-on-LAN",
        0x8035 => "RARP",
        0x809b | 0x80f3 => "AppleTalk",
        0x8137 => "IPX",
        0x8808 => "Ethernet flow control",
        0x8809 => "LACP",
        0x8863 => "PPPoE discovery",
        0x887b | 0x88e1 => "HomePlug",
        0x888e => "EAPOL",
        0x8892 => "PROFINET",
        0x88a4 => "EtherCAT",
        0x88cc => "LLDP",
        0x88f7 => "PTP",
        0x8902 => "Ethernet OAM",
        0x8906 | 0x8914 => "FCoE",
        0x8915 => "RoCE",
        0x9000 => "Ethernet loopback test",
        _ => return NotTcp::UnknownEtherType(number),
    })
}

pub(super) fn ip_protocol(number: u8) -> Option<&'static str> {
    Some(match number {
        2 => "IGMP",
        33 => "DCCP",
        46 => "RSVP",
        88 => "EIGRP",
        89 => "OSPF",
        97 => "EtherIP",
        103 => "PIM",
        108 => "IPComp",
        112 => "VRRP",
        115 => "L2TP",
        132 => "SCTP",
        136 => "UDP-Lite",
        _ => return None,
    })
}
