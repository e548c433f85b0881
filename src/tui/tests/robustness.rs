//! No size, key or capture makes the browser panic, or puts a control character on the screen.

use fastrand::Rng;
use ratatui::crossterm::event::{MouseButton, MouseEventKind};

use super::{GET, User, greeted, inserted, lossy};
use crate::capture::Input;
use crate::engine::Options;
use crate::hpack::Codec;
use crate::http2::frame::{END_STREAM, ErrorCode};
use crate::testing::{corpus, entries, frames, in_repo};
use crate::text::is_unsafe;
use crate::tui::app::Effect;

const KEYS: [&str; 44] = [
    "1",
    "1",
    "2",
    "2",
    "3",
    "3",
    "4",
    "5",
    "6",
    "j",
    "jjjjj",
    "k",
    "h",
    "l",
    "lll",
    "G",
    "gg",
    "⇟",
    "\t",
    "\t",
    "\n",
    "\n",
    "⌫",
    "\x1b",
    "[",
    "]",
    "t",
    "T",
    "z",
    "s",
    "S",
    "n",
    "N",
    " ",
    "d",
    "f",
    "v",
    "y",
    "Y",
    "?",
    ":7\n\x1b",
    "/e\n\x1b",
    "/日本\t(",
    "e",
];

impl User {
    fn is_safe(&self) -> bool {
        let copied = self.effects.iter().filter_map(|effect| match effect {
            Effect::Copy(text) => Some(text.clone()),
            _ => None,
        });
        copied.chain([self.screen()]).all(|text| !text.contains(|c| c != '\n' && is_unsafe(c)))
    }

    fn wander(&mut self, random: &mut Rng, steps: usize) {
        for _ in 0..steps {
            let area = self.buffer().area;
            let (column, row) = (random.u16(..area.width), random.u16(..area.height));
            match random.u8(..40) {
                0 => self.resize(random.u16(1..30), random.u16(1..12)),
                1 | 2 => self.resize(random.u16(30..170), random.u16(8..40)),
                3..=6 => self.mouse(MouseEventKind::Down(MouseButton::Left), column, row),
                7 => self.mouse(MouseEventKind::ScrollDown, column, row),
                _ => self.press(KEYS[random.usize(..KEYS.len())]),
            };
            assert!(self.is_safe(), "{:?}\n{}", self.effects, self.screen());
            self.effects.clear();
        }
    }
}

#[test]
fn every_view_draws_at_every_small_size() {
    let mut user = User::open("tls.pcap");
    let sizes = [1, 2, 3, 4, 5, 7, 10, 13, 24];
    for keys in ["1", "tt", "2", "3", "\t\n", "4", "5", "6", "?", "\x1b/path\n", "/(", "\x1b:"] {
        user.resize(80, 24).press(keys);
        for (width, height) in
            sizes.into_iter().flat_map(|width| sizes.map(|height| (width, height)))
        {
            assert!(user.resize(width, height).is_safe());
        }
    }
    user.resize(80, 24).sees("Go to packet:");
}

#[test]
fn random_keys_on_the_samples() {
    for (seed, name) in (0..).zip(["tls", "grpc", "nghttp2", "curl-upgrade"]) {
        User::open(&format!("{name}.pcap")).wander(&mut Rng::with_seed(seed), 250);
    }
    User::of(lossy().input()).wander(&mut Rng::with_seed(9), 250);
    User::open("http3.pcapng").wander(&mut Rng::with_seed(10), 250);
}

#[test]
fn random_keys_on_bare_blocks() {
    for (seed, codec) in (0..).zip(Codec::ALL) {
        let lists: [&[_]; 3] = [&[("x-a", "1"), ("x-b", "2")], &[], &[("x-a", "3"), ("x-b", "2")]];
        User::blocks(codec, &lists).wander(&mut Rng::with_seed(seed), 100);
    }
}

/// A capture with a few bytes changed, or a stretch cut out.
fn damaged(mut capture: Vec<u8>, random: &mut Rng) -> Input {
    const FILE_HEADER: usize = 24;
    for _ in 0..random.usize(1..40) {
        let at = random.usize(FILE_HEADER..capture.len());
        capture[at] = random.u8(..);
    }
    Input::Memory(capture.into())
}

#[test]
fn random_keys_on_damaged_captures() {
    for (seed, name) in (0..12).zip(["showcase", "grpc", "nghttp2"].into_iter().cycle()) {
        let mut random = Rng::with_seed(seed);
        let capture = std::fs::read(in_repo(&format!("captures/{name}.pcap"))).unwrap();
        User::of(damaged(capture, &mut random)).wander(&mut random, 60);
    }
}

#[test]
fn captured_controls_are_shown_and_copied_as_escapes() {
    let hostile = "\x1b]0;title\x07\u{202e}\u{9b}2J";
    let request =
        frames::literals(&[(":path", hostile), (":authority", hostile), ("grpc-message", hostile)]);
    let response = frames::literals(&[(":status", "200"), ("content-type", hostile)]);
    let mut talk = greeted();
    talk.client(frames::headers(
        1,
        0,
        &[&GET[..2], &request, &inserted(hostile, hostile)].concat(),
    ));
    talk.client(frames::data(1, END_STREAM, hostile.as_bytes()));
    talk.server(frames::headers(1, 0, &response));
    talk.server(frames::data(1, END_STREAM, format!("[\"{}\"]", "\u{202e}").as_bytes()));
    talk.server(frames::goaway(1, ErrorCode::PROTOCOL_ERROR, hostile.as_bytes()));
    let mut user = User::of(talk.close().input());
    for view in "123456".chars() {
        user.resize(200, 60).press(&view.to_string());
        for keys in ["\t", "t"].repeat(12).into_iter().chain(["jy"; 12]) {
            assert!(
                user.press(keys).press("yY").is_safe(),
                "{:?}\n{}",
                user.effects,
                user.screen()
            );
        }
    }
    user.press("3").sees(r"\x1b]0;title\x07\u{202e}\u{9b}2J");
    user.wander(&mut Rng::with_seed(1), 300);
}

#[test]
#[ignore = "needs H2SCOPE_CORPUS"]
fn random_keys_on_the_corpus() {
    let options = Options::default();
    let folders =
        ["cases", "http3"].map(corpus).into_iter().flat_map(entries).filter(|path| path.is_dir());
    let (keys, others): (Vec<_>, Vec<_>) = folders
        .flat_map(entries)
        .partition(|path| path.extension().is_some_and(|end| end == "keys"));
    keys.iter().for_each(|path| _ = options.keys.add_file(path).unwrap());
    let captures: Vec<_> =
        others.into_iter().filter(|path| path.to_string_lossy().contains(".pcap")).collect();
    assert!(!captures.is_empty());
    for (seed, path) in (0..).zip(captures) {
        println!("{}", path.display());
        User::with(Input::File(path), &options).wander(&mut Rng::with_seed(seed), 150);
    }
}
