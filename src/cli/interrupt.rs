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
        Ok(Self(Arc::clone(stop)))
    }

    pub fn has_happened(&self) -> bool {
        self.0.load(Ordering::Relaxed)
    }
}
