//! The versions of HTTP.

use serde::{Deserialize, Serialize};

use crate::finding::Finding;

/// The version in which a message was sent.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Version {
    Http10,
    Http11,
    Http2,
    Http3,
}

impl Version {
    pub const ALL: [Self; 4] = [Self::Http10, Self::Http11, Self::Http2, Self::Http3];

    /// As the export's `http_version`.
    pub fn name(self) -> &'static str {
        match self {
            Self::Http10 => "1.0",
            Self::Http11 => "1.1",
            Self::Http2 => "2",
            Self::Http3 => "3",
        }
    }

    pub fn major(self) -> u8 {
        match self {
            Self::Http10 | Self::Http11 => 1,
            Self::Http2 => 2,
            Self::Http3 => 3,
        }
    }

    /// The rules that HTTP/2 and HTTP/3 share are written with HTTP/2's sections. This cites the
    /// version's own.
    pub fn cite(self, finding: Finding) -> Finding {
        let rule = match finding.rule.filter(|_| self == Self::Http3) {
            Some("RFC 9113 §6.4") => "RFC 9114 §4.1.1",
            Some("RFC 9113 §8.1") => "RFC 9114 §4.1",
            Some("RFC 9113 §8.1.1") => "RFC 9114 §4.1.2",
            Some("RFC 9113 §8.2.1" | "RFC 9113 §8.2.2") => "RFC 9114 §4.2",
            Some("RFC 9113 §8.3") => "RFC 9114 §4.3",
            Some("RFC 9113 §8.3.1") => "RFC 9114 §4.3.1",
            Some("RFC 9113 §8.3.2") => "RFC 9114 §4.3.2",
            Some("RFC 9113 §8.4") => "RFC 9114 §4.6",
            Some("RFC 9113 §8.5") => "RFC 9114 §4.4",
            Some("RFC 9113 §8.6") => "RFC 9114 §4.5",
            Some("RFC 8441 §3" | "RFC 8441 §4") => "RFC 9220 §3",
            _ => return finding,
        };
        finding.under(rule)
    }
}

/// The major versions that a run reads.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Versions(u8);

impl Versions {
    pub fn of(majors: impl IntoIterator<Item = u8>) -> Self {
        Self(
            majors
                .into_iter()
                .fold(0, |bits, major| bits | 1u8.checked_shl(major.into()).unwrap_or(0)),
        )
    }

    pub fn has(self, version: Version) -> bool {
        self.0 >> version.major() & 1 == 1
    }
}

/// All of them.
impl Default for Versions {
    fn default() -> Self {
        Self::of(Version::ALL.map(Version::major))
    }
}
