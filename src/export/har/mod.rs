//! HAR 1.2. The format has no way to say "unknown", so each entry's comment says what is missing.

mod cookies;
mod url;

use std::time::Duration;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;

use super::json::{Lossy, Millis, Object, Shown, Word};
use crate::analysis::Ends;
use crate::body;
use crate::compression::Header;
use crate::flow::Role;
use crate::http::Version;
use crate::http::{Exchange, FieldSection, Kind, Lookup, Outcome};

pub const START: &str = concat!(
    r#"{"log":{"version":"1.2","creator":{"name":"h2scope","version":""#,
    env!("CARGO_PKG_VERSION"),
    r#""},"entries":["#
);
pub const END: &str = "\n]}}\n";

pub fn describe(entry: &mut Object<'_>, ends: &Ends, stream: &Exchange, has_bodies: bool) {
    let [send, wait, receive] = timings(stream);
    entry
        .put("startedDateTime", stream.first.time)
        .put("time", Millis(send + wait + receive))
        .object("request", |request| write_request(request, ends, stream, has_bodies))
        .object("response", |response| write_response(response, stream, has_bodies))
        .object("cache", |_| {})
        .object("timings", |timings| {
            timings
                .put("blocked", -1)
                .put("dns", -1)
                .put("connect", -1)
                .put("ssl", -1)
                .put("send", Millis(send))
                .put("wait", Millis(wait))
                .put("receive", Millis(receive));
        })
        .put("serverIPAddress", Shown(ends.address(Role::Server).ip()))
        .put("connection", Shown(ends.id.0))
        .put("_stream", stream.id)
        .put("_packet", stream.first.packet)
        .put("_outcome", Word(stream.outcome().name()))
        .put_some("_was_pushed", stream.parent.map(|_| 1))
        .put_some("_grpcStatus", stream.grpc_status)
        .put_some("comment", comment(stream));
}

/// Sending, waiting and receiving. A response may begin before the request has ended.
fn timings(stream: &Exchange) -> [Duration; 3] {
    let (request, start) = (stream.message(Role::Client), stream.first.time);
    let end = stream.duration().unwrap_or(stream.last.time.since(start));
    let answered = stream.ttfb().map_or(end, |ttfb| ttfb.min(end));
    let sent =
        request.end.or(request.head).map_or(answered, |it| it.time.since(start).min(answered));
    [sent, answered - sent, end - answered]
}

fn comment(stream: &Exchange) -> Option<String> {
    let mut notes = Vec::new();
    notes.extend(match stream.outcome() {
        Outcome::HalfSeen => Some("half seen: the capture lacks part of this stream".to_owned()),
        Outcome::Unanswered => Some("no response is in the capture".to_owned()),
        Outcome::Open => Some("the response had not ended".to_owned()),
        Outcome::Complete | Outcome::Reset => None,
    });
    notes.extend(stream.reset.as_ref().map(|reset| format!("reset with {}", reset.error)));
    for block in &stream.sections {
        notes.extend(block.reason().map(|reason| format!("{}: {reason}", block.kind.name())));
    }
    let is_certain = |lookup| matches!(lookup, Lookup::Captured(_) | Lookup::Absent);
    let parts = [":method", ":scheme", ":path"].map(|name| stream.lookup(Role::Client, name));
    if stream.head(Role::Client).is_none()
        || !parts.into_iter().chain([stream.authority()]).all(is_certain)
    {
        notes
            .push("the method or the URL holds a placeholder, an assumption or a guess".to_owned());
    }
    (!notes.is_empty()).then(|| notes.join("; "))
}

/// Fields that are unknown are left out. So are a response's pseudo-headers, which a browser that
/// replays the entry refuses. A request's stay, as in the files that browsers write.
fn write_headers<'a>(
    message: &mut Object<'_>,
    key: &'static str,
    sender: Role,
    blocks: impl Iterator<Item = &'a FieldSection>,
) {
    let known = blocks.flat_map(|block| {
        block.list.fields.iter().enumerate().filter_map(|(index, field)| {
            let [name, value] = block.believed(index);
            let comment = match block.list.header(field) {
                Some(_) => block.is_assumed(index).then_some("assumed"),
                None => Some("guessed"),
            };
            Some((Header { name: name?, value: value? }, comment))
        })
    });
    let known = known.filter(|(it, _)| sender == Role::Client || !it.name.starts_with(b":"));
    message.objects(key, known, |object, (header, comment)| {
        object
            .put("name", Lossy(header.name))
            .put("value", Lossy(header.value))
            .put_some("comment", comment);
    });
}

