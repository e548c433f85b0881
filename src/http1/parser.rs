//! Cuts one direction into heads, content and trailers, from a place where a head is due.

use std::borrow::Cow;

use memchr::memchr;

use super::head::Framing;
use super::syntax::{self, Line, Scan};
use crate::flow::{Chunk, Stamp};
use crate::limits;

/// Up to this length, an unfinished start line is judged again with every new byte.
const SHORT: usize = 256;

/// Lines, borrowed if they lie in one chunk.
#[derive(Debug)]
pub struct Text<'a> {
    pub bytes: Cow<'a, [u8]>,
    pub offset: u64,
    pub first: Stamp,
    pub last: Stamp,
}

impl Text<'_> {
    /// Its bytes, as if they had all come with its first packet.
    pub fn as_chunk(&self) -> Chunk<'_> {
        Chunk { bytes: &self.bytes, offset: self.offset, stamp: self.first }
    }
}

/// The next piece of a direction.
#[derive(Debug)]
pub enum Token<'a> {
    /// It may yet prove to be no head. [`Parser::begin`] must follow.
    Head(Text<'a>),
    Content(Chunk<'a>),
    /// Comes in place of `End`.
    Trailers(Text<'a>),
    End,
    /// Where a head was due. These bytes were held from earlier chunks; the rest is not consumed.
    NoHead(Text<'a>),
    /// What is wrong with the chunked coding. The place is lost.
    BadChunk(&'static str),
    /// A line that may be legal passes its limit. The place is lost.
    LongLine {
        what: &'static str,
        limit: usize,
    },
    /// The start of a head or trailers that pass the limit. The place is lost.
    TooLarge(Unfinished),
}

/// The start of a field section whose end will not be read.
#[derive(Debug)]
pub struct Unfinished {
    pub text: Text<'static>,
    pub is_head: bool,
}

/// What is due next.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
enum State {
    #[default]
    StartLine,
    Fields,
    Sized(u64),
    ChunkSize,
    ChunkData(u64),
    /// The line end after a chunk's data.
    ChunkEnd,
    Trailers,
    UntilClose,
}

/// What a gap fell on, going by the lengths that were declared before it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Counted {
    /// On this much content and nothing unknown, so the place is kept.
    Content(Option<u64>),
    /// On the last `content` bytes of a message, and on the start of the next.
    PastEnd { content: u64 },
    /// On the start of a message.
    Start,
    /// On part of a message, and on any number of others.
    Unknown,
}

/// The place in one direction's messages.
#[derive(Clone, Debug, Default)]
pub struct Parser {
    state: State,
    line: Line,
    /// Lines that began in an earlier chunk.
    pending: Vec<u8>,
    offset: u64,
    first: Stamp,
    last: Stamp,
}

impl Parser {
    /// Goes on after a head.
    pub fn begin(&mut self, framing: Framing) {
        self.state = match framing {
            Framing::Sized(length) => State::Sized(length),
            Framing::Chunked => State::ChunkSize,
            Framing::UntilClose | Framing::Invalid => State::UntilClose,
        };
    }

    /// A parser that stands after a head with this framing.
    pub fn after(framing: Framing) -> Self {
        let mut parser = Self::default();
        parser.begin(framing);
        parser
    }

    pub fn is_between_messages(&self) -> bool {
        self.state == State::StartLine && self.pending.is_empty()
    }

    pub fn is_in_head(&self) -> bool {
        matches!(self.state, State::StartLine | State::Fields)
    }

    pub fn has_begun_head(&self) -> bool {
        self.is_in_head() && !self.is_between_messages()
    }

    pub fn is_chunked(&self) -> bool {
        matches!(self.state, State::ChunkSize | State::ChunkData(_) | State::ChunkEnd)
    }

    pub fn ends_with_connection(&self) -> bool {
        self.state == State::UntilClose
    }

    /// The bytes of content that are due before any framing, if their number was declared.
    pub fn content_due(&self) -> Option<u64> {
        match self.state {
            State::Sized(left) | State::ChunkData(left) => Some(left),
            _ => None,
        }
    }

    pub fn memory(&self) -> usize {
        self.pending.capacity()
    }

    /// Takes the next token from the front of `chunk`. `None` when more bytes are needed.
    #[inline]
    pub fn next<'a>(&mut self, chunk: &mut Chunk<'a>) -> Option<Token<'a>> {
        loop {
            let token = match self.state {
                State::Sized(0) => self.end(Token::End),
                _ if chunk.bytes.is_empty() => return None,
                State::Sized(left) => {
                    let content = take(chunk, left);
                    self.state = State::Sized(left - content.bytes.len() as u64);
                    Some(Token::Content(content))
                }
                State::ChunkData(left) => {
                    let content = take(chunk, left);
                    self.pass_chunk_data(left - content.bytes.len() as u64);
                    Some(Token::Content(content))
                }
                State::UntilClose => Some(Token::Content(take(chunk, u64::MAX))),
                State::StartLine => self.start_line(chunk),
                State::Fields | State::Trailers => self.section(chunk),
                State::ChunkSize | State::ChunkEnd => self.chunk_line(chunk),
            };
            if token.is_some() {
                return token;
            }
        }
    }

    fn end<'a>(&mut self, token: Token<'a>) -> Option<Token<'a>> {
        self.state = State::StartLine;
        Some(token)
    }

    fn pass_chunk_data(&mut self, left: u64) {
        self.state = if left == 0 { State::ChunkEnd } else { State::ChunkData(left) };
    }

    fn start_line<'a>(&mut self, chunk: &mut Chunk<'a>) -> Option<Token<'a>> {
        let held = self.pending.len();
        if held == 0 {
            // §2.2: empty lines in front of a message are ignored.
            let blanks = chunk.bytes.iter().take_while(|b| matches!(b, b'\r' | b'\n')).count();
            *chunk = chunk.skip(blanks);
            chunk.bytes.first()?;
            (self.offset, self.first) = (chunk.offset, chunk.stamp);
        }
        let line_end = memchr(b'\n', chunk.bytes);
        let line = &chunk.bytes[..line_end.map_or(chunk.bytes.len(), |at| at + 1)];
        let is_long = held + line.len() > limits::PREAMBLE_BYTES;
        let is_possible = match held {
            0 => !matches!(syntax::start_line(line), Scan::No),
            SHORT.. if line_end.is_none() && !is_long => true,
            _ => !matches!(syntax::start_line(&[&self.pending, line].concat()), Scan::No),
        };
        if !is_possible {
            return Some(Token::NoHead(self.take_pending()));
        }
        // As `NoHead` it would go to the caller, who would see a start line and send it back.
        if is_long {
            return Some(Token::LongLine { what: "a start line", limit: limits::PREAMBLE_BYTES });
        }
        match line_end {
            Some(_) => (self.state, self.line) = (State::Fields, Line::Text),
            None => self.hold(take(chunk, u64::MAX)),
        }
        None
    }

    fn section<'a>(&mut self, chunk: &mut Chunk<'a>) -> Option<Token<'a>> {
        let end = self.line.find_empty(chunk.bytes);
        let room = limits::HEADER_BLOCK - self.pending.len();
        if end.unwrap_or(chunk.bytes.len()) > room {
            self.hold(take(chunk, room as u64));
            return self.abandon().map(Token::TooLarge);
        }
        let text = self.gather(chunk, end)?;
        match (self.state, &*text.bytes) {
            (State::Fields, _) => self.end(Token::Head(text)),
            (_, b"\r\n" | b"\n") => self.end(Token::End),
            _ => self.end(Token::Trailers(text)),
        }
    }

    fn chunk_line<'a>(&mut self, chunk: &mut Chunk<'a>) -> Option<Token<'a>> {
        const TOO_LONG: &str = "a chunk is longer than its size says";
        const NO_SIZE: &str = "a chunk has no valid size";
        let is_size = self.state == State::ChunkSize;
        let bad = Some(Token::BadChunk(if is_size { NO_SIZE } else { TOO_LONG }));
        let first = *self.pending.first().or(chunk.bytes.first())?;
        if !(if is_size { first.is_ascii_hexdigit() } else { matches!(first, b'\r' | b'\n') }) {
            return bad;
        }
        if self.pending.len() > limits::HTTP1_CHUNK_LINE {
            let (what, limit) = ("a chunk's size line", limits::HTTP1_CHUNK_LINE);
            return if is_size { Some(Token::LongLine { what, limit }) } else { bad };
        }
        let line = self.gather(chunk, memchr(b'\n', chunk.bytes).map(|at| at + 1))?.bytes;
        self.line = Line::Empty;
        self.state = match is_size.then(|| syntax::chunk_size(&line)) {
            Some(Some(0)) => State::Trailers,
            Some(Some(size)) => State::ChunkData(size),
            None if line.len() <= 2 => State::ChunkSize,
            _ => return bad,
        };
        None
    }

    /// The lines that end at `end`. Without an end, the whole chunk is held.
    #[inline]
    fn gather<'a>(&mut self, chunk: &mut Chunk<'a>, end: Option<usize>) -> Option<Text<'a>> {
        let piece = take(chunk, end.map_or(u64::MAX, |end| end as u64));
        if end.is_some() && self.pending.is_empty() {
            let Chunk { bytes, offset, stamp } = piece;
            return Some(Text { bytes: bytes.into(), offset, first: stamp, last: stamp });
        }
        self.hold(piece);
        end.map(|_| self.take_pending())
    }

    fn hold(&mut self, piece: Chunk<'_>) {
        if self.pending.is_empty() {
            (self.offset, self.first) = (piece.offset, piece.stamp);
        }
        self.pending.extend_from_slice(piece.bytes);
        self.last = piece.stamp;
    }

    fn take_pending(&mut self) -> Text<'static> {
        let bytes = std::mem::take(&mut self.pending).into();
        Text { bytes, offset: self.offset, first: self.first, last: self.last }
    }

    /// Gives up the place. Returns the field section that was under way.
    pub fn abandon(&mut self) -> Option<Unfinished> {
        let (is_head, is_trailers) = (self.is_in_head(), self.state == State::Trailers);
        let text = self.take_pending();
        *self = Self::default();
        ((is_head || is_trailers) && !text.bytes.is_empty()).then_some(Unfinished { text, is_head })
    }

    /// Passes over a gap, of `lost` bytes if that is known.
    pub fn lose(&mut self, lost: Option<u64>) -> Counted {
        const CRLF: u64 = 2;
        match (self.state, lost) {
            (State::UntilClose, _) => Counted::Content(lost),
            (State::StartLine, _) => Counted::Start,
            (State::Sized(left), Some(lost)) if lost <= left => {
                self.state = State::Sized(left - lost);
                Counted::Content(Some(lost))
            }
            (State::Sized(content), Some(_)) => Counted::PastEnd { content },
            (State::ChunkData(left), Some(lost)) if lost.saturating_sub(left) <= CRLF => {
                self.pass_chunk_data(left.saturating_sub(lost));
                if lost.saturating_sub(left) == CRLF {
                    self.state = State::ChunkSize;
                }
                Counted::Content(Some(lost.min(left)))
            }
            _ => Counted::Unknown,
        }
    }
}

/// Splits off the front of the chunk.
#[inline]
fn take<'a>(chunk: &mut Chunk<'a>, most: u64) -> Chunk<'a> {
    let count = most.min(chunk.bytes.len() as u64) as usize;
    let front = Chunk { bytes: &chunk.bytes[..count], ..*chunk };
    *chunk = chunk.skip(count);
    front
}
