//! What the headers cost and how long responses took, as bars.

use ratatui::layout::Rect;
use ratatui::style::Style;

use super::{Arrival, Hint, Site, View};
use crate::analysis::stats::{
    Cost, Form, LACKS_INSTRUCTIONS, LARGER_TABLE, OTHERS, PLACEHOLDER, Share, Stats as Figures,
    WhatIf, fraction,
};
use crate::limits;
use crate::present::{self, Stroke};
use crate::store::Location;
use crate::text::{self, counted, grouped};
use crate::tui::link::Link;
use crate::tui::model::Model;
use crate::tui::widgets::{Item, Pane, cells};
use crate::tui::{describe, theme};

const TABS: [&str; 5] = ["Cost", "Names", "Connections", "Times", "Delays"];
const FIGURE_WIDTH: usize = 9;

/// The selection in the Stats view.
#[derive(Clone, Default)]
pub struct Stats {
    tab: usize,
    row: usize,
}

fn percent(part: u64, whole: u64) -> String {
    present::percent(part, whole, 0)
}

/// A label, a bar, and three figures.
#[derive(Clone, Copy)]
struct Chart {
    label: usize,
    bar: usize,
    /// What a full bar stands for.
    top: u64,
}

impl Chart {
    fn new(width: usize, top: u64) -> Self {
        let room = width.saturating_sub(3 * (FIGURE_WIDTH + 1) + 2);
        let label = (room * 3 / 5).min(48);
        Self { label, bar: room - label, top }
    }

    /// For the labels of the first tab, which are our own and short.
    fn summary(width: usize, top: u64) -> Self {
        let Self { label, bar, top } = Self::new(width, top);
        let spare = label.saturating_sub("By representation ".len());
        Self { label: label - spare, bar: bar + spare, top }
    }

    fn figures(figures: [&str; 3], style: Style) -> [ratatui::text::Span<'static>; 3] {
        figures.map(|figure| cells::right(figure, FIGURE_WIDTH, style))
    }

    fn heading(self, label: &str, bar: &str, figures: [&str; 3]) -> Item {
        Item::new([
            cells::left(label, self.label, theme::STRONG),
            cells::left(bar, self.bar, theme::QUIET),
        ])
        .right(Self::figures(figures, theme::QUIET))
    }

    fn row(self, label: &str, amount: u64, style: Style, figures: [&str; 3]) -> Item {
        let share = fraction(amount, self.top).unwrap_or(0.0);
        let bar = cells::span(present::bar(share, self.bar, Stroke::Squares), style);
        Item::new([cells::left(label, self.label, theme::PLAIN), bar])
            .right(Self::figures(figures, theme::PLAIN))
            .full(format!("{label}: {}", figures.join(", ")))
    }
}

