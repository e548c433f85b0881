//! The line at the bottom in which a filter, a packet number or a file name is typed.

use ratatui::crossterm::event::{Event, KeyCode, KeyEvent};
use tui_input::backend::crossterm::EventHandler;
use tui_input::{Input, InputRequest};

use crate::analysis::filter::FilterError;
use crate::compression::block::UnknownEntry;
use crate::text;
use crate::tui::export::BodyChoice;
use crate::tui::keys::Way;
use crate::tui::query::{self, Query};

/// What a prompt asks for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Purpose {
    Filter,
    Packet,
    Export,
    /// The folder to save this body in.
    Save(BodyChoice),
    Name(UnknownEntry),
    SaveNames,
}

/// Tab goes round the names that the word before the cursor may become.
struct Completion {
    /// The line before the word, and after the cursor.
    before: String,
    after: String,
    names: Vec<String>,
    chosen: usize,
}

/// A line that is being typed.
pub struct Prompt {
    pub purpose: Purpose,
    pub input: Input,
    /// Why Enter was refused.
    pub refusal: Option<String>,
    completion: Option<Completion>,
    lines: Vec<String>,
    /// How far back in the history the line is from, and what was typed before going there.
    recalled: Option<(usize, String)>,
}

impl Prompt {
    pub fn new(purpose: Purpose, text: &str) -> Self {
        Self {
            purpose,
            input: text.into(),
            refusal: None,
            completion: None,
            lines: Vec::new(),
            recalled: None,
        }
    }

    /// Starts with the first of the whole lines that Tab goes round.
    pub fn offering(purpose: Purpose, lines: Vec<String>) -> Self {
        let mut prompt = Self { lines, ..Self::new(purpose, "") };
        prompt.complete(None, Way::Forth);
        prompt
    }

    pub fn label(&self) -> &'static str {
        match self.purpose {
            Purpose::Filter => "Filter: ",
            Purpose::Packet => "Go to packet: ",
            Purpose::Export => "Export to: ",
            Purpose::Save(_) => "Save in folder: ",
            Purpose::Name(_) => "Assume: ",
            Purpose::SaveNames => "Save the names to: ",
        }
    }

    pub fn text(&self) -> &str {
        self.input.value().trim()
    }

    pub fn query(&self) -> Result<Option<Query>, FilterError> {
        Query::parse(self.input.value())
    }

    /// `history` holds earlier filters, oldest first.
    pub fn key(&mut self, key: KeyEvent, history: &[String]) {
        self.refusal = None;
        let completion = self.completion.take();
        match (self.purpose, key.code) {
            (Purpose::Filter | Purpose::Name(_), KeyCode::Tab) => {
                self.complete(completion, Way::Forth)
            }
            (Purpose::Filter | Purpose::Name(_), KeyCode::BackTab) => {
                self.complete(completion, Way::Back)
            }
            (Purpose::Filter, KeyCode::Up) => self.recall(history, Way::Forth),
            (Purpose::Filter, KeyCode::Down) => self.recall(history, Way::Back),
            (_, KeyCode::Char(c)) if text::is_unsafe(c) => {}
            _ => _ = self.input.handle_event(&Event::Key(key)),
        }
    }

    pub fn paste(&mut self, pasted: &str) {
        (self.refusal, self.completion) = (None, None);
        let (before, after) = self.around_cursor();
        let pasted = pasted.trim().replace(text::is_unsafe, " ");
        self.input = Input::from(format!("{before}{pasted}"));
        self.append_after_cursor(&after);
    }

    fn around_cursor(&self) -> (String, String) {
        let characters = || self.input.value().chars();
        (
            characters().take(self.input.cursor()).collect(),
            characters().skip(self.input.cursor()).collect(),
        )
    }

    fn append_after_cursor(&mut self, after: &str) {
        let cursor = self.input.cursor();
        self.input = Input::from(format!("{}{after}", self.input.value()));
        self.input.handle(InputRequest::SetCursor(cursor));
    }

    fn fresh_completion(&self) -> Completion {
        if self.purpose != Purpose::Filter {
            let typed = self.text().to_lowercase();
            let names = self.lines.iter().filter(|line| line.to_lowercase().contains(&typed));
            let (before, after) = Default::default();
            return Completion { names: names.cloned().collect(), before, after, chosen: 0 };
        }
        let (mut before, after) = self.around_cursor();
        let word =
            before.trim_end_matches(|c: char| c.is_ascii_alphanumeric() || "._".contains(c)).len();
        let word = before.split_off(word);
        Completion { names: query::completions(&before, &word), before, after, chosen: 0 }
    }

    /// What Tab offers, and which of them it has put in the line.
    pub fn offers(&self) -> (Vec<String>, Option<usize>) {
        match &self.completion {
            Some(completion) => (completion.names.clone(), Some(completion.chosen)),
            None => (self.fresh_completion().names, None),
        }
    }

    fn complete(&mut self, going: Option<Completion>, way: Way) {
        let completion = match going {
            Some(going) => {
                Completion { chosen: way.cycle(going.chosen, going.names.len()), ..going }
            }
            None => self.fresh_completion(),
        };
        if let Some(name) = completion.names.get(completion.chosen) {
            self.input = Input::from(format!("{}{name}", completion.before));
            self.append_after_cursor(&completion.after);
            self.completion = Some(completion);
        }
    }

    fn recall(&mut self, history: &[String], way: Way) {
        let (age, typed) =
            self.recalled.take().unwrap_or_else(|| (0, self.input.value().to_owned()));
        let lines: Vec<_> = std::iter::once(&typed)
            .chain(history.iter().rev().filter(|&line| *line != typed))
            .collect();
        let age = way.step(age, 1, lines.len());
        self.input = lines[age].as_str().into();
        self.recalled = (age > 0).then_some((age, typed));
    }
}
