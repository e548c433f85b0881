//! The closing summary: what was read, what was skipped, and what to try next.

use std::cmp::Reverse;

use crate::engine::{Cases, Tally};
use crate::net::NotTcp;
use crate::session::Protocol;
use crate::tcp::ConnectionId;
use crate::text::{counted, grouped};

/// Kinds of other traffic that are named.
const KINDS: usize = 6;

/// The counts and what was written come last, where the eye looks for them.
pub fn lines(tally: &Tally) -> Vec<String> {
    let mut lines: Vec<_> = tally.warnings.iter().map(|text| format!("warning: {text}")).collect();
    for (trouble, cases) in &tally.tls {
        let is_quic = |id: &ConnectionId| id.quic_index().is_some();
        let noun = match cases.examples.keys().next() {
            Some(lowest) if is_quic(lowest) => "QUIC connection",
            _ if tally.protocols.keys().any(|it| it.is_quic()) => "TLS or QUIC connection",
            _ => "TLS connection",
        };
        let connections = counted(cases.count, noun);
        let advice = trouble.advice();
        lines.push(format!("{connections}: {trouble}{}\n  Next: {advice}.", examples(cases)));
    }
    if tally.limits.count > 0 {
        let connections = counted(tally.limits.count, "connection");
        lines.push(format!("warning: {connections} passed a limit{}", examples(&tally.limits)));
    }
    if tally.http_connections() == 0 {
        lines.push(instead(tally));
    }
    lines.push(counts(tally));
    lines.extend_from_slice(&tally.remarks);
    lines
}

/// The same as one text, for the browser.
pub fn describe(tally: &Tally) -> String {
    lines(tally).join("\n")
}

fn examples(cases: &Cases) -> String {
    let mut text: String =
        cases.examples.iter().map(|(id, about)| format!("\n  connection {id} {about}")).collect();
    let more = cases.count - cases.examples.len() as u64;
    if more > 0 {
        text +=
            &format!("\n  and {} more; `h2scope export --per connection` lists all", grouped(more));
    }
    text
}

fn connections((protocol, &count): (&Protocol, &u64)) -> String {
    counted(count, &format!("{} connection", protocol.title()))
}

fn other_tcp_connections<'a>(
    tally: &Tally,
    known: impl Iterator<Item = (&'a Protocol, &'a u64)>,
) -> u64 {
    let on_tcp = known.filter(|(protocol, _)| !protocol.is_quic()).map(|(_, count)| count);
    tally.tcp_connections.saturating_sub(on_tcp.sum())
}

fn instead(tally: &Tally) -> String {
    let named = || tally.protocols.iter().rev().filter(|(it, _)| **it != Protocol::Unknown);
    let mut held: Vec<_> = named().map(connections).collect();
    let unnamed = other_tcp_connections(tally, named());
    if unnamed > 0 {
        held.push(counted(unnamed, "other TCP connection"));
    }
    let mut others: Vec<_> = tally.not_tcp.iter().collect();
    others.sort_by_key(|&(_, &count)| Reverse(count));
    let packets =
        |(kind, &count): (&NotTcp, &u64)| format!("{} ({kind})", counted(count, "packet"));
    held.extend(others.into_iter().take(KINDS).map(packets));
    let mut text = match held.is_empty() {
        true => "no HTTP found: the capture has no packets".to_owned(),
        false => format!("no HTTP found; the capture holds {}", held.join(", ")),
    };
    if tally.protocols.keys().any(|protocol| protocol.version().is_some()) {
        text += "\n  --http leaves that version out.";
    }
    if tally.not_tcp.contains_key(&NotTcp::Quic) {
        text += "\n  QUIC is read if --http has 3, and its handshake is in the capture or its secret in --keylog.";
    }
    text
}

fn counts(tally: &Tally) -> String {
    let some = |count: u64, text: String| (count > 0).then_some(text);
    let noun = |count, noun| some(count, counted(count, noun));
    let adjective = |count, word| some(count, format!("{} {word}", grouped(count)));
    let joined = |parts: Vec<Option<String>>| {
        Some(parts.into_iter().flatten().collect::<Vec<_>>().join(", ")).filter(|s| !s.is_empty())
    };
    let flawed = joined(vec![
        adjective(tally.partial_blocks, "partial"),
        adjective(tally.failed_blocks, "failed"),
    ]);
    let mut text = format!(
        "{}, {}, {}",
        counted(tally.packets, "packet"),
        joined(tally.read.iter().rev().map(|read| Some(connections(read))).collect())
            .unwrap_or_else(|| counted(0, "HTTP connection")),
        counted(tally.blocks, "header block"),
    );
    text.extend(flawed.map(|flawed| format!(" ({flawed})")));
    let damage = joined(vec![
        noun(tally.late_starts, "late start"),
        noun(tally.gaps, "gap"),
        noun(tally.unknown_fields, "unknown field"),
    ]);
    text.extend(damage.map(|damage| format!("; {damage}")));
    let (mut skipped, mut other_packets) = (Vec::new(), 0);
    for (kind, &count) in &tally.not_tcp {
        match kind {
            NotTcp::Fragment => {}
            _ if kind.is_skipped() => {
                skipped.push(Some(format!("{} ({kind})", counted(count, "packet"))))
            }
            _ => other_packets += count,
        }
    }
    skipped.truncate(KINDS);
    let other_connections = other_tcp_connections(tally, tally.read.iter());
    let other_quic = tally.protocols.get(&Protocol::Quic).copied().unwrap_or(0);
    let bytes = counted(tally.skipped_bytes, "byte");
    skipped.extend([
        noun(other_connections, "other TCP connection"),
        noun(other_quic, "other QUIC connection"),
        some(other_packets, format!("{} without TCP", counted(other_packets, "packet"))),
        some(tally.skipped_bytes, format!("{bytes} in front of a frame or a head")),
    ]);
    let skipped = joined(skipped).filter(|_| tally.http_connections() > 0);
    text.extend(skipped.map(|skipped| format!("; skipped {skipped}")));
    text
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn silent_and_unknown_connections_are_counted_together() {
        let protocols = [(Protocol::Unknown, 1)].into();
        let tally = Tally { tcp_connections: 2, protocols, ..Tally::default() };
        assert_eq!(instead(&tally), "no HTTP found; the capture holds 2 other TCP connections");
    }
}
