//! What QUIC and QPACK say of credit, of the limit on streams, of the handshake and of waiting.

use super::Timing;
use super::credit::Initial;
use crate::delay::Span;
use crate::flow::{Direction, Stamp, StreamId};
use crate::quic::{Frame, Packet, PacketKind, Summary};

impl Timing {
    pub fn quic_parameters(&mut self, client: Direction, summary: &Summary, now: Stamp) {
        self.quic.get_or_insert_default();
        for direction in Direction::BOTH {
            let Some(allowed) = summary.parameters[direction.opposite()] else { continue };
            let (flow, mut size) = (&mut self.flows[direction], allowed.max_stream_data_local);
            if direction == client {
                (size, self.slots.limit) =
                    (allowed.max_stream_data_remote, Some(allowed.max_streams));
            }
            flow.initial = Initial { size, changed: None };
            flow.first = Initial { size: allowed.max_data, changed: None };
            flow.asked.get_or_insert(now.time);
        }
    }

    /// Comes in front of the events that the packet causes.
    pub fn quic_packet(&mut self, packet: &Packet, mut frames: &[u8]) {
        let Packet { direction, stamp, kind, .. } = *packet;
        if kind == PacketKind::Initial && !self.has_opened {
            self.evidence.handshake.get_or_insert(Span { from: stamp, to: stamp });
        }
        if !matches!(kind, PacketKind::ZeroRtt | PacketKind::OneRtt) {
            self.extend_handshake(stamp);
        }
        if !self.quic.get_or_insert_default().packet(packet) {
            return;
        }
        while let Some(frame) = Frame::parse(&mut frames) {
            let new = self.quic.get_or_insert_default().frame(packet, &frame, &mut self.evidence);
            let (own, held_back) = self.flows.split(direction);
            match frame {
                Frame::Stream { stream, offset, bytes, .. } => {
                    own.connection.pad(new);
                    if let Some(account) = self.accounts.get_mut(&stream) {
                        account.messages[direction].credit.reach(offset + bytes.len() as u64);
                    }
                }
                Frame::MaxData(limit) => {
                    held_back.latest_grant = Some(stamp.time);
                    held_back.connection.raise(limit, held_back.first, stamp);
                }
                Frame::MaxStreamData { stream, limit } => {
                    let initial = held_back.initial;
                    held_back.latest_grant = Some(stamp.time);
                    self.with(stream, |account, _| {
                        account.messages[direction.opposite()].credit.raise(limit, initial, stamp);
                    });
                }
                _ => {}
            }
        }
    }

    /// The capture lacks packets that went in `direction`, and any credit that they gave.
    pub fn miss(&mut self, direction: Direction, stamp: Stamp) {
        let flow = &mut self.flows[direction.opposite()];
        (flow.has_lost_grants, flow.latest_grant) = (true, Some(stamp.time));
    }

    /// The stream's next section has waited for QPACK's encoder stream.
    pub fn unblock(&mut self, stream: StreamId, from: Stamp, to: Stamp) {
        self.with(stream, |account, _| account.qpack_wait = Some(Span { from, to }));
    }
}
