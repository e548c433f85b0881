//! What a connection reports to, and what it needs from outside.

use super::frame::{FrameHeader, Payload};
use crate::flow::{Direction, Stamp};
use crate::http::{self, Assumptions, FieldSection};
use crate::time::Timestamp;

/// A frame, reported once its last byte has been seen or lost.
#[derive(Clone, Copy, Debug)]
pub struct Frame<'a> {
    pub direction: Direction,
    pub header: FrameHeader,
    /// A DATA frame's content is not here: it has gone to the `http` events.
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

/// Takes HTTP/2's own detail beside the events that all versions have.
pub trait Listener: http::Listener {
    /// Follows the events of the frame's content, and precedes the section that it completes.
    fn frame(&mut self, client: Direction, frame: &Frame<'_>);

    /// Whether it wants the findings about a section's fields, which cost a look at each.
    fn hears_field_rules(&self) -> bool {
        true
    }

    /// When the peer had the bytes of a packet and all before them; `None` if it still has not.
    fn received(&self, _direction: Direction, sent: Stamp) -> Option<Timestamp> {
        Some(sent.time)
    }
}

/// What a connection needs from outside while it decodes.
pub struct Context<'a> {
    pub listener: &'a mut dyn Listener,
    /// Shared by many connections, so that it stays warm.
    pub scratch: &'a mut FieldSection,
    pub assumptions: &'a Assumptions,
    /// Without this, only faults of single frames and blocks are found.
    pub follows_streams: bool,
}