fn cost(stats: &Figures, width: usize) -> Vec<Item> {
    let total = &stats.total;
    let top = [stats.requests, stats.responses]
        .map(|cost| cost.plain_bytes.max(cost.wire_bytes))
        .into_iter()
        .max();
    let chart = Chart::summary(width, top.unwrap_or(0));
    let mut items = vec![chart.heading("Header bytes", "", ["Bytes", "Of plain", "Blocks"])];
    let mut compare = |label: &str, cost: &Cost| {
        let row = |way, bytes, style| {
            let figures =
                [&text::size(bytes)[..], &percent(bytes, cost.plain_bytes), &grouped(cost.blocks)];
            chart.row(&format!("{label}, {way}"), bytes, style, figures)
        };
        let note = format!(
            "Plain is the names and values. Huffman coding saved {} bytes. {}.",
            cost.huffman_saved,
            counted(cost.evictions, "eviction"),
        );
        items.extend(
            [
                row("plain", cost.plain_bytes, theme::QUIET),
                row("sent", cost.wire_bytes, theme::ACCENT),
            ]
            .map(|item| item.note(&note)),
        );
    };
    compare("Requests", &stats.requests);
    compare("Responses", &stats.responses);
    let chart = Chart::summary(width, total.wire_bytes);
    items.extend([
        Item::default(),
        chart.heading("By representation", "bytes sent", ["Bytes", "Share", "Fields"]),
    ]);
    items.extend(Form::ALL.map(|form| {
        let share = total.share(form);
        let style = match form {
            Form::Dynamic => theme::REUSED,
            Form::Inserted => theme::GOOD,
            _ => theme::ACCENT,
        };
        let figures = [
            &text::size(share.wire_bytes)[..],
            &percent(share.wire_bytes, total.wire_bytes),
            &grouped(share.fields),
        ];
        chart.row(form.title(), share.wire_bytes, style, figures).note(meaning(form))
    }));
    if let Share { fields, wire_bytes: bytes @ 1.. } = total.encoder_stream {
        let figures = [&text::size(bytes)[..], &percent(bytes, total.wire_bytes), "-"];
        let note = format!(
            "QPACK fills its tables outside the blocks, with {}.",
            counted(fields, "insertion"),
        );
        items.push(chart.row("encoder stream", bytes, theme::GOOD, figures).note(note));
    }
    items.extend(what_if(stats, width));
    let unknown = (total.unknown_fields > 0).then(|| {
        let unknown = counted(total.unknown_fields, "field");
        format!("Unknown, and so missing from the plain bytes: {unknown}.")
    });
    let lacking = total.lacks_instructions.then(|| LACKS_INSTRUCTIONS.to_owned());
    for caveat in unknown.into_iter().chain(lacking) {
        items.extend([Item::default()].into_iter().chain(Item::prose(
            &caveat,
            theme::UNSURE,
            width,
        )));
    }
    items
}

fn meaning(form: Form) -> &'static str {
    match form {
        Form::Static => "Fields sent as an index into the fixed table of HPACK or QPACK.",
        Form::Dynamic => "Fields sent as an index into the dynamic table.",
        Form::Inserted => "Fields that were spelled out, and put into the dynamic table.",
        Form::Literal => {
            "Fields that were spelled out and kept out of the table, as all are in HTTP/1.x."
        }
        Form::NeverIndexed => "Fields that were spelled out, and that no proxy may index either.",
    }
}

fn what_if(stats: &Figures, width: usize) -> Vec<Item> {
    let WhatIf { as_sent, larger_table, selective, name_only, blocks } = stats.what_if;
    if blocks == 0 {
        return Vec::new();
    }
    let chart = Chart::summary(width, as_sent.max(larger_table).max(selective).max(name_only));
    let which = if blocks < stats.total.blocks { "The first blocks" } else { "The same fields" };
    let larger = format!("{} KiB table", LARGER_TABLE >> 10);
    let choices = [
        ("baseline", as_sent, "with each sender's table size and choice of names to index"),
        (&larger, larger_table, "with the table size that browsers allow"),
        ("less indexing", selective, "without indexing the names that are marked ! under Names"),
        ("names only", name_only, "indexing each of those once, so that literals borrow its name"),
    ];
    let rows = choices.map(|(label, bytes, how)| {
        let figures = [&text::size(bytes)[..], &percent(bytes, as_sent), &grouped(blocks)];
        chart
            .row(label, bytes, theme::ACCENT, figures)
            .note(format!("{which} encoded again by h2scope, {how}."))
    });
    [
        Item::default(),
        chart.heading("What if", "bytes, encoded again", ["Bytes", "Of first", "Blocks"]),
    ]
    .into_iter()
    .chain(rows)
    .collect()
}

/// Whether a key stands for several names or for an unknown one.
fn is_real(key: &[u8]) -> bool {
    key != OTHERS && !key.starts_with(b"(")
}

