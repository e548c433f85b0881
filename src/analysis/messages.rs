//! Cuts the content of a connection's streams into messages, and judges how WebSockets close.

use foldhash::HashMap;

use crate::body::messages::{self, Item, Kind, Message, Reader, Skip, Wants};
use crate::finding::{Code, Finding};
use crate::flow::{Direction, Ending, Role, Scope, Stamp, StreamId};
use crate::http::{Close, CloseCause, FieldSection, Part, WebSocketClose};
use crate::{limits, text};

/// What comes of a stream's content.
pub(super) enum Output<'a> {
    Item(Item<'a>),
    /// The first close, and a later one if only that is abnormal.
    Close(WebSocketClose),
    Finding(Finding),
}

/// What is remembered of a stream, beside its reader.
#[derive(Default)]
struct Progress {
    /// The close that was told of last.
    close: Option<Option<u16>>,
    /// A close frame may be in content that could not be read.
    may_lack_close: bool,
    /// Who ended their side of the stream first.
    first_end: Option<(Role, Stamp)>,
    has_noted_skip: bool,
}

/// One stream whose content is read.
struct Stream {
    reader: Reader,
    progress: Progress,
    memory: usize,
}

/// A stream, and what its outputs need to know of the run.
#[derive(Clone, Copy)]
pub(super) struct Place {
    pub stream: StreamId,
    pub client: Direction,
    pub is_redacted: bool,
}

impl Place {
    fn direction(self, sender: Role) -> Direction {
        if sender == Role::Client { self.client } else { self.client.opposite() }
    }

    fn role(self, direction: Direction) -> Role {
        if direction == self.client { Role::Client } else { Role::Server }
    }

    fn finding(self, code: Code, sender: Role, stamp: Stamp, message: String) -> Output<'static> {
        let finding = Finding::new(code, stamp, message);
        Output::Finding(finding.sent(self.direction(sender), Scope::Stream(self.stream)))
    }
}

/// The streams of one connection.
#[derive(Default)]
pub(super) struct Messages {
    open: HashMap<StreamId, Box<Stream>>,
    held_bytes: usize,
}

impl Messages {
    pub fn memory(&self) -> usize {
        self.held_bytes + self.open.capacity() * 16
    }

    pub fn has(&self, stream: StreamId) -> bool {
        self.open.contains_key(&stream)
    }

    fn entry(&mut self, stream: StreamId, wants: Wants) -> &mut Stream {
        self.open.entry(stream).or_insert_with(|| {
            let (progress, memory) = Default::default();
            Box::new(Stream { reader: Reader::new(wants), progress, memory })
        })
    }

    pub fn section(&mut self, sender: Role, section: &FieldSection, wants: Wants) {
        self.entry(section.subject(), wants).reader.section(sender, section);
        self.recount(section.subject());
    }

