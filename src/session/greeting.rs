//! What each end said first, and whether the two agree on HTTP/2 (RFC 9113 §3.4).

use crate::finding::{Code, Finding};
use crate::flow::{Direction, PerDirection, Scope, Stamp};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Greeting {
    Preface,
    Settings,
    TlsHello,
    /// An HTTP/1.1 request that asks for no other protocol, or a final response.
    Http1,
    /// HTTP/1.1 on the way to another protocol.
    Switch,
}

#[derive(Clone, Copy, Debug)]
struct Heard {
    greeting: Greeting,
    stamp: Stamp,
}

#[derive(Debug, Default)]
pub(super) struct Greetings {
    first: PerDirection<Option<Heard>>,
    has_gap: PerDirection<bool>,
    is_judged: bool,
}

impl Greetings {
    pub fn hear(&mut self, direction: Direction, greeting: Greeting, stamp: Stamp) {
        if !self.has_gap[direction] {
            self.first[direction].get_or_insert(Heard { greeting, stamp });
        }
    }

    pub fn gap(&mut self, direction: Direction) {
        self.has_gap[direction] = true;
    }

    /// Whether bytes are missing in front of the direction's TLS or HTTP/2.
    pub fn has_gap(&self, direction: Direction) -> bool {
        self.has_gap[direction]
    }

    /// Given once, when both ends have been heard from their very first byte.
    pub fn mismatch(&mut self, client: Direction) -> Option<Finding> {
        let (asking, answering) = (self.first[client]?, self.first[client.opposite()]?);
        if std::mem::replace(&mut self.is_judged, true) {
            return None;
        }
        let (direction, heard, message) = match (asking.greeting, answering.greeting) {
            (Greeting::Settings, Greeting::Settings) => {
                (client, asking, "the client's SETTINGS have no connection preface before them")
            }
            (Greeting::Http1, Greeting::Settings) => {
                (client, asking, "the client speaks HTTP/1.1 to an HTTP/2 server")
            }
            (Greeting::Preface, Greeting::Http1) => {
                (client.opposite(), answering, "the server answers the preface in HTTP/1.1")
            }
            _ => return None,
        };
        Some(Finding::new(Code::Preface, heard.stamp, message).sent(direction, Scope::Connection))
    }
}
