//! Cuts gRPC and gRPC-Web content into its length-prefixed messages as the bytes arrive.

use super::framing::{Dialect, PREFIX_BYTES, Prefix, WebText};
use super::resync::{Found, Search};
use crate::flow::Stamp;
use crate::http::{ContentGap, Part};
use crate::limits;

/// Whose bytes a [`Cutter`] holds on to. It tells of every message either way.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Keep {
    /// Up to this many bytes of each message.
    Messages(usize),
    /// Only gRPC-Web's trailers, or Connect's.
    Trailers,
}

/// A message as it was sent.
#[derive(Clone, Copy, Debug)]
pub struct Prefixed<'a> {
    pub prefix: Prefix,
    /// Its start: up to a gap, the end of the content, or what is kept.
    pub bytes: &'a [u8],
    /// The packet that completed it, or else the last one before it was given up.
    pub stamp: Stamp,
}

impl Prefixed<'_> {
    pub fn is_whole(&self) -> bool {
        self.bytes.len() == self.prefix.length as usize
    }
}

/// What a [`Cutter`] finds, in the order of the content.
#[derive(Clone, Copy, Debug)]
pub enum Piece<'a> {
    Message(Prefixed<'a>),
    /// This many captured bytes are part of no message that could be proven.
    Skipped(u64),
    Fault(Fault),
}

/// What is wrong with the content. Nothing after it is cut.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fault {
    UnknownFlags(u8),
    NotBase64,
    EndsInPrefix,
}

#[derive(Debug)]
enum State {
    /// The buffer has the start of a prefix.
    Prefix,
    /// The buffer has the start of the message, and may grow to `room` bytes.
    Payload {
        prefix: Prefix,
        remaining: u32,
        room: usize,
    },
    Searching(Box<Search>),
    Stopped,
}

/// Takes the parts of one request or response. It holds at most one message, or one search.
#[derive(Debug)]
pub struct Cutter {
    dialect: Dialect,
    keep: Keep,
    text: WebText,
    state: State,
    buffer: Vec<u8>,
    last: Stamp,
}

impl Cutter {
    /// For content whose start is not in the capture, push a [`Part::Gap`] first.
    pub fn new(dialect: Dialect, keep: Keep) -> Self {
        let (text, buffer, last) = Default::default();
        Self { dialect, keep, text, state: State::Prefix, buffer, last }
    }

    pub fn memory(&self) -> usize {
        let search = if let State::Searching(search) = &self.state { search.memory() } else { 0 };
        size_of::<Self>() + self.buffer.capacity() + search
    }

