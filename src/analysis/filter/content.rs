//! Shows a filter what a stream carried: its bodies a window at a time, and each message whole.

use serde_json::Value as Json;

use super::names::Name;
use super::path::{self, Names};
use super::value::Value;
use super::{Filter, Matches};
use crate::body::messages::{Item, Kind, Message, Protocol, Wants};
use crate::flow::Role;
use crate::limits;
use crate::protobuf::Schema;

/// The latest content of one sender, which has not all been searched yet.
#[derive(Clone, Debug, Default)]
struct Window {
    bytes: Vec<u8>,
    /// The body began before these bytes.
    is_later: bool,
}

/// The search of one stream's content.
#[derive(Clone, Debug, Default)]
pub struct Scan {
    windows: [Window; 2],
}

impl Scan {
    pub fn memory(&self) -> usize {
        self.windows.iter().map(|window| window.bytes.capacity()).sum()
    }
}

impl Filter {
    /// What a [`Reader`](crate::body::messages::Reader) must work out for this filter.
    pub fn wants(&self) -> Wants {
        let names = || self.comparisons.iter().map(|comparison| &comparison.name);
        let content = names().any(|name| *name == Name::Body);
        let documents = names().any(|name| matches!(name, Name::Message(_)));
        Wants { messages: content || documents, content, documents }
    }

    pub fn observe_item(
        &self,
        matches: &mut Matches,
        scan: &mut Scan,
        item: &Item<'_>,
        schema: &dyn Fn() -> Schema,
    ) {
        let index = |sender: Role| usize::from(sender == Role::Server);
        match item {
            Item::Content { sender, bytes } => {
                let window = &mut scan.windows[index(*sender)];
                window.bytes.extend_from_slice(bytes);
                if window.bytes.len() >= 4 * limits::FILTER_MATCH_BYTES {
                    self.search(matches, &window.bytes, window.is_later, true);
                    window.bytes.drain(..window.bytes.len() - limits::FILTER_MATCH_BYTES - 1);
                    window.is_later = true;
                }
            }
            Item::Break { sender } => {
                let window = std::mem::take(&mut scan.windows[index(*sender)]);
                self.search(matches, &window.bytes, window.is_later, false);
            }
            Item::Message(message) => {
                self.search(matches, &message.bytes, false, false);
                self.observe_message(matches, message, schema);
            }
            Item::Document(bytes) => self.observe_json(matches, bytes, Names::Exact),
            Item::Skipped(_) => {}
        }
    }

    fn search(&self, matches: &mut Matches, bytes: &[u8], is_later: bool, goes_on: bool) {
        for (index, comparison) in self.comparisons.iter().enumerate() {
            if comparison.name == Name::Body
                && !bytes.is_empty()
                && !matches.get(index)
                && comparison.test.accepts_part(bytes, is_later, goes_on)
            {
                matches.set(index);
            }
        }
    }

    fn asks_for_fields(&self, matches: &Matches) -> bool {
        let mut comparisons = self.comparisons.iter().enumerate();
        comparisons.any(|(index, it)| matches!(it.name, Name::Message(_)) && !matches.get(index))
    }

    fn observe_message(
        &self,
        matches: &mut Matches,
        message: &Message,
        schema: &dyn Fn() -> Schema,
    ) {
        match (&message.kind, message.protocol) {
            _ if !message.is_whole() || !self.asks_for_fields(matches) => {}
            (Kind::Protobuf, _) => {
                let is_believed = message.guess.as_ref().is_none_or(|guess| guess.is_trusted);
                let message_type = message.message_type(&schema()).filter(|_| is_believed);
                if let Some(Ok(typed)) = message_type.map(|it| it.decode(&message.bytes)) {
                    let json = typed.json();
                    self.fields(matches, &|at, visit| {
                        path::in_json(&json, at, Names::Protobuf, visit)
                    });
                }
                if let Some(fields) = message.protobuf() {
                    self.fields(matches, &|at, visit| path::in_protobuf(fields.clone(), at, visit));
                }
            }
            (_, Protocol::WebSocket | Protocol::EventStream) => {
                self.observe_json(matches, &message.bytes, Names::Exact);
            }
            _ => self.observe_json(matches, &message.bytes, Names::Protobuf),
        }
    }

    fn observe_json(&self, matches: &mut Matches, bytes: &[u8], names: Names) {
        // Several texts may follow each other, as in JSON Lines.
        let mut texts = serde_json::Deserializer::from_slice(bytes).into_iter::<Json>();
        while self.asks_for_fields(matches)
            && let Some(Ok(json)) = texts.next()
        {
            self.fields(matches, &|at, visit| path::in_json(&json, at, names, visit));
        }
    }

    fn fields(&self, matches: &mut Matches, walk: Walk<'_>) {
        for (index, comparison) in self.comparisons.iter().enumerate() {
            if let Name::Message(path) = &comparison.name
                && !matches.get(index)
            {
                walk(path, &mut |value| {
                    if comparison.test.accepts(value) {
                        matches.set(index);
                    }
                });
            }
        }
    }
}

/// Visits the values that one message has at a path.
type Walk<'a> = &'a dyn Fn(&str, &mut dyn FnMut(Value<'_>));
