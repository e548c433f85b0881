//! The entries of a SETTINGS frame (RFC 9113 §6.5.1).

use nom::Parser;
use nom::combinator::iterator;
use nom::number::complete::{be_u16, be_u32};

use super::SettingId;

/// One parameter and its value.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Setting {
    pub id: SettingId,
    pub value: u32,
}

impl Setting {
    /// The entries of a SETTINGS payload.
    pub fn list(payload: &[u8]) -> impl Iterator<Item = Self> {
        let entry = (be_u16::<_, ()>, be_u32).map(|(id, value)| Self { id: SettingId(id), value });
        iterator(payload, entry)
    }
}
