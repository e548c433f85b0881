//! HTTP/1.x from two byte streams with gaps.

use std::collections::BTreeSet;

use super::script::step;
use super::seeds::{self, CLEARTEXT};
use super::streams::{Arrival, arrivals, assert_printable};
use crate::finding::Severity;
use crate::flow::{Direction, Ending, Hangup, PerDirection, Stamp, StreamId};
use crate::http::{Event, FieldSection, Listener};
use crate::http1::{Connection, Context};

/// Holds the events to the model's rules.
#[derive(Default)]
struct Streams {
    open: BTreeSet<StreamId>,
    latest: StreamId,
}

impl Listener for Streams {
    fn event(&mut self, _: Direction, event: Event<'_>) {
        match event {
            Event::Open(open) => {
                assert!(open.stream > self.latest, "a stream number is used again");
                self.latest = open.stream;
                self.open.insert(open.stream);
            }
            Event::Section { section, wire } => {
                assert!(self.open.contains(&section.envelope.stream));
                assert!(section.list.fields.iter().all(|f| f.wire.end as usize <= wire.len()));
            }
            Event::Message { stream, .. } => assert!(self.open.contains(&stream)),
            Event::Close(close) => assert!(self.open.remove(&close.stream)),
            Event::Finding(finding) => {
                assert_ne!(finding.code.severity(), Severity::Error);
                assert_printable(&finding.message);
            }
            _ => {}
        }
    }
}

pub fn http1(input: &[u8]) {
    let (mut streams, scratch) = (Streams::default(), &mut FieldSection::scratch(false));
    let is_opening = |bytes: &[u8]| bytes.starts_with(b"PRI");
    let context =
        &mut Context { listener: &mut streams, scratch, follows_streams: true, is_opening };
    let mut connection = Connection::new(Direction::Forward, input.len().is_multiple_of(2), 1);
    Direction::BOTH.into_iter().for_each(|direction| connection.start(direction));
    for (direction, arrival) in arrivals(input) {
        match arrival {
            Arrival::Data(chunk) => {
                if let Some(foreign) = connection.data(direction, chunk, context) {
                    connection.reject(direction, &foreign, context);
                }
            }
            Arrival::Gap(gap) => {
                connection.gap(direction, gap, context);
                connection.lose_step();
            }
        }
    }
    connection.finish(context);
    let (ending, stamp) = (Ending::Fin(Direction::Reverse), Stamp::default());
    connection.close(
        Hangup {
            ending,
            stamp,
            fins: PerDirection([Some(stamp); 2]),
            was_reset: false,
            is_inferred: false,
        },
        context,
    );
    assert!(streams.open.is_empty(), "a stream is never closed");
}

pub fn http1_seeds() -> Vec<Vec<u8>> {
    const TURNS: [&str; 10] = [
        "PUT /a HTTP/1.1\r\nHost: a\r\nExpect: 100-continue\r\nContent-Length: 2\r\n\r\n",
        "HTTP/1.1 100 Continue\r\n\r\n",
        "hiHEAD / HTTP/1.1\r\nX: a\r\n b\r\n\r\n",
        "HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n2;x\r\nhi\r\n0\r\nA: b\r\n\r\n",
        "CONNECT a:1 HTTP/1.1\r\n\r\n",
        "HTTP/1.1 200 OK\r\nContent-Length: 9\r\n\r\nHTTP/1.0 200 OK\r\n\r\n",
        "GET / HTTP/1.1\r\nUpgrade: websocket\r\n\r\n",
        "HTTP/1.1 101 Go\r\nUpgrade: websocket\r\n\r\n",
        "\x01\x02hi",
        "\x01\x02ho",
    ];
    let with_loss = |lost: usize| {
        let control = |index: usize| (index % 2) as u8 | u8::from(index == lost) << 1;
        TURNS.iter().enumerate().flat_map(|(n, turn)| step(control(n), turn.as_bytes())).collect()
    };
    let mut seeds = seeds::conversations(CLEARTEXT);
    seeds.retain(|talk| memchr::memmem::find(talk, b"HTTP/1.").is_some());
    seeds.into_iter().chain((0..=TURNS.len()).map(with_loss)).collect()
}
