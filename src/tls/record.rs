//! The record header (RFC 8446 §5.1, RFC 5246 §6.2), and telling TLS from other traffic.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::flow::{Backlog, Stamp};
use crate::limits;

pub const HEADER_LEN: usize = 5;
/// RFC 5246 §6.2.3. TLS 1.3 allows less.
pub const MAX_BODY_LEN: usize = (1 << 14) + 2048;
/// The shortest protected body: a content type and the tag of AES-CCM-8.
pub const MIN_PROTECTED_LEN: usize = 9;

/// What a record carries (RFC 8446 §5.1).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct ContentType(pub u8);

impl ContentType {
    pub const CHANGE_CIPHER_SPEC: Self = Self(20);
    pub const ALERT: Self = Self(21);
    pub const HANDSHAKE: Self = Self(22);
    pub const APPLICATION_DATA: Self = Self(23);
    pub const HEARTBEAT: Self = Self(24);
}

impl fmt::Display for ContentType {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match *self {
            Self::CHANGE_CIPHER_SPEC => "change_cipher_spec",
            Self::ALERT => "alert",
            Self::HANDSHAKE => "handshake",
            Self::APPLICATION_DATA => "application_data",
            Self::HEARTBEAT => "heartbeat",
            Self(other) => return write!(f, "type {other}"),
        })
    }
}

/// A record's type, version and length, as on the wire.
#[derive(Clone, Copy, Debug)]
pub struct Header(pub [u8; HEADER_LEN]);

impl Header {
    /// The header at the start of `bytes`, if they hold a whole and valid one.
    pub fn parse(bytes: &[u8]) -> Option<Self> {
        let header = Self(*bytes.first_chunk()?);
        (Self::may_begin(bytes) && header.body_len() <= MAX_BODY_LEN).then_some(header)
    }

    /// Whether the type and version are valid, as far as `bytes` go.
    pub fn may_begin(bytes: &[u8]) -> bool {
        matches!(bytes, [] | [20..=24] | [20..=24, 3] | [20..=24, 3, 0..=4, ..])
    }

    /// As `parse`, but only for headers that are usual. For bytes whose alignment is unknown.
    pub fn recognise(bytes: &[u8]) -> Option<Self> {
        Self::parse(bytes).filter(|header| match header.0 {
            [20, 3, 1..=3, 0, 1] | [21, 3, 1..=3, 0, 2..=255] => true,
            [22, 3, 1..=3, ..] => header.body_len() >= 4,
            [23, 3, 1..=3, ..] => header.body_len() >= MIN_PROTECTED_LEN,
            _ => false,
        })
    }

    pub fn content_type(self) -> ContentType {
        ContentType(self.0[0])
    }

    pub fn body_len(self) -> usize {
        u16::from_be_bytes([self.0[3], self.0[4]]).into()
    }

    pub fn record_len(self) -> usize {
        HEADER_LEN + self.body_len()
    }
}

/// A record as it was sent.
#[derive(Clone, Copy)]
pub struct WireRecord<'a> {
    pub header: Header,
    /// Shorter than the header says if a gap cut the record.
    pub body: &'a [u8],
    pub offset: u64,
    pub stamp: Stamp,
}

impl WireRecord<'_> {
    pub fn is_whole(&self) -> bool {
        self.body.len() == self.header.body_len()
    }

    pub fn end(&self) -> u64 {
        self.offset + self.header.record_len() as u64
    }

    pub fn starts_hello(&self) -> bool {
        self.header.content_type() == ContentType::HANDSHAKE
            && starts_hello(self.body) == Verdict::Yes
    }
}

/// Where each recognisable header in `bytes` begins.
pub fn find_headers(bytes: &[u8]) -> impl Iterator<Item = (usize, Header)> {
    // The major version is the one byte that all headers share.
    memchr::memchr_iter(3, bytes.get(1..).unwrap_or_default())
        .filter_map(|start| Some((start, Header::recognise(&bytes[start..])?)))
}

/// Whether some bytes are the start of TLS.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Verdict {
    Yes,
    No,
    NeedMore,
}

/// Whether a record with a ClientHello or a ServerHello begins here.
pub fn starts_handshake(first_bytes: &[u8]) -> Verdict {
    match first_bytes {
        [] | [22] | [22, 3] | [22, 3, 0..=4] | [22, 3, 0..=4, _] => Verdict::NeedMore,
        _ => match Header::parse(first_bytes) {
            Some(header) if header.content_type() == ContentType::HANDSHAKE => {
                let body = &first_bytes[HEADER_LEN..];
                match starts_hello(&body[..body.len().min(header.body_len())]) {
                    // The hello goes on in the next record.
                    Verdict::NeedMore if (1..=body.len()).contains(&header.body_len()) => {
                        Verdict::Yes
                    }
                    Verdict::NeedMore if header.body_len() == 0 => Verdict::No,
                    verdict => verdict,
                }
            }
            _ => Verdict::No,
        },
    }
}

