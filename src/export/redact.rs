//! Replaces credentials by placeholders that are equal for equal values.
//!
//! A placeholder is a keyed hash. The key is the capture's first TCP packet, whose sequence numbers
//! are random and never exported. So the same capture always gives the same output, and a reader
//! who lacks the capture cannot test guesses of a weak password.

use std::borrow::Cow;
use std::collections::VecDeque;
use std::sync::OnceLock;

use percent_encoding::{AsciiSet, CONTROLS};
use ring::hmac;

use crate::capture::Packet;
use crate::compression::block::Span;
use crate::compression::{Block, ChangeKind, Field};
use crate::engine::Watcher;
use crate::http::{Exchange, FieldSection, sensitive};
use crate::net::NotTcp;
use crate::tcp::ConnectionId;

/// A shorter secret could stand in another value by chance.
const SHORTEST_ECHO: usize = 12;
/// The bytes of one connection's latest secrets that are looked for in other values.
const ECHO_BYTES: usize = 4096;
/// What `grpc-message` has to encode.
const GRPC_MESSAGE: &AsciiSet = &CONTROLS.add(b'%');

#[derive(Default)]
pub struct Key(OnceLock<hmac::Key>);

impl Watcher for Option<&Key> {
    #[inline]
    fn packet(&mut self, packet: &Packet<'_>, held: Result<ConnectionId, NotTcp>) {
        if let (Some(key), Ok(_)) = (self, held) {
            key.0.get_or_init(|| hmac::Key::new(hmac::HMAC_SHA256, packet.data));
        }
    }
}

impl Key {
    fn write_placeholder(&self, out: &mut Vec<u8>, secret: &[u8]) {
        let tag = self.0.get().map(|key| hex::encode(&hmac::sign(key, secret).as_ref()[..6]));
        out.extend_from_slice(format!("REDACTED-{}", tag.unwrap_or_default()).as_bytes());
    }
}

/// For one connection or stream. It remembers secrets, as error messages often quote them.
#[derive(Clone)]
pub struct Redactor<'k> {
    key: &'k Key,
    recent: VecDeque<Vec<u8>>,
}

impl<'k> Redactor<'k> {
    pub fn new(key: &'k Key) -> Self {
        Self { key, recent: VecDeque::new() }
    }

    pub fn stream(&mut self, stream: &Exchange) -> Exchange {
        let mut stream = stream.clone();
        stream.sections.iter_mut().for_each(|block| self.list(&mut block.list));
        stream
    }

    pub fn block(&mut self, block: &FieldSection) -> FieldSection {
        let mut block = block.clone();
        self.list(&mut block.list);
        block
    }

    /// A message for people, in which any long random word may be a token.
    pub fn text(&mut self, text: &[u8]) -> Vec<u8> {
        let mut out = Vec::new();
        self.words(&mut out, text, true);
        self.hide_echoes(&out).unwrap_or(out)
    }

    fn list(&mut self, list: &mut Block) {
        rewrite_values(list, |name, value| self.value(name, value));
        rewrite_values(list, |_, value| self.hide_echoes(value));
    }

    /// `None` if the value can stay.
    fn value(&mut self, name: Option<&[u8]>, value: &[u8]) -> Option<Vec<u8>> {
        let mut out = Vec::new();
        match name.map(<[u8]>::to_ascii_lowercase).as_deref() {
            // What is hidden only because it cannot be judged is not looked for elsewhere.
            None => self.key.write_placeholder(&mut out, value),
            Some(name) if name.ends_with(b"-bin") => self.key.write_placeholder(&mut out, value),
            Some(b"cookie") => self.cookies(&mut out, value, usize::MAX),
            Some(b"set-cookie") => self.cookies(&mut out, value, 1),
            Some(b":authority" | b"host") => {
                let (user, host) = value.split_at(memchr::memrchr(b'@', value).unwrap_or(0));
                self.hide(&mut out, user);
                out.extend_from_slice(host);
            }
            Some(b"grpc-message") => {
                let message = Cow::from(percent_encoding::percent_decode(value));
                let redacted = Some(self.text(&message)).filter(|text| *text != *message)?;
                out = percent_encoding::percent_encode(&redacted, GRPC_MESSAGE).to_string().into();
            }
            Some(name) if sensitive::is_credential(name) => self.credential(&mut out, value),
            // JSON and lists of subprotocols name their credentials themselves.
            Some(name)
                if (value.starts_with(b"{") || name == b"sec-websocket-protocol")
                    && sensitive::is_credential(value) =>
            {
                self.hide(&mut out, value);
            }
            Some(_) => self.words(&mut out, value, false),
        }
        (out != value).then_some(out)
    }

