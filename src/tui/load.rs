//! Runs the engine in the background, and hands its results over in batches of bounded work.

use std::io;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::thread;
use std::time::{Duration, Instant};

use crossbeam_channel::{Receiver, Sender};

use crate::capture::{Capture, Packet};
use crate::engine::{self, Consumer, Items, KeyFiles, Options, Pause, Tally, Watcher};
use crate::limits;
use crate::net::NotTcp;
use crate::store::{PacketBatch, Update, UpdateReport};
use crate::tcp::ConnectionId;

/// A millisecond or two of the browser's time.
const BATCH_WEIGHT: usize = 512 << 10;
const BATCH_AGE: Duration = Duration::from_millis(20);
const QUEUE: usize = 4;

/// What the engine hands to the browser.
pub enum Delivery {
    Batch(Batch),
    End(io::Result<Tally>),
}

/// The packets come first, as the updates tell of them.
#[derive(Default)]
pub struct Batch {
    pub packets: PacketBatch,
    pub updates: Vec<Update>,
}

struct Pending {
    batch: Batch,
    update_weight: usize,
    since: Instant,
    secret_bytes: usize,
}

/// Shared by the reading thread and the consumer of the workers' output.
struct Outbox<'a> {
    pending: Mutex<Pending>,
    deliveries: &'a Sender<Delivery>,
    stop: &'a AtomicBool,
    is_live: bool,
    keys: &'a KeyFiles,
}

impl Outbox<'_> {
    fn pending(&self) -> MutexGuard<'_, Pending> {
        self.pending.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Sends what is pending if it weighs at least this much. Fails once the browser has gone.
    fn send(&self, pending: &mut Pending, least: usize) -> io::Result<()> {
        if pending.update_weight + pending.batch.packets.weight() < least {
            return Ok(());
        }
        (pending.update_weight, pending.since) = (0, Instant::now());
        self.deliveries.send(Delivery::Batch(std::mem::take(&mut pending.batch))).map_err(|_| {
            self.stop.store(true, Ordering::Relaxed);
            io::ErrorKind::BrokenPipe.into()
        })
    }
}

impl Watcher for &Outbox<'_> {
    fn packet(&mut self, packet: &Packet<'_>, held: Result<ConnectionId, NotTcp>) {
        let mut pending = self.pending();
        if !pending.batch.packets.push(packet, held.ok()) {
            self.stop.store(true, Ordering::Relaxed);
        }
        let _ = self.send(&mut pending, BATCH_WEIGHT);
    }

    /// An export of a pipe reads only its packets again, so the secrets are kept for it.
    fn secrets(&mut self, key_log: &[u8]) {
        let mut pending = self.pending();
        pending.secret_bytes += key_log.len();
        if self.is_live && pending.secret_bytes <= limits::KEY_LOG_BYTES {
            self.keys.add(key_log);
        }
    }

    fn pause(&mut self) {
        let mut pending = self.pending();
        if self.is_live || pending.since.elapsed() >= BATCH_AGE {
            let _ = self.send(&mut pending, 1);
        }
    }
}

impl Consumer<Update> for &Outbox<'_> {
    fn take(&mut self, items: Items<'_, Update>) -> io::Result<()> {
        let mut pending = self.pending();
        for update in items {
            pending.update_weight += update.weight();
            pending.batch.updates.push(update);
            self.send(&mut pending, BATCH_WEIGHT)?;
        }
        Ok(())
    }

    fn pause(&mut self, _: Pause) -> io::Result<()> {
        self.send(&mut self.pending(), 1)
    }
}

/// The reading ends early if the receiver is dropped.
pub fn start(capture: Capture, options: &Options) -> io::Result<Receiver<Delivery>> {
    let (deliveries, receiver) = crossbeam_channel::bounded(QUEUE);
    let options = Options { filter: None, stop: Default::default(), ..options.clone() };
    thread::Builder::new().spawn(move || {
        let pending = Mutex::new(Pending {
            batch: Batch::default(),
            update_weight: 0,
            since: Instant::now(),
            secret_bytes: 0,
        });
        let outbox = Outbox {
            pending,
            deliveries: &deliveries,
            stop: &options.stop,
            is_live: capture.has_pipe(),
            keys: &options.keys,
        };
        let tally =
            engine::run(capture, &options, &UpdateReport::default(), &mut &outbox, &mut &outbox);
        let _ = outbox.send(&mut outbox.pending(), 1);
        let _ = deliveries.send(Delivery::End(tally));
    })?;
    Ok(receiver)
}
