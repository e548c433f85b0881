mod fragments;
mod wrap;

use self::wrap::*;
use super::*;
use crate::testing::traffic::START;

const PAYLOAD: &[u8] = b"the payload of the innermost segment";

#[derive(Debug, PartialEq)]
struct Found {
    ends: String,
    payload: Vec<u8>,
    missing: u32,
    fin: bool,
}

impl Found {
    fn whole(ends: &str) -> Result<Self, NotTcp> {
        Ok(Self { ends: ends.to_owned(), payload: PAYLOAD.to_vec(), missing: 0, fin: true })
    }

    fn of(segment: &Segment<'_>) -> Self {
        let Segment { src, dst, payload, missing, fin, .. } = *segment;
        Self { ends: format!("{src} {dst}"), payload: payload.to_vec(), missing, fin }
    }
}

const V4: &str = "192.0.2.1:40000 192.0.2.2:80";
const V6: &str = "[2001:db8::1]:40000 [2001:db8::2]:80";

fn frame(link: LinkType, data: &[u8]) -> Frame<'_> {
    Frame { link, data, original_len: data.len() as u32, time: START }
}

fn unwrap(link: LinkType, data: &[u8]) -> Result<Found, NotTcp> {
    crate::engine::unwrapper().unwrap(frame(link, data), &mut |_, _| {}, Found::of)
}

fn inner() -> Vec<u8> {
    ipv4(6, &tcp(PAYLOAD))
}

fn inner6() -> Vec<u8> {
    ipv6(6, &tcp(PAYLOAD))
}

struct Wrapped {
    link: LinkType,
    packet: Vec<u8>,
    /// The headers in front of the innermost IPv4 header.
    layers: &'static str,
}

