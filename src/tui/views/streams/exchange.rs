//! One stream's header blocks and frames, as rows.

use crate::compression::{Block, Field};
use crate::flow::{Direction, Role};
use crate::http::Kind;
use crate::http::grpc;
use crate::http2::frame::{FrameType, StreamId};
use crate::limits;
use crate::store::{BlockKey, FrameKey, Part, SideKey, Spot, Store, StoredBlock};
use crate::tcp::ConnectionId;
use crate::text::{counted, grouped, printable};
use crate::time::Timestamp;
use crate::tui::describe::{self, FieldRef, Layout};
use crate::tui::dissect::frame_gist;
use crate::tui::link::{Link, ViewId};
use crate::tui::model::Model;
use crate::tui::query::Query;
use crate::tui::theme;
use crate::tui::widgets::cells::{self, span};
use crate::tui::widgets::{Item, hex};

/// What a field's value may keep of a row before the representation is told in more words.
const VALUE_WIDTH: usize = 56;
/// Findings listed above the headers.
const FINDINGS: usize = 3;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Line {
    Finding(u32),
    /// These three count in `blocks`.
    Heading(usize),
    Reason(usize),
    Part(usize, Part),
    /// A promise that was sent on this stream.
    Push(BlockKey),
}

pub struct Headers {
    blocks: Vec<(BlockKey, StoredBlock)>,
    lines: Vec<Line>,
}

impl Headers {
    pub fn new(index: &Store, connection: ConnectionId, stream: StreamId) -> Self {
        let blocks = index.blocks_of(connection, stream);
        let findings = index.ranked_findings_of(connection, stream);
        let mut lines: Vec<_> = findings.into_iter().take(FINDINGS).map(Line::Finding).collect();
        for (number, (_, block)) in blocks.iter().enumerate() {
            lines.push(Line::Heading(number));
            lines.extend(block.facts.reason.as_ref().map(|_| Line::Reason(number)));
            lines.extend(block.parts().into_iter().map(|part| Line::Part(number, part)));
        }
        lines.extend(index.promises_on(connection, stream).into_iter().map(Line::Push));
        Self { blocks, lines }
    }

    pub fn len(&self) -> usize {
        self.lines.len()
    }

    pub fn are_complete(&self) -> bool {
        self.blocks.iter().all(|(_, block)| block.facts.reason.is_none())
    }

    /// The block that came before the body of this end.
    pub fn head(&self, role: Role) -> Option<&Block> {
        let is_head = |kind: Kind| {
            if role == Role::Client { kind.is_request() } else { kind == Kind::Response }
        };
        self.blocks
            .iter()
            .find(|(_, block)| is_head(block.facts.kind))
            .map(|(_, block)| &block.list)
    }

    pub fn layout(&self, width: usize) -> Layout {
        Layout::new(self.blocks.iter().map(|(_, block)| block), width, VALUE_WIDTH)
    }

    pub fn row_of(&self, spot: Spot) -> Option<usize> {
        let block = self.blocks.iter().position(|&(key, _)| Some(key) == spot.block)?;
        let line =
            spot.field.map_or(Line::Heading(block), |field| Line::Part(block, Part::Field(field)));
        self.lines.iter().position(|&other| other == line)
    }

    /// Whether the row is a field that a search has found.
    fn is_found(&self, row: usize, query: Option<&Query>) -> bool {
        let (Line::Part(block, Part::Field(number)), Some(query)) = (self.lines[row], query) else {
            return false;
        };
        let list = &self.blocks[block].1.list;
        let field = &list.fields[number];
        [list.name(field), list.value(field)].into_iter().flatten().any(|text| query.finds(text))
    }

    pub fn first_found(&self, query: Option<&Query>) -> Option<usize> {
        (0..self.len()).find(|&row| self.is_found(row, query))
    }

