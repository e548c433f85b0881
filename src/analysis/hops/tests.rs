//! Links, from packets to the stream export.

use std::num::NonZeroUsize;

use serde_json::{Value, json};

use crate::analysis::filter::Filter;
use crate::analysis::hosts::HostNames;
use crate::capture::{Capture, Input};
use crate::engine::Options;
use crate::export::columns::Chosen;
use crate::export::{Format, Per, Request, findings, listing};
use crate::limits;
use crate::redact::{Level, Policy};
use crate::testing::hops::Calls;

const CLIENT: &str = "10.0.0.1";
const PROXY: &str = "10.0.0.2";
const FRONT: &str = "10.0.0.2:80";
const BACK: &str = "10.0.0.3:9000";

fn open(input: Input) -> Capture {
    Capture::open(&[input]).unwrap()
}

fn records_with(calls: &Calls, options: &Options) -> Vec<Value> {
    let request = Request { per: Some(Per::Stream), format: Format::Json, ..Request::default() };
    let mut out = Vec::new();
    request.check().unwrap().write(open(calls.input()), options, &mut out).unwrap();
    serde_json::from_slice(&out).unwrap()
}

fn records(calls: &Calls) -> Vec<Value> {
    records_with(calls, &Options::default())
}

/// Each exchange has a connection of its own, numbered in the order of their starts.
fn causes(calls: &Calls) -> Vec<Option<u64>> {
    records(calls).iter().map(|record| record["caused_by"]["connection"].as_u64()).collect()
}

#[test]
fn a_hop_shows_what_it_changed_and_how_long_it_took() {
    let mut calls = Calls::default();
    let sent = [("x-request-id", "r1"), ("x_key", "k"), ("cookie", "a=1"), ("cookie", "b=2")];
    calls.http2(CLIENT, FRONT, 10, "/old/7", &sent).answer(90, 200, &[("server", "proxy")]);
    let passed = [("x-request-id", "r1"), ("cookie", "a=1; b=2"), ("via", "2 p")];
    calls.http1(PROXY, BACK, 20, "/new/7", &passed).answer(85, 200, &[("server", "app")]);
    let [outer, inner] = &records(&calls)[..] else { panic!() };
    assert_eq!(
        inner["caused_by"],
        json!({"connection": 0, "stream": 1, "evidence": "x-request-id"})
    );
    assert_eq!(outer["passed_on"], json!([{"connection": 1, "stream": 1}]));
    let change = |change, name, before: Option<&str>, after: Option<&str>| json!({"change": change, "name": name, "before": before, "after": after});
    let request = [
        change("changed", ":path", Some("/old/7"), Some("/new/7")),
        change("added", "via", None, Some("2 p")),
        change("dropped", "x_key", Some("k"), None),
    ];
    let response = [change("changed", "server", Some("app"), Some("proxy"))];
    let hop = json!({"proxy": FRONT, "request_ms": 10.0, "response_ms": 5.0,
        "request_changes": request, "response_changes": response});
    assert_eq!(inner["hop"], hop);
}

#[test]
fn a_head_too_large_to_keep_is_linked_but_not_compared() {
    let (mut calls, large) = (Calls::default(), "v".repeat(limits::HOP_FIELD_BYTES / 8));
    let sent = [("x-large", large.as_str()); 8];
    calls.http1(CLIENT, FRONT, 10, "/a", &sent).answer(900, 200, &[]);
    calls.http1(PROXY, BACK, 800, "/a", &[("via", "1.1 p")]).answer(895, 200, &[]);
    let inner = &records(&calls)[1];
    assert_eq!(inner["caused_by"]["connection"], 0);
    assert_eq!(inner["hop"]["request_changes"], Value::Null);
    assert_eq!(inner["hop"]["response_changes"], json!([]));
}

#[test]
fn like_requests_are_linked_only_where_one_alone_fits() {
    let twins = |ends: [i64; 4]| {
        let mut calls = Calls::default();
        calls.http2(CLIENT, FRONT, 10, "/a", &[]).answer(ends[0], 200, &[]);
        calls.http2(CLIENT, FRONT, 20, "/a", &[]).answer(ends[1], 200, &[]);
        calls.http1(PROXY, BACK, 30, "/a", &[]).answer(ends[2], 200, &[]);
        calls.http1(PROXY, BACK, 40, "/a", &[]).answer(ends[3], 200, &[]);
        causes(&calls)
    };
    assert_eq!(twins([90, 91, 80, 81]), [None; 4]);
    let mut calls = Calls::default();
    for start in [0, 100] {
        calls.http2(CLIENT, FRONT, start + 10, "/a", &[]).answer(start + 50, 200, &[]);
        calls.http1(PROXY, BACK, start + 20, "/a", &[]).answer(start + 49, 200, &[]);
    }
    assert_eq!(causes(&calls), [None, Some(0), None, Some(2)]);
}

