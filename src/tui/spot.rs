//! A place in the capture that every view can show in its own way.

use super::index::{BlockKey, FrameKey, SideKey};
use crate::hpack::history::EntryKey;
use crate::http2::frame::StreamId;
use crate::tcp::ConnectionId;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ViewId {
    Streams,
    Packets,
    Table,
    Connections,
    Findings,
    Stats,
}

impl ViewId {
    pub const ALL: [Self; 6] =
        [Self::Streams, Self::Packets, Self::Table, Self::Connections, Self::Findings, Self::Stats];

    pub fn name(self) -> &'static str {
        match self {
            Self::Streams => "Streams",
            Self::Packets => "Packets",
            Self::Table => "Table",
            Self::Connections => "Connections",
            Self::Findings => "Findings",
            Self::Stats => "Stats",
        }
    }
}

/// As exact as the view that made it could be. A view takes the finest part that it knows.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Spot {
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

/// Where Enter leads.
#[derive(Clone, Debug)]
pub struct Link {
    /// For the footer.
    pub label: &'static str,
    pub target: Target,
}

#[derive(Clone, Debug)]
pub enum Target {
    View(ViewId, Spot),
    Uses(SideKey, EntryKey),
    /// The Streams view under this filter.
    Filter(String),
    NextPane,
}

impl Link {
    pub fn to(label: &'static str, view: ViewId, spot: Spot) -> Self {
        Self { label, target: Target::View(view, spot) }
    }

    pub fn packet(spot: Spot) -> Self {
        Self::to("packet", ViewId::Packets, spot)
    }

    pub fn uses(side: SideKey, entry: EntryKey) -> Self {
        Self { label: "uses", target: Target::Uses(side, entry) }
    }

    pub fn streams(filter: String) -> Self {
        Self { label: "streams", target: Target::Filter(filter) }
    }

    pub fn details() -> Self {
        Self { label: "details", target: Target::NextPane }
    }
}
