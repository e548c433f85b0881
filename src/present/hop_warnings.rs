//! The findings that rest on links across a proxy. Links are made after filtering, so no filter
//! sees these.

use std::collections::BTreeSet;
use std::net::SocketAddr;

use super::hops as words;
use super::hosts::address_name;
use crate::analysis::Ends;
use crate::analysis::hops::{StreamRef, Trace};
use crate::analysis::hosts::HostNames;
use crate::finding::{Code, Finding};
use crate::flow::{Role, Scope};
use crate::limits;
use crate::text::excerpt;

/// Makes the warnings of a run, and tells each proxy's dropped field once.
#[derive(Default)]
pub struct HopWarnings {
    told: BTreeSet<(SocketAddr, String)>,
}

impl HopWarnings {
    /// `ends` are those of the trace's own connection.
    pub fn of(&mut self, trace: &Trace, ends: &Ends, names: &HostNames) -> Vec<Finding> {
        let StreamRef { stream, first, server, .. } = trace.stream;
        let mut warnings = Vec::new();
        let mut warn = |code, sender, stamp, message: String| {
            let direction =
                if sender == Role::Client { ends.client } else { ends.client.opposite() };
            warnings
                .push(Finding::new(code, stamp, message).sent(direction, Scope::Stream(stream)));
        };
        if let Some(hop) = trace.hop.as_ref().filter(|hop| hop.is_rejected) {
            let [proxy, backend] = [hop.cause.server, server].map(|it| address_name(it, names));
            for name in hop.dropped().map(|change| excerpt(&change.name)) {
                let message = format!(
                    "{proxy} dropped `{name}` from the request of {}, and {backend} rejected it; \
                     the link is {}",
                    words::stream_name(&hop.cause),
                    words::evidence(hop),
                );
                if self.told.len() < limits::HOP_WARNINGS
                    && self.told.insert((hop.cause.server, name))
                {
                    warn(Code::DroppedField, Role::Client, first, message);
                }
            }
        }
        if let Some(error) = trace.error.as_ref().filter(|error| error.is_made_by_proxy()) {
            let message = format!(
                "{}; inferred from {}",
                words::error_origin(error, server, names),
                words::stream_name(&error.attempt),
            );
            warn(Code::ProxyError, Role::Server, error.stamp, message);
        }
        warnings
    }
}
