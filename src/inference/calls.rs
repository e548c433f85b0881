//! Recognises gRPC by its content, and gathers what the calls of each method carry.

use std::collections::BTreeMap;
use std::io::Read;

use foldhash::HashMap;

use super::guesses::CallKey;
use super::shape::Shape;
use crate::body::{Cutter, Dialect, Keep, Piece, Prefixed};
use crate::flow::{Direction, Role, StreamId};
use crate::http::{FieldSection, Kind, Part};
use crate::limits;
use crate::protobuf::Method;

/// The senders of a call's two sides.
pub(super) const SIDES: [Role; 2] = [Role::Client, Role::Server];

/// What the streams with one [`CallKey`] have shown.
#[derive(Clone, Debug, Default)]
pub(super) struct Group {
    /// Of the requests and of the responses.
    pub shapes: [Shape; 2],
    /// A captured field says gRPC, or length prefixes tiled a call that a field section ended.
    pub is_grpc: bool,
    /// A stream's method, content type or content was not gRPC's.
    pub is_other: bool,
    /// Indexes of the schema's methods that every message fits. `None` before the first.
    pub fitting: Option<Vec<usize>>,
}

impl Group {
    pub fn memory(&self) -> usize {
        2 * size_of::<Self>()
            + self.shapes.iter().map(|shape| 24 * shape.field_count()).sum::<usize>()
            + self.fitting.as_ref().map_or(0, |fitting| size_of_val(&fitting[..]))
    }

    pub fn absorb(&mut self, other: &Self) {
        self.shapes.iter_mut().zip(&other.shapes).for_each(|(ours, theirs)| ours.absorb(theirs));
        self.is_grpc |= other.is_grpc;
        self.is_other |= other.is_other;
        if let Some(theirs) = &other.fitting {
            let ours = self.fitting.get_or_insert_with(|| theirs.clone());
            ours.retain(|index| theirs.binary_search(index).is_ok());
        }
    }

    fn add_message(&mut self, side: usize, message: &Prefixed<'_>, methods: &[Method]) {
        let inflated = message.prefix.is_compressed().then(|| gunzip(message.bytes));
        let bytes = inflated.as_ref().map_or(Some(message.bytes), Option::as_deref);
        let Some(bytes) = bytes.filter(|_| message.is_whole()) else { return };
        self.shapes[side].add(bytes);
        if !methods.is_empty() {
            let fitting = self.fitting.get_or_insert_with(|| (0..methods.len()).collect());
            fitting.retain(|&index| methods[index].sent_by(SIDES[side]).fits(bytes) != Some(false));
        }
    }
}

/// Of gRPC's codings, gzip alone proves itself without the field that names it.
fn gunzip(bytes: &[u8]) -> Option<Vec<u8>> {
    let limit = limits::JUDGED_MESSAGE.min(bytes.len().saturating_mul(limits::BODY_EXPANSION));
    let mut inflated = Vec::new();
    flate2::read::GzDecoder::new(bytes).take(limit as u64).read_to_end(&mut inflated).ok()?;
    (inflated.len() < limit).then_some(inflated)
}

/// An open stream that may be a call.
#[derive(Debug)]
struct Call {
    group: usize,
    has_path: bool,
    client: Direction,
    /// For the request and the response.
    cutters: [Cutter; 2],
    messages: [u64; 2],
    /// A message is not tiled by prefixes if its last one is cut short.
    has_gap: bool,
    /// Content of a response whose head was lost may not start with a prefix.
    has_response: bool,
}

impl Call {
    fn memory(&self) -> usize {
        self.cutters.iter().map(Cutter::memory).sum::<usize>() + 64
    }
}

/// The streams of one connection that may be gRPC calls.
#[derive(Debug, Default)]
pub(super) struct Calls {
    keys: BTreeMap<CallKey, usize>,
    groups: Vec<Group>,
    open: HashMap<StreamId, Call>,
    memory: usize,
    /// A stream has been seen that is no call.
    has_other: bool,
    /// Calls that have ended.
    pub finished: usize,
}

impl Calls {
    pub fn memory(&self) -> usize {
        self.memory
    }

    pub fn groups(&self) -> impl Iterator<Item = (&CallKey, &Group)> {
        self.keys.iter().map(|(key, &index)| (key, &self.groups[index]))
    }

