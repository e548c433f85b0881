//! Takes one connection's samples.

use std::time::Duration;

use foldhash::HashMap;

use super::keyed::Keyed;
use super::replay::Replay;
use super::{Cost, DirectionCost, Form, NameCost, Share};
use crate::analysis::{ConnectionInfo, Ends, Needs, Report};
use crate::compression::block::Source;
use crate::compression::{Block, ENTRY_OVERHEAD, Field, Representation};
use crate::delay::Delay;
use crate::flow::{Direction, PerDirection, Role};
use crate::hpack::rfc7541::HUFFMAN;
use crate::http::{Exchange, FieldSection, Kind, Version};

const UNKNOWN: &[u8] = b"(unknown)";

#[derive(Clone, Debug)]
pub enum Sample {
    Direction(Box<DirectionCost>),
    Names(Keyed<NameCost>),
    Response { key: Vec<u8>, duration: Duration, has_failed: bool },
    Delays { causes: Vec<Delay>, unexplained: Duration },
}

#[derive(Debug, Default)]
struct Account {
    cost: Cost,
    table_limit: Option<u32>,
    names: Keyed<NameCost>,
    /// How often each of the table's entries has been referenced.
    references: HashMap<u64, u8>,
    replay: Replay,
}

#[derive(Debug, Default)]
pub struct Collector(PerDirection<Option<Box<Account>>>);

/// Only the empty prototype is cloned.
impl Clone for Collector {
    fn clone(&self) -> Self {
        Self::default()
    }
}

impl Collector {
    /// Leaves the direction's later blocks out of the what-if figures.
    pub fn stop_replay(&mut self, direction: Direction) {
        let account = self.0[direction].get_or_insert_default();
        account.replay.finish(&account.names);
    }

    /// The costs so far of a connection that is still open. Replay waits for its end.
    pub fn preview(&self, ends: &Ends) -> Vec<Sample> {
        let samples = |direction: Direction| {
            let Account { cost, table_limit, ref names, .. } = *self.0[direction].as_deref()?;
            let (ends, sender, what_if) = (*ends, ends.role(direction), Default::default());
            let cost = DirectionCost { ends, sender, cost, table_limit, what_if };
            Some([Sample::Direction(Box::new(cost)), Sample::Names(names.clone())])
        };
        Direction::BOTH.into_iter().filter_map(samples).flatten().collect()
    }
}

impl Account {
    fn block(&mut self, block: &FieldSection) {
        let list = &block.list;
        self.cost.blocks += 1;
        self.cost.wire_bytes += block.envelope.wire_bytes;
        self.cost.evictions += u64::from(list.evictions);
        self.table_limit = list.table.limit;
        let is_qpack = block.version == Version::Http3;
        list.fields.iter().for_each(|field| self.field(list, field, is_qpack));
        if is_qpack {
            let needs_table = |field: &Field| {
                matches!(field.source, Source::Dynamic { .. }) || field.unknown_entry.is_some()
            };
            self.cost.lacks_instructions |= list.table.unknown_tail
                || (self.cost.encoder_stream.fields == 0 && list.fields.iter().any(needs_table));
        }
        let entries = &list.table.entries;
        if self.references.len() as u64 / 2 > entries.end.saturating_sub(entries.start) + 16 {
            self.references.retain(|&entry, _| entry >= entries.start);
        }
        // The what-if figures vary the choices of an HPACK encoder.
        if block.version == Version::Http2 && !block.is_text() {
            self.replay.add(list, &self.names);
        }
    }

    /// An insertion costs its name bytes, but is no field of a message.
    fn instructions(&mut self, list: &Block, wire_bytes: u64) {
        self.cost.wire_bytes += wire_bytes;
        self.cost.encoder_stream += Share { fields: list.fields.len() as u64, wire_bytes };
        self.cost.evictions += u64::from(list.evictions);
        self.table_limit = list.table.limit;
        for field in &list.fields {
            self.cost.huffman_saved += huffman_saved(list, field);
            self.names.update(list.name(field).unwrap_or(UNKNOWN), |name| {
                name.wire_bytes += field.wire.len() as u64;
                name.insertions += 1;
                name.inserted_bytes +=
                    (field.name.len() + field.value.len() + ENTRY_OVERHEAD) as u64;
            });
        }
    }

