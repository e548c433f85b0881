//! The designs that led to RFC 7541. `docs/formats.md` says how each text is read.
//!
//! The four HPACK drafts share a [`table`], an instruction [`syntax`] and an [`encoder`], which
//! each draft's module fits with its own [`Rules`]. [`delta`] has only Huffman coding in common.

mod decoder;
pub mod delta;
pub mod draft00;
pub mod draft03;
pub mod draft04;
pub mod draft07;
mod encoder;
mod rules;
mod syntax;
mod table;
mod tables;
#[cfg(test)]
mod tests;

pub use decoder::Decoder;
pub use encoder::Encoder;
pub use rules::Rules;

use crate::compression::error::DraftFault;
use crate::compression::{Block, DecodeError, ENTRY_OVERHEAD, ErrorKind, Field};
use crate::limits;

impl From<DraftFault> for ErrorKind {
    fn from(fault: DraftFault) -> Self {
        Self::Draft(fault)
    }
}

/// Counts a block's fields against the header list limit.
#[derive(Default)]
struct ListSize(usize);

impl ListSize {
    fn add(&mut self, size: usize) -> Result<(), ErrorKind> {
        self.0 += size;
        if self.0 > limits::HEADER_LIST { Err(ErrorKind::ListTooLarge) } else { Ok(()) }
    }

    fn add_field(&mut self, field: &Field) -> Result<(), ErrorKind> {
        self.add(field.name.len() + field.value.len() + ENTRY_OVERHEAD)
    }
}

fn report(block: &mut Block, offset: usize, kind: ErrorKind) {
    block.errors.push(DecodeError { offset, fields_before: block.fields.len(), kind });
}
