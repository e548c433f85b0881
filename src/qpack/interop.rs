//! The formats in which QPACK implementations test each other.
//!
//! An interop file is a run of records: an 8-byte stream id, a 4-byte length and that many bytes.
//! Stream 0 is the encoder stream. QIF has a name, a tab and a value on each line, and an empty
//! line after each section.

use std::collections::BTreeMap;

use nom::multi::length_data;
use nom::number::complete::{be_u32, be_u64};
use nom::{IResult, Parser};

use super::decoder::Decoder;
use super::encoder::{Encoded, Encoder};
use crate::compression::{Block, DecodeError, Header, HeaderList};
use crate::flow::StreamId;
use crate::limits;

/// Why an interop file does not decode to its end.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum InteropError {
    #[error("the file ends inside the record at byte {0}")]
    Truncated(usize),
    #[error("the encoder instructions in the record at byte {0} are invalid: {1}")]
    Instructions(usize, DecodeError),
    #[error("the encoder stream ends inside an instruction")]
    UnfinishedInstruction,
    #[error("the section of stream {0} is invalid: {1}")]
    Section(StreamId, DecodeError),
    #[error("the section of stream {0} needs entries that are never inserted")]
    Blocked(StreamId),
    #[error("the limit of {} waiting sections is passed", limits::QPACK_WAITING_SECTIONS)]
    TooManyBlocked,
    #[error("the sections decode to more than {} bytes", limits::TEXT_INPUT)]
    TooLarge,
}

/// The sections of an interop file as QIF, in the order of their streams.
#[derive(Debug, Default)]
pub struct Sections {
    by_stream: BTreeMap<StreamId, Vec<u8>>,
    bytes: usize,
}

/// One record, and its number from 1, which stands in for a packet.
struct Record<'a> {
    stream: StreamId,
    bytes: &'a [u8],
    number: u64,
}

impl Sections {
    pub fn qif(&self) -> impl Iterator<Item = &[u8]> {
        self.by_stream.values().map(Vec::as_slice)
    }

    /// Adds those of `file`, up to its first fault. The table starts at its full capacity.
    pub fn decode(&mut self, file: &[u8], capacity: u32) -> Result<(), InteropError> {
        let (mut decoder, mut block) = (Decoder::with_capacity(capacity), Block::default());
        let (mut rest, mut number, mut waiting) = (file, 0, Vec::new());
        while !rest.is_empty() {
            let offset = file.len() - rest.len();
            let parsed: IResult<_, _> = (be_u64, length_data(be_u32)).parse(rest);
            let (after, (stream, bytes)) = parsed.map_err(|_| InteropError::Truncated(offset))?;
            (rest, number) = (after, number + 1);
            if stream == 0 {
                decoder.instructions(bytes, number, &mut block, &mut Vec::new());
                if let Some(&error) = block.errors.first() {
                    return Err(InteropError::Instructions(offset, error));
                }
            } else {
                waiting.push(Record { stream, bytes, number });
            }
            for record in std::mem::take(&mut waiting) {
                if decoder.wait(record.bytes, record.stream, record.number).is_some() {
                    waiting.push(record);
                } else {
                    decoder.section(record.bytes, record.stream, record.number, &mut block);
                    self.add(record.stream, &block)?;
                }
            }
            if waiting.len() > limits::QPACK_WAITING_SECTIONS {
                return Err(InteropError::TooManyBlocked);
            }
        }
        match waiting.first() {
            _ if decoder.unfinished_bytes() > 0 => Err(InteropError::UnfinishedInstruction),
            Some(record) => Err(InteropError::Blocked(record.stream)),
            None => Ok(()),
        }
    }

    fn add(&mut self, stream: StreamId, block: &Block) -> Result<(), InteropError> {
        match block.errors.first() {
            Some(&error) => return Err(InteropError::Section(stream, error)),
            None if block.has_unknown() => return Err(InteropError::Blocked(stream)),
            None => {}
        }
        let text = self.by_stream.entry(stream).or_default();
        let before = text.len();
        for Header { name, value } in block.headers() {
            [name, b"\t", value, b"\n"].into_iter().for_each(|part| text.extend_from_slice(part));
        }
        text.push(b'\n');
        self.bytes += text.len() - before;
        if self.bytes > limits::TEXT_INPUT { Err(InteropError::TooLarge) } else { Ok(()) }
    }
}

/// A line of QIF that holds no field. Lines count from 1.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("line {0} has no tab between a name and a value")]
pub struct QifError(usize);

/// Lines that start with `#` are comments.
pub fn parse_qif(text: &[u8]) -> Result<Vec<HeaderList>, QifError> {
    let mut lists = vec![HeaderList::default()];
    for (number, line) in (1..).zip(text.split(|&byte| byte == b'\n')) {
        let Some(list) = lists.last_mut().filter(|_| !line.starts_with(b"#")) else { continue };
        if !line.is_empty() {
            let tab = memchr::memchr(b'\t', line).ok_or(QifError(number))?;
            list.push(Header { name: &line[..tab], value: &line[tab + 1..] });
        } else if *list != HeaderList::default() {
            lists.push(HeaderList::default());
        }
    }
    lists.pop_if(|list| *list == HeaderList::default());
    Ok(lists)
}

/// An interop file with the lists on streams 1, 2 and so on.
pub fn encode(lists: &[HeaderList], capacity: usize) -> Vec<u8> {
    let (mut encoder, mut encoded, mut file) =
        (Encoder::new(capacity), Encoded::default(), Vec::new());
    for (stream, list) in (1u64..).zip(lists) {
        encoder.encode(&list.headers(), &mut encoded);
        for (stream, bytes) in [(0, &encoded.instructions), (stream, &encoded.section)] {
            if !bytes.is_empty() {
                file.extend(stream.to_be_bytes());
                file.extend((bytes.len() as u32).to_be_bytes());
                file.extend(bytes);
            }
        }
    }
    file
}
