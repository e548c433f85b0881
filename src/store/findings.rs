//! Findings: their places in memory, their words in the spill.

use std::cmp::Reverse;

use serde::{Deserialize, Serialize};

use super::rows::Rows;
use super::side::Chain;
use super::spill::Extent;
use super::{Location, Store};
use crate::finding::{Code, Finding, Severity};
use crate::flow::{Direction, Scope, StreamId};
use crate::tcp::ConnectionId;

/// What the list needs of a finding.
#[derive(Clone, Copy, Debug)]
pub struct FindingRecord {
    pub code: Code,
    pub packet: u32,
    pub connection: u32,
    pub scope: Scope,
    previous: Chain,
    stored: Extent,
}

impl FindingRecord {
    pub fn connection(&self) -> ConnectionId {
        ConnectionId(self.connection.into())
    }

    pub fn location(&self) -> Location {
        Location {
            packet: Some(self.packet.into()),
            connection: Some(self.connection()),
            stream: self.scope.stream(),
            ..Location::default()
        }
    }
}

/// A finding's words.
#[derive(Serialize, Deserialize)]
pub struct StoredFinding {
    pub message: String,
    pub rule: Option<String>,
    pub direction: Option<Direction>,
}

impl StoredFinding {
    pub fn explanation(&self) -> String {
        self.rule.as_ref().map_or(self.message.clone(), |rule| format!("{} ({rule})", self.message))
    }
}

/// All findings, with their order and their counts.
#[derive(Default)]
pub struct Findings {
    records: Vec<FindingRecord>,
    by_packet: Rows,
    /// By [`Severity`].
    counts: [u64; 3],
}

/// Holds for the findings that are listed before this one.
fn order(records: &[FindingRecord], number: u32) -> impl Fn(u32) -> bool {
    let key = |number: u32| (records[number as usize].packet, number);
    move |other| key(other) < key(number)
}

impl Store {
    pub fn add_finding(&mut self, id: ConnectionId, finding: Finding) {
        let Finding { code, message, rule, stamp, direction, scope, .. } = finding;

        let stored = self.records.store(&StoredFinding {
            message,
            rule: rule.map(str::to_owned),
            direction,
        });
        let Findings { records, by_packet, counts } = &mut self.findings;
        let chains = self.connections.get_mut(id, &self.records).chains_mut(scope);
        let previous = std::mem::replace(&mut chains.findings, Chain::to(records.len()));
        let (packet, connection, number) = (stamp.packet as u32, id.0 as u32, records.len() as u32);
        records.push(FindingRecord { code, packet, connection, scope, previous, stored });
        by_packet.insert(number, order(records, number));
        counts[code.severity() as usize] += 1;
    }

    pub fn findings_by_packet(&self) -> &Rows {
        &self.findings.by_packet
    }

    pub fn finding_order(&self, number: u32) -> impl Fn(u32) -> bool {
        order(&self.findings.records, number)
    }

    pub fn finding_count(&self, severity: Severity) -> u64 {
        self.findings.counts[severity as usize]
    }

    pub fn finding_record(&self, number: u32) -> FindingRecord {
        self.findings.records[number as usize]
    }

    pub fn finding(&self, number: u32) -> Option<StoredFinding> {
        self.records.load(self.finding_record(number).stored)
    }

    pub fn findings_of(&self, id: ConnectionId, scope: Scope) -> Vec<u32> {
        let last = self.connection(id).map(|connection| connection.chains(scope).findings);
        let numbers =
            last.unwrap_or_default().numbers(|number| self.findings.records[number].previous);
        numbers.into_iter().map(|number| number as u32).collect()
    }

    /// Why the stream failed comes first, and then the others by severity.
    pub fn ranked_findings_of(&self, id: ConnectionId, stream: StreamId) -> Vec<u32> {
        let mut findings = self.findings_of(id, Scope::Stream(stream));
        findings.sort_by_key(|&number| {
            let code = self.finding_record(number).code;
            Reverse((code == Code::GrpcFailed, code == Code::StreamReset, code.severity()))
        });
        findings
    }

    /// The gravest of a packet's first few findings.
    pub fn worst_finding_at(&self, packet: u64) -> Option<u32> {
        let (rows, packet_of) =
            (&self.findings.by_packet, |n| u64::from(self.finding_record(n).packet));
        let first = rows.position(|number| packet_of(number) < packet);
        let own =
            (first..first + 8).map_while(|row| rows.get(row).filter(|&n| packet_of(n) == packet));
        own.max_by_key(|&number| self.finding_record(number).code.severity())
    }
}
