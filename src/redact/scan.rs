//! Finds secrets in any text: a path, a URL, JSON or a message, percent-encoded or not.

use std::ops::Range;

use super::key::{PLACEHOLDER_LEN, starts_with_placeholder};
use super::secret::{Secret, run_end};
use super::{Policy, pairs, shape};

/// A URL in a URL in a URL.
const ENCODINGS: usize = 3;
/// Of a user with a password, where no delimiter bounds the search for its other end.
const LONGEST_LOGIN: usize = 256;

/// A text with one round of percent-encoding, and of JSON's `\u00XX`, undone.
pub struct Decoded {
    pub text: Vec<u8>,
    /// Where each byte stood, and then the end.
    places: Vec<usize>,
}

impl Decoded {
    /// `None` if nothing is encoded.
    pub fn of(encoded: &[u8]) -> Option<Self> {
        memchr::memchr2(b'%', b'\\', encoded)?;
        let (mut text, mut places, mut at) = (Vec::new(), Vec::new(), 0);
        while let Some(&byte) = encoded.get(at) {
            let mut escaped = [0];
            let opener = [&b"%"[..], b"\\u00"].into_iter().find(|it| encoded[at..].starts_with(it));
            let len = opener.map(|opener| opener.len() + 2).filter(|len| {
                let digits = encoded.get(at + len - 2..at + len);
                digits.is_some_and(|it| hex::decode_to_slice(it, &mut escaped).is_ok())
            });
            text.push(if len.is_some() { escaped[0] } else { byte });
            places.push(at);
            at += len.unwrap_or(1);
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
    logins(text, found);
    schemes(text, found);
    let kept = pairs::find(policy, text, found);
    match Decoded::of(text).filter(|_| left > 0) {
        Some(decoded) => {
            let first = found.len();
            layers(policy, &decoded.text, random, left - 1, found);
            decoded.map_back(&mut found[first..]);
        }
        None => tokens(text, random, &kept, found),
    }
}

/// RFC 3986 §3.2.1.
fn user_info(text: &[u8], found: &mut Vec<Secret>) {
    for start in memchr::memchr_iter(b':', text).filter(|&at| text[at..].starts_with(b"://")) {
        let start = start + 3;
        let end = run_end(text, start, |byte| !b"/?# \"".contains(&byte));
        // What follows a colon and is no port is a password, which may hold an unescaped slash.
        let mut parts = text[start..end].splitn(2, |&byte| byte == b':').skip(1);
        let is_cut = parts.next().is_some_and(|port| !port.iter().all(u8::is_ascii_digit));
        let len = memchr::memrchr(b'@', &text[start..end]).or_else(|| {
            let near = &text[start..text.len().min(start + LONGEST_LOGIN)];
            let word = &near[..run_end(near, 0, |byte| !b" \"[".contains(&byte))];
            memchr::memchr(b'@', word).filter(|_| is_cut)
        });
        found.extend(len.map(|len| Secret::named(start..start + len)));
    }
}

/// `user:password@host` without a scheme, as in a CONNECT's target or a database's address.
fn logins(text: &[u8], found: &mut Vec<Secret>) {
    const ADDRESSES: [&[u8]; 7] =
        [b"acct:", b"from:", b"mailto:", b"sip:", b"sips:", b"to:", b"xmpp:"];
    for end in memchr::memchr_iter(b'@', text) {
        let before = text[end.saturating_sub(LONGEST_LOGIN)..end].iter().rev();
        let start = end - before.take_while(|byte| !b" \t\"'(<=/@".contains(byte)).count();
        let login = &text[start..end];
        let has_password = memchr::memchr(b':', login).is_some_and(|at| at + 1 < login.len());
        // A name may be followed by a version, a size or a digest instead.
        let host = &text[end + 1..run_end(text, end + 1, |it| it.is_ascii_digit() || it == b'.')];
        let has_host = match host {
            [] => !text[end..].starts_with(b"@sha256:"),
            number => memchr::memchr_iter(b'.', number).count() == 3,
        };
        let is_harmless = !has_host || ADDRESSES.iter().any(|it| login.starts_with(it));
        found.extend((has_password && !is_harmless).then(|| Secret::named(start..end)));
    }
}

/// What follows an authentication scheme (RFC 9110 §11.4), unless it is a parameter or prose.
fn schemes(text: &[u8], found: &mut Vec<Secret>) {
    const SCHEMES: [&[u8]; 4] = [b"bearer", b"basic", b"negotiate", b"ntlm"];
    const PROSE: [&[u8]; 4] = [b"token", b"auth", b"authentication", b"credentials"];
    let mut done = 0;
    // A form's encoding writes the space as a plus, but only `Bearer` is no word of a search.
    for space in memchr::memchr2_iter(b' ', b'+', text) {
        let precedes = |scheme: &&[u8]| {
            let start = space.checked_sub(scheme.len());
            start.is_some_and(|start| text[start..space].eq_ignore_ascii_case(scheme))
        };
        let schemes = if text[space] == b'+' { &SCHEMES[..1] } else { &SCHEMES };
        if space < done || !schemes.iter().any(precedes) {
            continue;
        }
        let start = run_end(text, space + 1, |byte| byte == b' ');
        let body = run_end(text, start, |byte| !b" \t,;=\"'<>&".contains(&byte));
        let end = run_end(text, body, |byte| byte == b'=');
        done = end;
        let is_parameter = end == body + 1
            && text.get(end).is_some_and(|&next| {
                next == b'"'
                    || (next.is_ascii_alphanumeric() && body - start < shape::SHORTEST_TOKEN)
            });
        let word = text[start..end].strip_suffix(b".").unwrap_or(&text[start..end]);
        // The other schemes are English words too, and take base64, which is not all small letters.
        let is_prose = PROSE.iter().any(|it| word.eq_ignore_ascii_case(it))
            || (!precedes(&SCHEMES[0]) && word.iter().all(u8::is_ascii_lowercase));
        if !is_parameter && !is_prose {
            found.push(Secret::named(start..end));
        }
    }
}

/// Random words and JSON Web Tokens, outside the ranges that are `kept`, which are in order.
fn tokens(text: &[u8], random: RandomWords, kept: &[Range<usize>], found: &mut Vec<Secret>) {
    let is_base64 = |byte: u8| byte.is_ascii_alphanumeric() || b"-_+~".contains(&byte);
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
        // Secrets that have a tilde, such as Azure's, have dots too.
        if text[at..end].contains(&b'~') {
            end = run_end(text, end, |byte| is_base64(byte) || byte == b'.');
        }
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
