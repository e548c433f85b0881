//! Flow control (RFC 9113 §6.9): which frames bear on which windows.

use super::FrameContext;
use super::stream::Stream;
use super::window::{Place, Window};
use crate::finding::Code;
use crate::flow::{Direction, PerDirection};
use crate::http2::State;
use crate::http2::frame::{FrameHeader, MAX_WINDOW, StreamId};
use crate::time::Timestamp;

const INITIAL_WINDOW: i64 = 65_535;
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
        cx: &mut FrameContext<'_>,
    ) {
        let (sender, len) = (cx.direction, i64::from(header.length));
        self.0[sender].is_mid_frame = false;
        if len == 0 {
            return;
        }
        let allowance = cx.state.allowance(sender);
        let place = self.place(cx.state, sender, 0);
        let window = &mut self.0[sender].connection;
        window.spend(len, allowance.map(|_| INITIAL_WINDOW), place, cx);
        if !header.ends_stream() {
            window.watch(place, cx);
        }
        if let Some(stream) = stream.filter(|stream| stream.saw_opening && cx.sees_all()) {
            let place = self.place(cx.state, sender, stream.id);
            let window = &mut stream.halves[sender].window;
            window.spend(len, allowance.map(|a| a.initial_window_size.into()), place, cx);
            if !header.ends_stream() {
                self.watch(stream, cx);
            }
        }
    }

    /// A WINDOW_UPDATE for the connection, or for `stream`.
    pub fn update(
        &mut self,
        increment: u32,
        stream: Option<&mut Stream>,
        cx: &mut FrameContext<'_>,
    ) {
        let sender = cx.direction.opposite();
        let place = self.place(cx.state, sender, cx.stream);
        let flow = &mut self.0[sender];
        let window = match stream {
            Some(stream) if !stream.saw_opening => return,
            Some(stream) => {
                flow.last_credited = stream.id;
                &mut stream.halves[sender].window
            }
            None => &mut flow.connection,
        };
        let before = place.initial + window.credit;
        let (after, most) = (before + i64::from(increment), i64::from(MAX_WINDOW));
        if before <= most && after > most && !flow.is_mid_frame && cx.sees_all() {
            let message = format!("WINDOW_UPDATE makes the window {after}, above 2^31-1");
            cx.report(Code::FlowControl, message);
        }
        if after > 0 {
            window.end_stall(place, "", cx);
        }
        window.credit += i64::from(increment);
    }

    /// The stream on which [`Self::resize`] is checked. To visit all would let small frames cost much.
    pub fn last_credited(&self, sender: Direction) -> StreamId {
        self.0[sender].last_credited
    }

    /// SETTINGS have moved the window of every stream (§6.9.2).
    pub fn resize(&mut self, stream: Option<&Stream>, cx: &mut FrameContext<'_>) {
        let sender = cx.direction.opposite();
        self.0[sender].resized = cx.stamp.time;
        let Some(stream) = stream.filter(|stream| !stream.is_reset()) else { return };
        let half = &stream.halves[sender];
        let size = self.place(cx.state, sender, stream.id).initial + half.window.credit;
        if size > i64::from(MAX_WINDOW)
            && !half.has_ended
            && !self.0[sender].is_mid_frame
            && cx.sees_all()
        {
            let message =
                format!("SETTINGS make stream {}'s window {size}, above 2^31-1", stream.id);
            cx.report_under(Code::FlowControl, "RFC 9113 §6.9.2", message);
        }
    }

    /// The sender has more to send on the stream; notes whether it can.
    pub fn watch(&self, stream: &mut Stream, cx: &FrameContext<'_>) {
        // What crossed a reset is followed by nothing more.
        if stream.saw_opening && !stream.is_reset() {
            let place = self.place(cx.state, cx.direction, stream.id);
            stream.halves[cx.direction].window.watch(place, cx);
        }
    }

    pub fn finish_stream(&self, stream: &mut Stream, cx: &mut FrameContext<'_>) {
        for sender in Direction::BOTH {
            let place = self.place(cx.state, sender, stream.id);
            stream.halves[sender].window.end_stall(place, NEVER_OPENED, cx);
        }
    }

    pub fn finish(&mut self, cx: &mut FrameContext<'_>) {
        for sender in Direction::BOTH {
            let place = self.place(cx.state, sender, 0);
            self.0[sender].connection.end_stall(place, NEVER_OPENED, cx);
        }
    }
}

const NEVER_OPENED: &str = ", and the window never opened";
