//! The `streams` table.

use std::fmt::Write as _;
use std::io::{self, Write};

use super::columns::Chosen;
use super::order::{InOrder, Rows, StreamRows};
use super::table::Column::{self, IfFilled, IfVaried, Left, Right};
use super::table::Table;
use crate::analysis::hops::Trace;
use crate::analysis::hosts::HostNames;
use crate::analysis::{Ends, Needs};
use crate::capture::Capture;
use crate::engine::{self, Options, Tally};
use crate::flow::Role;
use crate::http::Exchange;
use crate::present::{self, RequestLine, Status, hops, hosts};
use crate::text;

/// The path comes late, so that it is never cut and seldom pushes a column out of line.
const COLUMNS: [Column<'static>; 14] = [
    Left("TIME"),
    Right("CONN"),
    Right("STREAM"),
    Left("STATUS"),
    Right("DURATION"),
    Right("TTFB"),
    Left("DELAY"),
    Right("REQUEST"),
    Right("RESPONSE"),
    IfVaried("HOSTS"),
    Left("METHOD"),
    Left("AUTHORITY"),
    Left("PATH"),
    IfFilled("HOP"),
];

pub fn write(capture: Capture, options: &Options, out: &mut dyn Write) -> io::Result<Tally> {
    let render = |ends: &Ends, stream: &Exchange, row: &mut String| {
        write_row(ends, stream, &options.hosts, row);
    };
    let needs = Needs { skips_field_rules: true, ..Needs::default() };
    write_table(capture, options, (&COLUMNS, needs), Some(COLUMNS.len() - 1), render, out)
}

/// The table with other columns.
pub fn write_chosen(
    capture: Capture,
    options: &Options,
    chosen: &[Chosen],
    out: &mut dyn Write,
) -> io::Result<Tally> {
    let render = |ends: &Ends, stream: &Exchange, row: &mut String| {
        for column in chosen {
            let _ = write!(row, "{}\t", column.cell(ends, stream, &options.hosts));
        }
    };
    let columns: Vec<_> = chosen.iter().map(Chosen::heading).collect();
    write_table(
        capture,
        options,
        (&columns, Needs::default()),
        chosen.iter().position(Chosen::is_hop),
        render,
        out,
    )
}

/// `render` leaves the cell of `hop_column` empty.
fn write_table(
    capture: Capture,
    options: &Options,
    (columns, needs): (&[Column<'_>], Needs),
    hop_column: Option<usize>,
    render: impl Fn(&Ends, &Exchange, &mut String) + Clone + Send + Sync,
    out: &mut dyn Write,
) -> io::Result<Tally> {
    let annotate = |row: &mut Vec<u8>, trace: &Trace| {
        let before = row.split(|&byte| byte == b'\t').take(hop_column.unwrap_or(0));
        let at: usize = before.map(|cell| cell.len() + 1).sum();
        row.splice(at..at, hops::brief(trace).into_bytes());
    };
    let render = move |ends: &Ends, stream: &Exchange, row: &mut Vec<u8>| {
        // The row comes empty, with room.
        let mut text = String::from_utf8(std::mem::take(row)).unwrap_or_default();
        render(ends, stream, &mut text);
        *row = text.into_bytes();
    };
    let mut table = Table::new(out, columns);
    let mut in_order = InOrder::annotating(&mut table, &annotate);
    let render = |ends: &Ends, stream: &Exchange, _: Option<&_>, row: &mut Vec<u8>| {
        render(ends, stream, row)
    };
    let report = StreamRows { needs, links: hop_column.is_some(), schemas: None, render };
    let tally = engine::run(capture, options, &report, &mut (), &mut in_order)?;
    in_order.finish()?;
    table.flush()?;
    Ok(tally)
}

fn write_row(ends: &Ends, stream: &Exchange, names: &HostNames, row: &mut String) {
    let _ = write!(
        row,
        "{}\t{}\t{}\t{}\t",
        stream.first.time.time_of_day(),
        ends.id,
        stream.id,
        Status::of(stream)
    );
    for span in [stream.duration(), stream.ttfb()] {
        match span {
            Some(span) => text::push_duration(row, span),
            None => row.push('-'),
        }
        row.push('\t');
    }
    match present::main_delay(stream) {
        Some(delay) => present::push_delay_label(row, delay),
        None => row.push('-'),
    }
    for message in [Role::Client, Role::Server].map(|sender| stream.message(sender)) {
        row.push_str(if message.has_gap() { "\t≥" } else { "\t" });
        text::push_size(row, message.header_bytes + message.data_bytes);
    }
    row.push('\t');
    hosts::push_call_hosts(row, ends, stream, names);
    let RequestLine { method, authority, path } = RequestLine::of(stream);
    for part in [method, authority, path] {
        row.push('\t');
        row.push_str(&part.text());
    }
    row.push('\t');
}
