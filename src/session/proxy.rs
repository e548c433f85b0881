//! What proxies put in front of a connection: the PROXY protocol, SOCKS5 (RFC 1928) and SOCKS4.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};

use nom::branch::alt;
use nom::bytes::streaming::{tag, take, take_while_m_n};
use nom::combinator::{cond, opt, verify};
use nom::multi::length_data;
use nom::number::streaming::{be_u8, be_u16, be_u32, be_u128};
use nom::sequence::{delimited, preceded, terminated};
use nom::{IResult, Parser};

use crate::finding::{Quote, Quoted};

const PROXY_V2: &[u8] = b"\r\n\r\n\0\r\nQUIT\n";
/// The longest line of version 1, and the longest user or host name.
const LINE: usize = 107;
const NAME: usize = 255;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Proxy {
    /// A health check names no client.
    Protocol {
        version: u8,
        client: Option<SocketAddr>,
    },
    Connect {
        target: Quote,
    },
    Socks {
        target: Quote,
    },
}

impl Proxy {
    pub fn name(&self) -> &'static str {
        match self {
            Self::Protocol { version: 1, .. } => "proxy_v1",
            Self::Protocol { .. } => "proxy_v2",
            Self::Connect { .. } => "connect",
            Self::Socks { .. } => "socks",
        }
    }

    pub fn client(&self) -> Option<SocketAddr> {
        match self {
            Self::Protocol { client, .. } => *client,
            _ => None,
        }
    }

    pub fn memory(&self) -> usize {
        match self {
            Self::Connect { target } | Self::Socks { target } => target.bytes().len(),
            Self::Protocol { .. } => 0,
        }
    }

    /// Safe to print.
    pub fn target(&self) -> Option<String> {
        match self {
            Self::Connect { target } | Self::Socks { target } => Some(target.to_string()),
            Self::Protocol { .. } => None,
        }
    }
}

type Parsed<'a, T> = IResult<&'a [u8], T, ()>;

/// One side's whole part of a proxy's handshake. A SOCKS server's part yields `None`.
pub(super) fn preamble(input: &[u8]) -> Parsed<'_, Option<Proxy>> {
    let socks = |target| Some(Proxy::Socks { target });
    match input.first() {
        Some(b'P') => proxy_v1.map(Some).parse(input),
        Some(b'\r') => proxy_v2.map(Some).parse(input),
        Some(4) => socks4_client.map(socks).parse(input),
        Some(0) => (tag(&[0, 0x5a][..]), take(6usize)).map(|_| None).parse(input),
        // The two sides begin alike, so one that needs more must not hide the other's match.
        _ => match (socks5_client(input), socks5_server(input)) {
            (Ok((rest, target)), _) => Ok((rest, socks(target))),
            (_, Ok((rest, ()))) => Ok((rest, None)),
            (Err(error @ nom::Err::Incomplete(_)), _) | (_, Err(error)) => Err(error),
        },
    }
}

fn proxy_v1(input: &[u8]) -> Parsed<'_, Proxy> {
    let line = take_while_m_n(0, LINE, |byte| byte != b'\r');
    let (rest, line) = delimited(tag("PROXY "), line, tag("\r\n")).parse(input)?;
    let words: Vec<&str> = str::from_utf8(line).unwrap_or_default().split(' ').collect();
    let client = match words[..] {
        [_, ip, _, port, _] => ip.parse::<IpAddr>().ok().zip(port.parse().ok()).map(Into::into),
        _ => None,
    };
    Ok((rest, Proxy::Protocol { version: 1, client }))
}

fn proxy_v2(input: &[u8]) -> Parsed<'_, Proxy> {
    const IS_PROXIED: u8 = 0x21;
    let (rest, (_, command, family, body)) =
        (tag(PROXY_V2), be_u8, be_u8, length_data(be_u16)).parse(input)?;
    let ends = |ip: fn(&[u8]) -> Parsed<'_, IpAddr>| (ip, ip, be_u16).parse(body).ok();
    let ends = match (command, family >> 4) {
        (IS_PROXIED, 1) => ends(ipv4),
        (IS_PROXIED, 2) => ends(ipv6),
        _ => None,
    };
    let client = ends.map(|(_, (ip, _, port))| SocketAddr::new(ip, port));
    Ok((rest, Proxy::Protocol { version: 2, client }))
}

fn ipv4(input: &[u8]) -> Parsed<'_, IpAddr> {
    be_u32.map(|bits| Ipv4Addr::from_bits(bits).into()).parse(input)
}

fn ipv6(input: &[u8]) -> Parsed<'_, IpAddr> {
    be_u128.map(|bits| Ipv6Addr::from_bits(bits).into()).parse(input)
}

fn byte<'a>(wanted: u8) -> impl Parser<&'a [u8], Output = u8, Error = ()> {
    verify(be_u8, move |&found| found == wanted)
}

fn authority(mut host: Vec<u8>, port: u16) -> Quote {
    host.extend(format!(":{port}").bytes());
    Quote::new(Quoted::Authority, &host)
}

/// A request, whose `code` is its command, or a reply (RFC 1928 §4 and §6).
fn socks5_address(code: u8, input: &[u8]) -> Parsed<'_, Quote> {
    let host = alt((
        preceded(byte(1), ipv4).map(|ip| ip.to_string().into_bytes()),
        preceded(byte(3), length_data(be_u8)).map(<[u8]>::to_vec),
        preceded(byte(4), ipv6).map(|ip| format!("[{ip}]").into_bytes()),
    ));
    preceded((byte(5), byte(code), byte(0)), (host, be_u16))
        .map(|(host, port)| authority(host, port))
        .parse(input)
}

fn socks5_client(input: &[u8]) -> Parsed<'_, Quote> {
    let methods = length_data(verify(be_u8, |count| (1..=8).contains(count)));
    // RFC 1929.
    let password = (byte(1), length_data(be_u8), length_data(be_u8));
    preceded((byte(5), methods, opt(password)), |rest| socks5_address(1, rest)).parse(input)
}

fn socks5_server(input: &[u8]) -> Parsed<'_, ()> {
    let choice = (byte(5), be_u8, opt((byte(1), byte(0))));
    (choice, |rest| socks5_address(0, rest)).map(|_| ()).parse(input)
}

fn socks4_client(input: &[u8]) -> Parsed<'_, Quote> {
    let name = terminated(take_while_m_n(0, NAME, |b: u8| b.is_ascii_graphic()), byte(0));
    // A user name is text in any encoding.
    let user = terminated(take_while_m_n(0, NAME, |b: u8| !b.is_ascii_control()), byte(0));
    let (rest, (_, _, port, ip, _user)) = (byte(4), byte(1), be_u16, be_u32, user).parse(input)?;
    // SOCKS4a: the address 0.0.0.x says that a host name follows.
    let (rest, host) = cond((1..=255).contains(&ip), name).parse(rest)?;
    let host =
        host.map_or_else(|| Ipv4Addr::from_bits(ip).to_string().into_bytes(), <[u8]>::to_vec);
    Ok((rest, authority(host, port)))
}
