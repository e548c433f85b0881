//! What a QUIC connection tells the protocol above it.

use crate::flow::{Chunk, Direction, Ending, Gap, Stamp, StreamId};

/// All that is told comes from packets whose tag verified.
///
/// Each direction of a stream gives `Data` and `Gap` from offset 0 on, in order and without overlap,
/// and then at most one `Fin` or `ResetStream`. Streams are not ordered among each other.
#[derive(Clone, Copy, Debug)]
pub enum Event<'a> {
    /// The handshake is not in the capture, so whole streams may be missing, in both directions.
    /// Comes before all else.
    LateStart(Stamp),
    /// The chunk's offset is in the stream, and its stamp is of the packet that held the bytes.
    Data {
        stream: StreamId,
        direction: Direction,
        chunk: Chunk<'a>,
        is_early: bool,
    },
    /// Bytes from `offset` on will not come. The size is always exact. A hole is given up once the
    /// peer has acknowledged the missing packets, a limit is passed, or the connection ends.
    Gap {
        stream: StreamId,
        direction: Direction,
        offset: u64,
        gap: Gap,
    },
    /// The sender has got as far as `end`, but the bytes wait behind a hole. `Data` or a `Gap` follows.
    Held {
        stream: StreamId,
        direction: Direction,
        end: u64,
    },
    /// Packets are not in the capture, and may have held the latest bytes of any stream. It is told
    /// when the numbers leap, which may be real loss, reordering or the sender's whim, and again
    /// when the peer acknowledges them, which proves that the capture lacks them.
    Missed {
        direction: Direction,
        packets: u64,
        is_acknowledged: bool,
        stamp: Stamp,
    },
    /// The peer has closed the connection, and nothing shows whether it first got packets of this
    /// direction that the capture lacks. Only `End` follows.
    UnsureEnd(Direction),
    Fin {
        stream: StreamId,
        direction: Direction,
        stamp: Stamp,
    },
    /// RFC 9000 §19.4.
    ResetStream(Abort),
    /// RFC 9000 §19.5. It asks for an end to the opposite direction of the stream.
    StopSending(Abort),
    /// Only the first of each direction.
    ConnectionClose(ConnectionClose<'a>),
    /// The server has discarded the 0-RTT data (RFC 9001 §4.6.2). All the client's streams begin
    /// again at offset 0, and may then hold other bytes.
    EarlyDataRejected(Stamp),
    /// The last event. For a connection that is still open, the time is the end of the capture.
    End {
        ending: Ending,
        stamp: Stamp,
    },
}

impl<'a> Event<'a> {
    /// The bytes that it borrows.
    pub fn bytes(&self) -> &'a [u8] {
        match self {
            Self::Data { chunk, .. } => chunk.bytes,
            Self::ConnectionClose(close) => close.reason,
            _ => &[],
        }
    }

    /// The same event with those bytes from another place, as when it has crossed to a thread.
    pub fn with_bytes(self, bytes: &[u8]) -> Event<'_> {
        match self {
            Self::Data { stream, direction, chunk, is_early } => Event::Data {
                stream,
                direction,
                chunk: Chunk { bytes, offset: chunk.offset, stamp: chunk.stamp },
                is_early,
            },
            Self::ConnectionClose(ConnectionClose { direction, code, stamp, .. }) => {
                Event::ConnectionClose(ConnectionClose { direction, code, reason: bytes, stamp })
            }
            Self::LateStart(stamp) => Event::LateStart(stamp),
            Self::Gap { stream, direction, offset, gap } => {
                Event::Gap { stream, direction, offset, gap }
            }
            Self::Held { stream, direction, end } => Event::Held { stream, direction, end },
            Self::Missed { direction, packets, is_acknowledged, stamp } => {
                Event::Missed { direction, packets, is_acknowledged, stamp }
            }
            Self::UnsureEnd(direction) => Event::UnsureEnd(direction),
            Self::Fin { stream, direction, stamp } => Event::Fin { stream, direction, stamp },
            Self::ResetStream(abort) => Event::ResetStream(abort),
            Self::StopSending(abort) => Event::StopSending(abort),
            Self::EarlyDataRejected(stamp) => Event::EarlyDataRejected(stamp),
            Self::End { ending, stamp } => Event::End { ending, stamp },
        }
    }
}

/// A RESET_STREAM or STOP_SENDING frame.
#[derive(Clone, Copy, Debug)]
pub struct Abort {
    pub stream: StreamId,
    /// The way that the frame went.
    pub direction: Direction,
    /// From the application's registry.
    pub code: u64,
    pub stamp: Stamp,
}

/// A CONNECTION_CLOSE frame (RFC 9000 §19.19).
#[derive(Clone, Copy, Debug)]
pub struct ConnectionClose<'a> {
    pub direction: Direction,
    pub code: CloseCode,
    pub reason: &'a [u8],
    pub stamp: Stamp,
}

/// An error code, and whose registry it is from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum CloseCode {
    Transport(u64),
    Application(u64),
}

/// Such numbers mean nothing in any of HTTP/3's registries, and are sent to keep peers tolerant
/// (RFC 9114 §7.2.8). As a close's code, one stands for no error (§8.1).
pub fn is_reserved_in_http3(number: u64) -> bool {
    number.checked_sub(0x21).is_some_and(|rest| rest % 0x1f == 0)
}
