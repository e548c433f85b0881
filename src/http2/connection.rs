//! Bytes and gaps of both directions in, frames and header blocks out.

use super::framer::Framer;
use super::output::Output;
use super::sender::Sender;
use super::streams::Streams;
use super::{BoundarySearch, ClientEvidence, Context, Goaway, Prior, Settings, State};
use crate::compression::{Field, Representation};
use crate::finding::{Code, Finding};
use crate::flow::{Chunk, Direction, Ending, Gap, GapCause, GapSize, PerDirection, Stamp};
use crate::http::{Cut, Envelope, Event, GapExtent, Kind, Version};

/// An HTTP/1.1 request that became stream 1 (RFC 7540 §3.2).
#[derive(Clone, Debug)]
pub struct Upgrade {
    pub direction: Direction,
    pub first: Stamp,
    pub last: Stamp,
    pub wire_bytes: u64,
    /// In HTTP/2's terms: pseudo-headers first, names in lower case.
    pub fields: Vec<UpgradeField>,
    /// The decoded HTTP2-Settings value.
    pub settings: Vec<u8>,
}

/// A field of that request.
#[derive(Clone, Debug)]
pub struct UpgradeField {
    pub name: Vec<u8>,
    pub value: Vec<u8>,
}

/// What only HTTP/2 has to tell of one peer.
#[derive(Clone, Debug, Default)]
pub struct PeerSummary {
    pub frames: u64,
    pub settings: Settings,
    /// What the connection's flow-control window still lets this peer send, if that is known.
    pub window: Option<i64>,
    /// The last one sent.
    pub goaway: Option<Box<Goaway>>,
}

#[derive(Debug)]
enum Splitter {
    Framing(Framer),
    Searching(Box<BoundarySearch>),
}

/// Both directions of an HTTP/2 connection, from after the preface.
#[derive(Debug)]
pub struct Connection {
    state: State,
    splitters: PerDirection<Splitter>,
    senders: PerDirection<Sender>,
    streams: Option<Box<Streams>>,
    last: PerDirection<Stamp>,
}

impl Connection {
    /// `number` keeps the unknown entries of different connections apart.
    pub fn new(number: u64, client: Direction, evidence: ClientEvidence) -> Self {
        Self {
            state: State::new(client, evidence),
            splitters: PerDirection::from_fn(|_| Splitter::Framing(Framer::default())),
            senders: PerDirection::from_fn(|direction| Sender::new(2 * number + direction as u64)),
            streams: None,
            last: PerDirection::default(),
        }
    }

    pub fn state(&self) -> &State {
        &self.state
    }

    pub fn summary(&self, direction: Direction) -> PeerSummary {
        let peer = &self.state.peers[direction];
        PeerSummary {
            frames: self.senders[direction].frames,
            settings: peer.settings.clone(),
            window: self.streams.as_ref().and_then(|s| s.windows.window(&self.state, direction)),
            goaway: peer.goaway.clone(),
        }
    }

    pub fn learn_client(&mut self, client: Direction, evidence: ClientEvidence) {
        self.state.learn_client(client, evidence);
    }

    pub fn lose_step(&mut self) {
        self.state.out_of_step = true;
    }

    pub fn has_streams(&self) -> bool {
        self.senders.iter().any(|sender| sender.latest_stream != 0)
    }

    pub fn suspect_upgrade(&mut self) {
        self.state.may_be_upgraded = true;
    }

    pub fn memory(&self) -> usize {
        let splitter = |splitter: &Splitter| match splitter {
            Splitter::Framing(framer) => framer.memory(),
            Splitter::Searching(boundary) => boundary.memory(),
        };
        let goaways = self.state.peers.iter().filter_map(|peer| peer.goaway.as_ref());
        size_of::<Self>()
            + goaways.map(|goaway| goaway.debug.bytes().len()).sum::<usize>()
            + self.splitters.iter().map(splitter).sum::<usize>()
            + self.senders.iter().map(|sender| sender.joiner.memory()).sum::<usize>()
            + self.streams.as_ref().map_or(0, |streams| streams.memory())
    }

