//! Streams from their frames: parts, outcome, timing, bodies and gaps.

use std::time::Duration;

use crate::finding::Code;
use crate::flow::{GapCause, GapSize, Role};
use crate::http::{Exchange, GapExtent, Kind, Lookup, Outcome};
use crate::http2::frame::{END_STREAM, ErrorCode, PADDED};
use crate::limits;
use crate::testing::exchange::*;
use crate::testing::frames::*;
use crate::testing::observe::Seen;
use crate::testing::traffic::{Conversation, SERVER};

fn kinds(stream: &Exchange) -> Vec<Kind> {
    stream.sections.iter().map(|block| block.kind).collect()
}

/// Takes the latest packet out of the capture.
fn lose(talk: &mut Conversation) -> &mut Conversation {
    talk.packets.pop();
    talk
}

#[test]
fn a_stream_has_every_part_of_both_messages() {
    let mut talk = greeted();
    talk.client(post(1, "/upload", &[])).server(response(1, 0, "100", &[]));
    talk.client(data(1, PADDED, b"\x02up\0\0")).client(trailers(1, &[("x-sum", "1")]));
    talk.wait(40).server(response(1, 0, "201", &[])).server(data(1, 0, b"down"));
    let seen = Seen::of(talk.server(trailers(1, &[("x-sum", "2")])).close());
    let stream = seen.stream(1);
    use Kind::*;
    assert_eq!(kinds(stream), [Request, Informational, Trailers, Response, Trailers]);
    assert_eq!((stream.status, stream.outcome()), (Some(201), Outcome::Complete));
    assert_eq!(stream.lookup(Role::Server, ":status"), Lookup::Captured(b"201"));
    assert_eq!(stream.lookup(Role::Server, "x-sum"), Lookup::Absent);
    assert_eq!(stream.authority(), Lookup::Captured(b"shop.example"));
    assert_eq!(stream.message(Role::Client).body(), b"up");
    assert_eq!(stream.message(Role::Server).body(), b"down");
    assert_eq!(stream.message(Role::Client).data_bytes, 2);
    assert!(stream.messages.iter().all(|message| message.is_whole()));
    assert_eq!((stream.first.packet, stream.last.packet), (7, 13));
    assert_eq!(stream.duration(), Some(Duration::from_millis(46)));
    assert!(seen.findings.is_empty(), "{:?}", seen.findings);
}

#[test]
fn a_promise_is_the_request_of_the_pushed_stream() {
    let mut talk = greeted();
    talk.client(get(1, "/")).server(push_promise(1, 2, &request_block("GET", "/a.css", &[])));
    talk.server(push_promise(1, 4, &request_block("GET", "/b.css", &[]))).server(ok(1));
    let seen = Seen::of(talk.client(rst_stream(4, ErrorCode::CANCEL)).server(ok(2)).close());
    assert_eq!(kinds(seen.stream(1)), [Kind::Request, Kind::Response]);
    let pushed = seen.stream(2);
    assert_eq!(kinds(pushed), [Kind::PushPromise, Kind::Response]);
    assert_eq!((pushed.parent, pushed.outcome()), (Some(1), Outcome::Complete));
    assert_eq!(pushed.lookup(Role::Client, ":path"), Lookup::Captured(b"/a.css"));
    assert_eq!(seen.stream(4).outcome(), Outcome::Reset);
    assert_eq!(seen.connections[0].streams, 3);
}

#[test]
fn each_way_of_ending_has_its_outcome() {
    let mut talk = greeted();
    talk.client(get(1, "/")).server(response(1, END_STREAM, "503", &[]));
    talk.client(get(3, "/")).server(rst_stream(3, ErrorCode::REFUSED_STREAM));
    talk.client(get(5, "/"));
    talk.client(get(7, "/")).server(response(7, 0, "200", &[]));
    // RFC 9113 §8.1: the server has answered, and wants no more of the request.
    talk.client(post(9, "/", &[])).server(ok(9)).server(rst_stream(9, ErrorCode::NO_ERROR));
    let seen = Seen::of(talk.client(data(9, END_STREAM, b"in flight")).close());
    let ends = [1, 3, 5, 7, 9].map(|id| seen.stream(id));
    use Outcome::*;
    assert_eq!(ends.map(Exchange::outcome), [Complete, Reset, Unanswered, Open, Complete]);
    assert_eq!(ends.map(Exchange::has_failed), [true, true, true, true, false]);
    assert_eq!(ends.map(|s| s.duration().is_some()), [true, true, false, false, true]);
    assert_eq!(seen.stream(3).reset.as_ref().unwrap().direction, SERVER);
    assert!(seen.stream(5).findings.contains(Code::Unanswered));
    assert_eq!(seen.streams.len(), 5);
}

#[test]
fn a_response_in_flight_still_joins_its_cancelled_request() {
    let mut talk = greeted();
    talk.client(get(1, "/")).client(rst_stream(1, ErrorCode::CANCEL));
    let seen = Seen::of(talk.server(response(1, 0, "200", &[])).close());
    assert_eq!(seen.stream_ids(), [1]);
    assert_eq!((seen.stream(1).status, seen.stream(1).outcome()), (Some(200), Outcome::Reset));
}

