//! The questions that users bring, and the keys that answer them.

use std::time::{Duration, Instant};

use super::{User, exchange, greeted, inserted, lossy};
use crate::capture::Input;
use crate::engine::Options;
use crate::hpack::Codec;
use crate::http::Assumptions;
use crate::http2::frame::END_STREAM;
use crate::testing::{frames, in_repo};
use crate::tui::app::Effect;
use crate::tui::reread::Rereading;

/// Packet 7 inserts a cookie, 9 and 11 use it, and a large entry evicts it in the last request.
fn cookie_jar() -> User {
    let mut talk = greeted();
    exchange(&mut talk, 1, &inserted("cookie", "sid=7"));
    exchange(&mut talk, 3, b"\xbe");
    exchange(&mut talk, 5, b"\xbe");
    exchange(&mut talk, 7, &inserted("x-large", &"a".repeat(4030)));
    User::of(talk.close().input())
}

#[test]
fn n_goes_to_a_failed_call_and_tells_why() {
    let mut user = User::open("grpc.pcap");
    user.resize(160, 48)
        .press("n")
        .sees("→ FAILED_PRECONDITION · ")
        .sees("only 1 of tea-103 are left");
    user.press("N").sees("No earlier stream failed");
}

#[test]
fn a_search_leads_to_the_field_and_its_note_names_both_packets() {
    let mut user = cookie_jar();
    user.press("/SID=7\n").sees("3 of 4 streams").press("j\n");
    user.sees("dynamic entry 62, which packet 7 inserted and packet 15 evicts");
}

#[test]
fn enter_follows_an_entry_through_its_life_and_backspace_returns() {
    let mut user = cookie_jar();
    user.press("jj\t").go_to("cookie");
    let start = user.screen();
    user.press("\n").sees("[3 Table]").sees("stream 1 · packet 7").sees("+  62 cookie");
    user.press("\n").sees("2 uses of cookie: sid=7").sees("Used      packet 11");
    user.sees("Evicted at packet 15 by x-large");
    user.press("j\n").sees("stream 7 · packet 15").sees("−     cookie");
    assert_eq!(user.press("⌫⌫").screen(), start);
    user.press("⌫").sees("nothing to go back to");
}

#[test]
fn the_table_steps_by_block_and_by_field() {
    let mut user = cookie_jar();
    user.press("3").sees("43 of 4,096 B · 1 entry +1 −0");
    user.press("j").sees("After field 1 · 0 of 4,096 B").press("G").sees("After field 5 · 43 of");
    user.press("]").sees("Block 2/4").sees("•  62 cookie");
    user.press("]]]").sees("This is the last block").press("d").sees("server → client");
}

#[test]
fn evictions_stay_in_sight_below_a_long_table() {
    let mut talk = greeted();
    for number in 0..70 {
        exchange(&mut talk, 1 + 2 * number, &inserted("x-id", &format!("{number:024}")));
    }
    let mut user = User::of(talk.input());
    user.press("G3").sees("+  62 x-id").sees("−     x-id");
    assert_eq!(user.click("−     x-id").copy(), format!("x-id: {:024}", 1));
}

#[test]
fn a_gap_tells_its_cost_and_nothing_from_before_it_is_shown_as_fact() {
    let mut user = User::of(lossy().input());
    user.resize(160, 48).press("4").sees("1 table entry forgotten").sees("4 fields unknown");
    user.press("1G")
        .sees("some of its fields are unknown")
        .sees("‹unknown #")
        .sees("x-after")
        .sees_no("hidden");
    user.press("3").sees("older entries, from before a gap, are unknown").sees_no("hidden");
}

#[test]
fn many_gaps_have_a_tab_of_their_own() {
    let mut talk = greeted();
    (0..16).for_each(|number| exchange(&mut talk, 1 + 2 * number, b""));
    for lost in [28, 20, 12] {
        talk.packets.remove(lost);
    }
    let mut user = User::of(talk.close().input());
    user.press("4").sees("3 gaps left").press("tt").sees("[Gaps]").sees("between packets");
    user.press("\t\n").sees("[2 Packets]");
}

#[test]
fn an_assumed_field_is_marked() {
    let mut user = User::of(lossy().input());
    let text = user.press("G\t").go_to("‹unknown #").copy();
    let entry: String = text.chars().filter(char::is_ascii_digit).collect();
    let file = format!("{entry} x-named: by me\n");
    let options = Options { assumptions: Assumptions::parse(&file).unwrap(), ..Options::default() };
    let mut user = User::with(lossy().input(), &options);
    user.press("G\t").go_to("x-named").sees("‹x-named›   ‹by me›").sees("--assume, not captured");
    user.press("3").sees("‹x-named›").sees_no("‹unknown");
}

