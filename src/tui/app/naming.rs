//! Naming unknown entries, as an `--assume` file would.

use std::path::Path;

use super::prompt::{Prompt, Purpose};
use super::state::ViewState;
use super::{App, Effect, Message, Mode};
use crate::compression::block::UnknownEntry;
use crate::http::Assumptions;
use crate::text;
use crate::tui::model::Model;

/// The user's names, and what else can be offered for an entry.
#[derive(Default)]
pub struct Naming {
    pub assumptions: Assumptions,
    /// The paths of the schema's methods.
    pub methods: Vec<String>,
}

impl App {
    pub(super) fn ask_for_name(&mut self) -> Option<Effect> {
        let Some(unknown) = self.selection().and_then(|item| item.unknown) else {
            return self.refuse("Select a header field that is unknown.");
        };
        let methods = self.naming.methods.iter().filter(|_| unknown.may_be_path);
        let given = self.naming.assumptions.text_of(unknown.entry);
        let mut offers = Vec::new();
        for offer in
            given.into_iter().chain(unknown.guess).chain(methods.map(|it| format!(":path: {it}")))
        {
            let offer = text::printable(offer.as_bytes()).into_owned();
            if !offers.contains(&offer) {
                offers.push(offer);
            }
        }
        self.mode = Mode::Prompt(Prompt::offering(Purpose::Name(unknown.entry), offers));
        None
    }

    pub(super) fn name(
        &mut self,
        entry: UnknownEntry,
        text: &str,
    ) -> Result<Option<Effect>, String> {
        if !self.naming.assumptions.set(entry, text) {
            return Err("Give NAME, or NAME: VALUE.".to_owned());
        }
        let when = if self.model.store.is_complete() { "" } else { " once all is read" };
        self.message =
            Some(Message::Done(format!("The views will follow{when}. A saves the names.")));
        Ok(Some(Effect::Reread))
    }

    pub(super) fn save_names(&mut self, name: &str) -> Result<Option<Effect>, String> {
        let path = super::save::typed_path(name);
        if path.symlink_metadata().is_err() {
            return Ok(Some(Effect::SaveNames(path)));
        }
        if !holds_names(&path) {
            return Err(format!("{} exists, and is no --assume file.", text::file_name(&path)));
        }
        self.mode = Mode::Overwrite(Purpose::SaveNames, path);
        Ok(None)
    }

    /// Shows another reading of the same capture, at the same place.
    pub fn replace(&mut self, mut model: Model) {
        let (location, view) = (self.state.location(&self.model), self.state.current);
        let (area, is_zoomed) = (self.state.area, self.state.is_zoomed);
        model.is_exporting = self.model.is_exporting;
        (self.model, self.state) = (model, ViewState::new(view));
        (self.state.area, self.state.is_zoomed) = (area, is_zoomed);
        // Rows and entries of the old reading mean nothing in the new one.
        self.trail.clear();
        if matches!(self.mode, Mode::Popup(_)) {
            self.mode = Mode::Browse;
        }
        if let Some(location) = location {
            self.state.jump(view, location, &self.model);
        }
        if matches!(self.message, Some(Message::Done(_))) {
            self.message =
                Some(Message::Done("The views are up to date. A saves the names.".into()));
        }
    }
}

/// Only such a file may be replaced, so that a slip costs no capture and no key log.
fn holds_names(path: &Path) -> bool {
    const LONGEST: u64 = 1 << 20;
    path.metadata().is_ok_and(|file| file.is_file() && file.len() <= LONGEST)
        && std::fs::read_to_string(path).is_ok_and(|text| Assumptions::parse(&text).is_ok())
}
