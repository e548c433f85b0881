//! Plays recordings of real implementations, whole or damaged, to a session.

use std::collections::BTreeMap;

use etherparse::{SlicedPacket, TransportSlice};

use crate::flow::{Chunk, Direction, Ending, Gap, GapCause, GapSize, PerDirection, Stamp};
use crate::testing::{entries, in_repo};
use crate::tls::{ContentType, Event, Info, KeyLog, KeySource, Session};

pub const CLIENT: Direction = Direction::Forward;
pub const SERVER: Direction = Direction::Reverse;

pub struct Keys {
    pub log: KeyLog,
    pub may_grow: bool,
    pub allowance: std::rc::Rc<crate::tls::SearchAllowance>,
    pub searches: usize,
}

impl Keys {
    pub fn parse(text: &str) -> Self {
        let mut log = KeyLog::default();
        log.add(text.as_bytes());
        Self { allowance: Default::default(), log, may_grow: false, searches: 0 }
    }

    pub fn all() -> Self {
        Self::parse(&key_lines(|_| true))
    }
}

impl KeySource for Keys {
    fn search(&mut self, visit: &mut dyn FnMut(&KeyLog) -> bool) -> bool {
        self.searches += 1;
        visit(&self.log)
    }

    fn may_grow(&self) -> bool {
        self.may_grow
    }

    fn allowance(&self) -> std::rc::Rc<crate::tls::SearchAllowance> {
        self.allowance.clone()
    }
}

pub fn key_lines(keep: impl Fn(&str) -> bool) -> String {
    let text = std::fs::read_to_string(in_repo("tests/data/tls/all.keys")).unwrap();
    text.lines().filter(|line| keep(line)).flat_map(|line| [line, "\n"]).collect()
}

#[derive(Clone)]
pub struct Segment {
    pub direction: Direction,
    pub offset: u64,
    pub bytes: Vec<u8>,
}

impl Segment {
    pub fn end(&self) -> u64 {
        self.offset + self.bytes.len() as u64
    }
}

/// The names of the recordings in which TLS begins with the first byte and can be decrypted.
pub fn recordings() -> Vec<String> {
    let paths = entries(in_repo("tests/data/tls"));
    let names = paths.iter().map(|path| path.file_stem().unwrap().to_str().unwrap().to_owned());
    names.filter(|name| name.starts_with("12-") || name.starts_with("13-")).collect()
}

/// The recordings hold one connection each, with no loss and no retransmission.
pub fn segments(name: &str) -> Vec<Segment> {
    let file = std::fs::read(in_repo(&format!("tests/data/tls/{name}.pcap"))).unwrap();
    let (_, capture) = pcap_parser::parse_pcap(&file).unwrap();
    let (mut client_port, mut offsets) = (None, PerDirection::<u64>::default());
    let mut segments = Vec::new();
    for packet in capture.blocks {
        let transport = SlicedPacket::from_ethernet(packet.data).unwrap().transport;
        let Some(TransportSlice::Tcp(tcp)) = transport else { panic!("not TCP") };
        let from_client = *client_port.get_or_insert(tcp.source_port()) == tcp.source_port();
        let direction = if from_client { CLIENT } else { SERVER };
        let segment =
            Segment { direction, offset: offsets[direction], bytes: tcp.payload().into() };
        offsets[direction] = segment.end();
        segments.extend((!segment.bytes.is_empty()).then_some(segment));
    }
    segments
}

/// The same bytes in segments of 1 to `longest` bytes.
pub fn resegment(segments: &[Segment], longest: usize, rng: &mut fastrand::Rng) -> Vec<Segment> {
    let mut pieces = Vec::new();
    for segment in segments {
        let mut start = 0;
        while start < segment.bytes.len() {
            let end = segment.bytes.len().min(start + rng.usize(1..=longest));
            let (offset, bytes) = (segment.offset + start as u64, segment.bytes[start..end].into());
            pieces.push(Segment { offset, bytes, ..*segment });
            start = end;
        }
    }
    pieces
}

