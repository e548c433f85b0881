//! Runs a capture through every layer, on any number of threads, with the same result.
//!
//! The `reader` turns packets into batches of TCP and QUIC events, which share the read buffers. Each
//! connection belongs to one of a fixed number of shards, and each `shard` to one `worker`. What a
//! shard does depends only on its own events, and `merge` puts the workers' items back in the order
//! of those. So neither the number of threads nor their timing shows in the output.

mod batch;
mod keys;
mod merge;
mod reader;
mod reflection;
mod shard;
mod survey;
mod tally;
#[cfg(test)]
pub mod tests;
mod worker;

use std::collections::BTreeMap;
use std::io;
use std::num::NonZeroUsize;
use std::ops::ControlFlow;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;

use self::batch::Batch;
pub use self::keys::KeyFiles;
use self::keys::Keys;
pub use self::merge::{Consumer, Items, Pause};
use self::merge::{Part, WorkerNumber};
pub use self::reader::{Watcher, unwrapper};
use self::survey::{OnDemand, Surveyor};
pub use self::tally::{Cases, Tally};
use self::worker::Worker;
use crate::analysis::filter::Filter;
use crate::analysis::hosts::HostNames;
use crate::analysis::{Plan, Report};
use crate::capture::{Capture, Input};
use crate::http::{Assumptions, Versions};
use crate::inference::{self, Guesses, Guessing, Pass, Survey};
use crate::limits;
use crate::protobuf::{Method, Schemas};
use crate::redact::Policy;

/// Also the most workers that can be kept busy.
const SHARDS: usize = 8;

/// How a run reads its capture.
#[derive(Clone, Default)]
pub struct Options {
    pub keys: KeyFiles,
    pub filter: Option<Filter>,
    pub assumptions: Assumptions,
    /// Filters, statistics and HAR use guesses.
    pub trusts_guesses: bool,
    pub versions: Versions,
    pub schemas: Schemas,
    /// Server ports that are taken for HTTP/2 on thin evidence.
    pub ports: Vec<u16>,
    /// What output for people calls addresses.
    pub hosts: HostNames,
    /// Keeps secrets from the report. The filter still sees what was captured.
    pub redaction: Option<Policy>,
    /// Decoding threads; with one, everything happens on the caller's. By default one a core.
    pub threads: Option<NonZeroUsize>,
    /// Ends the reading early, as if the capture ended there.
    pub stop: Arc<AtomicBool>,
}

impl Options {
    /// The methods that a call of unknown path is tried against: the user's, whatever the server.
    pub fn guessed_methods(&self) -> Vec<Method> {
        inference::candidates(&self.schemas.given())
    }
}

/// `watcher` runs on the reading thread, clones of `report` on the workers, and `consumer` on the
/// calling thread. The only errors are the consumer's.
pub fn run<R: Report>(
    capture: Capture,
    options: &Options,
    report: &R,
    watcher: &mut (impl Watcher + Send),
    consumer: &mut impl Consumer<R::Item>,
) -> io::Result<Tally> {
    let methods = &options.guessed_methods();
    let inputs = capture.inputs().to_vec();
    let guesses = OnDemand::new(|| survey(&inputs, options, methods));
    let pass = if capture.has_pipe() { Pass::Only } else { Pass::Second(&guesses) };
    let guessing = Guessing { pass, methods, is_trusted: options.trusts_guesses };
    let mut tally = run_pass(capture, options, guessing, report, watcher, consumer)?;
    tally.warnings.extend(options.schemas.warnings());
    Ok(tally)
}

/// Reads the inputs once more for their guesses. If that fails, there are none.
fn survey(inputs: &[Input], options: &Options, methods: &[Method]) -> BTreeMap<u64, Guesses> {
    // What this pass might learn of types must not reach the other at a time of its own.
    let schemas = Schemas::default();
    let options = Options { filter: None, redaction: None, schemas, ..options.clone() };
    let guessing = Guessing { pass: Pass::First, methods, is_trusted: false };
    let mut survey = Survey::new(methods);
    let mut add = |surveyed| {
        survey.add(surveyed);
        Ok(())
    };
    let is_read = Capture::open(inputs).is_ok_and(|capture| {
        run_pass(capture, &options, guessing, &Surveyor, &mut (), &mut add).is_ok()
    });
    if is_read { survey.finish() } else { BTreeMap::new() }
}

