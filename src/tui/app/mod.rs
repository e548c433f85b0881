//! The browser's state, and what each action does to it. Nothing here touches the terminal.

mod draw;
mod naming;
mod popup;
mod prompt;
mod save;
mod state;

use std::path::PathBuf;

use ratatui::crossterm::event::{
    Event, KeyCode, KeyEvent, KeyEventKind, KeyModifiers, MouseButton, MouseEvent, MouseEventKind,
};
use ratatui::layout::Position;

use self::naming::Naming;
use self::popup::Popup;
use self::prompt::{Prompt, Purpose};
use self::state::ViewState;
use super::curl;
use super::export::BodyChoice;
use super::keys::{Action, Keymap, Stride, Way};
use super::link::{Link, Target, ViewId};
use super::model::Model;
use super::query::Query;
use super::views::Reaction;
use super::widgets::Item;
use crate::export::Format;
use crate::limits;
use crate::redact::Level;
use crate::store::Location;
use crate::text::{self, counted, grouped};

const WHEEL_ROWS: usize = 3;
const DEFAULT_EXPORT: &str = "streams.har";
const DEFAULT_NAMES: &str = "assume.txt";

/// What only the event loop can do.
#[derive(Debug, PartialEq, Eq)]
pub enum Effect {
    Copy(String),
    Export(PathBuf),
    /// In this folder.
    SaveBody(BodyChoice, PathBuf),
    /// An entry has been named.
    Reread,
    SaveNames(PathBuf),
    Refresh,
    Suspend,
    Quit,
}

/// What takes the keys.
enum Mode {
    Browse,
    Popup(Popup),
    Prompt(Prompt),
    Overwrite(Purpose, PathBuf),
}

/// Stands in place of the note until the next key.
pub enum Message {
    Done(String),
    Refused(String),
}

/// A screen that Backspace returns to.
struct Visit {
    state: ViewState,
    query: Option<Query>,
}

/// The whole browser, apart from its terminal.
pub struct App {
    pub model: Model,
    pub message: Option<Message>,
    pub naming: Naming,
    state: ViewState,
    trail: Vec<Visit>,
    mode: Mode,
    keymap: Keymap,
    /// Filters that were entered, oldest first.
    history: Vec<String>,
    export_name: String,
    body_folder: String,
    /// What the next export takes out.
    pub redaction: Option<Level>,
    has_colour: bool,
    /// Where each view's name is in the top row.
    tab_columns: Vec<(ViewId, std::ops::Range<u16>)>,
}

impl App {
    pub fn new(model: Model, has_colour: bool) -> Self {
        let first = if model.store.is_capture() { ViewId::Streams } else { ViewId::Table };
        Self {
            history: model.query().map(|query| query.text.clone()).into_iter().collect(),
            model,
            message: None,
            naming: Naming::default(),
            state: ViewState::new(first),
            trail: Vec::new(),
            mode: Mode::Browse,
            keymap: Keymap::default(),
            export_name: DEFAULT_EXPORT.to_owned(),
            body_folder: ".".to_owned(),
            redaction: None,
            has_colour,
            tab_columns: Vec::new(),
        }
    }

    pub fn input(&mut self, event: Event) -> Option<Effect> {
        match (event, &mut self.mode) {
            (Event::Key(key), _) if key.kind != KeyEventKind::Release => return self.key(key),
            (Event::Mouse(mouse), Mode::Browse | Mode::Popup(_)) => return self.mouse(mouse),
            (Event::Paste(text), Mode::Prompt(prompt)) => prompt.paste(&text),
            _ => {}
        }
        None
    }

    pub fn warn(&mut self, warnings: &[String]) {
        if !warnings.is_empty() {
            self.refuse(format!("Warning: {}.", warnings.join("; ")));
        }
    }

    /// Call after the model has grown.
    pub fn follow(&mut self) {
        if self.state.is_following && self.model.is_piped() {
            let site = self.state.sites(&self.model)[0];
            self.state.move_selection(site, Way::Forth, Stride::All);
            self.state.is_following = !self.model.store.is_complete() || self.model.is_behind();
        }
    }