    fn field(&mut self, list: &Block, field: &Field, is_qpack: bool) {
        let form = match (field.representation, field.source) {
            (Representation::Indexed, Source::Static) => Form::Static,
            (Representation::Indexed, _) => Form::Dynamic,
            (Representation::IncrementalIndexing, _) => Form::Inserted,
            (Representation::NeverIndexed, _) => Form::NeverIndexed,
            _ => Form::Literal,
        };
        let (plain, wire) =
            ((field.name.len() + field.value.len()) as u64, field.wire.len() as u64);
        self.cost.forms[form as usize] += Share { fields: 1, wire_bytes: wire };
        self.cost.plain_bytes += plain;
        self.cost.unknown_fields += u64::from(field.unknown_entry.is_some());
        self.cost.huffman_saved += huffman_saved(list, field);
        self.names.update(list.name(field).unwrap_or(UNKNOWN), |name| {
            name.count += 1;
            name.plain_bytes += plain;
            name.wire_bytes += wire;
            name.hits += u64::from(field.representation.is_indexed());
            match (form, field.source) {
                (Form::Inserted, _) => {
                    name.insertions += 1;
                    name.inserted_bytes += plain + ENTRY_OVERHEAD as u64;
                }
                (Form::Dynamic, Source::Dynamic { entry, .. }) => {
                    let count = self.references.entry(entry.0).or_default();
                    // In QPACK, the field that an entry is made for refers to it too.
                    name.reused += u64::from(*count == u8::from(is_qpack));
                    *count = count.saturating_add(1);
                }
                _ => {}
            }
        });
    }

    fn take_names(&mut self) -> Sample {
        let mut names = std::mem::take(&mut self.names);
        for (_, cost) in
            names.iter_mut().filter(|(name, cost)| cost.is_wasteful() && *name != UNKNOWN)
        {
            cost.wasted = cost.insertions - cost.reused;
            cost.wasted_bytes = cost.inserted_bytes / cost.insertions * cost.wasted;
        }
        Sample::Names(names)
    }
}

fn huffman_saved(list: &Block, field: &Field) -> i64 {
    let saved = |text: &[u8]| text.len() as i64 - HUFFMAN.encoded_bits(text).div_ceil(8) as i64;
    let name = list.name(field).filter(|_| field.name_huffman);
    let value = list.value(field).filter(|_| field.value_huffman);
    name.map_or(0, saved) + value.map_or(0, saved)
}

fn has_literal_path(request: &FieldSection) -> bool {
    request.position(":path").is_some_and(|index| request.list.fields[index].value.is_known())
}

impl Report for Collector {
    type Item = Sample;

    fn needs(&self) -> Needs {
        Needs { lengths: true, streams: true, skips_field_rules: true, ..Needs::default() }
    }

    fn section(&mut self, _: &Ends, block: &FieldSection, _: &[u8], _: &mut Vec<Sample>) {
        if block.kind != Kind::UpgradeRequest {
            self.0[block.envelope.direction].get_or_insert_default().block(block);
        }
    }

    fn encoder_instructions(&mut self, way: Direction, block: &Block, wire_bytes: u64) {
        self.0[way].get_or_insert_default().instructions(block, wire_bytes);
    }

    fn exchange(&mut self, _: &Ends, stream: &Exchange, out: &mut Vec<Sample>) {
        let (causes, unexplained) = (stream.delays.causes.clone(), stream.unexplained());
        out.push(Sample::Delays { causes, unexplained });
        // A response that the connection's end cut short took until then.
        let until_failure = || {
            stream.message(Role::Client).head?;
            Some(stream.failure()?.stamp.time.since(stream.first.time))
        };
        let Some(duration) = stream.duration().or_else(until_failure) else { return };
        let lookup = stream.lookup(Role::Client, ":path");
        let path = stream.believed(lookup).and_then(|path| path.split(|&byte| byte == b'?').next());
        let key = match (path, stream.unknown_entry(Role::Client, ":path")) {
            (Some(path), _) if lookup.known().is_some() => path.to_vec(),
            (Some(path), _) => ["‹".as_bytes(), path, "?›".as_bytes()].concat(),
            // Where the value was sent, the entry gave only its name.
            (None, Some(entry)) if !stream.head(Role::Client).is_some_and(has_literal_path) => {
                format!("‹#{entry}›").into_bytes()
            }
            (None, _) => UNKNOWN.to_vec(),
        };
        out.push(Sample::Response { key, duration, has_failed: stream.is_believed_failed() });
    }

    fn connection(&mut self, info: &ConnectionInfo, out: &mut Vec<Sample>) {
        for direction in Direction::BOTH {
            let Some(mut account) = self.0[direction].take() else { continue };
            out.push(Sample::Direction(Box::new(DirectionCost {
                ends: info.ends,
                sender: info.ends.role(direction),
                cost: account.cost,
                table_limit: account.table_limit,
                what_if: account.replay.finish(&account.names),
            })));
            out.push(account.take_names());
        }
    }

    fn memory(&self) -> usize {
        let memory = |account: &Account| {
            size_of::<Account>()
                + account.replay.memory()
                + 256 * account.names.len()
                + 32 * account.references.len()
        };
        self.0.iter().flatten().map(|account| memory(account)).sum()
    }

    fn shed(&mut self, _: &Ends, out: &mut Vec<Sample>) {
        for account in self.0.0.iter_mut().flatten() {
            account.replay.finish(&account.names);
            out.push(account.take_names());
        }
    }
}
