//! Hops in words.

use std::net::SocketAddr;

use super::hosts::address_name;
use crate::analysis::hops::{ErrorOrigin, FieldChange, Hop, StreamRef, Trace, Upstream};
use crate::analysis::hosts::HostNames;
use crate::http::grpc;
use crate::text::{self, counted, excerpt};

/// Dropped fields that a line names.
const NAMED_FIELDS: usize = 3;

/// `connection 0, stream 7`.
pub fn stream_name(stream: &StreamRef) -> String {
    format!("connection {}, stream {}", stream.connection(), stream.stream)
}

fn status_name(status: Option<u16>, grpc_status: Option<u32>) -> String {
    match (grpc_status.filter(|&code| code != 0), status) {
        (Some(code), _) => {
            grpc::status_name(code).map_or_else(|| format!("gRPC status {code}"), str::to_owned)
        }
        (_, Some(status)) => status.to_string(),
        _ => "reset".to_owned(),
    }
}

/// What the backend did.
fn deed(upstream: &Upstream) -> String {
    match upstream {
        Upstream::SameError => "sent it".to_owned(),
        Upstream::Answered { status, grpc_status } => {
            format!("answered {}", status_name(Some(*status), *grpc_status))
        }
        Upstream::ClosedConnection => "closed the connection".to_owned(),
        Upstream::ResetConnection => "reset the connection".to_owned(),
        Upstream::ResetStream(error) => format!("reset the stream with {error}"),
        Upstream::Refused => "refused the request".to_owned(),
        Upstream::Silent(wait) => format!("had not finished after {}", text::duration(*wait)),
    }
}

/// `502 made by 10.0.0.2:443: its backend 10.0.0.3:80 closed the connection`.
pub fn error_origin(error: &ErrorOrigin, proxy: SocketAddr, names: &HostNames) -> String {
    let [proxy, backend] = [proxy, error.attempt.server].map(|it| address_name(it, names));
    let what = status_name(error.status, error.grpc_status);
    match error.is_made_by_proxy() {
        true => format!("{what} made by {proxy}: its backend {backend} {}", deed(&error.upstream)),
        false => format!("{what} came from {backend}, and {proxy} passed it on"),
    }
}

/// What a link rests on.
pub fn evidence(hop: &Hop) -> String {
    match hop.rests_on_id() {
        true => format!("inferred from {}", hop.evidence),
        false => "inferred from the same request, nested in time".to_owned(),
    }
}

/// `x-a, x-b and 2 more`, of the request's fields that the hop dropped of its own accord.
pub fn dropped(hop: &Hop) -> Option<String> {
    let names: Vec<_> = hop.dropped().take(NAMED_FIELDS).map(|it| excerpt(&it.name)).collect();
    match hop.dropped().count() - names.len() {
        _ if names.is_empty() => None,
        0 => Some(names.join(", ")),
        more => Some(format!("{} and {more} more", names.join(", "))),
    }
}

/// `0.4 ms on the way in, 0.1 ms on the way out`.
pub fn time_in(hop: &Hop) -> String {
    let back = hop.response_time.map(|time| format!(", {} on the way out", text::duration(time)));
    format!("{} on the way in{}", text::duration(hop.request_time), back.unwrap_or_default())
}

/// `name: value`, or `name: before → after`.
pub fn change(change: &FieldChange) -> String {
    let values = [&change.before, &change.after].into_iter().flatten();
    let values: Vec<_> = values.map(|value| text::printable(value)).collect();
    format!("{}: {}", text::printable(&change.name), values.join(" → "))
}

/// For a column: `from 0/7, dropped x_api_key`, or `to 4/1: backend closed the connection`.
pub fn brief(trace: &Trace) -> String {
    let name = |stream: &StreamRef| format!("{}/{}", stream.connection(), stream.stream);
    let from = trace.hop.as_ref().map(|hop| match dropped(hop) {
        Some(names) => format!("from {}, dropped {names}", name(&hop.cause)),
        None => format!("from {}", name(&hop.cause)),
    });
    let to = match &trace.passed_on[..] {
        [] => None,
        [only] => Some(name(only)),
        all => Some(counted(all.len() as u64, "stream")),
    };
    let to = to.map(|to| match trace.error.as_ref().filter(|error| error.is_made_by_proxy()) {
        Some(error) => format!("to {to}: backend {}", deed(&error.upstream)),
        None => format!("to {to}"),
    });
    [from, to].into_iter().flatten().collect::<Vec<_>>().join("; ")
}
