//! The place of a secret in a text.

use std::ops::Range;

/// A part of a text that must go.
#[derive(Clone, Debug)]
pub struct Secret {
    pub range: Range<usize>,
    /// It is called a credential, so it is looked for in other values too.
    pub is_named: bool,
}

impl Secret {
    pub fn named(range: Range<usize>) -> Self {
        Self { range, is_named: true }
    }

    pub fn suspected(range: Range<usize>) -> Self {
        Self { range, is_named: false }
    }
}

/// Where the run that begins at `start` ends.
pub fn run_end(text: &[u8], start: usize, is_inside: impl Fn(u8) -> bool) -> usize {
    start + text[start..].iter().take_while(|&&byte| is_inside(byte)).count()
}
