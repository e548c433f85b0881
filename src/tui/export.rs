//! Writes the filtered streams or one body to a file, by reading the capture again with a filter.

use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::{self, JoinHandle};
use std::time::Instant;

use crossbeam_channel::Sender;
use tempfile::NamedTempFile;

use super::Event;
use super::replay::Replay;
use crate::analysis::filter::Filter;
use crate::capture::{Capture, Input};
use crate::engine::Options;
use crate::export::extract::Extraction;
use crate::flow::{Role, StreamId};
use crate::redact::{Level, Policy};
use crate::store::Store;
use crate::tcp::ConnectionId;
use crate::text;

/// Reads `inputs` under `options` and writes `path`. It must leave no file if `options.stop` is set.
pub type Writer = Arc<dyn Fn(&[Input], &Options, &Path) -> anyhow::Result<()> + Send + Sync>;

/// The request or the response of one stream.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct BodyChoice {
    pub connection: ConnectionId,
    pub stream: StreamId,
    pub sender: Role,
}

struct Job {
    /// For a body, its folder.
    path: PathBuf,
    options: Options,
    body: Option<Role>,
}

impl Job {
    /// Says what was written.
    fn run(&self, writer: &Writer, inputs: &[Input]) -> anyhow::Result<String> {
        let Self { path, options, body } = self;
        if body.is_none() {
            writer(inputs, options, path)?;
            return Ok(format!("Wrote {}.", text::file_name(path)));
        }
        let extraction = Extraction { folder: path, sender: *body, has_index: false };
        let (_, saved) = extraction.run(Capture::open(inputs)?, options)?;
        anyhow::ensure!(saved.files > 0, "the capture holds no content of that body");
        Ok(format!("Done: {}.", saved.describe()))
    }
}

/// Runs one export at a time, in the background.
pub struct Exporter {
    writer: Writer,
    pub options: Options,
    /// Its key serves every redacted export, so that they can be read together.
    policy: Policy,
    /// `None` if they cannot be read twice.
    pub inputs: Option<Vec<Input>>,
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
        let options = Options { filter, redaction, ..self.options.clone() };
        self.begin(Job { path, options, body: None }, &model.store)
    }

    /// The same for one body, which `extract` names and saves in `folder`.
    pub fn save(&mut self, body: BodyChoice, folder: PathBuf, store: &Store) -> io::Result<()> {
        let filter = format!("connection == {} && stream == {}", body.connection.0, body.stream);
        let filter = Some(Filter::parse(&filter).map_err(|error| io::Error::other(error.message))?);
        let options = Options { filter, redaction: None, ..self.options.clone() };
        self.begin(Job { path: folder, options, body: Some(body.sender) }, store)
    }

    fn begin(&mut self, job: Job, store: &Store) -> io::Result<()> {
        match self.inputs.clone() {
            Some(inputs) => self.spawn(job, inputs, None),
            None => {
                self.waiting = Some((job, Replay::new(store)?));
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
        let file = replay.finish()?;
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
            let outcome = job.run(&writer, &inputs);
            drop(replayed);
            let _ = events.send(Event::Exported(outcome));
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
