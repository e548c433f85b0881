//! A stream's URL, valid by RFC 3986 whatever was sent. HAR readers reject a file for one bad URL.

use std::net::Ipv6Addr;

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_encode};

use crate::flow::Role;
use crate::http::{Exchange, Lookup};

/// RFC 2606 reserves the top-level domain, so this names no real host.
const UNKNOWN_HOST: &str = "unknown.invalid";
const UNKNOWN_PATH: &str = "/(unknown)";

const RESERVED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_').remove(b'~');

pub fn of(stream: &Exchange, is_tls: bool) -> String {
    let lookup = |name| stream.lookup(Role::Client, name);
    let is_connect = lookup(":method").known() == Some(b"CONNECT");
    let path = match lookup(":path") {
        Lookup::Absent if stream.head(Role::Client).is_some() => Some(&b""[..]),
        // The target of HTTP/1.x's CONNECT is the authority (RFC 9112 §3.2.3).
        found if is_connect && found == stream.authority() => Some(&b""[..]),
        found => stream.believed(found),
    };
    // A request to a proxy names the whole URL (RFC 9112 §3.2.2).
    if let Some((scheme, authority, path)) = path.and_then(split_absolute) {
        return join(Some(scheme), Some(authority), Some(path));
    }
    // Where none is sent, the connection implies it (RFC 9112 §3.3).
    let implied = (is_tls && lookup(":scheme") == Lookup::Absent).then_some(&b"https"[..]);
    join(stream.believed(lookup(":scheme")).or(implied), stream.believed(stream.authority()), path)
}

/// The scheme, the authority and the rest.
fn split_absolute(target: &[u8]) -> Option<(&[u8], &[u8], &[u8])> {
    let (scheme, rest) = target.split_at(target.iter().position(|b| !b.is_ascii_alphabetic())?);
    let rest = rest.strip_prefix(b"://")?;
    let (authority, path) = rest.split_at(memchr::memchr2(b'/', b'?', rest).unwrap_or(rest.len()));
    Some((scheme, authority, path))
}

fn join(scheme: Option<&[u8]>, authority: Option<&[u8]>, path: Option<&[u8]>) -> String {
    let is_scheme = |scheme: &&str| {
        scheme.starts_with(|c: char| c.is_ascii_alphabetic())
            && scheme.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"+-.".contains(&byte))
    };
    let scheme = scheme.and_then(|scheme| str::from_utf8(scheme).ok()).filter(is_scheme);
    let authority = authority.filter(|authority| !authority.is_empty());
    format!(
        "{}://{}{}",
        scheme.unwrap_or("http"),
        authority.map_or(UNKNOWN_HOST.to_owned(), encode_authority),
        path.map_or(UNKNOWN_PATH.to_owned(), encode_path),
    )
}

fn encode_authority(authority: &[u8]) -> String {
    let text = String::from_utf8_lossy(authority);
    let is_port = |port: &str| port.bytes().all(|byte| byte.is_ascii_digit());
    let port_at = text.rfind(':').filter(|&at| is_port(&text[at + 1..]));
    let (host, port) = text.split_at(port_at.unwrap_or(text.len()));
    let literal = host.strip_prefix('[').and_then(|rest| rest.strip_suffix(']'));
    match literal.is_some_and(|address| address.parse::<Ipv6Addr>().is_ok()) {
        true => text.into_owned(),
        false => format!("{}{port}", percent_encode(host.as_bytes(), RESERVED)),
    }
}

fn encode_path(path: &[u8]) -> String {
    let mut encoded = String::from(if path.starts_with(b"/") { "" } else { "/" });
    for (at, byte) in path.iter().enumerate() {
        let is_escape =
            || path.get(at + 1..at + 3).is_some_and(|hex| hex.iter().all(u8::is_ascii_hexdigit));
        if b"!$&'()*+,;=:@/?".contains(byte) || (*byte == b'%' && is_escape()) {
            encoded.push(char::from(*byte));
        } else {
            encoded.extend(percent_encode(&path[at..=at], RESERVED));
        }
    }
    encoded
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn odd_parts_are_encoded_and_missing_ones_named() {
        let url = |scheme: &str, authority: &str, path: &[u8]| {
            join(Some(scheme.as_bytes()), Some(authority.as_bytes()), Some(path))
        };
        assert_eq!(url("https", "[::1]:443", b"/a?b=%20"), "https://[::1]:443/a?b=%20");
        assert_eq!(url("1", "a b/c:80", b"{\xff}%"), "http://a%20b%2Fc:80/%7B%FF%7D%25");
        assert_eq!(join(None, None, None), "http://unknown.invalid/(unknown)");
    }
}