fn wrappings() -> Vec<Wrapped> {
    let (ip, eth) = (inner(), ethernet(0x0800, &inner()));
    let link = |link, header: &str, layers| Wrapped { link, packet: behind(header, &ip), layers };
    let raw = |packet, layers| Wrapped { link: LinkType::RAW, packet, layers };
    let over_ethernet = |ether_type, header: &str, body: &[u8], layers| Wrapped {
        link: LinkType::ETHERNET,
        packet: ethernet(ether_type, &behind(header, body)),
        layers,
    };
    let gre = |header, body, layers| raw(outer(47, &behind(header, body)), layers);
    let over_udp =
        |port, header, body, layers| raw(outer(17, &udp(port, &behind(header, body))), layers);
    let pktap = format!("6c000000 01000000 0c000000 {}", "00".repeat(96));
    let wifi = |control: &str, more: &str| {
        format!("{control} 0000 {} 1000 {more} aaaa03 000000 0800", "020000000001".repeat(3))
    };
    let data = wifi("0801", "");
    vec![
        link(LinkType::NULL, "02000000", "Loopback"),
        link(LinkType::NULL, "00000002", "Loopback"),
        link(LinkType::LOOP, "00000002", "Loopback"),
        link(LinkType::IPV4, "", ""),
        link(LinkType(12), "", ""),
        // Ethernet, loopback, and tun devices with and without a protocol.
        link(LinkType::LINUX_SLL, "0000 0001 0006 0200000000010000 0800", "Linux cooked v1"),
        link(LinkType::LINUX_SLL, "0000 0304 0006 0000000000000000 0800", "Linux cooked v1"),
        link(LinkType::LINUX_SLL, "0004 fffe 0000 0000000000000000 0800", "Linux cooked v1"),
        link(LinkType::LINUX_SLL, "0004 fffe 0000 0000000000000000 0000", "Linux cooked v1"),
        link(
            LinkType::LINUX_SLL2,
            "0800 0000 00000001 0304 0006 0000000000000000",
            "Linux cooked v2",
        ),
        link(LinkType::NFLOG, "02000000 05000a00 00000000 5000 0900", "NFLOG"),
        link(LinkType::NFLOG, "02000000 0005000a 00000000 0050 0009", "NFLOG"),
        link(LinkType::PKTAP, &pktap, "PKTAP"),
        link(LinkType(149), &pktap, "PKTAP"),
        link(LinkType::PPP_HDLC, "ff03 0021", "PPP"),
        link(LinkType::PPP_HDLC, "0f00 0800", "Cisco HDLC"),
        link(LinkType::CISCO_HDLC, "0f00 0800", "Cisco HDLC"),
        link(LinkType::PPPOE, "1100 0001 004e 0021", "PPPoE, PPP"),
        link(LinkType::WIFI, &wifi("0801", ""), "802.11, LLC/SNAP"),
        // QoS; with padding; four addresses and HT control; decrypted in place; an aggregate.
        link(LinkType::WIFI, &wifi("8802", "0000"), "802.11, LLC/SNAP"),
        link(LinkType::WIFI, &wifi("8802", "0000 0000"), "802.11, LLC/SNAP"),
        link(LinkType::WIFI, &wifi("8883", "020000000004 0000 00000000"), "802.11, LLC/SNAP"),
        link(LinkType::WIFI, &wifi("0841", "0100002000000000"), "802.11, LLC/SNAP"),
        link(
            LinkType::WIFI,
            &wifi("8802", "8000 020000000004 020000000005 0054"),
            "802.11, LLC/SNAP",
        ),
        link(LinkType::ETHERNET, &wifi("8802", "0000"), "802.11, LLC/SNAP"),
        link(
            LinkType::RADIOTAP,
            &format!("00000900 02000000 10 {data}"),
            "Radiotap, 802.11, LLC/SNAP",
        ),
        link(LinkType::PPI, &format!("00000800 69000000 {data}"), "PPI, 802.11, LLC/SNAP"),
        link(LinkType::AVS, &format!("80211001 00000008 {data}"), "Prism or AVS, 802.11, LLC/SNAP"),
        link(LinkType::ERF, "0000000000000000 16 04 005c 0000 004c", "ERF"),
        over_ethernet(0x8926, "80010002 0800", &ip, "Ethernet, VN-Tag"),
        over_ethernet(0x8988, "000100000001 0800", &ip, "Ethernet, Cisco tag"),
        over_ethernet(0x8909, "0101 0001 0007 0800", &ip, "Ethernet, Cisco metadata"),
        over_ethernet(0x893f, "000000010000 0800", &ip, "Ethernet, 802.1BR E-Tag"),
        over_ethernet(0x8903, "0060", &eth, "Ethernet, FabricPath, Ethernet"),
        over_ethernet(0x88e7, "00001234", &eth, "Ethernet, PBB, Ethernet"),
        over_ethernet(0x22f3, "0020 0001 0002", &eth, "Ethernet, TRILL, Ethernet"),
        gre("0000 883e", &ip, "IPv4, GRE"),
        gre("0000 883e 005a0000", &ip, "IPv4, GRE, WCCP"),
        over_udp(37008, "01000001 00 0a01c8 01", &eth, "IPv4, UDP, TZSP, Ethernet"),
        over_udp(9999, "01000001 01", &eth, "IPv4, UDP, TZSP, Ethernet"),
        over_udp(2152, "30ff 005a 00000001", &eth, "IPv4, UDP, GTP-U, Ethernet"),
        link(LinkType::PPP, "21", "PPP"),
        link(LinkType::WIRESHARK_UPPER_PDU, "000c 0004 69700000 0000 0000", "Exported PDU"),
        over_ethernet(0x0800, "", &ip, "Ethernet"),
        over_ethernet(0x8100, "0064 0800", &ip, "Ethernet, VLAN"),
        over_ethernet(
            0x88a8,
            "0001 9100 0002 8100 0003 8100 0004 0800",
            &ip,
            "Ethernet, VLAN, VLAN, VLAN, VLAN",
        ),
        over_ethernet(84, "aaaa03 000000 0800", &ip, "Ethernet, LLC/SNAP"),
        over_ethernet(0x8847, "00010040 00011140", &ip, "Ethernet, MPLS, MPLS"),
        over_ethernet(0x8847, "00011140", &eth, "Ethernet, MPLS, Ethernet"),
        over_ethernet(0x8847, "00011140 00000000", &eth, "Ethernet, MPLS, MPLS, Ethernet"),
        over_ethernet(0x8864, "1100 0001 004e 0021", &ip, "Ethernet, PPPoE, PPP"),
        raw(outer(4, &ip), "IPv4"),
        raw(ipv6(4, &ip), "IPv6"),
        gre("0000 0800", &ip, "IPv4, GRE"),
        gre("b000 6558 00000000 0000002a 00000001", &eth, "IPv4, GRE, Ethernet"),
        gre("3081 880b 004e0001 00000001 00000001 0021", &ip, "IPv4, GRE, PPP"),
        gre("0000 88be", &eth, "IPv4, GRE, Ethernet"),
        gre("1000 88be 00000001 10000001 00000000", &eth, "IPv4, GRE, ERSPAN, Ethernet"),
        gre("0000 22eb 20000001 00000000 00000800", &ip, "IPv4, GRE, ERSPAN"),
        gre(
            "0000 22eb 20000001 00000000 00000001 0000000000000000",
            &eth,
            "IPv4, GRE, ERSPAN, Ethernet",
        ),
        over_udp(4789, "08000000 00002a00", &eth, "IPv4, UDP, VXLAN, Ethernet"),
        over_udp(8472, "08000000 00002a00", &eth, "IPv4, UDP, VXLAN, Ethernet"),
        over_udp(9999, "08000000 00002a00", &eth, "IPv4, UDP, VXLAN, Ethernet"),
        over_udp(4790, "0c000001 00002a00", &ip, "IPv4, UDP, VXLAN"),
        over_udp(6081, "0200 6558 00002a00 01020301 00000000", &eth, "IPv4, UDP, Geneve, Ethernet"),
        over_udp(2152, "30ff 004c 00000001", &ip, "IPv4, UDP, GTP-U"),
        over_udp(2152, "32ff 0050 00000001 0001 00 85", &ip, "IPv4, UDP, GTP-U"),
        over_udp(2152, "34ff 0054 00000001 0000 00 85 01 1009 00", &ip, "IPv4, UDP, GTP-U"),
        over_udp(6635, "00011140", &ip, "IPv4, UDP, MPLS"),
    ]
}

