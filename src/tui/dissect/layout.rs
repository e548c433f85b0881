//! Headers whose fields lie at fixed bits, described by tables.

use std::net::{Ipv4Addr, Ipv6Addr};

use super::{Tree, Window, pair};
use crate::tui::theme;
use crate::tui::widgets::cells::span;
use crate::tui::widgets::{Item, hex};

/// How a bit field is written out.
#[derive(Clone, Copy)]
pub enum Format {
    Decimal,
    Hex,
    Flag,
    /// A length in units of this many bytes.
    Units(u64),
    Port,
    Mac,
    Address,
    Named(fn(u64) -> Option<&'static str>),
    Bytes,
}

/// A field at fixed bits of a header.
#[derive(Clone, Copy)]
pub struct BitField {
    pub name: &'static str,
    bit: usize,
    bits: usize,
    format: Format,
    /// Part of the header's one-line gist.
    pub is_telling: bool,
}

/// Whole bytes.
pub const fn bytes(name: &'static str, at: usize, len: usize, format: Format) -> BitField {
    bits(name, 8 * at, 8 * len, format)
}

pub const fn bits(name: &'static str, bit: usize, bits: usize, format: Format) -> BitField {
    BitField { name, bit, bits, format, is_telling: false }
}

pub const fn flag(name: &'static str, bit: usize) -> BitField {
    bits(name, bit, 1, Format::Flag)
}

/// `..01 1...`: some bits of `bytes`, with dots for the rest.
pub fn bit_pattern(bytes: &[u8], shown: std::ops::Range<usize>) -> String {
    let mut pattern = String::new();
    for bit in 0..8 * bytes.len() {
        if bit > 0 && bit % 4 == 0 {
            pattern.push(' ');
        }
        let digit = char::from(b'0' + (bytes[bit / 8] >> (7 - bit % 8) & 1));
        pattern.push(if shown.contains(&bit) { digit } else { '.' });
    }
    pattern
}

/// `..01 1... = name: value`.
pub fn with_bits(mut item: Item, pattern: String) -> Item {
    item.left.insert(0, span(pattern + " = ", theme::ACCENT));
    item
}

impl BitField {
    pub const fn telling(self) -> Self {
        Self { is_telling: true, ..self }
    }

    fn range(&self) -> std::ops::Range<usize> {
        self.bit / 8..(self.bit + self.bits).div_ceil(8)
    }

    pub fn number(&self, header: &[u8]) -> Option<u64> {
        let word =
            header.get(self.range())?.iter().fold(0u128, |word, &b| word << 8 | u128::from(b));
        let below = 8 * self.range().end - self.bit - self.bits;
        Some((word >> below & u128::MAX >> (128 - self.bits)) as u64)
    }

    /// `None` if the header ends before it.
    pub fn value(&self, header: &[u8]) -> Option<String> {
        let (bytes, number) = (header.get(self.range())?, self.number(header)?);
        let in_hex = || format!("{number:#0width$x}", width = 2 + self.bits.div_ceil(4));
        Some(match self.format {
            Format::Decimal | Format::Port => number.to_string(),
            Format::Hex => in_hex(),
            Format::Flag => (if number == 1 { "set" } else { "not set" }).to_owned(),
            Format::Units(unit) => format!("{} bytes", number * unit),
            Format::Mac => hex::spaced(bytes).replace(' ', ":"),
            Format::Address => match <[u8; 16]>::try_from(bytes) {
                Ok(address) => Ipv6Addr::from(address).to_string(),
                Err(_) => Ipv4Addr::from(number as u32).to_string(),
            },
            Format::Named(name) => {
                name(number).map_or_else(in_hex, |n| format!("{n} ({})", in_hex()))
            }
            Format::Bytes => hex::spaced(bytes),
        })
    }
}

impl Tree {
    /// A leaf for each field that the window holds.
    pub(super) fn bit_fields(&mut self, bit_fields: &[BitField], window: &Window) {
        for field in bit_fields {
            let header = self.bytes(window);
            let Some(value) = field.value(header) else { continue };
            let term = match field.format {
                Format::Address => Some(format!("ip.addr == {value}")),
                Format::Port => Some(format!("tcp.port == {value}")),
                _ => None,
            };
            let mut item = pair(field.name, &value).term(term).full(value);
            if field.bits % 8 != 0 && field.range().len() <= 2 {
                let first = field.bit % 8;
                item =
                    with_bits(item, bit_pattern(&header[field.range()], first..first + field.bits));
            }
            self.leaf(item, &window.part(field.range()));
        }
    }
}
