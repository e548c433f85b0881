//! What sequence numbers say of whether a segment is of a connection, and whether a reset held.

use super::half::{Half, Phase, Position};
use crate::flow::{Direction, PerDirection};
use crate::net::Segment;

/// No window is larger (RFC 7323 §2.3), so a number further off belongs to another connection.
pub(super) const LARGEST_WINDOW: i64 = 1 << 30;
/// More than is ever in flight in practice.
pub(super) const NEARBY: i64 = 1 << 26;
/// A stranger's two numbers both come this close once in four million times.
const CLOSE: i64 = 1 << 20;

/// A segment beside the direction that it would go in, and the opposite one.
pub(super) struct Comparison<'a> {
    pub segment: &'a Segment<'a>,
    pub half: &'a Half,
    pub peer: &'a Half,
    pub is_reset: bool,
    pub is_superseded: bool,
}

impl Comparison<'_> {
    /// Whether the segment is of another connection, although its addresses and network are ours.
    #[inline]
    pub fn is_foreign(&self) -> bool {
        let Self { segment, half, peer, is_reset, is_superseded } = *self;
        if is_superseded && !self.is_recognised() {
            return true;
        }
        let Some(seq) = segment.seq.map(|seq| half.renumber(seq)) else { return false };
        let ack_is_far = || {
            peer.phase != Phase::Unplaced
                && segment.ack.and_then(|ack| peer.remoteness(ack)) > Some(NEARBY)
        };
        if !segment.syn {
            let distance = half.distance(seq);
            return !(-NEARBY..NEARBY).contains(&distance)
                && half.phase != Phase::Unplaced
                && !segment.is_empty()
                && (!(0..LARGEST_WINDOW).contains(&distance) || ack_is_far());
        }
        match half.phase {
            // Where one direction's clock is behind, its SYN may follow the other's reset.
            _ if is_reset && segment.ack.is_none() && half.seen => true,
            _ if half.isn == Some(seq) => false,
            Phase::Unplaced if segment.ack.is_some() => ack_is_far(),
            Phase::Unplaced => peer.phase == Phase::Running && peer.has_data(),
            Phase::Settling => !(-NEARBY..0).contains(&half.distance(seq)),
            Phase::Running => segment.ack.is_none() || half.has_data() || ack_is_far(),
        }
    }

    fn remoteness(&self) -> [Option<i64>; 2] {
        let Self { segment, half, peer, .. } = *self;
        [
            segment.seq.and_then(|seq| half.remoteness(seq)),
            segment.ack.and_then(|ack| peer.remoteness(ack)),
        ]
    }

    /// Whether the numbers alone show that the segment is ours, wherever it was seen.
    pub fn is_recognised(&self) -> bool {
        let Self { segment, half, peer, .. } = *self;
        if segment.syn && half.isn.is_some() {
            return half.isn == segment.seq.map(|seq| half.renumber(seq));
        }
        if segment.syn && peer.isn.is_some() {
            let is_answer = |ack| (peer.origin..=peer.sent).contains(&peer.position(ack));
            return segment.ack.is_some_and(is_answer);
        }
        self.remoteness().into_iter().flatten().max().is_some_and(|most| most < CLOSE)
    }

    /// Lower for the likelier of two connections.
    pub fn distance(&self) -> i64 {
        self.remoteness().into_iter().map(|distance| distance.unwrap_or(CLOSE)).sum()
    }
}

/// A RST that was seen. The ends may have ignored it, or never received it.
#[derive(Clone, Copy, Debug)]
pub(super) struct Reset {
    pub direction: Direction,
    /// It has the number that its receiver expects (RFC 5961 §3.2).
    pub is_exact: bool,
    seq: Option<u32>,
    /// How far each direction had come.
    reached: PerDirection<Position>,
}

impl Reset {
    pub fn new(direction: Direction, seq: Option<u32>, halves: &PerDirection<Half>) -> Self {
        let half = &halves[direction];
        let is_expected = |seq| {
            let position = half.position(seq);
            position == half.acked || position.abs_diff(half.sent) <= 1
        };
        let is_exact = half.phase == Phase::Unplaced || seq.is_none_or(is_expected);
        let reached = PerDirection::from_fn(|way| halves[way].sent.max(halves[way].acked));
        Self { direction, is_exact, seq, reached }
    }

    /// Bytes that were both sent and acknowledged after the reset show that both ends went on.
    /// Those that lead up to its own number were only captured late.
    pub fn is_refuted_by(&self, acked: Direction, half: &Half, ack: u32) -> bool {
        let position = half.position(ack);
        self.reached[acked] < position
            && position <= half.sent
            && (acked != self.direction || self.seq != Some(ack))
    }
}
