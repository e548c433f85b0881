//! What every rule is given.

use crate::finding::{Code, Finding, Words};
use crate::flow::{Direction, Stamp};
use crate::http::{Event, Part};
use crate::http2::frame::{self, StreamId};
use crate::http2::{Listener, State};

/// The frame or block under examination, and where its events go.
pub struct FrameContext<'a> {
    pub state: &'a State,
    pub direction: Direction,
    pub stream: StreamId,
    pub stamp: Stamp,
    pub listener: &'a mut dyn Listener,
}

impl FrameContext<'_> {
    #[inline]
    pub fn emit(&mut self, event: Event<'_>) {
        self.listener.event(self.state.client, event);
    }

    #[inline]
    pub fn emit_part(&mut self, part: Part<'_>) {
        self.emit(Event::Message { stream: self.stream.into(), direction: self.direction, part });
    }

    fn finding(&self, code: Code, message: impl Into<Words>) -> Finding {
        Finding::new(code, self.stamp, message).sent(self.direction, frame::scope(self.stream))
    }

    #[cold]
    pub fn report(&mut self, code: Code, message: impl Into<Words>) {
        self.emit(Event::Finding(self.finding(code, message)));
    }

    #[cold]
    pub fn report_under(&mut self, code: Code, rule: &'static str, message: impl Into<Words>) {
        self.emit(Event::Finding(self.finding(code, message).under(rule)));
    }

    /// For what another peer or stream is to answer for than the frame's own.
    #[cold]
    pub fn report_on(&mut self, sender: Direction, stream: StreamId, code: Code, message: String) {
        self.emit(Event::Finding(self.finding(code, message).sent(sender, frame::scope(stream))));
    }

    pub fn is_client(&self) -> bool {
        self.direction == self.state.client
    }

    /// Whether every frame that the sender has sent or received has been seen.
    pub fn sees_all(&self) -> bool {
        self.state.is_intact(self.direction) && self.state.sees_what_was_received(self.direction)
    }
}
