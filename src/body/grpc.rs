//! gRPC over HTTP/2, and gRPC-Web: length-prefixed messages.

use base64::Engine;
use base64::engine::general_purpose::STANDARD_NO_PAD;

use super::inflate::GZIP_MAGIC;
use super::{Decoding, MediaType, Sent, protobuf};
use crate::{limits, text};

const COMPRESSED: u8 = 0x01;
/// gRPC-Web sends its trailers as a last message.
const TRAILERS: u8 = 0x80;

#[derive(Clone, Debug)]
pub struct Message {
    pub is_compressed: bool,
    /// It holds gRPC-Web's trailers, as HTTP/1.1 header lines.
    pub is_trailers: bool,
    /// As the prefix gives it, so before inflating.
    pub length: u32,
    /// All of it is there, and has been inflated.
    pub is_whole: bool,
    /// Inflated up to a cut or fault. As sent if none of it could be.
    pub bytes: Vec<u8>,
    is_protobuf: bool,
}

impl Message {
    /// `None` if it is not protobuf, not whole, or past the body's limit of fields.
    pub fn protobuf(&self) -> Option<protobuf::Fields<'_>> {
        self.is_protobuf.then(|| protobuf::parse(&self.bytes)).flatten()
    }
}

/// How a content type wraps its messages.
#[derive(Clone, Copy)]
struct Dialect {
    /// The flags that a prefix may have.
    flags: u8,
    is_base64: bool,
    is_protobuf: bool,
}

impl Dialect {
    const PLAIN: Self = Self { flags: COMPRESSED, is_base64: false, is_protobuf: true };

    fn of(media_type: &MediaType) -> Option<Self> {
        let rest = media_type.essence.strip_prefix("application/grpc")?;
        let (variant, format) = rest.split_once('+').unwrap_or((rest, "proto"));
        Some(Self {
            flags: if variant.starts_with("-web") { COMPRESSED | TRAILERS } else { COMPRESSED },
            is_base64: variant == "-web-text",
            is_protobuf: format.starts_with("proto"),
        })
    }
}

/// A message as sent. `bytes` is shorter than `length` if the body ends within it.
struct Prefixed<'a> {
    flags: u8,
    length: u32,
    bytes: &'a [u8],
}

impl<'a> Prefixed<'a> {
    fn take(rest: &mut &'a [u8]) -> Option<Self> {
        let (&[flags, length @ ..], after) = rest.split_first_chunk::<5>()?;
        let length = u32::from_be_bytes(length);
        let bytes;
        (bytes, *rest) = after.split_at(after.len().min(length as usize));
        Some(Self { flags, length, bytes })
    }

    fn is_whole(&self) -> bool {
        self.bytes.len() == self.length as usize
    }
}

fn is_all_messages(mut rest: &[u8]) -> bool {
    // Any run of zeros would pass for empty messages.
    if rest.starts_with(&[0; 10]) {
        return false;
    }
    while let Some(prefixed) = Prefixed::take(&mut rest) {
        if prefixed.flags > COMPRESSED || !prefixed.is_whole() {
            return false;
        }
    }
    rest.is_empty()
}

/// Without a media type, which the capture may have lost, only an exact fit counts as gRPC.
pub(super) fn split(
    content: &[u8],
    media_type: Option<&MediaType>,
    sent: Sent,
    decoding: &mut Decoding,
) -> Vec<Message> {
    let dialect = match media_type {
        Some(media_type) => Dialect::of(media_type),
        None => is_all_messages(content).then_some(Dialect::PLAIN),
    };
    let Some(dialect) = dialect else { return Vec::new() };
    let binary = dialect.is_base64.then(|| web_text(content, decoding));
    let mut rest = binary.as_deref().unwrap_or(content);
    let (mut messages, mut fields_left) = (Vec::new(), limits::PROTOBUF_FIELDS);
    while !rest.is_empty() && decoding.has_room(messages.len(), "gRPC message") {
        let number = messages.len() + 1;
        let Some(prefixed) = Prefixed::take(&mut rest) else {
            decoding.cut(format!("the body ends within the prefix of gRPC message {number}"));
            break;
        };
        if prefixed.flags & !dialect.flags != 0 {
            let flags = prefixed.flags;
            decoding.fault(format!("gRPC message {number} has the unknown flags {flags:#04x}"));
            break;
        }
        let mut message = open(&prefixed, number, sent.grpc_encoding, decoding);
        if dialect.is_protobuf && message.is_whole && !message.is_trailers {
            message.is_protobuf = admit_protobuf(&message.bytes, &mut fields_left, decoding);
        }
        messages.push(message);
    }
    messages
}

fn open(
    prefixed: &Prefixed,
    number: usize,
    coding: Option<&[u8]>,
    decoding: &mut Decoding,
) -> Message {
    let &Prefixed { flags, length, bytes } = prefixed;
    let mut is_whole = prefixed.is_whole();
    if !is_whole {
        let (seen, length) =
            (text::grouped(bytes.len() as u64), text::counted(length.into(), "byte"));
        decoding.cut(format!("gRPC message {number} has only {seen} of its {length}"));
    }
    let is_compressed = flags & COMPRESSED != 0;
    let mut inflated = None;
    if is_compressed {
        // gzip has a checksum, so this guess for a lost header cannot give wrong bytes.
        let coding = coding.or(bytes.starts_with(GZIP_MAGIC).then_some(b"gzip".as_slice()));
        let mut own = Decoding { is_whole, problem: None, ..*decoding };
        let what = format!("gRPC message {number}");
        match coding {
            Some(coding) => inflated = own.undo(coding, bytes, &what),
            None => own.fault(format!("{what} is compressed, but no grpc-encoding was seen")),
        }
        decoding.inflated_bytes_left = own.inflated_bytes_left;
        is_whole &= own.problem.is_none();
        match own.problem {
            Some(problem) if problem.is_limit => decoding.limit(problem.message),
            Some(problem) => decoding.fault(problem.message),
            None => {}
        }
    }
    let (bytes, is_trailers) = (inflated.unwrap_or_else(|| bytes.to_vec()), flags & TRAILERS != 0);
    Message { is_compressed, is_trailers, length, is_whole, bytes, is_protobuf: false }
}

/// Whether to show the bytes as protobuf. A field of two bytes makes a line of output.
fn admit_protobuf(bytes: &[u8], fields_left: &mut usize, decoding: &mut Decoding) -> bool {
    let Some(fields) = protobuf::parse(bytes) else { return false };
    let left = fields_left.checked_sub(fields.total());
    *fields_left = left.unwrap_or(*fields_left);
    if left.is_none() {
        let limit = text::counted(limits::PROTOBUF_FIELDS as u64, "protobuf field");
        decoding.limit(format!("the body passes the limit of {limit}"));
    }
    left.is_some()
}

/// gRPC-Web's text form is base64 that may be padded after every write.
fn web_text(content: &[u8], decoding: &mut Decoding) -> Vec<u8> {
    let (mut binary, content) = (Vec::new(), content.trim_ascii_end());
    let usable = if decoding.is_whole { content.len() } else { content.len() / 4 * 4 };
    for digits in content[..usable].split(|&byte| byte == b'=') {
        let sound = binary.len();
        if STANDARD_NO_PAD.decode_vec(digits, &mut binary).is_err() {
            binary.truncate(sound);
            decoding.fault("the gRPC-Web text is not base64".to_owned());
            break;
        }
    }
    binary
}
