mod harness;
mod identity;
mod properties;

use self::harness::{Player, play};
use super::*;
use crate::flow::{Ending, GapCause, GapSize};
use crate::limits;
use crate::testing::traffic::{CLIENT, Conversation, SERVER};

/// The packets after the handshake are numbered from 4.
fn exchange() -> Conversation {
    let mut talk = Conversation::open();
    talk.client("ab").client("cd").client("ef").server("OK");
    talk
}

#[test]
fn each_byte_knows_its_packet_and_offset() {
    let mut talk = exchange();
    talk.close().packets.swap(3, 4);
    let (mut reassembler, mut chunks) = (Reassembler::new(|_| false), Vec::new());
    let mut sink = |_, event: Event<'_>| match event {
        Event::Open(opened) => {
            assert_eq!((opened.senders, opened.initiator), (talk.ends, Some(CLIENT)));
        }
        Event::Data(direction, chunk) => chunks.push((direction, chunk.offset, chunk.stamp.packet)),
        _ => {}
    };
    for (packet, number) in talk.packets.iter().zip(1..) {
        reassembler.segment(
            &packet.segment(),
            Stamp { packet: number, time: packet.time },
            &mut sink,
        );
    }
    assert_eq!(chunks, [(CLIENT, 0, 5), (CLIENT, 2, 4), (CLIENT, 4, 6), (SERVER, 0, 7)]);
}

#[test]
fn a_retransmission_gives_only_its_new_bytes() {
    let mut talk = Conversation::open();
    talk.client("abcd").next[CLIENT] -= 2;
    talk.client("cdef").packets.extend_from_within(3..);
    assert_eq!(play(&talk.packets).story(), ">abcd >ef open");
}

#[test]
fn a_response_never_overtakes_its_request() {
    let mut talk = Conversation::open();
    talk.client("a").server("1").client("b").server("2").packets[4..].reverse();
    assert_eq!(play(&talk.packets).story(), ">a <1 >b <2 open");
}

#[test]
fn an_ack_recorded_before_its_data_is_no_gap() {
    let mut talk = Conversation::open();
    talk.client("ab").client("cd").ack(SERVER).packets[3..].reverse();
    assert_eq!(play(&talk.packets).story(), ">ab >cd open");
}

#[test]
fn an_acknowledged_hole_becomes_a_gap_after_a_wait() {
    let mut talk = exchange();
    talk.wait(2000).ack(CLIENT).wait(2000).ack(CLIENT).packets.remove(4);
    let mut player = Player::new();
    assert_eq!(player.feed(&talk.packets[..6]).story(), ">ab");
    assert_eq!(player.feed(&talk.packets[6..]).story(), ">ab >[2 loss] >ef <OK");
    let gap = player.log.gaps[0];
    assert_eq!((gap.after_packet, gap.stamp.packet), (Some(4), 5));
}

#[test]
fn silence_on_a_pipe_ends_the_wait() {
    let mut talk = exchange();
    talk.packets.remove(4);
    assert_eq!(Player::new().feed(&talk.packets).idle().idle().story(), ">ab >[2 loss] >ef <OK");
}

#[test]
fn an_unacknowledged_hole_waits_for_its_retransmission() {
    let mut talk = Conversation::open();
    talk.client("ab").client("cd");
    let mut late = talk.packets.remove(3);
    for _ in 0..60 {
        talk.wait(1000).packet(SERVER, b"").ack = Some(late.seq);
    }
    late.time = talk.time;
    talk.packets.push(late);
    assert_eq!(play(&talk.packets).story(), ">ab >cd open");
}

#[test]
fn one_direction_alone_gets_past_its_holes() {
    let mut talk = Conversation::open();
    talk.client("ab").client("cd").client("ef");
    for _ in 0..12 {
        talk.wait(1000).ack(CLIENT);
    }
    talk.packets.remove(4);
    talk.packets.remove(1);
    assert_eq!(Player::new().feed(&talk.packets).story(), ">ab >[2 loss] >ef");
}

#[test]
fn the_snap_length_leaves_an_exact_gap_at_once() {
    let mut talk = exchange();
    (talk.packets[3].snapped, talk.packets[4].snapped) = (1, 2);
    let story = Player::new().feed(&talk.packets).story();
    assert_eq!(story, ">a >[1 snapped] >[2 snapped] >ef <OK");
}

#[test]
fn a_connection_that_lost_its_last_bytes_still_closes() {
    let mut talk = exchange();
    talk.close().packets.remove(6);
    assert_eq!(play(&talk.packets).story(), ">ab >cd >ef <[2 loss] fin");
    let mut player = Player::new();
    assert_eq!(player.feed(&talk.packets).idle().story(), ">ab >cd >ef <[2 loss] fin");
}

