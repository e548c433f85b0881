//! draft-ietf-httpbis-header-compression-03: fields are emitted as they are read, and an evicted
//! or substituted entry leaves the reference set without being emitted.

use super::rules::{Emission, Layout, Rules, Strings};
use super::{draft00, tables::draft03 as tables};
use crate::hpack::Context;

pub fn rules(context: Context) -> Rules {
    Rules {
        layout: Layout::Initial(match context {
            Context::Request => &tables::REQUEST,
            Context::Response => &tables::RESPONSE,
        }),
        literals: &draft00::LITERALS,
        // The prose has no prefix here; the figures and real encoders have 8 bits.
        strings: Strings::Prefixed,
        emission: Emission::Immediate,
        context_updates: false,
    }
}

/// The grammar of §4.1.2: a token in lower case, perhaps after a colon.
pub fn is_header_name(name: &[u8]) -> bool {
    let token = name.strip_prefix(b":").unwrap_or(name);
    let is_allowed = |byte: &u8| {
        byte.is_ascii_lowercase() || byte.is_ascii_digit() || b"!#$%&'*+-.^_`|~".contains(byte)
    };
    !token.is_empty() && token.iter().all(is_allowed)
}
