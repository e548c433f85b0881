//! One record for each stream: the request and its response together.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;

use super::fields::{self, Detail};
use super::json::{Lossy, Millis, Object, Serialized, Shown, Word};
use super::{SCHEMA, block, frame, message};
use crate::analysis::Ends;
use crate::body;
use crate::compression::block::UnknownEntry;
use crate::flow::Role;
use crate::http::grpc;
use crate::http::{Exchange, FieldSection, Kind};
use crate::protobuf::{Schema, Schemas};

/// `detail.meanings` also asks for the bodies.
pub fn describe(
    record: &mut Object<'_>,
    ends: &Ends,
    stream: &Exchange,
    detail: Detail,
    schemas: Option<&Schemas>,
) {
    // Guesses and assumptions stay in `headers`, where they are marked.
    let request = |name| stream.lookup(Role::Client, name).captured().map(Lossy);
    let path_guess = stream.lookup(Role::Client, ":path").guessed();
    record
        .put("schema", SCHEMA)
        .put("connection", ends.id.0)
        .put("client", ends.address(Role::Client))
        .put("server", ends.address(Role::Server))
        .put("stream", stream.id)
        .put("http_version", Word(stream.version.name()))
        .put_some("parent_stream", stream.parent)
        .put("first_packet", stream.first.packet)
        .put("last_packet", stream.last.packet)
        .put("time", stream.first.time)
        .put("duration_ms", stream.duration().map(Millis))
        .put("ttfb_ms", stream.ttfb().map(Millis))
        .put("outcome", Word(stream.outcome().name()))
        .put("method", request(":method"))
        .put("scheme", request(":scheme"))
        .put("authority", stream.authority().captured().map(Lossy))
        .put("path", request(":path"))
        .put_some("path_guess", path_guess.map(Lossy))
        .put_some("path_guess_basis", path_guess.and(stream.path_basis()).map(|it| Word(it.name())))
        .put_some("path_entry", stream.unknown_entry(Role::Client, ":path").map(UnknownEntry::get))
        .put("status", stream.status)
        .put_some("grpc_status", stream.grpc_status)
        .put_some("grpc_status_name", stream.grpc_status.and_then(grpc::status_name))
        .put_some("grpc_message", stream.grpc_message().as_deref().map(Lossy));
    if let Some(failure) = stream.failure() {
        record.object("failure", |object| {
            object
                .put("cause", Word(failure.cause.name()))
                .put("sender", ends.role(failure.sender).name())
                .put("packet", failure.stamp.packet)
                .put_some("inferred", failure.is_inferred.then_some(true));
        });
    }
    if let Some(reset) = &stream.reset {
        record.object("reset", |object| {
            object
                .put("sender", ends.role(reset.direction).name())
                .put("packet", reset.stamp.packet);
            frame::write_error(object, &reset.error);
        });
    }
    if let Some(close) = &stream.websocket_close {
        record.object("websocket_close", |object| {
            object
                .put("sender", ends.role(close.direction).name())
                .put("packet", close.stamp.packet)
                .put_some("code", close.code)
                .put_some("reason", close.reason.as_deref().map(Lossy));
        });
    }
    write_delays(record, stream);
    record.list("findings", stream.findings.iter().map(|code| Word(code.name())));
    let schema = schemas.map(|schemas| schemas.of(ends.address(Role::Server)));
    for (key, sender) in [("request", Role::Client), ("response", Role::Server)] {
        let message = stream.message(sender);
        if stream.sections_of(sender).next().is_some() || message.has_gap() {
            record.object(key, |object| {
                write_message(object, stream, sender, schema.as_ref(), detail);
                if let Some(schema) = &schema {
                    write_body(object, stream, sender, schema);
                }
            });
        } else {
            record.put(key, None::<bool>);
        }
    }
}

fn write_delays(record: &mut Object<'_>, stream: &Exchange) {
    record.objects("delays", &stream.delays.causes, |object, delay| {
        object
            .put("cause", Word(delay.cause.name()))
            .put("ms", Millis(delay.time))
            .put_some("at_most_ms", delay.at_most.map(Millis))
            .put("waits", delay.waits)
            .put("first_packet", delay.longest.from.packet)
            .put("last_packet", delay.longest.to.packet);
    });
}

fn write_block(
    object: &mut Object<'_>,
    block: &FieldSection,
    schema: Option<&Schema>,
    detail: Detail,
) {
    let last = block.envelope.last;
    object.put("kind", Word(block.kind.name())).put("packet", last.packet).put("time", last.time);
    block::write_content(object, block, schema, detail);
}

fn write_message(
    object: &mut Object<'_>,
    stream: &Exchange,
    sender: Role,
    schema: Option<&Schema>,
    detail: Detail,
) {
    let message = stream.message(sender);
    match stream.head(sender) {
        Some(head) => write_block(object, head, schema, detail),
        None => _ = object.put("headers", None::<bool>),
    }
    let early = || stream.sections_of(sender).filter(|block| block.kind == Kind::Informational);
    if early().next().is_some() {
        object.objects("informational", early(), |object, block| {
            write_block(object, block, schema, detail)
        });
    }
    let late = stream
        .trailers(sender)
        .flat_map(|block| (0..block.list.fields.len()).map(move |index| (block, index)));
    object
        .objects("trailers", late, |object, (block, index)| {
            fields::describe(object, fields::Fields::new(block, schema), index, detail);
        })
        .put_some("trailers_reason", stream.trailers(sender).find_map(FieldSection::reason))
        .put("header_bytes", message.header_bytes)
        .put("data_bytes", message.data_bytes)
        .put("ended", message.end.is_some());
}

fn write_body(object: &mut Object<'_>, stream: &Exchange, sender: Role, schema: &Schema) {
    let message = stream.message(sender);
    let Some(body) = body::of(stream, sender) else { return };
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
        object.put_some("skipped_bytes", (body.skipped > 0).then_some(body.skipped));
        message::write_list(object, stream, sender, &body, schema);
        object.put_some("parts", (!body.parts.is_empty()).then_some(Serialized(&body.parts)));
    });
}