    fn hide(&mut self, out: &mut Vec<u8>, secret: &[u8]) {
        if !secret.is_empty() {
            self.key.write_placeholder(out, secret);
        }
        if (SHORTEST_ECHO..=ECHO_BYTES).contains(&secret.len()) {
            self.recent.retain(|known| known != secret);
            self.recent.push_back(secret.to_vec());
            while self.recent.iter().map(Vec::len).sum::<usize>() > ECHO_BYTES {
                self.recent.pop_front();
            }
        }
    }

    /// `None` if the value quotes no recent secret.
    fn hide_echoes(&self, value: &[u8]) -> Option<Vec<u8>> {
        let mut redacted: Option<Vec<u8>> = None;
        for secret in &self.recent {
            let (text, mut out, mut end) = (redacted.as_deref().unwrap_or(value), Vec::new(), 0);
            for start in memchr::memmem::find_iter(text, secret) {
                out.extend_from_slice(&text[end..start]);
                self.key.write_placeholder(&mut out, secret);
                end = start + secret.len();
            }
            if end > 0 {
                out.extend_from_slice(&text[end..]);
                redacted = Some(out);
            }
        }
        redacted
    }

    /// Keeps a registered authentication scheme, which helps in debugging and is no secret.
    fn credential(&mut self, out: &mut Vec<u8>, value: &[u8]) {
        const SCHEMES: [&[u8]; 6] =
            [b"basic ", b"bearer ", b"digest ", b"dpop ", b"negotiate ", b"ntlm "];
        let starts = |scheme: &&[u8]| {
            value.get(..scheme.len()).is_some_and(|start| start.eq_ignore_ascii_case(scheme))
        };
        let (scheme, secret) =
            value.split_at(SCHEMES.into_iter().find(starts).map_or(0, <[u8]>::len));
        out.extend_from_slice(scheme);
        self.hide(out, secret);
    }

    /// Hides the values of the first `count` pairs, and of any other that is no known attribute.
    fn cookies(&mut self, out: &mut Vec<u8>, value: &[u8], count: usize) {
        const ATTRIBUTES: [&[u8]; 9] = [
            b"domain",
            b"expires",
            b"httponly",
            b"max-age",
            b"partitioned",
            b"path",
            b"priority",
            b"samesite",
            b"secure",
        ];
        for (index, pair) in value.split_inclusive(|&byte| byte == b';').enumerate() {
            let (pair, separator) = pair.split_at(pair.len() - usize::from(pair.ends_with(b";")));
            let equals = pair.iter().position(|&byte| byte == b'=');
            let name = pair[..equals.unwrap_or(pair.len())].trim_ascii();
            let is_attribute = ATTRIBUTES.iter().any(|known| name.eq_ignore_ascii_case(known));
            // Base64 ends in `=`, which makes a cookie without a name look like one without a value.
            let is_named = |&at: &usize| pair[at..].iter().any(|&byte| byte != b'=');
            let kept = match equals {
                _ if index >= count && is_attribute && !pair.contains(&b'\n') => {
                    if memchr::memchr_iter(b'=', pair).count() > 1 {
                        0
                    } else {
                        pair.len()
                    }
                }
                Some(at) if is_named(&at) || name.len() < 8 => at + 1,
                _ => pair.len() - pair.trim_ascii_start().len(),
            };
            out.extend_from_slice(&pair[..kept]);
            self.hide(out, &pair[kept..]);
            out.extend_from_slice(separator);
        }
    }

