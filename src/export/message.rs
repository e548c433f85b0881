//! One record for each message, and the messages of a body.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;

use super::Style;
use super::block::Origins;
use super::json::{Lossy, Object, Serialized, Shown, Value, Word};
use crate::analysis::{Ends, Needs, Report};
use crate::body::messages::{self, Kind, Message, Protocol};
use crate::body::{self, Body};
use crate::flow::{Role, StreamId};
use crate::http::Exchange;
use crate::protobuf::{Schema, Schemas};

/// Writes each message as it completes.
#[derive(Clone)]
pub struct MessageRecords {
    style: Style,
    schemas: Schemas,
    origins: Origins,
}

impl MessageRecords {
    pub fn new(style: Style) -> Self {
        Self { style, schemas: Schemas::default(), origins: Origins::default() }
    }
}

impl Report for MessageRecords {
    type Item = u8;

    fn needs(&self) -> Needs {
        Needs { messages: true, types: true, ..Needs::default() }
    }

    fn use_schemas(&mut self, schemas: &Schemas) {
        self.schemas = schemas.clone();
    }

    fn message(&mut self, ends: &Ends, stream: StreamId, message: &Message, out: &mut Vec<u8>) {
        let direction =
            if message.sender == Role::Client { ends.client } else { ends.client.opposite() };
        let schema = self.schemas.of(ends.address(Role::Server));
        self.style.framing.record(out, |record| {
            self.origins.write(record, ends, direction);
            record
                .put("stream", stream)
                .put_some("http_version", ends.version.map(|version| Word(version.name())))
                .put_some("path", message.path.as_deref().map(Lossy))
                .put_some("path_guess", message.path_guess().map(Lossy));
            write_envelope(record, message);
            write_size(record, message);
            if !self.style.has_wire {
                let message_type = message.message_type(&schema);
                record
                    .put("type", message_type.as_ref().map(|it| it.name()))
                    .put_some(
                        "type_guessed",
                        message_type.as_ref().and(message.guess.as_ref()).map(|_| true),
                    )
                    .put("json", None::<bool>);
            } else if !write_typed(record, message, &schema) {
                write_untyped(record, message);
            }
        });
    }
}

fn write_envelope(object: &mut Object<'_>, message: &Message) {
    object
        .put("packet", message.stamp.packet)
        .put("time", message.stamp.time)
        .put("protocol", Word(message.protocol.name()))
        .put_some("protocol_guessed", message.is_inferred.then_some(true))
        .put("kind", Word(message.kind.name()))
        .put_some("skipped_bytes", message.skipped)
        .put_some("problem", message.problem.as_ref().map(Shown));
    match &message.kind {
        Kind::Event { name, id, retry } => object
            .put_some("event", name.as_deref().map(Lossy))
            .put_some("id", id.as_deref().map(Lossy))
            .put_some("retry", *retry),
        Kind::Close { code } => object.put_some("close_code", *code),
        _ => object,
    };
}

fn write_size(object: &mut Object<'_>, message: &Message) {
    object
        .put("compressed", message.is_compressed)
        .put("length", message.length)
        .put("complete", message.is_whole());
}

/// Returns whether the message has a type, and fits it.
fn write_typed(object: &mut Object<'_>, message: &Message, schema: &Schema) -> bool {
    let message_type = message.message_type(schema).filter(|_| message.is_whole());
    match message_type.map(|it| it.decode(&message.bytes)).transpose() {
        Ok(Some(typed)) => {
            let unknown = Some(typed.unknown_fields()).filter(|fields| !fields.is_empty());
            object
                .put("type", typed.type_name())
                .put_some("type_guessed", message.guess.as_ref().map(|_| true))
                .put("json", Serialized(typed.json()))
                .put_some("unknown_fields", unknown.map(Serialized));
            true
        }
        result => {
            object
                .put("type", None::<bool>)
                .put("json", None::<bool>)
                .put_some("misfit", result.err().map(Shown));
            false
        }
    }
}

/// The bytes are there beside `protobuf`, for whoever has the schema.
fn write_untyped(object: &mut Object<'_>, message: &Message) {
    let fields = message.protobuf();
    match body::as_text(&message.bytes).filter(|_| fields.is_none()) {
        Some(text) => object.put("text", text),
        None => object.put("base64", STANDARD.encode(&message.bytes)),
    }
    .put_some("protobuf", fields.map(Serialized));
}

/// The `messages` of a body, if it has any.
pub fn write_list(
    object: &mut Object<'_>,
    stream: &Exchange,
    sender: Role,
    body: &Body,
    schema: &Schema,
) {
    let (timed, is_cut) = messages::kept(stream, sender);
    let is_grpc =
        |message: &Message| matches!(message.protocol, Protocol::Grpc | Protocol::GrpcWeb);
    if body.messages.is_empty() && !timed.iter().all(is_grpc) {
        object.objects("messages", &timed, |object, message| {
            write_envelope(object, message);
            write_size(object, message);
            write_typed(object, message, schema);
            write_untyped(object, message);
        });
        object.put_some("messages_cut", is_cut.then_some(true));
    } else if !body.messages.is_empty() {
        // The body's own list has the limits and the problems of a body as a whole.
        let mut timed = timed.iter().peekable();
        object.objects("messages", &body.messages, |object, message| {
            let mut own = Vec::new();
            Serialized(message).write(&mut own);
            object.splice(&own[1..own.len() - 1]);
            let is_same = |it: &&Message| {
                it.length == u64::from(message.length)
                    && (!message.is_whole || it.bytes == message.bytes)
            };
            if let Some(same) = timed.next_if(is_same) {
                write_envelope(object, same);
                write_typed(object, same, schema);
            }
        });
    }
}