    /// `content` is the request's, if all of it was read.
    pub fn upgrade(
        &mut self,
        upgrade: &Upgrade,
        content: Option<&[Chunk<'_>]>,
        context: &mut Context<'_>,
    ) {
        let Upgrade { direction, first, last, wire_bytes, .. } = *upgrade;
        self.state.learn_client(direction, ClientEvidence::Preface);
        // The 101 response stands for the ACK of these settings.
        self.state.announce(direction, &upgrade.settings);
        self.state.acknowledge(direction.opposite());
        let block = &mut *context.scratch;
        block.begin(
            Version::Http2,
            Envelope { end_stream: true, last, wire_bytes, ..Envelope::new(direction, 1, first) },
        );
        block.kind = Kind::UpgradeRequest;
        block.list.clear();
        block.list.table = self.senders[direction].joiner.decoder.table();
        for field in &upgrade.fields {
            let (name, value) = (block.list.store(&field.name), block.list.store(&field.value));
            block.list.fields.push(Field::new(name, value, Representation::WithoutIndexing));
        }
        let mut out = self.parts(direction, context).2;
        out.section(&[]);
        let end = content.and_then(<[_]>::last).map_or(last, |chunk| chunk.stamp);
        out.follow(1, end, |streams, cx| streams.end_upgrade(content, cx));
    }

    #[inline]
    fn parts<'a, 'c>(
        &'a mut self,
        direction: Direction,
        context: &'a mut Context<'c>,
    ) -> (&'a mut Splitter, &'a mut Sender, Output<'a, 'c>) {
        let streams = context.follows_streams.then(|| &mut **self.streams.get_or_insert_default());
        let out = Output { direction, state: &mut self.state, streams, context };
        (&mut self.splitters[direction], &mut self.senders[direction], out)
    }

    fn prior(&self) -> Prior {
        let latest = self.senders.iter().map(|sender| sender.latest_stream).max();
        Prior::Http2 { latest_stream: latest.unwrap_or(0) }
    }

    /// The connection preface itself is not passed here.
    #[inline]
    pub fn data(&mut self, direction: Direction, chunk: Chunk<'_>, context: &mut Context<'_>) {
        if self.split(direction, chunk, context) {
            self.resume(direction, context);
        }
    }

    /// Returns whether a search has found a boundary.
    #[inline]
    fn split(&mut self, direction: Direction, chunk: Chunk<'_>, context: &mut Context<'_>) -> bool {
        self.last[direction] = chunk.stamp;
        let (splitter, sender, mut out) = self.parts(direction, context);
        let mut unframed = chunk;
        if let Splitter::Framing(framer) = splitter {
            let Some(rest) =
                framer.push(chunk, &mut |split| sender.take(split, Cut::TooLarge, &mut out))
            else {
                return false;
            };
            unframed = rest;
            let (size, cause) = (GapSize::Unknown, GapCause::Unframed);
            let gap = Gap { size, cause, after_packet: None, stamp: chunk.stamp };
            sender.loss(gap, GapExtent::Unbounded, &mut out);
            *splitter = Splitter::Searching(Box::default());
        }
        let prior = self.prior();
        self.search(direction, context, |boundary| boundary.push(unframed, prior))
    }

    fn search(
        &mut self,
        direction: Direction,
        context: &mut Context<'_>,
        step: impl FnOnce(&mut BoundarySearch) -> bool,
    ) -> bool {
        let Splitter::Searching(boundary) = &mut self.splitters[direction] else { return false };
        let found = step(boundary);
        let skipped = boundary.take_skipped();
        if found || skipped > 0 {
            let (_, sender, mut out) = self.parts(direction, context);
            sender.resolve_short_gap(skipped == 0, &mut out);
        }
        match skipped {
            0 => {}
            bytes => context.listener.event(self.state.client, Event::Skipped { direction, bytes }),
        }
        found
    }

    /// Splits the bytes that a search held, from the boundary that it found.
    fn resume(&mut self, direction: Direction, context: &mut Context<'_>) {
        let framing = Splitter::Framing(Framer::default());
        let Splitter::Searching(boundary) =
            std::mem::replace(&mut self.splitters[direction], framing)
        else {
            return;
        };
        let (splitter, sender, mut out) = self.parts(direction, context);
        if let Splitter::Framing(framer) = splitter {
            framer.replay(&boundary.into_found(), &mut |split| {
                sender.take(split, Cut::TooLarge, &mut out)
            });
        }
    }

    fn conclude_search(&mut self, direction: Direction, context: &mut Context<'_>) {
        let prior = self.prior();
        if self.search(direction, context, |boundary| boundary.conclude(prior)) {
            self.resume(direction, context);
        }
        let (_, sender, mut out) = self.parts(direction, context);
        sender.resolve_short_gap(false, &mut out);
    }

    pub fn gap(&mut self, direction: Direction, gap: Gap, context: &mut Context<'_>) {
        self.conclude_search(direction, context);
        let (splitter, sender, mut out) = self.parts(direction, context);
        let mut extent = GapExtent::Unbounded;
        if let Splitter::Framing(framer) = splitter {
            if framer.may_hide_only_an_empty_frame(gap.size) && sender.joiner.is_between_blocks() {
                *splitter = Splitter::Searching(Box::default());
                return sender.short_gap(gap, &mut out);
            }
            extent = framer.gap(gap, &mut |split| sender.take(split, Cut::Gap, &mut out));
            if extent == GapExtent::Unbounded {
                *splitter = Splitter::Searching(Box::default());
            }
        }
        sender.loss(gap, extent, &mut out);
    }

    /// Drops the tables and the unfinished frames, and goes on as after a late start.
    pub fn shed(&mut self, stamp: Stamp, context: &mut Context<'_>) {
        for direction in Direction::BOTH {
            let gap = Gap { cause: GapCause::Evicted, ..Gap::late_start(stamp) };
            self.gap(direction, gap, context);
            self.senders[direction].joiner.decoder.classifier.shed();
        }
        self.parts(self.state.client, context).2.follow(0, stamp, Streams::shed);
    }

    /// Follows [`Self::finish`]. For a connection that is open, `stamp` is the end of the capture.
    pub fn close(&mut self, ending: Ending, stamp: Stamp, context: &mut Context<'_>) {
        let (.., mut out) = self.parts(self.state.client.opposite(), context);
        out.follow(0, stamp, |streams, cx| streams.close(ending, cx));
    }

    pub fn finish(&mut self, context: &mut Context<'_>) {
        for direction in [self.state.client, self.state.client.opposite()] {
            self.conclude_search(direction, context);
            let stamp = self.last[direction];
            let (splitter, sender, mut out) = self.parts(direction, context);
            let Splitter::Framing(framer) = splitter else { continue };
            let in_frame =
                framer.abandon(&mut |split| sender.take(split, Cut::EndOfCapture, &mut out));
            if sender.joiner.cut_block(Cut::EndOfCapture, &mut out) || in_frame {
                let message = "the captured bytes end inside a frame or a header block";
                out.finding(Finding::new(Code::CutOff, stamp, message), 0);
            }
        }
    }
}
