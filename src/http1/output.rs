//! Passes events on, and holds back those of a request that may turn out to be a preamble.

use crate::finding::Finding;
use crate::flow::{Chunk, Direction, PerDirection, Scope, Stamp, StreamId};
use crate::http::{Close, Event, FieldSection, Listener, Loss, Open, Part};
use crate::limits;

/// What a connection needs from outside while it decodes.
pub struct Context<'a> {
    pub listener: &'a mut dyn Listener,
    /// Shared by many connections, so that it stays warm.
    pub scratch: &'a mut FieldSection,
    pub follows_streams: bool,
    /// Whether bytes open a protocol that the caller reads, such as TLS.
    pub is_opening: fn(&[u8]) -> bool,
}

/// An event that owns its bytes.
#[derive(Debug)]
enum Kept {
    Section { section: Box<FieldSection>, wire: Box<[u8]> },
    Data { direction: Direction, bytes: Box<[u8]>, offset: u64, stamp: Stamp },
    Other(Event<'static>),
}

/// The events of a CONNECT or of an offer of h2c, until the answer is known.
#[derive(Debug)]
struct Withheld {
    stream: StreamId,
    events: Vec<Kept>,
    bytes: usize,
}

/// The whole content of a request that became a preamble.
#[derive(Debug)]
pub struct Content(Withheld);

impl Content {
    /// `None` if the request has a gap, or has not ended.
    fn of(mut request: Withheld, client: Direction) -> Option<Self> {
        let mut parts = request.events.iter().filter_map(|kept| match kept {
            Kept::Other(Event::Message { direction, part, .. }) if *direction == client => {
                Some(part)
            }
            _ => None,
        });
        let first_stop = parts.find(|part| matches!(part, Part::Gap(_) | Part::End(_)));
        let is_whole = matches!(first_stop, Some(Part::End(_)));
        request
            .events
            .retain(|kept| matches!(kept, Kept::Data { direction, .. } if *direction == client));
        is_whole.then_some(Self(request))
    }

    pub fn chunks(&self) -> Vec<Chunk<'_>> {
        let chunks = self.0.events.iter().filter_map(|kept| match *kept {
            Kept::Data { ref bytes, offset, stamp, .. } => Some(Chunk { bytes, offset, stamp }),
            _ => None,
        });
        chunks.collect()
    }
}

/// The way out for one connection's events.
#[derive(Debug)]
pub struct Output {
    pub client: Direction,
    /// A head has been passed on.
    pub has_begun: bool,
    withheld: Option<Withheld>,
    /// Of the latest request, if that was dropped as a preamble.
    pub dropped: Option<Content>,
    /// Until there is a head, the gaps may be those of another protocol, which reports its own.
    early_losses: Vec<Loss>,
    early_skipped: PerDirection<u64>,
}

impl Output {
    pub fn new(client: Direction) -> Self {
        let (early_losses, early_skipped) = Default::default();
        Self {
            client,
            has_begun: false,
            withheld: None,
            dropped: None,
            early_losses,
            early_skipped,
        }
    }

    pub fn memory(&self) -> usize {
        self.withheld.as_ref().map_or(0, |withheld| withheld.bytes)
            + self.dropped.as_ref().map_or(0, |content| content.0.bytes)
            + self.early_losses.capacity() * size_of::<Loss>()
    }

    /// Opens a stream. If it `may_be_preamble`, its events wait for [`Self::settle`].
    pub fn open(&mut self, open: Open, may_be_preamble: bool, context: &mut Context<'_>) {
        self.release(context.listener);
        self.dropped = None;
        if may_be_preamble {
            self.withheld = Some(Withheld { stream: open.stream, events: Vec::new(), bytes: 0 });
        }
        if context.follows_streams {
            self.pass(open.stream, Event::Open(open), context.listener);
        }
    }

    /// Returns whether the stream's events were dropped, which those of a preamble are.
    pub fn settle(
        &mut self,
        stream: StreamId,
        is_preamble: bool,
        context: &mut Context<'_>,
    ) -> bool {
        let is_withheld = self.withheld.as_ref().is_some_and(|withheld| withheld.stream == stream);
        match (is_withheld, is_preamble) {
            (true, true) => {
                self.dropped = self.withheld.take().and_then(|it| Content::of(it, self.client))
            }
            (true, false) => self.release(context.listener),
            (false, _) => {}
        }
        is_withheld && is_preamble
    }

    pub fn withheld(&self) -> Option<StreamId> {
        self.withheld.as_ref().map(|withheld| withheld.stream)
    }

