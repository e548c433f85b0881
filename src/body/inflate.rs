//! Undoes content codings (RFC 9110 §8.4.1) and keeps what came out before a cut or a fault.

use std::fmt::Display;
use std::io::{self, Read};

use flate2::{Decompress, FlushDecompress, Status};

use super::Decoding;
use crate::{limits, text};

pub const GZIP_MAGIC: &[u8] = b"\x1f\x8b";
pub(super) const DEFLATE_WINDOW_BITS: u8 = 15;
/// How a stream of brotli's large-window variant starts. Its window can take a gigabyte.
pub(super) const BROTLI_LARGE_WINDOW: u8 = 0x11;

#[derive(Clone, Copy)]
pub(super) enum Coding {
    Gzip,
    Deflate,
    Brotli,
    Zstd,
}

/// Why a stream was not read to its end.
enum Stop {
    Cut,
    Corrupt,
    Full,
}

/// The codings of a comma list that change the bytes, the outermost first.
pub(super) fn names(codings: &[u8]) -> impl Iterator<Item = &[u8]> {
    (codings.rsplit(|&byte| byte == b',').map(<[u8]>::trim_ascii))
        .filter(|name| !(name.is_empty() || name.eq_ignore_ascii_case(b"identity")))
}

/// A coding's name for a message: whole or not at all, as redaction cannot judge a part of it.
pub(super) fn shown_name(name: &[u8]) -> String {
    const LONGEST: usize = 120;
    if name.len() <= LONGEST { text::printable(name).into_owned() } else { "…".to_owned() }
}

impl Decoding {
    /// `codings` is a comma list. Returns `None` if the bytes stay as unreadable as they were.
    pub(super) fn undo(
        &mut self,
        codings: &[u8],
        bytes: &[u8],
        what: &dyn Display,
    ) -> Option<Vec<u8>> {
        let mut content = None;
        // A response to HEAD names its coding and has no bytes.
        for (depth, name) in names(codings).enumerate().take_while(|_| !bytes.is_empty()) {
            if depth == limits::COMPRESSION_DEPTH {
                self.limit(format!("{what} passes the limit of {depth} compression layers"));
                return None;
            }
            content = Some(self.undo_one(name, content.as_deref().unwrap_or(bytes), what)?);
        }
        Some(content.unwrap_or_else(|| bytes.to_vec()))
    }

    fn undo_one(&mut self, name: &[u8], bytes: &[u8], what: &dyn Display) -> Option<Vec<u8>> {
        let shown = || shown_name(name);
        let Some(coding) = Coding::named(name) else {
            self.fault(format!("{what} is encoded with `{}`, which h2scope cannot undo", shown()));
            return None;
        };
        let (mut out, most) = (Vec::new(), self.inflated_bytes_left);
        let result = coding.inflate(bytes, most, &mut out);
        out.truncate(most);
        out.shrink_to_fit();
        self.inflated_bytes_left -= out.len();
        let Err(stop) = result else { return Some(out) };
        let place = || format!("after {} inflated", text::counted(out.len() as u64, "byte"));
        match stop {
            Stop::Cut => {
                self.cut(format!("the {} data of {what} ends early, {}", shown(), place()))
            }
            Stop::Corrupt => {
                self.fault(format!("the {} data of {what} is corrupt, {}", shown(), place()));
            }
            Stop::Full => {
                let limit = self.inflated_limit;
                let scope = if limit < limits::INFLATED_BODY_BYTES { " for its size" } else { "" };
                self.limit(format!(
                    "{what} passes the inflated body limit of {limit} bytes{scope}"
                ));
            }
        }
        (!out.is_empty()).then_some(out)
    }
}

impl Coding {
    pub(super) fn named(name: &[u8]) -> Option<Self> {
        match name.to_ascii_lowercase().as_slice() {
            b"gzip" | b"x-gzip" => Some(Self::Gzip),
            b"deflate" => Some(Self::Deflate),
            b"br" => Some(Self::Brotli),
            b"zstd" => Some(Self::Zstd),
            _ => None,
        }
    }