#[test]
fn each_wrapping_gives_the_innermost_segment_and_traces_every_byte() {
    for Wrapped { link, packet, layers } in wrappings() {
        let (mut names, mut traced) = (Vec::new(), Vec::new());
        let mut trace = |layer: Layer, header: &[u8]| {
            names.push(layer.name());
            traced.extend_from_slice(header);
        };
        let found = Unwrapper::default().unwrap(frame(link, &packet), &mut trace, Found::of);
        assert_eq!(found, Found::whole(V4), "{layers}");
        assert_eq!(names.split_off(names.len() - 2), ["IPv4", "TCP"]);
        assert_eq!(names.join(", "), layers);
        assert_eq!([&traced, PAYLOAD].concat(), packet);
    }
}

#[test]
fn a_snapped_packet_gives_what_is_there_and_counts_the_rest() {
    for Wrapped { link, packet, layers } in wrappings() {
        let headers = packet.len() - PAYLOAD.len();
        for len in 0..packet.len() {
            let snapped = Frame { data: &packet[..len], ..frame(link, &packet) };
            let found = Unwrapper::default().unwrap(snapped, &mut |_, _| {}, Found::of);
            let found = found.ok().map(|found| (found.payload, found.missing as usize));
            let kept = len.checked_sub(headers);
            let expected = kept.map(|kept| (PAYLOAD[..kept].to_vec(), PAYLOAD.len() - kept));
            assert_eq!(found, expected, "{layers}, {len} bytes");
        }
    }
}

