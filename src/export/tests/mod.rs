//! Each format, on conversations that are built to be awkward for it.

mod redaction;

use serde_json::{Value, json};

use super::*;
use crate::http2::frame::{END_STREAM, ErrorCode};
use crate::testing::frames::*;
use crate::testing::traffic::Conversation;

fn open(conversation: &Conversation) -> Capture {
    Capture::open(&[conversation.input()]).unwrap()
}

fn text(conversation: &Conversation, request: Request) -> String {
    let mut out = Vec::new();
    request.check().unwrap().write(open(conversation), &Options::default(), &mut out).unwrap();
    String::from_utf8(out).unwrap()
}

fn records(conversation: &Conversation, request: Request) -> Vec<Value> {
    serde_json::from_str(&text(conversation, Request { format: Format::Json, ..request })).unwrap()
}

fn har_entries(conversation: &Conversation, bodies: bool) -> Value {
    let har = text(conversation, Request { format: Format::Har, bodies, ..Request::default() });
    serde_json::from_str::<Value>(&har).unwrap()["log"]["entries"].take()
}

fn per(per: Per) -> Request {
    Request { per: Some(per), ..Request::default() }
}

fn greeted() -> Conversation {
    let mut conversation = Conversation::open();
    conversation.client(preface(&[])).server(settings(&[]));
    conversation
}

fn get(path: &str, more: &[(&str, &str)]) -> Vec<u8> {
    let pseudo = [(":method", "GET"), (":scheme", "https"), (":authority", "h"), (":path", path)];
    literals(&[&pseudo, more].concat())
}

/// A literal that goes into the table.
fn inserted(name: &[u8], value: &[u8]) -> Vec<u8> {
    [&[0x40, name.len() as u8], name, &[value.len() as u8], value].concat()
}

/// Every valid combination of options.
fn requests() -> impl Iterator<Item = Request> {
    let units = Per::value_variants().iter();
    let pairs = units.flat_map(|&unit| Format::value_variants().iter().map(move |&f| (unit, f)));
    let all = pairs.flat_map(|(unit, format)| {
        [(false, false), (true, false), (false, true), (true, true)]
            .map(|(explain, bodies)| Request { format, explain, bodies, ..per(unit) })
    });
    all.filter(|request| request.check().is_ok())
}

#[test]
fn a_block_has_the_documented_keys_in_order() {
    let mut conversation = greeted();
    conversation.client(headers(1, END_STREAM, &[&b"\x82"[..], &inserted(b"x", b"\xff")].concat()));
    let line = text(&conversation, Request::default());
    let record: Value = serde_json::from_str(&line).unwrap();
    let keys: Vec<_> = record.as_object().unwrap().keys().map(String::as_str).collect();
    let expected = "schema connection src dst sender stream http_version kind packet time decoded wire_bytes headers";
    assert_eq!(keys.join(" "), expected);
    assert_eq!(
        record["headers"],
        json!([{"name": ":method", "value": "GET"}, {"name": "x", "value": "\u{fffd}", "value_hex": "ff"}])
    );
}

#[test]
fn explain_leads_from_a_field_to_the_packet_that_inserted_it() {
    let mut conversation = greeted();
    conversation.client(headers(1, END_STREAM, &inserted(b"x", b"y")));
    conversation
        .client(headers(3, END_STREAM, b"\x82\xbe"))
        .client(headers(5, END_STREAM, b"\x20"));
    let [first, second, third] =
        &records(&conversation, Request { explain: true, ..Request::default() })[..]
    else {
        panic!("expected three blocks");
    };
    assert_eq!((&first["insertions"][0]["size"], &first["table_size"]), (&json!(34), &json!(34)));
    let field = &second["headers"][1];
    assert_eq!((&field["index"], &field["inserted_in_packet"]), (&json!(62), &first["packet"]));
    assert_eq!((&field["wire_start"], &second["wire"]), (&json!(1), &json!("82be")));
    assert_eq!(
        (&third["size_updates"], &third["evictions"][0]["name"]),
        (&json!([0]), &json!("x"))
    );
}

