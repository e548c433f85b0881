//! The records of HTTP/3's frames.

use std::collections::BTreeMap;

use super::json::{Lossy, Object, Shown, Word};
use crate::flow::{Direction, StreamId};
use crate::http::{Envelope, Version};
use crate::http3::Frame;
use crate::http3::frame::{Payload, Setting};
use crate::limits;

/// The keys of the frames whose sections have not been decoded yet.
#[derive(Clone, Default)]
pub struct Undecoded(BTreeMap<(Direction, StreamId, u64), Vec<u8>>);

impl Undecoded {
    /// Gives back the keys if the frame has no section to wait for, or there is no room.
    pub fn hold(&mut self, frame: &Frame<'_>, keys: Vec<u8>) -> Option<Vec<u8>> {
        let has_section =
            matches!(frame.payload, Payload::Headers(_) | Payload::PushPromise { .. });
        match has_section && self.0.len() < 2 * limits::QPACK_WAITING_SECTIONS {
            true => self.0.insert((frame.direction, frame.stream, frame.offset), keys),
            false => Some(keys),
        }
    }

    pub fn take(&mut self, envelope: &Envelope) -> Option<Vec<u8>> {
        self.0.remove(&(envelope.direction, envelope.stream, envelope.offset))
    }

    pub fn take_all(&mut self) -> impl Iterator<Item = Vec<u8>> {
        std::mem::take(&mut self.0).into_values()
    }
}

/// The keys from `stream` on. HTTP/3 has no flags.
pub fn describe(record: &mut Object<'_>, frame: &Frame<'_>) {
    record
        .put("stream", frame.stream)
        .put("http_version", Word(Version::Http3.name()))
        .put("type", Shown(frame.header.kind))
        .put("type_code", frame.header.kind.0)
        .list("flags", [0u32; 0])
        .put("flag_bits", 0u32)
        .put("length", frame.header.length)
        .put("packet", frame.last.packet)
        .put("first_packet", frame.first.packet)
        .put("time", frame.last.time)
        .put("offset", frame.offset)
        .put("complete", frame.is_whole);
    match frame.payload {
        Payload::Settings(entries) => {
            record.objects("settings", Setting::list(entries), |object, Setting { id, value }| {
                object.put("id", id.0).put("name", Shown(id)).put("number", value);
            });
        }
        Payload::CancelPush { push_id }
        | Payload::MaxPushId { push_id }
        | Payload::PushPromise { push_id, .. } => {
            record.put("push_id", push_id);
        }
        Payload::Goaway { id } => _ = record.put("first_refused", id),
        Payload::PriorityUpdate { element, priority } => {
            record.put("prioritized_stream", element).put("priority_field", Lossy(priority));
        }
        Payload::Headers(_) | Payload::Unread | Payload::Malformed => {}
    }
}
