//! How strongly some bytes look like a frame, when nothing says that one starts there.

use super::frame::{DEFAULT_MAX_FRAME_SIZE, END_HEADERS, FrameHeader, FrameType, Payload, Setting};
use crate::compression::{Block, ErrorKind, Header};
use crate::hpack::rfc7541::Decoder;

/// No encoder has a table of more entries than this.
const LARGEST_INDEX: u32 = 8192;

/// The payload bytes that [`weigh`] wants to see.
pub(super) fn wanted(header: &FrameHeader) -> usize {
    let most = if header.kind == FrameType::DATA { 5 } else { crate::limits::RESYNC_TRIAL_BYTES };
    (header.length as usize).min(most)
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Evidence {
    Against,
    None,
    /// Tables of small big-endian numbers look like this too.
    Weak,
    Fair,
    /// A header block with a pseudo-header or readable text.
    Strong,
}

/// `start` is the first [`wanted`] bytes of the payload, or fewer if no more will come.
pub(super) fn weigh(header: &FrameHeader, start: &[u8]) -> Evidence {
    let Ok(payload) = Payload::parse(header, start) else { return Evidence::Against };
    let fair_if = |sensible| if sensible { Evidence::Fair } else { Evidence::Against };
    match payload {
        _ if payload.check(header).is_err() => Evidence::Against,
        Payload::Data(_) if header.length == 0 && !header.ends_stream() => Evidence::None,
        Payload::Data(data) if is_grpc_message(data.bytes, data.len) => Evidence::Fair,
        // The usual size, less the frame header where frames are made to fill TLS records.
        Payload::Data(_)
            if matches!(DEFAULT_MAX_FRAME_SIZE.checked_sub(header.length), Some(0 | 9)) =>
        {
            Evidence::Fair
        }
        Payload::Data(_) if header.length > DEFAULT_MAX_FRAME_SIZE => Evidence::None,
        Payload::Headers(fragment) if header.kind != FrameType::CONTINUATION => {
            if header.kind == FrameType::PUSH_PROMISE && header.stream.is_multiple_of(2) {
                return Evidence::Against;
            }
            let is_whole = header.has(END_HEADERS) && fragment.bytes.len() == fragment.len as usize;
            match weigh_block(fragment.bytes, is_whole, header.ends_stream()) {
                // As a rule, only a block that fills its frame is continued.
                Evidence::Fair if !header.has(END_HEADERS) => Evidence::Weak,
                evidence => evidence,
            }
        }
        Payload::RstStream(code) | Payload::Goaway { error: code, .. } if code.name().is_none() => {
            Evidence::None
        }
        Payload::Settings([]) => Evidence::Weak,
        Payload::Settings(entries) => {
            fair_if(Setting::list(entries).any(|s| s.id.name().is_some()))
        }
        Payload::Ping(_) | Payload::WindowUpdate(_) | Payload::RstStream(_) => Evidence::Fair,
        Payload::Goaway { .. } => Evidence::Fair,
        Payload::Opaque => Evidence::None,
        _ => Evidence::Weak,
    }
}

/// One length-prefixed message that fills the frame.
fn is_grpc_message(start: &[u8], len: u32) -> bool {
    matches!(*start, [0 | 1, a, b, c, d] if len > 5 && u32::from_be_bytes([a, b, c, d]) == len - 5)
}

fn weigh_block(wire: &[u8], is_whole: bool, may_be_trailers: bool) -> Evidence {
    let (mut decoder, mut block) = (Decoder::new(0), Block::default());
    decoder.allow(None);
    decoder.forget(None);
    decoder.decode(wire, 0, &mut block);
    // After a size update the test decoder believes that it knows the whole table.
    let is_excused = |kind| match kind {
        ErrorKind::Truncated => !is_whole,
        kind => matches!(kind, ErrorKind::BadIndex { .. }),
    };
    let is_token = |name: &[u8]| !name.is_empty() && name.iter().all(u8::is_ascii_graphic);
    // gRPC peers may agree to send `-bin` values as they are, after a zero byte.
    let is_text = |value: &[u8]| {
        matches!(value, [0, _, ..]) || !value.iter().any(|byte| matches!(byte, 0 | b'\r' | b'\n'))
    };
    let mut names = block.fields.iter().filter_map(|field| block.name(field));
    let is_pseudo_nonsense =
        |header: &Header| header.name.starts_with(b":") && !is_token(header.value);
    let first_name = block.fields.first().and_then(|field| block.name(field));
    let is_sensible = block.errors.iter().all(|error| is_excused(error.kind))
        && block.fields.iter().all(|field| field.index <= LARGEST_INDEX)
        && block.fields.iter().filter_map(|field| block.value(field)).all(is_text)
        && (may_be_trailers || first_name.is_none_or(|name| name.starts_with(b":")))
        && !block.headers().iter().any(is_pseudo_nonsense)
        && names.clone().all(is_token)
        && names.by_ref().skip_while(|name| name[0] == b':').all(|name| name[0] != b':');
    let leads_with_pseudo_header = block
        .fields
        .iter()
        .take(4)
        .any(|field| block.name(field).is_some_and(|n| n.starts_with(b":")));
    let has_readable_literal = block.fields.iter().any(|field| {
        let text = block.value(field).unwrap_or_default();
        field.wire.len() > 5 && text.iter().all(|byte| matches!(byte, b' '..=b'~'))
    });
    match block.fields.len() {
        _ if !is_sensible => Evidence::Against,
        0 => Evidence::None,
        _ if leads_with_pseudo_header || has_readable_literal => Evidence::Strong,
        _ => Evidence::Fair,
    }
}
