//! Stream identifiers and states (RFC 9113 §5.1), push (§8.4), and how peers end things.

use super::Scene;
use crate::analysis::stream::Stream;
use crate::finding::Code;
use crate::flow::{Direction, PerDirection};
use crate::http2::frame::{ErrorCode, FrameType, Setting, SettingId, StreamId};
use crate::text::{counted, excerpt};

/// Who has finished with a stream.
#[derive(Clone, Copy, Debug)]
pub struct Closure {
    pub ended: PerDirection<bool>,
    pub reset: PerDirection<bool>,
}

impl Closure {
    pub fn of(stream: &Stream) -> Self {
        Self {
            ended: PerDirection::from_fn(|direction| stream.messages[direction].end.is_some()),
            reset: PerDirection::from_fn(|direction| stream.messages[direction].has_reset),
        }
    }

    /// A HEADERS or DATA frame has been sent. What the other peer did may still be in flight.
    pub fn check(self, kind: FrameType, scene: &mut Scene<'_>) {
        let after = match (self.ended[scene.direction], self.reset[scene.direction]) {
            (true, _) if scene.is_client() && scene.stream.is_multiple_of(2) => {
                "the stream's promise"
            }
            (true, _) => "the sender's own END_STREAM",
            (_, true) => "the sender's own RST_STREAM",
            _ => return,
        };
        scene.report(Code::StreamState, format!("{kind} comes after {after}"));
    }
}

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
    pub fn open(&mut self, id: StreamId, scene: &Scene<'_>) -> bool {
        let opened = &mut self.opened[id as usize % 2];
        let opens = opener(id, scene.state.client) == scene.direction && id > *opened;
        if opens {
            *opened = id;
        }
        opens
    }

    /// From its opener's HEADERS on, a stream counts towards the other peer's limit (§5.1.2).
    pub fn activate(&mut self, stream: &mut Stream, scene: &mut Scene<'_>) {
        let active = &mut self.active[stream.id as usize % 2];
        if let Some(allowed) = scene.state.allowance(scene.direction)
            && *active >= allowed.max_concurrent_streams
            && scene.sees_all()
            && self.goaway[scene.direction.opposite()].is_none()
        {
            let allowed = counted(allowed.max_concurrent_streams.into(), "stream");
            scene.report(Code::Concurrency, format!("the receiver allows only {allowed} at once"));
        }
        *active += 1;
        stream.is_active = true;
    }

    pub fn deactivate(&mut self, stream: &mut Stream) {
        self.active[stream.id as usize % 2] -= u32::from(std::mem::take(&mut stream.is_active));
    }

    /// Whether the frame that opened this stream would have been seen by now.
    fn would_have_seen(&self, scene: &Scene<'_>) -> bool {
        let opener = opener(scene.stream, scene.state.client);
        scene.state.is_intact(opener)
            && (!scene.state.out_of_step || opener == scene.direction)
            && !(scene.stream == 1 && scene.state.may_be_upgraded)
    }

    /// A frame has come for a stream that was never opened, as far as the capture shows.
    pub fn unopened(&self, kind: FrameType, scene: &mut Scene<'_>) {
        let id = scene.stream;
        let is_own = opener(id, scene.state.client) == scene.direction;
        if kind == FrameType::HEADERS && scene.is_client() && !is_own {
            if scene.state.is_intact(scene.direction) {
                scene
                    .report(Code::StreamId, format!("the client opens stream {id}, which is even"));
            }
        } else if !self.would_have_seen(scene) {
        } else if kind != FrameType::HEADERS || !scene.is_client() {
            let state = if self.is_unused(id) { "idle" } else { "closed and was never opened" };
            scene.report(Code::StreamState, format!("{kind} is sent on a stream that is {state}"));
        } else if id <= self.opened[1] {
            let message = format!("stream {id} is opened after stream {}", self.opened[1]);
            scene.report(Code::StreamId, message);
        }
    }

    /// `parent` is how the stream that carries the promise stands, if it is known.
    pub fn promise(&self, promised: StreamId, parent: Option<Closure>, scene: &mut Scene<'_>) {
        let is_shut =
            |parent: Closure| parent.ended[scene.direction] || parent.reset[scene.direction];
        if scene.is_client() {
            scene.report(Code::Push, "the client sends a PUSH_PROMISE");
        } else if scene.state.allowance(scene.direction).is_some_and(|allowed| !allowed.enable_push)
        {
            scene.report_under(Code::Push, "RFC 9113 §6.6", "the client has disabled push");
        } else if scene.stream.is_multiple_of(2)
            || parent.is_some_and(is_shut)
            || (self.is_unused(scene.stream) && self.would_have_seen(scene))
        {
            let message = "PUSH_PROMISE is sent on a stream that is not an open request";
            scene.report_under(Code::Push, "RFC 9113 §6.6", message);
        } else if promised.is_multiple_of(2) && (1..=self.opened[0]).contains(&promised) {
            let message = format!("stream {promised} is promised after stream {}", self.opened[0]);
            scene.report(Code::StreamId, message);
        }
    }

    pub fn goaway(
        &mut self,
        last: StreamId,
        error: ErrorCode,
        debug: &[u8],
        scene: &mut Scene<'_>,
    ) {
        if let Some(earlier) = self.goaway[scene.direction].replace(last).filter(|&id| last > id) {
            let message = format!("GOAWAY raises the last stream from {earlier} to {last}");
            scene.report_under(Code::StreamId, "RFC 9113 §6.8", message);
        }
        if error != ErrorCode::NO_ERROR {
            let role = scene.state.role(scene.direction).name();
            let text =
                if debug.is_empty() { String::new() } else { format!(": \"{}\"", excerpt(debug)) };
            let message =
                format!("the {role} ended the connection with {error} after stream {last}{text}");
            scene.report(Code::Goaway, message);
        }
    }

    /// Whether the server has said that it will not process this stream.
    pub fn is_refused(&self, id: StreamId, server: Direction) -> bool {
        !id.is_multiple_of(2) && self.goaway[server].is_some_and(|last| id > last)
    }
}

pub fn reset(error: ErrorCode, scene: &mut Scene<'_>) {
    if error != ErrorCode::NO_ERROR {
        let role = scene.state.role(scene.direction).name();
        scene.report(Code::StreamReset, format!("the {role} reset the stream with {error}"));
    }
}

/// §6.5.2.
pub fn settings(entries: &[u8], scene: &mut Scene<'_>) {
    let enables_push =
        |setting: Setting| setting.id == SettingId::ENABLE_PUSH && setting.value == 1;
    if !scene.is_client() && scene.sees_all() && Setting::list(entries).any(enables_push) {
        scene.report(Code::SettingValue, "the server sets ENABLE_PUSH to 1");
    }
}
