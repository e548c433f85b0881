//! What a field's name says about its value.

use super::scan::{self, RandomWords};
use super::secret::{Secret, run_end};
use super::{Policy, shape};
use crate::http::sensitive;

/// The fields whose values strict redaction keeps, beside the authority and trace ids.
const HARMLESS: [&str; 29] = [
    ":method",
    ":protocol",
    ":scheme",
    ":status",
    "accept",
    "accept-encoding",
    "accept-ranges",
    "age",
    "cache-control",
    "connection",
    "content-encoding",
    "content-length",
    "content-range",
    "content-type",
    "date",
    "expires",
    "grpc-accept-encoding",
    "grpc-encoding",
    "grpc-status",
    "grpc-timeout",
    "if-modified-since",
    "keep-alive",
    "last-modified",
    "range",
    "retry-after",
    "te",
    "transfer-encoding",
    "upgrade",
    "vary",
];

/// Fields whose random words are hashes, boundaries or host names.
const RANDOM_BY_DESIGN: [&str; 17] = [
    "content-digest",
    "content-md5",
    "content-security-policy",
    "content-type",
    "digest",
    "docker-content-digest",
    "etag",
    "http2-settings",
    "idempotency-key",
    "if-match",
    "if-none-match",
    "if-range",
    "origin",
    "repr-digest",
    "sec-websocket-accept",
    "sec-websocket-key",
    "x-amz-content-sha256",
];

/// How the values of one name are treated.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Class {
    /// The user's choice.
    Kept,
    /// It cannot be judged, so it goes whole, but is not looked for elsewhere.
    #[default]
    Opaque,
    Authority,
    Cookie,
    SetCookie,
    Credential,
    /// Browsers cannot set other fields on a WebSocket, so tokens travel in this list.
    Subprotocols,
    Path,
    /// Random, but no secret.
    Identifier,
    Text,
}

impl Class {
    pub fn of(policy: &Policy, name: &[u8]) -> Self {
        let name = &name.to_ascii_lowercase()[..];
        let is_in = |names: &[&str]| names.iter().any(|known| known.as_bytes() == name);
        match name {
            _ if policy.keeps(name) => Self::Kept,
            b":authority" | b"host" => Self::Authority,
            b":path" => Self::Path,
            b"cookie" => Self::Cookie,
            b"set-cookie" if !policy.is_strict() => Self::SetCookie,
            _ if sensitive::is_credential(name) => Self::Credential,
            _ if sensitive::is_trace_id(name) => Self::Identifier,
            _ if name.ends_with(b"-bin") => Self::Opaque,
            _ if policy.is_strict() && !is_in(&HARMLESS) => Self::Opaque,
            b"sec-websocket-protocol" => Self::Subprotocols,
            _ if is_in(&RANDOM_BY_DESIGN) && !policy.is_strict() => Self::Identifier,
            _ => Self::Text,
        }
    }

    /// Whether a secret that is known from elsewhere is looked for in the value.
    pub fn may_echo(self) -> bool {
        matches!(self, Self::Path | Self::Identifier | Self::Subprotocols | Self::Text)
    }

    pub fn find(self, policy: &Policy, value: &[u8], found: &mut Vec<Secret>) {
        match self {
            Self::Kept => {}
            Self::Opaque => found.push(Secret::suspected(0..value.len())),
            Self::Authority => {
                found.extend(memchr::memrchr(b'@', value).map(|at| Secret::named(0..at)));
                // A careless client puts a whole URL here.
                let end = memchr::memchr3(b'/', b'?', b'#', value);
                found.extend(end.map(|at| Secret::suspected(at + 1..value.len())));
            }
            Self::Cookie => cookies(policy, value, usize::MAX, found),
            Self::SetCookie => cookies(policy, value, 1, found),
            Self::Credential => credential(value, found),
            Self::Subprotocols if sensitive::is_credential(value) => credential(value, found),
            Self::Identifier => scan::text(policy, value, RandomWords::Kept, found),
            Self::Path | Self::Subprotocols | Self::Text => {
                scan::text(policy, value, RandomWords::Hidden, found);
            }
        }
        if self == Self::Path && policy.is_strict() {
            strict_path(policy, value, found);
        }
    }
}

