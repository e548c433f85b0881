//! A [`Report`] as a table with bars, or as JSON.

use std::io::{self, Write};

use serde_json::{Value, json};

use super::{Outcome, Report, Volume};
use crate::present::{Stroke, bar};
use crate::text::{counted, duration, grouped};

const BAR_CELLS: usize = 20;

impl Report {
    pub fn to_json(&self) -> Value {
        let sent = (self.sent.blocks > 0).then(|| {
            let Volume { blocks, plain_bytes, wire_bytes } = self.sent;
            json!({"blocks": blocks, "plain_bytes": plain_bytes, "wire_bytes": wire_bytes, "ratio": self.sent.ratio()})
        });
        json!({
            "schema": 1,
            "contexts": self.contexts,
            "blocks": self.blocks,
            "fields": self.fields,
            "unknown_fields": self.unknown_fields,
            "plain_bytes": self.plain_bytes,
            "sent": sent,
            "results": self.outcomes.iter().map(Outcome::to_json).collect::<Value>(),
        })
    }

    pub fn write_text(&self, out: &mut impl Write) -> io::Result<()> {
        let (blocks, contexts) =
            (counted(self.blocks, "header block"), counted(self.contexts, "context"));
        let (fields, bytes) = (counted(self.fields, "field"), counted(self.plain_bytes, "byte"));
        writeln!(out, "{blocks} in {contexts}: {fields}, {bytes} of names and values")?;
        if self.blocks == 0 {
            return Ok(());
        }
        let volumes = self.outcomes.iter().map(|outcome| outcome.volume).chain([self.sent]);
        let worst = volumes.filter_map(|volume| volume.ratio()).fold(f64::MIN_POSITIVE, f64::max);
        let figures = |volume: Volume| {
            let ratio = volume.ratio().map_or("-".to_owned(), |ratio| format!("{ratio:.4}"));
            let bar = bar(volume.ratio().unwrap_or(0.0) / worst, BAR_CELLS, Stroke::Blocks);
            [grouped(volume.wire_bytes), ratio, bar]
        };
        writeln!(out)?;
        write_row(
            out,
            ["format", "table"],
            ["bytes", "ratio", ""].map(String::from),
            ["encode", "decode"],
        )?;
        if self.sent.blocks > 0 {
            write_row(out, ["as sent", ""], figures(self.sent), ["", ""])?;
        }
        for (position, same_size) in
            self.outcomes.chunk_by(|a, b| a.table_size == b.table_size).enumerate()
        {
            if position > 0 {
                writeln!(out)?;
            }
            for outcome in same_size {
                let size = grouped(outcome.table_size.get() as u64);
                let (encode, decode) =
                    (duration(outcome.encode_time), duration(outcome.decode_time));
                let mark = if outcome.refused > 0 { "*" } else { "" };
                write_row(
                    out,
                    [&format!("{}{mark}", outcome.codec), &size],
                    figures(outcome.volume),
                    [&encode, &decode],
                )?;
            }
        }
        writeln!(out)?;
        self.notes().iter().try_for_each(|note| writeln!(out, "{note}"))
    }

    fn notes(&self) -> Vec<String> {
        let mut notes = Vec::new();
        if self.unknown_fields > 0 {
            notes.push(format!("Left out as unknown: {}.", counted(self.unknown_fields, "field")));
        }
        if (1..self.blocks).contains(&self.sent.blocks) {
            notes.push(format!(
                "The size as sent is known for only {}.",
                counted(self.sent.blocks, "block")
            ));
        }
        // What a format can carry does not depend on the table's size.
        for outcome in self.outcomes.chunk_by(|a, b| a.table_size == b.table_size).take(1).flatten()
        {
            if let Some(refusal) = &outcome.first_refusal {
                let (codec, blocks) = (outcome.codec, counted(outcome.refused, "block"));
                notes.push(format!("* {codec} lacks {blocks}, so its figures cannot be compared. In the first, {refusal}."));
            }
        }
        if self.outcomes.iter().all(|outcome| outcome.mismatches == 0) {
            notes.push("Every encoded block decoded back to its fields.".to_owned());
        }
        notes
    }
}

impl Outcome {
    fn to_json(&self) -> Value {
        json!({
            "codec": self.codec.name(),
            "table_size": self.table_size.get(),
            "blocks": self.volume.blocks,
            "refused_blocks": self.refused,
            "refusal": self.first_refusal.as_ref().map(ToString::to_string),
            "plain_bytes": self.volume.plain_bytes,
            "wire_bytes": self.volume.wire_bytes,
            "ratio": self.volume.ratio(),
            "encode_seconds": self.encode_time.as_secs_f64(),
            "decode_seconds": self.decode_time.as_secs_f64(),
            "round_trip": self.mismatches == 0,
        })
    }
}

fn write_row(
    out: &mut impl Write,
    [format, table]: [&str; 2],
    [bytes, ratio, bar]: [String; 3],
    [encode, decode]: [&str; 2],
) -> io::Result<()> {
    let row = format!(
        "{format:9} {table:>8} {bytes:>12} {ratio:>7}  {bar:BAR_CELLS$} {encode:>9} {decode:>9}"
    );
    writeln!(out, "{}", row.trim_end())
}
