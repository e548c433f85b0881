//! Every packet: the list, the dissection tree, and the bytes.

use std::rc::Rc;

use foldhash::HashMap;
use ratatui::layout::{Constraint, Layout, Rect, Spacing};

use super::{Arrival, Hint, Reaction, Site, View, WIDE, stacked};
use crate::finding::Severity;
use crate::limits;
use crate::store::rows::Rows;
use crate::store::{Location, Store};
use crate::tui::dissect::{Summary, Tree, Window};
use crate::tui::keys::{Action, Way};
use crate::tui::link::Link;
use crate::tui::model::Model;
use crate::tui::theme;
use crate::tui::widgets::cells::{self, span};
use crate::tui::widgets::hex::{self, Hex};
use crate::tui::widgets::{Item, Memo, Pane};

const LIST: usize = 0;
const TREE: usize = 1;
const BYTES: usize = 2;
/// Sixteen bytes a row, with the pane's border.
const BYTES_WIDTH: u16 = 76;

/// A byte of one of the dissection's sources.
#[derive(Clone, Copy)]
struct Cursor {
    source: usize,
    byte: usize,
}

/// The selection in the Packets view, and what is unfolded.
#[derive(Clone, Default)]
pub struct Packets {
    /// Before the first, this is 0.
    packet: u64,
    ignores_filter: bool,
    /// `None` stands for the packet's most telling node.
    node: Option<usize>,
    /// Set while the selection was made in the bytes.
    cursor: Option<Cursor>,
    /// The nodes of this packet that were folded or unfolded.
    opened: HashMap<usize, bool>,
    /// The same by class, as it was when this packet was chosen.
    habits: HashMap<&'static str, bool>,
    next_habits: HashMap<&'static str, bool>,
    tree: Memo<(u64, u64), Tree>,
}

