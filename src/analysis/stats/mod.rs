//! What the headers cost and why, and how long responses took.

mod causes;
mod collector;
mod keyed;
mod replay;
mod sizer;
mod template;
mod timing;

use std::ops::AddAssign;

pub use self::causes::TimeByCause;
pub use self::collector::{Collector, Sample};
use self::keyed::Keyed;
pub use self::keyed::OTHERS;
pub use self::replay::{LARGER_TABLE, WhatIf};
pub use self::template::PLACEHOLDER;
pub use self::timing::Timings;
use super::Ends;
use crate::flow::Role;
use crate::limits;

/// The ways of writing a field that differ in cost.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Form {
    Static,
    Dynamic,
    Inserted,
    Literal,
    NeverIndexed,
}

impl Form {
    pub const ALL: [Self; 5] =
        [Self::Static, Self::Dynamic, Self::Inserted, Self::Literal, Self::NeverIndexed];

    pub fn name(self) -> &'static str {
        match self {
            Self::Static => "indexed_static",
            Self::Dynamic => "indexed_dynamic",
            Self::Inserted => "incremental_indexing",
            Self::Literal => "without_indexing",
            Self::NeverIndexed => "never_indexed",
        }
    }

    pub fn title(self) -> &'static str {
        match self {
            Self::Static => "static",
            Self::Dynamic => "dynamic",
            Self::Inserted => "inserted",
            Self::Literal => "not indexed",
            Self::NeverIndexed => "never indexed",
        }
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Share {
    pub fields: u64,
    pub wire_bytes: u64,
}

impl AddAssign for Share {
    fn add_assign(&mut self, other: Self) {
        self.fields += other.fields;
        self.wire_bytes += other.wire_bytes;
    }
}

/// What to tell the reader of a cost that [lacks instructions](Cost::lacks_instructions).
pub const LACKS_INSTRUCTIONS: &str = "Bytes, insertions and evictions lack QPACK's encoder stream \
    where the capture does, and under a filter.";

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Cost {
    pub blocks: u64,
    /// They count as fields and wire bytes, but add only what is known to the plain bytes.
    pub unknown_fields: u64,
    /// Of names and values.
    pub plain_bytes: u64,
    /// Of the blocks and of QPACK's encoder stream.
    pub wire_bytes: u64,
    /// Below zero where Huffman coding made strings longer.
    pub huffman_saved: i64,
    pub evictions: u64,
    /// QPACK's instructions. Its fields are the entries that they inserted, and are in no block.
    pub encoder_stream: Share,
    /// Some of those are not counted: the capture lacks them, or a filter left them out.
    pub lacks_instructions: bool,
    forms: [Share; Form::ALL.len()],
}

impl Cost {
    pub fn share(&self, form: Form) -> Share {
        self.forms[form as usize]
    }

    pub fn fields(&self) -> u64 {
        self.forms.iter().map(|share| share.fields).sum()
    }

    /// Entries that were put into a dynamic table.
    pub fn insertions(&self) -> u64 {
        self.share(Form::Inserted).fields + self.encoder_stream.fields
    }

    /// Wire bytes over plain bytes.
    pub fn ratio(&self) -> Option<f64> {
        fraction(self.wire_bytes, self.plain_bytes)
    }
}

pub fn fraction(part: u64, whole: u64) -> Option<f64> {
    (whole > 0).then(|| part as f64 / whole as f64)
}

impl AddAssign<&Self> for Cost {
    fn add_assign(&mut self, other: &Self) {
        self.blocks += other.blocks;
        self.unknown_fields += other.unknown_fields;
        self.plain_bytes += other.plain_bytes;
        self.wire_bytes += other.wire_bytes;
        self.huffman_saved += other.huffman_saved;
        self.evictions += other.evictions;
        self.encoder_stream += other.encoder_stream;
        self.lacks_instructions |= other.lacks_instructions;
        self.forms.iter_mut().zip(other.forms).for_each(|(share, other)| *share += other);
    }
}

/// The fields of one name.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct NameCost {
    pub count: u64,
    pub plain_bytes: u64,
    pub wire_bytes: u64,
    /// Fields that came whole from a table.
    pub hits: u64,
    pub insertions: u64,
    /// The sizes of those entries (RFC 7541 §4.1).
    pub inserted_bytes: u64,
    /// Entries that were referenced by a field other than the one that they were made for.
    pub reused: u64,
    /// Insertions in directions where the name [is wasteful](Self::is_wasteful).
    pub wasted: u64,
    pub wasted_bytes: u64,
}

