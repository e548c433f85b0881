//! Statistics, against figures worked out from the wire format.

use std::time::Duration;

use crate::analysis::filter::Filter;
use crate::analysis::stats::{Collector, Form, NameCost, Share, Stats};
use crate::engine::Options;
use crate::flow::Role;
use crate::http2::frame::{END_STREAM, SettingId};
use crate::testing::exchange::*;
use crate::testing::frames::*;
use crate::testing::observe::run;
use crate::testing::quic::Recording;
use crate::testing::traffic::{CLIENT, Conversation};

fn stats_of(talk: &Conversation) -> Stats {
    let mut stats = Stats::default();
    run(&[talk.input()], &Options::default(), &Collector::default(), |sample| stats.add(sample));
    stats
}

fn name<'a>(stats: &'a Stats, wanted: &str) -> &'a NameCost {
    stats.names().into_iter().find(|(name, _)| *name == wanted.as_bytes()).unwrap().1
}

/// The requests of RFC 7541 C.4. C.3 has the same without Huffman coding, in 20, 14 and 29 bytes.
#[test]
fn the_requests_of_the_rfc_cost_what_it_shows() {
    let blocks = [
        "828684418cf1e3c2e5f23a6ba0ab90f4ff",
        "828684be5886a8eb10649cbf",
        "828785bf408825a849e95ba97d7f8925a849e95bb8e8b4bf",
    ];
    let mut talk = greeted();
    for (id, block) in [1, 3, 5].into_iter().zip(blocks) {
        talk.client(headers(id, END_STREAM, &hex::decode(block).unwrap()));
    }
    let stats = stats_of(talk.server(headers(1, END_STREAM, b"\x88\x00\x01a\x01b\x10\x01c\x02de")));
    let requests = stats.requests;
    assert_eq!((requests.blocks, requests.fields()), (3, 14));
    assert_eq!((requests.wire_bytes, requests.plain_bytes), (17 + 12 + 24, 52 + 73 + 85));
    assert_eq!(requests.huffman_saved, (20 + 14 + 29) - (17 + 12 + 24));
    let share = |fields, wire_bytes| Share { fields, wire_bytes };
    assert_eq!(
        Form::ALL.map(|form| stats.total.share(form)),
        [share(10, 10), share(2, 2), share(3, 14 + 8 + 20), share(1, 5), share(1, 6)]
    );
    assert_eq!((stats.responses.wire_bytes, stats.responses.ratio()), (12, Some(12.0 / 15.0)));
    let authority = name(&stats, ":authority");
    assert_eq!((authority.count, authority.hits, authority.wire_bytes), (3, 2, 16));
    assert_eq!((authority.insertions, authority.inserted_bytes, authority.reused), (1, 57, 1));
    let senders: Vec<_> = stats.directions(9).iter().map(|d| (d.sender, d.table_limit)).collect();
    assert_eq!(senders, [(Role::Client, Some(4096)), (Role::Server, Some(4096))]);
    assert!(stats.wasteful_names().is_empty());
}

/// The table holds two entries, so each pair of ids pushes out the tenant. Huffman coding would
/// lengthen `~` and `^`, so any encoder sends these strings as they are.
#[test]
fn a_name_that_floods_the_table_is_found_and_priced() {
    let inserted =
        |name: &str, value: &str| [&[0x40][..], &literals(&[(name, value)])[1..]].concat();
    let mut talk = greeted_with(&[], &[(SettingId::HEADER_TABLE_SIZE, 100)]);
    let mut ids = (0..40).map(|n: u32| format!("{n:010b}").replace('0', "~").replace('1', "^"));
    for round in 0..20 {
        let mut block = if round == 0 { vec![0x3f, 100 - 31] } else { vec![] };
        block.extend([b"\x82\x86\x84", &inserted("^", "~~~~~~~~~~")[..], b"\xbe"].concat());
        block.extend(ids.by_ref().take(2).flat_map(|id| inserted("~", &id)));
        talk.client(headers(2 * round + 1, END_STREAM, &block));
    }
    let stats = stats_of(&talk);
    assert_eq!(stats.total.evictions, 60 - 2);
    let [(name, cost)] = stats.wasteful_names()[..] else { panic!("not one name") };
    assert_eq!((name, cost.wasted, cost.wasted_bytes), (&b"~"[..], 40, 40 * 43));
    // A literal takes 14 bytes, or 12 if its name is at index 62 and 13 if at 63. An index takes 1.
    let (what_if, fixed) = (stats.what_if, 20 * (3 + 1));
    assert_eq!(what_if.blocks, 20);
    assert_eq!(what_if.as_sent, fixed + (14 + 14 + 12) + 19 * (14 + 13 + 12));
    assert_eq!(what_if.larger_table, fixed + (14 + 19) + (14 + 39 * 12));
    assert_eq!(what_if.selective, fixed + (14 + 19) + 40 * 14);
    assert_eq!(what_if.name_only, fixed + (14 + 19) + 14 + 39 * 13);
}

