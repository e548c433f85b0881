//! Encodes the header lists of one direction, keeping their order.

use std::collections::VecDeque;
use std::sync::LazyLock;

use foldhash::HashMap;

use super::{HUFFMAN, STATIC_TABLE};
use crate::compression::header::{Fingerprint, StaticTable};
use crate::compression::{FIRST_DYNAMIC_INDEX, Header, integer};
use crate::hpack::forecast::Forecast;
use crate::limits;

/// The static table, searchable.
pub static STATIC: LazyLock<StaticTable> = LazyLock::new(|| StaticTable::new(&STATIC_TABLE));

/// Encodes one direction's header lists.
#[derive(Debug)]
pub struct Encoder {
    table: Table,
    policy: Policy,
    /// The smallest limit since the last block, if the limit was set (§4.2).
    lowest_limit: Option<usize>,
}

/// Which literals go into the table.
#[derive(Debug)]
enum Policy {
    LikelyToReturn(Box<Forecast>),
    /// As simple peers do, for tests to stand in for them.
    #[cfg_attr(not(test), expect(dead_code))]
    AllExcept(foldhash::HashSet<Vec<u8>>),
}

impl Encoder {
    /// Indexes the fields that are likely to repay it. The decoder knows `table_size` already.
    pub fn new(table_size: usize) -> Self {
        Self::with(table_size, Policy::LikelyToReturn(Box::new(Forecast::new(table_size))))
    }

    /// Indexes every field that fits the table, as simple encoders do, unless it has one of `names`.
    #[cfg(test)]
    pub fn indexing_all_except(
        table_size: usize,
        names: impl IntoIterator<Item = impl AsRef<[u8]>>,
    ) -> Self {
        let names = names.into_iter().map(|name| name.as_ref().to_vec()).collect();
        Self::with(table_size, Policy::AllExcept(names))
    }

    fn with(table_size: usize, policy: Policy) -> Self {
        let table = Table { limit: table_size.min(limits::TABLE_SIZE), ..Table::default() };
        Self { table, policy, lowest_limit: None }
    }

    /// Changes the table's limit. The next block tells the decoder (§6.3).
    pub fn set_table_size(&mut self, size: usize) {
        let size = size.min(limits::TABLE_SIZE);
        if size == self.table.limit {
            return;
        }
        self.lowest_limit = Some(self.lowest_limit.map_or(size, |lowest| lowest.min(size)));
        self.table.limit = size;
        self.table.evict_to(size);
        if let Policy::LikelyToReturn(forecast) = &mut self.policy {
            forecast.set_table_size(size);
        }
    }

    /// Appends one header block to `out`.
    pub fn encode(&mut self, fields: &[Header], out: &mut Vec<u8>) {
        if let Some(lowest) = self.lowest_limit.take() {
            if lowest < self.table.limit {
                integer::write(out, 0x20, 5, lowest);
            }
            integer::write(out, 0x20, 5, self.table.limit);
        }
        if let Policy::LikelyToReturn(forecast) = &mut self.policy {
            forecast.start_block();
        }
        for &field in fields {
            self.field(field, out);
        }
    }

    fn field(&mut self, field: Header, out: &mut Vec<u8>) {
        if let Some(position) = STATIC.find(field) {
            return integer::write(out, 0x80, 7, position + 1);
        }
        let fingerprint = field.fingerprint();
        let odds = match &mut self.policy {
            Policy::LikelyToReturn(forecast) => forecast.observe(fingerprint).odds,
            Policy::AllExcept { .. } => 1.0,
        };
        if let Some(index) = self.table.find(field, fingerprint) {
            return integer::write(out, 0x80, 7, index);
        }
        let name_index = (STATIC.find_name(field.name).map(|position| position + 1))
            .or_else(|| self.table.find_name(field.name, fingerprint))
            .unwrap_or(0);
        if self.indexes(field, name_index, odds) {
            integer::write(out, 0x40, 6, name_index);
            self.table.insert(field, fingerprint);
            if let Policy::LikelyToReturn(forecast) = &mut self.policy {
                forecast.stored(field.size());
            }
        } else {
            integer::write(out, 0x00, 4, name_index);
        }
        if name_index == 0 {
            HUFFMAN.write_string(field.name, out);
        }
        HUFFMAN.write_string(field.value, out);
    }

