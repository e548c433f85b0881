//! Encodes the header lists of one direction as delta blocks.
//!
//! A member of the header group is free on the wire, but every block stores its value anew and so
//! pushes others out. Short, steady fields therefore join the group. Long ones are named by
//! ephemeral toggles, and join only to be stored again when they are close to eviction.

use std::collections::BTreeSet;
use std::sync::LazyLock;

use foldhash::{HashMap, HashSet};

use super::store::{MAX_ENTRIES, Pair, Store};
use super::{FIRST_STORED, Operation, code, split_cookies, tables};
use crate::compression::header::StaticTable;
use crate::compression::huffman::{Code, EOS};
use crate::compression::{Block, Header};
use crate::hpack::Context;
use crate::hpack::forecast::{Forecast, Outlook};
use crate::limits;

/// Header groups in use, for as many kinds of list.
const GROUPS: u8 = 16;
/// A group waits while others are used, so a field need not return in the very next block.
const SOON: u64 = 4;
/// With names and overhead free, a stored byte displaces less than in HPACK.
const RENT_SHARE: f32 = 0.5;
/// The copy of a member displaces still less, as it partly displaces earlier copies.
const COPY_RENT_SHARE: f32 = 0.6;
/// The bytes of an index, and of an opcode with its count.
const INDEX: f32 = 2.0;
const RUN_HEAD: usize = 2;
const LONGEST_RUN: usize = 256;
/// Keeps a full store within the decoder's bound on names.
const LONGEST_STORED_NAME: usize = limits::TABLE_SIZE / MAX_ENTRIES;

static STATIC: LazyLock<StaticTable> = LazyLock::new(|| StaticTable::new(&tables::STATIC_TABLE));

/// Encodes one direction's header lists in the delta format.
pub struct Encoder {
    code: &'static Code,
    store: Store,
    forecast: Forecast,
    /// A limit that takes effect with the next block.
    new_limit: Option<usize>,
}

/// An operand, with the bytes that its stateful form is likely to save over the ephemeral one.
struct Choice<T> {
    operand: T,
    gain: f32,
}

#[derive(Clone, Copy)]
struct Literal<'a> {
    header: Header<'a>,
    name_index: Option<u16>,
}

impl Encoder {
    pub fn new(context: Context, table_size: usize) -> Self {
        let (store, forecast) = (Store::default(), Forecast::new(table_size).soon_within(SOON));
        Self { code: code(context), store, forecast, new_limit: Some(table_size) }
    }

    pub fn set_table_size(&mut self, size: usize) {
        self.new_limit = Some(size);
        self.forecast.set_table_size(size);
    }

    pub fn encode(&mut self, fields: &[Header], out: &mut Vec<u8>) {
        if let Some(limit) = self.new_limit.take() {
            self.store.resize(limit, &mut Block::default());
        }
        self.forecast.start_block();
        let pieces: Vec<_> =
            split_cookies(fields).into_iter().map(|h| (h, h.fingerprint())).collect();
        let id = self.closest_group(&pieces.iter().map(|(_, print)| print.pair).collect());
        let members = self.store.members(id);
        let by_pair: HashMap<_, _> = (members.iter())
            .filter_map(|&index| Some((self.store.get(index)?.fingerprint.pair, index)))
            .collect();
        let mut wanted = BTreeSet::new();
        let (mut toggles, mut clones, mut key_values) = (Vec::new(), Vec::new(), Vec::new());
        for (header, fingerprint) in pieces {
            let outlook = self.forecast.observe(fingerprint);
            let is_header =
                |&index: &u16| self.store.get(index).is_some_and(|p| p.header() == header);
            let found = (by_pair.get(&fingerprint.pair).copied().filter(is_header))
                .or_else(|| STATIC.find(header).map(|index| index as u16))
                .or_else(|| self.store.find(header, fingerprint));
            if let Some(index) = found.filter(|&index| wanted.insert(index)) {
                let gain = self.membership_gain(index, header, outlook);
                // Leaving the group but not the list takes two toggles.
                if !members.contains(&index) || gain < -2.0 * INDEX {
                    toggles.push(Choice { operand: index, gain });
                }
                continue;
            }
            let name_index = (STATIC.find_name(header.name).map(|index| index as u16))
                .or_else(|| self.store.find_name(header.name, fingerprint));
            let operand = Literal { header, name_index };
            let odds = if found.is_some() { 0.0 } else { outlook.odds };
            let list = if name_index.is_some() { &mut clones } else { &mut key_values };
            list.push(Choice { operand, gain: self.storing_gain(operand, odds) });
        }

        let must_remove = !members.is_subset(&wanted);
        let [_, passing] = divide(toggles, must_remove);
        let passing = BTreeSet::from_iter(passing);
        let group = &wanted - &passing;
        out.push(id);
        write_toggles(&(&members ^ &group), false, out);
        write_toggles(&passing, true, out);
        let mut stored = Vec::new();
        for (operation, choices) in [(Operation::Clone, clones), (Operation::KeyValue, key_values)]
        {
            let [stateful, ephemeral] = divide(choices, false);
            write_runs(operation, false, &stateful, out, |&l, out| self.write_literal(l, out));
            write_runs(operation, true, &ephemeral, out, |&l, out| self.write_literal(l, out));
            stored.extend(stateful.iter().map(|literal| Pair::new(literal.header)));
        }
        let clock = self.store.clock;
        self.store.end_block(id, &group, stored, 0, &mut Block::default());
        self.forecast.stored((self.store.clock - clock) as usize);
    }

