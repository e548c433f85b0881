//! JSON, appended to a buffer.
//!
//! Beyond what JSON demands, it escapes every character that a terminal would act on. Records are
//! written key by key, without a value tree, because that is most of an export's work.

use std::borrow::Cow;
use std::fmt::Display;
use std::io::{self, Write};
use std::net::SocketAddr;
use std::time::Duration;

use serde::Serialize;

use crate::text;
use crate::time::{self, Timestamp};

pub trait Value {
    fn write(self, out: &mut Vec<u8>);
}

/// An object between its braces.
pub struct Object<'a> {
    out: &'a mut Vec<u8>,
    is_empty: bool,
}

#[inline]
pub fn object(out: &mut Vec<u8>, fill: impl FnOnce(&mut Object<'_>)) {
    out.push(b'{');
    fill(&mut Object { out, is_empty: true });
    out.push(b'}');
}

/// The first keys of an object, to be used by [`Object::splice`].
pub fn fragment(fill: impl FnOnce(&mut Object<'_>)) -> Vec<u8> {
    let mut out = Vec::with_capacity(128);
    fill(&mut Object { out: &mut out, is_empty: true });
    out
}

#[inline]
pub fn array<T>(
    out: &mut Vec<u8>,
    items: impl IntoIterator<Item = T>,
    mut write: impl FnMut(&mut Vec<u8>, T),
) {
    out.push(b'[');
    for (index, item) in items.into_iter().enumerate() {
        if index > 0 {
            out.push(b',');
        }
        write(out, item);
    }
    out.push(b']');
}

impl Object<'_> {
    /// Writes the key. The caller appends one value.
    #[inline(always)]
    pub fn key(&mut self, key: &'static str) -> &mut Vec<u8> {
        self.out.extend_from_slice(if self.is_empty { b"\"" } else { b",\"" });
        self.out.extend_from_slice(key.as_bytes());
        self.out.extend_from_slice(b"\":");
        self.is_empty = false;
        self.out
    }

    /// Starts an empty object with a [`fragment`].
    #[inline]
    pub fn splice(&mut self, fragment: &[u8]) -> &mut Self {
        self.out.extend_from_slice(fragment);
        self.is_empty = false;
        self
    }

    #[inline(always)]
    pub fn put(&mut self, key: &'static str, value: impl Value) -> &mut Self {
        value.write(self.key(key));
        self
    }

    /// Leaves the key out for `None`, where [`Object::put`] writes `null`.
    #[inline]
    pub fn put_some(&mut self, key: &'static str, value: Option<impl Value>) -> &mut Self {
        match value {
            Some(value) => self.put(key, value),
            None => self,
        }
    }

    /// Captured bytes: as text, and exactly under `hex_key` if they are not UTF-8.
    pub fn bytes(
        &mut self,
        key: &'static str,
        hex_key: &'static str,
        bytes: Option<&[u8]>,
    ) -> &mut Self {
        let inexact = bytes.filter(|bytes| !bytes.is_ascii() && str::from_utf8(bytes).is_err());
        self.put(key, bytes.map(Lossy)).put_some(hex_key, inexact.map(Hex))
    }

    pub fn object(&mut self, key: &'static str, fill: impl FnOnce(&mut Object<'_>)) -> &mut Self {
        object(self.key(key), fill);
        self
    }

    pub fn list(&mut self, key: &'static str, values: impl IntoIterator<Item: Value>) -> &mut Self {
        array(self.key(key), values, |out, value| value.write(out));
        self
    }

    pub fn objects<T>(
        &mut self,
        key: &'static str,
        items: impl IntoIterator<Item = T>,
        mut fill: impl FnMut(&mut Object<'_>, T),
    ) -> &mut Self {
        array(self.key(key), items, |out, item| object(out, |object| fill(object, item)));
        self
    }
}

#[inline]
fn may_need_escape(byte: u8) -> bool {
    !text::is_printable_ascii(byte) | (byte == b'"') | (byte == b'\\')
}

/// Whether the bytes can stand between quotes as they are.
#[inline]
pub fn is_plain(bytes: &[u8]) -> bool {
    !text::has_byte(bytes, may_need_escape)
}

/// The inside of a string.
fn escape(out: &mut impl Write, mut rest: &str) -> io::Result<()> {
    while let Some(at) = rest.bytes().position(may_need_escape)
        && let Some(special) = rest[at..].chars().next()
    {
        out.write_all(&rest.as_bytes()[..at])?;
        match special {
            '"' | '\\' => out.write_all(&[b'\\', special as u8])?,
            '\n' => out.write_all(b"\\n")?,
            '\r' => out.write_all(b"\\r")?,
            '\t' => out.write_all(b"\\t")?,
            _ if !text::is_unsafe(special) => {
                out.write_all(special.encode_utf8(&mut [0; 4]).as_bytes())?
            }
            _ => {
                let mut units = [0; 2];
                for unit in special.encode_utf16(&mut units) {
                    write!(out, "\\u{unit:04x}")?;
                }
            }
        }
        rest = &rest[at + special.len_utf8()..];
    }
    out.write_all(rest.as_bytes())
}

/// Writes a JSON text and a line end. What a terminal would act on can only be in its strings.
pub fn write_safely(json: &str, out: &mut impl Write) -> io::Result<()> {
    for piece in json.split_inclusive(|c| c != '\n' && text::is_unsafe(c)) {
        let safe = piece.trim_end_matches(|c| c != '\n' && text::is_unsafe(c));
        out.write_all(safe.as_bytes())?;
        escape(out, &piece[safe.len()..])?;
    }
    writeln!(out)
}

/// Bytes as a string, with replacement characters where they are not UTF-8.
pub struct Lossy<'a>(pub &'a [u8]);

