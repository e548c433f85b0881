//! permessage-deflate (RFC 7692 §7.2.2).
//!
//! A sender without context takeover simply never refers to the window, so one decoder serves both.
//! After a loss the window is emptied: a message that needs lost bytes then fails, and cannot come
//! out wrong.

use flate2::{Decompress, FlushDecompress, Status};

use crate::body::Problem;
use crate::body::messages::model::{append, cut_short};
use crate::limits;

const WINDOW_BYTES: usize = 32 * 1024;
/// Roughly what the decoder holds.
const STATE_BYTES: usize = 48 * 1024;
/// The end of the empty block that the sender took off.
const TAIL: [u8; 4] = [0, 0, 0xff, 0xff];

/// Inflates one sender's messages.
#[derive(Default)]
pub(super) struct Inflater {
    stream: Option<Box<Decompress>>,
    /// The latest output. A final block ends the stream, and the next one starts with this.
    window: Vec<u8>,
    has_lost: bool,
}

impl Inflater {
    pub fn memory(&self) -> usize {
        self.window.capacity() + self.stream.as_ref().map_or(0, |_| STATE_BYTES)
    }

    pub fn forget(&mut self) {
        *self = Self { has_lost: true, ..Self::default() };
    }

    /// Appends to `out` as much as can be inflated.
    pub fn inflate(
        &mut self,
        payload: &[u8],
        is_whole: bool,
        out: &mut Vec<u8>,
    ) -> Result<(), Problem> {
        let result = self.feed_blocks(payload, is_whole, out);
        if result.is_err() || !is_whole {
            self.forget();
        }
        result
    }

    /// More blocks may follow a final one within a message (§7.2.1).
    fn feed_blocks(
        &mut self,
        mut payload: &[u8],
        is_whole: bool,
        out: &mut Vec<u8>,
    ) -> Result<(), Problem> {
        // Each new stream reads the whole window, which counts as inflating it.
        let earned = payload.len().saturating_mul(limits::BODY_EXPANSION);
        let mut streams_left = earned.saturating_add(limits::BODY_EXPANSION_SLACK) / WINDOW_BYTES;
        while !payload.is_empty() {
            streams_left = streams_left.checked_sub(1).ok_or_else(|| Problem {
                message: "it passes the limit on final DEFLATE blocks".to_owned(),
                is_limit: true,
            })?;
            if !self.feed(&mut payload, out)? {
                return if is_whole { self.feed_tail() } else { Ok(()) };
            }
        }
        Ok(())
    }

    /// The tail ends an empty block. Within any other, it would give bytes that were never sent.
    fn feed_tail(&mut self) -> Result<(), Problem> {
        let mut invented = Vec::new();
        self.feed(&mut &TAIL[..], &mut invented)?;
        let message = "its compressed data ends within a block";
        invented
            .is_empty()
            .then_some(())
            .ok_or_else(|| Problem { message: message.to_owned(), is_limit: false })
    }

    /// Takes bytes up to the end of a final block. Returns whether there was one.
    fn feed(&mut self, bytes: &mut &[u8], out: &mut Vec<u8>) -> Result<bool, Problem> {
        let mut buffer = [0; 8 * 1024];
        loop {
            let stream = self.stream.get_or_insert_with(|| primed(&self.window));
            let before = (stream.total_in(), stream.total_out());
            let status = stream.decompress(bytes, &mut buffer, FlushDecompress::None);
            let read = (stream.total_in() - before.0) as usize;
            let written = &buffer[..(stream.total_out() - before.1) as usize];
            *bytes = &bytes[read..];
            if self.window.len() + written.len() > 2 * WINDOW_BYTES {
                self.window.drain(..self.window.len() - WINDOW_BYTES);
            }
            self.window.extend_from_slice(written);
            if !append(out, written) {
                return Err(cut_short(out.len()));
            }
            match status {
                Err(_) => {
                    let message = match self.has_lost {
                        true => "its compression refers to earlier messages that could not be read",
                        false => "its compressed data is corrupt",
                    };
                    return Err(Problem { message: message.to_owned(), is_limit: false });
                }
                Ok(Status::StreamEnd) => {
                    self.stream = None;
                    return Ok(true);
                }
                Ok(_) if written.len() < buffer.len() && (bytes.is_empty() || read == 0) => {
                    return Ok(false);
                }
                Ok(_) => {}
            }
        }
    }
}

/// A decoder that has read the window as a stored block (RFC 1951 §3.2.4).
fn primed(window: &[u8]) -> Box<Decompress> {
    let window = &window[window.len().saturating_sub(WINDOW_BYTES)..];
    let length = window.len() as u16;
    let block = [&[0][..], &length.to_le_bytes(), &(!length).to_le_bytes(), window].concat();
    let mut stream = Box::new(Decompress::new(false));
    // A well-formed stored block cannot fail.
    _ = stream.decompress(&block, &mut vec![0; window.len() + 1], FlushDecompress::None);
    stream
}
