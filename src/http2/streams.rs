//! Follows a connection's streams from their first frame until nothing more can come.

use std::collections::VecDeque;
use std::time::Duration;

use foldhash::HashMap;

use super::Frame;
use super::frame::{self, ErrorCode, FrameType, Payload, Setting, SettingId, StreamId};
use super::rules::FrameContext;
use super::rules::abuse::Abuse;
use super::rules::lifecycle::{self, Closure, Lifecycle};
use super::rules::settings::Acknowledgements;
use super::rules::stream::Stream;
use super::rules::windows::Windows;
use crate::finding::Code;
use crate::flow::{Chunk, Direction, Ending, PerDirection, Stamp};
use crate::http::{
    Close, CloseCause, ContentGap, Event, FieldSection, GapExtent, Kind, Loss, Open, Part, Reset,
    Version, fields,
};
use crate::limits;
use crate::time::Timestamp;

/// How long a stream stays for the frames that were in flight when it ended.
const LINGER: Duration = Duration::from_secs(1);

/// The streams of one connection. It turns their frames into `http` events.
#[derive(Debug, Default)]
pub(super) struct Streams {
    open: HashMap<StreamId, Stream>,
    /// In `open` until the frame that finished them has been reported.
    finished: VecDeque<(StreamId, CloseCause)>,
    lingering: VecDeque<(StreamId, Timestamp)>,
    closed: VecDeque<(StreamId, Closure)>,
    /// Of even and odd streams, the highest that has left `closed`.
    forgotten: [StreamId; 2],
    /// Gaps that may have hidden frames.
    gaps: PerDirection<u32>,
    /// Of the DATA frame under way, the content that has been told of.
    told: PerDirection<u64>,
    has_sent: PerDirection<bool>,
    count: u64,
    passed_limit: bool,
    lifecycle: Lifecycle,
    pub windows: Windows,
    abuse: Abuse,
    acknowledgements: Acknowledgements,
    /// No more bytes come, so a frame that is under way stays unfinished.
    pub has_stopped: PerDirection<bool>,
}

impl Streams {
    pub fn memory(&self) -> usize {
        size_of::<Self>()
            + self.open.capacity() * size_of::<Stream>()
            + (self.lingering.capacity() + self.closed.capacity()) * 16
    }

    fn remembered(&self, id: StreamId) -> Option<Closure> {
        self.closed.iter().rev().find(|(closed, _)| *closed == id).map(|&(_, closure)| closure)
    }

    fn create(&mut self, first: Stamp, parent: Option<StreamId>, cx: &mut FrameContext<'_>) {
        let (id, is_promised) = (cx.stream, parent.is_some());
        let mut stream =
            Stream { id, serial: self.count, since: first.time, is_promised, ..Stream::default() };
        for direction in Direction::BOTH {
            stream.halves[direction].gaps_seen = self.gaps[direction];
        }
        self.count += 1;
        self.lifecycle.use_id(id);
        self.open.insert(id, stream);
        let parent = parent.map(Into::into);
        cx.emit(Event::Open(Open { stream: id.into(), version: Version::Http2, first, parent }));
    }

    /// Opens the stream of a HEADERS or DATA frame, unless it is open or known to be over.
    fn admit(&mut self, kind: FrameType, first: Stamp, cx: &mut FrameContext<'_>) {
        let id = cx.stream;
        if id == 0 || self.open.contains_key(&id) {
            return;
        }
        let is_unused = self.lifecycle.is_unused(id);
        if !is_unused && self.remembered(id).is_some() {
            return;
        }
        if is_unused || id > self.forgotten[id as usize % 2] {
            self.lifecycle.unopened(kind, cx);
        }
        self.create(first, None, cx);
    }

    fn closure(&self, id: StreamId) -> Option<Closure> {
        self.open.get(&id).map(Closure::of).or_else(|| self.remembered(id))
    }

    /// A piece of DATA content.
    pub fn content(&mut self, chunk: Chunk<'_>, cx: &mut FrameContext<'_>) {
        self.admit(FrameType::DATA, cx.stamp, cx);
        self.tell(Part::Data(chunk), chunk.bytes.len() as u64, cx);
        self.tidy(cx);
    }

    /// A piece of DATA content that the capture lacks.
    pub fn hole(&mut self, bytes: u64, cx: &mut FrameContext<'_>) {
        self.tell(Part::Gap(ContentGap::Certain(Some(bytes))), bytes, cx);
    }

    fn tell(&mut self, part: Part<'_>, bytes: u64, cx: &mut FrameContext<'_>) {
        self.windows.begin_data(cx.direction);
        if let Some(stream) = self.open.get_mut(&cx.stream) {
            note_gaps(stream, cx.direction, &self.gaps, cx);
            self.told[cx.direction] += bytes;
            cx.emit_part(part);
        }
    }

