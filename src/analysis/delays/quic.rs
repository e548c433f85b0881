//! What QUIC and QPACK say of credit, of the limit on streams, of the handshake and of waiting.

use std::ops::Range;

use super::account::Account;
use super::credit::Initial;
use super::warnings::Window;
use super::{Flow, Timing};
use crate::delay::{Cause, Span, Wait, WaitKind};
use crate::flow::{Direction, Stamp, StreamId};
use crate::http::Part;
use crate::quic::{Frame, Packet, PacketKind, Summary};

/// Time is explained after this many bytes at the latest, as by HTTP/2's usual frames.
const STEP: u64 = 16 * 1024;

impl Timing {
    pub fn quic_parameters(&mut self, client: Direction, summary: &Summary, now: Stamp) {
        let meter = self.quic.get_or_insert_default();
        for direction in Direction::BOTH {
            let Some(allowed) = summary.parameters[direction.opposite()] else { continue };
            let (flow, mut size) = (&mut self.flows[direction], allowed.max_stream_data_local);
            if direction == client {
                size = allowed.max_stream_data_remote;
                if !meter.knows_stream_limit(client) {
                    self.slots.limit = Some(meter.allow_streams(client, allowed.max_streams));
                }
            }
            flow.initial = Initial { size, changed: None };
            flow.first = Initial { size: allowed.max_data, changed: None };
            flow.asked.get_or_insert(now.time);
        }
    }

    /// Comes in front of the events that the packet causes.
    pub fn quic_packet(&mut self, packet: &Packet, frames: &[u8]) {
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
        for frame in Frame::all(frames) {
            let new = self.quic.get_or_insert_default().frame(packet, &frame, &mut self.evidence);
            let (own, held_back) = self.flows.split(direction);
            match frame {
                Frame::Stream { stream, offset, bytes, .. } => {
                    if new > 0 {
                        self.spend_connection(direction, new, stamp);
                    }
                    // Unlike in HTTP/2, a head needs credit too.
                    let Flow { ref connection, first, asked, .. } = self.flows[direction];
                    if asked.is_some() && connection.left(first) == 0 {
                        self.quic.get_or_insert_default().starve(direction);
                    }
                    if self.request_account(stream).is_some() && new > 0 {
                        let end = offset + bytes.len() as u64;
                        self.with(stream, |account, timing| {
                            timing.progress(account, (stream, direction), end - new..end, stamp);
                        });
                    }
                }
                Frame::ResetStream { stream, .. } | Frame::StopSending { stream, .. } => {
                    own.connection.pad(new);
                    self.request_account(stream);
                }
                Frame::MaxStreams { is_bidirectional: true, limit } => {
                    self.allow_streams(direction.opposite(), limit, stamp);
                }
                // Without the first limit, it is not known which bytes needed a grant.
                Frame::MaxData(_) | Frame::MaxStreamData { .. } if held_back.asked.is_none() => {
                    held_back.latest_grant = Some(stamp.time);
                }
                Frame::MaxData(limit) => {
                    held_back.latest_grant = Some(stamp.time);
                    held_back.connection.raise(limit, held_back.first, stamp);
                }
                Frame::MaxStreamData { stream, limit } => {
                    let initial = held_back.initial;
                    held_back.latest_grant = Some(stamp.time);
                    // A push stream starts with another limit, which is not followed.
                    if stream.is_multiple_of(4) {
                        self.with(stream, |account, _| {
                            let credit = &mut account.messages[direction.opposite()].credit;
                            credit.raise(limit, initial, stamp);
                        });
                    }
                }
                _ => {}
            }
        }
    }

    /// The account of a request that a frame is about. The frame may end it, but under a known
    /// limit that frees no slot: only MAX_STREAMS does (RFC 9000 §4.6).
    fn request_account(&mut self, stream: StreamId) -> Option<&mut Account> {
        let account = self.accounts.get_mut(&stream).filter(|_| stream.is_multiple_of(4))?;
        account.has_slot &= !self.quic.as_ref()?.knows_stream_limit(self.client?);
        Some(account)
    }

    /// A request or a response has new bytes. One DATA frame may be a whole body, so credit and
    /// time cannot be left until that ends.
    fn progress(
        &mut self,
        account: &mut Account,
        (stream, direction): (StreamId, Direction),
        new: Range<u64>,
        stamp: Stamp,
    ) {
        let Flow { initial, has_lost_grants, .. } = self.flows[direction];
        let (since, message) =
            (Span { from: account.cursor, to: stamp }, &mut account.messages[direction]);
        message.credit.reach(new.end);
        let wait = message.credit.spend(0, since, initial, self.turnaround(direction));
        if let Some(span) = wait.filter(|_| !has_lost_grants) {
            self.note_wait(direction, span, Window { size: initial.size, is_connections: false });
            let wait = Wait::new(Cause::FlowControl, span.from, span.to, WaitKind::Unsent);
            self.evidence.paths[direction].add(Wait { stream: Some(stream), ..wait });
        }
        if new.start / STEP < new.end / STEP
            && message.head.is_some()
            && self.quic.as_ref().is_some_and(|meter| !meter.has_hole(direction, stream))
            && let Some(client) = self.client
        {
            let part = Part::Sent { bytes: new.end - new.start, stamp };
            self.part(account, (stream, direction), part, client);
        }
    }

