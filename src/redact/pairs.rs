//! Finds the values that their names call secret, in a query, JSON, a printed struct or prose.

use std::ops::Range;

use super::Policy;
use super::secret::{Secret, run_end};
use crate::http::sensitive;

/// Of a parameter's name, which bounds the look back from each separator.
const LONGEST_NAME: usize = 64;

/// `name=value`, `name: value`, `"name":"value"`, `name => value` or `<name>value`.
struct Pair<'a> {
    name: &'a [u8],
    /// The name, and some of what stands in front of it.
    phrase: &'a [u8],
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
        let begin = back(end, |byte| byte.is_ascii_alphanumeric() || b"_-.[]$".contains(byte));
        let is_colon = text[separator] == b':';
        let opener = head[..begin].last().copied();
        let after = separator + 1 + usize::from(text[separator..].starts_with(b"=>"));
        let is_spaced = end < head.len() || !matches!(opener, Some(b'?' | b'&' | b';'));
        let pair = Self {
            name: &head[begin..end],
            phrase: &head[..end],
            opener,
            is_prose: is_colon && end == head.len(),
            start: run_end(text, after, |byte| (is_colon || is_spaced) && byte == b' '),
        };
        let is_tight = pair.is_prose && pair.start == separator + 1;
        let is_named = begin < end && (text[separator] != b'>' || opener == Some(b'<'));
        (is_named && !(is_tight && pair.is_address(text))).then_some(pair)
    }

    /// `https://h`, `auth:443`, `/v1/token:refresh` and `urn:token:jwt` are no pairs.
    fn is_address(&self, text: &[u8]) -> bool {
        let digits = run_end(text, self.start, |byte| byte.is_ascii_digit());
        let is_port = digits > self.start && !text.get(digits).is_some_and(u8::is_ascii_alphabetic);
        match text.get(self.start) {
            Some(b'"' | b'\'' | b'\\' | b'[' | b'{') => false,
            Some(b'/') | None => true,
            _ => {
                matches!(self.opener, Some(b'/' | b':'))
                    || (is_port && !sensitive::is_password(self.name))
            }
        }
    }

    fn is_in_query(&self) -> bool {
        !self.is_prose && matches!(self.opener, Some(b'?' | b'&' | b'#'))
    }

    fn is_called(&self, ending: &str) -> bool {
        self.name.to_ascii_lowercase().ends_with(ending.as_bytes())
    }

    fn is_trace_id(&self) -> bool {
        let is_last_word = self.name.eq_ignore_ascii_case(b"id");
        sensitive::is_trace_id(if is_last_word { self.phrase } else { self.name })
    }

    fn value(&self, text: &[u8]) -> Range<usize> {
        let is_url = text.starts_with(b"/") || text.starts_with(b"http");
        let ends: &[u8] = match self.opener {
            _ if self.is_in_query() => b"&# \t\"<>",
            Some(b';') if is_url => b"&;?#/ \t\"<>",
            Some(b';') => b"; \t\"<>",
            _ => b"&;,} \t\"<>",
        };
        let word = |start| start..run_end(text, start, |byte| !ends.contains(&byte));
        // Brackets are part of their range, but quotes are not.
        let is_followed =
            |it: &Range<usize>| word(it.end).len() > usize::from(it.start > self.start);
        match enclosed(text, self.start) {
            // A password may begin with a quote or a bracket.
            Some(value) if self.is_in_query() && is_followed(&value) => {
                self.start..word(value.end).end
            }
            Some(value) => value,
            None => word(self.start),
        }
    }

    /// The value, or what it only introduces.
    fn secret(&self, text: &[u8]) -> Range<usize> {
        let value = self.value(text);
        match (&text[value.clone()], &text[value.end..]) {
            _ if value.start != self.start => value,
            (word, [b' ', ..]) if sensitive::is_scheme(word) => {
                Self { start: value.end + 1, ..*self }.value(text)
            }
            // `Some("…")`.
            ([.., b'('] | [.., b'(', b'\\'], [b'"', ..]) => {
                let quote = value.end - usize::from(text[value.end - 1] == b'\\');
                enclosed(text, quote).unwrap_or(value)
            }
            (_, [b';', ..]) if self.is_called("cookie") => {
                let mut end = value.end;
                while text.get(end) == Some(&b';') {
                    let pair = run_end(text, end + 1, |byte| byte == b' ');
                    end = run_end(text, pair, |byte| !b"; \t<>".contains(&byte));
                }
                value.start..end
            }
            _ => value,
        }
    }

    /// "invalid token: expired" gives a reason, but a password may be any word.
    fn gives_reason(&self, text: &[u8], value: &Range<usize>) -> bool {
        self.is_prose
            && !matches!(text[value.start - 1], b'"' | b'\'')
            && text[value.clone()].iter().all(u8::is_ascii_lowercase)
            && !sensitive::is_password(self.name)
            && !(value.start > self.start && self.is_called("authorization"))
    }
}

/// What stands in the quotes that open at `start`, or the brackets with their content.
fn enclosed(text: &[u8], start: usize) -> Option<Range<usize>> {
    let escapes = run_end(text, start, |byte| byte == b'\\') - start;
    let inside = start + escapes + 1;
    match *text.get(inside - 1)? {
        quote @ (b'"' | b'\'') => {
            // JSON within a JSON string ends its strings as it begins them.
            let closes = |&at: &usize| {
                let before = text[inside..inside + at].iter().rev();
                before.take_while(|&&byte| byte == b'\\').count() % (2 * escapes + 2) == escapes
            };
            let len = memchr::memchr_iter(quote, &text[inside..]).find(closes);
            Some(inside..len.map_or(text.len(), |len| inside + len - escapes))
        }
        b'{' | b'[' => {
            let mut depth = 0;
            let len = text[inside - 1..].iter().position(|byte| {
                depth += i64::from(b"{[".contains(byte)) - i64::from(b"}]".contains(byte));
                depth == 0
            });
            Some(start..len.map_or(text.len(), |len| inside + len))
        }
        _ => None,
    }
}

/// Returns the values whose names call them harmless.
pub fn find(policy: &Policy, text: &[u8], found: &mut Vec<Secret>) -> Vec<Range<usize>> {
    let (mut kept, mut done) = (Vec::<Range<usize>>::new(), 0);
    for separator in memchr::memchr3_iter(b'=', b':', b'>', text) {
        let Some(pair) = (separator >= done).then(|| Pair::at(text, separator)).flatten() else {
            continue;
        };
        let is_secret = match pair.is_in_query() {
            true => sensitive::is_secret_parameter(pair.name),
            false => sensitive::is_credential(pair.name),
        };
        if policy.keeps(pair.name) {
            let value = pair.value(text);
            done = value.end;
            kept.push(value);
        } else if !is_secret && pair.is_trace_id() {
            // A named secret may still stand within its value.
            if kept.last().is_none_or(|last| last.end <= separator) {
                kept.push(pair.value(text));
            }
        } else if is_secret {
            let value = pair.secret(text);
            // What was taken for the value may be the name of the next, as in `Token token="…"`.
            done = value.end - usize::from(matches!(text[value.clone()], [.., b'=' | b':']));
            found.extend((!pair.gives_reason(text, &value)).then(|| Secret::named(value)));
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
