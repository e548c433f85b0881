//! How gRPC and gRPC-Web wrap a message: its prefix, and the base64 of the text form.

use base64::Engine;
use base64::engine::general_purpose::STANDARD_NO_PAD;

use super::MediaType;

pub(super) const PREFIX_BYTES: usize = 5;
const COMPRESSED: u8 = 0x01;
/// gRPC-Web sends its trailers as a last message.
const TRAILERS: u8 = 0x80;
/// So does Connect, under another flag.
const END_OF_STREAM: u8 = 0x02;

/// What stands in front of each message.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Prefix {
    pub flags: u8,
    pub length: u32,
}

impl Prefix {
    pub(super) fn read(bytes: &[u8]) -> Option<Self> {
        let &[flags, length @ ..] = bytes.first_chunk::<PREFIX_BYTES>()?;
        Some(Self { flags, length: u32::from_be_bytes(length) })
    }

    pub fn is_compressed(self) -> bool {
        self.flags & COMPRESSED != 0
    }

    pub fn is_trailers(self) -> bool {
        self.flags & (TRAILERS | END_OF_STREAM) != 0
    }
}

/// How a content type wraps its messages.
#[derive(Clone, Copy, Debug)]
pub struct Dialect {
    pub is_web: bool,
    pub is_connect: bool,
    pub is_base64: bool,
    pub is_protobuf: bool,
}

impl Dialect {
    pub const PLAIN: Self =
        Self { is_web: false, is_connect: false, is_base64: false, is_protobuf: true };

    /// `None` if the content type is not gRPC's.
    pub fn of(content_type: &[u8]) -> Option<Self> {
        Self::of_any(content_type).filter(|dialect| !dialect.is_connect)
    }

    /// `None` if the content type is neither gRPC's nor that of Connect's streams.
    pub fn of_any(content_type: &[u8]) -> Option<Self> {
        let essence = MediaType::parse(content_type).essence;
        if let Some(format) = essence.strip_prefix("application/connect+") {
            return Some(Self { is_connect: true, is_protobuf: format == "proto", ..Self::PLAIN });
        }
        let rest = essence.strip_prefix("application/grpc")?;
        let (variant, format) = rest.split_once('+').unwrap_or((rest, "proto"));
        Some(Self {
            is_web: variant.starts_with("-web"),
            is_connect: false,
            is_base64: variant.starts_with("-web-text"),
            is_protobuf: format.starts_with("proto"),
        })
    }

    pub(super) fn allows(self, prefix: Prefix) -> bool {
        let last = match self {
            Self { is_web: true, .. } => TRAILERS,
            Self { is_connect: true, .. } => END_OF_STREAM,
            _ => 0,
        };
        prefix.flags & !(COMPRESSED | last) == 0
    }
}

/// Decodes gRPC-Web's text form: base64 that may be padded after every write.
#[derive(Debug, Default)]
pub(super) struct WebText {
    /// Fewer than four, between calls.
    digits: Vec<u8>,
}

impl WebText {
    /// Returns whether all of the text was base64.
    pub fn push(&mut self, text: &[u8], binary: &mut Vec<u8>) -> bool {
        text.iter().filter(|byte| !byte.is_ascii_whitespace()).all(|&byte| {
            self.digits.extend((byte != b'=').then_some(byte));
            (byte != b'=' && self.digits.len() < 4) || self.flush(binary)
        })
    }

    /// Decodes the digits that wait for more, as padding or the end of the content asks.
    pub fn flush(&mut self, binary: &mut Vec<u8>) -> bool {
        let mut group = [0; 3];
        let decoded = STANDARD_NO_PAD.decode_slice(&self.digits, &mut group);
        self.digits.clear();
        decoded.map(|count| binary.extend(&group[..count])).is_ok()
    }
}
