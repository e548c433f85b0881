//! Header lists that wait for their direction to end: compressed, and on disk once they are many.

use std::io::{self, Read, Seek, SeekFrom, Write};

use tempfile::SpooledTempFile;

use crate::compression::{Header, integer};
use crate::limits;

/// Lists are compressed, and later encoded, in batches of about this size.
const BATCH_BYTES: usize = 64 * 1024;

/// The lists of one direction.
#[derive(Default)]
pub struct Waiting {
    batches: Vec<Batch>,
    /// Later lists. Each is a count and then that many names and values, each after its length.
    recent: Vec<u8>,
}

struct Batch {
    offset: u64,
    len: usize,
}

/// Holds header lists until their direction ends, in memory and then in a temporary file.
pub struct Spool {
    file: SpooledTempFile,
    /// Where the next batch goes.
    end: u64,
    /// Batches that have not been read back.
    batches: usize,
    /// Of all `recent` lists.
    recent_bytes: usize,
}

impl Spool {
    pub fn new() -> Self {
        let file = SpooledTempFile::new(limits::COMPARE_BYTES / 2);
        Self { file, end: 0, batches: 0, recent_bytes: 0 }
    }

    pub fn push(&mut self, waiting: &mut Waiting, fields: &[Header]) -> io::Result<()> {
        let before = waiting.recent.len();
        integer::write_groups(&mut waiting.recent, fields.len());
        for text in fields.iter().flat_map(|field| [field.name, field.value]) {
            integer::write_groups(&mut waiting.recent, text.len());
            waiting.recent.extend_from_slice(text);
        }
        self.recent_bytes += waiting.recent.len() - before;
        if waiting.recent.len() >= BATCH_BYTES { self.flush(waiting) } else { Ok(()) }
    }

    /// Whether every direction should be flushed.
    pub fn is_crowded(&self) -> bool {
        self.recent_bytes > limits::COMPARE_BYTES / 2
    }

    pub fn flush(&mut self, waiting: &mut Waiting) -> io::Result<()> {
        let recent = std::mem::take(&mut waiting.recent);
        if !recent.is_empty() {
            let packed = lz4_flex::compress_prepend_size(&recent);
            self.file.seek(SeekFrom::Start(self.end))?;
            self.file.write_all(&packed)?;
            waiting.batches.push(Batch { offset: self.end, len: packed.len() });
            self.end += packed.len() as u64;
            self.batches += 1;
            self.recent_bytes -= recent.len();
        }
        Ok(())
    }

    /// Gives the lists back in order, a batch at a time.
    pub fn drain(
        &mut self,
        waiting: Waiting,
        mut take: impl FnMut(&[Vec<Header>]),
    ) -> io::Result<()> {
        self.recent_bytes -= waiting.recent.len();
        self.batches -= waiting.batches.len();
        for batch in waiting.batches {
            let mut packed = vec![0; batch.len];
            self.file.seek(SeekFrom::Start(batch.offset))?;
            self.file.read_exact(&mut packed)?;
            let bytes = lz4_flex::decompress_size_prepended(&packed).map_err(io::Error::other)?;
            take(&lists(&bytes).ok_or(io::ErrorKind::InvalidData)?);
        }
        take(&lists(&waiting.recent).ok_or(io::ErrorKind::InvalidData)?);
        if self.batches == 0 {
            self.end = 0;
        }
        Ok(())
    }
}

fn lists(bytes: &[u8]) -> Option<Vec<Vec<Header<'_>>>> {
    let number = |at: &mut usize| Some(integer::read_groups(bytes, at, 0).ok()? as usize);
    let text = |at: &mut usize| {
        let len = number(at)?;
        *at += len;
        bytes.get(*at - len..*at)
    };
    let (mut lists, mut at) = (Vec::new(), 0);
    while at < bytes.len() {
        let fields = 0..number(&mut at)?;
        let list = fields.map(|_| Some(Header { name: text(&mut at)?, value: text(&mut at)? }));
        lists.push(list.collect::<Option<_>>()?);
    }
    Some(lists)
}
