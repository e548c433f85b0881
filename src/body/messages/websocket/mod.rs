//! WebSocket messages (RFC 6455 §5): unmasked, with their fragments joined and inflated.

mod deflate;
mod frame;
mod search;

use std::mem::{replace, take};

use self::deflate::Inflater;
use self::frame::{HEADER_BYTES, Header, Opcode, RSV1};
pub use self::frame::{close_name, is_normal_close};
use self::search::Search;
use super::model::{Cut, Emit, Kind, Message, Protocol, append, cut_short};
use crate::body::Problem;
use crate::flow::{Role, Stamp};
use crate::http::{ContentGap, Part};

/// Where in the content the cutter is.
enum State {
    /// With the start of a header.
    Header(Vec<u8>),
    Payload {
        header: Header,
        done: u64,
    },
    Searching(Box<Search>),
    Stopped,
}

/// A message whose last frame has not ended.
struct Partial {
    first: Header,
    bytes: Vec<u8>,
    length: u64,
    /// No more is added, since bytes in between are missing.
    is_cut: bool,
    /// A later fragment has a reserved bit, which permessage-deflate never sets (RFC 7692 §6.1).
    has_other_extension: bool,
}

/// Cuts one sender's content.
pub(super) struct WebSocket {
    sender: Role,
    /// If not, only control frames are told of.
    keeps_data: bool,
    /// The handshake agreed on permessage-deflate, or may have.
    pub may_deflate: bool,
    state: State,
    data: Option<Partial>,
    /// A control frame may stand between the fragments of a message (§5.4).
    control: Option<Partial>,
    inflater: Inflater,
    last: Stamp,
}

impl WebSocket {
    pub fn new(sender: Role, keeps_data: bool) -> Self {
        let (data, control, inflater, last) = Default::default();
        let state = State::Header(Vec::new());
        Self { sender, keeps_data, may_deflate: true, state, data, control, inflater, last }
    }

    pub fn memory(&self) -> usize {
        let search = if let State::Searching(search) = &self.state { search.memory() } else { 0 };
        search + self.inflater.memory() + self.data.as_ref().map_or(0, |it| it.bytes.capacity())
    }

    /// `None` says that no more comes.
    pub fn push(&mut self, part: Option<Part<'_>>, emit: Emit<'_>) {
        match part {
            Some(Part::Data(chunk)) => self.bytes(chunk.bytes, chunk.stamp, emit),
            Some(Part::Gap(gap)) => self.gap(gap, emit),
            Some(Part::Sent { .. }) => {
                if let State::Searching(search) = &mut self.state
                    && search.boundary()
                    && let State::Searching(mut found) =
                        replace(&mut self.state, State::Header(Vec::new()))
                {
                    if found.skipped > 0 {
                        emit(Cut::Skipped(found.skipped));
                    }
                    found.chunks().for_each(|(bytes, stamp)| self.bytes(bytes, stamp, emit));
                }
            }
            Some(Part::End(_)) | None => self.stop(emit),
        }
    }

    /// Tells of what is under way.
    fn stop(&mut self, emit: Emit<'_>) {
        for partial in [self.data.take(), self.control.take()].into_iter().flatten() {
            self.complete(Partial { is_cut: true, ..partial }, emit);
        }
        let skipped = match replace(&mut self.state, State::Stopped) {
            State::Header(start) => start.len() as u64,
            State::Searching(search) => search.bytes_seen(),
            State::Payload { .. } | State::Stopped => 0,
        };
        if skipped > 0 {
            emit(Cut::Skipped(skipped));
        }
        self.inflater.forget();
    }

    fn gap(&mut self, gap: ContentGap, emit: Emit<'_>) {
        match (&mut self.state, gap) {
            (State::Stopped, _) => {}
            // The header says where the next frame starts, whatever is missing of this one.
            (State::Payload { header, done }, ContentGap::Certain(Some(lost)))
                if lost <= header.length - *done =>
            {
                *done += lost;
                let is_control = header.opcode.is_control();
                let partial = if is_control { &mut self.control } else { &mut self.data };
                partial.iter_mut().for_each(|partial| partial.is_cut = true);
                self.bytes(&[], self.last, emit);
            }
            _ => {
                self.stop(emit);
                self.state = State::Searching(Box::new(Search::new(self.sender)));
            }
        }
    }

