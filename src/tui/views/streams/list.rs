//! The rows of the stream list.

use std::time::Duration;

use ratatui::text::Span;
use unicode_width::UnicodeWidthStr;

use super::exchange::Headers;
use super::waterfall::{self, Scale};
use crate::delay::Delays;
use crate::finding::Severity;
use crate::flow::Role;
use crate::http::{Exchange, Outcome};
use crate::present::hosts::who_called_whom;
use crate::present::{self, Certainty, Marked, StatusClass};
use crate::store::{NameId, Store, StreamRow};
use crate::text::{self, grouped};
use crate::time::Timestamp;
use crate::tui::link::Link;
use crate::tui::lists::{Column, Order};
use crate::tui::model::Model;
use crate::tui::widgets::cells::{self, Cells, span};
use crate::tui::widgets::{Item, Placement};
use crate::tui::{describe, theme};

/// Columns are fitted to a run of this many rows, so they hold still while the list scrolls.
const RUN: usize = 128;
const DURATION_WIDTH: usize = 8;
const BYTES_WIDTH: usize = 8;
const NARROWEST_PATH: usize = 5;

fn name(store: &Store, id: NameId) -> Span<'static> {
    let name = store.name(id);
    match name.certainty {
        Certainty::Absent => Span::default(),
        Certainty::Captured => span(name.text().into_owned(), theme::PLAIN),
        _ => span(name.text().into_owned(), theme::UNSURE),
    }
}

fn hosts(model: &Model, stream: &StreamRow) -> String {
    let Some(connection) = model.store.connection(stream.connection()) else {
        return String::new();
    };
    let ends = connection.ends(stream.connection());
    who_called_whom(ends.address(Role::Client).ip(), ends.address(Role::Server), &model.store.hosts)
}

/// The end of a path tells most, as in a gRPC method, so a long one loses its query and its start.
/// Its marks stay.
fn shortened(path: Marked<'_>, width: usize) -> String {
    let certainty = match path.certainty {
        Certainty::Absent => return String::new(),
        Certainty::Unknown => return path.text().into_owned(),
        certainty => certainty,
    };
    let (text, room) =
        (text::printable(path.bytes), width.saturating_sub(certainty.mark("").width()));
    let route = text.split('?').next().unwrap_or(&text);
    let backwards = |text: &str| text.chars().rev().collect::<String>();
    let shown = match route.width() <= room {
        true if certainty == Certainty::Captured => text.to_string(),
        true => text::truncate(&text, room).to_string(),
        false => backwards(&text::truncate(&backwards(route), room)),
    };
    certainty.mark(shown).into_owned()
}

fn status(store: &Store, stream: &StreamRow) -> Span<'static> {
    let style = match stream.status_class {
        StatusClass::Awaited => {
            return span(if stream.is_provisional { "…" } else { "none" }, theme::WARNING);
        }
        _ if stream.status_certainty != Certainty::Captured => theme::UNSURE,
        StatusClass::GrpcOk | StatusClass::Success => theme::GOOD,
        StatusClass::ClientError | StatusClass::Unknown => theme::WARNING,
        StatusClass::ServerError | StatusClass::GrpcError | StatusClass::Reset => theme::BAD,
    };
    span(store.name(stream.status).text().into_owned(), style)
}

pub fn title(model: &Model) -> String {
    match model.lists.failures {
        0 => "Streams".to_owned(),
        failures => format!("Streams · {} failed", grouped(failures as u64)),
    }
}

/// Widths in cells; 0 leaves a column out.
#[derive(Clone, Copy)]
pub struct Columns {
    time: usize,
    connection: usize,
    stream: usize,
    version: usize,
    method: usize,
    authority: usize,
    /// Who called whom stands in the place of the authority.
    shows_hosts: bool,
    path: usize,
    status: usize,
    waterfall: usize,
    /// The time that the waterfall covers: that of the run.
    start: Timestamp,
    span: Duration,
    /// The headings have room for whole words.
    is_roomy: bool,
}

