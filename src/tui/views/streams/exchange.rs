//! One stream's header blocks, as rows.

use super::hops::HopRows;
use crate::compression::{Block, Field};
use crate::http::grpc::{self, Meaning};
use crate::limits;
use crate::present::section_title;
use crate::protobuf::{Node, Outline, Schema};
use crate::store::{BlockKey, Location, Part, Store, StoredBlock, StreamRow};
use crate::text::{counted, grouped, printable};
use crate::tui::describe::{self, FieldRef, Layout};
use crate::tui::link::{Link, ViewId};
use crate::tui::message;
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
    /// Counts in `hops`.
    Hop(usize),
    /// These three count in `blocks`.
    Heading(usize),
    Reason(usize),
    Part(usize, Part),
    /// A row of the message in a `-bin` field. It counts in `details`.
    Detail {
        block: usize,
        field: usize,
        number: usize,
    },
    /// A promise that was sent on this stream.
    Push(BlockKey),
}

/// The rows of the Headers tab.
pub struct Headers {
    blocks: Vec<(BlockKey, StoredBlock)>,
    hops: Vec<Item>,
    lines: Vec<Line>,
    details: Vec<Item>,
}

impl Headers {
    pub fn new(store: &Store, row: &StreamRow, hops: HopRows) -> Self {
        let (connection, stream) = (row.connection(), row.id);
        let mut blocks = store.exchange(row).map(|stored| stored.blocks).unwrap_or_default();
        blocks.sort_by_key(|(_, block)| !block.section.kind.is_request());
        let mut findings = store.ranked_findings_of(connection, stream);
        // The hop's rows tell of those.
        findings.retain(|&number| !store.finding_record(number).code.rests_on_link());
        let mut lines: Vec<_> = findings.into_iter().take(FINDINGS).map(Line::Finding).collect();
        let (schema, mut details) = (store.schema(connection), Vec::new());
        let (above, hops) = (hops.summary.len(), [hops.summary, hops.changes].concat());
        lines.extend((0..above).map(Line::Hop));
        for (number, (_, block)) in blocks.iter().enumerate() {
            lines.push(Line::Heading(number));
            lines.extend(block.section.reason().map(|_| Line::Reason(number)));
            for part in block.parts() {
                lines.push(Line::Part(number, part));
                let Some(field) = part.field().filter(|_| details.len() < limits::DISSECTION_NODES)
                else {
                    continue;
                };
                for item in metadata(&block.section.list, field, &schema).unwrap_or_default() {
                    lines.push(Line::Detail { block: number, field, number: details.len() });
                    details.push(item);
                }
            }
        }
        let promises =
            [store.promises_on(connection, stream), store.http3_promises_on(connection, stream)];
        lines.extend(promises.concat().into_iter().map(Line::Push));
        lines.extend((above..hops.len()).map(Line::Hop));
        Self { blocks, hops, lines, details }
    }

    pub fn len(&self) -> usize {
        self.lines.len()
    }

    pub fn are_complete(&self) -> bool {
        self.blocks.iter().all(|(_, block)| block.section.reason().is_none())
    }

    pub fn layout(&self, width: usize) -> Layout {
        Layout::new(self.blocks.iter().map(|(_, block)| block), width, VALUE_WIDTH)
    }

    pub fn row_of(&self, location: Location) -> Option<usize> {
        let block = self.blocks.iter().position(|&(key, _)| Some(key) == location.block)?;
        let line = location
            .field
            .map_or(Line::Heading(block), |field| Line::Part(block, Part::Field(field)));
        self.lines.iter().position(|&other| other == line)
    }

    /// Whether the row is a field that a search has found.
    fn is_found(&self, row: usize, query: Option<&Query>) -> bool {
        let (Line::Part(block, Part::Field(number)), Some(query)) = (self.lines[row], query) else {
            return false;
        };
        let list = &self.blocks[block].1.section.list;
        let field = &list.fields[number];
        [list.name(field), list.value(field)].into_iter().flatten().any(|text| query.finds(text))
    }

    pub fn first_found(&self, query: Option<&Query>) -> Option<usize> {
        (0..self.len()).find(|&row| self.is_found(row, query))
    }

    pub fn location(&self, store: &Store, row: usize) -> Option<Location> {
        let (number, field) = match *self.lines.get(row)? {
            Line::Finding(number) => return Some(store.finding_record(number).location()),
            Line::Push(_) | Line::Hop(_) => return None,
            Line::Heading(number) | Line::Reason(number) => (number, None),
            Line::Part(number, part) => (number, part.field()),
            Line::Detail { block, field, .. } => (block, Some(field)),
        };
        let (key, block) = &self.blocks[number];
        Some(Location { field, ..store.block_location(*key, block) })
    }

    pub fn first_location(&self, store: &Store) -> Option<Location> {
        self.blocks.first().map(|(key, block)| store.block_location(*key, block))
    }

