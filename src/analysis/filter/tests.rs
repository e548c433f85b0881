use super::{Filter, NAMES};
use crate::finding::Code;
use crate::flow::StreamId;
use crate::http2::frame::{END_STREAM, ErrorCode};
use crate::limits;
use crate::testing::exchange::*;
use crate::testing::frames::*;
use crate::testing::in_repo;
use crate::testing::observe::Seen;
use crate::testing::traffic::Conversation;

const ALL: &[StreamId] = &[1, 2, 3, 5, 7];

/// Five streams that overlap. The first request is in packet 7.
fn shop() -> Conversation {
    let mut talk = greeted();
    talk.client(get(1, "/index.html"));
    talk.client(post(3, "/api/orders", &[("x-tenant", "acme"), ("content-length", "9")]));
    talk.client(post(5, "/shop.Cart/Add", &[("x-tenant", "zenith"), ("x-tenant", "a\"b")]));
    let by_host =
        [(":method", "PUT"), (":scheme", "https"), (":path", "/x"), ("host", "old.example")];
    talk.client(headers(7, END_STREAM, &literals(&by_host)));
    talk.server(response(1, 0, "103", &[]));
    talk.server(push_promise(1, 2, &request_block("GET", "/site.css", &[])));
    talk.server(response(2, END_STREAM, "304", &[])).server(ok(1));
    talk.client(data(3, END_STREAM, b"123456789")).client(data(5, END_STREAM, b""));
    talk.server(response(5, 0, "200", &[])).server(trailers(5, &[("grpc-status", "5")]));
    talk.server(rst_stream(7, ErrorCode::REFUSED_STREAM));
    talk.wait(300).server(response(3, END_STREAM, "503", &[("retry-after", "120")])).close();
    talk
}

#[track_caller]
fn assert_selects(talk: &Conversation, cases: &[(&str, &[StreamId])]) {
    for &(filter, expected) in cases {
        assert_eq!(Seen::filtered(talk, filter).stream_ids(), expected, "{filter}");
    }
}

