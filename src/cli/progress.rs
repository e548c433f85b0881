//! The progress bar of a long run.

use std::io::{self, IsTerminal, Write};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Mutex, PoisonError};
use std::thread;
use std::time::Duration;

use crossbeam_channel::{Receiver, RecvTimeoutError};
use indicatif::{ProgressBar, ProgressStyle};

use crate::capture::Progress;

const DELAY: Duration = Duration::from_secs(1);
const REDRAW: Duration = Duration::from_millis(100);

/// The bar that is on the screen. There is one terminal, so there is one of these.
static BAR: Mutex<Option<ProgressBar>> = Mutex::new(None);
/// Data has gone to the terminal lately, which shows progress by itself.
static IS_PRINTING: AtomicBool = AtomicBool::new(false);

/// Standard output, which takes the bar off a terminal before it writes there.
pub struct Stdout {
    is_terminal: bool,
}

impl Stdout {
    pub fn new() -> Self {
        Self { is_terminal: io::stdout().is_terminal() }
    }
}

impl Write for Stdout {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if !self.is_terminal {
            return io::stdout().write(bytes);
        }
        let mut bar = BAR.lock().unwrap_or_else(PoisonError::into_inner);
        bar.take().inspect(ProgressBar::finish_and_clear);
        IS_PRINTING.store(true, Ordering::Relaxed);
        io::stdout().write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        io::stdout().flush()
    }
}

/// Shows the bar if `work` lasts over a second and standard error is a terminal.
pub fn shown<T>(progress: Progress, work: impl FnOnce() -> T) -> T {
    if !io::stderr().is_terminal() {
        return work();
    }
    thread::scope(|scope| {
        let (_working, done) = crossbeam_channel::bounded::<()>(0);
        // Without a thread there is no bar, and the work is still done.
        let _ = thread::Builder::new().spawn_scoped(scope, move || draw(&progress, &done));
        work()
    })
}

fn draw(progress: &Progress, done: &Receiver<()>) {
    let mut wait = DELAY;
    while done.recv_timeout(wait) == Err(RecvTimeoutError::Timeout) {
        let mut bar = BAR.lock().unwrap_or_else(PoisonError::into_inner);
        let is_printing = IS_PRINTING.swap(false, Ordering::Relaxed);
        wait = if is_printing { DELAY } else { REDRAW };
        if !is_printing {
            bar.get_or_insert_with(|| new_bar(progress)).set_position(progress.bytes_read());
        }
    }
    BAR.lock()
        .unwrap_or_else(PoisonError::into_inner)
        .take()
        .inspect(ProgressBar::finish_and_clear);
}

fn new_bar(progress: &Progress) -> ProgressBar {
    let (bar, template) = match progress.total() {
        Some(total) => (
            ProgressBar::new(total),
            "{wide_bar} {percent:>3}%  {decimal_bytes_per_sec}  {eta} left",
        ),
        None => (ProgressBar::no_length(), "{decimal_bytes} read  {decimal_bytes_per_sec}"),
    };
    let style = ProgressStyle::with_template(template);
    let bar = bar.with_style(style.unwrap_or_else(|_| ProgressStyle::default_bar()));
    // What was read before the bar appeared must not count as one burst.
    bar.set_position(progress.bytes_read());
    bar.reset_eta();
    bar
}