    fn indexes(&self, field: Header, name_index: usize, odds: f32) -> bool {
        if field.size() > self.table.limit {
            return false;
        }
        let forecast = match &self.policy {
            Policy::AllExcept(names) => return !names.contains(field.name),
            Policy::LikelyToReturn(forecast) => forecast,
        };
        let coded = |text| (HUFFMAN.encoded_bits(text) / 8 + 1) as f32;
        // The indexing form has the longer prefix, and a new entry lends its name to later fields.
        let prefix = integer::len(4, name_index) - integer::len(6, name_index);
        let name = if name_index == 0 { coded(field.name) } else { 0.0 };
        let saving = odds * coded(field.value) + name + prefix as f32;
        let has_room = self.table.size + field.size() <= self.table.limit;
        let is_short = self.table.entries.len() + (FIRST_DYNAMIC_INDEX as usize) < 0x7f;
        (has_room && is_short) || saving > forecast.rent(field.size())
    }
}

#[derive(Debug)]
struct Stored {
    text: Box<[u8]>,
    name_len: usize,
    fingerprint: Fingerprint,
}

impl Stored {
    fn header(&self) -> Header<'_> {
        let (name, value) = self.text.split_at(self.name_len);
        Header { name, value }
    }
}

/// The dynamic table, searchable.
#[derive(Debug, Default)]
struct Table {
    /// Newest first.
    entries: VecDeque<Stored>,
    /// From a fingerprint to the value of `inserted` just after the newest such entry came.
    pairs: HashMap<u64, u64>,
    names: HashMap<u64, u64>,
    inserted: u64,
    size: usize,
    limit: usize,
}

impl Table {
    fn find(&self, field: Header, fingerprint: Fingerprint) -> Option<usize> {
        let age = (self.inserted - self.pairs.get(&fingerprint.pair)?) as usize;
        (self.entries[age].header() == field).then_some(FIRST_DYNAMIC_INDEX as usize + age)
    }

    fn find_name(&self, name: &[u8], fingerprint: Fingerprint) -> Option<usize> {
        let age = (self.inserted - self.names.get(&fingerprint.name)?) as usize;
        (self.entries[age].header().name == name).then_some(FIRST_DYNAMIC_INDEX as usize + age)
    }

    /// The field must fit the limit.
    fn insert(&mut self, field: Header, fingerprint: Fingerprint) {
        self.evict_to(self.limit - field.size());
        let text = [field.name, field.value].concat().into();
        self.entries.push_front(Stored { text, name_len: field.name.len(), fingerprint });
        self.size += field.size();
        self.inserted += 1;
        self.pairs.insert(fingerprint.pair, self.inserted);
        self.names.insert(fingerprint.name, self.inserted);
    }

    fn evict_to(&mut self, size: usize) {
        while self.size > size
            && let Some(oldest) = self.entries.pop_back()
        {
            self.size -= oldest.header().size();
            let serial = self.inserted - self.entries.len() as u64;
            let Fingerprint { name, pair } = oldest.fingerprint;
            for (map, key) in [(&mut self.names, name), (&mut self.pairs, pair)] {
                if map.get(&key) == Some(&serial) {
                    map.remove(&key);
                }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn encode(encoder: &mut Encoder, fields: &[(&str, &str)]) -> String {
        let fields: Vec<_> = fields
            .iter()
            .map(|(n, v)| Header { name: n.as_bytes(), value: v.as_bytes() })
            .collect();
        let mut wire = Vec::new();
        encoder.encode(&fields, &mut wire);
        hex::encode(wire)
    }

    #[test]
    fn a_field_is_indexed_the_second_time_unless_its_name_is_excepted() {
        let mut encoder = Encoder::indexing_all_except(4096, ["b"]);
        let fields = [(":method", "GET"), ("a", "1"), ("b", "2")];
        assert_eq!(encode(&mut encoder, &fields), "8240016101310001620132");
        assert_eq!(encode(&mut encoder, &fields), "82be0001620132");
    }

    #[test]
    fn the_lowest_and_the_last_limit_are_signalled() {
        let mut encoder = Encoder::new(4096);
        encoder.set_table_size(0);
        encoder.set_table_size(30);
        assert_eq!(encode(&mut encoder, &[]), "203e");
        assert_eq!(encode(&mut encoder, &[]), "");
    }

    #[test]
    fn values_that_never_return_stop_evicting_those_that_do() {
        let mut encoder = Encoder::new(4096);
        let agent = "an agent with a long name ".repeat(8);
        let resent = (0..2000).filter(|n| {
            let id = format!("{n:032}");
            encode(&mut encoder, &[("user-agent", &agent), ("etag", &id)]).len() > 200
        });
        assert!(resent.count() <= 3);
    }
}