impl Value for Lossy<'_> {
    fn write(self, out: &mut Vec<u8>) {
        out.push(b'"');
        if is_plain(self.0) {
            out.extend_from_slice(self.0);
        } else if !text::has_byte(self.0, |byte| !text::is_printable_ascii(byte)) {
            escape_ascii(out, self.0);
        } else {
            // Writing to a vector cannot fail.
            let _ = match str::from_utf8(self.0) {
                Ok(text) => escape(out, text),
                Err(_) => escape(out, &String::from_utf8_lossy(self.0)),
            };
        }
        out.push(b'"');
    }
}

/// For printable bytes. JSON within a string has a quote every few bytes, so this does not branch.
fn escape_ascii(out: &mut Vec<u8>, bytes: &[u8]) {
    static WIDTHS: [u8; 256] = {
        let mut widths = [1; 256];
        widths[b'"' as usize] = 2;
        widths[b'\\' as usize] = 2;
        widths
    };
    for piece in bytes.chunks(128) {
        let (mut escaped, mut last) = ([b'\\'; 256], u8::MAX);
        for &byte in piece {
            last = last.wrapping_add(WIDTHS[usize::from(byte)]);
            escaped[usize::from(last)] = byte;
        }
        out.extend_from_slice(&escaped[..=last.into()]);
    }
}

/// One of our own names, which never needs an escape.
pub struct Word(pub &'static str);

impl Value for Word {
    #[inline]
    fn write(self, out: &mut Vec<u8>) {
        out.push(b'"');
        out.extend_from_slice(self.0.as_bytes());
        out.push(b'"');
    }
}

pub struct Hex<'a>(pub &'a [u8]);

impl Value for Hex<'_> {
    fn write(self, out: &mut Vec<u8>) {
        let start = out.len() + 1;
        let end = start + 2 * self.0.len();
        out.resize(end + 1, b'"');
        let _ = hex::encode_to_slice(self.0, &mut out[start..end]);
    }
}

/// A string as the type displays itself.
pub struct Shown<T>(pub T);

impl<T: Display> Value for Shown<T> {
    fn write(self, out: &mut Vec<u8>) {
        let start = out.len() + 1;
        let _ = write!(out, "\"{}", self.0);
        if is_plain(&out[start..]) {
            return out.push(b'"');
        }
        let text = out.split_off(start);
        out.pop();
        Lossy(&text).write(out);
    }
}

/// Whatever serde can write.
pub struct Serialized<T>(pub T);

struct SafeStrings;

impl serde_json::ser::Formatter for SafeStrings {
    fn write_string_fragment<W: ?Sized + Write>(
        &mut self,
        mut writer: &mut W,
        fragment: &str,
    ) -> io::Result<()> {
        escape(&mut writer, fragment)
    }
}