    fn key(&mut self, key: KeyEvent) -> Option<Effect> {
        self.message = None;
        let is_interrupt = (key.code, key.modifiers) == (KeyCode::Char('c'), KeyModifiers::CONTROL);
        match std::mem::replace(&mut self.mode, Mode::Browse) {
            Mode::Prompt(_) | Mode::Overwrite(..) if is_interrupt || key.code == KeyCode::Esc => {
                None
            }
            Mode::Prompt(prompt) if key.code == KeyCode::Enter => self.submit(prompt),
            Mode::Prompt(prompt)
                if (prompt.purpose, key.code) == (Purpose::Export, KeyCode::Tab) =>
            {
                self.redaction = match self.redaction {
                    None => Some(Level::Credentials),
                    Some(Level::Credentials) => Some(Level::Strict),
                    Some(Level::Strict) => None,
                };
                self.mode = Mode::Prompt(prompt);
                None
            }
            Mode::Prompt(mut prompt) => {
                prompt.key(key, &self.history);
                self.mode = Mode::Prompt(prompt);
                None
            }
            Mode::Overwrite(purpose, path) if matches!(key.code, KeyCode::Char('y' | 'Y')) => {
                let is_export = purpose == Purpose::Export;
                Some(if is_export { Effect::Export(path) } else { Effect::SaveNames(path) })
            }
            Mode::Overwrite(purpose, _) => self.prompt(purpose),
            mode => {
                self.mode = mode;
                let action = self.keymap.action(key)?;
                self.apply(action)
            }
        }
    }

    fn mouse(&mut self, mouse: MouseEvent) -> Option<Effect> {
        let position = Position::new(mouse.column, mouse.row);
        let way = match mouse.kind {
            MouseEventKind::ScrollUp => Way::Back,
            MouseEventKind::ScrollDown => Way::Forth,
            MouseEventKind::Down(MouseButton::Left) => return self.click(position),
            _ => return None,
        };
        if matches!(self.mode, Mode::Browse) {
            self.state.set_focus(self.state.site_at(position, &self.model)?);
        }
        (0..WHEEL_ROWS).find_map(|_| self.apply(Action::Move(way, Stride::Row)))
    }

    fn click(&mut self, position: Position) -> Option<Effect> {
        self.message = None;
        if let Mode::Popup(popup) = &mut self.mode {
            if !popup.click(&self.model.store, self.state.area, position) {
                self.mode = Mode::Browse;
            }
        } else if position.y == 0 {
            let (view, _) =
                self.tab_columns.iter().find(|(_, columns)| columns.contains(&position.x))?;
            return self.apply(Action::Show(*view));
        } else {
            let action = self.state.click(self.state.site_at(position, &self.model)?, position)?;
            return self.apply(action);
        }
        None
    }

    pub fn apply(&mut self, action: Action) -> Option<Effect> {
        match action {
            Action::Quit => return Some(Effect::Quit),
            Action::Refresh => return Some(Effect::Refresh),
            Action::Suspend => return Some(Effect::Suspend),
            Action::Copy => return self.copy(),
            _ if matches!(self.mode, Mode::Popup(_)) => return self.apply_in_popup(action),
            _ if !self.model.store.is_capture() && needs_capture(action) => {
                return self
                    .refuse("These blocks have no capture around them: there is only the table.");
            }
            _ => {}
        }
        match self.state.offer(action, &self.model) {
            Reaction::Ignored => self.apply_as_usual(action),
            Reaction::Moved => None,
            Reaction::Refused(why) => self.refuse(why),
        }
    }

    fn apply_as_usual(&mut self, action: Action) -> Option<Effect> {
        let model = &self.model;
        match action {
            Action::Show(view) => {
                let remark = self.state.switch(view, model)?;
                return self.refuse(remark);
            }
            Action::Move(way, stride) => {
                self.state.move_selection(self.state.focused(model), way, stride)
            }
            Action::Step(way) => {
                self.state.move_selection(self.state.sites(model)[0], way, Stride::Row)
            }
            Action::Tab(way) | Action::Sideways(way) => self.state.cycle_tab(way, model),
            Action::Focus(way) => self.state.move_focus(way, model),
            Action::Zoom => self.state.is_zoomed ^= true,
            Action::Follow => return self.follow_link(self.selection()?.link?),
            Action::Return => return self.go_back(),
            Action::Read => self.mode = Mode::Popup(Popup::text(self.reading()?)),
            Action::Help => self.mode = Mode::Popup(Popup::help()),
            Action::GoToPacket => return self.prompt(Purpose::Packet),
            Action::EditFilter => return self.prompt(Purpose::Filter),
            Action::Export | Action::SaveBody if model.is_exporting => {
                return self.refuse("An export is still under way.");
            }
            Action::Export => return self.prompt(Purpose::Export),
            Action::SaveBody => return self.choose_body(),
            Action::NameEntry => return self.ask_for_name(),
            Action::SaveNames if self.naming.assumptions.is_empty() => {
                return self.refuse("No entry has been named yet: a names the selected one.");
            }
            Action::SaveNames => return self.prompt(Purpose::SaveNames),
            Action::FilterBySelection => return self.filter_by_selection(),
            Action::CopyCurl => return self.copy_curl(),
            Action::Sort | Action::Reverse if self.state.current == ViewId::Streams => {
                let order = model.lists.order;
                self.model.sort(if action == Action::Sort {
                    order.next()
                } else {
                    order.reversed()
                });
            }
            Action::SortBy(column) => self.model.sort(model.lists.order.toggled(column)),
            Action::Cancel if self.state.is_zoomed => self.state.is_zoomed = false,
            Action::Cancel if model.query().is_some() => self.model.filter(None),
            Action::Close => return Some(Effect::Quit),
            _ => {}
        }
        None
    }

