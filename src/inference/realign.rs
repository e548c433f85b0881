//! Lines the table up again after a gap.
//!
//! A gap moves every older entry by the number of insertions that it hid. Each such shift gives the
//! unknown entries names, and so makes the blocks after the gap more or less like the sender's
//! others. Scores are rough log odds against the reading that always remains: the entries were
//! inserted during the gap, and nothing is known of them.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use super::epoch::{Epoch, Layout, Reference, Token};
use super::profile::{Name, Profile};
use crate::compression::ENTRY_OVERHEAD;
use crate::compression::block::UnknownEntry;
use crate::limits;

/// By how much a shift must beat every other reading.
const MARGIN: f32 = 4.5;
/// For each group of adjacent entries that lies just where fitting names do.
const PLACE: f32 = 1.5;
/// The most that one entry counts for having stayed the same so long.
const STABILITY: f32 = 3.0;
/// For each thing that the sender has never been seen to do.
const NOVELTY: f32 = 1.5;
/// A shift may do one such thing for this many that the sender has done.
const FAMILIAR_PER_NOVEL: usize = 2;

/// A place in the table, with what is believed of its entry.
#[derive(Clone, Debug, Default)]
pub(super) struct Slot {
    pub name: Option<Name>,
    pub value: Option<Arc<[u8]>>,
    /// A lower bound, without the overhead.
    pub text_bytes: usize,
    pub packet: u64,
}

/// Entries that are believed to have been inserted one after another, oldest first.
#[derive(Clone, Debug, Default)]
pub(super) struct Run {
    pub slots: Vec<Slot>,
    /// No older entry is in the table.
    pub is_whole: bool,
}

impl Run {
    pub fn memory(&self) -> usize {
        self.slots.iter().map(|slot| size_of::<Slot>() + slot.text_bytes).sum()
    }

    /// The entry that `reference` means if `shift` insertions lie between the run and its epoch.
    pub fn slot(&self, reference: &Reference, shift: usize) -> Option<&Slot> {
        self.slots.iter().rev().nth(reference.depth.checked_sub(shift)?)
    }

    /// Drops what no table of this size can still hold.
    pub fn trim(&mut self, limit: usize) {
        let mut size = 0;
        let kept = self.slots.iter().rev().take_while(|slot| {
            size += slot.text_bytes + ENTRY_OVERHEAD;
            size <= limit.min(limits::REMEMBERED_TABLE)
        });
        let dropped = self.slots.len() - kept.count();
        if dropped > 0 {
            self.slots.drain(..dropped);
            self.is_whole = limit <= limits::REMEMBERED_TABLE;
        }
    }
}

/// The one shift that fits.
#[derive(Clone, Debug)]
pub(super) struct Alignment {
    pub shift: usize,
    pub score: f32,
}

/// How an epoch's blocks look under one shift.
#[derive(Debug, Default)]
struct Verdict {
    score: f32,
    familiar: usize,
    novel: usize,
}

/// Tries the shifts from `least` on.
pub(super) fn align(
    epoch: &Epoch,
    run: &Run,
    least: usize,
    profile: &Profile,
) -> Option<Alignment> {
    let deepest = epoch.references.values().map(|reference| reference.depth).max()?;
    // Beyond the bounds of what is kept, a contradiction could go unseen.
    let is_kept =
        epoch.references.len() < limits::EPOCH_ENTRIES && epoch.pairs.len() < limits::EPOCH_PAIRS;
    if !is_kept || deepest > limits::REMEMBERED_TABLE / ENTRY_OVERHEAD || run.slots.is_empty() {
        return None;
    }
    let trial = Trial::new(epoch, run, profile);
    let (mut best, mut rival) = (None::<(usize, Verdict)>, 0.0_f32);
    for shift in least..=deepest {
        let Some(verdict) = trial.judge(shift) else { continue };
        if best.as_ref().is_none_or(|(_, best)| verdict.score > best.score) {
            rival = rival.max(best.replace((shift, verdict)).map_or(0.0, |(_, old)| old.score));
        } else {
            rival = rival.max(verdict.score);
        }
    }
    let (shift, Verdict { score, familiar, novel }) = best?;
    let is_clear = score - rival >= MARGIN && novel * FAMILIAR_PER_NOVEL <= familiar;
    (is_clear && epoch.layouts.iter().all(|layout| trial.is_well_formed(layout, shift)))
        .then_some(Alignment { shift, score })
}

/// A neighbour in a pair: a name, or an index into the references.
#[derive(Clone, Copy)]
enum Side {
    Name(Name),
    Reference(usize),
}

/// An epoch and a run, arranged to be compared many times.
struct Trial<'a> {
    epoch: &'a Epoch,
    run: &'a Run,
    profile: &'a Profile,
    /// By depth.
    references: Vec<&'a Reference>,
    pairs: Vec<[Side; 2]>,
    /// The size of the run's newest entry, of its newest two, and so on.
    sizes: Vec<usize>,
}

