//! Decodes the header blocks of one direction in any of the HPACK drafts.

use super::rules::{Emission, Rules};
use super::syntax::{Instruction, Reader};
use super::table::{Key, Table, TableEntry, Target};
use super::{ListSize, draft00, report};
use crate::compression::block::{ControlKind, Source};
use crate::compression::{Block, ChangeKind, ErrorKind, Field, Representation};

/// Decodes one direction's blocks by the [`Rules`] of an HPACK draft.
pub struct Decoder {
    rules: Rules,
    table: Table,
    /// The most that a size update may set.
    setting: usize,
    /// The next block is the first under `setting`, and reports what that evicts.
    setting_is_new: bool,
    /// Counts blocks from 1.
    number: u64,
}

impl Decoder {
    pub fn new(rules: Rules, table_size: usize) -> Self {
        let table = Table::new(rules.layout, false);
        Self { rules, table, setting: table_size, setting_is_new: true, number: 0 }
    }

    pub fn set_table_size(&mut self, size: usize) {
        (self.setting, self.setting_is_new) = (size, true);
    }

    /// Decodes a block up to its first fault.
    pub fn decode(&mut self, wire: &[u8], packet: u64, block: &mut Block) {
        block.clear();
        self.number += 1;
        if std::mem::take(&mut self.setting_is_new) {
            self.table.resize(self.setting, block);
        }
        let mut reader = Reader::new(self.rules, wire);
        if self.rules.emission == Emission::WorkingSet {
            draft00::decode(reader, &mut self.table, packet, block);
        } else if let Err(kind) = self.emit_all(&mut reader, packet, block) {
            report(block, reader.start, kind);
        }
        block.table = self.table.state();
    }

    /// §3.2.1 and §3.2.2, from draft-03 on.
    fn emit_all(
        &mut self,
        reader: &mut Reader,
        packet: u64,
        block: &mut Block,
    ) -> Result<(), ErrorKind> {
        let mut size = ListSize::default();
        while reader.advance() {
            if let Some(field) = self.step(reader, packet, block)? {
                size.add_field(&field)?;
                block.fields.push(field);
            }
        }
        for key in self.table.references().filter(|&key| self.table[key].last_block != self.number)
        {
            let field = self.table.field(key, Representation::CarriedOver, reader.range(), block);
            size.add_field(&field)?;
            block.fields.push(field);
        }
        Ok(())
    }

    /// Carries out one instruction, and returns the field that it emits.
    fn step(
        &mut self,
        reader: &mut Reader,
        packet: u64,
        block: &mut Block,
    ) -> Result<Option<Field>, ErrorKind> {
        let control = match reader.instruction(&self.table, block)? {
            Instruction::Toggle(index) => match self.table.resolve(index)? {
                Target::Stored(key) if self.table.is_referenced(key) => {
                    self.table.unreference(key, block);
                    ControlKind::Remove(index)
                }
                Target::Stored(key) => {
                    self.reference(Some(key), block);
                    let wire = reader.range();
                    return Ok(Some(self.table.field(key, Representation::Indexed, wire, block)));
                }
                // Only stored entries can be referenced, so a static one is copied.
                Target::Static(header) => {
                    let key = self.table.append(TableEntry::new(header, packet), block);
                    self.reference(key, block);
                    let (name, value) = (block.store(header.name), block.store(header.value));
                    let field = Field::new(name, value, Representation::Indexed);
                    return Ok(Some(Field {
                        source: Source::Static,
                        index,
                        wire: reader.range(),
                        ..field
                    }));
                }
            },
            Instruction::Literal { field, replaces } => {
                let key = match (field.representation, replaces) {
                    (_, Some(key)) => {
                        self.table.substitute(key, TableEntry::of(&field, packet, block), block)
                    }
                    (Representation::IncrementalIndexing, _) => {
                        self.table.append(TableEntry::of(&field, packet, block), block)
                    }
                    _ => None,
                };
                self.reference(key, block);
                return Ok(Some(field));
            }
            Instruction::SizeUpdate(size) if size as usize > self.setting => {
                return Err(ErrorKind::SizeUpdateTooLarge { size, allowed: self.setting as u32 });
            }
            Instruction::SizeUpdate(size) => {
                block.record(ChangeKind::SizeUpdate(size));
                self.table.resize(size as usize, block);
                ControlKind::SizeUpdate(size)
            }
            Instruction::EmptyReferenceSet => {
                self.table.empty_references(block);
                ControlKind::EmptyReferenceSet
            }
        };
        block.record_control(reader.start..reader.at, control);
        Ok(None)
    }

    /// References an entry that has just been emitted, if it is in the table.
    fn reference(&mut self, key: Option<Key>, block: &mut Block) {
        if let Some(key) = key {
            self.table.reference(key, block);
            self.table[key].last_block = self.number;
        }
    }
}
