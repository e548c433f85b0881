//! Strings and lists packed into shared vectors, so that an entry costs no allocation of its own.

use serde::{Deserialize, Serialize};

use super::{LAST_TICK, Tick};
use crate::compression::integer;
use crate::limits;

/// Names compared before another copy is stored.
const SHARED_NAMES: usize = 32;

/// Where a length and then that many bytes are in [`Texts`].
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Text(u32);

impl Text {
    pub const UNKNOWN: Self = Self(u32::MAX);
}

/// The names and values of a history, end to end.
#[derive(Debug, Default, Serialize, Deserialize)]
pub struct Texts {
    #[serde(with = "serde_bytes")]
    bytes: Vec<u8>,
    /// The most recently used first.
    shared: Vec<Text>,
}

impl Texts {
    pub fn add(&mut self, bytes: &[u8]) -> Text {
        let text = Text(self.bytes.len() as u32);
        integer::write_groups(&mut self.bytes, bytes.len());
        self.bytes.extend_from_slice(bytes);
        text
    }

    /// Adds bytes that are likely to have been added before.
    pub fn share(&mut self, bytes: &[u8]) -> Text {
        let text = match self.shared.iter().position(|&text| self.get(text) == Some(bytes)) {
            Some(place) => self.shared.remove(place),
            None => self.add(bytes),
        };
        self.shared.truncate(SHARED_NAMES - 1);
        self.shared.insert(0, text);
        text
    }

    pub fn get(&self, text: Text) -> Option<&[u8]> {
        let mut at = text.0 as usize;
        let len = integer::read_groups(&self.bytes, &mut at, 0).ok()?;
        self.bytes.get(at..at + len as usize)
    }

    pub fn is_full(&self) -> bool {
        self.bytes.len() >= limits::HISTORY_BYTES
    }

    pub fn shrink_to_fit(&mut self) {
        self.bytes.shrink_to_fit();
    }

    pub fn memory(&self) -> usize {
        self.bytes.len()
    }
}

/// 0 is the empty list, and up to [`LAST_TICK`] it is the list's only tick. Above that, its low
/// bits say where in [`TickLists`] the list's length is, with the ticks after it.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct TickList(u32);

/// Each list has a run of words whose length is a power of two, and moves when that is full.
#[derive(Debug, Default, Serialize, Deserialize)]
pub struct TickLists {
    words: Vec<u32>,
    /// Runs that lists have moved out of, by the logarithm of their length.
    free: Vec<Vec<u32>>,
}

impl TickLists {
    pub fn get<'a>(&'a self, list: &'a TickList) -> &'a [Tick] {
        match list.0 {
            0 => &[],
            1..=LAST_TICK => std::slice::from_ref(&list.0),
            _ => {
                let start = (list.0 & LAST_TICK) as usize;
                &self.words[start + 1..][..self.words[start] as usize]
            }
        }
    }

    pub fn push(&mut self, list: &mut TickList, tick: Tick) {
        if list.0 == 0 {
            return *list = TickList(tick);
        }
        let mut start = (list.0 & LAST_TICK) as usize;
        if list.0 <= LAST_TICK {
            start = self.allocate(4);
            self.words[start..start + 2].copy_from_slice(&[1, list.0]);
        } else if let run = self.words[start] as usize + 1
            && run.is_power_of_two()
        {
            let moved = self.allocate(2 * run);
            self.words.copy_within(start..start + run, moved);
            self.free[run.ilog2() as usize].push(start as u32);
            start = moved;
        }
        self.words[start] += 1;
        let len = self.words[start] as usize;
        self.words[start + len] = tick;
        *list = TickList(start as u32 | !LAST_TICK);
    }

    fn allocate(&mut self, run: usize) -> usize {
        let class = run.ilog2() as usize;
        if self.free.len() <= class {
            self.free.resize(class + 1, Vec::new());
        }
        self.free[class].pop().map(|start| start as usize).unwrap_or_else(|| {
            self.words.resize(self.words.len() + run, 0);
            self.words.len() - run
        })
    }

    pub fn is_full(&self) -> bool {
        self.words.len() >= limits::HISTORY_WORDS
    }

    pub fn shrink_to_fit(&mut self) {
        self.words.shrink_to_fit();
    }

    pub fn memory(&self) -> usize {
        size_of_val(&self.words[..])
    }
}