    pub fn frame(&mut self, frame: &Frame<'_>, cx: &mut FrameContext<'_>) {
        let header = &frame.header;
        self.has_sent[frame.direction] = true;
        self.abuse.frame(header, cx);
        self.acknowledgements.frame(frame, cx);
        match (header.kind, frame.payload) {
            (FrameType::HEADERS | FrameType::DATA, _) => self.message_frame(frame, cx),
            (_, Payload::RstStream(error)) if header.stream != 0 => self.reset(error, cx),
            (_, Payload::WindowUpdate(increment)) => match self.open.get_mut(&header.stream) {
                None if header.stream != 0 => self.stray(header.kind, cx),
                stream => self.windows.update(increment, stream, cx),
            },
            (_, Payload::Goaway { last_stream, error, debug }) => {
                self.lifecycle.goaway(last_stream, error, debug, cx);
            }
            (_, Payload::Settings(entries)) => self.settings(entries, cx),
            _ => {}
        }
        self.tidy(cx);
    }

    fn settings(&mut self, entries: &[u8], cx: &mut FrameContext<'_>) {
        lifecycle::settings(entries, cx);
        if Setting::list(entries).any(|setting| setting.id == SettingId::INITIAL_WINDOW_SIZE) {
            let stream = self.open.get(&self.windows.last_credited(cx.direction.opposite()));
            self.windows.resize(stream, cx);
        }
    }

    fn stray(&mut self, kind: FrameType, cx: &mut FrameContext<'_>) {
        if self.lifecycle.is_unused(cx.stream) {
            self.lifecycle.unopened(kind, cx);
        }
    }

    fn message_frame(&mut self, frame: &Frame<'_>, cx: &mut FrameContext<'_>) {
        let header = &frame.header;
        let is_new = !self.open.contains_key(&header.stream);
        self.admit(header.kind, frame.first, cx);
        if let Some(closure) = self.closure(header.stream) {
            closure.check(header.kind, cx);
        }
        if header.kind == FrameType::DATA {
            return self.data_frame(frame, cx);
        }
        let Some(stream) = self.open.get_mut(&header.stream) else { return };
        let opens = cx.is_client() && self.lifecycle.open(stream.id, cx);
        let is_reserved = stream.is_promised && !stream.is_active && !stream.is_reset();
        stream.saw_opening |= opens && is_new;
        if opens || (is_reserved && !cx.is_client()) {
            self.lifecycle.activate(stream, cx);
        }
        note_gaps(stream, cx.direction, &self.gaps, cx);
    }

    fn data_frame(&mut self, frame: &Frame<'_>, cx: &mut FrameContext<'_>) {
        let mut stream = self.open.get_mut(&cx.stream);
        self.windows.data(&frame.header, stream.as_deref_mut(), cx);
        let len = match frame.payload {
            Payload::Data(data) => Some(u64::from(data.len)),
            _ => None,
        };
        let told = std::mem::take(&mut self.told[cx.direction]);
        if let Some(stream) = stream {
            note_gaps(stream, cx.direction, &self.gaps, cx);
            if (!frame.is_whole || len.is_none()) && !self.has_stopped[cx.direction] {
                let untold = len.map(|len| len.saturating_sub(told));
                cx.emit_part(Part::Gap(ContentGap::Certain(untold)));
            }
            let half = &mut stream.halves[cx.direction];
            if !(half.has_head || half.has_data || half.has_ended || cx.is_client())
                && stream.saw_opening
                && cx.state.is_intact(cx.direction)
            {
                cx.report(Code::MessageSequence, "DATA comes before the final response's headers");
            }
            half.has_data |= len > Some(0);
        }
        cx.emit_part(Part::Sent { bytes: len.unwrap_or(0), stamp: cx.stamp });
        if frame.header.ends_stream() && !self.has_stopped[cx.direction] {
            self.end(cx);
        }
    }

