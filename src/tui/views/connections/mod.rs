//! Connections: their ends, TLS, settings, windows, counts and gaps.

mod charts;
mod http3;

use std::time::Duration;

use ratatui::layout::Rect;
use ratatui::style::Style;
use unicode_width::UnicodeWidthStr;

use super::{Arrival, Hint, Site, View, list_and_details};
use crate::flow::Role;
use crate::http2::frame::SettingId;
use crate::store::rows::Rows;
use crate::store::{Connection, ConnectionSummary, Incident, Location, Peer, Store};
use crate::tcp::{ConnectionId, Counts, RoundTrips};
use crate::text::{self, counted, grouped};
use crate::tui::link::Link;
use crate::tui::model::Model;
use crate::tui::theme;
use crate::tui::widgets::cells::{self, Cells, span};
use crate::tui::widgets::{Item, Pane};

const LIST: usize = 0;
const DETAILS: usize = 1;
const LABEL_WIDTH: usize = 26;
const FIGURE_WIDTH: usize = 15;
const FEW_GAPS: usize = 2;
const TABS: [&str; 3] = ["Overview", "Charts", "Gaps"];

/// The selection in the Connections view.
#[derive(Clone, Default)]
pub struct Connections {
    connection: u32,
    shows_all: bool,
    /// Of [`TABS`].
    tab: usize,
    row: usize,
}

impl Connections {
    fn is_showing_all(&self, model: &Model) -> bool {
        self.shows_all || model.query().is_none() && model.store.telling_connections.len() == 0
    }

    fn rows<'a>(&self, model: &'a Model) -> &'a Rows {
        match &model.lists.selected {
            _ if self.is_showing_all(model) => &model.store.all_connections,
            Some(selected) => &selected.connections,
            None => &model.store.telling_connections,
        }
    }

    fn position(&self, model: &Model) -> Option<usize> {
        let rows = self.rows(model);
        Some(rows.position(|id| id < self.connection).min(rows.len().checked_sub(1)?))
    }

    fn chosen(&self, model: &Model) -> Option<ConnectionId> {
        Some(ConnectionId(self.rows(model).get(self.position(model)?)?.into()))
    }
}

fn columns(width: usize, id_width: usize, cells: [&str; 6]) -> Item {
    let [id, client, server, protocol, streams, bytes] = cells;
    let address = (width.saturating_sub(id_width + 36) / 2).clamp(9, 30);
    let mut row = vec![
        cells::right(id, id_width, theme::PLAIN),
        cells::left(client, address, theme::PLAIN),
        cells::left(server, address, theme::PLAIN),
        cells::left(protocol, 6, theme::ACCENT),
        cells::right(streams, 7, theme::PLAIN),
    ];
    row.extend((width >= 100).then(|| cells::right(bytes, 9, theme::PLAIN)));
    Item::new(row)
}

/// What is most worth knowing, in a word or two.
fn state(summary: &ConnectionSummary) -> Cells {
    let gaps = summary.client.gaps + summary.server.gaps;
    let is_undecrypted = summary.tls.as_ref().is_some_and(|tls| tls.trouble.is_some());
    let mut words = Cells::new();
    words.extend(is_undecrypted.then(|| span("TLS trouble, ", theme::WARNING)));
    words.extend((gaps > 0).then(|| span(counted(gaps, "gap") + ", ", theme::WARNING)));
    let peers = [summary.client.tcp, summary.server.tcp].map(Option::unwrap_or_default);
    let has_loss = peers.iter().any(|tcp| tcp.retransmissions > tcp.needless_retransmissions);
    words.extend(has_loss.then(|| span("loss, ", theme::WARNING)));
    let was_shut = peers.iter().any(|tcp| tcp.zero_windows > 0);
    words.extend(was_shut.then(|| span("zero window, ", theme::WARNING)));
    words.push(span(
        summary.ending.clone(),
        if summary.is_reset { theme::BAD } else { theme::QUIET },
    ));
    words.extend(summary.tls.as_ref().map(|tls| span(format!("  {}", tls.summary), theme::QUIET)));
    words
}

