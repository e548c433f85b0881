//! Runs packets through the engine, and keeps what the properties are about.

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::num::NonZeroUsize;
use std::ops::Range;

use crate::analysis::{ConnectionInfo, Ends, Needs, Report};
use crate::capture::{Capture, Input};
use crate::engine::{self, KeyFiles, Options, Tally};
use crate::finding::{Code, Finding};
use crate::flow::{Direction, Role};
use crate::http::{Exchange, FieldSection};
use crate::http2::Frame;
use crate::http2::frame::{FrameHeader, HEADER_LEN};
use crate::testing::traffic::{TcpPacket, pcap};
use crate::tls;

/// One direction of a connection, by what no damage changes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Flow {
    pub src: SocketAddr,
    pub dst: SocketAddr,
}

impl Flow {
    pub fn of(packet: &TcpPacket) -> Self {
        Self { src: packet.src, dst: packet.dst }
    }

    fn new(ends: &Ends, direction: Direction) -> Self {
        Self { src: ends.senders[direction], dst: ends.senders[direction.opposite()] }
    }
}

#[derive(Clone, Debug)]
pub struct SeenFrame {
    pub header: FrameHeader,
    /// Among the HTTP/2 bytes.
    pub range: Range<usize>,
}

#[derive(Clone, Debug)]
pub struct SeenBlock {
    pub block: FieldSection,
    pub wire: Vec<u8>,
    pub sender: Role,
    /// Indexes of the flow's frames. Empty for an upgrade request.
    pub frames: Range<usize>,
}

/// A TLS record of application data.
#[derive(Clone, Debug)]
pub struct SeenRecord {
    pub wire: Range<usize>,
    pub plaintext: Range<usize>,
}

#[derive(Clone, Debug)]
enum Item {
    Record(Flow, SeenRecord),
    Frame(Flow, SeenFrame),
    Block(Flow, Box<SeenBlock>),
    Finding(Finding),
    Stream(String),
    Tls12,
}

#[derive(Clone)]
struct Probe;

impl Report for Probe {
    type Item = Item;

    fn needs(&self) -> Needs {
        Needs { frames: true, explained: true, findings: true, ..Needs::default() }
    }

    fn record(&mut self, ends: &Ends, _: usize, record: &tls::Record<'_>, out: &mut Vec<Item>) {
        if let (Some(offset), Some(plaintext)) = (record.plaintext_offset, record.plaintext) {
            let wire = span(record.offset, record.length);
            let seen = SeenRecord { wire, plaintext: span(offset, plaintext.len()) };
            out.push(Item::Record(Flow::new(ends, record.direction), seen));
        }
    }

    fn frame(&mut self, ends: &Ends, frame: &Frame<'_>, out: &mut Vec<Item>) {
        let range = span(frame.offset, HEADER_LEN + frame.header.length as usize);
        let seen = SeenFrame { header: frame.header, range };
        out.push(Item::Frame(Flow::new(ends, frame.direction), seen));
    }

    fn section(&mut self, ends: &Ends, block: &FieldSection, wire: &[u8], out: &mut Vec<Item>) {
        let direction = block.envelope.direction;
        let (block, wire, sender) = (block.clone(), wire.to_vec(), ends.role(direction));
        let seen = SeenBlock { block, wire, sender, frames: 0..0 };
        out.push(Item::Block(Flow::new(ends, direction), Box::new(seen)));
    }

    fn finding(&mut self, _: &Ends, finding: &Finding, out: &mut Vec<Item>) {
        out.push(Item::Finding(finding.clone()));
    }

    fn exchange(&mut self, ends: &Ends, stream: &Exchange, out: &mut Vec<Item>) {
        out.push(Item::Stream(format!("{} {} {:?}", ends.id, stream.id, stream.outcome())));
    }

    fn connection(&mut self, info: &ConnectionInfo, out: &mut Vec<Item>) {
        let version = info.description.tls.as_ref().and_then(|tls| tls.version);
        out.extend((version == Some(tls::Version::TLS_1_2)).then_some(Item::Tls12));
    }
}

fn span(start: u64, len: usize) -> Range<usize> {
    start as usize..start as usize + len
}

#[derive(Debug, Default)]
pub struct SeenFlow {
    pub records: Vec<SeenRecord>,
    pub frames: Vec<SeenFrame>,
    pub blocks: Vec<SeenBlock>,
}

pub struct Seen {
    pub flows: BTreeMap<Flow, SeenFlow>,
    pub findings: Vec<Finding>,
    pub has_tls_1_2: bool,
    pub tally: Tally,
}

fn items(packets: &[TcpPacket], keys: &KeyFiles, threads: usize) -> (Vec<Item>, Tally) {
    let capture = Capture::open(&[Input::Memory(pcap(packets).into())]).unwrap();
    let threads = NonZeroUsize::new(threads);
    let options = Options { keys: keys.clone(), threads, ..Options::default() };
    let mut items = Vec::new();
    let mut keep = |item| {
        items.push(item);
        Ok(())
    };
    let tally = engine::run(capture, &options, &Probe, &mut (), &mut keep).unwrap();
    (items, tally)
}

/// Everything that the engine reports, in its order.
pub fn transcript(packets: &[TcpPacket], keys: &KeyFiles, threads: usize) -> Vec<String> {
    let (items, tally) = items(packets, keys, threads);
    let line = |item| match item {
        Item::Stream(line) => line,
        item => format!("{item:?}"),
    };
    items.into_iter().map(line).chain([format!("{tally:?}")]).collect()
}

impl Seen {
    pub fn of(packets: &[TcpPacket], keys: &KeyFiles) -> Self {
        let (items, tally) = items(packets, keys, 1);
        let (mut flows, mut findings) = (BTreeMap::<Flow, SeenFlow>::new(), Vec::new());
        let has_tls_1_2 = items.iter().any(|item| matches!(item, Item::Tls12));
        for item in items {
            match item {
                Item::Record(flow, record) => flows.entry(flow).or_default().records.push(record),
                Item::Frame(flow, frame) => flows.entry(flow).or_default().frames.push(frame),
                Item::Block(flow, mut seen) => {
                    let flow = flows.entry(flow).or_default();
                    let end = flow.frames.len();
                    seen.frames = end - seen.block.envelope.frames as usize..end;
                    flow.blocks.push(*seen);
                }
                Item::Finding(finding) => findings.push(finding),
                Item::Stream(_) | Item::Tls12 => {}
            }
        }
        Self { flows, findings, has_tls_1_2, tally }
    }

    pub fn has(&self, code: Code) -> bool {
        self.findings.iter().any(|finding| finding.code == code)
    }

    pub fn blocks(&self, flow: Flow) -> &[SeenBlock] {
        self.flows.get(&flow).map_or(&[], |flow| &flow.blocks)
    }
}