    pub fn item(&self, model: &Model, row: usize, layout: Layout) -> Item {
        let store = &model.store;
        match self.lines[row] {
            Line::Finding(number) => store.finding(number).map_or_else(Item::default, |finding| {
                Item::styled(
                    format!("! {}", finding.message),
                    theme::severity(store.finding_record(number).code.severity()),
                )
                .note(finding.explanation())
                .link(Link::packet(store.finding_record(number).location()))
            }),
            Line::Hop(number) => self.hops[number].clone(),
            Line::Heading(number) => heading(store, self.blocks[number].0, &self.blocks[number].1),
            Line::Reason(number) => {
                let reason = self.blocks[number].1.section.reason().unwrap_or_default();
                let text = format!("Not complete: {reason}");
                Item::styled(&text, theme::UNSURE).note(text)
            }
            Line::Part(block, Part::Remark(number)) => {
                describe::remark(&self.blocks[block].1, &self.blocks[block].1.remarks[number])
            }
            Line::Part(block, Part::Field(number)) => {
                let (key, block) = (self.blocks[block].0, &self.blocks[block].1);
                let field = FieldRef { store, key, block, number };
                let mut item = field.item(layout);
                if self.is_found(row, model.query()) {
                    item.left
                        .iter_mut()
                        .for_each(|cell| cell.style = cell.style.add_modifier(theme::FOUND));
                }
                if let Some(meaning) = meaning(&block.section.list, field.get()) {
                    item.left.push(span(format!("  = {meaning}"), theme::QUIET));
                    item.note = format!("Decoded: {meaning}. {}", item.note);
                }
                item
            }
            Line::Detail { number, .. } => self.details[number].clone(),
            Line::Push(key) => store.block(key).map_or_else(Item::default, |block| {
                let (gist, location) =
                    (describe::block_gist(&block), store.block_location(key, &block));
                if !block.section.is_part_of_exchange() {
                    return Item::new([span("Promises ", theme::STRONG), span(gist, theme::PLAIN)])
                        .note("The capture shows no stream of its own for this promise.")
                        .link(Link::packet(location));
                }
                let pushed = format!("stream {}: {gist}", block.section.subject());
                Item::new([span("Pushes ", theme::STRONG), span(pushed, theme::PLAIN)])
                    .link(Link::to("pushed stream", ViewId::Streams, location))
            }),
        }
    }
}

fn heading(store: &Store, key: BlockKey, block: &StoredBlock) -> Item {
    let (section, list) = (&block.section, &block.section.list);
    let start_line = block.start_line().map(|line| format!(" · {}", cells::shown(line)));
    let (plain, wire) = (grouped(list.plain_bytes() as u64), grouped(section.envelope.wire_bytes));
    let fields = counted(list.fields.len() as u64, "field");
    let all = (0..list.fields.len()).map(|number| FieldRef { store, key, block, number }.text());
    Item::new([
        span(section_title(section.kind), theme::STRONG),
        span(format!(" · packet {} · {fields}", block.packet()), theme::QUIET),
        span(start_line.unwrap_or_default(), theme::QUIET),
    ])
    .right([cells::right(&format!("{wire} B"), 9, theme::STRONG)])
    .note(format!(
        "{plain} bytes of names and values were sent as {wire}. y copies all the fields."
    ))
    .full(all.collect::<Vec<_>>().join("\n"))
    .link(Link::packet(store.block_location(key, block)))
}

/// The rows of a `-bin` field whose value is a message of a known type, such as error details.
fn metadata(list: &Block, field: usize, schema: &Schema) -> Option<Vec<Item>> {
    let header = list.header(&list.fields[field])?;
    let message_type = schema.metadata_type(header.name)?;
    let outline = Outline::new(&grpc::binary_value(header.value)?, Some(&message_type));
    let (name, fields, mut lines) = (outline.type_name?, outline.fields?, Vec::new());
    message::field_lines(&fields, 0, &mut lines);
    let title = Item::styled(format!("    {name}"), theme::STRONG).full(Node::lines(&fields));
    let rows = lines.into_iter().map(|mut line| {
        line.item.left.insert(0, span("  ".repeat(line.depth + 3), theme::PLAIN));
        line.item
    });
    Some([title].into_iter().chain(rows).collect())
}

/// What a gRPC value stands for.
fn meaning(list: &Block, field: &Field) -> Option<String> {
    let header = list.header(field)?;
    match grpc::meaning(header.name, header.value)? {
        Meaning::Status(name) => Some(name.to_owned()),
        Meaning::Message(text) => (*text != *header.value).then(|| printable(&text).into_owned()),
        Meaning::Binary(bytes) => Some(hex::start(&bytes, 64)),
        Meaning::Binaries(values) => {
            Some(values.iter().map(|it| hex::start(it, 64)).collect::<Vec<_>>().join(", "))
        }
    }
}
