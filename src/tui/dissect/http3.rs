//! The HTTP/3 frames and QPACK instructions that a packet completes (RFC 9114 §6.2 and §7).

use super::{Class, Tree, Window, headline, pair};
use crate::flow::Direction;
use crate::http3::frame::{FrameHeader, Payload, varint};
use crate::http3::{FrameType, SettingId, StreamType};
use crate::qpack::syntax::DecoderInstruction;
use crate::store::{BlockKey, Location, SideKey, Store, StoredBlock, Unit, UnitKind};
use crate::tcp::ConnectionId;
use crate::text::{counted, grouped, printable};
use crate::tui::link::{Link, ViewId};
use crate::tui::widgets::cells;
use crate::tui::{describe, theme};

/// `HEADERS[0]`, or what else the unit is.
pub(super) fn unit_label(unit: &Unit) -> String {
    let name = match unit.kind {
        UnitKind::StreamHeader => varint(&unit.bytes)
            .map_or(String::new(), |(_, kind)| format!("{} stream", StreamType(kind))),
        UnitKind::Frame { .. } => unit.header().map_or(String::new(), |it| it.kind.to_string()),
        UnitKind::EncoderInstructions | UnitKind::DecoderInstruction => "QPACK".to_owned(),
    };
    format!("{name}[{}]", unit.stream)
}

/// What a unit says, in a few words.
pub fn unit_gist(store: &Store, id: ConnectionId, unit: &Unit) -> String {
    if let Some((_, block)) = store.block_of_unit(id, unit) {
        return describe::block_gist(&block);
    }
    match (unit.kind, unit.payload()) {
        (UnitKind::DecoderInstruction, _) => match DecoderInstruction::parse(&unit.bytes, &mut 0) {
            Ok(DecoderInstruction::SectionAcknowledgment(id)) => {
                format!("acknowledges stream {id}")
            }
            Ok(DecoderInstruction::StreamCancellation(id)) => format!("cancels stream {id}"),
            Ok(DecoderInstruction::InsertCountIncrement(count)) => {
                format!("acknowledges {}", counted(count.into(), "insertion"))
            }
            Err(_) => String::new(),
        },
        (UnitKind::Frame { is_whole: false, .. }, _) => "not all captured".to_owned(),
        (_, Payload::CancelPush { push_id: id } | Payload::MaxPushId { push_id: id }) => {
            id.to_string()
        }
        (_, Payload::Goaway { id }) => format!("from {id} on"),
        (_, Payload::PriorityUpdate { priority, .. }) => cells::shown(priority),
        _ => String::new(),
    }
}

impl Tree {
    pub(super) fn http3(&mut self, store: &Store, packet: u64) {
        let Some(connection) = self.location.connection else { return };
        let units = store.units(connection, packet);
        if units.is_empty() {
            return;
        }
        let sides = Direction::BOTH.map(|direction| SideKey { connection, direction });
        let blocks: Vec<_> =
            sides.into_iter().flat_map(|side| store.blocks_in(side, packet)).collect();
        let block_of = |unit: &Unit| {
            blocks.iter().find(|(_, block)| {
                let envelope = &block.section.envelope;
                (envelope.stream, envelope.offset) == (unit.stream, unit.offset)
                    && unit.kind != UnitKind::StreamHeader
            })
        };
        // One source holds them all, end to end.
        let (mut bytes, mut ranges) = (Vec::new(), Vec::new());
        for unit in &units {
            let start = bytes.len();
            bytes.extend(&unit.bytes);
            bytes.extend(block_of(unit).into_iter().flat_map(|(_, block)| &block.wire));
            ranges.push(start..bytes.len());
        }
        let source = self.source("HTTP/3", bytes);
        for (unit, range) in units.iter().zip(ranges) {
            let block = block_of(unit).map(|(key, block)| (*key, block));
            let location = Location {
                stream: Some(unit.stream),
                block: block.map(|it| it.0),
                ..self.location
            };
            self.within(location, |tree| tree.http3_unit(store, unit, block, &source.part(range)));
        }
    }

