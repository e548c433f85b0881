//! The registries of HTTP/3 (§11.2), with what QPACK and the common extensions add.

use std::fmt;

use crate::http::{self, ResetReason};
use crate::quic::is_reserved_in_http3;

macro_rules! registry {
    ($(#[$doc:meta])* $type:ident { $($number:literal $name:ident)* }) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
        pub struct $type(pub u64);

        impl $type {
            $(pub const $name: Self = Self($number);)*

            pub fn name(self) -> Option<&'static str> {
                match self {
                    $(Self::$name => Some(stringify!($name)),)*
                    _ => None,
                }
            }
        }

        /// Its name, or else its number.
        impl fmt::Display for $type {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                match self.name() {
                    Some(name) => f.pad(name),
                    None if is_reserved_in_http3(self.0) => f.pad(&format!("{:#x} (reserved)", self.0)),
                    None => f.pad(&format!("{:#x}", self.0)),
                }
            }
        }
    };
}

registry! {
    /// §7.2. ORIGIN is from RFC 9412, and PRIORITY_UPDATE from RFC 9218.
    FrameType {
        0x00 DATA 0x01 HEADERS 0x03 CANCEL_PUSH 0x04 SETTINGS 0x05 PUSH_PROMISE 0x07 GOAWAY
        0x0c ORIGIN 0x0d MAX_PUSH_ID 0x41 WEBTRANSPORT_STREAM
        0xf0700 PRIORITY_UPDATE 0xf0701 PRIORITY_UPDATE_PUSH
    }
}

registry! {
    /// What a unidirectional stream starts with (§6.2).
    StreamType { 0x00 CONTROL 0x01 PUSH 0x02 QPACK_ENCODER 0x03 QPACK_DECODER 0x54 WEBTRANSPORT }
}

registry! {
    /// §7.2.4.1.
    SettingId {
        0x01 QPACK_MAX_TABLE_CAPACITY 0x06 MAX_FIELD_SECTION_SIZE 0x07 QPACK_BLOCKED_STREAMS
        0x08 ENABLE_CONNECT_PROTOCOL 0x33 H3_DATAGRAM
    }
}

registry! {
    /// §8.1.
    ErrorCode {
        0x33 H3_DATAGRAM_ERROR 0x100 H3_NO_ERROR 0x101 H3_GENERAL_PROTOCOL_ERROR
        0x102 H3_INTERNAL_ERROR 0x103 H3_STREAM_CREATION_ERROR 0x104 H3_CLOSED_CRITICAL_STREAM
        0x105 H3_FRAME_UNEXPECTED 0x106 H3_FRAME_ERROR 0x107 H3_EXCESSIVE_LOAD 0x108 H3_ID_ERROR
        0x109 H3_SETTINGS_ERROR 0x10a H3_MISSING_SETTINGS 0x10b H3_REQUEST_REJECTED
        0x10c H3_REQUEST_CANCELLED 0x10d H3_REQUEST_INCOMPLETE 0x10e H3_MESSAGE_ERROR
        0x10f H3_CONNECT_ERROR 0x110 H3_VERSION_FALLBACK 0x200 QPACK_DECOMPRESSION_FAILED
        0x201 QPACK_ENCODER_STREAM_ERROR 0x202 QPACK_DECODER_STREAM_ERROR
    }
}

impl FrameType {
    /// The number and the name of each that has one.
    pub fn named() -> impl Iterator<Item = (u64, &'static str)> {
        let numbers = (0..=0xff).chain(Self::PRIORITY_UPDATE.0..=Self::PRIORITY_UPDATE_PUSH.0);
        numbers.filter_map(|number| Some((number, Self(number).name()?)))
    }

    /// Where it is defined, or else why it is ignored.
    pub fn rule(self) -> &'static str {
        match self {
            Self::DATA => "RFC 9114 §7.2.1",
            Self::HEADERS => "RFC 9114 §7.2.2",
            Self::CANCEL_PUSH => "RFC 9114 §7.2.3",
            Self::SETTINGS => "RFC 9114 §7.2.4",
            Self::PUSH_PROMISE => "RFC 9114 §7.2.5",
            Self::GOAWAY => "RFC 9114 §7.2.6",
            Self::MAX_PUSH_ID => "RFC 9114 §7.2.7",
            Self::ORIGIN => "RFC 9412",
            Self::PRIORITY_UPDATE | Self::PRIORITY_UPDATE_PUSH => "RFC 9218",
            _ if is_reserved_in_http3(self.0) || self.is_http2_only() => "RFC 9114 §7.2.8",
            _ => "RFC 9114 §9",
        }
    }

    /// HTTP/2's PRIORITY, PING, WINDOW_UPDATE and CONTINUATION (§7.2.8).
    pub fn is_http2_only(self) -> bool {
        matches!(self.0, 0x02 | 0x06 | 0x08 | 0x09)
    }

    /// Whether it belongs on the control stream alone.
    pub fn is_control(self) -> bool {
        matches!(self, Self::CANCEL_PUSH | Self::SETTINGS | Self::GOAWAY | Self::MAX_PUSH_ID)
    }
}

impl SettingId {
    /// §7.2.4.1.
    pub fn is_http2_only(self) -> bool {
        matches!(self.0, 0x00 | 0x02..=0x05)
    }
}

impl ErrorCode {
    /// A code without a name counts as H3_NO_ERROR (§8).
    pub fn reason(self) -> ResetReason {
        match self {
            Self::H3_REQUEST_CANCELLED => ResetReason::Cancel,
            _ if self == Self::H3_NO_ERROR || self.name().is_none() => ResetReason::NoError,
            _ => ResetReason::Error,
        }
    }
}

impl From<ErrorCode> for http::ErrorCode {
    fn from(code: ErrorCode) -> Self {
        let name = code.name().map_or_else(|| format!("{:#x}", code.0).into(), Into::into);
        Self { number: code.0, name }
    }
}
