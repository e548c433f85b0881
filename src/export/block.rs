//! One record for each header block.

use super::fields::{self, Detail, Fields};
use super::json::{self, Hex, Object, Word};
use super::{SCHEMA, Style};
use crate::analysis::{Ends, Needs, Report};
use crate::flow::{Direction, PerDirection};
use crate::http::{Decoded, FieldSection, Version};
use crate::protobuf::Schema;

/// The keys that every record of one direction starts with, formatted once.
#[derive(Clone, Default)]
pub struct Origins(PerDirection<Vec<u8>>);

impl Origins {
    #[inline]
    pub fn write(&mut self, record: &mut Object<'_>, ends: &Ends, direction: Direction) {
        let origin = &mut self.0[direction];
        if origin.is_empty() {
            *origin = json::fragment(|keys| {
                keys.put("schema", SCHEMA)
                    .put("connection", ends.id.0)
                    .put("src", ends.senders[direction])
                    .put("dst", ends.senders[direction.opposite()]);
            });
        }
        // The role is not kept: later evidence may change it.
        record.splice(origin).put("sender", Word(ends.role(direction).name()));
    }
}

#[derive(Clone)]
pub struct BlockRecords {
    style: Style,
    origins: Origins,
}

impl BlockRecords {
    pub fn new(style: Style) -> Self {
        Self { style, origins: Origins::default() }
    }
}

impl Report for BlockRecords {
    type Item = u8;

    fn needs(&self) -> Needs {
        Needs { explained: self.style.detail.explain, ..Needs::default() }
    }

    fn section(&mut self, ends: &Ends, block: &FieldSection, wire: &[u8], out: &mut Vec<u8>) {
        let (style, envelope) = (self.style, &block.envelope);
        style.framing.record(out, |record| {
            self.origins.write(record, ends, envelope.direction);
            record
                .put("stream", envelope.stream)
                .put("http_version", Word(block.version.name()))
                .put("kind", Word(block.kind.name()))
                .put_some("promised_stream", envelope.promised)
                .put("packet", envelope.last.packet)
                .put("time", envelope.last.time);
            write_content(record, block, None, style.detail);
            if style.detail.explain {
                record
                    .put("first_packet", envelope.first.packet)
                    .put("end_stream", envelope.end_stream);
                match style.raw(wire) {
                    Some(text) if block.version.major() == 1 => {
                        record.bytes("sent", "sent_hex", Some(text))
                    }
                    wire => record.put_some(wire_key(block), wire.map(Hex)),
                };
            }
        });
    }
}

/// `wire` is always an HPACK block.
pub fn wire_key(block: &FieldSection) -> &'static str {
    if block.version == Version::Http3 { "qpack_wire" } else { "wire" }
}

/// The keys from `decoded` on.
#[inline]
pub fn write_content(
    record: &mut Object<'_>,
    block: &FieldSection,
    schema: Option<&Schema>,
    detail: Detail,
) {
    let decoded = block.decoded();
    record.put("decoded", Word(decoded.name()));
    if decoded != Decoded::Complete {
        record.put_some("reason", block.reason());
    }
    record.put("wire_bytes", block.envelope.wire_bytes);
    fields::write_list(record.key("headers"), Fields::new(block, schema), detail);
    if detail.explain {
        fields::explain_table(record, &block.list);
    }
}
