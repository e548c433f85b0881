//! The few fields that bear on an exchange's state, read in one pass.

use serde::{Deserialize, Serialize};

use super::FieldSection;

/// The methods that have rules of their own.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Method {
    Head,
    Connect,
    Other,
}

/// What a section's `content-length` fields say (RFC 9110 §8.6).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum ContentLength<'a> {
    #[default]
    Absent,
    Valid(u64),
    /// The first value that is no number, or another one than before.
    Invalid(&'a [u8]),
}

impl<'a> ContentLength<'a> {
    /// Takes one more field. A recipient may accept a list of equal lengths.
    pub fn and(self, value: &'a [u8]) -> Self {
        value.split(|&byte| byte == b',').fold(self, |before, item| {
            match (before, number(item.trim_ascii())) {
                (Self::Invalid(_), _) => before,
                (Self::Absent, Some(length)) => Self::Valid(length),
                (Self::Valid(earlier), Some(length)) if earlier == length => before,
                _ => Self::Invalid(value),
            }
        })
    }

    pub fn valid(self) -> Option<u64> {
        match self {
            Self::Valid(length) => Some(length),
            _ => None,
        }
    }
}

/// What a field section says that bears on its exchange.
#[derive(Debug, Default)]
pub struct Digest<'a> {
    pub method: Option<Method>,
    pub status: Option<u16>,
    /// Absent for HTTP/1.x, where it delimits the content and so cannot disagree with it.
    pub content_length: ContentLength<'a>,
    pub is_grpc: bool,
    pub grpc_status: Option<u32>,
}

fn number<T: std::str::FromStr>(value: &[u8]) -> Option<T> {
    value.iter().all(u8::is_ascii_digit).then(|| str::from_utf8(value).ok()?.parse().ok())?
}

impl<'a> Digest<'a> {
    pub fn of(section: &'a FieldSection) -> Self {
        let mut digest = Self::default();
        for (index, field) in section.list.fields.iter().enumerate() {
            let Some(header) = section.list.header(field) else { continue };
            let value = header.value;
            match header.name {
                b":method" => {
                    digest.method.get_or_insert(match value {
                        b"HEAD" => Method::Head,
                        b"CONNECT" => Method::Connect,
                        _ => Method::Other,
                    });
                }
                b":status" => digest.status = digest.status.or(number(value)),
                b"content-type" => digest.is_grpc |= value.starts_with(b"application/grpc"),
                b"grpc-status" => digest.grpc_status = number(value),
                b"content-length" if !section.is_text() && !section.is_assumed(index) => {
                    digest.content_length = digest.content_length.and(value);
                }
                _ => {}
            }
        }
        digest
    }
}
