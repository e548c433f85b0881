//! Single cases of loss and of limits, with their exact outcomes.

use super::probe::{Flow, Seen};
use crate::engine::KeyFiles;
use crate::finding::Code;
use crate::http::Kind;
use crate::http2::frame::{END_STREAM, FrameType, StreamId};
use crate::limits;
use crate::testing::frames::{self, data, headers, literals};
use crate::testing::traffic::{CLIENT, Conversation, SERVER, pcap};

const STATUS_200: u8 = 0x88;
const NEWEST_ENTRY: u8 = 0xbe;

fn inserting(name: &str, value: &str) -> Vec<u8> {
    [&[0x40], &literals(&[(name, value)])[1..]].concat()
}

fn response(stream: StreamId, flags: u8, fields: &[u8]) -> Vec<u8> {
    headers(stream, flags, &[&[STATUS_200], fields].concat())
}

/// The server has put `server: one` into its table, on stream 1.
fn talk() -> Conversation {
    let mut talk = Conversation::open();
    talk.client(frames::preface(&[])).server(frames::settings(&[]));
    for stream in [1, 3, 5] {
        talk.client(headers(stream, END_STREAM, b"\x82\x86\x84\x01\x01a"));
    }
    talk.server(response(1, 0, &inserting("server", "one")));
    talk
}

fn seen(talk: &Conversation) -> Seen {
    Seen::of(&talk.packets, &KeyFiles::default())
}

/// The last field of each of the server's blocks.
fn last_fields(talk: &Conversation) -> Vec<String> {
    let (seen, flow) = (seen(talk), Flow { src: talk.ends[SERVER], dst: talk.ends[CLIENT] });
    let text = |bytes: Option<&[u8]>| String::from_utf8_lossy(bytes.unwrap_or(b"?")).into_owned();
    let blocks = seen.blocks(flow).iter().map(|seen| &seen.block);
    let described = blocks.map(|block| {
        let (list, field) = (&block.list, block.list.fields.last().unwrap());
        format!("{} {}: {}", block.envelope.stream, text(list.name(field)), text(list.value(field)))
    });
    described.collect()
}

#[test]
fn a_gap_inside_data_costs_no_header() {
    let mut talk = talk();
    talk.server(data(1, END_STREAM, &[b'x'; 4000]));
    talk.packets.remove(talk.packets.len() - 2);
    talk.server(response(3, END_STREAM, &[NEWEST_ENTRY]));
    assert_eq!(last_fields(&talk), ["1 server: one", "3 server: one"]);
}

#[test]
fn a_gap_that_may_hide_a_block_costs_the_older_entries_only() {
    let mut talk = talk();
    talk.server(response(3, END_STREAM, &inserting("server", "two"))).packets.pop();
    talk.server(response(5, 0, &[NEWEST_ENTRY]));
    talk.server(headers(5, END_STREAM, &inserting("x", "new")));
    talk.server(headers(1, END_STREAM, &[NEWEST_ENTRY]));
    assert_eq!(last_fields(&talk), ["1 server: one", "5 ?: ?", "5 x: new", "1 x: new"]);
}

#[test]
fn fins_that_overtake_their_whole_connection_cost_nothing() {
    let mut talk = talk();
    talk.close().packets.rotate_right(3);
    talk.packets.iter_mut().for_each(|packet| packet.time = talk.time);
    talk.packets.swap(3, 9);
    assert_eq!(seen(&talk).tally.blocks, 4);
}

#[test]
fn a_frame_header_without_its_first_byte_is_no_frame() {
    // One byte on, these read as a PUSH_PROMISE of 7681 bytes.
    let request = [&b"\x04\x1c"[..], &[b'/'; 28]].concat();
    let mut talk = talk();
    let frame = headers(7, END_STREAM, &request);
    talk.client(&frame[..1]).packets.pop();
    let seen = seen(talk.client(&frame[1..]));
    let mut frames = seen.flows.values().flat_map(|flow| &flow.frames);
    assert!(frames.all(|frame| frame.header.kind != FrameType::PUSH_PROMISE));
    assert_eq!(seen.tally.skipped_bytes, frame.len() as u64 - 1);
}

#[test]
fn a_capture_sent_as_a_body_gives_no_headers_after_a_gap() {
    let mut inner = talk();
    inner.server(response(3, END_STREAM, &inserting("server", "inner")));
    let mut talk = talk();
    let body = data(1, END_STREAM, &pcap(&inner.packets));
    talk.server(&body[..20]).packets.pop();
    talk.server(&body[20..]).server(response(3, END_STREAM, &inserting("server", "two")));
    assert_eq!(last_fields(&talk), ["1 server: one", "3 server: two"]);
}

#[test]
fn a_final_response_after_a_1xx_of_unknown_status_is_no_trailer() {
    let mut talk = talk();
    talk.server(headers(1, END_STREAM, &inserting(":status", "103"))).packets.pop();
    talk.server(headers(3, 0, &[NEWEST_ENTRY])).server(response(3, END_STREAM, &[]));
    let seen = seen(&talk);
    let blocks = seen.blocks(Flow { src: talk.ends[SERVER], dst: talk.ends[CLIENT] });
    assert_eq!(blocks.iter().map(|seen| seen.block.kind).collect::<Vec<_>>(), [Kind::Response; 3]);
}

#[test]
fn an_entry_that_expands_without_end_is_forgotten() {
    let mut talk = talk();
    talk.server(response(3, 0, &inserting("x", &"v".repeat(4000))));
    for _ in 0..limits::HEADER_CREDIT / 4000 / 500 {
        talk.server(headers(3, 0, &[NEWEST_ENTRY; 500]));
    }
    assert_eq!(last_fields(&talk).last().unwrap(), "3 ?: ?");
    let limit = seen(&talk).findings.into_iter().find(|finding| finding.code == Code::Limit);
    assert!(limit.unwrap().message.contains("header expansion limit"));
}
