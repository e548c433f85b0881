//! Headers to put in front of a packet, written out from their specifications.

/// `header` is hex, with spaces at will.
pub fn behind(header: &str, body: &[u8]) -> Vec<u8> {
    [&hex::decode(header.replace(' ', "")).unwrap(), body].concat()
}

pub fn ethernet(ether_type: u16, body: &[u8]) -> Vec<u8> {
    behind(&format!("020000000002 020000000001 {ether_type:04x}"), body)
}

/// From port 40000 to 80, with FIN.
pub fn tcp(payload: &[u8]) -> Vec<u8> {
    behind("9c40 0050 00000001 00000002 6019 ffff 0000 0000 01010101", payload)
}

pub fn udp(port: u16, body: &[u8]) -> Vec<u8> {
    behind(&format!("c000 {port:04x} {:04x} 0000", 8 + body.len()), body)
}

/// From 192.0.2.1 to 192.0.2.2.
pub fn ipv4(protocol: u8, body: &[u8]) -> Vec<u8> {
    let len = 20 + body.len();
    behind(&format!("4500 {len:04x} 0000 4000 40{protocol:02x} 0000 c0000201 c0000202"), body)
}

/// IPv4 with an option, between the ends of a tunnel.
pub fn outer(protocol: u8, body: &[u8]) -> Vec<u8> {
    let len = 24 + body.len();
    let header =
        format!("4600 {len:04x} 0000 0000 40{protocol:02x} 0000 0a000001 0a000002 01010100");
    behind(&header, body)
}

/// From 2001:db8::1 to 2001:db8::2.
pub fn ipv6(next: u8, body: &[u8]) -> Vec<u8> {
    let prefix = "20010db8 00000000 00000000 000000";
    behind(&format!("60000000 {:04x} {next:02x}40 {prefix}01 {prefix}02", body.len()), body)
}