impl<'a> Trial<'a> {
    fn new(epoch: &'a Epoch, run: &'a Run, profile: &'a Profile) -> Self {
        let mut by_depth: Vec<_> = epoch.references.iter().collect();
        by_depth.sort_by_key(|(_, reference)| reference.depth);
        let indexes: BTreeMap<UnknownEntry, usize> =
            by_depth.iter().enumerate().map(|(index, (entry, _))| (**entry, index)).collect();
        let side = |token| match token {
            Token::Name(name) => Some(Side::Name(name)),
            Token::Unknown(entry) => indexes.get(&entry).copied().map(Side::Reference),
        };
        let pairs = epoch.pairs.iter().filter_map(|&(a, b)| Some([side(a)?, side(b)?])).collect();
        let sizes = run.slots.iter().rev().scan(0, |size, slot| {
            *size += slot.text_bytes + ENTRY_OVERHEAD;
            Some(*size)
        });
        let references = by_depth.into_iter().map(|(_, reference)| reference).collect();
        Self { epoch, run, profile, references, pairs, sizes: sizes.collect() }
    }

    /// Whether the table can still have held the entry when it was last used (RFC 7541 §4.4).
    fn is_possible(&self, reference: &Reference, shift: usize) -> bool {
        let Some(age) = reference.depth.checked_sub(shift) else { return true };
        self.sizes.get(age).map_or(!self.run.is_whole, |size| {
            (size + shift * ENTRY_OVERHEAD).saturating_add(reference.newer_bytes)
                <= self.epoch.limit
        })
    }

    /// What neighbours cannot show where entries from the gap stand between them: the shift must
    /// not repeat a name that the sender never repeats, nor put a pseudo-header late.
    fn is_well_formed(&self, layout: &Layout, shift: usize) -> bool {
        let shifted = |entry| self.run.slot(self.epoch.references.get(&entry)?, shift)?.name;
        let names = layout.fields.iter().map(|&token| match token {
            Token::Name(name) => Some(name),
            Token::Unknown(entry) => shifted(entry),
        });
        let names: Vec<_> = names.collect();
        let pseudo_headers = if layout.start == Some(Name::RESPONSE) { 1 } else { 5 };
        layout.fields.iter().enumerate().all(|(index, token)| {
            let (Token::Unknown(_), Some(name)) = (token, names[index]) else { return true };
            let is_pseudo = self.profile.text(name).is_some_and(|text| text.starts_with(':'));
            let is_repeated = names.iter().filter(|&&it| it == Some(name)).count() > 1;
            (!is_pseudo || index < pseudo_headers)
                && (!is_repeated || self.profile.habit(name).is_none_or(|habit| habit.repeats))
        })
    }

    /// `None` if the shift is impossible, or plainly wrong.
    fn judge(&self, shift: usize) -> Option<Verdict> {
        if !self.references.iter().rev().all(|reference| self.is_possible(reference, shift)) {
            return None;
        }
        let name = |reference| self.run.slot(reference, shift)?.name;
        let names: Vec<_> = self.references.iter().map(|&reference| name(reference)).collect();
        let mut verdict = Verdict::default();
        let (mut supported, mut doubted) = (BTreeSet::new(), BTreeSet::new());
        let name = |side| match side {
            Side::Name(name) => Some(name),
            Side::Reference(index) => names[index],
        };
        for &pair in &self.pairs {
            let [Some(first), Some(second)] = pair.map(name) else { continue };
            let (count, set) = match is_familiar(self.profile, first, second) {
                true => (&mut verdict.familiar, &mut supported),
                false => (&mut verdict.novel, &mut doubted),
            };
            *count += 1;
            set.extend(pair.into_iter().filter_map(|side| match side {
                Side::Reference(index) => Some(index),
                Side::Name(_) => None,
            }));
            // Most shifts are plainly wrong, and cost only their first few pairs.
            if verdict.novel > 8 + verdict.familiar {
                return None;
            }
        }
        // Where the newest entries fit, the gap may just have hidden a block like the one before.
        let mut next_depth = 0;
        for (index, (reference, name)) in self.references.iter().zip(&names).enumerate() {
            let is_adjacent =
                std::mem::replace(&mut next_depth, reference.depth + 1) == reference.depth;
            let Some(name) = *name else { continue };
            let Some(habit) = self.profile.habit(name) else { continue };
            if reference.hints.iter().any(|&hint| hint != name)
                || !reference.forms.is_within(habit.forms)
            {
                verdict.novel += 1;
            } else if supported.contains(&index) && !doubted.contains(&index) {
                let stability = -habit.chance_of_renewal(self.epoch.missed_blocks).ln();
                verdict.score += if reference.is_whole { stability.min(STABILITY) } else { 0.0 };
                verdict.score += if is_adjacent { 0.0 } else { PLACE };
            }
        }
        verdict.score -= NOVELTY * verdict.novel as f32;
        Some(verdict)
    }
}

/// Whether a message had content says too little about its last field to count against a shift.
fn is_familiar(profile: &Profile, first: Name, second: Name) -> bool {
    const ENDS: [Name; 2] = [Name::END, Name::END_OF_STREAM];
    match ENDS.contains(&second) {
        true => ENDS.iter().any(|&end| profile.has_pair(first, end)),
        false => profile.has_pair(first, second),
    }
}
