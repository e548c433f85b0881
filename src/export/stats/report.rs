//! Statistics as tables, with the lesson that they teach.

use std::io::{self, Write};

use super::PERCENTILES;
use crate::analysis::stats::{
    Cost, Form, LACKS_INSTRUCTIONS, LARGER_TABLE, Stats, TimeByCause, Timings,
};
use crate::export::table;
use crate::export::table::Column::{Left, Right};
use crate::present;
use crate::text::{self, counted, grouped};

/// Rows in each table. The JSON has all.
const ROWS: usize = 20;

pub fn write(stats: &Stats, out: &mut dyn Write) -> io::Result<()> {
    if stats.total.blocks == 0 {
        return Ok(());
    }
    write_totals(&stats.total, out)?;
    write_directions(stats, out)?;
    write_names(stats, out)?;
    write_lesson(stats, out)?;
    write_causes(&stats.time, out)?;
    write_timings(stats.templates(), "Response times by template", "PATH", out)?;
    write_timings(stats.timings(), "Response times", "PATH OR GRPC METHOD", out)
}

fn percent(part: u64, whole: u64) -> String {
    present::percent(part, whole, 1)
}

fn signed(number: i64) -> String {
    format!("{}{}", if number < 0 { "-" } else { "" }, grouped(number.unsigned_abs()))
}

fn heading(out: &mut dyn Write, title: &str, rows: u64, chosen: &str) -> io::Result<()> {
    match rows > ROWS as u64 {
        true => {
            writeln!(out, "\n{title} (the {ROWS} {chosen} of {}; --json has more)", grouped(rows))
        }
        false => writeln!(out, "\n{title}"),
    }
}

fn write_totals(total: &Cost, out: &mut dyn Write) -> io::Result<()> {
    writeln!(
        out,
        "{} with {}: {} of names and values took {} on the wire ({}).",
        counted(total.blocks, "header block"),
        counted(total.fields(), "field"),
        text::size(total.plain_bytes),
        text::size(total.wire_bytes),
        percent(total.wire_bytes, total.plain_bytes),
    )?;
    let (saved, evictions) = (signed(total.huffman_saved), counted(total.evictions, "eviction"));
    writeln!(out, "Huffman coding saved {saved} bytes. The tables saw {evictions}.")?;
    let encoder = total.encoder_stream;
    if encoder.wire_bytes > 0 {
        let (insertions, size) =
            (counted(encoder.fields, "insertion"), text::size(encoder.wire_bytes));
        writeln!(out, "QPACK's encoder streams made {insertions} in {size} of those on the wire.")?;
    }
    if total.lacks_instructions {
        writeln!(out, "{LACKS_INSTRUCTIONS}")?;
    }
    if total.unknown_fields > 0 {
        let fields = counted(total.unknown_fields, "unknown field");
        writeln!(out, "The plain bytes lack what is not known of {fields}.")?;
    }
    writeln!(out)?;
    let columns =
        [Left("REPRESENTATION"), Right("FIELDS"), Right("SHARE"), Right("WIRE"), Right("SHARE")];
    let row = |form: Form| {
        let share = total.share(form);
        let cells = [
            form.title().to_owned(),
            grouped(share.fields),
            percent(share.fields, total.fields()),
            grouped(share.wire_bytes),
            percent(share.wire_bytes, total.wire_bytes),
        ];
        cells.join("\t")
    };
    let instructions = (encoder.wire_bytes > 0).then(|| {
        let (bytes, share) =
            (grouped(encoder.wire_bytes), percent(encoder.wire_bytes, total.wire_bytes));
        format!("encoder stream\t-\t-\t{bytes}\t{share}")
    });
    table::write(out, &columns, Form::ALL.map(row).into_iter().chain(instructions))
}

fn write_directions(stats: &Stats, out: &mut dyn Write) -> io::Result<()> {
    heading(out, "By connection and direction", stats.direction_count, "costliest")?;
    let mut columns = vec![
        Right("CONN"),
        Left("SENDER"),
        Right("BLOCKS"),
        Right("PLAIN"),
        Right("WIRE"),
        Right("RATIO"),
        Right("STATIC"),
        Right("DYNAMIC"),
        Right("INSERTED"),
        Right("LITERAL"),
        Right("NEVER"),
        Right("HUFFMAN SAVED"),
        Right("EVICTED"),
    ];
    // QPACK inserts outside its blocks, so the shares of fields do not show it.
    let has_encoder = stats.total.encoder_stream.wire_bytes > 0;
    if has_encoder {
        columns.extend([Right("INSERTIONS"), Right("ENCODER STREAM")]);
    }
    let rows = stats.directions(ROWS).into_iter().map(|direction| {
        let cost = &direction.cost;
        let mut cells = vec![
            direction.ends.id.to_string(),
            direction.sender.name().to_owned(),
            grouped(cost.blocks),
            grouped(cost.plain_bytes),
            grouped(cost.wire_bytes),
            percent(cost.wire_bytes, cost.plain_bytes),
            Form::ALL.map(|form| percent(cost.share(form).fields, cost.fields())).join("\t"),
            signed(cost.huffman_saved),
            grouped(cost.evictions),
        ];
        if has_encoder {
            cells.extend([cost.insertions(), cost.encoder_stream.wire_bytes].map(grouped));
        }
        cells.join("\t")
    });
    table::write(out, &columns, rows)
}

