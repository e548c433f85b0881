//! Legal traffic that does harm (RFC 9113 §10.5, RFC 7541 §7).

use std::time::Duration;

use super::Scene;
use crate::analysis::sensitive;
use crate::compression::Representation;
use crate::finding::{Code, Codes};
use crate::flow::PerDirection;
use crate::http2::HeaderBlock;
use crate::http2::frame::{ACK, FrameHeader, FrameType};
use crate::text::{counted, excerpt};
use crate::time::Timestamp;

/// This many within [`PERIOD`] are a flood.
const FLOOD: u32 = 100;
const PERIOD: Duration = Duration::from_secs(1);
/// A megabyte of headers in frames of the usual size.
const CONTINUATIONS: u32 = 64;
/// Twice what one reference to every entry of a browser's table gives.
const EXPANDED_BYTES: usize = 128 * 1024;
const EXPANSION: usize = 100;
/// Names remembered, so that each credential is noted once for a direction.
const NOTED_NAMES: usize = 16;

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
struct Habits {
    pings: Burst,
    settings: Burst,
    resets: Burst,
    continuations: u32,
    reported: Codes,
    credentials: Vec<Box<[u8]>>,
}

#[derive(Debug, Default)]
pub struct Abuse(PerDirection<Habits>);

impl Abuse {
    fn report(&mut self, code: Code, scene: &mut Scene<'_>, message: impl FnOnce() -> String) {
        if self.0[scene.direction].reported.insert(code) {
            scene.report(code, message());
        }
    }

    #[inline]
    pub fn frame(&mut self, header: &FrameHeader, scene: &mut Scene<'_>) {
        let (habits, now) = (&mut self.0[scene.direction], scene.stamp.time);
        let flood = |kind| {
            move || format!("{FLOOD} {kind} frames within a second, and no stream made progress")
        };
        match header.kind {
            // gRPC measures bandwidth with a PING for each round trip, but only while DATA flows.
            FrameType::DATA | FrameType::HEADERS | FrameType::PUSH_PROMISE => {
                habits.continuations = 0;
                for habits in &mut self.0.0 {
                    (habits.pings.count, habits.settings.count) = (0, 0);
                }
            }
            FrameType::CONTINUATION => {
                habits.continuations = habits.continuations.saturating_add(1);
                if habits.continuations == CONTINUATIONS {
                    self.report(Code::ContinuationFlood, scene, || {
                        format!("one header block has {CONTINUATIONS} or more CONTINUATION frames")
                    });
                }
            }
            _ if header.has(ACK) => {}
            FrameType::PING if habits.pings.add(now) => {
                self.report(Code::PingFlood, scene, flood("PING"))
            }
            FrameType::SETTINGS if habits.settings.add(now) => {
                self.report(Code::SettingsFlood, scene, flood("SETTINGS"));
            }
            _ => {}
        }
    }

    /// The client has reset a request of its own that it had only just made.
    pub fn early_reset(&mut self, scene: &mut Scene<'_>) {
        if self.0[scene.direction].resets.add(scene.stamp.time) {
            self.report(Code::RapidReset, scene, || {
                format!("{FLOOD} requests were opened and reset within a second (rapid reset)")
            });
        }
    }

    pub fn block(&mut self, block: &HeaderBlock, scene: &mut Scene<'_>) {
        let (list, wire) = (&block.list, block.envelope.wire_bytes);
        let plain = if list.all_text().len() >= EXPANDED_BYTES { list.plain_bytes() } else { 0 };
        if plain >= EXPANDED_BYTES && plain / EXPANSION >= wire as usize {
            let (wire, plain) = (counted(wire, "byte"), counted(plain as u64, "byte"));
            scene.report(Code::HeaderExpansion, format!("a block of {wire} expands to {plain}"));
        }
        let noted = &mut self.0[scene.direction].credentials;
        for field in &list.fields {
            if field.representation == Representation::IncrementalIndexing
                && !field.assumed
                && let Some(name) = list.name(field).filter(|name| name.len() <= 64)
                && noted.len() < NOTED_NAMES
                && !noted.iter().any(|known| **known == *name)
                && sensitive::is_credential(name)
            {
                noted.push(name.into());
                let message = format!(
                    "{} was put into the dynamic table, where its value can be probed",
                    excerpt(name)
                );
                scene.report(Code::CredentialIndexed, message);
            }
        }
    }
}