    fn bytes(&mut self, mut bytes: &[u8], stamp: Stamp, emit: Emit<'_>) {
        self.last = stamp;
        loop {
            match &mut self.state {
                State::Payload { header, done } => {
                    let taken;
                    let count = (header.length - *done).min(bytes.len() as u64);
                    (taken, bytes) = bytes.split_at(count as usize);
                    let is_control = header.opcode.is_control();
                    let slot = if is_control { &mut self.control } else { &mut self.data };
                    if let Some(partial) = slot.as_mut().filter(|partial| !partial.is_cut)
                        && (is_control || self.keeps_data)
                    {
                        let start = partial.bytes.len();
                        partial.is_cut = !append(&mut partial.bytes, taken);
                        header.unmask(&mut partial.bytes[start..], *done);
                    }
                    *done += count;
                    if *done < header.length {
                        return;
                    }
                    if let Some(partial) = slot.take_if(|_| header.is_final) {
                        self.complete(partial, emit);
                    }
                    self.state = State::Header(Vec::new());
                }
                State::Stopped => return,
                _ if bytes.is_empty() => return,
                State::Searching(search) => return search.push(bytes, stamp),
                State::Header(start) => {
                    let before = start.len();
                    start.extend(bytes.iter().take(HEADER_BYTES - before));
                    let begun = match Header::read(start) {
                        Ok(None) => return,
                        Ok(Some(header)) => {
                            bytes = &bytes[header.size - before..];
                            self.begin(header)
                        }
                        Err(fault) => Err(fault),
                    };
                    if let Err(fault) = begun {
                        self.state = State::Stopped;
                        self.stop(emit);
                        emit(Cut::fault(fault));
                    }
                }
            }
        }
    }

    fn begin(&mut self, header: Header) -> Result<(), &'static str> {
        let new = Partial {
            first: header,
            bytes: Vec::new(),
            length: header.length,
            is_cut: false,
            has_other_extension: false,
        };
        match (header.opcode, &mut self.data) {
            (opcode, _) if opcode.is_control() => self.control = Some(new),
            (Opcode::Continuation, Some(partial)) => {
                partial.length = partial.length.saturating_add(header.length);
                partial.has_other_extension |= header.reserved != 0;
            }
            (Opcode::Continuation, None) => return Err("a WebSocket frame continues no message"),
            (_, Some(_)) => return Err("a WebSocket message begins before the last has ended"),
            (_, None) => self.data = Some(new),
        }
        self.state = State::Payload { header, done: 0 };
        Ok(())
    }

    fn complete(&mut self, partial: Partial, emit: Emit<'_>) {
        let Partial { first, mut bytes, length, is_cut, has_other_extension } = partial;
        let is_control = first.opcode.is_control();
        if !is_control && !self.keeps_data {
            return;
        }
        let mut problem = is_cut.then(|| cut_short(bytes.len()));
        let is_compressed =
            first.reserved == RSV1 && self.may_deflate && !is_control && !has_other_extension;
        if is_compressed {
            let result = self.inflater.inflate(&take(&mut bytes), !is_cut, &mut bytes);
            problem = problem.or(result.err());
        } else if first.reserved != 0 || has_other_extension {
            if first.reserved & RSV1 != 0 && !is_control {
                // It may have added to the window.
                self.inflater.forget();
            }
            let message = "it uses an extension that h2scope cannot undo".to_owned();
            (bytes, problem) = (Vec::new(), Some(Problem { message, is_limit: false }));
        }
        let kind = match first.opcode {
            Opcode::Text => Kind::Text,
            Opcode::Binary | Opcode::Continuation => Kind::Binary,
            Opcode::Ping => Kind::Ping,
            Opcode::Pong => Kind::Pong,
            Opcode::Close => {
                let code = bytes.first_chunk().copied().map(u16::from_be_bytes);
                bytes.drain(..bytes.len().min(2));
                Kind::Close { code }
            }
        };
        let message = Message::new(Protocol::WebSocket, kind, self.last, bytes);
        emit(Cut::Message(Message { length, is_compressed, problem, ..message }));
    }
}
