//! draft-ietf-httpbis-header-compression-07: RFC 7541's literals, but still a reference set.

use std::sync::LazyLock;

use super::rules::{Emission, Layout, Literal, Rules, Strings};
use super::tables::draft07 as tables;
use crate::compression::Representation;
use crate::compression::header::StaticTable;

static STATIC: LazyLock<StaticTable> = LazyLock::new(|| StaticTable::new(&tables::STATIC_TABLE));

/// §4.3, with the prefixes of its figures.
const LITERALS: [Literal; 3] = [
    Literal { representation: Representation::IncrementalIndexing, pattern: 0x40, prefix_bits: 6 },
    Literal { representation: Representation::WithoutIndexing, pattern: 0x00, prefix_bits: 4 },
    Literal { representation: Representation::NeverIndexed, pattern: 0x10, prefix_bits: 4 },
];

/// The context updates of §4.4.
pub(super) const EMPTY_REFERENCE_SET: u8 = 0x30;
pub(super) const SIZE_UPDATE: u8 = 0x20;
pub(super) const SIZE_PREFIX_BITS: u8 = 4;

pub fn rules() -> Rules {
    Rules {
        layout: Layout::Static { table: &STATIC, first: 1 },
        literals: &LITERALS,
        strings: Strings::Huffman(&tables::HUFFMAN),
        emission: Emission::Immediate,
        context_updates: true,
    }
}
