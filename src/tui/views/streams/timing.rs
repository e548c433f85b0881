//! The Timing tab: where one stream's time went, with the packets that show it.

use super::waterfall::{self, Scale};
use crate::delay::{Delay, Span};
use crate::http::Exchange;
use crate::present::{self, Stroke};
use crate::store::{Location, Store, StreamRow};
use crate::text::{counted, duration};
use crate::tui::link::Link;
use crate::tui::theme;
use crate::tui::widgets::Item;
use crate::tui::widgets::cells::{self, span};

const NAME_WIDTH: usize = 12;
const TIME_WIDTH: usize = 9;
const BAR_WIDTH: usize = 10;
/// Narrower panes leave a cause's meaning to the note.
const ROOMY: usize = 130;

pub fn items(store: &Store, row: &StreamRow, width: usize) -> Vec<Item> {
    let exchange = store.verdicts(row);
    let Some(exchange) =
        exchange.filter(|it| !it.delays.causes.is_empty() || it.duration().is_some())
    else {
        return Vec::new();
    };
    let delays = &exchange.delays;
    let start = delays.phases.first().map_or(row.start, |it| it.span.from.time.min(row.start));
    let end = row.start.after(row.span());
    let end = delays.phases.last().map_or(end, |it| it.span.to.time.max(end));
    let scale = Scale { start, span: end.since(start), width };
    let mut items = vec![
        Item::heading(headline(&exchange)),
        Item::new(waterfall::cells(&scale.bar(row, delays)))
            .note(format!("{} from end to end.", duration(scale.span))),
    ];
    let unexplained = exchange.unexplained();
    let whole =
        delays.causes.iter().map(|it| it.time).fold(unexplained, |a, b| a.saturating_add(b));
    let bar = |time: std::time::Duration, style| {
        let share = time.as_secs_f64() / whole.as_secs_f64();
        cells::left(&present::bar(share, BAR_WIDTH, Stroke::Squares), BAR_WIDTH, style)
    };
    items.extend(delays.causes.iter().map(|delay| {
        let (glyph, style) = waterfall::glyph(delay.cause);
        let (meaning, evidence) = (delay.cause.meaning(), evidence(delay));
        let words =
            if width >= ROOMY { format!("{evidence}: {meaning}") } else { evidence.clone() };
        let packet = Some(delay.longest.to.packet);
        Item::new([
            span(format!("{glyph} "), style),
            cells::left(delay.cause.name(), NAME_WIDTH, theme::PLAIN),
            cells::right(&present::delay_time(delay), TIME_WIDTH, theme::PLAIN),
            bar(delay.time, style),
            span(words, theme::QUIET),
        ])
        .note(format!("Inferred: {meaning}."))
        .full(format!("{}, {evidence}: {meaning}", present::delay_label(delay)))
        .link(Link::packet(Location {
            packet,
            connection: Some(row.connection()),
            ..Location::default()
        }))
        .term(format!("delay.{} >= {}us", delay.cause.name(), delay.most().as_micros()))
    }));
    items.extend((!unexplained.is_zero()).then(|| {
        Item::new([
            span("■ ", theme::QUIET),
            cells::left("unexplained", NAME_WIDTH, theme::QUIET),
            cells::right(&duration(unexplained), TIME_WIDTH, theme::QUIET),
            bar(unexplained, theme::QUIET),
        ])
        .note("The capture does not tell what this time went to, or nothing was owed in it.")
    }));
    items
}

fn headline(exchange: &Exchange) -> String {
    let mut parts = Vec::new();
    parts.extend(exchange.duration().map(|took| format!("Took {}", duration(took))));
    parts.extend(exchange.ttfb().map(|ttfb| format!("first byte after {}", duration(ttfb))));
    parts.extend(present::main_delay(exchange).map(|it| format!("most to {}", it.cause.name())));
    parts.join(" · ")
}

fn evidence(delay: &Delay) -> String {
    let Span { from, to } = delay.longest;
    let packets = format!("packets {}–{}", from.packet, to.packet);
    match delay.waits {
        0 | 1 => packets,
        waits => format!("{}, the longest in {packets}", counted(waits.into(), "wait")),
    }
}
