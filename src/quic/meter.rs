//! Measures a connection by its packets: round trips, retransmissions, and the waits that they
//! caused. Reassembly does not depend on it, and it runs only on request.

use std::collections::VecDeque;
use std::ops::Range;
use std::time::Duration;

use foldhash::HashMap;

use super::backlog::Backlog;
use super::frame::{Ack, Frame};
use super::header::PacketKind;
use super::output::Packet;
use super::ranges::Ranges;
use crate::delay::{Cause, Evidence, Path, Span, Wait, WaitKind};
use crate::flow::{Direction, PerDirection, Stamp, StreamId};
use crate::limits;

/// A hole that is filled this soon was reordering.
const REORDERING: Duration = Duration::from_millis(3);
/// The longest that a slow link is taken to need for one packet.
const SPACING: Duration = Duration::from_millis(20);
/// A packet this long is taken to be as long as the path allows.
const FULL_PACKET: u32 = 1150;
/// Quicker repeats are copies sent for safety, or pieces of one flight out of order.
const SHORTEST_HANDSHAKE_TIMEOUT: Duration = Duration::from_millis(50);

/// Bytes of a stream that the receiver is not known to have.
#[derive(Debug)]
struct Piece {
    stream: StreamId,
    offsets: Range<u64>,
    /// The packet that had them, or that showed them to be missing.
    first: Stamp,
    number: u64,
    is_missing: bool,
    /// It went in 0-RTT.
    is_early: bool,
    /// The number of the latest retransmission.
    again: Option<u64>,
}

/// The sending half of one end.
#[derive(Debug, Default)]
struct Sender {
    /// For each packet number space, the packets whose acknowledgment can be timed.
    sent: [VecDeque<(u64, Stamp)>; 3],
    seen: Ranges,
    /// In the order of their first packets.
    flight: VecDeque<Piece>,
    /// How far each of the latest streams has come.
    ends: HashMap<StreamId, u64>,
    /// The latest packet with new bytes, if it was full, so that the sender had more.
    burst: Option<Stamp>,
    backlog: Backlog,
    /// Its 0-RTT or 1-RTT packet with the highest number.
    highest: Option<(u64, Stamp)>,
    resent: u64,
    /// One past the number of its last 0-RTT packet.
    early_end: u64,
    /// The receiver has acknowledged one of those, so it does not discard them.
    has_early_ack: bool,
    /// How many bidirectional streams it may open in all, once that is known.
    stream_limit: Option<u64>,
    /// How far the CRYPTO frames of Initial and Handshake packets have come.
    crypto_ends: [u64; 2],
    /// The latest of those, unless the peer has been heard since.
    unanswered: Option<Stamp>,
}

/// Both directions of one connection.
#[derive(Debug, Default)]
pub struct Meter(PerDirection<Sender>);

/// RFC 9000 §12.3.
fn space(kind: PacketKind) -> usize {
    match kind {
        PacketKind::Initial => 0,
        PacketKind::Handshake => 1,
        _ => 2,
    }
}

impl Meter {
    /// The frames that were sent again, and that the receiver did not turn out to have had.
    pub fn resent(&self, direction: Direction) -> u64 {
        self.0[direction].resent
    }

    /// Whether the stream's latest bytes lie behind some that have not been seen.
    pub fn has_hole(&self, direction: Direction, stream: StreamId) -> bool {
        let mut pieces = self.0[direction].flight.iter().take(limits::QUIC_RESENT_SEARCH);
        pieces.any(|it| it.stream == stream && it.is_missing && it.again.is_none())
    }

    pub fn knows_stream_limit(&self, opener: Direction) -> bool {
        self.0[opener].stream_limit.is_some()
    }

    /// Returns by how much that raises the limit.
    pub fn allow_streams(&mut self, opener: Direction, limit: u64) -> u64 {
        let known = self.0[opener].stream_limit.get_or_insert(0);
        limit.saturating_sub(std::mem::replace(known, limit.max(*known)))
    }

    /// The sender has used up the connection's credit.
    pub fn starve(&mut self, direction: Direction) {
        self.0[direction].backlog.starve();
    }

    /// Says whether the packet was decrypted and is no copy. If so, its frames follow.
    pub fn packet(&mut self, packet: &Packet) -> bool {
        let ((sender, peer), space) = (self.0.split(packet.direction), space(packet.kind));
        peer.unanswered = None;
        let Some(number) = packet.number else { return false };
        if packet.kind == PacketKind::ZeroRtt {
            sender.early_end = sender.early_end.max(number + 1);
        }
        let sent = &mut sender.sent[space];
        if sent.back().is_none_or(|&(last, _)| last < number) {
            if sent.len() == limits::QUIC_IN_FLIGHT {
                sent.pop_front();
            }
            sent.push_back((number, packet.stamp));
        }
        if space == 2 && sender.highest.is_none_or(|(highest, _)| highest < number) {
            let before = sender.highest.replace((number, packet.stamp));
            // What was lost in front of the capture point looks new when it is sent again.
            if let Some((_, from)) = before.filter(|&(highest, _)| highest + 1 < number) {
                sender.backlog.doubt(Span { from, to: packet.stamp });
                sender.backlog.shrink();
            }
        }
        space < 2 || sender.seen.insert(number..number + 1) > 0
    }

