//! The browser without a terminal: keys in, screens out.

mod agreement;
mod content;
mod delays;
mod evidence;
mod habits;
mod hops;
mod http3;
mod messages;
mod robustness;
mod screens;
mod store;

use std::time::{Duration, Instant};

use ratatui::Terminal;
use ratatui::backend::TestBackend;
use ratatui::buffer::Buffer;
use ratatui::crossterm::event::{
    Event, KeyCode, KeyModifiers, MouseButton, MouseEvent, MouseEventKind,
};
use unicode_width::UnicodeWidthStr;

use super::app::{App, Effect};
use super::load::{self, Delivery};
use super::model::Model;
use crate::capture::{Capture, Input, Progress};
use crate::compression::{Block, Header};
use crate::engine::Options;
use crate::hpack::codec::{Decoder, Encoder, TableSize};
use crate::hpack::{Codec, Context};
use crate::http2::frame::END_STREAM;
use crate::store::Store;
use crate::testing::traffic::Conversation;
use crate::testing::{frames, in_repo};

/// `:method: GET`, `:scheme: http`, `:path: /` and `:authority: a.test`, which leave the table alone.
const GET: &[u8] = b"\x82\x86\x84\x01\x06a.test";

/// A literal that goes into the dynamic table.
fn inserted(name: &str, value: &str) -> Vec<u8> {
    [&[0x40], &frames::literals(&[(name, value)])[1..]].concat()
}

/// Both prefaces, in packets 4 and 5, and the client's acknowledgment in packet 6.
fn greeted() -> Conversation {
    let mut talk = Conversation::open();
    talk.client(frames::preface(&[]));
    talk.server([frames::settings(&[]), frames::settings_ack()].concat());
    talk.client(frames::settings_ack());
    talk
}

/// A GET with more fields, and a 200, in a packet each.
fn exchange(talk: &mut Conversation, stream: u32, fields: &[u8]) {
    talk.client(frames::headers(stream, END_STREAM, &[GET, fields].concat()));
    talk.server(frames::headers(stream, END_STREAM, b"\x88"));
}

/// The capture lacks the request of stream 3. Later ones use an entry from before it, and a new one.
fn lossy() -> Conversation {
    let mut talk = greeted();
    exchange(&mut talk, 1, &inserted("x-before", "hidden"));
    let lost = talk.packets.len();
    exchange(&mut talk, 3, &inserted("x-lost", "hidden"));
    exchange(&mut talk, 5, &[b"\xbf", &inserted("x-after", "known")[..]].concat());
    for stream in [7, 9, 11] {
        exchange(&mut talk, stream, b"\xc0\xbe");
    }
    talk.close().packets.remove(lost);
    talk
}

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

    fn of(input: Input) -> Self {
        Self::with(input, &Options::default())
    }

    fn with(input: Input, options: &Options) -> Self {
        let capture = Capture::open(std::slice::from_ref(&input)).unwrap();
        let mut model =
            Model::new(super::title(&capture), Store::new(vec![input]), capture.progress());
        model.store.schemas = options.schemas.clone();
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
        Self::with(Input::File(in_repo("captures").join(name)), &options)
    }

    fn blocks(codec: Codec, lists: &[&[(&str, &str)]]) -> Self {
        let (context, size) = (Context::default(), TableSize::DEFAULT);
        let (mut encoder, mut decoder) =
            (Encoder::new(codec, context, size), Decoder::new(codec, context, size));
        let mut store = Store::of_bare_blocks(codec, codec.history(context));
        for (number, list) in (1..).zip(lists) {
            let headers: Vec<_> = list
                .iter()
                .map(|(name, value)| Header { name: name.as_bytes(), value: value.as_bytes() })
                .collect();
            let (mut wire, mut block) = (Vec::new(), Block::explained());
            encoder.encode(&headers, &mut wire).unwrap();
            decoder.decode(&wire, number, &mut block);
            store.add_bare_block(number, &wire, &block);
        }
        Self::new(Model::new("blocks".to_owned(), store, Progress::default()))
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

    #[track_caller]
    fn sees_no(&mut self, text: &str) -> &mut Self {
        let screen = self.screen();
        assert!(!screen.contains(text), "{text:?} in\n{screen}");
        self
    }

    fn click(&mut self, text: &str) -> &mut Self {
        let (column, row) = self.find(text);
        self.mouse(MouseEventKind::Down(MouseButton::Left), column, row)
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
        self.app.message = None;
        self.settle();
        self
    }
}
