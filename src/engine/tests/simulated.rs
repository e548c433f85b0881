//! Made-up traffic that is hard to guess at: few constants, values that come back, small tables.

use fastrand::Rng;

use super::recording::Recording;
use crate::compression::Header;
use crate::engine::KeyFiles;
use crate::hpack::rfc7541::Encoder;
use crate::http2::frame::{END_STREAM, SettingId};
use crate::testing::frames;
use crate::testing::traffic::Conversation;

const NAMES: [&str; 12] = [
    "accept",
    "user-agent",
    "content-type",
    "cache-control",
    "etag",
    "date",
    "x-tenant",
    "x-request-id",
    "x-region",
    "authorization",
    "x-flags",
    "x-trace",
];

/// How one field of a program behaves.
struct Habit {
    name: &'static str,
    /// The chance that a section has it.
    presence: f32,
    /// The chance that its value changes, and how many values it has.
    change: f32,
    values: u32,
    value: u32,
}

/// One end, with its own fields and one of the ways in which encoders index them.
struct Program {
    habits: Vec<Habit>,
    encoder: Encoder,
}

impl Program {
    fn new(rng: &mut Rng, table_size: usize) -> Self {
        let mut names = NAMES;
        rng.shuffle(&mut names);
        let count = rng.usize(2..9);
        let habit = |&name| {
            let kinds = [(0.0, 1), (0.0, 1), (0.03, 1000), (1.0, 3), (1.0, 20), (1.0, u32::MAX)];
            let (change, values) = rng.choice(kinds).unwrap();
            let presence = rng.choice([1.0, 1.0, 1.0, 0.5, 0.1]).unwrap();
            Habit { name, presence, change, values, value: 0 }
        };
        let habits = names[..count].iter().map(habit).collect();
        let encoder = match rng.u8(..3) {
            0 => Encoder::new(table_size),
            1 => Encoder::indexing_all_except(table_size, [":path", "etag", "authorization"]),
            _ => Encoder::indexing_all_except(table_size, [""; 0]),
        };
        Self { habits, encoder }
    }

    fn block(&mut self, front: &[(&'static str, String)], rng: &mut Rng) -> Vec<u8> {
        let mut fields = front.to_vec();
        for habit in &mut self.habits {
            if rng.f32() < habit.change {
                habit.value = rng.u32(..habit.values);
            }
            if rng.f32() < habit.presence {
                fields.push((habit.name, format!("value-{}", habit.value)));
            }
        }
        let header = |index: usize| Header {
            name: fields[index].0.as_bytes(),
            value: fields[index].1.as_bytes(),
        };
        let mut wire = Vec::new();
        self.encoder.encode(&(0..fields.len()).map(header).collect::<Vec<_>>(), &mut wire);
        wire
    }
}

pub fn recording(seed: u64) -> Recording {
    let (rng, mut talk) = (&mut Rng::with_seed(seed), Conversation::open());
    let table_size = rng.choice([4096, 4096, 65536]).unwrap();
    let settings = [(SettingId::HEADER_TABLE_SIZE, table_size)];
    talk.client(frames::preface(&settings));
    talk.server([frames::settings(&settings), frames::settings_ack()].concat());
    talk.client(frames::settings_ack());
    let [mut client, mut server] = [(); 2].map(|()| Program::new(rng, 4096));
    for program in [&mut client, &mut server] {
        program.encoder.set_table_size(rng.choice([512, table_size, table_size]).unwrap() as usize);
    }
    let paths = rng.choice([1, 8, 10_000]).unwrap();
    for stream in (1..160).step_by(2) {
        let front = [
            (":method", "GET".to_owned()),
            (":scheme", "http".to_owned()),
            (":authority", "a.test".to_owned()),
            (":path", format!("/item/{}", rng.u32(..paths))),
        ];
        talk.client(frames::headers(stream, END_STREAM, &client.block(&front, rng)));
        let status = rng.choice(["200", "200", "200", "201", "503"]).unwrap().to_owned();
        talk.server(frames::headers(
            stream,
            END_STREAM,
            &server.block(&[(":status", status)], rng),
        ));
    }
    Recording::new(format!("simulated {seed}"), talk.packets, KeyFiles::default())
}
