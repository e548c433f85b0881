//! Requests and responses: the list, and the selected one's headers, bodies and frames.

mod body;
mod exchange;
mod list;

use std::rc::Rc;

use ratatui::layout::Rect;

use self::body::Document;
use self::exchange::{Frames, Headers};
use self::list::Columns;
use super::{Arrival, Hint, Reaction, Site, View, list_and_details};
use crate::flow::Role;
use crate::limits;
use crate::store::{Spot, Store, StreamRow};
use crate::tui::keys::{Action, Way};
use crate::tui::model::Model;
use crate::tui::widgets::{Memo, Pane};

const LIST: usize = 0;
const DETAILS: usize = 1;

#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum Tab {
    #[default]
    Headers,
    Body(Role),
    Frames,
}

impl Tab {
    const ALL: [Self; 4] =
        [Self::Headers, Self::Body(Role::Client), Self::Body(Role::Server), Self::Frames];

    fn name(self) -> &'static str {
        match self {
            Self::Headers => "Headers",
            Self::Body(Role::Client) => "Request body",
            Self::Body(Role::Server) => "Response body",
            Self::Frames => "Frames",
        }
    }
}

/// A stream's number in the index, and how much of it is there.
#[derive(Clone, Copy, PartialEq, Eq)]
struct Version {
    stream: u32,
    progress: u64,
    is_loaded: bool,
}

#[derive(Clone, Default)]
pub struct Streams {
    /// A number in the index; `None` stands for the first in the list.
    stream: Option<u32>,
    tab: Tab,
    /// Of the details; `None` stands for the first, or for the first that a search has found.
    row: Option<usize>,
    headers: Memo<Version, Headers>,
    frames: Memo<Version, Frames>,
    body: Memo<(Version, Role, usize), Document>,
}

#[derive(Clone, Copy)]
struct Chosen<'a> {
    index: &'a Store,
    stream: &'a StreamRow,
    version: Version,
}

impl Streams {
    fn position(&self, model: &Model) -> Option<usize> {
        let position = self.stream.map_or(0, |stream| model.lists.position(&model.index, stream));
        Some(position.min(model.lists.streams.len().checked_sub(1)?))
    }

    fn chosen<'a>(&self, model: &'a Model) -> Option<Chosen<'a>> {
        let (index, number) = (&model.index, model.lists.streams.get(self.position(model)?)?);
        let stream = index.stream(number);
        let progress = index.connection(stream.connection())?.progress_of(stream.id);
        Some(Chosen {
            index,
            stream,
            version: Version { stream: number, progress, is_loaded: index.is_complete() },
        })
    }

    fn headers(&self, Chosen { index, stream, version }: Chosen<'_>) -> Rc<Headers> {
        self.headers.get(version, || Headers::new(index, stream.connection(), stream.id))
    }

    fn frames(&self, Chosen { index, stream, version }: Chosen<'_>) -> Rc<Frames> {
        self.frames.get(version, || Frames::new(index, stream.connection(), stream.id))
    }

    fn body(&self, chosen: Chosen<'_>, role: Role, width: usize) -> Rc<Document> {
        let Chosen { index, stream, version } = chosen;
        self.body.get((version, role, width), || {
            let sent = index.body(stream.connection(), stream.id, role, limits::SHOWN_BODY_BYTES);
            Document::new(&sent, self.headers(chosen).head(role), width)
        })
    }

    fn row(&self, model: &Model, chosen: Chosen<'_>) -> usize {
        let found = || {
            (self.tab == Tab::Headers).then(|| self.headers(chosen).first_found(model.query()))?
        };
        self.row.or_else(found).unwrap_or(0)
    }

    fn details<'a>(&self, model: &'a Model, chosen: Chosen<'a>, width: usize) -> Pane<'a> {
        let Chosen { index, stream, .. } = chosen;
        let title = format!("Stream {}", stream.id);
        match self.tab {
            Tab::Headers => {
                let headers = self.headers(chosen);
                let layout = headers.layout(width);
                Pane::new(title, headers.len(), move |row| headers.item(model, row, layout))
                    .or_else("None of this stream's header blocks is in the capture. t shows its bodies and frames.")
            }
            Tab::Body(role) => {
                let body = self.body(chosen, role, width);
                let (selected, summary) =
                    (self.row.unwrap_or(0).min(body.len().saturating_sub(1)), body.summary.clone());
                Pane::new(title, body.len(), move |row| body.item(row, row == selected))
                    .note(summary)
                    .or_else(format!(
                        "The capture holds no DATA from the {} on this stream.",
                        role.name()
                    ))
            }
            Tab::Frames => {
                let frames = self.frames(chosen);
                let header = frames.header();
                Pane::new(title, frames.len(), move |row| {
                    frames.item(index, row, stream.start).unwrap_or_default()
                })
                .header(header)
                .or_else("The capture holds no frame of this stream.")
            }
        }
    }

    fn go_to_failure(&mut self, model: &Model, way: Way) -> Reaction {
        let (rows, position) = (&model.lists.streams, self.position(model).unwrap_or(0));
        let is_unsuccessful = |&number: &u32| model.index.stream(number).is_unsuccessful();
        let found = match way {
            Way::Forth => rows.iter().skip(position + 1).find(is_unsuccessful),
            Way::Back => rows.iter().rev().skip(rows.len() - position).find(is_unsuccessful),
        };
        match (found, way) {
            (None, Way::Forth) => Reaction::Refused("No later stream failed or has a 4xx status."),
            (None, Way::Back) => Reaction::Refused("No earlier stream failed or has a 4xx status."),
            (stream, _) => {
                (self.stream, self.row) = (stream, None);
                Reaction::Moved
            }
        }
    }
}