fn names(stats: &Figures, width: usize) -> Pane<'_> {
    let names = stats.names();
    let chart = Chart::new(width, names.first().map_or(0, |(_, cost)| cost.wire_bytes));
    let pane = Pane::new("", names.len(), move |row| {
        let (name, cost) = names[row];
        let figures = [
            &text::size(cost.wire_bytes)[..],
            &grouped(cost.count),
            &percent(cost.hits, cost.count),
        ];
        let (label, style, advice) = match cost.wasted {
            0 => (cells::shown(name), theme::ACCENT, ""),
            _ => (
                format!("{} !", cells::shown(name)),
                theme::WARNING,
                " It fills the table for nothing: better not to index it.",
            ),
        };
        let note = format!(
            "{} sent as {}. Inserted {}, and {} of those used again.{advice}",
            text::size(cost.plain_bytes),
            text::size(cost.wire_bytes),
            counted(cost.insertions, "time"),
            grouped(cost.reused),
        );
        let term = is_real(name).then(|| describe::header_term(name, None));
        chart
            .row(&label, cost.wire_bytes, style, figures)
            .note(note)
            .link(term.clone().map(Link::streams))
            .term(term)
    });
    pane.header(chart.heading("Name", "bytes sent", ["Bytes", "Fields", "Hit rate"]))
}

fn directions(stats: &Figures, width: usize) -> Pane<'_> {
    let directions = stats.directions(limits::SHOWN_SENDERS);
    let chart = Chart::new(
        width,
        directions.iter().map(|direction| direction.cost.wire_bytes).max().unwrap_or(0),
    );
    let label = if stats.direction_count > limits::SHOWN_SENDERS as u64 {
        "The costliest senders"
    } else {
        "Sender"
    };
    let pane = Pane::new("", directions.len(), move |row| {
        let (direction, cost) = (directions[row], &directions[row].cost);
        let (id, sender) = (direction.ends.id, direction.sender);
        let label = format!("{id} {} {}", sender.name(), direction.ends.address(sender));
        let figures = [
            &text::size(cost.wire_bytes)[..],
            &percent(cost.wire_bytes, cost.plain_bytes),
            &grouped(cost.evictions),
        ];
        let limit = direction.table_limit.map_or("was not seen".to_owned(), |limit| {
            format!("is {} bytes", grouped(limit.into()))
        });
        let term = format!("connection == {id}");
        (chart.row(&label, cost.wire_bytes, theme::ACCENT, figures))
            .note(format!(
                "Connection {id}: {}. The table's limit {limit}.",
                counted(cost.blocks, "block")
            ))
            .link(Link::streams(term.clone()))
            .term(term)
    });
    pane.header(chart.heading(label, "bytes sent", ["Bytes", "Of plain", "Evictions"]))
}

/// The filter for a path, a template, a guess at either, or an unknown entry.
fn path_term(key: &[u8]) -> Option<String> {
    let text = String::from_utf8_lossy(key);
    let path = match text.strip_prefix('‹').and_then(|it| it.strip_suffix('›')) {
        Some(entry) if entry.starts_with('#') => {
            return Some(format!("unknown_entry == {}", &entry[1..]));
        }
        Some(guess) => guess.trim_end_matches('?'),
        None => &text,
    };
    let parts: Vec<_> = path.split(PLACEHOLDER).map(regex::escape).collect();
    let pattern = format!("(?-i)^{}([?]|$)", parts.join("[^/?]*[0-9][^/?]*"));
    is_real(key).then(|| format!("path matches {}", describe::quoted(pattern.as_bytes())))
}

