//! gRPC over HTTP/2, and gRPC-Web: length-prefixed messages.

use super::cutter::{Cutter, Fault, Keep, Piece, Prefixed};
use super::framing::Dialect;
use super::inflate::GZIP_MAGIC;
use super::{Decoding, Sent, Start, protobuf};
use crate::flow::{Chunk, Stamp};
use crate::http::{ContentGap, Part};
use crate::{limits, text};

/// One message of a body.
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

/// Content that is all at hand, and how to cut it.
#[derive(Clone, Copy)]
struct Content<'a> {
    bytes: &'a [u8],
    dialect: Dialect,
    start: Start,
    is_whole: bool,
}

impl Content<'_> {
    fn cut(self, keep: Keep, emit: &mut impl FnMut(Piece<'_>)) {
        let (mut cutter, stamp) = (Cutter::new(self.dialect, keep), Stamp::default());
        if self.start == Start::Unknown {
            cutter.push(Part::Gap(ContentGap::Possible), emit);
        }
        cutter.push(Part::Data(Chunk { bytes: self.bytes, offset: 0, stamp }), emit);
        let bytes = self.bytes.len() as u64;
        cutter
            .push(if self.is_whole { Part::End(stamp) } else { Part::Sent { bytes, stamp } }, emit);
        cutter.finish(emit);
    }

    /// Whether messages fill it from the first one on. If its start is unknown, a chain of them has
    /// been proven, and the capture may end within the last.
    fn is_all_messages(self) -> bool {
        let (mut has_message, mut fits) = (false, true);
        self.cut(Keep::Messages(limits::INFLATED_BODY_BYTES), &mut |piece| match piece {
            Piece::Message(message) if message.is_whole() => has_message = true,
            Piece::Fault(_) => fits = false,
            _ => fits &= self.start == Start::Unknown,
        });
        has_message && fits
    }

    /// Without a media type, which the capture may have lost, only a fit counts as gRPC.
    fn recognised(self) -> Option<Self> {
        let exact = Self { start: Start::Beginning, ..self };
        // Any run of zeros would pass for empty messages.
        if !self.bytes.starts_with(&[0; 10]) && exact.is_all_messages() {
            return Some(exact);
        }
        (self.start == Start::Unknown && self.is_all_messages()).then_some(self)
    }
}

/// Returns the messages, and how many bytes were skipped in front of them.
pub(super) fn split(bytes: &[u8], sent: Sent, decoding: &mut Decoding) -> (Vec<Message>, u64) {
    let plain =
        Content { bytes, dialect: Dialect::PLAIN, start: sent.start, is_whole: decoding.is_whole };
    let content = match sent.content_type {
        Some(content_type) => Dialect::of(content_type).map(|dialect| Content { dialect, ..plain }),
        None => plain.recognised(),
    };
    let Some(content) = content else { return (Vec::new(), 0) };
    let (mut messages, mut skipped, mut fields_left) = (Vec::new(), 0, limits::PROTOBUF_FIELDS);
    content.cut(Keep::Messages(limits::INFLATED_BODY_BYTES), &mut |piece| {
        let number = messages.len() + 1;
        match piece {
            _ if number > limits::BODY_PIECES && decoding.is_limited() => {}
            Piece::Message(prefixed) if decoding.has_room(messages.len(), "gRPC message") => {
                let mut message = open(&prefixed, number, sent.grpc_encoding, decoding);
                if content.dialect.is_protobuf && message.is_whole && !message.is_trailers {
                    message.is_protobuf =
                        admit_protobuf(&message.bytes, &mut fields_left, decoding);
                }
                messages.push(message);
            }
            Piece::Skipped(bytes) if number == 1 && content.start == Start::Unknown => {
                skipped += bytes;
            }
            Piece::Message(_) | Piece::Skipped(_) => {}
            Piece::Fault(fault) => decoding.fault(match fault {
                Fault::UnknownFlags(flags) => {
                    format!("gRPC message {number} has the unknown flags {flags:#04x}")
                }
                Fault::NotBase64 => "the gRPC-Web text is not base64".to_owned(),
                Fault::EndsInPrefix => {
                    format!("the body ends within the prefix of gRPC message {number}")
                }
            }),
        }
    });
    (messages, skipped)
}

fn open(
    prefixed: &Prefixed,
    number: usize,
    coding: Option<&[u8]>,
    decoding: &mut Decoding,
) -> Message {
    let &Prefixed { prefix, bytes, .. } = prefixed;
    let length = prefix.length;
    let mut is_whole = prefixed.is_whole();
    if !is_whole {
        let (seen, length) =
            (text::grouped(bytes.len() as u64), text::counted(length.into(), "byte"));
        decoding.cut(format!("gRPC message {number} has only {seen} of its {length}"));
    }
    let is_compressed = prefix.is_compressed();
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
    let (bytes, is_trailers) = (inflated.unwrap_or_else(|| bytes.to_vec()), prefix.is_trailers());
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
