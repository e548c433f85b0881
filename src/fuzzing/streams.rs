//! The layers that take two byte streams with gaps, and key logs.

use std::rc::Rc;

use super::script::{step, steps};
use super::seeds::{self, CLEARTEXT, ENCRYPTED, KEY_LOG};
use crate::compression::HeaderList;
use crate::flow::{Chunk, Direction, Ending, Gap, GapCause, GapSize, PerDirection, Stamp};
use crate::http::{self, Assumptions, FieldSection};
use crate::http2::{self, ClientEvidence, Frame, Listener};
use crate::time::Timestamp;
use crate::tls::{self, KeyLog, KeySource, SearchAllowance};
use crate::{limits, text};

pub enum Arrival<'a> {
    Data(Chunk<'a>),
    Gap(Gap),
}

pub fn arrivals(input: &[u8]) -> impl Iterator<Item = (Direction, Arrival<'_>)> {
    let mut offsets = PerDirection::<u64>::default();
    steps(input).filter(|step| !step.bytes.is_empty()).zip(1..).map(move |(step, packet)| {
        let (direction, len) = (step.direction(), step.bytes.len() as u64);
        let (offset, stamp) =
            (offsets[direction], Stamp { packet, time: Timestamp(packet as i64 * 300_000_000) });
        offsets[direction] += len;
        let size = if step.is_size_unknown() { GapSize::Unknown } else { GapSize::Exact(len) };
        let arrival = if step.is_lost() {
            Arrival::Gap(Gap { size, cause: GapCause::Loss, after_packet: None, stamp })
        } else {
            Arrival::Data(Chunk { bytes: step.bytes, offset, stamp })
        };
        (direction, arrival)
    })
}

pub struct Keys {
    log: KeyLog,
    allowance: Rc<SearchAllowance>,
}

impl From<&[u8]> for Keys {
    fn from(key_log: &[u8]) -> Self {
        let mut log = KeyLog::default();
        log.add(key_log);
        Self { log, allowance: Rc::default() }
    }
}

impl KeySource for Keys {
    fn search(&mut self, visit: &mut dyn FnMut(&KeyLog) -> bool) -> bool {
        visit(&self.log)
    }

    fn allowance(&self) -> Rc<SearchAllowance> {
        Rc::clone(&self.allowance)
    }

    fn may_grow(&self) -> bool {
        false
    }
}

/// The first step is the key log.
pub fn tls(input: &[u8]) {
    let Some(key_log) = steps(input).next() else { return };
    let (mut session, mut keys) = (tls::Session::default(), Keys::from(key_log.bytes));
    let mut ends = PerDirection::<u64>::default();
    let emit = &mut |event: tls::Event<'_>| {
        if let tls::Event::Plaintext(direction, chunk) = event {
            assert!(chunk.offset >= ends[direction], "plaintext overlaps");
            ends[direction] = chunk.offset + chunk.bytes.len() as u64;
        }
    };
    for (direction, arrival) in arrivals(&input[1 + key_log.bytes.len()..]) {
        match arrival {
            Arrival::Data(chunk) => session.data(direction, chunk, &mut keys, emit),
            Arrival::Gap(gap) => session.gap(direction, gap, &mut keys, emit),
        }
    }
    session.finish(Ending::EndOfCapture, &mut keys, emit);
    assert!(!session.is_waiting());
    assert_printable(
        &session.info().problem.map(|problem| problem.to_string()).unwrap_or_default(),
    );
}

/// The lines of the key log whose client random is in the bytes.
pub fn secrets_for(bytes: &[u8], key_log: &[u8]) -> Vec<u8> {
    let is_used = |line: &&[u8]| {
        let random = line.split(|&byte| byte == b' ').nth(1).and_then(|hex| hex::decode(hex).ok());
        random.is_some_and(|random| memchr::memmem::find(bytes, &random).is_some())
    };
    key_log.split_inclusive(|&byte| byte == b'\n').filter(is_used).flatten().copied().collect()
}

pub fn tls_seeds() -> Vec<Vec<u8>> {
    let with_keys = |talk: Vec<u8>| [step(0, &secrets_for(&talk, &KEY_LOG)), talk].concat();
    seeds::conversations(ENCRYPTED).into_iter().map(with_keys).collect()
}

pub fn key_log(input: &[u8]) {
    let mut log = KeyLog::default();
    let (first, again) = (log.add(input), log.add(input));
    assert_eq!(log.is_empty(), first.secrets == 0);
    assert_eq!((first.secrets, first.bad_lines), (again.secrets, again.bad_lines));
}

pub fn key_log_seeds() -> Vec<Vec<u8>> {
    let utf16 = KEY_LOG[..400].iter().flat_map(|&byte| [byte, 0]);
    let pieces = KEY_LOG.chunks(1500).map(<[u8]>::to_vec);
    pieces.chain([[0xff, 0xfe].into_iter().chain(utf16).collect()]).collect()
}

pub fn assert_printable(message: &str) {
    assert!(!message.contains(text::is_unsafe), "{message:?} is not safe on a terminal");
}

#[derive(Default)]
struct Lists(Vec<HeaderList>);

impl Listener for Lists {
    fn frame(&mut self, _: Direction, _: &Frame<'_>) {}
}

impl http::Listener for Lists {
    fn event(&mut self, _: Direction, event: http::Event<'_>) {
        match event {
            http::Event::Section { section: FieldSection { list, .. }, .. } => {
                assert!(list.plain_bytes() <= limits::HEADER_LIST);
                self.0.push(list.headers().into_iter().collect());
            }
            http::Event::Finding(finding) => assert_printable(&finding.message),
            _ => {}
        }
    }
}

/// The known fields of each header block. The conversation starts after the preface.
pub fn header_lists(input: &[u8], explained: bool) -> Vec<HeaderList> {
    let (mut lists, scratch) = (Lists::default(), &mut FieldSection::scratch(explained));
    let context = &mut http2::Context {
        listener: &mut lists,
        scratch,
        assumptions: &Assumptions::default(),
        follows_streams: explained,
    };
    let mut connection = http2::Connection::new(0, Direction::Forward, ClientEvidence::Ports);
    for (direction, arrival) in arrivals(input) {
        match arrival {
            Arrival::Data(chunk) => connection.data(direction, chunk, context),
            Arrival::Gap(gap) => connection.gap(direction, gap, context),
        }
    }
    connection.finish(context);
    lists.0
}

pub fn frames(input: &[u8]) {
    assert!(
        header_lists(input, false) == header_lists(input, true),
        "explaining changes the fields"
    );
}

pub fn frame_seeds() -> Vec<Vec<u8>> {
    let after_preface = |talk: Vec<u8>| {
        let start = memchr::memmem::find(&talk, http2::PREFACE)? + http2::PREFACE.len();
        Some([&[0], &talk[start..]].concat())
    };
    seeds::conversations(CLEARTEXT).into_iter().filter_map(after_preface).collect()
}
