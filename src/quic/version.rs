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
    /// What ngtcp2 and others sent before RFC 9369 gave version 2 its number.
    pub const V2_DRAFT: Self = Self(0x709a_50c4);

    /// Version 2 has other packet types and labels.
    pub(super) fn is_like_v2(self) -> bool {
        matches!(self, Self::V2 | Self::V2_DRAFT)
    }

    /// The key and the nonce of a Retry's tag (RFC 9001 §5.8, RFC 9369 §3.3.3).
    pub(super) fn retry_key(self) -> (u128, u128) {
        match self {
            Self::V2 => (0x8fb4b01b_56ac48e2_60fbcbce_ad7ccc92, 0xd86969bc_2d7c6d99_90efb04a),
            Self::V2_DRAFT => (0xba858dc7_b43de5db_f87617ff_4ab253db, 0x141b99c2_39b03e78_5d6a2e9f),
            Self(0xff00_001d..=0xff00_0020) => {
                (0xccce187e_d09a09d0_5728155a_6cb96be1, 0xe54930f9_7f2136f0_530a8c1c)
            }
            _ => (0xbe0c690b_9f66575a_1d766b54_e368c84e, 0x461599d3_5d632bf2_239825bb),
        }
    }

    /// RFC 9001 §5.2 and RFC 9369 §3.3.1. The last drafts differ from version 1 in nothing else.
    pub(super) fn initial_salt(self) -> Option<&'static [u8; 20]> {
        Some(match self {
            Self::V1 | Self(0xff00_0021..=0xff00_0022) => {
                b"\x38\x76\x2c\xf7\xf5\x59\x34\xb3\x4d\x17\x9a\xe6\xa4\xc8\x0c\xad\xcc\xbb\x7f\x0a"
            }
            Self::V2 => {
                b"\x0d\xed\xe3\xde\xf7\x00\xa6\xdb\x81\x93\x81\xbe\x6e\x26\x9d\xcb\xf9\xbd\x2e\xd9"
            }
            Self::V2_DRAFT => {
                b"\xa7\x07\xc2\x03\xa5\x9b\x47\x18\x4a\x1d\x62\xca\x57\x04\x06\xea\x7a\xe3\xe5\xd3"
            }
            Self(0xff00_001d..=0xff00_0020) => {
                b"\xaf\xbf\xec\x28\x99\x93\xd2\x4c\x9e\x97\x86\xf1\x9c\x61\x11\xe0\x43\x90\xa8\x99"
            }
            _ => return None,
        })
    }

    /// RFC 9001 §5.1 and RFC 9369 §3.3.2.
    pub(super) fn labels(self) -> Labels {
        if self.is_like_v2() {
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
            Self::V2_DRAFT => f.write_str("2 (draft)"),
            Self(number @ 0xff00_0000..=0xff00_00ff) => write!(f, "draft {}", number & 0xff),
            Self(number) => write!(f, "{number:#010x}"),
        }
    }
}
