//! One direction's epochs, and the guesses that follow from them.

use std::collections::{BTreeMap, BTreeSet};

use super::epoch::{Epoch, Token};
use super::guesses::{EntryGuess, Guesses};
use super::order::{self, Names};
use super::profile::{Name, Profile};
use super::realign::{self, Run, Slot};
use crate::compression::ENTRY_OVERHEAD;
use crate::compression::block::UnknownEntry;
use crate::http::{Basis, FieldSection};

/// How many runs are kept whose distance from the next is unknown.
const RUNS: usize = 4;
/// While nothing is unknown, a pipe's blocks beyond the first `SAMPLE²` are learnt one in `SAMPLE`.
const SAMPLE: u64 = 13;

/// The habits to judge a sender by.
#[derive(Clone, Copy)]
pub(super) struct Peers<'a> {
    /// The sender's own, and those of its siblings.
    pub profile: &'a Profile,
    pub sibling: Option<u64>,
}

/// What a walk through the epochs has found so far.
struct Found<'a> {
    guesses: &'a mut Guesses,
    /// These may be constants, unless their name turns out to be `varied`.
    without_value: Vec<(UnknownEntry, Name)>,
    varied: BTreeSet<Name>,
}

/// What one direction's blocks have shown.
#[derive(Debug, Default)]
pub(super) struct Sender {
    pub profile: Profile,
    /// Its first block was captured.
    pub has_start: bool,
    /// What the epochs that are no longer kept left in the table.
    runs: Vec<Run>,
    runs_memory: usize,
    pub epochs: Vec<Epoch>,
    /// As the decoder counts them.
    inserted: u64,
    blocks: u64,
    /// Where the latest block began.
    offset: u64,
    /// The bytes between blocks, without gaps.
    spacing: u64,
}

impl Sender {
    pub fn memory(&self) -> usize {
        let epochs = self.epochs.iter().map(Epoch::memory);
        self.profile.memory() + self.runs_memory + epochs.sum::<usize>()
    }

    /// Grows with all that can change a guess for the latest block.
    pub fn weight_of_evidence(&self) -> usize {
        self.epochs.last().map_or(0, |epoch| epoch.pairs.len() + epoch.references.len())
    }

    pub fn has_had_gap(&self) -> bool {
        self.epochs.last().is_some_and(|epoch| !epoch.is_from_start)
    }

    pub fn has_unknown(&self) -> bool {
        self.epochs.iter().any(|epoch| !epoch.references.is_empty())
    }

    pub fn add(&mut self, section: &FieldSection, is_sampled: bool) {
        let (table, offset) = (&section.list.table, section.envelope.offset);
        let distance = offset.saturating_sub(std::mem::replace(&mut self.offset, offset));
        if self.epochs.last().is_none_or(|epoch| epoch.gaps != table.gaps) {
            let usual = self.spacing.max(1) as f32 / self.blocks.max(1) as f32;
            let missed = (distance as f32 / usual - 1.0).clamp(1.0, 100.0);
            self.epochs.push(Epoch::new(table.gaps, missed, table.gaps == 0));
        } else {
            self.spacing = self.spacing.saturating_add(distance);
        }
        self.has_start |= table.gaps == 0;
        self.blocks += 1;
        let is_routine = is_sampled && table.gaps == 0 && self.blocks > SAMPLE * SAMPLE;
        if section.list.errors.is_empty() && (!is_routine || self.blocks.is_multiple_of(SAMPLE)) {
            self.profile.learn(section);
        }
        let before = std::mem::replace(&mut self.inserted, table.entries.end);
        if let Some(epoch) = self.epochs.last_mut() {
            epoch.add(section, table.entries.end.wrapping_sub(before), &mut self.profile);
        }
    }

    /// Keeps of the oldest `count` epochs only what they left in the table.
    pub fn retire(&mut self, count: usize) {
        let peers = Peers { profile: &self.profile, sibling: None };
        self.runs = self.walk(count, peers, &mut Guesses::default());
        self.runs_memory = self.runs.iter().map(Run::memory).sum();
        self.epochs.drain(..count);
    }

    pub fn guess(&self, peers: Peers<'_>, guesses: &mut Guesses) {
        if self.has_unknown() {
            self.walk(self.epochs.len(), peers, guesses);
        }
    }

