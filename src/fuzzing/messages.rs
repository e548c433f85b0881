//! The cutters of messages.

use super::script::{step, steps};
use crate::body::messages::{Item, Reader, Wants};
use crate::compression::Field;
use crate::compression::block::Representation;
use crate::flow::{Chunk, Direction, Role, Stamp};
use crate::http::{ContentGap, FieldSection, Kind, Part};
use crate::{limits, text};

/// Lines of a name, a space and a value.
fn head(kind: Kind, lines: &[u8]) -> FieldSection {
    let mut section = FieldSection { kind, ..FieldSection::scratch(false) };
    for line in lines.split(|&byte| byte == b'\n') {
        let (name, value) = line.split_at(memchr::memchr(b' ', line).unwrap_or(line.len()));
        let [name, value] = [name, value.trim_ascii()].map(|text| section.list.store(text));
        section.list.fields.push(Field::new(name, value, Representation::WithoutIndexing));
    }
    section
}

/// The first two steps are the heads, and the others are content.
pub fn messages(input: &[u8]) {
    let mut reader = Reader::new(Wants { messages: true, content: true, documents: true });
    let mut steps = steps(input);
    for (sender, kind) in [(Role::Client, Kind::Request), (Role::Server, Kind::Response)] {
        let lines = steps.next().filter(|step| !step.is_lost());
        lines.into_iter().for_each(|step| reader.section(sender, &head(kind, step.bytes)));
    }
    let mut latest = [0; 2];
    let mut check = |item: Item<'_>| {
        let problem = match item {
            Item::Message(message) => {
                assert!(message.bytes.len() <= limits::INFLATED_BODY_BYTES);
                let latest = &mut latest[usize::from(message.sender == Role::Server)];
                assert!(std::mem::replace(latest, message.stamp.packet) <= message.stamp.packet);
                message.problem
            }
            Item::Skipped(skip) => skip.problem,
            _ => None,
        };
        assert!(problem.is_none_or(|problem| !problem.message.contains(text::is_unsafe)));
    };
    let mut stamp = Stamp::default();
    for step in steps {
        stamp.packet += 1;
        let sender =
            if step.direction() == Direction::Forward { Role::Client } else { Role::Server };
        let bytes = step.bytes.len() as u64;
        let part = match step.is_lost() {
            true => Part::Gap(ContentGap::Certain((!step.is_size_unknown()).then_some(bytes))),
            false => Part::Data(Chunk { bytes: step.bytes, offset: 0, stamp }),
        };
        reader.part(sender, part, &mut check);
        reader.part(sender, Part::Sent { bytes, stamp }, &mut check);
    }
    reader.part(Role::Server, Part::End(stamp), &mut check);
    reader.finish(&mut check);
}

pub fn message_seeds() -> Vec<Vec<u8>> {
    let seed = |request: &str, response: &str, content: &[u8]| {
        let heads = [step(0, request.as_bytes()), step(0, response.as_bytes())].concat();
        [heads, step(1, content), step(7, b"lost"), step(1, content), step(0, content)].concat()
    };
    let typed = |fields: &str, content: &[u8]| {
        seed(":method POST", &format!(":status 200\ncontent-type {fields}"), content)
    };
    let events = b"id: 1\r\nevent: tick\rdata: a\ndata: b\n\n";
    let frames =
        b"\x41\x03\xf2\x48\xcd\x89\x00\x80\x04\xc9\xc9\x07\x00\xc1\x05\xf2\x00\x11\x00\x00\
                   \x81\x85\x37\xfa\x21\x3d\x7f\x9f\x4d\x51\x58\x82\x7e\x00\x01a\x88\x03\x0f\xa1x";
    let switching = ":status 101\nupgrade websocket\nsec-websocket-extensions permessage-deflate";
    vec![
        seed("upgrade websocket", switching, frames),
        typed("text/event-stream", events),
        typed("text/event-stream\ncontent-encoding br", b"\x0b\x05\x80data: one\n\n\x03"),
        typed("text/event-stream\ncontent-encoding deflate", b"\xf2\x48\xcd\xc9\xc9\x07\x00"),
        typed(
            "text/event-stream\ncontent-encoding zstd",
            &zstd::encode_all(&events[..], 1).unwrap(),
        ),
        typed("application/connect+proto", b"\0\0\0\0\x02\x08\x01\x02\0\0\0\x02{}"),
        typed("application/grpc-web-text", b"AAAAAAIIAQ==gAAAAAA="),
        typed("application/x-protobuf; proto=a.B", b"\x08\x01"),
        typed("multipart/related; boundary=b", b"--b\r\n\r\n{\"a\":1}\r\n--b--\r\n"),
    ]
}
