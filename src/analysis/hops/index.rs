//! The open requests, by their ids and their targets.

use std::collections::BTreeSet;
use std::collections::hash_map::Entry;

use foldhash::HashMap;

use crate::limits;

/// An open request. The order keeps those to one server together, as none of them can be another's
/// cause.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Listing {
    pub server: u64,
    pub number: u64,
}

/// The requests under one clue. Nearly every id has one.
enum Listings {
    One(Listing),
    Many(BTreeSet<Listing>),
}

/// A clue is the hash of an id or of a target.
#[derive(Default)]
pub(super) struct Index(HashMap<u64, Listings>);

impl Index {
    pub fn insert(&mut self, clue: u64, listing: Listing) {
        match self.0.entry(clue).or_insert(Listings::One(listing)) {
            Listings::One(only) if *only == listing => {}
            place @ &mut Listings::One(first) => *place = Listings::Many([first, listing].into()),
            Listings::Many(all) => _ = all.insert(listing),
        }
    }

    pub fn remove(&mut self, clue: u64, listing: Listing) {
        let Entry::Occupied(mut entry) = self.0.entry(clue) else { return };
        let is_empty = match entry.get_mut() {
            Listings::One(only) => *only == listing,
            Listings::Many(all) => all.remove(&listing) && all.is_empty(),
        };
        if is_empty {
            entry.remove();
        }
    }

    /// The requests under a clue that went to other servers. `None` if there are too many.
    pub fn others(&self, clue: u64, server: u64) -> Option<Vec<u64>> {
        let numbers = match self.0.get(&clue) {
            Some(Listings::One(only)) if only.server != server => vec![only.number],
            Some(Listings::Many(all)) => {
                let below = all.range(..Listing { server, number: 0 });
                let above = all.range(Listing { server, number: u64::MAX }..);
                below.chain(above).map(|it| it.number).take(limits::HOP_CANDIDATES + 1).collect()
            }
            _ => Vec::new(),
        };
        (numbers.len() <= limits::HOP_CANDIDATES).then_some(numbers)
    }
}
