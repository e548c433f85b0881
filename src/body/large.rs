//! Codings and multipart for bodies of any size, read from one file and written to another.

use std::io::{self, BufRead, Read, Write};
use std::ops::Range;

use flate2::bufread::{DeflateDecoder, GzDecoder, ZlibDecoder};

use super::inflate::{self, BROTLI_LARGE_WINDOW, Coding, GZIP_MAGIC};
use super::{MediaType, split_at_byte};
use crate::limits;

/// How undoing one coding ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Undone {
    Whole,
    /// The data is cut or corrupt. What came before that is written.
    Broken,
    TooLong,
    UnknownCoding,
}

/// The codings of a comma list that change the bytes, the outermost first.
pub fn codings(list: &[u8]) -> impl Iterator<Item = &[u8]> {
    inflate::names(list)
}

/// Writes little more than `most` bytes. The only errors are those of `out`.
pub fn undo(
    coding: &[u8],
    mut input: impl BufRead,
    most: u64,
    out: &mut impl Write,
) -> io::Result<Undone> {
    let mut room = most;
    let mut copy = |decoder: &mut dyn Read| -> io::Result<Undone> {
        let mut buffer = [0; 32 * 1024];
        loop {
            let len = match decoder.read(&mut buffer) {
                Ok(0) => return Ok(Undone::Whole),
                Ok(len) => len,
                Err(_) => return Ok(Undone::Broken),
            };
            let Some(left) = room.checked_sub(len as u64) else { return Ok(Undone::TooLong) };
            room = left;
            out.write_all(&buffer[..len])?;
        }
    };
    let start = input.fill_buf()?;
    let (is_zlib, is_large_window) =
        (inflate::has_zlib_header(start), start.first() == Some(&BROTLI_LARGE_WINDOW));
    match Coding::named(coding) {
        None => Ok(Undone::UnknownCoding),
        Some(Coding::Gzip) => loop {
            let undone = copy(&mut GzDecoder::new(&mut input))?;
            // The buffer may end within the next member's magic number.
            let rest = input.fill_buf()?;
            if undone != Undone::Whole
                || !(rest.starts_with(GZIP_MAGIC) || rest == &GZIP_MAGIC[..1])
            {
                return Ok(undone);
            }
        },
        Some(Coding::Deflate) if is_zlib => copy(&mut ZlibDecoder::new(input)),
        Some(Coding::Deflate) => copy(&mut DeflateDecoder::new(input)),
        Some(Coding::Brotli) if is_large_window => Ok(Undone::Broken),
        Some(Coding::Brotli) => copy(&mut brotli_decompressor::Decompressor::new(input, 4096)),
        Some(Coding::Zstd) => {
            let mut decoder = zstd::Decoder::with_buffer(input)?;
            decoder.window_log_max(limits::ZSTD_WINDOW_LOG)?;
            copy(&mut decoder)
        }
    }
}

/// The type and subtype of a `content-type`, in lower case.
pub fn essence(content_type: &[u8]) -> String {
    MediaType::parse(content_type).essence.into_owned()
}

/// A parameter of a `content-type` or a `content-disposition`.
pub fn parameter<'a>(value: &'a [u8], name: &str) -> Option<&'a [u8]> {
    MediaType::parse(value).parameter(name)
}

/// One part of a multipart body (RFC 2046 §5.1).
#[derive(Debug, Default)]
pub struct PartSpan {
    lines: Vec<Vec<u8>>,
    /// Where its content lies in the body.
    pub content: Range<u64>,
    /// Whether a boundary follows it.
    pub is_closed: bool,
}

impl PartSpan {
    pub fn header(&self, name: &str) -> Option<&[u8]> {
        let mut headers = self.lines.iter().map(|line| split_at_byte(line, b':'));
        let found = headers.find(|(it, _)| it.trim_ascii().eq_ignore_ascii_case(name.as_bytes()));
        found.map(|(_, value)| value.trim_ascii())
    }
}

/// Finds the parts of a body, and holds no more of it than one part's headers.
pub struct Parts<R> {
    input: R,
    marker: Vec<u8>,
    position: u64,
    /// The two bytes before `position`.
    last: [u8; 2],
    /// The one that is being read; `None` in the preamble.
    part: Option<PartSpan>,
    is_in_headers: bool,
    is_over: bool,
}