    /// Stops once `out` is longer than `most`.
    fn inflate(self, mut bytes: &[u8], most: usize, out: &mut Vec<u8>) -> Result<(), Stop> {
        match self {
            // A file may have several members (RFC 1952 §2.2). Like browsers, ignore other trailing bytes.
            Self::Gzip => loop {
                bytes =
                    inflate_stream(Decompress::new_gzip(DEFLATE_WINDOW_BITS), bytes, most, out)?;
                if !bytes.starts_with(GZIP_MAGIC) {
                    return Ok(());
                }
            },
            // Some servers leave out the zlib wrapper (RFC 9110 §8.4.1.2).
            Self::Deflate => {
                inflate_stream(Decompress::new(has_zlib_header(bytes)), bytes, most, out).map(drop)
            }
            Self::Brotli if bytes.first() == Some(&BROTLI_LARGE_WINDOW) => Err(Stop::Corrupt),
            Self::Brotli => {
                let mut input = Watched { bytes, was_exhausted: false };
                let result =
                    read(brotli_decompressor::Decompressor::new(&mut input, 4096), most, out);
                // This reader has one error for both.
                result.map_err(|stop| match stop {
                    Stop::Corrupt if input.was_exhausted => Stop::Cut,
                    stop => stop,
                })
            }
            Self::Zstd => {
                let mut decoder = zstd::Decoder::with_buffer(bytes)?;
                decoder.window_log_max(limits::ZSTD_WINDOW_LOG)?;
                read(decoder, most, out)
            }
        }
    }
}

/// Undoes gzip or deflate, which show by their first bytes. `None` past `most` bytes.
pub(super) fn self_described(bytes: &[u8], most: usize) -> Option<Vec<u8>> {
    let gzip = bytes.starts_with(GZIP_MAGIC).then_some(Coding::Gzip);
    let (coding, mut out) =
        (gzip.or(has_zlib_header(bytes).then_some(Coding::Deflate))?, Vec::new());
    coding.inflate(bytes, most, &mut out).ok().map(|()| out)
}

/// RFC 1950 §2.2.
pub(super) fn has_zlib_header(bytes: &[u8]) -> bool {
    matches!(*bytes, [method, flags, ..] if method & 0x8f == 8 && u16::from_be_bytes([method, flags]) % 31 == 0)
}

/// Returns what follows the stream. flate2's readers would drop the output of the call that fails.
fn inflate_stream<'a>(
    mut stream: Decompress,
    bytes: &'a [u8],
    most: usize,
    out: &mut Vec<u8>,
) -> Result<&'a [u8], Stop> {
    let mut buffer = [0; 16 * 1024];
    loop {
        let (read, written) = (stream.total_in(), stream.total_out());
        let status = stream.decompress(&bytes[read as usize..], &mut buffer, FlushDecompress::None);
        out.extend_from_slice(&buffer[..(stream.total_out() - written) as usize]);
        match status {
            _ if out.len() > most => return Err(Stop::Full),
            Err(_) => return Err(Stop::Corrupt),
            Ok(Status::StreamEnd) => return Ok(&bytes[stream.total_in() as usize..]),
            Ok(_) if (stream.total_in(), stream.total_out()) == (read, written) => {
                return Err(Stop::Cut);
            }
            Ok(_) => {}
        }
    }
}

fn read(reader: impl Read, most: usize, out: &mut Vec<u8>) -> Result<(), Stop> {
    if reader.take(most as u64 + 1).read_to_end(out)? > most { Err(Stop::Full) } else { Ok(()) }
}

impl From<io::Error> for Stop {
    fn from(error: io::Error) -> Self {
        if error.kind() == io::ErrorKind::UnexpectedEof { Self::Cut } else { Self::Corrupt }
    }
}

/// Input that remembers whether more was asked of it than it had.
struct Watched<'a> {
    bytes: &'a [u8],
    was_exhausted: bool,
}

impl Read for Watched<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.was_exhausted = self.bytes.is_empty();
        self.bytes.read(buffer)
    }
}