#[test]
fn the_frame_that_ends_a_block_carries_its_fields() {
    let mut conversation = greeted();
    conversation.client(headers(1, END_STREAM, b"\x82")).server(goaway(1, ErrorCode(11), b"calm"));
    let frames = records(&conversation, per(Per::Frame));
    let kinds: Vec<_> = frames.iter().map(|frame| frame["type"].as_str().unwrap()).collect();
    assert_eq!(kinds, ["SETTINGS", "SETTINGS", "HEADERS", "GOAWAY"]);
    assert_eq!(frames[2]["headers"][0]["value"], "GET");
    assert_eq!(frames[2]["flags"], json!(["END_STREAM", "END_HEADERS"]));
    assert_eq!(
        (&frames[3]["error"], &frames[3]["debug"]),
        (&json!("ENHANCE_YOUR_CALM"), &json!("calm"))
    );
}

#[test]
fn streams_come_in_the_order_of_their_starts() {
    let mut conversation = greeted();
    for id in [1, 3, 5] {
        conversation.client(headers(id, END_STREAM, &get("/", &[])));
    }
    conversation.server(headers(5, END_STREAM, b"\x88")).server(headers(3, END_STREAM, b"\x8d"));
    let summary = |it: &Value| json!([it["stream"], it["status"], it["outcome"]]);
    let streams: Value = records(&conversation, per(Per::Stream)).iter().map(summary).collect();
    assert_eq!(
        streams,
        json!([[1, null, "unanswered"], [3, 404, "complete"], [5, 200, "complete"]])
    );
}

#[test]
fn an_empty_export_is_still_a_document() {
    let conversation = Conversation::open();
    assert_eq!(records(&conversation, Request::default()), [(); 0].map(|()| Value::Null));
    assert_eq!(har_entries(&conversation, false), json!([]));
}

#[test]
fn no_format_lets_a_control_through() {
    const HOSTILE: &str = "\x1b[2J\u{9b}\u{202e}\x7f";
    let mut conversation = greeted();
    conversation
        .client(headers(1, 0, &get(HOSTILE, &[(HOSTILE, HOSTILE), ("cookie", HOSTILE)])))
        .client(data(1, END_STREAM, "\u{9b}\u{202e}".as_bytes()))
        .server(headers(1, END_STREAM, &literals(&[(":status", HOSTILE), ("grpc-message", "%1b")])))
        .server(goaway(1, ErrorCode(1), HOSTILE.as_bytes()));
    let mut outputs: Vec<_> = requests().map(|it| text(&conversation, it).into_bytes()).collect();
    let (options, mut out) = (Options::default(), Vec::new());
    listing::write(open(&conversation), &options, &mut out).unwrap();
    for as_json in [false, true] {
        let counts = &mut findings::Counts::default();
        findings::write(open(&conversation), &options, as_json, counts, &mut out).unwrap();
    }
    outputs.push(out);
    for output in outputs {
        let output = String::from_utf8(output).unwrap();
        assert!(!output.contains(|c| c != '\n' && crate::text::is_unsafe(c)), "{output:?}");
    }
}

