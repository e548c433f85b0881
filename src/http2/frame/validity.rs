//! The rules that a frame can break by itself, whatever came before it.

use super::{
    ACK, DEFAULT_MAX_FRAME_SIZE, FrameHeader, FrameType, MAX_WINDOW, PADDED, PRIORITY, Payload,
    Setting, SettingId, Violation,
};

impl FrameHeader {
    #[inline]
    pub fn check_length(&self) -> Result<(), Violation> {
        let length = self.length;
        let front = u32::from(self.has(PADDED)) + 5 * u32::from(self.has(PRIORITY));
        let expected = match self.kind {
            FrameType::DATA | FrameType::HEADERS if length < front => {
                "room for what its flags announce"
            }
            FrameType::PUSH_PROMISE if length < front + 4 => "room for the promised stream",
            FrameType::PRIORITY if length != 5 => "5",
            FrameType::RST_STREAM | FrameType::WINDOW_UPDATE if length != 4 => "4",
            FrameType::SETTINGS if self.has(ACK) && length != 0 => "none as an ACK",
            FrameType::SETTINGS if !length.is_multiple_of(6) => "a multiple of 6",
            FrameType::PING if length != 8 => "8",
            FrameType::GOAWAY if length < 8 => "at least 8",
            _ => return Ok(()),
        };
        Err(Violation::Length { length, expected })
    }

    #[inline]
    pub fn check_stream(&self) -> Result<(), Violation> {
        match self.kind {
            FrameType::SETTINGS | FrameType::PING | FrameType::GOAWAY if self.stream != 0 => {
                Err(Violation::NeedsConnection)
            }
            FrameType::DATA | FrameType::PRIORITY | FrameType::RST_STREAM if self.stream == 0 => {
                Err(Violation::NeedsStream)
            }
            kind if kind.carries_headers() && self.stream == 0 => Err(Violation::NeedsStream),
            _ => Ok(()),
        }
    }

    #[inline]
    pub fn check_size(&self, allowed: u32) -> Result<(), Violation> {
        let length = self.length;
        if length > allowed { Err(Violation::TooLarge { length, allowed }) } else { Ok(()) }
    }

    /// Whether a well-behaved peer could have sent this header.
    #[inline]
    pub fn is_plausible(&self) -> bool {
        self.kind.name().is_some()
            && !self.reserved
            && self.flags & !self.kind.defined_flags() == 0
            && self.check_length().is_ok()
            && self.check_stream().is_ok()
    }
}

impl Payload<'_> {
    #[inline]
    pub fn check(&self, header: &FrameHeader) -> Result<(), Violation> {
        let violation = match *self {
            Self::Headers(fragment) => match (fragment.promised, fragment.priority) {
                (Some(id), _) if id == 0 || id % 2 == 1 => Some(Violation::Promised(id)),
                (_, Some(p)) if p.dependency == header.stream => Some(Violation::SelfDependency),
                _ => None,
            },
            Self::Priority(p) if p.dependency == header.stream => Some(Violation::SelfDependency),
            Self::WindowUpdate(0) => Some(Violation::ZeroIncrement),
            Self::Settings(entries) => Setting::list(entries)
                .find(|setting| !setting.is_in_range())
                .map(Violation::Setting),
            _ => None,
        };
        violation.map_or(Ok(()), Err)
    }
}

impl Setting {
    /// §6.5.2.
    pub fn is_in_range(self) -> bool {
        match self.id {
            SettingId::ENABLE_PUSH
            | SettingId::ENABLE_CONNECT_PROTOCOL
            | SettingId::NO_RFC7540_PRIORITIES => self.value <= 1,
            SettingId::INITIAL_WINDOW_SIZE => self.value <= MAX_WINDOW,
            SettingId::MAX_FRAME_SIZE => (DEFAULT_MAX_FRAME_SIZE..1 << 24).contains(&self.value),
            _ => true,
        }
    }
}
