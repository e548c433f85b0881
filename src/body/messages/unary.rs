//! Bodies that are read whole: one message, or a document for a filter.

use super::model::{Cut, Emit, Kind, Message, Protocol, append, cut_short};
use crate::body::{self, Sent};
use crate::flow::Stamp;
use crate::http::Part;

/// What the body is.
pub(super) enum Whole {
    /// `may_be_empty`: no content is a message too, with every field at its default.
    Message {
        protocol: Protocol,
        kind: Kind,
        may_be_empty: bool,
    },
    Document {
        content_type: Option<Vec<u8>>,
    },
}

/// Gathers one sender's content.
pub(super) struct Unary {
    /// Until it has been passed on.
    whole: Option<Whole>,
    bytes: Vec<u8>,
    length: u64,
    is_cut: bool,
    last: Option<Stamp>,
}

impl Unary {
    pub fn new(whole: Whole) -> Self {
        Self { whole: Some(whole), bytes: Vec::new(), length: 0, is_cut: false, last: None }
    }

    pub fn memory(&self) -> usize {
        self.bytes.capacity()
    }

    /// `None` says that no more comes.
    pub fn push(&mut self, part: Option<Part<'_>>, emit: Emit<'_>) {
        match part {
            Some(Part::Data(chunk)) if self.whole.is_some() => {
                if self.bytes.is_empty() && !self.may_begin_with(chunk.bytes) {
                    self.whole = None;
                    return;
                }
                self.is_cut = self.is_cut || !append(&mut self.bytes, chunk.bytes);
                self.length += chunk.bytes.len() as u64;
                self.last = Some(chunk.stamp);
            }
            Some(Part::Gap(_)) => self.is_cut = true,
            Some(Part::End(stamp)) => self.end(Some(stamp), emit),
            None => self.end(None, emit),
            Some(_) => {}
        }
    }

    /// Content types are often wrong or lost, so a document is told by its first bytes.
    fn may_begin_with(&self, bytes: &[u8]) -> bool {
        let Some(Whole::Document { content_type }) = &self.whole else { return true };
        let media = content_type.as_deref().map(body::MediaType::parse);
        media.is_some_and(|media| media.essence.starts_with("multipart/"))
            || matches!(bytes.trim_ascii_start().first(), None | Some(b'{' | b'[' | b'-'))
    }

    fn end(&mut self, end: Option<Stamp>, emit: Emit<'_>) {
        let bytes = std::mem::take(&mut self.bytes);
        let problem = (self.is_cut || end.is_none()).then(|| cut_short(bytes.len()));
        match self.whole.take() {
            Some(Whole::Message { protocol, kind, may_be_empty }) => {
                let Some(stamp) = self.last.or(end.filter(|_| may_be_empty)) else { return };
                let message = Message::new(protocol, kind, stamp, bytes);
                emit(Cut::Message(Message { length: self.length, problem, ..message }));
            }
            Some(Whole::Document { content_type }) => {
                if let Some(problem) = problem.filter(|problem| problem.is_limit) {
                    emit(Cut::Fault(problem));
                }
                if matches!(bytes.trim_ascii_start().first(), None | Some(b'{' | b'[')) {
                    return emit(Cut::Document(&bytes));
                }
                let content_type = content_type.as_deref();
                let parts =
                    body::decode(Sent { bytes: &bytes, content_type, ..Sent::default() }).parts;
                parts.iter().for_each(|part| emit(Cut::Document(&part.content)));
            }
            None => {}
        }
    }
}