    /// Returns how many bytes of a stream the frame adds, as flow control counts them.
    pub fn frame(&mut self, packet: &Packet, frame: &Frame<'_>, evidence: &mut Evidence) -> u64 {
        let (round_trip, (sender, peer)) = (evidence.round_trip(), self.0.split(packet.direction));
        let (path, back) = evidence.paths.split(packet.direction);
        if let Frame::Other("PING") = frame {
            sender.backlog.probe(packet.number.unwrap_or(0));
        }
        sender.backlog.extend(packet.stamp, round_trip, path);
        peer.backlog.extend(packet.stamp, round_trip, back);
        let mut new = 0;
        match *frame {
            Frame::Ack(ack) => peer.acknowledge(&ack, packet, back),
            Frame::Stream { stream, offset, bytes, is_fin } => {
                let lost_since;
                (new, lost_since) =
                    sender.send(stream, offset..offset + bytes.len() as u64, packet, path);
                if new < bytes.len() as u64 {
                    sender.backlog.probe(packet.number.unwrap_or(0));
                    sender.backlog.extend(packet.stamp, round_trip, path);
                }
                // It may be QPACK's encoder stream, without which the peer can read no request.
                if let Some(from) = lost_since.filter(|_| stream & 2 != 0) {
                    peer.backlog.doubt(Span { from, to: packet.stamp });
                }
                if new > 0 {
                    sender.pace(packet, is_fin, round_trip, path);
                }
                let pieces = sender.flight.iter().take(limits::QUIC_RESENT_SEARCH);
                let in_flight = pieces.map(|it| it.offsets.end - it.offsets.start);
                sender.backlog.send(packet, sender.burst.is_some(), in_flight, round_trip);
            }
            Frame::Crypto { offset, bytes } => {
                sender.shake_hands(offset + bytes.len() as u64, packet, path)
            }
            Frame::ResetStream { stream, final_size, reliable_size, .. } => {
                sender.flight.retain(|it| it.stream != stream || it.offsets.start < reliable_size);
                // All up to the final size has used credit (RFC 9000 §4.5).
                new = final_size.saturating_sub(sender.reach(stream, final_size));
            }
            _ => return 0,
        }
        sender.update(path);
        peer.update(back);
        new
    }

    pub fn memory(&self) -> usize {
        let memory = |it: &Sender| {
            it.sent.iter().map(VecDeque::capacity).sum::<usize>() * size_of::<(u64, Stamp)>()
                + it.flight.capacity() * size_of::<Piece>()
                + it.backlog.memory()
                + it.ends.capacity() * size_of::<(StreamId, u64)>()
        };
        size_of::<Self>() + self.0.iter().map(memory).sum::<usize>()
    }
}

impl Sender {
    /// Returns how far the stream had come before.
    fn reach(&mut self, stream: StreamId, offset: u64) -> u64 {
        if self.ends.len() >= limits::QUIC_STREAMS {
            // At most half are kept, so that this is rare whatever the ids.
            let oldest_kept = stream.saturating_sub(limits::QUIC_STREAMS as u64 / 2);
            self.ends.retain(|&id, _| id < 16 || (oldest_kept..=stream).contains(&id));
        }
        let end = self.ends.entry(stream).or_default();
        std::mem::replace(end, offset.max(*end))
    }

