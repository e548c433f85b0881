//! QPACK's instructions and field lines, bit by bit (RFC 9204 §4.3 and §4.5).

use super::{Tree, Window};
use crate::compression::Field;
use crate::store::StoredBlock;

impl Tree {
    pub(super) fn qpack_control(&mut self, is_instruction: bool, window: &Window) {
        if is_instruction {
            self.prefix("Set Dynamic Table Capacity", 3, window);
            self.integer("Capacity", 5, window);
        } else {
            let rest = window.from(self.integer("Encoded Required Insert Count", 8, window).len);
            self.flag(
                0,
                ["The Base is not below that count", "The Base is below that count"],
                &rest,
            );
            self.integer("Delta Base", 7, &rest);
        }
    }

    pub(super) fn qpack_field(&mut self, block: &StoredBlock, field: &Field, window: &Window) {
        /// What follows the pattern and the N bit.
        enum Name {
            EitherTable,
            Index(&'static str),
            Literal,
        }
        let is_instruction = block.is_instructions();
        let (meaning, mut bits, name) = match (is_instruction, self.bytes(window).first()) {
            (_, None) => return,
            (true, Some(0x80..)) => ("Insert with Name Reference", 1, Name::EitherTable),
            (true, Some(0x40..)) => ("Insert with Literal Name", 2, Name::Literal),
            (true, _) => ("Duplicate", 3, Name::Index("Relative index")),
            (_, Some(0x80..)) => ("Indexed field line", 1, Name::EitherTable),
            (_, Some(0x40..)) => ("Literal with name reference", 2, Name::EitherTable),
            (_, Some(0x20..)) => ("Literal with literal name", 3, Name::Literal),
            (_, Some(0x10..)) => {
                ("Indexed field line, post-Base", 4, Name::Index("Post-Base index"))
            }
            _ => ("Literal with post-Base name reference", 4, Name::Index("Post-Base index")),
        };
        self.prefix(meaning, bits, window);
        let has_value = !field.representation.is_indexed();
        if has_value && !is_instruction {
            self.flag(bits, ["May be indexed", "Never indexed"], window);
            bits += 1;
        }
        let list = &block.section.list;
        let len = match name {
            Name::EitherTable => {
                let is_static = self.flag(bits, ["Dynamic table", "Static table"], window);
                self.integer(if is_static { "Index" } else { "Relative index" }, 7 - bits, window)
                    .len
            }
            Name::Index(name) => self.integer(name, 8 - bits, window).len,
            Name::Literal => self.prefixed_string("Name", bits, list.name(field), window),
        };
        if has_value {
            self.string("Value", list.value(field), &window.from(len));
        }
    }
}
