//! The rules that hold in every version (RFC 9110). Each judges an event against its exchange as
//! that stood before it. A peer is blamed only for what the capture proves.

use std::time::Duration;

use super::grpc::{self, WebTrailers};
use super::{
    Close, CloseCause, ContentLength, Digest, Exchange, FailureCause, FieldSection, Kind, Method,
    Part, Reset,
};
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
    let finding = exchange.version.cite(Finding::new(code, stamp, message));
    finding.sent(direction, Scope::Stream(exchange.id))
}

/// The section has passed redaction, so its text may be cut.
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
                .map(|finding| exchange.version.cite(finding.under("RFC 9113 §8.5")))
        }
        _ => None,
    });
    let status = digest.grpc_status.or(digest.assumed_grpc_status);
    if let Some(status) = status.filter(|&status| status != 0 && is_server) {
        let mut message = call_failed(status, section.captured(b"grpc-message"));
        if digest.grpc_status.is_none() {
            message.insert_str(0, "if the assumed grpc-status is right, ");
        }
        findings.push(found(Code::GrpcFailed, &message));
    }
}

fn call_failed(status: u32, raw_text: Option<&[u8]>) -> String {
    let name = grpc::status_name(status).unwrap_or("an unknown status");
    let text = raw_text.map(|raw| excerpt(&grpc::message(raw)));
    let text = text.filter(|text| !text.is_empty()).map(|text| format!(": {text}"));
    format!("the call failed with {name} ({status}){}", text.unwrap_or_default())
}

pub fn web_trailers(exchange: &Exchange, trailers: &WebTrailers) -> Option<Finding> {
    let WebTrailers::Read { status: status @ 1.., message, stamp } = trailers else { return None };
    let text = call_failed(*status, message.as_deref());
    let found = finding(exchange, exchange.client.opposite(), Code::GrpcFailed, *stamp, text);
    Some(if exchange.call.has_connect_type {
        found.under("Connect protocol, Error and EndStreamResponse")
    } else {
        found
    })
}

#[inline]
pub fn part(exchange: &Exchange, direction: Direction, part: Part<'_>, out: &mut Vec<Finding>) {
    out.extend(content_length(exchange, direction, part));
    let is_first_content =
        direction != exchange.client && exchange.messages[direction].data_bytes == 0;
    match part {
        Part::Sent { bytes: 1.., stamp } if is_first_content => {
            // §6.4.1.
            let response = match (exchange.status, exchange.method) {
                (Some(_), Some(Method::Head)) => "a response to HEAD",
                (Some(204), _) if !exchange.is_tunnel() => "a 204 response",
                (Some(304), _) => "a 304 response",
                _ => return,
            };
            let text = format!("{response} has content");
            out.push(finding(exchange, direction, Code::UnexpectedContent, stamp, text));
        }
        Part::End(stamp) if exchange.would_end_without_status(direction) => {
            let status = exchange.status.filter(|&status| status != 200);
            let status = status.map(|status| format!("{status} ")).unwrap_or_default();
            let text = format!("the call failed: its {status}response ends without a grpc-status");
            out.push(finding(exchange, direction, Code::GrpcFailed, stamp, text));
        }
        _ => {}
    }
}

/// The content must be as long as it was declared (§8.6).
#[inline]
fn content_length(exchange: &Exchange, direction: Direction, part: Part<'_>) -> Option<Finding> {
    let message = &exchange.messages[direction];
    let before = message.data_bytes;
    let declared = message.declared_length.filter(|&n| before <= n && message.end.is_none())?;
    let (sent, stamp) = match part {
        Part::Sent { bytes, stamp } if bytes > declared - before => (before + bytes, stamp),
        Part::End(stamp) if message.would_end_short() => (before, stamp),
        _ => return None,
    };
    let text = format!("content-length is {declared}, but DATA has {}", counted(sent, "byte"));
    Some(finding(exchange, direction, Code::ContentLength, stamp, text))
}

fn peer(exchange: &Exchange, direction: Direction) -> &'static str {
    if direction == exchange.client { Role::Client } else { Role::Server }.name()
}

