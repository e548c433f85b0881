//! What a run met, for the closing summary.

use std::collections::BTreeMap;

use crate::analysis::{ConnectionInfo, TlsTrouble};
use crate::net::NotTcp;
use crate::session::Protocol;
use crate::tcp::ConnectionId;

/// Connections that are named for each kind of trouble.
const EXAMPLES: usize = 3;

/// How many connections had something, and a word on the first few.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Cases {
    pub count: u64,
    pub examples: BTreeMap<ConnectionId, String>,
}

impl Cases {
    fn add(&mut self, id: ConnectionId, describe: impl FnOnce() -> String) {
        self.count += 1;
        if self.examples.len() < EXAMPLES
            || self.examples.last_key_value().is_some_and(|(&last, _)| id < last)
        {
            self.examples.insert(id, describe());
            self.trim();
        }
    }

    fn absorb(&mut self, mut other: Self) {
        self.count += other.count;
        self.examples.append(&mut other.examples);
        self.trim();
    }

    fn trim(&mut self) {
        while self.examples.len() > EXAMPLES {
            self.examples.pop_last();
        }
    }
}

/// A filter changes none of this.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Tally {
    pub packets: u64,
    pub not_tcp: BTreeMap<NotTcp, u64>,
    pub tcp_connections: u64,
    /// Of the connections that carried data.
    pub protocols: BTreeMap<Protocol, u64>,
    /// Those of them that were read as HTTP.
    pub read: BTreeMap<Protocol, u64>,
    pub blocks: u64,
    pub partial_blocks: u64,
    pub failed_blocks: u64,
    pub unknown_fields: u64,
    pub gaps: u64,
    pub late_starts: u64,
    pub skipped_bytes: u64,
    pub tls: BTreeMap<TlsTrouble, Cases>,
    pub limits: Cases,
    /// Parts of the inputs that could not be read. Safe to print.
    pub warnings: Vec<String>,
    /// What an output says of itself, which a filter does change. Safe to print.
    pub remarks: Vec<String>,
}

impl Tally {
    pub fn http_connections(&self) -> u64 {
        self.read.values().sum()
    }

    /// A packet has turned out to belong to a connection after all.
    pub(super) fn uncount(&mut self, kind: NotTcp) {
        self.not_tcp.entry(kind).and_modify(|count| *count -= 1);
        self.not_tcp.retain(|_, count| *count > 0);
    }

    pub(super) fn add(&mut self, info: &ConnectionInfo) {
        *self.protocols.entry(info.description.protocol).or_default() += 1;
        if info.is_read {
            *self.read.entry(info.description.protocol).or_default() += 1;
        }
        for side in info.sides.iter() {
            self.blocks += side.blocks;
            self.partial_blocks += side.partial_blocks;
            self.failed_blocks += side.failed_blocks;
            self.unknown_fields += side.unknown_fields;
            self.gaps += side.gaps;
            self.skipped_bytes += side.skipped_bytes;
        }
        self.late_starts += u64::from(info.sides.iter().any(|side| side.started_late));
        if let Some(trouble) = info.tls_trouble() {
            self.tls.entry(trouble).or_default().add(info.ends.id, || {
                let summary = info.tls_summary().filter(|summary| !summary.is_empty());
                let server = info.ends.address(crate::flow::Role::Server);
                summary.map_or_else(
                    || format!("to {server}"),
                    |summary| format!("to {server}: {summary}"),
                )
            });
        }
        if let Some(limit) = &info.limit {
            self.limits.add(info.ends.id, || limit.clone());
        }
    }

    pub(super) fn absorb(&mut self, mut other: Self) {
        self.packets += other.packets;
        self.tcp_connections += other.tcp_connections;
        self.blocks += other.blocks;
        self.partial_blocks += other.partial_blocks;
        self.failed_blocks += other.failed_blocks;
        self.unknown_fields += other.unknown_fields;
        self.gaps += other.gaps;
        self.late_starts += other.late_starts;
        self.skipped_bytes += other.skipped_bytes;
        add_counts(&mut self.not_tcp, other.not_tcp);
        add_counts(&mut self.protocols, other.protocols);
        add_counts(&mut self.read, other.read);
        other
            .tls
            .into_iter()
            .for_each(|(trouble, cases)| self.tls.entry(trouble).or_default().absorb(cases));
        self.limits.absorb(other.limits);
        self.warnings.append(&mut other.warnings);
    }
}

fn add_counts<K: Ord>(sums: &mut BTreeMap<K, u64>, more: BTreeMap<K, u64>) {
    more.into_iter().for_each(|(kind, count)| *sums.entry(kind).or_default() += count);
}
