//! Random conversations, mistreated in every way that a network or a capture can.

use fastrand::Rng;

use super::harness::play;
use crate::flow::{Direction, GapCause, PerDirection};
use crate::testing::traffic::{CLIENT, Conversation, SERVER, START, TcpPacket};

const SEEDS: u64 = 1000;
const HANDSHAKE: usize = 3;

struct Sent {
    talk: Conversation,
    streams: PerDirection<Vec<u8>>,
    /// The sequence number of each stream's first byte.
    origins: PerDirection<u32>,
}

impl Sent {
    fn random(rng: &mut Rng) -> Self {
        let mut talk = Conversation::new();
        // Half of the streams wrap.
        let mut isn = |_| if rng.bool() { rng.u32(u32::MAX - 200..) } else { rng.u32(..) };
        talk.next = PerDirection::from_fn(&mut isn);
        let origins = talk.handshake().next;
        let mut streams = PerDirection::<Vec<u8>>::default();
        let longest = [1, 8, 100][rng.usize(..3)];
        for turn in 0..rng.usize(2..60) {
            let direction = Direction::BOTH[if turn < 2 { turn } else { rng.usize(..2) }];
            let bytes: Vec<_> = (0..rng.usize(1..=longest)).map(|_| rng.u8(..)).collect();
            talk.send(direction, &bytes);
            streams[direction].extend(bytes);
            if rng.u8(..4) == 0 {
                talk.ack(direction.opposite());
            }
            if rng.u8(..6) == 0 {
                // A retransmission with other bounds.
                let start = rng.usize(..streams[direction].len());
                let end = rng.usize(start + 1..=streams[direction].len());
                let packet = talk.packet(direction, &[]);
                packet.seq = origins[direction].wrapping_add(start as u32);
                (packet.payload, packet.psh) = (streams[direction][start..end].to_vec(), true);
            }
        }
        talk.close();
        Self { talk, streams, origins }
    }

    /// The bytes that are in at least one of the packets.
    fn captured(&self, direction: Direction) -> Vec<Option<u8>> {
        let mut stream = vec![None; self.streams[direction].len()];
        for packet in self.talk.packets.iter().filter(|p| p.src == self.talk.ends[direction]) {
            let start = packet.seq.wrapping_sub(self.origins[direction]) as usize;
            for (index, &byte) in packet.segment().payload.iter().enumerate() {
                stream[start + index] = Some(byte);
            }
        }
        stream
    }
}

/// Repeats and reorders packets from `first` on, all within the wait for a hole.
fn disorder(packets: &mut Vec<TcpPacket>, first: usize, rng: &mut Rng) {
    for _ in 0..rng.usize(..10) {
        let index = rng.usize(first..packets.len());
        packets.insert(index, packets[index].clone());
    }
    let reach = [1, 3, 10, 1000][rng.usize(..4)];
    let mut place = 0;
    packets[first..].sort_by_cached_key(|_| {
        place += 1;
        place + rng.usize(..reach)
    });
    for (packet, index) in packets.iter_mut().zip(0..) {
        packet.time.0 = START.0 + index * 1000;
    }
}

#[test]
fn any_split_order_overlap_and_repetition_gives_the_same_bytes() {
    for seed in 0..SEEDS {
        let rng = &mut Rng::with_seed(seed);
        let mut sent = Sent::random(rng);
        disorder(&mut sent.talk.packets, HANDSHAKE, rng);
        let player = play(&sent.talk.packets);
        assert_eq!(player.reassembler.connections(), 1, "seed {seed}");
        assert_eq!(player.log.gaps, [], "seed {seed}");
        assert!(player.story().ends_with(" fin"), "seed {seed}");
        for direction in [CLIENT, SERVER] {
            let whole: Vec<_> = sent.streams[direction].iter().copied().map(Some).collect();
            assert_eq!(player.log.connections[0].streams[direction], whole, "seed {seed}");
        }
    }
}

#[test]
fn a_misplaced_or_missing_handshake_loses_nothing() {
    for seed in 0..SEEDS {
        let rng = &mut Rng::with_seed(seed);
        let mut sent = Sent::random(rng);
        sent.talk.packets.retain(|packet| !packet.fin && (!packet.syn || rng.bool()));
        sent.talk.packets.pop();
        disorder(&mut sent.talk.packets, 0, rng);
        let player = play(&sent.talk.packets);
        assert_eq!(player.reassembler.connections(), 1, "seed {seed}");
        assert!(player.log.gaps.iter().all(|gap| gap.cause == GapCause::LateStart), "seed {seed}");
        for direction in [CLIENT, SERVER] {
            let streams = &player.log.connections[0].streams;
            assert_eq!(streams[direction], sent.captured(direction), "seed {seed}");
        }
    }
}

#[test]
fn gaps_are_exactly_the_bytes_that_no_packet_holds() {
    for seed in 0..SEEDS {
        let rng = &mut Rng::with_seed(seed);
        let mut sent = Sent::random(rng);
        let spared = sent.talk.packets[HANDSHAKE].time;
        sent.talk.packets.retain(|p| p.payload.is_empty() || p.time == spared || rng.u8(..5) > 0);
        disorder(&mut sent.talk.packets, HANDSHAKE, rng);
        let player = play(&sent.talk.packets);
        for direction in [CLIENT, SERVER] {
            let streams = &player.log.connections[0].streams;
            assert_eq!(streams[direction], sent.captured(direction), "seed {seed}");
        }
    }
}

#[test]
fn loss_snapping_and_long_delays_never_move_a_byte() {
    for seed in 0..SEEDS {
        let rng = &mut Rng::with_seed(seed);
        let mut sent = Sent::random(rng);
        sent.talk.packets.retain(|p| p.syn || (!p.fin && rng.u8(..8) > 0));
        sent.talk.packets.extend_from_within(1..2);
        disorder(&mut sent.talk.packets, 2, rng);
        let mut time = START;
        for packet in &mut sent.talk.packets {
            time.0 += rng.i64(-100_000_000..700_000_000);
            packet.time = time;
            packet.snapped = if rng.u8(..8) == 0 { rng.usize(..=packet.payload.len()) } else { 0 };
        }
        let player = play(&sent.talk.packets);
        assert_eq!(player.reassembler.connections(), 1, "seed {seed}");
        for received in &player.log.connections {
            for direction in [CLIENT, SERVER] {
                for (index, byte) in received.streams[direction].iter().enumerate() {
                    let is_right =
                        byte.is_none() || byte.as_ref() == sent.streams[direction].get(index);
                    assert!(is_right, "seed {seed}");
                }
            }
        }
    }
}