#[test]
fn a_stranger_with_the_same_request_is_no_effect() {
    let mut calls = Calls::default();
    calls.http2(CLIENT, FRONT, 10, "/a", &[]).answer(90, 200, &[]);
    calls.http1(PROXY, BACK, 20, "/a", &[]).answer(89, 200, &[]);
    calls.http1("10.0.0.9", BACK, 30, "/a", &[]).answer(88, 200, &[]);
    calls.http1(CLIENT, BACK, 40, "/a", &[]).answer(87, 200, &[]);
    assert_eq!(causes(&calls), [None, Some(0), None, None]);
}

#[test]
fn a_new_request_is_no_effect_of_what_its_server_passed_on() {
    let (mut calls, host) = (Calls::default(), "127.0.0.1");
    calls.http2(host, "127.0.0.2:80", 10, "/a", &[]).answer(90, 200, &[]);
    calls.http1(host, "127.0.0.1:9000", 20, "/a", &[]).answer(89, 200, &[]);
    calls.http2(host, "127.0.0.2:80", 30, "/a", &[]).answer(88, 200, &[]);
    assert_eq!(causes(&calls), [None, Some(0), None]);
}

#[test]
fn a_request_that_was_given_up_is_no_rival_of_its_repetition() {
    let mut calls = Calls::default();
    calls.http2(CLIENT, FRONT, 10, "/a", &[]).cancel(20);
    calls.http2(CLIENT, FRONT, 210, "/a", &[]).answer(290, 200, &[]);
    calls.http1(PROXY, BACK, 220, "/a", &[]).answer(280, 200, &[]);
    assert_eq!(causes(&calls), [None, None, Some(1)]);
}

#[test]
fn a_proxy_may_send_from_another_address() {
    let with = |fields: &[(&str, &str)], answered| {
        let mut calls = Calls::default();
        calls.http2(CLIENT, FRONT, 10, "/a", &[]).answer(90, 200, &[]);
        calls.http1("10.9.0.2", BACK, 20, "/a", fields).answer(answered, 200, &[]);
        causes(&calls)[1]
    };
    assert_eq!([with(&[], 89), with(&[], 40)], [Some(0), None]);
    assert_eq!(with(&[("forwarded", "proto=http;for=\"10.0.0.1:7\"")], 40), Some(0));
}

#[test]
fn the_address_that_a_proxy_sends_from_is_learnt_from_its_links() {
    for (links, source, is_linked) in
        [(2, "10.9.0.2", false), (3, "10.9.0.2", true), (3, "10.9.0.3", false)]
    {
        let mut calls = Calls::default();
        for time in (0..links).map(|number| 100 * number) {
            calls.http2(CLIENT, FRONT, time + 10, "/a", &[]).answer(time + 90, 200, &[]);
            calls.http1("10.9.0.2", BACK, time + 20, "/a", &[]).answer(time + 89, 200, &[]);
        }
        calls.http2(CLIENT, FRONT, 510, "/b", &[]).answer(550, 502, &[]);
        calls.http1(source, BACK, 520, "/b", &[]).hang_up(540);
        assert_eq!(causes(&calls).pop().unwrap().is_some(), is_linked, "{links} {source}");
    }
}

#[test]
fn one_trace_covers_many_requests_and_hops() {
    let span = |span: u8| format!("00-4bf92f3577b34da6a3ce929d0e0e4736-00f067aa0ba902{span:02}-01");
    for hosts in [[CLIENT, PROXY, "10.0.0.3", "10.0.0.4"], ["127.0.0.1"; 4]] {
        let mut calls = Calls::default();
        for hop in 0..3 {
            for (number, path) in [(0, "/a"), (1, "/b")] {
                let (server, time) =
                    (format!("{}:8{hop}", hosts[hop + 1]), 10 * (2 * hop as i64 + number));
                let fields = [("traceparent", &span(time as u8)[..])];
                calls.http2(hosts[hop], &server, time + 10, path, &fields).answer(
                    200 - time,
                    200,
                    &[],
                );
            }
        }
        assert_eq!(causes(&calls), [None, None, Some(0), Some(1), Some(2), Some(3)], "{hosts:?}");
    }
}

#[test]
fn an_error_is_traced_to_who_made_it() {
    let mut calls = Calls::default();
    calls.http2(CLIENT, FRONT, 10, "/closed", &[]).answer(50, 502, &[]);
    calls.http1(PROXY, BACK, 20, "/closed", &[]).hang_up(40);
    calls.http2(CLIENT, FRONT, 110, "/retried", &[]).answer(190, 200, &[]);
    calls.http1(PROXY, BACK, 120, "/retried", &[]).answer(130, 503, &[]);
    calls.http1(PROXY, "10.0.0.4:1", 140, "/retried", &[]).answer(180, 200, &[]);
    calls.http2(CLIENT, FRONT, 210, "/slow", &[]).answer(250, 504, &[]);
    calls.http1(PROXY, BACK, 220, "/slow", &[]).answer(290, 200, &[]);
    calls.http2(CLIENT, FRONT, 310, "/denied", &[("x_key", "k")]).answer(350, 401, &[]);
    calls.http1(PROXY, BACK, 320, "/denied", &[]).answer(340, 401, &[]);
    let records = records(&calls);
    let origin = |number: usize| records[number]["error_origin"]["upstream"].as_str();
    let expected = [Some("closed_connection"), None, Some("no_answer"), Some("same_error")];
    assert_eq!([0, 2, 5, 7].map(origin), expected);
    assert_eq!(records[2]["passed_on"].as_array().unwrap().len(), 2);
    assert_eq!(records[3]["hop"]["response_changes"], Value::Null);

    let (mut out, options) = (Vec::new(), Options::default());
    findings::write(open(calls.input()), &options, false, &mut Default::default(), &mut out)
        .unwrap();
    listing::write(open(calls.input()), &options, &mut out).unwrap();
    let text = String::from_utf8(out).unwrap();
    for words in [
        "502 made by 10.0.0.2:80: its backend 10.0.0.3:9000 closed the connection",
        "10.0.0.2:80 dropped `x_key` from the request of connection 7, stream 1",
        "from 7/1, dropped x_key\n",
        "10.0.0.2 → 10.0.0.4:1",
    ] {
        assert!(text.contains(words), "{words} is not in\n{text}");
    }
    assert!(!text.contains("401 made by"));
}

