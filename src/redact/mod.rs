//! Replaces credentials by placeholders that are equal for equal values.
//!
//! `analysis` passes all captured text through here before any report sees it, so no output needs
//! a list of its own. `field` judges a value by its name, `scan` finds secrets by what stands in
//! front of them, `shape` by what they look like, and `echoes` where a known one is quoted.

mod echoes;
mod field;
mod key;
mod memo;
mod pairs;
mod redactor;
mod scan;
mod secret;
mod shape;
#[cfg(test)]
mod tests;

use clap::ValueEnum;

pub use self::echoes::Echoes;
pub use self::key::Key;
pub use self::redactor::Redactor;

/// How much is taken out.
#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub enum Level {
    /// Whatever is named or shaped like a credential
    Credentials,
    /// All but the values of a few harmless fields, and the plain words of paths
    Strict,
}

/// What a run takes out, and what it puts there.
#[derive(Clone)]
pub struct Policy {
    pub level: Level,
    /// Fields, parameters and cookies whose values stay.
    pub keep: Vec<String>,
    pub key: Key,
}

impl Policy {
    /// With a key that no other run has.
    pub fn new(level: Level) -> Self {
        Self { level, keep: Vec::new(), key: Key::random() }
    }

    fn keeps(&self, name: &[u8]) -> bool {
        self.keep.iter().any(|kept| name.eq_ignore_ascii_case(kept.as_bytes()))
    }

    fn is_strict(&self) -> bool {
        self.level == Level::Strict
    }
}
