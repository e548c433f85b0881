//! The request and trace ids that proxies pass on.

use std::hash::{BuildHasher, Hash};

use foldhash::quality::FixedState;
use smallvec::SmallVec;

use crate::compression::Header;
use crate::http::FieldSection;

/// Fields whose whole value names a request or a span.
const NAMES: [&str; 18] = [
    "x-request-id",
    "traceparent",
    "x-correlation-id",
    "request-id",
    "correlation-id",
    "x-trace-id",
    "b3",
    "x-b3-traceid",
    "x-b3-spanid",
    "uber-trace-id",
    "x-amzn-trace-id",
    "x-cloud-trace-context",
    "x-datadog-trace-id",
    "sentry-trace",
    "grpc-trace-bin",
    "x-client-trace-id",
    "x-ms-client-request-id",
    "cf-ray",
];
/// By a name's length, the low bits of the last bytes of those in [`NAMES`]. It rules out most fields.
const ENDINGS: [u32; 32] = {
    let (mut endings, mut number) = ([0; 32], 0);
    while number < NAMES.len() {
        let name = NAMES[number].as_bytes();
        endings[name.len()] |= 1 << (name[name.len() - 1] % 32);
        number += 1;
    }
    endings
};
/// A shorter value could stand in a field of another name by chance.
const DISTINCTIVE_LEN: usize = 8;

/// An id, by its hash.
#[derive(Clone, Copy, Debug)]
pub(super) struct Id {
    pub field: &'static str,
    pub hash: u64,
}

pub(super) type Ids = SmallVec<[Id; 2]>;

/// The same in every run.
pub(super) fn hash(value: impl Hash) -> u64 {
    FixedState::default().hash_one(value)
}

/// The part of a value that stays when a hop starts a span of its own.
fn trace_id<'a>(field: &str, value: &'a [u8]) -> Option<&'a [u8]> {
    let mut ends = memchr::memchr3_iter(b'-', b':', b'/', value).chain([value.len()]);
    match field {
        "traceparent" => value.get(ends.next()? + 1..ends.next()?),
        "b3" | "uber-trace-id" | "x-cloud-trace-context" | "sentry-trace" => {
            value.get(..ends.next()?)
        }
        "x-amzn-trace-id" => {
            value.split(|&byte| byte == b';').find_map(|part| part.strip_prefix(b"Root="))
        }
        _ => None,
    }
}

#[inline]
fn known_name(name: &[u8]) -> Option<&'static str> {
    if ENDINGS.get(name.len())? >> (name.last()? % 32) & 1 == 0 {
        return None;
    }
    NAMES.iter().copied().find(|known| known.as_bytes() == name)
}

/// Only captured fields count.
pub(super) fn of(section: &FieldSection) -> Ids {
    let fields = section.list.fields.iter().enumerate();
    let captured = fields.filter(|&(index, _)| !section.is_assumed(index));
    among(captured.filter_map(|(_, field)| section.list.header(field)))
}

/// Only the first field of each name counts.
pub(super) fn among<'a>(headers: impl Iterator<Item = Header<'a>>) -> Ids {
    let mut ids = Ids::new();
    for header in headers {
        let Some(name) = known_name(header.name) else {
            continue;
        };
        if ids.iter().any(|id| id.field == name) {
            continue;
        }
        // W3C Trace Context §3.2.2.3: an id of zeros is no id. Nor is B3's bare `0` or `1`.
        let is_id = |value: &&[u8]| {
            value.iter().any(|byte| !matches!(byte, b'0' | b'-'))
                && (name != "b3" || value.len() > 1)
        };
        let trace = trace_id(name, header.value);
        if trace.is_some_and(|trace| !is_id(&trace)) {
            continue;
        }
        for value in [Some(header.value), trace].into_iter().flatten().filter(is_id) {
            let hash = hash(((value.len() < DISTINCTIVE_LEN).then_some(name), value));
            if ids.iter().all(|id| id.hash != hash) {
                ids.push(Id { field: name, hash });
            }
        }
    }
    ids
}

/// Those of `ids` that are among `others`.
pub(super) fn shared<'a>(ids: &'a [Id], others: &'a [Id]) -> impl Iterator<Item = &'a Id> {
    ids.iter().filter(|id| others.iter().any(|other| other.hash == id.hash))
}
