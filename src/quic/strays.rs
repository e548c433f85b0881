//! Datagrams that belong to no known connection, kept while a secret is sought for them.

use std::net::SocketAddr;

use foldhash::HashMap;

use super::header::MAX_ID_LEN;
use crate::flow::Stamp;
use crate::limits;
use crate::net::{Datagram, NotTcp};

/// A datagram's source and destination.
pub(super) type Path = (SocketAddr, SocketAddr);

/// A copy of a datagram.
pub(super) struct Stray {
    pub path: Path,
    pub payload: Box<[u8]>,
    pub stamp: Stamp,
    /// What it was counted as.
    pub kind: NotTcp,
    pub is_cut: bool,
}

/// The datagrams between two addresses.
#[derive(Default)]
struct Flow {
    held: Vec<Stray>,
    count: u64,
    /// For each way, the bytes where the latest datagram would have its id.
    starts: [Option<[u8; MAX_ID_LEN]>; 2],
}

/// What is worth trying on a stray datagram.
pub(super) struct Prospect {
    /// A bit for each length that its id may have; none if it is the first to go its way.
    pub id_lens: u32,
}

/// Flows that may be QUIC. All are forgotten at once when they pass a limit.
#[derive(Default)]
pub(super) struct Strays {
    flows: HashMap<Path, Flow>,
    bytes: usize,
}

fn unordered((src, dst): Path) -> Path {
    (src.min(dst), src.max(dst))
}

/// Spares the trials, and the pass over a file for its secrets, where the protocol is plain to see.
pub(super) fn is_other_protocol(datagram: &Datagram<'_>) -> bool {
    /// DNS, DHCP, NTP, NetBIOS, SNMP, syslog, SSDP, multicast DNS and LLMNR.
    const PORTS: [u16; 11] = [53, 67, 123, 137, 138, 161, 514, 547, 1900, 5353, 5355];
    let is_wireguard = matches!(datagram.payload, [1..=4, 0, 0, 0, ..]);
    let is_stun = matches!(datagram.payload, [0 | 1, _, _, _, 0x21, 0x12, 0xa4, 0x42, ..]);
    is_wireguard
        || is_stun
        || datagram.dst.ip().is_multicast()
        || [datagram.src, datagram.dst].iter().any(|end| PORTS.contains(&end.port()))
}

impl Strays {
    fn watch(&mut self, datagram: &Datagram<'_>) -> &mut Flow {
        if self.flows.len() >= limits::QUIC_STRAY_FLOWS || self.bytes > limits::QUIC_STRAY_BYTES {
            *self = Self::default();
        }
        self.flows.entry(unordered((datagram.src, datagram.dst))).or_default()
    }

    /// Keeps a datagram from a handshake whose first Initial packet has not been seen.
    pub fn hold_long(&mut self, datagram: &Datagram<'_>, stamp: Stamp) {
        self.watch(datagram);
        self.hold(datagram, stamp);
    }

    /// Counts a datagram with a short header. `None` if its flow has had enough trials for now.
    pub fn note(&mut self, datagram: &Datagram<'_>) -> Option<Prospect> {
        let flow = self.watch(datagram);
        let start: [u8; MAX_ID_LEN] = *datagram.payload[1..].first_chunk()?;
        let before = flow.starts[usize::from(datagram.src < datagram.dst)].replace(start);
        flow.count += 1;
        // Two packets in a row share their id, and by chance a byte more.
        let id_lens = before.map_or(0, |before| {
            let shared = before.iter().zip(start).take_while(|&(&a, b)| a == b).count();
            1 << shared | 1 << shared >> 1
        });
        let is_due = flow.count <= limits::QUIC_FAILED_PACKETS || flow.count.is_power_of_two();
        is_due.then_some(Prospect { id_lens })
    }

    pub fn hold(&mut self, datagram: &Datagram<'_>, stamp: Stamp) {
        let path = (datagram.src, datagram.dst);
        let flow = self.flows.get_mut(&unordered(path));
        if let Some(flow) = flow.filter(|flow| flow.held.len() < limits::QUIC_STRAY_DATAGRAMS) {
            self.bytes += size_of::<Stray>() + datagram.payload.len();
            flow.held.push(Stray {
                path,
                payload: datagram.payload.into(),
                stamp,
                kind: datagram.kind,
                is_cut: datagram.is_cut,
            });
        }
    }

    /// The way and the packet of the first datagram that is held for the path.
    pub fn first(&self, path: Path) -> Option<(Path, Stamp)> {
        self.flows.get(&unordered(path))?.held.first().map(|stray| (stray.path, stray.stamp))
    }

    /// The datagrams that went either way on the path.
    pub fn take(&mut self, path: Path) -> Vec<Stray> {
        let held = self.flows.remove(&unordered(path)).map(|flow| flow.held).unwrap_or_default();
        self.bytes -= held.iter().map(|it| size_of::<Stray>() + it.payload.len()).sum::<usize>();
        held
    }
}
