//! Decodes what one encoder sends, with as much of its table as the capture shows.
//!
//! A section gives its Required Insert Count modulo twice MaxEntries. A decoder that has every
//! insertion finds one value in reach (§4.5.1.1). Where the capture may lack insertions the reach
//! is longer, and the count is accepted only if it still has one reading. Where only missed packets
//! stand in the way of that, the likely reading is given, and marked.

use super::acknowledgments::{AcknowledgmentFault, Acknowledgments, Bounds};
use super::encoder::Encoded;
use super::instructions::{self, Circumstances};
use super::section::{self, Lines};
use super::syntax::{DecoderInstruction, EncoderInstruction, Prefix};
use super::table::Table;
use super::unseen::{UNBOUNDED, Unseen};
use crate::compression::error::QpackFault;
use crate::compression::{Block, ENTRY_OVERHEAD, ErrorKind, UnknownEntries};
use crate::flow::StreamId;
use crate::limits;

/// What the capture says of a section's Required Insert Count.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Reading {
    One(u64),
    /// More than one value fits.
    Several {
        least: u64,
        most: u64,
    },
    /// No value fits.
    Impossible,
}

/// Why a section is better decoded later.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Wait {
    /// Its entries are still to come on the encoder stream (§2.2.1).
    Blocked,
    /// More of the capture may leave its count one reading.
    Undecided,
    /// The same, but only the encoder's next instruction is sure to, and there may never be one.
    Doubted,
}

/// One direction's table, and the evidence of how far its encoder has got.
#[derive(Debug, Default)]
pub struct Decoder {
    table: Table,
    /// The peer's SETTINGS_QPACK_MAX_TABLE_CAPACITY; `None` while it has not been seen.
    max_capacity: Option<u64>,
    /// Of those that the encoder has set, and so a lower bound of `max_capacity`.
    largest_capacity: u32,
    /// The start of an instruction.
    partial: Vec<u8>,
    /// The last packet in which the encoder stream was heard.
    reached: u64,
    unseen: Unseen,
    has_missed_packets: bool,
    acknowledgments: Acknowledgments,
    unknown: UnknownEntries,
    /// Decoded bytes beyond those that the expansion limit has allowed.
    debt: usize,
}

/// What the connection tells it.
impl Decoder {
    /// Keeps its unknown entries apart from those of decoders with other numbers.
    pub fn numbered(decoder: u64) -> Self {
        Self { unknown: UnknownEntries::of_decoder(decoder), ..Self::default() }
    }

    /// For a table whose capacity is agreed outside the encoder stream.
    pub fn with_capacity(capacity: u32) -> Self {
        let mut decoder = Self { max_capacity: Some(capacity.into()), ..Self::default() };
        decoder.table.capacity = capacity;
        decoder
    }

    pub fn allow(&mut self, max_capacity: u64) {
        self.max_capacity = Some(max_capacity.min(UNBOUNDED));
    }

    /// The encoder starts again with an empty table, as after rejected 0-RTT.
    pub fn restart(&mut self) {
        self.table.restart();
        self.unknown.forget();
        (self.largest_capacity, self.partial, self.unseen, self.acknowledgments) =
            Default::default();
    }

    /// The encoder stream lacks this many bytes here, or an unknown number.
    pub fn hole(&mut self, bytes: Option<u64>) {
        let begun = u64::from(!std::mem::take(&mut self.partial).is_empty());
        self.unseen.hole(bytes.map_or(UNBOUNDED, |bytes| bytes.saturating_add(begun)));
    }

    /// The encoder stream has been found at its start, so that no hole lies in it yet.
    pub fn begin(&mut self) {
        self.unseen = Unseen::default();
    }

    /// This many bytes of the encoder stream were sent beyond those that have been read.
    pub fn hold(&mut self, bytes: u64) {
        self.unseen.hold(bytes);
    }

    /// A run of the encoder's packets is not in the capture.
    pub fn miss(&mut self, packets: u64, shown_by: u64) {
        self.has_missed_packets = true;
        self.unseen.miss(packets, shown_by);
    }

    /// Gives up the table, to save memory or work.
    pub fn forget(&mut self) {
        self.table.forget();
        self.hole(None);
        self.acknowledgments.lose();
    }

    /// Reads the next bytes of the encoder stream. Each insertion becomes a field of `block`, whose
    /// ranges are in `wire`: the instructions that these bytes complete. A fault ends the reading.
    pub fn instructions(
        &mut self,
        bytes: &[u8],
        packet: u64,
        block: &mut Block,
        wire: &mut Vec<u8>,
    ) {
        block.clear();
        wire.clear();
        self.reached = self.reached.max(packet);
        self.unseen.hear(bytes, self.reached);
        if !self.unseen.has_hole() {
            self.partial.extend_from_slice(bytes);
            let mut done = 0;
            let result = self.apply_whole(&mut done, packet, block);
            wire.extend(self.partial.drain(..done));
            if let Err(kind) = result {
                section::report(block, done, kind);
                self.hole(None);
            }
        }
        self.acknowledgments.cap(self.table.inserted + self.unseen.most_by(u64::MAX));
        block.table = self.table.state(self.unseen.has_hole());
    }

