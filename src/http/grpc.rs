//! What gRPC's header fields mean.

use std::borrow::Cow;
use std::time::Duration;

use base64::Engine;
use base64::engine::general_purpose::STANDARD_NO_PAD;

use super::number;
use crate::flow::Stamp;
use crate::limits;

const STATUS_NAMES: [&str; 17] = [
    "OK",
    "CANCELLED",
    "UNKNOWN",
    "INVALID_ARGUMENT",
    "DEADLINE_EXCEEDED",
    "NOT_FOUND",
    "ALREADY_EXISTS",
    "PERMISSION_DENIED",
    "RESOURCE_EXHAUSTED",
    "FAILED_PRECONDITION",
    "ABORTED",
    "OUT_OF_RANGE",
    "UNIMPLEMENTED",
    "INTERNAL",
    "UNAVAILABLE",
    "DATA_LOSS",
    "UNAUTHENTICATED",
];

/// What the value of one of gRPC's fields stands for.
pub enum Meaning<'a> {
    Status(&'static str),
    Message(Cow<'a, [u8]>),
    Binary(Vec<u8>),
    /// Several values, which a sender or a proxy has joined with commas.
    Binaries(Vec<Vec<u8>>),
}

/// A quick test that rules out most names.
#[inline]
pub fn may_have_meaning(name: &[u8]) -> bool {
    name.starts_with(b"grpc-") || name.ends_with(b"-bin")
}

pub fn meaning<'a>(name: &[u8], value: &'a [u8]) -> Option<Meaning<'a>> {
    match name {
        b"grpc-status" => status_name(number(value)?).map(Meaning::Status),
        b"grpc-message" => Some(Meaning::Message(message(value))),
        _ if name.ends_with(b"-bin") => binary_value(value)
            .map(Meaning::Binary)
            .or_else(|| binary_list(value).map(Meaning::Binaries)),
        _ => None,
    }
}

/// What is known of how a call ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum CallStatus {
    Captured(u32),
    /// It rests on the user's assumption.
    Assumed(u32),
    /// Its name or its value is a guess.
    Guessed(u32),
    /// The capture does not show it, so the call may have failed.
    Unknown,
    /// The same, but an error's text or details were sent with it.
    LikelyFailed,
}

/// The trailers in a gRPC-Web body, or the end of a Connect stream.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum WebTrailers {
    /// `message` is still percent-encoded.
    Read { status: u32, message: Option<Vec<u8>>, stamp: Stamp },
    /// They may have been sent, in bytes that cannot be read.
    Unreadable,
}

/// A `grpc-timeout` value: up to eight digits, and a unit.
pub fn timeout(value: &[u8]) -> Option<Duration> {
    let (unit, digits) = value.split_last()?;
    let unit = match unit {
        b'H' => Duration::from_secs(3600),
        b'M' => Duration::from_secs(60),
        b'S' => Duration::from_secs(1),
        b'm' => Duration::from_millis(1),
        b'u' => Duration::from_micros(1),
        b'n' => Duration::from_nanos(1),
        _ => return None,
    };
    unit.checked_mul(number(digits)?)
}

pub fn status_name(code: u32) -> Option<&'static str> {
    STATUS_NAMES.get(code as usize).copied()
}

/// The text of a `grpc-message` value. A broken escape stays as it is.
pub fn message(value: &[u8]) -> Cow<'_, [u8]> {
    percent_encoding::percent_decode(value).into()
}

/// The bytes of a value whose name ends in `-bin`: base64, padded or not. Peers that have agreed
/// on true binary metadata send them raw, behind a zero byte.
pub fn binary_value(value: &[u8]) -> Option<Vec<u8>> {
    if let [0, raw @ ..] = value {
        return Some(raw.to_vec());
    }
    let value = value.trim_ascii();
    let digits = value.strip_suffix(b"==").or(value.strip_suffix(b"=")).unwrap_or(value);
    STANDARD_NO_PAD.decode(digits).ok()
}

/// Raw bytes cannot be joined, so each is base64.
fn binary_list(list: &[u8]) -> Option<Vec<Vec<u8>>> {
    let decode = |value: &[u8]| binary_value(value).filter(|_| !value.starts_with(&[0]));
    list.splitn(limits::BINARY_VALUES, |&byte| byte == b',').map(decode).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn grpc_metadata_is_decoded() {
        let names = [0, 5, 16, 17].map(status_name);
        assert_eq!(names, [Some("OK"), Some("NOT_FOUND"), Some("UNAUTHENTICATED"), None]);
        assert_eq!(message(b"caf%C3%A9 100%+%zz"), "café 100%+%zz".as_bytes());
        let values = [&b"AP8="[..], b"AP8", b"A-8"].map(binary_value);
        assert_eq!(values, [Some(vec![0, 255]), Some(vec![0, 255]), None]);
        assert_eq!(binary_value(b"\0\x08\x05 ="), Some(b"\x08\x05 =".to_vec()));
        let timeouts = [&b"2M"[..], b"297m", b"m", b"5s"].map(|t| Some(timeout(t)?.as_millis()));
        assert_eq!(timeouts, [Some(120_000), Some(297), None, None]);
        assert_eq!(timeout(b"+5S"), None);
    }
}
