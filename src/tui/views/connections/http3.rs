//! What the overview of a QUIC connection has in the place of HTTP/2's settings and windows.

use std::collections::BTreeMap;

use super::figures;
use crate::flow::{PerDirection, Role};
use crate::http3::frame::{Payload, Setting};
use crate::limits;
use crate::store::{Connection, ConnectionSummary, Incident, Peer, Unit};
use crate::text::grouped;
use crate::tui::theme;
use crate::tui::widgets::Item;

const ROLES: [Role; 2] = [Role::Client, Role::Server];

/// The last of each end.
pub fn goaways(announcements: &[Unit], connection: &Connection) -> Vec<Incident> {
    let last = |role| {
        let sender = connection.direction(role);
        announcements.iter().rev().filter(|unit| unit.direction == sender).find_map(|unit| {
            let Payload::Goaway { id } = unit.payload() else { return None };
            let what = if role == Role::Server { "stream" } else { "push" };
            let words = format!("GOAWAY, refuses from {what} {id} on");
            Some(Incident { packet: unit.packet, sender, words })
        })
    };
    ROLES.into_iter().filter_map(last).collect()
}

pub fn counts(
    frames: PerDirection<u64>,
    announcements: &[Unit],
    connection: &Connection,
    summary: &ConnectionSummary,
) -> Vec<Item> {
    let heading = |text| figures(text, ROLES.map(|role| role.name().to_owned()), theme::STRONG);
    let count = |label, count: fn(&Peer) -> u64| {
        let counts = [&summary.client, &summary.server].map(|peer| grouped(count(peer)));
        figures(label, counts, theme::PLAIN)
    };
    let mut items = vec![heading("Sent by the"), count("QUIC bytes", |peer| peer.bytes)];
    let directions = ROLES.map(|role| connection.direction(role));
    if frames.iter().all(|&count| count == 0) {
        return items;
    }
    items.extend([
        figures("HTTP/3 frames", directions.map(|way| grouped(frames[way])), theme::PLAIN),
        count("Header blocks", |peer| peer.blocks),
        count("  not complete", |peer| peer.incomplete_blocks),
        count("  unknown fields", |peer| peer.unknown_fields),
        count("Header bytes", |peer| peer.header_bytes),
        count("DATA bytes", |peer| peer.data_bytes),
        heading("Settings of the"),
    ]);
    let mut settings = BTreeMap::<_, [Option<u64>; 2]>::new();
    for (column, direction) in directions.into_iter().enumerate() {
        // Only a stream's first SETTINGS frame counts.
        let first = announcements.iter().find_map(|unit| match unit.payload() {
            Payload::Settings(entries) if unit.direction == direction => Some(entries),
            _ => None,
        });
        let entries = Setting::list(first.unwrap_or_default()).take(limits::DISSECTION_NODES);
        for Setting { id, value } in entries {
            settings.entry(id).or_default()[column] = Some(value);
        }
    }
    let none = settings
        .is_empty()
        .then(|| Item::styled("The capture shows none announced.", theme::QUIET));
    items.extend(none);
    items.extend(settings.into_iter().map(|(id, values)| {
        let values = values.map(|value| value.map_or("–".to_owned(), grouped));
        figures(&id.to_string(), values, theme::PLAIN)
            .note("– is not announced. An end's settings bind the other end.")
    }));
    items
}