#[test]
fn every_operator_works_in_each_spelling() {
    let spellings: [(&[&str], &[StreamId]); 6] = [
        (&["==", "eq", "EQ"], &[2]),
        (&["!=", "ne"], &[1, 3, 5]),
        (&["<", "lt"], &[1, 5]),
        (&["<=", "le"], &[1, 2, 5]),
        (&[">", "gt"], &[3]),
        (&[">=", "ge"], &[2, 3]),
    ];
    for (operators, expected) in spellings {
        for operator in operators {
            assert_selects(&shop(), &[(&format!("status {operator} 304"), expected)]);
        }
    }
    assert_selects(
        &shop(),
        &[
            ("path contains \"Cart\"", &[5]),
            ("path contains \"cart\"", &[]),
            (r#"path matches "\.(HTML|css)$""#, &[1, 2]),
            (r#"path ~ "(?-i)\.HTML$""#, &[]),
            ("status matches \"^[35]\"", &[2, 3]),
            ("method in {\"POST\", PUT}", &[3, 5, 7]),
            ("status in {304 500..599}", &[2, 3]),
            ("status not in {200}", &[2, 3]),
            ("method > \"POST\"", &[7]),
            ("status", &[1, 2, 3, 5]),
            ("!status", &[7]),
        ],
    );
}

#[test]
fn not_binds_tighter_than_and_which_binds_tighter_than_or() {
    assert_selects(
        &shop(),
        &[
            ("stream == 1 || stream == 3 && status == 503", &[1, 3]),
            ("(stream == 1 or stream == 3) and status == 503", &[3]),
            ("status == 503 and stream == 3 or stream == 1", &[1, 3]),
            ("not method == GET and status == 200", &[5]),
            ("not (method == GET and status == 200)", &[2, 3, 5, 7]),
            ("!!(stream==1)&&status>=200", &[1]),
        ],
    );
}

#[test]
fn every_name_selects_by_its_own_value() {
    let cases: &[(&str, &[StreamId])] = &[
        ("method == \"POST\" && status >= 500", &[3]),
        ("path == /site.css", &[2]),
        ("authority == \"old.example\"", &[7]),
        ("scheme == https", &[7]),
        ("status == 103", &[]),
        ("grpc.status == 5", &[5]),
        ("grpc.status in {ok, NOT_FOUND}", &[5]),
        ("header[\"X-Tenant\"]", &[3, 5]),
        ("header[\"x-tenant\"] != \"zenith\"", &[3]),
        (r#"header['x-tenant'] == "\x61\"b""#, &[5]),
        ("header[\"retry-after\"] > 99", &[3]),
        ("header[\"retry-after\"] > \"99\"", &[]),
        ("stream == 0x5", &[5]),
        ("connection == 0", ALL),
        ("connection == 1", &[]),
        ("duration > 200ms", &[3]),
        ("duration in {1000us..0.007}", &[1, 2]),
        ("finding == stream_reset", &[7]),
        ("finding == warning", &[5, 7]),
        ("finding == error", &[]),
        ("ip.addr == 192.0.2.80", ALL),
        ("ip.addr == 192.0.2.0/28", ALL),
        ("ip.addr == 192.0.2.16/28", &[]),
        ("ip.addr != 192.0.2.10", &[]),
        ("ipv6.addr == 2001:db8::/32", &[]),
        ("tcp.port == 80 && tcp.port == 40000", ALL),
        ("tcp.port == 443", &[]),
        ("tcp.stream == 0", ALL),
        ("frame.number == 15", &[3]),
        ("http2", ALL),
        ("version == 2", ALL),
        ("version == 1", &[]),
        ("version >= 1.1", ALL),
        ("header.name == \"retry-after\"", &[3]),
        ("header.value contains \"zen\"", &[5]),
        ("http2.streamid > 3", &[5, 7]),
        ("http2.type == 3", &[7]),
        ("http2.type == DATA", &[3, 5]),
        ("http2.type == push_promise", &[1, 2]),
        ("http2.header.name == \"retry-after\"", &[3]),
        ("http2.header.value contains \"zen\"", &[5]),
        ("http2.headers.method == \"PUT\"", &[7]),
        ("http2.headers.path contains \"api\"", &[3]),
        ("http2.headers.authority == \"shop.example\"", &[1, 2, 3, 5]),
        ("http2.headers.scheme != \"http\"", &[7]),
        ("http2.headers.status == 103", &[1]),
        ("http2.headers.content_length == 9", &[3]),
    ];
    assert_selects(&shop(), cases);
    for name in &NAMES {
        let is_tested =
            |(filter, _): &(&str, _)| filter.split([' ', '[']).next() == Some(name.text);
        assert!(cases.iter().any(is_tested), "{}", name.text);
    }
}

#[test]
fn addresses_may_be_ipv6() {
    let mut talk = shop();
    let ends = talk.ends;
    for end in talk.packets.iter_mut().flat_map(|packet| [&mut packet.src, &mut packet.dst]) {
        end.set_ip(if *end == ends.0[0] { "2001:db8::1" } else { "::1" }.parse().unwrap());
    }
    assert_selects(
        &talk,
        &[("ip.addr == 2001:db8::/32", ALL), ("ip.addr in {::2, 0.0.0.0/0}", &[])],
    );
}

#[test]
fn an_unknown_value_matches_no_comparison() {
    let mut talk = greeted();
    // The path of stream 9 is an entry from before the capture.
    talk.client(headers(9, END_STREAM, b"\x82\x86\xbe")).client(get(11, "/a")).packets.drain(..6);
    assert_selects(
        &talk,
        &[
            ("method == GET", &[9, 11]),
            ("path != \"/b\"", &[11]),
            ("path not in {\"/b\"}", &[11]),
            ("path contains \"\"", &[11]),
            ("path matches \".*\"", &[11]),
            ("path < \"z\"", &[11]),
            ("http2.header.value == \"\"", &[]),
            ("http2.header.name == \"\"", &[]),
            ("!(path == \"/a\")", &[9]),
        ],
    );
}

#[test]
fn a_filter_gives_whole_streams_in_wire_order_and_decodes_the_same() {
    let mut talk = shop();
    talk.packets.truncate(talk.packets.len() - 3);
    talk.next.0 = talk.next.0.map(|next| next - 1);
    // Stream 11 needs the entry that stream 9 inserts.
    talk.client(headers(9, END_STREAM, b"\x82\x86\x44\x02/t")).client(headers(
        11,
        END_STREAM,
        b"\x82\x86\xbe",
    ));
    let all = Seen::of(&talk);
    let blocks = |seen: &Seen, ids: &[StreamId]| -> Vec<_> {
        let chosen = seen.blocks.iter().filter(|block| ids.contains(&block.subject()));
        chosen.map(|block| format!("{:?} {:?}", block.envelope, block.list.headers())).collect()
    };
    for filter in
        ["status == 503 || stream == 11", "grpc.status || path == /index.html", "duration > 0"]
    {
        let seen = Seen::filtered(&talk, filter);
        let ids = seen.stream_ids();
        assert!(ids.len() > 1, "{filter}");
        assert_eq!(blocks(&seen, &all.stream_ids()), blocks(&all, &ids), "{filter}");
        let frames = all.frames.iter().copied().filter(|frame| ids.contains(&frame.stream.into()));
        assert_eq!(seen.frames, frames.collect::<Vec<_>>(), "{filter}");
        assert!(
            seen.findings
                .iter()
                .all(|finding| finding.scope.stream().is_some_and(|id| ids.contains(&id))),
            "{filter}"
        );
    }
    assert_selects(&talk, &[("path == /t && stream > 9", &[11])]);
}

#[test]
fn a_connection_is_selected_by_its_streams_or_by_itself() {
    let mut talk = greeted();
    talk.client(get(1, "/")).server(ok(1)).server(goaway(1, ErrorCode::INTERNAL_ERROR, b""));
    for (filter, count) in [("status == 200", 1), ("status == 404", 0), ("finding == goaway", 1)] {
        assert_eq!(Seen::filtered(&talk, filter).connections.len(), count, "{filter}");
    }
    assert_eq!(Seen::filtered(&talk, "finding == goaway").findings.len(), 1);
    assert_eq!(Seen::filtered(&talk, "stream == 0").frames.len(), 5);
}

#[test]
fn an_error_on_a_closed_stream_is_not_hidden() {
    let mut talk = greeted();
    talk.client(get(1, "/")).server(ok(1)).client(data(1, 0, b"late"));
    for (filter, count) in [("finding == error", 1), ("status == 200", 1), ("status == 404", 0)] {
        assert_eq!(
            Seen::filtered(&talk, filter).with_code(Code::StreamState).len(),
            count,
            "{filter}"
        );
    }
}

#[test]
fn a_slow_stream_does_not_make_the_queue_grow_without_bound() {
    let mut talk = greeted();
    talk.client(get(1, "/slow"));
    let filler = "x".repeat(15_000);
    let count = (limits::FILTER_QUEUE_BYTES / filler.len()) as u32;
    for id in (1..=count).map(|index| 2 * index + 1) {
        talk.client(get(id, "/")).server(response(id, END_STREAM, "200", &[("x", &filler)]));
    }
    let seen = Seen::filtered(talk.server(ok(1)), "status == 200");
    assert_eq!(seen.blocks.len() as u32, 2 * (count + 1));
    assert!(seen.connections[0].limit.as_ref().unwrap().ends_with("left wire order"));
}

#[test]
fn a_mistake_is_pointed_at_and_explained() {
    let cases = [
        ("methd == GET", "methd", "did you mean `method`?"),
        ("status == 200 && http2.stream_id == 1", "http2.stream_id", "`http2.streamid`"),
        ("http2.headers.staus == 200", "http2.headers.staus", "`http2.headers.status`"),
        ("grpc-status == 0", "grpc-status", "`grpc.status`"),
        ("x-tenant == a", "x-tenant", "`header[\"x-tenant\"]`"),
        ("finding == stal", "stal", "`stall`"),
        ("grpc.status == NOTFOUND", "NOTFOUND", "`NOT_FOUND`"),
        ("http2.type == HEADER", "HEADER", "`HEADERS`"),
        ("status = 200", "=", "expected `==`"),
        ("status == ok", "ok", "not a number"),
        ("status == 99999999999999999999", "99999999999999999999", "not a number"),
        ("duration > 2days", "2days", "not a duration"),
        ("ip.addr == 10.0.0.0/33", "10.0.0.0/33", "not an address"),
        ("ip.addr > 10.0.0.1", "10.0.0.1", "no order"),
        ("http2 contains \"a\"", "\"a\"", "`header.value`"),
        ("path matches \"(\"", "\"(\"", "not a regular expression"),
        ("path == \"/a", "\"", "never closed"),
        ("status 200", "200", "expected an operator"),
        ("status == 200 & stream", "&", "expected an operator"),
        ("header == a", "==", "expected `[`"),
        ("status in 200", "200", "expected `{`"),
        ("status in {200", "", "expected `}`"),
        ("(status", "", "expected `)`"),
        ("status ==", "", "expected a value"),
        ("", "", "expected a name"),
    ];
    for (filter, place, says) in cases {
        let error = Filter::parse(filter).unwrap_err();
        assert_eq!(&filter[error.span.clone()], place, "{filter}");
        assert!(!place.is_empty() || error.span.start == filter.len(), "{filter}");
        assert!(error.message.contains(says), "{filter}: {error}");
    }
}

#[test]
fn the_caret_allows_for_wide_and_escaped_characters() {
    let filter = "path == \"日本\x1b\" && staus";
    let pointer = Filter::parse(filter).unwrap_err().pointer(filter);
    assert_eq!(pointer, "  path == \"日本\\x1b\" && staus\n                        ^^^^^");
}

#[test]
fn nesting_is_limited_but_length_is_not() {
    let nested = |depth| format!("{}stream == 1{}", "(".repeat(depth), ")".repeat(depth));
    let chain =
        (100..400).map(|id| format!("stream == {id} || ")).collect::<String>() + "stream == 3";
    assert_selects(&shop(), &[(&nested(limits::FILTER_DEPTH), &[1]), (&chain, &[3])]);
    for filter in [nested(limits::FILTER_DEPTH + 1), nested(100_000), "!".repeat(100_000)] {
        let error = Filter::parse(&filter).unwrap_err();
        assert_eq!(
            (error.span.start, error.message.contains("nesting limit")),
            (limits::FILTER_DEPTH, true)
        );
    }
}

#[test]
fn any_text_gives_a_filter_or_a_place_in_that_text() {
    let words = "status|path|header|duration|finding| |\u{a0}|[|]|{|}|(|)|\"|'|\\|r|x|é|..|,|==|<|!|in|not|&&|~|1|ms";
    let words: Vec<_> = words.split('|').collect();
    let mut rng = fastrand::Rng::with_seed(5);
    for _ in 0..10_000 {
        let filter: String = (0..rng.u8(1..9)).map(|_| *rng.choice(&words).unwrap()).collect();
        if let Err(error) = Filter::parse(&filter) {
            assert!(
                filter.get(error.span.clone()).is_some() && !error.message.is_empty(),
                "{filter}"
            );
        }
    }
}

#[test]
fn the_manual_has_every_name_and_its_examples_parse() {
    let manual = std::fs::read_to_string(in_repo("docs/filter.md")).unwrap();
    for name in &NAMES {
        assert!(manual.contains(&format!("`{}", name.text)), "{}", name.text);
    }
    let examples = manual.split("## Mistakes").next().unwrap().split("--filter '").skip(1);
    let filters: Vec<_> = examples.map(|rest| rest.split('\'').next().unwrap()).collect();
    assert!(!filters.is_empty());
    for filter in filters {
        assert!(Filter::parse(filter).is_ok(), "{filter}");
    }
}
