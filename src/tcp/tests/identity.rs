//! Which connection a segment is of, where its addresses do not tell.

use super::harness::{Player, play};
use super::{exchange, successor};
use crate::tcp::Reassembler;
use crate::testing::traffic::{CLIENT, Conversation, SERVER, TcpPacket};

const WHOLE: &str = ">ab >cd >ef <OK open";
const LATE: &str = ">[late_start] <[late_start] >ab >cd >ef <OK open";

fn tagged(packets: &[TcpPacket], vlan: u16) -> Vec<TcpPacket> {
    packets.iter().map(|packet| TcpPacket { vlan, ..packet.clone() }).collect()
}

fn interleaved(a: &[TcpPacket], b: &[TcpPacket]) -> Vec<TcpPacket> {
    (0..a.len().max(b.len())).flat_map(|i| [a.get(i), b.get(i)]).flatten().cloned().collect()
}

#[test]
fn the_same_addresses_in_two_networks_are_two_connections() {
    let mut near = Conversation::new();
    near.next.0.iter_mut().for_each(|seq| *seq += 1);
    near.handshake().client("new").server("NEW");
    let ours = tagged(&exchange().packets, 100);
    for other in [near, successor()] {
        let player = play(&interleaved(&ours, &tagged(&other.packets, 101)));
        assert_eq!([player.story_of(0), player.story_of(1)], [WHOLE, ">new <NEW open"]);
    }
    let player = play(&interleaved(&ours[3..], &tagged(&successor().packets[3..], 101)));
    assert_eq!((player.story().as_str(), player.reassembler.connections()), (LATE, 2));
}

#[test]
fn one_connection_may_show_in_two_networks() {
    let talk = exchange();
    for (start, story) in [(0, WHOLE), (2, LATE)] {
        let packets = &talk.packets[start..];
        let mut one_way = packets.to_vec();
        one_way.iter_mut().for_each(|packet| packet.vlan = packet.src.port() % 4096);
        for packets in [interleaved(packets, &tagged(packets, 7)), one_way] {
            let player = play(&packets);
            assert_eq!((player.story().as_str(), player.reassembler.connections()), (story, 1));
        }
    }
}

#[test]
fn both_sides_of_a_syn_proxy_are_one_connection() {
    let mut inside = Conversation::new();
    inside.next[SERVER] = 77;
    inside.handshake().client("ab").client("cd").client("ef").server("OK");
    let outside = exchange().packets;
    let packets =
        [&outside[..3], &inside.packets[..3], &interleaved(&inside.packets[3..], &outside[3..])]
            .concat();
    let player = play(&packets);
    assert_eq!((player.story().as_str(), player.reassembler.connections()), (WHOLE, 1));
}

#[test]
fn a_server_may_have_another_address_in_each_direction() {
    let mut talk = exchange();
    for packet in talk.packets.iter_mut().filter(|packet| packet.dst.port() == 80) {
        packet.dst = "127.0.0.1:15001".parse().unwrap();
    }
    assert_eq!(play(&talk.packets).story(), WHOLE);
    assert_eq!(play(&talk.packets[3..]).story(), LATE);
}

#[test]
fn a_stray_syn_ends_nothing() {
    let mut talk = exchange();
    talk.packets.insert(4, successor().packets[0].clone());
    assert_eq!(play(&talk.packets).story(), WHOLE);
}

#[test]
fn a_reset_that_the_ends_ignore_ends_nothing() {
    for (behind, pause) in [(0, 30_000), (5000, 1_000_000)] {
        let mut talk = exchange();
        talk.reset(SERVER).packets[7].seq -= behind;
        talk.wait(pause).client("gh").server("NO").wait(1_000_000).client("ij");
        assert_eq!(play(&talk.packets).story(), ">ab >cd >ef <OK >gh <NO >ij open");
    }
}

#[test]
fn a_reset_waits_for_the_direction_whose_clock_is_behind() {
    let mut talk = exchange();
    talk.reset(CLIENT);
    for packet in talk.packets.iter_mut().filter(|packet| packet.src.port() == 80) {
        packet.time.0 += 3_600_000_000_000;
    }
    talk.packets.sort_by_key(|packet| packet.time);
    assert_eq!(play(&talk.packets).story(), ">ab >cd >ef <OK reset");
}

#[test]
fn connections_are_numbered_as_in_wireshark() {
    let mut talk = exchange();
    talk.reset(SERVER).wait(1_000_000).client("gh");
    let mut player = Player::new();
    player.reassembler.quoted(["10.0.0.1:1", "10.0.0.2:2"].map(|end| end.parse().unwrap()));
    player.reassembler.quoted(talk.ends.0);
    player.feed(&talk.packets).feed(&successor().packets).finish();
    assert_eq!(
        [player.story_of(1), player.story_of(2)],
        [">ab >cd >ef <OK reset", ">new <NEW open"]
    );
}

#[test]
fn segments_are_told_on_request_ahead_of_their_bytes() {
    let mut player = Player::new();
    player.reassembler = Reassembler::new(|_| false).reporting_segments(true);
    assert_eq!(
        player.feed(&exchange().packets).story(),
        ">#1 <#2 >#3 >#4 >ab >#5 >cd >#6 >ef <#7 <OK"
    );
}

/// The client sends each text at a place in the connection's stream.
fn subflow(pieces: &[(u32, &str)]) -> Conversation {
    let (mut talk, mut sent) = (Conversation::open(), 1u32);
    for &(place, text) in pieces {
        let numbers = [place.wrapping_sub(3), sent, (text.len() as u32) << 16 | 0x101];
        talk.packet(CLIENT, text.as_bytes()).options = [[30, 14, 0x20, 4]]
            .into_iter()
            .chain(numbers.map(u32::to_be_bytes))
            .flatten()
            .collect();
        sent += text.len() as u32;
    }
    talk
}

#[test]
fn what_went_by_another_subflow_is_a_gap() {
    let story = |pieces| play(&subflow(pieces).packets).story();
    assert_eq!(story(&[(0, "ab"), (5, "fg"), (7, "h")]), "lag >ab >[3 loss] >fg >h open");
    // What is sent again under new subflow numbers counts once.
    assert_eq!(story(&[(0, "abc"), (1, "b"), (2, "cde")]), "lag >abc >de open");

    let mut joined = subflow(&[(5, "fg")]);
    joined.packets[0].options = vec![30, 12, 0x10, 1, 0, 0, 0, 0, 0, 0, 0, 0];
    assert_eq!(play(&joined.packets).story(), "lag >[late_start] >fg open");
}
