//! What is illegal, harmful or missing in the traffic, each leading to its packet.

use ratatui::layout::Rect;

use super::{Arrival, Hint, Site, View, list_and_details};
use crate::finding::Severity;
use crate::flow::Scope;
use crate::store::{Location, Store};
use crate::text::counted;
use crate::tui::link::Link;
use crate::tui::model::Model;
use crate::tui::theme;
use crate::tui::widgets::cells::{self, Cells, span};
use crate::tui::widgets::{Item, Pane};

const LIST: usize = 0;

/// The selection in the Findings view.
#[derive(Clone, Default)]
pub struct Findings {
    /// A number in the store; `None` stands for the first in the list.
    finding: Option<u32>,
    row: usize,
}

impl Findings {
    fn position(&self, model: &Model) -> Option<usize> {
        let before = |number| model.findings().position(model.store.finding_order(number));
        Some(self.finding.map_or(0, before).min(model.findings().len().checked_sub(1)?))
    }

    fn chosen(&self, model: &Model) -> Option<u32> {
        model.findings().get(self.position(model)?)
    }
}

fn row(
    store: &Store,
    width: usize,
    [packet, severity, connection, stream, code]: [&str; 5],
    style: ratatui::style::Style,
) -> Cells {
    let mut row = vec![
        cells::right(packet, cells::digits(store.packet_count() as u64).max(6), theme::PLAIN),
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

fn item(store: &Store, number: u32, width: usize) -> Option<Item> {
    let (record, finding) = (store.finding_record(number), store.finding(number)?);
    let (severity, code) = (record.code.severity(), record.code.name());
    let stream = record.scope.stream().map(|id| id.to_string()).unwrap_or_default();
    let figures = [
        &record.packet.to_string(),
        severity.name(),
        &record.connection().to_string(),
        &stream,
        code,
    ];
    let mut cells = row(store, width, figures, theme::severity(severity));
    cells.push(span(finding.message.clone(), theme::PLAIN));
    let term = format!("finding == \"{code}\"");
    Some(
        Item::new(cells)
            .full(finding.explanation())
            .link(Link::packet(record.location()))
            .term(term),
    )
}

fn details(store: &Store, number: u32, width: usize) -> Option<Vec<Item>> {
    let (record, finding) = (store.finding_record(number), store.finding(number)?);
    let connection = store.connection(record.connection())?;
    let mut place =
        vec![format!("Packet {}", record.packet), format!("connection {}", record.connection())];
    place.extend(record.scope.stream().map(|id| format!("stream {id}")));
    place.extend(finding.direction.map(|direction| connection.way(direction).to_owned()));
    place.extend(finding.rule.clone());
    let mut items: Vec<_> = Item::prose(&finding.message, theme::PLAIN, width).collect();
    items.extend(Item::prose(&place.join(" · "), theme::QUIET, width));
    Some(items.into_iter().map(|item| item.link(Link::packet(record.location()))).collect())
}

impl View for Findings {
    fn layout(&self, area: Rect, model: &Model) -> Vec<Rect> {
        match model.findings().len() {
            0 => vec![area],
            rows => list_and_details(area, rows, 75),
        }
    }

    fn pane<'a>(&'a self, site: Site<'a>) -> Pane<'a> {
        let (model, store, width) = (site.model, &site.model.store, site.place.width());
        let Some(number) = self.chosen(model) else {
            let is_clean = store.is_complete()
                && store.findings_by_packet().len() == 0
                && !store.streams().is_empty();
            let clean = "No findings: nothing illegal, harmful or missing was seen.";
            return Pane::blank(
                "Findings",
                if is_clean { clean.to_owned() } else { model.why_none("findings") },
            );
        };
        if site.pane != LIST {
            let title = store.finding_record(number).code.name();
            return Pane::of(title, details(store, number, width).unwrap_or_default()).at(self.row);
        }
        let counts = [Severity::Error, Severity::Warning, Severity::Note]
            .map(|severity| counted(store.finding_count(severity), severity.name()));
        let mut header =
            row(store, width, ["Packet", "Severity", "Conn", "Stream", "Code"], theme::PLAIN);
        header.push(span("Message", theme::PLAIN));
        let rows = model.findings();
        let row = move |row| {
            rows.get(row).and_then(|number| item(store, number, width)).unwrap_or_default()
        };
        Pane::new(format!("Findings · {}", counts.join(", ")), rows.len(), row)
            .at(self.position(model))
            .header(Item::new(header))
            .note(match store.finding_record(number).code.severity() {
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

    fn location(&self, site: Site<'_>) -> Option<Location> {
        Some(site.model.store.finding_record(self.chosen(site.model)?).location())
    }

    /// To a finding of the stream, or else to the first from the packet on.
    fn show(&mut self, location: Location, model: &Model) -> Arrival {
        let (store, rows) = (&model.store, model.findings());
        let stream = location.connection.zip(location.stream);
        let own = stream.and_then(|(connection, stream)| {
            store.findings_of(connection, Scope::Stream(stream)).first().copied()
        });
        let next = || {
            rows.position(|number| {
                Some(store.finding_record(number).packet.into()) < location.packet
            })
        };
        (self.finding, self.row) =
            (own.or_else(|| rows.get(next()).or(rows.iter().next_back())), 0);
        Arrival::default()
    }

    fn hints(&self, _: Site<'_>) -> Vec<Hint> {
        Vec::new()
    }
}
