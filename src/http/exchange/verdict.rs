//! Whether an event makes an exchange fail, as it stands before that event. The rules ask the same.

use super::Exchange;
use crate::flow::{Direction, Ending, Role};
use crate::http::{Close, CloseCause, Failure, FailureCause, Reset, ResetReason};

impl Exchange {
    /// Whether `peer` has no reason to wait for more of the response. A client need not wait for
    /// the end once it has all the content, or gRPC-Web's trailers.
    fn is_answered_for(&self, peer: Direction) -> bool {
        let response = self.message(Role::Server);
        let has_all =
            self.call.has_web_trailers || (response.has_declared_content() && !self.is_grpc);
        response.end.is_some() || (has_all && peer == self.client)
    }

    /// Some peers reset a stream whose response is whole. A gap may hide its end, or hold
    /// that up until the reset has been read.
    pub(super) fn may_have_reset_whole_response(&self) -> bool {
        let response = self.message(Role::Server);
        let Some(reset) = &self.reset else { return false };
        let may_have_ended = response.end.map_or(response.may_lack_end, |end| end < reset.stamp);
        match reset.reason {
            ResetReason::AlreadyClosed => may_have_ended,
            ResetReason::Cancel => {
                may_have_ended && response.head.is_some() && reset.direction == self.client
            }
            ResetReason::NoError | ResetReason::Error => false,
        }
    }

    pub(in crate::http) fn would_end_without_status(&self, direction: Direction) -> bool {
        let response = self.message(Role::Server);
        self.call.has_grpc_type
            && direction != self.client
            && self.grpc_status.is_none()
            && !self.call.may_hide_status
            && response.head.is_some()
            && response.end.is_none()
            && !response.has_gap()
    }

    /// A reset without an error is judged at the close, as the response may be in flight.
    pub(in crate::http) fn failure_by_reset(&self, reset: &Reset) -> Option<Failure> {
        let cause = match reset.reason {
            ResetReason::NoError => return None,
            ResetReason::Cancel if self.is_answered_for(reset.direction) => return None,
            ResetReason::Cancel if self.call.is_due(reset.stamp.time.since(self.first.time)) => {
                FailureCause::Deadline
            }
            ResetReason::Cancel => FailureCause::Cancel,
            ResetReason::AlreadyClosed | ResetReason::Error => FailureCause::Reset,
        };
        let is_inferred = cause == FailureCause::Deadline;
        Some(Failure { cause, sender: reset.direction, stamp: reset.stamp, is_inferred })
    }

    /// A response that did not finish, where no gap can have hidden its end or a reset.
    pub(in crate::http) fn failure_by_close(&self, close: &Close) -> Option<Failure> {
        let server = self.client.opposite();
        let reset = self.reset_before(close);
        let (cause, sender) = match (reset, close.cause) {
            (Some(reset), _) if reset.reason == ResetReason::NoError => {
                (FailureCause::Reset, reset.direction)
            }
            (None, CloseCause::Refused) => (FailureCause::Refused, server),
            (None, CloseCause::Connection(Ending::Reset(sender))) => {
                (FailureCause::ConnectionReset, sender)
            }
            (None, CloseCause::Connection(Ending::Fin(sender))) => {
                (FailureCause::ConnectionClosed, sender)
            }
            _ => return None,
        };
        // After a late start, only what a peer has sent on the stream shows that it would be heard.
        let is_heard = |direction: Direction| {
            let message = &self.messages[direction];
            !message.may_lack_end
                && (!close.may_lack_head[direction]
                    || message.head.is_some()
                    || message.data_bytes > 0)
        };
        let is_proven = cause == FailureCause::Refused
            || (is_heard(server)
                && (reset.is_some() || is_heard(self.client))
                && !close.is_out_of_step);
        // Closing is how a tunnel or another protocol ends.
        let is_http = !self.is_tunnel() && self.status != Some(101);
        let stamp = reset.map_or(close.stamp, |reset| reset.stamp);
        let is_unmet = !self.is_answered_for(sender) || self.was_left_by_client(close);
        let is_inferred = close.is_inferred && reset.is_none();
        (is_proven && is_http && is_unmet).then_some(Failure { cause, sender, stamp, is_inferred })
    }

    /// Its reset, unless that only answered the peer's closing the connection.
    pub(in crate::http) fn reset_before(&self, close: &Close) -> Option<&Reset> {
        self.reset.as_ref().filter(|reset| {
            let by_peer = CloseCause::Connection(Ending::Fin(reset.direction.opposite()));
            close.cause != by_peer || reset.stamp < close.stamp
        })
    }

    /// Whether the client closed the connection before the response began.
    pub fn was_left_by_client(&self, close: &Close) -> bool {
        close.cause == CloseCause::Connection(Ending::Fin(self.client))
            && self.message(Role::Server).head > Some(close.stamp)
    }
}
