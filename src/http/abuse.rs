//! Legal uses of header compression that do harm, in HPACK and QPACK alike.

use std::hash::BuildHasher;

use foldhash::quality::FixedState;

use super::{FieldSection, sensitive};
use crate::text::{counted, excerpt};

/// Twice what one reference to every entry of a browser's table gives.
const EXPANDED_BYTES: usize = 128 * 1024;
const EXPANSION: usize = 100;
/// Names remembered, so that each credential is noted once for a direction.
const NOTED_NAMES: usize = 16;
const LONGEST_NAME: usize = 64;

/// The finding's words, if the section is huge for its encoded size.
#[inline]
pub fn expansion(section: &FieldSection) -> Option<String> {
    let (list, wire) = (&section.list, section.envelope.wire_bytes);
    let plain = if list.all_text().len() >= EXPANDED_BYTES { list.plain_bytes() } else { 0 };
    (plain >= EXPANDED_BYTES && (plain / EXPANSION) as u64 >= wire).then(|| {
        let (wire, plain) = (counted(wire, "byte"), counted(plain as u64, "byte"));
        format!("a block of {wire} expands to {plain}")
    })
}

/// The credentials that one encoder has been seen to insert.
#[derive(Debug, Default)]
pub struct Credentials {
    noted: Vec<Box<[u8]>>,
    /// Hashes of names that are none. Each is inserted again and again, and the test is slow.
    harmless: [u32; NOTED_NAMES],
}

impl Credentials {
    /// Takes the name of an inserted entry. Returns the finding's words if it is a new credential.
    #[inline]
    pub fn note(&mut self, name: &[u8]) -> Option<String> {
        if name.len() > LONGEST_NAME || self.noted.len() == NOTED_NAMES {
            return None;
        }
        let hash = FixedState::default().hash_one(name) as u32;
        if self.harmless.contains(&hash) || self.noted.iter().any(|noted| **noted == *name) {
            return None;
        }
        if !sensitive::is_credential(name) {
            self.harmless.rotate_right(1);
            self.harmless[0] = hash;
            return None;
        }
        self.noted.push(name.into());
        let name = excerpt(name);
        Some(format!("{name} was put into the dynamic table, where its value can be probed"))
    }
}
