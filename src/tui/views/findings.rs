//! What is illegal, harmful or missing in the traffic, each leading to its packet.

use ratatui::layout::Rect;

use super::{Arrival, Hint, Site, View, list_and_details};
use crate::finding::Severity;
use crate::store::{Spot, Store};
use crate::text::counted;
use crate::tui::link::Link;
use crate::tui::model::Model;
use crate::tui::theme;
use crate::tui::widgets::cells::{self, Cells, span};
use crate::tui::widgets::{Item, Pane};

const LIST: usize = 0;

#[derive(Clone, Default)]
pub struct Findings {
    /// A number in the index; `None` stands for the first in the list.
    finding: Option<u32>,
    row: usize,
}

impl Findings {
    fn position(&self, model: &Model) -> Option<usize> {
        let before = |number| model.findings().position(model.index.finding_order(number));
        Some(self.finding.map_or(0, before).min(model.findings().len().checked_sub(1)?))
    }

    fn chosen(&self, model: &Model) -> Option<u32> {
        model.findings().get(self.position(model)?)
    }
}

fn row(
    index: &Store,
    width: usize,
    [packet, severity, connection, stream, code]: [&str; 5],
    style: ratatui::style::Style,
) -> Cells {
    let mut row = vec![
        cells::right(packet, cells::digits(index.packet_count() as u64).max(6), theme::PLAIN),
        cells::left(severity, 8, style),
    ];
    if width >= 100 {
        row.extend([
            cells::right(connection, 6, theme::QUIET),
            cells::right(stream, 7, theme::QUIET),
        ]);
    }
    row.push(cells::left(code, if width >= 100 { 23 } else { 14 }, theme::ACCENT));
    row
}

fn item(index: &Store, number: u32, width: usize) -> Option<Item> {
    let (record, finding) = (index.finding_record(number), index.finding(number)?);
    let (severity, code) = (record.code.severity(), record.code.name());
    let stream = if record.stream == 0 { String::new() } else { record.stream.to_string() };
    let figures = [
        &record.packet.to_string(),
        severity.name(),
        &record.connection.to_string(),
        &stream,
        code,
    ];
    let mut cells = row(index, width, figures, theme::severity(severity));
    cells.push(span(finding.message.clone(), theme::PLAIN));
    let term = format!("finding == \"{code}\"");
    Some(Item::new(cells).full(finding.explanation()).link(Link::packet(record.spot())).term(term))
}

fn details(index: &Store, number: u32, width: usize) -> Option<Vec<Item>> {
    let (record, finding) = (index.finding_record(number), index.finding(number)?);
    let connection = index.connection(record.connection())?;
    let mut place =
        vec![format!("Packet {}", record.packet), format!("connection {}", record.connection)];
    place.extend((record.stream != 0).then(|| format!("stream {}", record.stream)));
    place.extend(finding.direction.map(|direction| connection.way(direction).to_owned()));
    place.extend(finding.rule.clone());
    let mut items: Vec<_> = Item::prose(&finding.message, theme::PLAIN, width).collect();
    items.extend(Item::prose(&place.join(" · "), theme::QUIET, width));
    Some(items.into_iter().map(|item| item.link(Link::packet(record.spot()))).collect())
}

impl View for Findings {
    fn layout(&self, area: Rect, model: &Model) -> Vec<Rect> {
        match model.findings().len() {
            0 => vec![area],
            rows => list_and_details(area, rows, 75),
        }
    }

    fn pane<'a>(&'a self, site: Site<'a>) -> Pane<'a> {
        let (model, index, width) = (site.model, &site.model.index, site.place.width());
        let Some(number) = self.chosen(model) else {
            let is_clean = index.is_complete()
                && index.findings_by_packet().len() == 0
                && !index.streams().is_empty();
            let clean = "No findings: nothing illegal, harmful or missing was seen.";
            return Pane::blank(
                "Findings",
                if is_clean { clean.to_owned() } else { model.why_none("findings") },
            );
        };
        if site.pane != LIST {
            let title = index.finding_record(number).code.name();
            return Pane::of(title, details(index, number, width).unwrap_or_default()).at(self.row);
        }
        let counts = [Severity::Error, Severity::Warning, Severity::Note]
            .map(|severity| counted(index.finding_count(severity), severity.name()));
        let mut header =
            row(index, width, ["Packet", "Severity", "Conn", "Stream", "Code"], theme::PLAIN);
        header.push(span("Message", theme::PLAIN));
        let rows = model.findings();
        let row = move |row| {
            rows.get(row).and_then(|number| item(index, number, width)).unwrap_or_default()
        };
        Pane::new(format!("Findings · {}", counts.join(", ")), rows.len(), row)
            .at(self.position(model))
            .header(Item::new(header))
            .note(match index.finding_record(number).code.severity() {
                Severity::Error => "An error: the sender broke a MUST of the protocol.",
                Severity::Warning => "A warning: legal, but a sign of trouble.",
                Severity::Note => "A note: no peer has broken a rule.",
            })
    }

    fn select(&mut self, site: Site<'_>, row: usize) {
        if site.pane == LIST {
            (self.finding, self.row) = (site.model.findings().get(row), 0);
        } else {
            self.row = row;
        }
    }

    fn spot(&self, site: Site<'_>) -> Option<Spot> {
        Some(site.model.index.finding_record(self.chosen(site.model)?).spot())
    }

    /// To a finding of the stream, or else to the first from the packet on.
    fn show(&mut self, spot: Spot, model: &Model) -> Arrival {
        let (index, rows) = (&model.index, model.findings());
        let stream = spot.connection.zip(spot.stream.filter(|&stream| stream != 0));
        let own = stream.and_then(|(connection, stream)| {
            index.findings_of(connection, stream).first().copied()
        });
        let next = || {
            rows.position(|number| Some(index.finding_record(number).packet.into()) < spot.packet)
        };
        (self.finding, self.row) =
            (own.or_else(|| rows.get(next()).or(rows.iter().next_back())), 0);
        Arrival::default()
    }

    fn hints(&self, _: Site<'_>) -> Vec<Hint> {
        Vec::new()
    }
}
