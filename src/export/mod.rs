//! Everything that is written for a file or a pipe: JSON, CSV, HAR and plain tables.

mod block;
pub mod columns;
mod connection;
mod csv;
pub mod extract;
pub mod fields;
pub mod findings;
mod frame;
mod har;
mod hops;
mod http3_frame;
pub mod json;
pub mod listing;
mod message;
mod order;
mod page;
mod pcapng;
mod sink;
pub mod stats;
mod stream;
mod table;
#[cfg(test)]
mod tests;

use std::io::{self, Write};
use std::path::Path;

use clap::ValueEnum;

use self::fields::Detail;
use self::order::{InOrder, Rows, StreamRows};
use self::sink::{Framing, Sink};
use crate::analysis::{Ends, Needs, Report};
use crate::capture::Capture;
use crate::engine::{self, Options, Tally};
use crate::http::Exchange;
use crate::protobuf::Schemas;

/// Rises only if a key is removed or changes its meaning.
pub const SCHEMA: u32 = 1;

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub enum Per {
    /// A head or trailers: in HTTP/2, one header block
    Block,
    /// A request and its response
    Stream,
    /// A message of gRPC, Connect or WebSocket, or a server-sent event
    Message,
    /// Any HTTP/2 frame
    Frame,
    /// A TCP connection with HTTP or TLS
    Connection,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, ValueEnum)]
pub enum Format {
    /// JSON Lines: one record a line
    #[default]
    Jsonl,
    /// One JSON array
    Json,
    /// One row for each field, or for each stream
    Csv,
    /// HTTP Archive 1.2, for browsers' developer tools
    Har,
    /// The packets of the selected connections, for Wireshark
    Pcapng,
    /// One page for a ticket, which opens offline
    Html,
}

impl Format {
    pub fn of_file(path: &Path) -> Option<Self> {
        Self::from_str(path.extension()?.to_str()?, true).ok()
    }
}

/// What the user asked for.
#[derive(Clone, Copy, Debug, Default)]
pub struct Request {
    pub per: Option<Per>,
    pub format: Format,
    pub explain: bool,
    pub bodies: bool,
    pub with_secrets: bool,
}

/// Options that cannot be honoured together.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Conflict {
    #[error("HAR has one entry for each stream, so leave out --per")]
    HarPer,
    #[error("CSV has one row for each field, or for each stream with --per stream")]
    CsvPer,
    #[error("bodies belong to streams, so --bodies needs --per stream")]
    BodiesPer,
    #[error("CSV has no place for --bodies; use JSON or HAR")]
    CsvBodies,
    #[error("--explain is about header fields, and this output has no place for it")]
    Explain,
    #[error("this format has no records, so leave out --per and --bodies")]
    NoRecords,
    #[error("only a pcapng has a place for --with-secrets")]
    Secrets,
    #[error("packets cannot be redacted; share a redacted .html or .har instead")]
    RedactedPackets,
}

/// A request that can be honoured.
#[derive(Clone, Copy, Debug)]
pub struct Export {
    per: Per,
    request: Request,
}

impl Request {
    pub fn check(self) -> Result<Export, Conflict> {
        let is_about_streams = self.bodies || self.format == Format::Har;
        let per = self.per.unwrap_or(if is_about_streams { Per::Stream } else { Per::Block });
        match (self.format, per) {
            (format, _) if self.with_secrets && format != Format::Pcapng => Err(Conflict::Secrets),
            (Format::Pcapng | Format::Html, _) if self.per.is_some() || self.bodies => {
                Err(Conflict::NoRecords)
            }
            (Format::Pcapng | Format::Html, _) if self.explain => Err(Conflict::Explain),
            (Format::Har, Per::Block | Per::Message | Per::Frame | Per::Connection) => {
                Err(Conflict::HarPer)
            }
            (Format::Csv, Per::Message | Per::Frame | Per::Connection) => Err(Conflict::CsvPer),
            (Format::Csv, _) if self.bodies => Err(Conflict::CsvBodies),
            _ if self.bodies && per != Per::Stream => Err(Conflict::BodiesPer),
            (Format::Har | Format::Csv, Per::Stream) | (_, Per::Message | Per::Connection)
                if self.explain =>
            {
                Err(Conflict::Explain)
            }
            _ => Ok(Export { per, request: self }),
        }
    }
}

