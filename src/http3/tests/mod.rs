//! Conversations in QUIC's events.

mod doubt;
mod loss;
pub mod rules;

use std::collections::BTreeMap;

use super::{Connection, Context, Detail, Listener};
use crate::finding::{Code, Finding};
use crate::flow::{Chunk, Direction, Ending, Gap, GapCause, GapSize, Stamp, StreamId};
use crate::http::{self, Assumptions, FieldSection, Part};
use crate::quic::Event;
use crate::testing::traffic::{CLIENT, SERVER};
use crate::time::Timestamp;

/// `:method: GET`, `:scheme: https`, `:path: /` and `:authority: a`.
const GET: &[u8] = b"\x00\x00\xd1\xd7\xc1\x50\x01a";
const OK: &[u8] = b"\x00\x00\xd9";
const CLIENT_ENCODER: StreamId = 6;
const SERVER_DECODER: StreamId = 7;

fn frame(kind: u8, payload: &[u8]) -> Vec<u8> {
    [&[kind], &(payload.len() as u16 | 0x4000).to_be_bytes()[..], payload].concat()
}

fn headers(section: &[u8]) -> Vec<u8> {
    frame(1, section)
}

/// A control stream's start, with a table capacity and 16 blocked streams.
fn control(capacity: u16) -> Vec<u8> {
    let [high, low] = (capacity | 0x4000).to_be_bytes();
    [&[0], &frame(4, &[1, high, low, 7, 16])[..]].concat()
}

#[derive(Default)]
struct Heard {
    sections: Vec<FieldSection>,
    findings: Vec<Finding>,
    /// The other events, in short.
    log: Vec<String>,
}

impl http::Listener for Heard {
    fn event(&mut self, _: Direction, event: http::Event<'_>) {
        self.log.push(match event {
            http::Event::Finding(finding) => return self.findings.push(finding),
            http::Event::Section { section, .. } => {
                self.sections.push(section.clone());
                format!("{} {}", section.kind.name(), section.subject())
            }
            http::Event::Open(open) => format!("open {}", open.stream),
            http::Event::Close(close) => format!("close {}", close.stream),
            http::Event::Reset { reset, .. } => reset.error.to_string(),
            http::Event::Message { part: Part::Data(chunk), .. } => {
                chunk.bytes.escape_ascii().to_string()
            }
            http::Event::Message { part: Part::Gap(gap), .. } => format!("{gap:?}"),
            _ => return,
        });
    }
}

impl Listener for Heard {
    fn detail(&mut self, _: Direction, detail: Detail<'_>) {
        if let Detail::Unblocked { place, until } = detail {
            self.log.push(format!("waited {}..{}", place.stamp.packet, until.packet));
        }
    }
}

/// Each step is a packet of its own.
struct Talk {
    connection: Connection,
    heard: Heard,
    offsets: BTreeMap<(StreamId, Direction), u64>,
    packets: u64,
    time: Timestamp,
}

impl Talk {
    fn new() -> Self {
        Self {
            connection: Connection::new(0),
            heard: Heard::default(),
            offsets: BTreeMap::new(),
            packets: 0,
            time: Timestamp::default(),
        }
    }

    /// After both SETTINGS.
    fn open(capacity: u16) -> Self {
        let mut talk = Self::new();
        talk.send(CLIENT, 2, &control(capacity)).send(SERVER, 3, &control(capacity));
        talk
    }

    fn stamp(&mut self) -> Stamp {
        self.packets += 1;
        Stamp { packet: self.packets, time: self.time }
    }

    fn tell(&mut self, event: Event<'_>) -> &mut Self {
        let (scratch, assumptions) = (&mut FieldSection::scratch(true), &Assumptions::default());
        let listener = &mut self.heard;
        let context = &mut Context { listener, scratch, assumptions, follows_streams: true };
        self.connection.event(CLIENT, event, context);
        self
    }

    fn advance(&mut self, direction: Direction, stream: StreamId, len: usize) -> u64 {
        let offset = self.offsets.entry((stream, direction)).or_default();
        std::mem::replace(offset, *offset + len as u64)
    }

    fn send(&mut self, direction: Direction, stream: StreamId, bytes: &[u8]) -> &mut Self {
        let chunk = Chunk {
            bytes,
            offset: self.advance(direction, stream, bytes.len()),
            stamp: self.stamp(),
        };
        self.tell(Event::Data { stream, direction, chunk, is_early: false })
    }

    fn lose(&mut self, direction: Direction, stream: StreamId, len: usize) -> &mut Self {
        let (offset, size) = (self.advance(direction, stream, len), GapSize::Exact(len as u64));
        let gap = Gap { size, cause: GapCause::Loss, after_packet: None, stamp: self.stamp() };
        self.tell(Event::Gap { stream, direction, offset, gap })
    }

    fn miss(&mut self, direction: Direction, packets: u64) -> &mut Self {
        let stamp = self.stamp();
        self.tell(Event::Missed { direction, packets, is_acknowledged: false, stamp })
    }

    fn fin(&mut self, direction: Direction, stream: StreamId) -> &mut Self {
        let stamp = self.stamp();
        self.tell(Event::Fin { stream, direction, stamp })
    }

