//! Statistics as one JSON object.

use std::io::{self, Write};

use super::PERCENTILES;
use crate::analysis::stats::{Cost, Form, LARGER_TABLE, Stats, Timings, WhatIf, fraction};
use crate::export::SCHEMA;
use crate::export::json::{Lossy, Millis, Object, Shown};
use crate::export::sink::Framing;

pub fn write(stats: &Stats, out: &mut dyn Write) -> io::Result<()> {
    let mut bytes = Vec::new();
    Framing::Lines.record(&mut bytes, |record| describe(record, stats));
    out.write_all(&bytes)
}

fn describe(record: &mut Object<'_>, stats: &Stats) {
    record
        .put("schema", SCHEMA)
        .object("total", |object| write_cost(object, &stats.total))
        .object("from_clients", |object| write_cost(object, &stats.requests))
        .object("from_servers", |object| write_cost(object, &stats.responses))
        .put("direction_count", stats.direction_count)
        .objects("directions", stats.directions(usize::MAX), |object, direction| {
            let way = direction.ends.direction(direction.sender);
            object
                .put("connection", direction.ends.id.0)
                .put("sender", direction.sender.name())
                .put("src", Shown(direction.ends.senders[way]))
                .put("dst", Shown(direction.ends.senders[way.opposite()]))
                .put("table_limit", direction.table_limit);
            write_cost(object, &direction.cost);
            write_what_if(object, &direction.what_if);
        })
        .objects("names", stats.names(), |object, (name, cost)| {
            object
                .bytes("name", "name_hex", Some(name))
                .put("count", cost.count)
                .put("plain_bytes", cost.plain_bytes)
                .put("wire_bytes", cost.wire_bytes)
                .put("hits", cost.hits)
                .put("hit_rate", cost.hit_rate())
                .put("insertions", cost.insertions)
                .put("reused_insertions", cost.reused)
                .put("wasted_insertions", cost.wasted)
                .put("wasted_table_bytes", cost.wasted_bytes);
        })
        .list("wasteful_names", stats.wasteful_names().into_iter().map(|(name, _)| Lossy(name)));
    write_what_if(record, &stats.what_if);
    record
        .objects("delays", stats.time.causes(), |object, sum| {
            object
                .put("cause", sum.cause.name())
                .put("streams", sum.streams)
                .put("ms", Millis(sum.time))
                .put("max_ms", Millis(sum.longest));
        })
        .put("unexplained_ms", Millis(stats.time.unexplained));
    record.objects("response_times", stats.timings(), write_timings);
    record.objects("template_times", stats.templates(), write_timings);
}

fn write_timings(object: &mut Object<'_>, (path, timings): (&[u8], &Timings)) {
    object.put("path", Lossy(path)).put("count", timings.count).put("failures", timings.failures);
    for (key, percent) in ["p50_ms", "p90_ms", "p99_ms"].into_iter().zip(PERCENTILES) {
        object.put(key, Millis(timings.percentile(percent)));
    }
    object.put("max_ms", Millis(timings.max));
}

fn write_cost(object: &mut Object<'_>, cost: &Cost) {
    object
        .put("blocks", cost.blocks)
        .put("fields", cost.fields())
        .put("unknown_fields", cost.unknown_fields)
        .put("plain_bytes", cost.plain_bytes)
        .put("wire_bytes", cost.wire_bytes)
        .put("ratio", cost.ratio())
        .put("huffman_saved_bytes", cost.huffman_saved)
        .put("insertions", cost.insertions())
        .put("evictions", cost.evictions)
        .object("encoder_stream", |object| {
            object
                .put("insertions", cost.encoder_stream.fields)
                .put("wire_bytes", cost.encoder_stream.wire_bytes)
                .put("complete", !cost.lacks_instructions);
        })
        .objects("representations", Form::ALL, |object, form| {
            let share = cost.share(form);
            object
                .put("representation", form.name())
                .put("fields", share.fields)
                .put("share", fraction(share.fields, cost.fields()))
                .put("wire_bytes", share.wire_bytes);
        });
}

fn write_what_if(object: &mut Object<'_>, what_if: &WhatIf) {
    object.object("what_if", |object| {
        object
            .put("blocks", what_if.blocks)
            .put("replayed_bytes", what_if.as_sent)
            .put("larger_table_size", LARGER_TABLE)
            .put("larger_table_bytes", what_if.larger_table)
            .put("not_indexing_bytes", what_if.selective)
            .put("indexing_once_bytes", what_if.name_only);
    });
}
