//! Builds a connection's exchanges from its events, and has each event judged on the way.

use std::collections::VecDeque;

use foldhash::HashMap;

use super::Needs;
use super::redaction::Redaction;
use crate::body::TrailerReader;
use crate::delay::Delays;
use crate::finding::{Code, Finding};
use crate::flow::{Direction, Scope, Stamp, StreamId};
use crate::http::grpc::WebTrailers;
use crate::http::{
    CallGuess, Close, Digest, Exchange, FieldSection, Kind, Open, Part, Reset, Version,
    WebSocketClose, rules,
};
use crate::limits;

/// An exchange, with the bytes that it holds.
#[derive(Debug)]
pub(super) struct Held {
    pub exchange: Exchange,
    pub memory: usize,
    /// Since the last snapshot.
    has_changed: bool,
    /// For a gRPC-Web or Connect response, until its trailers have been read.
    trailers: Option<Box<TrailerReader>>,
}

impl Held {
    /// Takes a part of the response. Returns by how many bytes this has grown.
    fn read_trailers(
        &mut self,
        part: Part<'_>,
        redaction: Option<&mut Redaction<'_>>,
        out: &mut Vec<Finding>,
    ) -> usize {
        let Some(reader) = &mut self.trailers else { return 0 };
        let before = reader.memory();
        let found = reader.push(part);
        let mut grown = reader.memory().saturating_sub(before);
        if let Some(mut trailers) = found {
            if let WebTrailers::Read { message, .. } = &mut trailers {
                if let (Some(message), Some(redaction)) = (&mut *message, redaction) {
                    *message = redaction.text(message);
                }
                grown += message.as_ref().map_or(0, Vec::len);
                self.trailers = None;
            }
            out.extend(rules::web_trailers(&self.exchange, &trailers));
            self.exchange.add_web_trailers(trailers);
        }
        self.memory += grown;
        grown
    }
}

/// The exchanges of one connection that have not been reported yet.
#[derive(Debug, Default)]
pub(super) struct Exchanges {
    needs: Needs,
    open: HashMap<StreamId, Box<Held>>,
    /// Reported early to save memory. What follows on their streams is another exchange.
    abandoned: HashMap<StreamId, Version>,
    /// Opened since the report last heard.
    pub fresh: Vec<StreamId>,
    /// In `open` until they are taken, so that findings still reach them.
    finished: VecDeque<StreamId>,
    pub count: u64,
    held_bytes: usize,
    passed_limit: bool,
}

impl Exchanges {
    pub fn new(needs: Needs) -> Self {
        Self { needs, ..Self::default() }
    }

    pub fn get(&self, id: StreamId) -> Option<&Exchange> {
        self.open.get(&id).map(|held| &held.exchange)
    }

    pub fn memory(&self) -> usize {
        size_of::<Self>()
            + self.held_bytes
            + (self.open.capacity() + self.abandoned.capacity()) * 16
    }

    pub fn shed(&mut self) {
        self.open.shrink_to_fit();
        self.abandoned.shrink_to_fit();
    }

    pub fn mark(&mut self, finding: &Finding) {
        if let Some(held) = finding.scope.stream().and_then(|id| self.open.get_mut(&id)) {
            held.exchange.findings.insert(finding.code);
        }
    }

    /// The open exchanges that changed since the last call, oldest first.
    pub fn changed(&mut self) -> Vec<&Exchange> {
        let mut changed: Vec<_> = (self.open.values_mut())
            .filter_map(|held| std::mem::take(&mut held.has_changed).then_some(&held.exchange))
            .collect();
        changed.sort_unstable_by_key(|exchange| exchange.serial);
        changed
    }

    pub fn open(&mut self, open: Open, client: Direction) {
        let (exchange, memory) = (Exchange::new(open, self.count, client), size_of::<Held>());
        self.count += 1;
        self.held_bytes += memory;
        let held = Box::new(Held { exchange, memory, has_changed: true, trailers: None });
        self.held_bytes -= self.open.insert(open.stream, held).map_or(0, |old| old.memory);
        self.fresh.push(open.stream);
    }

    /// The exchange that an event at `stamp` belongs to.
    #[inline]
    fn touch(&mut self, stream: StreamId, stamp: Stamp, client: Direction) -> Option<&mut Held> {
        if !self.abandoned.is_empty()
            && let Some(version) = self.abandoned.remove(&stream)
        {
            self.open(Open { stream, version, first: stamp, parent: None }, client);
        }
        let held = self.open.get_mut(&stream)?;
        (held.exchange.client, held.has_changed) = (client, true);
        Some(held)
    }

