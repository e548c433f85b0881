//! Flow control (RFC 9113 §6.9): overruns, overflows and stalls.

use std::time::Duration;

use super::Scene;
use crate::analysis::stream::Stream;
use crate::finding::Code;
use crate::flow::{Direction, PerDirection, Stamp};
use crate::http2::State;
use crate::http2::frame::{FrameHeader, MAX_WINDOW};
use crate::text::{counted, duration};

const INITIAL_WINDOW: i64 = 65_535;
/// An empty window for less than this is how flow control normally works.
const STALL: Duration = Duration::from_millis(100);

/// The connection's windows, by the direction of the DATA that they hold back.
#[derive(Debug, Default)]
pub struct Windows {
    credit: PerDirection<i64>,
    stalled_since: PerDirection<Option<Stamp>>,
}

fn initial_stream_window(state: &State, sender: Direction) -> i64 {
    state.peers[sender.opposite()].bounds.initial_window_size.into()
}

impl Windows {
    /// What `sender` may still send, if every frame that bears on it was seen.
    pub fn window(&self, state: &State, sender: Direction) -> Option<i64> {
        Direction::BOTH
            .iter()
            .all(|&d| state.is_intact(d))
            .then(|| INITIAL_WINDOW + self.credit[sender])
    }

    pub fn data(
        &mut self,
        header: &FrameHeader,
        stream: Option<&mut Stream>,
        scene: &mut Scene<'_>,
    ) {
        let (sender, len) = (scene.direction, i64::from(header.length));
        if len == 0 {
            return;
        }
        let allowance = scene.state.allowance(sender);
        // Only the frame that crosses the limit is reported, not all that follow.
        let mut check = |left: i64, window: &str| {
            if (0..len).contains(&left) {
                let sent = counted(len as u64, "byte");
                scene.report(
                    Code::FlowControl,
                    format!("DATA of {sent} overruns the {window} window of {left}"),
                );
            }
        };
        if let Some(allowance) = allowance {
            check(INITIAL_WINDOW + self.credit[sender], "connection's");
            if let Some(stream) = &stream {
                check(
                    i64::from(allowance.initial_window_size) + stream.messages[sender].credit,
                    "stream's",
                );
            }
        }
        self.credit[sender] -= len;
        let has_more = !header.ends_stream() && scene.sees_all();
        end_stall(&mut self.stalled_since[sender], 0, sender, "", scene);
        if has_more && INITIAL_WINDOW + self.credit[sender] <= 0 {
            self.stalled_since[sender] = Some(scene.stamp);
        }
        if let Some(stream) = stream {
            stream.messages[sender].credit -= len;
            end_stall(&mut stream.messages[sender].stalled_since, stream.id, sender, "", scene);
            if has_more {
                watch(stream, scene);
            }
        }
    }

    /// A WINDOW_UPDATE for the connection, or for `stream`.
    pub fn update(&mut self, increment: u32, stream: Option<&mut Stream>, scene: &mut Scene<'_>) {
        let sender = scene.direction.opposite();
        let (initial, credit, stalled_since) = match stream {
            Some(stream) => {
                let message = &mut stream.messages[sender];
                (
                    initial_stream_window(scene.state, sender),
                    &mut message.credit,
                    &mut message.stalled_since,
                )
            }
            None => (INITIAL_WINDOW, &mut self.credit[sender], &mut self.stalled_since[sender]),
        };
        let before = initial + *credit;
        *credit += i64::from(increment);
        let (window, most) = (initial + *credit, i64::from(MAX_WINDOW));
        if before <= most && window > most && scene.sees_all() {
            scene.report(
                Code::FlowControl,
                format!("WINDOW_UPDATE makes the window {window}, above 2^31-1"),
            );
        }
        if window > 0 {
            end_stall(stalled_since, scene.stream, sender, "", scene);
        }
    }

    pub fn finish(&mut self, scene: &mut Scene<'_>) {
        for sender in Direction::BOTH {
            end_stall(&mut self.stalled_since[sender], 0, sender, NEVER_OPENED, scene);
        }
    }
}

const NEVER_OPENED: &str = ", and the window never opened";

/// The sender has more to send on the stream; notes whether it can.
pub fn watch(stream: &mut Stream, scene: &Scene<'_>) {
    let message = &mut stream.messages[scene.direction];
    if initial_stream_window(scene.state, scene.direction) + message.credit <= 0 && scene.sees_all()
    {
        message.stalled_since.get_or_insert(scene.stamp);
    }
}

/// The stream is over.
pub fn finish_stream(stream: &mut Stream, scene: &mut Scene<'_>) {
    for sender in Direction::BOTH {
        let message = &mut stream.messages[sender];
        if message.end.is_none() {
            end_stall(&mut message.stalled_since, stream.id, sender, NEVER_OPENED, scene);
        }
    }
}

#[inline]
fn end_stall(
    since: &mut Option<Stamp>,
    stream: u32,
    sender: Direction,
    tail: &str,
    scene: &mut Scene<'_>,
) {
    let Some(start) = since.take() else { return };
    let lasted = scene.stamp.time.since(start.time);
    // A gap may have hidden the WINDOW_UPDATE.
    if lasted >= STALL && scene.sees_all() {
        let (role, lasted) = (scene.state.role(sender).name(), duration(lasted));
        let window = if stream == 0 { "connection" } else { "stream" };
        let message = format!(
            "the {role} was stalled for {lasted} on an empty {window} window, from packet {}{tail}",
            start.packet
        );
        // It is the receiver that kept the window shut.
        let finding = scene.report(Code::Stall, message);
        (finding.direction, finding.stream) = (Some(sender.opposite()), stream);
    }
}