impl<T: Serialize> Value for Serialized<T> {
    fn write(self, out: &mut Vec<u8>) {
        let _ = self.0.serialize(&mut serde_json::Serializer::with_formatter(out, SafeStrings));
    }
}

/// Milliseconds, always with six decimals, so that no reader infers an integer column.
pub struct Millis(pub Duration);

impl Value for Millis {
    fn write(self, out: &mut Vec<u8>) {
        (self.0.as_millis() as u64).write(out);
        out.push(b'.');
        out.extend_from_slice(&time::digits::<6>(self.0.subsec_nanos() % 1_000_000));
    }
}

impl Value for SocketAddr {
    fn write(self, out: &mut Vec<u8>) {
        let mut shown = String::with_capacity(64);
        text::push_address(&mut shown, self);
        shown.write(out);
    }
}

impl Value for Timestamp {
    #[inline]
    fn write(self, out: &mut Vec<u8>) {
        out.push(b'"');
        out.extend_from_slice(&self.rfc3339());
        out.push(b'"');
    }
}

macro_rules! integers {
    ($($type:ty)*) => {$(
        impl Value for $type {
            #[inline]
            fn write(self, out: &mut Vec<u8>) {
                out.extend_from_slice(itoa::Buffer::new().format(self).as_bytes());
            }
        }
    )*};
}

integers!(u8 u16 u32 u64 usize i32 i64);

impl Value for f64 {
    fn write(self, out: &mut Vec<u8>) {
        Serialized(self).write(out);
    }
}

impl Value for bool {
    fn write(self, out: &mut Vec<u8>) {
        out.extend_from_slice(if self { b"true" } else { b"false" });
    }
}

impl Value for &str {
    fn write(self, out: &mut Vec<u8>) {
        Lossy(self.as_bytes()).write(out);
    }
}

impl Value for String {
    fn write(self, out: &mut Vec<u8>) {
        self.as_str().write(out);
    }
}

impl Value for Cow<'_, str> {
    fn write(self, out: &mut Vec<u8>) {
        self.as_ref().write(out);
    }
}

impl<T: Value> Value for Option<T> {
    fn write(self, out: &mut Vec<u8>) {
        match self {
            Some(value) => value.write(out),
            None => out.extend_from_slice(b"null"),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn written(value: impl Value) -> String {
        let mut out = Vec::new();
        value.write(&mut out);
        String::from_utf8(out).unwrap()
    }

    #[test]
    fn any_bytes_read_back_through_serde_and_hold_no_control() {
        let mut rng = fastrand::Rng::with_seed(1);
        let pieces = ["a", "\"", "\\", "\n", "\x1b", "\x7f", "\u{9b}", "\u{202e}", "é", "🦀"];
        for _ in 0..2000 {
            let mut bytes = Vec::new();
            for _ in 0..rng.usize(..12) {
                match rng.choice(pieces).filter(|_| rng.u8(..8) > 0) {
                    Some(piece) => bytes.extend(piece.bytes()),
                    None => bytes.push(rng.u8(..)),
                }
            }
            let text = String::from_utf8_lossy(&bytes);
            for json in [written(Lossy(&bytes)), written(Serialized(&text)), written(Shown(&text))]
            {
                assert_eq!(serde_json::from_str::<String>(&json).unwrap(), text);
                assert!(!json.contains(text::is_unsafe), "{json:?}");
            }
        }
    }

    #[test]
    fn a_long_run_of_quotes_reads_back() {
        let text = ["\"".repeat(300), r#"{"a":"\n"}"#.repeat(40)].concat();
        assert_eq!(serde_json::from_str::<String>(&written(&*text)).unwrap(), text);
    }

    #[test]
    fn remembered_seconds_give_the_same_times() {
        for nanos in [5, 999_999_999, 1_000_000_000, 1_000_000_007, -1, -2, i64::MAX, i64::MIN] {
            assert_eq!(written(Timestamp(nanos)), format!("\"{}\"", Timestamp(nanos)));
        }
        assert_eq!(written(Millis(Duration::from_micros(12_005))), "12.005000");
    }
}