    fn apply_in_popup(&mut self, action: Action) -> Option<Effect> {
        let Mode::Popup(popup) = &mut self.mode else { return None };
        match action {
            Action::Move(way, stride) => popup.go(&self.model.store, self.state.area, way, stride),
            Action::Fold => popup.go(&self.model.store, self.state.area, Way::Forth, Stride::Page),
            Action::Follow => {
                let link = self.selection().and_then(|item| item.link);
                self.mode = Mode::Browse;
                return self.follow_link(link?);
            }
            Action::Cancel | Action::Close | Action::Return | Action::Help | Action::Read => {
                self.mode = Mode::Browse;
            }
            Action::Show(_) => {
                self.mode = Mode::Browse;
                return self.apply(action);
            }
            _ => {}
        }
        None
    }

    fn refuse(&mut self, why: impl Into<String>) -> Option<Effect> {
        self.message = Some(Message::Refused(why.into()));
        None
    }

    fn selection(&self) -> Option<Item> {
        let store = &self.model.store;
        match &self.mode {
            Mode::Popup(popup) => {
                popup.pane(store, popup.place(store, self.state.area)).selection()
            }
            _ => self.state.view().pane(self.state.focused(&self.model)).selection(),
        }
    }

    /// The selection and its note, neither cut short.
    fn reading(&self) -> Option<String> {
        let pane = self.state.view().pane(self.state.focused(&self.model));
        let item = pane.selection().unwrap_or_default();
        let parts = [item.text(), if item.note.is_empty() { pane.note } else { item.note }];
        Some(parts.join("\n\n").trim().to_owned()).filter(|text| !text.is_empty())
    }

    fn copy(&mut self) -> Option<Effect> {
        let whole = match &self.mode {
            Mode::Popup(popup) => popup.whole_text().map(str::to_owned),
            _ => None,
        };
        let Some(text) = whole.or_else(|| Some(self.selection()?.text())) else {
            return self.refuse("Nothing is selected.");
        };
        let size = counted(text.len() as u64, "byte");
        self.message =
            Some(Message::Done(format!("Copied {size}: {}", text::excerpt(text.as_bytes()))));
        Some(Effect::Copy(text))
    }

    fn choose_body(&mut self) -> Option<Effect> {
        let location = self.state.location(&self.model).unwrap_or_default();
        match save::body_at(&self.model.store, location, self.state.shown_body()) {
            Ok(body) => self.prompt(Purpose::Save(body)),
            Err(why) => self.refuse(why),
        }
    }

    fn copy_curl(&mut self) -> Option<Effect> {
        let location = self.state.location(&self.model).unwrap_or_default();
        let stream = location.connection.zip(location.stream);
        let store = &self.model.store;
        let Some(number) =
            stream.and_then(|(id, stream)| store.stream_at(id, stream, location.packet))
        else {
            return self.refuse("Select a stream first.");
        };
        match curl::for_stream(store, store.stream(number)) {
            Ok(curl::Command { text, caveat }) => {
                let caveat = caveat.map_or(String::new(), |caveat| format!(" ({caveat})"));
                self.message = Some(Message::Done(format!(
                    "Copied{caveat}: {}",
                    text::excerpt(text.as_bytes())
                )));
                Some(Effect::Copy(text))
            }
            Err(why) => self.refuse(format!("No curl command: {why}.")),
        }
    }

    fn leave_trail(&mut self) {
        if self.trail.len() == limits::BACK_STEPS {
            self.trail.remove(0);
        }
        self.trail.push(Visit { state: self.state.clone(), query: self.model.query().cloned() });
    }

    fn go_back(&mut self) -> Option<Effect> {
        let Some(Visit { mut state, query }) = self.trail.pop() else {
            return self.refuse("There is nothing to go back to.");
        };
        state.area = self.state.area;
        self.state = state;
        self.model.filter(query);
        None
    }

    fn jump(&mut self, view: ViewId, location: Location) -> Option<Effect> {
        self.leave_trail();
        let remark = self.state.jump(view, location, &self.model)?;
        self.refuse(remark)
    }

    fn follow_link(&mut self, link: Link) -> Option<Effect> {
        match link.target {
            Target::View(view, location) => return self.jump(view, location),
            Target::Uses(side, entry) => {
                self.mode = Mode::Popup(Popup::uses(&self.model.store, side, entry))
            }
            Target::Filter(text) => return self.filter_streams(&text),
            Target::NextPane => self.state.move_focus(Way::Forth, &self.model),
        }
        None
    }

