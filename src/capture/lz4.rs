//! LZ4 files of several frames: standard, legacy and skippable ones, in any order.

use std::io::{self, BufReader, Cursor, Read};

use lz4_flex::frame::FrameDecoder;

const STANDARD: u32 = 0x184d_2204;
const LEGACY: u32 = 0x184c_2102;
/// What a block of a legacy frame holds at most.
const LEGACY_BLOCK: usize = 8 << 20;

/// The next four bytes, or fewer at the end, and whether skippable frames came before them.
/// zstd has the same skippable frames, which parallel compressors write first.
pub(super) fn next_magic(stream: &mut impl Read) -> io::Result<(Vec<u8>, bool)> {
    let mut has_skipped = false;
    loop {
        let mut magic = Vec::new();
        stream.take(4).read_to_end(&mut magic)?;
        if !matches!(magic[..], [0x50..=0x5f, 0x2a, 0x4d, 0x18]) {
            return Ok((magic, has_skipped));
        }
        let mut len = [0; 4];
        stream.read_exact(&mut len)?;
        let len = u32::from_le_bytes(len).into();
        if io::copy(&mut stream.take(len), &mut io::sink())? < len {
            return Err(io::ErrorKind::UnexpectedEof.into());
        }
        has_skipped = true;
    }
}

/// A stream, behind a magic number that was taken from it to be looked at.
struct Peeked<R> {
    looked_at: Cursor<Vec<u8>>,
    stream: BufReader<R>,
}

impl<R: Read> Read for Peeked<R> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        (&mut self.looked_at).chain(&mut self.stream).read(out)
    }
}

/// Where in the file the reading stands.
#[derive(PartialEq)]
enum Place {
    BetweenFrames,
    InStandardFrame,
    InLegacyFrame,
}

/// The content of all frames. lz4_flex is given the standard ones, one at a time.
pub(super) struct Lz4Frames<R: Read> {
    decoder: FrameDecoder<Peeked<R>>,
    place: Place,
    legacy_block: Cursor<Vec<u8>>,
}

impl<R: Read> Lz4Frames<R> {
    pub fn new(stream: R) -> Self {
        let decoder = FrameDecoder::new(Peeked {
            looked_at: Cursor::default(),
            stream: BufReader::new(stream),
        });
        Self { decoder, place: Place::BetweenFrames, legacy_block: Cursor::default() }
    }
}

impl<R: Read> Read for Lz4Frames<R> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        loop {
            let count = match self.place {
                Place::InStandardFrame => self.decoder.read(out)?,
                _ => self.legacy_block.read(out)?,
            };
            if count > 0 || out.is_empty() {
                return Ok(count);
            }
            let Peeked { looked_at, stream } = self.decoder.get_mut();
            let magic = match next_magic(stream)?.0 {
                magic if magic.is_empty() => return Ok(0),
                magic => <[u8; 4]>::try_from(magic).map_err(|_| io::ErrorKind::UnexpectedEof)?,
            };
            match u32::from_le_bytes(magic) {
                STANDARD => {
                    (*looked_at, self.place) = (Cursor::new(magic.into()), Place::InStandardFrame);
                }
                LEGACY => self.place = Place::InLegacyFrame,
                // A legacy frame has no end mark: block lengths follow until a magic number does.
                len if self.place == Place::InLegacyFrame && len as usize <= 2 * LEGACY_BLOCK => {
                    let mut block = Vec::new();
                    stream.take(len.into()).read_to_end(&mut block)?;
                    // No byte of a block stands for more than 255.
                    let most = LEGACY_BLOCK.min(255 * block.len());
                    let content = lz4_flex::block::decompress(&block, most);
                    self.legacy_block = Cursor::new(content.map_err(io::Error::other)?);
                }
                _ => return Err(io::Error::other("no LZ4 frame follows")),
            }
        }
    }
}