fn list_item(store: &Store, id: ConnectionId, width: usize, id_width: usize) -> Option<Item> {
    let connection = store.connection(id)?;
    let summary = store.summary(&connection);
    let [client, server] =
        [Role::Client, Role::Server].map(|role| connection.ends(id).address(role).to_string());
    let protocol = summary.as_ref().map_or("…", |summary| &summary.protocol_label);
    let figure =
        |figure: fn(&ConnectionSummary) -> String| summary.as_ref().map(figure).unwrap_or_default();
    let (streams, bytes) =
        (figure(|p| grouped(p.streams)), figure(|p| text::size(p.client.bytes + p.server.bytes)));
    let mut item =
        columns(width, id_width, [&id.to_string(), &client, &server, protocol, &streams, &bytes]);
    item.left.extend(summary.as_ref().map(state).unwrap_or_default());
    let term = format!("connection == {id}");

    let link = if connection.has_streams() {
        Link::streams(term.clone())
    } else {
        Link::packet(location(id, connection.first_packet()))
    };
    let ends = format!("{client} → {server}");
    Some(item.note(&ends).full(ends).link(link).term(term))
}

fn location(connection: ConnectionId, packet: Option<u64>) -> Location {
    Location { connection: Some(connection), packet, ..Location::default() }
}

fn figures(label: &str, [client, server]: [String; 2], style: Style) -> Item {
    let figure = |text: &str| cells::right(text, FIGURE_WIDTH, style);
    let label_style = if style == theme::PLAIN { theme::QUIET } else { style };
    Item::new([cells::left(label, LABEL_WIDTH, label_style), figure(&client), figure(&server)])
}

fn counts(summary: &ConnectionSummary) -> Vec<Item> {
    let peers = [&summary.client, &summary.server];
    let count = |label, count: fn(&Peer) -> u64| {
        figures(label, peers.map(|peer| grouped(count(peer))), theme::PLAIN)
    };
    let mut items = vec![figures("Sent by the", ["client".into(), "server".into()], theme::STRONG)];
    items.push(count("TCP bytes", |peer| peer.bytes));
    if peers.iter().all(|peer| peer.frames == 0) {
        if peers.iter().any(|peer| peer.blocks > 0) {
            items.extend([
                count("Heads and trailers", |peer| peer.blocks),
                count("  not complete", |peer| peer.incomplete_blocks),
                count("Header bytes", |peer| peer.header_bytes),
                count("Content bytes", |peer| peer.data_bytes),
            ]);
        }
        return items;
    }
    let window = peers.map(|peer| match peer.window {
        Some(window) => {
            format!("{}{}", if window < 0 { "−" } else { "" }, grouped(window.unsigned_abs()))
        }
        None => "unknown".to_owned(),
    });
    items.extend([
        count("Frames", |peer| peer.frames),
        count("Header blocks", |peer| peer.blocks),
        count("  not complete", |peer| peer.incomplete_blocks),
        count("  unknown fields", |peer| peer.unknown_fields),
        count("Header bytes", |peer| peer.header_bytes),
        count("DATA bytes", |peer| peer.data_bytes),
        figures("Window left", window, theme::PLAIN).note(
            "What the connection's flow-control window still lets each end send (RFC 9113 §6.9).",
        ),
        figures("Settings of the", ["client".into(), "server".into()], theme::STRONG),
    ]);
    let mut ids: Vec<SettingId> =
        peers.iter().flat_map(|peer| &peer.settings).map(|setting| setting.id).collect();
    ids.sort_unstable();
    ids.dedup();
    for &id in &ids {
        let value = |peer: &Peer| {
            peer.settings.iter().find(|s| s.id == id).map(|s| grouped(s.value.into()))
        };
        let item = figures(
            &id.to_string(),
            peers.map(|peer| value(peer).unwrap_or("–".into())),
            theme::PLAIN,
        );
        items.push(
            item.note(
                "As last announced; – is not announced. An end's settings bind the other end.",
            ),
        );
    }
    items.extend(
        ids.is_empty().then(|| Item::styled("The capture shows none announced.", theme::QUIET)),
    );
    items
}

