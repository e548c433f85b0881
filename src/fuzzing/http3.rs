//! HTTP/3 and QPACK from QUIC's streams with gaps, and QPACK's interop files.

use std::collections::{BTreeMap, BTreeSet};

use super::script::{step, steps};
use super::streams::assert_printable;
use crate::compression::history::{History, Moment, Numbering};
use crate::compression::{Block, Header, HeaderList};
use crate::flow::{
    Chunk, Direction, Ending, Gap, GapCause, GapSize, PerDirection, Stamp, StreamId,
};
use crate::http::{self, Assumptions, FieldSection};
use crate::http3::{Connection, Context, Detail, Listener};
use crate::qpack::interop::{self, Sections};
use crate::quic::{Abort, Event};

/// Holds the events to the model's rules, and keeps the tables' histories as the browser does.
struct Checker {
    open: BTreeSet<StreamId>,
    histories: PerDirection<History>,
}

impl Checker {
    fn block(&mut self, direction: Direction, block: &Block, wire: &[u8]) {
        assert!(block.fields.iter().all(|field| field.wire.end as usize <= wire.len()));
        let history = &mut self.histories[direction];
        let block = history.push(block, 1).unwrap();
        history.view(Moment { block, field: None }).unwrap();
    }
}

impl http::Listener for Checker {
    fn event(&mut self, _: Direction, event: http::Event<'_>) {
        match event {
            http::Event::Open(open) => assert!(self.open.insert(open.stream)),
            http::Event::Section { section, wire } => {
                assert!(
                    section.envelope.is_promise || self.open.contains(&section.envelope.stream)
                );
                self.block(section.envelope.direction, &section.list, wire);
            }
            http::Event::Message { stream, .. } | http::Event::Reset { stream, .. } => {
                assert!(self.open.contains(&stream));
            }
            http::Event::Close(close) => assert!(self.open.remove(&close.stream)),
            http::Event::Finding(finding) => assert_printable(&finding.message),
            _ => {}
        }
    }
}

impl Listener for Checker {
    fn detail(&mut self, _: Direction, detail: Detail<'_>) {
        if let Detail::EncoderInstructions { place, block, wire } = detail {
            self.block(place.direction, block, wire);
        }
    }
}

/// A step's control byte has the direction, what happens (2 bits), and the stream (5 bits).
pub fn http3(input: &[u8]) {
    let histories = PerDirection::from_fn(|_| History::new(Numbering::Absolute, &[]));
    let mut checker = Checker { open: BTreeSet::new(), histories };
    let (scratch, assumptions) = (&mut FieldSection::scratch(true), &Assumptions::default());
    let context =
        &mut Context { listener: &mut checker, scratch, assumptions, follows_streams: true };
    let (mut connection, client) = (Connection::new(0), Direction::Forward);
    let mut offsets = BTreeMap::<_, Option<u64>>::new();
    for (packet, step) in (1..).zip(steps(input)) {
        let (stream, stamp) = (u64::from(step.control >> 3), Stamp { packet, ..Stamp::default() });
        let direction =
            if stream & 2 == 0 { step.direction() } else { Direction::BOTH[stream as usize & 1] };
        let next = offsets.entry((stream, direction)).or_insert(Some(0));
        let (Some(offset), len) = (*next, step.bytes.len() as u64) else { continue };
        let abort = Abort { stream, direction, code: 0x100 + len, stamp };
        let gap =
            Gap { size: GapSize::Exact(len), cause: GapCause::Loss, after_packet: None, stamp };
        let chunk = Chunk { bytes: step.bytes, offset, stamp };
        let (event, after) = match (step.control >> 1 & 3, len) {
            (0 | 1, 0) => continue,
            (0, _) => {
                (Event::Data { stream, direction, chunk, is_early: false }, Some(offset + len))
            }
            (1, _) => (Event::Gap { stream, direction, offset, gap }, Some(offset + len)),
            (2, 0) => (Event::Fin { stream, direction, stamp }, None),
            (2, _) => (Event::ResetStream(abort), None),
            (_, 0) => (Event::EarlyDataRejected(stamp), *next),
            (_, 1) => {
                (Event::Missed { direction, packets: 3, is_acknowledged: false, stamp }, *next)
            }
            (_, 2) => (Event::Held { stream, direction, end: offset + 99 }, *next),
            _ => (Event::StopSending(abort), *next),
        };
        *next = after;
        if matches!(event, Event::EarlyDataRejected(_)) {
            offsets.retain(|&(_, direction), _| direction != client);
        }
        connection.event(client, event, context);
    }
    let end = Event::End { ending: Ending::EndOfCapture, stamp: Stamp::default() };
    connection.event(client, end, context);
    assert!(checker.open.is_empty(), "a stream is never closed");
}

