//! Runs a capture through the engine, and keeps all that it reports.

use std::num::NonZeroUsize;

use super::traffic::{CLIENT, Conversation, SERVER};
use crate::analysis::filter::Filter;
use crate::analysis::{ConnectionInfo, Ends, Needs, Report};
use crate::capture::{Capture, Input};
use crate::engine::{self, Options};
use crate::finding::{Code, Finding, Severity};
use crate::flow::{Chunk, Direction, Role, StreamId};
use crate::http::{Exchange, FieldSection};
use crate::http2::Frame;
use crate::http2::frame::FrameHeader;
use crate::tcp::ConnectionId;

#[derive(Debug, Default)]
pub struct Seen {
    pub writes: Vec<Write>,
    pub frames: Vec<FrameHeader>,
    pub blocks: Vec<FieldSection>,
    pub findings: Vec<Finding>,
    pub streams: Vec<Exchange>,
    pub connections: Vec<ConnectionInfo>,
}

/// The payload of one TCP segment.
#[derive(Clone, Debug)]
pub struct Write {
    pub connection: ConnectionId,
    pub direction: Direction,
    pub bytes: Vec<u8>,
}

impl Write {
    pub fn new(direction: Direction, bytes: impl AsRef<[u8]>) -> Self {
        Self { connection: ConnectionId(0), direction, bytes: bytes.as_ref().to_vec() }
    }
}

/// A whole connection that carries the writes, in segments of at most `longest` bytes.
pub fn replay<'a>(writes: impl IntoIterator<Item = &'a Write>, longest: usize) -> Conversation {
    let mut talk = Conversation::open();
    for write in writes {
        for piece in write.bytes.chunks(longest) {
            talk.send(write.direction, piece);
        }
    }
    talk.close();
    talk
}

type Addition = Box<dyn FnOnce(&mut Seen) + Send>;

#[derive(Clone)]
struct Everything;

impl Report for Everything {
    type Item = Addition;

    fn needs(&self) -> Needs {
        Needs { frames: true, findings: true, streams: true, bodies: true, ..Needs::default() }
    }

    fn chunk(&mut self, ends: &Ends, way: Direction, chunk: Chunk<'_>, out: &mut Vec<Addition>) {
        let direction = if ends.role(way) == Role::Client { CLIENT } else { SERVER };
        let write = Write { connection: ends.id, direction, bytes: chunk.bytes.to_vec() };
        out.push(Box::new(|seen| seen.writes.push(write)));
    }

    fn frame(&mut self, _: &Ends, frame: &Frame<'_>, out: &mut Vec<Addition>) {
        let header = frame.header;
        out.push(Box::new(move |seen| seen.frames.push(header)));
    }

    fn section(&mut self, _: &Ends, block: &FieldSection, _: &[u8], out: &mut Vec<Addition>) {
        let block = block.clone();
        out.push(Box::new(|seen| seen.blocks.push(block)));
    }

    fn finding(&mut self, _: &Ends, finding: &Finding, out: &mut Vec<Addition>) {
        let finding = finding.clone();
        out.push(Box::new(|seen| seen.findings.push(finding)));
    }

    fn exchange(&mut self, _: &Ends, stream: &Exchange, out: &mut Vec<Addition>) {
        let stream = stream.clone();
        out.push(Box::new(|seen| seen.streams.push(stream)));
    }

    fn connection(&mut self, info: &ConnectionInfo, out: &mut Vec<Addition>) {
        let info = info.clone();
        out.push(Box::new(|seen| seen.connections.push(info)));
    }
}

/// Runs on one thread, and hands each item to `take`.
pub fn run<R: Report>(
    inputs: &[Input],
    options: &Options,
    report: &R,
    mut take: impl FnMut(R::Item),
) {
    let options = Options { threads: Some(NonZeroUsize::MIN), ..options.clone() };
    let mut consumer = |item| {
        take(item);
        Ok(())
    };
    engine::run(Capture::open(inputs).unwrap(), &options, report, &mut (), &mut consumer).unwrap();
}

impl Seen {
    pub fn of(talk: &Conversation) -> Self {
        Self::read(&[talk.input()], &Options::default())
    }

    pub fn filtered(talk: &Conversation, filter: &str) -> Self {
        let filter = Filter::parse(filter).unwrap_or_else(|error| panic!("{filter}: {error}"));
        Self::read(&[talk.input()], &Options { filter: Some(filter), ..Options::default() })
    }

    pub fn read(inputs: &[Input], options: &Options) -> Self {
        let mut seen = Self::default();
        run(inputs, options, &Everything, |add| add(&mut seen));
        seen
    }

    #[track_caller]
    pub fn stream(&self, id: StreamId) -> &Exchange {
        self.streams.iter().find(|stream| stream.id == id).expect("no such stream")
    }

    pub fn stream_ids(&self) -> Vec<StreamId> {
        let mut ids: Vec<_> = self.streams.iter().map(|stream| stream.id).collect();
        ids.sort_unstable();
        ids
    }

    pub fn with_code(&self, code: Code) -> Vec<&Finding> {
        self.findings.iter().filter(|finding| finding.code == code).collect()
    }

    pub fn errors(&self) -> Vec<&Finding> {
        self.findings.iter().filter(|f| f.code.severity() == Severity::Error).collect()
    }

    #[track_caller]
    pub fn assert_blameless(&self, context: impl std::fmt::Display) {
        assert!(self.errors().is_empty(), "{context}: {:#?}", self.errors().first());
    }
}
