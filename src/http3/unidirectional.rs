//! Unidirectional streams (§6.2): their types, and the three that each peer keeps open.

use nom::Parser;
use nom::combinator::cond;

use super::control;
use super::frame::varint;
use super::framer::{Framer, Piece};
use super::listener::{Detail, Place};
use super::names::StreamType;
use super::output::Output;
use super::peer::Peer;
use super::requests::Requests;
use crate::compression::ErrorKind;
use crate::finding::{Code, Finding};
use crate::flow::{Chunk, Gap, PerDirection, Scope};
use crate::http::{Event, GapExtent, Loss};
use crate::qpack::syntax::DecoderInstruction;

/// One unidirectional stream, by what it has turned out to be.
#[derive(Debug)]
pub(super) enum Unidirectional {
    /// The start of its header.
    Untyped(Vec<u8>),
    Control {
        framer: Box<Framer>,
        has_frame: bool,
    },
    /// `read` is the offset that has been reached.
    Encoder {
        read: u64,
    },
    /// The start of an instruction.
    Decoder(Vec<u8>),
    /// It is read as the response of an exchange.
    Push,
    /// Of an unknown type, or no longer readable.
    Ignored,
}

/// What one step may change beside its stream.
pub(super) struct Surroundings<'a, 'o, 'c> {
    pub peers: &'a mut PerDirection<Peer>,
    pub requests: &'a mut Requests,
    pub out: &'a mut Output<'o, 'c>,
}

impl Unidirectional {
    pub fn memory(&self) -> usize {
        if let Self::Control { framer, .. } = self { framer.memory() } else { 0 }
    }

    /// Returns what is left for a push stream's exchange.
    pub fn data<'a>(
        &mut self,
        mut place: Place,
        mut chunk: Chunk<'a>,
        around: &mut Surroundings<'_, '_, '_>,
    ) -> Chunk<'a> {
        if let Self::Untyped(held) = self {
            const LONGEST_HEADER: usize = 16;
            let before = held.len();
            held.extend(chunk.bytes.iter().take(LONGEST_HEADER - before));
            let header = varint(held).and_then(|(rest, kind)| {
                let (rest, push_id) = cond(kind == StreamType::PUSH.0, varint).parse(rest)?;
                Ok((held.len() - rest.len(), StreamType(kind), push_id))
            });
            let Ok((size, kind, push_id)) = header else { return chunk.skip(chunk.bytes.len()) };
            chunk = chunk.skip(size - before);
            place.offset = 0;
            around.out.detail(Detail::StreamHeader { place, wire: &held[..size] });
            *self = Self::of_type(kind, push_id, place, around);
            place.offset = chunk.offset;
        }
        match self {
            Self::Control { framer, has_frame } => {
                while let Some(piece) = framer.next(&mut chunk) {
                    if let Piece::Frame(begun) = piece {
                        let frame = begun.frame(place.direction, place.stream);
                        let is_first = !std::mem::replace(has_frame, true);
                        control::frame(&frame, is_first, around.peers, around.out);
                        around.out.detail(Detail::Frame(&frame));
                        around.requests.control_frame(&frame, around.out);
                    }
                }
            }
            Self::Encoder { read } => {
                *read = chunk.offset + chunk.bytes.len() as u64;
                encoder_instructions(place, chunk, around);
            }
            Self::Decoder(held) => {
                if !decoder_instructions(held, place, chunk, around) {
                    around.peers[place.direction.opposite()].qpack.lose_peer();
                    *self = Self::Ignored;
                }
            }
            Self::Untyped(_) | Self::Push | Self::Ignored => {}
        }
        chunk
    }

    fn of_type(
        kind: StreamType,
        push_id: Option<u64>,
        place: Place,
        around: &mut Surroundings<'_, '_, '_>,
    ) -> Self {
        let Surroundings { peers, requests, out } = around;
        if let Some(push_id) = push_id {
            if place.direction == out.client {
                out.fault(
                    place,
                    Code::Http3Stream,
                    "RFC 9114 §6.2.2",
                    "a client opens a push stream",
                );
                return Self::Ignored;
            }
            control::check_push_id(push_id, place, peers, out);
            requests.open_push(push_id, place, peers, out);
            return Self::Push;
        }
        let peer = &mut peers[place.direction];
        let (slot, stream) = match kind {
            StreamType::CONTROL => (
                &mut peer.control_stream,
                Self::Control { framer: Box::default(), has_frame: false },
            ),
            StreamType::QPACK_ENCODER => (&mut peer.encoder_stream, Self::Encoder { read: 0 }),
            StreamType::QPACK_DECODER => (&mut peer.decoder_stream, Self::Decoder(Vec::new())),
            _ => return Self::Ignored,
        };
        if let Some(first) = slot {
            let text = format!("a second {kind} stream is opened, after stream {first}");
            out.fault(place, Code::Http3Stream, "", text);
            return Self::Ignored;
        }
        *slot = Some(place.stream);
        if kind == StreamType::QPACK_ENCODER {
            peer.qpack.begin();
        }
        stream
    }

    pub fn gap(&mut self, place: Place, gap: Gap, around: &mut Surroundings<'_, '_, '_>) {
        let (sender, receiver) = around.peers.split(place.direction);
        let bytes = gap.size.bytes();
        let (unit, entries_forgotten) = match self {
            Self::Untyped(_) => {
                sender.lose_stream_type();
                *self = Self::Ignored;
                ("the unknown content", sender.encoder_stream.is_none().then_some(0))
            }
            Self::Control { framer, has_frame } => {
                let fall = framer.gap(bytes.unwrap_or(u64::MAX));
                *has_frame |= fall.ended.is_some();
                ("the control frames", None)
            }
            Self::Encoder { read } => {
                *read = place.offset.saturating_add(bytes.unwrap_or(0));
                sender.qpack.hole(bytes);
                ("the encoder instructions", Some(0))
            }
            Self::Decoder(_) => {
                receiver.qpack.lose_peer();
                *self = Self::Ignored;
                ("the decoder instructions", None)
            }
            Self::Push | Self::Ignored => return,
        };
        let extent = GapExtent::Within { unit, scope: Scope::Stream(place.stream) };
        let loss = Loss { direction: place.direction, gap, extent, entries_forgotten };
        around.out.event(Event::Loss(loss));
    }
}