    pub fn spot(&self, index: &Store, row: usize) -> Option<Spot> {
        let (number, field) = match *self.lines.get(row)? {
            Line::Finding(number) => return Some(index.finding_record(number).spot()),
            Line::Push(_) => return None,
            Line::Heading(number) | Line::Reason(number) => (number, None),
            Line::Part(number, part) => (number, part.field()),
        };
        let (key, block) = &self.blocks[number];
        Some(Spot { field, ..index.block_spot(*key, block) })
    }

    pub fn first_spot(&self, index: &Store) -> Option<Spot> {
        self.blocks.first().map(|(key, block)| index.block_spot(*key, block))
    }

    pub fn item(&self, model: &Model, row: usize, layout: Layout) -> Item {
        let index = &model.index;
        match self.lines[row] {
            Line::Finding(number) => index.finding(number).map_or_else(Item::default, |finding| {
                Item::styled(
                    format!("! {}", finding.message),
                    theme::severity(index.finding_record(number).code.severity()),
                )
                .note(finding.explanation())
                .link(Link::packet(index.finding_record(number).spot()))
            }),
            Line::Heading(number) => heading(index, self.blocks[number].0, &self.blocks[number].1),
            Line::Reason(number) => {
                let reason = self.blocks[number].1.facts.reason.as_deref().unwrap_or_default();
                let text = format!("Not complete: {reason}");
                Item::styled(&text, theme::UNSURE).note(text)
            }
            Line::Part(block, Part::Remark(number)) => {
                describe::remark(&self.blocks[block].1, &self.blocks[block].1.remarks[number])
            }
            Line::Part(block, Part::Field(number)) => {
                let (key, block) = (self.blocks[block].0, &self.blocks[block].1);
                let field = FieldRef { index, key, block, number };
                let mut item = field.item(layout);
                if self.is_found(row, model.query()) {
                    item.left
                        .iter_mut()
                        .for_each(|cell| cell.style = cell.style.add_modifier(theme::FOUND));
                }
                if let Some(meaning) = meaning(&block.list, field.get()) {
                    item.left.push(span(format!("  = {meaning}"), theme::QUIET));
                    item.note = format!("Decoded: {meaning}. {}", item.note);
                }
                item
            }
            Line::Push(key) => index.block(key).map_or_else(Item::default, |block| {
                let pushed =
                    format!("stream {}: {}", block.facts.subject, describe::block_gist(&block));
                Item::new([span("Pushes ", theme::STRONG), span(pushed, theme::PLAIN)])
                    .link(Link::to("pushed stream", ViewId::Streams, index.block_spot(key, &block)))
            }),
        }
    }
}

fn heading(index: &Store, key: BlockKey, block: &StoredBlock) -> Item {
    let StoredBlock { facts, list, .. } = block;
    let (plain, wire) = (grouped(list.plain_bytes() as u64), grouped(facts.wire_bytes));
    let fields = counted(list.fields.len() as u64, "field");
    let all = (0..list.fields.len()).map(|number| FieldRef { index, key, block, number }.text());
    Item::new([
        span(describe::kind_title(facts.kind), theme::STRONG),
        span(format!(" · packet {} · {fields}", facts.packet), theme::QUIET),
    ])
    .right([cells::right(&format!("{wire} B"), 9, theme::STRONG)])
    .note(format!(
        "{plain} bytes of names and values were sent as {wire}. y copies all the fields."
    ))
    .full(all.collect::<Vec<_>>().join("\n"))
    .link(Link::packet(index.block_spot(key, block)))
}

/// What a gRPC value stands for.
fn meaning(list: &Block, field: &Field) -> Option<String> {
    let header = list.header(field)?;
    match header.name {
        b"grpc-status" => {
            grpc::status_name(str::from_utf8(header.value).ok()?.parse().ok()?).map(str::to_owned)
        }
        b"grpc-message" => Some(grpc::message(header.value))
            .filter(|text| **text != *header.value)
            .map(|text| printable(&text).into_owned()),
        name if name.ends_with(b"-bin") => Some(hex::start(&grpc::binary_value(header.value)?, 64)),
        _ => None,
    }
}

