//! The rules that hold in every version (RFC 9110). Each judges an event against its exchange as
//! that stood before it. A peer is blamed only for what the capture proves.

use std::time::Duration;

use super::{Close, CloseCause, ContentLength, Digest, Exchange, FieldSection, Kind, Part, grpc};
use crate::finding::{Code, Finding};
use crate::flow::{Direction, Ending, Role, Scope, Stamp};
use crate::text::{counted, duration, excerpt};

/// A request still being sent this close to the end of the capture has not had its chance.
const PATIENCE: Duration = Duration::from_secs(1);

fn finding(
    exchange: &Exchange,
    direction: Direction,
    code: Code,
    stamp: Stamp,
    message: impl Into<String>,
) -> Finding {
    Finding::new(code, stamp, message).sent(direction, Scope::Stream(exchange.id))
}

pub fn section(
    exchange: &Exchange,
    section: &FieldSection,
    digest: &Digest<'_>,
    findings: &mut Vec<Finding>,
) {
    let envelope = &section.envelope;
    let found = |code, text: &str| finding(exchange, envelope.direction, code, envelope.last, text);
    let is_server = envelope.direction != exchange.client;
    if let ContentLength::Invalid(value) = digest.content_length {
        let message = format!("content-length \"{}\" is not the one length", excerpt(value));
        findings.push(found(Code::ContentLength, &message));
    }
    let misplaced = |message| Some(found(Code::MessageSequence, message));
    findings.extend(match section.kind {
        Kind::Informational if envelope.end_stream => {
            misplaced("an informational response ends the stream")
        }
        Kind::Trailers if !envelope.end_stream => {
            misplaced("a second header block does not end the stream")
        }
        // The client's may have left before the response arrived.
        Kind::Trailers if exchange.is_tunnel() && is_server => {
            misplaced("a header block is sent on a connected tunnel")
                .map(|finding| finding.under("RFC 9113 §8.5"))
        }
        _ => None,
    });
    if let Some(status) = digest.grpc_status.filter(|&status| status != 0 && is_server) {
        let name = grpc::status_name(status).unwrap_or("an unknown status");
        let text = section.list.get(b"grpc-message").map(|raw| excerpt(&grpc::message(raw)));
        let text = text.filter(|text| !text.is_empty()).map(|text| format!(": {text}"));
        let message = format!("the call failed with {name} ({status}){}", text.unwrap_or_default());
        findings.push(found(Code::GrpcFailed, &message));
    }
}

/// The content must be as long as it was declared (§8.6).
#[inline]
pub fn part(exchange: &Exchange, direction: Direction, part: Part<'_>) -> Option<Finding> {
    let message = &exchange.messages[direction];
    let before = message.data_bytes;
    let declared = message.declared_length.filter(|&n| before <= n && message.end.is_none())?;
    let (sent, stamp) = match part {
        Part::Sent { bytes, stamp } if bytes > declared - before => (before + bytes, stamp),
        Part::End(stamp) if before < declared && !message.has_gap() => (before, stamp),
        _ => return None,
    };
    let text = format!("content-length is {declared}, but DATA has {}", counted(sent, "byte"));
    Some(finding(exchange, direction, Code::ContentLength, stamp, text))
}

pub fn close(exchange: &Exchange, close: &Close) -> Option<Finding> {
    let server = exchange.client.opposite();
    let why = match close.cause {
        CloseCause::Refused => "the server's GOAWAY refused it",
        CloseCause::Connection(Ending::Reset(_)) => "the connection was reset",
        CloseCause::Connection(Ending::Fin(_) | Ending::Replaced) => "the connection closed",
        CloseCause::Connection(Ending::EndOfCapture | Ending::HalfClosed(_))
            if close.stamp.time.since(exchange.last.time) >= PATIENCE =>
        {
            "the capture ended"
        }
        _ => return None,
    };
    let asked = exchange.message(Role::Client).head?;
    let is_proven = !close.may_lack_head[server] && !close.is_out_of_step;
    (is_proven && exchange.messages[server].head.is_none() && exchange.reset.is_none()).then(|| {
        let waited = duration(close.stamp.time.since(exchange.first.time));
        let message = format!("the request was never answered: {why} after {waited}");
        finding(exchange, server, Code::Unanswered, asked, message)
    })
}
