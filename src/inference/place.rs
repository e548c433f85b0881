//! Names entries by where gRPC puts its fields, on a connection that carries nothing else.

use std::collections::{BTreeMap, BTreeSet};

use super::epoch::{Epoch, Layout, Token};
use super::guesses::{EntryGuess, Guesses};
use super::profile::{Forms, Name};
use crate::compression::block::UnknownEntry;
use crate::http::Basis;

/// Adds names for the entries that have no guess yet.
pub(super) fn guess(epochs: &[Epoch], guesses: &mut Guesses) {
    let epochs = || epochs.iter().filter(|epoch| !epoch.is_broken);
    let mut path_places = BTreeMap::<[usize; 2], BTreeSet<usize>>::new();
    for (places, path) in epochs().flat_map(|epoch| find_paths(epoch, guesses)) {
        path_places.entry(places).or_default().insert(path);
    }
    for epoch in epochs() {
        let mut names = BTreeMap::<UnknownEntry, BTreeSet<&str>>::new();
        for layout in &epoch.layouts {
            let fields = Fields { layout, epoch, guesses };
            let mut found = fields.status().unwrap_or_default();
            found.extend(fields.lone_path().map(|at| (at, ":path")));
            if let Some(places) = fields.path_and_authority()
                && let Some(path) = path_places.get(&places).filter(|path| path.len() == 1)
            {
                let name = |at| if path.contains(&at) { ":path" } else { ":authority" };
                found.extend(places.map(|at| (at, name(at))));
            }
            for (at, name) in found {
                fields
                    .open(at)
                    .into_iter()
                    .for_each(|it| _ = names.entry(it).or_default().insert(name));
            }
        }
        for (entry, names) in names.into_iter().filter(|(_, names)| names.len() == 1) {
            let (Some(name), Some(reference)) = (names.first(), epoch.references.get(&entry))
            else {
                continue;
            };
            let (name, first_packet) = ((*name).to_owned(), reference.first_packet);
            let guess = EntryGuess { name, value: None, basis: Basis::Grpc, first_packet };
            guesses.entries.insert(entry, guess);
        }
    }
}

/// Where two entries stand for the path and the authority, which of the two places is the path's.
///
/// A channel has one authority. It goes into the table with the first call, before the regular
/// fields, and the methods that are called later follow those.
fn find_paths(epoch: &Epoch, guesses: &Guesses) -> Vec<([usize; 2], usize)> {
    let mut entries = BTreeMap::<[usize; 2], [BTreeSet<UnknownEntry>; 2]>::new();
    let mut found = Vec::new();
    for layout in &epoch.layouts {
        let fields = Fields { layout, epoch, guesses };
        let Some(places) = fields.path_and_authority() else { continue };
        for (seen, at) in entries.entry(places).or_default().iter_mut().zip(places) {
            seen.extend(fields.open(at));
        }
        if let ([Some(first), Some(second)], Some(regular)) =
            (places.map(|at| fields.depth(at)), fields.depth(4))
            && (first < regular) != (second < regular)
            && first.max(second) <= regular + 2
        {
            found.push((places, places[usize::from(second < regular)]));
        }
    }
    for (places, [first, second]) in entries {
        if (first.len() == 1) != (second.len() == 1) {
            found.push((places, places[usize::from(first.len() == 1)]));
        }
    }
    found
}

/// A section's names, with the guesses so far.
struct Fields<'a> {
    layout: &'a Layout,
    epoch: &'a Epoch,
    guesses: &'a Guesses,
}

impl Fields<'_> {
    /// The entry at this place, if it has no name yet.
    fn open(&self, at: usize) -> Option<UnknownEntry> {
        match self.layout.fields.get(at)? {
            Token::Unknown(entry) if !self.guesses.entries.contains_key(entry) => Some(*entry),
            _ => None,
        }
    }

    fn depth(&self, at: usize) -> Option<usize> {
        let Token::Unknown(entry) = self.layout.fields.get(at)? else { return None };
        Some(self.epoch.references.get(entry)?.depth)
    }

    /// The forms of the values that were captured under an open entry's name.
    fn forms(&self, at: usize) -> Option<Forms> {
        Some(self.epoch.references.get(&self.open(at)?)?.forms)
    }

    fn position(&self, name: &str) -> Option<usize> {
        self.layout.fields.iter().position(|token| match token {
            Token::Name(own) => *own == Name::of(name),
            Token::Unknown(entry) => {
                self.guesses.entries.get(entry).is_some_and(|guess| guess.name == name)
            }
        })
    }

    /// Its place, if the other three pseudo-headers of a request stand around it.
    fn lone_path(&self) -> Option<usize> {
        let is_in_front = |name| self.position(name).is_some_and(|at| at < 4);
        let is_due = self.layout.start == Some(Name::REQUEST)
            && [":method", ":scheme", ":authority"].into_iter().all(is_in_front)
            && self.position(":path").is_none();
        (0..4).find(|&at| is_due && self.open(at).is_some())
    }

    /// Their two places, if only they are missing from a request.
    fn path_and_authority(&self) -> Option<[usize; 2]> {
        let has = |name| self.position(name).is_some();
        let is_due = self.layout.start == Some(Name::REQUEST)
            && [":method", ":scheme", ":path", ":authority"].map(has) == [true, true, false, false];
        let open: Vec<_> = (0..4).filter(|&at| is_due && self.open(at).is_some()).collect();
        open.try_into().ok()
    }

    /// gRPC's grammar ends a call with the status, then its message, then any metadata.
    fn status(&self) -> Option<Vec<(usize, &'static str)>> {
        let Layout { start, fields, end } = self.layout;
        if *start == Some(Name::RESPONSE) && *end == Some(Name::END) {
            let is_bare = fields.len() == 2 && self.position("content-type").is_none();
            return is_bare.then(|| vec![(1, "content-type")]);
        }
        if *start == Some(Name::REQUEST) || *end != Some(Name::END_OF_STREAM) {
            return None;
        }
        let may_be_status = |at| self.forms(at).is_some_and(|it| it.is_within(Forms::NUMBER));
        let is_number = |&at: &usize| self.forms(at) == Some(Forms::NUMBER);
        let numbers: Vec<_> = (0..fields.len()).filter(is_number).collect();
        let message = self.position("grpc-message");
        let status = match (self.position("grpc-status"), message) {
            (Some(status), _) => status,
            (None, Some(message)) => message.checked_sub(1).filter(|&at| may_be_status(at))?,
            _ if *start != Some(Name::TRAILERS) => {
                *numbers.first().filter(|_| numbers.len() == 1)?
            }
            // Some libraries put metadata first, so more fields than two leave it open.
            _ if may_be_status(0)
                && (numbers == [0] || (numbers.is_empty() && fields.len() <= 2)) =>
            {
                0
            }
            _ => return None,
        };
        let mut found = vec![(status, "grpc-status")];
        let is_text = |forms: Forms| !forms.is_empty() && !forms.is_within(Forms::NUMBER);
        if message.is_none() && self.forms(status + 1).is_some_and(is_text) {
            found.push((status + 1, "grpc-message"));
        }
        Some(found)
    }
}
