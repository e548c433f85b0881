//! Frames and their payloads (§7).

use nom::bytes::complete::take;
use nom::combinator::{all_consuming, rest};
use nom::multi::many0_count;
use nom::number::complete::u8 as byte;
use nom::{IResult, Parser};

use super::names::{FrameType, SettingId};
use crate::flow::{Direction, Stamp, StreamId};

/// A variable-length integer (RFC 9000 §16).
pub fn varint(input: &[u8]) -> IResult<&[u8], u64> {
    let (input, first) = byte(input)?;
    let (input, others) = take((1usize << (first >> 6)) - 1).parse(input)?;
    Ok((input, others.iter().fold(u64::from(first & 0x3f), |sum, &low| sum << 8 | u64::from(low))))
}

/// §7.1.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct FrameHeader {
    pub kind: FrameType,
    /// Of the payload.
    pub length: u64,
    /// The bytes that type and length take.
    pub size: u8,
}

impl FrameHeader {
    pub fn parse(input: &[u8]) -> IResult<&[u8], Self> {
        let (payload, (kind, length)) = (varint, varint).parse(input)?;
        let size = (input.len() - payload.len()) as u8;
        Ok((payload, Self { kind: FrameType(kind), length, size }))
    }
}

/// One parameter of a SETTINGS frame.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Setting {
    pub id: SettingId,
    pub value: u64,
}

impl Setting {
    pub fn parse(input: &[u8]) -> IResult<&[u8], Self> {
        (varint, varint).map(|(id, value)| Self { id: SettingId(id), value }).parse(input)
    }

    pub fn list(mut entries: &[u8]) -> impl Iterator<Item = Self> {
        std::iter::from_fn(move || {
            let setting;
            (entries, setting) = Self::parse(entries).ok()?;
            Some(setting)
        })
    }
}

/// What a frame says.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Payload<'a> {
    /// An encoded field section.
    Headers(&'a [u8]),
    CancelPush {
        push_id: u64,
    },
    /// For [`Setting::list`].
    Settings(&'a [u8]),
    PushPromise {
        push_id: u64,
        section: &'a [u8],
    },
    /// A stream id from a server, and a push id from a client.
    Goaway {
        id: u64,
    },
    MaxPushId {
        push_id: u64,
    },
    PriorityUpdate {
        element: u64,
        priority: &'a [u8],
    },
    /// DATA, whose content goes to the `http` events; a type that is not read; or a frame that the
    /// capture has too little of.
    Unread,
    /// It does not hold exactly its type's fields.
    Malformed,
}

impl<'a> Payload<'a> {
    /// Whether [`Payload::parse`] looks at the bytes of this type.
    pub fn is_read(kind: FrameType) -> bool {
        Self::parse(kind, &[]) != Self::Unread
    }

    fn parse(kind: FrameType, bytes: &'a [u8]) -> Self {
        let mut number = all_consuming(varint);
        let parsed = match kind {
            FrameType::HEADERS => return Self::Headers(bytes),
            FrameType::CANCEL_PUSH => {
                number.map(|push_id| Self::CancelPush { push_id }).parse(bytes)
            }
            FrameType::MAX_PUSH_ID => {
                number.map(|push_id| Self::MaxPushId { push_id }).parse(bytes)
            }
            FrameType::GOAWAY => number.parse(bytes).map(|(rest, id)| (rest, Self::Goaway { id })),
            FrameType::SETTINGS => all_consuming(many0_count(Setting::parse))
                .map(|_| Self::Settings(bytes))
                .parse(bytes),
            FrameType::PUSH_PROMISE => (varint, rest)
                .map(|(push_id, section)| Self::PushPromise { push_id, section })
                .parse(bytes),
            FrameType::PRIORITY_UPDATE | FrameType::PRIORITY_UPDATE_PUSH => (varint, rest)
                .map(|(element, priority)| Self::PriorityUpdate { element, priority })
                .parse(bytes),
            _ => return Self::Unread,
        };
        parsed.map_or(Self::Malformed, |(_, payload)| payload)
    }

    /// From as much of a payload as there is. Only a field section is of use in part.
    pub fn of(header: FrameHeader, bytes: &'a [u8]) -> Self {
        match Self::parse(header.kind, bytes) {
            payload if bytes.len() as u64 == header.length => payload,
            payload @ (Self::Headers(_) | Self::PushPromise { .. }) => payload,
            _ => Self::Unread,
        }
    }
}

/// A frame, reported once its last byte has been seen or lost.
#[derive(Clone, Copy, Debug)]
pub struct Frame<'a> {
    pub direction: Direction,
    pub stream: StreamId,
    pub header: FrameHeader,
    pub payload: Payload<'a>,
    /// The header as it was sent, and what was read of the payload.
    pub wire: &'a [u8],
    /// Where the frame starts in its QUIC stream.
    pub offset: u64,
    pub first: Stamp,
    pub last: Stamp,
    /// False if the capture lacks part of it.
    pub is_whole: bool,
}

impl Frame<'_> {
    /// The same frame without the bytes that may hold text.
    pub fn without_text(&self) -> Self {
        let text = match self.payload {
            Payload::Headers(text)
            | Payload::PushPromise { section: text, .. }
            | Payload::PriorityUpdate { priority: text, .. } => text.len(),
            _ => 0,
        };
        self.with_wire(&self.wire[..self.wire.len() - text])
    }

    /// The same frame with its bytes from another place, or with only the start of them.
    pub fn with_wire<'b>(&self, wire: &'b [u8]) -> Frame<'b> {
        let Self { direction, stream, header, offset, first, last, is_whole, .. } = *self;
        let bytes = wire.get(header.size.into()..).unwrap_or_default();
        let payload = Payload::of(header, bytes);
        Frame { direction, stream, header, payload, wire, offset, first, last, is_whole }
    }
}