fn name_cell(name: &[u8]) -> String {
    text::truncate(&text::printable(name), 48).into_owned()
}

fn write_names(stats: &Stats, out: &mut dyn Write) -> io::Result<()> {
    let names = stats.names();
    heading(out, "By header name", names.len() as u64, "costliest")?;
    let columns = [Left("NAME"), Right("COUNT"), Right("WIRE"), Right("SHARE"), Right("HIT RATE")];
    let rows = names.into_iter().take(ROWS).map(|(name, cost)| {
        let cells = [
            name_cell(name),
            grouped(cost.count),
            grouped(cost.wire_bytes),
            percent(cost.wire_bytes, stats.total.wire_bytes),
            percent(cost.hits, cost.count),
        ];
        cells.join("\t")
    });
    table::write(out, &columns, rows)
}

fn write_lesson(stats: &Stats, out: &mut dyn Write) -> io::Result<()> {
    let wasteful = stats.wasteful_names();
    if wasteful.is_empty() {
        writeln!(out, "\nNo name fills a table without being used again.")?;
    } else {
        let title = "Names that fill a table and are hardly used again";
        heading(out, title, wasteful.len() as u64, "worst")?;
        let columns = [Left("NAME"), Right("INSERTED"), Right("USED AGAIN"), Right("TABLE BYTES")];
        let rows = wasteful.iter().take(ROWS).map(|(name, cost)| {
            let figures = [cost.insertions, cost.reused, cost.inserted_bytes].map(grouped);
            format!("{}\t{}", name_cell(name), figures.join("\t"))
        });
        table::write(out, &columns, rows)?;
    }
    let what_if = stats.what_if;
    if what_if.blocks == 0 {
        return Ok(());
    }
    writeln!(out, "\nThe same headers, encoded again")?;
    let row = |choice: &str, bytes: u64| {
        let saved = what_if.as_sent as i64 - bytes as i64;
        let share = 100.0 * saved as f64 / what_if.as_sent.max(1) as f64;
        format!("{choice}\t{}\t{}\t{share:.1}%", grouped(bytes), signed(saved))
    };
    let larger = format!("with a table of {} bytes", grouped(LARGER_TABLE as u64));
    let rows = [
        Some(row("indexing the names that the senders did", what_if.as_sent)),
        Some(row(&larger, what_if.larger_table)),
        (!wasteful.is_empty()).then(|| row("not indexing the names above", what_if.selective)),
        (!wasteful.is_empty())
            .then(|| row("indexing each once, to borrow its name", what_if.name_only)),
    ];
    let columns = [Left("CHOICE"), Right("WIRE"), Right("SAVED"), Right("SHARE")];
    table::write(out, &columns, rows.into_iter().flatten())
}

fn write_causes(time: &TimeByCause, out: &mut dyn Write) -> io::Result<()> {
    let causes = time.causes();
    if causes.is_empty() {
        return Ok(());
    }
    writeln!(out, "\nTime by cause, summed over streams")?;
    let columns = [Left("CAUSE"), Right("TIME"), Right("SHARE"), Right("STREAMS"), Right("MAX")];
    let figures = |name: &str, spent| {
        let (part, whole) = time.share(spent);
        format!("{name}\t{}\t{}", text::duration(spent), percent(part, whole))
    };
    let rows = causes.iter().map(|sum| {
        let (streams, longest) = (grouped(sum.streams), text::duration(sum.longest));
        format!("{}\t{streams}\t{longest}", figures(sum.cause.name(), sum.time))
    });
    table::write(out, &columns, rows.chain([figures("unexplained", time.unexplained)]))
}

fn write_timings(
    timings: Vec<(&[u8], &Timings)>,
    title: &str,
    key: &str,
    out: &mut dyn Write,
) -> io::Result<()> {
    if timings.is_empty() {
        return Ok(());
    }
    heading(out, title, timings.len() as u64, "most frequent")?;
    let columns = [
        Right("COUNT"),
        Right("FAILED"),
        Right("P50"),
        Right("P90"),
        Right("P99"),
        Right("MAX"),
        Left(key),
    ];
    let rows = timings.into_iter().take(ROWS).map(|(path, timings)| {
        let cells = [
            grouped(timings.count),
            grouped(timings.failures),
            PERCENTILES.map(|percent| text::duration(timings.percentile(percent))).join("\t"),
            text::duration(timings.max),
            text::excerpt(path),
        ];
        cells.join("\t")
    });
    table::write(out, &columns, rows)
}
