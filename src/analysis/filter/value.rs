//! The values that names have, and their types.

use std::net::IpAddr;

/// One value of a name.
#[derive(Clone, Copy, Debug)]
pub(super) enum Value<'a> {
    Text(&'a [u8]),
    Number(u64),
    Address(IpAddr),
    /// The field is there, but the capture does not determine its value.
    Unknown,
}

/// What a name's values are, and so how a literal beside it is read.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Type {
    Text,
    /// Text that Wireshark has as an integer.
    Digits,
    Number,
    GrpcStatus,
    Frame,
    Http3Frame,
    Finding,
    Duration,
    /// In tenths: 1.1 is 11.
    Version,
    Address,
    /// It can only be present.
    Flag,
}

/// The candidate most like `typed`.
pub(super) fn nearest<'a>(
    typed: &str,
    candidates: impl IntoIterator<Item = &'a str>,
) -> Option<&'a str> {
    let typed: String = typed.to_ascii_lowercase().chars().take(64).collect();
    let likeness = |candidate: &str| {
        let candidate = candidate.to_ascii_lowercase();
        strsim::normalized_damerau_levenshtein(&typed, &candidate)
            + strsim::jaro_winkler(&typed, &candidate)
    };
    candidates.into_iter().max_by(|a, b| likeness(a).total_cmp(&likeness(b)))
}
