//! The limit on concurrent streams. A request that waits for a slot is not on the wire, so only
//! its leaving just as one came free shows that it did.

use std::time::Duration;

use crate::delay::Span;
use crate::flow::Stamp;

/// A request that was held.
#[derive(Clone, Copy, Debug)]
pub(super) struct Queued {
    /// From the slot's coming free to the request.
    pub span: Span,
    /// It cannot have been held before this.
    pub full_since: Stamp,
}

/// The client's streams against the server's limit.
#[derive(Debug, Default)]
pub(super) struct Slots {
    pub limit: Option<u64>,
    pub active: u64,
    /// Since here, the limit has been reached again each time that a slot came free.
    full_since: Option<Stamp>,
    freed: Option<Stamp>,
}

impl Slots {
    fn is_full(&self) -> bool {
        self.limit.is_some_and(|limit| self.active >= limit)
    }

    /// A client that is waiting acts within `promptly`.
    pub fn take(&mut self, now: Stamp, promptly: Duration) -> Option<Queued> {
        if self.freed.take_if(|freed| now.time.since(freed.time) > promptly).is_some() {
            self.full_since = None;
        }
        let queued = (self.freed.zip(self.full_since))
            .map(|(from, full_since)| Queued { span: Span { from, to: now }, full_since });
        self.active += 1;
        if self.is_full() {
            self.full_since.get_or_insert(now);
            self.freed = None;
        }
        queued
    }

    pub fn free(&mut self, now: Stamp) {
        if self.is_full() {
            self.freed = Some(now);
        }
        self.active = self.active.saturating_sub(1);
    }
}
