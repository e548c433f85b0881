//! Frames (RFC 9113 §4 and §6), and the extensions ALTSVC, ORIGIN and PRIORITY_UPDATE.

mod names;
mod payload;
mod setting;
#[cfg(test)]
mod tests;
mod validity;
mod violation;

use nom::number::complete::{be_u8, be_u24, be_u32};
use nom::{IResult, Parser};
use serde::{Deserialize, Serialize};

pub use self::names::{ErrorCode, FrameType, SettingId};
pub use self::payload::{Fragment, Payload, Priority};
pub use self::setting::Setting;
pub use self::violation::Violation;
use crate::flow::Scope;

pub const HEADER_LEN: usize = 9;
/// The initial SETTINGS_MAX_FRAME_SIZE, which is also the least that may be set.
pub const DEFAULT_MAX_FRAME_SIZE: u32 = 1 << 14;
pub const MAX_WINDOW: u32 = (1 << 31) - 1;

pub const END_STREAM: u8 = 0x01;
pub const ACK: u8 = 0x01;
pub const END_HEADERS: u8 = 0x04;
pub const PADDED: u8 = 0x08;
pub const PRIORITY: u8 = 0x20;

/// 0 is the connection itself.
pub type StreamId = u32;

pub fn scope(stream: StreamId) -> Scope {
    if stream == 0 { Scope::Connection } else { Scope::Stream(stream.into()) }
}

/// The nine bytes in front of every payload (§4.1).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct FrameHeader {
    pub length: u32,
    pub kind: FrameType,
    pub flags: u8,
    pub reserved: bool,
    pub stream: StreamId,
}

/// A bit and a 31-bit number.
fn bit_and_u31(input: &[u8]) -> IResult<&[u8], (bool, u32), ()> {
    be_u32.map(|word| (word >> 31 == 1, word & MAX_WINDOW)).parse(input)
}

impl FrameHeader {
    /// `None` when there are fewer than nine bytes.
    #[inline]
    pub fn parse(bytes: &[u8]) -> Option<Self> {
        let fixed: &[u8; HEADER_LEN] = bytes.first_chunk()?;
        let (_, (length, kind, flags, (reserved, stream))) =
            (be_u24, be_u8, be_u8, bit_and_u31).parse(&fixed[..]).ok()?;
        Some(Self { length, kind: FrameType(kind), flags, reserved, stream })
    }

    /// Whether the flag is set, and means something for this type.
    pub fn has(&self, flag: u8) -> bool {
        self.flags & self.kind.defined_flags() & flag != 0
    }

    pub fn ends_stream(&self) -> bool {
        matches!(self.kind, FrameType::DATA | FrameType::HEADERS) && self.has(END_STREAM)
    }

    pub fn flag_names(&self) -> impl Iterator<Item = &'static str> {
        let first = if self.ends_stream() { "END_STREAM" } else { "ACK" };
        [(ACK, first), (END_HEADERS, "END_HEADERS"), (PADDED, "PADDED"), (PRIORITY, "PRIORITY")]
            .into_iter()
            .filter_map(|(flag, name)| self.has(flag).then_some(name))
    }
}
