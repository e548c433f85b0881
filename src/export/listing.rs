//! The `streams` table.

use std::borrow::Cow;
use std::io::{self, Write};

use super::order::{InOrder, Rows, StreamRows};
use super::table::Column::{self, Left, Right};
use super::table::Table;
use crate::analysis::{Ends, Needs};
use crate::capture::Capture;
use crate::engine::{self, Options, Tally};
use crate::flow::Role;
use crate::http::grpc;
use crate::http::{Exchange, Lookup, Outcome};
use crate::text;

/// The path is last, so that it is never cut and never pushes a column out of line.
const COLUMNS: [Column; 10] = [
    Left("TIME"),
    Right("CONN"),
    Right("STREAM"),
    Left("STATUS"),
    Right("DURATION"),
    Right("REQUEST"),
    Right("RESPONSE"),
    Left("METHOD"),
    Left("AUTHORITY"),
    Left("PATH"),
];

pub const LEGEND: &str = "‹?› is unknown, ‹text?› is a guess, and ‹text› is assumed";

pub fn write(capture: Capture, options: &Options, out: &mut dyn Write) -> io::Result<Tally> {
    let mut table = Table::new(out, &COLUMNS);
    let mut in_order = InOrder::new(&mut table);
    let report = StreamRows { needs: Needs::default(), render: write_row };
    let tally = engine::run(capture, options, &report, &mut (), &mut in_order)?;
    in_order.finish()?;
    table.flush()?;
    Ok(tally)
}

fn marked(lookup: Lookup<'_>) -> Cow<'_, str> {
    match lookup {
        Lookup::Captured(value) => text::printable(value),
        Lookup::Assumed(value) => format!("‹{}›", text::printable(value)).into(),
        Lookup::Guessed(value) => format!("‹{}?›", text::printable(value)).into(),
        Lookup::Unknown => "‹?›".into(),
        Lookup::Absent => "-".into(),
    }
}

fn status(stream: &Exchange) -> String {
    let mut status = marked(stream.lookup(Role::Server, ":status")).into_owned();
    if let Some(code) = stream.grpc_status {
        let name = grpc::status_name(code).map_or_else(|| format!("grpc:{code}"), str::to_owned);
        status = format!("{status} {name}");
    }
    match stream.reset.as_ref().filter(|_| stream.outcome() == Outcome::Reset) {
        Some(reset) if status == "-" => format!("RST {}", reset.error),
        Some(reset) => format!("{status} RST {}", reset.error),
        None => status,
    }
}

fn write_row(ends: &Ends, stream: &Exchange, row: &mut Vec<u8>) {
    let request = |lookup| match lookup {
        Lookup::Absent if stream.head(Role::Client).is_none() => marked(Lookup::Unknown),
        _ => marked(lookup),
    };
    let size = |sender| {
        let message = stream.message(sender);
        let at_least = if message.has_gap() { "≥" } else { "" };
        format!("{at_least}{}", text::size(message.header_bytes + message.data_bytes))
    };
    let _ = write!(
        row,
        "{}\t{}\t{}\t{}\t{}\t{}\t{}\t{}\t{}\t{}",
        stream.first.time.time_of_day(),
        ends.id,
        stream.id,
        status(stream),
        stream.duration().map_or_else(|| "-".to_owned(), text::duration),
        size(Role::Client),
        size(Role::Server),
        request(stream.lookup(Role::Client, ":method")),
        request(stream.authority()),
        request(stream.lookup(Role::Client, ":path")),
    );
}