    /// Goes through the first `count` epochs, and returns the runs after them.
    fn walk(&self, count: usize, peers: Peers<'_>, guesses: &mut Guesses) -> Vec<Run> {
        let mut runs = self.runs.clone();
        let found = &mut Found { guesses, without_value: Vec::new(), varied: BTreeSet::new() };
        // The epochs that each made one of the last runs alone, and are all there.
        let mut loose: Vec<&Epoch> = Vec::new();
        for epoch in &self.epochs[..count] {
            if epoch.is_broken {
                (runs, loose) = (Vec::new(), Vec::new());
                continue;
            }
            let newer = |index: usize| runs[index + 1..].iter().map(|run| run.slots.len()).sum();
            let aligned = (0..runs.len()).filter_map(|index| {
                Some((index, realign::align(epoch, &runs[index], newer(index), peers.profile)?))
            });
            let Some((index, alignment)) = aligned.max_by(|a, b| a.1.score.total_cmp(&b.1.score))
            else {
                let mut run = Run { slots: Vec::new(), is_whole: epoch.is_from_start };
                self.append(epoch, &mut run, None, peers, found);
                runs.push(run);
                runs.drain(..runs.len().saturating_sub(RUNS));
                loose.push(epoch);
                continue;
            };
            let (skipped, mut shift) = (runs.len() - 1 - index, alignment.shift);
            runs.truncate(index + 1);
            // If the epochs in between account for the whole shift, their gaps hid nothing either.
            let between = loose.len().checked_sub(skipped).map_or(&[][..], |at| &loose[at..]);
            if between.iter().map(|epoch| epoch.inserted).sum::<usize>() == shift {
                for epoch in between {
                    self.append(epoch, &mut runs[index], Some(0), peers, found);
                }
                shift = 0;
            }
            self.append(epoch, &mut runs[index], Some(shift), peers, found);
            loose.clear();
        }
        for (entry, name) in &found.without_value {
            if let Some(value) = order::constant(*name, peers.profile)
                && let Some(guess) = found.guesses.entries.get_mut(entry)
                && !found.varied.contains(name)
            {
                guess.value = Some(value.to_vec());
                guess.basis = Basis::Habit { sibling: peers.sibling };
            }
        }
        runs
    }

    /// Guesses an epoch's entries, by the run if it lies `shift` before it, and adds its own.
    fn append(
        &self,
        epoch: &Epoch,
        run: &mut Run,
        shift: Option<usize>,
        peers: Peers<'_>,
        found: &mut Found<'_>,
    ) {
        let mut names = Names::new();
        let mut note = |entry, name, value: Option<&[u8]>, basis| {
            let text = self.profile.text(name).or(peers.profile.text(name))?;
            let first_packet = epoch.references.get(&entry)?.first_packet;
            let (name, value) = (text.to_owned(), value.map(<[u8]>::to_vec));
            found.guesses.entries.insert(entry, EntryGuess { name, value, basis, first_packet })
        };
        let mut open = BTreeMap::new();
        for (&entry, reference) in &epoch.references {
            let slot = shift.and_then(|shift| Some((run.slot(reference, shift)?, shift as u32)));
            let hint = reference.hints.first().filter(|_| reference.hints.len() == 1);
            match (slot, hint) {
                (Some((Slot { name: Some(name), value, packet, .. }, hidden)), _)
                    if reference.hints.iter().all(|hint| hint == name) =>
                {
                    names.insert(entry, *name);
                    let basis = Basis::Realigned { hidden, packet: *packet };
                    note(entry, *name, value.as_deref(), basis);
                }
                (_, Some(&hint)) => {
                    names.insert(entry, hint);
                    open.insert(entry, Basis::Form);
                }
                _ => {}
            }
        }
        let by_habit = Basis::Habit { sibling: peers.sibling };
        // A name that one block settles may settle others in the next.
        for _ in 0..2 {
            let more = order::names(epoch, &names, peers.profile);
            open.extend(more.keys().map(|&entry| (entry, by_habit)));
            names.extend(more);
        }
        found.varied.extend(varied(epoch, &names, &open, run));
        for (entry, basis) in open {
            note(entry, names[&entry], None, basis);
            found.without_value.push((entry, names[&entry]));
        }
        if epoch.insertions.len() < epoch.inserted {
            *run = Run::default();
        } else {
            run.slots.resize(run.slots.len() + shift.unwrap_or(0), Slot::default());
        }
        run.slots.extend(epoch.insertions.iter().map(|insertion| Slot {
            name: match insertion.name {
                Token::Name(name) => Some(name),
                Token::Unknown(entry) => names.get(&entry).copied(),
            },
            value: insertion.value.clone(),
            text_bytes: insertion.size - ENTRY_OVERHEAD,
            packet: insertion.packet,
        }));
        run.trim(epoch.limit);
    }
}

/// The names that had an unknown entry in the table beside another entry. An encoder does not keep
/// one field twice, so such a name has several values.
fn varied(
    epoch: &Epoch,
    names: &Names,
    open: &BTreeMap<UnknownEntry, Basis>,
    run: &Run,
) -> Vec<Name> {
    let mut since = BTreeMap::<Name, u64>::new();
    let inserted = epoch.insertions.iter().filter_map(|insertion| match insertion.name {
        Token::Name(name) => Some((name, insertion.packet)),
        Token::Unknown(entry) => Some((*names.get(&entry)?, insertion.packet)),
    });
    let older = run.slots.iter().filter_map(|slot| Some((slot.name?, slot.packet)));
    older.chain(inserted).for_each(|(name, packet)| _ = since.entry(name).or_insert(packet));
    let (mut seen, mut varied) = (BTreeSet::new(), Vec::new());
    for (entry, &name) in names {
        let Some(reference) = epoch.references.get(entry).filter(|it| it.is_whole) else {
            continue;
        };
        // An entry that was realigned is itself in the run.
        let has_rival = open.contains_key(entry)
            && since.get(&name).is_some_and(|&it| it < reference.last_packet);
        if !seen.insert(name) || has_rival {
            varied.push(name);
        }
    }
    varied
}