    /// Returns how many bytes are new, and since when those that are not have been lost.
    fn send(
        &mut self,
        stream: StreamId,
        offsets: Range<u64>,
        packet: &Packet,
        path: &mut Path,
    ) -> (u64, Option<Stamp>) {
        let mut lost_since = None;
        let (now, number) = (packet.stamp, packet.number.unwrap_or(0));
        let before = self.reach(stream, offsets.end);
        let is_repeated = |it: &&mut Piece| {
            it.stream == stream && it.offsets.start < offsets.end && offsets.start < it.offsets.end
        };
        let reach = if offsets.start < before { limits::QUIC_RESENT_SEARCH } else { 0 };
        for piece in self.flight.iter_mut().take(reach).filter(is_repeated) {
            let start = piece.offsets.start;
            let is_reordered = piece.is_missing && number < piece.number;
            let is_quick = is_reordered && now.time.since(piece.first.time) < REORDERING;
            // A Retry or a rejection has the client send its early data again, though none was lost.
            let is_discarded = piece.is_early && !self.has_early_ack;
            let cause = match (is_discarded, is_quick) {
                (true, _) => Cause::Handshake,
                (false, true) => Cause::Network,
                (false, false) => Cause::Loss,
            };
            let kind =
                if piece.is_missing { WaitKind::Hole(start) } else { WaitKind::Resent(start) };
            path.add(Wait { stream: Some(stream), ..Wait::new(cause, piece.first, now, kind) });
            if cause == Cause::Loss {
                lost_since.get_or_insert(piece.first);
                // The packet numbers have told of one that is missing.
                if !piece.is_missing {
                    self.backlog.shrink();
                }
            }
            self.resent += u64::from(!is_reordered && !is_discarded && piece.again.is_none());
            if is_discarded {
                let is_early = packet.kind == PacketKind::ZeroRtt;
                (piece.first, piece.number, piece.is_early) = (now, number, is_early);
            } else {
                piece.again = Some(number);
            }
        }
        let new = [(before..offsets.start, true), (before.max(offsets.start)..offsets.end, false)];
        for (offsets, is_missing) in new.into_iter().filter(|(offsets, _)| !offsets.is_empty()) {
            if self.flight.len() == limits::QUIC_IN_FLIGHT {
                self.flight.pop_front();
            }
            self.flight.push_back(Piece {
                stream,
                offsets,
                first: now,
                number,
                is_missing,
                is_early: packet.kind == PacketKind::ZeroRtt,
                again: None,
            });
        }
        (offsets.end.saturating_sub(before), lost_since)
    }

    /// A flight of the handshake that is sent again into silence was lost, or its answer was.
    fn shake_hands(&mut self, end: u64, packet: &Packet, path: &mut Path) {
        let Some(reached) = self.crypto_ends.get_mut(space(packet.kind)) else { return };
        let is_repeated = end <= std::mem::replace(reached, end.max(*reached));
        if let Some(sent) = self.unanswered.replace(packet.stamp)
            && is_repeated
            && packet.stamp.time.since(sent.time) > SHORTEST_HANDSHAKE_TIMEOUT
        {
            path.add(Wait::new(Cause::Loss, sent, packet.stamp, WaitKind::Unsent));
            self.resent += 1;
        }
    }

    /// A full packet shows that the sender had more, so the time to the next is not its own.
    fn pace(&mut self, packet: &Packet, is_fin: bool, round_trip: Duration, path: &mut Path) {
        let now = packet.stamp;
        if let Some(latest) = self.burst {
            let is_usual = now.time.since(latest.time) <= round_trip * 3 / 2 + SPACING;
            path.add(Wait::new(is_usual.then_some(Cause::Network), latest, now, WaitKind::Unsent));
        }
        self.burst = (packet.len >= FULL_PACKET && !is_fin).then_some(now);
    }

    /// `packet` is the receiver's.
    fn acknowledge(&mut self, ack: &Ack<'_>, packet: &Packet, path: &mut Path) {
        let (now, sent) = (packet.stamp.time, &mut self.sent[space(packet.kind)]);
        let count = sent.partition_point(|&(number, _)| number <= ack.largest);
        // Numbers are never used twice, so no sample is ambiguous. The least has the least delay.
        if let Some((_, stamp)) = sent.drain(..count).next_back().filter(|it| it.0 == ack.largest) {
            let sample = now.since(stamp.time);
            path.round_trip = Some(path.round_trip.map_or(sample, |least| least.min(sample)));
            path.round_trip_bound = path.round_trip;
        }
        if packet.kind != PacketKind::OneRtt {
            return;
        }
        path.has_prompt_acks = true;
        self.backlog.acknowledge(ack.largest, now);
        self.has_early_ack |=
            self.early_end > 0 && ack.ranges().any(|it| it.start < self.early_end);
        let has =
            |number| ack.ranges().take(limits::QUIC_RESENT_SEARCH).any(|it| it.contains(&number));
        let mut index = 0;
        while let Some(piece) = self.flight.get(index).filter(|it| it.number <= ack.largest)
            && index < limits::QUIC_RESENT_SEARCH
        {
            // The capture may be all that lacks a missing piece, so it is not waited for long.
            let has_first = match piece.is_missing {
                true => now.since(piece.first.time) > limits::QUIC_RETRANSMISSION_WAIT,
                false => has(piece.number),
            };
            if !has_first && !piece.again.is_some_and(has) {
                index += 1;
                continue;
            }
            if has_first && piece.again.is_some() && !piece.is_missing {
                path.retract(piece.offsets.start);
                self.resent = self.resent.saturating_sub(1);
            }
            self.flight.remove(index);
        }
    }

