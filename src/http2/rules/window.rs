//! One flow-control window (RFC 9113 §6.9): its overruns and its stalls.

use std::time::Duration;

use super::FrameContext;
use crate::finding::Code;
use crate::flow::{Direction, Stamp};
use crate::http2::frame::StreamId;
use crate::text::{counted, duration};
use crate::time::Timestamp;

/// An empty window for less than this is how flow control normally works.
const STALL: Duration = Duration::from_millis(100);

/// What holds back one peer's DATA, on a stream or on the connection.
#[derive(Clone, Debug, Default)]
pub struct Window {
    /// WINDOW_UPDATE increments, less what was sent.
    pub credit: i64,
    stalled_since: Option<Stamp>,
    /// Only the frame that crosses the limit is reported, not all that follow.
    is_overrun: bool,
}

/// Which window is meant, and what SETTINGS have made of it.
#[derive(Clone, Copy)]
pub struct Place {
    pub sender: Direction,
    pub stream: StreamId,
    pub initial: i64,
    pub resized: Timestamp,
}

impl Window {
    /// The sender turned out to have nothing more to send.
    pub fn release(&mut self) {
        self.stalled_since = None;
    }

    /// `allowed` is the largest initial size that the sender could believe in, if that is known.
    #[inline]
    pub fn spend(
        &mut self,
        len: i64,
        allowed: Option<i64>,
        place: Place,
        cx: &mut FrameContext<'_>,
    ) {
        let short = allowed.map(|initial| initial + self.credit).filter(|&left| left < len);
        if let Some(left) = short.filter(|_| !self.is_overrun) {
            let (sent, name) = (counted(len as u64, "byte"), place.name());
            let message = format!("DATA of {sent} overruns the {name}'s window of {left}");
            cx.report(Code::FlowControl, message);
        }
        self.is_overrun = short.is_some();
        self.end_stall(place, "", cx);
        self.credit -= len;
    }

    #[inline]
    pub fn watch(&mut self, place: Place, cx: &FrameContext<'_>) {
        if place.initial + self.credit <= 0 && cx.sees_all() {
            self.stalled_since.get_or_insert(cx.stamp);
        }
    }

    /// Comes before the credit changes. `tail` ends the message if the window is still empty.
    #[inline]
    pub fn end_stall(&mut self, place: Place, tail: &str, cx: &mut FrameContext<'_>) {
        let Some(start) = self.stalled_since.take() else { return };
        // Only SETTINGS open a window without coming here.
        let was_resized = place.initial + self.credit > 0;
        let (end, tail) = if was_resized { (place.resized, "") } else { (cx.stamp.time, tail) };
        let lasted = end.since(start.time);
        // A gap may have hidden the WINDOW_UPDATE.
        if lasted < STALL || !cx.sees_all() {
            return;
        }
        // The receiver cannot give credit for bytes that have not reached it.
        let received = cx.listener.received(place.sender, start);
        if received.is_some_and(|received| end.since(received) >= STALL) {
            let (role, lasted) = (cx.state.role(place.sender).name(), duration(lasted));
            let message = format!(
                "the {role} was stalled for {lasted} on an empty {} window, from packet {}{tail}",
                place.name(),
                start.packet
            );
            // It is the receiver that kept the window shut.
            cx.report_on(place.sender.opposite(), place.stream, Code::Stall, message);
        }
    }
}

impl Place {
    fn name(self) -> &'static str {
        if self.stream == 0 { "connection" } else { "stream" }
    }
}
