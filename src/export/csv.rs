//! CSV (RFC 4180) that is safe to print and to open in a spreadsheet.

use std::borrow::Cow;
use std::fmt::Display;

use super::Style;
use crate::analysis::{Ends, Needs, Report};
use crate::compression::block::Source;
use crate::flow::Role;
use crate::http::grpc;
use crate::http::{Basis, Exchange, FieldSection};
use crate::text;

pub const FIELD_COLUMNS: &str = "connection,src,dst,sender,stream,kind,promised_stream,packet,time,\
    decoded,field,name,value,unknown_entry,guess,assumed";
pub const EXPLAIN_COLUMNS: &str =
    ",representation,index,inserted_in_packet,name_huffman,value_huffman,wire_start,wire_end";
/// Columns are only ever added at the end, so these follow the explanation.
pub const LAST_FIELD_COLUMNS: &str = ",http_version,guess_value,guess_basis";
pub const STREAM_COLUMNS: &str = "connection,client,server,stream,first_packet,time,duration_ms,\
    outcome,method,scheme,authority,path,status,grpc_status,grpc_status_name,grpc_message,reset,\
    request_header_bytes,request_data_bytes,response_header_bytes,response_data_bytes,\
    unknown_fields,findings,http_version,path_guess";

/// One line of text. An apostrophe keeps a spreadsheet from running it as a formula.
fn cell(bytes: &[u8]) -> Cow<'_, str> {
    let text = text::printable(bytes);
    let is_formula = text.trim_start().starts_with(['=', '+', '-', '@', '＝', '＋', '－', '＠']);
    if is_formula { Cow::Owned(format!("'{text}")) } else { text }
}

/// Its methods ignore errors, as writing to a vector cannot fail.
struct Writer<'a>(csv::Writer<&'a mut Vec<u8>>);

impl<'a> Writer<'a> {
    fn new(out: &'a mut Vec<u8>) -> Self {
        Self(csv::WriterBuilder::new().buffer_capacity(512).from_writer(out))
    }

    fn text(&mut self, bytes: Option<&[u8]>) -> &mut Self {
        let _ = self.0.write_field(cell(bytes.unwrap_or_default()).as_bytes());
        self
    }

    fn put(&mut self, value: impl Display) -> &mut Self {
        let _ = self.0.write_field(value.to_string());
        self
    }

    fn put_some(&mut self, value: Option<impl Display>) -> &mut Self {
        match value {
            Some(value) => self.put(value),
            None => self.text(None),
        }
    }

    fn end_row(&mut self) {
        let _ = self.0.write_record(None::<&[u8]>);
    }
}

#[derive(Clone)]
pub struct FieldRows(pub Style);

impl Report for FieldRows {
    type Item = u8;

    fn needs(&self) -> Needs {
        Needs::default()
    }

    fn section(&mut self, ends: &Ends, block: &FieldSection, _: &[u8], out: &mut Vec<u8>) {
        let (envelope, list) = (&block.envelope, &block.list);
        let shared = [
            ends.id.to_string(),
            ends.senders[envelope.direction].to_string(),
            ends.senders[envelope.direction.opposite()].to_string(),
            ends.role(envelope.direction).name().to_owned(),
            envelope.stream.to_string(),
            block.kind.name().to_owned(),
            envelope.promised.map(|id| id.to_string()).unwrap_or_default(),
            envelope.last.packet.to_string(),
            envelope.last.time.to_string(),
            block.decoded().name().to_owned(),
        ];
        let mut row = Writer::new(out);
        for (position, field) in list.fields.iter().enumerate() {
            shared.iter().for_each(|cell| _ = row.0.write_field(cell));
            row.put(position)
                .text(list.name(field))
                .text(list.value(field))
                .put_some(field.unknown_entry)
                .put_some(block.guess(position))
                .put_some(block.is_assumed(position).then_some(true));
            if self.0.detail.explain {
                let inserted = match field.source {
                    Source::Dynamic { packet, .. } => Some(packet),
                    _ => None,
                };
                row.put(block.representation(field))
                    .put_some((field.source != Source::Literal).then_some(field.index))
                    .put_some(inserted)
                    .put(field.name_huffman)
                    .put(field.value_huffman)
                    .put(field.wire.start)
                    .put(field.wire.end);
            }
            row.put(block.version.name())
                .text(block.guess_value(position))
                .put_some(block.basis(position).map(Basis::name))
                .end_row();
        }
    }
}

pub fn write_stream(out: &mut Vec<u8>, ends: &Ends, stream: &Exchange) {
    let pseudo = |name| stream.lookup(Role::Client, name).captured();
    let (request, response) = (stream.message(Role::Client), stream.message(Role::Server));
    let findings: Vec<_> = stream.findings.iter().map(|code| code.name()).collect();
    Writer::new(out)
        .put(ends.id)
        .put(ends.address(Role::Client))
        .put(ends.address(Role::Server))
        .put(stream.id)
        .put(stream.first.packet)
        .put(stream.first.time)
        .put_some(stream.duration().map(|span| format!("{:.6}", span.as_secs_f64() * 1e3)))
        .put(stream.outcome().name())
        .text(pseudo(":method"))
        .text(pseudo(":scheme"))
        .text(stream.authority().captured())
        .text(pseudo(":path"))
        .put_some(stream.status)
        .put_some(stream.grpc_status)
        .put_some(stream.grpc_status.and_then(grpc::status_name))
        .text(stream.grpc_message().as_deref())
        .put_some(stream.reset.as_ref().map(|reset| &reset.error))
        .put(request.header_bytes)
        .put(request.data_bytes)
        .put(response.header_bytes)
        .put(response.data_bytes)
        .put(stream.sections.iter().map(FieldSection::unknown_fields).sum::<usize>())
        .put(findings.join(" "))
        .put(stream.version.name())
        .text(stream.lookup(Role::Client, ":path").guessed())
        .end_row();
}