    fn filter_by_selection(&mut self) -> Option<Effect> {
        let Some(term) = self.selection().and_then(|item| item.term) else {
            return self.refuse("Select a header field, an address or a stream to filter by.");
        };
        let text = self.model.query().map_or(term.clone(), |query| query.and(&term));
        self.filter_streams(&text)
    }

    /// Sets the filter, and shows what it selects.
    fn filter_streams(&mut self, text: &str) -> Option<Effect> {
        let query = match Query::parse(text) {
            Ok(query) => query,
            Err(mistake) => return self.refuse(mistake.message),
        };
        self.leave_trail();
        if self.state.current != ViewId::Packets {
            self.state.switch(ViewId::Streams, &self.model);
        }
        self.set_filter(query);
        None
    }

    fn set_filter(&mut self, query: Option<Query>) {
        if self.state.current == ViewId::Streams {
            self.state.set_focus(self.state.sites(&self.model)[0]);
        }
        if let Some(Query { text, .. }) = &query {
            self.history.retain(|earlier| earlier != text);
            self.history.push(text.clone());
        }
        self.model.filter(query);
    }

    fn prompt(&mut self, purpose: Purpose) -> Option<Effect> {
        let text = match purpose {
            Purpose::Filter => self.model.query().map_or("", |query| &query.text),
            Purpose::Packet | Purpose::Name(_) => "",
            Purpose::SaveNames => DEFAULT_NAMES,
            Purpose::Export => &self.export_name,
            Purpose::Save(_) => &self.body_folder,
        };
        self.mode = Mode::Prompt(Prompt::new(purpose, text));
        None
    }

    fn submit(&mut self, mut prompt: Prompt) -> Option<Effect> {
        let outcome = match prompt.purpose {
            Purpose::Filter => prompt.query().map_err(|mistake| mistake.message).map(|query| {
                self.set_filter(query);
                None
            }),
            Purpose::Name(entry) => self.name(entry, prompt.text()),
            _ if prompt.text().is_empty() => Ok(None),
            Purpose::Packet => self.go_to_packet(prompt.text()),
            Purpose::Export => self.export(prompt.text()),
            Purpose::Save(body) => {
                prompt.text().clone_into(&mut self.body_folder);
                Ok(Some(Effect::SaveBody(body, save::typed_path(prompt.text()))))
            }
            Purpose::SaveNames => self.save_names(prompt.text()),
        };
        outcome.unwrap_or_else(|why| {
            prompt.refusal = Some(why);
            self.mode = Mode::Prompt(prompt);
            None
        })
    }

    fn go_to_packet(&mut self, text: &str) -> Result<Option<Effect>, String> {
        let store = &self.model.store;
        let number = text.replace(',', "").parse().ok();
        let Some((packet, record)) =
            number.and_then(|number| Some((number, store.packet(number)?)))
        else {
            return Err(format!(
                "Give a number from 1 to {}.",
                grouped(store.packet_count() as u64)
            ));
        };
        let location = Location {
            packet: Some(packet),
            connection: record.connection(),
            ..Location::default()
        };
        let stays = self.state.current == ViewId::Table;
        Ok(self.jump(if stays { ViewId::Table } else { ViewId::Packets }, location))
    }

    fn export(&mut self, name: &str) -> Result<Option<Effect>, String> {
        name.clone_into(&mut self.export_name);
        let path = save::typed_path(name);
        if self.redaction.is_some() && Format::of_file(&path) == Some(Format::Pcapng) {
            return Err("Packets cannot be redacted. Tab keeps everything.".to_owned());
        }
        if path.is_dir() {
            return Err(format!("{} is a directory.", text::file_name(&path)));
        }
        // Writing to a pipe could block for good, and quitting waits for the export.
        if path.metadata().is_ok_and(|it| !it.is_file()) {
            return Err(format!("{} is no regular file.", text::file_name(&path)));
        }
        if path.symlink_metadata().is_ok() {
            self.mode = Mode::Overwrite(Purpose::Export, path);
            return Ok(None);
        }
        Ok(Some(Effect::Export(path)))
    }
}

fn needs_capture(action: Action) -> bool {
    use Action::{CopyCurl, Direction, EditFilter, Export, FilterBySelection, GoToPacket, Show};
    matches!(action, CopyCurl | Direction | EditFilter | Export | FilterBySelection | GoToPacket)
        || action == Action::SaveBody
        || matches!(action, Action::NameEntry | Action::SaveNames)
        || matches!(action, Show(view) if view != ViewId::Table)
}
