//! What a user of Wireshark, termshark or vi expects of the keys and the mouse.

use ratatui::crossterm::event::{Event, MouseEventKind};
use ratatui::style::Color;

use super::{User, exchange, greeted};
use crate::testing::frames;
use crate::testing::traffic::Conversation;
use crate::tui::app::{App, Effect};

fn shop() -> User {
    User::open("showcase.pcap")
}

#[test]
fn the_usual_keys_move_the_selection() {
    let mut user = shop();
    user.press("jjk").sees(" 2/46").press("⇟").sees(" 9/46").press("↑").sees(" 8/46");
    user.press("G").sees(" 46/46").press("gg").sees(" 1/46");
    user.press("\t]]").sees(" 3/46").sees("Stream 4 ");
}

#[test]
fn zoom_gives_one_pane_the_screen() {
    shop().press("\tz").sees_no("Took").sees(":status").press("\x1b").sees("Took");
}

#[test]
fn a_packet_is_reached_by_its_number() {
    let mut user = shop();
    user.press(":999\n").sees("Give a number from 1 to 125").press("⌫⌫⌫31\n").sees("› 31 ");
    user.press("⌫").sees("[1 Streams]");
}

#[test]
fn the_mouse_chooses_views_tabs_and_rows_and_scrolls() {
    let mut user = shop();
    user.click("/favicon.ico").sees(" 5/46").click("Frames").sees("[Frames]");
    user.mouse(MouseEventKind::ScrollDown, 10, 5).sees(" 8/46");
    user.click("3 Table").mouse(MouseEventKind::Down(super::MouseButton::Left), 77, 19);
    user.sees("Block 44/44");
}

#[test]
fn streams_sort_by_key_and_by_a_click() {
    let (mut user, mut talk) = (shop(), greeted());
    for (name, marked) in [("Bytes", "Bytes▼"), ("Status", "Status▼"), ("Path", "Path▲")] {
        user.resize(160, 48).click(name).sees(marked);
    }
    user.click("Path").sees("Path▼");
    for (stream, delay) in [(1, 5), (3, 90), (5, 1)] {
        talk.client(frames::headers(stream, 1, super::GET)).wait(delay);
        talk.server(frames::headers(stream, 1, b"\x88"));
    }
    User::of(talk.input()).press("s").sees("Took▼").sees("Stream 3 ").press("S").sees("Stream 5 ");
}

#[test]
fn a_filter_is_completed_recalled_and_cleared() {
    let mut user = shop();
    user.press("/sta\t == 404\n").sees("Filter: status == 404").sees("/favicon.ico");
    user.sees_no("/img/logo.svg").press("\x1b").sees("/img/logo.svg");
    user.press("/↑").sees("Filter: status == 404").press("\x1b").sees_no("Filter:");
}

#[test]
fn a_mistake_is_shown_in_place_and_not_applied() {
    let mut user = shop();
    user.press("/path && metod == GET\n").sees("method").sees_no("of 46 streams");
    let style_at = |text| user.buffer()[user.find(text)].modifier;
    assert_eq!(style_at("metod == GET"), crate::tui::theme::MISTAKE.add_modifier);
    assert!(style_at("path &&").is_empty());
}

#[test]
fn pasted_text_is_no_key() {
    let mut user = shop();
    user.send(Event::Paste("q".into())).press("/").send(Event::Paste("status\n== 404\n".into()));
    assert_eq!(user.sees("Filter: status == 404").effects, []);
}

#[test]
fn f_filters_by_the_selected_field_whatever_its_bytes() {
    let mut talk = greeted();
    exchange(&mut talk, 1, &frames::literals(&[("x-odd", "a\"b\\c\x1b'é")]));
    exchange(&mut talk, 3, &frames::literals(&[("x-odd", "a")]));
    let mut user = User::of(talk.input());
    user.press("\t").go_to("x-odd: ").press("f").sees("1 of 2 streams").sees("Stream 1 ");
    user.press("⌫").sees_no("Filter:");
}

#[test]
fn a_filter_narrows_packets_and_findings_too() {
    let mut user = shop();
    user.press("/finding == stream_reset\n5").sees("stream_reset").sees_no("credential");
    user.press("2").sees("[Matching]").sees_no("[ACK]").press("t").sees("[All]").sees("/125");
}

#[test]
fn a_request_is_copied_as_a_curl_command() {
    let mut talk = greeted();
    exchange(&mut talk, 1, &frames::literals(&[("x-a", "$HOME")]));
    let command =
        "curl --http2-prior-knowledge http://a.test/ -H 'x-a: $HOME' -H accept: -H user-agent:";
    assert_eq!(User::of(talk.input()).press("Y").effects, [Effect::Copy(command.to_owned())]);
}

#[test]
fn export_warns_of_credentials_and_offers_to_redact() {
    let mut user = shop();
    user.press("e").sees("any credentials").press("\t").sees("credentials redacted");
    user.press("\t").sees("strictly redacted").press("\t").sees("any credentials");
}

#[test]
fn export_asks_before_it_overwrites() {
    let file = tempfile::NamedTempFile::new().unwrap();
    let mut user = shop();
    user.press("e").press(&"⌫".repeat(20)).send(Event::Paste(file.path().display().to_string()));
    assert_eq!(user.press("\n").sees("Overwrite it?").press("n").sees("Export to:").effects, []);
    assert_eq!(user.press("\ny").effects, [Effect::Export(file.path().to_owned())]);
}

#[test]
fn a_long_value_is_read_in_full() {
    let mut talk = greeted();
    exchange(&mut talk, 1, &frames::literals(&[("x-long", &format!("{}END", "a".repeat(3000)))]));
    let mut user = User::of(talk.input());
    user.press("\t").go_to("x-long").sees_no("END").press("vG").sees("END");
    assert_eq!(user.press("q").sees_no("In full").effects, []);
    assert_eq!(user.press("q").effects, [Effect::Quit]);
}

#[test]
fn an_empty_view_says_why_and_what_to_try() {
    let mut user = User::of(Conversation::open().input());
    for view in "13456".chars() {
        user.press(&view.to_string()).sees("│ No ").sees("2 shows every packet");
    }
    shop().press("/status == 999\n").sees("The filter selects no streams. / edits it");
}

#[test]
fn without_colour_the_screens_say_the_same() {
    let (mut coloured, mut plain) = (shop(), shop());
    plain.app = App::new(shop().app.model, false);
    for keys in ["n", "2", "3", "4", "5", "6", "?"] {
        assert_eq!(plain.press(keys).screen(), coloured.press(keys).screen());
        let is_plain =
            |user: &User| user.buffer().content.iter().all(|cell| cell.fg == Color::Reset);
        assert!(is_plain(&plain) && !is_plain(&coloured));
        assert!(coloured.buffer().content.iter().all(|cell| cell.bg == Color::Reset));
    }
}
