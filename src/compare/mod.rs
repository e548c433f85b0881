//! The same header lists under each compression format.
//!
//! A dozen tables or more for each of thousands of open connections would not fit in memory.
//! So a direction's lists wait in a [`spool`] until it ends, and then go through every format.

pub mod capture;
mod format;
pub mod har;
mod render;
mod spool;
#[cfg(test)]
mod tests;
mod trial;

use std::collections::BTreeMap;
use std::io;

pub use self::format::Format;
use self::spool::{Spool, Waiting};
pub use self::trial::Outcome;
use self::trial::Trial;
use crate::compression::Header;
use crate::hpack::Context;
use crate::hpack::codec::TableSize;

/// One direction of one connection, which is one compression context.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Channel {
    pub connection: u64,
    pub is_reverse: bool,
}

/// Blocks, and their bytes before and after compression.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Volume {
    pub blocks: u64,
    /// Of names and values.
    pub plain_bytes: u64,
    pub wire_bytes: u64,
}

impl Volume {
    fn add(&mut self, fields: &[Header], wire_bytes: u64) {
        self.blocks += 1;
        self.plain_bytes += plain_bytes(fields);
        self.wire_bytes += wire_bytes;
    }

    /// Wire bytes over name and value bytes; `None` without any of those.
    pub fn ratio(&self) -> Option<f64> {
        (self.plain_bytes > 0).then(|| self.wire_bytes as f64 / self.plain_bytes as f64)
    }
}

fn plain_bytes(fields: &[Header]) -> u64 {
    fields.iter().map(|field| (field.name.len() + field.value.len()) as u64).sum()
}

/// The figures of a finished comparison.
#[derive(Debug, Default)]
pub struct Report {
    pub contexts: u64,
    pub blocks: u64,
    pub fields: u64,
    pub plain_bytes: u64,
    /// Left out of every other figure.
    pub unknown_fields: u64,
    /// The blocks whose encoded size the input tells.
    pub sent: Volume,
    /// By table size as given, and then from the oldest format.
    pub outcomes: Vec<Outcome>,
}

/// Takes header lists, and encodes them in every format at every table size.
pub struct Comparison {
    report: Report,
    spool: Spool,
    open: BTreeMap<Channel, (Context, Waiting)>,
}

impl Comparison {
    pub fn new(table_sizes: &[TableSize]) -> Self {
        let each = |&size: &TableSize| Format::all().map(move |codec| Outcome::new(codec, size));
        let outcomes = table_sizes.iter().flat_map(each).collect();
        let report = Report { outcomes, ..Report::default() };
        Self { report, spool: Spool::new(), open: BTreeMap::new() }
    }

    /// Adds a channel's next list. The first one's `context` holds for all.
    pub fn add(
        &mut self,
        channel: Channel,
        context: Context,
        fields: &[Header],
        sent_bytes: Option<u64>,
    ) -> io::Result<()> {
        self.report.blocks += 1;
        self.report.fields += fields.len() as u64;
        self.report.plain_bytes += plain_bytes(fields);
        if let Some(sent_bytes) = sent_bytes {
            self.report.sent.add(fields, sent_bytes);
        }
        let (_, waiting) =
            self.open.entry(channel).or_insert_with(|| (context, Waiting::default()));
        self.spool.push(waiting, fields)?;
        if self.spool.is_crowded() {
            self.open.values_mut().try_for_each(|(_, waiting)| self.spool.flush(waiting))?;
        }
        Ok(())
    }

    pub fn leave_out(&mut self, unknown_fields: usize) {
        self.report.unknown_fields += unknown_fields as u64;
    }

    /// Encodes the lists of both directions. The connection's number is then free again.
    pub fn end_connection(&mut self, connection: u64) -> io::Result<()> {
        for is_reverse in [false, true] {
            let Some((context, waiting)) = self.open.remove(&Channel { connection, is_reverse })
            else {
                continue;
            };
            self.report.contexts += 1;
            let outcomes = self.report.outcomes.iter_mut();
            let mut trials: Vec<_> = outcomes.map(|outcome| Trial::new(outcome, context)).collect();
            self.spool
                .drain(waiting, |lists| trials.iter_mut().for_each(|trial| trial.run(lists)))?;
        }
        Ok(())
    }

    /// Ends the connections that are still open.
    pub fn end_all(&mut self) -> io::Result<()> {
        while let Some((channel, _)) = self.open.first_key_value() {
            self.end_connection(channel.connection)?;
        }
        Ok(())
    }

    pub fn finish(mut self) -> io::Result<Report> {
        self.end_all()?;
        Ok(self.report)
    }
}
