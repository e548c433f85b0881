//! Reads the capture again, after the user has named an unknown entry.

use std::io;
use std::time::{Duration, Instant};

use crossbeam_channel::Receiver;
use tempfile::NamedTempFile;

use super::load::{self, Delivery};
use super::model::Model;
use super::replay::Replay;
use crate::capture::{Capture, Input};
use crate::engine::Options;
use crate::store::Store;

/// A second reading. The first stays on the screen until this one has caught up with it.
pub struct Rereading {
    pub deliveries: Receiver<Delivery>,
    model: Model,
}

impl Rereading {
    /// `inputs` are `None` for a pipe, whose packets are then taken from the `shown` model.
    pub fn start(inputs: Option<&[Input]>, options: &Options, shown: &Model) -> io::Result<Self> {
        let replayed = inputs.is_none().then(|| replay(&shown.store)).transpose()?;
        let file = replayed.as_ref().map(|file| Input::File(file.path().to_owned()));
        let inputs: Vec<_> = inputs.into_iter().flatten().cloned().chain(file).collect();
        let capture = Capture::open(&inputs).map_err(io::Error::other)?;
        let store = Store::for_run(inputs, options);
        let mut model = Model::new(shown.title.clone(), store, capture.progress());
        model.replayed = replayed;
        Ok(Self { deliveries: load::start(capture, options)?, model })
    }

    /// Whether [`Rereading::work`] has something to do without a delivery.
    pub fn is_behind(&self) -> bool {
        self.model.store.is_complete()
    }

    /// Returns whether its model is ready to be shown in the place of `shown`.
    pub fn work(&mut self, shown: &Model, deadline: Instant) -> io::Result<bool> {
        match self.deliveries.try_recv() {
            Ok(Delivery::Batch(batch)) => self.model.take(batch),
            Ok(Delivery::End(tally)) => {
                tally?;
                self.model.complete(shown.verdict.clone());
            }
            Err(_) => {}
        }
        self.model.filter(shown.query().cloned());
        if self.model.lists.order != shown.lists.order {
            self.model.sort(shown.lists.order);
        }
        self.model.work(deadline);
        Ok(self.model.store.is_complete() && !self.model.is_behind())
    }

    pub fn into_model(self) -> Model {
        self.model
    }
}

fn replay(store: &Store) -> io::Result<NamedTempFile> {
    let mut replay = Replay::new(store)?;
    while !replay.advance(store, Instant::now() + Duration::from_secs(1))? {}
    replay.finish()
}
