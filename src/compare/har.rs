//! The header lists of an HTTP Archive, as HTTP/2 would send them.

use std::io;

use foldhash::HashMap;
use serde::Deserialize;
use serde_json::Value;

use super::{Channel, Comparison};
use crate::compression::Header;
use crate::hpack::Context;

/// The `log` of a HAR file, without what a comparison does not need.
#[derive(Deserialize)]
pub struct Log {
    entries: Vec<Entry>,
}

#[derive(Deserialize)]
struct Entry {
    /// A string by the specification, and a number in some programs' output.
    #[serde(default)]
    connection: Value,
    request: Request,
    response: Option<Response>,
}

#[derive(Deserialize)]
struct Request {
    method: String,
    url: String,
    #[serde(default)]
    headers: Vec<Field>,
}

#[derive(Deserialize)]
struct Response {
    /// 0 or less when no response came.
    status: i64,
    #[serde(default)]
    headers: Vec<Field>,
}

#[derive(Deserialize)]
struct Field {
    name: Option<String>,
    value: Option<String>,
}

struct Url<'a> {
    scheme: &'a str,
    authority: &'a str,
    path: &'a str,
}

impl<'a> Url<'a> {
    /// `None` for `data:` and the like, which are not sent anywhere.
    fn parse(url: &'a str) -> Option<Self> {
        let (scheme, rest) = url.split('#').next()?.split_once("://")?;
        let (authority, path) = rest.split_at(rest.find(['/', '?']).unwrap_or(rest.len()));
        let path = if path.is_empty() { "/" } else { path };
        matches!(scheme, "http" | "https" | "ws" | "wss").then_some(Self {
            scheme,
            authority,
            path,
        })
    }
}

impl Log {
    /// Entries share a connection if they have the same origin and the same `connection`.
    pub fn add_to(&self, comparison: &mut Comparison) -> io::Result<()> {
        let mut connections = HashMap::default();
        for Entry { connection, request, response } in &self.entries {
            let Some(Url { scheme, authority, path }) = Url::parse(&request.url) else { continue };
            // Browsers put the server's port there, or 0, so the name alone is not enough.
            let next = connections.len() as u64;
            let connection = *connections.entry((connection, scheme, authority)).or_insert(next);
            let control = [
                (":method", &*request.method),
                (":scheme", scheme),
                (":authority", authority),
                (":path", path),
            ];
            add(comparison, connection, Context::Request, &control, &request.headers)?;
            if let Some(response) = response.as_ref().filter(|response| response.status > 0) {
                let control = [(":status", &*response.status.to_string())];
                add(comparison, connection, Context::Response, &control, &response.headers)?;
            }
        }
        comparison.end_all()
    }
}

/// `control` are the pseudo-headers, for a list that has none of its own.
fn add(
    comparison: &mut Comparison,
    connection: u64,
    context: Context,
    control: &[(&str, &str)],
    listed: &[Field],
) -> io::Result<()> {
    let known: Vec<_> = (listed.iter())
        .filter_map(|field| {
            Some((field.name.as_ref()?.to_ascii_lowercase(), field.value.as_ref()?))
        })
        .collect();
    comparison.leave_out(listed.len() - known.len());
    let has_control = known.iter().any(|(name, _)| name.starts_with(':'));
    let control = control.iter().copied().filter(|_| !has_control);
    // `:authority` stands for `host` (RFC 9113 §8.3.1).
    let others = known.iter().filter(|(name, _)| has_control || name != "host");
    let fields: Vec<_> = (control
        .chain(others.map(|(name, value)| (name.as_str(), value.as_str()))))
    .map(|(name, value)| Header { name: name.as_bytes(), value: value.as_bytes() })
    .collect();
    let channel = Channel { connection, is_reverse: context == Context::Response };
    comparison.add(channel, context, &fields, None)
}
