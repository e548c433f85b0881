//! Figures by header name or by path, for a bounded number of those.

use std::cmp::Reverse;
use std::ops::AddAssign;

use foldhash::HashMap;

use crate::limits;

/// Stands for the names or paths past the limit.
pub const OTHERS: &[u8] = b"(others)";
const LONGEST_KEY: usize = 512;

/// A figure for each key, and one under [`OTHERS`] once there are too many.
#[derive(Clone, Debug, Default)]
pub struct Keyed<T>(HashMap<Box<[u8]>, T>);

impl<T: Default> Keyed<T> {
    pub(super) fn len(&self) -> usize {
        self.0.len()
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = (&[u8], &T)> {
        self.0.iter().map(|(key, figure)| (&**key, figure))
    }

    pub(super) fn iter_mut(&mut self) -> impl Iterator<Item = (&[u8], &mut T)> {
        self.0.iter_mut().map(|(key, figure)| (&**key, figure))
    }

    #[inline]
    pub(super) fn update(&mut self, key: &[u8], change: impl FnOnce(&mut T)) {
        let key = &key[..key.len().min(LONGEST_KEY)];
        let is_full = self.0.len() >= limits::STATS_KEYS;
        change(match self.0.get_mut(key) {
            Some(figure) => figure,
            None if is_full => match self.0.get_mut(OTHERS) {
                Some(figure) => figure,
                None => self.0.entry(OTHERS.into()).or_default(),
            },
            None => self.0.entry(key.into()).or_default(),
        });
    }

    pub(super) fn absorb(&mut self, other: &Self)
    where
        T: for<'a> AddAssign<&'a T>,
    {
        let mut entries: Vec<_> = other.iter().collect();
        // Which keys find no room must not depend on their hashes.
        if self.len() + other.len() > limits::STATS_KEYS {
            entries.sort_unstable_by_key(|&(key, _)| key);
        }
        entries.into_iter().for_each(|(key, more)| self.update(key, |sum| *sum += more));
    }

    /// The heaviest first, and equal ones by their keys.
    pub(super) fn ranked(&self, weight: impl Fn(&T) -> u64) -> Vec<(&[u8], &T)> {
        let mut entries: Vec<_> = self.iter().collect();
        entries.sort_unstable_by_key(|&(key, figure)| (Reverse(weight(figure)), key));
        entries
    }
}
