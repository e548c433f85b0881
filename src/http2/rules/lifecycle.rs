//! Stream identifiers and states (RFC 9113 §5.1), push (§8.4), and how peers end things.

use super::FrameContext;
use super::stream::Stream;
use crate::finding::{Code, Words};
use crate::flow::{Direction, PerDirection};
use crate::http2::frame::{ErrorCode, FrameType, Setting, SettingId, StreamId};
use crate::text::counted;

/// Who has finished with a stream.
#[derive(Clone, Copy, Debug)]
pub struct Closure {
    pub ended: PerDirection<bool>,
    pub reset: PerDirection<bool>,
}

impl Closure {
    pub fn of(stream: &Stream) -> Self {
        Self {
            ended: PerDirection::from_fn(|direction| stream.halves[direction].has_ended),
            reset: PerDirection::from_fn(|direction| stream.halves[direction].has_reset),
        }
    }

    /// A HEADERS or DATA frame has been sent. What the other peer did may still be in flight.
    pub fn check(self, kind: FrameType, cx: &mut FrameContext<'_>) {
        let after = match (self.ended[cx.direction], self.reset[cx.direction]) {
            (true, _) if cx.is_client() && cx.stream.is_multiple_of(2) => "the stream's promise",
            (true, _) => "the sender's own END_STREAM",
            (_, true) => "the sender's own RST_STREAM",
            _ => return,
        };
        cx.report(Code::StreamState, format!("{kind} comes after {after}"));
    }
}

/// Which stream ids a connection has used, and how many streams are open.
#[derive(Debug, Default)]
pub struct Lifecycle {
    /// The highest id that either peer has used: even, then odd.
    highest: [StreamId; 2],
    /// The highest that was seen to be promised or opened, by the peer that it belongs to.
    opened: [StreamId; 2],
    /// The streams that are open or half closed.
    active: [u32; 2],
    goaway: PerDirection<Option<StreamId>>,
}

fn opener(id: StreamId, client: Direction) -> Direction {
    if id.is_multiple_of(2) { client.opposite() } else { client }
}

impl Lifecycle {
    pub fn is_unused(&self, id: StreamId) -> bool {
        id > self.highest[id as usize % 2]
    }

    pub fn use_id(&mut self, id: StreamId) {
        let highest = &mut self.highest[id as usize % 2];
        *highest = id.max(*highest);
    }

    /// Takes a promise of this stream, or a client's HEADERS. Returns whether that opens it.
    pub fn open(&mut self, id: StreamId, cx: &FrameContext<'_>) -> bool {
        let opened = &mut self.opened[id as usize % 2];
        let opens = opener(id, cx.state.client) == cx.direction && id > *opened;
        if opens {
            *opened = id;
        }
        opens
    }

    /// From its opener's HEADERS on, a stream counts towards the other peer's limit (§5.1.2).
    pub fn activate(&mut self, stream: &mut Stream, cx: &mut FrameContext<'_>) {
        let active = &mut self.active[stream.id as usize % 2];
        if let Some(allowed) = cx.state.allowance(cx.direction)
            && *active >= allowed.max_concurrent_streams
            && cx.sees_all()
            && self.goaway[cx.direction.opposite()].is_none()
        {
            let allowed = counted(allowed.max_concurrent_streams.into(), "stream");
            cx.report(Code::Concurrency, format!("the receiver allows only {allowed} at once"));
        }
        *active += 1;
        stream.is_active = true;
    }

    pub fn deactivate(&mut self, stream: &mut Stream) {
        self.active[stream.id as usize % 2] -= u32::from(std::mem::take(&mut stream.is_active));
    }

    /// Whether the frame that opened this stream would have been seen by now.
    fn would_have_seen(&self, cx: &FrameContext<'_>) -> bool {
        let opener = opener(cx.stream, cx.state.client);
        cx.state.is_intact(opener)
            && (!cx.state.out_of_step || opener == cx.direction)
            && !(cx.stream == 1 && cx.state.may_be_upgraded)
    }

