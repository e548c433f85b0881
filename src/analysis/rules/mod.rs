//! The rules of RFC 9113 above single frames. A peer is blamed only for what the capture proves.

pub mod abuse;
pub mod fields;
pub mod lifecycle;
pub mod messages;
pub mod windows;

use crate::finding::{Code, Finding};
use crate::flow::{Direction, Stamp};
use crate::http2::State;
use crate::http2::frame::StreamId;

/// The frame or block under examination, and where its findings go.
pub struct Scene<'a> {
    pub state: &'a State,
    pub direction: Direction,
    pub stream: StreamId,
    pub stamp: Stamp,
    pub findings: &'a mut Vec<Finding>,
}

impl Scene<'_> {
    #[cold]
    pub fn report(&mut self, code: Code, message: impl Into<String>) -> &mut Finding {
        let index = self.findings.len();
        self.findings
            .push(Finding::new(code, self.stamp, message).sent(self.direction, self.stream));
        &mut self.findings[index]
    }

    #[cold]
    pub fn report_under(&mut self, code: Code, rule: &'static str, message: impl Into<String>) {
        self.report(code, message).rule = Some(rule);
    }

    pub fn is_client(&self) -> bool {
        self.direction == self.state.client
    }

    /// Whether every frame that the sender has sent or received has been seen.
    pub fn sees_all(&self) -> bool {
        self.state.is_intact(self.direction) && self.state.sees_what_was_received(self.direction)
    }
}
