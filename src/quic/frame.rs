//! The frames in a packet's plaintext (RFC 9000 §19).

use std::ops::Range;

use super::event::CloseCode;
use super::wire::Input;
use crate::flow::StreamId;

/// A frame, with the fields that are followed or shown.
#[derive(Clone, Copy, Debug)]
pub enum Frame<'a> {
    /// A whole run of them.
    Padding,
    Ack(Ack<'a>),
    ResetStream {
        stream: StreamId,
        code: u64,
        final_size: u64,
        /// The bytes that are still delivered, which only RESET_STREAM_AT can ask for.
        reliable_size: u64,
    },
    StopSending {
        stream: StreamId,
        code: u64,
    },
    Crypto {
        offset: u64,
        bytes: &'a [u8],
    },
    Stream {
        stream: StreamId,
        offset: u64,
        bytes: &'a [u8],
        is_fin: bool,
    },
    MaxData(u64),
    MaxStreamData {
        stream: StreamId,
        limit: u64,
    },
    MaxStreams {
        is_bidirectional: bool,
        limit: u64,
    },
    DataBlocked(u64),
    StreamDataBlocked {
        stream: StreamId,
        limit: u64,
    },
    StreamsBlocked {
        is_bidirectional: bool,
        limit: u64,
    },
    NewConnectionId {
        sequence: u64,
        id: &'a [u8],
        reset_token: &'a [u8; 16],
    },
    ConnectionClose {
        code: CloseCode,
        reason: &'a [u8],
    },
    HandshakeDone,
    /// One that is passed over, by its name.
    Other(&'static str),
}

/// An ACK frame (RFC 9000 §19.3).
#[derive(Clone, Copy, Debug)]
pub struct Ack<'a> {
    pub largest: u64,
    /// The first range's length, and then a gap and a length for each other.
    ranges: &'a [u8],
}

impl Ack<'_> {
    /// The packet numbers, from the highest range down.
    pub fn ranges(&self) -> impl Iterator<Item = Range<u64>> {
        let (mut input, mut next) = (Input(self.ranges), Some(self.largest));
        std::iter::from_fn(move || {
            let largest = next?;
            let smallest = largest.checked_sub(input.varint()?)?;
            next = input.varint().and_then(|gap| smallest.checked_sub(gap + 2));
            Some(smallest..largest + 1)
        })
    }
}

impl<'a> Frame<'a> {
    /// Takes a frame off the front. `None` if it is malformed or of an unknown type, which has no
    /// length and so hides the rest of the packet.
    #[inline]
    pub fn parse(plaintext: &mut &'a [u8]) -> Option<Self> {
        let mut input = Input(plaintext);
        let frame = Self::read(&mut input)?;
        *plaintext = input.0;
        Some(frame)
    }

    /// The frames of a packet, up to the first that cannot be read.
    pub fn all(mut plaintext: &'a [u8]) -> impl Iterator<Item = Self> {
        std::iter::from_fn(move || Self::parse(&mut plaintext))
    }

