//! 0-RTT packets that wait for the server's verdict. After a rejection the client sends its
//! requests again (RFC 9001 §4.6.2), and they must not be told twice.

use foldhash::{HashMap, HashSet};

use super::assembler::Origin;
use super::frame::Frame;
use crate::flow::{Role, StreamId};
use crate::tls::EarlyData;

/// The plaintext of the packets, in the order that they came.
#[derive(Default)]
pub(super) struct EarlyPackets {
    pub packets: Vec<(Origin, Box<[u8]>)>,
    /// How far each stream has come in them.
    ends: HashMap<StreamId, u64>,
    highest: u64,
    bytes: usize,
}

impl EarlyPackets {
    pub fn hold(&mut self, origin: Origin, plaintext: &[u8]) {
        for frame in Frame::all(plaintext) {
            if let Frame::Stream { stream, offset, bytes, .. } = frame {
                let end = self.ends.entry(stream).or_default();
                *end = (*end).max(offset + bytes.len() as u64);
            }
        }
        self.highest = self.highest.max(origin.number);
        self.bytes += 2 * size_of::<Origin>() + plaintext.len();
        self.packets.push((origin, plaintext.into()));
    }

    /// What a 1-RTT packet shows, where the server's handshake could not be read. `Undecided` if
    /// it shows nothing but builds on the early data, and `None` if that can wait on.
    pub fn verdict(&self, sender: Role, plaintext: &[u8]) -> Option<EarlyData> {
        let mut verdict = None;
        for frame in Frame::all(plaintext).take_while(|_| !self.packets.is_empty()) {
            match (sender, frame) {
                (Role::Server, Frame::Ack(ack))
                    if ack.ranges().any(|it| it.start <= self.highest) =>
                {
                    return Some(EarlyData::Accepted);
                }
                (Role::Client, Frame::Stream { stream, offset, .. })
                    if self.ends.get(&stream).is_some_and(|&end| offset < end) =>
                {
                    return Some(EarlyData::Void);
                }
                (
                    _,
                    Frame::Stream { stream, .. }
                    | Frame::ResetStream { stream, .. }
                    | Frame::StopSending { stream, .. },
                ) if self.ends.contains_key(&stream) => verdict = Some(EarlyData::Undecided),
                (Role::Client, Frame::Stream { .. }) => verdict = Some(EarlyData::Undecided),
                _ => {}
            }
        }
        verdict
    }

    /// Whether a packet begins every one of the streams again, so that none goes untold.
    pub fn is_repeated_by(&self, plaintext: &[u8]) -> bool {
        let begun = Frame::all(plaintext).filter_map(|frame| match frame {
            Frame::Stream { stream, offset: 0, .. } => Some(stream),
            _ => None,
        });
        let begun: HashSet<_> = begun.collect();
        self.ends.keys().all(|stream| begun.contains(stream))
    }

    pub fn memory(&self) -> usize {
        self.bytes + self.ends.capacity() * size_of::<(StreamId, u64)>()
    }
}
