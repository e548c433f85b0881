//! All that one connection shows which bears on a guess.

use super::calls::{Calls, Group};
use super::guesses::Guesses;
use super::methods::{self, Examples};
use super::place;
use super::sender::{Peers, Sender};
use crate::compression::block::UnknownEntry;
use crate::flow::{Direction, PerDirection};
use crate::http::FieldSection;
use crate::limits;
use crate::protobuf::Method;

/// What other connections add to a connection's own evidence.
#[derive(Clone, Copy, Default)]
pub(super) struct Siblings<'a> {
    pub peers: PerDirection<Option<Peers<'a>>>,
    pub examples: Option<&'a Examples>,
}

/// Gathers one connection's evidence from its events.
#[derive(Debug, Default)]
pub struct Evidence {
    pub(super) connection: u64,
    pub(super) senders: PerDirection<Sender>,
    pub(super) calls: Calls,
    /// For the epochs that are no longer kept.
    settled: Guesses,
    settled_memory: usize,
    /// Guesses are wanted as the events come, so only those for the latest blocks matter.
    is_live: bool,
}

impl Evidence {
    pub(super) fn new(connection: u64, is_live: bool) -> Self {
        Self { connection, is_live, ..Self::default() }
    }

    pub fn memory(&self) -> usize {
        size_of::<Self>()
            + self.senders.iter().map(Sender::memory).sum::<usize>()
            + self.calls.memory()
            + self.settled_memory
    }

    pub(super) fn has_unknown(&self) -> bool {
        !self.settled.entries.is_empty() || self.senders.iter().any(Sender::has_unknown)
    }

    pub(super) fn section(&mut self, section: &FieldSection) {
        let direction = section.envelope.direction;
        self.senders[direction].add(section, self.is_live);
        // A pipe without a loss is spared the work on messages.
        if !self.is_live || self.senders.iter().any(Sender::has_had_gap) {
            self.calls.section(section);
        }
        let kept = if self.is_live { 2 } else { limits::EPOCHS };
        if self.senders[direction].epochs.len() > kept {
            if !self.is_live && self.settled_memory < limits::CONNECTION_GUESS_BYTES {
                let mut guesses = Guesses::default();
                self.name_entries(direction, Siblings::default(), &mut guesses);
                let first_kept = self.senders[direction].epochs[kept / 2].gaps;
                guesses.entries.retain(|&entry, _| self.epoch_of(entry) < Some(first_kept));
                self.settled_memory += guesses.memory();
                self.settled.entries.append(&mut guesses.entries);
            }
            self.senders[direction].retire(kept / 2);
        }
    }

    fn epoch_of(&self, entry: UnknownEntry) -> Option<u32> {
        let mut epochs = self.senders.iter().flat_map(|sender| &sender.epochs);
        epochs.find(|epoch| epoch.references.contains_key(&entry)).map(|epoch| epoch.gaps)
    }

    fn name_entries(&self, direction: Direction, siblings: Siblings<'_>, guesses: &mut Guesses) {
        let sender = &self.senders[direction];
        let own = Peers { profile: &sender.profile, sibling: None };
        sender.guess(siblings.peers[direction].unwrap_or(own), guesses);
        if self.calls.are_all_grpc() {
            place::guess(&sender.epochs, guesses);
        }
    }

    pub(super) fn guesses(&self, siblings: Siblings<'_>, methods: &[Method]) -> Guesses {
        let mut guesses = Guesses { is_grpc: self.calls.are_all_grpc(), ..self.settled.clone() };
        for direction in Direction::BOTH {
            self.name_entries(direction, siblings, &mut guesses);
        }
        let like_example = |group: &Group| siblings.examples?.only_match(group, self.connection);
        methods::guess(
            &self.calls,
            methods,
            like_example,
            |entry| self.epoch_of(entry),
            &mut guesses,
        );
        guesses
    }
}