    /// Frees the slots that are taken, and adds any others.
    fn allow_streams(&mut self, opener: Direction, limit: u64, stamp: Stamp) {
        let Some(meter) = self.quic.as_mut().filter(|it| it.knows_stream_limit(opener)) else {
            return;
        };
        let more = meter.allow_streams(opener, limit);
        let freed = more.min(self.slots.active);
        (0..freed).for_each(|_| self.slots.free(stamp));
        self.slots.limit = self.slots.limit.map(|limit| limit + more - freed);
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

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;
    use crate::http::{Close, CloseCause, Event, Open, Version};
    use crate::quic::testing::{CLIENT, SERVER, frame, stream_frame};
    use crate::time::Timestamp;

    fn at(millis: u64) -> Stamp {
        Stamp { packet: millis, time: Timestamp(millis as i64 * 1_000_000) }
    }

    fn packet(direction: Direction, millis: u64) -> Packet {
        Packet {
            direction,
            stamp: at(millis),
            kind: PacketKind::OneRtt,
            start: 0,
            len: 60,
            number: Some(millis),
            header_len: 2,
            was_stray: false,
        }
    }

    fn send(timing: &mut Timing, direction: Direction, millis: u64, frames: &[u8]) {
        timing.quic_packet(&packet(direction, millis), frames);
    }

    /// Returns how long the request is charged for.
    fn open(timing: &mut Timing, stream: StreamId, millis: u64) -> Duration {
        let open = Open { stream, version: Version::Http3, first: at(millis), parent: None };
        timing.event(CLIENT, &Event::Open(open));
        timing.accounts[&stream].before_request
    }

    #[test]
    fn a_request_waits_for_max_streams_and_not_for_the_end_of_another() {
        for (granted_at, wait) in [(100, 2), (20, 0)] {
            let (mut timing, mut summary) = (Timing::default(), Summary::default());
            summary.parameters[SERVER].get_or_insert_default().max_streams = 1;
            timing.quic_parameters(CLIENT, &summary, at(0));
            open(&mut timing, 0, 1);
            send(&mut timing, SERVER, 10, &stream_frame(0, 0, b"a", true));
            let close = Close {
                stream: 0,
                cause: CloseCause::Done,
                stamp: at(10),
                may_lack_head: Default::default(),
                is_out_of_step: false,
                is_inferred: false,
            };
            timing.event(CLIENT, &Event::Close(close));
            send(&mut timing, SERVER, granted_at, &frame(0x12, &[2]));
            assert_eq!(open(&mut timing, 4, 102), Duration::from_millis(wait));
        }
    }

    #[test]
    fn each_wait_for_credit_is_charged_while_one_long_frame_goes_on() {
        for is_connections in [false, true] {
            let (mut timing, mut summary) = (Timing::default(), Summary::default());
            let allowed = summary.parameters[CLIENT].get_or_insert_default();
            (allowed.max_data, allowed.max_stream_data_local) =
                if is_connections { (STEP, 9 * STEP) } else { (9 * STEP, STEP) };
            timing.quic_parameters(CLIENT, &summary, at(0));
            open(&mut timing, 0, 1);
            timing.with(0, |account, _| account.messages[SERVER].head = Some(at(1)));
            for round in 0..4 {
                let content = stream_frame(0, round * STEP, &[0; STEP as usize], false);
                send(&mut timing, SERVER, 1 + 50 * round, &content);
                let limit = (round + 2) * STEP;
                let grant =
                    if is_connections { frame(0x10, &[limit]) } else { frame(0x11, &[0, limit]) };
                send(&mut timing, CLIENT, 50 + 50 * round, &grant);
            }
            let delay = timing.accounts.remove(&0).unwrap().charges.finish().causes[0];
            assert_eq!((delay.cause, delay.waits), (Cause::FlowControl, 3));
            assert_eq!(delay.time, Duration::from_millis(150));
        }
    }

    #[test]
    fn any_stream_may_be_held_up_while_the_connection_has_no_credit() {
        for (credit, backlog) in [(1, Some(Span { from: at(1), to: at(201) })), (9, None)] {
            let (mut timing, mut summary) = (Timing::default(), Summary::default());
            summary.parameters[CLIENT].get_or_insert_default().max_data = credit;
            timing.quic_parameters(CLIENT, &summary, at(0));
            for (number, millis) in [(0, 1), (1, 201)] {
                let packet = Packet { number: Some(number), ..packet(SERVER, millis) };
                timing.quic_packet(&packet, &stream_frame(4 * number, 0, b"a", true));
            }
            assert_eq!(timing.evidence.paths[SERVER].backlog, backlog);
        }
    }

    #[test]
    fn without_the_transport_parameters_no_bytes_are_taken_to_need_a_grant() {
        let mut timing = Timing::default();
        send(&mut timing, SERVER, 1, &stream_frame(0, 65_534, b"a", false));
        send(&mut timing, CLIENT, 200, &frame(0x10, &[2_000_000]));
        send(&mut timing, SERVER, 201, &stream_frame(0, 65_535, b"b", false));
        assert!(timing.flows[SERVER].tightest.is_none());
    }
}
