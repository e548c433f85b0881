//! The rules that a single frame can break.

use super::{FrameType, Setting, SettingId, StreamId};
use crate::finding::Code;

/// What is wrong with a frame; it completes "the frame …".
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Violation {
    #[error("has {length} bytes, but must have {expected}")]
    Length { length: u32, expected: &'static str },
    #[error("has {length} bytes, above the receiver's MAX_FRAME_SIZE of {allowed}")]
    TooLarge { length: u32, allowed: u32 },
    #[error("has {padding} bytes of padding, but room for only {room}")]
    Padding { padding: u8, room: u32 },
    #[error("is on stream 0, but must name a stream")]
    NeedsStream,
    #[error("names a stream, but must be on stream 0")]
    NeedsConnection,
    #[error("promises stream {0}, but a server's streams are even and above 0")]
    Promised(StreamId),
    #[error("has an increment of 0")]
    ZeroIncrement,
    #[error("sets {} to {}, outside its range", .0.id, .0.value)]
    Setting(Setting),
    #[error("makes the stream depend on itself")]
    SelfDependency,
}

impl Violation {
    pub fn code(self) -> Code {
        match self {
            Self::Length { .. } | Self::TooLarge { .. } => Code::FrameSize,
            Self::Padding { .. } => Code::Padding,
            Self::NeedsStream | Self::NeedsConnection | Self::Promised(_) => Code::StreamId,
            Self::ZeroIncrement => Code::WindowUpdate,
            Self::Setting(_) => Code::SettingValue,
            Self::SelfDependency => Code::SelfDependency,
        }
    }

    /// The section to cite, where the frame type's own says more than the code's.
    pub fn rule(self, kind: FrameType) -> Option<&'static str> {
        match self {
            Self::Setting(Setting { id: SettingId::ENABLE_CONNECT_PROTOCOL, .. }) => {
                Some("RFC 8441 §3")
            }
            Self::Setting(Setting { id: SettingId::NO_RFC7540_PRIORITIES, .. }) => {
                Some("RFC 9218 §2.1")
            }
            Self::TooLarge { .. } | Self::Setting(_) | Self::SelfDependency => None,
            _ => Some(kind.rule()),
        }
    }
}