#[test]
fn tunnels_nest_in_any_order() {
    type Tunnel = fn(&[u8]) -> Vec<u8>;
    let tunnels: [Tunnel; 5] = [
        |ip| ipv6(4, ip),
        |ip| outer(47, &behind("0000 8847 00011140", ip)),
        |ip| outer(17, &udp(2152, &behind("30ff 0000 00000001", ip))),
        |ip| ipv6(17, &udp(6081, &behind("0000 0800 00002a00", ip))),
        |ip| outer(17, &udp(4789, &behind("08000000 00002a00", &ethernet(0x0800, ip)))),
    ];
    let mut rng = fastrand::Rng::with_seed(1);
    for _ in 0..200 {
        let packet = (0..6).fold(inner6(), |packet, _| tunnels[rng.usize(..5)](&packet));
        assert_eq!(unwrap(LinkType::RAW, &packet), Found::whole(V6));
    }
}

#[test]
fn the_depth_limit_counts_headers() {
    let nested = |headers| (1..headers).fold(inner(), |packet, _| outer(4, &packet));
    assert_eq!(unwrap(LinkType::RAW, &nested(limits::HEADER_DEPTH)), Found::whole(V4));
    assert_eq!(unwrap(LinkType::RAW, &nested(limits::HEADER_DEPTH + 1)), Err(NotTcp::TooDeep));
    // A PKTAP header of length 0 that announces itself.
    let endless = behind("00000000 01000000 02010000", &[]);
    assert_eq!(unwrap(LinkType::PKTAP, &endless), Err(NotTcp::TooDeep));
}

#[test]
fn tcp_flags_and_numbers_are_read_and_checksums_are_not() {
    let mut talk = crate::testing::traffic::Conversation::open();
    talk.client("ab").reset(crate::testing::traffic::SERVER).close();
    for packet in &talk.packets {
        let mut wire = packet.ethernet();
        wire[24] ^= 0xff;
        wire[50] ^= 0xff;
        let describe = |segment: &Segment<'_>| format!("{segment:?}");
        let found =
            Unwrapper::default().unwrap(frame(LinkType::ETHERNET, &wire), &mut |_, _| {}, describe);
        assert_eq!(found, Ok(describe(&packet.segment())));
    }
}

#[test]
fn link_padding_is_not_payload() {
    for (ether_type, packet, ends) in [(0x0800, inner(), V4), (0x86dd, inner6(), V6)] {
        let padded = [ethernet(ether_type, &packet), vec![0; 6]].concat();
        assert_eq!(unwrap(LinkType::ETHERNET, &padded), Found::whole(ends));
    }
}

#[test]
fn an_ip_length_of_zero_runs_to_the_end_of_the_packet_on_the_wire() {
    for (mut packet, length_at, ends) in [(inner(), 2, V4), (inner6(), 4, V6)] {
        packet[length_at..length_at + 2].fill(0);
        assert_eq!(unwrap(LinkType::RAW, &packet), Found::whole(ends));
        let snapped = Frame { original_len: 100_000, ..frame(LinkType::RAW, &packet) };
        let missing = Unwrapper::default().unwrap(snapped, &mut |_, _| {}, |s| s.missing);
        assert_eq!(missing, Ok(100_000 - packet.len() as u32));
    }
}

#[test]
fn ipv6_extension_headers_are_passed() {
    // Hop-by-hop, destination options, authentication, and a fragment that is the whole datagram.
    let chain = "3c00 010400000000  3301 010c 000000000000000000000000 \
                 2c01 0000 00000001 00000001  0600 0000 00000001";
    assert_eq!(unwrap(LinkType::IPV6, &ipv6(0, &behind(chain, &tcp(PAYLOAD)))), Found::whole(V6));

    let segment_routing = "0602 0401 00000000 20010db8000000000000000000000099";
    let routed = ipv6(43, &behind(segment_routing, &tcp(PAYLOAD)));
    assert_eq!(
        unwrap(LinkType::IPV6, &routed),
        Found::whole("[2001:db8::1]:40000 [2001:db8::99]:80")
    );
}

