//! The part of a stream that is being parsed, in buffers that later stages can share.

use std::io::{self, Read};
use std::sync::Arc;

/// Large enough to make system calls cheap, small enough to stay in the second-level cache.
const READ_SIZE: usize = 256 * 1024;

/// Bytes as they were read, shared by all that point into them.
pub type Buffer = Arc<Vec<u8>>;

/// The bytes of a stream that have been read and not yet consumed.
pub(super) struct Window {
    stream: Box<dyn Read + Send>,
    buffer: Buffer,
    start: usize,
    end: usize,
    /// The stream offset of the buffer's first byte.
    base: u64,
    /// Earlier buffers, reused once nobody else holds them.
    spare: Vec<Buffer>,
}

impl Window {
    pub fn new(stream: Box<dyn Read + Send>) -> Self {
        Self { stream, buffer: Buffer::default(), start: 0, end: 0, base: 0, spare: Vec::new() }
    }

    pub fn buffer(&self) -> &Buffer {
        &self.buffer
    }

    /// The index of `unread()` within `buffer()`.
    pub fn start(&self) -> usize {
        self.start
    }

    pub fn unread(&self) -> &[u8] {
        &self.buffer[self.start..self.end]
    }

    pub fn consume(&mut self, count: usize) {
        self.start += count;
    }

    /// The stream offset of an index into `buffer()`.
    pub fn offset(&self, index: usize) -> u64 {
        self.base + index as u64
    }

    /// Reads once, with room for `wanted` unread bytes. Returns 0 at the end of the stream.
    pub fn fill(&mut self, wanted: usize) -> io::Result<usize> {
        let size = wanted.max(READ_SIZE);
        let unread = self.start..self.end;
        if let Some(buffer) = Arc::get_mut(&mut self.buffer) {
            if self.start > 0 {
                buffer.copy_within(unread, 0);
            }
        } else {
            self.spare.retain(|buffer| buffer.len() == READ_SIZE);
            let free = self.spare.iter_mut().rposition(|buffer| Arc::get_mut(buffer).is_some());
            let next = free.map(|index| self.spare.remove(index)).unwrap_or_default();
            let shared = std::mem::replace(&mut self.buffer, next);
            let buffer = Arc::make_mut(&mut self.buffer);
            buffer.resize(size, 0);
            buffer[..unread.len()].copy_from_slice(&shared[unread]);
            self.spare.push(shared);
        }
        self.base += self.start as u64;
        self.end -= self.start;
        self.start = 0;
        let buffer = Arc::make_mut(&mut self.buffer);
        if buffer.len() < size {
            buffer.resize(size, 0);
        }
        loop {
            match self.stream.read(&mut buffer[self.end..]) {
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                read => return read.inspect(|count| self.end += count),
            }
        }
    }
}
