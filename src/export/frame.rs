//! One record for each frame.

use super::Style;
use super::block::{self, Origins};
use super::http3_frame::{self, Undecoded};
use super::json::{self, Hex, Lossy, Object, Shown, Word};
use crate::analysis::{ConnectionInfo, Ends, Needs, Report};
use crate::flow::{Direction, StreamId};
use crate::http::FieldSection;
use crate::http::{ErrorCode, Version};
use crate::http2::Frame;
use crate::http2::frame::{END_HEADERS, Fragment, Payload, Priority, Setting};
use crate::http3;

#[derive(Clone)]
pub struct FrameRecords {
    style: Style,
    origins: Origins,
    held: Option<Held>,
    undecoded: Undecoded,
}

/// A frame that ends a header block. The decoded block comes next, and joins its record.
#[derive(Clone)]
struct Held {
    direction: Direction,
    stream: StreamId,
    keys: Vec<u8>,
}

impl FrameRecords {
    pub fn new(style: Style) -> Self {
        Self { style, origins: Origins::default(), held: None, undecoded: Undecoded::default() }
    }

    fn release(&mut self, out: &mut Vec<u8>) {
        if let Some(held) = self.held.take() {
            self.style.framing.record(out, |record| _ = record.splice(&held.keys));
        }
    }

    fn describe(&mut self, record: &mut Object<'_>, ends: &Ends, frame: &Frame<'_>) {
        let header = frame.header;
        self.origins.write(record, ends, frame.direction);
        record
            .put("stream", header.stream)
            .put("http_version", Word(Version::Http2.name()))
            .put("type", Shown(header.kind))
            .put("type_code", header.kind.0)
            .list("flags", header.flag_names().map(Word))
            .put("flag_bits", header.flags)
            .put("length", header.length)
            .put("packet", frame.last.packet)
            .put("first_packet", frame.first.packet)
            .put("time", frame.last.time)
            .put("offset", frame.offset)
            .put("complete", frame.is_whole);
        write_payload(record, frame.payload);
    }
}

impl Report for FrameRecords {
    type Item = u8;

    fn needs(&self) -> Needs {
        Needs { frames: true, explained: self.style.detail.explain, ..Needs::default() }
    }

    fn frame(&mut self, ends: &Ends, frame: &Frame<'_>, out: &mut Vec<u8>) {
        self.release(out);
        if frame.header.has(END_HEADERS) {
            let keys = json::fragment(|record| self.describe(record, ends, frame));
            self.held =
                Some(Held { direction: frame.direction, stream: frame.header.stream.into(), keys });
        } else {
            self.style.framing.record(out, |record| self.describe(record, ends, frame));
        }
    }

    fn http3_frame(&mut self, ends: &Ends, frame: &http3::Frame<'_>, out: &mut Vec<u8>) {
        let keys = json::fragment(|record| {
            self.origins.write(record, ends, frame.direction);
            http3_frame::describe(record, frame);
        });
        if let Some(keys) = self.undecoded.hold(frame, keys) {
            self.style.framing.record(out, |record| _ = record.splice(&keys));
        }
    }

    fn section(&mut self, _: &Ends, block: &FieldSection, wire: &[u8], out: &mut Vec<u8>) {
        let (style, envelope) = (self.style, &block.envelope);
        let is_its_frame = |held: &mut Held| {
            (held.direction, held.stream) == (envelope.direction, envelope.stream)
                && !block.is_text()
        };
        let held = self.held.take_if(is_its_frame).map(|held| held.keys);
        let Some(keys) = held.or_else(|| self.undecoded.take(envelope)) else { return };
        style.framing.record(out, |record| {
            record.splice(&keys).put("kind", Word(block.kind.name()));
            block::write_content(record, block, None, style.detail);
            let wire = style.raw(wire).filter(|_| style.detail.explain);
            record.put_some(block::wire_key(block), wire.map(Hex));
        });
    }

    fn connection(&mut self, _: &ConnectionInfo, out: &mut Vec<u8>) {
        self.release(out);
        for keys in self.undecoded.take_all() {
            self.style.framing.record(out, |record| _ = record.splice(&keys));
        }
    }
}

fn write_payload(record: &mut Object<'_>, payload: Payload<'_>) {
    match payload {
        Payload::Data(data) => write_fragment(record.put("data_bytes", data.len), data),
        Payload::Headers(part) => write_fragment(record.put("fragment_bytes", part.len), part),
        Payload::Priority(priority) => write_priority(record, priority),
        Payload::RstStream(error) => write_error(record, &error.into()),
        Payload::Settings(settings) => write_settings(record, Setting::list(settings)),
        Payload::Ping(data) => _ = record.put("opaque_data", Hex(data)),
        Payload::Goaway { last_stream, error, debug } => {
            write_error(record.put("last_stream", last_stream), &error.into());
            record.bytes("debug", "debug_hex", Some(debug));
        }
        Payload::WindowUpdate(increment) => _ = record.put("increment", increment),
        Payload::AltSvc { origin, value } => {
            record.put("origin", Lossy(origin)).put("alt_svc", Lossy(value));
        }
        Payload::Origin(origins) => {
            _ = record.list("origins", Payload::origins(origins).map(Lossy))
        }
        Payload::PriorityUpdate { prioritized, value } => {
            record.put("prioritized_stream", prioritized).put("priority_field", Lossy(value));
        }
        Payload::Opaque => {}
    }
}

fn write_fragment(record: &mut Object<'_>, fragment: Fragment<'_>) {
    record
        .put_some("pad_length", fragment.pad_length)
        .put_some("promised_stream", fragment.promised);
    if let Some(priority) = fragment.priority {
        write_priority(record, priority);
    }
}

fn write_priority(record: &mut Object<'_>, Priority { exclusive, dependency, weight }: Priority) {
    record.object("priority", |priority| {
        priority.put("exclusive", exclusive).put("dependency", dependency).put("weight", weight);
    });
}

pub fn write_error(record: &mut Object<'_>, error: &ErrorCode) {
    record.put("error", Shown(error)).put("error_code", error.number);
}

pub fn write_settings(record: &mut Object<'_>, settings: impl IntoIterator<Item = Setting>) {
    record.objects("settings", settings, |object, Setting { id, value }| {
        object.put("id", id.0).put("name", Shown(id)).put("number", value);
    });
}
