//! Flow control (RFC 9113 §6.9): overruns, overflows and stalls.

use std::time::Duration;

use super::Scene;
use crate::analysis::stream::Stream;
use crate::finding::Code;
use crate::flow::{Direction, PerDirection, Stamp};
use crate::http2::State;
use crate::http2::frame::{FrameHeader, MAX_WINDOW, StreamId};
use crate::text::{counted, duration};
use crate::time::Timestamp;

const INITIAL_WINDOW: i64 = 65_535;
/// An empty window for less than this is how flow control normally works.
const STALL: Duration = Duration::from_millis(100);

/// What holds back one peer's DATA, on a stream or on the connection.
#[derive(Clone, Debug, Default)]
pub struct Window {
    /// WINDOW_UPDATE increments, less what was sent.
    credit: i64,
    stalled_since: Option<Stamp>,
    /// Only the frame that crosses the limit is reported, not all that follow.
    is_overrun: bool,
}

/// Which window is meant, and what SETTINGS have made of it.
#[derive(Clone, Copy)]
struct Place {
    sender: Direction,
    stream: StreamId,
    initial: i64,
    resized: Timestamp,
}

/// By the direction of the DATA that is held back.
#[derive(Debug, Default)]
pub struct Windows(PerDirection<Flow>);

#[derive(Debug, Default)]
struct Flow {
    connection: Window,
    /// A receiver may give credit for the start of a DATA frame, which counts here only at its end.
    is_mid_frame: bool,
    /// When the receiver last set SETTINGS_INITIAL_WINDOW_SIZE.
    resized: Timestamp,
    last_credited: StreamId,
}

impl Windows {
    /// What `sender` may still send, if every frame that bears on it was seen.
    pub fn window(&self, state: &State, sender: Direction) -> Option<i64> {
        let is_known = Direction::BOTH.iter().all(|&direction| state.is_intact(direction));
        is_known.then(|| INITIAL_WINDOW + self.0[sender].connection.credit)
    }

    fn place(&self, state: &State, sender: Direction, stream: StreamId) -> Place {
        let initial = match stream {
            0 => INITIAL_WINDOW,
            _ => state.peers[sender.opposite()].bounds.initial_window_size.into(),
        };
        Place { sender, stream, initial, resized: self.0[sender].resized }
    }

    pub fn begin_data(&mut self, sender: Direction) {
        self.0[sender].is_mid_frame = true;
    }

    pub fn data(
        &mut self,
        header: &FrameHeader,
        stream: Option<&mut Stream>,
        scene: &mut Scene<'_>,
    ) {
        let (sender, len) = (scene.direction, i64::from(header.length));
        self.0[sender].is_mid_frame = false;
        if len == 0 {
            return;
        }
        let allowance = scene.state.allowance(sender);
        let place = self.place(scene.state, sender, 0);
        let window = &mut self.0[sender].connection;
        window.spend(len, allowance.map(|_| INITIAL_WINDOW), place, scene);
        if !header.ends_stream() {
            window.watch(place, scene);
        }
        if let Some(stream) = stream.filter(|stream| stream.saw_opening && scene.sees_all()) {
            let place = self.place(scene.state, sender, stream.id);
            let window = &mut stream.messages[sender].window;
            window.spend(len, allowance.map(|a| a.initial_window_size.into()), place, scene);
            if !header.ends_stream() {
                window.watch(place, scene);
            }
        }
    }

    /// A WINDOW_UPDATE for the connection, or for `stream`.
    pub fn update(&mut self, increment: u32, stream: Option<&mut Stream>, scene: &mut Scene<'_>) {
        let sender = scene.direction.opposite();
        let place = self.place(scene.state, sender, scene.stream);
        let flow = &mut self.0[sender];
        let window = match stream {
            Some(stream) if !stream.saw_opening => return,
            Some(stream) => {
                flow.last_credited = stream.id;
                &mut stream.messages[sender].window
            }
            None => &mut flow.connection,
        };
        let before = place.initial + window.credit;
        let (after, most) = (before + i64::from(increment), i64::from(MAX_WINDOW));
        if before <= most && after > most && !flow.is_mid_frame && scene.sees_all() {
            let message = format!("WINDOW_UPDATE makes the window {after}, above 2^31-1");
            scene.report(Code::FlowControl, message);
        }
        if after > 0 {
            window.end_stall(place, "", scene);
        }
        window.credit += i64::from(increment);
    }

