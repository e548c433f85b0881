//! Remembers verdicts on recent text, since most fields repeat.

use std::hash::BuildHasher;

use foldhash::fast::RandomState;

use crate::limits;

/// A cache with one place for each hash. What it holds never changes a result.
pub struct Memo<T> {
    hasher: RandomState,
    /// The last is for text that is too long to keep.
    entries: Vec<Entry<T>>,
}

#[derive(Default)]
struct Entry<T> {
    tag: Option<u8>,
    text: Vec<u8>,
    verdict: T,
}

impl<T: Default> Memo<T> {
    pub fn new() -> Self {
        let entries = (0..=limits::REDACTION_MEMO).map(|_| Entry::default()).collect();
        Self { hasher: RandomState::default(), entries }
    }

    /// The verdict on `text` under `tag`. `judge` overwrites an old one, whose buffers it can use.
    #[inline]
    pub fn get(&mut self, tag: u8, text: &[u8], judge: impl FnOnce(&mut T)) -> &T {
        if text.len() > limits::REDACTION_MEMO_BYTES {
            let entry = &mut self.entries[limits::REDACTION_MEMO];
            judge(&mut entry.verdict);
            return &entry.verdict;
        }
        let place = (self.hasher.hash_one(text) ^ u64::from(tag)) as usize % limits::REDACTION_MEMO;
        let entry = &mut self.entries[place];
        if entry.tag != Some(tag) || entry.text != text {
            entry.tag = Some(tag);
            text.clone_into(&mut entry.text);
            judge(&mut entry.verdict);
        }
        &entry.verdict
    }
}
