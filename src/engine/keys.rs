//! Where TLS secrets come from: key log files, which may grow, and pcapng secrets blocks.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
use std::path::{Path, PathBuf};
use std::rc::Rc;
use std::sync::{Arc, OnceLock, PoisonError, RwLock};

use zeroize::Zeroizing;

use super::SHARDS;
use crate::capture::{Capture, Input, Item};
use crate::limits;
use crate::tls::{KeyLog, KeyLogTally, KeySource, SearchAllowance};

/// The user's key logs. Clones share them.
#[derive(Clone, Default)]
pub struct KeyFiles(Arc<RwLock<Files>>);

#[derive(Default)]
struct Files {
    log: KeyLog,
    watched: Vec<Watched>,
}

struct Watched {
    path: PathBuf,
    /// When it was last read.
    len: u64,
    /// Its last bytes then, which cover any line that was still being written.
    tail: Zeroizing<Vec<u8>>,
}

impl Watched {
    const TAIL: usize = 1024;

    fn has_changed(&self) -> bool {
        self.path.metadata().is_ok_and(|now| now.is_file() && now.len() != self.len)
    }

    /// What was appended, with a little overlap; everything if the file was rewritten.
    fn read_news(&mut self) -> io::Result<Zeroizing<Vec<u8>>> {
        let mut start = self.len - self.tail.len() as u64;
        let mut bytes = self.read_from(start)?;
        if !bytes.starts_with(&self.tail) {
            (start, bytes) = (0, self.read_from(0)?);
        }
        self.len = start + bytes.len() as u64;
        self.tail = bytes[bytes.len().saturating_sub(Self::TAIL)..].to_vec().into();
        Ok(bytes)
    }

    fn read_from(&self, start: u64) -> io::Result<Zeroizing<Vec<u8>>> {
        let (mut file, limit) = (File::open(&self.path)?, limits::KEY_LOG_BYTES as u64);
        // A key log may be a pipe, which is read once and cannot seek.
        if start > 0 {
            file.seek(SeekFrom::Start(start))?;
        }
        let mut bytes = Zeroizing::new(Vec::new());
        if start + file.take(limit + 1 - start).read_to_end(&mut bytes)? as u64 > limit {
            return Err(io::Error::other(format!("it is over the key log limit of {limit} bytes")));
        }
        Ok(bytes)
    }
}

impl KeyFiles {
    /// A file that cannot be read now is still watched while a pipe is read.
    pub fn add_file(&self, path: &Path) -> io::Result<KeyLogTally> {
        let mut file = Watched { path: path.to_owned(), len: 0, tail: Zeroizing::default() };
        let bytes = file.read_news();
        self.0.write().unwrap_or_else(PoisonError::into_inner).watched.push(file);
        Ok(self.add(&bytes?))
    }

    pub fn add(&self, key_log: &[u8]) -> KeyLogTally {
        self.0.write().unwrap_or_else(PoisonError::into_inner).log.add(key_log)
    }

    pub fn with_log<T>(&self, read: impl FnOnce(&KeyLog) -> T) -> T {
        self.visit(|files| read(&files.log))
    }

    fn visit<T>(&self, visit: impl FnOnce(&Files) -> T) -> T {
        visit(&self.0.read().unwrap_or_else(PoisonError::into_inner))
    }

    /// Returns whether any file was read again.
    fn refresh(&self) -> bool {
        if !self.visit(|files| files.watched.iter().any(Watched::has_changed)) {
            return false;
        }
        let Files { log, watched } = &mut *self.0.write().unwrap_or_else(PoisonError::into_inner);
        for file in watched.iter_mut().filter(|file| file.has_changed()) {
            if let Ok(bytes) = file.read_news() {
                log.add(&bytes);
            }
        }
        true
    }
}

/// The secrets of one run.
pub(super) struct Keys {
    files: KeyFiles,
    pcapng_files: Vec<Input>,
    embedded: OnceLock<KeyLog>,
    has_pipe: bool,
    has_piped_pcapng: bool,
}

impl Keys {
    pub fn new(files: &KeyFiles, capture: &Capture) -> Self {
        Self {
            files: files.clone(),
            pcapng_files: capture.pcapng_files().to_vec(),
            embedded: OnceLock::new(),
            has_pipe: capture.has_pipe(),
            has_piped_pcapng: capture.has_piped_pcapng(),
        }
    }

    pub fn has_pipe(&self) -> bool {
        self.has_pipe
    }

    pub fn has_piped_pcapng(&self) -> bool {
        self.has_piped_pcapng
    }

    /// The files' secrets blocks. They may be anywhere, so this costs a pass over every file.
    fn embedded(&self) -> &KeyLog {
        self.embedded.get_or_init(|| {
            let (mut log, mut room) = (KeyLog::default(), limits::KEY_LOG_BYTES);
            for input in &self.pcapng_files {
                let Ok(mut capture) = Capture::open(std::slice::from_ref(input)) else { continue };
                while let Some(item) = capture.next_item() {
                    if let Item::Secrets(secrets) = item {
                        add_within(&mut log, secrets.0, &mut room);
                    }
                }
            }
            log
        })
    }
}

fn add_within(log: &mut KeyLog, secrets: &[u8], room: &mut usize) {
    if let Some(left) = room.checked_sub(secrets.len()) {
        *room = left;
        log.add(secrets);
    }
}

/// One worker's view of the secrets.
pub(super) struct KeyAccess<'a> {
    keys: &'a Keys,
    /// Each worker has its own, so that a secret counts from its place in the pipe.
    piped: KeyLog,
    piped_room: usize,
    /// One for each shard, so that what a search may spend does not depend on timing.
    allowances: [Rc<SearchAllowance>; SHARDS],
    pub shard: usize,
    pub may_grow: bool,
}

impl<'a> KeyAccess<'a> {
    pub fn new(keys: &'a Keys) -> Self {
        let is_watching = keys.has_pipe && keys.files.visit(|files| !files.watched.is_empty());
        Self {
            keys,
            piped: KeyLog::default(),
            piped_room: limits::KEY_LOG_BYTES / SHARDS,
            allowances: Default::default(),
            shard: 0,
            may_grow: keys.has_piped_pcapng || is_watching,
        }
    }

    pub fn add_piped(&mut self, secrets: &[u8]) {
        add_within(&mut self.piped, secrets, &mut self.piped_room);
    }
}

impl KeySource for KeyAccess<'_> {
    fn search(&mut self, visit: &mut dyn FnMut(&KeyLog) -> bool) -> bool {
        let Keys { files, has_pipe, .. } = self.keys;
        files.visit(|files| visit(&files.log))
            || visit(&self.piped)
            || visit(self.keys.embedded())
            || (*has_pipe && files.refresh() && files.visit(|files| visit(&files.log)))
    }

    fn may_grow(&self) -> bool {
        self.may_grow
    }

    fn allowance(&self) -> Rc<SearchAllowance> {
        Rc::clone(&self.allowances[self.shard])
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_end_of_a_grown_log_is_read_again() {
        let file = tempfile::NamedTempFile::new().unwrap();
        let mut watched = Watched { path: file.path().into(), len: 0, tail: Zeroizing::default() };
        let mut news_after = |text: String| {
            std::fs::write(file.path(), text).unwrap();
            assert!(watched.has_changed());
            watched.read_news().unwrap().len()
        };
        assert_eq!(news_after("a".repeat(5000)), 5000);
        assert_eq!(news_after("a".repeat(5007)), Watched::TAIL + 7);
        assert_eq!(news_after("b".repeat(6000)), 6000);
        assert_eq!(news_after("b".repeat(10)), 10);
    }
}