    pub fn part(
        &mut self,
        place: Place,
        direction: Direction,
        part: Part<'_>,
        wants: Wants,
        emit: &mut dyn FnMut(Output<'_>),
    ) {
        let Stream { reader, progress, memory, .. } = self.entry(place.stream, wants);
        let sender = place.role(direction);
        match part {
            Part::Gap(_) => progress.may_lack_close = true,
            Part::End(stamp) => _ = progress.first_end.get_or_insert((sender, stamp)),
            _ => {}
        }
        reader.part(sender, part, &mut |item| progress.take(item, place, emit));
        let grown = (size_of::<Stream>() + reader.memory()).saturating_sub(*memory);
        if let Part::Data(chunk) = part
            && grown > 0
            && self.held_bytes + grown > limits::OPEN_BODY_BYTES
        {
            let limit = limits::OPEN_BODY_BYTES;
            let message = format!(
                "the limit of {limit} bytes in unfinished messages is passed; \
                 this stream's are cut no further"
            );
            emit(place.finding(Code::Limit, sender, chunk.stamp, message));
            self.stop(place, emit);
        }
        self.recount(place.stream);
    }

    fn stop(&mut self, place: Place, emit: &mut dyn FnMut(Output<'_>)) {
        if let Some(stream) = self.open.get_mut(&place.stream) {
            let Stream { reader, progress, .. } = &mut **stream;
            reader.finish(&mut |item| progress.take(item, place, emit));
        }
    }

    fn recount(&mut self, id: StreamId) {
        if let Some(stream) = self.open.get_mut(&id) {
            let now = size_of::<Stream>() + stream.reader.memory();
            self.held_bytes = self.held_bytes + now - std::mem::replace(&mut stream.memory, now);
        }
    }

    pub fn close(&mut self, place: Place, close: &Close, emit: &mut dyn FnMut(Output<'_>)) {
        self.stop(place, emit);
        let Some(stream) = self.open.remove(&place.stream) else { return };
        self.held_bytes -= stream.memory;
        let Progress { close: frame, may_lack_close, first_end, .. } = stream.progress;
        let closer = match close.cause {
            CloseCause::Connection(Ending::Fin(by) | Ending::Reset(by)) => {
                Some((place.role(by), close.stamp))
            }
            _ => None,
        };
        if let Some((sender, stamp)) = first_end.or(closer)
            && stream.reader.is_websocket()
            && frame.is_none()
            && !may_lack_close
            && !close.is_out_of_step
        {
            let name = sender.name();
            let message = format!("the {name} ended the WebSocket without a close frame (1006)");
            emit(place.finding(Code::WebSocketClosed, sender, stamp, message));
            let direction = place.direction(sender);
            emit(Output::Close(WebSocketClose::without_frame(direction, stamp)));
        }
    }
}

impl Progress {
    fn take(&mut self, item: Item<'_>, place: Place, emit: &mut dyn FnMut(Output<'_>)) {
        match &item {
            Item::Message(message) => self.message(message, place, emit),
            Item::Skipped(skip) => self.skip(skip, place, emit),
            _ => {}
        }
        emit(Output::Item(item));
    }

    fn message(&mut self, message: &Message, place: Place, emit: &mut dyn FnMut(Output<'_>)) {
        let &Message { sender, stamp, .. } = message;
        if let Some(problem) = message.problem.as_ref().filter(|problem| problem.is_limit) {
            emit(place.finding(Code::Limit, sender, stamp, format!("a message is cut: {problem}")));
        }
        let Kind::Close { code } = message.kind else { return };
        self.may_lack_close |= !message.is_whole();
        let is_normal = messages::is_normal_close(code);
        // The other peer usually echoes the code.
        let is_news = self.close.is_none_or(|told| messages::is_normal_close(told) && !is_normal);
        if !is_news || (code.is_none() && !message.is_whole()) {
            return;
        }
        self.close = Some(code);
        let reason = (!place.is_redacted).then(|| message.bytes.as_slice().into());
        if let Some(code) = code.filter(|_| !is_normal) {
            let mut told = format!("the {} closed the WebSocket with {code}", sender.name());
            told.extend(messages::close_name(code).map(|name| format!(" ({name})")));
            if !place.is_redacted && !message.bytes.is_empty() {
                told += &format!(": \"{}\"", text::printable(&message.bytes));
            }
            emit(place.finding(Code::WebSocketClosed, sender, stamp, told));
        }
        let direction = place.direction(sender);
        emit(Output::Close(WebSocketClose { direction, stamp, code, reason, is_normal }));
    }

    fn skip(&mut self, skip: &Skip, place: Place, emit: &mut dyn FnMut(Output<'_>)) {
        self.may_lack_close = true;
        let (code, message) = match &skip.problem {
            Some(problem) if problem.is_limit => (Code::Limit, problem.to_string()),
            Some(problem) => {
                (Code::MessagesSkipped, format!("{problem}; no more messages are cut"))
            }
            None if std::mem::replace(&mut self.has_noted_skip, true) => return,
            None => {
                let bytes = text::counted(skip.bytes, "byte");
                (
                    Code::MessagesSkipped,
                    format!("no whole message can be shown of {bytes} of content"),
                )
            }
        };
        emit(place.finding(code, skip.sender, skip.stamp, message));
    }
}