impl Columns {
    /// For the run of rows around `position`.
    pub fn new(model: &Model, place: Placement, position: usize, zoom: usize) -> Self {
        let (store, width) = (&model.store, place.width());
        let first = (position / RUN * RUN).saturating_sub(place.height());
        let rows = (first..(position / RUN + 1) * RUN + place.height())
            .map_while(|row| model.lists.streams.get(row));
        let deepest = rows.clone().map(|number| store.lineage(number).len()).max().unwrap_or(1);
        let run: Vec<_> = rows.map(|number| store.stream(number)).collect();
        let widest = |width_of: &dyn Fn(&StreamRow) -> usize| {
            run.iter().map(|s| width_of(s)).max().unwrap_or(0)
        };
        let start = run.iter().map(|stream| stream.start).min().unwrap_or_default();
        let is_roomy = width >= 100;
        let least = |brief: usize, roomy: usize| if is_roomy { roomy } else { brief };
        let mut columns = Self {
            time: widest(&|s| cells::digits(s.start.since(store.start()).as_secs())) + 4,
            connection: widest(&|s| s.connection().to_string().len()).max(least(1, 4)),
            stream: widest(&|s| cells::digits(s.id)).max(least(2, 6)),
            version: if store.has_mixed_versions() { least(3, 4) } else { 0 },
            method: widest(&|s| name(store, s.method).content.width()).clamp(least(4, 6), 8),
            authority: 0,
            shows_hosts: false,
            path: 0,
            status: widest(&|s| status(store, s).width()).clamp(6, least(10, 22)),
            waterfall: if width >= 70 { (width / 8).min(30) } else { 0 },
            start,
            span: run.iter().map(|s| s.start.since(start) + s.span()).max().unwrap_or_default(),
            is_roomy,
        };
        let fixed =
            [columns.time, columns.connection, columns.stream, columns.method, columns.status];
        let fixed = fixed.iter().sum::<usize>()
            + DURATION_WIDTH
            + BYTES_WIDTH
            + columns.waterfall
            + columns.version_cells()
            + 11;
        let (room, path) = (width.saturating_sub(fixed), widest(&|s| name(store, s.path).width()));
        let path = path + 2 * (deepest - 1);
        let authority = widest(&|s| name(store, s.authority).width()).max(9);
        // The path comes first.
        let share = room.saturating_sub(path.min(room * 3 / 4) + 1);
        columns.authority = if share >= 9 { authority.min(share) } else { 0 };
        if store.has_several_hosts() {
            let hosts = widest(&|s| hosts(model, s).width());
            if hosts + path.min(room / 2) < room {
                (columns.authority, columns.shows_hosts) = (hosts, true);
            }
        }
        columns.path = room.saturating_sub(columns.authority + usize::from(columns.authority > 0));
        if columns.waterfall > 0 {
            // A pane gives the right of a row up to two thirds.
            let right = columns.status + DURATION_WIDTH + BYTES_WIDTH + columns.waterfall + 4;
            let spare = columns.path.saturating_sub(path.max(NARROWEST_PATH));
            let spare = spare.min((width * 2 / 3).saturating_sub(right));
            (columns.path, columns.waterfall) = (columns.path - spare, columns.waterfall + spare);
        }
        let selected = model.lists.streams.get(position).map_or(start, |it| store.stream(it).start);
        let scale = Scale { start, span: columns.span, width: columns.waterfall };
        Scale { start: columns.start, span: columns.span, .. } = scale.zoomed(zoom, selected);
        columns
    }

    /// With the space after it.
    fn version_cells(self) -> usize {
        self.version + usize::from(self.version > 0)
    }