    /// A frame has come for a stream that was never opened, as far as the capture shows.
    pub fn unopened(&self, kind: FrameType, cx: &mut FrameContext<'_>) {
        let id = cx.stream;
        let is_own = opener(id, cx.state.client) == cx.direction;
        if kind == FrameType::HEADERS && cx.is_client() && !is_own {
            if cx.state.is_intact(cx.direction) {
                cx.report(Code::StreamId, format!("the client opens stream {id}, which is even"));
            }
        } else if !self.would_have_seen(cx) {
        } else if kind != FrameType::HEADERS || !cx.is_client() {
            let state = if self.is_unused(id) { "idle" } else { "closed and was never opened" };
            cx.report(Code::StreamState, format!("{kind} is sent on a stream that is {state}"));
        } else if id <= self.opened[1] {
            let message = format!("stream {id} is opened after stream {}", self.opened[1]);
            cx.report(Code::StreamId, message);
        }
    }

    /// `parent` is how the stream that carries the promise stands, if it is known.
    pub fn promise(&self, promised: StreamId, parent: Option<Closure>, cx: &mut FrameContext<'_>) {
        let is_shut = |parent: Closure| parent.ended[cx.direction] || parent.reset[cx.direction];
        if cx.is_client() {
            cx.report(Code::Push, "the client sends a PUSH_PROMISE");
        } else if cx.state.allowance(cx.direction).is_some_and(|allowed| !allowed.enable_push) {
            cx.report_under(Code::Push, "RFC 9113 §6.6", "the client has disabled push");
        } else if cx.stream.is_multiple_of(2)
            || parent.is_some_and(is_shut)
            || (self.is_unused(cx.stream) && self.would_have_seen(cx))
        {
            let message = "PUSH_PROMISE is sent on a stream that is not an open request";
            cx.report_under(Code::Push, "RFC 9113 §6.6", message);
        } else if promised.is_multiple_of(2) && (1..=self.opened[0]).contains(&promised) {
            let message = format!("stream {promised} is promised after stream {}", self.opened[0]);
            cx.report(Code::StreamId, message);
        }
    }

    pub fn goaway(
        &mut self,
        last: StreamId,
        error: ErrorCode,
        debug: &[u8],
        cx: &mut FrameContext<'_>,
    ) {
        if let Some(earlier) = self.goaway[cx.direction].replace(last).filter(|&id| last > id) {
            let message = format!("GOAWAY raises the last stream from {earlier} to {last}");
            cx.report_under(Code::StreamId, "RFC 9113 §6.8", message);
        }
        if error != ErrorCode::NO_ERROR {
            let role = cx.state.role(cx.direction).name();
            let deed = format!("the {role} ended the connection with {error} after stream {last}");
            cx.report(Code::Goaway, Words::with_reason(deed, debug));
        }
    }

    /// Whether the server has said that it will not process this stream.
    pub fn is_refused(&self, id: StreamId, server: Direction) -> bool {
        !id.is_multiple_of(2) && self.goaway[server].is_some_and(|last| id > last)
    }
}

/// For a stream that is over or was reset before, so that no exchange hears of it.
pub fn late_reset(error: ErrorCode, closure: Option<Closure>, cx: &mut FrameContext<'_>) {
    let is_answered = closure.is_some_and(|closure| closure.ended[cx.state.client.opposite()]);
    if error != ErrorCode::NO_ERROR && !(error == ErrorCode::CANCEL && is_answered) {
        let role = cx.state.role(cx.direction).name();
        cx.report(Code::StreamReset, format!("the {role} reset the stream with {error}"));
    }
}

/// §6.5.2.
pub fn settings(entries: &[u8], cx: &mut FrameContext<'_>) {
    let enables_push =
        |setting: Setting| setting.id == SettingId::ENABLE_PUSH && setting.value == 1;
    if !cx.is_client() && cx.sees_all() && Setting::list(entries).any(enables_push) {
        cx.report(Code::SettingValue, "the server sets ENABLE_PUSH to 1");
    }
}
