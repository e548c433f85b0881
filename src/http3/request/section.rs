//! Decodes a field section, and tells its part in the exchange.

use super::{Phase, Request};
use crate::compression::ErrorKind;
use crate::compression::block::Source;
use crate::finding::{Code, Finding};
use crate::flow::{PerDirection, Role, Scope};
use crate::http::{self, Cut, Decoded, Envelope, Event, FieldSection, Kind, Version};
use crate::http3::abuse;
use crate::http3::listener::Place;
use crate::http3::output::Output;
use crate::http3::peer::Peer;
use crate::http3::push::Promise;
use crate::limits;

impl Request {
    pub(super) fn section(
        &mut self,
        envelope: Envelope,
        wire: &[u8],
        push_id: Option<u64>,
        peers: &mut PerDirection<Peer>,
        out: &mut Output<'_, '_>,
    ) {
        let Envelope { direction, stream, offset, last, cut, .. } = envelope;
        let (place, role) = (Place { direction, stream, offset, stamp: last }, out.role(direction));
        let section = &mut *out.context.scratch;
        section.begin(Version::Http3, envelope);
        if peers[direction].qpack.section(wire, stream, last.packet, &mut section.list) {
            for index in 0..section.list.fields.len() {
                if matches!(section.list.fields[index].source, Source::Dynamic { .. }) {
                    section.infer(index).is_assumed = true;
                }
            }
        }
        if cut.is_some() {
            section.list.errors.retain(|error| error.kind != ErrorKind::Truncated);
        }
        let has_unknown = section.list.has_unknown();
        if has_unknown {
            out.context.assumptions.apply(section);
        }
        section.kind = self.classify(section, role);
        // Only a request with `:protocol` has a fifth pseudo-header.
        if role == Role::Client
            && section.list.fields.get(4).and_then(|it| section.list.name(it)?.first())
                == Some(&b':')
        {
            let protocol = section.value(":protocol").unwrap_or_default();
            peers[direction].uses_webtransport |= protocol.starts_with(b"webtransport");
        }
        // The stream's FIN is no part of a frame. Only trailers are sure to be followed by it.
        section.envelope.end_stream = section.kind == Kind::Trailers;
        if has_unknown {
            http::add_guesses(section);
        }
        out.decode_faults(place, Code::QpackSection, "field section");
        if cut == Some(Cut::TooLarge) {
            let text =
                format!("the header block limit of {} bytes is passed", limits::HEADER_BLOCK);
            out.fault(place, Code::Limit, "", text);
        }
        let section = &*out.context.scratch;
        if out.context.follows_streams {
            let settings = peers[direction.opposite()].settings;
            let is_connect_refused = settings.is_some_and(|it| !it.enables_connect_protocol);
            let mut findings = http::fields::inspect(section, is_connect_refused);
            let is_new = |new: &Finding| findings.iter().all(|other| other.code != new.code);
            let own = [missing_authority(section).filter(is_new), abuse::expansion(section)];
            findings.extend(own.into_iter().flatten());
            for finding in findings {
                let finding = finding.sent(direction, Scope::Stream(stream));
                out.context.listener.event(out.client, Event::Finding(finding));
            }
        }
        match push_id {
            Some(id) => {
                self.promises.push((id, Promise { section: section.clone(), wire: wire.to_vec() }));
            }
            None => out.context.listener.event(out.client, Event::Section { section, wire }),
        }
    }

    fn classify(&mut self, section: &FieldSection, role: Role) -> Kind {
        if section.envelope.is_promise {
            return Kind::PushPromise;
        }
        let (list, phase) = (&section.list, &mut self.halves[section.envelope.direction].phase);
        let is_interim = matches!(list.get(b":status"), Some([b'1', _, _]));
        let is_sure = section.captured(b":status").is_some();
        // Only heads have pseudo-headers, and they come first.
        let is_head =
            list.fields.first().and_then(|field| Some(list.name(field)?.starts_with(b":")));
        let kind;
        (kind, *phase) = match (*phase, is_head) {
            (Phase::AfterHead | Phase::AfterTrailers, _) | (Phase::MaybeAfterHead, Some(false)) => {
                (Kind::Trailers, Phase::AfterTrailers)
            }
            (Phase::MaybeAfterHead, None) => (Kind::Unknown, Phase::MaybeAfterHead),
            _ if role == Role::Client => (Kind::Request, Phase::AfterHead),
            // An assumed status must not make the next frame a fault.
            _ if is_interim && !is_sure => (Kind::Informational, Phase::MaybeAfterHead),
            _ if is_interim => (Kind::Informational, Phase::BeforeHead),
            _ if is_sure => (Kind::Response, Phase::AfterHead),
            _ => (Kind::Response, Phase::MaybeAfterHead),
        };
        kind
    }
}

/// §4.3.1 asks more of a request than HTTP/2 does.
fn missing_authority(section: &FieldSection) -> Option<Finding> {
    let is_judged = section.kind == Kind::Request
        && section.decoded() == Decoded::Complete
        && matches!(section.value(":scheme"), Some(b"http" | b"https"));
    let (code, text) = match [":authority", "host"].map(|name| section.value(name)) {
        _ if !is_judged => return None,
        [None, None] => (Code::PseudoHeaderMissing, "the request has neither :authority nor host"),
        [Some(b""), _] | [_, Some(b"")] => (Code::PseudoHeaderInvalid, "the authority is empty"),
        _ => return None,
    };
    Some(Finding::new(code, section.envelope.last, text).under("RFC 9114 §4.3.1"))
}
