//! The payload of each frame type.

use nom::bytes::complete::take;
use nom::combinator::{cond, iterator, rest};
use nom::multi::length_data;
use nom::number::complete::{be_u8, be_u16, be_u32};
use nom::{IResult, Parser};

use super::{
    ErrorCode, FrameHeader, FrameType, PADDED, PRIORITY, StreamId, Violation, bit_and_u31,
};

type Parsed<'a, T> = IResult<&'a [u8], T, ()>;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Priority {
    pub exclusive: bool,
    pub dependency: StreamId,
    /// 1 to 256: one more than the byte on the wire.
    pub weight: u16,
}

/// The payload of DATA, HEADERS, PUSH_PROMISE or CONTINUATION, without its padding.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Fragment<'a> {
    pub pad_length: Option<u8>,
    pub priority: Option<Priority>,
    pub promised: Option<StreamId>,
    /// As much of the content as was at hand.
    pub bytes: &'a [u8],
    /// The length of the content as sent.
    pub len: u32,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Payload<'a> {
    Data(Fragment<'a>),
    /// HEADERS, PUSH_PROMISE and CONTINUATION.
    Headers(Fragment<'a>),
    Priority(Priority),
    RstStream(ErrorCode),
    /// Read with [`Setting::list`].
    Settings(&'a [u8]),
    Ping(&'a [u8]),
    Goaway {
        last_stream: StreamId,
        error: ErrorCode,
        debug: &'a [u8],
    },
    WindowUpdate(u32),
    AltSvc {
        origin: &'a [u8],
        value: &'a [u8],
    },
    /// Read with [`Payload::origins`].
    Origin(&'a [u8]),
    PriorityUpdate {
        prioritized: StreamId,
        value: &'a [u8],
    },
    /// An unknown type, or a frame of which too little was captured.
    Opaque,
}

fn u31(input: &[u8]) -> Parsed<'_, u32> {
    bit_and_u31.map(|(_reserved, number)| number).parse(input)
}

fn priority(input: &[u8]) -> Parsed<'_, Priority> {
    let build = |((exclusive, dependency), weight): (_, u8)| Priority {
        exclusive,
        dependency,
        weight: u16::from(weight) + 1,
    };
    (bit_and_u31, be_u8).map(build).parse(input)
}

impl<'a> Payload<'a> {
    /// `bytes` is the payload or, for a frame that was cut, its start.
    #[inline]
    pub fn parse(header: &FrameHeader, bytes: &'a [u8]) -> Result<Self, Violation> {
        header.check_length()?;
        if header.kind == FrameType::DATA || header.kind.carries_headers() {
            return Self::padded(header, bytes);
        }
        if bytes.len() < header.length as usize {
            return Ok(Self::Opaque);
        }
        let error_code = || be_u32.map(ErrorCode);
        let parsed: Parsed<Self> = match header.kind {
            FrameType::PRIORITY => priority.map(Self::Priority).parse(bytes),
            FrameType::RST_STREAM => error_code().map(Self::RstStream).parse(bytes),
            FrameType::SETTINGS => rest.map(Self::Settings).parse(bytes),
            FrameType::PING => take(8usize).map(Self::Ping).parse(bytes),
            FrameType::GOAWAY => (u31, error_code(), rest)
                .map(|(last_stream, error, debug)| Self::Goaway { last_stream, error, debug })
                .parse(bytes),
            FrameType::WINDOW_UPDATE => u31.map(Self::WindowUpdate).parse(bytes),
            FrameType::ALTSVC => (length_data(be_u16), rest)
                .map(|(origin, value)| Self::AltSvc { origin, value })
                .parse(bytes),
            FrameType::ORIGIN => rest.map(Self::Origin).parse(bytes),
            FrameType::PRIORITY_UPDATE => (u31, rest)
                .map(|(prioritized, value)| Self::PriorityUpdate { prioritized, value })
                .parse(bytes),
            _ => return Ok(Self::Opaque),
        };
        // Only an extension can fail here, and a receiver may ignore those (§5.5).
        Ok(parsed.map_or(Self::Opaque, |(_, payload)| payload))
    }

    #[inline]
    fn padded(header: &FrameHeader, bytes: &'a [u8]) -> Result<Self, Violation> {
        let mut front = (
            cond(header.has(PADDED), be_u8),
            cond(header.has(PRIORITY), priority),
            cond(header.kind == FrameType::PUSH_PROMISE, u31),
        );
        let Ok((content, (pad_length, priority, promised))) = front.parse(bytes) else {
            return Ok(Self::Opaque);
        };
        let room = header.length - (bytes.len() - content.len()) as u32;
        let padding = pad_length.unwrap_or(0);
        let len = room.checked_sub(padding.into()).ok_or(Violation::Padding { padding, room })?;
        let bytes = &content[..content.len().min(len as usize)];
        let fragment = Fragment { pad_length, priority, promised, bytes, len };
        Ok(if header.kind == FrameType::DATA {
            Self::Data(fragment)
        } else {
            Self::Headers(fragment)
        })
    }

    /// The same payload, with each of its byte strings replaced in turn.
    pub fn map_bytes<'b>(self, mut replace: impl FnMut(&'a [u8]) -> &'b [u8]) -> Payload<'b> {
        let mut fragment = |Fragment { pad_length, priority, promised, bytes, len }| Fragment {
            pad_length,
            priority,
            promised,
            bytes: replace(bytes),
            len,
        };
        match self {
            Self::Data(data) => Payload::Data(fragment(data)),
            Self::Headers(headers) => Payload::Headers(fragment(headers)),
            Self::Priority(priority) => Payload::Priority(priority),
            Self::RstStream(error) => Payload::RstStream(error),
            Self::Settings(entries) => Payload::Settings(replace(entries)),
            Self::Ping(opaque) => Payload::Ping(replace(opaque)),
            Self::Goaway { last_stream, error, debug } => {
                Payload::Goaway { last_stream, error, debug: replace(debug) }
            }
            Self::WindowUpdate(increment) => Payload::WindowUpdate(increment),
            Self::AltSvc { origin, value } => {
                Payload::AltSvc { origin: replace(origin), value: replace(value) }
            }
            Self::Origin(origins) => Payload::Origin(replace(origins)),
            Self::PriorityUpdate { prioritized, value } => {
                Payload::PriorityUpdate { prioritized, value: replace(value) }
            }
            Self::Opaque => Payload::Opaque,
        }
    }

    /// The entries of an ORIGIN payload.
    pub fn origins(payload: &[u8]) -> impl Iterator<Item = &[u8]> {
        iterator(payload, length_data(be_u16::<_, ()>))
    }
}
