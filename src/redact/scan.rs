//! Finds secrets in any text: a path, a URL, JSON or a message, percent-encoded or not.

use std::ops::Range;

use super::key::{PLACEHOLDER_LEN, starts_with_placeholder};
use super::{Policy, shape};
use crate::http::sensitive;

/// A URL in a URL in a URL.
const ENCODINGS: usize = 3;
/// Of a parameter's name, which bounds the look back from each separator.
const LONGEST_NAME: usize = 64;

/// A part of a text that must go.
#[derive(Clone, Debug)]
pub struct Secret {
    pub range: Range<usize>,
    /// It is called a credential, so it is looked for in other values too.
    pub is_named: bool,
}

impl Secret {
    pub fn named(range: Range<usize>) -> Self {
        Self { range, is_named: true }
    }

    pub fn suspected(range: Range<usize>) -> Self {
        Self { range, is_named: false }
    }
}

/// A text with one round of percent-encoding undone.
pub struct Decoded {
    pub text: Vec<u8>,
    /// Where each byte stood, and then the end.
    places: Vec<usize>,
}

impl Decoded {
    /// `None` if nothing is encoded.
    pub fn of(encoded: &[u8]) -> Option<Self> {
        memchr::memchr(b'%', encoded)?;
        let (mut text, mut places, mut at) = (Vec::new(), Vec::new(), 0);
        while let Some(&byte) = encoded.get(at) {
            let mut escaped = [0];
            let digits = encoded.get(at + 1..at + 3).filter(|_| byte == b'%');
            let is_escape = digits.is_some_and(|it| hex::decode_to_slice(it, &mut escaped).is_ok());
            text.push(if is_escape { escaped[0] } else { byte });
            places.push(at);
            at += if is_escape { 3 } else { 1 };
        }
        places.push(at);
        (text.len() < at).then_some(Self { text, places })
    }

    /// Turns places in the decoded text into places in the encoded one.
    pub fn map_back(&self, found: &mut [Secret]) {
        for Secret { range, .. } in found {
            *range = self.places[range.start]..self.places[range.end];
        }
    }
}

/// Whether a random word counts as a secret. In a trace id or an entity tag it does not.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum RandomWords {
    Hidden,
    Kept,
}

pub fn text(policy: &Policy, text: &[u8], random: RandomWords, found: &mut Vec<Secret>) {
    layers(policy, text, random, ENCODINGS, found);
}

/// Each layer has delimiters of its own, so each is read.
fn layers(policy: &Policy, text: &[u8], random: RandomWords, left: usize, found: &mut Vec<Secret>) {
    user_info(text, found);
    schemes(text, found);
    let kept = pairs(policy, text, found);
    match Decoded::of(text).filter(|_| left > 0) {
        Some(decoded) => {
            let first = found.len();
            layers(policy, &decoded.text, random, left - 1, found);
            decoded.map_back(&mut found[first..]);
        }
        None => tokens(text, random, &kept, found),
    }
}

/// Where the run that begins at `start` ends.
pub fn run_end(text: &[u8], start: usize, is_inside: impl Fn(u8) -> bool) -> usize {
    start + text[start..].iter().take_while(|&&byte| is_inside(byte)).count()
}

/// RFC 3986 §3.2.1.
fn user_info(text: &[u8], found: &mut Vec<Secret>) {
    for start in memchr::memchr_iter(b':', text).filter(|&at| text[at..].starts_with(b"://")) {
        let start = start + 3;
        let end = run_end(text, start, |byte| !b"/?# \"".contains(&byte));
        let len = memchr::memrchr(b'@', &text[start..end]);
        found.extend(len.map(|len| Secret::named(start..start + len)));
    }
}

/// What follows an authentication scheme (RFC 9110 §11.4), unless it is a parameter or prose.
fn schemes(text: &[u8], found: &mut Vec<Secret>) {
    const SCHEMES: [&[u8]; 4] = [b"bearer", b"basic", b"negotiate", b"ntlm"];
    const PROSE: [&[u8]; 4] = [b"token", b"auth", b"authentication", b"credentials"];
    for space in memchr::memchr_iter(b' ', text) {
        let precedes = |scheme: &&[u8]| {
            let start = space.checked_sub(scheme.len());
            start.is_some_and(|start| text[start..space].eq_ignore_ascii_case(scheme))
        };
        if !SCHEMES.iter().any(precedes) {
            continue;
        }
        let start = run_end(text, space, |byte| byte == b' ');
        let body = run_end(text, start, |byte| !b" \t,;=\"'<>&".contains(&byte));
        let end = run_end(text, body, |byte| byte == b'=');
        let has_value = text.get(end).is_some_and(|&b| b == b'"' || b.is_ascii_alphanumeric());
        let is_parameter = end == body + 1 && has_value && body - start < shape::SHORTEST_TOKEN;
        if !is_parameter && !PROSE.contains(&&text[start..end]) {
            found.push(Secret::named(start..end));
        }
    }
}

/// `name=value`, `name: value` or `"name":"value"`.
struct Pair<'a> {
    name: &'a [u8],
    /// The byte in front of the name.
    opener: Option<u8>,
    is_prose: bool,
    /// Where the value, or its quote, begins.
    start: usize,
}

