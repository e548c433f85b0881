//! draft-ietf-httpbis-header-compression-00: a block edits a working set, which is then output.

use foldhash::HashMap;

use super::rules::{Emission, Layout, Literal, Rules, Strings};
use super::syntax::{Instruction, Reader};
use super::table::{Key, Table, TableEntry};
use super::tables::draft00 as tables;
use super::{ListSize, report};
use crate::compression::block::ControlKind;
use crate::compression::{Block, EntryId, ErrorKind, Field, Representation};
use crate::hpack::Context;

/// §4.4.
pub(super) const LITERALS: [Literal; 3] = [
    Literal { representation: Representation::WithoutIndexing, pattern: 0x60, prefix_bits: 5 },
    Literal { representation: Representation::IncrementalIndexing, pattern: 0x40, prefix_bits: 5 },
    Literal { representation: Representation::Substitution, pattern: 0x00, prefix_bits: 6 },
];

pub fn rules(context: Context) -> Rules {
    Rules {
        layout: Layout::Initial(match context {
            Context::Request => &tables::REQUEST,
            Context::Response => &tables::RESPONSE,
        }),
        literals: &LITERALS,
        strings: Strings::Unprefixed,
        emission: Emission::WorkingSet,
        context_updates: false,
    }
}

/// The working set of §3.4. Its members are the block's fields, less those that are `removed`.
#[derive(Default)]
struct WorkingSet {
    removed: Vec<bool>,
    /// By the index that they had on joining, which eviction does not change.
    members: HashMap<usize, Vec<Member>>,
    /// An entry that was renumbered can join twice, and is referenced until both have left.
    copies: HashMap<EntryId, usize>,
    size: ListSize,
}

struct Member {
    field: usize,
    key: Key,
    entry: EntryId,
}

/// Decodes one block, up to its first fault.
pub(super) fn decode(mut reader: Reader, table: &mut Table, packet: u64, block: &mut Block) {
    let mut set = WorkingSet::default();
    let references: Vec<_> = table.references().collect();
    let mut result = references.into_iter().try_for_each(|key| {
        let field = table.field(key, Representation::CarriedOver, 0..0, block);
        set.add(field, Some(key), table, block)
    });
    while result.is_ok() && reader.advance() {
        result = set.step(&mut reader, table, packet, block);
    }
    set.output(result.is_ok(), block);
    if let Err(kind) = result {
        report(block, reader.start, kind);
    }
}

impl WorkingSet {
    fn step(
        &mut self,
        reader: &mut Reader,
        table: &mut Table,
        packet: u64,
        block: &mut Block,
    ) -> Result<(), ErrorKind> {
        match reader.instruction(table, block)? {
            Instruction::Toggle(index) => {
                if let Some(members) = self.members.remove(&(index as usize)) {
                    block.record_control(reader.start..reader.at, ControlKind::Remove(index));
                    members.into_iter().for_each(|member| self.remove(member, table, block));
                    return Ok(());
                }
                let key = table.key_of(index)?;
                let field = table.field(key, Representation::Indexed, reader.range(), block);
                self.add(field, Some(key), table, block)
            }
            Instruction::Literal { field, replaces } => {
                let key = match (field.representation, replaces) {
                    (Representation::WithoutIndexing, _) => None,
                    (_, None) => table.append(TableEntry::of(&field, packet, block), block),
                    (_, Some(key)) => {
                        table.replace(key, TableEntry::of(&field, packet, block), block);
                        table.evict_to(table.limit(), block);
                        table.get(key).map(|_| key)
                    }
                };
                self.add(field, key, table, block)
            }
            // The syntax of this draft has neither.
            Instruction::SizeUpdate(_) | Instruction::EmptyReferenceSet => Ok(()),
        }
    }

    fn add(
        &mut self,
        field: Field,
        key: Option<Key>,
        table: &mut Table,
        block: &mut Block,
    ) -> Result<(), ErrorKind> {
        if let Some(key) = key {
            let member = Member { field: block.fields.len(), key, entry: table[key].id };
            *self.copies.entry(member.entry).or_default() += 1;
            self.members.entry(table.index_of(key)).or_default().push(member);
            table.reference(key, block);
        }
        self.removed.push(false);
        let result = self.size.add_field(&field);
        block.fields.push(field);
        result
    }

    fn remove(&mut self, member: Member, table: &mut Table, block: &mut Block) {
        self.removed[member.field] = true;
        let copies = self.copies.entry(member.entry).or_insert(1);
        *copies -= 1;
        if *copies == 0 && table.get(member.key).is_some_and(|slot| slot.id == member.entry) {
            table.unreference(member.key, block);
        }
    }

    /// Drops the removed fields. After a fault, the unread part might have removed those that
    /// were carried over, so they go too.
    fn output(self, is_complete: bool, block: &mut Block) {
        let mut kept_before = Vec::with_capacity(self.removed.len() + 1);
        for (field, removed) in std::mem::take(&mut block.fields).into_iter().zip(self.removed) {
            kept_before.push(block.fields.len() as u32);
            let is_carried = field.representation == Representation::CarriedOver;
            if !removed && (is_complete || !is_carried) {
                block.fields.push(field);
            } else if !is_carried {
                let wire = field.wire.start as usize..field.wire.end as usize;
                block.record_control(wire, ControlKind::Withdrawn);
            }
        }
        kept_before.push(block.fields.len() as u32);
        for change in &mut block.changes {
            change.field = kept_before[change.field as usize];
        }
        block.controls.sort_by_key(|control| control.wire.start);
    }
}