#[test]
fn unknown_fields_count_only_what_is_known() {
    let mut talk = greeted();
    talk.client(headers(9, END_STREAM, b"\x82\x86\x84\xbe\x7e\x02ab")).client(get(11, "/"));
    talk.packets.drain(..6);
    let stats = stats_of(&talk);
    let unknown = name(&stats, "(unknown)");
    assert_eq!((stats.total.unknown_fields, unknown.count), (2, 2));
    assert_eq!((unknown.plain_bytes, unknown.wire_bytes), (2, 5));
    assert_eq!(stats.directions(9)[0].table_limit, None);
}

#[test]
fn response_times_are_grouped_by_path_without_the_query() {
    let mut talk = greeted();
    for count in 1..=10 {
        let (id, status) = (2 * count - 1, if count > 8 { "500" } else { "200" });
        talk.client(get(id, &format!("/search?q={count}"))).wait(10 * i64::from(count) - 1);
        talk.server(response(id, END_STREAM, status, &[]));
    }
    let stats = stats_of(talk.client(get(21, "/")).server(ok(21)).client(get(23, "/never")));
    let [(b"/search", search), (b"/", root)] = stats.timings()[..] else { panic!("{stats:?}") };
    assert_eq!((search.count, search.failures, root.count), (10, 2, 1));
    assert_eq!(
        [50, 90, 99].map(|p| search.percentile(p)),
        [50, 90, 100].map(Duration::from_millis)
    );
}

#[test]
fn qpacks_encoder_stream_counts_unless_a_filter_selects_streams() {
    let mut talk = Recording::open();
    // The table has room for one entry. The third is used twice.
    talk.write(CLIENT, 6, b"\x02\x3f\x21", false);
    for (stream, count) in [(0, 1), (4, 2), (8, 3), (12, 3)] {
        if stream < 12 {
            talk.write(CLIENT, 6, &[0xc0, 1, b'a' + count], false);
        }
        talk.write(CLIENT, stream, &[1, 6, count + 1, 0, 0xd1, 0xd7, 0xc1, 0x80], true);
    }
    let stats_with = |filter| {
        let (mut stats, options) = (Stats::default(), Options { filter, ..talk.options() });
        run(&[talk.input()], &options, &Collector::default(), |sample| stats.add(sample));
        stats
    };
    let stats = stats_with(None);
    let (total, authority) = (stats.total, name(&stats, ":authority"));
    assert_eq!(total.encoder_stream, Share { fields: 3, wire_bytes: 2 + 3 * 3 });
    assert_eq!((total.insertions(), total.evictions, total.lacks_instructions), (3, 2, false));
    assert_eq!((total.blocks, total.fields(), total.wire_bytes), (4, 16, 4 * 6 + 11));
    assert_eq!((authority.count, authority.wire_bytes), (4, 4 + 3 * 3));
    assert_eq!((authority.insertions, authority.reused), (3, 1));
    let selected = stats_with(Filter::parse("stream == 4").ok()).total;
    assert_eq!((selected.wire_bytes, selected.lacks_instructions), (6, true));
}
