//! Writes the filtered streams to a file, by reading the capture again with the filter.

use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::{self, JoinHandle};
use std::time::Instant;

use crossbeam_channel::Sender;
use tempfile::NamedTempFile;

use super::Event;
use crate::capture::{Input, LinkType};
use crate::engine::Options;
use crate::redact::{Level, Policy};
use crate::store::Store;

/// Reads `inputs` under `options` and writes `path`. It must leave no file if `options.stop` is set.
pub type Writer = Arc<dyn Fn(&[Input], &Options, &Path) -> anyhow::Result<()> + Send + Sync>;

/// What a pipe has given so far, written out again as pcapng.
struct Replay {
    file: BufWriter<NamedTempFile>,
    /// By interface.
    links: Vec<LinkType>,
    packets: std::ops::RangeInclusive<u64>,
}

impl Replay {
    const SECTION: u32 = 0x0a0d_0d0a;
    const INTERFACE: u32 = 1;
    const ENHANCED_PACKET: u32 = 6;

    fn new(store: &Store) -> io::Result<Self> {
        let file = BufWriter::new(NamedTempFile::new()?);
        let mut replay = Self { file, links: Vec::new(), packets: 1..=store.packet_count() as u64 };
        // The byte order's magic, version 1.0, and no section length.
        replay.block(Self::SECTION, &[0x1a2b_3c4d, 1, u32::MAX, u32::MAX], &[])?;
        Ok(replay)
    }

    fn block(&mut self, kind: u32, words: &[u32], data: &[u8]) -> io::Result<()> {
        let padded = data.len().next_multiple_of(4);
        let len = (12 + 4 * words.len() + padded) as u32;
        [kind, len]
            .iter()
            .chain(words)
            .try_for_each(|word| self.file.write_all(&word.to_le_bytes()))?;
        [data, &[0; 3][..padded - data.len()], &len.to_le_bytes()]
            .into_iter()
            .try_for_each(|bytes| self.file.write_all(bytes))
    }

    /// Returns whether all is written.
    fn advance(&mut self, store: &Store, deadline: Instant) -> io::Result<bool> {
        while let Some(record) = self.packets.next().and_then(|number| store.packet(number)) {
            let interface =
                self.links.iter().position(|&link| link == record.link).unwrap_or(self.links.len());
            if interface == self.links.len() {
                self.links.push(record.link);
                // No snap length, then if_tsresol for nanoseconds, and the end of the options.
                self.block(Self::INTERFACE, &[record.link.0.into(), 0, 0x0001_0009, 9, 0], &[])?;
            }
            let data = store
                .packet_bytes(record)
                .ok_or_else(|| io::Error::other("a packet can no longer be read"))?;
            let time = record.time.0.max(0) as u64;
            let words = [
                interface as u32,
                (time >> 32) as u32,
                time as u32,
                record.len,
                record.original_len,
            ];
            self.block(Self::ENHANCED_PACKET, &words, &data)?;
            if Instant::now() >= deadline {
                return Ok(false);
            }
        }
        Ok(true)
    }
}

struct Job {
    path: PathBuf,
    options: Options,
}

/// Runs one export at a time, in the background.
pub struct Exporter {
    writer: Writer,
    options: Options,
    /// Its key serves every redacted export, so that they can be read together.
    policy: Policy,
    /// `None` if they cannot be read twice.
    inputs: Option<Vec<Input>>,
    events: Sender<Event>,
    waiting: Option<(Job, Replay)>,
    running: Option<JoinHandle<()>>,
}

impl Exporter {
    pub fn new(
        writer: Writer,
        options: Options,
        inputs: Option<Vec<Input>>,
        events: Sender<Event>,
    ) -> Self {
        let options = Options { stop: Arc::new(AtomicBool::new(false)), ..options };
        let policy = Policy::new(Level::Credentials);
        Self { writer, options, policy, inputs, events, waiting: None, running: None }
    }

    /// Ends in an [`Event::Exported`], unless it fails at once.
    pub fn start(
        &mut self,
        path: PathBuf,
        level: Option<Level>,
        model: &super::model::Model,
    ) -> io::Result<()> {
        let filter = model.query().map(|query| query.filter.clone());
        let redaction = level.map(|level| Policy { level, ..self.policy.clone() });
        let job = Job { path, options: Options { filter, redaction, ..self.options.clone() } };
        match self.inputs.clone() {
            Some(inputs) => self.spawn(job, inputs, None),
            None => {
                self.waiting = Some((job, Replay::new(&model.store)?));
                Ok(())
            }
        }
    }

    /// Whether [`Exporter::work`] has something to do.
    pub fn is_behind(&self) -> bool {
        self.waiting.is_some()
    }

    pub fn work(&mut self, store: &Store, deadline: Instant) -> io::Result<()> {
        let Some((job, mut replay)) = self.waiting.take() else { return Ok(()) };
        if !replay.advance(store, deadline)? {
            self.waiting = Some((job, replay));
            return Ok(());
        }
        let file = replay.file.into_inner()?;
        self.spawn(job, vec![Input::File(file.path().to_owned())], Some(file))
    }

    fn spawn(
        &mut self,
        job: Job,
        inputs: Vec<Input>,
        replayed: Option<NamedTempFile>,
    ) -> io::Result<()> {
        let (writer, events) = (Arc::clone(&self.writer), self.events.clone());
        self.running = Some(thread::Builder::new().spawn(move || {
            let outcome = writer(&inputs, &job.options, &job.path);
            drop(replayed);
            let _ = events.send(Event::Exported(outcome.map(|()| job.path)));
        })?);
        Ok(())
    }
}

/// Waits for an export that is under way to give up and remove its temporary files.
impl Drop for Exporter {
    fn drop(&mut self) {
        self.options.stop.store(true, Ordering::Relaxed);
        let _ = self.running.take().map(JoinHandle::join);
    }
}
