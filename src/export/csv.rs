//! CSV (RFC 4180) that is safe to print and to open in a spreadsheet.

use std::fmt::Display;

use super::Style;
use crate::analysis::{Ends, Needs, Report};
use crate::compression::block::Source;
use crate::flow::{PerDirection, Role};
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

/// Appends cells, each with the comma that follows it.
struct Writer<'a>(&'a mut Vec<u8>);

fn needs_quotes(byte: u8) -> bool {
    (byte == b',') | (byte == b'"')
}

impl Writer<'_> {
    /// The cell must need no quotes.
    #[inline]
    fn plain(&mut self, cell: &[u8]) -> &mut Self {
        self.0.extend_from_slice(cell);
        self.0.push(b',');
        self
    }

    /// One line of text. An apostrophe keeps a spreadsheet from running it as a formula.
    #[inline]
    fn text(&mut self, bytes: Option<&[u8]>) -> &mut Self {
        let bytes = bytes.unwrap_or_default();
        let is_special = |byte| !text::is_printable_ascii(byte) | needs_quotes(byte);
        if !matches!(bytes.first(), Some(b' ' | b'=' | b'+' | b'-' | b'@'))
            && !text::has_byte(bytes, is_special)
        {
            return self.plain(bytes);
        }
        let text = text::printable(bytes);
        let is_formula =
            text.trim_start().starts_with(['=', '+', '-', '@', '＝', '＋', '－', '＠']);
        self.quote(if is_formula { "'" } else { "" }, &text)
    }

    fn quote(&mut self, prefix: &str, text: &str) -> &mut Self {
        let quote = text::has_byte(text.as_bytes(), needs_quotes).then_some(b'"');
        self.0.extend(quote);
        self.0.extend_from_slice(prefix.as_bytes());
        for piece in text.as_bytes().split_inclusive(|&byte| byte == b'"') {
            self.0.extend_from_slice(piece);
            self.0.extend(piece.ends_with(b"\"").then_some(b'"'));
        }
        self.0.extend(quote);
        self.plain(b"")
    }

    #[inline]
    fn number(&mut self, number: impl itoa::Integer) -> &mut Self {
        self.plain(itoa::Buffer::new().format(number).as_bytes())
    }

    /// One line of our own words.
    fn put(&mut self, value: impl Display) -> &mut Self {
        self.quote("", &value.to_string())
    }

    #[inline]
    fn put_some(&mut self, value: Option<impl Display>) -> &mut Self {
        match value {
            Some(value) => self.put(value),
            None => self.plain(b""),
        }
    }

    #[inline]
    fn end_row(&mut self) {
        self.0.pop();
        self.0.push(b'\n');
    }
}

#[derive(Clone)]
pub struct FieldRows {
    style: Style,
    /// The cells that every row of one direction starts with, formatted once.
    origins: PerDirection<Vec<u8>>,
}

impl FieldRows {
    pub fn new(style: Style) -> Self {
        Self { style, origins: PerDirection::default() }
    }
}

impl Report for FieldRows {
    type Item = u8;

    fn needs(&self) -> Needs {
        Needs::default()
    }

    fn section(&mut self, ends: &Ends, block: &FieldSection, _: &[u8], out: &mut Vec<u8>) {
        let (envelope, list) = (&block.envelope, &block.list);
        if list.fields.is_empty() {
            return;
        }
        let origin = &mut self.origins[envelope.direction];
        if origin.is_empty() {
            Writer(origin)
                .number(ends.id.0)
                .put(ends.senders[envelope.direction])
                .put(ends.senders[envelope.direction.opposite()]);
        }
        let (start, mut row) = (out.len(), Writer(out));
        row.0.extend_from_slice(origin);
        row.plain(ends.role(envelope.direction).name().as_bytes())
            .number(envelope.stream)
            .plain(block.kind.name().as_bytes())
            .put_some(envelope.promised)
            .number(envelope.last.packet)
            .plain(&envelope.last.time.rfc3339())
            .plain(block.decoded().name().as_bytes());
        let shared = start..row.0.len();
        for (position, field) in list.fields.iter().enumerate() {
            if position > 0 {
                row.0.extend_from_within(shared.clone());
            }
            row.number(position)
                .text(list.name(field))
                .text(list.value(field))
                .put_some(field.unknown_entry)
                .put_some(block.guess(position))
                .put_some(block.is_assumed(position).then_some(true));
            if self.style.detail.explain {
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
            row.plain(block.version.name().as_bytes())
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
    Writer(out)
        .number(ends.id.0)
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