    pub fn section(&mut self, section: &FieldSection, client: Direction, out: &mut Vec<Finding>) {
        let (id, envelope, is_kept) = (section.subject(), &section.envelope, self.needs.streams);
        let held = self.touch(id, envelope.first, client).filter(|_| section.is_part_of_exchange());
        let Some(Held { exchange, memory, trailers, .. }) = held else { return };
        let digest = Digest::of(section);
        rules::section(exchange, section, &digest, out);
        exchange.add_section(section, &digest);
        let is_call = digest.has_grpc_type() || digest.has_connect_type();
        if section.kind == Kind::Response && is_call && !digest.has_content_coding {
            *trailers = digest.content_type.and_then(TrailerReader::new).map(Box::new);
        }
        if !is_kept || exchange.sections.len() == limits::STREAM_BLOCKS {
            return;
        }
        if exchange.sections.is_empty() {
            exchange.sections.reserve_exact(2);
        }
        let kept = section.clone();
        let bytes = kept.memory();
        exchange.sections.push(kept);
        *memory += bytes;
        if exchange.sections.len() == limits::STREAM_BLOCKS {
            let limit = limits::STREAM_BLOCKS;
            let message = format!("the limit of {limit} header blocks a stream is reached");
            let finding = Finding::new(Code::Limit, envelope.last, message);
            out.push(finding.sent(envelope.direction, Scope::Stream(id)));
        }
        self.grow(bytes, envelope.direction, envelope.last, out);
    }

    #[inline]
    pub fn part(
        &mut self,
        (stream, direction): (StreamId, Direction),
        part: Part<'_>,
        client: Direction,
        redaction: Option<&mut Redaction<'_>>,
        out: &mut Vec<Finding>,
    ) {
        let keeps_bodies = self.needs.bodies;
        let held = match part {
            Part::Gap(_) => self.open.get_mut(&stream).map(|held| &mut **held),
            Part::Data(chunk) => self.touch(stream, chunk.stamp, client),
            Part::Sent { stamp, .. } | Part::End(stamp) => self.touch(stream, stamp, client),
        };
        let Some(held) = held else { return };
        let mut grown =
            if direction == client { 0 } else { held.read_trailers(part, redaction, out) };
        let Held { exchange, memory, .. } = held;
        rules::part(exchange, direction, part, out);
        let had_room = exchange.messages[direction].has_room();
        exchange.add_part(direction, part);
        let message = &mut exchange.messages[direction];
        let Part::Data(chunk) = part else {
            self.held_bytes += grown;
            return;
        };
        if message.takes_content() && keeps_bodies && had_room {
            let kept = message.keep_chunk(chunk);
            *memory += kept;
            if !message.has_room() {
                let message = format!("the body limit of {} bytes is passed", limits::BODY_BYTES);
                let finding = Finding::new(Code::Limit, chunk.stamp, message);
                out.push(finding.sent(direction, Scope::Stream(stream)));
            }
            grown += kept;
        }
        if grown > 0 {
            self.grow(grown, direction, chunk.stamp, out);
        }
    }

    pub fn reset(
        &mut self,
        stream: StreamId,
        reset: Reset,
        client: Direction,
        out: &mut Vec<Finding>,
    ) {
        if let Some(held) = self.touch(stream, reset.stamp, client) {
            out.extend(rules::reset(&held.exchange, &reset));
            held.exchange.add_reset(reset);
        }
    }

    pub fn close(
        &mut self,
        close: &Close,
        delays: Delays,
        client: Direction,
        out: &mut Vec<Finding>,
    ) {
        self.abandoned.remove(&close.stream);
        if let Some(Held { exchange, .. }) = self.touch(close.stream, close.stamp, client) {
            out.extend(rules::close(exchange, close));
            exchange.close(close);
            exchange.delays = delays;
            self.finished.push_back(close.stream);
        }
    }

    pub fn websocket_close(&mut self, stream: StreamId, close: WebSocketClose) {
        if let Some(held) = self.open.get_mut(&stream) {
            held.exchange.add_websocket_close(close);
        }
    }

    /// Holds until the request says more.
    pub fn guess(&mut self, stream: StreamId, guess: CallGuess) {
        if let Some(held) = self.open.get_mut(&stream) {
            held.exchange.guess = Some(guess.into());
        }
    }

    pub fn has_finished(&self) -> bool {
        !self.finished.is_empty()
    }

    pub fn take_finished(&mut self) -> Option<Box<Held>> {
        let held = self.open.remove(&self.finished.pop_front()?)?;
        self.held_bytes -= held.memory;
        Some(held)
    }

    /// Counts bytes that an exchange has gained. Past the limit, the oldest are given up.
    #[inline]
    fn grow(&mut self, bytes: usize, sender: Direction, stamp: Stamp, out: &mut Vec<Finding>) {
        self.held_bytes += bytes;
        let limit =
            if self.needs.bodies { limits::OPEN_BODY_BYTES } else { limits::OPEN_STREAM_BYTES };
        if self.held_bytes <= limit {
            return;
        }
        if !std::mem::replace(&mut self.passed_limit, true) {
            let message = format!(
                "the limit of {limit} bytes in open streams is passed; \
                 the oldest are reported as they stand"
            );
            out.push(Finding::new(Code::Limit, stamp, message).sent(sender, Scope::Connection));
        }
        let mut open: Vec<_> = self.open.values().map(|held| &held.exchange).collect();
        open.sort_unstable_by_key(|exchange| exchange.serial);
        for exchange in &open[..open.len().div_ceil(4)] {
            self.abandoned.insert(exchange.id, exchange.version);
            self.finished.push_back(exchange.id);
        }
    }
}
