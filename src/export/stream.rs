//! One record for each stream: the request and its response together.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;

use super::fields::{self, Detail};
use super::json::{Lossy, Millis, Object, Serialized, Shown, Word};
use super::{SCHEMA, block, frame};
use crate::analysis::{Ends, Lookup, Stream};
use crate::body::{self, grpc};
use crate::flow::Role;
use crate::http2::{HeaderBlock, Kind};

/// `detail.meanings` also asks for the bodies.
pub fn describe(record: &mut Object<'_>, ends: &Ends, stream: &Stream, detail: Detail) {
    let request = |name| captured(stream.lookup(Role::Client, name)).map(Lossy);
    record
        .put("schema", SCHEMA)
        .put("connection", ends.id.0)
        .put("client", Shown(ends.address(Role::Client)))
        .put("server", Shown(ends.address(Role::Server)))
        .put("stream", stream.id)
        .put_some("parent_stream", stream.parent)
        .put("first_packet", stream.first.packet)
        .put("last_packet", stream.last.packet)
        .put("time", stream.first.time)
        .put("duration_ms", stream.duration().map(Millis))
        .put("outcome", Word(stream.outcome().name()))
        .put("method", request(":method"))
        .put("scheme", request(":scheme"))
        .put("authority", captured(stream.authority()).map(Lossy))
        .put("path", request(":path"))
        .put("status", stream.status)
        .put_some("grpc_status", stream.grpc_status)
        .put_some("grpc_status_name", stream.grpc_status.and_then(grpc::status_name))
        .put_some("grpc_message", stream.grpc_message().as_deref().map(Lossy));
    if let Some(reset) = stream.reset {
        record.object("reset", |object| {
            object
                .put("sender", ends.role(reset.direction).name())
                .put("packet", reset.stamp.packet);
            frame::write_error(object, reset.error);
        });
    }
    record.list("findings", stream.findings.iter().map(|code| Word(code.name())));
    for (key, sender) in [("request", Role::Client), ("response", Role::Server)] {
        let message = stream.message(sender);
        if stream.blocks_of(sender).next().is_some() || message.has_gap() {
            record.object(key, |object| write_message(object, stream, sender, detail));
        } else {
            record.put(key, None::<bool>);
        }
    }
}

/// Guesses and assumptions stay in `headers`, where they are marked.
pub fn captured(lookup: Lookup<'_>) -> Option<&[u8]> {
    match lookup {
        Lookup::Captured(value) => Some(value),
        _ => None,
    }
}

/// The blocks that follow the head.
pub fn trailers(stream: &Stream, sender: Role) -> impl Iterator<Item = &HeaderBlock> {
    let head = stream.head(sender);
    stream.blocks_of(sender).filter(move |&block| {
        block.kind != Kind::Informational && !head.is_some_and(|head| std::ptr::eq(head, block))
    })
}

fn write_block(object: &mut Object<'_>, block: &HeaderBlock, detail: Detail) {
    let last = block.envelope.last;
    object.put("kind", Word(block.kind.name())).put("packet", last.packet).put("time", last.time);
    block::write_content(object, block, detail);
}

fn write_message(object: &mut Object<'_>, stream: &Stream, sender: Role, detail: Detail) {
    let message = stream.message(sender);
    match stream.head(sender) {
        Some(head) => write_block(object, head, detail),
        None => _ = object.put("headers", None::<bool>),
    }
    let early = || stream.blocks_of(sender).filter(|block| block.kind == Kind::Informational);
    if early().next().is_some() {
        object
            .objects("informational", early(), |object, block| write_block(object, block, detail));
    }
    let late = trailers(stream, sender)
        .flat_map(|block| block.list.fields.iter().map(move |field| (&block.list, field)));
    object
        .objects("trailers", late, |object, (list, field)| {
            fields::describe(object, list, field, detail);
        })
        .put_some("trailers_reason", trailers(stream, sender).find_map(HeaderBlock::reason))
        .put("header_bytes", message.header_bytes)
        .put("data_bytes", message.data_bytes)
        .put("ended", message.end.is_some());
    let Some(body) = detail.meanings.then(|| stream.body(sender)).flatten() else { return };
    object.object("body", |object| {
        object
            .put("complete", message.is_whole())
            .put_some("reason", message.shortfall())
            .put_some("problem", body.problem.as_ref().map(Shown))
            .put("size", body.content.len());
        match body::as_text(&body.content) {
            Some(text) => object.put("text", text),
            None => object.put("base64", STANDARD.encode(&body.content)),
        };
        object
            .put_some("messages", (!body.messages.is_empty()).then_some(Serialized(&body.messages)))
            .put_some("parts", (!body.parts.is_empty()).then_some(Serialized(&body.parts)));
    });
}