    /// Whether the connection seems to carry gRPC and nothing else.
    pub fn are_all_grpc(&self) -> bool {
        !self.has_other && self.groups.iter().any(|group| group.is_grpc)
    }

    /// No more events come.
    pub fn finish(&mut self) {
        let open = std::mem::take(&mut self.open);
        self.memory -= open.values().map(Call::memory).sum::<usize>();
    }

    pub fn close(&mut self, stream: StreamId) {
        if let Some(call) = self.open.remove(&stream) {
            self.memory -= call.memory();
            self.finished += 1;
        }
    }

    pub fn section(&mut self, section: &FieldSection) {
        let (stream, content_type) = (section.envelope.stream, section.value("content-type"));
        let has_grpc_type = content_type.map(|value| {
            value.strip_prefix(b"application/grpc").is_some_and(|rest| !rest.starts_with(b"-"))
        });
        let is_other = has_grpc_type == Some(false)
            || section.value(":method").is_some_and(|method| method != b"POST");
        if section.kind == Kind::Request {
            let may_be_call = has_grpc_type.is_some()
                || section.list.has_unknown()
                || section.envelope.cut.is_some();
            self.has_other |= is_other || !may_be_call;
            if may_be_call {
                self.begin(section, is_other);
            }
        }
        let Some(call) = self.open.get_mut(&stream) else { return };
        let group = &mut self.groups[call.group];
        group.is_grpc |= has_grpc_type == Some(true) || section.value("grpc-status").is_some();
        if section.envelope.direction != call.client {
            call.has_response = true;
            // A proxy may answer a call with an error page.
            if section.value(":status").is_some_and(|status| status != b"200") {
                return self.close(stream);
            }
            let is_tiled = call.messages.iter().all(|&count| count > 0);
            group.is_grpc |= section.kind == Kind::Trailers && is_tiled;
        }
        group.is_other |= is_other;
        self.has_other |= is_other;
    }

    fn begin(&mut self, request: &FieldSection, is_other: bool) {
        let Some(key) = CallKey::of(request) else { return };
        let has_room = self.groups.len() < limits::EPOCH_ENTRIES && key.memory() < 1024;
        if has_room && !is_other && !self.keys.contains_key(&key) {
            self.memory += key.memory() + Group::default().memory();
            self.keys.insert(key.clone(), self.groups.len());
            self.groups.push(Group::default());
        }
        let Some(&group) = self.keys.get(&key) else { return };
        let cutter = || Cutter::new(Dialect::PLAIN, Keep::Messages(limits::JUDGED_MESSAGE));
        let call = Call {
            group,
            has_path: matches!(key, CallKey::Path(_)),
            client: request.envelope.direction,
            cutters: [cutter(), cutter()],
            messages: [0; 2],
            has_gap: false,
            has_response: false,
        };
        self.close(request.envelope.stream);
        self.memory += call.memory();
        self.open.insert(request.envelope.stream, call);
    }

    pub fn part(
        &mut self,
        stream: StreamId,
        direction: Direction,
        part: Part<'_>,
        methods: &[Method],
    ) {
        let Some(call) = self.open.get_mut(&stream) else { return };
        let (side, group) = (usize::from(direction != call.client), &mut self.groups[call.group]);
        if side == 1 && !call.has_response {
            return;
        }
        self.memory -= call.memory() + group.memory();
        call.has_gap |= matches!(part, Part::Gap(_));
        let (messages, has_gap) = (&mut call.messages[side], call.has_gap);
        let methods = if call.has_path { &[] } else { methods };
        let is_end = matches!(part, Part::End(_));
        call.cutters[side].push(part, &mut |piece| match piece {
            Piece::Message(message) if is_end && !message.is_whole() => group.is_other |= !has_gap,
            Piece::Message(message) => {
                *messages += 1;
                group.shapes[side].most = group.shapes[side].most.max(*messages);
                group.add_message(side, &message, methods);
            }
            Piece::Fault(_) => group.is_other |= !has_gap,
            Piece::Skipped(_) => {}
        });
        self.has_other |= group.is_other;
        self.memory += call.memory() + group.memory();
    }
}