#[test]
fn an_exported_pdu_names_its_ends_in_tags() {
    let ends = "0014 0004 c0000201  0015 0004 c0000202  0019 0004 00009c40  001a 0004 00000050";
    let pdu = |tags: &str, body: &[u8]| {
        unwrap(LinkType::WIRESHARK_UPPER_PDU, &behind(&format!("{tags} {ends} 00000000"), body))
    };
    let payload = Found::whole(V4).map(|found| Found { fin: false, ..found });
    assert_eq!(pdu("000c 0008 6874747032000000  0018 0004 00000002", PAYLOAD), payload);
    assert_eq!(pdu("000c 0008 6874747032000000  0018 0004 00000000", PAYLOAD), payload);
    assert_eq!(
        pdu("000c 0004 646e7300  0018 0004 00000003", PAYLOAD),
        Err(NotTcp::Other("an exported PDU of another protocol"))
    );
    // The table ip.proto, with a number that is longer than four bytes.
    let table = "000e 0008 69702e70726f746f  0020 0008 0000000000000006";
    assert_eq!(pdu(table, &tcp(PAYLOAD)), Found::whole(V4));
    assert_eq!(pdu("0014 0003 c00002", PAYLOAD), Err(NotTcp::Malformed(Layer::ExportedPdu)));
}

#[test]
fn an_exported_pdu_of_layer_4_gives_its_place_in_the_stream() {
    let numbers = |version: u16, flags: u16| {
        let info =
            format!("0022 0013 {version:04x} 00010022 00010072 00020001 01 {flags:04x} 0000");
        let packet = behind(&format!("000e 0008 7463702e706f7274 {info} 00000000"), PAYLOAD);
        let frame = frame(LinkType::WIRESHARK_UPPER_PDU, &packet);
        Unwrapper::default().unwrap(frame, &mut |_, _| {}, |s| [s.seq, s.ack]).unwrap()
    };
    assert_eq!(numbers(1, 0x18), [Some(0x1_0022), Some(0x2_0001)]);
    assert_eq!(numbers(1, 0x08), [Some(0x1_0022), None]);
    assert_eq!(numbers(2, 0x18), [None, None]);
}

#[test]
fn a_frame_that_wireshark_exports_twice_counts_once() {
    let payload = |tags: &str, body: &[u8]| {
        let packet = behind(&format!("000c 0008 6874747032000000 {tags} 00000000"), body);
        unwrap(LinkType::WIRESHARK_UPPER_PDU, &packet).unwrap().payload
    };
    let original_frame = "001e 0004 00000007";
    let stream =
        [&crate::http2::PREFACE[..], &behind("000002 01 05 00000001", &[0x82, 0x84])].concat();
    let last_frame = crate::http2::PREFACE.len();
    for cut in last_frame..stream.len() {
        let pdus = [&stream[..cut], &stream[last_frame..]];
        assert_eq!(pdus.map(|pdu| payload(original_frame, pdu)).concat(), stream);
        // Other writers cut the stream anywhere, and repeat nothing.
        assert_eq!([&stream[..cut], &stream[cut..]].map(|pdu| payload("", pdu)).concat(), stream);
    }
}

#[test]
fn a_pseudowire_may_carry_labels_of_its_own() {
    let labelled = ethernet(0x8847, &behind("00011140", &inner()));
    let packet = ethernet(0x8847, &behind("00011140 00000000", &labelled));
    assert_eq!(unwrap(LinkType::ETHERNET, &packet), Found::whole(V4));
}

#[test]
fn padded_ip_under_a_label_is_not_taken_for_ethernet() {
    // The source address lies where an EtherType would.
    let mut ip = inner();
    ip[12..14].copy_from_slice(&[8, 0]);
    let packet = [ethernet(0x8847, &behind("00011140", &ip)), vec![0; 4]].concat();
    assert_eq!(unwrap(LinkType::ETHERNET, &packet), Found::whole("8.0.2.1:40000 192.0.2.2:80"));
}