    pub fn section(&mut self, section: &FieldSection, wire: &[u8], cx: &mut FrameContext<'_>) {
        let (envelope, carrier) = (&section.envelope, cx.stream);
        let id = section.subject() as StreamId;
        if envelope.is_promise {
            let promised = envelope.promised.unwrap_or(0) as StreamId;
            self.lifecycle.promise(promised, self.closure(carrier), cx);
        }
        cx.stream = id;
        let parent = (id != carrier).then_some(carrier);
        let opens = section.kind == Kind::UpgradeRequest || parent.is_some();
        let is_new = opens && !self.open.contains_key(&id);
        if is_new {
            self.create(envelope.first, parent, cx);
        }
        if cx.listener.hears_field_rules() {
            self.abuse.block(section, cx);
            inspect_fields(section, cx);
        }
        cx.emit(Event::Section { section, wire });
        let Some(stream) = self.open.get_mut(&id).filter(|_| section.is_part_of_exchange()) else {
            return;
        };
        stream.saw_opening |= opens && self.lifecycle.open(id, cx) && is_new;
        if parent.is_some() {
            let direction = cx.state.client;
            (stream.is_promised, stream.halves[direction].has_ended) = (true, true);
            cx.emit(Event::Message { stream: id.into(), direction, part: Part::End(cx.stamp) });
        } else {
            stream.halves[cx.direction].has_head |=
                !matches!(section.kind, Kind::Informational | Kind::Trailers);
            match envelope.end_stream {
                true if section.kind == Kind::UpgradeRequest => {}
                true => self.end(cx),
                false => self.windows.watch(stream, cx),
            }
        }
        self.tidy(cx);
    }