    /// The group that takes the fewest toggles to reach the fields with these fingerprints. A
    /// removal counts twice, because the list that put the member there may come again.
    fn closest_group(&self, wanted: &HashSet<u64>) -> u8 {
        let toggles = |&id: &u8| -> i32 {
            let toggle = |pair: &Pair| if wanted.contains(&pair.fingerprint.pair) { -1 } else { 2 };
            self.store.member_pairs(id).map(toggle).sum()
        };
        (0..GROUPS).min_by_key(toggles).unwrap_or(0)
    }

    fn cost(&self, text: &[u8]) -> f32 {
        (self.code.encoded_bits(text) / 8 + 1) as f32
    }

    /// The bytes that storing a value in this many entries is likely to cost later.
    fn rent(&self, value: &[u8], entries: usize) -> f32 {
        let limit = self.store.limit();
        let has_filled = self.store.clock + value.len() as u64 > limit as u64;
        let size = value.len() + entries * (limit / MAX_ENTRIES);
        if has_filled { self.forecast.rent(size) * RENT_SHARE } else { 0.0 }
    }

    fn membership_gain(&self, index: u16, header: Header, outlook: Outlook) -> f32 {
        if header.value.len() > self.store.limit() / 2 {
            return f32::NEG_INFINITY;
        }
        let stored = self.store.get(index).filter(|_| index >= FIRST_STORED);
        let age = stored.map_or(0, |pair| self.store.clock - pair.stored_at);
        let worn = (age as f32 / self.store.limit().max(1) as f32).min(1.0);
        // Next time, a member saves a toggle if it is wanted, and costs one if it is not.
        let toggles = INDEX * (2.0 * outlook.odds_soon - 1.0);
        // Joining stores it anew, which only matters late in its life.
        let renewal = outlook.odds * self.cost(header.value) * worn * worn * worn / 2.0;
        toggles + renewal - self.rent(header.value, 2) * COPY_RENT_SHARE
    }

    fn storing_gain(&self, Literal { header, name_index }: Literal, odds: f32) -> f32 {
        if header.value.len() > self.store.limit() || header.name.len() > LONGEST_STORED_NAME {
            return f32::NEG_INFINITY;
        }
        let name = if name_index.is_none() { self.cost(header.name) } else { 0.0 };
        odds * self.cost(header.value) + name - self.rent(header.value, 1)
    }

    fn write_literal(&self, Literal { header, name_index }: Literal, out: &mut Vec<u8>) {
        let write_string = |text: &[u8], out: &mut Vec<u8>| {
            self.code.encode(text.iter().map(|&byte| byte.into()).chain([EOS]), 0, out);
        };
        match name_index {
            Some(index) => out.extend(index.to_be_bytes()),
            None => write_string(header.name, out),
        }
        write_string(header.value, out);
    }
}

/// Into stateful and ephemeral operands. A side must gain enough to pay for a run of its own,
/// unless `has_stateful_run` says that there will be one anyway.
fn divide<T>(choices: Vec<Choice<T>>, has_stateful_run: bool) -> [Vec<T>; 2] {
    let total = |sign: f32| choices.iter().map(|c| (sign * c.gain).max(0.0)).sum::<f32>();
    let (stateful, ephemeral) = (total(1.0), total(-1.0));
    let is_divided =
        ephemeral > RUN_HEAD as f32 && (has_stateful_run || stateful > RUN_HEAD as f32);
    let all_stateful = has_stateful_run || stateful >= ephemeral;
    let mut sides = [Vec::new(), Vec::new()];
    for Choice { operand, gain } in choices {
        let is_stateful = if is_divided { gain >= 0.0 } else { all_stateful };
        sides[usize::from(!is_stateful)].push(operand);
    }
    sides
}

/// Writes stretches of consecutive indexes as ranges, wherever that is shorter.
fn write_toggles(indexes: &BTreeSet<u16>, is_ephemeral: bool, out: &mut Vec<u8>) {
    let indexes: Vec<_> = indexes.iter().copied().collect();
    let with_ranges_from = |shortest: usize| {
        let (ranges, singles): (Vec<_>, Vec<_>) = (indexes.chunk_by(|&low, &high| high - low == 1))
            .partition(|stretch| stretch.len() >= shortest);
        let mut wire = Vec::new();
        write_runs(Operation::Toggle, is_ephemeral, &singles.concat(), &mut wire, |index, wire| {
            wire.extend(index.to_be_bytes());
        });
        write_runs(Operation::ToggleRange, is_ephemeral, &ranges, &mut wire, |range, wire| {
            wire.extend([range[range.len() - 1], range[0]].map(u16::to_be_bytes).as_flattened());
        });
        wire
    };
    let shortest = [usize::MAX, 3, 1].map(with_ranges_from).into_iter().min_by_key(Vec::len);
    out.extend(shortest.unwrap_or_default());
}

fn write_runs<T>(
    operation: Operation,
    is_ephemeral: bool,
    operands: &[T],
    out: &mut Vec<u8>,
    write: impl Fn(&T, &mut Vec<u8>),
) {
    for run in operands.chunks(LONGEST_RUN) {
        out.extend([2 * operation as u8 + u8::from(is_ephemeral), (run.len() - 1) as u8]);
        run.iter().for_each(|operand| write(operand, out));
    }
}
