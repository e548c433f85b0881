//! Puts the lists of one direction through one format, there and back.

use std::time::{Duration, Instant};

use super::Volume;
use crate::compression::{Block, Header};
use crate::hpack::codec::{Decoder, EncodeError, Encoder, TableSize};
use crate::hpack::{Codec, Context};

/// One format at one table size, over all directions.
#[derive(Debug)]
pub struct Outcome {
    pub codec: Codec,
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
    pub(super) fn new(codec: Codec, table_size: TableSize) -> Self {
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

/// One format at one table size, encoding a direction's lists and decoding them back.
pub struct Trial<'a> {
    outcome: &'a mut Outcome,
    encoder: Encoder,
    decoder: Decoder,
}

impl<'a> Trial<'a> {
    pub fn new(outcome: &'a mut Outcome, context: Context) -> Self {
        let encoder = Encoder::new(outcome.codec, context, outcome.table_size);
        let decoder = Decoder::new(outcome.codec, context, outcome.table_size);
        Self { outcome, encoder, decoder }
    }

    pub fn run(&mut self, lists: &[Vec<Header>]) {
        let (outcome, mut wire, mut block) = (&mut *self.outcome, Vec::new(), Block::default());
        for fields in lists {
            wire.clear();
            let start = Instant::now();
            if let Err(refusal) = self.encoder.encode(fields, &mut wire) {
                outcome.refused += 1;
                outcome.first_refusal.get_or_insert(refusal);
                continue;
            }
            let encoded = Instant::now();
            self.decoder.decode(&wire, 0, &mut block);
            outcome.decode_time += encoded.elapsed();
            outcome.encode_time += encoded - start;
            outcome.volume.add(fields, wire.len() as u64);
            let is_same =
                block.errors.is_empty() && outcome.codec.same_fields(&block.headers(), fields);
            outcome.mismatches += u64::from(!is_same);
        }
    }
}
