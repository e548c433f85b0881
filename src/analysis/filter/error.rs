//! A mistake in a filter.

use std::ops::Range;

use unicode_width::UnicodeWidthStr;

use crate::text;

/// Why a text is no filter, and where.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{message}")]
pub struct FilterError {
    /// Bytes of the filter's text.
    pub span: Range<usize>,
    /// Safe to print.
    pub message: String,
}

impl FilterError {
    /// The filter, and under it carets at the place.
    pub fn pointer(&self, filter: &str) -> String {
        let shown =
            |range: Range<usize>| text::printable(filter.get(range).unwrap_or("").as_bytes());
        let (before, marked) =
            (shown(0..self.span.start).width(), shown(self.span.clone()).width());
        format!("  {}\n  {:before$}{}", shown(0..filter.len()), "", "^".repeat(marked.max(1)))
    }
}
