//! What gRPC's header fields mean.

use std::borrow::Cow;

use base64::Engine;
use base64::engine::general_purpose::STANDARD_NO_PAD;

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
}

pub fn meaning<'a>(name: &[u8], value: &'a [u8]) -> Option<Meaning<'a>> {
    match name {
        b"grpc-status" => {
            status_name(str::from_utf8(value).ok()?.parse().ok()?).map(Meaning::Status)
        }
        b"grpc-message" => Some(Meaning::Message(message(value))),
        _ if name.ends_with(b"-bin") => binary_value(value).map(Meaning::Binary),
        _ => None,
    }
}

pub fn status_name(code: u32) -> Option<&'static str> {
    STATUS_NAMES.get(code as usize).copied()
}

/// The text of a `grpc-message` value. A broken escape stays as it is.
pub fn message(value: &[u8]) -> Cow<'_, [u8]> {
    percent_encoding::percent_decode(value).into()
}

/// The bytes of a value whose name ends in `-bin`: base64, padded or not.
pub fn binary_value(value: &[u8]) -> Option<Vec<u8>> {
    let value = value.trim_ascii();
    let digits = value.strip_suffix(b"==").or(value.strip_suffix(b"=")).unwrap_or(value);
    STANDARD_NO_PAD.decode(digits).ok()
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
    }
}