impl Packets {
    fn matching<'a>(&self, model: &'a Model) -> Option<&'a Rows> {
        model
            .lists
            .selected
            .as_ref()
            .map(|selected| &selected.packets)
            .filter(|_| !self.ignores_filter)
    }

    fn len(&self, model: &Model) -> usize {
        self.matching(model).map_or(model.store.packet_count(), Rows::len)
    }

    fn number_at(&self, model: &Model, row: usize) -> Option<u64> {
        match self.matching(model) {
            Some(rows) => rows.get(row).map(u64::from),
            None => Some(row as u64 + 1),
        }
    }

    fn row(&self, model: &Model) -> Option<usize> {
        let row = match self.matching(model) {
            Some(rows) => rows.position(|packet| u64::from(packet) < self.packet),
            None => self.packet.saturating_sub(1) as usize,
        };
        Some(row.min(self.len(model).checked_sub(1)?))
    }

    fn number(&self, model: &Model) -> Option<u64> {
        self.number_at(model, self.row(model)?)
    }

    fn tree(&self, model: &Model) -> Rc<Tree> {
        let number = self.number(model).unwrap_or(0);
        let key = (number, model.store.revision());
        self.tree.get(key, || Tree::of(&model.store, number).unwrap_or_default())
    }

    fn go_to(&mut self, packet: u64) {
        (self.packet, self.node, self.cursor) = (packet, None, None);
        self.opened.clear();
        self.habits.clone_from(&self.next_habits);
    }

    fn node(&self, tree: &Tree) -> Option<usize> {
        let first_http = || tree.nodes.iter().position(|node| node.is_http());
        let last_layer = || tree.nodes.iter().rposition(|node| node.depth == 0);
        let chosen = self.node.filter(|&node| node < tree.nodes.len());
        chosen.or_else(first_http).or_else(last_layer)
    }

    /// What lies around the selected node is open for as long as it is selected.
    fn is_open(&self, tree: &Tree, node: usize, selected: Option<usize>) -> bool {
        let Some(class) = tree.nodes[node].class else { return false };
        let chosen = self.opened.get(&node).or(self.habits.get(class.name));
        chosen.copied().unwrap_or(class.starts_open)
            || selected.is_some_and(|selected| tree.ancestors(selected).any(|outer| outer == node))
    }

    fn visible(&self, tree: &Tree) -> Vec<usize> {
        let (selected, mut deepest) = (self.node(tree), 0);
        let mut is_visible = |&node: &usize| {
            let depth = tree.nodes[node].depth;
            let is_visible = depth <= deepest;
            if is_visible {
                deepest = depth + usize::from(self.is_open(tree, node, selected));
            }
            is_visible
        };
        (0..tree.nodes.len()).filter(|node| is_visible(node)).collect()
    }

    /// Leaves open what the selection has opened, so that no row moves.
    fn select_node(&mut self, tree: &Tree, node: usize) {
        let around = self.node(tree).into_iter().flat_map(|selected| tree.ancestors(selected));
        self.opened.extend(around.map(|outer| (outer, true)).collect::<Vec<_>>());
        (self.node, self.cursor) = (Some(node), None);
    }

    /// Folds or unfolds; where that is done already, goes to the parent or the first child.
    fn fold(&mut self, tree: &Tree, way: Option<Way>) -> Option<()> {
        let node = self.node(tree)?;
        let is_open = self.is_open(tree, node, None);
        match (tree.nodes[node].class, way) {
            (Some(_), Some(Way::Forth)) if is_open => self.select_node(tree, node + 1),
            (_, Some(Way::Back)) if !is_open => self.select_node(tree, tree.nodes[node].parent?),
            (class, _) => {
                self.next_habits.insert(class?.name, !is_open);
                self.opened.insert(node, !is_open);
            }
        }
        Some(())
    }

    fn marked(&self, tree: &Tree) -> Option<Window> {
        Some(tree.nodes[self.node(tree)?].window.clone())
    }

    fn cursor(&self, tree: &Tree) -> Option<Cursor> {
        let at_node =
            || self.marked(tree).map(|w| Cursor { source: w.source, byte: w.range.start });
        self.cursor.filter(|cursor| cursor.source < tree.sources.len()).or_else(at_node)
    }

    fn put_cursor(&mut self, tree: &Tree, source: usize, byte: usize) {
        let byte = byte.min(tree.sources[source].bytes.len().saturating_sub(1));
        self.cursor = Some(Cursor { source, byte });
        self.node = tree.node_at(source, byte).or(self.node);
    }

    /// `place` gives the byte's place in the row, from the cursor's present byte.
    fn select_byte(&mut self, site: Site<'_>, row: usize, place: impl Fn(Hex, usize) -> usize) {
        let tree = self.tree(site.model);
        if let Some(Cursor { source, byte }) = self.cursor(&tree) {
            let hex = Hex::new(tree.sources[source].bytes.len(), site.place.width());
            self.put_cursor(&tree, source, row * hex.per_row + place(hex, byte));
        }
    }

    fn list<'a>(&'a self, site: Site<'a>) -> Pane<'a> {
        let model = site.model;
        let columns = Columns::new(&model.store, site.place.width());
        let row = move |row| {
            self.number_at(model, row).map(|n| columns.item(&model.store, n)).unwrap_or_default()
        };
        let pane =
            Pane::new("Packets", self.len(model), row).at(self.row(model)).header(columns.header());
        match model.query() {
            Some(_) => pane
                .tabs(["Matching", "All"], self.ignores_filter.into())
                .or_else(model.why_none("packets")),
            None if model.store.is_complete() => pane.or_else("The capture holds no packets."),
            None => pane.or_else(model.why_none("packets")),
        }
    }

    fn tree_pane<'a>(&'a self, tree: Rc<Tree>) -> Pane<'a> {
        let (visible, selected) = (self.visible(&tree), self.node(&tree));
        let (len, at) = (visible.len(), visible.iter().position(|&node| Some(node) == selected));
        let row = move |row: usize| {
            let node = &tree.nodes[visible[row]];
            let mark = match node.class {
                None => ' ',
                Some(_) if self.is_open(&tree, visible[row], selected) => '▾',
                Some(_) => '▸',
            };
            let mut item = node.item.clone().full(node.item.text());
            item.left.insert(0, span(format!("{}{mark} ", "  ".repeat(node.depth)), theme::QUIET));
            item
        };
        Pane::new("Dissection", len, row).at(at)
    }

    fn bytes_pane(&self, site: Site<'_>, tree: Rc<Tree>) -> Option<Pane<'static>> {
        let (Cursor { source, byte }, window) = (self.cursor(&tree)?, self.marked(&tree)?);
        let marked = if window.source == source { window.range } else { 0..0 };
        let bytes = &tree.sources[source].bytes;
        let (hex, cursor) = (Hex::new(bytes.len(), site.place.width()), self.cursor.map(|_| byte));
        let node = tree.nodes[self.node(&tree)?].item.clone();
        let note = format!("Byte {byte}: {}", cells::plain(&node.left));
        let copied = hex::spaced(
            &bytes[marked.start..marked.end.min(marked.start + limits::SHOWN_BODY_BYTES)],
        );
        let names: Vec<_> = tree.sources.iter().map(|source| source.name.clone()).collect();
        let (len, at) = (hex.rows(bytes.len()), byte / hex.per_row);
        let extent = if cursor.is_some() { 0 } else { hex.rows(marked.end).saturating_sub(at + 1) };
        let row = move |row| {
            let item = Item::new(hex.row(&tree.sources[source].bytes, row, &marked, cursor));
            if row == at { item.full(&copied).link(node.link.clone()) } else { item }
        };
        Some(
            Pane::new("", len, row)
                .at(at)
                .extend_selection(extent)
                .tabs(names, source)
                .note(note)
                .picture(),
        )
    }
}