/// The message type, a 24-bit length and the legacy version (RFC 8446 §4.1.2, §4.1.3).
fn starts_hello(body: &[u8]) -> Verdict {
    match body {
        [1 | 2, 0..=3, _, _, 3, 0..=4, ..] => Verdict::Yes,
        [] | [1 | 2] | [1 | 2, 0..=3] | [1 | 2, 0..=3, _] => Verdict::NeedMore,
        [1 | 2, 0..=3, _, _] | [1 | 2, 0..=3, _, _, 3] => Verdict::NeedMore,
        _ => Verdict::No,
    }
}

/// Whether bytes from the middle of a stream are TLS records.
///
/// A chain of records must begin where a segment begins, or within one record's length of the
/// first byte, and run to the last byte; TLS carried as the payload of something else does not.
/// Random bytes pass for a header once in 2^24 places, so one record is enough only if it fills
/// its segments exactly.
pub fn looks_like_records(backlog: &Backlog) -> bool {
    let bytes = backlog.bytes();
    find_headers(bytes).take(limits::TLS_FALSE_STARTS).any(|(start, _)| {
        let (mut end, mut records) = (start, 0);
        while let Some(header) = bytes.get(end..).and_then(Header::recognise) {
            end += header.record_len();
            records += 1;
        }
        let rest = bytes.get(end..).unwrap_or_default();
        let unbroken = rest.len() < HEADER_LEN && Header::may_begin(rest);
        unbroken
            && if backlog.is_chunk_boundary(start) {
                records >= 2 || end == bytes.len()
            } else {
                // A frame that carries whole records puts its own header in front of the first.
                records >= 2 && start <= HEADER_LEN + MAX_BODY_LEN && !is_framed(bytes, start)
            }
    })
}

/// Whether an HTTP/2 DATA frame's header ends at `start`, as in a CONNECT tunnel.
fn is_framed(bytes: &[u8], start: usize) -> bool {
    matches!(bytes[..start], [.., 0, _, _, 0, 0 | 1, 0..=0x7f, _, _, _])
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::flow::Chunk;

    fn backlog(chunks: &[&[u8]]) -> Backlog {
        let mut backlog = Backlog::default();
        for bytes in chunks {
            backlog.push(Chunk { bytes, offset: 0, stamp: Stamp::default() });
        }
        backlog
    }

    fn record(len: u8) -> Vec<u8> {
        [&[23, 3, 3, 0, len][..], &vec![0xaa; len.into()]].concat()
    }

    #[test]
    fn a_hello_is_known_by_its_first_eleven_bytes() {
        let hello = [22, 3, 1, 2, 0, 1, 0, 1, 0xfc, 3, 3];
        for len in 0..hello.len() {
            assert_eq!(starts_handshake(&hello[..len]), Verdict::NeedMore);
        }
        assert_eq!(starts_handshake(&hello), Verdict::Yes);
        assert_eq!(starts_handshake(&[22, 3, 1, 0, 1, 1]), Verdict::Yes);
        assert_eq!(starts_handshake(&[22, 3, 3, 0, 40, 11]), Verdict::No);
        assert_eq!(starts_handshake(&[22, 3, 3, 0, 0]), Verdict::No);
        assert_eq!(starts_handshake(b"P"), Verdict::No);
    }

    #[test]
    fn a_chain_of_records_is_found_behind_the_tail_of_one() {
        let tail = [0x55; 100];
        assert!(looks_like_records(&backlog(&[&record(40)])));
        assert!(!looks_like_records(&backlog(&[&[&tail[..], &record(40)].concat()])));
        assert!(looks_like_records(&backlog(&[&[&tail[..], &record(40), &record(30)].concat()])));
    }

    #[test]
    fn records_inside_data_frames_are_not_taken_for_tls() {
        let frame = [&[0, 0, 80, 0, 0, 0, 0, 0, 1][..], &record(40), &record(30)].concat();
        assert!(!looks_like_records(&backlog(&[&frame])));
        assert!(!looks_like_records(&backlog(&[&frame[12..], &frame])));
    }

    #[test]
    fn random_bytes_are_not_taken_for_tls() {
        let mut rng = fastrand::Rng::with_seed(1);
        let mut bytes = vec![0; 40_000];
        for _ in 0..200 {
            rng.fill(&mut bytes);
            assert!(!looks_like_records(&backlog(&bytes.chunks(1448).collect::<Vec<_>>())));
        }
    }
}
