//! The views, and the links between them.

use crate::compression::history::EntryKey;
use crate::store::{Location, SideKey};

/// Names a view.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ViewId {
    Streams,
    Packets,
    Table,
    Connections,
    Findings,
    Stats,
    Sequence,
}

impl ViewId {
    pub const ALL: [Self; 7] = [
        Self::Streams,
        Self::Packets,
        Self::Table,
        Self::Connections,
        Self::Findings,
        Self::Stats,
        Self::Sequence,
    ];

    pub fn name(self) -> &'static str {
        match self {
            Self::Streams => "Streams",
            Self::Packets => "Packets",
            Self::Table => "Table",
            Self::Connections => "Connections",
            Self::Findings => "Findings",
            Self::Stats => "Stats",
            Self::Sequence => "Sequence",
        }
    }
}

/// Where Enter leads.
#[derive(Clone, Debug)]
pub struct Link {
    /// For the footer.
    pub label: &'static str,
    pub target: Target,
}

/// What a link opens.
#[derive(Clone, Debug)]
pub enum Target {
    View(ViewId, Location),
    Uses(SideKey, EntryKey),
    /// The Streams view under this filter.
    Filter(String),
    NextPane,
}

impl Link {
    pub fn to(label: &'static str, view: ViewId, location: Location) -> Self {
        Self { label, target: Target::View(view, location) }
    }

    pub fn packet(location: Location) -> Self {
        Self::to("packet", ViewId::Packets, location)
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
