//! Learns which fields come again, so that encoders spend the table on those.
//!
//! It knows no names in advance. For each name it counts how often a value returned while an entry
//! for it would still have been in the table. Time is therefore counted in bytes stored.

use foldhash::HashMap;

use super::DEFAULT_TABLE_SIZE;
use crate::compression::header::Fingerprint;
use crate::limits;

/// Counts are halved at this many trials, so that they follow a change of traffic.
const TRIALS: f32 = 32.0;
/// The odds assumed at first of a value that is new, was seen once before, or more often.
const PRIOR: [f32; 3] = [0.5, 0.6, 0.8];
/// Wire bytes lost for each byte stored in a full table of the default size. Anything from half
/// to one and a half times this gives nearly the same ratios.
const RENT: f32 = 0.08;

/// What is known of a field as it is about to be sent.
#[derive(Clone, Copy, Debug)]
pub struct Outlook {
    /// That it is sent again before an entry made now is evicted.
    pub odds: f32,
    /// That it is sent again soon: in the next block, unless [`Forecast::soon_within`] says more.
    pub odds_soon: f32,
}

#[derive(Clone, Copy, Debug)]
struct Sighting {
    clock: u64,
    block: u64,
    /// Its place in [`PRIOR`].
    familiarity: usize,
}

#[derive(Clone, Copy, Debug, Default)]
struct Tally {
    trials: f32,
    returns: f32,
    early_returns: f32,
}

/// A map that forgets what has not been touched for long.
#[derive(Debug)]
struct Recent<T> {
    young: HashMap<u64, T>,
    old: HashMap<u64, T>,
}

impl<T> Recent<T> {
    fn new() -> Self {
        Self { young: HashMap::default(), old: HashMap::default() }
    }

    /// `fresh` makes the value of a key that is not remembered.
    fn touch(&mut self, key: u64, fresh: impl FnOnce() -> T) -> &mut T {
        if self.young.len() >= limits::FORECAST_FIELDS {
            std::mem::swap(&mut self.young, &mut self.old);
            self.young.clear();
        }
        self.young.entry(key).or_insert_with(|| self.old.remove(&key).unwrap_or_else(fresh))
    }
}

/// What an encoder has learnt of how likely each field is to come again.
#[derive(Debug)]
pub struct Forecast {
    fields: Recent<Option<Sighting>>,
    names: Recent<[Tally; PRIOR.len()]>,
    clock: u64,
    block: u64,
    soon: u64,
    table_size: usize,
}

impl Forecast {
    pub fn new(table_size: usize) -> Self {
        Self {
            fields: Recent::new(),
            names: Recent::new(),
            clock: 0,
            block: 0,
            soon: 1,
            table_size,
        }
    }

    pub fn soon_within(self, blocks: u64) -> Self {
        Self { soon: blocks, ..self }
    }

    pub fn set_table_size(&mut self, table_size: usize) {
        self.table_size = table_size;
    }

    pub fn start_block(&mut self) {
        self.block += 1;
    }

    /// The table has taken in this many bytes.
    pub fn stored(&mut self, size: usize) {
        self.clock += size as u64;
    }

    /// Takes note of a field that is being sent.
    pub fn observe(&mut self, field: Fingerprint) -> Outlook {
        let tallies = self.names.touch(field.name, Default::default);
        let sighting = self.fields.touch(field.pair, || None);
        let mut familiarity = 0;
        if let Some(last) = *sighting {
            familiarity = 1;
            if self.clock - last.clock <= self.table_size as u64 {
                let tally = &mut tallies[last.familiarity];
                tally.returns += 1.0;
                tally.early_returns += f32::from(self.block - last.block <= self.soon);
                familiarity = (last.familiarity + 1).min(PRIOR.len() - 1);
            }
        }
        *sighting = Some(Sighting { clock: self.clock, block: self.block, familiarity });
        let tally = &mut tallies[familiarity];
        let odds = |returns: f32| ((returns + PRIOR[familiarity]) / (tally.trials + 1.0)).min(1.0);
        let outlook = Outlook { odds: odds(tally.returns), odds_soon: odds(tally.early_returns) };
        tally.trials += 1.0;
        if tally.trials >= TRIALS {
            tally.trials /= 2.0;
            tally.returns /= 2.0;
            tally.early_returns /= 2.0;
        }
        outlook
    }

    /// The wire bytes that storing `size` bytes is likely to cost later, by evicting others sooner.
    pub fn rent(&self, size: usize) -> f32 {
        let scarcity = (DEFAULT_TABLE_SIZE as f32 / self.table_size.max(1) as f32).sqrt();
        size as f32 * RENT * scarcity.min(2.0)
    }
}