    fn end(&mut self) -> Heard {
        let stamp = self.stamp();
        std::mem::take(&mut self.tell(Event::End { ending: Ending::EndOfCapture, stamp }).heard)
    }
}

impl Heard {
    fn codes(&self) -> Vec<Code> {
        self.findings.iter().map(|finding| finding.code).collect()
    }

    fn value(&self, section: usize, name: &str) -> Option<&[u8]> {
        self.sections[section].list.get(name.as_bytes())
    }
}

/// A request whose `:authority` is entry 0, and the instructions that insert that.
const DYNAMIC_GET: &[u8] = b"\x02\x00\xd1\xd7\xc1\x80";
const INSERT: &[u8] = b"\x02\x3f\xe1\x01\xc0\x01a";

#[test]
fn an_exchange_is_the_same_in_pieces_of_any_size() {
    let trailers = headers(b"\x00\x00\x21t\x01u");
    let response =
        [headers(b"\x00\x00\xd8"), frame(0x21, b"pad"), headers(OK), frame(0, b"x"), trailers]
            .concat();
    for size in 1..=response.len() {
        let mut talk = Talk::open(0);
        talk.send(CLIENT, 0, &headers(GET)).fin(CLIENT, 0);
        response.chunks(size).for_each(|piece| _ = talk.send(SERVER, 0, piece));
        let heard = talk.fin(SERVER, 0).end();
        let kinds =
            ["open 0", "request 0", "informational 0", "response 0", "x", "trailers 0", "close 0"];
        assert_eq!(heard.log, kinds);
        assert_eq!(heard.codes(), []);
    }
}

#[test]
fn a_blocked_stream_waits_with_its_content_while_others_go_on() {
    let mut talk = Talk::open(256);
    talk.send(CLIENT, 0, &[headers(DYNAMIC_GET), frame(0, b"x")].concat()).send(
        CLIENT,
        4,
        &headers(GET),
    );
    let heard = talk.send(CLIENT, CLIENT_ENCODER, INSERT).end();
    assert_eq!(heard.log[..6], ["open 0", "open 4", "request 4", "waited 3..5", "request 0", "x"]);
    assert_eq!((heard.value(1, ":authority"), heard.codes()), (Some(&b"a"[..]), vec![]));
}

#[test]
fn early_data_uses_entries_before_the_settings_are_seen_and_again_after_a_rejection() {
    let mut talk = Talk::new();
    talk.send(CLIENT, CLIENT_ENCODER, INSERT).send(CLIENT, 0, &headers(DYNAMIC_GET));
    talk.tell(Event::EarlyDataRejected(Stamp::default())).offsets.clear();
    talk.send(CLIENT, 0, &headers(DYNAMIC_GET)).send(
        CLIENT,
        CLIENT_ENCODER,
        b"\x02\x3f\xe1\x01\xc0\x01b",
    );
    let heard = talk.end();
    assert_eq!([0, 1].map(|n| heard.value(n, ":authority").unwrap()), [b"a", b"b"]);
    assert_eq!(heard.codes(), []);
}

#[test]
fn the_modulus_comes_from_the_settings_and_not_from_the_capacity() {
    let mut talk = Talk::open(4096);
    talk.send(CLIENT, CLIENT_ENCODER, b"\x02\x3f\x21");
    (b'a'..=b'j').for_each(|value| _ = talk.send(CLIENT, CLIENT_ENCODER, &[0xc0, 1, value]));
    let heard = talk.send(CLIENT, 0, &headers(b"\x0b\x00\xd1\xd7\xc1\x80")).end();
    assert_eq!(heard.value(0, ":authority"), Some(&b"j"[..]));
}

#[test]
fn a_push_joins_its_promise_whichever_comes_first() {
    let steps = [(0, frame(5, &[&[0], GET].concat())), (15, [&[1, 0], &headers(OK)[..]].concat())];
    for order in [[0, 1], [1, 0]] {
        let mut talk = Talk::open(0);
        talk.send(CLIENT, 2, &frame(0x0d, &[0])).send(CLIENT, 0, &headers(GET));
        order.iter().for_each(|&n| _ = talk.send(SERVER, steps[n].0, &steps[n].1));
        let heard = talk.fin(SERVER, 15).end();
        assert!(heard.log.contains(&"push_promise 15".to_owned()), "{:?}", heard.log);
        assert_eq!((&heard.log[5][..], heard.codes()), ("close 15", vec![]));
    }
}

#[test]
fn a_gap_in_content_spares_the_trailers_but_one_over_a_frame_header_does_not() {
    let log = |lost| {
        let mut talk = Talk::open(0);
        talk.send(SERVER, 0, &[&headers(OK)[..], b"\x00\x03a"].concat()).lose(SERVER, 0, lost);
        talk.send(SERVER, 0, &headers(b"\x00\x00\xc2")).end().log[3..].join(", ")
    };
    assert_eq!(log(2), "Certain(Some(2)), trailers 0, close 0");
    assert_eq!(log(3), "Certain(Some(2)), Certain(None), close 0");
}
