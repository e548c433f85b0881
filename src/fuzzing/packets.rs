//! Capture files, links and tunnels, and TCP reassembly.

use std::cell::Cell;
use std::collections::HashMap;
use std::io::Read;
use std::net::SocketAddr;

use super::script::{step, steps};
use super::seeds::{self, CLEARTEXT};
use crate::capture::{Capture, Input, Item, LinkType, range_within};
use crate::flow::{PerDirection, Stamp};
use crate::net::{Frame, Segment, Unwrapper};
use crate::tcp::{ConnectionId, Event, Reassembler};
use crate::time::Timestamp;

pub fn capture(input: &[u8]) {
    /// Layers of compression can make a short input as long a capture as they like.
    const MOST_ITEMS: usize = 1000;
    let Ok(mut capture) = Capture::open(&[Input::Memory(input.into())]) else { return };
    for _ in 0..MOST_ITEMS {
        match capture.next_item() {
            Some(Item::Packet(packet)) => {
                assert!(range_within(packet.buffer, packet.data).is_some())
            }
            Some(_) => {}
            None => return,
        }
    }
}

fn unhex(digits: &str) -> Vec<u8> {
    hex::decode(digits.replace(' ', "")).unwrap()
}

pub fn capture_seeds() -> Vec<Vec<u8>> {
    let pcap = seeds::captures(CLEARTEXT).remove(0)[..600].to_vec();
    // A section, an interface with time options, secrets, and the three kinds of packet block.
    let pcapng = unhex(
        "0a0d0d0a 0000001c 1a2b3c4d 00010000 ffffffffffffffff 0000001c \
         00000001 00000028 00010000 00000000 00090001 09000000 000e0008 0000000000000001 00000028 \
         0000000a 00000018 544c534b 00000002 230a0000 00000018 \
         00000006 00000024 00000000 00000001 00000002 00000004 00000004 61626364 00000024 \
         00000002 00000024 00000000 00000001 00000002 00000004 00000004 61626364 00000024 \
         00000003 00000014 00000004 61626364 00000014",
    );
    let mut gzip = Vec::new();
    flate2::read::GzEncoder::new(&pcap[..], Default::default()).read_to_end(&mut gzip).unwrap();
    let mut lz4 = lz4_flex::frame::FrameEncoder::new(Vec::new());
    std::io::copy(&mut &pcap[..], &mut lz4).unwrap();
    vec![zstd::encode_all(&pcapng[..], 1).unwrap(), gzip, lz4.finish().unwrap(), pcap, pcapng]
}

const ETHERNET: &str = "020000000002 020000000001";
/// With a length of 0, which fits whatever follows, up to the protocol and after it.
const IPV4: [&str; 2] = ["4500 0000 0007 0000 40", "0000 0a000001 0a000002"];
const LINKS: [u16; 16] = [0, 1, 9, 12, 50, 101, 108, 113, 149, 228, 229, 239, 252, 258, 276, 999];

/// Each step is a packet. Its control byte has the link type, and the bytes that were snapped off.
pub fn net(input: &[u8]) {
    let mut unwrapper = Unwrapper::default();
    for (packet, seconds) in steps(input).zip(0..) {
        let frame = Frame {
            link: LinkType(LINKS[usize::from(packet.control & 0x0f)]),
            data: packet.bytes,
            original_len: packet.bytes.len() as u32 + u32::from(packet.control >> 4),
            time: Timestamp(seconds * 1_000_000_000),
        };
        let _ = unwrapper.unwrap(frame, &mut |_, _| {}, |segment| {
            assert!(segment.payload.len() <= input.len());
        });
    }
}

pub fn net_seeds() -> Vec<Vec<u8>> {
    let ip = |protocol: &str| IPV4.join(protocol);
    let udp = |port: u16| format!("{} c000 {port:04x} 0000 0000", ip("11"));
    let ipv6 = |next: &str| format!("60000000 0000 {next}40 {}", "01".repeat(32));
    let wrappings = [
        (0, "02000000".to_owned()),
        (1, format!("{ETHERNET} 8100 0001 8864 1100 0001 0000 0021")),
        (1, format!("{ETHERNET} 8847 00011140 00000000 {ETHERNET} 0800")),
        (101, format!("{} 1000 88be 00000001 10000001 00000000 {ETHERNET} 0800", ip("2f"))),
        (101, format!("{} 0000 22eb 20000001 00000000 00000800", ip("2f"))),
        (101, format!("{} 08000000 00002a00 {ETHERNET} 0800", udp(4789))),
        (101, format!("{} 0100 0800 00002a00 00000000", udp(6081))),
        (101, format!("{} 34ff 0000 00000001 0000 0085 01100900", udp(2152))),
        (
            101,
            format!(
                "{} 2b00 010400000000 2c02 0400 {} 0400 0001 00000007",
                ipv6("00"),
                "00".repeat(20)
            ),
        ),
        (113, "0000 0304 0006 0000000000000000 0800".to_owned()),
        (239, "02000000 05000a00 00000000 5000 0900".to_owned()),
        (252, "000c 0004 69700000 0014 0004 c0000201 0019 0004 00000050 0000 0000".to_owned()),
        (258, "0c000000 01000000 0c000000".to_owned()),
        (276, "0800 0000 00000001 0304 0006 0000000000000000".to_owned()),
    ];
    let mut packets = Vec::new();
    seeds::each_packet(&seeds::captures(CLEARTEXT)[0], |packet| packets.push(packet.data.to_vec()));
    let inner = &packets[3][14..];
    let control = |link| LINKS.iter().position(|&known| known == link).unwrap() as u8;
    let wrapped =
        |(link, header): (u16, String)| step(control(link), &[&unhex(&header), inner].concat());
    let fragment = |flags: &str, bytes: &[u8]| {
        let header = unhex(&ip("04").replacen("0007 0000", &format!("0007 {flags}"), 1));
        step(control(101), &[&header, bytes].concat())
    };
    let fragments = [fragment("0008", &inner[64..]), fragment("2000", &inner[..64])].concat();
    wrappings.map(wrapped).into_iter().chain([fragments]).collect()
}

