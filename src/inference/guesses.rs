//! What has been worked out for one connection.

use std::collections::BTreeMap;

use crate::compression::block::{Source, UnknownEntry};
use crate::http::{Basis, CallGuess, FieldSection, Kind};

/// The likely content of an unknown entry.
#[derive(Clone, Debug)]
pub(super) struct EntryGuess {
    pub name: String,
    pub value: Option<Vec<u8>>,
    pub basis: Basis,
    /// Where the entry was first used.
    pub first_packet: u64,
}

/// What calls of one method have in common, as far as their requests show it.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum CallKey {
    Path(Box<[u8]>),
    /// The unknown entries where pseudo-headers stand. One of them is the path.
    Entries(Vec<UnknownEntry>),
}

impl CallKey {
    pub fn of(request: &FieldSection) -> Option<Self> {
        let list = &request.list;
        if let Some(path) = request.value(":path") {
            return Some(Self::Path(path.into()));
        }
        let is_regular = |field| list.name(field).is_some_and(|name| !name.starts_with(b":"));
        let front = list.fields.iter().take(4).take_while(|field| !is_regular(field));
        let entries: Vec<_> = front.filter_map(|field| field.unknown_entry).collect();
        (!entries.is_empty()).then_some(Self::Entries(entries))
    }

    pub fn memory(&self) -> usize {
        size_of::<Self>() + if let Self::Path(path) = self { path.len() } else { 32 }
    }
}

/// The guesses for one connection.
#[derive(Clone, Debug, Default)]
pub struct Guesses {
    pub(super) entries: BTreeMap<UnknownEntry, EntryGuess>,
    /// Requests that are likely to be gRPC calls.
    pub(super) calls: BTreeMap<CallKey, CallGuess>,
    /// It seems to carry nothing else.
    pub(super) is_grpc: bool,
}

impl Guesses {
    pub fn memory(&self) -> usize {
        let text = |guess: &EntryGuess| guess.name.len() + guess.value.as_ref().map_or(0, Vec::len);
        let call = |(key, call): (&CallKey, &CallGuess)| {
            key.memory() + 2 * size_of::<CallGuess>() + call.path.as_ref().map_or(0, Vec::len)
        };
        self.entries.values().map(|guess| 2 * size_of::<EntryGuess>() + text(guess)).sum::<usize>()
            + self.calls.iter().map(call).sum::<usize>()
    }

    /// Notes them beside the section's fields, in the place of those from its own form.
    pub(super) fn apply(&self, section: &mut FieldSection) {
        for index in 0..section.list.fields.len() {
            let field = section.list.fields[index].clone();
            let Some(guess) = field.unknown_entry.and_then(|entry| self.entries.get(&entry)) else {
                continue;
            };
            let name = section.list.name(&field);
            let lacks_value = !field.value.is_known()
                && field.source == Source::Unseen
                && field.representation.is_indexed()
                && name.is_none_or(|assumed| assumed == guess.name.as_bytes());
            let value = guess.value.clone().filter(|_| lacks_value);
            if name.is_none() || value.is_some() {
                let name = name.is_none().then(|| guess.name.clone().into());
                let inference = section.infer(index);
                (inference.guess, inference.guess_value) = (name, value);
                inference.basis = Some(guess.basis);
            }
        }
        if section.kind == Kind::Request {
            let known = CallKey::of(section).and_then(|key| self.calls.get(&key)).cloned();
            let mut call = known.or(self.is_grpc.then(CallGuess::default));
            if let Some((call, (path, basis))) = call.as_mut().zip(section.guessed_path()) {
                (call.path, call.basis) = (Some(path.to_vec()), basis);
            }
            section.call = call.map(Box::new);
        }
    }
}
