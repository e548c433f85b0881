//! The state of one stream (RFC 9113 §5.1).

use super::window::Window;
use crate::flow::PerDirection;
use crate::http2::frame::StreamId;
use crate::time::Timestamp;

/// How far one peer has got on a stream.
#[derive(Debug, Default)]
pub struct Half {
    /// It has sent a request or a final response.
    pub has_head: bool,
    pub has_data: bool,
    pub has_ended: bool,
    pub has_reset: bool,
    pub window: Window,
    /// How many gaps the direction had had when this half was last looked at.
    pub gaps_seen: u32,
}

/// A stream that frames may still come for.
#[derive(Debug, Default)]
pub struct Stream {
    pub id: StreamId,
    /// Rises in the order of the streams' first frames.
    pub serial: u64,
    pub since: Timestamp,
    pub halves: PerDirection<Half>,
    pub is_promised: bool,
    /// It has been followed since the frame that opened it.
    pub saw_opening: bool,
    /// Counts towards SETTINGS_MAX_CONCURRENT_STREAMS.
    pub is_active: bool,
    pub is_lingering: bool,
    pub is_finished: bool,
}

impl Stream {
    pub fn is_reset(&self) -> bool {
        self.halves.iter().any(|half| half.has_reset)
    }
}
