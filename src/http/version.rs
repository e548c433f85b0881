//! The versions of HTTP.

use serde::{Deserialize, Serialize};

/// The version in which a message was sent.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Version {
    Http10,
    Http11,
    Http2,
}

impl Version {
    pub const ALL: [Self; 3] = [Self::Http10, Self::Http11, Self::Http2];

    /// As the export's `http_version`.
    pub fn name(self) -> &'static str {
        match self {
            Self::Http10 => "1.0",
            Self::Http11 => "1.1",
            Self::Http2 => "2",
        }
    }

    pub fn major(self) -> u8 {
        match self {
            Self::Http10 | Self::Http11 => 1,
            Self::Http2 => 2,
        }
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