    fn left(
        self,
        [mark, time, connection, stream, version, method, authority, path]: [Span<'static>; 8],
    ) -> Cells {
        let mut row = vec![
            cells::left(&mark.content, 1, mark.style),
            cells::right(&time.content, self.time, theme::QUIET),
            cells::right(&connection.content, self.connection, theme::QUIET),
            cells::right(&stream.content, self.stream, theme::PLAIN),
        ];
        row.extend(
            (self.version > 0).then(|| cells::left(&version.content, self.version, theme::QUIET)),
        );
        row.push(cells::left(&method.content, self.method, method.style));
        row.extend(
            (self.authority > 0)
                .then(|| cells::left(&authority.content, self.authority, authority.style)),
        );
        row.push(path);
        row
    }

    fn right(self, status: Span<'static>, duration: &str, bytes: &str) -> Cells {
        vec![
            cells::left(&status.content, self.status, status.style),
            cells::right(duration, DURATION_WIDTH, theme::PLAIN),
            cells::right(bytes, BYTES_WIDTH, theme::PLAIN),
        ]
    }

    pub fn header(self, order: Order) -> Item {
        let heading = |column: Column, brief: &str, roomy: &str, width: usize| {
            let name = if self.is_roomy { roomy } else { brief };
            let arrow = if order.is_descending { '▼' } else { '▲' };
            match order.column == column && order != Order::default() {
                true => span(
                    name.chars().take(width.saturating_sub(1)).chain([arrow]).collect::<String>(),
                    theme::PLAIN,
                ),
                false => span(name.to_owned(), theme::PLAIN),
            }
        };
        let left = self.left([
            Span::default(),
            heading(Column::Time, "Time", "Time", self.time),
            heading(Column::Connection, "C", "Conn", self.connection),
            span(if self.is_roomy { "Stream" } else { "Id" }, theme::PLAIN),
            span(if self.is_roomy { "HTTP" } else { "Ver" }, theme::PLAIN),
            heading(Column::Method, "Meth", "Method", self.method),
            match self.shows_hosts {
                true => span("Hosts", theme::PLAIN),
                false => heading(Column::Authority, "Authority", "Authority", self.authority),
            },
            heading(Column::Path, "Path", "Path", usize::MAX),
        ]);
        let mut right = self.right(
            heading(Column::Status, "Status", "Status", self.status),
            &heading(Column::Duration, "Took", "Took", DURATION_WIDTH).content,
            &heading(Column::Bytes, "Bytes", "Bytes", BYTES_WIDTH).content,
        );
        if self.waterfall > 0 {
            let scale = text::duration(self.span);
            let rule = self.waterfall.saturating_sub(scale.width() + 1);
            right.push(cells::left(
                &format!("{} {scale}", "╌".repeat(rule)),
                self.waterfall,
                theme::PLAIN,
            ));
        }
        Item::new(left).right(right)
    }

    /// The column that a row of `width` cells has at this cell.
    pub fn at(self, cell: usize, width: usize) -> Option<Column> {
        use Column::*;
        let find = |cell: usize, columns: &[(Column, usize)]| {
            let mut end = 0;
            let mut shown = columns.iter().filter(|(_, width)| *width > 0);
            shown.find_map(|&(column, width)| {
                end += width + 1;
                (cell < end).then_some(column)
            })
        };
        let from_right = [
            (Time, self.waterfall),
            (Bytes, BYTES_WIDTH),
            (Duration, DURATION_WIDTH),
            (Status, self.status),
        ];
        let from_left = [
            (Time, 2 + self.time),
            (Connection, self.connection + 1 + self.stream + self.version_cells()),
            (Method, self.method),
            (if self.shows_hosts { Connection } else { Authority }, self.authority),
        ];
        find(width.checked_sub(cell + 1)?, &from_right).or(find(cell, &from_left)).or(Some(Path))
    }

    fn waterfall(self, stream: &StreamRow, exchange: Option<&Exchange>) -> Cells {
        let scale = Scale { start: self.start, span: self.span, width: self.waterfall };
        let mut bar = scale.bar(stream, exchange.map_or(&Delays::default(), |it| &it.delays));
        if let Some(delay) = exchange.and_then(present::main_delay) {
            waterfall::label(&mut bar, delay.cause.name());
        }
        bar.push((' ', theme::PLAIN));
        waterfall::cells(&bar)
    }

    /// Only the selected row has `headers`, and a note.
    pub fn item(self, model: &Model, number: u32, headers: Option<&Headers>) -> Item {
        let (store, stream) = (&model.store, model.store.stream(number));
        let mark = match stream.worst_finding {
            _ if stream.has_failed => span("✗", theme::BAD),
            Some(Severity::Error) => span("!", theme::BAD),
            Some(Severity::Warning) => span("!", theme::WARNING),
            _ if stream.is_unsuccessful() => span("!", theme::WARNING),
            _ if stream.is_push => span("↳", theme::QUIET),
            _ => Span::default(),
        };
        let [method, authority, mut path] =
            [stream.method, stream.authority, stream.path].map(|id| name(store, id));
        let joint =
            if authority.content.is_empty() || path.content.starts_with('/') { "" } else { " " };
        let request = format!("{} {}{joint}{}", method.content, authority.content, path.content);
        let time = format!("{:.3}", stream.start.since(store.start()).as_secs_f64());
        let [time, connection, id] = [time, stream.connection().to_string(), stream.id.to_string()]
            .map(|text| span(text, theme::PLAIN));
        let duration = stream.duration().map_or("–".to_owned(), text::duration);
        let bytes =
            format!("{}{}", if stream.has_gap { "≥" } else { "" }, text::size(stream.bytes));
        let mut right = self.right(status(store, stream), &duration, &bytes);
        let exchange = store.verdicts(stream);
        if self.waterfall > 0 {
            right.extend(self.waterfall(stream, exchange.as_ref()));
        }
        let branch = match store.lineage(number).len() {
            depth @ 2.. if model.lists.order == Order::default() => "  ".repeat(depth - 2) + "└ ",
            _ => String::new(),
        };
        let room = self.path.saturating_sub(branch.width());
        path.content = (branch + &shortened(store.name(stream.path), room)).into();
        let authority =
            if self.shows_hosts { span(hosts(model, stream), theme::QUIET) } else { authority };
        let version = span(stream.version.name(), theme::PLAIN);
        let item =
            Item::new(self.left([mark, time, connection, id, version, method, authority, path]))
                .right(right);
        let Some(headers) = headers else { return item };
        let summary = format!("{} → {}", request.trim_start(), status(store, stream).content);
        let between = store.has_several_hosts() && !self.shows_hosts;
        let between = if between { format!(" · {}", hosts(model, stream)) } else { String::new() };
        item.note(format!(
            "{summary}{between}{}",
            circumstances(store, stream, headers, exchange.as_ref())
        ))
        .full(summary)
        .link(Link::details())
        .term(describe::stream_term(stream.connection(), stream.id))
    }
}

/// Why a stream failed, or what is missing of it.
fn circumstances(
    store: &Store,
    stream: &StreamRow,
    headers: &Headers,
    exchange: Option<&Exchange>,
) -> String {
    let findings = store.ranked_findings_of(stream.connection(), stream.id);
    let code = |&number: &u32| store.finding_record(number).code;
    let worst =
        findings.into_iter().next().filter(|number| code(number).severity() > Severity::Note);
    let words = match (worst.and_then(|number| store.finding(number)), stream.outcome) {
        (Some(finding), _) => finding.message,
        (_, Outcome::HalfSeen) => "the capture lacks part of this exchange".to_owned(),
        (_, Outcome::Unanswered | Outcome::Open) if stream.is_provisional => {
            "still open".to_owned()
        }
        (_, Outcome::Unanswered) => "no response is in the capture".to_owned(),
        (_, Outcome::Open) => "the response's end is not in the capture".to_owned(),
        // A gRPC status may be among them, so the 200 is no proof of success.
        _ if !headers.are_complete() => "some of its fields are unknown".to_owned(),
        _ if stream.is_push => "pushed by the server".to_owned(),
        _ => match exchange.and_then(present::main_delay) {
            Some(delay) => format!("{}: {}", present::delay_label(delay), delay.cause.meaning()),
            None => format!("began at {} UTC", stream.start.time_of_day()),
        },
    };
    format!(" · {words}")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_shortened_path_keeps_its_marks() {
        let path = |certainty| Marked { bytes: b"/a.Shop/Get?q=1", certainty, entry: None };
        assert_eq!(shortened(path(Certainty::Captured), 8), "…hop/Get");
        assert_eq!(shortened(path(Certainty::Guessed), 8), "‹…/Get?›");
        assert_eq!(shortened(path(Certainty::Assumed), 15), "‹/a.Shop/Get?…›");
    }
}
