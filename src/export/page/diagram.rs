//! The measures of the sequence diagram, in pixels.

use std::cmp::Reverse;

use super::gather::Stream;
use super::waterfall::tone;
use crate::analysis::hosts::HostNames;
use crate::present::sequence::{Call, Diagram};
use crate::{limits, text};

/// The width of a character of the labels' font, rounded up.
const CHARACTER: usize = 8;
/// Left of the first lifeline's column, for the times.
const GUTTER: usize = 100;
const HEAD: usize = 70;
const ROW: usize = 26;

/// A host's lifeline.
pub struct Lifeline {
    pub x: usize,
    pub title: String,
    /// Empty if that is the title.
    pub address: String,
}

/// An arrow, which leads to its stream.
pub struct Line {
    pub y: usize,
    pub from: usize,
    pub to: usize,
    /// Where its head begins.
    pub barb: usize,
    pub label_x: usize,
    pub label: String,
    pub time: String,
    pub tone: &'static str,
    pub anchor: String,
}

/// The whole diagram.
pub struct Drawing {
    pub width: usize,
    pub height: usize,
    pub lifelines: Vec<Lifeline>,
    pub lines: Vec<Line>,
    pub caveat: Option<String>,
}

impl Drawing {
    pub fn new(kept: &[Stream], names: &HostNames) -> Option<Self> {
        let mut drawn: Vec<_> = kept.iter().collect();
        drawn.sort_by_cached_key(|stream| Reverse(stream.rank()));
        drawn.truncate(limits::PAGE_CALLS);
        let call = |it: &&Stream| Call::of(&it.ends, &it.exchange, None, it.trace.as_deref());
        let calls: Vec<_> = drawn.iter().map(call).collect();
        let mut diagrams =
            (1..=calls.len()).rev().map(|count| (count, Diagram::new(&calls[..count], names)));
        let (count, Diagram { hosts, arrows }) =
            diagrams.find(|(_, it)| it.hosts.len() <= limits::PAGE_HOSTS)?;

        let margin = 100;
        let column = (780 / (hosts.len().max(2) - 1)).max(2 * margin + 20);
        let x = |host: usize| GUTTER + margin + host * column;
        let fit = |text: &str, pixels: usize| text::truncate(text, pixels / CHARACTER).into_owned();
        let lifelines = hosts.iter().enumerate().map(|(number, host)| Lifeline {
            x: x(number),
            title: fit(&host.title(), 2 * margin),
            address: host
                .name
                .as_ref()
                .map(|_| fit(&host.address(), 2 * margin))
                .unwrap_or_default(),
        });
        let lines = arrows.iter().enumerate().map(|(number, arrow)| {
            let (from, to) = (x(arrow.from), x(arrow.to));
            Line {
                y: HEAD + number * ROW,
                from,
                to,
                barb: if from < to { to - 9 } else { to + 9 },
                label_x: from.min(to) + 12,
                label: fit(&arrow.label, from.abs_diff(to).saturating_sub(16)),
                time: arrow.stamp.time.time_of_day(),
                tone: arrow.outcome.map_or("request", tone),
                anchor: drawn[arrow.call].anchor(),
            }
        });
        let caveat = (count < kept.len()).then(|| {
            format!("The diagram has room for {count} of the streams: those that failed, then the slowest.")
        });
        Some(Self {
            width: x(hosts.len() - 1) + margin,
            height: HEAD + arrows.len() * ROW,
            lifelines: lifelines.collect(),
            lines: lines.collect(),
            caveat,
        })
    }
}
