//! The versions of QUIC that can be read, and the constants in which they differ.

use std::fmt;

use serde::{Deserialize, Serialize};

/// A version of QUIC, as numbered on the wire.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Version(pub u32);

/// The labels from which packet keys are derived.
pub(super) struct Labels {
    pub key: &'static [u8],
    pub iv: &'static [u8],
    pub header: &'static [u8],
    pub update: &'static [u8],
}

impl Version {
    pub const NEGOTIATION: Self = Self(0);
    pub const V1: Self = Self(1);
    pub const V2: Self = Self(0x6b33_43cf);

    /// RFC 9001 §5.2 and RFC 9369 §3.3.1. The last drafts differ from version 1 in nothing else.
    pub(super) fn initial_salt(self) -> Option<&'static [u8; 20]> {
        Some(match self {
            Self::V1 | Self(0xff00_0021..=0xff00_0022) => {
                b"\x38\x76\x2c\xf7\xf5\x59\x34\xb3\x4d\x17\x9a\xe6\xa4\xc8\x0c\xad\xcc\xbb\x7f\x0a"
            }
            Self::V2 => {
                b"\x0d\xed\xe3\xde\xf7\x00\xa6\xdb\x81\x93\x81\xbe\x6e\x26\x9d\xcb\xf9\xbd\x2e\xd9"
            }
            Self(0xff00_001d..=0xff00_0020) => {
                b"\xaf\xbf\xec\x28\x99\x93\xd2\x4c\x9e\x97\x86\xf1\x9c\x61\x11\xe0\x43\x90\xa8\x99"
            }
            _ => return None,
        })
    }

    /// RFC 9001 §5.1 and RFC 9369 §3.3.2.
    pub(super) fn labels(self) -> Labels {
        if self == Self::V2 {
            Labels {
                key: b"quicv2 key",
                iv: b"quicv2 iv",
                header: b"quicv2 hp",
                update: b"quicv2 ku",
            }
        } else {
            Labels { key: b"quic key", iv: b"quic iv", header: b"quic hp", update: b"quic ku" }
        }
    }
}

impl fmt::Display for Version {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::V1 => f.write_str("1"),
            Self::V2 => f.write_str("2"),
            Self(number @ 0xff00_0000..=0xff00_00ff) => write!(f, "draft {}", number & 0xff),
            Self(number) => write!(f, "{number:#010x}"),
        }
    }
}
