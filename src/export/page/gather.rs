//! Counts all that is selected, and keeps the streams and findings that the page has room for.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::time::Duration;

use crate::analysis::hops::{Linked, Linker, Sighting, Trace};
use crate::analysis::hosts::HostNames;
use crate::analysis::{Ends, Needs, Report};
use crate::delay::Cause;
use crate::finding::{Finding, Severity};
use crate::flow::{Role, StreamId};
use crate::http::{Exchange, FieldSection};
use crate::limits;
use crate::present::{HopWarnings, Status, StatusClass};
use crate::tcp::ConnectionId;
use crate::time::Timestamp;

/// A selected exchange.
pub struct Stream {
    pub ends: Ends,
    pub exchange: Exchange,
    pub trace: Option<Box<Trace>>,
}

/// The greater is kept longer: failure, then a 4xx, then time, then the earlier.
type Rank = (bool, bool, Duration, Reverse<(u64, ConnectionId, u64)>);

impl Stream {
    /// As far as it was seen.
    pub fn span(&self) -> Duration {
        let Self { exchange, .. } = self;
        exchange.duration().unwrap_or(exchange.last.time.since(exchange.first.time))
    }

    /// It failed, or was refused as a bad request.
    pub fn is_unsuccessful(&self) -> bool {
        self.exchange.has_failed() || Status::of(&self.exchange).class() == StatusClass::ClientError
    }

    pub fn place(&self) -> (u64, ConnectionId, u64) {
        (self.exchange.first.packet, self.ends.id, self.exchange.serial)
    }

    pub fn rank(&self) -> Rank {
        (self.exchange.has_failed(), self.is_unsuccessful(), self.span(), Reverse(self.place()))
    }

    /// Its id on the page.
    pub fn anchor(&self) -> String {
        format!("s{}-{}", self.ends.id.0, self.exchange.serial)
    }

    fn memory(&self) -> usize {
        size_of::<Self>() + self.exchange.sections.iter().map(FieldSection::memory).sum::<usize>()
    }
}

/// A finding, or a warning about a hop.
pub struct Remark {
    pub severity: Severity,
    pub code: &'static str,
    pub message: String,
    pub rule: Option<&'static str>,
    pub packet: u64,
    pub connection: ConnectionId,
    pub stream: Option<StreamId>,
    pub sender: Option<Role>,
}

impl Remark {
    fn of(ends: &Ends, finding: &Finding) -> Self {
        Self {
            severity: finding.code.severity(),
            code: finding.code.name(),
            message: finding.message.clone(),
            rule: finding.rule,
            packet: finding.stamp.packet,
            connection: ends.id,
            stream: finding.scope.stream(),
            sender: finding.direction.map(|way| ends.role(way)),
        }
    }
}

/// The remarks of one code.
#[derive(Default)]
pub struct Remarks {
    pub count: u64,
    pub first: Vec<Remark>,
}

pub enum Item {
    /// A stream that the filter rejects still takes part in the links.
    Sighted(Sighting<Option<Box<Stream>>>),
    Found(Remark),
}

#[derive(Clone)]
pub struct Gatherer;

impl Report for Gatherer {
    type Item = Item;

    fn needs(&self) -> Needs {
        Needs { streams: true, ..Needs::default() }
    }

    fn finding(&mut self, ends: &Ends, finding: &Finding, out: &mut Vec<Item>) {
        out.push(Item::Found(Remark::of(ends, finding)));
    }

    fn requested(
        &mut self,
        ends: &Ends,
        exchange: &Exchange,
        head: &FieldSection,
        out: &mut Vec<Item>,
    ) {
        out.push(Item::Sighted(Sighting::requested(ends, exchange, head)));
    }

    fn rejected(&mut self, ends: &Ends, exchange: &Exchange, out: &mut Vec<Item>) {
        out.push(Item::Sighted(Sighting::ended(ends, exchange, None)));
    }

    fn exchange(&mut self, ends: &Ends, exchange: &Exchange, out: &mut Vec<Item>) {
        let stream = Box::new(Stream { ends: *ends, exchange: exchange.clone(), trace: None });
        out.push(Item::Sighted(Sighting::ended(ends, exchange, Some(stream))));
    }
}

/// Figures of every selected stream, kept or not.
#[derive(Default)]
pub struct Totals {
    pub streams: u64,
    pub failed: u64,
    /// Answered with a 4xx, and not failed.
    pub refused: u64,
    pub period: Option<(Timestamp, Timestamp)>,
    pub causes: BTreeMap<Cause, Duration>,
    /// How many were unsuccessful in the same way, by [`kind_of`].
    pub kinds: BTreeMap<(SocketAddr, String), u64>,
}

