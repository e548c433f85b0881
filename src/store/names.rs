//! The short texts of the stream list, of which a repeated one is kept once.

use std::hash::BuildHasher;

use foldhash::fast::FixedState;
use smallvec::SmallVec;

use crate::present::{Certainty, Marked};

/// Recent names that a new one is compared with before it is stored again.
const RECENT: usize = 1 << 12;

/// Where a certainty, a length and that many bytes are in [`Names`]. The default is unknown.
#[derive(Clone, Copy, Debug, Default)]
pub struct NameId(u32);

/// The start of a method, an authority, a path or a status, on its way into [`Names`].
pub struct NewName {
    bytes: SmallVec<[u8; 32]>,
    certainty: Certainty,
}

impl From<Marked<'_>> for NewName {
    fn from(name: Marked<'_>) -> Self {
        let (label, certainty) = (name.entry_label(), name.certainty);
        let bytes = label.as_ref().map_or(name.bytes, String::as_bytes);
        Self { bytes: SmallVec::from_slice(&bytes[..bytes.len().min(u8::MAX.into())]), certainty }
    }
}

/// All names, back to back.
pub struct Names {
    bytes: Vec<u8>,
    /// By hash.
    recent: Vec<NameId>,
}

impl Default for Names {
    fn default() -> Self {
        Self { bytes: vec![Certainty::Unknown as u8, 0], recent: vec![NameId::default(); RECENT] }
    }
}

impl Names {
    pub fn add(&mut self, name: &NewName) -> NameId {
        let name = Marked { bytes: &name.bytes, certainty: name.certainty, entry: None };
        let place = FixedState::default().hash_one((name.bytes, name.certainty as u8));
        let place = place as usize % RECENT;
        if self.get(self.recent[place]) != name {
            let Ok(at) = u32::try_from(self.bytes.len()) else { return NameId::default() };
            self.bytes.extend([name.certainty as u8, name.bytes.len() as u8]);
            self.bytes.extend_from_slice(name.bytes);
            self.recent[place] = NameId(at);
        }
        self.recent[place]
    }

    pub fn get(&self, NameId(at): NameId) -> Marked<'_> {
        let (head, rest) = self.bytes[at as usize..].split_at(2);
        Marked {
            bytes: &rest[..head[1].into()],
            certainty: Certainty::ALL[usize::from(head[0])],
            entry: None,
        }
    }
}
