//! One connection's latest secrets, which error messages often quote.

use foldhash::HashMap;
use smallvec::SmallVec;

use super::scan::Decoded;
use super::secret::Secret;
use crate::limits;

/// A shorter secret could stand in another value by chance.
const SHORTEST: usize = 12;
/// Text is sampled at every eighth byte. One sample of four then lies within a secret's first 12.
const STRIDE: usize = 8;
type Sample = [u8; 4];

/// How a text that was cut short ends.
pub const ELLIPSIS: &[u8] = "…".as_bytes();

/// A secret that was sent on the connection.
struct Known {
    bytes: Box<[u8]>,
    /// The quotation may stay in a table long after the secret was sent, so this one is kept longest.
    was_quoted: bool,
}

/// A place in one of the known secrets.
#[derive(Clone, Copy)]
struct Place {
    secret: u16,
    offset: u8,
}

/// The secrets that are looked for in a connection's other values.
#[derive(Default)]
pub struct Echoes {
    /// The oldest first.
    known: Vec<Known>,
    bytes: usize,
    samples: HashMap<Sample, SmallVec<[Place; 4]>>,
}

fn sample(text: &[u8], at: usize) -> Option<&Sample> {
    text.get(at..)?.first_chunk()
}

impl Echoes {
    pub fn memory(&self) -> usize {
        self.bytes + self.known.capacity() * size_of::<Known>() + self.samples.capacity() * 32
    }

    /// Returns whether the secret is new.
    pub(super) fn learn(&mut self, secret: &[u8]) -> bool {
        if !(SHORTEST..=limits::ECHO_BYTES / 2).contains(&secret.len()) {
            return false;
        }
        let places = sample(secret, STRIDE - 1).and_then(|sample| self.samples.get(sample));
        let is_it = |place: &Place| *self.known[usize::from(place.secret)].bytes == *secret;
        if places.is_some_and(|places| places.iter().any(is_it)) {
            return false;
        }
        if self.bytes + secret.len() > limits::ECHO_BYTES {
            self.forget_half();
        }
        self.push(Known { bytes: secret.into(), was_quoted: false });
        true
    }

    fn push(&mut self, known: Known) {
        for offset in 0..STRIDE {
            let place = Place { secret: self.known.len() as u16, offset: offset as u8 };
            if let Some(&sample) = sample(&known.bytes, offset) {
                self.samples.entry(sample).or_default().push(place);
            }
        }
        self.bytes += known.bytes.len();
        self.known.push(known);
    }

    fn forget_half(&mut self) {
        let (mut known, mut left) = (std::mem::take(&mut self.known), self.bytes);
        known.sort_by_key(|known| known.was_quoted);
        self.samples.clear();
        self.bytes = 0;
        for known in known {
            match left > limits::ECHO_BYTES / 2 {
                true => left -= known.bytes.len(),
                false => self.push(known),
            }
        }
    }

    /// Finds the known secrets in a text, also percent-encoded or cut short.
    #[inline]
    pub(super) fn find(&mut self, text: &[u8], found: &mut Vec<Secret>) {
        if text.len() < SHORTEST || self.known.is_empty() {
            return;
        }
        self.find_literal(text, found);
        if let Some(decoded) = Decoded::of(text) {
            let first = found.len();
            self.find_literal(&decoded.text, found);
            decoded.map_back(&mut found[first..]);
        }
    }

    fn find_literal(&mut self, text: &[u8], found: &mut Vec<Secret>) {
        let mut done = 0;
        for at in (0..text.len()).step_by(STRIDE) {
            let Some(places) = sample(text, at).and_then(|it| self.samples.get(it)) else {
                continue;
            };
            for place in places {
                let known = &mut self.known[usize::from(place.secret)];
                let start = at.checked_sub(place.offset.into());
                let Some(start) = start.filter(|start| start + known.bytes.len() > done) else {
                    continue;
                };
                let len =
                    text[start..].iter().zip(&known.bytes).take_while(|(a, b)| a == b).count();
                let is_cut = || len >= SHORTEST && is_abridged(&text[start + len..]);
                if len == known.bytes.len() || is_cut() {
                    (known.was_quoted, done) = (true, done.max(start + len));
                    found.push(Secret::suspected(start..start + len));
                }
            }
        }
    }
}

fn is_abridged(rest: &[u8]) -> bool {
    rest.starts_with(ELLIPSIS) || rest.starts_with(b"...")
}
