//! Where an exchange's time went, and what a transport can show of that.

mod evidence;

use std::time::Duration;

use serde::{Deserialize, Serialize};

pub use self::evidence::{Evidence, Path, Wait, WaitKind};
use crate::flow::{Direction, Stamp};

/// What an exchange waited for. Where waits overlap, the earlier in this list is charged.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Cause {
    Loss,
    /// The transport's receive window was used up.
    Receiver,
    /// HTTP's own window was.
    FlowControl,
    /// A field section needed entries that the encoder stream had not yet brought.
    Qpack,
    Concurrency,
    Handshake,
    Network,
    Server,
    Client,
}

impl Cause {
    pub const ALL: [Self; 9] = [
        Self::Loss,
        Self::Receiver,
        Self::FlowControl,
        Self::Qpack,
        Self::Concurrency,
        Self::Handshake,
        Self::Network,
        Self::Server,
        Self::Client,
    ];

    pub fn name(self) -> &'static str {
        match self {
            Self::Loss => "loss",
            Self::Receiver => "receiver",
            Self::FlowControl => "flow_control",
            Self::Qpack => "qpack",
            Self::Concurrency => "concurrency",
            Self::Handshake => "handshake",
            Self::Network => "network",
            Self::Server => "server",
            Self::Client => "client",
        }
    }

    /// What the capture showed.
    pub fn meaning(self) -> &'static str {
        match self {
            Self::Loss => "its bytes, or earlier ones, had to be sent again",
            Self::Receiver => "the receiver's TCP window was used up",
            Self::FlowControl => "the sender had no flow-control credit",
            Self::Qpack => "its head waited for QPACK's encoder stream",
            Self::Concurrency => "it waited for other requests to finish",
            Self::Handshake => "the connection was still being set up",
            Self::Network => "round trips, and bytes on their way",
            Self::Server => "the server had the request and owed more",
            Self::Client => "the client could have sent more of its body",
        }
    }
}

/// A stretch of time. A stamp's packet is the evidence for that end, even where its time is cut.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Span {
    pub from: Stamp,
    pub to: Stamp,
}

impl Span {
    pub fn length(self) -> Duration {
        self.to.time.since(self.from.time)
    }

    /// The part of it that lies in `bounds`, with its own packets.
    pub fn within(self, bounds: Self) -> Option<Self> {
        let from = Stamp { time: self.from.time.max(bounds.from.time), ..self.from };
        let to = Stamp { time: self.to.time.min(bounds.to.time), ..self.to };
        (from.time < to.time).then_some(Self { from, to })
    }
}

/// All the time that one exchange lost to one cause.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Delay {
    pub cause: Cause,
    pub time: Duration,
    /// Where the wait began before the capture shows the request. `time` is then the least.
    pub at_most: Option<Duration>,
    pub waits: u32,
    pub longest: Span,
    /// Of the bytes that the longest wait held up.
    pub direction: Direction,
}

impl Delay {
    pub fn most(&self) -> Duration {
        self.at_most.unwrap_or(self.time)
    }
}

/// One stretch of an exchange's time, and its cause.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Phase {
    pub cause: Cause,
    pub span: Span,
}

/// An exchange's time, divided among causes. What the capture cannot tell is in none.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Delays {
    /// Largest first.
    pub causes: Vec<Delay>,
    /// In the order of time. Past [`PHASES`](crate::limits::PHASES), neighbours are merged.
    pub phases: Vec<Phase>,
    /// The sum, without what came before the request's first packet.
    pub explained: Duration,
    /// The packet that let the response's head through, if a loss held it up.
    pub head_released: Option<Stamp>,
    /// The same for the response's end.
    pub end_released: Option<Stamp>,
}

impl Delays {
    /// The one that cost most, or may have.
    pub fn main(&self) -> Option<&Delay> {
        self.causes.iter().rev().max_by_key(|delay| delay.most())
    }
}