    /// The stream on which [`Self::resize`] is checked. To visit all would let small frames cost much.
    pub fn last_credited(&self, sender: Direction) -> StreamId {
        self.0[sender].last_credited
    }

    /// SETTINGS have moved the window of every stream (§6.9.2).
    pub fn resize(&mut self, stream: Option<&Stream>, scene: &mut Scene<'_>) {
        let sender = scene.direction.opposite();
        self.0[sender].resized = scene.stamp.time;
        let Some(stream) = stream.filter(|stream| stream.reset.is_none()) else { return };
        let message = &stream.messages[sender];
        let size = self.place(scene.state, sender, stream.id).initial + message.window.credit;
        if size > i64::from(MAX_WINDOW)
            && message.end.is_none()
            && !self.0[sender].is_mid_frame
            && scene.sees_all()
        {
            let message =
                format!("SETTINGS make stream {}'s window {size}, above 2^31-1", stream.id);
            scene.report_under(Code::FlowControl, "RFC 9113 §6.9.2", message);
        }
    }

    /// The sender has more to send on the stream; notes whether it can.
    pub fn watch(&self, stream: &mut Stream, scene: &Scene<'_>) {
        if stream.saw_opening {
            let place = self.place(scene.state, scene.direction, stream.id);
            stream.messages[scene.direction].window.watch(place, scene);
        }
    }

    pub fn finish_stream(&self, stream: &mut Stream, scene: &mut Scene<'_>) {
        for sender in Direction::BOTH {
            let place = self.place(scene.state, sender, stream.id);
            stream.messages[sender].window.end_stall(place, NEVER_OPENED, scene);
        }
    }

    pub fn finish(&mut self, scene: &mut Scene<'_>) {
        for sender in Direction::BOTH {
            let place = self.place(scene.state, sender, 0);
            self.0[sender].connection.end_stall(place, NEVER_OPENED, scene);
        }
    }
}

const NEVER_OPENED: &str = ", and the window never opened";

impl Window {
    /// The sender turned out to have nothing more to send.
    pub fn release(&mut self) {
        self.stalled_since = None;
    }

    /// `allowed` is the largest initial size that the sender could believe in, if that is known.
    #[inline]
    fn spend(&mut self, len: i64, allowed: Option<i64>, place: Place, scene: &mut Scene<'_>) {
        let short = allowed.map(|initial| initial + self.credit).filter(|&left| left < len);
        if let Some(left) = short.filter(|_| !self.is_overrun) {
            let (sent, name) = (counted(len as u64, "byte"), place.name());
            let message = format!("DATA of {sent} overruns the {name}'s window of {left}");
            scene.report(Code::FlowControl, message);
        }
        self.is_overrun = short.is_some();
        self.end_stall(place, "", scene);
        self.credit -= len;
    }

    #[inline]
    fn watch(&mut self, place: Place, scene: &Scene<'_>) {
        if place.initial + self.credit <= 0 && scene.sees_all() {
            self.stalled_since.get_or_insert(scene.stamp);
        }
    }

    /// Comes before the credit changes. `tail` ends the message if the window is still empty.
    #[inline]
    fn end_stall(&mut self, place: Place, tail: &str, scene: &mut Scene<'_>) {
        let Some(start) = self.stalled_since.take() else { return };
        // Only SETTINGS open a window without coming here.
        let was_resized = place.initial + self.credit > 0;
        let (end, tail) = if was_resized { (place.resized, "") } else { (scene.stamp.time, tail) };
        let lasted = end.since(start.time);
        // A gap may have hidden the WINDOW_UPDATE.
        if lasted >= STALL && scene.sees_all() {
            let (role, lasted) = (scene.state.role(place.sender).name(), duration(lasted));
            let message = format!(
                "the {role} was stalled for {lasted} on an empty {} window, from packet {}{tail}",
                place.name(),
                start.packet
            );
            // It is the receiver that kept the window shut.
            let finding = scene.report(Code::Stall, message);
            (finding.direction, finding.stream) = (Some(place.sender.opposite()), place.stream);
        }
    }
}

impl Place {
    fn name(self) -> &'static str {
        if self.stream == 0 { "connection" } else { "stream" }
    }
}