    fn http3_unit(
        &mut self,
        store: &Store,
        unit: &Unit,
        block: Option<(BlockKey, &StoredBlock)>,
        window: &Window,
    ) {
        let place = format!("stream {}, offset {}", unit.stream, grouped(unit.offset));
        let title =
            |name: &str, gist: String| headline(name, theme::STRONG, format!("{place}{gist}"));
        let fields = |tree: &mut Self, window: &Window| {
            if let Some((key, block)) = block {
                tree.block(store, key, block, window);
            }
        };
        let table = block.map(|_| Link::to("table", ViewId::Table, self.location));
        match unit.kind {
            UnitKind::StreamHeader => {
                self.branch(
                    Class::open("http3 stream"),
                    title("HTTP/3 stream", String::new()),
                    window,
                    |tree| {
                        let rest =
                            tree.varint("Stream type", |it| StreamType(it).to_string(), window);
                        tree.varint("Push id", grouped, &rest);
                    },
                );
            }
            UnitKind::EncoderInstructions => {
                let count = block.map_or(0, |(_, block)| block.section.list.fields.len() as u64);
                let item = title("QPACK encoder", format!(": {}", counted(count, "insertion")));
                self.branch(Class::open("qpack encoder"), item.link(table), window, |tree| {
                    fields(tree, window)
                });
            }
            UnitKind::DecoderInstruction => {
                let (name, operand, bits) = match DecoderInstruction::parse(&unit.bytes, &mut 0) {
                    Ok(DecoderInstruction::SectionAcknowledgment(_)) => {
                        ("Section Acknowledgment", "Stream", 1)
                    }
                    Ok(DecoderInstruction::StreamCancellation(_)) => {
                        ("Stream Cancellation", "Stream", 2)
                    }
                    _ => ("Insert Count Increment", "Increment", 2),
                };
                let gist = self.location.connection.map(|id| unit_gist(store, id, unit));
                let item = title("QPACK decoder", format!(": {}", gist.unwrap_or_default()));
                self.branch(Class::closed("qpack decoder"), item, window, |tree| {
                    tree.prefix(name, bits, window);
                    tree.integer(operand, 8 - bits, window);
                });
            }
            UnitKind::Frame { first_packet, is_whole } => {
                let Ok((_, header)) = FrameHeader::parse(&unit.bytes) else { return };
                let mut gist = format!(", {}", counted(header.length, "byte"));
                gist.extend((!is_whole).then_some(", not all captured"));
                gist.extend(block.map(|(_, block)| format!(": {}", describe::block_gist(block))));
                let item = title(&format!("HTTP/3 {}", header.kind), gist)
                    .note(format!("An HTTP/3 frame ({}).", header.kind.rule()))
                    .link(table);
                self.branch(Class::open("http3 frame"), item, window, |tree| {
                    let rest = tree.varint("Type", |it| FrameType(it).to_string(), window);
                    let rest = tree.varint("Length", grouped, &rest);
                    if first_packet != unit.packet {
                        let start = Location { packet: Some(first_packet), ..Location::default() };
                        tree.pointer(
                            pair("Begins in packet", first_packet.to_string()),
                            &rest.part(0..0),
                            start,
                        );
                    }
                    let section = tree.http3_payload(header.kind, rest);
                    fields(tree, &section);
                });
            }
        }
    }

    /// Returns what is left for a field section.
    fn http3_payload(&mut self, kind: FrameType, mut rest: Window) -> Window {
        match kind {
            FrameType::SETTINGS => {
                while let Ok((after, id)) = varint(self.bytes(&rest))
                    && let Ok((after, value)) = varint(after)
                {
                    let len = rest.range.len() - after.len();
                    self.leaf(pair(&SettingId(id).to_string(), grouped(value)), &rest.part(0..len));
                    rest = rest.from(len);
                }
                rest
            }
            FrameType::PUSH_PROMISE | FrameType::CANCEL_PUSH | FrameType::MAX_PUSH_ID => {
                self.varint("Push id", grouped, &rest)
            }
            FrameType::GOAWAY => {
                self.varint("First stream or push that is refused", grouped, &rest)
            }
            FrameType::PRIORITY_UPDATE | FrameType::PRIORITY_UPDATE_PUSH => {
                let rest = self.varint("Prioritized stream or push", grouped, &rest);
                let text = self.bytes(&rest).to_vec();
                self.leaf(pair("Priority", cells::shown(&text)).full(printable(&text)), &rest);
                rest
            }
            _ => rest,
        }
    }

    /// Returns what follows it.
    fn varint(&mut self, name: &str, show: fn(u64) -> String, window: &Window) -> Window {
        let Ok((rest, value)) = varint(self.bytes(window)) else { return window.clone() };
        let len = window.range.len() - rest.len();
        self.leaf(pair(name, show(value)), &window.part(0..len));
        window.from(len)
    }
}
