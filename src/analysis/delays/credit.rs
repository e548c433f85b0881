//! Flow control, as the sender met it.
//!
//! Near the receiver a window never looks empty, since credit is on its way while the last bytes
//! still arrive. So the question is which grant some content needed, and when that came.

use std::collections::VecDeque;
use std::time::Duration;

use crate::delay::Span;
use crate::flow::Stamp;
use crate::limits;

/// A sender that is ready needs about this long to act on a grant.
const REACTION: Duration = Duration::from_millis(2);

/// A rise of the limit.
#[derive(Clone, Copy, Debug)]
struct Grant {
    /// The sum of the increments before it.
    before: u64,
    stamp: Stamp,
}

/// The size that windows start with.
#[derive(Clone, Copy, Debug)]
pub(super) struct Initial {
    pub size: u64,
    /// The size before the latest change, and the change.
    pub changed: Option<(u64, Stamp)>,
}

/// How long a grant takes from the capture point to the sender, and its content back.
#[derive(Clone, Copy, Debug)]
pub(super) struct Turnaround {
    pub transport: Duration,
    /// Longer where a relay ends the transport short of the sender.
    pub http: Duration,
}

/// One window, of a stream or of a connection.
#[derive(Debug, Default)]
pub(super) struct Credit {
    granted: u64,
    spent: u64,
    /// Those that no content has needed yet.
    grants: VecDeque<Grant>,
    latest: Option<Stamp>,
}

impl Credit {
    pub fn grant(&mut self, increment: u64, stamp: Stamp) {
        if self.grants.len() == limits::GRANTS {
            self.grants.pop_front();
        }
        self.grants.push_back(Grant { before: self.granted, stamp });
        self.granted = self.granted.saturating_add(increment);
    }

    /// QUIC grants up to an offset.
    pub fn raise(&mut self, limit: u64, initial: Initial, stamp: Stamp) {
        if let increment @ 1.. = limit.saturating_sub(self.granted.saturating_add(initial.size)) {
            self.grant(increment, stamp);
        }
    }

    /// It also spends up to one.
    pub fn reach(&mut self, offset: u64) {
        self.spent = self.spent.max(offset);
    }

    pub fn left(&self, initial: Initial) -> u64 {
        self.granted.saturating_add(initial.size).saturating_sub(self.spent)
    }

    pub fn latest(&self) -> Option<Stamp> {
        self.latest
    }

    pub fn pad(&mut self, bytes: u64) {
        self.spent = self.spent.saturating_add(bytes);
    }

    /// Content has come, and the sender may have had it since `ready`. Returns its wait for credit.
    pub fn spend(
        &mut self,
        bytes: u64,
        Span { from: ready, to: now }: Span,
        initial: Initial,
        turnaround: Turnaround,
    ) -> Option<Span> {
        self.pad(bytes);
        let from = self.latest.replace(now).unwrap_or(ready);
        let resized = initial.changed.filter(|&(before, _)| self.spent > before + self.granted);
        let mut needed = resized.map(|(_, stamp)| stamp);
        while let Some(grant) = self.grants.pop_front() {
            if self.spent <= initial.size.saturating_add(grant.before) {
                self.grants.push_front(grant);
                break;
            }
            needed = Some(grant.stamp);
        }
        let grant = needed?;
        // The sender had that grant already when it sent what came before.
        if grant.time.after(turnaround.transport + REACTION) < from.time {
            return None;
        }
        let usable = grant.time.after(turnaround.http.max(turnaround.transport) * 5 / 4 + REACTION);
        Some(Span { from, to: Stamp { time: usable.min(now.time), ..grant } })
    }

    pub fn memory(&self) -> usize {
        self.grants.capacity() * size_of::<Grant>()
    }
}