    /// Follows an upgraded request's section. Its content was sent in HTTP/1.1, and so counts against
    /// no window.
    pub fn end_upgrade(&mut self, content: Option<&[Chunk<'_>]>, cx: &mut FrameContext<'_>) {
        if let Some(chunks) = content.filter(|_| self.open.contains_key(&cx.stream)) {
            chunks.iter().for_each(|&chunk| cx.emit_part(Part::Data(chunk)));
            let bytes = chunks.iter().map(|chunk| chunk.bytes.len() as u64).sum();
            cx.emit_part(Part::Sent { bytes, stamp: cx.stamp });
        }
        self.end(cx);
        self.tidy(cx);
    }

    pub fn loss(&mut self, loss: &Loss) {
        self.gaps[loss.direction] += u32::from(loss.extent == GapExtent::Unbounded);
    }

    fn end(&mut self, cx: &mut FrameContext<'_>) {
        let Some(stream) = self.open.get_mut(&cx.stream) else { return };
        let half = &mut stream.halves[cx.direction];
        if !std::mem::replace(&mut half.has_ended, true) {
            half.window.release();
            cx.emit_part(Part::End(cx.stamp));
        }
        if stream.halves.iter().all(|half| half.has_ended) {
            self.finish(cx.stream, CloseCause::Done);
        } else if !cx.is_client() && !cx.state.is_intact(cx.state.client) {
            // The end of the request may be among what the capture lacks.
            self.linger(cx);
        }
    }

    fn reset(&mut self, error: ErrorCode, cx: &mut FrameContext<'_>) {
        let is_over = |streams: &Self| {
            !streams.lifecycle.is_unused(cx.stream) && streams.remembered(cx.stream).is_some()
        };
        // A reset is worth showing even if it is all that was captured of its stream.
        if !self.open.contains_key(&cx.stream) {
            let is_half_seen = !cx.sees_all() && !is_over(self);
            self.stray(FrameType::RST_STREAM, cx);
            if is_half_seen {
                self.create(cx.stamp, None, cx);
            }
        }
        if self.open.get(&cx.stream).is_none_or(Stream::is_reset) {
            lifecycle::late_reset(error, self.closure(cx.stream), cx);
        }
        let Some(stream) = self.open.get_mut(&cx.stream) else { return };
        let was_reset = stream.is_reset();
        stream.halves[cx.direction].has_reset = true;
        if was_reset {
            return;
        }
        let (direction, stamp) = (cx.direction, cx.stamp);
        let reset = Reset { direction, error: error.into(), reason: error.reason(), stamp };
        cx.emit(Event::Reset { stream: cx.stream.into(), reset });
        self.lifecycle.deactivate(stream);
        self.windows.finish_stream(stream, cx);
        let response = &stream.halves[cx.state.client.opposite()];
        if response.has_ended {
            return self.finish(cx.stream, CloseCause::Done);
        }
        if cx.is_client() && !response.has_head && stamp.time.since(stream.since) < LINGER {
            self.abuse.early_reset(cx);
        }
        self.linger(cx);
    }

    fn linger(&mut self, cx: &FrameContext<'_>) {
        if let Some(stream) = self.open.get_mut(&cx.stream)
            && !std::mem::replace(&mut stream.is_lingering, true)
        {
            self.lingering.push_back((cx.stream, cx.stamp.time));
        }
    }

    fn finish(&mut self, id: StreamId, cause: CloseCause) {
        if let Some(stream) = self.open.get_mut(&id).filter(|stream| !stream.is_finished) {
            stream.is_finished = true;
            self.lifecycle.deactivate(stream);
            self.finished.push_back((id, cause));
        }
    }

    /// Follows every step, once that has reported its frame.
    #[inline]
    pub fn close_finished(&mut self, cx: &mut FrameContext<'_>) {
        while let Some((id, cause)) = self.finished.pop_front()
            && let Some(mut stream) = self.open.remove(&id)
        {
            Direction::BOTH.into_iter().for_each(|way| note_gaps(&mut stream, way, &self.gaps, cx));
            if self.closed.len() == limits::REMEMBERED_STREAMS
                && let Some((id, _)) = self.closed.pop_front()
            {
                let forgotten = &mut self.forgotten[id as usize % 2];
                *forgotten = id.max(*forgotten);
            }
            self.closed.push_back((id, Closure::of(&stream)));
            cx.emit(Event::Close(Close {
                stream: id.into(),
                cause,
                stamp: cx.stamp,
                may_lack_head: PerDirection::from_fn(|direction| !cx.state.is_intact(direction)),
                is_out_of_step: cx.state.out_of_step,
                is_inferred: false,
            }));
        }
    }

    /// Finishes the streams that have lingered long enough, and the oldest where a limit is passed.
    #[inline]
    fn tidy(&mut self, cx: &mut FrameContext<'_>) {
        while let Some(&(id, since)) = self.lingering.front()
            && (self.lingering.len() > limits::LINGERING_STREAMS
                || cx.stamp.time.since(since) >= LINGER)
        {
            self.lingering.pop_front();
            self.finish(id, CloseCause::Done);
        }
        let is_one_way = !self.has_sent[cx.state.client.opposite()];
        if self.open.len() > limits::OPEN_STREAMS {
            if !std::mem::replace(&mut self.passed_limit, true) {
                let message = format!(
                    "the limit of {} open streams is passed; the oldest are reported as they stand",
                    limits::OPEN_STREAMS
                );
                cx.report_on(cx.direction, 0, Code::Limit, message);
            }
            self.finish_oldest(self.open.len().div_ceil(4));
        } else if is_one_way && self.open.len() > limits::UNANSWERABLE_STREAMS {
            self.finish_oldest(limits::UNANSWERABLE_STREAMS / 2);
        }
    }

    fn oldest_first(&self) -> Vec<StreamId> {
        let mut open: Vec<_> =
            self.open.values().map(|stream| (stream.serial, stream.id)).collect();
        open.sort_unstable();
        open.into_iter().map(|(_, id)| id).collect()
    }

    fn finish_oldest(&mut self, count: usize) {
        for id in self.oldest_first().into_iter().take(count) {
            self.finish(id, CloseCause::Limit);
        }
    }

    pub fn shed(&mut self, cx: &mut FrameContext<'_>) {
        self.finish_oldest(usize::MAX);
        self.close_finished(cx);
        (self.open, self.finished, self.lingering) = Default::default();
    }

    /// The connection is over at `cx.stamp`, which for an open one is the end of the capture.
    pub fn close(&mut self, ending: Ending, cx: &mut FrameContext<'_>) {
        for id in self.oldest_first() {
            let Some(stream) = self.open.get_mut(&id) else { continue };
            self.windows.finish_stream(stream, cx);
            let is_refused = self.lifecycle.is_refused(id, cx.state.client.opposite());
            self.finish(
                id,
                if is_refused { CloseCause::Refused } else { CloseCause::Connection(ending) },
            );
        }
        self.windows.finish(cx);
        if matches!(ending, Ending::Fin(_) | Ending::Reset(_)) {
            self.acknowledgements.check(cx);
        }
    }
}

fn inspect_fields(section: &FieldSection, cx: &mut FrameContext<'_>) {
    let enabled = Setting { id: SettingId::ENABLE_CONNECT_PROTOCOL, value: 1 };
    let is_connect_refused = cx.state.sees_what_was_received(cx.direction)
        && !cx.state.peers[cx.direction.opposite()].settings.announced().contains(&enabled);
    for finding in fields::inspect(section, is_connect_refused) {
        cx.emit(Event::Finding(finding.sent(cx.direction, frame::scope(cx.stream))));
    }
}

/// A gap that hides whole frames is told to each stream only when that is next looked at, so that
/// it costs the same however many are open.
#[inline]
fn note_gaps(
    stream: &mut Stream,
    direction: Direction,
    gaps: &PerDirection<u32>,
    cx: &mut FrameContext<'_>,
) {
    let seen = &mut stream.halves[direction].gaps_seen;
    if std::mem::replace(seen, gaps[direction]) != gaps[direction] {
        let part = Part::Gap(ContentGap::Possible);
        cx.emit(Event::Message { stream: stream.id.into(), direction, part });
    }
}
