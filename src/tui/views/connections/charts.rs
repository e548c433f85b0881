//! A connection over time: its streams against the limit, its throughput and its windows.

use crate::analysis::{Reading, Series};
use crate::flow::Direction;
use crate::present;
use crate::text::{self, grouped};
use crate::tui::theme;
use crate::tui::widgets::cells::span;
use crate::tui::widgets::{Item, Placement};

/// Values from left to right; `None` where one is not known.
struct Chart {
    title: String,
    note: &'static str,
    values: Vec<Option<u64>>,
    /// Drawn as a line. To reach it is to be held up.
    limit: Option<u64>,
    /// To be at zero is.
    is_room: bool,
}

impl Chart {
    fn items(self, height: usize) -> Vec<Item> {
        let top = self.values.iter().flatten().copied().chain(self.limit).max().unwrap_or(0);
        let cell = |value: Option<u64>, level: usize| {
            let glyph = present::column(value.unwrap_or(0), top, height, level);
            match glyph {
                _ if self.is_room && value == Some(0) && level == 0 => span("×", theme::BAD),
                ' ' if self.limit.is_some() && level + 1 == height => span("╌", theme::QUIET),
                _ if self.limit.is_some() && value >= self.limit => {
                    span(glyph.to_string(), theme::WARNING)
                }
                _ => span(glyph.to_string(), theme::ACCENT),
            }
        };
        let row =
            |level| Item::new(self.values.iter().map(|&it| cell(it, level)).collect::<Vec<_>>());
        let rows = [Item::heading(&self.title)].into_iter().chain((0..height).rev().map(row));
        rows.map(|item| item.note(self.note)).collect()
    }
}

pub fn items(series: &Series, client: Direction, place: Placement) -> Vec<Item> {
    let width = place.width();
    if series.length.is_zero() || width == 0 {
        return Vec::new();
    }
    let columns = series.columns(width);
    let values = |of: &dyn Fn(&Reading) -> Option<u64>| columns.iter().map(of).collect::<Vec<_>>();
    let most = |values: &[Option<u64>]| values.iter().flatten().copied().max().unwrap_or(0);
    let chart = |title, note, values| Chart { title, note, values, limit: None, is_room: false };
    let streams = values(&|it| Some(it.streams));
    let limit = series
        .stream_limit
        .map_or("no limit seen".to_owned(), |it| format!("limit {}", grouped(it)));
    let title = format!("Streams in flight · up to {} · {limit}", grouped(most(&streams)));
    let mut charts = vec![Chart {
        // A limit far above would flatten the rest.
        limit: series.stream_limit.filter(|&limit| limit <= 4 * most(&streams)),
        ..chart(title, "Open streams, against SETTINGS_MAX_CONCURRENT_STREAMS (╌).", streams)
    }];
    let total = columns.last().map(|it| it.bytes).unwrap_or_default();
    // Windows matter where the bytes go.
    let ways = Direction::BOTH.into_iter().filter(|&way| total[way] * 4 >= total[way.opposite()]);
    for way in ways {
        let (sender, receiver) =
            if way == client { ("client", "server") } else { ("server", "client") };
        let (mut before, seconds) = (0, series.length.as_secs_f64() / width as f64);
        let rate = |it: &Reading| {
            let bytes = it.bytes[way].saturating_sub(std::mem::replace(&mut before, it.bytes[way]));
            Some((bytes as f64 / seconds) as u64)
        };
        let rates: Vec<_> = columns.iter().map(rate).collect();
        let title = format!("Throughput from the {sender} · up to {}/s", text::size(most(&rates)));
        charts.push(chart(title, "TCP payload, without retransmissions.", rates));
        let rooms = [
            (
                format!("Flow-control credit of the {sender}"),
                "The least left to the connection and to the stream that was sending; × is none.",
                values(&|it| it.credit[way]),
            ),
            (
                format!("Room in the {receiver}'s TCP window"),
                "The window less the bytes in flight, at its least; × is none.",
                values(&|it| it.window[way].map(|window| window.saturating_sub(it.in_flight[way]))),
            ),
        ];
        for (name, note, values) in rooms.into_iter().filter(|it| it.2.iter().any(Option::is_some))
        {
            let title = format!("{name} · up to {}", text::size(most(&values)));
            charts.push(Chart { is_room: true, ..chart(title, note, values) });
        }
    }
    let height = (place.height().saturating_sub(1) / charts.len()).saturating_sub(1).clamp(2, 6);
    let length = text::duration(series.length);
    let axis =
        format!("0 {} {length}", "╌".repeat(width.saturating_sub(length.chars().count() + 3)));
    let charts = charts.into_iter().flat_map(|chart| chart.items(height));
    [Item::styled(axis, theme::QUIET)].into_iter().chain(charts).collect()
}
