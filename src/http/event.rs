//! What a version of HTTP tells the layers above it.

use std::borrow::Cow;
use std::fmt;

use serde::{Deserialize, Serialize};

use super::{FieldSection, Version};
use crate::finding::Finding;
use crate::flow::{Chunk, Direction, Ending, Gap, PerDirection, Scope, Stamp, StreamId};

/// Takes the events of one connection.
pub trait Listener {
    /// `client` is the direction in which the client sends, as far as is known yet.
    fn event(&mut self, client: Direction, event: Event<'_>);
}

/// A stream's events lie between its `Open` and its `Close`. Where streams are not followed, only
/// `Section`, `Loss`, `Skipped` and `Finding` are needed.
#[derive(Debug)]
pub enum Event<'a> {
    Open(Open),
    /// A head or trailers. `wire` is the section as it was sent.
    Section {
        section: &'a FieldSection,
        wire: &'a [u8],
    },
    /// The next part of what is sent in `direction`.
    Message {
        stream: StreamId,
        direction: Direction,
        part: Part<'a>,
    },
    Reset {
        stream: StreamId,
        reset: Reset,
    },
    Close(Close),
    /// The capture lacks bytes of the connection.
    Loss(Loss),
    /// Captured bytes were passed over in the search for a place to go on from.
    Skipped {
        direction: Direction,
        bytes: u64,
    },
    /// Comes in front of the frame or section that it is about.
    Finding(Finding),
}

impl Event<'_> {
    /// The stream that it is about.
    pub fn stream(&self) -> Option<StreamId> {
        match self {
            Self::Open(Open { stream, .. })
            | Self::Message { stream, .. }
            | Self::Reset { stream, .. }
            | Self::Close(Close { stream, .. }) => Some(*stream),
            Self::Section { section, .. } => Some(section.subject()),
            Self::Finding(finding) => finding.scope.stream(),
            Self::Loss(_) | Self::Skipped { .. } => None,
        }
    }
}

/// The first sign of a stream.
#[derive(Clone, Copy, Debug)]
pub struct Open {
    pub stream: StreamId,
    pub version: Version,
    pub first: Stamp,
    /// The stream on which this one was promised.
    pub parent: Option<StreamId>,
}

/// What a message has beside its field sections.
#[derive(Clone, Copy, Debug)]
pub enum Part<'a> {
    /// Content, without framing. Its offset is in the direction's stream of HTTP bytes.
    Data(Chunk<'a>),
    Gap(ContentGap),
    /// Follows the `Data` and `Gap` of one frame or packet, and counts its content as it was sent.
    Sent {
        bytes: u64,
        stamp: Stamp,
    },
    /// The sender has said all.
    End(Stamp),
}

/// Content that the capture lacks.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum ContentGap {
    /// This many bytes of content are missing here, if the number is known.
    Certain(Option<u64>),
    /// What the connection lost may or may not have been part of this message.
    Possible,
}

/// A peer's abort of one stream.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Reset {
    pub direction: Direction,
    pub error: ErrorCode,
    pub reason: ResetReason,
    pub stamp: Stamp,
}

/// An error code from one version's registry.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct ErrorCode {
    pub number: u64,
    /// The number in hex, if it has no name.
    pub name: Cow<'static, str>,
}

impl fmt::Display for ErrorCode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.name)
    }
}

/// What an error code means in any version.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum ResetReason {
    NoError,
    Cancel,
    /// Its sender takes the stream for closed.
    AlreadyClosed,
    Error,
}

/// No more is told of a stream.
#[derive(Clone, Copy, Debug)]
pub struct Close {
    pub stream: StreamId,
    pub cause: CloseCause,
    /// For a connection that is still open, the end of the capture.
    pub stamp: Stamp,
    /// Whether the capture may lack a whole head that was sent in this direction.
    pub may_lack_head: PerDirection<bool>,
    /// Bytes may have been seen before those that they answer.
    pub is_out_of_step: bool,
    /// The capture lacks the FIN that `cause` names. Only `analysis` knows that.
    pub is_inferred: bool,
}

/// Why a stream is followed no further.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum CloseCause {
    /// It ended or was reset, or the capture cannot show the rest of it.
    Done,
    /// The server has said that it will not process it.
    Refused,
    Connection(Ending),
    /// One of our limits was reached.
    Limit,
}

/// A gap in a connection, and what it fell on.
#[derive(Clone, Copy, Debug)]
pub struct Loss {
    pub direction: Direction,
    pub gap: Gap,
    pub extent: GapExtent,
    /// How many table entries became unknown; `None` if no table was affected.
    pub entries_forgotten: Option<u64>,
}

/// What a gap fell on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum GapExtent {
    /// It lay inside one `unit`, such as "a DATA frame", so what follows is found for sure.
    Within { unit: &'static str, scope: Scope },
    /// It may hide fields of this stream, and costs no other.
    Stream(StreamId),
    /// Any number of frames or messages may be hidden.
    Unbounded,
}
