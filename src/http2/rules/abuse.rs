//! Legal traffic that does harm (RFC 9113 §10.5, RFC 7541 §7).

use std::time::Duration;

use super::FrameContext;
use crate::compression::Representation;
use crate::finding::{Code, Codes};
use crate::flow::PerDirection;
use crate::http::FieldSection;
use crate::http::abuse::{self, Credentials};
use crate::http2::frame::{ACK, FrameHeader, FrameType};
use crate::time::Timestamp;

/// This many within [`PERIOD`] are a flood.
const FLOOD: u32 = 100;
const PERIOD: Duration = Duration::from_secs(1);
/// A megabyte of headers in frames of the usual size.
const CONTINUATIONS: u32 = 64;

#[derive(Clone, Copy, Debug, Default)]
struct Burst {
    start: Timestamp,
    count: u32,
}

impl Burst {
    /// Returns whether this one makes it a flood.
    fn add(&mut self, now: Timestamp) -> bool {
        if self.count == 0 || now.since(self.start) > PERIOD {
            *self = Self { start: now, count: 0 };
        }
        self.count = self.count.saturating_add(1);
        self.count == FLOOD
    }
}

#[derive(Debug, Default)]
struct Activity {
    pings: Burst,
    settings: Burst,
    resets: Burst,
    continuations: u32,
    reported: Codes,
    credentials: Credentials,
}

/// Each peer's recent activity, as far as it could be a flood.
#[derive(Debug, Default)]
pub struct Abuse(PerDirection<Activity>);

impl Abuse {
    fn report(&mut self, code: Code, cx: &mut FrameContext<'_>, message: impl FnOnce() -> String) {
        if self.0[cx.direction].reported.insert(code) {
            cx.report(code, message());
        }
    }

    #[inline]
    pub fn frame(&mut self, header: &FrameHeader, cx: &mut FrameContext<'_>) {
        let (activity, now) = (&mut self.0[cx.direction], cx.stamp.time);
        let flood = |kind| {
            move || format!("{FLOOD} {kind} frames within a second, and no stream made progress")
        };
        match header.kind {
            // gRPC measures bandwidth with a PING for each round trip, but only while DATA flows.
            FrameType::DATA | FrameType::HEADERS | FrameType::PUSH_PROMISE => {
                activity.continuations = 0;
                for activity in &mut self.0.0 {
                    (activity.pings.count, activity.settings.count) = (0, 0);
                }
            }
            FrameType::CONTINUATION => {
                activity.continuations = activity.continuations.saturating_add(1);
                if activity.continuations == CONTINUATIONS {
                    self.report(Code::ContinuationFlood, cx, || {
                        format!("one header block has {CONTINUATIONS} or more CONTINUATION frames")
                    });
                }
            }
            _ if header.has(ACK) => {}
            FrameType::PING if activity.pings.add(now) => {
                self.report(Code::PingFlood, cx, flood("PING"))
            }
            FrameType::SETTINGS if activity.settings.add(now) => {
                self.report(Code::SettingsFlood, cx, flood("SETTINGS"));
            }
            _ => {}
        }
    }

    /// The client has reset a request of its own that it had only just made.
    pub fn early_reset(&mut self, cx: &mut FrameContext<'_>) {
        if self.0[cx.direction].resets.add(cx.stamp.time) {
            self.report(Code::RapidReset, cx, || {
                format!("{FLOOD} requests were opened and reset within a second (rapid reset)")
            });
        }
    }

    pub fn block(&mut self, block: &FieldSection, cx: &mut FrameContext<'_>) {
        if let Some(message) = abuse::expansion(block) {
            cx.report(Code::HeaderExpansion, message);
        }
        for (index, field) in block.list.fields.iter().enumerate() {
            if field.representation == Representation::IncrementalIndexing
                && !block.is_assumed(index)
                && let Some(name) = block.list.name(field)
                && let Some(message) = self.0[cx.direction].credentials.note(name)
            {
                cx.report(Code::CredentialIndexed, message);
            }
        }
    }
}