/// One record of application data.
#[derive(Clone, Debug, PartialEq)]
pub struct Delivery {
    pub gap_before: Option<Gap>,
    pub wire_length: u64,
    pub bytes: Vec<u8>,
}

#[derive(Debug, Default, PartialEq)]
pub struct Output {
    /// By the record's offset in the input.
    pub deliveries: BTreeMap<u64, Delivery>,
    pub last_gap: Option<Gap>,
    /// The first byte of each handshake record that could be read.
    pub handshake_types: Vec<u8>,
    /// The offset and length of the last record.
    record: (u64, u64),
}

impl Output {
    pub fn bytes(&self) -> Vec<u8> {
        self.deliveries.values().flat_map(|delivery| delivery.bytes.clone()).collect()
    }

    pub fn gaps(&self) -> Vec<Gap> {
        self.deliveries.values().filter_map(|d| d.gap_before).chain(self.last_gap).collect()
    }
}

#[derive(Default)]
pub struct Player {
    pub session: Session,
    pub output: PerDirection<Output>,
    /// Makes the first gap of each direction one of unknown size.
    pub starts_late: bool,
    ending: Option<Ending>,
    ends: PerDirection<Option<u64>>,
    packets: u64,
}

impl Player {
    pub fn late() -> Self {
        Self { starts_late: true, ..Self::default() }
    }

    pub fn ended_by(ending: Ending) -> Self {
        Self { ending: Some(ending), ..Self::default() }
    }

    pub fn play(mut self, segments: &[Segment], keys: &mut Keys) -> Self {
        self.feed(segments, keys);
        self.session.finish(self.ending.unwrap_or(Ending::EndOfCapture), keys, &mut |event| {
            note(&mut self.output, event)
        });
        self
    }

    pub fn feed(&mut self, segments: &[Segment], keys: &mut Keys) {
        let emit = &mut |event: Event<'_>| note(&mut self.output, event);
        for segment @ &Segment { direction, offset, ref bytes } in segments {
            self.packets += 1;
            let stamp = Stamp { packet: self.packets, ..Stamp::default() };
            let end = self.ends[direction].replace(segment.end());
            if end.is_none() && self.starts_late {
                self.session.gap(direction, Gap::late_start(stamp), keys, emit);
            } else if let lost @ 1.. = offset - end.unwrap_or(0) {
                let (size, cause) = (GapSize::Exact(lost), GapCause::Loss);
                self.session.gap(
                    direction,
                    Gap { size, cause, after_packet: None, stamp },
                    keys,
                    emit,
                );
            }
            self.session.data(direction, Chunk { bytes, offset, stamp }, keys, emit);
        }
    }

    pub fn retry(&mut self, keys: &mut Keys) {
        self.session.retry(keys, &mut |event| note(&mut self.output, event));
    }

    pub fn info(&self) -> Info {
        self.session.info()
    }

    pub fn bytes(&self) -> PerDirection<Vec<u8>> {
        PerDirection::from_fn(|direction| self.output[direction].bytes())
    }
}

pub fn play(segments: &[Segment], keys: &mut Keys) -> Player {
    Player::default().play(segments, keys)
}

fn note(output: &mut PerDirection<Output>, event: Event<'_>) {
    match event {
        Event::Record(record) => {
            let output = &mut output[record.direction];
            output.record = (record.offset, record.length as u64);
            if record.content_type == ContentType::HANDSHAKE {
                output.handshake_types.extend(record.plaintext.and_then(<[u8]>::first));
            }
        }
        Event::Gap(direction, gap) => {
            assert_eq!(output[direction].last_gap.replace(gap), None, "two gaps in a row");
        }
        Event::Plaintext(direction, chunk) => {
            let Output { deliveries, last_gap, record: (offset, wire_length), .. } =
                &mut output[direction];
            assert!(deliveries.last_key_value().is_none_or(|(last, _)| last < offset));
            let (gap_before, wire_length, bytes) =
                (last_gap.take(), *wire_length, chunk.bytes.into());
            deliveries.insert(*offset, Delivery { gap_before, wire_length, bytes });
        }
    }
}
