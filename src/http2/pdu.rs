//! HTTP/2 as Wireshark exports it: a frame that spans segments comes unfinished, and then again.

use super::PREFACE;
use super::frame::{FrameHeader, HEADER_LEN};
use crate::net::WholeMessages;

/// How the PDUs of this dissector are cut, if it is one of Wireshark's for HTTP/2.
pub fn dissector(name: &[u8]) -> Option<WholeMessages> {
    name.starts_with(b"http2").then_some(whole_frames)
}

/// The PDU without an unfinished last frame (RFC 9113 §3.4, §4.1).
fn whole_frames(pdu: &[u8]) -> &[u8] {
    let mut rest = pdu.strip_prefix(PREFACE).unwrap_or(pdu);
    while let Some(header) = FrameHeader::parse(rest)
        && let Some(after) = rest.get(HEADER_LEN + header.length as usize..)
    {
        rest = after;
    }
    &pdu[..pdu.len() - rest.len()]
}
