//! One input as a series of steps. A separator, unlike a length, survives insertions.

use crate::flow::Direction;

const SEPARATOR: &[u8] = b"\xf5~|";

#[derive(Clone, Copy)]
pub struct Step<'a> {
    /// Its meaning is the target's.
    pub control: u8,
    pub bytes: &'a [u8],
}

pub fn steps(input: &[u8]) -> impl Iterator<Item = Step<'_>> {
    let mut start = 0;
    memchr::memmem::find_iter(input, SEPARATOR).chain([input.len()]).filter_map(move |end| {
        let piece = &input[std::mem::replace(&mut start, end + SEPARATOR.len())..end];
        let (&control, bytes) = piece.split_first()?;
        Some(Step { control, bytes })
    })
}

pub fn step(control: u8, bytes: &[u8]) -> Vec<u8> {
    [&[control], bytes, SEPARATOR].concat()
}

/// In a conversation, the control byte has the direction and what happens to the bytes.
impl Step<'_> {
    pub fn direction(self) -> Direction {
        Direction::BOTH[usize::from(self.control & 1)]
    }

    pub fn is_lost(self) -> bool {
        self.control & 2 != 0
    }

    pub fn is_size_unknown(self) -> bool {
        self.control & 4 != 0
    }
}