    #[inline]
    fn read(input: &mut Input<'a>) -> Option<Self> {
        let kind = input.varint()?;
        let mut passed = |name, integers, bytes| {
            (0..integers).try_for_each(|_| input.varint().map(drop))?;
            input.take(bytes).and(Some(Self::Other(name)))
        };
        Some(match kind {
            0x00 => {
                input.take(input.0.iter().take_while(|&&byte| byte == 0).count() as u64)?;
                Self::Padding
            }
            0x01 => Self::Other("PING"),
            0x02 | 0x03 => {
                let (largest, _delay, count) = (input.varint()?, input.varint()?, input.varint()?);
                let start = input.0;
                (0..=2 * count).try_for_each(|_| input.varint().map(drop))?;
                let ranges = &start[..start.len() - input.0.len()];
                if kind == 0x03 {
                    let _ecn_counts = (input.varint()?, input.varint()?, input.varint()?);
                }
                Self::Ack(Ack { largest, ranges })
            }
            // The second is RESET_STREAM_AT, from the extension for partial delivery.
            0x04 | 0x24 => {
                let (stream, code, final_size) =
                    (input.varint()?, input.varint()?, input.varint()?);
                let reliable_size = if kind == 0x24 { input.varint()? } else { 0 };
                Self::ResetStream { stream, code, final_size, reliable_size }
            }
            0x05 => Self::StopSending { stream: input.varint()?, code: input.varint()? },
            0x06 => Self::Crypto { offset: input.varint()?, bytes: input.string()? },
            0x07 => input.string().and(Some(Self::Other("NEW_TOKEN")))?,
            0x08..=0x0f => Self::Stream {
                stream: input.varint()?,
                offset: if kind & 4 != 0 { input.varint()? } else { 0 },
                bytes: if kind & 2 != 0 { input.string()? } else { input.rest() },
                is_fin: kind & 1 != 0,
            },
            0x10 => Self::MaxData(input.varint()?),
            0x11 => Self::MaxStreamData { stream: input.varint()?, limit: input.varint()? },
            0x12 | 0x13 => {
                Self::MaxStreams { is_bidirectional: kind == 0x12, limit: input.varint()? }
            }
            0x14 => Self::DataBlocked(input.varint()?),
            0x15 => Self::StreamDataBlocked { stream: input.varint()?, limit: input.varint()? },
            0x16 | 0x17 => {
                Self::StreamsBlocked { is_bidirectional: kind == 0x16, limit: input.varint()? }
            }
            0x18 => {
                let (sequence, _retire_prior_to) = (input.varint()?, input.varint()?);
                let id = input.short_string()?;
                Self::NewConnectionId { sequence, id, reset_token: input.take(16)?.first_chunk()? }
            }
            0x19 => passed("RETIRE_CONNECTION_ID", 1, 0)?,
            0x1a => passed("PATH_CHALLENGE", 0, 8)?,
            0x1b => passed("PATH_RESPONSE", 0, 8)?,
            0x1c => {
                let (code, _frame_type) = (CloseCode::Transport(input.varint()?), input.varint()?);
                Self::ConnectionClose { code, reason: input.string()? }
            }
            0x1d => {
                let code = CloseCode::Application(input.varint()?);
                Self::ConnectionClose { code, reason: input.string()? }
            }
            0x1e => Self::HandshakeDone,
            // RFC 9221.
            0x30 => {
                input.rest();
                Self::Other("DATAGRAM")
            }
            0x31 => input.string().and(Some(Self::Other("DATAGRAM")))?,
            // The extensions for acknowledgment frequency and for timestamps.
            0x1f | 0xac => Self::Other("IMMEDIATE_ACK"),
            0xaf => passed("ACK_FREQUENCY", 4, 0)?,
            0x02f5 => passed("TIMESTAMP", 1, 0)?,
            _ => return None,
        })
    }

    pub fn name(&self) -> &'static str {
        match self {
            Self::Padding => "PADDING",
            Self::Ack(_) => "ACK",
            Self::ResetStream { reliable_size: 0, .. } => "RESET_STREAM",
            Self::ResetStream { .. } => "RESET_STREAM_AT",
            Self::HandshakeDone => "HANDSHAKE_DONE",
            Self::StopSending { .. } => "STOP_SENDING",
            Self::Crypto { .. } => "CRYPTO",
            Self::Stream { .. } => "STREAM",
            Self::MaxData(_) => "MAX_DATA",
            Self::MaxStreamData { .. } => "MAX_STREAM_DATA",
            Self::MaxStreams { .. } => "MAX_STREAMS",
            Self::DataBlocked(_) => "DATA_BLOCKED",
            Self::StreamDataBlocked { .. } => "STREAM_DATA_BLOCKED",
            Self::StreamsBlocked { .. } => "STREAMS_BLOCKED",
            Self::NewConnectionId { .. } => "NEW_CONNECTION_ID",
            Self::ConnectionClose { .. } => "CONNECTION_CLOSE",
            Self::Other(name) => name,
        }
    }
}

/// The name of a transport error code (RFC 9000 §20.1, RFC 9368 §10.2), or its number in hex.
pub fn transport_error_name(code: u64) -> String {
    const NAMES: [&str; 18] = [
        "NO_ERROR",
        "INTERNAL_ERROR",
        "CONNECTION_REFUSED",
        "FLOW_CONTROL_ERROR",
        "STREAM_LIMIT_ERROR",
        "STREAM_STATE_ERROR",
        "FINAL_SIZE_ERROR",
        "FRAME_ENCODING_ERROR",
        "TRANSPORT_PARAMETER_ERROR",
        "CONNECTION_ID_LIMIT_ERROR",
        "PROTOCOL_VIOLATION",
        "INVALID_TOKEN",
        "APPLICATION_ERROR",
        "CRYPTO_BUFFER_EXCEEDED",
        "KEY_UPDATE_ERROR",
        "AEAD_LIMIT_REACHED",
        "NO_VIABLE_PATH",
        "VERSION_NEGOTIATION_ERROR",
    ];
    match code {
        0..18 => NAMES[code as usize].into(),
        0x100..0x200 => format!("CRYPTO_ERROR (TLS alert {})", code - 0x100),
        _ => format!("{code:#x}"),
    }
}
