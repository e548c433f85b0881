//! The few fields that bear on an exchange's state, read in one pass.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::{FieldSection, grpc, number};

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

/// What a field section says that bears on its exchange. Only the `assumed_` values rest on the
/// user's assumptions.
#[derive(Debug, Default)]
pub struct Digest<'a> {
    pub method: Option<Method>,
    pub status: Option<u16>,
    pub assumed_status: Option<u16>,
    /// Absent for HTTP/1.x, where it delimits the content and so cannot disagree with it.
    pub content_length: ContentLength<'a>,
    pub content_type: Option<&'a [u8]>,
    pub has_content_coding: bool,
    /// It has gRPC's content type, or a field that only gRPC sends.
    pub is_grpc: bool,
    pub grpc_status: Option<u32>,
    pub assumed_grpc_status: Option<u32>,
    pub grpc_timeout: Option<Duration>,
    /// It has a `grpc-message` that is not empty, or a status's details.
    pub has_grpc_error: bool,
    /// It may have a `grpc-status` that the capture does not determine.
    pub may_hide_grpc_status: bool,
}

impl<'a> Digest<'a> {
    pub fn of(section: &'a FieldSection) -> Self {
        let is_damaged = section.envelope.cut.is_some() || !section.list.errors.is_empty();
        let mut digest = Self { may_hide_grpc_status: is_damaged, ..Self::default() };
        for (index, field) in section.list.fields.iter().enumerate() {
            let Some(header) = section.list.header(field) else {
                let name = section.list.name(field);
                digest.may_hide_grpc_status |= name.is_none_or(|name| name == b"grpc-status");
                continue;
            };
            let value = header.value;
            if section.is_assumed(index) {
                digest.may_hide_grpc_status = true;
                match header.name {
                    b":status" => digest.assumed_status = number(value),
                    b"grpc-status" => digest.assumed_grpc_status = number(value),
                    _ => {}
                }
                continue;
            }
            match header.name {
                b":method" => {
                    digest.method.get_or_insert(match value {
                        b"HEAD" => Method::Head,
                        b"CONNECT" => Method::Connect,
                        _ => Method::Other,
                    });
                }
                b":status" => digest.status = digest.status.or(number(value)),
                b"content-type" => digest.content_type = Some(value),
                b"content-encoding" => digest.has_content_coding |= value != b"identity",
                b"grpc-timeout" => digest.grpc_timeout = grpc::timeout(value),
                b"grpc-message" | b"grpc-status-details-bin" => {
                    digest.is_grpc = true;
                    digest.has_grpc_error |= !value.is_empty();
                }
                b"grpc-status" => digest.grpc_status = number(value),
                b"content-length" if !section.is_text() => {
                    digest.content_length = digest.content_length.and(value);
                }
                _ => {}
            }
        }
        digest.is_grpc |= digest.has_grpc_type() || digest.grpc_status.is_some();
        digest
    }

    /// That of Connect's streams.
    pub fn has_connect_type(&self) -> bool {
        self.content_type.is_some_and(|value| value.starts_with(b"application/connect+"))
    }

    pub fn has_grpc_type(&self) -> bool {
        self.content_type.is_some_and(|value| value.starts_with(b"application/grpc"))
    }
}