/// What unsuccessful streams must share for the summary to tell of them in one sentence.
pub fn kind_of(stream: &Stream) -> (SocketAddr, String) {
    let origin = stream.trace.as_ref().and_then(|trace| trace.error.as_ref());
    let origin = origin.map(|error| error.upstream.name()).unwrap_or_default();
    let sender =
        stream.exchange.failure().map(|it| stream.ends.role(it.sender).name()).unwrap_or_default();
    (
        stream.ends.address(Role::Server),
        format!("{} {origin} {sender}", Status::of(&stream.exchange)),
    )
}

/// The consumer.
pub struct Gathered<'a> {
    names: &'a HostNames,
    linker: Linker<Option<Box<Stream>>>,
    warnings: HopWarnings,
    unsuccessful: BTreeMap<Rank, Box<Stream>>,
    others: BTreeMap<Rank, Box<Stream>>,
    memory: usize,
    pub totals: Totals,
    /// The gravest first.
    pub remarks: BTreeMap<(Reverse<Severity>, &'static str), Remarks>,
}

impl<'a> Gathered<'a> {
    pub fn new(names: &'a HostNames) -> Self {
        let (linker, warnings, unsuccessful, others, memory, totals, remarks) = Default::default();
        Self { names, linker, warnings, unsuccessful, others, memory, totals, remarks }
    }

    pub fn take(&mut self, item: Item) {
        match item {
            Item::Found(remark) => self.remark(remark),
            Item::Sighted(sighting) => {
                let bytes = sighting.payload().and_then(Option::as_deref).map_or(0, Stream::memory);
                self.linker.take(sighting, bytes);
                self.take_linked();
            }
        }
    }

    /// The streams that are kept, in the order in which they began.
    pub fn finish(&mut self) -> Vec<Stream> {
        self.linker.release(u64::MAX);
        self.take_linked();
        let pools = [&mut self.unsuccessful, &mut self.others].map(std::mem::take);
        let mut kept: Vec<_> = pools.into_iter().flatten().map(|(_, stream)| *stream).collect();
        kept.sort_by_key(Stream::place);
        kept
    }

    fn remark(&mut self, remark: Remark) {
        let remarks = self.remarks.entry((Reverse(remark.severity), remark.code)).or_default();
        remarks.count += 1;
        if remarks.first.len() < limits::PAGE_FINDINGS {
            remarks.first.push(remark);
        }
    }

    fn take_linked(&mut self) {
        while let Some(Linked { payload, trace, .. }) = self.linker.pop() {
            let Some(mut stream) = payload else { continue };
            let warnings = trace.as_ref().map(|it| self.warnings.of(it, &stream.ends, self.names));
            for warning in warnings.into_iter().flatten() {
                self.remark(Remark::of(&stream.ends, &warning));
            }
            stream.trace = trace;
            self.totals.add(&stream);
            self.keep(stream);
        }
    }

    /// However many fail, a quarter of the room stays for the slowest of the others.
    fn keep(&mut self, stream: Box<Stream>) {
        self.memory += stream.memory();
        let pool = if stream.is_unsuccessful() { &mut self.unsuccessful } else { &mut self.others };
        pool.insert(stream.rank(), stream);
        while self.unsuccessful.len() + self.others.len() > limits::PAGE_STREAMS
            || self.memory > limits::PAGE_BYTES
        {
            let is_crowded = self.unsuccessful.len() > 3 * self.others.len();
            let pool = if is_crowded { &mut self.unsuccessful } else { &mut self.others };
            let Some((_, least)) = pool.pop_first() else { break };
            self.memory -= least.memory();
        }
    }
}

impl Totals {
    fn add(&mut self, stream: &Stream) {
        let exchange = &stream.exchange;
        self.streams += 1;
        self.failed += u64::from(exchange.has_failed());
        let (first, last) = self.period.get_or_insert((exchange.first.time, exchange.last.time));
        (*first, *last) = (exchange.first.time.min(*first), exchange.last.time.max(*last));
        for delay in &exchange.delays.causes {
            let total = self.causes.entry(delay.cause).or_default();
            *total = total.saturating_add(delay.time);
        }
        if stream.is_unsuccessful() {
            self.refused += u64::from(!exchange.has_failed());
            let kind = kind_of(stream);
            if self.kinds.len() < limits::STATS_KEYS || self.kinds.contains_key(&kind) {
                *self.kinds.entry(kind).or_default() += 1;
            }
        }
    }
}