impl View for Packets {
    fn layout(&self, area: Rect, _: &Model) -> Vec<Rect> {
        let share =
            |percent: u32| Constraint::Length((u32::from(area.height) * percent / 100) as u16);
        if area.width < WIDE {
            return stacked(area, [share(35), Constraint::Fill(1), share(28)]).into();
        }
        let [list, rest] = stacked(area, [share(40), Constraint::Fill(1)]);
        let beside = Layout::horizontal([Constraint::Fill(1), Constraint::Length(BYTES_WIDTH)]);
        let [tree, bytes] = beside.spacing(Spacing::Overlap(1)).areas(rest);
        vec![list, tree, bytes]
    }

    fn pane<'a>(&'a self, site: Site<'a>) -> Pane<'a> {
        match site.pane {
            LIST => self.list(site),
            TREE => self.tree_pane(self.tree(site.model)),
            _ => self.bytes_pane(site, self.tree(site.model)).unwrap_or(Pane::blank("Bytes", "")),
        }
    }

    fn select(&mut self, site: Site<'_>, row: usize) {
        match site.pane {
            LIST => self.go_to(self.number_at(site.model, row).unwrap_or(0)),
            TREE => {
                let tree = self.tree(site.model);
                if let Some(&node) = self.visible(&tree).get(row) {
                    self.select_node(&tree, node);
                }
            }
            _ => self.select_byte(site, row, |hex, byte| byte % hex.per_row),
        }
    }

    fn click(&mut self, site: Site<'_>, row: usize, column: usize) {
        if site.pane == BYTES {
            return self.select_byte(site, row, |hex, _| hex.place_at(column));
        }
        self.select(site, row);
        let tree = self.tree(site.model);
        if site.pane == TREE
            && self.node(&tree).is_some_and(|node| column / 2 == tree.nodes[node].depth)
        {
            self.fold(&tree, None);
        }
    }

    fn choose_tab(&mut self, site: Site<'_>, tab: usize) {
        if site.pane == LIST {
            self.go_to(self.number(site.model).unwrap_or(self.packet));
            self.ignores_filter = tab == 1;
        } else {
            self.put_cursor(&self.tree(site.model), tab, 0);
        }
    }

    fn act(&mut self, site: Site<'_>, action: Action) -> Reaction {
        let tree = self.tree(site.model);
        let has_link = self.node(&tree).is_some_and(|node| tree.nodes[node].item.link.is_some());
        match (action, site.pane, self.cursor(&tree)) {
            (Action::Sideways(way), BYTES, Some(Cursor { source, byte })) => {
                self.put_cursor(&tree, source, way.step(byte, 1, usize::MAX));
            }
            (Action::Sideways(way), TREE, _) => _ = self.fold(&tree, Some(way)),
            (Action::Follow, TREE, _) if !has_link => _ = self.fold(&tree, None),
            (Action::Fold, ..) => _ = self.fold(&tree, None),
            _ => return Reaction::Ignored,
        }
        Reaction::Moved
    }

    fn location(&self, site: Site<'_>) -> Option<Location> {
        let tree = self.tree(site.model);
        let telling = tree.nodes.iter().find(|node| node.location.block.is_some());
        let telling = telling.or(tree.nodes.iter().find(|node| node.location.stream.is_some()));
        let selected = &tree.nodes[self.node(&tree)?];
        let is_chosen = self.node.is_some() && selected.is_http();
        Some(telling.filter(|_| !is_chosen).unwrap_or(selected).location)
    }

