//! Names unknown entries by the order in which a sender writes its fields.

use std::collections::{BTreeMap, BTreeSet};

use super::epoch::{Epoch, Layout, Token};
use super::profile::{Name, Profile};
use crate::compression::block::UnknownEntry;

/// Whole sections of a kind that must have been seen, so that few optional fields are missed.
const SECTIONS: u32 = 12;
/// And this many more for each pair of neighbours that has been seen just once.
const SECTIONS_PER_LONE_PAIR: u32 = 8;
/// The same for gRPC, whose libraries write every call alike.
const GRPC_SECTIONS: u32 = 2;
/// Fields that describe a program or a channel, and not a user or a message.
const CONSTANTS: [&str; 14] = [
    ":authority",
    ":scheme",
    "accept",
    "accept-encoding",
    "accept-language",
    "accept-ranges",
    "content-type",
    "grpc-accept-encoding",
    "grpc-encoding",
    "server",
    "strict-transport-security",
    "te",
    "user-agent",
    "vary",
];

/// What has been guessed of the names of an epoch's entries.
pub(super) type Names = BTreeMap<UnknownEntry, Name>;

fn needed(profile: &Profile) -> u32 {
    let content_type = profile.habit(Name::of("content-type")).and_then(|habit| habit.constant());
    let is_grpc = content_type.is_some_and(|value| value.starts_with(b"application/grpc"));
    if is_grpc { GRPC_SECTIONS } else { SECTIONS }
}

/// The entries outside `known` for which every familiar reading of every block has the same name.
pub(super) fn names(epoch: &Epoch, known: &Names, profile: &Profile) -> Names {
    /// What the blocks that use an entry leave open.
    #[derive(Default)]
    struct Choice {
        names: Option<BTreeSet<Name>>,
        /// Blocks with a familiar reading, less those without.
        balance: i32,
    }
    let mut choices = BTreeMap::<UnknownEntry, Choice>::new();
    let needed = match needed(profile) {
        SECTIONS => SECTIONS + SECTIONS_PER_LONE_PAIR * profile.lone_pairs(),
        needed => needed,
    };
    let is_learnt = |start| !profile.is_full && profile.whole_sections(start) >= needed;
    let is_open = |token: &Token| matches!(token, Token::Unknown(it) if !known.contains_key(it));
    for layout in &epoch.layouts {
        if !layout.start.is_some_and(is_learnt) || !layout.fields.iter().any(is_open) {
            continue;
        }
        let readings = readings(layout, epoch, known, profile);
        for (index, token) in layout.tokens().enumerate().filter(|(_, token)| is_open(token)) {
            let Token::Unknown(entry) = token else { continue };
            let choice = choices.entry(entry).or_default();
            choice.balance += if readings.is_some() { 1 } else { -1 };
            if let Some(names) = readings.as_ref().map(|readings| &readings[index]) {
                choice.names.get_or_insert_with(|| names.clone()).retain(|it| names.contains(it));
            }
        }
    }
    let only = |(entry, Choice { names, balance })| {
        let names: BTreeSet<Name> = names.filter(|names| names.len() == 1 && balance > 0)?;
        Some((entry, *names.first()?))
    };
    choices.into_iter().filter_map(only).collect()
}

/// For each token, the names that it has in some reading whose neighbours are all familiar.
fn readings(
    layout: &Layout,
    epoch: &Epoch,
    known: &Names,
    profile: &Profile,
) -> Option<Vec<BTreeSet<Name>>> {
    let may_be = |token, name| match token {
        Token::Name(own) => own == name,
        Token::Unknown(entry) => match (known.get(&entry), epoch.references.get(&entry)) {
            (Some(&guessed), _) => guessed == name,
            (None, reference) => profile.habit(name).is_some_and(|habit| {
                habit.is_indexed && reference.is_none_or(|it| it.forms.is_within(habit.forms))
            }),
        },
    };
    let mut steps = vec![BTreeSet::from([layout.start?])];
    for token in layout.tokens().skip(1) {
        let next = steps.last()?.iter().flat_map(|&name| profile.successors(name));
        let next: BTreeSet<_> = next.filter(|&name| may_be(token, name)).collect();
        steps.push(Some(next).filter(|next| !next.is_empty())?);
    }
    for index in (1..steps.len()).rev() {
        let (earlier, later) = steps.split_at_mut(index);
        let leads_on = |&name: &Name| profile.successors(name).any(|it| later[0].contains(&it));
        earlier[index - 1].retain(leads_on);
    }
    Some(steps)
}

/// The value of a field that such senders never vary.
pub(super) fn constant(name: Name, profile: &Profile) -> Option<&[u8]> {
    let habit = profile.habit(name).filter(|habit| habit.uses >= needed(profile))?;
    habit.constant().filter(|_| CONSTANTS.map(Name::of).contains(&name)).map(|value| &**value)
}
