//! Reassembly of IP datagrams, in bounded memory.

use std::collections::VecDeque;

use etherparse::defrag::IpDefragBuf;
use etherparse::{IpFragOffset, IpNumber};
use foldhash::HashMap;

use super::{Addresses, Network};
use crate::limits;
use crate::time::Timestamp;

/// What the fragments of one datagram have in common.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct Key {
    pub network: Network,
    pub addresses: Addresses,
    /// None in IPv6, where only the first fragment's counts (RFC 8200 §4.5).
    pub protocol: Option<u8>,
    pub id: u32,
}

/// What an IP header says of the fragment behind it.
#[derive(Clone, Copy, Debug)]
pub(super) struct Fragment {
    pub key: Key,
    pub protocol: u8,
    pub offset: IpFragOffset,
    pub more: bool,
}

impl Fragment {
    pub fn is_first(&self) -> bool {
        self.offset.value() == 0
    }
}

/// A datagram whose fragments have all come.
pub(super) struct Reassembled {
    pub protocol: u8,
    pub payload: Vec<u8>,
}

struct Datagram {
    buffer: IpDefragBuf,
    protocol: u8,
    serial: u64,
}

impl Datagram {
    /// Whether the fragment disagrees with what is here, so is of another datagram.
    fn contradicts(&self, start: usize, bytes: &[u8]) -> bool {
        if self.buffer.is_complete() {
            return self.buffer.data().get(start..start + bytes.len()) != Some(bytes);
        }
        self.buffer.sections().iter().any(|section| {
            let from = start.max(section.start.into());
            let to = (start + bytes.len()).min(section.end.into());
            from < to && self.buffer.data().get(from..to) != Some(&bytes[from - start..to - start])
        })
    }
}

struct Begun {
    key: Key,
    serial: u64,
    time: Timestamp,
    packet: u64,
}

/// The datagrams that are being reassembled.
#[derive(Default)]
pub(super) struct Fragments {
    /// Completed ones stay, or a fragment captured twice would wait to complete a stranger.
    datagrams: HashMap<Key, Datagram>,
    /// Oldest first; it outlives the datagrams that were replaced.
    begun: VecDeque<Begun>,
    serial: u64,
    bytes: usize,
    packets: u64,
    /// The serials of the datagrams that the latest packet was a fragment of, the outermost first.
    pub latest: Vec<u64>,
}

impl Fragments {
    pub fn count_packet(&mut self) {
        self.packets += 1;
        self.latest.clear();
    }

    /// Returns the datagram once this fragment completes it.
    pub fn add(
        &mut self,
        fragment: Fragment,
        bytes: &[u8],
        time: Timestamp,
    ) -> Option<Reassembled> {
        self.expire(time);
        let Fragment { key, protocol, offset, more } = fragment;
        let known =
            self.remove(&key).filter(|d| !d.contradicts(offset.byte_offset().into(), bytes));
        let mut datagram = known.unwrap_or_else(|| {
            self.serial += 1;
            self.begun.push_back(Begun { key, serial: self.serial, time, packet: self.packets });
            let buffer = IpDefragBuf::new(IpNumber(protocol), Vec::new(), Vec::new());
            Datagram { buffer, protocol, serial: self.serial }
        });
        self.latest.push(datagram.serial);
        let mut completed = None;
        if !datagram.buffer.is_complete() {
            datagram.buffer.add(offset, more, bytes).ok()?;
            if fragment.is_first() {
                datagram.protocol = protocol;
            }
            completed = datagram.buffer.is_complete().then(|| Reassembled {
                protocol: datagram.protocol,
                payload: datagram.buffer.data().clone(),
            });
        }
        self.bytes += datagram.buffer.data().capacity();
        self.datagrams.insert(key, datagram);
        completed
    }

    fn remove(&mut self, key: &Key) -> Option<Datagram> {
        self.datagrams
            .remove(key)
            .inspect(|datagram| self.bytes -= datagram.buffer.data().capacity())
    }

    fn expire(&mut self, now: Timestamp) {
        while let Some(&Begun { key, serial, time, packet }) = self.begun.front() {
            if self.bytes <= limits::FRAGMENT_BYTES
                && self.begun.len() <= limits::FRAGMENT_WAIT_DATAGRAMS
                && self.packets - packet <= limits::FRAGMENT_WAIT_PACKETS
                && now.since(time) <= limits::FRAGMENT_WAIT
            {
                return;
            }
            self.begun.pop_front();
            if self.datagrams.get(&key).is_some_and(|datagram| datagram.serial == serial) {
                self.remove(&key);
            }
        }
    }
}