    fn show(&mut self, location: Location, model: &Model) -> Arrival {
        let Some(packet) = location.packet else { return Arrival::default() };
        self.go_to(packet);
        self.ignores_filter = false;
        self.ignores_filter = self.number(model) != Some(packet);
        let tree = self.tree(model);
        let find = |fits: &dyn Fn(&Location) -> bool| {
            tree.nodes.iter().position(|node| fits(&node.location))
        };
        self.node = (location.block.and_then(|_| {
            find(&|node| node.block == location.block && node.field == location.field)
        }))
        .or_else(|| location.frame.and_then(|_| find(&|node| node.frame == location.frame)))
        .or_else(|| location.stream.and_then(|_| find(&|node| node.stream == location.stream)));
        Arrival::at(if location.field.is_some() { TREE } else { LIST })
    }

    fn hints(&self, site: Site<'_>) -> Vec<Hint> {
        match site.pane {
            LIST => vec![Hint(":", "go to")],
            TREE => vec![Hint("← →", "fold"), Hint("[ ]", "packet")],
            _ if self.tree(site.model).sources.len() > 1 => {
                vec![Hint("t", "tab"), Hint("[ ]", "packet")]
            }
            _ => vec![Hint("[ ]", "packet")],
        }
    }
}

/// The widths of the packet list, in cells.
#[derive(Clone, Copy)]
struct Columns {
    number: usize,
    time: usize,
    /// Of the source, and of the destination where there is room for it.
    address: usize,
    has_destination: bool,
}

impl Columns {
    fn new(store: &Store, width: usize) -> Self {
        let widest = |number| Summary::addresses(store, number)?.iter().map(String::len).max();
        let samples =
            (0..8).filter_map(|eighth| widest(1 + eighth * store.packet_count() as u64 / 8));
        let address = samples.max().unwrap_or(0).clamp(11, (width / 5).max(11));
        Self {
            number: cells::digits(store.packet_count() as u64).max(3),
            time: cells::digits(store.duration().as_secs()) + 7,
            address,
            has_destination: width >= 90,
        }
    }

    fn row(self, [number, time, source, destination, protocol, length]: [&str; 6]) -> cells::Cells {
        let mut row = vec![
            cells::right(number, self.number, theme::PLAIN),
            cells::right(time, self.time, theme::QUIET),
            cells::left(source, self.address, theme::PLAIN),
        ];
        row.extend(
            self.has_destination.then(|| cells::left(destination, self.address, theme::PLAIN)),
        );
        row.extend([
            cells::left(protocol, 6, theme::ACCENT),
            cells::right(length, 5, theme::QUIET),
        ]);
        row
    }

    fn header(self) -> Item {
        let mut row = self.row(["No.", "Time", "Source", "Destination", "Proto", "Len"]);
        row.push(span("Info", theme::PLAIN));
        Item::new(row)
    }

    fn item(self, store: &Store, number: u64) -> Item {
        let (Some(record), Some(summary)) = (store.packet(number), Summary::of(store, number))
        else {
            return Item::styled(
                format!("{number}  can no longer be read from its file"),
                theme::WARNING,
            );
        };
        let Summary { addresses: [source, destination], protocol, info, is_http } = summary;
        let time = format!("{:.6}", record.time.since(store.start()).as_secs_f64());
        let length = record.original_len.to_string();
        let mut row =
            self.row([&number.to_string(), &time, &source, &destination, protocol, &length]);
        let (mut note, mut style) = (format!("{source} → {destination}: {info}"), theme::PLAIN);
        if let Some(finding) = store.worst_finding_at(number) {
            let severity = store.finding_record(finding).code.severity();
            style = theme::severity(severity.max(Severity::Warning));
            row.push(span("! ", style));
            note = format!(
                "{}: {}",
                severity.name(),
                store.finding(finding).map(|f| f.message).unwrap_or_default()
            );
        } else if !is_http {
            style = theme::QUIET;
        }
        row.push(span(info, style));
        let term = record.connection().map(|connection| format!("connection == {connection}"));
        Item::new(row).note(note).term(term).link(Link::details())
    }
}
