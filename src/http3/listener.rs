//! What a connection reports to, and what it needs from outside.

use super::frame::Frame;
use crate::compression::Block;
use crate::flow::{Direction, Stamp, StreamId};
use crate::http::{self, Assumptions, FieldSection};

/// Where something was sent.
#[derive(Clone, Copy, Debug)]
pub struct Place {
    pub direction: Direction,
    pub stream: StreamId,
    /// Of its first byte, in the stream.
    pub offset: u64,
    /// The packet that completed it.
    pub stamp: Stamp,
}

impl Frame<'_> {
    pub fn place(&self) -> Place {
        let Self { direction, stream, offset, last, .. } = *self;
        Place { direction, stream, offset, stamp: last }
    }
}

/// What only HTTP/3 has.
#[derive(Clone, Copy, Debug)]
pub enum Detail<'a> {
    /// Follows the events of the frame's content, and precedes the section that it holds.
    Frame(&'a Frame<'a>),
    /// The header of a unidirectional stream.
    StreamHeader { place: Place, wire: &'a [u8] },
    /// Whole instructions of an encoder stream. Each insertion is a field of `block`.
    EncoderInstructions { place: Place, block: &'a Block, wire: &'a [u8] },
    /// It is about the table of the opposite direction.
    DecoderInstruction { place: Place, wire: &'a [u8], known_received: u64 },
    /// A section needs insertions that have not come yet (RFC 9204 §2.2.1).
    Blocked { place: Place },
    /// They have come with the packet `until`. The section follows.
    Unblocked { place: Place, until: Stamp },
}

/// Takes HTTP/3's own detail beside the events that all versions have.
pub trait Listener: http::Listener {
    fn detail(&mut self, client: Direction, detail: Detail<'_>);
}

/// What a connection needs from outside while it decodes.
pub struct Context<'a> {
    pub listener: &'a mut dyn Listener,
    /// Shared by many connections, so that it stays warm.
    pub scratch: &'a mut FieldSection,
    pub assumptions: &'a Assumptions,
    /// Without this, streams are neither opened nor closed, and their fields are not judged.
    pub follows_streams: bool,
}
