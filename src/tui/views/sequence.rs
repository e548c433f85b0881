//! The listed streams as arrows between their hosts.

use std::rc::Rc;

use ratatui::layout::Rect;
use ratatui::style::Style;
use unicode_width::UnicodeWidthStr;

use super::{Arrival, Hint, Site, View};
use crate::limits;
use crate::present::StatusClass;
use crate::present::sequence::{Arrow, Call, Diagram, Host};
use crate::store::{Location, Store};
use crate::text::{self, counted, grouped};
use crate::tui::link::{Link, ViewId};
use crate::tui::model::Model;
use crate::tui::widgets::cells::{self, Cells, span};
use crate::tui::widgets::{Item, Memo, Pane};
use crate::tui::{describe, theme};

const TIME_WIDTH: usize = 8;
/// The least and the most cells from one lifeline to the next.
const NARROWEST: usize = 9;
const WIDEST: usize = 64;

/// The selection in the Sequence view.
#[derive(Clone, Default)]
pub struct Sequence {
    /// The stream around which a long list is drawn, by its number in the store.
    anchor: Option<u32>,
    /// `None` stands for the anchor's request.
    row: Option<usize>,
    drawing: Memo<Revision, Drawing>,
}

/// What a drawing was made from.
#[derive(PartialEq)]
struct Revision {
    first: usize,
    listed: usize,
    order: crate::tui::lists::Order,
    query: Option<String>,
    /// Only where the drawing reaches the end of the list, which is where a pipe changes it.
    store: Option<u64>,
}

/// A diagram, and the streams of its calls.
struct Drawing {
    diagram: Diagram,
    streams: Vec<u32>,
}

fn call(store: &Store, number: u32) -> Option<Call> {
    let row = store.stream(number);
    let connection = store.connection(row.connection())?;
    let tls = connection.is_tls.then(|| store.summary(&connection)?.tls).flatten();
    let (ends, exchange) = (connection.ends(row.connection()), store.exchange(row)?.exchange);
    let sni = tls.and_then(|tls| tls.server_name);
    Some(Call::of(&ends, &exchange, sni.as_deref(), store.trace(number).as_ref()))
}

/// Where the lifelines are. If not all fit, those around the selected arrow are shown.
#[derive(Clone, Copy)]
struct Lanes {
    first: usize,
    count: usize,
    pitch: usize,
    /// Cells to the right of the last lifeline.
    margin: usize,
}

impl Lanes {
    fn new(diagram: &Diagram, selected: &Arrow, width: usize) -> Self {
        let (hosts, room) = (diagram.hosts.len(), width.saturating_sub(TIME_WIDTH + 2));
        let count = hosts.min(room / NARROWEST).max(2);
        let (left, right) = (selected.from.min(selected.to), selected.from.max(selected.to));
        let first = if right < count { 0 } else { left.min(hosts - count) };
        // The last host's name stands to the right of its line, like every other.
        let title = diagram.hosts[first + count - 1].title().width();
        let margin = title.min(room / count);
        Self { first, count, margin, pitch: ((room - margin) / (count - 1)).clamp(2, WIDEST) }
    }

    fn header(self, hosts: &[Host]) -> Item {
        let shown = hosts[self.first..][..self.count].iter().enumerate();
        let names = shown.map(|(lane, host)| {
            let room = if lane + 1 == self.count { self.margin + 1 } else { self.pitch - 1 };
            let (title, address) = (host.title(), host.address());
            let whole = format!("{title} {address}");
            match host.name {
                Some(_) if whole.width() <= room => cells::left(&whole, room, theme::PLAIN),
                // Hosts differ in the ends of their addresses.
                None if title.len() > room && room > 0 => cells::left(
                    &format!("…{}", &title[title.len() + 1 - room..]),
                    room,
                    theme::PLAIN,
                ),
                _ => cells::left(&title, room, theme::PLAIN),
            }
        });
        let time = cells::right("Time", TIME_WIDTH, theme::PLAIN);
        Item::new([time].into_iter().chain(names).collect::<Cells>())
    }

    /// `count` lifelines, each with the space before it.
    fn lifelines(self, count: usize) -> String {
        format!("{}│", " ".repeat(self.pitch - 1)).repeat(count)
    }

    fn arrow(self, arrow: &Arrow, style: Style) -> Cells {
        let lane = |host: usize| host.saturating_sub(self.first).min(self.count - 1);
        let (left, right) = (arrow.from.min(arrow.to), arrow.from.max(arrow.to));
        // An end that is out of sight is marked at the edge.
        let end = |host: usize, mark| if lane(host) + self.first == host { "│" } else { mark };
        if lane(left) == lane(right) {
            let mut row = vec![span(if left < self.first { "«" } else { "│" }, theme::QUIET)];
            let mut lines = self.lifelines(self.count - 1);
            if left >= self.first {
                lines.pop();
                lines.push('»');
            }
            row.push(span(lines, theme::QUIET));
            return row;
        }
        let room = (lane(right) - lane(left)) * self.pitch - 1;
        let stroke = if arrow.outcome.is_some() { "╌" } else { "─" };
        let mut after = self.lifelines(self.count - 1 - lane(right));
        // A label that its arrow has no room for stands to the right of it, if there is more there.
        let beside = (after.width() + self.margin).saturating_sub(1);
        let is_beside = arrow.label.width() + 3 > room && beside > room;
        let label =
            text::truncate(&arrow.label, if is_beside { beside } else { room.saturating_sub(3) });
        let (inside, outside) = match is_beside {
            true => (String::new(), format!(" {label}")),
            false if room < 4 => Default::default(),
            false => (format!(" {label} "), String::new()),
        };
        after = after.chars().skip(outside.width()).collect();
        let rest = room - 1 - inside.width();
        let (lead, trail) = (stroke.repeat(rest.min(1)), stroke.repeat(rest.saturating_sub(1)));
        let (lead, trail) = match arrow.from < arrow.to {
            true => (lead, trail + "▶"),
            false => (format!("◀{lead}"), trail),
        };
        let mut before = format!("│{}", self.lifelines(lane(left)));
        before.pop();
        vec![
            span(before + end(left, "«"), theme::QUIET),
            span(lead, style),
            span(inside, if arrow.outcome.is_some() { style } else { theme::PLAIN }),
            span(trail, style),
            span(end(right, "»"), theme::QUIET),
            span(outside, if arrow.outcome.is_some() { style } else { theme::PLAIN }),
            span(after, theme::QUIET),
        ]
    }
}