    fn update(&self, path: &mut Path) {
        let captured =
            self.flight.iter().take(limits::QUIC_RESENT_SEARCH).find(|it| !it.is_missing);
        path.oldest_in_flight = captured.filter(|_| path.has_prompt_acks).map(|it| it.first.packet);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::quic::testing::{CLIENT, SERVER, ack_frame, frame, stream_frame};
    use crate::time::Timestamp;

    /// A packet's direction, number, millisecond and frame.
    type Step = (Direction, u64, i64, Vec<u8>);

    /// The client's first `early` packets are 0-RTT. Returns the credit that was used, too.
    fn measure(early: u64, script: &[Step]) -> (Meter, Evidence, u64) {
        let kind = |direction, number| match direction == CLIENT && number < early {
            true => PacketKind::ZeroRtt,
            false => PacketKind::OneRtt,
        };
        measure_as(kind, script)
    }

    fn measure_as(
        kind: impl Fn(Direction, u64) -> PacketKind,
        script: &[Step],
    ) -> (Meter, Evidence, u64) {
        let (mut meter, mut evidence, mut used) = (Meter::default(), Evidence::default(), 0);
        for &(direction, number, millis, ref frame) in script {
            let packet = Packet {
                direction,
                stamp: Stamp { packet: 1 + millis as u64, time: Timestamp(millis * 1_000_000) },
                kind: kind(direction, number),
                start: 0,
                len: 60,
                number: Some(number),
                header_len: 2,
                was_stray: false,
            };
            assert!(meter.packet(&packet));
            used += meter.frame(&packet, &Frame::parse(&mut &frame[..]).unwrap(), &mut evidence);
        }
        (meter, evidence, used)
    }

    #[test]
    fn a_retransmission_is_a_wait_of_its_own_stream_unless_the_first_packet_arrived() {
        for (first_acknowledged, waits) in [(1, 1), (0, 0)] {
            let script = [
                (SERVER, 0, 0, stream_frame(0, 0, b"a", true)),
                (SERVER, 1, 1, stream_frame(4, 0, b"b", true)),
                (SERVER, 2, 200, stream_frame(0, 0, b"a", true)),
                (CLIENT, 0, 230, ack_frame(first_acknowledged, 2)),
            ];
            let (meter, evidence, _) = measure(0, &script);
            let path = &evidence.paths[SERVER];
            let lost = |stream| path.waits_after(Timestamp(0), stream).map(|it| it.span.length());
            assert_eq!(lost(0).collect::<Vec<_>>(), vec![Duration::from_millis(200); waits]);
            assert_eq!((lost(4).count(), meter.resent(SERVER)), (0, waits as u64));
            assert_eq!(
                (path.round_trip, path.oldest_in_flight),
                (Some(Duration::from_millis(30)), None)
            );
        }
    }

    #[test]
    fn a_flight_of_the_handshake_is_lost_if_it_is_repeated_into_silence() {
        let hello = |number, millis| (CLIENT, number, millis, frame(6, &[0, 1, 0]));
        for (script, lost) in [
            (vec![hello(0, 0), hello(1, 1000)], 1),
            (vec![hello(0, 0), (SERVER, 0, 1, frame(1, &[])), hello(1, 1000)], 0),
            (vec![hello(0, 0), hello(1, 5)], 0),
        ] {
            let (meter, evidence, _) = measure_as(|_, _| PacketKind::Initial, &script);
            let waits = evidence.paths[CLIENT].waits_after(Timestamp(0), 0);
            assert_eq!((waits.count() as u64, meter.resent(CLIENT)), (lost, lost));
        }
    }

    #[test]
    fn early_data_that_is_sent_again_was_lost_only_if_the_server_took_other() {
        for (answer, cause, resent) in
            [(ack_frame(1, 1), Cause::Loss, 1), (frame(1, &[]), Cause::Handshake, 0)]
        {
            let script = [
                (CLIENT, 0, 0, stream_frame(0, 0, b"a", true)),
                (CLIENT, 1, 1, stream_frame(4, 0, b"b", true)),
                (SERVER, 0, 50, answer),
                (CLIENT, 2, 60, stream_frame(0, 0, b"a", true)),
            ];
            let (meter, evidence, _) = measure(2, &script);
            let causes = evidence.paths[CLIENT].waits_after(Timestamp(0), 0).map(|it| it.cause);
            assert_eq!((causes.collect(), meter.resent(CLIENT)), (vec![Some(cause)], resent));
        }
    }

    #[test]
    fn a_reset_uses_credit_up_to_its_final_size_once() {
        let reset = |number| (SERVER, number, 1, frame(4, &[0, 0, 10]));
        let script = [(SERVER, 0, 0, stream_frame(0, 0, b"a", false)), reset(1), reset(2)];
        assert_eq!(measure(0, &script).2, 10);
    }
}