/// Of TCP's troubles, only those that there were.
fn tcp_counts(summary: &ConnectionSummary) -> Vec<Item> {
    let Some(peers) = summary.client.tcp.zip(summary.server.tcp).map(<[Counts; 2]>::from) else {
        return Vec::new();
    };
    let trip = |label, of: fn(&RoundTrips) -> Option<Duration>| {
        let times = peers.map(|tcp| of(&tcp.round_trips).map_or("–".to_owned(), text::duration));
        figures(label, times, theme::PLAIN)
            .note("From a segment to its ACK: from the capture point to the other end and back.")
    };
    let trouble = |label, count: fn(&Counts) -> u64, note: &str| {
        let counts = peers.each_ref().map(count);
        (counts != [0, 0]).then(|| figures(label, counts.map(grouped), theme::WARNING).note(note))
    };
    let troubles = [
        trouble("Retransmissions", |tcp| tcp.retransmissions, "Segments that were sent again."),
        trouble(
            "  needless",
            |tcp| tcp.needless_retransmissions,
            "A D-SACK says they had arrived.",
        ),
        trouble("Reordered", |tcp| tcp.reordered, "Segments that came just after later ones."),
        trouble(
            "Duplicate ACKs",
            |tcp| tcp.duplicate_acks,
            "This end missed bytes, or had them twice.",
        ),
        trouble("Zero windows", |tcp| tcp.zero_windows, "This end announced that it had no room."),
        trouble(
            "Recorded twice",
            |tcp| tcp.recorded_twice,
            "The capture's doing, not the network's.",
        ),
        trouble(
            "Bytes not captured",
            |tcp| tcp.uncaptured_bytes,
            "They were acknowledged, so the capture lost them.",
        ),
    ];
    let mut items = vec![
        figures("TCP of the", ["client".into(), "server".into()], theme::STRONG),
        trip("Round trip, least", |trips| (trips.samples > 0).then_some(trips.min)),
        trip("  mean", RoundTrips::mean),
        figures(
            "Most bytes in flight",
            peers.map(|tcp| grouped(tcp.max_bytes_in_flight)),
            theme::PLAIN,
        ),
    ];
    items.extend(troubles.into_iter().flatten());
    items
}

fn overview(
    store: &Store,
    id: ConnectionId,
    connection: &Connection,
    summary: &ConnectionSummary,
    width: usize,
) -> Vec<Item> {
    let first = connection.first_packet();
    let time = |packet| store.packet(packet).map(|packet| packet.time).unwrap_or_default();
    let lasted = text::duration(time(summary.last_packet).since(time(first.unwrap_or(0))));
    // Other connections' packets lie between, so the count is no difference of the numbers.
    let packets = match summary.packets {
        0 => format!("up to packet {}", summary.last_packet),
        count => format!("{}, the last is no. {}", counted(count, "packet"), summary.last_packet),
    };
    let facts = [summary.protocol.clone(), packets, lasted, summary.ending.clone()];
    let linked = |item: Item, packet| item.link(Link::packet(location(id, packet)));
    let mut items: Vec<_> = Item::prose(&facts.join(" · "), theme::PLAIN, width)
        .map(|item| linked(item, first))
        .collect();
    if let Some(tls) = &summary.tls {
        let state = if tls.trouble.is_none() { "TLS, decrypted" } else { "TLS" };
        items.extend(Item::prose(&format!("{state}: {}", tls.summary), theme::PLAIN, width));
        items.extend(
            tls.trouble.iter().flat_map(|trouble| Item::prose(trouble, theme::WARNING, width)),
        );
    }
    items
        .extend(summary.remarks.iter().flat_map(|remark| Item::prose(remark, theme::PLAIN, width)));
    let is_quic = id.quic_index().is_some();
    let announcements = if is_quic { store.http3_announcements(id) } else { Vec::new() };
    for goaways in [&summary.goaways, &http3::goaways(&announcements, connection)] {
        items.extend(told(goaways, id, connection, theme::PLAIN, width));
    }
    // A few gaps are the first thing to see; many would bury the rest.
    if summary.gaps.len() <= FEW_GAPS {
        items.extend(told(&summary.gaps, id, connection, theme::WARNING, width));
    } else {
        let unknown =
            counted(summary.client.unknown_fields + summary.server.unknown_fields, "field");
        let text = format!(
            "{} left {unknown} unknown. The Gaps tab has the cost of each.",
            counted(gap_count(summary), "gap")
        );
        items.extend(Item::prose(&text, theme::WARNING, width));
    }
    items.extend(match is_quic {
        true => http3::counts(store.http3_frame_counts(id), &announcements, connection, summary),
        false => counts(summary),
    });
    items.extend(tcp_counts(summary));
    items
}

/// A late start is listed as a gap, but not counted as one.
fn gap_count(summary: &ConnectionSummary) -> u64 {
    (summary.client.gaps + summary.server.gaps).max(summary.gaps.len() as u64)
}

fn gaps(
    id: ConnectionId,
    connection: &Connection,
    summary: &ConnectionSummary,
    width: usize,
) -> Vec<Item> {
    let mut items = told(&summary.gaps, id, connection, theme::PLAIN, width);
    if let more @ 1.. = gap_count(summary) - summary.gaps.len() as u64 {
        items.push(Item::styled(
            format!("{} more are among the findings.", grouped(more)),
            theme::QUIET,
        ));
    }
    items
}