fn times(stats: &Figures, width: usize) -> Pane<'_> {
    let timings = [stats.templates(), stats.timings()].concat();
    let nanos = |time: std::time::Duration| time.as_nanos() as u64;
    let chart = Chart::new(
        width,
        timings.iter().map(|(_, timings)| nanos(timings.percentile(50))).max().unwrap_or(0),
    );
    let pane = Pane::new("", timings.len(), move |row| {
        let (path, timings) = timings[row];
        let [p50, p90, p99] =
            [50, 90, 99].map(|percent| text::duration(timings.percentile(percent)));
        let (mark, style) =
            if timings.failures > 0 { (" ✗", theme::BAD) } else { ("", theme::ACCENT) };
        let (path_text, longest) = (cells::shown(path), text::duration(timings.max));
        let note = format!(
            "{path_text}: {} failed · p50 {p50} · p90 {p90} · p99 {p99} · longest {longest}",
            grouped(timings.failures)
        );
        let term = path_term(path);
        let figures = [&grouped(timings.count)[..], &p50, &p99];
        (chart.row(&(path_text + mark), nanos(timings.percentile(50)), style, figures))
            .note(note)
            .link(term.clone().map(Link::streams))
            .term(term)
    });
    pane.header(chart.heading("Path or gRPC method", "median", ["Responses", "p50", "p99"]))
}

fn delays(stats: &Figures, width: usize) -> Pane<'static> {
    let chart = Chart::summary(width, stats.time.share(Default::default()).1);
    let row = |name, time, style, streams: &str| {
        let (part, whole) = stats.time.share(time);
        chart.row(name, part, style, [&text::duration(time), &percent(part, whole), streams])
    };
    let causes = stats.time.causes().into_iter().map(|sum| {
        let (name, longest) = (sum.cause.name(), text::duration(sum.longest));
        row(name, sum.time, theme::ACCENT, &grouped(sum.streams))
            .note(format!("Up to {longest} for one stream: {}.", sum.cause.meaning()))
            .link(Link::streams(format!("delay.{name}")))
    });
    let mut items: Vec<_> = causes.collect();
    items.extend(
        (!items.is_empty()).then(|| row("unexplained", stats.time.unexplained, theme::QUIET, "")),
    );
    Pane::of("", items).header(chart.heading(
        "Cause",
        "summed over streams",
        ["Time", "Share", "Streams"],
    ))
}

impl Stats {
    fn tab_pane<'a>(&self, stats: &'a Figures, width: usize) -> Pane<'a> {
        match self.tab {
            0 if stats.total.blocks == 0 => Pane::blank("", ""),
            0 => Pane::of("", cost(stats, width))
                .note("What the header blocks cost, and why. ↓ explains each row."),
            1 => names(stats, width),
            2 => directions(stats, width),
            3 => times(stats, width),
            _ => delays(stats, width),
        }
    }
}

impl View for Stats {
    fn layout(&self, area: Rect, _: &Model) -> Vec<Rect> {
        vec![area]
    }

    fn pane<'a>(&'a self, site: Site<'a>) -> Pane<'a> {
        let (store, width) = (&site.model.store, site.place.width());
        let selected = site.model.lists.selected.as_ref().map(|selected| selected.stats(store));
        let mut pane = match &selected {
            Some(stats) => self.tab_pane(stats, width).into_owned(),
            None => self.tab_pane(store.stats(), width),
        };
        pane.title = (if selected.is_some() { "Stats, filtered" } else { "Stats" }).to_owned();
        let why = match store.first_block() {
            None => site.model.why_none("header blocks"),
            Some(_) if site.model.lists.streams.len() == 0 && selected.is_some() => {
                site.model.why_none("streams")
            }
            Some(_) if self.tab >= 3 => {
                "No request has been seen with its whole response.".to_owned()
            }
            Some(_) => "A connection's headers are counted here once it has ended.".to_owned(),
        };
        pane.at(self.row).tabs(TABS, self.tab).or_else(why)
    }

    fn select(&mut self, _: Site<'_>, row: usize) {
        self.row = row;
    }

    fn choose_tab(&mut self, _: Site<'_>, tab: usize) {
        (self.tab, self.row) = (tab, 0);
    }

    fn location(&self, _: Site<'_>) -> Option<Location> {
        None
    }

    fn show(&mut self, _: Location, _: &Model) -> Arrival {
        Arrival::default()
    }

    fn hints(&self, _: Site<'_>) -> Vec<Hint> {
        vec![Hint("← →", "tab")]
    }
}
