//! The pass that gathers evidence for guesses. It is made when the first unknown entry is met.

use std::collections::BTreeMap;
use std::sync::OnceLock;

use crate::analysis::{Needs, Report};
use crate::inference::{GuessSource, Guesses, Surveyed};

/// Hands over each connection's evidence.
#[derive(Clone)]
pub(super) struct Surveyor;

impl Report for Surveyor {
    type Item = Surveyed;

    fn needs(&self) -> Needs {
        // Content is told of only where streams are followed.
        Needs { findings: true, ..Needs::default() }
    }

    fn surveyed(&mut self, surveyed: Surveyed, out: &mut Vec<Surveyed>) {
        out.push(surveyed);
    }
}

/// A capture's guesses, which the first worker to ask has `survey` make. Others wait for it.
pub(super) struct OnDemand<F> {
    survey: F,
    guesses: OnceLock<BTreeMap<u64, Guesses>>,
}

impl<F> OnDemand<F> {
    pub fn new(survey: F) -> Self {
        Self { survey, guesses: OnceLock::new() }
    }
}

impl<F: Fn() -> BTreeMap<u64, Guesses> + Sync> GuessSource for OnDemand<F> {
    fn of(&self, connection: u64) -> Option<&Guesses> {
        self.guesses.get_or_init(&self.survey).get(&connection)
    }
}
