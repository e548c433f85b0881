//! Server-sent events (HTML Living Standard §9.2.6).

use std::mem::take;

use super::model::{Cut, Emit, Kind, Message, Protocol, append, cut_short};
use crate::body::split_at_byte;
use crate::flow::Stamp;
use crate::http::Part;
use crate::limits;

const BYTE_ORDER_MARK: &[u8] = "\u{feff}".as_bytes();

/// The fields since the last empty line.
#[derive(Default)]
struct Event {
    /// Each line is followed by a line feed.
    data: Vec<u8>,
    name: Option<Vec<u8>>,
    id: Option<Vec<u8>>,
    retry: Option<u64>,
    is_cut: bool,
    length: u64,
}

/// Cuts a `text/event-stream`. A block without data is no event, as in a browser.
#[derive(Default)]
pub(super) struct Events {
    line: Vec<u8>,
    event: Event,
    /// A line feed now would only complete the last line's end.
    follows_return: bool,
    has_begun: bool,
    /// After a gap, until an empty line: the event may lack fields.
    is_lost: bool,
}

impl Events {
    pub fn memory(&self) -> usize {
        let Event { data, name, id, .. } = &self.event;
        [&self.line, data].into_iter().chain(name).chain(id).map(Vec::capacity).sum()
    }

    /// `None` says that no more comes.
    pub fn push(&mut self, part: Option<Part<'_>>, emit: Emit<'_>) {
        match part {
            Some(Part::Data(chunk)) => self.data(chunk.bytes, chunk.stamp, emit),
            Some(Part::Sent { .. }) => {}
            Some(Part::Gap(_) | Part::End(_)) | None => {
                if self.event.length > 0 {
                    emit(Cut::Skipped(self.event.length));
                }
                // The gap may end just before a line's end, which must not count as an empty line.
                *self =
                    Self { line: b":".into(), is_lost: true, has_begun: true, ..Self::default() };
            }
        }
    }

    fn data(&mut self, mut bytes: &[u8], stamp: Stamp, emit: Emit<'_>) {
        while let Some(&first) = bytes.first() {
            if take(&mut self.follows_return) && first == b'\n' {
                self.event.length += u64::from(self.event.length > 0);
                bytes = &bytes[1..];
                continue;
            }
            let end = memchr::memchr2(b'\r', b'\n', bytes);
            let text = &bytes[..end.unwrap_or(bytes.len())];
            self.event.is_cut |= !append(&mut self.line, text);
            self.event.length += text.len() as u64;
            let Some(end) = end else { return };
            self.event.length += 1;
            self.follows_return = bytes[end] == b'\r';
            bytes = &bytes[end + 1..];
            self.end_line(stamp, emit);
        }
    }

    fn end_line(&mut self, stamp: Stamp, emit: Emit<'_>) {
        let whole = take(&mut self.line);
        let is_first = !std::mem::replace(&mut self.has_begun, true);
        let line = whole.strip_prefix(BYTE_ORDER_MARK).filter(|_| is_first).unwrap_or(&whole);
        if line.is_empty() {
            return self.dispatch(stamp, emit);
        }
        let (name, value) = split_at_byte(line, b':');
        let (event, value) = (&mut self.event, value.strip_prefix(b" ").unwrap_or(value));
        match name {
            b"data" if !event.is_cut || event.data.is_empty() => {
                event.is_cut |= !append(&mut event.data, value);
                event.data.push(b'\n');
            }
            b"event" => event.name = Some(value.into()),
            b"id" if !value.contains(&0) => event.id = Some(value.into()),
            b"retry" if value.iter().all(u8::is_ascii_digit) => {
                event.retry = str::from_utf8(value).ok().and_then(|digits| digits.parse().ok());
            }
            _ => {}
        }
    }

    fn dispatch(&mut self, stamp: Stamp, emit: Emit<'_>) {
        let Event { mut data, name, id, retry, is_cut, length } = take(&mut self.event);
        if take(&mut self.is_lost) {
            return emit(Cut::Skipped(length));
        }
        if data.pop().is_some() {
            let kind = Kind::Event { name, id, retry };
            let problem = is_cut.then(|| cut_short(limits::MESSAGE_BYTES));
            let message = Message::new(Protocol::EventStream, kind, stamp, data);
            emit(Cut::Message(Message { problem, ..message }));
        }
    }
}
