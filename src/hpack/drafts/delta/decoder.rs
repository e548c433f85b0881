//! Decodes the delta blocks of one direction. Cookie crumbs stay separate fields.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use super::store::{Pair, Store};
use super::{OPCODE_NAMES, OPERATIONS, Operation, code};
use crate::compression::block::{ControlKind, Span};
use crate::compression::error::DraftFault;
use crate::compression::huffman::{Code, window_at};
use crate::compression::{Block, ENTRY_OVERHEAD, ErrorKind, Field, Representation};
use crate::hpack::Context;
use crate::hpack::drafts::{ListSize, report};
use crate::limits;

/// Decodes one direction's blocks in the delta format.
pub struct Decoder {
    code: &'static Code,
    store: Store,
    /// A limit that takes effect with the next block, which reports what it evicts.
    new_limit: Option<usize>,
}

/// A block while it is read. Its indexes all refer to the store as it was before.
struct Reading<'a> {
    code: &'static Code,
    wire: &'a [u8],
    /// Where the current opcode or operand starts.
    start: usize,
    at: usize,
    size: ListSize,
    /// Toggles count apart from the fields, as a range can stand for a thousand.
    toggle_size: ListSize,
    stateful: Toggles,
    ephemeral: Toggles,
    literals: Vec<Pair>,
}

/// The indexes that were toggled an odd number of times, each with the bytes that did it last.
type Toggles = BTreeMap<u16, Range<u32>>;

impl Decoder {
    pub fn new(context: Context, table_size: usize) -> Self {
        Self { code: code(context), store: Store::default(), new_limit: Some(table_size) }
    }

    pub fn set_table_size(&mut self, size: usize) {
        self.new_limit = Some(size);
    }

    /// Decodes a block up to its first fault.
    pub fn decode(&mut self, wire: &[u8], packet: u64, block: &mut Block) {
        block.clear();
        if let Some(limit) = self.new_limit.take() {
            self.store.resize(limit, block);
        }
        let mut reading = Reading {
            code: self.code,
            wire,
            start: 0,
            at: 0,
            size: ListSize::default(),
            toggle_size: ListSize::default(),
            stateful: Toggles::new(),
            ephemeral: Toggles::new(),
            literals: Vec::new(),
        };
        if let Err(kind) = self.execute(&mut reading, packet, block) {
            report(block, reading.start, kind);
        }
        block.table = self.store.state();
    }

    fn execute(
        &mut self,
        reading: &mut Reading,
        packet: u64,
        block: &mut Block,
    ) -> Result<(), ErrorKind> {
        let [group] = reading.bytes().map_err(|_| DraftFault::NoGroup)?;
        block.record_control(0..1, ControlKind::Group(group));
        while reading.at < reading.wire.len() {
            reading.run(&self.store, block)?;
        }
        reading.start = reading.at;
        let members = toggled(&self.store.members(group), &reading.stateful);
        for index in toggled(&members, &reading.ephemeral) {
            let field = reading.member(index, &self.store, block)?;
            reading.size.add_field(&field)?;
            block.fields.push(field);
        }
        // A member that an ephemeral toggle hides is copied all the same.
        let copied = members.iter().filter_map(|&index| self.store.get(index));
        let names = copied.chain(&reading.literals).map(|pair| pair.header().name.len());
        if names.sum::<usize>().max(self.store.name_bytes) > limits::TABLE_SIZE {
            return Err(DraftFault::NamesTooLarge.into());
        }
        self.store.end_block(group, &members, std::mem::take(&mut reading.literals), packet, block);
        Ok(())
    }
}

fn toggled(members: &BTreeSet<u16>, toggles: &Toggles) -> BTreeSet<u16> {
    members ^ &toggles.keys().copied().collect()
}

fn look_up(store: &Store, index: u16) -> Result<&Pair, ErrorKind> {
    store.get(index).ok_or(DraftFault::NoSuchEntry(index.into()).into())
}