impl NameCost {
    pub fn hit_rate(&self) -> f64 {
        fraction(self.hits, self.count).unwrap_or(0.0)
    }

    /// Whether, in one direction, it is inserted again and again and hardly ever used.
    fn is_wasteful(&self) -> bool {
        self.insertions >= 8 && self.reused * 10 < self.insertions
    }
}

impl AddAssign<&Self> for NameCost {
    fn add_assign(&mut self, other: &Self) {
        self.count += other.count;
        self.plain_bytes += other.plain_bytes;
        self.wire_bytes += other.wire_bytes;
        self.hits += other.hits;
        self.insertions += other.insertions;
        self.inserted_bytes += other.inserted_bytes;
        self.reused += other.reused;
        self.wasted += other.wasted;
        self.wasted_bytes += other.wasted_bytes;
    }
}

/// What one peer's headers cost on one connection.
#[derive(Clone, Debug)]
pub struct DirectionCost {
    pub ends: Ends,
    pub sender: Role,
    pub cost: Cost,
    /// The table's limit at the end, if it was seen.
    pub table_limit: Option<u32>,
    pub what_if: WhatIf,
}

/// The sum of a capture's samples.
#[derive(Clone, Debug, Default)]
pub struct Stats {
    pub total: Cost,
    pub requests: Cost,
    pub responses: Cost,
    pub what_if: WhatIf,
    pub time: TimeByCause,
    /// How many directions there were, whether or not they are still listed.
    pub direction_count: u64,
    directions: Vec<DirectionCost>,
    names: Keyed<NameCost>,
    timings: Keyed<Timings>,
    templates: Keyed<Timings>,
}

impl Stats {
    pub fn add(&mut self, sample: Sample) {
        match sample {
            Sample::Response { key, duration, has_failed } => {
                self.timings.update(&key, |it| it.add(duration, has_failed));
                let is_entry = key.starts_with("‹#".as_bytes());
                if let Some(template) = template::of(&key).filter(|_| !is_entry) {
                    self.templates.update(&template, |it| it.add(duration, has_failed));
                }
            }
            Sample::Delays { causes, unexplained } => self.time.add(&causes, unexplained),
            Sample::Names(names) => self.names.absorb(&names),
            Sample::Direction(direction) => {
                self.total += &direction.cost;
                *match direction.sender {
                    Role::Client => &mut self.requests,
                    Role::Server => &mut self.responses,
                } += &direction.cost;
                self.what_if += &direction.what_if;
                self.direction_count += 1;
                self.directions.push(*direction);
                if self.directions.len() == 2 * limits::STATS_KEYS {
                    self.directions =
                        self.directions(limits::STATS_KEYS).into_iter().cloned().collect();
                }
            }
        }
    }

    /// The `most` costliest directions, by connection and with the client first.
    pub fn directions(&self, most: usize) -> Vec<&DirectionCost> {
        let place =
            |direction: &DirectionCost| (direction.ends.id, direction.sender == Role::Server);
        let mut directions: Vec<_> = self.directions.iter().collect();
        directions.sort_by_key(|direction| {
            (std::cmp::Reverse(direction.cost.wire_bytes), place(direction))
        });
        directions.truncate(most.min(limits::STATS_KEYS));
        directions.sort_by_key(|direction| place(direction));
        directions
    }

    /// The costliest first.
    pub fn names(&self) -> Vec<(&[u8], &NameCost)> {
        self.names.ranked(|cost| cost.wire_bytes)
    }

    /// The names that fill a table and are not used again, the worst first.
    pub fn wasteful_names(&self) -> Vec<(&[u8], &NameCost)> {
        let mut names = self.names.ranked(|cost| cost.wasted_bytes);
        names.retain(|(_, cost)| cost.wasted > 0);
        names
    }

    /// The paths that hold an id, by what is left without it; the most frequent first.
    pub fn templates(&self) -> Vec<(&[u8], &Timings)> {
        self.templates.ranked(|timings| timings.count)
    }

    /// By path without its query, or by gRPC method; the most frequent first.
    pub fn timings(&self) -> Vec<(&[u8], &Timings)> {
        self.timings.ranked(|timings| timings.count)
    }
}
