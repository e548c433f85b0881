//! The plaintext stream of one direction: its offsets, what each loss hid, and early data.

use super::record::{ContentType, HEADER_LEN, MAX_BODY_LEN, MIN_PROTECTED_LEN, WireRecord};
use super::search::Missed;
use super::suite::Protection;
use super::{Emit, Event, Record};
use crate::flow::{Chunk, Direction, Gap, GapCause, GapSize};

/// The input since the last record that was understood, when some of it was not.
pub struct Loss {
    /// The first cause.
    pub gap: Gap,
    /// Where it began in the input. None if a gap of unknown size lies within.
    start: Option<u64>,
    /// The records in it whose header was seen, and their bytes.
    records: u64,
    record_bytes: u64,
    /// Of those, the bytes of records whose header says application data.
    application_bytes: u64,
    has_gap: bool,
}

impl Loss {
    pub fn new(gap: Gap, start: u64) -> Self {
        Self {
            gap,
            start: Some(start),
            records: 0,
            record_bytes: 0,
            application_bytes: 0,
            has_gap: false,
        }
    }

    /// Whether it is only the start of a record, with nothing known to be missing behind it.
    pub fn is_cut_record(&self) -> bool {
        self.gap.cause == GapCause::Loss && !self.has_gap
    }

    pub fn add_gap(&mut self, gap: Gap) {
        self.has_gap = true;
        self.start = self.start.filter(|_| matches!(gap.size, GapSize::Exact(_)));
    }

    pub fn add_record(&mut self, record: &WireRecord<'_>) {
        let len = record.header.record_len() as u64;
        self.records += 1;
        self.record_bytes += len;
        if record.header.content_type() == ContentType::APPLICATION_DATA {
            self.application_bytes += len;
        }
    }

    /// The input bytes lost, if `next` is the first record after them.
    pub fn bytes(&self, next: &WireRecord<'_>) -> Option<u64> {
        next.offset.checked_sub(self.start?)
    }

    pub fn missed(&self, next: &WireRecord<'_>) -> Missed {
        let Some(bytes) = self.bytes(next) else {
            return Missed { at_least: 0, at_most: u64::MAX };
        };
        let unseen = bytes.saturating_sub(self.record_bytes);
        Missed {
            at_least: bytes / (HEADER_LEN + MAX_BODY_LEN) as u64,
            at_most: self.records + unseen / (HEADER_LEN + MIN_PROTECTED_LEN) as u64,
        }
    }

    /// The plaintext that `skipped` records under one key held.
    pub fn size(&self, next: &WireRecord<'_>, skipped: u64, protection: Protection) -> GapSize {
        let size = || {
            let bytes = self.bytes(next)?;
            let overhead = skipped.checked_mul((HEADER_LEN + protection.expansion()?) as u64)?;
            let plaintext = bytes.checked_sub(overhead)?;
            // TLS 1.3 hides both the content type and the padding.
            let is_exact = !protection.is_tls_1_3() && self.application_bytes == bytes;
            Some(if is_exact { GapSize::Exact(plaintext) } else { GapSize::AtMost(plaintext) })
        };
        if skipped == 0 { GapSize::Exact(0) } else { size().unwrap_or(GapSize::Unknown) }
    }
}

/// One direction's stream of application data, and the gaps in it.
#[derive(Default)]
pub struct Plaintext {
    offset: u64,
    last_packet: Option<u64>,
    /// Waits for the next plaintext, so that losses with none between them make one gap.
    gap: Option<Gap>,
    /// Early data waits for the server's verdict: if that is no, the client starts again.
    early: Vec<EarlyRecord>,
    early_bytes: usize,
}

struct EarlyRecord {
    gap_before: Option<Gap>,
    record: Record<'static>,
    plaintext: Box<[u8]>,
}

impl Plaintext {
    pub fn has_begun(&self) -> bool {
        self.last_packet.is_some()
    }

    pub fn lose(&mut self, gap: Gap) {
        if gap.size.bytes() == Some(0) {
            return;
        }
        self.gap = Some(match self.gap {
            Some(earlier) => Gap { size: sum(earlier.size, gap.size), ..earlier },
            None => gap,
        });
    }

    /// Reports a record, and its plaintext if that is application data.
    pub fn deliver(&mut self, mut record: Record<'_>, emit: &mut Emit<'_>) {
        let bytes = record.plaintext.unwrap_or_default();
        if record.content_type != ContentType::APPLICATION_DATA || bytes.is_empty() {
            return emit(Event::Record(record));
        }
        if let Some(gap) = &mut self.gap {
            gap.stamp = record.stamp;
            self.flush_gap(record.direction, emit);
        }
        record.plaintext_offset = Some(self.offset);
        emit(Event::Record(record));
        let chunk = Chunk { bytes, offset: self.offset, stamp: record.stamp };
        emit(Event::Plaintext(record.direction, chunk));
        self.offset += bytes.len() as u64;
        self.last_packet = Some(record.stamp.packet);
    }

    pub fn flush_gap(&mut self, direction: Direction, emit: &mut Emit<'_>) {
        if let Some(gap) = self.gap.take() {
            self.offset += gap.size.bytes().unwrap_or(0);
            emit(Event::Gap(direction, Gap { after_packet: self.last_packet, ..gap }));
        }
    }

    pub fn hold_early(&mut self, record: Record<'_>) {
        let plaintext: Box<[u8]> = record.plaintext.unwrap_or_default().into();
        self.early_bytes += size_of::<EarlyRecord>() + plaintext.len();
        let record = Record { plaintext: None, ..record };
        self.early.push(EarlyRecord { gap_before: self.gap.take(), record, plaintext });
    }

    pub fn release_early(&mut self, accepted: bool, emit: &mut Emit<'_>) {
        if self.early.is_empty() {
            return;
        }
        let gap_after = self.gap.take();
        self.early_bytes = 0;
        for EarlyRecord { gap_before, record, plaintext } in std::mem::take(&mut self.early) {
            let record = Record { plaintext: Some(&plaintext), ..record };
            if accepted {
                gap_before.into_iter().for_each(|gap| self.lose(gap));
                self.deliver(record, emit);
            } else {
                emit(Event::Record(record));
            }
        }
        gap_after.filter(|_| accepted).into_iter().for_each(|gap| self.lose(gap));
    }

    /// The bytes of early data that are held.
    pub fn memory(&self) -> usize {
        self.early_bytes
    }
}

fn sum(first: GapSize, second: GapSize) -> GapSize {
    match (first, second, first.bytes().zip(second.bytes())) {
        (GapSize::Exact(a), GapSize::Exact(b), _) => GapSize::Exact(a + b),
        (_, _, Some((a, b))) => GapSize::AtMost(a + b),
        (_, _, None) => GapSize::Unknown,
    }
}