#[test]
fn a_grpc_call_has_its_status_and_message() {
    let mut talk = greeted();
    let fields = [("grpc-status", "14"), ("grpc-message", "try%20later")];
    talk.client(get(1, "/shop.Cart/Add")).server(response(1, END_STREAM, "200", &fields));
    let seen = Seen::of(&talk);
    let call = seen.stream(1);
    assert_eq!((call.is_grpc, call.grpc_status, call.has_failed()), (true, Some(14), true));
    assert_eq!(call.grpc_message().as_deref(), Some(&b"try later"[..]));
}

#[test]
fn a_lost_message_leaves_its_stream_half_seen() {
    let mut talk = greeted();
    lose(talk.client(get(1, "/"))).server(ok(1));
    lose(talk.client(get(3, "/")).server(ok(3))).client(get(5, "/")).server(ok(5));
    talk.client(get(7, "/")).server(response(7, END_STREAM, "200", &[("x", "y")]));
    talk.packets.last_mut().unwrap().snapped = 2;
    let seen = Seen::of(talk.close());
    let outcomes = [1, 3, 5, 7].map(|id| seen.stream(id).outcome());
    assert_eq!(
        outcomes,
        [Outcome::HalfSeen, Outcome::HalfSeen, Outcome::Complete, Outcome::HalfSeen]
    );
    assert_eq!(seen.stream(1).lookup(Role::Client, ":path"), Lookup::Unknown);
    assert_eq!(seen.stream(7).lookup(Role::Server, "x"), Lookup::Unknown);
    assert_eq!(seen.stream(1).duration(), None);
    assert!(seen.findings.iter().all(|finding| finding.code == Code::Gap), "{:?}", seen.findings);
}

#[test]
fn a_body_stops_at_a_gap_inside_its_data() {
    let mut talk = greeted();
    let content = data(1, END_STREAM, b"0123456789");
    talk.client(get(1, "/")).server(response(1, 0, "200", &[("content-length", "10")]));
    lose(talk.server(&content[..12]).server(&content[12..16])).server(&content[16..]);
    let seen = Seen::of(talk.client(get(3, "/")).server(ok(3)).close());
    let message = seen.stream(1).message(Role::Server);
    assert_eq!((message.body(), message.data_bytes, message.is_whole()), (&b"012"[..], 10, false));
    assert_eq!(message.shortfall().unwrap(), "a gap in the capture cuts it short");
    assert_eq!(seen.stream(3).outcome(), Outcome::Complete);
    let [report] = seen.connections[0].gaps[..] else { panic!("not one gap") };
    assert_eq!(
        report.loss.extent,
        GapExtent::Within { unit: "a DATA frame", scope: crate::flow::Scope::Stream(1) }
    );
    assert_eq!(
        report.describe(),
        "the capture lacks 4 bytes between packets 9 and 10, \
         inside a DATA frame of stream 1; it cost no header"
    );
}

#[test]
fn content_length_tells_which_body_a_gap_missed() {
    let mut talk = greeted();
    for (id, extra) in
        [(1, &[("content-length", "4")][..]), (3, &[("content-length", "6")]), (5, &[])]
    {
        talk.client(get(id, "/"))
            .server([response(id, 0, "200", extra), data(id, 0, b"ab")].concat());
    }
    lose(talk.server(data(3, 0, b"cd"))).client(get(7, "/")).server(ok(7));
    let seen =
        Seen::of(talk.server([1, 3, 5].map(|id| data(id, END_STREAM, b"ef")).concat()).close());
    let bodies = [1, 3, 5].map(|id| seen.stream(id).message(Role::Server));
    assert_eq!(bodies.map(|message| message.body()), [&b"abef"[..], b"ab", b"ab"]);
    assert_eq!(bodies.map(|message| message.is_whole()), [true, false, false]);
    seen.assert_blameless("content-length");
}

#[test]
fn a_gap_report_counts_what_was_lost() {
    let request = |id, last: &[u8]| headers(id, END_STREAM, &[b"\x82\x86\x84", last].concat());
    let mut talk = greeted();
    talk.client(request(1, b"\x40\x01a\x01b\x40\x01c\x01d"));
    let hidden = request(3, b"\x40\x01e\x01f");
    lose(talk.client(&hidden[..12])).client(&hidden[12..]);
    talk.client(request(5, b"\xbe\xbf")).client(request(7, b"\xc0"));
    let seen = Seen::of(talk.close());
    let [report] = seen.connections[0].gaps[..] else { panic!("not one gap") };
    assert_eq!((report.loss.gap.cause, report.loss.gap.size), (GapCause::Loss, GapSize::Exact(12)));
    let cost = "cost: 2 table entries forgotten, 5 bytes skipped, 3 fields unknown";
    assert!(report.describe().ends_with(cost), "{}", report.describe());
    assert_eq!(seen.with_code(Code::Gap)[0].message, report.describe());
}

#[test]
fn past_the_open_stream_limit_every_stream_is_still_reported_once() {
    let count = limits::OPEN_STREAMS as u32 + 10;
    let ids = || (0..count).map(|index| 2 * index + 1);
    let mut talk = greeted();
    talk.client(ids().flat_map(|id| headers(id, END_STREAM, b"\x82\x86\x84")).collect::<Vec<_>>());
    let seen = Seen::of(talk.close());
    assert_eq!(seen.stream_ids(), ids().map(u64::from).collect::<Vec<_>>());
    assert_eq!(seen.with_code(Code::Limit).len(), 1);
}
