//! What protocols and the parts of an exchange are called.

use crate::http::{Kind, Version};
use crate::session::Protocol;

/// `HTTP/1.1`.
pub fn version_title(version: Version) -> String {
    format!("HTTP/{}", version.name())
}

/// For a column of six cells. HTTP/2 goes by its identifiers (RFC 9113 §3.1).
pub fn protocol_label(protocol: Protocol, is_tls: bool) -> &'static str {
    match protocol {
        Protocol::Http2 if is_tls => "h2",
        Protocol::Http2 => "h2c",
        Protocol::Http3 => "h3",
        Protocol::Http1 => "HTTP/1",
        Protocol::Unknown => "TCP",
        Protocol::Ssh | Protocol::Tls | Protocol::Quic => protocol.title(),
    }
}

pub fn section_title(kind: Kind) -> &'static str {
    match kind {
        Kind::Request => "Request",
        Kind::Response => "Response",
        Kind::Informational => "Informational response",
        Kind::Trailers => "Trailers",
        Kind::PushPromise => "Push promise",
        Kind::UpgradeRequest => "HTTP/1.1 upgrade request",
        Kind::Unknown => "Header block",
    }
}
