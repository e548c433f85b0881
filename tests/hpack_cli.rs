//! `hpack decode`, `hpack encode` and `compare`, run as a user runs them.

mod common;

use std::path::PathBuf;

use common::run;
use serde_json::{Value, json};

const CODECS: [&str; 6] = ["delta", "draft-00", "draft-03", "draft-04", "draft-07", "rfc7541"];
/// The first two requests of RFC 7541 §C.3.
const REQUESTS: [&str; 2] =
    ["828684410f7777772e6578616d706c652e636f6d", "828684be58086e6f2d6361636865"];

fn lines_of(headers: &Value) -> Vec<String> {
    let line = |field: &Value| {
        format!("{}: {}", field["name"].as_str().unwrap(), field["value"].as_str().unwrap())
    };
    headers.as_array().unwrap().iter().map(line).collect()
}

#[test]
fn blocks_share_a_table_that_is_shown_after_each() {
    let run = run(&format!("hpack decode {}", REQUESTS.join(" ")), "");
    assert_eq!((run.status, run.err.as_str()), (0, ""));
    let (first, second) = run.out.split_once("Block 2").unwrap();
    assert!(first.contains("Table: 57 of 4,096 bytes, 1 entry"), "{first}");
    assert!(second.contains("Table: 110 of 4,096 bytes, 2 entries"), "{second}");
    let reused = second.lines().find(|line| line.contains(" be ")).unwrap();
    assert!(reused.contains("dynamic 62") && reused.ends_with(":authority: www.example.com"));
}

#[test]
fn arguments_lines_and_dumps_give_the_same_listing() {
    let expected = run(&format!("hpack decode {}", REQUESTS[0]), "").out;
    assert!(expected.contains("www.example.com"));
    let dump = "00000000: 8286 8441 0f77 7777 2e65 7861 6d70 6c65  ...A.www.example\n\
                00000010: 2e63 6f6d                                .com\n";
    assert_eq!(run("hpack decode", dump).out, expected);
    assert_eq!(run("hpack decode -", format!("0x{}\n", REQUESTS[0].to_uppercase())).out, expected);
    assert_eq!(run(&format!("hpack decode '82:86 {}'", &REQUESTS[0][4..]), "").out, expected);
}

#[test]
fn json_explains_each_field() {
    let records = run(&format!("hpack decode --json {}", REQUESTS.join(" ")), "").records();
    assert_eq!(
        lines_of(&records[1]["headers"])[3..],
        [":authority: www.example.com", "cache-control: no-cache"]
    );
    let reused = &records[1]["headers"][3];
    assert_eq!((&reused["representation"], &reused["index"]), (&json!("indexed"), &json!(62)));
}

