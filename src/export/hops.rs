//! Hops in the stream export and in `check`.

use std::time::Instant;

use super::json::{self, Millis, Object, Word};
use crate::analysis::hops::{FieldChange, Linker, StreamRef, Trace};
use crate::analysis::hosts::HostNames;
use crate::engine::Pause;
use crate::limits;
use crate::present::hops as words;

/// A linker that does not let a live pipe's output wait for long.
pub struct LiveLinker<T> {
    pub linker: Linker<T>,
    /// When what is before this mark was first seen to wait.
    waiting: Option<(Instant, u64)>,
}

impl<T> Default for LiveLinker<T> {
    fn default() -> Self {
        Self { linker: Linker::default(), waiting: None }
    }
}

impl<T> LiveLinker<T> {
    pub fn pause(&mut self, pause: Pause) {
        match self.waiting {
            _ if pause == Pause::Idle => self.linker.release(u64::MAX),
            Some((since, _)) if since.elapsed() < limits::LIVE_WAIT => {}
            waiting => {
                waiting.into_iter().for_each(|(_, mark)| self.linker.release(mark));
                self.waiting = self.linker.mark().map(|mark| (Instant::now(), mark));
            }
        }
    }
}

fn write_stream(object: &mut Object<'_>, stream: &StreamRef) {
    object.put("connection", stream.connection).put("stream", stream.stream);
}

fn write_changes(object: &mut Object<'_>, key: &'static str, changes: Option<&[FieldChange]>) {
    let Some(changes) = changes else {
        object.put(key, None::<bool>);
        return;
    };
    object.objects(key, changes, |object, change| {
        object
            .put("change", Word(change.kind().name()))
            .bytes("name", "name_hex", Some(&change.name))
            .bytes("before", "before_hex", change.before.as_deref())
            .bytes("after", "after_hex", change.after.as_deref());
    });
}

fn describe(record: &mut Object<'_>, trace: &Trace) {
    if let Some(hop) = &trace.hop {
        record.object("caused_by", |object| {
            write_stream(object, &hop.cause);
            object.put("evidence", hop.evidence.as_str());
        });
        record.object("hop", |object| {
            object
                .put("proxy", hop.cause.server)
                .put("request_ms", Millis(hop.request_time))
                .put("response_ms", hop.response_time.map(Millis));
            write_changes(object, "request_changes", hop.request_changes.as_deref());
            write_changes(object, "response_changes", hop.response_changes.as_deref());
        });
    }
    if !trace.passed_on.is_empty() {
        record.objects("passed_on", &trace.passed_on, write_stream);
    }
    if let Some(error) = &trace.error {
        let message = words::error_origin(error, trace.stream.server, &HostNames::default());
        record.object("error_origin", |object| {
            object
                .put("made_by", Word(if error.is_made_by_proxy() { "proxy" } else { "upstream" }))
                .put("upstream", Word(error.upstream.name()));
            write_stream(object, &error.attempt);
            object.put("message", message.as_str());
        });
    }
}

/// Adds the keys of its links to a stream's finished record.
pub fn extend_record(record: &mut Vec<u8>, trace: &Trace) {
    let Some(end) = memchr::memrchr(b'}', record) else { return };
    let keys = json::fragment(|object| describe(object, trace));
    record.splice(end..end, b",".iter().copied().chain(keys));
}
