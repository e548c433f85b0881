//! Cuts one direction into records, and finds the next record after a gap.

use super::buffer::Buffer;
use super::record::{HEADER_LEN, Header, WireRecord, find_headers};
use crate::flow::{Backlog, Chunk, Gap, GapCause, GapSize, Stamp};

/// What a [`Framer`] finds next in its direction.
#[derive(Clone, Copy)]
pub enum Piece<'a> {
    /// A whole record, or the beginning of one that the next piece, a gap, cuts short.
    Record(WireRecord<'a>),
    Gap(Gap),
}

/// Cuts one direction into records, and finds their boundaries again after a gap.
#[derive(Default)]
pub struct Framer(State);

#[derive(Default)]
enum State {
    /// The next byte begins a record.
    #[default]
    Aligned,
    Within(Partial),
    /// This many bytes remain of a record that a gap cut.
    Skipping(u64),
    /// The alignment is unknown. The bytes begin at the first place that may start a record.
    Searching(Box<Backlog>),
}

struct Partial {
    bytes: Buffer,
    offset: u64,
    stamp: Stamp,
}

impl Partial {
    fn record(&self, header: Header) -> WireRecord<'_> {
        let &Self { offset, stamp, .. } = self;
        WireRecord { header, body: &self.bytes[HEADER_LEN..], offset, stamp }
    }

    /// Moves bytes from `chunk` until `len` are held, and says whether they are.
    fn fill(&mut self, len: usize, chunk: &mut Chunk<'_>) -> bool {
        let count = len.saturating_sub(self.bytes.len()).min(chunk.bytes.len());
        self.bytes.extend_from_slice(&chunk.bytes[..count]);
        self.stamp = chunk.stamp;
        *chunk = chunk.skip(count);
        self.bytes.len() >= len
    }
}

