//! The views. Each holds only what is selected, and makes its panes from that and the model.

mod connections;
mod findings;
mod packets;
mod sequence;
mod stats;
mod streams;
mod table;

use ratatui::layout::{Constraint, Layout, Rect, Spacing};

pub use self::table::uses_pane;
use super::keys::Action;
use super::link::ViewId;
use super::model::Model;
use super::widgets::{Pane, Placement};
use crate::store::Location;

/// From this width on, panes may stand side by side.
const WIDE: u16 = 140;

/// One of a view's panes.
#[derive(Clone, Copy)]
pub struct Site<'a> {
    pub model: &'a Model,
    /// Its number in the view's layout.
    pub pane: usize,
    pub place: Placement,
}

/// What a view made of an action.
pub enum Reaction {
    /// The view has no use of its own for the action.
    Ignored,
    Moved,
    Refused(&'static str),
}

/// How a view took over a location.
#[derive(Default)]
pub struct Arrival {
    /// The pane that shows the location best.
    pub pane: usize,
    pub remark: Option<&'static str>,
}

impl Arrival {
    fn at(pane: usize) -> Self {
        Self { pane, remark: None }
    }

    fn remark(remark: &'static str) -> Self {
        Self { pane: 0, remark: Some(remark) }
    }
}

/// A key in the footer.
#[derive(Clone, Copy)]
pub struct Hint(pub &'static str, pub &'static str);

/// One screen of panes.
pub trait View {
    /// The panes' areas, which share their borders.
    fn layout(&self, area: Rect, model: &Model) -> Vec<Rect>;
    fn pane<'a>(&'a self, site: Site<'a>) -> Pane<'a>;
    fn select(&mut self, site: Site<'_>, row: usize);

    fn click(&mut self, site: Site<'_>, row: usize, _column: usize) {
        self.select(site, row);
    }

    fn click_header(&self, _site: Site<'_>, _column: usize) -> Option<Action> {
        None
    }

    fn choose_tab(&mut self, _site: Site<'_>, _tab: usize) {}

    /// Sees each action before its usual meaning applies.
    fn act(&mut self, _site: Site<'_>, _action: Action) -> Reaction {
        Reaction::Ignored
    }

    /// What is selected, for the other views to follow.
    fn location(&self, site: Site<'_>) -> Option<Location>;
    fn show(&mut self, location: Location, model: &Model) -> Arrival;
    fn hints(&self, site: Site<'_>) -> Vec<Hint>;
}

/// One of each view.
#[derive(Clone, Default)]
pub struct Views {
    streams: streams::Streams,
    packets: packets::Packets,
    table: table::Table,
    connections: connections::Connections,
    findings: findings::Findings,
    stats: stats::Stats,
    sequence: sequence::Sequence,
}

impl Views {
    /// Whose body the Streams view shows.
    pub fn shown_body(&self) -> Option<crate::flow::Role> {
        self.streams.shown_body()
    }

    pub fn get(&self, id: ViewId) -> &dyn View {
        match id {
            ViewId::Streams => &self.streams,
            ViewId::Packets => &self.packets,
            ViewId::Table => &self.table,
            ViewId::Connections => &self.connections,
            ViewId::Findings => &self.findings,
            ViewId::Stats => &self.stats,
            ViewId::Sequence => &self.sequence,
        }
    }

    pub fn get_mut(&mut self, id: ViewId) -> &mut dyn View {
        match id {
            ViewId::Streams => &mut self.streams,
            ViewId::Packets => &mut self.packets,
            ViewId::Table => &mut self.table,
            ViewId::Connections => &mut self.connections,
            ViewId::Findings => &mut self.findings,
            ViewId::Stats => &mut self.stats,
            ViewId::Sequence => &mut self.sequence,
        }
    }
}

fn stacked<const N: usize>(area: Rect, heights: [Constraint; N]) -> [Rect; N] {
    Layout::vertical(heights).spacing(Spacing::Overlap(1)).areas(area)
}

/// A list above its details. The list takes what its rows need, up to `percent` of the height.
fn list_and_details(area: Rect, rows: usize, percent: u16) -> Vec<Rect> {
    const BORDERS_AND_HEADER: usize = 3;
    let most = usize::from(area.height) * usize::from(percent) / 100;
    let height = if rows == 0 { most } else { (rows + BORDERS_AND_HEADER).min(most) };
    stacked(area, [Constraint::Length(height as u16), Constraint::Fill(1)]).into()
}
