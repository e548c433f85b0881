//! The `cookies` of HAR requests and responses (RFC 6265 §5.2 and §5.4).

use jiff::fmt::rfc2822::DateTimeParser;

use crate::export::json::{Lossy, Object, Shown};

struct Pair<'a> {
    name: &'a [u8],
    /// `None` without an equals sign.
    value: Option<&'a [u8]>,
}

fn pairs(field: &[u8]) -> impl Iterator<Item = Pair<'_>> {
    let pieces = field.split(|&byte| byte == b';').filter(|piece| !piece.trim_ascii().is_empty());
    pieces.map(|piece| {
        let mut halves = piece.splitn(2, |&byte| byte == b'=').map(<[u8]>::trim_ascii);
        Pair { name: halves.next().unwrap_or_default(), value: halves.next() }
    })
}

fn write_pair(cookie: &mut Object<'_>, Pair { name, value }: Pair<'_>) {
    let (name, value) = value.map_or((&b""[..], name), |value| (name, value));
    cookie.put("name", Lossy(name)).put("value", Lossy(value));
}

pub fn write_sent<'a>(request: &mut Object<'_>, fields: impl Iterator<Item = &'a [u8]>) {
    request.objects("cookies", fields.flat_map(pairs), write_pair);
}

pub fn write_set<'a>(response: &mut Object<'_>, fields: impl Iterator<Item = &'a [u8]>) {
    let cookies = fields.filter_map(|field| Some((pairs(field).next()?, field)));
    response.objects("cookies", cookies, |cookie, (pair, field)| {
        write_pair(cookie, pair);
        let attribute = |name: &str| {
            let is_named = |pair: &Pair<'_>| pair.name.eq_ignore_ascii_case(name.as_bytes());
            pairs(field).skip(1).filter(is_named).last().map(|pair| pair.value.unwrap_or_default())
        };
        cookie
            .put_some("path", attribute("path").map(Lossy))
            .put_some("domain", attribute("domain").map(Lossy))
            .put_some("expires", attribute("expires").and_then(parse_date).map(Shown))
            .put("httpOnly", attribute("httponly").is_some())
            .put("secure", attribute("secure").is_some());
    });
}

/// Many servers write dashes in the date.
fn parse_date(date: &[u8]) -> Option<jiff::Timestamp> {
    let spaced = str::from_utf8(date).ok()?.replacen('-', " ", 2);
    let parser = DateTimeParser::new().relaxed_weekday(true);
    parser.parse_timestamp(date).or_else(|_| parser.parse_timestamp(spaced)).ok()
}
