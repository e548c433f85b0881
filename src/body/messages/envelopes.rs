//! Length-prefixed messages: gRPC, gRPC-Web and Connect's streams.

use super::model::{Cut, Emit, Kind, Message, Protocol, cut_short};
use crate::body::cutter::{Cutter, Fault, Keep, Piece, Prefixed};
use crate::body::framing::Dialect;
use crate::body::inflate::GZIP_MAGIC;
use crate::body::{Decoding, Sent, as_text};
use crate::http::Part;
use crate::limits;

/// Cuts one sender's content, and inflates each message.
pub(super) struct Envelopes {
    cutter: Cutter,
    dialect: Dialect,
    coding: Option<Vec<u8>>,
}

impl Envelopes {
    pub fn new(dialect: Dialect, coding: Option<Vec<u8>>) -> Self {
        Self {
            cutter: Cutter::new(dialect, Keep::Messages(limits::MESSAGE_BYTES)),
            dialect,
            coding,
        }
    }

    pub fn memory(&self) -> usize {
        self.cutter.memory()
    }

    /// `None` says that no more comes.
    pub fn push(&mut self, part: Option<Part<'_>>, emit: Emit<'_>) {
        let Self { cutter, dialect, coding } = self;
        let mut take = |piece: Piece<'_>| {
            emit(match piece {
                Piece::Message(sent) => Cut::Message(open(&sent, *dialect, coding.as_deref())),
                Piece::Skipped(bytes) => Cut::Skipped(bytes),
                Piece::Fault(Fault::UnknownFlags(flags)) => {
                    Cut::fault(format!("a message has the unknown flags {flags:#04x}"))
                }
                Piece::Fault(Fault::NotBase64) => Cut::fault("the gRPC-Web text is not base64"),
                Piece::Fault(Fault::EndsInPrefix) => {
                    Cut::fault("the body ends within the prefix of a message")
                }
            })
        };
        match part {
            Some(part) => cutter.push(part, &mut take),
            None => cutter.finish(&mut take),
        }
    }
}

fn open(sent: &Prefixed<'_>, dialect: Dialect, coding: Option<&[u8]>) -> Message {
    let (is_compressed, is_whole) = (sent.prefix.is_compressed(), sent.is_whole());
    let mut problem = (!is_whole).then(|| cut_short(sent.bytes.len()));
    let bytes = if is_compressed {
        let mut decoding = Decoding::new(&Sent { bytes: sent.bytes, is_whole, ..Sent::default() });
        // gzip has a checksum, so this guess for a lost header cannot give wrong bytes.
        let coding = coding.or(sent.bytes.starts_with(GZIP_MAGIC).then_some(b"gzip".as_slice()));
        let inflated = coding.and_then(|coding| decoding.undo(coding, sent.bytes, &"the message"));
        if coding.is_none() {
            decoding.fault("it is compressed, but no encoding was seen".to_owned());
        }
        problem = problem.or(decoding.problem);
        inflated.unwrap_or_default()
    } else {
        sent.bytes.to_vec()
    };
    let protocol = match dialect {
        Dialect { is_connect: true, .. } => Protocol::Connect,
        Dialect { is_web: true, .. } => Protocol::GrpcWeb,
        _ => Protocol::Grpc,
    };
    let kind = match as_text(&bytes) {
        _ if sent.prefix.is_trailers() => Kind::Trailers,
        _ if dialect.is_protobuf => Kind::Protobuf,
        Some(_) => Kind::Text,
        None => Kind::Binary,
    };
    let length = sent.prefix.length.into();
    Message { length, is_compressed, problem, ..Message::new(protocol, kind, sent.stamp, bytes) }
}
