//! Puts each kind of result through the redactor, on its way to exchanges and the report.

use super::ConnectionInfo;
use crate::body::messages::Message;
use crate::finding::Finding;
use crate::http::FieldSection;
use crate::http2::Frame;
use crate::http2::frame::Payload;
use crate::protobuf::Schema;
use crate::redact::{Echoes, Redactor};
use crate::session::Proxy;

/// A thread's redactor, at work on one connection.
pub(super) struct Redaction<'a> {
    pub redactor: &'a mut Redactor,
    pub echoes: &'a mut Echoes,
}

impl Redaction<'_> {
    /// `findings` are those about the section, which may quote the secrets that it shows.
    pub fn section(&mut self, captured: &FieldSection, findings: &mut [Finding]) -> &FieldSection {
        if !findings.is_empty() {
            self.redactor.section(captured, self.echoes);
            self.findings(findings);
        }
        self.redactor.section(captured, self.echoes)
    }

    /// Text that the model takes from a body, such as gRPC-Web's `grpc-message`.
    pub fn text(&mut self, text: &[u8]) -> Vec<u8> {
        self.redactor.text(text, self.echoes)
    }

    pub fn findings(&mut self, findings: &mut [Finding]) {
        for finding in findings {
            finding.requote(|quote| self.redactor.quote(quote, self.echoes));
            finding.message = self.redactor.message(&finding.message, self.echoes);
        }
    }

    /// Its problem may name a coding as it was sent.
    pub fn message(&mut self, captured: &Message, schema: &Schema) -> Message {
        let mut message = captured.redacted(schema);
        if let Some(problem) = &mut message.problem {
            problem.message = self.redactor.message(&problem.message, self.echoes);
        }
        message
    }

    /// `buffer` holds the frame's new text. Encoded bytes cannot be redacted, and are left out.
    pub fn frame<'b>(&mut self, frame: &Frame<'b>, buffer: &'b mut Vec<u8>) -> Frame<'b> {
        let mut redact = |text: &[u8]| self.redactor.text(text, self.echoes);
        let payload = match frame.payload {
            Payload::Data(_) | Payload::Headers(_) => frame.payload.map_bytes(|_| &[]),
            Payload::Goaway { last_stream, error, debug } => {
                *buffer = redact(debug);
                Payload::Goaway { last_stream, error, debug: buffer }
            }
            Payload::AltSvc { origin, value } => {
                let (origin, value) = (redact(origin), redact(value));
                *buffer = [&origin[..], &value].concat();
                let (origin, value) = buffer.split_at(origin.len());
                Payload::AltSvc { origin, value }
            }
            Payload::Origin(origins) => {
                for origin in Payload::origins(origins).map(redact) {
                    let len = u16::try_from(origin.len()).unwrap_or(u16::MAX);
                    buffer.extend(len.to_be_bytes().iter().chain(&origin[..len.into()]));
                }
                Payload::Origin(buffer)
            }
            Payload::PriorityUpdate { prioritized, value } => {
                *buffer = redact(value);
                Payload::PriorityUpdate { prioritized, value: buffer }
            }
            Payload::Priority(_)
            | Payload::RstStream(_)
            | Payload::Settings(_)
            | Payload::Ping(_)
            | Payload::WindowUpdate(_)
            | Payload::Opaque => frame.payload,
        };
        Frame { payload, ..*frame }
    }

    pub fn connection(&mut self, info: &mut ConnectionInfo) {
        for goaway in info.sides.0.iter_mut().filter_map(|side| side.http2.goaway.as_mut()) {
            goaway.debug = self.redactor.quote(&goaway.debug, self.echoes);
        }
        for proxy in &mut info.description.proxies {
            if let Proxy::Connect { target } | Proxy::Socks { target } = proxy {
                *target = self.redactor.quote(target, self.echoes);
            }
        }
    }
}
