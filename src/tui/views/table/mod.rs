//! One direction's dynamic table at a chosen block or field.

mod chart;
mod entries;
mod qpack;
mod uses;

use std::rc::Rc;

use ratatui::layout::{Constraint, Rect};

use self::entries::Entries;
pub use self::uses::uses_pane;
use super::{Arrival, Hint, Reaction, Site, View, stacked};
use crate::compression::history::{EntryKey, History, Moment};
use crate::store::{BlockKey, Connection, Location, Part, SideKey, Store, StoredBlock};
use crate::text::{counted, grouped};
use crate::tui::describe::{self, FieldRef, Layout};
use crate::tui::keys::{Action, Stride, Way};
use crate::tui::link::Link;
use crate::tui::model::Model;
use crate::tui::widgets::{Memo, Pane};

const FIELDS: usize = 0;
const ENTRIES: usize = 1;
const CHART: usize = 2;
/// What a field's value may keep of a row, so that the origin shows at 80 columns.
const VALUE_WIDTH: usize = 18;

/// The selection in the Table view.
#[derive(Clone, Default)]
pub struct Table {
    /// `None` stands for the capture's first.
    block: Option<BlockKey>,
    /// A row of the block; `None` is the whole block.
    row: Option<usize>,
    entry: Option<EntryKey>,
    /// For when `entry` is not in the table.
    entry_row: usize,
    touched_only: bool,
    entries: Memo<EntriesKey, Entries>,
}

#[derive(PartialEq)]
struct EntriesKey {
    side: SideKey,
    moment: Moment,
    touched_only: bool,
    blocks: usize,
}

/// The chosen block, read from the store.
struct Chosen {
    key: BlockKey,
    connection: Rc<Connection>,
    history: Option<Rc<History>>,
    block: StoredBlock,
    parts: Vec<Part>,
}

impl Chosen {
    /// An upgraded request is text too, but the table of its connection follows.
    fn has_table(&self) -> bool {
        self.block.section.version.major() > 1
    }

    fn block_count(&self) -> usize {
        self.connection.sides[self.key.side.direction].blocks.len()
    }

    fn field<'a>(&'a self, store: &'a Store, number: usize) -> FieldRef<'a> {
        FieldRef { store, key: self.key, block: &self.block, number }
    }
}

impl Table {
    fn chosen(&self, store: &Store) -> Option<Chosen> {
        let key = self.block.or(store.first_block())?;
        let block = store.block(key)?;
        Some(Chosen {
            key,
            connection: store.connection(key.side.connection)?,
            history: store.history(key.side),
            parts: block.parts(),
            block,
        })
    }

    fn field(&self, chosen: &Chosen) -> Option<usize> {
        chosen.parts.get(self.row?)?.field()
    }

    /// An instruction is shown with the table as the next field leaves it.
    fn moment(&self, chosen: &Chosen) -> Moment {
        let rest = self.row.and_then(|row| chosen.parts.get(row..)).unwrap_or_default();
        Moment { block: chosen.key.number, field: rest.iter().find_map(|part| part.field()) }
    }

    fn entries(&self, chosen: &Chosen) -> Rc<Entries> {
        let (side, moment) = (chosen.key.side, self.moment(chosen));
        let key = EntriesKey {
            side,
            moment,
            touched_only: self.touched_only,
            blocks: chosen.block_count(),
        };

        self.entries.get(key, || {
            let known_received = chosen.block.qpack.as_ref().map(|step| step.known_received);
            Entries::at(chosen.history.as_deref(), moment, self.touched_only, known_received)
        })
    }

    fn entry_row(&self, entries: &Entries) -> usize {
        self.entry.and_then(|key| entries.row_of(key)).unwrap_or(self.entry_row)
    }

    fn go_to_block(&mut self, key: BlockKey) {
        (self.block, self.row, self.entry_row) = (Some(key), None, 0);
    }

    fn step(&mut self, chosen: &Chosen, way: Way, by: usize) -> Reaction {
        let number = way.step(chosen.key.number, by, chosen.block_count());
        if number == chosen.key.number {
            return Reaction::Refused(match way {
                Way::Back => "This is the first block of this direction.",
                Way::Forth => "This is the last block of this direction.",
            });
        }
        // A field's entry was selected only for the field's sake.
        self.entry = self.entry.filter(|_| self.row.is_none());
        self.go_to_block(BlockKey { number, ..chosen.key });
        Reaction::Moved
    }

