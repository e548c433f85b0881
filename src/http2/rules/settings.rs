//! SETTINGS must be acknowledged at once (RFC 9113 §6.5.3).

use std::time::Duration;

use super::FrameContext;
use crate::finding::Code;
use crate::flow::{Direction, PerDirection, Stamp};
use crate::http2::Frame;
use crate::http2::frame::{ACK, ErrorCode, FrameType, Payload};
use crate::text::duration;

/// Longer than a round trip with a few retransmissions.
const PATIENCE: Duration = Duration::from_secs(4);

/// One peer's SETTINGS that wait for their ACK.
#[derive(Debug, Default)]
struct Waiting {
    count: u64,
    /// The oldest of them was sent here, or earlier.
    since: Stamp,
    latest: Stamp,
    is_reported: bool,
}

/// Watches both peers' SETTINGS.
#[derive(Debug, Default)]
pub struct Acknowledgements(PerDirection<Waiting>);

impl Acknowledgements {
    #[inline]
    pub fn frame(&mut self, frame: &Frame<'_>, cx: &mut FrameContext<'_>) {
        match frame.payload {
            _ if frame.header.stream != 0 => {}
            _ if frame.header.kind == FrameType::SETTINGS && frame.header.has(ACK) => {
                let waiting = &mut self.0[cx.direction.opposite()];
                (waiting.count, waiting.since) = (waiting.count.saturating_sub(1), waiting.latest);
            }
            Payload::Settings(_) => {
                let waiting = &mut self.0[cx.direction];
                if waiting.count == 0 {
                    waiting.since = cx.stamp;
                }
                (waiting.count, waiting.latest) = (waiting.count + 1, cx.stamp);
            }
            // The sender has run out of patience, which a second's wait bears out.
            Payload::Goaway { error: ErrorCode::SETTINGS_TIMEOUT, .. } => {
                self.judge(cx.direction, Duration::from_secs(1), cx);
            }
            _ => {}
        }
        self.check(cx);
    }

    /// The connection is still in use, or is being closed, at `cx.stamp`.
    #[inline]
    pub fn check(&mut self, cx: &mut FrameContext<'_>) {
        Direction::BOTH.into_iter().for_each(|sender| self.judge(sender, PATIENCE, cx));
    }

    #[inline]
    fn judge(&mut self, sender: Direction, patience: Duration, cx: &mut FrameContext<'_>) {
        let (waiting, receiver) = (&mut self.0[sender], sender.opposite());
        if waiting.count == 0 || waiting.is_reported {
            return;
        }
        // An outage is not the receiver's fault: it owes an answer only for what has reached it.
        let Some(received) = cx.listener.received(sender, waiting.since) else { return };
        let waited = cx.stamp.time.since(received);
        if waited >= patience
            && cx.state.sees_what_was_received(sender)
            && cx.state.peers[receiver].goaway.is_none()
        {
            waiting.is_reported = true;
            let (role, waited) = (cx.state.role(receiver).name(), duration(waited));
            let message = format!("the {role} has not acknowledged SETTINGS after {waited}");
            cx.report_on(receiver, 0, Code::SettingsUnacknowledged, message);
        }
    }
}
