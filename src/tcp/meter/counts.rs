//! What measuring a connection yields: a mark for a packet, and counts for a direction.

use std::time::Duration;

use serde::{Deserialize, Serialize};

/// What is remarkable about a segment. The titles are Wireshark's, where it has one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mark {
    Retransmission,
    /// Its bytes were acknowledged already.
    SpuriousRetransmission,
    OutOfOrder,
    RecordedTwice,
    PreviousNotCaptured,
    AckedUnseen,
    ZeroWindow,
    ZeroWindowProbe,
    WindowFull,
    KeepAlive,
    DupAck,
}

impl Mark {
    pub fn title(self) -> &'static str {
        match self {
            Self::Retransmission => "Retransmission",
            Self::SpuriousRetransmission => "Spurious Retransmission",
            Self::OutOfOrder => "Out-Of-Order",
            Self::RecordedTwice => "Recorded twice",
            Self::PreviousNotCaptured => "Previous segment not captured",
            Self::AckedUnseen => "ACKed unseen segment",
            Self::ZeroWindow => "ZeroWindow",
            Self::ZeroWindowProbe => "ZeroWindowProbe",
            Self::WindowFull => "Window Full",
            Self::KeepAlive => "Keep-Alive",
            Self::DupAck => "Dup ACK",
        }
    }
}

/// Times from a segment to its acknowledgment: from the capture point to the receiver and back.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct RoundTrips {
    pub samples: u64,
    pub min: Duration,
    pub max: Duration,
    sum: Duration,
}

impl RoundTrips {
    pub(super) fn add(&mut self, sample: Duration) {
        self.min = if self.samples == 0 { sample } else { self.min.min(sample) };
        self.max = self.max.max(sample);
        self.sum = self.sum.saturating_add(sample);
        self.samples += 1;
    }

    pub fn mean(&self) -> Option<Duration> {
        let nanos = self.sum.as_nanos().checked_div(self.samples.into())?;
        Some(Duration::from_nanos(nanos as u64))
    }
}

/// What one end's segments show.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Counts {
    pub round_trips: RoundTrips,
    pub retransmissions: u64,
    /// Of those, the ones whose bytes the receiver had already.
    pub needless_retransmissions: u64,
    pub reordered: u64,
    /// Packets that the capture holds again. They count as nothing else.
    pub recorded_twice: u64,
    /// Acknowledged by the peer, but never seen: lost by the capture, not by the network.
    pub uncaptured_bytes: u64,
    pub duplicate_acks: u64,
    /// Segments in which this end announced that it had no room.
    pub zero_windows: u64,
    pub max_bytes_in_flight: u64,
}