#[test]
fn csv_cells_stay_text() {
    let values = ["=1+1", " @x", "\t=1", "-2+3", "a,\"b\"\r\nc"];
    let mut conversation = greeted();
    conversation.client(headers(1, END_STREAM, &literals(&values.map(|value| ("+x", value)))));
    let table = text(&conversation, Request { format: Format::Csv, ..Request::default() });
    let rows = ::csv::Reader::from_reader(table.as_bytes()).into_records().map(Result::unwrap);
    let cells: Vec<_> = rows.map(|row| format!("{} {}", &row[11], &row[12])).collect();
    assert_eq!(cells, ["'+x '=1+1", "'+x ' @x", r"'+x \t=1", "'+x '-2+3", r#"'+x a,"b"\r\nc"#]);
}

#[test]
fn every_csv_row_fits_its_titles() {
    let mut conversation = greeted();
    conversation.client(headers(1, END_STREAM, &get("/", &[])));
    for request in requests().filter(|request| request.format == Format::Csv) {
        let table = text(&conversation, request);
        let rows = ::csv::Reader::from_reader(table.as_bytes()).into_records();
        assert!(!rows.collect::<Result<Vec<_>, _>>().unwrap().is_empty());
    }
}

#[test]
fn har_has_cookies_queries_timings_and_content() {
    let cookie = "id=7; Expires=Wed, 21-Oct-2026 07:28:00 GMT; HttpOnly";
    let mut conversation = greeted();
    conversation
        .client(headers(
            1,
            END_STREAM,
            &get("/a?q=x+y&r", &[("cookie", "a=1; b=2"), ("cookie", "c=3")]),
        ))
        .wait(50)
        .server(headers(1, 0, &literals(&[(":status", "200"), ("set-cookie", cookie)])))
        .server(data(1, END_STREAM, b"\x00\x01"));
    let entry = &har_entries(&conversation, true)[0];
    let (request, response) = (&entry["request"], &entry["response"]);
    assert_eq!(request["url"], "https://h/a?q=x+y&r");
    assert_eq!(
        request["queryString"],
        json!([{"name": "q", "value": "x y"}, {"name": "r", "value": ""}])
    );
    assert_eq!(request["cookies"][2], json!({"name": "c", "value": "3"}));
    assert_eq!(
        response["cookies"],
        json!([{"name": "id", "value": "7", "expires": "2026-10-21T07:28:00Z", "httpOnly": true, "secure": false}])
    );
    assert_eq!(
        (&response["content"]["text"], &response["content"]["encoding"]),
        (&json!("AAE="), &json!("base64"))
    );
    assert!(entry["timings"]["wait"].as_f64() >= Some(50.0) && entry.get("comment").is_none());
}

#[test]
fn what_is_unknown_is_marked_in_har_and_in_the_listing() {
    let mut conversation = Conversation::new();
    for id in [41, 43, 45] {
        conversation.server([headers(id, 0, b"\x88\xbe"), data(id, END_STREAM, b"x")].concat());
    }
    let entry = &har_entries(&conversation, false)[0];
    assert_eq!(entry["request"]["url"], "http://unknown.invalid/(unknown)");
    assert_eq!(entry["response"]["headers"], json!([]));
    assert_eq!(entry["response"]["status"], 200);
    assert!(entry["comment"].as_str().unwrap().starts_with("half seen"), "{entry}");

    let mut out = Vec::new();
    listing::write(open(&conversation), &Options::default(), &mut out).unwrap();
    let listing = String::from_utf8(out).unwrap();
    assert_eq!(listing.lines().nth(1).unwrap().matches("‹?›").count(), 3, "{listing}");
}

#[test]
fn a_transfer_coding_is_undone_in_a_body() {
    let mut packed = flate2::write::GzEncoder::new(Vec::new(), Default::default());
    packed.write_all(b"hello").unwrap();
    let packed = packed.finish().unwrap();
    let head = "HTTP/1.1 200 OK\r\nTransfer-Encoding: gzip, chunked\r\n\r\n";
    let size = format!("{:x}\r\n", packed.len());
    let mut conversation = Conversation::open();
    conversation
        .client("GET / HTTP/1.1\r\nHost: h\r\n\r\n")
        .server([head.as_bytes(), size.as_bytes(), &packed, b"\r\n0\r\n\r\n"].concat());
    let streams = records(&conversation, Request { bodies: true, ..Request::default() });
    assert_eq!(streams[0]["response"]["body"]["text"], "hello");
}

#[test]
fn machine_formats_give_a_quic_connection_its_number() {
    let mut talk = crate::testing::quic::Recording::open();
    let input = talk.get(0).answer(0).input();
    for request in requests().filter(|it| matches!(it.format, Format::Csv | Format::Har)) {
        let (capture, mut out) = (Capture::open(std::slice::from_ref(&input)).unwrap(), Vec::new());
        request.check().unwrap().write(capture, &talk.options(), &mut out).unwrap();
        let text = String::from_utf8(out).unwrap();
        assert!(text.contains("1000000000") && !text.contains("q0"), "{text}");
    }
}

#[test]
fn each_of_several_joined_binary_values_has_a_meaning() {
    let mut conversation = greeted();
    let fields = [("a-bin", "aGk=, AP8"), ("b-bin", "aGk,?")];
    conversation.client(headers(1, END_STREAM, &get("/", &fields)));
    let request = Request { bodies: true, ..Request::default() };
    let stream = &records(&conversation, request)[0];
    let headers = &stream["request"]["headers"];
    let values = &headers[4]["meaning"]["values"];
    assert_eq!([&values[0]["text"], &values[1]["hex"]], ["hi", "00ff"], "{stream}");
    assert_eq!((&headers[5]["name"], headers[5].get("meaning")), (&json!("b-bin"), None));
}
