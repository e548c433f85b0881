//! One direction of a connection: where it stands, and the segments that cannot be delivered yet.

use std::collections::BTreeMap;

use crate::flow::Stamp;

/// A sequence number that does not wrap. Its low 32 bits are the number on the wire.
pub(super) type Position = u64;

/// What a held segment costs beyond its bytes, so that tiny segments fill the limits too.
const HELD_OVERHEAD: usize = 128;

/// How far it is known where a direction's byte stream stands.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) enum Phase {
    /// Neither a SYN nor data has told where the direction stands.
    #[default]
    Unplaced,
    /// No SYN was seen, so the first segments wait in case an earlier one follows.
    Settling,
    Running,
}

/// A segment's payload, borrowed from its packet or held.
#[derive(Debug)]
pub(super) struct Piece<B> {
    pub bytes: B,
    /// Bytes cut off by the snap length.
    pub missing: u32,
    /// How far the sender had received the other direction.
    pub ack: Option<u32>,
    /// From a Multipath TCP mapping.
    pub shift: Option<u32>,
    pub stamp: Stamp,
}

impl<B: AsRef<[u8]>> Piece<B> {
    pub fn wire_len(&self) -> u64 {
        self.bytes.as_ref().len() as u64 + u64::from(self.missing)
    }

    fn cost(&self) -> usize {
        self.bytes.as_ref().len() + HELD_OVERHEAD
    }
}

/// A copy of a segment that cannot be delivered yet.
pub(super) type Held = Piece<Box<[u8]>>;

/// One direction of a TCP connection.
#[derive(Debug, Default)]
pub(super) struct Half {
    pub phase: Phase,
    /// Whether any packet went this way.
    pub seen: bool,
    pub isn: Option<u32>,
    /// A second ISN less the first. A SYN proxy shows the same bytes under both.
    pub renumbering: u32,
    /// The latest number seen of this direction while it was unplaced.
    pub hint: Option<u32>,
    /// The end of the furthest segment, with its FIN.
    pub sent: Position,
    /// The position of stream offset 0.
    pub origin: Position,
    /// Everything before this was delivered, or declared a gap.
    pub next: Position,
    pub fin: Option<Position>,
    /// The highest acknowledgment from the peer.
    pub acked: Position,
    /// `acked` when the connection's timer was set.
    pub acked_at_timer: Position,
    /// Bytes before this were acknowledged long enough ago that they are not waited for.
    pub overdue: Position,
    pub last_packet: Option<u64>,
    held: BTreeMap<Position, Held>,
    held_cost: usize,
}

impl Half {
    /// The position nearest to `next` that has this sequence number.
    #[inline]
    pub fn position(&self, seq: u32) -> Position {
        self.next.wrapping_add_signed(self.distance(seq))
    }

    #[inline]
    pub fn distance(&self, seq: u32) -> i64 {
        (seq.wrapping_sub(self.next as u32) as i32).into()
    }

    /// Of the direction's two numberings, takes the one that puts `seq` nearer.
    #[inline]
    pub fn renumber(&self, seq: u32) -> u32 {
        let other = seq.wrapping_sub(self.renumbering);
        if self.distance(other).abs() < self.distance(seq).abs() { other } else { seq }
    }

    /// How far a number is from where the direction stands, if that is known at all.
    pub fn remoteness(&self, seq: u32) -> Option<i64> {
        match self.phase {
            Phase::Unplaced => self.hint.map(|hint| i64::from(seq.wrapping_sub(hint) as i32).abs()),
            _ => Some(self.distance(self.renumber(seq)).abs()),
        }
    }

    /// Starts far enough from 0 that earlier segments have positions too.
    pub fn place(&mut self, seq: u32, phase: Phase) {
        self.next = (1 << 40) + Position::from(seq);
        (self.origin, self.sent) = (self.next, self.next);
        self.phase = phase;
    }

    pub fn synchronize(&mut self, isn: u32) {
        let first = isn.wrapping_add(1);
        self.isn = Some(isn);
        if self.phase == Phase::Settling {
            self.next = self.position(first);
            self.origin = self.next;
            self.phase = Phase::Running;
        } else {
            self.place(first, Phase::Running);
            (self.acked, self.acked_at_timer, self.overdue, self.fin) = (0, 0, 0, None);
        }
    }

    pub fn has_data(&self) -> bool {
        self.next > self.origin || self.is_holding()
    }

    pub fn is_holding(&self) -> bool {
        !self.held.is_empty()
    }

    pub fn held_cost(&self) -> usize {
        self.held_cost
    }

    pub fn is_finished(&self) -> bool {
        self.fin.is_some_and(|fin| self.next >= fin)
    }

    /// Whether every byte has reached the capture or, failing that, the peer.
    pub fn is_closed(&self) -> bool {
        self.fin.is_some_and(|fin| self.next.max(self.acked) >= fin)
    }

    pub fn first_held(&self) -> Option<(Position, &Held)> {
        self.held.first_key_value().map(|(&position, held)| (position, held))
    }

    pub fn last_held_position(&self) -> Option<Position> {
        self.held.last_key_value().map(|(&position, _)| position)
    }

    /// Of two segments that start together, the one with more bytes is kept.
    pub fn hold(&mut self, position: Position, piece: Piece<&[u8]>) {
        if self.held.get(&position).is_some_and(|held| held.bytes.len() >= piece.bytes.len()) {
            return;
        }
        self.held_cost += piece.cost();
        let Piece { bytes, missing, ack, shift, stamp } = piece;
        let replaced =
            self.held.insert(position, Held { bytes: bytes.into(), missing, ack, shift, stamp });
        self.held_cost -= replaced.map_or(0, |held| held.cost());
        if self.phase == Phase::Settling {
            self.next = self.next.min(position);
            self.origin = self.next;
        }
    }

    pub fn pop_held(&mut self) -> Option<(Position, Held)> {
        let first = self.held.pop_first().inspect(|(_, held)| self.held_cost -= held.cost());
        if self.held.is_empty() {
            // An emptied map keeps its root node.
            self.held = BTreeMap::new();
        }
        first
    }
}