#[test]
fn an_invalid_block_names_the_byte_and_the_rule_and_keeps_what_came_before() {
    let listed = run("hpack decode 82 84be 86", "");
    assert_eq!(listed.status, 1);
    assert!(
        listed.out.contains(":method: GET")
            && listed.out.contains(":path: /")
            && !listed.out.contains(":scheme")
    );
    let message =
        "block 2 is invalid: byte 1: index 62 is past the last entry, 61 (RFC 7541 §2.3.3)";
    assert!(listed.err.contains(message), "{}", listed.err);

    let story = run("hpack decode --story -", r#"{"cases":[{"wire":"84be86"},{"wire":"82"}]}"#);
    let cases = &story.json()["cases"];
    assert_eq!((story.status, cases.as_array().unwrap().len()), (1, 1));
    assert_eq!(cases[0]["headers"], json!([{":path": "/"}]));
}

#[test]
fn the_table_size_bounds_size_updates() {
    assert_eq!(run("hpack decode 3fe13f", "").status, 1);
    assert_eq!(run("hpack decode --table-size 8192 3fe13f", "").status, 0);
}

#[test]
fn unusable_input_is_named_and_exits_2() {
    for (arguments, input, message) in [
        ("hpack decode 8g", "", "`8g` is not hex"),
        ("hpack decode", "", "has no header block"),
        ("hpack decode", r#"{"cases":[]}"#, "try --story"),
        ("hpack decode --story -", r#"{"cases":[{}]}"#, "case 0: there is no `wire`"),
        ("hpack decode --story missing.json", "", "missing.json"),
        ("hpack decode --table-size 99999999999 82", "", "above the limit"),
        ("hpack encode", "no colon", "line 1"),
        ("hpack encode --codec draft-03", "a(b: c", "draft-03 cannot carry field 1"),
        ("compare -", r#"{"other":1}"#, "neither a story nor a HAR file"),
        ("compare -", r#"{"cases":1}"#, "is not a story"),
        ("compare -", r#"{"cases":[],"context":1}"#, "`context` must be"),
        ("compare missing.pcap", "", "missing.pcap"),
    ] {
        let run = run(arguments, input);
        assert!(run.status == 2 && run.err.contains(message), "{arguments}: {}", run.err);
    }
}

#[test]
fn a_byte_order_mark_changes_nothing() {
    let story = r#"{"context":"response","cases":[{"wire":"88","headers":[{":status":"200"}]}]}"#;
    for (arguments, input) in
        [("hpack decode", "82"), ("hpack encode", "a: b"), ("hpack decode --story -", story)]
    {
        let marked = run(arguments, format!("\u{feff}{input}"));
        assert_eq!((marked.status, marked.out), (0, run(arguments, input).out), "{arguments}");
    }
    assert_eq!(run("compare - --json", format!("\u{feff}{story}")).json()["blocks"], 1);
    assert_eq!(run("hpack decode \u{feff}82", "").out, run("hpack decode 82", "").out);
}

#[test]
fn decoded_bytes_cannot_drive_a_terminal() {
    let out = run("hpack decode 400161041b5b324a", "").out;
    assert!(out.contains(r"a: \x1b[2J") && !out.contains('\x1b'));
}

#[test]
fn every_format_reads_what_it_wrote_and_gains_from_repeats() {
    let list = [":status: 200", "server: a-long-name-that-comes-again", "x-a: 1", "x-a: 1"];
    for codec in CODECS {
        let options = format!("--codec {codec} --context response");
        let wire =
            run(&format!("hpack encode {options}"), (list.join("\n") + "\n\n").repeat(4)).out;
        let lengths: Vec<_> = wire.lines().map(str::len).collect();
        assert!(lengths[3] * 2 < lengths[0], "{codec}: {wire}");
        let records = run(&format!("hpack decode {options} --json"), &wire).records();
        assert_eq!(records.len(), 4, "{codec}");
        for record in records {
            let mut lines = lines_of(&record["headers"]);
            lines.sort();
            assert_eq!(lines, list, "{codec}");
        }
        let listing = run(&format!("hpack decode {options}"), &wire).out;
        assert_eq!(listing.contains("carried over"), codec != "rfc7541", "{codec}: {listing}");
    }
}

#[test]
fn an_encoded_story_decodes_without_the_options_that_made_it() {
    let headers = json!([{"etag": "naïve"}]);
    let story =
        json!({"description": "kept", "cases": [{"headers": headers}, {"headers": headers}]});
    for codec in CODECS {
        let options = format!("--codec {codec} --story -");
        let encode = format!("hpack encode {options} --context response --table-size 8192");
        let encoded = run(&encode, story.to_string()).json();
        let mut stripped = encoded.clone();
        stripped["cases"][1]["headers"] = Value::Null;
        assert_eq!(run(&format!("hpack decode {options}"), stripped.to_string()).json(), encoded);
        assert_eq!(encoded["description"], "kept");
    }
}

#[test]
fn compare_counts_what_export_shows_and_every_format_round_trips() {
    let input = "captures/tls.pcap --keylog captures/tls.keys";
    let records = run(&format!("export {input}"), "").records();
    let sent: u64 = records.iter().map(|record| record["wire_bytes"].as_u64().unwrap()).sum();
    let report = run(&format!("compare {input} --json --table-size 0,4096"), "").json();
    assert!(sent > 0);
    assert_eq!(
        (&report["blocks"], &report["sent"]["wire_bytes"]),
        (&json!(records.len()), &json!(sent))
    );
    let results = report["results"].as_array().unwrap();
    assert_eq!(results.len(), 2 * (CODECS.len() + 1));
    assert!(results.iter().all(|result| result["round_trip"] == true));
    for (without_table, with_table) in results.iter().zip(&results[CODECS.len() + 1..]) {
        assert!(with_table["wire_bytes"].as_u64() < without_table["wire_bytes"].as_u64());
    }
}

#[test]
fn compare_takes_a_filter_and_a_capture_on_standard_input() {
    let capture =
        std::fs::read(concat!(env!("CARGO_MANIFEST_DIR"), "/captures/nginx.pcap")).unwrap();
    let blocks = |options| {
        run(&format!("compare - --json {options}"), &capture).json()["blocks"].as_u64().unwrap()
    };
    assert!((1..blocks("")).contains(&blocks("--filter 'status == 200'")));
}

#[test]
fn compare_takes_stories_and_har_files() {
    let story = json!({"cases": [{"wire": "82", "headers": [{":method": "GET"}]}]});
    let table = run("compare -", story.to_string()).out;
    assert!(table.starts_with("1 header block in 1 context: 1 field, 10 bytes"), "{table}");
    assert!(CODECS.iter().chain(&["as sent", "█"]).all(|text| table.contains(text)), "{table}");

    let har = run("export captures/nginx.pcap --format har", "").out;
    let report = run("compare - --json", har).json();
    assert!(report["blocks"].as_u64() > Some(1) && report["sent"].is_null());
}

#[test]
#[ignore = "reads the outside corpus"]
fn the_specifications_examples_come_out_as_listed() {
    let corpus =
        PathBuf::from(std::env::var_os("H2SCOPE_CORPUS").expect("H2SCOPE_CORPUS is unset"));
    let sorted = |story: &Value| -> Vec<Vec<String>> {
        let list = |case: &Value| {
            let mut fields: Vec<_> =
                case["headers"].as_array().unwrap().iter().map(Value::to_string).collect();
            fields.sort();
            fields
        };
        story["cases"].as_array().unwrap().iter().map(list).collect()
    };
    for codec in CODECS {
        for entry in corpus.join(format!("codecs/vectors/{codec}/spec")).read_dir().unwrap() {
            let mut story: Value =
                serde_json::from_slice(&std::fs::read(entry.unwrap().path()).unwrap()).unwrap();
            let listed = sorted(&story);
            story["cases"]
                .as_array_mut()
                .unwrap()
                .iter_mut()
                .for_each(|case| case["headers"] = Value::Null);
            let decoded =
                run(&format!("hpack decode --codec {codec} --story -"), story.to_string());
            assert_eq!(sorted(&decoded.json()), listed, "{codec}");
        }
    }
}

#[test]
fn a_qpack_interop_file_decodes_up_to_its_fault() {
    let record = |stream: u64, bytes: &[u8]| {
        [&stream.to_be_bytes()[..], &(bytes.len() as u32).to_be_bytes(), bytes].concat()
    };
    let file =
        [record(4, b"\x02\x00\x80\xd1"), record(0, b"\x41a\x01b"), record(8, b"\x00\x00\xff\x70")];
    let command = "hpack decode --codec qpack --interop - --table-size 256";
    assert_eq!(run(command, file[..2].concat()).out, "a\tb\n:method\tGET\n\n");
    let failed = run(command, file.concat());
    assert_eq!(failed.out, "a\tb\n:method\tGET\n\n");
    assert!(failed.err.contains("stream 8 is invalid: byte 2: static index 175"), "{}", failed.err);
}