    /// To the same stream if it has a block there, or else to the same time.
    fn turn(&mut self, chosen: &Chosen) -> Reaction {
        let direction = chosen.key.side.direction.opposite();
        let of_stream =
            chosen.connection.blocks_of(chosen.block.section.subject(), direction).first().copied();
        let Some(number) =
            of_stream.or(chosen.connection.sides[direction].block_near(chosen.block.packet()))
        else {
            return Reaction::Refused("The other direction has no header block.");
        };
        self.go_to_block(BlockKey { side: SideKey { direction, ..chosen.key.side }, number });
        self.entry = None;
        Reaction::Moved
    }

    fn fields_pane<'a>(&self, site: Site<'a>, chosen: Chosen) -> Pane<'a> {
        let (store, envelope) = (&site.model.store, chosen.block.section.envelope);
        let count = grouped(chosen.block_count() as u64);
        let mut title = format!("Block {}/{count} · ", grouped(chosen.key.number as u64 + 1));
        title += &match store.is_capture() {
            true => {
                let SideKey { connection, direction } = chosen.key.side;
                let way = chosen.connection.way(direction);
                format!(
                    "{way} · conn {connection} · stream {} · packet {}",
                    envelope.stream, envelope.last.packet
                )
            }
            false => format!("{} · {}", store.codec, counted(envelope.wire_bytes, "byte")),
        };
        title.extend(chosen.block.is_instructions().then_some(" · encoder"));
        let layout = Layout::new([&chosen.block], site.place.width(), VALUE_WIDTH);
        let (len, note) = (chosen.parts.len(), self.block_note(&chosen));
        let row = move |row: usize| match chosen.parts[row] {
            Part::Remark(number) => describe::remark(&chosen.block, &chosen.block.remarks[number]),
            Part::Field(number) => {
                let field = chosen.field(store, number);
                let uses = field.entry().map(|entry| Link::uses(chosen.key.side, entry));
                let bytes = store.is_capture().then(|| Link::packet(field.location()));
                field.item(layout).link(field.origin().or(uses).or(bytes))
            }
        };
        Pane::new(title, len, row).at(self.row).note(note).or_else("The block is empty.")
    }

    fn block_note(&self, chosen: &Chosen) -> String {
        let (section, list) = (&chosen.block.section, &chosen.block.section.list);
        let (fields, plain) =
            (counted(list.fields.len() as u64, "field"), grouped(list.plain_bytes() as u64));
        let (kind, wire) = (qpack::title(&chosen.block), grouped(section.envelope.wire_bytes));
        let changes = match chosen.has_table() {
            true => self.entries(chosen).changes(),
            false => "is plain text".to_owned(),
        };
        let waits = chosen.block.qpack.as_ref().map(qpack::waits).unwrap_or_default();
        waits
            + &match section.reason() {
                Some(reason) => format!("{kind}, not complete: {reason}. It {changes}."),
                None => format!(
                    "{kind}: {fields}, {plain} bytes sent as {wire}. It {changes}. ↓ steps through its fields."
                ),
            }
    }
}

impl View for Table {
    fn layout(&self, area: Rect, model: &Model) -> Vec<Rect> {
        match self.chosen(&model.store) {
            None => return vec![area],
            Some(chosen) if !chosen.has_table() => {
                return stacked(area, [Constraint::Fill(1), Constraint::Length(5)]).into();
            }
            Some(_) => {}
        }
        let fields = Constraint::Length((area.height * 2 / 5).min(18));
        let chart = Constraint::Length((area.height / 6 + 1).clamp(3, 8));
        stacked(area, [fields, Constraint::Fill(1), chart]).into()
    }

