//! A place in the capture that every view can show in its own way.

use super::{BlockKey, FrameKey};
use crate::compression::history::EntryKey;
use crate::flow::StreamId;
use crate::tcp::ConnectionId;

/// As exact as the view that made it could be. A view takes the finest part that it knows.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Location {
    pub packet: Option<u64>,
    pub connection: Option<ConnectionId>,
    pub stream: Option<StreamId>,
    pub frame: Option<FrameKey>,
    pub block: Option<BlockKey>,
    /// Within `block`.
    pub field: Option<usize>,
    /// In the table of `block`.
    pub entry: Option<EntryKey>,
}
