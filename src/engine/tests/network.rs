//! What the network or the capture did, as the layers above TCP have to judge it.

use crate::engine::Options;
use crate::finding::Code;
use crate::http2::frame::END_STREAM;
use crate::testing::frames;
use crate::testing::observe::Seen;
use crate::testing::traffic::{CLIENT, Conversation, SERVER};

/// A GET whose last field is `last`, as sent.
fn request(stream: u32, last: &[u8]) -> Vec<u8> {
    frames::headers(stream, END_STREAM, &[&[0x82, 0x86, 0x84], last].concat())
}

fn opened() -> Conversation {
    let mut talk = Conversation::open();
    talk.client(frames::preface(&[])).server(frames::settings(&[]));
    talk.client(request(1, b"\x41\x06a.test"));
    talk
}

#[test]
fn nine_missing_bytes_cost_the_table_only_if_a_payload_follows() {
    let authority = |sent: &[u8]| {
        let mut talk = opened();
        talk.client(&sent[..9]).packets.pop();
        talk.client(&sent[9..]).client(request(5, &[0xbe])).client(request(7, &[0xbe]));
        let observed = Seen::of(&talk);
        observed.blocks.last().unwrap().list.get(b":authority").map(<[u8]>::to_vec)
    };
    assert_eq!(authority(&frames::data(1, 0, b"")), Some(b"a.test".to_vec()));
    assert_eq!(authority(&request(3, b"\x41\x06b.test")), None);
}

#[test]
fn a_stall_is_the_receivers_only_once_it_has_the_bytes() {
    let stalls = |is_received: bool| {
        let mut talk = opened();
        talk.server(frames::headers(1, 0, &[0x88])).ack(CLIENT);
        for len in [16_384, 16_384, 16_384, 16_383] {
            talk.server(frames::data(1, 0, &vec![0; len]));
        }
        if is_received {
            talk.ack(CLIENT);
        }
        talk.wait(1500).client(frames::window_update(0, 1000));
        Seen::of(&talk).with_code(Code::Stall).len()
    };
    assert_eq!([stalls(false), stalls(true)], [0, 2]);
}

#[test]
fn a_named_port_is_read_on_thin_evidence() {
    let mut talk = Conversation::new();
    talk.client(frames::data(5, END_STREAM, b"all that was captured"));
    let frames =
        |ports| Seen::read(&[talk.input()], &Options { ports, ..Options::default() }).frames;
    assert_eq!([vec![], vec![81], vec![80]].map(|ports| frames(ports).len()), [0, 0, 1]);
}

#[test]
fn a_customary_grpc_port_is_the_servers_although_it_is_the_higher() {
    let mut talk = Conversation::new();
    talk.ends[SERVER].set_port(50_051);
    talk.client("anything");
    assert_eq!(Seen::of(&talk).connections[0].ends.client, CLIENT);
}

#[test]
fn a_socks4_user_may_have_any_name() {
    let mut talk = Conversation::open();
    talk.client([&[4, 1, 0, 80, 192, 0, 2, 7], "José M\0".as_bytes()].concat());
    talk.server([0, 0x5a, 0, 0, 0, 0, 0, 0]);
    talk.client([frames::preface(&[]), request(1, &[])].concat());
    let seen = Seen::of(&talk);
    assert_eq!((seen.blocks.len(), seen.connections[0].description.proxies.len()), (1, 1));
}