    fn apply_whole(
        &mut self,
        done: &mut usize,
        packet: u64,
        block: &mut Block,
    ) -> Result<(), ErrorKind> {
        loop {
            let mut end = *done;
            let instruction = match EncoderInstruction::parse(&self.partial, &mut end) {
                Err(ErrorKind::Truncated) => return Ok(()),
                parsed => parsed?,
            };
            let (reached, max_capacity) = (self.reached, self.max_capacity);
            let circumstances = Circumstances { wire: *done..end, packet, reached, max_capacity };
            let text = block.all_text().len();
            instructions::apply(instruction, circumstances, &mut self.table, block)?;
            self.largest_capacity = self.largest_capacity.max(self.table.capacity);
            let wire_bytes = end - std::mem::replace(done, end);
            let inserted = block.fields.last().filter(|_| block.all_text().len() > text);
            let decoded = inserted.map_or(0, |field| field.name.len() + field.value.len());
            if !self.charge(wire_bytes, decoded) || block.all_text().len() > limits::HEADER_CREDIT {
                return Err(ErrorKind::ListTooLarge);
            }
        }
    }

    /// One byte can name an entry of megabytes, again and again. Returns whether that is affordable.
    fn charge(&mut self, wire: usize, decoded: usize) -> bool {
        let earned = wire.saturating_mul(limits::HEADER_EXPANSION);
        self.debt = self.debt.saturating_add(decoded).saturating_sub(earned);
        self.debt <= limits::HEADER_CREDIT
    }

    /// All that the peer's decoder stream said before this packet is known.
    /// Waiting sections are best tried before the packet's instructions are applied.
    pub fn hear_peer(&mut self, packet: u64) {
        self.acknowledgments.heard = self.acknowledgments.heard.max(packet);
    }

    /// The peer's decoder stream has a hole.
    pub fn lose_peer(&mut self) {
        self.acknowledgments.lose();
    }

    /// Takes an instruction of the peer's decoder stream. Only a sure fault is returned.
    pub fn acknowledge(&mut self, instruction: DecoderInstruction) -> Option<AcknowledgmentFault> {
        let result =
            self.acknowledgments.apply(instruction, self.max_entries().unwrap_or(UNBOUNDED));
        let (acknowledged, sent) = (self.known_received(), self.table.inserted);
        let sees_all = !self.has_missed_packets && self.unseen.most_by(u64::MAX) == 0;
        match result {
            Err(fault @ AcknowledgmentFault::ZeroIncrement) => Some(fault),
            _ if !sees_all || self.acknowledgments.is_lost => None,
            Err(fault) => Some(fault),
            Ok(()) => (acknowledged > sent)
                .then_some(AcknowledgmentFault::BeyondSent { acknowledged, sent }),
        }
    }
}

/// What it knows.
impl Decoder {
    /// The insertions that the peer has been seen to acknowledge (§2.1.4).
    pub fn known_received(&self) -> u64 {
        self.acknowledgments.known_received.least
    }

    pub fn has_hole(&self) -> bool {
        self.unseen.has_hole()
    }

    /// Whether the peer has cancelled the stream, which then no longer counts as blocked (§2.2.2.2).
    pub fn is_released(&self, stream: StreamId) -> bool {
        self.acknowledgments.is_released(stream, u64::MAX)
    }

    /// Of an instruction that has begun.
    pub fn unfinished_bytes(&self) -> usize {
        self.partial.len()
    }

    pub fn memory(&self) -> usize {
        self.table.memory()
            + self.partial.capacity()
            + self.acknowledgments.memory()
            + self.unseen.memory()
            + self.unknown.memory()
    }

    fn max_entries(&self) -> Option<u64> {
        self.max_capacity.map(|capacity| capacity / ENTRY_OVERHEAD as u64)
    }

    /// The least and the most insertions that had been sent when this packet was, if no more than
    /// `unseen` of them are missing from the capture.
    fn sent_by(&self, packet: u64, unseen: u64) -> Bounds {
        let (mut least, read) = self.table.inserted_by(packet);
        let mut most = if read < self.table.inserted { read } else { read + unseen };
        let peer = &self.acknowledgments;
        if !peer.is_lost && peer.heard > packet {
            // What the peer has not acknowledged is within MaxEntries of what it has.
            most = most.min(peer.known_received.most.max(read));
        }
        if self.unseen.has_hole() && peer.applied <= packet {
            least = least.max(peer.known_received.least.min(most));
        }
        Bounds { least, most }
    }

    /// §4.5.1.1, for a section that this packet completed.
    fn reading(&self, encoded: u32, stream: StreamId, packet: u64) -> Reading {
        self.reading_within(self.unseen.most_by(packet), encoded, stream, packet)
    }

    /// The one reading that is left if the missed packets held few insertions.
    fn likely_reading(&self, encoded: u32, stream: StreamId, packet: u64) -> Option<u64> {
        match self.reading_within(self.unseen.likely_by(packet), encoded, stream, packet) {
            Reading::One(count) => Some(count),
            Reading::Several { .. } | Reading::Impossible => None,
        }
    }

