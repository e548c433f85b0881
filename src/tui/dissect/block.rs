//! The fields of a header block, down to prefix bits and Huffman codes (RFC 7541 §5 and §6).

use super::layout::{bit_pattern, with_bits};
use super::{Class, Tree, Window, pair};
use crate::compression::{Field, Representation, huffman, integer};
use crate::hpack::rfc7541::HUFFMAN;
use crate::limits;
use crate::store::{BlockKey, Location, Part, Store, StoredBlock};
use crate::text::{counted, printable};
use crate::tui::describe::{self, FieldRef};
use crate::tui::theme;
use crate::tui::widgets::Item;
use crate::tui::widgets::cells::{self, span};

impl Tree {
    /// `window` holds the block as it was encoded.
    pub(super) fn block(
        &mut self,
        store: &Store,
        key: BlockKey,
        block: &StoredBlock,
        window: &Window,
    ) {
        let part_of =
            |wire: &std::ops::Range<u32>| window.part(wire.start as usize..wire.end as usize);
        for part in block.parts() {
            if self.is_full() {
                return;
            }
            match part {
                Part::Field(number) => {
                    let field = FieldRef { store, key, block, number };
                    let mut item = field.item(describe::Layout::TREE);
                    item.left = vec![field.name(), span(": ", theme::QUIET), field.value()];
                    let (field, window) = (field.get(), part_of(&field.get().wire));
                    self.within(Location { field: Some(number), ..self.location }, |tree| {
                        tree.branch(Class::closed("field"), item, &window, |tree| {
                            match block.qpack {
                                Some(_) => tree.qpack_field(block, field, &window),
                                None => tree.field(block, field, &window),
                            }
                        });
                    });
                }
                Part::Remark(number) => {
                    let remark = &block.remarks[number];
                    let (item, window) = (describe::remark(block, remark), part_of(&remark.wire));
                    self.branch(Class::closed("field"), item, &window, |tree| {
                        if !remark.is_fault && block.qpack.is_some() {
                            tree.qpack_control(block.is_instructions(), &window);
                        } else if !remark.is_fault {
                            tree.prefix("Dynamic table size update", 3, &window);
                            tree.integer("Maximum size", 5, &window);
                        }
                    });
                }
            }
        }
    }

    fn field(&mut self, block: &StoredBlock, field: &Field, window: &Window) {
        let (name, bits) = match field.representation {
            Representation::Indexed => ("Indexed field", 1),
            Representation::IncrementalIndexing => ("Literal with incremental indexing", 2),
            Representation::NeverIndexed => ("Literal never indexed", 4),
            _ => ("Literal without indexing", 4),
        };
        self.prefix(name, bits, window);
        if field.representation.is_indexed() {
            self.integer("Index", 8 - bits, window);
            return;
        }
        let name = if field.index == 0 { "Name index, none" } else { "Name index" };
        let mut rest = window.from(self.integer(name, 8 - bits, window).len);
        if field.index == 0 {
            rest = rest.from(self.string("Name", block.section.list.name(field), &rest));
        }
        self.string("Value", block.section.list.value(field), &rest);
    }

    /// The first bits of a window.
    pub(super) fn prefix(&mut self, meaning: &str, bits: usize, window: &Window) {
        let first = window.part(0..1);
        let item = Item::styled(meaning, theme::PLAIN);
        self.leaf(with_bits(item, bit_pattern(self.bytes(&first), 0..bits)), &first);
    }

    /// One bit of a window's first byte, counted from the highest.
    pub(super) fn flag(&mut self, bit: usize, [clear, set]: [&str; 2], window: &Window) -> bool {
        let first = window.part(0..1);
        let is_set = self.bytes(&first).first().is_some_and(|byte| byte << bit >= 0x80);
        let item = Item::styled(if is_set { set } else { clear }, theme::PLAIN);
        self.leaf(with_bits(item, bit_pattern(self.bytes(&first), bit..bit + 1)), &first);
        is_set
    }

