//! Follows a connection's streams from their first frame until nothing more can come.

use std::collections::VecDeque;
use std::time::Duration;

use foldhash::HashMap;

use super::Needs;
use super::rules::abuse::Abuse;
use super::rules::lifecycle::{self, Closure, Lifecycle};
use super::rules::windows::Windows;
use super::rules::{Scene, fields, messages};
use super::stream::{Reset, Stream};
use crate::finding::{Code, Finding};
use crate::flow::{Direction, PerDirection, Role};
use crate::http2::frame::{ErrorCode, FrameType, Payload, Setting, SettingId, StreamId};
use crate::http2::{Frame, GapExtent, HeaderBlock, Kind, Loss};
use crate::limits;
use crate::tcp::Ending;
use crate::text::duration;
use crate::time::Timestamp;

/// How long, and how many, streams stay for the frames that were in flight when they ended.
const LINGER: Duration = Duration::from_secs(1);
const LINGERING: usize = 256;
/// Finished streams remembered, to tell a late frame from an illegal one.
pub(super) const REMEMBERED: usize = 256;
/// A request still being sent this close to the end of the capture has not had its chance.
const PATIENCE: Duration = Duration::from_secs(1);

#[derive(Debug, Default)]
pub(super) struct Tracker {
    needs: Needs,
    open: HashMap<StreamId, Box<Stream>>,
    /// In `open` until the conversation takes them.
    finished: VecDeque<StreamId>,
    /// Opened since the conversation last looked.
    pub fresh: Vec<StreamId>,
    lingering: VecDeque<(StreamId, Timestamp)>,
    closed: VecDeque<(StreamId, Closure)>,
    /// Of even and odd streams, the highest that has left `closed`.
    forgotten: [StreamId; 2],
    /// Gaps that may have hidden frames.
    gaps: PerDirection<u32>,
    has_sent: PerDirection<bool>,
    pub streams: u64,
    stream_memory: usize,
    passed_limit: bool,
    lifecycle: Lifecycle,
    pub windows: Windows,
    abuse: Abuse,
}

impl Tracker {
    pub fn new(needs: Needs) -> Self {
        Self { needs, ..Self::default() }
    }

    pub fn get(&self, id: StreamId) -> Option<&Stream> {
        self.open.get(&id).map(|stream| &**stream)
    }

    pub fn mark(&mut self, finding: &Finding) {
        if let Some(stream) = self.open.get_mut(&finding.stream) {
            stream.findings.insert(finding.code);
        }
    }

    /// The open streams that changed since the last call, oldest first.
    pub fn changed(&mut self) -> Vec<&Stream> {
        let open = self
            .open
            .values_mut()
            .filter_map(|s| std::mem::take(&mut s.has_changed).then_some(&**s));
        let mut changed: Vec<_> = open.collect();
        changed.sort_unstable_by_key(|stream| stream.serial);
        changed
    }

    pub fn memory(&self) -> usize {
        size_of::<Self>()
            + self.stream_memory
            + (self.open.capacity() + self.lingering.capacity() + self.closed.capacity()) * 16
    }

    fn remembered(&self, id: StreamId) -> Option<Closure> {
        self.closed.iter().rev().find(|(closed, _)| *closed == id).map(|&(_, closure)| closure)
    }

    fn create(&mut self, id: StreamId, scene: &Scene<'_>) {
        let mut stream = Box::new(Stream::new(id, self.streams, scene.state.client, scene.stamp));
        for direction in Direction::BOTH {
            stream.messages[direction].gaps_seen = self.gaps[direction];
        }
        self.streams += 1;
        self.stream_memory += stream.memory;
        self.lifecycle.use_id(id);
        self.open.insert(id, stream);
        self.fresh.push(id);
    }

    /// Opens the stream of a HEADERS or DATA frame, unless it is open or known to be over.
    fn admit(&mut self, kind: FrameType, scene: &mut Scene<'_>) {
        let id = scene.stream;
        if id == 0 || self.open.contains_key(&id) {
            return;
        }
        let is_unused = self.lifecycle.is_unused(id);
        if !is_unused && self.remembered(id).is_some() {
            return;
        }
        if is_unused || id > self.forgotten[id as usize % 2] {
            self.lifecycle.unopened(kind, scene);
        }
        self.create(id, scene);
    }

    fn closure(&self, id: StreamId) -> Option<Closure> {
        self.get(id).map(Closure::of).or_else(|| self.remembered(id))
    }