#[test]
fn without_a_handshake_each_direction_starts_late_at_its_earliest_byte() {
    let mut talk = exchange();
    talk.packets.swap(3, 4);
    let story = play(&talk.packets[3..]).story();
    assert_eq!(story, ">[late_start] <[late_start] >ab >cd >ef <OK open");
}

#[test]
fn either_half_of_the_handshake_may_come_late_and_the_second_is_enough() {
    let talk = exchange();
    for order in [&[1, 0, 3, 4, 5, 6][..], &[3, 0, 1, 4, 5, 6], &[1, 3, 4, 5, 6], &[3, 1, 4, 5, 6]]
    {
        let packets: Vec<_> = order.iter().map(|&index| talk.packets[index].clone()).collect();
        assert_eq!(play(&packets).story(), ">ab >cd >ef <OK open", "{order:?}");
    }
}

#[test]
fn a_syn_may_carry_data() {
    let mut talk = exchange();
    talk.packets[0].payload = talk.packets.remove(3).payload;
    talk.packets[1].ack = Some(talk.packets[3].seq);
    assert_eq!(play(&talk.packets).story(), ">ab >cd >ef <OK open");
}

#[test]
fn keep_alive_probes_are_not_data() {
    let mut talk = exchange();
    for garbage in [&[][..], &[0]] {
        let probe = talk.packet(CLIENT, &[]);
        (probe.seq, probe.payload) = (probe.seq - 1, garbage.to_vec());
    }
    talk.client("gh");
    assert_eq!(play(&talk.packets).story(), ">ab >cd >ef <OK >gh open");
    // Nor does the garbage stand in for the end of a lost segment.
    talk.packets.remove(5);
    assert_eq!(play(&talk.packets).story(), ">ab >cd lag <OK >[2 loss] >gh open");
}

#[test]
fn a_connection_without_data_has_no_events() {
    let mut talk = Conversation::open();
    talk.close();
    assert_eq!(play(&talk.packets).story(), "");
    assert_eq!(play(&talk.packets[3..]).story(), "");
}

#[test]
fn the_ending_names_the_end_that_closed_first() {
    let mut talk = exchange();
    talk.packet(SERVER, b"").fin = true;
    assert_eq!(play(&talk.packets).log.endings, [Ending::HalfClosed(SERVER)]);
    talk.packet(CLIENT, b"").fin = true;
    assert_eq!(play(&talk.packets).log.endings, [Ending::Fin(SERVER)]);
}

#[test]
fn a_fin_recorded_first_loses_no_data() {
    let mut talk = Conversation::new();
    talk.client("ab").close().packets.swap(0, 1);
    assert_eq!(play(&talk.packets).story(), ">[late_start] >ab fin");
}

#[test]
fn a_reset_keeps_what_was_in_flight_but_not_its_own_payload() {
    let mut talk = Conversation::open();
    talk.client("ab").packet(SERVER, b"go away").rst = true;
    talk.packet(CLIENT, b"cd").ack = Some(talk.packets[4].seq);
    assert_eq!(Player::new().feed(&talk.packets).idle().story(), ">ab >cd reset");
}

#[test]
fn a_syn_that_is_tried_again_after_a_refusal_opens_a_connection() {
    let mut refused = Conversation::new();
    refused.packets = exchange().packets[..1].to_vec();
    refused.reset(SERVER);
    let mut talk = exchange();
    talk.wait(5000).client("gh");
    let mut player = Player::new();
    player.feed(&refused.packets).feed(&talk.packets);
    assert_eq!(player.story_of(1), ">ab >cd >ef <OK >gh");
}

fn successor() -> Conversation {
    let mut talk = Conversation::new();
    talk.next = PerDirection([2_000_000_000, 500_000_000]);
    talk.handshake().client("new").server("NEW");
    talk
}

#[test]
fn a_reused_port_pair_is_a_new_connection() {
    let mut player = Player::new();
    player.feed(&exchange().packets).feed(&successor().packets).idle();
    assert_eq!(player.story_of(0), ">ab >cd >ef <OK replaced");
    assert_eq!(player.story_of(1), ">new <NEW");

    let mut player = Player::new();
    player.feed(&exchange().packets).feed(&successor().packets[2..]).finish();
    assert_eq!(player.story_of(0), ">ab >cd >ef <OK replaced");
    assert_eq!(player.story_of(1), ">[late_start] <[late_start] >new <NEW open");
}

