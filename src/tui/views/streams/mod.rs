//! Requests and responses: the list, and the selected one's headers, bodies and frames.

mod body;
mod exchange;
mod frames;
mod hops;
mod list;
mod timeline;
mod timing;
mod waterfall;

use std::rc::Rc;

use ratatui::layout::Rect;

use self::body::Document;
use self::exchange::Headers;
use self::frames::Frames;
use self::hops::HopRows;
use self::list::Columns;
use self::timeline::{Row, Timeline, Toggled};
use super::{Arrival, Hint, Reaction, Site, View, list_and_details};
use crate::flow::Role;
use crate::limits;
use crate::present::version_title;
use crate::store::{Location, Store, StreamRow};
use crate::tui::keys::{Action, Way};
use crate::tui::model::Model;
use crate::tui::widgets::{Memo, Pane};

const LIST: usize = 0;
const DETAILS: usize = 1;
const DEEPEST_ZOOM: usize = 24;

/// What is shown of the selected stream.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum Tab {
    #[default]
    Headers,
    Body(Role),
    Frames,
    Messages,
    Timing,
}

impl Tab {
    const ALL: [Self; 6] = [
        Self::Headers,
        Self::Body(Role::Client),
        Self::Body(Role::Server),
        Self::Frames,
        Self::Messages,
        Self::Timing,
    ];

    fn name(self) -> &'static str {
        match self {
            Self::Headers => "Headers",
            Self::Body(Role::Client) => "Request body",
            Self::Body(Role::Server) => "Response body",
            Self::Frames => "Frames",
            Self::Messages => "Messages",
            Self::Timing => "Timing",
        }
    }
}

/// A stream's number in the store, and how much of it is there.
#[derive(Clone, Copy, PartialEq, Eq)]
struct Revision {
    stream: u32,
    reported: u64,
    progress: u64,
    /// Reflection anywhere in the capture may name its messages.
    is_loaded: bool,
    is_linked: bool,
}

/// The selection in the Streams view.
#[derive(Clone, Default)]
pub struct Streams {
    /// A number in the store; `None` stands for the first in the list.
    stream: Option<u32>,
    tab: Tab,
    /// How often the waterfall's time is halved.
    zoom: usize,
    /// Of the details; `None` stands for the first, or for the first that a search has found.
    row: Option<usize>,
    headers: Memo<Revision, Headers>,
    frames: Memo<Revision, Frames>,
    body: Memo<(Revision, Role, usize), Document>,
    timeline: Memo<Revision, Timeline>,
    /// In the timeline of this stream.
    toggled: (u32, Toggled),
    timeline_rows: Memo<(Revision, Toggled), Vec<Row>>,
}

#[derive(Clone, Copy)]
struct Chosen<'a> {
    model: &'a Model,
    store: &'a Store,
    stream: &'a StreamRow,
    revision: Revision,
}

impl Streams {
    pub fn shown_body(&self) -> Option<Role> {
        if let Tab::Body(sender) = self.tab { Some(sender) } else { None }
    }

    fn position(&self, model: &Model) -> Option<usize> {
        let position = self.stream.map_or(0, |stream| model.lists.position(&model.store, stream));
        Some(position.min(model.lists.streams.len().checked_sub(1)?))
    }