    /// A piece of DATA content. `scene.stamp` is the packet being read.
    pub fn content(&mut self, bytes: &[u8], scene: &mut Scene<'_>) {
        self.admit(FrameType::DATA, scene);
        self.windows.begin_data(scene.direction);
        let Some(stream) = self.open.get_mut(&scene.stream) else { return };
        let message = &mut stream.messages[scene.direction];
        message.note_gaps(self.gaps[scene.direction]);
        if !self.needs.bodies || message.is_holed || message.end.is_some() {
            return;
        }
        let kept = &bytes[..bytes.len().min(limits::BODY_BYTES - message.content.len())];
        message.content.extend_from_slice(kept);
        stream.memory += kept.len();
        self.stream_memory += kept.len();
        if kept.len() < bytes.len() && !std::mem::replace(&mut message.passed_body_limit, true) {
            scene.report(
                Code::Limit,
                format!("the body limit of {} bytes is passed", limits::BODY_BYTES),
            );
        }
    }

    pub fn frame(&mut self, frame: &Frame<'_>, scene: &mut Scene<'_>) {
        let header = &frame.header;
        self.has_sent[frame.direction] = true;
        self.abuse.frame(header, scene);
        match (header.kind, frame.payload) {
            (FrameType::HEADERS | FrameType::DATA, _) => self.message_frame(frame, scene),
            (_, Payload::RstStream(error)) if header.stream != 0 => self.reset(error, scene),
            (_, Payload::WindowUpdate(increment)) => match self.open.get_mut(&header.stream) {
                None if header.stream != 0 => self.stray(header.kind, scene),
                stream => self.windows.update(increment, stream.map(|stream| &mut **stream), scene),
            },
            (_, Payload::Goaway { last_stream, error, debug }) => {
                self.lifecycle.goaway(last_stream, error, debug, scene);
            }
            (_, Payload::Settings(entries)) => self.settings(entries, scene),
            _ => {}
        }
        self.tidy(scene);
    }

    fn settings(&mut self, entries: &[u8], scene: &mut Scene<'_>) {
        lifecycle::settings(entries, scene);
        if Setting::list(entries).any(|setting| setting.id == SettingId::INITIAL_WINDOW_SIZE) {
            let stream = self.open.get(&self.windows.last_credited(scene.direction.opposite()));
            self.windows.resize(stream.map(|stream| &**stream), scene);
        }
    }

    fn stray(&mut self, kind: FrameType, scene: &mut Scene<'_>) {
        if self.lifecycle.is_unused(scene.stream) {
            self.lifecycle.unopened(kind, scene);
        }
    }

    fn message_frame(&mut self, frame: &Frame<'_>, scene: &mut Scene<'_>) {
        let header = &frame.header;
        let is_new = !self.open.contains_key(&header.stream);
        self.admit(header.kind, scene);
        if let Some(closure) = self.closure(header.stream) {
            closure.check(header.kind, scene);
        }
        let mut stream = self.open.get_mut(&header.stream).map(|stream| &mut **stream);
        if header.kind == FrameType::DATA {
            self.windows.data(header, stream.as_deref_mut(), scene);
        }
        let Some(stream) = stream else { return };
        if is_new {
            stream.first = frame.first;
        }
        if header.kind == FrameType::HEADERS {
            let opens = scene.is_client() && self.lifecycle.open(stream.id, scene);
            let is_reserved =
                stream.parent.is_some() && !stream.is_active && stream.reset.is_none();
            stream.saw_opening |= opens && is_new;
            if opens || (is_reserved && !scene.is_client()) {
                self.lifecycle.activate(stream, scene);
            }
        }
        (stream.last, stream.has_changed) = (scene.stamp, true);
        let message = &mut stream.messages[scene.direction];
        message.note_gaps(self.gaps[scene.direction]);
        if header.kind == FrameType::HEADERS || message.end.is_some() {
            return;
        }
        let len = match frame.payload {
            Payload::Data(data) => Some(data.len),
            _ => None,
        };
        if !frame.is_whole || len.is_none() {
            message.gap_at.get_or_insert(message.content.len());
            message.is_holed = true;
        }
        messages::data(stream, len.unwrap_or(0), scene);
        if header.ends_stream() {
            self.end(scene);
        }
    }