#[test]
fn stragglers_of_a_closed_connection_disturb_nothing() {
    let (mut old, mut new) = (exchange(), successor());
    old.close().reset(SERVER);
    new.wait(5000).client("more");
    let mut player = Player::new();
    player.feed(&old.packets).feed(&old.packets[2..]);
    player.feed(&new.packets[..4]).feed(&old.packets[2..]).feed(&new.packets[4..]).finish();
    assert_eq!(player.story_of(0), ">ab >cd >ef <OK fin");
    assert_eq!(player.story_of(1), ">new <NEW >more open");
    assert_eq!(player.reassembler.connections(), 2);
}

#[test]
fn snapped_segments_cannot_walk_a_stream_backwards_for_ever() {
    let mut talk = Conversation::new();
    for _ in 0..1000 {
        talk.packet(CLIENT, b"x").snapped = 1;
        talk.next[CLIENT] = talk.next[CLIENT].wrapping_sub(0x7012_3456);
    }
    let player = play(&talk.packets);
    assert!(
        player.log.gaps.iter().all(|gap| matches!(gap.size, GapSize::Exact(1) | GapSize::Unknown))
    );
    assert_eq!(player.reassembler.connections(), 1000);
}

#[test]
fn segments_without_sequence_numbers_are_taken_in_order() {
    let mut player = Player::new();
    for packet in &exchange().packets[4..] {
        player.segment(
            &crate::net::Segment { seq: None, ack: None, ..packet.segment() },
            packet.time,
        );
    }
    assert_eq!(player.story(), ">[late_start] >cd >ef <[late_start] <OK");
}

/// A connection that loses its first byte, and then sends `bytes` that are never acknowledged.
fn behind_a_hole(port: u16, bytes: usize) -> Conversation {
    let mut talk = Conversation::new();
    talk.ends[CLIENT].set_port(port);
    talk.handshake().next[CLIENT] += 1;
    for _ in 0..bytes.div_ceil(60_000) {
        talk.packet(CLIENT, &[b'x'; 60_000]);
    }
    talk
}

#[test]
fn a_hole_is_given_up_at_the_reorder_limits() {
    let causes = |player: &Player| player.log.gaps.iter().map(|gap| gap.cause).collect::<Vec<_>>();
    let mut player = Player::new();
    player.feed(&behind_a_hole(1, limits::REORDER_BYTES).packets);
    assert_eq!(causes(&player), [GapCause::ReorderLimit]);

    let mut player = Player::new();
    player.feed(&behind_a_hole(1, limits::TOTAL_REORDER_BYTES * 2 / 5).packets);
    player.feed(&behind_a_hole(2, limits::TOTAL_REORDER_BYTES * 2 / 5).packets);
    assert_eq!(causes(&player), []);
    player.feed(&behind_a_hole(3, limits::TOTAL_REORDER_BYTES / 5).packets);
    assert_eq!(causes(&player), [GapCause::ReorderLimit]);
}

#[test]
fn a_syn_flood_does_not_push_out_an_idle_connection() {
    let mut talk = exchange();
    let mut player = Player::new();
    player.feed(&talk.packets);
    let mut syn = talk.packets[0].clone();
    for source in 0..2 * limits::TCP_CONNECTIONS as u32 {
        syn.src.set_ip(std::net::Ipv4Addr::from_bits(source).into());
        player.segment(&syn.segment(), syn.time);
    }
    talk.packets.clear();
    talk.wait(36_000_000).client("gh");
    assert_eq!(player.feed(&talk.packets).story(), ">ab >cd >ef <OK >gh");
}

#[test]
fn an_evicted_connection_returns_as_a_late_start_and_a_precious_one_stays() {
    let mut player = Player::new();
    player.reassembler = Reassembler::new(|payload| payload == b"precious");
    let mut talk = Conversation::new();
    for source in 0..=limits::TCP_CONNECTIONS as u32 {
        talk.ends[CLIENT].set_ip(std::net::Ipv4Addr::from_bits(source).into());
        talk.handshake().client(if source == 0 { "precious" } else { "x" });
        player.feed(&std::mem::take(&mut talk.packets));
    }
    assert_eq!([player.story_of(0), player.story_of(1)], [">precious", ">x evicted"]);
    talk.ends[CLIENT].set_ip(std::net::Ipv4Addr::from_bits(1).into());
    player.feed(&talk.client("y").packets).idle();
    assert_eq!(player.story_of(limits::TCP_CONNECTIONS + 1), ">[late_start] >y");
}