impl Reading<'_> {
    fn range(&self) -> Range<u32> {
        self.start as u32..self.at as u32
    }

    fn bytes<const N: usize>(&mut self) -> Result<[u8; N], ErrorKind> {
        let bytes = *self.wire[self.at..].first_chunk().ok_or(ErrorKind::Truncated)?;
        self.at += N;
        Ok(bytes)
    }

    fn index(&mut self) -> Result<u16, ErrorKind> {
        self.bytes().map(u16::from_be_bytes)
    }

    /// An opcode, the count of its operands less one, and the operands.
    fn run(&mut self, store: &Store, block: &mut Block) -> Result<(), ErrorKind> {
        self.start = self.at;
        let [opcode] = self.bytes()?;
        let name = *OPCODE_NAMES.get(usize::from(opcode)).ok_or(DraftFault::Opcode(opcode))?;
        let count = 1 + u16::from(self.bytes::<1>()?[0]);
        block.record_control(self.start..self.at, ControlKind::Run { opcode: name, count });
        let (operation, is_ephemeral) = (OPERATIONS[usize::from(opcode / 2)], opcode % 2 == 1);
        for _ in 0..count {
            self.start = self.at;
            match operation {
                Operation::Toggle | Operation::ToggleRange => {
                    self.toggle(operation, is_ephemeral, store, block)?;
                }
                Operation::Clone | Operation::KeyValue => {
                    self.literal(operation, is_ephemeral, store, block)?;
                }
            }
        }
        Ok(())
    }

    fn toggle(
        &mut self,
        operation: Operation,
        is_ephemeral: bool,
        store: &Store,
        block: &mut Block,
    ) -> Result<(), ErrorKind> {
        let high = self.index()?;
        let low = if operation == Operation::ToggleRange { self.index()? } else { high };
        if low > high {
            return Err(DraftFault::RangeOrder { first: high, second: low }.into());
        }
        let wire = self.range();
        let toggles = if is_ephemeral { &mut self.ephemeral } else { &mut self.stateful };
        for index in low..=high {
            look_up(store, index)?;
            self.toggle_size.add(ENTRY_OVERHEAD)?;
            if toggles.remove(&index).is_none() {
                toggles.insert(index, wire.clone());
            }
        }
        block.record_control(self.start..self.at, ControlKind::Toggle { low, high });
        Ok(())
    }

    fn literal(
        &mut self,
        operation: Operation,
        is_ephemeral: bool,
        store: &Store,
        block: &mut Block,
    ) -> Result<(), ErrorKind> {
        let representation = match is_ephemeral {
            true => Representation::WithoutIndexing,
            false => Representation::IncrementalIndexing,
        };
        let mut field = Field::new(Span::UNKNOWN, Span::UNKNOWN, representation);
        if operation == Operation::Clone {
            let index = self.index()?;
            field.name = block.store(look_up(store, index)?.header().name);
            (field.source, field.index) = (store.source(index), index.into());
        } else {
            (field.name, field.name_huffman) = (self.string(block)?, true);
        }
        (field.value, field.value_huffman) = (self.string(block)?, true);
        field.wire = self.range();
        self.size.add_field(&field)?;
        if !is_ephemeral {
            self.literals.extend(block.header(&field).map(Pair::new));
        }
        block.fields.push(field);
        Ok(())
    }

    /// Huffman codes up to the end symbol, and zeros up to the next byte.
    fn string(&mut self, block: &mut Block) -> Result<Span, ErrorKind> {
        let (mut position, mut len) = (self.at * 8, 0);
        loop {
            let symbol = self.code.symbol(window_at(self.wire, position));
            position += symbol.bits as usize;
            match u8::try_from(symbol.value) {
                _ if position > self.wire.len() * 8 => return Err(ErrorKind::Truncated),
                Ok(_) if len == limits::HEADER_LIST => return Err(ErrorKind::ListTooLarge),
                Ok(byte) => block.room(len + 1)[len] = byte,
                Err(_) => break,
            }
            len += 1;
        }
        self.at = position.div_ceil(8);
        if self.wire[self.at - 1] & ((1 << (self.at * 8 - position)) - 1) != 0 {
            self.start = self.at - 1;
            return Err(DraftFault::Padding.into());
        }
        Ok(block.commit(len))
    }

    fn member(&self, index: u16, store: &Store, block: &mut Block) -> Result<Field, ErrorKind> {
        let (representation, wire) = match (self.ephemeral.get(&index), self.stateful.get(&index)) {
            (Some(wire), _) => (Representation::Ephemeral, wire.clone()),
            (None, Some(wire)) => (Representation::Indexed, wire.clone()),
            (None, None) => (Representation::CarriedOver, self.range()),
        };
        let header = look_up(store, index)?.header();
        let field = Field::new(block.store(header.name), block.store(header.value), representation);
        Ok(Field { source: store.source(index), index: index.into(), wire, ..field })
    }
}
