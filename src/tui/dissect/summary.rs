//! A packet in one line.

use super::headers::{ends, tcp_flags};
use super::http3::{unit_gist, unit_label};
use super::payload::first_line;
use super::quic::datagram_gist;
use super::text::unframed_names;
use super::{Level, frame_gist, frame_label};
use crate::http2::PREFACE;
use crate::net::{Layer, NotTcp, TcpOptions};
use crate::store::{Carried, Store, Tcp, Unwrapped};
use crate::text::counted;
use crate::tui::widgets::cells;

/// Frames or records named for one packet.
const NAMED: usize = 8;
const HTTP1: &str = "HTTP/1";
const HTTP2: &str = "HTTP/2";
const HTTP3: &str = "HTTP/3";

/// A packet's row in the list.
pub struct Summary {
    /// The innermost source and destination addresses.
    pub addresses: [String; 2],
    pub protocol: &'static str,
    pub info: String,
    pub is_http: bool,
}

impl Summary {
    /// `None` if the packet's bytes can no longer be read.
    pub fn of(store: &Store, number: u64) -> Option<Self> {
        let packet = store.unwrapped(number)?;
        let (protocol, info) = match &packet.tcp {
            Ok(tcp) => {
                let carried = store.carried(number);
                let messages =
                    carried.as_ref().and_then(|carried| messages(store, number, carried));
                let is_repeated = carried.is_none() && store.is_complete();
                match messages {
                    Some((HTTP2, frames)) if packet.bytes(&tcp.payload).starts_with(PREFACE) => {
                        (HTTP2, format!("Preface, {frames}"))
                    }
                    Some(messages) => messages,
                    None => bare_segment(&packet, tcp, is_repeated),
                }
            }
            Err(what) => match &store.quic_packets(number)[..] {
                [] => other(&packet, *what),
                packets => {
                    let (info, has_stream) = datagram_gist(packets);
                    let info = match http3_units(store, number) {
                        Some(units) => format!("{units} · {info}"),
                        None => info,
                    };
                    (if has_stream { HTTP3 } else { "QUIC" }, info)
                }
            },
        };
        let info = match store.mark(number) {
            Some(mark) => format!("[{}] {info}", mark.title()),
            None => info,
        };
        Some(Self {
            addresses: addresses(&packet).unwrap_or_default(),
            protocol,
            info,
            is_http: [HTTP1, HTTP2, HTTP3].contains(&protocol),
        })
    }

    pub fn addresses(store: &Store, number: u64) -> Option<[String; 2]> {
        addresses(&store.unwrapped(number)?)
    }
}

fn addresses(packet: &Unwrapped) -> Option<[String; 2]> {
    let mut headers = packet.headers.iter().rev();
    let is_network = |layer| matches!(layer, Layer::Ipv4 | Layer::Ipv6 | Layer::Ethernet);
    match &packet.tcp {
        // On loopback, only the ports tell the ends apart.
        Ok(Tcp { segment, .. }) if segment.src.ip() == segment.dst.ip() => {
            Some([segment.src, segment.dst].map(|end| end.to_string()))
        }
        Ok(tcp) => Some([tcp.segment.src, tcp.segment.dst].map(|end| end.ip().to_string())),
        Err(_) => {
            let header = headers.find(|header| is_network(header.layer))?;
            let [source, destination] = ends(header.layer, packet.bytes(&header.stretch))?;
            Some(match udp_ports(packet).filter(|_| source == destination) {
                Some(ports) if header.layer == Layer::Ipv6 => {
                    ports.map(|it| format!("[{source}]:{it}"))
                }
                Some(ports) => ports.map(|port| format!("{source}:{port}")),
                None => [source, destination],
            })
        }
    }
}

fn udp_ports(packet: &Unwrapped) -> Option<[String; 2]> {
    let udp = packet.headers.last().filter(|header| header.layer == Layer::Udp)?;
    ends(Layer::Udp, packet.bytes(&udp.stretch))
}