    pub fn block(&mut self, block: &HeaderBlock, scene: &mut Scene<'_>) {
        let (envelope, id) = (&block.envelope, block.subject());
        if envelope.is_promise {
            let promised = envelope.promised.unwrap_or(0);
            self.lifecycle.promise(promised, self.closure(envelope.stream), scene);
        }
        scene.stream = id;
        let opens = block.kind == Kind::UpgradeRequest || id != envelope.stream;
        let is_new = opens && !self.open.contains_key(&id);
        if is_new {
            self.create(id, &Scene { stamp: envelope.first, findings: &mut Vec::new(), ..*scene });
        }
        self.abuse.block(block, scene);
        let digest = fields::inspect(block, scene);
        // A promise whose stream is not known says nothing of the stream that carries it.
        let Some(stream) = self.open.get_mut(&id).filter(|_| opens || !envelope.is_promise) else {
            return;
        };
        stream.saw_opening |= opens && self.lifecycle.open(id, scene) && is_new;
        (stream.client, stream.last, stream.has_changed) = (scene.state.client, scene.stamp, true);
        messages::block(stream, block, &digest, scene);
        if self.needs.streams && stream.blocks.len() < limits::STREAM_BLOCKS {
            let kept = block.clone();
            let memory = size_of::<HeaderBlock>() + kept.list.memory();
            if stream.blocks.is_empty() {
                stream.blocks.reserve_exact(2);
            }
            stream.blocks.push(kept);
            stream.memory += memory;
            self.stream_memory += memory;
            if stream.blocks.len() == limits::STREAM_BLOCKS {
                let message = format!(
                    "the limit of {} header blocks a stream is reached",
                    limits::STREAM_BLOCKS
                );
                scene.report(Code::Limit, message);
            }
        }
        if id != envelope.stream {
            stream.parent = Some(envelope.stream);
            stream.messages[scene.state.client].end.get_or_insert(scene.stamp);
        } else if envelope.end_stream {
            self.end(scene);
        } else {
            self.windows.watch(stream, scene);
        }
        self.tidy(scene);
    }

    pub fn loss(&mut self, loss: &Loss) {
        match loss.extent {
            GapExtent::Frames => self.gaps[loss.direction] += 1,
            GapExtent::Within { kind: FrameType::DATA, stream } => {
                self.windows.begin_data(loss.direction);
                let open = self.open.get_mut(&stream).map(|s| &mut s.messages[loss.direction]);
                if let Some(message) = open.filter(|message| message.end.is_none()) {
                    message.gap_at.get_or_insert(message.content.len());
                    message.is_holed = true;
                }
            }
            GapExtent::Within { .. } => {}
        }
    }

    fn end(&mut self, scene: &mut Scene<'_>) {
        let Some(stream) = self.open.get_mut(&scene.stream) else { return };
        messages::end(stream, scene);
        let client = scene.state.client;
        if stream.messages.iter().all(|message| message.end.is_some()) {
            self.finish(scene.stream, scene);
        } else if !scene.is_client() && !scene.state.is_intact(client) {
            // The end of the request may be among what the capture lacks.
            self.linger(scene);
        }
    }

    fn reset(&mut self, error: ErrorCode, scene: &mut Scene<'_>) {
        let is_over = |tracker: &Self| {
            !tracker.lifecycle.is_unused(scene.stream) && tracker.remembered(scene.stream).is_some()
        };
        // A reset is worth showing even if it is all that was captured of its stream.
        if !self.open.contains_key(&scene.stream) {
            let is_half_seen = !scene.sees_all() && !is_over(self);
            self.stray(FrameType::RST_STREAM, scene);
            if is_half_seen {
                self.create(scene.stream, scene);
            }
        }
        lifecycle::reset(error, scene);
        let Some(stream) = self.open.get_mut(&scene.stream) else { return };
        stream.messages[scene.direction].has_reset = true;
        if stream.reset.is_some() {
            return;
        }
        stream.reset = Some(Reset { direction: scene.direction, error, stamp: scene.stamp });
        (stream.last, stream.has_changed) = (scene.stamp, true);
        self.lifecycle.deactivate(stream);
        self.windows.finish_stream(stream, scene);
        let response = stream.message(Role::Server);
        if response.end.is_some() {
            return self.finish(scene.stream, scene);
        }
        if scene.is_client()
            && response.head.is_none()
            && scene.stamp.time.since(stream.first.time) < LINGER
        {
            self.abuse.early_reset(scene);
        }
        self.linger(scene);
    }

    fn linger(&mut self, scene: &Scene<'_>) {
        if let Some(stream) = self.open.get_mut(&scene.stream)
            && !std::mem::replace(&mut stream.is_lingering, true)
        {
            self.lingering.push_back((scene.stream, scene.stamp.time));
        }
    }

