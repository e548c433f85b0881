//! Messages and parts in JSON. Each key has one type, and none is captured text.

use base64::display::Base64Display;
use base64::engine::general_purpose::STANDARD;
use serde::ser::{Serialize, SerializeMap, Serializer};

use super::{Message, Part, as_text};
use crate::compression::Header;

fn text_or_base64<M: SerializeMap>(map: &mut M, bytes: &[u8]) -> Result<(), M::Error> {
    match as_text(bytes) {
        Some(text) => map.serialize_entry("text", text),
        None => base64(map, bytes),
    }
}

fn base64<M: SerializeMap>(map: &mut M, bytes: &[u8]) -> Result<(), M::Error> {
    map.serialize_entry("base64", &format_args!("{}", Base64Display::new(bytes, &STANDARD)))
}

/// The bytes are there beside `protobuf`, for whoever has the schema.
impl Serialize for Message {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut map = serializer.serialize_map(None)?;
        map.serialize_entry("compressed", &self.is_compressed)?;
        map.serialize_entry("length", &self.length)?;
        map.serialize_entry("complete", &self.is_whole)?;
        if self.is_trailers {
            map.serialize_entry("web_trailers", &true)?;
        }
        match self.protobuf() {
            Some(fields) => {
                base64(&mut map, &self.bytes)?;
                map.serialize_entry("protobuf", &fields)?;
            }
            None => text_or_base64(&mut map, &self.bytes)?,
        }
        map.end()
    }
}

impl Serialize for Part {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let headers: Vec<_> = self.headers.headers().into_iter().map(PartHeader).collect();
        let mut map = serializer.serialize_map(None)?;
        map.serialize_entry("headers", &headers)?;
        text_or_base64(&mut map, &self.content)?;
        map.end()
    }
}

/// Written like the fields of a header block.
struct PartHeader<'a>(Header<'a>);

impl Serialize for PartHeader<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let Header { name, value } = self.0;
        let mut map = serializer.serialize_map(None)?;
        for (key, hex_key, bytes) in [("name", "name_hex", name), ("value", "value_hex", value)] {
            map.serialize_entry(key, &String::from_utf8_lossy(bytes))?;
            if str::from_utf8(bytes).is_err() {
                map.serialize_entry(hex_key, &hex::encode(bytes))?;
            }
        }
        map.end()
    }
}
