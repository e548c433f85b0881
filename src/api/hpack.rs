//! RFC 7541 decoding apart from any capture.

use std::iter::FusedIterator;
use std::slice;

use crate::compression::{Block, DecodeError, Field};
use crate::hpack::{DEFAULT_TABLE_SIZE, rfc7541};

/// Decodes the header blocks of one direction of a connection, in order.
///
/// ```
/// let mut decoder = h2scope::HpackDecoder::default();
/// // `x: y` goes into the table, and the second block names it by its index.
/// decoder.decode(b"\x40\x01x\x01y")?;
/// let fields: Vec<_> = decoder.decode(b"\x82\xbe")?.collect();
/// assert_eq!((fields[0].name, fields[0].value), (&b":method"[..], &b"GET"[..]));
/// assert_eq!((fields[1].name, fields[1].value), (&b"x"[..], &b"y"[..]));
///
/// let error = decoder.decode(b"\x82\xbf").unwrap_err();
/// assert_eq!((error.offset(), error.rule()), (1, "RFC 7541 §2.3.3"));
/// assert!(decoder.decode(b"\x82").is_err());
/// # Ok::<(), h2scope::HpackError>(())
/// ```
#[derive(Debug)]
pub struct HpackDecoder {
    decoder: rfc7541::Decoder,
    block: Block,
    failure: Option<HpackError>,
}

impl HpackDecoder {
    /// `table_size` is the table's first limit, and the most that a block may set it to.
    pub fn new(table_size: u32) -> Self {
        let decoder = rfc7541::Decoder::new(table_size as usize);
        Self { decoder, block: Block::default(), failure: None }
    }

    /// Decodes one whole block. Nothing is allocated for a field.
    ///
    /// # Errors
    ///
    /// The block's first fault. The table is in doubt after it, so every later call repeats it.
    pub fn decode(&mut self, block: &[u8]) -> Result<HpackFields<'_>, HpackError> {
        if self.failure.is_none() {
            self.decoder.decode(block, 0, &mut self.block);
            self.failure = self.block.errors.first().copied().map(HpackError);
        }
        match &self.failure {
            Some(error) => Err(error.clone()),
            None => Ok(HpackFields { block: &self.block, fields: self.block.fields.iter() }),
        }
    }
}

/// With the 4,096-byte table that a connection starts with.
impl Default for HpackDecoder {
    fn default() -> Self {
        Self::new(DEFAULT_TABLE_SIZE as u32)
    }
}

/// The fields of one block, in wire order.
#[derive(Clone, Debug)]
pub struct HpackFields<'a> {
    block: &'a Block,
    fields: slice::Iter<'a, Field>,
}

/// A decoded field.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct HpackField<'a> {
    /// As sent, so it need not be a legal name.
    pub name: &'a [u8],
    /// As sent, so it need not be UTF-8.
    pub value: &'a [u8],
}

impl<'a> Iterator for HpackFields<'a> {
    type Item = HpackField<'a>;

    #[inline]
    fn next(&mut self) -> Option<HpackField<'a>> {
        let block = self.block;
        let header = self.fields.find_map(|field| block.header(field))?;
        Some(HpackField { name: header.name, value: header.value })
    }
}

impl FusedIterator for HpackFields<'_> {}

/// Why a header block is invalid.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct HpackError(DecodeError);

impl HpackError {
    /// Where the faulty field or string starts within its block.
    pub fn offset(&self) -> usize {
        self.0.offset
    }

    /// The section of RFC 7541 that applies.
    pub fn rule(&self) -> &'static str {
        self.0.kind.rule()
    }
}
