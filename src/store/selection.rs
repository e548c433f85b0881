//! Applies a filter to a stored exchange.

use super::Store;
use super::connection::Connection;
use super::exchanges::{Bounds, ExchangeRecord, StoredExchange};
use super::streams::StreamRow;
use crate::analysis::filter::{Fact, Filter, Matches, Scan};
use crate::body::messages::Item;
use crate::flow::{Direction, Role, Scope};
use crate::limits;

impl Store {
    /// Shows the filter what `--filter` saw while the exchange was open.
    pub fn is_selected(&self, filter: &Filter, row: &StreamRow) -> Option<bool> {
        let (id, connection) = (row.connection(), self.connection(row.connection())?);
        let mut matches = filter.start(&connection.ends(id));
        filter.begin(&mut matches, Some(row.version), Some(Scope::Stream(row.id)));
        if let Some(verdict) = filter.early_verdict(&matches) {
            return Some(verdict);
        }
        let ExchangeRecord { mut exchange, bounds } = self.records.load(row.stored())?;
        for key in bounds.sections(id, &connection) {
            let section = self.block(key)?.section;
            filter.observe_section(&mut matches, &section);
            exchange.sections.push(section);
            if let Some(verdict) = filter.early_verdict(&matches) {
                return Some(verdict);
            }
        }
        if filter.is_about_frames() {
            observe_framing(filter, &mut matches, &connection, bounds);
            for header in self.http3_frames(id, row.id).0.iter().filter_map(|unit| unit.header()) {
                filter.observe(&mut matches, Fact::Http3Frame(header.kind));
            }
        }
        exchange.findings.iter().for_each(|code| filter.observe(&mut matches, Fact::Finding(code)));
        filter.observe_end(&mut matches, &exchange);
        if filter.wants().messages && filter.early_verdict(&matches).is_none() {
            let stored = StoredExchange { connection: id, exchange, blocks: Vec::new(), bounds };
            let mut scan = Scan::default();
            let schema = || self.schemas.of(connection.ends(id).address(Role::Server));
            let mut observe =
                |item: Item<'_>| filter.observe_item(&mut matches, &mut scan, &item, &schema);
            let mut replay = self.replay(&stored, filter.wants());
            self.read_items(&stored, &mut replay, limits::SEARCHED_CONTENT_BYTES, &mut observe);
            replay.stop(&mut observe);
        }
        Some(filter.verdict(&matches))
    }
}

/// The frames of an exchange, and the packets of its content.
fn observe_framing(
    filter: &Filter,
    matches: &mut Matches,
    connection: &Connection,
    bounds: Bounds,
) {
    for direction in Direction::BOTH {
        let side = &connection.sides[direction];
        let frames = bounds.last.frames[direction]
            .numbers_after(bounds.before.frames[direction], |number| side.frames[number].previous);
        for number in frames {
            let frame = side.frames[number];
            let first = side.packets_of(side.top(), frame.offset..frame.offset + 1).next();
            let packets = [first, side.packet_of_frame(number)].map(Option::unwrap_or_default);
            filter.observe_frame(matches, frame.header.kind, packets);
        }
        for number in bounds.contents(connection, direction) {
            side.packets_of(side.content_level(number), side.contents[number].range())
                .for_each(|packet| filter.observe(matches, Fact::Packet(packet)));
        }
    }
}