    fn chosen<'a>(&self, model: &'a Model) -> Option<Chosen<'a>> {
        let (store, number) = (&model.store, model.lists.streams.get(self.position(model)?)?);
        let stream = store.stream(number);
        let progress = store.connection(stream.connection())?.progress_of(stream.id);
        Some(Chosen {
            model,
            store,
            stream,
            revision: Revision {
                stream: number,
                progress,
                reported: stream.revision(),
                is_loaded: store.is_complete(),
                is_linked: store.has_trace(number),
            },
        })
    }

    fn headers(&self, Chosen { model, store, stream, revision }: Chosen<'_>) -> Rc<Headers> {
        self.headers
            .get(revision, || Headers::new(store, stream, HopRows::new(model, revision.stream)))
    }

    fn frames(&self, Chosen { store, stream, revision, .. }: Chosen<'_>) -> Rc<Frames> {
        self.frames.get(revision, || Frames::new(store, stream))
    }

    fn body(&self, chosen: Chosen<'_>, role: Role, width: usize) -> Rc<Document> {
        let Chosen { store, stream, revision, .. } = chosen;
        self.body.get((revision, role, width), || {
            let Some(mut stored) = store.exchange(stream) else { return Document::default() };
            store.read_body(&mut stored, role, limits::SHOWN_BODY_BYTES);
            Document::new(&stored.exchange, role, &store.schema(stream.connection()), width)
        })
    }

    fn timeline(&self, Chosen { store, stream, revision, .. }: Chosen<'_>) -> Rc<Timeline> {
        self.timeline.get(revision, || Timeline::new(store, stream))
    }

    fn toggled(&self, chosen: Chosen<'_>) -> Toggled {
        let (stream, toggled) = &self.toggled;
        if *stream == chosen.revision.stream { toggled.clone() } else { Toggled::new() }
    }

    fn timeline_rows(&self, chosen: Chosen<'_>) -> Rc<Vec<Row>> {
        let toggled = self.toggled(chosen);
        let key = (chosen.revision, toggled.clone());
        self.timeline_rows.get(key, || self.timeline(chosen).rows(&toggled))
    }

    /// Folds or unfolds the selected row of the timeline.
    fn fold(&mut self, model: &Model) -> Option<()> {
        let chosen = self.chosen(model)?;
        let (number, mut toggled) = (self.row(model, chosen), self.toggled(chosen));
        let place = self.timeline_rows(chosen).get(number).filter(|it| it.is_open.is_some())?.place;
        if !toggled.remove(&place) {
            toggled.insert(place);
        }
        (self.toggled, self.row) = ((chosen.revision.stream, toggled), Some(number));
        Some(())
    }

    fn row(&self, model: &Model, chosen: Chosen<'_>) -> usize {
        let found = || match self.tab {
            Tab::Headers => self.headers(chosen).first_found(model.query()),
            Tab::Messages => {
                let place = self.timeline(chosen).most_telling(model.query())?;
                self.timeline_rows(chosen).iter().position(|row| row.place == place)
            }
            _ => None,
        };
        self.row.or_else(found).unwrap_or(0)
    }

    fn details<'a>(&self, model: &'a Model, chosen: Chosen<'a>, width: usize) -> Pane<'a> {
        let Chosen { store, stream, .. } = chosen;
        let has_frames = stream.version.major() > 1;
        let mut title = format!("Stream {}", stream.id);
        if !has_frames || store.has_mixed_versions() {
            title += &format!(" · {}", version_title(stream.version));
        }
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
                        "The capture holds no content from the {} on this stream.",
                        role.name()
                    ))
            }
            Tab::Messages => {
                let (timeline, rows) = (self.timeline(chosen), self.timeline_rows(chosen));
                let selected = self.row(model, chosen).min(rows.len().saturating_sub(1));
                let (header, is_cut) = (timeline.header(), timeline.is_cut());
                Pane::new(title, rows.len(), move |row| timeline.item(&rows[row], row == selected))
                    .header(header)
                    .or_else(match is_cut {
                        true => {
                            "No message ends within what the browser reads of this stream. \
                                 export --per message reads all of it."
                        }
                        false => {
                            "This stream carries no message of gRPC, protobuf or WebSocket, \
                                  and no server-sent event."
                        }
                    })
            }
            Tab::Timing => Pane::of(title, timing::items(store, stream, width))
                .or_else("A stream is timed once it is over, if its request is in the capture."),
            Tab::Frames => {
                let frames = self.frames(chosen);
                let header = frames.header();
                Pane::new(title, frames.len(), move |row| {
                    frames.item(store, row, stream.start).unwrap_or_default()
                })
                .header(header)
                .or_else(match has_frames {
                    true => "The capture holds no frame of this stream.",
                    false => "HTTP/1.x has no frames. 2 shows the stream's packets.",
                })
            }
        }
    }

    fn go_to_failure(&mut self, model: &Model, way: Way) -> Reaction {
        let (rows, position) = (&model.lists.streams, self.position(model).unwrap_or(0));
        let is_unsuccessful = |&number: &u32| model.store.stream(number).is_unsuccessful();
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
            _ => list_and_details(area, model.store.streams().len(), 50),
        }
    }

    fn pane<'a>(&'a self, site: Site<'a>) -> Pane<'a> {
        let lists = &site.model.lists;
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
                let columns = Columns::new(site.model, site.place, position, self.zoom);
                let row = move |row| {
                    lists
                        .streams
                        .get(row)
                        .map(|n| {
                            columns.item(site.model, n, (row == position).then_some(&*headers))
                        })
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
        let columns = Columns::new(site.model, site.place, position, self.zoom);
        columns.at(column, site.place.width()).map(Action::SortBy)
    }

    fn act(&mut self, site: Site<'_>, action: Action) -> Reaction {
        match action {
            Action::Magnify(way) => {
                self.zoom = way.step(self.zoom, 1, DEEPEST_ZOOM);
                Reaction::Moved
            }
            Action::Failure(way) => self.go_to_failure(site.model, way),
            Action::Fold if self.tab == Tab::Messages => {
                self.fold(site.model).map_or(Reaction::Ignored, |()| Reaction::Moved)
            }
            // A new order is read from its top.
            Action::Sort | Action::SortBy(_) | Action::Reverse => {
                (self.stream, self.row) = (None, None);
                Reaction::Ignored
            }
            _ => Reaction::Ignored,
        }
    }

    fn location(&self, site: Site<'_>) -> Option<Location> {
        let chosen = self.chosen(site.model)?;
        let row = self.row(site.model, chosen);
        let within = match self.tab {
            _ if site.pane == LIST => None,
            Tab::Headers => self.headers(chosen).location(chosen.store, row),
            Tab::Frames => self.frames(chosen).location(chosen.store, row),
            Tab::Messages => (self.timeline_rows(chosen).get(row))
                .map(|row| self.timeline(chosen).location(row.place)),
            Tab::Body(_) | Tab::Timing => None,
        };
        within
            .or_else(|| self.headers(chosen).first_location(chosen.store))
            .or(Some(chosen.stream.location()))
    }

    fn show(&mut self, location: Location, model: &Model) -> Arrival {
        let Some(number) = model.store.stream_near(location) else { return Arrival::default() };
        (self.stream, self.row) = (Some(number), None);
        let Some(chosen) = self.chosen(model).filter(|chosen| chosen.revision.stream == number)
        else {
            return Arrival::remark("The filter hides that stream. Esc clears it.");
        };
        if location.field.is_some() {
            self.tab = Tab::Headers;
        }
        self.row = match self.tab {
            Tab::Headers => self.headers(chosen).row_of(location),
            Tab::Frames => self.frames(chosen).row_of(location),
            Tab::Body(_) | Tab::Messages | Tab::Timing => None,
        };

        Arrival::at(if location.field.is_some() { DETAILS } else { LIST })
    }

    fn hints(&self, site: Site<'_>) -> Vec<Hint> {
        match site.pane {
            _ if site.model.lists.streams.len() == 0 => Vec::new(),
            LIST => vec![
                Hint("← →", "tab"),
                Hint("s", "sort"),
                Hint("n", "failure"),
                Hint("e", "export"),
                Hint("+ -", "zoom"),
            ],
            _ if self.tab == Tab::Messages => {
                vec![Hint("← →", "tab"), Hint("Space", "fold"), Hint("[ ]", "stream")]
            }
            _ => vec![Hint("← →", "tab"), Hint("[ ]", "stream"), Hint("Y", "curl")],
        }
    }
}