/// Each under its sender, and leading to its packet.
fn told(
    incidents: &[Incident],
    id: ConnectionId,
    connection: &Connection,
    style: Style,
    width: usize,
) -> Vec<Item> {
    let mut items = Vec::new();
    for Incident { packet, sender, words } in incidents {
        let way = connection.way(*sender);
        let lines = Item::prose(words, style, width.saturating_sub(way.width() + 1));
        items.extend(lines.enumerate().map(|(line, mut item)| {
            item.left.insert(
                0,
                cells::left(if line == 0 { way } else { "" }, way.width(), theme::QUIET),
            );
            item.link(Link::packet(location(id, Some(*packet))))
        }));
    }
    items
}

impl View for Connections {
    fn layout(&self, area: Rect, model: &Model) -> Vec<Rect> {
        match self.rows(model).len() {
            0 => vec![area],
            rows => list_and_details(area, rows, 40),
        }
    }

    fn pane<'a>(&'a self, site: Site<'a>) -> Pane<'a> {
        let (model, store, width) = (site.model, &site.model.store, site.place.width());
        if site.pane != LIST
            && let Some(id) = self.chosen(model)
            && let Some(connection) = store.connection(id)
        {
            let title = format!("Connection {id}");
            let Some(summary) = store.summary(&connection) else {
                return Pane::blank(title, "Still being read.");
            };
            let tabs = &TABS[..TABS.len() - usize::from(summary.gaps.len() <= FEW_GAPS)];
            let tab = if self.tab < tabs.len() { self.tab } else { 0 };
            let items = match tab {
                0 => overview(store, id, &connection, &summary, width),
                1 => charts::items(&summary.series, connection.ends(id).client, site.place),
                _ => gaps(id, &connection, &summary, width),
            };
            let pane = Pane::of(title, items).at(self.row).tabs(tabs.iter().copied(), tab);
            return pane.or_else("Nothing was measured that could be charted.");
        }
        let rows = self.rows(model);
        // QUIC's come last, so the widest is the last of either kind.
        let tcp_count = rows.position(|id| ConnectionId(id.into()).quic_index().is_none());
        let widths = [tcp_count, rows.len()].map(|end| {
            rows.get(end.saturating_sub(1))
                .map_or(0, |id| ConnectionId(id.into()).to_string().len())
        });
        let id_width = widths.into_iter().fold(4, usize::max);
        let mut header =
            columns(width, id_width, ["Conn", "Client", "Server", "Proto", "Streams", "Bytes"]);
        header.left.push(span("State", theme::PLAIN));
        let row = move |row| {
            rows.get(row).and_then(|id| list_item(store, ConnectionId(id.into()), width, id_width))
        };
        let pane =
            Pane::new("Connections", rows.len(), move |number| row(number).unwrap_or_default());
        let pane =
            pane.at(self.position(model)).header(header).or_else(model.why_none("connections"));
        let last = store.all_connections.iter().next_back();
        let has_quic = last.is_some_and(|id| ConnectionId(id.into()).quic_index().is_some());
        let first = if model.query().is_some() { "Matching" } else { "HTTP and TLS" };
        match model.query().is_some()
            || (1..store.all_connections.len()).contains(&store.telling_connections.len())
        {
            true => {
                pane.tabs([first, if has_quic { "All" } else { "All TCP" }], self.shows_all.into())
            }
            false => pane,
        }
    }

    fn select(&mut self, site: Site<'_>, row: usize) {
        if site.pane == LIST {
            (self.connection, self.row) = (self.rows(site.model).get(row).unwrap_or(0), 0);
        } else {
            self.row = row;
        }
    }

    fn choose_tab(&mut self, site: Site<'_>, tab: usize) {
        if site.pane == LIST {
            self.shows_all = tab == 1;
        } else {
            (self.tab, self.row) = (tab, 0);
        }
    }

    fn location(&self, site: Site<'_>) -> Option<Location> {
        let id = self.chosen(site.model)?;
        Some(location(id, site.model.store.connection(id)?.first_packet()))
    }

    fn show(&mut self, location: Location, model: &Model) -> Arrival {
        if let Some(id) = location.connection.filter(|&id| model.store.connection(id).is_some()) {
            (self.connection, self.row) = (id.0 as u32, 0);
            self.shows_all |= self.chosen(model) != Some(id);
        }
        Arrival::default()
    }

    fn hints(&self, site: Site<'_>) -> Vec<Hint> {
        let has_tabs = |pane| !self.pane(Site { pane, ..site }).tabs.is_empty();
        let tab = (has_tabs(LIST) || has_tabs(DETAILS)).then_some(Hint("← →", "tab"));
        tab.into_iter().chain((site.pane == DETAILS).then_some(Hint("[ ]", "connection"))).collect()
    }
}