impl Framer {
    pub fn data(&mut self, mut chunk: Chunk<'_>, out: &mut impl FnMut(Piece<'_>)) {
        while !chunk.bytes.is_empty() {
            match &mut self.0 {
                State::Aligned => {
                    chunk = whole_records(chunk, out);
                    if !chunk.bytes.is_empty() {
                        let Chunk { offset, stamp, .. } = chunk;
                        let bytes = Buffer::take();
                        self.0 = State::Within(Partial { bytes, offset, stamp });
                    }
                }
                State::Within(partial) => {
                    if !partial.fill(HEADER_LEN, &mut chunk) {
                        return;
                    }
                    let Some(header) = Header::parse(&partial.bytes) else {
                        // No bytes are missing from the stream, but some are no record.
                        let (size, cause) = (GapSize::Exact(0), GapCause::Undecrypted);
                        out(Piece::Gap(Gap { size, cause, ..Gap::late_start(chunk.stamp) }));
                        self.0 = State::Searching(Box::default());
                        continue;
                    };
                    if partial.fill(header.record_len(), &mut chunk) {
                        out(Piece::Record(partial.record(header)));
                        self.0 = State::Aligned;
                    }
                }
                State::Skipping(remaining) => {
                    let count = (*remaining).min(chunk.bytes.len() as u64);
                    chunk = chunk.skip(count as usize);
                    self.0 = State::skipping(*remaining - count);
                }
                State::Searching(backlog) => {
                    backlog.push(chunk);
                    return self.search(false, out);
                }
            }
        }
    }

    pub fn gap(&mut self, gap: Gap, out: &mut impl FnMut(Piece<'_>)) {
        let remaining = self.flush(out);
        out(Piece::Gap(gap));
        self.0 = match gap.size {
            GapSize::Exact(lost) if lost <= remaining => State::skipping(remaining - lost),
            _ => State::Searching(Box::default()),
        };
    }

    /// Hands out what is held, and returns how many bytes of the current record are known to follow.
    pub fn flush(&mut self, out: &mut impl FnMut(Piece<'_>)) -> u64 {
        self.search(true, out);
        match std::mem::take(&mut self.0) {
            State::Within(partial) => Header::parse(&partial.bytes).map_or(0, |header| {
                out(Piece::Record(partial.record(header)));
                (header.record_len() - partial.bytes.len()) as u64
            }),
            State::Skipping(remaining) => remaining,
            State::Aligned | State::Searching(_) => 0,
        }
    }

    /// Hands out the records in the backlog, and leaves it once one runs past its end.
    fn search(&mut self, no_more_bytes: bool, out: &mut impl FnMut(Piece<'_>)) {
        let State::Searching(backlog) = &mut self.0 else { return };
        while align(backlog, no_more_bytes) {
            while let Some(header) = Header::parse(backlog.bytes())
                && let Some(body) = backlog.bytes().get(HEADER_LEN..header.record_len())
            {
                let stamp = backlog.stamp_at(header.record_len() - 1).unwrap_or_default();
                let offset = backlog.offset();
                out(Piece::Record(WireRecord { header, body, offset, stamp }));
                backlog.discard(header.record_len());
            }
            let rest = backlog.bytes();
            if rest.len() < HEADER_LEN || Header::parse(rest).is_some() {
                self.0 = State::holding(backlog);
                return;
            }
        }
    }

    pub fn memory(&self) -> usize {
        match &self.0 {
            State::Within(partial) => partial.bytes.capacity(),
            State::Searching(backlog) => size_of::<Backlog>() + backlog.memory(),
            State::Aligned | State::Skipping(_) => 0,
        }
    }
}

impl State {
    fn skipping(count: u64) -> Self {
        if count == 0 { Self::Aligned } else { Self::Skipping(count) }
    }

    /// The state after the bytes of `backlog`, which are less than one record.
    fn holding(backlog: &Backlog) -> Self {
        let Some(last) = backlog.chunks().last() else {
            return Self::Aligned;
        };
        let mut bytes = Buffer::take();
        bytes.extend_from_slice(backlog.bytes());
        let offset = backlog.offset();
        Self::Within(Partial { bytes, offset, stamp: last.stamp })
    }
}

/// The usual case, with no copy. Returns what is left of the chunk.
fn whole_records<'a>(mut chunk: Chunk<'a>, out: &mut impl FnMut(Piece<'_>)) -> Chunk<'a> {
    while let Some(header) = Header::parse(chunk.bytes)
        && let Some(body) = chunk.bytes.get(HEADER_LEN..header.record_len())
    {
        let Chunk { offset, stamp, .. } = chunk;
        out(Piece::Record(WireRecord { header, body, offset, stamp }));
        chunk = chunk.skip(header.record_len());
    }
    chunk
}

/// Discards bytes that begin no record, and says whether the rest does begin with one.
///
/// One gap in a few thousand is followed by ciphertext that looks like a header. So a header in
/// the middle of a segment counts only once its record ends where another may begin.
fn align(backlog: &mut Backlog, no_more_bytes: bool) -> bool {
    let bytes = backlog.bytes();
    let found = find_headers(bytes).find_map(|(start, header)| {
        match bytes.get(start + header.record_len()..) {
            Some(next) => Header::may_begin(next).then_some((start, true)),
            None if backlog.is_chunk_boundary(start) => Some((start, true)),
            None => (!no_more_bytes).then_some((start, false)),
        }
    });
    let (start, confirmed) = found.unwrap_or((bytes.len().saturating_sub(HEADER_LEN - 1), false));
    backlog.discard(start);
    confirmed
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The offsets of the whole records found when `lost` is missing from `stream`.
    fn offsets(stream: &[u8], lost: std::ops::Range<usize>) -> Vec<u64> {
        let (mut framer, mut found, stamp) = (Framer::default(), Vec::new(), Stamp::default());
        let mut out = |piece: Piece<'_>| match piece {
            Piece::Record(record) if record.is_whole() => found.push(record.offset),
            _ => {}
        };
        framer.data(Chunk { bytes: &stream[..lost.start], offset: 0, stamp }, &mut out);
        let size = GapSize::Exact(lost.len() as u64);
        framer.gap(Gap { size, cause: GapCause::Loss, after_packet: None, stamp }, &mut out);
        framer.data(Chunk { bytes: stream, offset: 0, stamp }.skip(lost.end), &mut out);
        framer.flush(&mut out);
        found
    }

    fn four_records() -> Vec<u8> {
        [&[23, 3, 3, 0, 45][..], &[0xaa; 45]].concat().repeat(4)
    }

    #[test]
    fn a_gap_costs_only_the_records_that_it_touches() {
        assert_eq!(offsets(&four_records(), 60..70), [0, 100, 150]);
        assert_eq!(offsets(&four_records(), 52..53), [0, 100, 150]);
        assert_eq!(offsets(&four_records(), 40..110), [150]);
    }

    #[test]
    fn ciphertext_that_looks_like_a_header_hides_no_record() {
        for false_length in [[0, 40], [0x30, 0]] {
            let mut stream = four_records();
            stream[70..73].copy_from_slice(&[23, 3, 3]);
            stream[73..75].copy_from_slice(&false_length);
            assert_eq!(offsets(&stream, 50..60), [0, 100, 150]);
        }
    }
}
