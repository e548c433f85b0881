//! A header list in JSON, with or without its explanation.

use super::json::{self, Hex, Lossy, Object, Word};
use crate::body;
use crate::compression::block::{Control, ControlKind, Source, Span, UnknownEntry};
use crate::compression::{Block, ChangeKind, Entry, Field};
use crate::http::FieldSection;
use crate::http::grpc::{self, Meaning};
use crate::protobuf::{self, Schema};

/// What is written beside names and values.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Detail {
    pub explain: bool,
    /// gRPC values are decoded.
    pub meanings: bool,
}

/// Decoded fields, with their section unless they came without HTTP.
#[derive(Clone, Copy)]
pub struct Fields<'a> {
    list: &'a Block,
    section: Option<&'a FieldSection>,
    /// For the meanings of `-bin` fields.
    schema: Option<&'a Schema>,
}

impl<'a> Fields<'a> {
    pub fn new(section: &'a FieldSection, schema: Option<&'a Schema>) -> Self {
        Self { list: &section.list, section: Some(section), schema }
    }
}

impl<'a> From<&'a Block> for Fields<'a> {
    fn from(list: &'a Block) -> Self {
        Self { list, section: None, schema: None }
    }
}

/// Most names and values are no longer than this.
const SHORT: usize = 32;

#[inline]
pub fn write_list(out: &mut Vec<u8>, fields: Fields<'_>, detail: Detail) {
    let list = fields.list;
    let is_bare = !detail.explain;
    // One scan of the whole block spares most blocks a scan of each string.
    let is_all_plain = is_bare && json::is_plain(list.all_text());
    let is_plain = |span: Span| {
        span.is_known() && (is_all_plain || list.text(span).is_some_and(json::is_plain))
    };
    json::array(out, list.fields.iter().enumerate(), |out, (index, field)| {
        let may_mean = || detail.meanings && list.name(field).is_some_and(grpc::may_have_meaning);
        if is_bare
            && field.unknown_entry.is_none()
            && is_plain(field.name)
            && is_plain(field.value)
            && !may_mean()
        {
            out.extend_from_slice(b"{\"name\":\"");
            append(out, list, field.name);
            out.extend_from_slice(b"\",\"value\":\"");
            append(out, list, field.value);
            out.extend_from_slice(b"\"}");
        } else {
            json::object(out, |object| describe(object, fields, index, detail));
        }
    });
}

#[inline(always)]
fn append(out: &mut Vec<u8>, list: &Block, span: Span) {
    let end = out.len() + span.len();
    match list.padded::<SHORT>(span) {
        Some(padded) => out.extend_from_slice(padded),
        None => out.extend_from_slice(list.text(span).unwrap_or_default()),
    }
    out.truncate(end);
}

pub fn describe(
    object: &mut Object<'_>,
    Fields { list, section, schema }: Fields<'_>,
    index: usize,
    detail: Detail,
) {
    let field = &list.fields[index];
    object
        .bytes("name", "name_hex", list.name(field))
        .bytes("value", "value_hex", list.value(field))
        .put_some("unknown_entry", field.unknown_entry.map(UnknownEntry::get))
        .put_some("guess", section.and_then(|section| section.guess(index)));
    if let Some(value) = section.and_then(|section| section.guess_value(index)) {
        object.bytes("guess_value", "guess_value_hex", Some(value));
    }
    if let Some(basis) = section.and_then(|section| section.basis(index)) {
        object.put("guess_basis", Word(basis.name()));
        object.put_some("guess_reason", detail.explain.then_some(json::Shown(basis)));
    }
    object.put_some(
        "assumed",
        section.is_some_and(|section| section.is_assumed(index)).then_some(true),
    );
    if let Some(header) = list.header(field).filter(|_| detail.meanings) {
        add_meaning(object, header.name, header.value, schema);
    }
    if detail.explain {
        let name = section.map_or(field.representation.name(), |it| it.representation(field));
        explain(object.put("representation", Word(name)), field);
    }
}

fn add_meaning(object: &mut Object<'_>, name: &[u8], value: &[u8], schema: Option<&Schema>) {
    let Some(meaning) = grpc::meaning(name, value) else { return };
    object.object("meaning", |object| {
        match &meaning {
            Meaning::Status(name) => object.put("text", *name),
            Meaning::Message(text) => object.put("text", Lossy(text)),
            Meaning::Binary(bytes) => add_binary(object, name, bytes, schema),
            Meaning::Binaries(values) => object.objects("values", values, |object, bytes| {
                add_binary(object, name, bytes, schema);
            }),
        };
    });
}

fn add_binary<'o, 'b>(
    object: &'o mut Object<'b>,
    name: &[u8],
    bytes: &[u8],
    schema: Option<&Schema>,
) -> &'o mut Object<'b> {
    let message_type = schema.unwrap_or(&Schema::default()).metadata_type(name);
    let message = message_type.and_then(|it| it.decode(bytes).ok());
    object
        .put("hex", Hex(bytes))
        .put_some("text", body::as_text(bytes))
        .put_some("protobuf", protobuf::parse(bytes).map(json::Serialized))
        .put_some("type", message.as_ref().map(|it| it.type_name()))
        .put_some("json", message.map(|it| json::Serialized(it.json())))
}

fn explain(object: &mut Object<'_>, field: &Field) {
    match field.source {
        Source::Literal => &mut *object,
        Source::Static => object.put("table", Word("static")).put("index", field.index),
        Source::Unseen => object.put("table", Word("dynamic")).put("index", field.index),
        Source::Dynamic { entry, packet } => object
            .put("table", Word("dynamic"))
            .put("index", field.index)
            .put("entry", entry.0)
            .put("inserted_in_packet", packet),
    };
    object
        .put("name_huffman", field.name_huffman)
        .put("value_huffman", field.value_huffman)
        .put("wire_start", field.wire.start)
        .put("wire_end", field.wire.end);
}

/// What a block did to its table.
pub fn explain_table(record: &mut Object<'_>, list: &Block) {
    let changes = || list.changes.iter();
    let describe = |object: &mut Object<'_>, (field, entry): (u32, Entry)| {
        object
            .put("entry", entry.id.0)
            .bytes("name", "name_hex", list.text(entry.name))
            .bytes("value", "value_hex", list.text(entry.value))
            .put_some("unknown_entry", entry.unknown_entry.map(UnknownEntry::get))
            .put("size", entry.size)
            .put("inserted_in_packet", entry.packet)
            .put("field", field);
    };
    let insertions = changes().filter_map(|change| match change.kind {
        ChangeKind::Insert(entry) | ChangeKind::Substitute { entry, .. } => {
            Some((change.field, entry))
        }
        _ => None,
    });
    let evictions = changes().filter_map(|change| match change.kind {
        ChangeKind::Evict(entry) => Some((change.field, entry)),
        _ => None,
    });
    let size_updates = changes().filter_map(|change| match change.kind {
        ChangeKind::SizeUpdate(size) => Some(size),
        _ => None,
    });
    record
        .objects("insertions", insertions, describe)
        .objects("evictions", evictions, describe)
        .list("size_updates", size_updates)
        .put("table_size", list.table.size)
        .put("table_limit", list.table.limit)
        .put("table_complete", !list.table.unknown_tail);
    if let Some(&Control { kind: ControlKind::Prefix { required_insert_count, base }, .. }) =
        list.controls.first()
    {
        record.put("required_insert_count", required_insert_count).put("base", base);
    }
}