/// Keeps a well-known scheme, which helps in debugging and is no secret.
fn credential(value: &[u8], found: &mut Vec<Secret>) {
    let space = memchr::memchr(b' ', value);
    let is_scheme = |&at: &usize| sensitive::is_scheme(&value[..at]);
    found.push(Secret::named(space.filter(is_scheme).map_or(0, |at| at + 1)..value.len()));
    // Under any scheme, a server quotes what follows it.
    found.extend(space.map(|at| Secret::named(at + 1..value.len())));
}

/// Finds the values of the first `count` pairs, and of any other that is no known attribute.
fn cookies(policy: &Policy, value: &[u8], count: usize, found: &mut Vec<Secret>) {
    const ATTRIBUTES: [&str; 9] = [
        "domain",
        "expires",
        "httponly",
        "max-age",
        "partitioned",
        "path",
        "priority",
        "samesite",
        "secure",
    ];
    let mut start = 0;
    for (index, pair) in value.split(|&byte| byte == b';').enumerate() {
        let equals = memchr::memchr(b'=', pair);
        let name = pair[..equals.unwrap_or(pair.len())].trim_ascii();
        let is_attribute = index >= count
            && ATTRIBUTES.iter().any(|known| name.eq_ignore_ascii_case(known.as_bytes()))
            && !pair.contains(&b'\n')
            && memchr::memchr_iter(b'=', pair).count() <= 1;
        // Base64 ends in `=`, which makes a cookie without a name look like one without a value.
        let has_value = |at: usize| pair[at..].iter().any(|&byte| byte != b'=');
        let kept = match equals {
            _ if is_attribute || policy.keeps(name) => pair.len(),
            Some(at) if has_value(at) || name.len() < 8 || is_plain(name) => at + 1,
            _ => pair.len() - pair.trim_ascii_start().len(),
        };
        // A remembered path or host would be found in other fields, where it is no secret.
        let is_place = memchr::memchr2(b'/', b'.', &pair[kept..]).is_some()
            && is_plain(&pair[kept..])
            && !sensitive::is_credential(name);
        found.push(Secret { range: start + kept..start + pair.len(), is_named: !is_place });
        let crumb_name = start + run_end(pair, 0, |byte| byte == b' ');
        if kept > 0 && !is_attribute && shape::is_token(name) && !policy.keeps(name) {
            found.push(Secret::suspected(crumb_name..(crumb_name + name.len()).min(value.len())));
        }
        start += pair.len() + 1;
    }
}

fn is_plain(text: &[u8]) -> bool {
    let mut words = text.split(|byte| b"-_.:*/".contains(byte));
    words.all(|word| word.is_empty() || shape::is_plain_word(word))
}

/// Finds each segment that is not made of plain words, and every value of the query.
fn strict_path(policy: &Policy, path: &[u8], found: &mut Vec<Secret>) {
    let is_kept = |name: &[u8]| policy.keeps(name) || sensitive::is_trace_id(name);
    let query = run_end(path, 0, |byte| !b"?#".contains(&byte));
    let mut start = 0;
    while start < path.len() {
        let ends: &[u8] = if start <= query { b"/?#" } else { b"&" };
        let end = run_end(path, start, |byte| !ends.contains(&byte));
        let piece = &path[start..end];
        let kept = match memchr::memchr(b'=', piece) {
            _ if start <= query && is_plain(piece) => piece.len(),
            Some(at) if start > query && is_kept(&piece[..at]) => piece.len(),
            Some(at) if start > query && is_plain(&piece[..at]) => at + 1,
            _ => 0,
        };
        found.push(Secret::suspected(start + kept..end));
        start = end + 1;
    }
}