    /// A value that is no credential by its name, but may hold some: in URLs, or as bare tokens.
    fn words(&mut self, out: &mut Vec<u8>, value: &[u8], is_prose: bool) {
        let is_separator = |byte: &u8| b" \t<>\"".contains(byte);
        let mut follows_scheme = false;
        for word in value.split_inclusive(is_separator) {
            let (word, separator) =
                word.split_at(word.len() - usize::from(word.last().is_some_and(is_separator)));
            // A challenge has parameters where a credential would be: `Bearer realm="shop"`.
            let is_parameter = word.ends_with(b"=") && separator == b"\"";
            let is_token = is_prose && !word.starts_with(b"/") && sensitive::looks_like_token(word);
            match (follows_scheme && !is_parameter) || is_token {
                true => self.hide(out, word),
                false => self.url(out, word),
            }
            out.extend_from_slice(separator);
            follows_scheme = word.eq_ignore_ascii_case(b"bearer")
                || word.eq_ignore_ascii_case(b"basic")
                || (follows_scheme && word.is_empty());
        }
    }

    fn url(&mut self, out: &mut Vec<u8>, mut rest: &[u8]) {
        if let Some(start) = memchr::memmem::find(rest, b"://").map(|at| at + 3) {
            let authority = rest[start..].split(|byte| b"/?#".contains(byte)).next();
            let user_len = authority.and_then(|authority| memchr::memrchr(b'@', authority));
            if let Some(len) = user_len.filter(|_| !rest[..start].contains(&b'?')) {
                out.extend_from_slice(&rest[..start]);
                self.hide(out, &rest[start..start + len]);
                rest = &rest[start + len..];
            }
        }
        let is_separator = |byte: &u8| b"?#&;".contains(byte);
        let mut is_query = false;
        for piece in rest.split_inclusive(is_separator) {
            let (piece, separator) =
                piece.split_at(piece.len() - usize::from(piece.last().is_some_and(is_separator)));
            self.parameter(out, piece, is_query);
            out.extend_from_slice(separator);
            is_query |= matches!(separator, b"?" | b"#");
        }
    }

    fn parameter(&mut self, out: &mut Vec<u8>, piece: &[u8], is_query: bool) {
        let decode = |bytes| Cow::from(percent_encoding::percent_decode(bytes));
        let start = piece.iter().position(|&byte| byte == b'=').map_or(0, |at| at + 1);
        let (name, value) = (decode(&piece[..start.saturating_sub(1)]), &piece[start..]);
        let decoded = decode(value);
        // A value may be another URL, with parameters of its own.
        let hides_pair = || {
            let names = decoded.split_inclusive(|byte| b"?#&=".contains(byte));
            names.filter_map(|name| name.strip_suffix(b"=")).any(sensitive::is_secret_parameter)
                || (decoded.contains(&b'@') && memchr::memmem::find(&decoded, b"://").is_some())
        };
        let is_secret = match is_query {
            true => {
                sensitive::is_secret_parameter(&name)
                    || sensitive::looks_like_token(&decoded)
                    || hides_pair()
            }
            false => !name.contains(&b'/') && sensitive::is_credential(&name),
        };
        if is_query && sensitive::looks_like_token(&name) && value.iter().all(|&b| b == b'=') {
            self.hide(out, piece);
        } else if is_secret {
            out.extend_from_slice(&piece[..start]);
            self.hide(out, value);
        } else {
            self.web_tokens(out, piece);
        }
    }

    /// JSON Web Tokens, wherever they stand.
    fn web_tokens(&mut self, out: &mut Vec<u8>, mut rest: &[u8]) {
        while let Some(start) = memchr::memmem::find(rest, b"eyJ") {
            let is_inside = |byte: &&u8| byte.is_ascii_alphanumeric() || b"-_.".contains(byte);
            let end = start + rest[start..].iter().take_while(is_inside).count();
            let kept =
                if sensitive::looks_like_credential(&rest[start..end]) { start } else { end };
            out.extend_from_slice(&rest[..kept]);
            self.hide(out, &rest[kept..end]);
            rest = &rest[end..];
        }
        out.extend_from_slice(rest);
    }
}