fn host_words(host: &Host) -> String {
    match &host.name {
        Some(name) => format!("{} ({}, by {})", name.text, host.address(), name.source.words()),
        None => host.address(),
    }
}

impl Drawing {
    fn item(&self, store: &Store, lanes: Lanes, row: usize) -> Item {
        let (arrow, hosts) = (&self.diagram.arrows[row], &self.diagram.hosts);
        let stream = store.stream(self.streams[arrow.call]);
        let style = match arrow.outcome {
            None => theme::ACCENT,
            Some(StatusClass::GrpcOk | StatusClass::Success) => theme::GOOD,
            Some(StatusClass::ServerError | StatusClass::GrpcError | StatusClass::Reset) => {
                theme::BAD
            }
            Some(_) => theme::WARNING,
        };
        let time = format!("{:.3}", arrow.stamp.time.since(store.start()).as_secs_f64());
        let mut cells = vec![cells::right(&time, TIME_WIDTH, theme::QUIET)];
        cells.extend(lanes.arrow(arrow, style));
        let (from, to) = (&hosts[arrow.from], &hosts[arrow.to]);
        Item::new(cells)
            .note(format!("{} → {}: {}", host_words(from), host_words(to), arrow.label))
            .full(format!("{time} {} → {}: {}", from.title(), to.title(), arrow.label))
            .link(Link::to("stream", ViewId::Streams, stream.location()))
            .term(describe::stream_term(stream.connection(), stream.id))
    }
}

impl Sequence {
    fn drawing(&self, model: &Model) -> Rc<Drawing> {
        let Model { store, lists, .. } = model;
        let (listed, most) = (lists.streams.len(), limits::SEQUENCE_STREAMS);
        let position = self.anchor.map_or(0, |anchor| lists.position(store, anchor));
        let first = position.saturating_sub(most / 2).min(listed.saturating_sub(most));
        let revision = Revision {
            first,
            listed: listed.min(first + most),
            order: lists.order,
            query: model.query().map(|query| query.text.clone()),
            store: (first + most >= listed).then(|| store.revision()),
        };
        self.drawing.get(revision, || {
            let numbers = lists.streams.iter().skip(first).take(most);
            let (streams, calls): (Vec<_>, Vec<_>) =
                numbers.filter_map(|number| Some((number, call(store, number)?))).unzip();
            Drawing { diagram: Diagram::new(&calls, &model.store.hosts), streams }
        })
    }

    fn row(&self, drawing: &Drawing) -> Option<usize> {
        let arrows = &drawing.diagram.arrows;
        let anchored =
            || arrows.iter().position(|it| Some(drawing.streams[it.call]) == self.anchor);
        Some(self.row.or_else(anchored).unwrap_or(0).min(arrows.len().checked_sub(1)?))
    }
}

impl View for Sequence {
    fn layout(&self, area: Rect, _: &Model) -> Vec<Rect> {
        vec![area]
    }

    fn pane<'a>(&'a self, site: Site<'a>) -> Pane<'a> {
        let (model, drawing) = (site.model, self.drawing(site.model));
        let Some(row) = self.row(&drawing) else {
            return Pane::blank("Sequence", model.why_none("streams"));
        };
        let Diagram { hosts, arrows } = &drawing.diagram;
        let lanes = Lanes::new(&drawing.diagram, &arrows[row], site.place.width());
        let mut title = format!("Sequence · {}", counted(hosts.len() as u64, "host"));
        if lanes.count < hosts.len() {
            title += &format!(", {} in sight", lanes.count);
        }
        if model.lists.streams.len() > limits::SEQUENCE_STREAMS {
            let shown = grouped(drawing.streams.len() as u64);
            title += &format!(" · the {shown} streams around the one chosen in Streams");
        }
        let (header, len) = (lanes.header(hosts), arrows.len());
        Pane::new(title, len, move |row| drawing.item(&model.store, lanes, row))
            .at(row)
            .header(header)
    }

    fn select(&mut self, _: Site<'_>, row: usize) {
        self.row = Some(row);
    }

    fn location(&self, site: Site<'_>) -> Option<Location> {
        let drawing = self.drawing(site.model);
        let arrow = &drawing.diagram.arrows[self.row(&drawing)?];
        let stream = site.model.store.stream(drawing.streams[arrow.call]);
        Some(Location { packet: Some(arrow.stamp.packet), ..stream.location() })
    }

    fn show(&mut self, location: Location, model: &Model) -> Arrival {
        (self.anchor, self.row) = (model.store.stream_near(location), None);
        Arrival::default()
    }

    fn hints(&self, _: Site<'_>) -> Vec<Hint> {
        Vec::new()
    }
}
