//! Ctrl-C and other requests to stop.

use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use signal_hook::consts::{SIGINT, SIGTERM};
use signal_hook::flag;

/// Whether the user has asked the run to stop.
pub struct Interrupt(Arc<AtomicBool>);

impl Interrupt {
    /// As shells report a program that Ctrl-C ended.
    pub const STATUS: u8 = 130;

    /// The first signal sets `stop`. A second ends the program, in case the output is blocked.
    pub fn catch(stop: &Arc<AtomicBool>) -> io::Result<Self> {
        for signal in [SIGINT, SIGTERM] {
            flag::register_conditional_shutdown(signal, Self::STATUS.into(), Arc::clone(stop))?;
            flag::register(signal, Arc::clone(stop))?;
        }
        // A closing terminal may send two of these, so the second must not end the program.
        #[cfg(unix)]
        if !ignores_hangup() {
            flag::register(signal_hook::consts::SIGHUP, Arc::clone(stop))?;
        }
        Ok(Self(Arc::clone(stop)))
    }

    pub fn has_happened(&self) -> bool {
        self.0.load(Ordering::Relaxed)
    }
}

/// Whether we run under `nohup`, which a handler would undo. Only Linux tells; elsewhere the sign
/// is that `nohup` leaves no terminal on standard error.
#[cfg(unix)]
fn ignores_hangup() -> bool {
    use std::io::IsTerminal;
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let digits = status.lines().find_map(|line| line.strip_prefix("SigIgn:"));
    match digits.and_then(|digits| u128::from_str_radix(digits.trim(), 16).ok()) {
        Some(ignored) => ignored >> (signal_hook::consts::SIGHUP - 1) & 1 == 1,
        None => !io::stderr().is_terminal(),
    }
}
