//! Passes on what one direction's frames gave: through the streams' states, if those are followed.

use super::frame::{self, StreamId};
use super::rules::FrameContext;
use super::streams::Streams;
use super::{Context, Frame, State};
use crate::finding::Finding;
use crate::flow::{Chunk, Direction, Stamp};
use crate::http::{Event, Loss};

/// Where one direction's results go, and the connection's state that they bear on.
pub(super) struct Output<'a, 'c> {
    pub direction: Direction,
    pub state: &'a mut State,
    pub streams: Option<&'a mut Streams>,
    pub context: &'a mut Context<'c>,
}

impl Output<'_, '_> {
    pub fn event(&mut self, event: Event<'_>) {
        self.context.listener.event(self.state.client, event);
    }

    pub fn finding(&mut self, finding: Finding, stream: StreamId) {
        self.event(Event::Finding(finding.sent(self.direction, frame::scope(stream))));
    }

    /// Does nothing unless streams are followed.
    #[inline]
    pub fn follow(
        &mut self,
        stream: StreamId,
        stamp: Stamp,
        step: impl FnOnce(&mut Streams, &mut FrameContext<'_>),
    ) {
        if let Some(streams) = &mut self.streams {
            let (state, listener) = (&*self.state, &mut *self.context.listener);
            let cx =
                &mut FrameContext { state, direction: self.direction, stream, stamp, listener };
            step(streams, cx);
            streams.close_finished(cx);
        }
    }

    #[inline]
    pub fn data(&mut self, stream: StreamId, chunk: Chunk<'_>) {
        self.follow(stream, chunk.stamp, |streams, cx| streams.content(chunk, cx));
    }

    #[inline]
    pub fn frame(&mut self, frame: &Frame<'_>) {
        if self.streams.is_none() {
            return self.context.listener.frame(self.state.client, frame);
        }
        self.follow(frame.header.stream, frame.last, |streams, cx| {
            streams.frame(frame, cx);
            cx.listener.frame(cx.state.client, frame);
        });
    }

    /// The section is in the context's scratch.
    #[inline]
    pub fn section(&mut self, wire: &[u8]) {
        let Context { listener, scratch: section, .. } = self.context;
        let Some(streams) = &mut self.streams else {
            return listener.event(self.state.client, Event::Section { section, wire });
        };
        let cx = &mut FrameContext {
            state: self.state,
            direction: self.direction,
            stream: section.envelope.stream as StreamId,
            stamp: section.envelope.last,
            listener: *listener,
        };
        streams.section(section, wire, cx);
        streams.close_finished(cx);
    }

    pub fn loss(&mut self, loss: Loss) {
        self.follow(0, loss.gap.stamp, |streams, _| streams.loss(&loss));
        self.event(Event::Loss(loss));
    }
}
