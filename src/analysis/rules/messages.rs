//! The order of a message's parts, and its length (RFC 9113 §8.1).

use super::Scene;
use super::fields::Digest;
use crate::analysis::stream::{Method, Stream};
use crate::body::grpc;
use crate::finding::Code;
use crate::http2::{Cut, HeaderBlock, Kind};
use crate::text::{counted, excerpt};

/// Takes a block into its stream's state, all but END_STREAM.
pub fn block(stream: &mut Stream, block: &HeaderBlock, digest: &Digest, scene: &mut Scene<'_>) {
    let envelope = &block.envelope;
    let is_request = block.kind.is_request();
    let owner = if is_request { scene.state.client } else { scene.direction };
    stream.is_grpc |= digest.is_grpc || digest.grpc_status.is_some();
    let is_tunnel = |stream: &Stream| {
        stream.method == Some(Method::Connect) && matches!(stream.status, Some(200..300))
    };
    let was_tunnel = is_tunnel(stream);
    stream.messages[owner].header_bytes += envelope.wire_bytes;
    stream.messages[owner].has_cut_block |=
        matches!(envelope.cut, Some(Cut::Gap | Cut::EndOfCapture));
    // A response of unknown status may have been informational.
    let has_head = stream.messages[owner].head.is_some() && (is_request || stream.status.is_some());
    match block.kind {
        Kind::Informational if envelope.end_stream => {
            scene.report(Code::MessageSequence, "an informational response ends the stream");
        }
        Kind::Trailers if !envelope.end_stream => {
            scene.report(Code::MessageSequence, "a second header block does not end the stream");
        }
        // The client's may have left before the response arrived.
        Kind::Trailers if was_tunnel && !scene.is_client() => {
            let message = "a header block is sent on a connected tunnel";
            scene.report_under(Code::MessageSequence, "RFC 9113 §8.5", message);
        }
        Kind::Informational | Kind::Trailers => {}
        Kind::Unknown if digest.status.is_none() => {}
        _ if has_head => {}
        _ => {
            let has_no_content = if is_request {
                stream.method = digest.method;
                digest.method == Some(Method::Connect) || block.kind != Kind::Request
            } else {
                stream.status = digest.status;
                // RFC 9110 §6.4.1.
                matches!(digest.status, None | Some(204 | 304))
                    || matches!(stream.method, None | Some(Method::Head))
                    || is_tunnel(stream)
            };
            let message = &mut stream.messages[owner];
            message.head = Some(envelope.last);
            // Nothing of a message comes before its head, so no earlier gap fell on it.
            message.gap_at = None;
            message.declared_length = digest.content_length.filter(|_| !has_no_content);
        }
    }
    if let Some(status) = digest.grpc_status.filter(|_| !scene.is_client()) {
        stream.grpc_status = Some(status);
        if status != 0 {
            let name = grpc::status_name(status).unwrap_or("an unknown status");
            let text = block.list.get(b"grpc-message").map(|raw| excerpt(&grpc::message(raw)));
            let text = text.filter(|text| !text.is_empty()).map(|text| format!(": {text}"));
            let message =
                format!("the call failed with {name} ({status}){}", text.unwrap_or_default());
            scene.report(Code::GrpcFailed, message);
        }
    }
}

/// A DATA frame with `len` bytes of content has been sent.
pub fn data(stream: &mut Stream, len: u32, scene: &mut Scene<'_>) {
    let message = &mut stream.messages[scene.direction];
    if message.head.is_none()
        && message.data_bytes == 0
        && stream.saw_opening
        && !scene.is_client()
        && scene.state.is_intact(scene.direction)
    {
        scene.report(Code::MessageSequence, "DATA comes before the final response's headers");
    }
    message.data_bytes += u64::from(len);
    let sent = message.data_bytes;
    if let Some(declared) = message.declared_length.take_if(|declared| sent > *declared) {
        let message =
            format!("content-length is {declared}, but DATA has {}", counted(sent, "byte"));
        scene.report(Code::ContentLength, message);
    }
}

pub fn end(stream: &mut Stream, scene: &mut Scene<'_>) {
    let message = &mut stream.messages[scene.direction];
    if message.end.is_some() {
        return;
    }
    message.end = Some(scene.stamp);
    message.window.release();
    match message.declared_length {
        // All the content is accounted for, so the gaps fell on other streams.
        Some(declared) if declared == message.data_bytes && !message.is_holed => {
            message.gap_at = None
        }
        Some(declared) if message.gap_at.is_none() => {
            let sent = counted(message.data_bytes, "byte");
            scene.report(
                Code::ContentLength,
                format!("content-length is {declared}, but DATA has {sent}"),
            );
        }
        _ => {}
    }
}
