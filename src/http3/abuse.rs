//! Legal uses of QPACK that do harm (RFC 9204 §7).

use super::listener::Place;
use super::output::Output;
use crate::finding::{Code, Finding};
use crate::http::{FieldSection, sensitive};
use crate::text::{counted, excerpt};

/// As for HPACK, so that a finding means the same in both versions.
const EXPANDED_BYTES: usize = 128 * 1024;
const EXPANSION: usize = 100;
const NOTED_NAMES: usize = 16;
const LONGEST_NAME: usize = 64;

pub(super) fn expansion(section: &FieldSection) -> Option<Finding> {
    let (list, envelope) = (&section.list, &section.envelope);
    let plain = if list.all_text().len() >= EXPANDED_BYTES { list.plain_bytes() } else { 0 };
    (plain >= EXPANDED_BYTES && (plain / EXPANSION) as u64 >= envelope.wire_bytes).then(|| {
        let (wire, plain) = (counted(envelope.wire_bytes, "byte"), counted(plain as u64, "byte"));
        let text = format!("a section of {wire} expands to {plain}");
        Finding::new(Code::HeaderExpansion, envelope.last, text).under("RFC 9204 §7.3")
    })
}

/// The credentials that one encoder has been seen to insert.
#[derive(Debug, Default)]
pub(super) struct Credentials(Vec<Box<[u8]>>);

impl Credentials {
    /// Notes the new ones among the insertions that were last decoded into the scratch section.
    pub fn note(&mut self, place: Place, out: &mut Output<'_, '_>) {
        let (list, known) = (&out.context.scratch.list, self.0.len());
        // An entry without a value only saves sending the name.
        let headers = list.fields.iter().filter_map(|field| list.header(field));
        for name in headers.filter(|header| !header.value.is_empty()).map(|header| header.name) {
            if name.len() <= LONGEST_NAME
                && self.0.len() < NOTED_NAMES
                && !self.0.iter().any(|noted| **noted == *name)
                && sensitive::is_credential(name)
            {
                self.0.push(name.into());
            }
        }
        for name in &self.0[known..] {
            let name = excerpt(name);
            let text =
                format!("{name} was put into the dynamic table, where its value can be probed");
            out.fault(place, Code::CredentialIndexed, "RFC 9204 §7.1.3", text);
        }
    }
}
