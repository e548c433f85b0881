//! Messages as they are sent, and heads for a reader of them.

use crate::body::messages::Reader;
use crate::compression::Field;
use crate::compression::block::Representation;
use crate::flow::Role;
use crate::http::{FieldSection, Kind, Version};

/// A message of gRPC, gRPC-Web or Connect.
pub fn prefixed(flags: u8, bytes: &[u8]) -> Vec<u8> {
    [&[flags][..], &(bytes.len() as u32).to_be_bytes(), bytes].concat()
}

/// `first` holds the final bit, the reserved bits and the opcode.
pub fn websocket_frame(first: u8, mask: Option<[u8; 4]>, payload: &[u8]) -> Vec<u8> {
    let mut frame = match payload.len() {
        length @ 0..126 => vec![first, length as u8],
        length @ 126..65_536 => [&[first, 126][..], &(length as u16).to_be_bytes()].concat(),
        length => [&[first, 127][..], &(length as u64).to_be_bytes()].concat(),
    };
    frame[1] |= if mask.is_some() { 0x80 } else { 0 };
    frame.extend(mask.into_iter().flatten());
    let keys = mask.unwrap_or_default().into_iter().cycle();
    frame.extend(payload.iter().zip(keys).map(|(byte, key)| byte ^ key));
    frame
}

/// A head without fields is left out.
pub fn heads(
    version: Version,
    reader: &mut Reader,
    request: &[(&str, &str)],
    response: &[(&str, &str)],
) {
    let heads = [(Role::Client, Kind::Request, request), (Role::Server, Kind::Response, response)];
    for (sender, kind, fields) in heads.into_iter().filter(|head| !head.2.is_empty()) {
        let mut section = FieldSection { version, kind, ..FieldSection::scratch(false) };
        for (name, value) in fields {
            let [name, value] = [name, value].map(|text| section.list.store(text.as_bytes()));
            section.list.fields.push(Field::new(name, value, Representation::WithoutIndexing));
        }
        reader.section(sender, &section);
    }
}