/// The frames and instructions that a packet completes, those of exchanges first.
fn http3_units(store: &Store, packet: u64) -> Option<String> {
    let id = store.packet(packet)?.connection()?;
    let mut units = store.units(id, packet);
    units.sort_by_key(|unit| (!unit.stream.is_multiple_of(4), unit.header().is_none()));
    let name = |unit| format!("{} {}", unit_label(unit), unit_gist(store, id, unit));
    let mut names: Vec<_> =
        units.iter().take(NAMED).map(|unit| name(unit).trim_end().to_owned()).collect();
    names.extend((units.len() > NAMED).then(|| format!("{} more", units.len() - NAMED)));
    (!names.is_empty()).then(|| names.join(", "))
}

/// The innermost frames, parts of HTTP/1.x messages or records that the packet has a part in.
fn messages(store: &Store, packet: u64, carried: &Carried) -> Option<(&'static str, String)> {
    let (key, side) = (carried.key, &carried.connection.sides[carried.key.direction]);
    (0..=side.top()).rev().find_map(|level| {
        let (at, units) =
            (Level { store, key, side, level }, side.units_of_piece(carried.piece, level));
        let mut messages: Vec<_> =
            units.iter().flat_map(|&unit| side.messages_in(level, unit)).collect();
        messages.dedup();
        if messages.is_empty() {
            let names = unframed_names(at, &units, NAMED);
            return (!names.is_empty()).then(|| (HTTP1, names.join(", ")));
        }
        let name = |&number: &usize| {
            let is_done = side.packet_of(level, number) == Some(packet);
            if level < side.top() {
                let name = at.record_name(number);
                return if is_done { name } else { format!("part of {name}") };
            }
            let label = frame_label(side.frames[number].header);
            match is_done {
                true => format!("{label} {}", frame_gist(store, key, side, number))
                    .trim_end()
                    .to_owned(),
                false => format!("part of {label}"),
            }
        };
        let mut names: Vec<_> = messages.iter().take(NAMED).map(name).collect();
        if messages.len() > NAMED {
            names.push(format!("{} more", messages.len() - NAMED));
        }
        let protocol = if level < side.top() { "TLS" } else { HTTP2 };
        Some((protocol, names.join(", ")))
    })
}

fn bare_segment(packet: &Unwrapped, tcp: &Tcp, is_repeated: bool) -> (&'static str, String) {
    let payload = packet.bytes(&tcp.payload);
    let mut info = format!("{} → {}", tcp.segment.src.port(), tcp.segment.dst.port());
    if let Some(header) = packet.headers.last().filter(|header| header.layer == Layer::Tcp) {
        let header = packet.bytes(&header.stretch);
        info += &format!(" [{}]", tcp_flags(header));
        if TcpOptions(&header[20..]).sack_blocks().next().is_some() {
            info += " [SACK]";
        }
    }
    let size = counted(payload.len() as u64, "byte");
    match first_line(payload) {
        _ if payload.is_empty() => ("TCP", info),
        _ if is_repeated => ("TCP", format!("{info} {size} repeated")),
        _ if payload.starts_with(PREFACE) => (HTTP2, "Connection preface".to_owned()),
        Some(line) if line.starts_with(b"HTTP/1.") || line.ends_with(b" HTTP/1.1") => {
            (HTTP1, cells::shown(line))
        }
        _ => ("TCP", format!("{info} {size}")),
    }
}

fn other(packet: &Unwrapped, what: NotTcp) -> (&'static str, String) {
    let last = packet.headers.last();
    let ports = udp_ports(packet);
    let protocol = match what {
        NotTcp::Arp => "ARP",
        NotTcp::Icmp => "ICMP",
        NotTcp::Quic => "QUIC",
        NotTcp::Ipsec => "IPsec",
        _ => last.map_or("?", |header| header.layer.name()),
    };
    (protocol, ports.map_or_else(|| what.to_string(), |ports| ports.join(" → ")))
}