fn run_pass<R: Report>(
    capture: Capture,
    options: &Options,
    guessing: Guessing<'_>,
    report: &R,
    watcher: &mut (impl Watcher + Send),
    consumer: &mut impl Consumer<R::Item>,
) -> io::Result<Tally> {
    let keys = Keys::new(&options.keys, &capture);
    let mut needs = report.needs();
    needs.bodies &= options.redaction.is_none();
    let plan = Plan {
        needs,
        redaction: options.redaction.as_ref(),
        filter: options.filter.as_ref(),
        assumptions: &options.assumptions,
        versions: options.versions,
        guessing,
        schemas: &options.schemas,
        ports: &options.ports,
    };
    // The schemas of a pipe grow as it is read.
    let is_read_ahead = plan.reads_types() && !capture.has_pipe();
    let sealed = is_read_ahead.then(|| reflection::sealed(capture.inputs(), options));
    let plan = Plan { schemas: sealed.as_ref().unwrap_or(plan.schemas), ..plan };
    let mut report = report.clone();
    if plan.needs.types {
        report.use_schemas(plan.schemas);
    }
    let threads = options.threads.or_else(|| thread::available_parallelism().ok());
    let run = Run { keys: &keys, plan, report: &report, stop: &options.stop };
    match threads.map_or(1, NonZeroUsize::get) {
        1 => run.inline(capture, watcher, consumer),
        // One worker sees all connections in order, and so knows the same types on every run.
        _ if plan.reads_types() && !is_read_ahead => run.threaded(capture, 1, watcher, consumer),
        threads => run.threaded(capture, threads.min(SHARDS), watcher, consumer),
    }
}

struct Run<'a, R> {
    keys: &'a Keys,
    plan: Plan<'a>,
    report: &'a R,
    stop: &'a AtomicBool,
}

impl<R: Report> Run<'_, R> {
    fn inline(
        &self,
        capture: Capture,
        watcher: &mut impl Watcher,
        consumer: &mut impl Consumer<R::Item>,
    ) -> io::Result<Tally> {
        let (mut result, has_failed) = (Ok(()), AtomicBool::new(false));
        let mut send = |mut part: Part<R::Item>| {
            if result.is_ok() {
                result = part.consume(consumer);
                has_failed.store(result.is_err(), Ordering::Relaxed);
            }
            part
        };
        let mut worker = Worker::new(
            WorkerNumber { index: 0, of: 1 },
            self.plan,
            self.report,
            self.keys,
            &mut send,
        );
        let should_stop =
            || self.stop.load(Ordering::Relaxed) || has_failed.load(Ordering::Relaxed);
        let mut tally = reader::read(
            capture,
            (self.plan, self.keys),
            watcher,
            &should_stop,
            &mut |batch: &mut Batch| {
                worker.process(batch);
                batch.clear();
                ControlFlow::Continue(())
            },
        );
        tally.absorb(worker.into_tally());
        result.map(|()| tally)
    }

    fn threaded(
        &self,
        capture: Capture,
        workers: usize,
        watcher: &mut (impl Watcher + Send),
        consumer: &mut impl Consumer<R::Item>,
    ) -> io::Result<Tally> {
        let has_failed = &AtomicBool::new(false);
        thread::scope(|scope| {
            let (mut inputs, mut outputs, mut threads) = (Vec::new(), Vec::new(), Vec::new());
            for index in 0..workers {
                let (batch_sender, batches) =
                    crossbeam_channel::bounded::<Arc<Batch>>(limits::THREAD_QUEUE);
                let (parts, part_receiver) = crossbeam_channel::bounded(limits::THREAD_QUEUE);
                let (spare_sender, spares) = crossbeam_channel::unbounded();
                threads.push(thread::Builder::new().spawn_scoped(scope, move || {
                    let mut send = |part| match parts.send(part) {
                        Ok(()) => spares.try_recv().unwrap_or_default(),
                        Err(unsent) => unsent.0,
                    };
                    let number = WorkerNumber { index, of: workers };
                    let mut worker =
                        Worker::new(number, self.plan, self.report, self.keys, &mut send);
                    for batch in batches.iter().take_while(|_| !has_failed.load(Ordering::Relaxed))
                    {
                        worker.process(&batch);
                    }
                    worker.into_tally()
                })?);
                inputs.push(batch_sender);
                outputs.push(merge::Source::new(part_receiver, spare_sender));
            }
            threads.push(thread::Builder::new().spawn_scoped(scope, move || {
                let should_stop =
                    || self.stop.load(Ordering::Relaxed) || has_failed.load(Ordering::Relaxed);
                reader::read(
                    capture,
                    (self.plan, self.keys),
                    watcher,
                    &should_stop,
                    &mut |batch: &mut Batch| {
                        let batch = Arc::new(batch.take());
                        match inputs.iter().all(|input| input.send(Arc::clone(&batch)).is_ok()) {
                            true => ControlFlow::Continue(()),
                            false => ControlFlow::Break(()),
                        }
                    },
                )
            })?);
            let result = merge::merge(outputs, consumer);
            has_failed.store(result.is_err(), Ordering::Relaxed);
            let mut tally = Tally::default();
            for thread in threads {
                tally
                    .absorb(thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)));
            }
            result.map(|()| tally)
        })
    }
}