#[test]
fn an_entry_is_named_in_the_browser_and_the_name_is_saved() {
    let input = [lossy().input()];
    let mut user = User::of(input[0].clone());
    user.press("A").sees("No entry has been named");
    user.app.naming.methods = vec!["/a.B/C".to_owned()];
    user.press("G\t").go_to("‹unknown #").press("a").sees("Assume:").sees_no("/a.B/C");
    user.press("two words\n").sees("Give NAME").press("\x1bax-named: by me\n");
    assert_eq!(user.effects.pop(), Some(Effect::Reread));
    let assumptions = user.app.naming.assumptions.clone();
    assert_eq!(assumptions.to_file(), "1 x-named: by me\n");
    let options = Options { assumptions, ..Options::default() };
    // From the files, and from the packets as after a pipe.
    for inputs in [Some(&input[..]), None] {
        let mut reading = Rereading::start(inputs, &options, &user.app.model).unwrap();
        while !reading.work(&user.app.model, Instant::now() + Duration::from_secs(1)).unwrap() {}
        user.app.replace(reading.into_model());
        user.settle();
        assert_eq!(user.sees("‹x-named›").copy(), "‹x-named›: ‹by me›");
    }
    user.press("A").sees("assume.txt").press("-of-this-test\n");
    assert_eq!(user.effects.pop(), Some(Effect::SaveNames("assume.txt-of-this-test".into())));
}

#[test]
fn undecrypted_tls_says_why_and_what_to_do() {
    let mut user = User::of(Input::File(in_repo("captures/tls.pcap")));
    user.resize(160, 48).sees("No streams.").press("4").sees("no key log").sees("--keylog FILE");
}

#[test]
fn a_finding_leads_to_its_packet() {
    let mut talk = greeted();
    exchange(&mut talk, 1, &frames::literals(&[("X-Upper", "1")]));
    let mut user = User::of(talk.input());
    user.press("5").sees("1 error").sees("uppercase_field").press("\n").sees("›  7 ");
}

#[test]
fn the_selection_follows_through_every_view_and_back() {
    let mut user = User::open("tls.pcap");
    let field = user.press("jjjj\t").go_to("user-agent").copy();
    for view in ["2", "3", "1", "4563", "2"] {
        assert_eq!(user.press(view).copy(), field, "after {view}");
    }
}

#[test]
fn the_tree_goes_down_to_huffman_codes_and_marks_their_bytes() {
    let mut talk = greeted();
    // RFC 7541 C.4.2: `cache-control: no-cache`.
    exchange(&mut talk, 1, b"\x58\x86\xa8\xeb\x10\x64\x9c\xbf");
    let mut user = User::of(talk.input());
    user.resize(160, 48).press("\t").go_to("no-cache").press("2l");
    user.sees("01.. .... = Literal with incremental indexing").sees("..01 1000 = Name index: 24");
    user.press("Gl").sees("101010   = 'n'");
    assert_eq!(user.press("\t").copy(), "a8 eb 10 64 9c bf");
}

#[test]
fn moving_in_the_bytes_selects_the_node() {
    let mut user = cookie_jar();
    user.resize(160, 48).press("2").click("c0 00 02 0a").sees("Byte 26: Source: 192.0.2.10");
    user.press("llll").sees("Byte 30: Destination: 192.0.2.80");
}

#[test]
fn reassembled_and_decrypted_bytes_have_their_own_tabs() {
    cookie_jar().press("G2").sees("[Reassembled TCP]").press("t").sees("[Packet]");
    User::open("tls.pcap").press("2").sees("[Decrypted TLS");
}

#[test]
fn json_is_indented_and_a_gap_in_a_body_is_told() {
    let body = format!(r#"{{"a":[1],"b":"{}"}}"#, "x".repeat(4000));
    let mut talk = greeted();
    talk.client(frames::headers(1, END_STREAM, super::GET)).server(frames::headers(1, 0, b"\x88"));
    let second_part = talk.packets.len() + 1;
    talk.server(frames::data(1, END_STREAM, body.as_bytes())).close();
    User::of(talk.input()).press("tt").sees("│   \"a\": [ ").sees("│     1 ");
    talk.packets.remove(second_part);
    User::of(talk.input()).press("tt").sees("Not whole after 1,451 bytes: a gap in the capture");
}

#[test]
fn bare_blocks_show_the_reference_set_or_the_header_groups() {
    let lists: [&[_]; 2] = [&[("x-a", "1"), ("x-b", "2")], &[("x-a", "1"), ("x-b", "2")]];
    for codec in Codec::ALL {
        let mut user = User::blocks(codec, &lists);
        user.resize(100, 70).press("]").sees("Block 2/2").sees("x-b");
        match codec {
            Codec::Rfc7541 => user.sees_no("Ref set").sees("dynamic 62, from block 1"),
            Codec::Delta => user.sees("Groups"),
            _ => user.sees("Ref set").sees(" in ").sees("carried over"),
        };
        user.press("1").sees("there is only the table");
    }
}