impl View for Streams {
    fn layout(&self, area: Rect, model: &Model) -> Vec<Rect> {
        match model.lists.streams.len() {
            0 => vec![area],
            _ => list_and_details(area, model.index.streams().len(), 50),
        }
    }

    fn pane<'a>(&'a self, site: Site<'a>) -> Pane<'a> {
        let Model { index, lists, .. } = site.model;
        match self.chosen(site.model) {
            None => Pane::blank("Streams", site.model.why_none("streams")),
            Some(chosen) if site.pane == DETAILS => {
                let tab = Tab::ALL.iter().position(|&tab| tab == self.tab).unwrap_or(0);
                self.details(site.model, chosen, site.place.width())
                    .at(self.row(site.model, chosen))
                    .tabs(Tab::ALL.map(Tab::name), tab)
            }
            Some(chosen) => {
                let headers = self.headers(chosen);
                let position = self.position(site.model).unwrap_or(0);
                let columns = Columns::new(site.model, site.place, position);
                let row = move |row| {
                    lists
                        .streams
                        .get(row)
                        .map(|n| columns.item(index, n, (row == position).then_some(&*headers)))
                        .unwrap_or_default()
                };
                Pane::new(list::title(site.model), lists.streams.len(), row)
                    .at(position)
                    .header(columns.header(lists.order))
            }
        }
    }

    fn select(&mut self, site: Site<'_>, row: usize) {
        if site.pane == LIST {
            (self.stream, self.row) = (site.model.lists.streams.get(row), None);
        } else {
            self.row = Some(row);
        }
    }

    fn choose_tab(&mut self, _: Site<'_>, tab: usize) {
        (self.tab, self.row) = (Tab::ALL[tab], None);
    }

    fn click_header(&self, site: Site<'_>, column: usize) -> Option<Action> {
        let position = self.position(site.model).filter(|_| site.pane == LIST)?;
        let columns = Columns::new(site.model, site.place, position);
        columns.at(column, site.place.width()).map(Action::SortBy)
    }

    fn act(&mut self, site: Site<'_>, action: Action) -> Reaction {
        match action {
            Action::Failure(way) => self.go_to_failure(site.model, way),
            // A new order is read from its top.
            Action::Sort | Action::SortBy(_) | Action::Reverse => {
                (self.stream, self.row) = (None, None);
                Reaction::Ignored
            }
            _ => Reaction::Ignored,
        }
    }

    fn spot(&self, site: Site<'_>) -> Option<Spot> {
        let chosen = self.chosen(site.model)?;
        let row = self.row(site.model, chosen);
        let within = match self.tab {
            _ if site.pane == LIST => None,
            Tab::Headers => self.headers(chosen).spot(chosen.index, row),
            Tab::Frames => self.frames(chosen).spot(chosen.index, row),
            Tab::Body(_) => None,
        };
        within
            .or_else(|| self.headers(chosen).first_spot(chosen.index))
            .or(Some(chosen.stream.spot()))
    }

    fn show(&mut self, spot: Spot, model: &Model) -> Arrival {
        let Some(number) = model.index.stream_near(spot) else { return Arrival::default() };
        (self.stream, self.row) = (Some(number), None);
        let Some(chosen) = self.chosen(model).filter(|chosen| chosen.version.stream == number)
        else {
            return Arrival::remark("The filter hides that stream. Esc clears it.");
        };
        if spot.field.is_some() {
            self.tab = Tab::Headers;
        }
        self.row = match self.tab {
            Tab::Headers => self.headers(chosen).row_of(spot),
            Tab::Frames => spot.frame.and_then(|frame| self.frames(chosen).row_of(frame)),
            Tab::Body(_) => None,
        };

        Arrival::at(if spot.field.is_some() { DETAILS } else { LIST })
    }

    fn hints(&self, site: Site<'_>) -> Vec<Hint> {
        match site.pane {
            _ if site.model.lists.streams.len() == 0 => Vec::new(),
            LIST => vec![
                Hint("← →", "tab"),
                Hint("s", "sort"),
                Hint("n", "failure"),
                Hint("e", "export"),
            ],
            _ => vec![Hint("← →", "tab"), Hint("[ ]", "stream"), Hint("Y", "curl")],
        }
    }
}