pub fn reset(exchange: &Exchange, reset: &Reset) -> Option<Finding> {
    let failure = exchange.failure_by_reset(reset)?;
    let mut text =
        format!("the {} reset the stream with {}", peer(exchange, reset.direction), reset.error);
    if let (FailureCause::Deadline, Some(timeout)) = (failure.cause, exchange.call.timeout) {
        let (elapsed, timeout) =
            (duration(reset.stamp.time.since(exchange.first.time)), duration(timeout));
        text += &format!(" after {elapsed}, likely for its deadline: grpc-timeout was {timeout}");
    }
    Some(finding(exchange, reset.direction, Code::StreamReset, reset.stamp, text))
}

pub fn close(exchange: &Exchange, close: &Close) -> Option<Finding> {
    let mut finding = unanswered(exchange, close).or_else(|| unfinished(exchange, close))?;
    if close.is_inferred && exchange.reset_before(close).is_none() {
        finding.message += "; that FIN is inferred from its acknowledgment";
    }
    Some(finding)
}

/// §6.1.
fn unfinished(exchange: &Exchange, close: &Close) -> Option<Finding> {
    let failure = exchange.failure_by_close(close)?;
    let sender = failure.sender;
    let deed = match (exchange.reset_before(close), failure.cause) {
        (Some(reset), _) => format!("reset the stream with {}", reset.error),
        (_, FailureCause::ConnectionReset) => "reset the connection".to_owned(),
        (_, FailureCause::Refused) => "refused the stream with GOAWAY".to_owned(),
        _ => "closed the connection".to_owned(),
    };
    let response = exchange.message(Role::Server);
    let when = match response.head.filter(|_| exchange.was_left_by_client(close)) {
        Some(head) => format!(
            "after {}, and the response came {} too late",
            duration(close.stamp.time.since(exchange.first.time)),
            duration(head.time.since(close.stamp.time))
        ),
        None => {
            let content = counted(response.data_bytes, "byte");
            format!("before the response was whole, after {content} of content")
        }
    };
    let text = format!("the {} {deed} {when}", peer(exchange, sender));
    Some(finding(exchange, sender, Code::Unfinished, failure.stamp, text))
}

fn unanswered(exchange: &Exchange, close: &Close) -> Option<Finding> {
    let server = exchange.client.opposite();
    // A server cannot answer a client that has gone, so whoever ended the connection is named.
    let by =
        |sender, deed| (sender, format!("the {} {deed} the connection", peer(exchange, sender)));
    let (sender, why) = match close.cause {
        CloseCause::Refused => (server, "the server's GOAWAY refused it".to_owned()),
        CloseCause::Connection(Ending::Reset(sender)) => by(sender, "reset"),
        CloseCause::Connection(Ending::Fin(sender)) => by(sender, "closed"),
        CloseCause::Connection(Ending::Replaced) => (server, "the connection closed".to_owned()),
        CloseCause::Connection(Ending::Idle(_)) => {
            (server, "the silent connection is taken to have timed out".to_owned())
        }
        CloseCause::Connection(Ending::EndOfCapture | Ending::HalfClosed(_))
            if close.stamp.time.since(exchange.last.time) >= PATIENCE =>
        {
            (server, "the capture ended".to_owned())
        }
        _ => return None,
    };
    let asked = exchange.message(Role::Client).head?;
    let is_proven = !close.may_lack_head[server] && !close.is_out_of_step;
    (is_proven && exchange.messages[server].head.is_none() && exchange.reset.is_none()).then(|| {
        let (start, end) = (exchange.first.time, close.stamp.time);
        let when = match end < start {
            true => format!("{} before it came", duration(start.since(end))),
            false => format!("after {}", duration(end.since(start))),
        };
        let message = format!("the request was never answered: {why} {when}");
        let finding = finding(exchange, sender, Code::Unanswered, asked, message);
        if exchange.version.major() == 1 { finding.under("RFC 9112 §9.2") } else { finding }
    })
}
