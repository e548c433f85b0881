//! Which frames a stream may carry, in which order, and where it may end.

use super::{Phase, Request};
use crate::finding::Code;
use crate::http3::frame::Frame;
use crate::http3::listener::Place;
use crate::http3::names::FrameType;
use crate::http3::output::Output;

impl Request {
    /// §4.1 and §7.2.
    pub(super) fn check(&self, frame: &Frame<'_>, out: &mut Output<'_, '_>) {
        let (kind, phase) = (frame.header.kind, self.halves[frame.direction].phase);
        frame.check_form(out);
        let (code, rule, text) = match kind {
            _ if kind.is_control() => {
                (Code::Http3Frame, "RFC 9114 §7", "is not on the control stream")
            }
            FrameType::PUSH_PROMISE if self.is_push => {
                (Code::Push, "RFC 9114 §4.1", "is on a push stream")
            }
            FrameType::PUSH_PROMISE if frame.direction == out.client => {
                (Code::Push, "RFC 9114 §7.2.5", "is sent by a client")
            }
            FrameType::DATA if phase == Phase::BeforeHead => {
                (Code::MessageSequence, "RFC 9114 §4.1", "comes before the message's head")
            }
            FrameType::DATA | FrameType::HEADERS if phase == Phase::AfterTrailers => {
                (Code::MessageSequence, "RFC 9114 §4.1", "follows the trailers")
            }
            _ => return,
        };
        out.fault(frame.place(), code, rule, format!("{kind} {text}"));
    }

    /// §4.1. A server owes no response to a request that it has not got whole.
    pub(super) fn check_end(&self, place: Place, out: &mut Output<'_, '_>) {
        let (request, response) = (&self.halves[out.client], &self.halves[out.client.opposite()]);
        let is_asked = self.is_push || (request.phase != Phase::BeforeHead && !self.is_aborted);
        if place.direction != out.client
            && is_asked
            && response.phase == Phase::BeforeHead
            && !response.framer.is_lost
        {
            let text = "the stream ends without a final response";
            out.fault(place, Code::MessageSequence, "RFC 9114 §4.1", text);
        }
    }
}
