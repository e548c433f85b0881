//! Frames, header blocks and settings of one HTTP/2 connection.

mod assumptions;
mod block;
mod connection;
mod evidence;
pub mod frame;
mod framer;
mod guess;
pub mod pdu;
mod resync;
mod sender;
mod state;

pub use self::assumptions::Assumptions;
pub use self::block::{Cut, Decoded, HeaderBlock, Kind};
pub use self::connection::{Connection, Upgrade, UpgradeField};
use self::frame::{FrameHeader, FrameType, Payload, StreamId};
pub use self::guess::add_guesses;
pub use self::resync::{BoundarySearch, Prior};
pub use self::state::{ClientEvidence, Settings, State};
use crate::finding::Finding;
use crate::flow::{Direction, Gap, Stamp};

/// The client's first bytes (RFC 9113 §3.4).
pub const PREFACE: &[u8; 24] = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n";

/// A frame, reported once its last byte has been seen or lost.
#[derive(Clone, Copy, Debug)]
pub struct Frame<'a> {
    pub direction: Direction,
    pub header: FrameHeader,
    /// A DATA frame's content is not here: it has gone to [`Listener::data`].
    pub payload: Payload<'a>,
    /// Where the frame starts in its direction's stream of HTTP/2 bytes.
    pub offset: u64,
    pub first: Stamp,
    pub last: Stamp,
    /// False if the capture lacks part of it.
    pub is_whole: bool,
}

impl<'a> Frame<'a> {
    /// The same frame, with each byte string of its payload replaced in turn.
    pub fn map_bytes<'b>(&self, replace: impl FnMut(&'a [u8]) -> &'b [u8]) -> Frame<'b> {
        let Self { direction, header, payload, offset, first, last, is_whole } = *self;
        Frame {
            direction,
            header,
            payload: payload.map_bytes(replace),
            offset,
            first,
            last,
            is_whole,
        }
    }
}

/// What a gap fell on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum GapExtent {
    /// It lay inside this frame, so the frames after it are found for sure.
    Within { kind: FrameType, stream: StreamId },
    /// Any number of frames may be hidden.
    Frames,
}

#[derive(Clone, Copy, Debug)]
pub struct Loss {
    pub direction: Direction,
    pub gap: Gap,
    pub extent: GapExtent,
    /// How many table entries became unknown; `None` if the table was not affected.
    pub entries_forgotten: Option<u64>,
}

pub trait Listener {
    fn frame(&mut self, state: &State, frame: &Frame<'_>);
    /// The next piece of a DATA frame's content, before the frame itself is reported.
    fn data(&mut self, state: &State, direction: Direction, stream: StreamId, bytes: &[u8]);
    /// Follows the frame that completed the block. `wire` is the block as it was encoded.
    fn block(&mut self, state: &State, block: &HeaderBlock, wire: &[u8]);
    fn loss(&mut self, state: &State, loss: Loss);
    /// Bytes were passed over in the search for a frame boundary.
    fn skipped(&mut self, state: &State, direction: Direction, bytes: u64);
    fn finding(&mut self, state: &State, finding: Finding);
}

/// What a connection needs from outside while it decodes.
pub struct Context<'a> {
    pub listener: &'a mut dyn Listener,
    /// Shared by many connections, so that it stays warm.
    pub scratch: &'a mut HeaderBlock,
    pub assumptions: &'a Assumptions,
}