    fn pane<'a>(&'a self, site: Site<'a>) -> Pane<'a> {
        let Some(chosen) = self.chosen(&site.model.store) else {
            return Pane::blank("Table", site.model.why_none("header blocks"));
        };
        match site.pane {
            FIELDS => self.fields_pane(site, chosen),
            _ if !chosen.has_table() => {
                Pane::blank("Table", "HTTP/1.x has no table: it sends every field in full.")
            }
            ENTRIES => {
                let entries = self.entries(&chosen);
                let row = self.entry_row(&entries);
                let pane = entries.pane(site, chosen.key.side).at(row);
                pane.tabs(["All", "Touched"], self.touched_only.into())
            }
            _ => chart::pane(chosen.history.as_deref(), chosen.key.number, site.place),
        }
    }

    fn select(&mut self, site: Site<'_>, row: usize) {
        let store = &site.model.store;
        let Some(chosen) = self.chosen(store) else { return };
        if site.pane == FIELDS {
            self.row = Some(row);
            self.entry = self.field(&chosen).and_then(|number| chosen.field(store, number).entry());
            self.entry_row = 0;
        } else if site.pane == ENTRIES {
            (self.entry, self.entry_row) = (self.entries(&chosen).key_at(row), row);
        }
    }

    fn click(&mut self, site: Site<'_>, row: usize, column: usize) {
        match self.chosen(&site.model.store) {
            Some(chosen) if site.pane == CHART => {
                let number = chart::block_at(column, chosen.block_count(), site.place.width());
                self.go_to_block(BlockKey { number, ..chosen.key });
            }
            _ => self.select(site, row),
        }
    }

    fn choose_tab(&mut self, _: Site<'_>, tab: usize) {
        (self.touched_only, self.entry_row) = (tab == 1, 0);
    }

    fn act(&mut self, site: Site<'_>, action: Action) -> Reaction {
        let Some(chosen) = self.chosen(&site.model.store) else { return Reaction::Ignored };
        let (blocks, columns) = (chosen.block_count(), site.place.width().max(1));
        match (action, site.pane) {
            (Action::Sideways(way), CHART) => self.step(&chosen, way, blocks.div_ceil(columns)),
            (Action::Move(way, Stride::All), CHART) => self.step(&chosen, way, blocks),
            (Action::Move(way, Stride::Page | Stride::HalfPage), CHART) => {
                self.step(&chosen, way, blocks.div_ceil(10))
            }
            (Action::Move(way, Stride::Row), CHART)
            | (Action::Step(way) | Action::Sideways(way), _) => self.step(&chosen, way, 1),
            (Action::Move(Way::Back, Stride::Row), FIELDS)
                if self.row.is_none_or(|row| row == 0) =>
            {
                (self.row, self.entry) = (None, None);
                Reaction::Moved
            }
            (Action::Direction, _) => self.turn(&chosen),
            _ => Reaction::Ignored,
        }
    }

    fn location(&self, site: Site<'_>) -> Option<Location> {
        let chosen = self.chosen(&site.model.store)?;
        Some(Location {
            field: self.field(&chosen),
            ..site.model.store.block_location(chosen.key, &chosen.block)
        })
    }

    fn show(&mut self, location: Location, model: &Model) -> Arrival {
        let store = &model.store;
        let Some(key) = location.block.or_else(|| store.block_near(location)) else {
            let has_other = location.connection.is_some() && store.first_block().is_some();
            let remark = "That connection has no header block; this is another one's table.";
            return Arrival { pane: FIELDS, remark: has_other.then_some(remark) };
        };
        self.go_to_block(key);
        self.entry = location.entry;
        if let (Some(number), Some(chosen)) = (location.field, self.chosen(store)) {
            self.row = chosen.parts.iter().position(|&part| part == Part::Field(number));
            self.entry =
                location.entry.or_else(|| chosen.field(store, self.field(&chosen)?).entry());
        }
        Arrival::at(FIELDS)
    }

    fn hints(&self, site: Site<'_>) -> Vec<Hint> {
        if site.model.store.first_block().is_none() {
            return Vec::new();
        }
        let mut hints = vec![Hint("[ ]", "block")];
        let has_table = self.chosen(&site.model.store).is_some_and(|chosen| chosen.has_table());
        hints.extend((site.pane == CHART).then_some(Hint("← →", "scrub")));
        hints.extend(site.model.store.is_capture().then_some(Hint("d", "direction")));
        hints.extend(
            has_table.then_some(Hint("t", if self.touched_only { "all" } else { "touched" })),
        );
        hints
    }
}
