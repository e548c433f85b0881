//! A header block as HTTP/2 sees it: its stream, its part in the exchange, and how whole it is.

use serde::{Deserialize, Serialize};

use super::frame::StreamId;
use crate::flow::{Direction, Stamp};
use crate::limits;
use crate::text::counted;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Kind {
    Request,
    Response,
    Informational,
    Trailers,
    PushPromise,
    UpgradeRequest,
    Unknown,
}

impl Kind {
    pub fn name(self) -> &'static str {
        match self {
            Self::Request => "request",
            Self::Response => "response",
            Self::Informational => "informational",
            Self::Trailers => "trailers",
            Self::PushPromise => "push_promise",
            Self::UpgradeRequest => "upgrade_request",
            Self::Unknown => "unknown",
        }
    }

    pub fn is_request(self) -> bool {
        matches!(self, Self::Request | Self::PushPromise | Self::UpgradeRequest)
    }
}

/// Why only the start of a block is at hand.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Cut {
    Gap,
    EndOfCapture,
    /// The sender began another block instead.
    Interrupted,
    MalformedFrame,
    TooLarge,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Decoded {
    Complete,
    Partial,
    Failed,
}

impl Decoded {
    pub fn name(self) -> &'static str {
        match self {
            Self::Complete => "complete",
            Self::Partial => "partial",
            Self::Failed => "failed",
        }
    }
}

/// What the frames say about a block, before it is decoded.
#[derive(Clone, Copy, Debug)]
pub struct Envelope {
    pub direction: Direction,
    pub stream: StreamId,
    pub promised: Option<StreamId>,
    pub is_promise: bool,
    pub end_stream: bool,
    pub first: Stamp,
    /// The packet that completed the block.
    pub last: Stamp,
    /// The length of the encoded block, without frame headers and padding.
    pub wire_bytes: u64,
    pub frames: u32,
    pub cut: Option<Cut>,
}

impl Envelope {
    pub(super) fn new(direction: Direction, stream: StreamId, first: Stamp) -> Self {
        Self {
            direction,
            stream,
            promised: None,
            is_promise: false,
            end_stream: false,
            first,
            last: first,
            wire_bytes: 0,
            frames: 0,
            cut: None,
        }
    }
}

#[derive(Clone, Debug)]
pub struct HeaderBlock {
    pub envelope: Envelope,
    pub kind: Kind,
    pub list: crate::compression::Block,
}

impl HeaderBlock {
    /// An empty block to decode into. Only an `explained` one records the table's changes.
    pub fn scratch(explained: bool) -> Self {
        Self {
            envelope: Envelope::new(Direction::Forward, 0, Stamp::default()),
            kind: Kind::Unknown,
            list: if explained {
                crate::compression::Block::explained()
            } else {
                crate::compression::Block::default()
            },
        }
    }

    /// The stream whose exchange the block is part of: for a promise, the promised one.
    pub fn subject(&self) -> StreamId {
        self.envelope.promised.filter(|&id| id != 0).unwrap_or(self.envelope.stream)
    }

    /// The fields that the capture does not determine, assumed ones included.
    pub fn unknown_fields(&self) -> usize {
        self.list.fields.iter().filter(|field| field.unknown_entry.is_some()).count()
    }

    #[inline]
    pub fn decoded(&self) -> Decoded {
        match self.envelope.cut {
            _ if !self.list.errors.is_empty() => Decoded::Failed,
            Some(Cut::MalformedFrame) => Decoded::Failed,
            None if self.unknown_fields() == 0 => Decoded::Complete,
            _ => Decoded::Partial,
        }
    }

    /// Why the block is not complete.
    pub fn reason(&self) -> Option<String> {
        let assumed = self.list.fields.iter().filter(|field| field.assumed).count() as u64;
        let unknown = self.unknown_fields() as u64 - assumed;
        let mut reasons: Vec<String> =
            self.list.errors.iter().take(1).map(|e| e.to_string()).collect();
        if unknown > 0 && reasons.is_empty() {
            let fields = counted(unknown, "field");
            reasons.push(format!("{fields} from table entries that the capture does not show"));
        }
        if assumed > 0 {
            reasons.push(format!("{} assumed", counted(assumed, "field")));
        }
        reasons.extend(self.envelope.cut.map(|cut| match cut {
            Cut::Gap => "cut off by a gap in the capture".to_owned(),
            Cut::EndOfCapture => "cut off where the captured connection ends".to_owned(),
            Cut::Interrupted => "the sender never finished the block".to_owned(),
            Cut::MalformedFrame => "its frame is malformed".to_owned(),
            Cut::TooLarge => {
                format!("cut at the header block limit of {} bytes", limits::HEADER_BLOCK)
            }
        }));
        (!reasons.is_empty()).then(|| reasons.join("; "))
    }
}