    fn reading_within(&self, unseen: u64, encoded: u32, stream: StreamId, packet: u64) -> Reading {
        let Some(residue) = u64::from(encoded).checked_sub(1) else { return Reading::One(0) };
        let mut sent = self.sent_by(packet, unseen);
        if self.acknowledgments.is_released(stream, packet) {
            // Its entries may have been evicted long ago.
            sent.least = 0;
        }
        let Some(max_entries) = self.max_entries() else {
            // The modulus is unseen, but no less than the capacity shows. So the count is known
            // for as long as even that one cannot have wrapped.
            let least_entries = u64::from(self.largest_capacity) / ENTRY_OVERHEAD as u64;
            let is_unwrapped = residue > 0 && residue + least_entries > sent.most;
            return if is_unwrapped {
                Reading::One(residue)
            } else {
                Reading::Several { least: residue, most: UNBOUNDED }
            };
        };
        let full_range = 2 * max_entries;
        if residue >= full_range {
            return Reading::Impossible;
        }
        let (low, high) = (sent.least.saturating_sub(max_entries) + 1, sent.most + max_entries);
        let first = low + (residue + full_range - low % full_range) % full_range;
        match high.checked_sub(first) {
            None => Reading::Impossible,
            Some(room) if room < full_range => Reading::One(first),
            Some(_) => Reading::Several { least: first, most: high },
        }
    }

    /// `None` if waiting would show no more of this section.
    pub fn wait(&self, wire: &[u8], stream: StreamId, packet: u64) -> Option<Wait> {
        let encoded = Prefix::parse(wire, &mut 0).ok()?.encoded_insert_count;
        match self.reading(encoded, stream, packet) {
            Reading::One(least) | Reading::Several { least, .. }
                if least > self.table.inserted && !self.has_hole() =>
            {
                Some(Wait::Blocked)
            }
            Reading::One(_) | Reading::Impossible => None,
            Reading::Several { .. } => {
                if self.likely_reading(encoded, stream, packet).is_some() {
                    return Some(Wait::Doubted);
                }
                let peer = &self.acknowledgments;
                let may_hear = !peer.is_lost && (1..=packet).contains(&peer.heard);
                let may_clear = self.unseen.may_clear(packet);
                if may_hear || (!self.has_hole() && (may_clear || self.max_capacity.is_none())) {
                    Some(Wait::Undecided)
                } else {
                    may_clear.then_some(Wait::Doubted)
                }
            }
        }
    }

    /// Decodes what our encoder has just made. It needs no guard against expansion.
    pub fn decode_own(&mut self, encoded: &Encoded, block: &mut Block) {
        self.acknowledgments.lose();
        self.debt = 0;
        self.instructions(&encoded.instructions, 0, block, &mut Vec::new());
        if block.errors.is_empty() {
            self.section(&encoded.section, 0, 0, block);
        }
    }

    /// Decodes a section of `stream` that `packet` completed. What the table lacks is unknown.
    ///
    /// Returns whether its count is only the likely one. Each field from the dynamic table is then
    /// an assumption, and has an `unknown_entry`.
    pub fn section(
        &mut self,
        wire: &[u8],
        stream: StreamId,
        packet: u64,
        block: &mut Block,
    ) -> bool {
        block.clear();
        block.table = self.table.state(self.unseen.has_hole());
        let mut at = 0;
        let prefix = match Prefix::parse(wire, &mut at) {
            Ok(prefix) => prefix,
            Err(kind) => {
                section::report(block, 0, kind);
                return false;
            }
        };
        let encoded = prefix.encoded_insert_count;
        let (required, is_assumed) = match self.reading(encoded, stream, packet) {
            Reading::One(0) => (Some(0), false),
            Reading::One(count) => {
                self.acknowledgments.expect(stream, Bounds { least: count, most: count });
                (Some(count), false)
            }
            Reading::Several { least, most } => {
                self.acknowledgments.expect(stream, Bounds { least, most });
                let likely = self.likely_reading(encoded, stream, packet);
                let likely = likely.filter(|&count| section::fits(prefix, count, wire, at));
                (likely, likely.is_some())
            }
            Reading::Impossible => {
                section::report(block, 0, QpackFault::RequiredInsertCount(encoded));
                (None, false)
            }
        };
        let is_pinned = !is_assumed && !self.acknowledgments.is_released(stream, packet);
        let is_current =
            is_pinned && !self.has_missed_packets && !self.has_hole() && self.reached <= packet;
        let (table, unknown) = (&self.table, &mut self.unknown);
        let mut lines = Lines { table, unknown, required, is_assumed, is_current, oldest: None };
        lines.decode(prefix, wire, at, block);
        // An entry that a section names has not been evicted, so the table has not gone round.
        if let (Some(oldest), Some(max_entries)) = (lines.oldest, self.max_entries())
            && is_pinned
        {
            self.unseen.cap((oldest + max_entries).saturating_sub(self.table.inserted), packet);
        }
        if !self.charge(wire.len(), block.all_text().len()) && self.table.size > 0 {
            section::report(block, 0, ErrorKind::ListTooLarge);
            self.forget();
        }
        is_assumed
    }
}
