//! A parsed filter.

use super::names::Name;
use super::predicate::Test;

/// One test of one name.
#[derive(Clone, Debug)]
pub(super) struct Comparison {
    pub name: Name,
    pub test: Test,
    /// The major version that the name was spelt for, as `http2.streamid` is.
    pub only_in: Option<u8>,
}

/// Comparisons, joined by logic.
#[derive(Clone, Debug)]
pub(super) enum Expression {
    /// An index into the filter's comparisons.
    Holds(usize),
    Not(Box<Self>),
    All(Vec<Self>),
    Any(Vec<Self>),
}

impl Expression {
    /// In three-valued logic: `None` is "not yet known".
    pub fn evaluate(&self, holds: &impl Fn(usize) -> Option<bool>) -> Option<bool> {
        let (terms, decisive) = match self {
            Self::Holds(index) => return holds(*index),
            Self::Not(inner) => return inner.evaluate(holds).map(|truth| !truth),
            Self::All(terms) => (terms, false),
            Self::Any(terms) => (terms, true),
        };
        let mut result = Some(!decisive);
        for term in terms {
            match term.evaluate(holds) {
                Some(truth) if truth == decisive => return Some(decisive),
                Some(_) => {}
                None => result = None,
            }
        }
        result
    }
}