    pub fn push(&mut self, part: Part<'_>, emit: &mut impl FnMut(Piece<'_>)) {
        match part {
            Part::Data(chunk) if self.dialect.is_base64 => {
                let mut binary = Vec::new();
                let is_sound = self.text.push(chunk.bytes, &mut binary);
                self.binary(&binary, chunk.stamp, emit);
                match self.state {
                    _ if is_sound => {}
                    // A gap may have left us between the digits of a group.
                    State::Searching(_) => self.gap(ContentGap::Possible, emit),
                    _ => self.fail(Fault::NotBase64, emit),
                }
            }
            Part::Data(chunk) => self.binary(chunk.bytes, chunk.stamp, emit),
            Part::Gap(gap) => self.gap(gap, emit),
            Part::Sent { .. } => self.boundary(emit),
            Part::End(_) => {
                let mut binary = Vec::new();
                let is_sound = self.text.flush(&mut binary);
                self.binary(&binary, self.last, emit);
                self.boundary(emit);
                match self.state {
                    State::Searching(_) => {}
                    _ if !is_sound => self.fail(Fault::NotBase64, emit),
                    State::Prefix if !self.buffer.is_empty() => {
                        self.fail(Fault::EndsInPrefix, emit);
                    }
                    _ => {}
                }
                self.finish(emit);
            }
        }
    }

    /// No more comes, though the sender may not have said all. Tells of what is under way.
    pub fn finish(&mut self, emit: &mut impl FnMut(Piece<'_>)) {
        let bytes = std::mem::take(&mut self.buffer);
        let skipped = match std::mem::replace(&mut self.state, State::Stopped) {
            State::Payload { prefix, .. } => {
                return emit(Piece::Message(Prefixed { prefix, bytes: &bytes, stamp: self.last }));
            }
            State::Prefix => bytes.len() as u64,
            State::Searching(search) => search.bytes_seen(),
            State::Stopped => 0,
        };
        if skipped > 0 {
            emit(Piece::Skipped(skipped));
        }
    }

    fn fail(&mut self, fault: Fault, emit: &mut impl FnMut(Piece<'_>)) {
        match self.state {
            State::Stopped => return,
            State::Prefix => self.buffer.clear(),
            _ => {}
        }
        emit(Piece::Fault(fault));
        self.finish(emit);
    }

    fn gap(&mut self, gap: ContentGap, emit: &mut impl FnMut(Piece<'_>)) {
        match (&mut self.state, gap) {
            (State::Stopped, _) | (_, ContentGap::Certain(Some(0))) => {}
            // The prefix says where the next message starts, whatever is missing of this one.
            (State::Payload { remaining, room, .. }, ContentGap::Certain(Some(lost)))
                if lost <= u64::from(*remaining) && !self.dialect.is_base64 =>
            {
                (*remaining, *room) = (*remaining - lost as u32, self.buffer.len());
                self.binary(&[], self.last, emit);
            }
            _ => {
                self.finish(emit);
                let window = match self.keep {
                    Keep::Messages(_) => limits::MESSAGE_SEARCH_BYTES,
                    Keep::Trailers => limits::WEB_TRAILER_BYTES,
                };
                self.text = WebText::default();
                self.state = State::Searching(Box::new(Search::new(self.dialect, window)));
            }
        }
    }

    /// A frame or a packet ends here, as most messages do.
    fn boundary(&mut self, emit: &mut impl FnMut(Piece<'_>)) {
        if let State::Searching(search) = &mut self.state
            && let Some(found) = search.boundary()
        {
            self.resume(&found, emit);
        }
    }

    fn resume(&mut self, found: &Found, emit: &mut impl FnMut(Piece<'_>)) {
        if found.skipped > 0 {
            emit(Piece::Skipped(found.skipped));
        }
        self.state = State::Prefix;
        found.chunks().for_each(|(bytes, stamp)| self.binary(bytes, stamp, emit));
    }

    fn binary(&mut self, mut bytes: &[u8], stamp: Stamp, emit: &mut impl FnMut(Piece<'_>)) {
        self.last = stamp;
        loop {
            let taken;
            match &mut self.state {
                State::Payload { prefix, remaining, room } => {
                    (taken, bytes) = bytes.split_at(bytes.len().min(*remaining as usize));
                    *remaining -= taken.len() as u32;
                    self.buffer.extend(&taken[..taken.len().min(*room - self.buffer.len())]);
                    if *remaining > 0 {
                        return;
                    }
                    emit(Piece::Message(Prefixed { prefix: *prefix, bytes: &self.buffer, stamp }));
                    // One large message must not cost its size for the rest of a long stream.
                    self.buffer.clear();
                    self.buffer.shrink_to(256);
                    self.state = State::Prefix;
                }
                State::Stopped => return,
                _ if bytes.is_empty() => return,
                State::Prefix => {
                    (taken, bytes) =
                        bytes.split_at(bytes.len().min(PREFIX_BYTES - self.buffer.len()));
                    self.buffer.extend(taken);
                    let Some(prefix) = Prefix::read(&self.buffer) else { return };
                    if !self.dialect.allows(prefix) {
                        return self.fail(Fault::UnknownFlags(prefix.flags), emit);
                    }
                    let room = match self.keep {
                        Keep::Messages(most) => most,
                        Keep::Trailers if prefix.is_trailers() => limits::WEB_TRAILER_BYTES,
                        Keep::Trailers => 0,
                    };
                    self.buffer.clear();
                    self.state = State::Payload { prefix, remaining: prefix.length, room };
                }
                State::Searching(search) => {
                    if let Some(found) = search.push(&mut bytes, stamp) {
                        self.resume(&found, emit);
                    }
                }
            }
        }
    }
}
