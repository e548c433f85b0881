//! The registries of RFC 9113 §11. A number without a name is shown as the number.

use std::fmt;

use serde::{Deserialize, Serialize};

use super::{ACK, END_HEADERS, END_STREAM, PADDED, PRIORITY};
use crate::http::{self, ResetReason};

macro_rules! registry {
    ($type:ident($int:ty) { $($name:ident = $value:literal,)* }) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
        pub struct $type(pub $int);

        impl $type {
            $(pub const $name: Self = Self($value);)*

            pub fn name(self) -> Option<&'static str> {
                match self {
                    $(Self::$name => Some(stringify!($name)),)*
                    _ => None,
                }
            }
        }

        impl fmt::Display for $type {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                match self.name() {
                    Some(name) => f.pad(name),
                    None => f.pad(&format!("{:#04x}", self.0)),
                }
            }
        }
    };
}

registry! {
    FrameType(u8) {
        DATA = 0x0,
        HEADERS = 0x1,
        PRIORITY = 0x2,
        RST_STREAM = 0x3,
        SETTINGS = 0x4,
        PUSH_PROMISE = 0x5,
        PING = 0x6,
        GOAWAY = 0x7,
        WINDOW_UPDATE = 0x8,
        CONTINUATION = 0x9,
        ALTSVC = 0xa,
        ORIGIN = 0xc,
        PRIORITY_UPDATE = 0x10,
    }
}

registry! {
    ErrorCode(u32) {
        NO_ERROR = 0x0,
        PROTOCOL_ERROR = 0x1,
        INTERNAL_ERROR = 0x2,
        FLOW_CONTROL_ERROR = 0x3,
        SETTINGS_TIMEOUT = 0x4,
        STREAM_CLOSED = 0x5,
        FRAME_SIZE_ERROR = 0x6,
        REFUSED_STREAM = 0x7,
        CANCEL = 0x8,
        COMPRESSION_ERROR = 0x9,
        CONNECT_ERROR = 0xa,
        ENHANCE_YOUR_CALM = 0xb,
        INADEQUATE_SECURITY = 0xc,
        HTTP_1_1_REQUIRED = 0xd,
    }
}

registry! {
    SettingId(u16) {
        HEADER_TABLE_SIZE = 0x1,
        ENABLE_PUSH = 0x2,
        MAX_CONCURRENT_STREAMS = 0x3,
        INITIAL_WINDOW_SIZE = 0x4,
        MAX_FRAME_SIZE = 0x5,
        MAX_HEADER_LIST_SIZE = 0x6,
        ENABLE_CONNECT_PROTOCOL = 0x8,
        NO_RFC7540_PRIORITIES = 0x9,
    }
}

impl From<ErrorCode> for http::ErrorCode {
    fn from(error: ErrorCode) -> Self {
        let name = error.name().map_or_else(|| error.to_string().into(), Into::into);
        Self { number: error.0.into(), name }
    }
}

impl ErrorCode {
    pub fn reason(self) -> ResetReason {
        match self {
            Self::NO_ERROR => ResetReason::NoError,
            Self::CANCEL => ResetReason::Cancel,
            Self::STREAM_CLOSED => ResetReason::AlreadyClosed,
            _ => ResetReason::Error,
        }
    }
}

impl FrameType {
    pub fn defined_flags(self) -> u8 {
        match self {
            Self::DATA => END_STREAM | PADDED,
            Self::HEADERS => END_STREAM | END_HEADERS | PADDED | PRIORITY,
            Self::SETTINGS | Self::PING => ACK,
            Self::PUSH_PROMISE => END_HEADERS | PADDED,
            Self::CONTINUATION => END_HEADERS,
            _ => 0,
        }
    }

    /// For a sentence about what a gap fell on.
    pub fn noun(self) -> &'static str {
        match self {
            Self::DATA => "a DATA frame",
            Self::HEADERS => "a HEADERS frame",
            Self::PUSH_PROMISE => "a PUSH_PROMISE frame",
            Self::CONTINUATION => "a CONTINUATION frame",
            _ => "a control frame",
        }
    }

    pub fn carries_headers(self) -> bool {
        matches!(self, Self::HEADERS | Self::PUSH_PROMISE | Self::CONTINUATION)
    }

    /// The section that defines the type.
    pub fn rule(self) -> &'static str {
        match self {
            Self::DATA => "RFC 9113 §6.1",
            Self::HEADERS => "RFC 9113 §6.2",
            Self::PRIORITY => "RFC 9113 §6.3",
            Self::RST_STREAM => "RFC 9113 §6.4",
            Self::SETTINGS => "RFC 9113 §6.5",
            Self::PUSH_PROMISE => "RFC 9113 §6.6",
            Self::PING => "RFC 9113 §6.7",
            Self::GOAWAY => "RFC 9113 §6.8",
            Self::WINDOW_UPDATE => "RFC 9113 §6.9",
            Self::CONTINUATION => "RFC 9113 §6.10",
            Self::ALTSVC => "RFC 7838 §4",
            Self::ORIGIN => "RFC 8336 §2",
            Self::PRIORITY_UPDATE => "RFC 9218 §7.1",
            _ => "RFC 9113 §5.5",
        }
    }
}
