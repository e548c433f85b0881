//! The `streams` table.

use std::io::{self, Write};

use super::order::{InOrder, Rows, StreamRows};
use super::table::Column::{self, Left, Right};
use super::table::Table;
use crate::analysis::{Ends, Needs};
use crate::capture::Capture;
use crate::engine::{self, Options, Tally};
use crate::flow::Role;
use crate::http::Exchange;
use crate::present::{self, RequestLine, Status};
use crate::text;

/// The path is last, so that it is never cut and never pushes a column out of line.
const COLUMNS: [Column; 12] = [
    Left("TIME"),
    Right("CONN"),
    Right("STREAM"),
    Left("STATUS"),
    Right("DURATION"),
    Right("TTFB"),
    Left("DELAY"),
    Right("REQUEST"),
    Right("RESPONSE"),
    Left("METHOD"),
    Left("AUTHORITY"),
    Left("PATH"),
];

pub fn write(capture: Capture, options: &Options, out: &mut dyn Write) -> io::Result<Tally> {
    let mut table = Table::new(out, &COLUMNS);
    let mut in_order = InOrder::new(&mut table);
    let report = StreamRows { needs: Needs::default(), render: write_row };
    let tally = engine::run(capture, options, &report, &mut (), &mut in_order)?;
    in_order.finish()?;
    table.flush()?;
    Ok(tally)
}

fn write_row(ends: &Ends, stream: &Exchange, row: &mut Vec<u8>) {
    let RequestLine { method, authority, path } = RequestLine::of(stream);
    let size = |sender| {
        let message = stream.message(sender);
        let at_least = if message.has_gap() { "≥" } else { "" };
        format!("{at_least}{}", text::size(message.header_bytes + message.data_bytes))
    };
    let _ = write!(
        row,
        "{}\t{}\t{}\t{}\t{}\t{}\t{}\t{}\t{}\t{}\t{}\t{}",
        stream.first.time.time_of_day(),
        ends.id,
        stream.id,
        Status::of(stream),
        stream.duration().map_or_else(|| "-".to_owned(), text::duration),
        stream.ttfb().map_or_else(|| "-".to_owned(), text::duration),
        present::main_delay(stream).map_or_else(|| "-".to_owned(), present::delay_label),
        size(Role::Client),
        size(Role::Server),
        method.text(),
        authority.text(),
        path.text(),
    );
}
