//! TCP and QUIC events on their way from the reader to the workers. Bytes stay in the read buffers.

use std::ops::Range;
use std::sync::Arc;

use crate::capture::{Buffer, range_within};
use crate::flow::{Chunk, Direction, Gap, Stamp, StreamId};
use crate::tcp::{Closed, ConnectionId, Event, Header, Opened};
use crate::{limits, quic};

/// Where a chunk's bytes are.
#[derive(Clone, Debug)]
struct Location {
    /// `None` for bytes that were reordered or reassembled, and so had to be copied.
    buffer: Option<u16>,
    range: Range<u32>,
}

/// Rare events are boxed, so that the common one stays small.
#[derive(Debug)]
enum Stored {
    Data {
        direction: Direction,
        location: Location,
        offset: u64,
        stamp: Stamp,
    },
    Open(Box<Opened>),
    Gap(Direction, Box<Gap>),
    Lag,
    Segment(Direction, usize),
    Close(Box<Closed>),
    QuicData {
        stream: StreamId,
        direction: Direction,
        is_early: bool,
        bytes: Range<u32>,
        offset: u64,
        stamp: Stamp,
    },
    /// With the bytes that it borrowed, if any.
    QuicEvent(Box<quic::Event<'static>>, Range<u32>),
    QuicPacket(Box<quic::Packet>, Range<u32>),
    QuicInfo(Box<quic::Info>),
}

/// One event of a batch. Both transports open and close their connections as TCP does.
pub(super) enum Batched<'a> {
    Tcp(Event<'a>),
    Quic(quic::Event<'a>),
    QuicPacket(&'a quic::Packet, &'a [u8]),
    QuicInfo(&'a quic::Info),
}

/// What every shard is told once it has had a batch's events.
#[derive(Clone, Default)]
pub(super) enum Notice {
    #[default]
    None,
    /// A key log from a secrets block in a pipe.
    Secrets(Arc<[u8]>),
    /// A pipe has no more for now.
    Paused,
    /// It has had no more for a while.
    Idle,
    End,
}

/// A run of events that the reader passes to the workers at once.
#[derive(Default)]
pub(super) struct Batch {
    /// The number of the first event. The notice has the one after the last.
    pub first_event: u64,
    events: Vec<(ConnectionId, Stored)>,
    buffers: Vec<Buffer>,
    copied: Vec<u8>,
    headers: Vec<Header>,
    pub notice: Notice,
    /// The latest packet so far.
    pub now: Stamp,
}

impl Batch {
    /// `buffer` is where the packet being read lies.
    #[inline]
    pub fn push(&mut self, connection: ConnectionId, event: Event<'_>, buffer: Option<&Buffer>) {
        let stored = match event {
            Event::Data(direction, Chunk { bytes, offset, stamp }) => {
                Stored::Data { direction, location: self.locate(bytes, buffer), offset, stamp }
            }
            Event::Open(opened) => Stored::Open(Box::new(opened)),
            Event::Gap(direction, gap) => Stored::Gap(direction, Box::new(gap)),
            Event::Lag => Stored::Lag,
            Event::Segment(direction, header) => {
                self.headers.push(*header);
                Stored::Segment(direction, self.headers.len() - 1)
            }
            Event::Close(closed) => Stored::Close(Box::new(closed)),
        };
        self.events.push((connection, stored));
    }

    /// QUIC's bytes were decrypted, and so are always copied.
    #[inline]
    pub fn push_quic(&mut self, connection: ConnectionId, output: quic::Output<'_>) {
        let mut copy = |bytes| self.locate(bytes, None).range;
        let stored = match output {
            quic::Output::Event(quic::Event::Data { stream, direction, chunk, is_early }) => {
                let Chunk { bytes, offset, stamp } = chunk;
                Stored::QuicData { stream, direction, is_early, bytes: copy(bytes), offset, stamp }
            }
            quic::Output::Event(event) => {
                Stored::QuicEvent(Box::new(event.with_bytes(&[])), copy(event.bytes()))
            }
            quic::Output::Packet(packet, frames) => {
                Stored::QuicPacket(Box::new(packet), copy(frames))
            }
            quic::Output::Info(info) => Stored::QuicInfo(Box::new(info.clone())),
            quic::Output::Open(opened) => Stored::Open(Box::new(opened)),
            quic::Output::Close(closed) => Stored::Close(Box::new(closed)),
        };
        self.events.push((connection, stored));
    }

    #[inline]
    fn locate(&mut self, bytes: &[u8], buffer: Option<&Buffer>) -> Location {
        let narrow = |range: Range<usize>| range.start as u32..range.end as u32;
        if let Some(buffer) = buffer
            && let Some(range) = range_within(buffer, bytes)
        {
            let index = self.buffers.iter().rposition(|known| Arc::ptr_eq(known, buffer));
            let index = index.unwrap_or_else(|| {
                self.buffers.push(Arc::clone(buffer));
                self.buffers.len() - 1
            });
            return Location { buffer: Some(index as u16), range: narrow(range) };
        }
        self.copied.extend_from_slice(bytes);
        Location { buffer: None, range: narrow(self.copied.len() - bytes.len()..self.copied.len()) }
    }

    /// Waking the workers costs more than a few large DATA segments do. Many small segments go at
    /// once, while they are still in the cache.
    pub fn is_worth_a_wake(&self) -> bool {
        self.events.len() >= 256 || self.buffers.len() >= 4
    }

    pub fn is_full(&self) -> bool {
        self.events.len() >= limits::BATCH_EVENTS
            || self.copied.len() >= limits::BATCH_BYTES
            || self.buffers.len() >= limits::BATCH_BUFFERS
    }

    pub fn connections(&self) -> impl Iterator<Item = ConnectionId> {
        self.events.iter().map(|&(connection, _)| connection)
    }

    #[inline]
    pub fn event(&self, index: usize) -> Batched<'_> {
        let copied = |range: &Range<u32>| &self.copied[range.start as usize..range.end as usize];
        Batched::Tcp(match self.events[index].1 {
            Stored::Data { direction, ref location, offset, stamp } => {
                let home =
                    location.buffer.map_or(&self.copied, |index| &self.buffers[usize::from(index)]);
                let bytes = &home[location.range.start as usize..location.range.end as usize];
                Event::Data(direction, Chunk { bytes, offset, stamp })
            }
            Stored::Open(ref opened) => Event::Open(**opened),
            Stored::Gap(direction, ref gap) => Event::Gap(direction, **gap),
            Stored::Lag => Event::Lag,
            Stored::Segment(direction, at) => Event::Segment(direction, &self.headers[at]),
            Stored::Close(ref closed) => Event::Close(**closed),
            Stored::QuicData { stream, direction, is_early, ref bytes, offset, stamp } => {
                let chunk = Chunk { bytes: copied(bytes), offset, stamp };
                return Batched::Quic(quic::Event::Data { stream, direction, chunk, is_early });
            }
            Stored::QuicEvent(ref event, ref bytes) => {
                return Batched::Quic(event.with_bytes(copied(bytes)));
            }
            Stored::QuicPacket(ref packet, ref frames) => {
                return Batched::QuicPacket(packet, copied(frames));
            }
            Stored::QuicInfo(ref info) => return Batched::QuicInfo(info),
        })
    }

    pub fn next_event(&self) -> u64 {
        self.first_event + self.events.len() as u64 + 1
    }

    /// Makes this the next batch.
    pub fn clear(&mut self) {
        (self.first_event, self.notice) = (self.next_event(), Notice::None);
        self.events.clear();
        self.buffers.clear();
        self.copied.clear();
        self.headers.clear();
    }

    /// The same, but hands the old contents over.
    pub fn take(&mut self) -> Self {
        let events = Vec::with_capacity(self.events.len() + self.events.len() / 4);
        std::mem::replace(
            self,
            Self { first_event: self.next_event(), events, now: self.now, ..Self::default() },
        )
    }
}