pub fn http3_seeds() -> Vec<Vec<u8>> {
    const STEPS: [(u8, u8, &[u8]); 13] = [
        (2, 0, b"\x00\x04\x05\x01\x41\x00\x07\x10\x0d\x01\x08"),
        (3, 1, b"\x00\x04\x05\x01\x41\x00\x07\x10"),
        (0, 0, b"\x01\x08\x03\x81\xd1\xd7\xc1\x10\x11\xc2\x00\x02hi"),
        (6, 0, b"\x02\x3f\xe1\x01\xc0\x01a\x41b\x01c"),
        (6, 0, b"\x00\x81\x01d\x20\x3f\x61"),
        (7, 1, b"\x03\x80\x02\x44"),
        (0, 1, b"\x05\x09\x00\x00\x00\xd1\xd7\xc1\x50\x01a\x21\x01x\x01\x03\x00\x00\xd8"),
        (15, 1, b"\x01\x00\x01\x03\x00\x00\xd9\x00\x01x"),
        (0, 1, b"\x01\x03\x00\x00\xd9\x00\x03abc\x01\x06\x00\x00\x21t\x01u"),
        (3, 1, b"\x03\x01\x01\x07\x01\x04"),
        (0, 4, b""),
        (0, 5, b""),
        (15, 5, b"x"),
    ];
    let with_loss = |lost: usize| {
        let steps = STEPS.iter().enumerate();
        let control =
            |n: usize, stream: u8, bits: u8| stream << 3 | bits | u8::from(n == lost) << 1;
        steps
            .flat_map(|(n, &(stream, bits, bytes))| step(control(n, stream, bits), bytes))
            .collect()
    };
    (0..=STEPS.len()).map(with_loss).collect()
}

/// The first byte gives the capacity. The rest is read as an interop file, and as QIF to encode.
pub fn qpack(input: &[u8]) {
    let Some((&size, rest)) = input.split_first() else { return };
    let capacity = u32::from(size) * 4;
    let _ = Sections::default().decode(rest, capacity);
    let Ok(lists) = interop::parse_qif(rest) else { return };
    let mut sections = Sections::default();
    sections.decode(&interop::encode(&lists, capacity as usize), capacity).unwrap();
    let qif: Vec<u8> = sections.qif().flatten().copied().collect();
    assert_eq!(interop::parse_qif(&qif), Ok(lists));
}

pub fn qpack_seeds() -> Vec<Vec<u8>> {
    let values: Vec<_> = (0..40).map(|n| format!("{:040}", n * n % 7)).collect();
    let list = |value: &String| -> HeaderList {
        [b":path".as_slice(), b"x-a"]
            .into_iter()
            .map(|name| Header { name, value: value.as_bytes() })
            .collect()
    };
    let file = interop::encode(&values.iter().map(list).collect::<Vec<_>>(), 256);
    let qif: String =
        values.iter().map(|value| format!("etag\t{value}\nx-a\t{value}\n\n")).collect();
    vec![[&[64], &file[..]].concat(), [&[64], qif.as_bytes()].concat()]
}
