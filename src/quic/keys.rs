//! The keys of one sender at one level, through its key updates, and the trials that a packet
//! needs when they do not open it at once.

use super::boundary::Tail;
use super::header::expand_number;
use super::protection::{HeaderKey, PayloadKey, TrafficSecret, Unmasked};
use crate::limits;

/// Work that may still be spent on trials, in steps of about one KiB tried.
#[derive(Debug)]
pub(super) struct Steps(pub u64);

impl Steps {
    /// What deriving a key costs.
    pub const KEY: u64 = 8;

    pub fn spend(&mut self, steps: u64) -> Option<()> {
        let left = self.0.checked_sub(steps);
        self.0 = left.unwrap_or(0);
        left.map(drop)
    }

    fn spend_on(&mut self, packet: &[u8]) -> Option<()> {
        self.spend(1 + packet.len() as u64 / 1024)
    }

    /// Lends a search a part of what is left, so that later ones still get their turn.
    pub fn share<T>(&mut self, search: impl FnOnce(&mut Self) -> T) -> T {
        let lent = self.0.min(limits::QUIC_SEARCH_STEPS).min(self.0 / 4 + 1024);
        let mut share = Self(lent);
        let found = search(&mut share);
        self.0 -= lent - share.0;
        found
    }
}

/// A packet that is still protected.
#[derive(Clone, Copy)]
pub(super) enum Sealed<'a> {
    Long { packet: &'a [u8], number_at: usize },
    Short(Tail<'a>),
}

impl<'a> Sealed<'a> {
    fn bytes(&self) -> &'a [u8] {
        match self {
            Self::Long { packet, .. } => packet,
            Self::Short(tail) => tail.bytes,
        }
    }

    fn number_at(&self) -> usize {
        match self {
            Self::Long { number_at, .. } => *number_at,
            Self::Short(tail) => 1 + tail.id_len,
        }
    }

    fn likely_len(&self) -> usize {
        match self {
            Self::Long { packet, .. } => packet.len(),
            Self::Short(tail) => tail.likely_len(),
        }
    }
}

/// A packet whose tag verified.
#[derive(Clone, Copy, Debug)]
pub(super) struct Verified {
    pub number: u64,
    pub number_at: usize,
    pub header_len: usize,
    pub len: usize,
}

/// How far a search looks.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Depth {
    /// For the packet's end, and for its number where that is cheap.
    Near,
    /// Also for missed key updates, and among packet numbers one by one.
    Far,
}

/// What opens the packets of one sender at one level.
pub(super) struct Keys {
    /// That of `current`.
    pub secret: TrafficSecret,
    header: HeaderKey,
    current: PayloadKey,
    phase: bool,
    /// For packets that were overtaken by a key update.
    previous: Option<Box<PayloadKey>>,
}

impl Keys {
    pub fn new(secret: TrafficSecret) -> Option<Box<Self>> {
        let (header, current) = (secret.header_key()?, secret.payload_key()?);
        Some(Box::new(Self { secret, header, current, phase: false, previous: None }))
    }

    /// Tries the likeliest reading alone. `expected` is the number that should come next.
    #[inline]
    pub fn open(&self, sealed: Sealed<'_>, expected: u64, out: &mut Vec<u8>) -> Option<Verified> {
        let header = self.header.unmask(sealed.bytes(), sealed.number_at())?;
        let is_current = header.key_phase() == self.phase;
        let key = if is_current { &self.current } else { self.previous.as_ref()? };
        let number = expand_number(header.truncated_number(), header.number_len(), expected);
        let packet = &sealed.bytes()[..sealed.likely_len()];
        key.open(packet, header, number, out).then(|| verified(packet, header, number))
    }

    /// Tries the other readings too, and moves on to the key that fits.
    pub fn search(
        &mut self,
        sealed: Sealed<'_>,
        expected: u64,
        depth: Depth,
        steps: &mut Steps,
        out: &mut Vec<u8>,
    ) -> Option<Verified> {
        steps.spend(1)?;
        let header = self.header.unmask(sealed.bytes(), sealed.number_at())?;
        let mut trial = Trial { sealed, header, expected, depth, steps, out };
        let is_current = header.key_phase() == self.phase;
        let known = if is_current { Some(&self.current) } else { self.previous.as_deref() };
        // An update is far likelier than a packet from before the last one.
        let (first, last) = if is_current { (known, None) } else { (None, known) };
        if let Some(found) = first.and_then(|key| trial.with(key)) {
            return Some(found);
        }
        let updates = match (sealed, depth) {
            (Sealed::Long { .. }, _) => 0,
            (Sealed::Short(_), Depth::Near) => u64::from(!is_current),
            (Sealed::Short(_), Depth::Far) => limits::TLS_KEY_UPDATE_SEARCH,
        };
        let mut secret = self.secret.clone();
        for update in 1..=updates {
            trial.steps.spend(Steps::KEY)?;
            secret = secret.updated()?;
            if (update % 2 == 0) != is_current {
                continue;
            }
            let key = secret.payload_key()?;
            if let Some(found) = trial.with(&key) {
                let previous = std::mem::replace(&mut self.current, key);
                self.previous = (update == 1).then(|| Box::new(previous));
                (self.secret, self.phase) = (secret, header.key_phase());
                return Some(found);
            }
        }
        trial.with(last?)
    }
}

fn verified(packet: &[u8], header: Unmasked, number: u64) -> Verified {
    let header_len = header.header_len();
    Verified { number, number_at: header_len - header.number_len(), header_len, len: packet.len() }
}

/// One packet, on which keys are tried.
struct Trial<'a> {
    sealed: Sealed<'a>,
    header: Unmasked,
    expected: u64,
    depth: Depth,
    steps: &'a mut Steps,
    out: &'a mut Vec<u8>,
}

impl Trial<'_> {
    fn with(&mut self, key: &PayloadKey) -> Option<Verified> {
        let Self { sealed, header, expected, depth, .. } = *self;
        let nearest = expand_number(header.truncated_number(), header.number_len(), expected);
        let lens = || {
            let others = match &sealed {
                Sealed::Short(tail) => Some(tail.other_lens()),
                Sealed::Long { .. } => None,
            };
            let lens = [sealed.likely_len()].into_iter().chain(others.into_iter().flatten());
            lens.map(|len| &sealed.bytes()[..len])
        };
        for packet in lens() {
            self.steps.spend_on(packet)?;
            if key.open(packet, header, nearest, self.out) {
                return Some(verified(packet, header, nearest));
            }
        }
        // The sender shortened the number for a peer that had seen what the capture lacks.
        if key.is_gcm() {
            for packet in lens() {
                self.steps.spend_on(packet)?;
                if let Some(number) = key.recover_number(packet, header, self.out) {
                    let is_open = key.open(packet, header, number, self.out);
                    return is_open.then(|| verified(packet, header, number));
                }
            }
        } else if depth == Depth::Far {
            let packet = lens().take(2).min_by_key(|packet| packet.len() > 1500)?;
            for window in 1..=limits::QUIC_NUMBER_SEARCH >> (8 * header.number_len()) {
                self.steps.spend_on(packet)?;
                let number = nearest + (window << (8 * header.number_len()));
                if key.open(packet, header, number, self.out) {
                    return Some(verified(packet, header, number));
                }
            }
        }
        None
    }
}
