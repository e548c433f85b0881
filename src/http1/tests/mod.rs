//! HTTP/1.x from packets to exchanges.

mod gaps;
mod messages;
mod properties;

use crate::flow::Role;
use crate::http::{Exchange, FieldSection};
use crate::testing::observe::Seen;

const OK: &str = "HTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\nok";

fn get(path: &str) -> String {
    format!("GET {path} HTTP/1.1\r\nHost: shop.example\r\n\r\n")
}

fn sized(status: u16, body: &str) -> String {
    format!("HTTP/1.1 {status} Fine\r\nContent-Length: {}\r\n\r\n{body}", body.len())
}

fn text(bytes: &[u8]) -> String {
    String::from_utf8_lossy(bytes).into_owned()
}

fn fields(section: &FieldSection) -> Vec<String> {
    section.list.headers().iter().map(|h| format!("{}={}", text(h.name), text(h.value))).collect()
}

/// Each exchange as its path and its status, with `?` for what it lacks.
fn pairs(seen: &Seen) -> Vec<String> {
    let pair = |exchange: &Exchange| {
        let path = exchange.lookup(Role::Client, ":path").captured().map_or("?".into(), text);
        format!("{path} {}", exchange.status.map_or("?".into(), |status| status.to_string()))
    };
    seen.stream_ids().into_iter().map(|id| pair(seen.stream(id))).collect()
}

fn body(seen: &Seen, stream: u64, sender: Role) -> String {
    text(seen.stream(stream).message(sender).body())
}