#[test]
fn other_traffic_is_named() {
    let cases = [
        (ethernet(0x0806, &[0; 28]), NotTcp::Arp),
        (ethernet(0x88cc, &[0; 28]), NotTcp::Other("LLDP")),
        (ethernet(0x0800, &outer(1, &behind("0304 0000 000005dc", &inner()))), NotTcp::Icmp),
        (ethernet(0x0800, &outer(50, &[0; 28])), NotTcp::Ipsec),
        (ethernet(0x0800, &outer(132, &[0; 28])), NotTcp::OtherIp(132)),
        (ethernet(0x0800, &outer(17, &udp(53, &[0; 28]))), NotTcp::Udp),
        (ethernet(0x0800, &outer(17, &udp(2152, &behind("3201 0004", &[0; 8])))), NotTcp::Udp),
        (ethernet(0x0800, &outer(17, &udp(8443, &[0xc3, 0, 0, 0, 1, 8]))), NotTcp::Quic),
        (ethernet(0x0800, &outer(17, &udp(443, &[0x41, 7, 7]))), NotTcp::Quic),
        (ethernet(0x0800, &ipv4(6, &[0; 20])), NotTcp::Malformed(Layer::Tcp)),
    ];
    for (packet, expected) in cases {
        assert_eq!(unwrap(LinkType::ETHERNET, &packet), Err(expected));
    }
    let words = |link, packet: &[u8]| unwrap(link, packet).unwrap_err().to_string();
    assert_eq!(words(LinkType(187), &inner()), "Bluetooth, link type 187");
    assert_eq!(words(LinkType::ETHERNET, &ethernet(0x88e5, &[0; 28])), "MACsec");
    assert!(words(LinkType::WIFI, &behind("0841", &[7; 60])).starts_with("encrypted 802.11"));
    let damaged = behind("00001100 03000000 0000000000000000 40 0801", &[0; 60]);
    assert_eq!(words(LinkType::RADIOTAP, &damaged), "802.11 with a bad checksum");
}

#[test]
fn vlans_and_overlays_are_networks_of_their_own() {
    let network = |ether_type, packet: Vec<u8>| {
        let packet = ethernet(ether_type, &packet);
        let frame = frame(LinkType::ETHERNET, &packet);
        Unwrapper::default().unwrap(frame, &mut |_, _| {}, |segment| segment.network).unwrap()
    };
    let vlan = |tag| network(0x8100, behind(&format!("{tag} 0800"), &inner()));
    let vxlan = |id| {
        let overlay = behind(&format!("08000000 {id}00"), &ethernet(0x0800, &inner()));
        network(0x0800, outer(17, &udp(4789, &overlay)))
    };
    assert_ne!(vlan("0064"), vlan("0065"));
    assert_ne!(vxlan("000001"), vxlan("000002"));
    // Priority bits name no network.
    assert_eq!([vlan("e064"), vlan("e000")], [vlan("0064"), Network::default()]);
}

#[test]
fn an_icmp_error_gives_the_ends_that_it_quotes() {
    let quoted = |icmp: &str| {
        let (mut unwrapper, packet) = (Unwrapper::default(), outer(1, &behind(icmp, &inner())));
        let _ = unwrapper.unwrap(frame(LinkType::RAW, &packet), &mut |_, _| {}, |_| {});
        unwrapper.take_quoted().map(|[src, dst]| format!("{src} {dst}"))
    };
    assert_eq!(
        [quoted("0303 0000 00000000"), quoted("0800 0000 00000000")],
        [Some(V4.into()), None]
    );
}

#[test]
fn tcp_options_are_read_up_to_the_first_malformed_one() {
    let bytes = behind("01 030307 050a 00000005 00000009 0500 050a 00000001 00000002", &[]);
    let options = TcpOptions(&bytes);
    assert_eq!(options.multipath(), None);
    assert_eq!(options.sack_blocks().map(|it| (it.start, it.end)).collect::<Vec<_>>(), [(5, 9)]);
}