/// Replaces values of fields and of table entries. `rewrite` is given the name, if it was captured.
fn rewrite_values(
    list: &mut Block,
    mut rewrite: impl FnMut(Option<&[u8]>, &[u8]) -> Option<Vec<u8>>,
) {
    let mut replace = |list: &mut Block, name: Span, value: Span, is_captured: bool| {
        let name = list.text(name).filter(|_| is_captured);
        let new = list.text(value).and_then(|value| rewrite(name, value));
        new.map_or(value, |new| list.store(&new))
    };
    for index in 0..list.fields.len() {
        let Field { name, value, unknown_entry, .. } = list.fields[index];
        list.fields[index].value = replace(list, name, value, unknown_entry.is_none());
    }
    for index in 0..list.changes.len() {
        let mut kind = list.changes[index].kind;
        if let ChangeKind::Insert(entry)
        | ChangeKind::Evict(entry)
        | ChangeKind::Substitute { entry, .. } = &mut kind
        {
            entry.value = replace(list, entry.name, entry.value, entry.unknown_entry.is_none());
        }
        list.changes[index].kind = kind;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn redacted(name: Option<&str>, value: &str) -> String {
        let key = Key(hmac::Key::new(hmac::HMAC_SHA256, b"packet").into());
        let out = Redactor::new(&key).value(name.map(str::as_bytes), value.as_bytes());
        let out = out.map_or(value.to_owned(), |out| String::from_utf8(out).unwrap());
        regex::Regex::new("REDACTED-[0-9a-f]{12}").unwrap().replace_all(&out, "#").into_owned()
    }

    #[test]
    fn secrets_go_and_their_surroundings_stay() {
        for (name, value, expected) in [
            ("authorization", "Bearer abc", "Bearer #"),
            ("Authorization", "hunter2 x", "#"),
            ("x-api-key", "k", "#"),
            ("cookie", "a=1; b=2=3; c2VjcmV0c2VjcmV0==", "a=#; b=#; #"),
            ("set-cookie", "path=s; Path=/; Secure; x=y", "path=#; Path=/; Secure; x=#"),
            (
                ":path",
                "/a?page=2&access%5Ftoken=s&q=4f9a1c0e7b2d48f6a3c5",
                "/a?page=2&access%5Ftoken=#&q=#",
            ),
            (":path", "/a;jsessionid=s?next=%2Fb%3Fcode%3Ds", "/a;jsessionid=#?next=#"),
            (":path", "/verify/eyJhbGci.eyJzdWIi.c2ln/x", "/verify/#/x"),
            ("location", "https://me:pw@h/#id_token=s", "https://#@h/#id_token=#"),
            ("link", "</a?key=s>; rel=preload", "</a?key=#>; rel=preload"),
            ("x-upstream", "failed for Bearer abc today", "failed for Bearer # today"),
            (":authority", "me:pw@h:80", "#@h:80"),
            ("grpc-message", "no: Bearer%20abc %C3%A9", "no: Bearer # %C3%A9"),
            ("grpc-message", "bad 4f9a1c0e7b2d48f6a3c5", "bad #"),
            ("x-context", r#"{"password":"a b"}"#, "#"),
            ("x-details-bin", "AAEC", "#"),
            ("www-authenticate", r#"Bearer error="expired""#, r#"Bearer error="expired""#),
            ("content-type", "text/html; charset=utf-8", "text/html; charset=utf-8"),
            (":path", "/keys/7?sort=name", "/keys/7?sort=name"),
        ] {
            assert_eq!(redacted(Some(name), value), expected, "{name}: {value}");
        }
    }

    #[test]
    fn a_value_of_unknown_name_may_be_a_secret() {
        assert_eq!(redacted(None, "anything"), "#");
    }

    #[test]
    fn placeholders_are_equal_for_equal_values_under_one_key() {
        let hide = |key: &[u8], secret: &[u8]| {
            Redactor::new(&Key(hmac::Key::new(hmac::HMAC_SHA256, key).into())).value(None, secret)
        };
        assert_eq!(hide(b"k", b"a"), hide(b"k", b"a"));
        assert_ne!(hide(b"k", b"a"), hide(b"k", b"b"));
        assert_ne!(hide(b"k", b"a"), hide(b"j", b"a"));
    }
}