/// How the records of one run are written.
#[derive(Clone, Copy)]
struct Style {
    framing: Framing,
    detail: Detail,
    /// Whether sections come with their encoded bytes, which redaction withholds.
    has_wire: bool,
}

impl Style {
    fn raw(self, wire: &[u8]) -> Option<&[u8]> {
        self.has_wire.then_some(wire)
    }
}

impl Export {
    pub fn write(
        self,
        capture: Capture,
        options: &Options,
        out: &mut dyn Write,
    ) -> io::Result<Tally> {
        let Request { format, explain, bodies, .. } = self.request;
        let (framing, start, end) = match format {
            Format::Html => return page::write(capture, options, out),
            Format::Pcapng => {
                return pcapng::write(capture, options, self.request.with_secrets, out);
            }
            Format::Jsonl => (Framing::Lines, String::new(), ""),
            Format::Json => (Framing::Array, "[".to_owned(), "\n]\n"),
            Format::Har => (Framing::Array, har::START.to_owned(), har::END),
            Format::Csv => (Framing::Lines, self.csv_titles(), ""),
        };
        let has_wire = options.redaction.is_none();
        let bodies = bodies && has_wire;
        let detail = Detail { explain, meanings: bodies };
        let style = Style { framing, detail, has_wire };
        let mut sink = Sink::new(out, framing);
        sink.wrap(&start)?;
        let run = Run { capture, options, detail, sink: &mut sink };
        let tally = match (format, self.per) {
            (Format::Csv, Per::Block) => run.records(csv::FieldRows::new(style)),
            (_, Per::Block) => run.records(block::BlockRecords::new(style)),
            (_, Per::Message) => run.records(message::MessageRecords::new(style)),
            (_, Per::Frame) => run.records(frame::FrameRecords::new(style)),
            (_, Per::Connection) => run.records(connection::ConnectionRecords(style)),
            (_, Per::Stream) => run.streams(format, |ends, stream, schemas, out| match format {
                Format::Csv => csv::write_stream(out, ends, stream),
                Format::Har => framing.record(out, |it| har::describe(it, ends, stream, bodies)),
                _ => framing.record(out, |it| stream::describe(it, ends, stream, detail, schemas)),
            }),
        }?;
        sink.wrap(end)?;
        sink.flush()?;
        Ok(tally)
    }

    fn csv_titles(self) -> String {
        match self.per {
            Per::Stream => [csv::STREAM_COLUMNS, "\n"].concat(),
            _ if self.request.explain => {
                [csv::FIELD_COLUMNS, csv::EXPLAIN_COLUMNS, csv::LAST_FIELD_COLUMNS, "\n"].concat()
            }
            _ => [csv::FIELD_COLUMNS, csv::LAST_FIELD_COLUMNS, "\n"].concat(),
        }
    }
}

struct Run<'a, 'b> {
    capture: Capture,
    options: &'a Options,
    detail: Detail,
    sink: &'a mut Sink<'b>,
}

impl Run<'_, '_> {
    fn records(self, report: impl Report<Item = u8>) -> io::Result<Tally> {
        engine::run(self.capture, self.options, &report, &mut (), self.sink)
    }

    fn streams(
        self,
        format: Format,
        render: impl Fn(&Ends, &Exchange, Option<&Schemas>, &mut Vec<u8>) + Sync,
    ) -> io::Result<Tally> {
        let (detail, render) = (self.detail, &render);
        let needs = Needs {
            explained: detail.explain,
            bodies: detail.meanings,
            types: detail.meanings,
            ..Needs::default()
        };
        let links = matches!(format, Format::Jsonl | Format::Json);
        let report = StreamRows { needs, links, schemas: None, render };
        let mut in_order = InOrder::annotating(self.sink, &hops::extend_record);
        let tally = engine::run(self.capture, self.options, &report, &mut (), &mut in_order)?;
        in_order.finish()?;
        Ok(tally)
    }
}
