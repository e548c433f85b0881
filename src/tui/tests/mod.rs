//! The browser without a terminal: keys in, screens out.

use std::time::{Duration, Instant};

use ratatui::Terminal;
use ratatui::backend::TestBackend;
use ratatui::buffer::Buffer;
use ratatui::crossterm::event::{Event, KeyCode, KeyModifiers, MouseEvent, MouseEventKind};
use unicode_width::UnicodeWidthStr;

use super::app::{App, Effect};
use super::index::Index;
use super::load::{self, Delivery};
use super::model::Model;
use crate::capture::{Capture, Input};
use crate::engine::Options;
use crate::testing::in_repo;

struct User {
    app: App,
    terminal: Terminal<TestBackend>,
    effects: Vec<Effect>,
}

impl User {
    fn new(model: Model) -> Self {
        let terminal = Terminal::new(TestBackend::new(80, 24)).unwrap();
        let mut user = Self { app: App::new(model, true), terminal, effects: Vec::new() };
        user.settle();
        user
    }

    fn of(input: Input, options: &Options) -> Self {
        let capture = Capture::open(std::slice::from_ref(&input)).unwrap();
        let mut model =
            Model::new(super::title(&capture), Index::new(vec![input]), capture.progress());
        for delivery in load::start(capture, options).unwrap() {
            match delivery {
                Delivery::Batch(batch) => model.take(batch),
                Delivery::End(tally) => {
                    model.complete(format!("{} packets", tally.unwrap().packets))
                }
            }
        }
        Self::new(model)
    }

    /// A sample capture, with the samples' key log.
    fn open(name: &str) -> Self {
        let options = Options::default();
        options.keys.add_file(&in_repo("captures/tls.keys")).unwrap();
        Self::of(Input::File(in_repo("captures").join(name)), &options)
    }

    fn in_memory(capture: Vec<u8>) -> Self {
        Self::of(Input::Memory(capture.into()), &Options::default())
    }

    fn settle(&mut self) {
        self.app.model.work(Instant::now() + Duration::from_secs(3600));
        self.terminal.draw(|frame| self.app.draw(frame)).unwrap();
    }

    fn resize(&mut self, width: u16, height: u16) -> &mut Self {
        self.terminal.backend_mut().resize(width, height);
        self.settle();
        self
    }

    fn send(&mut self, event: Event) -> &mut Self {
        self.effects.extend(self.app.input(event));
        self.settle();
        self
    }

    /// Each character is a key; control characters and arrows stand for theirs.
    fn press(&mut self, keys: &str) -> &mut Self {
        for key in keys.chars() {
            let code = match key {
                '\n' => KeyCode::Enter,
                '\t' => KeyCode::Tab,
                '\x1b' => KeyCode::Esc,
                '⌫' => KeyCode::Backspace,
                '↑' => KeyCode::Up,
                '⇟' => KeyCode::PageDown,
                other => KeyCode::Char(other),
            };
            self.send(Event::Key(code.into()));
        }
        self
    }

    fn mouse(&mut self, kind: MouseEventKind, column: u16, row: u16) -> &mut Self {
        self.send(Event::Mouse(MouseEvent { kind, column, row, modifiers: KeyModifiers::NONE }))
    }

    fn buffer(&self) -> &Buffer {
        self.terminal.backend().buffer()
    }

    fn screen(&self) -> String {
        let rows = self.buffer().content.chunks(self.buffer().area.width.max(1).into());
        let line = |row: &[ratatui::buffer::Cell]| {
            row.iter().map(|cell| cell.symbol()).collect::<String>()
        };
        rows.map(|row| line(row).trim_end().to_owned()).collect::<Vec<_>>().join("\n")
    }

    /// The column and row at which some text starts.
    fn find(&self, text: &str) -> (u16, u16) {
        let screen = self.screen();
        let mut lines = screen.lines().zip(0..);
        let found =
            lines.find_map(|(line, row)| Some((line[..line.find(text)?].width() as u16, row)));
        found.unwrap_or_else(|| panic!("no {text:?} in\n{screen}"))
    }

    #[track_caller]
    fn sees(&mut self, text: &str) -> &mut Self {
        let screen = self.screen();
        assert!(screen.contains(text), "no {text:?} in\n{screen}");
        self
    }

    /// What `y` gives.
    fn copy(&mut self) -> String {
        match self.press("y").effects.pop() {
            Some(Effect::Copy(text)) => text,
            _ => panic!("nothing was copied from\n{}", self.screen()),
        }
    }

    /// Moves down to the first row whose text holds this.
    fn go_to(&mut self, text: &str) -> &mut Self {
        let is_there = |user: &mut Self| {
            user.press("j").copy().lines().next().is_some_and(|line| line.contains(text))
        };
        assert!((0..300).any(|_| is_there(self)), "no row with {text:?} in\n{}", self.screen());
        self.press("\u{1}")
    }
}
