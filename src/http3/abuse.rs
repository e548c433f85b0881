//! Legal uses of QPACK that do harm (RFC 9204 §7).

use super::listener::Place;
use super::output::Output;
use crate::finding::{Code, Finding};
use crate::http::{FieldSection, abuse};

pub(super) fn expansion(section: &FieldSection) -> Option<Finding> {
    let text = abuse::expansion(section)?;
    Some(Finding::new(Code::HeaderExpansion, section.envelope.last, text).under("RFC 9204 §7.3"))
}

/// The credentials that one encoder has been seen to insert.
#[derive(Debug, Default)]
pub(super) struct Credentials(abuse::Credentials);

impl Credentials {
    /// Notes the new ones among the insertions that were last decoded into the scratch section.
    pub fn note(&mut self, place: Place, out: &mut Output<'_, '_>) {
        let list = &out.context.scratch.list;
        // An entry without a value only saves sending the name.
        let headers = list.fields.iter().filter_map(|field| list.header(field));
        let names = headers.filter(|header| !header.value.is_empty()).map(|header| header.name);
        for text in names.filter_map(|name| self.0.note(name)).collect::<Vec<_>>() {
            out.fault(place, Code::CredentialIndexed, "RFC 9204 §7.1.3", text);
        }
    }
}
