//! From a slow stream to its cause, and on to the packet.

use super::User;
use crate::testing::exchange::{get, greeted, ok};
use crate::testing::traffic::{CLIENT, TcpPacket};

/// The first answer is sent again after 300 ms; a second exchange follows much later.
pub fn lossy_user() -> User {
    let mut talk = greeted();
    talk.client(get(1, "/slow")).wait(100).server(ok(1));
    let lost = talk.packets.last().unwrap().clone();
    let time = talk.wait(300).time;
    talk.packets.push(TcpPacket { time, ..lost });
    talk.wait(1).ack(CLIENT).wait(999).client(get(3, "/quick")).server(ok(3)).close();
    User::of(talk.input())
}

#[test]
fn the_timing_tab_leads_to_the_retransmission() {
    let mut user = lossy_user();
    user.resize(160, 48).sees("××× loss").click("Timing").sees("most to loss");
    user.go_to("packets 8–9").press("\n").sees("[Retransmission]");
}

#[test]
fn the_waterfall_zooms_on_the_selected_stream() {
    let mut user = lossy_user();
    user.resize(160, 48).sees_no("▸").press("++").sees("▸").sees("╌ 351.0 ms");
    user.press("j").sees("◂").press("--").sees_no("◂");
}