impl<'a> Pair<'a> {
    fn at(text: &'a [u8], separator: usize) -> Option<Self> {
        let head = &text[separator.saturating_sub(LONGEST_NAME)..separator];
        let back = |end: usize, is_inside: fn(&u8) -> bool| {
            end - head[..end].iter().rev().take_while(|byte| is_inside(byte)).count()
        };
        let end = back(head.len(), |byte| b"\"'\\ ".contains(byte));
        let begin = back(end, |byte| byte.is_ascii_alphanumeric() || b"_-.[]".contains(byte));
        let is_colon = text[separator] == b':';
        let is_spaced = is_colon || end < head.len();
        let start = run_end(text, separator + 1, |byte| is_spaced && byte == b' ');
        // `host:443` and `/keys/1:rotate` are no pairs.
        let is_pair = begin < end && (!is_colon || end < head.len() || start > separator + 1);
        is_pair.then(|| Self {
            name: &head[begin..end],
            opener: head[..begin].last().copied(),
            is_prose: is_colon && end == head.len(),
            start,
        })
    }

    fn is_in_query(&self) -> bool {
        matches!(self.opener, Some(b'?' | b'&' | b'#'))
    }

    fn value(&self, text: &[u8]) -> Range<usize> {
        let escapes = run_end(text, self.start, |byte| byte == b'\\') - self.start;
        let inside = self.start + escapes + 1;
        match text.get(inside - 1) {
            Some(&quote @ (b'"' | b'\'')) => {
                // JSON within a JSON string ends its strings as it begins them.
                let closes = |&at: &usize| {
                    let before = text[inside..inside + at].iter().rev();
                    before.take_while(|&&byte| byte == b'\\').count() % (2 * escapes + 2) == escapes
                };
                let len = memchr::memchr_iter(quote, &text[inside..]).find(closes);
                inside..len.map_or(text.len(), |len| inside + len - escapes)
            }
            Some(b'{' | b'[') => {
                let mut depth = 0;
                let len = text[inside - 1..].iter().position(|byte| {
                    depth += i64::from(b"{[".contains(byte)) - i64::from(b"}]".contains(byte));
                    depth == 0
                });
                self.start..len.map_or(text.len(), |len| inside + len)
            }
            _ => {
                let ends: &[u8] = match self.opener {
                    _ if self.is_in_query() => b"&# \t\"<>",
                    Some(b';') => b"&;?#/ \t\"<>",
                    _ => b"&;,} \t\"<>",
                };
                self.start..run_end(text, self.start, |byte| !ends.contains(&byte))
            }
        }
    }
}

/// Finds the values whose names call them secret. Returns those whose names call them harmless.
fn pairs(policy: &Policy, text: &[u8], found: &mut Vec<Secret>) -> Vec<Range<usize>> {
    let (mut kept, mut done) = (Vec::new(), 0);
    for separator in memchr::memchr2_iter(b'=', b':', text) {
        let Some(pair) = (separator >= done).then(|| Pair::at(text, separator)).flatten() else {
            continue;
        };
        let is_secret = match pair.is_in_query() {
            true => sensitive::is_secret_parameter(pair.name),
            false => sensitive::is_credential(pair.name),
        };
        if policy.keeps(pair.name) || (!is_secret && sensitive::is_trace_id(pair.name)) {
            let value = pair.value(text);
            done = value.end;
            kept.push(value);
        } else if is_secret {
            let value = pair.value(text);
            done = value.end;
            // "invalid token: expired" gives a reason, but a password may be any word.
            let is_reason = pair.is_prose
                && text[value.clone()].iter().all(u8::is_ascii_lowercase)
                && !pair.name.to_ascii_lowercase().starts_with(b"pass");
            found.extend((!is_reason).then(|| Secret::named(value)));
        } else if pair.is_in_query() {
            let end = run_end(text, pair.start, |byte| !b"&#? \t\"<>".contains(&byte));
            // What is encoded is judged in the next layer.
            let value = &text[pair.start..end];
            let is_token = !value.contains(&b'%') && sensitive::looks_like_token(value);
            found.extend(is_token.then(|| Secret::suspected(pair.start..end)));
        }
    }
    kept
}

/// Random words and JSON Web Tokens, outside the ranges that are `kept`, which are in order.
fn tokens(text: &[u8], random: RandomWords, kept: &[Range<usize>], found: &mut Vec<Secret>) {
    let is_base64 = |byte: u8| byte.is_ascii_alphanumeric() || matches!(byte, b'-' | b'_' | b'+');
    // A slash parts the words of a path, but elsewhere it may be a digit of base64.
    let (mut at, mut is_in_path, mut kept) = (0, false, kept.iter().peekable());
    while let Some(&byte) = text.get(at) {
        if let Some(range) = kept.next_if(|range| range.start <= at) {
            at = at.max(range.end);
            continue;
        }
        if !is_base64(byte) {
            is_in_path = match byte {
                b'/' => is_in_path || at == 0 || b" :<(\"'".contains(&text[at - 1]),
                b'?' | b'#' | b' ' | b'"' => false,
                _ => is_in_path,
            };
            at += 1;
            continue;
        }
        let mut end = run_end(text, at, |byte| is_base64(byte) || (byte == b'/' && !is_in_path));
        let run = &text[at..end];
        if starts_with_placeholder(run) && run.len() == PLACEHOLDER_LEN {
            // Redacted before.
        } else if run.starts_with(b"eyJ")
            && (run.len() >= shape::SHORTEST_TOKEN || text.get(end) == Some(&b'.'))
        {
            // `{"` in base64.
            end = run_end(text, end, |byte| is_base64(byte) || b".=".contains(&byte));
            found.push(Secret::named(at..end));
        } else if random == RandomWords::Hidden && shape::is_token(run) {
            let padded = run_end(text, end, |byte| byte == b'=');
            if !text.get(padded).is_some_and(u8::is_ascii_alphanumeric) {
                end = padded;
            }
            found.push(Secret::suspected(at..end));
        }
        at = end;
    }
}
