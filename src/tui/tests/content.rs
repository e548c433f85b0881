//! The browser reads stored content as the command line reads it live.

use super::User;
use crate::analysis::{Ends, Needs, Report};
use crate::body::messages::{Item, Message, Wants};
use crate::engine::Options;
use crate::flow::StreamId;
use crate::testing::exchange::{greeted, post, response};
use crate::testing::frames::data;
use crate::testing::messages::prefixed;
use crate::testing::observe;
use crate::testing::traffic::Conversation;

/// Describes each message in full.
#[derive(Clone)]
struct Described;

impl Report for Described {
    type Item = String;

    fn needs(&self) -> Needs {
        Needs { messages: true, ..Needs::default() }
    }

    fn message(&mut self, _: &Ends, stream: StreamId, message: &Message, out: &mut Vec<String>) {
        out.push(format!("{stream} {message:?}"));
    }
}

fn calls() -> Conversation {
    let mut talk = greeted();
    talk.client([post(1, "/a.B/Watch", &[]), post(3, "/events", &[])].concat());
    talk.server(response(1, 0, "200", &[("content-type", "application/grpc")]));
    talk.server(response(3, 0, "200", &[("content-type", "text/event-stream")]));
    for number in 0..6 {
        let text = format!("tick-{number} {}", "x".repeat(number * 900));
        talk.server(data(1, 0, &prefixed(0, text.as_bytes())));
        talk.server(data(3, 0, format!("data: {{\"n\":{number}}}\n\n").as_bytes()));
    }
    talk.close();
    talk
}

#[test]
fn stored_messages_are_the_live_ones_whichever_packet_is_lost() {
    for lost in 8..calls().packets.len() {
        let mut talk = calls();
        talk.packets.remove(lost);
        let (mut live, mut stored) = (Vec::new(), Vec::new());
        observe::run(&[talk.input()], &Options::default(), &Described, |it| live.push(it));
        let user = User::of(talk.input());
        let store = &user.app.model.store;
        for row in store.streams() {
            let exchange = store.exchange(row).unwrap();
            let (mut replay, mut take) =
                (store.replay(&exchange, Wants::MESSAGES), |item: Item<'_>| {
                    if let Item::Message(message) = item {
                        stored.push(format!("{} {message:?}", row.id));
                    }
                });
            while store.read_items(&exchange, &mut replay, 1000, &mut take) {}
        }
        live.sort();
        stored.sort();
        assert!(live.len() >= 5 && live == stored, "without packet {lost}");
    }
}

#[test]
fn a_search_and_a_filter_see_content() {
    User::of(calls().input()).press("/TICK-5\n").sees("/a.B/Watch").sees_no("/events");
    User::of(calls().input()).press("/message[n] == 5\n").sees("/events").sees_no("/a.B/Watch");
}