fn encoder_instructions(place: Place, chunk: Chunk<'_>, around: &mut Surroundings<'_, '_, '_>) {
    let Surroundings { peers, out, .. } = around;
    let (qpack, mut wire) = (&mut peers[place.direction].qpack, Vec::new());
    let offset = chunk.offset.saturating_sub(qpack.unfinished_bytes() as u64);
    let place = Place { offset, ..place };
    qpack.instructions(chunk.bytes, chunk.stamp.packet, &mut out.context.scratch.list, &mut wire);
    out.decode_faults(place, Code::QpackEncoder, "encoder instructions");
    if !wire.is_empty() {
        let detail =
            Detail::EncoderInstructions { place, block: &out.context.scratch.list, wire: &wire };
        out.context.listener.detail(out.client, detail);
    }
    if out.context.follows_streams {
        peers[place.direction].credentials.note(place, out);
    }
}

/// Returns whether the stream can still be read.
fn decoder_instructions(
    held: &mut Vec<u8>,
    place: Place,
    chunk: Chunk<'_>,
    around: &mut Surroundings<'_, '_, '_>,
) -> bool {
    let Surroundings { peers, requests, out } = around;
    let encoder = place.direction.opposite();
    peers[encoder].qpack.hear_peer(chunk.stamp.packet);
    requests.resume(chunk.stamp, peers, out);
    let is_judged = !requests.has_waiting() && peers.iter().all(|peer| !peer.may_lack_bytes);
    let Peer { qpack, disputed, .. } = &mut peers[encoder];
    let origin = chunk.offset.saturating_sub(held.len() as u64);
    held.extend_from_slice(chunk.bytes);
    let mut done = 0;
    loop {
        let mut end = done;
        let instruction = match DecoderInstruction::parse(held, &mut end) {
            Ok(instruction) => instruction,
            Err(kind) => {
                held.drain(..done);
                held.shrink_to(16);
                return kind == ErrorKind::Truncated;
            }
        };
        let place = Place { offset: origin + done as u64, ..place };
        if let Some(fault) = qpack.acknowledge(instruction).filter(|_| is_judged) {
            let finding = Finding::new(Code::QpackDecoder, place.stamp, fault.to_string());
            disputed.get_or_insert(finding.sent(place.direction, Scope::Stream(place.stream)));
        }
        let (wire, known_received) = (&held[done..end], qpack.known_received());
        out.detail(Detail::DecoderInstruction { place, wire, known_received });
        done = end;
    }
}