pub struct Frames {
    /// In the order of their packets.
    keys: Vec<FrameKey>,
    left_out: usize,
}

impl Frames {
    pub fn new(index: &Store, id: ConnectionId, stream: StreamId) -> Self {
        let (mut keys, mut left_out) = (Vec::new(), 0);
        if let Some(connection) = index.connection(id) {
            for direction in Direction::BOTH {
                let side = SideKey { connection: id, direction };
                let mut numbers = connection.frames_of(stream, direction);
                // How a stream began and how it ended tell most.
                let (excess, half) =
                    (numbers.len().saturating_sub(limits::SHOWN_FRAMES), limits::SHOWN_FRAMES / 2);
                if excess > 0 {
                    numbers.drain(half..half + excess);
                }
                left_out += excess;
                keys.extend(numbers.into_iter().map(|number| FrameKey { side, number }));
            }
            keys.sort_by_cached_key(|key| {
                connection.sides[key.side.direction].packet_of_frame(key.number)
            });
        }
        Self { keys, left_out }
    }

    pub fn len(&self) -> usize {
        self.keys.len()
    }

    pub fn row_of(&self, frame: FrameKey) -> Option<usize> {
        self.keys.iter().position(|&key| key == frame)
    }

    pub fn spot(&self, index: &Store, row: usize) -> Option<Spot> {
        let key = *self.keys.get(row)?;
        let connection = index.connection(key.side.connection)?;
        let side = &connection.sides[key.side.direction];
        Some(Spot {
            packet: side.packet_of_frame(key.number),
            connection: Some(key.side.connection),
            stream: Some(side.frames[key.number].header.stream),
            frame: Some(key),
            block: side
                .block_of_frame(key.number)
                .map(|number| BlockKey { side: key.side, number }),
            ..Spot::default()
        })
    }

    fn row(cells: [&str; 5], style: ratatui::style::Style) -> cells::Cells {
        let [packet, time, sender, kind, length] = cells;
        vec![
            cells::right(packet, 7, theme::PLAIN),
            cells::right(time, 9, theme::QUIET),
            cells::left(sender, 6, theme::PLAIN),
            cells::left(kind, 13, style),
            cells::right(length, 6, theme::PLAIN),
        ]
    }

    pub fn header(&self) -> Item {
        let mut header = Self::row(["Packet", "After", "From", "Frame", "Length"], theme::PLAIN);
        let left_out = format!("{} in the middle left out", grouped(self.left_out as u64));
        header.extend((self.left_out > 0).then(|| span(left_out, theme::PLAIN)));
        Item::new(header)
    }

    /// `start` is the stream's.
    pub fn item(&self, index: &Store, row: usize, start: Timestamp) -> Option<Item> {
        let (key, spot) = (self.keys[row], self.spot(index, row)?);
        let connection = index.connection(key.side.connection)?;
        let side = &connection.sides[key.side.direction];
        let (header, packet) = (side.frames[key.number].header, spot.packet?);
        let after = crate::text::duration(index.packet(packet)?.time.since(start));
        let (kind, sender) = (header.kind.to_string(), connection.role(key.side.direction).name());
        let style = if header.kind == FrameType::RST_STREAM { theme::BAD } else { theme::ACCENT };
        let mut cells = Self::row(
            [&packet.to_string(), &after, sender, &kind, &header.length.to_string()],
            style,
        );
        cells.extend(header.flag_names().map(|flag| span(format!("{flag} "), theme::QUIET)));
        cells.push(span(frame_gist(index, key.side, side, key.number), theme::PLAIN));
        let note = format!(
            "A {kind} frame ({}) from the {sender}, completed by packet {packet}.",
            header.kind.rule()
        );
        Some(Item::new(cells).note(note).link(Link::packet(spot)))
    }
}