    fn finish(&mut self, id: StreamId, scene: &mut Scene<'_>) {
        let Some(stream) = self.open.get_mut(&id).filter(|stream| !stream.is_finished) else {
            return;
        };
        stream.is_finished = true;
        stream.client = scene.state.client;
        self.lifecycle.deactivate(stream);
        for direction in Direction::BOTH {
            let is_missed = !scene.state.is_intact(direction) && stream.reset.is_none();
            let message = &mut stream.messages[direction];
            message.note_gaps(self.gaps[direction]);
            if is_missed && message.head.is_none() {
                message.gap_at.get_or_insert(message.content.len());
            }
        }
        self.finished.push_back(id);
    }

    pub fn take_finished(&mut self) -> Option<Box<Stream>> {
        let stream = self.open.remove(&self.finished.pop_front()?)?;
        self.stream_memory -= stream.memory;
        if self.closed.len() == REMEMBERED
            && let Some((id, _)) = self.closed.pop_front()
        {
            let forgotten = &mut self.forgotten[id as usize % 2];
            *forgotten = id.max(*forgotten);
        }
        self.closed.push_back((stream.id, Closure::of(&stream)));
        Some(stream)
    }

    /// Finishes the streams that have lingered long enough, and the oldest where a limit is passed.
    #[inline]
    pub fn tidy(&mut self, scene: &mut Scene<'_>) {
        while let Some(&(id, since)) = self.lingering.front()
            && (self.lingering.len() > LINGERING || scene.stamp.time.since(since) >= LINGER)
        {
            self.lingering.pop_front();
            self.finish(id, scene);
        }
        let bytes =
            if self.needs.bodies { limits::OPEN_BODY_BYTES } else { limits::OPEN_STREAM_BYTES };
        let is_one_way = !self.has_sent[scene.state.client.opposite()];
        if self.open.len() > limits::OPEN_STREAMS || self.stream_memory > bytes {
            if !std::mem::replace(&mut self.passed_limit, true) {
                let message = format!(
                    "the limit of {} open streams or {bytes} bytes in them is passed; \
                     the oldest are reported as they stand",
                    limits::OPEN_STREAMS
                );
                scene.report(Code::Limit, message).stream = 0;
            }
            self.finish_oldest(self.open.len().div_ceil(4), scene);
        } else if is_one_way && self.open.len() > limits::UNANSWERABLE_STREAMS {
            self.finish_oldest(limits::UNANSWERABLE_STREAMS / 2, scene);
        }
    }

    fn oldest_first(&self) -> Vec<StreamId> {
        let mut open: Vec<_> =
            self.open.values().map(|stream| (stream.serial, stream.id)).collect();
        open.sort_unstable();
        open.into_iter().map(|(_, id)| id).collect()
    }

    pub fn finish_oldest(&mut self, count: usize, scene: &mut Scene<'_>) {
        for id in self.oldest_first().into_iter().take(count) {
            self.finish(id, scene);
        }
    }

    pub fn shed(&mut self) {
        self.open.shrink_to_fit();
        self.lingering = VecDeque::new();
    }

    /// The connection is over at `scene.stamp`, which for an open one is the end of the capture.
    pub fn close(&mut self, ending: Ending, scene: &mut Scene<'_>) {
        let server = scene.state.client.opposite();
        scene.direction = server;
        for id in self.oldest_first() {
            scene.stream = id;
            let Some(stream) = self.open.get_mut(&id) else { continue };
            self.windows.finish_stream(stream, scene);
            let silence = scene.stamp.time.since(stream.last.time);
            let waited = scene.stamp.time.since(stream.first.time);
            let why = match ending {
                _ if self.lifecycle.is_refused(id, server) => {
                    Some("the server's GOAWAY refused it")
                }
                Ending::Reset(_) => Some("the connection was reset"),
                Ending::Fin | Ending::Replaced => Some("the connection closed"),
                Ending::EndOfCapture => (silence >= PATIENCE).then_some("the capture ended"),
                Ending::Evicted => None,
            };
            if let Some(why) = why
                && let Some(asked) = stream.messages[scene.state.client].head
                && stream.messages[server].head.is_none()
                && stream.reset.is_none()
                && scene.state.is_intact(server)
                && !scene.state.out_of_step
            {
                let message =
                    format!("the request was never answered: {why} after {}", duration(waited));
                scene.report(Code::Unanswered, message).stamp = asked;
            }
            self.finish(id, scene);
        }
        self.windows.finish(scene);
    }
}
