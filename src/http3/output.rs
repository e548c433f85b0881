//! Where a connection's results go.

use super::listener::{Context, Detail, Place};
use crate::compression::{DecodeError, ErrorKind};
use crate::finding::{Code, Finding};
use crate::flow::{Direction, Role, Scope, StreamId};
use crate::http::{Event, Part};

/// The context, for as long as one of QUIC's events is handled.
pub(super) struct Output<'a, 'c> {
    pub client: Direction,
    pub context: &'a mut Context<'c>,
}

impl Output<'_, '_> {
    pub fn role(&self, direction: Direction) -> Role {
        if direction == self.client { Role::Client } else { Role::Server }
    }

    pub fn event(&mut self, event: Event<'_>) {
        self.context.listener.event(self.client, event);
    }

    /// An event that is of use only where streams are followed.
    pub fn follow(&mut self, event: Event<'_>) {
        if self.context.follows_streams {
            self.event(event);
        }
    }

    pub fn part(&mut self, stream: StreamId, direction: Direction, part: Part<'_>) {
        self.follow(Event::Message { stream, direction, part });
    }

    pub fn detail(&mut self, detail: Detail<'_>) {
        self.context.listener.detail(self.client, detail);
    }

    /// A fault of the stream at `place`. An empty `rule` leaves the code's own.
    #[cold]
    pub fn fault(&mut self, place: Place, code: Code, rule: &'static str, text: impl Into<String>) {
        let finding = Finding::new(code, place.stamp, text);
        let finding = if rule.is_empty() { finding } else { finding.under(rule) };
        self.event(Event::Finding(finding.sent(place.direction, Scope::Stream(place.stream))));
    }

    /// The faults of what was last decoded into the scratch section.
    pub fn decode_faults(&mut self, place: Place, code: Code, what: &str) {
        for index in 0..self.context.scratch.list.errors.len() {
            let error @ DecodeError { kind, .. } = self.context.scratch.list.errors[index];
            match kind {
                ErrorKind::ListTooLarge | ErrorKind::IntegerOverflow => {
                    let text = format!(
                        "{what}, byte {}: a limit on integers, sizes or expansion is passed",
                        error.offset
                    );
                    self.fault(place, Code::Limit, "", text);
                }
                ErrorKind::Truncated => {
                    self.fault(place, code, "RFC 9204 §4.5", format!("{what}, {error}"));
                }
                _ => self.fault(place, code, kind.rule(), format!("{what}, {error}")),
            }
        }
    }
}