    #[inline]
    pub fn release(&mut self, listener: &mut dyn Listener) {
        let Some(Withheld { stream, events, .. }) = self.withheld.take() else { return };
        for kept in events {
            match kept {
                Kept::Section { section, wire } => {
                    self.emit(Event::Section { section: &section, wire: &wire }, listener);
                }
                Kept::Data { direction, bytes, offset, stamp } => {
                    let part = Part::Data(Chunk { bytes: &bytes, offset, stamp });
                    self.emit(Event::Message { stream, direction, part }, listener);
                }
                Kept::Other(event) => self.emit(event, listener),
            }
        }
    }

    /// Passes on the section in the context's scratch.
    pub fn section(&mut self, wire: &[u8], context: &mut Context<'_>) {
        let section = &*context.scratch;
        self.pass(section.envelope.stream, Event::Section { section, wire }, context.listener);
    }

    #[inline]
    pub fn part(
        &mut self,
        (stream, direction): (StreamId, Direction),
        part: Part<'_>,
        context: &mut Context<'_>,
    ) {
        if context.follows_streams {
            self.pass(stream, Event::Message { stream, direction, part }, context.listener);
        }
    }

    pub fn close(&mut self, close: Close, context: &mut Context<'_>) {
        if context.follows_streams {
            self.pass(close.stream, Event::Close(close), context.listener);
        }
    }

    pub fn finding(&mut self, finding: Finding, context: &mut Context<'_>) {
        match finding.scope {
            Scope::Stream(stream) => self.pass(stream, Event::Finding(finding), context.listener),
            Scope::Connection if self.has_begun => {
                self.emit(Event::Finding(finding), context.listener)
            }
            Scope::Connection => {}
        }
    }

    pub fn loss(&mut self, loss: Loss, context: &mut Context<'_>) {
        if self.has_begun {
            self.emit(Event::Loss(loss), context.listener);
        } else if self.early_losses.len() < limits::HTTP1_EARLY_GAPS {
            self.early_losses.push(loss);
        }
    }

    pub fn skipped(&mut self, direction: Direction, bytes: usize, context: &mut Context<'_>) {
        match bytes as u64 {
            0 => {}
            bytes if self.has_begun => {
                self.emit(Event::Skipped { direction, bytes }, context.listener)
            }
            bytes => self.early_skipped[direction] += bytes,
        }
    }

    #[inline]
    fn pass(&mut self, stream: StreamId, event: Event<'_>, listener: &mut dyn Listener) {
        let Some(withheld) = self.withheld.as_mut().filter(|withheld| withheld.stream == stream)
        else {
            return self.emit(event, listener);
        };
        let (kept, bytes) = keep(event);
        withheld.events.push(kept);
        withheld.bytes += size_of::<Kept>() + bytes;
        if withheld.bytes > limits::HTTP1_WITHHELD_BYTES {
            self.release(listener);
        }
    }

    #[inline]
    fn emit(&mut self, event: Event<'_>, listener: &mut dyn Listener) {
        if !self.has_begun {
            self.begin(listener);
        }
        listener.event(self.client, event);
    }

    #[cold]
    fn begin(&mut self, listener: &mut dyn Listener) {
        self.has_begun = true;
        for loss in std::mem::take(&mut self.early_losses) {
            listener.event(self.client, Event::Loss(loss));
        }
        for direction in Direction::BOTH {
            if let bytes @ 1.. = self.early_skipped[direction] {
                listener.event(self.client, Event::Skipped { direction, bytes });
            }
        }
    }
}

/// A copy of the event, and the bytes that it holds.
fn keep(event: Event<'_>) -> (Kept, usize) {
    let event = match event {
        Event::Section { section, wire } => {
            let section = Box::new(section.clone());
            let bytes = section.memory() + wire.len();
            return (Kept::Section { section, wire: wire.into() }, bytes);
        }
        Event::Message { stream, direction, part } => {
            let part = match part {
                Part::Data(Chunk { bytes, offset, stamp }) => {
                    let kept = Kept::Data { direction, bytes: bytes.into(), offset, stamp };
                    return (kept, bytes.len());
                }
                Part::Gap(gap) => Part::Gap(gap),
                Part::Sent { bytes, stamp } => Part::Sent { bytes, stamp },
                Part::End(stamp) => Part::End(stamp),
            };
            Event::Message { stream, direction, part }
        }
        Event::Open(open) => Event::Open(open),
        Event::Reset { stream, reset } => Event::Reset { stream, reset },
        Event::Close(close) => Event::Close(close),
        Event::Loss(loss) => Event::Loss(loss),
        Event::Skipped { direction, bytes } => Event::Skipped { direction, bytes },
        Event::Finding(finding) => Event::Finding(finding),
    };
    (Kept::Other(event), 0)
}
