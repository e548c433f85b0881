//! Divides a stretch of time among the waits that overlap it, and keeps the sums.

use std::time::Duration;

use smallvec::SmallVec;

use crate::delay::{Cause, Delay, Delays, Phase, Span};
use crate::flow::{Direction, Stamp};
use crate::limits;

/// A wait that may explain part of a stretch. Without a cause, it keeps that part unexplained.
#[derive(Clone, Copy, Debug)]
pub(super) struct Candidate {
    pub cause: Option<Cause>,
    pub span: Span,
    pub direction: Direction,
}

pub(super) type Candidates = SmallVec<[Candidate; 4]>;

/// Keeps the waits that lead up to `end` with no break longer than `slack`. One that was over long
/// before the bytes came is not what they waited for.
pub(super) fn keep_chain(candidates: &mut Candidates, end: Stamp, slack: Duration) {
    candidates.sort_by_key(|candidate| std::cmp::Reverse(candidate.span.to.time));
    let mut reach = end.time;
    candidates.retain(|candidate| {
        let is_linked = reach.since(candidate.span.to.time) <= slack;
        if is_linked {
            reach = reach.min(candidate.span.from.time);
        }
        is_linked
    });
}

/// Cuts `whole` into parts, in order, each with the wait that it is charged to.
pub(super) fn divide(
    whole: Span,
    candidates: &[Candidate],
    mut part: impl FnMut(Span, Option<&Candidate>),
) {
    let rank = |candidate: &Candidate| (candidate.cause.is_none(), candidate.cause);
    let mut from = whole.from;
    while from.time < whole.to.time {
        let now = from.time;
        let covers = |it: &&Candidate| it.span.from.time <= now && now < it.span.to.time;
        let chosen = candidates.iter().filter(covers).min_by_key(|it| rank(it));
        let displaces = |it: &&Candidate| chosen.is_none_or(|chosen| rank(it) < rank(chosen));
        let rivals = candidates.iter().filter(displaces).map(|it| it.span.from);
        let ends = rivals.filter(|start| start.time > now).chain(chosen.map(|it| it.span.to));
        let to = ends.chain([whole.to]).min_by_key(|stamp| stamp.time).unwrap_or(whole.to);
        let span = Span { from, to };
        part(chosen.and_then(|it| it.span.within(span)).unwrap_or(span), chosen);
        from = to;
    }
}

/// What has been charged to one exchange.
#[derive(Debug, Default)]
pub(super) struct Charges {
    causes: Vec<Delay>,
    phases: Vec<Phase>,
    /// The latest charge, with those that it continues.
    run: Option<Phase>,
}

impl Charges {
    pub fn add(&mut self, cause: Cause, span: Span, direction: Direction) {
        let time = span.length();
        if time.is_zero() {
            return;
        }
        let is_next = |it: &Phase| it.cause == cause && it.span.to.time == span.from.time;
        // Each grant or frame ends a wait, but one of the transport's can span several frames.
        let is_same = |run: &Phase| match cause {
            Cause::Loss | Cause::Receiver | Cause::Network => true,
            _ => run.span.from.packet == span.from.packet,
        };
        let before = self.run.filter(|run| is_next(run) && is_same(run));
        let longest = Span { from: before.map_or(span.from, |run| run.span.from), to: span.to };
        self.run = Some(Phase { cause, span: longest });
        let waits = u32::from(before.is_none());
        self.sum(Delay { cause, time, at_most: None, waits, longest, direction });
        match self.phases.last_mut() {
            Some(last) if is_next(last) => last.span.to = span.to,
            _ => self.phases.push(Phase { cause, span }),
        }
        if self.phases.len() > limits::PHASES {
            self.coarsen();
        }
    }

    /// Merges the two neighbours that together are shortest, under the cause of the longer.
    fn coarsen(&mut self) {
        let merged = |pair: &[Phase]| Span { from: pair[0].span.from, to: pair[1].span.to };
        let pairs = self.phases.windows(2).enumerate();
        let Some((at, pair)) = pairs.min_by_key(|(_, pair)| merged(pair).length()) else { return };
        let longer = pair[usize::from(pair[1].span.length() > pair[0].span.length())];
        self.phases[at] = Phase { span: merged(pair), ..longer };
        self.phases.remove(at + 1);
    }

    pub fn sum(&mut self, more: Delay) {
        let Some(sum) = self.causes.iter_mut().find(|sum| sum.cause == more.cause) else {
            return self.causes.push(more);
        };
        sum.time = sum.time.saturating_add(more.time);
        sum.waits = sum.waits.saturating_add(more.waits);
        if more.longest.length() > sum.longest.length() {
            (sum.longest, sum.direction) = (more.longest, more.direction);
        }
    }

    pub fn total(&self) -> Duration {
        self.causes.iter().map(|delay| delay.time).fold(Duration::ZERO, Duration::saturating_add)
    }

    pub fn waits(&self) -> u32 {
        self.causes.iter().map(|delay| delay.waits).fold(0, u32::saturating_add)
    }

    pub fn absorb(&mut self, other: Self) {
        other.causes.into_iter().for_each(|delay| self.sum(delay));
        self.phases.extend(other.phases);
    }

    pub fn finish(mut self) -> Delays {
        self.phases.sort_by_key(|phase| phase.span.from.time);
        while self.phases.len() > limits::PHASES {
            self.coarsen();
        }
        self.causes.sort_by_key(|delay| (std::cmp::Reverse(delay.time), delay.cause));
        Delays { causes: self.causes, phases: self.phases, ..Delays::default() }
    }

    pub fn memory(&self) -> usize {
        self.causes.capacity() * size_of::<Delay>() + self.phases.capacity() * size_of::<Phase>()
    }
}
