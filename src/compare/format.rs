//! The seven formats.

use std::fmt;

use crate::hpack::Codec;

/// A header compression format.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Format {
    /// One whose blocks edit the table themselves: HPACK, or a forerunner.
    Block(Codec),
    Qpack,
}

impl Format {
    /// Oldest first.
    pub fn all() -> impl Iterator<Item = Self> {
        Codec::ALL.into_iter().map(Self::Block).chain([Self::Qpack])
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Block(codec) => codec.name(),
            Self::Qpack => "qpack",
        }
    }

    pub fn named(name: &str) -> Option<Self> {
        Self::all().find(|format| format.name() == name)
    }
}

impl fmt::Display for Format {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.pad(self.name())
    }
}