const SEGMENT_BYTES: usize = 8;

/// Each eight bytes are a segment, whose payload is the low byte of each sequence number. So a
/// byte out of place shows, whatever the order of the segments.
pub fn tcp(input: &[u8]) {
    let counting: Vec<u8> = (0..512).map(|number| number as u8).collect();
    let (mut reassembler, mut watcher) = (Reassembler::new(|_| false), Watcher::default());
    let (mut starts, is_renumbered) = (HashMap::new(), Cell::new(false));
    let mut sink = |id, event: Event<'_>| watcher.check(id, event, is_renumbered.get());
    let mut stamp = Stamp::default();
    for &[flags, more, seq_low, seq_high, ack_low, ack_high, len, wait] in
        input.as_chunks::<SEGMENT_BYTES>().0
    {
        let [from_server, syn, has_ack, fin, rst, psh, snapped, idle] =
            std::array::from_fn(|bit| flags >> bit & 1 == 1);
        // Numbers cluster around 0, so that they wrap, and around seven other places.
        let number = |low, high, far: u8| {
            (i16::from_le_bytes([low, high]) as u32).wrapping_add(u32::from(far & 7) << 29)
        };
        let seq = number(seq_low, seq_high, more);
        let mut ends =
            [1000 + u16::from(more >> 6), 80].map(|port| SocketAddr::from(([10; 4], port)));
        ends.rotate_left(from_server.into());
        let missing = if snapped { len.div_ceil(2) } else { 0 };
        let first = usize::from((seq as u8).wrapping_add(syn.into()));
        let segment = Segment {
            seq: Some(seq),
            ack: has_ack.then(|| number(ack_low, ack_high, more >> 3)),
            syn,
            fin,
            rst,
            psh,
            payload: &counting[first..][..usize::from(len - missing)],
            missing: missing.into(),
            ..Segment::between(ends[0], ends[1])
        };
        // A second answer to a SYN gives its direction two numberings, and so two sets of bytes.
        if syn {
            let earlier = starts.insert(ends, seq);
            if let Some(ack) = segment.ack {
                is_renumbered.set(is_renumbered.get() || earlier.is_some_and(|it| it != seq));
                starts.entry([ends[1], ends[0]]).or_insert(ack.wrapping_sub(1));
            }
        }
        stamp.packet += 1;
        stamp.time.0 += i64::from(wait as i8) * 20_000_000;
        reassembler.segment(&segment, stamp, &mut sink);
        if idle {
            reassembler.idle(&mut sink);
        }
    }
    reassembler.finish(&mut sink);
    assert!(watcher.open.is_empty(), "a connection was never closed");
}

#[derive(Default)]
struct Watcher {
    open: HashMap<ConnectionId, PerDirection<Watched>>,
}

#[derive(Default)]
struct Watched {
    offset: u64,
    /// The byte that offset 0 has, or would have.
    first_byte: Option<u8>,
}

impl Watcher {
    fn check(&mut self, id: ConnectionId, event: Event<'_>, is_renumbered: bool) {
        if let Event::Open(_) = event {
            return assert!(self.open.insert(id, PerDirection::default()).is_none());
        }
        let streams = self.open.get_mut(&id).expect("an event of a connection that is not open");
        match event {
            Event::Data(direction, chunk) => {
                let Watched { offset, first_byte } = &mut streams[direction];
                let implied = chunk.bytes[0].wrapping_sub(*offset as u8);
                assert_eq!(chunk.offset, *offset);
                assert!(implied == *first_byte.get_or_insert(implied) || is_renumbered);
                *offset += chunk.bytes.len() as u64;
            }
            Event::Gap(direction, gap) => {
                streams[direction].offset += gap.size.bytes().unwrap_or(0)
            }
            Event::Close(_) => drop(self.open.remove(&id)),
            Event::Open(_) | Event::Lag | Event::Segment(..) => {}
        }
    }
}

pub fn tcp_seeds() -> Vec<Vec<u8>> {
    let handshake = "0200 f0ff 0000 0000  0700 0000 f1ff 0000";
    let reordered = "2400 0100 0100 1000  2500 0100 1100 2000  2400 f1ff 0100 1000";
    let close = "0c00 1100 2100 0040  0d00 2100 1200 0040";
    vec![unhex(&[handshake, reordered, close].concat()), unhex(&[reordered, close].concat())]
}
