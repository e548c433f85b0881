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
        ("grpc.service == none", &[]),
        ("grpc.method == none", &[]),
        ("body contains none", &[]),
        ("message[none]", &[]),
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
        ("failed", &[3, 5, 7]),
        ("http || http.request || http.response || http.content_length", &[]),
        ("connection < q0", ALL),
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
    let http1_cases: &[(&str, &[StreamId])] = &[
        ("http && !http2", &[1, 2]),
        ("http.request && version == 1", &[1, 2]),
        ("http.request.method == PUT", &[2]),
        ("http.request.uri == \"/a?b\"", &[1]),
        ("http.host == old.example", &[2]),
        ("http.response", &[1]),
        ("http.response.code == 100 && status == 404", &[1]),
        ("http.user_agent contains curl && http.content_length == 0x0", &[1]),
        ("version == 1.1", &[1]),
        ("version == 1.0", &[2]),
        ("unknown_entry > 0", &[]),
        ("version == 2 || http2.headers.method || http2.streamid", &[]),
    ];
    let mut talk = Conversation::open();
    talk.client("GET /a?b HTTP/1.1\r\nHost: new.example\r\nUser-Agent: curl/8\r\n\r\n");
    talk.server("HTTP/1.1 100 Continue\r\n\r\nHTTP/1.1 404 Not Found\r\nContent-Length: 0\r\n\r\n");
    talk.client("PUT / HTTP/1.0\r\nHost: old.example\r\n\r\n");
    assert_selects(&talk, http1_cases);
    // The tests of delays filter by each one that they find, and the browser's by HTTP/3's.
    for name in NAMES.iter().filter(|name| {
        name.text != "ttfb" && !["delay.", "http3"].iter().any(|it| name.text.starts_with(it))
    }) {
        let is_tested =
            |(filter, _): &(&str, _)| filter.split([' ', '[']).next() == Some(name.text);
        assert!(cases.iter().chain(http1_cases).any(is_tested), "{}", name.text);
    }
}

/// Where tshark has the name, it reads these literals the same way.
#[test]
fn numbers_and_escapes_mean_what_they_do_in_wireshark() {
    let mut talk = greeted();
    for (id, age, runtime) in [(1, "8", "10.2"), (3, "300", "0.40"), (9, "10", "-3")] {
        let fields = [("age", age), ("x-runtime", runtime), ("x-id", "a\tb")];
        talk.client(get(id, &format!("/{id}"))).server(response(id, END_STREAM, "200", &fields));
    }
    assert_selects(
        &talk,
        &[
            ("http2.headers.age > 0x100", &[3]),
            ("http2.headers.age == 0x12c", &[3]),
            ("http2.headers.age == 010", &[1]),
            ("http2.streamid in {011, 0b11}", &[3, 9]),
            ("header[x-runtime] > 2.5", &[1]),
            ("header[x-runtime] == 0.4", &[3]),
            ("header[x-runtime] == \"0.4\"", &[]),
            ("header[x-runtime] in {-3.5...5}", &[3, 9]),
            (r#"path == "\0571" && header[x-id] == "\u0061\tb""#, &[1]),
            ("scheme == http && header.name != connection", &[1, 3, 9]),
            ("ipv6.addr || ipv6.addr != ::1", &[]),
        ],
    );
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
        &[
            ("ipv6.addr", ALL),
            ("ip.addr || ip.addr != 10.0.0.1", &[]),
            ("ip.addr == 2001:db8::/32", ALL),
            ("ip.addr in {::2, 0.0.0.0/0}", &[]),
        ],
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
        ("path != http2.headers.referer", "http2.headers.referer", "two names"),
        ("path contains header[\"a\"]", "header", "two names"),
        ("http2.headers.weight == 16", "http2.headers.weight", "unknown name"),
        ("http.file_data", "http.file_data", "unknown name"),
        ("header[a] > 1e3", "1e3", "not a number"),
        ("stream == 09", "09", "octal"),
        ("stream == '3'", "'3'", "single quotes"),
        (r#"path ~ "a\b""#, r#""a\b""#, "backspace"),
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