    /// §5.1.
    pub(super) fn integer(&mut self, name: &str, prefix_bits: usize, window: &Window) -> Integer {
        let mut len = 0;
        let value = integer::read(self.bytes(window), &mut len, prefix_bits as u8).unwrap_or(0);
        let own = window.part(0..len);
        let bytes = self.bytes(&own).to_vec();
        let item =
            with_bits(pair(name, value.to_string()), bit_pattern(&bytes, 8 - prefix_bits..8 * len));
        self.branch(Class::closed("integer"), item, &own, |tree| {
            for (place, &byte) in bytes.iter().enumerate().filter(|_| len > 1) {
                let (item, bits) = match place.checked_sub(1) {
                    None => {
                        (pair("Full prefix", ((1 << prefix_bits) - 1).to_string()), prefix_bits)
                    }
                    Some(group) => {
                        let more = if byte < 0x80 { "Last group" } else { "Group, more follow" };
                        (pair(more, format!("+ {} × 2^{}", byte & 0x7f, 7 * group)), 8)
                    }
                };
                let item = with_bits(item, bit_pattern(&[byte], 8 - bits..8));
                tree.leaf(item, &own.part(place..place + 1));
            }
        });
        Integer { value: value as usize, len }
    }

    /// §5.2. Returns the bytes that it takes.
    pub(super) fn string(&mut self, name: &str, decoded: Option<&[u8]>, window: &Window) -> usize {
        self.prefixed_string(name, 0, decoded, window)
    }

    /// The same where the Huffman flag follows `used` other bits (RFC 9204 §4.1.2).
    pub(super) fn prefixed_string(
        &mut self,
        name: &str,
        used: usize,
        decoded: Option<&[u8]>,
        window: &Window,
    ) -> usize {
        let [plain, coded] = ["plain", "Huffman-coded"].map(|coding| format!("{name} is {coding}"));
        let is_huffman = self.flag(used, [&plain, &coded], window);
        let length = self.integer(&format!("{name} length"), 7 - used, window);
        let string = window.from(length.len).part(0..length.value);
        let text = decoded.unwrap_or(b"(cannot be decoded)");
        let mut item = pair(name, cells::shown(text)).full(printable(text));
        if is_huffman && decoded.is_some() {
            let (plain, coded) = (counted(text.len() as u64, "byte"), length.value);
            item = item.note(format!("Huffman coding turns {plain} into {coded} (RFC 7541 §5.2)."));
        }
        self.branch(Class::closed("string"), item, &string, |tree| {
            if is_huffman {
                tree.huffman_codes(&string);
            }
        });
        length.len + length.value
    }

    fn huffman_codes(&mut self, window: &Window) {
        let (mut bit, end) = (0, 8 * window.range.len());
        for _ in 0..limits::SHOWN_HUFFMAN_CODES {
            if bit == end {
                return;
            }
            let word = huffman::window_at(self.bytes(window), bit);
            let symbol = HUFFMAN.symbol(word);
            let bits = (symbol.bits as usize).min(end - bit);
            let meaning = match u8::try_from(symbol.value) {
                _ if bits < symbol.bits as usize => "padding".to_owned(),
                Ok(byte) => format!("'{}'", byte.escape_ascii()),
                Err(_) => "EOS".to_owned(),
            };
            let item = Item::styled(meaning, theme::PLAIN);
            let code = format!("{:<8}", format!("{:0bits$b}", word >> (64 - bits)));
            self.leaf(with_bits(item, code), &window.part(bit / 8..(bit + bits).div_ceil(8)));
            bit += bits;
        }
        if bit < end {
            self.leaf(
                pair("More codes", counted((end - bit) as u64, "bit")),
                &window.from(bit / 8),
            );
        }
    }
}

/// A prefixed integer that has been dissected.
pub(super) struct Integer {
    value: usize,
    /// In bytes.
    pub len: usize,
}