#[test]
fn chosen_columns_show_fields_named_hosts_and_hops() {
    let mut calls = Calls::default();
    calls.http2(CLIENT, FRONT, 10, "/a", &[("x-tenant", "t1")]).answer(90, 200, &[]);
    calls.http1(PROXY, BACK, 20, "/a", &[]).answer(80, 200, &[]);
    let hosts = HostNames::parse(b"10.0.0.2 edge").unwrap();
    let (mut out, options) = (Vec::new(), Options { hosts, ..Options::default() });
    let columns = Chosen::parse_list("hosts, hop,header[\"x-tenant\"],duration").unwrap();
    listing::write_chosen(open(calls.input()), &options, &columns, &mut out).unwrap();
    let text = String::from_utf8(out).unwrap();
    let expected = [
        "HOSTS HOP X-TENANT DURATION",
        "10.0.0.1 → edge to 1/1 t1 80.0 ms",
        "edge → 10.0.0.3:9000 from 0/1, dropped x-tenant - 60.0 ms",
    ];
    let words = |line: &str| line.split_whitespace().collect::<Vec<_>>().join(" ");
    assert_eq!(text.lines().map(words).collect::<Vec<_>>(), expected);
    for list in ["status == 200", "!failed", "path,,status", "http2.type", "header[\"a\"] == 1"] {
        assert!(Chosen::parse_list(list).is_err(), "{list}");
    }
}

/// Whatever is linked in a random crowd is linked rightly, and by any way of reading it.
#[test]
fn links_are_true_whatever_the_threads_the_filter_and_redaction() {
    let mut random = fastrand::Rng::with_seed(16);
    let (mut calls, mut truth) = (Calls::default(), std::collections::HashMap::new());
    for number in 0..300 {
        let (start, took) = (10 + 7 * number, random.i64(20..200));
        let (path, id) = (
            format!("/{}?token=s3cr3t-{}", random.u8(..4), random.u8(..3)),
            format!("eyJhbGciOi.{number}.x"),
        );
        let fields = [("x-request-id", &id[..])];
        let fields = &fields[..random.usize(..2)];
        let outer = calls.http2(CLIENT, FRONT, start, &path, fields).answer(start + took, 200, &[]);
        let (sent, answered) = (start + random.i64(1..9), start + took - random.i64(1..9));
        let inner = calls.http1(PROXY, BACK, sent, &path, fields).answer(answered, 200, &[]);
        truth.insert(json!(inner.to_string()).to_string(), json!(outer.to_string()));
    }
    let all = records(&calls);
    let links = |records: &[Value]| -> Vec<Value> {
        let inner = records.iter().filter(|record| record["server"] == BACK);
        inner.map(|record| record["caused_by"].clone()).collect()
    };
    let linked: Vec<_> = all.iter().filter(|record| record["caused_by"].is_object()).collect();
    assert!((200..300).contains(&linked.len()), "{}", linked.len());
    for record in linked {
        let cause = all.iter().find(|it| it["connection"] == record["caused_by"]["connection"]);
        assert_eq!(cause.unwrap()["client"], truth[&record["client"].to_string()]);
    }
    for threads in [1, 3] {
        let options = Options {
            threads: NonZeroUsize::new(threads),
            filter: Some(Filter::parse("tcp.port == 9000").unwrap()),
            redaction: Some(Policy::new(Level::Credentials)),
            ..Options::default()
        };
        let some = records_with(&calls, &options);
        assert_eq!((some.len(), links(&some)), (300, links(&all)));
        assert!(!json!(some).to_string().contains("s3cr3t"));
    }
}

#[test]
fn a_crowd_of_like_requests_is_left_unlinked_and_none_is_lost() {
    let mut calls = Calls::default();
    let count = crate::limits::HOP_CANDIDATES as i64 + 6;
    for number in 0..count {
        calls.http2(CLIENT, FRONT, 10 + number, "/a", &[]).answer(900, 200, &[]);
        calls.http1(PROXY, BACK, 200 + number, "/a", &[]).answer(800, 200, &[]);
    }
    assert_eq!(causes(&calls), vec![None; 2 * count as usize]);
}