/// What requests and responses have in common.
fn write_message(object: &mut Object<'_>, stream: &Exchange, sender: Role) {
    let (head, message) = (stream.head(sender), stream.message(sender));
    let version = match head {
        Some(head) if head.kind == Kind::UpgradeRequest => Version::Http11,
        _ => head.map_or(stream.version, |head| head.version),
    };
    let minor = if version.major() > 1 { ".0" } else { "" };
    object.put("httpVersion", format!("HTTP/{}{minor}", version.name()));
    write_headers(object, "headers", sender, head.into_iter());
    if stream.trailers(sender).next().is_some() {
        write_headers(object, "_trailers", sender, stream.trailers(sender));
    }
    object
        .put("headersSize", head.map_or(-1, |head| head.envelope.wire_bytes as i64))
        .put("bodySize", if message.has_gap() { -1 } else { message.data_bytes as i64 });
}

fn values<'a>(stream: &'a Exchange, sender: Role, name: &'a str) -> impl Iterator<Item = &'a [u8]> {
    stream.head(sender).into_iter().flat_map(move |FieldSection { list, .. }| {
        let is_named = move |found: &[u8]| found.eq_ignore_ascii_case(name.as_bytes());
        let headers = list.fields.iter().filter_map(|field| list.header(field));
        headers.filter(move |header| is_named(header.name)).map(|header| header.value)
    })
}

fn media_type(stream: &Exchange, sender: Role) -> Lossy<'_> {
    Lossy(values(stream, sender, "content-type").next().unwrap_or(b"x-unknown"))
}

fn write_request(request: &mut Object<'_>, ends: &Ends, stream: &Exchange, has_bodies: bool) {
    let known = |name| stream.believed(stream.lookup(Role::Client, name));
    request
        .put("method", Lossy(known(":method").unwrap_or(b"UNKNOWN")))
        .put("url", url::of(stream, ends.is_tls));
    write_message(request, stream, Role::Client);
    let query = known(":path").and_then(|path| path.splitn(2, |&byte| byte == b'?').nth(1));
    let parameters = form_urlencoded::parse(query.unwrap_or_default());
    request.objects("queryString", parameters, |object, (name, value)| {
        object.put("name", name).put("value", value);
    });
    cookies::write_sent(request, values(stream, Role::Client, "cookie"));
    if let Some(body) = has_bodies.then(|| body::of(stream, Role::Client)).flatten() {
        request.object("postData", |data| {
            data.put("mimeType", media_type(stream, Role::Client));
            // HAR has `encoding` only for responses, but Playwright reads it here too.
            let keys = ["encoding", "_encoding"];
            write_text(data, &body, &keys, stream.message(Role::Client).shortfall());
        });
    }
}

fn write_response(response: &mut Object<'_>, stream: &Exchange, has_bodies: bool) {
    let message = stream.message(Role::Server);
    let location = values(stream, Role::Server, "location").next();
    let guessed = stream.lookup(Role::Server, ":status").guessed().map(Lookup::Guessed);
    let guessed = guessed.and_then(|it| str::from_utf8(stream.believed(it)?).ok()?.parse().ok());
    response.put("status", stream.status.or(guessed).unwrap_or(0)).put("statusText", "");
    write_message(response, stream, Role::Server);
    cookies::write_set(response, values(stream, Role::Server, "set-cookie"));
    response
        .put("redirectURL", Lossy(location.unwrap_or_default()))
        .put("_transferSize", message.header_bytes + message.data_bytes)
        .put_some(
            "_error",
            stream
                .reset
                .as_ref()
                .filter(|_| message.end.is_none())
                .map(|reset| Shown(&reset.error)),
        )
        .object("content", |content| {
            content.put("mimeType", media_type(stream, Role::Server));
            let Some(body) = has_bodies.then(|| body::of(stream, Role::Server)).flatten() else {
                content.put("size", message.data_bytes);
                return;
            };
            let saved = (body.content.len() as u64).checked_sub(message.data_bytes);
            content
                .put("size", body.content.len())
                .put_some("compression", saved.filter(|&saved| saved > 0));
            write_text(content, &body, &["encoding"], message.shortfall());
        });
}

fn write_text(
    object: &mut Object<'_>,
    body: &body::Body,
    encoding_keys: &[&'static str],
    shortfall: Option<String>,
) {
    match body::as_text(&body.content) {
        Some(text) => _ = object.put("text", text),
        None => {
            object.put("text", STANDARD.encode(&body.content));
            encoding_keys.iter().for_each(|key| _ = object.put(key, "base64"));
        }
    }
    let problem = body.problem.as_ref().map(|problem| problem.message.clone());
    object.put_some("comment", shortfall.or(problem));
}
