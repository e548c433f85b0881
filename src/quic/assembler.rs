//! Puts the pieces of one direction of one stream in order.

use std::collections::BTreeMap;

use crate::flow::{Chunk, Stamp};

/// The packet that a piece came in.
#[derive(Clone, Copy, Debug)]
pub(super) struct Origin {
    pub number: u64,
    pub stamp: Stamp,
    pub is_early: bool,
}

#[derive(Debug)]
struct Piece {
    bytes: Box<[u8]>,
    origin: Origin,
}

impl Piece {
    /// Its entry in the map is counted too, so that tiny pieces are bounded as well.
    fn memory(&self) -> usize {
        self.bytes.len() + 2 * size_of::<Self>()
    }
}

/// Bytes in order go straight through. Only those behind a hole are copied.
#[derive(Debug, Default)]
pub(super) struct Assembler {
    /// All before it has been delivered or given up.
    pub offset: u64,
    /// By their offsets, which are past `offset`. They may overlap, and an empty one marks an end.
    /// Boxed, as a map of one piece has room for eleven.
    held: BTreeMap<u64, Box<Piece>>,
    pub memory: usize,
}

impl Assembler {
    #[inline]
    pub fn push(
        &mut self,
        offset: u64,
        bytes: &[u8],
        origin: Origin,
        deliver: &mut impl FnMut(Chunk<'_>, Origin),
    ) {
        if offset <= self.offset {
            self.deliver(offset, bytes, origin, deliver);
            self.drain(deliver);
        } else if self.held.get(&offset).is_none_or(|known| known.bytes.len() < bytes.len()) {
            let piece = Box::new(Piece { bytes: bytes.into(), origin });
            self.memory += piece.memory();
            self.memory -= self.held.insert(offset, piece).map_or(0, |shorter| shorter.memory());
        }
    }

    #[inline]
    fn deliver(
        &mut self,
        offset: u64,
        bytes: &[u8],
        origin: Origin,
        deliver: &mut impl FnMut(Chunk<'_>, Origin),
    ) {
        let end = offset + bytes.len() as u64;
        if end > self.offset {
            let chunk = Chunk { bytes, offset, stamp: origin.stamp };
            deliver(chunk.skip((self.offset - offset) as usize), origin);
            self.offset = end;
        }
    }

    #[inline]
    fn drain(&mut self, deliver: &mut impl FnMut(Chunk<'_>, Origin)) {
        while let Some(first) = self.held.first_entry().filter(|first| *first.key() <= self.offset)
        {
            let (offset, piece) = first.remove_entry();
            self.memory -= piece.memory();
            self.deliver(offset, &piece.bytes, piece.origin, deliver);
        }
    }

    /// Where the first hole ends, and the packet with the bytes there.
    pub fn hole(&self) -> Option<(u64, Origin)> {
        self.held.first_key_value().map(|(&end, piece)| (end, piece.origin))
    }

    /// Gives up the first hole.
    pub fn skip_hole(&mut self, deliver: &mut impl FnMut(Chunk<'_>, Origin)) {
        self.offset = self.hole().map_or(self.offset, |(end, _)| end);
        self.drain(deliver);
    }
}
