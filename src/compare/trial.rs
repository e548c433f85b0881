//! Puts the lists of one direction through one format, there and back.

use std::time::{Duration, Instant};

use super::{Format, Volume};
use crate::compression::{Block, Header};
use crate::hpack::codec::{Decoder, EncodeError, Encoder, TableSize};
use crate::hpack::{Codec, Context};
use crate::{limits, qpack};

/// One format at one table size, over all directions.
#[derive(Debug)]
pub struct Outcome {
    pub codec: Format,
    pub table_size: TableSize,
    /// Without the refused blocks.
    pub volume: Volume,
    pub encode_time: Duration,
    pub decode_time: Duration,
    /// Blocks that the format cannot carry.
    pub refused: u64,
    pub first_refusal: Option<EncodeError>,
    /// Blocks that did not decode to what was encoded.
    pub mismatches: u64,
}

impl Outcome {
    pub(super) fn new(codec: Format, table_size: TableSize) -> Self {
        Self {
            codec,
            table_size,
            volume: Volume::default(),
            encode_time: Duration::ZERO,
            decode_time: Duration::ZERO,
            refused: 0,
            first_refusal: None,
            mismatches: 0,
        }
    }
}

/// The two ends of one format.
enum Ends {
    Block { codec: Codec, encoder: Encoder, decoder: Box<Decoder> },
    Qpack { encoder: Box<qpack::Encoder>, decoder: Box<qpack::Decoder> },
}

impl Ends {
    /// Only QPACK has instructions apart from the section.
    fn encode(&mut self, fields: &[Header], out: &mut qpack::Encoded) -> Result<(), EncodeError> {
        match self {
            Self::Block { encoder, .. } => {
                out.section.clear();
                encoder.encode(fields, &mut out.section)
            }
            _ if fields.iter().map(|field| field.size()).sum::<usize>() > limits::HEADER_LIST => {
                Err(EncodeError::ListTooLarge)
            }
            Self::Qpack { encoder, .. } => {
                encoder.encode(fields, out);
                Ok(())
            }
        }
    }

    fn decode(&mut self, encoded: &qpack::Encoded, block: &mut Block) {
        match self {
            Self::Block { decoder, .. } => decoder.decode(&encoded.section, 0, block),
            Self::Qpack { decoder, .. } => decoder.decode_own(encoded, block),
        }
    }

    fn same_fields(&self, left: &[Header], right: &[Header]) -> bool {
        match self {
            Self::Block { codec, .. } => codec.same_fields(left, right),
            Self::Qpack { .. } => left == right,
        }
    }
}

/// One format at one table size, encoding a direction's lists and decoding them back.
pub struct Trial<'a> {
    outcome: &'a mut Outcome,
    ends: Ends,
}

impl<'a> Trial<'a> {
    pub fn new(outcome: &'a mut Outcome, context: Context) -> Self {
        let size = outcome.table_size;
        let ends = match outcome.codec {
            Format::Block(codec) => Ends::Block {
                codec,
                encoder: Encoder::new(codec, context, size),
                decoder: Decoder::new(codec, context, size).into(),
            },
            Format::Qpack => Ends::Qpack {
                encoder: qpack::Encoder::new(size.get()).into(),
                decoder: qpack::Decoder::with_capacity(size.get() as u32).into(),
            },
        };
        Self { outcome, ends }
    }

    pub fn run(&mut self, lists: &[Vec<Header>]) {
        let (outcome, mut block) = (&mut *self.outcome, Block::default());
        let mut wire = qpack::Encoded::default();
        for fields in lists {
            let start = Instant::now();
            if let Err(refusal) = self.ends.encode(fields, &mut wire) {
                outcome.refused += 1;
                outcome.first_refusal.get_or_insert(refusal);
                continue;
            }
            let encoded = Instant::now();
            self.ends.decode(&wire, &mut block);
            outcome.decode_time += encoded.elapsed();
            outcome.encode_time += encoded - start;
            outcome.volume.add(fields, (wire.instructions.len() + wire.section.len()) as u64);
            let is_same =
                block.errors.is_empty() && self.ends.same_fields(&block.headers(), fields);
            outcome.mismatches += u64::from(!is_same);
        }
    }
}
