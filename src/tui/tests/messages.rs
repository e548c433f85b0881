//! Messages in the timeline and in packets, with their types.

use prost_reflect::prost::Message;

use super::{User, greeted};
use crate::capture::{Capture, Input};
use crate::engine::Options;
use crate::export::{Per, Request};
use crate::http2::frame::END_STREAM;
use crate::protobuf::Loaded;
use crate::testing::messages::prefixed;
use crate::testing::traffic::Conversation;
use crate::testing::{frames, in_repo};

const GRPC: (&str, &str) = ("content-type", "application/grpc");

fn call(talk: &mut Conversation, stream: u32, path: &str) {
    let request =
        frames::literals(&[(":method", "POST"), (":scheme", "http"), (":path", path), GRPC]);
    talk.client(frames::headers(stream, 0, &request));
    talk.server(frames::headers(stream, 0, &frames::literals(&[(":status", "200"), GRPC])));
}

/// Ticks with a pause before the seventh, which takes two frames. Reflection comes after them.
fn ticks() -> Conversation {
    let mut talk = greeted();
    call(&mut talk, 1, "/t.Clock/Watch");
    for number in 1..=9 {
        talk.wait(if number == 7 { 1500 } else { 50 });
        let tick = prefixed(0, &[0x08, number, 0x12, 2, 0x08, 100 + number]);
        for part in tick.chunks(if number == 7 { 8 } else { tick.len() }) {
            talk.server(frames::data(1, 0, part));
        }
    }
    // A `google.rpc.Status` with code 14, whose details hold a `t.Tick` with `seq` 9.
    let details = ("grpc-status-details-bin", "CA4aDQoHL3QuVGljaxICCAk");
    let trailers = frames::literals(&[("grpc-status", "14"), details]);
    talk.server(frames::headers(1, END_STREAM, &trailers));
    let source = "syntax = 'proto3'; package t; message Tick { int32 seq = 1; Tick next = 2; }
        service Clock { rpc Watch(Tick) returns (stream Tick); }";
    let mut file =
        protox::file::File::from_source("t", source).unwrap().file_descriptor_proto().clone();
    file.source_code_info = None;
    let files = [vec![0x0a], file.encode_length_delimited_to_vec()].concat();
    let mut response = Vec::new();
    prost_reflect::prost::encoding::bytes::encode(4, &files, &mut response);
    call(&mut talk, 3, "/grpc.reflection.v1.ServerReflection/ServerReflectionInfo");
    talk.server(frames::data(3, 0, &prefixed(0, &response)));
    talk.close();
    talk
}

#[test]
fn the_timeline_opens_at_the_longest_pause_and_leads_to_its_packet() {
    let mut user = User::of(ticks().input());
    user.resize(120, 48).press("\tTT").sees("9 messages, longest pause 1.50 s");
    user.sees("Tick  seq: 7 next { seq: 107 }").sees_no("seq: 107  int32");
    assert_eq!(user.copy().trim_end(), "seq: 7\nnext {\n  seq: 107\n}");
    user.press(" ").sees("seq: 107  int32").press("jj ").sees_no("seq: 107  int32");
    user.press("\n").sees("Message  Tick  seq: 7").sees("seq: 107  int32");
}

#[test]
fn a_field_in_a_packet_has_its_bytes() {
    let user = User::of(ticks().input());
    let store = &user.app.model.store;
    let trees =
        (1..=store.packet_count() as u64).filter_map(|it| crate::tui::dissect::Tree::of(store, it));
    let mut found = Vec::new();
    for tree in trees {
        for node in
            tree.nodes.iter().filter(|node| node.item.left.iter().any(|it| it.content == "next"))
        {
            found.push((
                tree.sources[node.window.source].name.clone(),
                tree.bytes(&node.window).to_vec(),
            ));
        }
    }
    let source = |number| if number == 7 { "Message" } else { "Packet" }.to_owned();
    assert_eq!(
        found,
        Vec::from_iter((1..=9).map(|it| (source(it), vec![0x12, 2, 0x08, 100 + it])))
    );
}

#[test]
fn a_packet_of_http1_shows_only_the_messages_that_it_completes() {
    let mut talk = Conversation::open();
    talk.client("GET / HTTP/1.1\r\nHost: a\r\n\r\n");
    talk.server("HTTP/1.1 200 OK\r\nContent-Type: text/event-stream\r\n\r\n");
    talk.server("data: one\n\ndata: tw").server("o\n\nevent: two\ndata: two\n\n").server("data: 3");
    let user = User::of(talk.input());
    let places = |packet| {
        let tree = crate::tui::dissect::Tree::of(&user.app.model.store, packet).unwrap();
        let messages =
            tree.nodes.iter().filter(|node| node.item.left[0].content.trim() == "Message");
        let after = |window: &crate::tui::dissect::Window| {
            let source = &tree.sources[window.source];
            (source.name == "Packet").then(|| source.bytes.len() - window.range.end)
        };
        messages.map(|node| after(&node.window)).collect::<Vec<_>>()
    };
    assert_eq!([6, 7, 8].map(places), [vec![Some(10)], vec![None, Some(2)], vec![]]);
}

#[test]
fn a_protobuf_body_is_shown_by_its_fields() {
    let mut talk = Conversation::open();
    let fields = "Content-Type: application/x-protobuf\r\nContent-Length: 6";
    talk.client(format!("POST / HTTP/1.1\r\nHost: a\r\n{fields}\r\n\r\n\x0a\x04milk"));
    User::of(talk.input()).press("\tt").sees("Message 1 · 6 bytes").sees("\"milk\"");
}

#[test]
fn error_details_are_shown_under_their_field() {
    let mut user = User::of(ticks().input());
    user.resize(120, 48).sees("google.rpc.Status").sees("details[t.Tick]").sees("seq: 9");
}

#[test]
fn an_export_knows_the_same_types_from_later_reflection_on_any_number_of_threads() {
    for threads in [1, 4] {
        let options = Options { threads: threads.try_into().ok(), ..Options::default() };
        let (capture, mut out) = (Capture::open(&[ticks().input()]).unwrap(), Vec::new());
        let request = Request { per: Some(Per::Message), ..Request::default() };
        request.check().unwrap().write(capture, &options, &mut out).unwrap();
        assert_eq!(String::from_utf8(out).unwrap().matches(r#""type":"t.Tick""#).count(), 9);
        let (capture, mut out) = (Capture::open(&[ticks().input()]).unwrap(), Vec::new());
        let request = Request { per: Some(Per::Stream), bodies: true, ..Request::default() };
        request.check().unwrap().write(capture, &options, &mut out).unwrap();
        assert!(String::from_utf8(out).unwrap().contains(r#"[{"@type":"/t.Tick","seq":9}]"#));
    }
}

#[test]
fn the_sample_has_its_schema() {
    let schemas = Loaded::read(&[in_repo("captures/inventory.proto")], &[]).unwrap().schemas;
    let options = Options { schemas, ..Options::default() };
    let mut user = User::with(Input::File(in_repo("captures/grpc.pcap")), &options);
    user.press("TT").sees(r#"Item  sku: "tea-101" count: 27"#).press("TT").sees("shop.v1.Item");
}
