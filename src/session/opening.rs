//! Recognises the bytes with which a protocol opens.

use super::proxy::{self, Proxy};
use crate::http1::{self, Head, Scan};
use crate::http2::PREFACE;
use crate::http2::frame::{FrameHeader, FrameType, HEADER_LEN, Setting};
use crate::tls::{self, Verdict};

/// Far more entries than any peer's first SETTINGS has.
const FIRST_SETTINGS_BYTES: u32 = 600;
const LONGEST_METHOD: usize = 16;
/// More than the stray line ends of any real client.
const BLANK_BYTES: usize = 16;

#[derive(Debug)]
pub(super) enum Sniffed<T> {
    Yes(T),
    No,
    NeedMore,
}

impl<T> Sniffed<T> {
    fn map<U>(self, convert: impl FnOnce(T) -> U) -> Sniffed<U> {
        match self {
            Self::Yes(found) => Sniffed::Yes(convert(found)),
            Self::No => Sniffed::No,
            Self::NeedMore => Sniffed::NeedMore,
        }
    }

    fn or_else(self, other: impl FnOnce() -> Self) -> Self {
        match self {
            Self::Yes(_) => self,
            Self::No => other(),
            Self::NeedMore => match other() {
                Self::No => Self::NeedMore,
                other => other,
            },
        }
    }
}

#[derive(Debug)]
pub(super) enum Opening {
    Preface,
    /// The frame with which a server opens.
    Settings,
    TlsHello,
    Ssh,
    /// A whole head of this length.
    Http1(usize),
    /// A start line, where `http1` is to read on.
    Http1Start,
    Proxy {
        len: usize,
        proxy: Option<Proxy>,
    },
}

/// `expects_http2` when the other direction has already shown it.
pub(super) fn recognise(bytes: &[u8], expects_http2: bool) -> Sniffed<Opening> {
    literal(bytes, PREFACE)
        .map(|()| Opening::Preface)
        .or_else(|| first_settings(bytes, expects_http2).map(|()| Opening::Settings))
        .or_else(|| match tls::starts_handshake(bytes) {
            Verdict::Yes => Sniffed::Yes(Opening::TlsHello),
            Verdict::No => Sniffed::No,
            Verdict::NeedMore => Sniffed::NeedMore,
        })
        .or_else(|| literal(bytes, b"SSH-2.0-").map(|()| Opening::Ssh))
        .or_else(|| match proxy::preamble(bytes) {
            Ok((rest, proxy)) => {
                Sniffed::Yes(Opening::Proxy { len: bytes.len() - rest.len(), proxy })
            }
            Err(nom::Err::Incomplete(_)) => Sniffed::NeedMore,
            Err(_) => Sniffed::No,
        })
        .or_else(|| head(bytes).map(Opening::Http1))
}

pub(super) fn is_tls_or_http2(bytes: &[u8]) -> bool {
    let opening = recognise(bytes, true);
    matches!(opening, Sniffed::Yes(Opening::Preface | Opening::Settings | Opening::TlsHello))
}

/// As [`recognise`], where the start of the direction is certain and so any method will do.
pub(super) fn recognise_with_http1(bytes: &[u8]) -> Sniffed<Opening> {
    // RFC 9112 §2.2 allows empty lines in front of it.
    let blanks = bytes.iter().take(BLANK_BYTES).take_while(|b| matches!(b, b'\r' | b'\n')).count();
    let start = match http1::start_line(&bytes[blanks..]) {
        Scan::Yes(_) => Sniffed::Yes(Opening::Http1Start),
        Scan::NeedMore => Sniffed::NeedMore,
        Scan::No => Sniffed::No,
    };
    start.or_else(|| recognise(bytes, false))
}

/// The length of the HTTP/1.x head with which the bytes begin. They may be the middle of anything,
/// so the method must look like a usual one, and every line like a field.
pub(super) fn head(bytes: &[u8]) -> Sniffed<usize> {
    let capitals = bytes.iter().take(LONGEST_METHOD).take_while(|b| b.is_ascii_uppercase()).count();
    match (capitals, bytes.get(capitals)) {
        (_, None) => return Sniffed::NeedMore,
        (4, Some(b'/')) | (3.., Some(b' ')) => {}
        _ => return Sniffed::No,
    }
    match (http1::start_line(bytes), Head::parse(bytes)) {
        (Scan::NeedMore, _) => Sniffed::NeedMore,
        (_, Some(head)) if !head.has_bad_line => {
            http1::head_len(bytes).map_or(Sniffed::NeedMore, Sniffed::Yes)
        }
        _ => Sniffed::No,
    }
}

fn literal(bytes: &[u8], wanted: &[u8]) -> Sniffed<()> {
    match bytes.starts_with(wanted) {
        true => Sniffed::Yes(()),
        false if wanted.starts_with(bytes) => Sniffed::NeedMore,
        false => Sniffed::No,
    }
}

fn first_settings(bytes: &[u8], expects_http2: bool) -> Sniffed<()> {
    let yes_if = |is_so| if is_so { Sniffed::Yes(()) } else { Sniffed::No };
    let Some(header) = FrameHeader::parse(bytes) else {
        return if bytes.first() == Some(&0) { Sniffed::NeedMore } else { Sniffed::No };
    };
    if header.kind != FrameType::SETTINGS || header.flags != 0 || !header.is_plausible() {
        return Sniffed::No;
    }
    if expects_http2 || header.length > FIRST_SETTINGS_BYTES {
        return yes_if(expects_http2);
    }
    let rest = &bytes[HEADER_LEN..];
    let verdict = match header.length as usize {
        // Protocols with a four-byte length can send these nine bytes too.
        0 => {
            FrameHeader::parse(rest).map(|next| next.kind != FrameType::DATA && next.is_plausible())
        }
        len => rest.get(..len).map(|entries| Setting::list(entries).any(|s| s.id.name().is_some())),
    };
    verdict.map_or(Sniffed::NeedMore, yes_if)
}

/// A quick guess at whether a segment's payload is HTTP/2, or TLS that may hold it.
pub fn is_promising(payload: &[u8]) -> bool {
    payload.starts_with(&PREFACE[..8])
        || matches!(payload, [22 | 23, 3, 1..=3, ..])
        || FrameHeader::parse(payload).is_some_and(|header| header.is_plausible())
}
