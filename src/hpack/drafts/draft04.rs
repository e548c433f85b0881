//! draft-ietf-httpbis-header-compression-04: a static table, first-in, first-out storage, and a
//! Huffman code for each direction.

use std::sync::LazyLock;

use super::rules::{Emission, Layout, Literal, Rules, Strings};
use super::tables::draft04 as tables;
use crate::compression::Representation;
use crate::compression::header::StaticTable;
use crate::hpack::Context;

static STATIC: LazyLock<StaticTable> = LazyLock::new(|| StaticTable::new(&tables::STATIC_TABLE));

/// §4.3. Later drafts swap these two patterns.
const LITERALS: [Literal; 2] = [
    Literal { representation: Representation::WithoutIndexing, pattern: 0x40, prefix_bits: 6 },
    Literal { representation: Representation::IncrementalIndexing, pattern: 0x00, prefix_bits: 6 },
];

pub fn rules(context: Context) -> Rules {
    Rules {
        layout: Layout::Static { table: &STATIC, first: 0 },
        literals: &LITERALS,
        strings: Strings::Huffman(match context {
            Context::Request => &tables::REQUEST_HUFFMAN,
            Context::Response => &tables::RESPONSE_HUFFMAN,
        }),
        emission: Emission::Immediate,
        context_updates: false,
    }
}