impl<R: BufRead> Parts<R> {
    /// `None` unless the type is multipart and has a boundary.
    pub fn new(content_type: &[u8], input: R) -> Option<Self> {
        let media = MediaType::parse(content_type);
        let boundary = media.parameter("boundary").filter(|name| !name.is_empty())?;
        media.essence.starts_with("multipart/").then(|| Self {
            input,
            marker: [b"--", boundary].concat(),
            position: 0,
            last: [0, b'\n'],
            part: None,
            is_in_headers: false,
            is_over: false,
        })
    }

    pub fn next_part(&mut self) -> io::Result<Option<PartSpan>> {
        let mut line = Vec::new();
        while !self.is_over {
            line.clear();
            (&mut self.input).take(limits::PART_LINE_BYTES as u64).read_until(b'\n', &mut line)?;
            let (start, before) = (self.position, self.last);
            self.position += line.len() as u64;
            self.last = match line[..] {
                [] => {
                    self.is_over = true;
                    return Ok(self.part.take());
                }
                [only] => [before[1], only],
                [.., first, second] => [first, second],
            };
            let starts_line = before[1] == b'\n';
            let rest = line.strip_prefix(&self.marker[..]).filter(|_| starts_line);
            if let Some(rest) =
                rest.filter(|it| it.starts_with(b"--") || it.trim_ascii().is_empty())
            {
                (self.is_over, self.is_in_headers) = (rest.starts_with(b"--"), true);
                let next =
                    PartSpan { content: self.position..self.position, ..PartSpan::default() };
                if let Some(mut part) = self.part.replace(next) {
                    // The line break before a boundary belongs to it.
                    let line_break = if before == *b"\r\n" { 2 } else { 1 };
                    part.content.end = start.saturating_sub(line_break).max(part.content.start);
                    return Ok(Some(PartSpan { is_closed: true, ..part }));
                }
            } else if let Some(part) = &mut self.part {
                part.content.end = self.position;
                if self.is_in_headers {
                    self.is_in_headers = Self::header_line(part, &line, starts_line);
                }
            }
        }
        Ok(None)
    }

    /// Returns whether the headers go on.
    fn header_line(part: &mut PartSpan, line: &[u8], starts_line: bool) -> bool {
        let (is_blank, has_room) =
            (matches!(line, b"\n" | b"\r\n"), part.lines.len() < limits::PART_HEADERS);
        match (line, part.lines.last_mut()) {
            _ if is_blank || !starts_line => {}
            ([b' ' | b'\t', ..], Some(folded)) if folded.len() < limits::PART_LINE_BYTES => {
                folded.extend(line.trim_ascii_end());
            }
            _ if has_room && line.contains(&b':') => {
                part.lines.push(line.trim_ascii_end().to_vec())
            }
            _ => return false,
        }
        part.content.start = part.content.end;
        !(is_blank && starts_line)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::body::{Sent, decode};

    #[test]
    fn parts_are_those_that_are_found_in_memory() {
        let pieces = [
            "--b\r\n", "--b\n", "\r\n", "\n", "a: 1\r\n", " 2\r\n", "text", "--bb\r\n", "--b--",
            "--b \r\n",
        ];
        let (mut random, mut compared) = (fastrand::Rng::with_seed(1), 0);
        for _ in 0..3000 {
            let body: String =
                (0..random.usize(1..14)).map(|_| pieces[random.usize(..pieces.len())]).collect();
            let (bytes, content_type) = (body.as_bytes(), &b"multipart/mixed; boundary=b"[..]);
            let whole = decode(Sent { bytes, content_type: Some(content_type), ..Sent::default() });
            let mut parts = Parts::new(content_type, bytes).unwrap();
            let found = std::iter::from_fn(|| parts.next_part().unwrap());
            let found: Vec<_> = found
                .map(|it| &bytes[it.content.start as usize..it.content.end as usize])
                .collect();
            let expected: Vec<_> = whole.parts.iter().map(|part| &part.content[..]).collect();
            assert_eq!(found, expected, "{body:?}");
            compared += found.len();
        }
        assert!(compared > 1000);
    }
}
