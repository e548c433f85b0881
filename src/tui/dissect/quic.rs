//! A UDP payload as QUIC's packets and frames.

use std::ops::Range;

use super::{Class, Tree, Window, headline, pair};
use crate::flow::StreamId;
use crate::http3;
use crate::quic::{CloseCode, Frame, PacketKind, transport_error_name};
use crate::store::{Location, QuicPacket};
use crate::text::{counted, excerpt};
use crate::tui::theme;
use crate::tui::widgets::Item;

/// Frames named for one datagram, and ranges for one ACK frame.
const NAMED: usize = 8;

/// Each frame with its place, up to the first that cannot be read.
fn frames(plaintext: &[u8]) -> impl Iterator<Item = (Range<usize>, Frame<'_>)> {
    let mut rest = plaintext;
    std::iter::from_fn(move || {
        let start = plaintext.len() - rest.len();
        let frame = Frame::parse(&mut rest)?;
        Some((start..plaintext.len() - rest.len(), frame))
    })
}

fn stream_of(frame: &Frame<'_>) -> Option<StreamId> {
    match *frame {
        Frame::Stream { stream, .. }
        | Frame::ResetStream { stream, .. }
        | Frame::StopSending { stream, .. }
        | Frame::MaxStreamData { stream, .. }
        | Frame::StreamDataBlocked { stream, .. } => Some(stream),
        _ => None,
    }
}

fn label(frame: &Frame<'_>) -> String {
    let name = frame.name();
    stream_of(frame).map_or_else(|| name.to_owned(), |stream| format!("{name}[{stream}]"))
}

fn gist(frame: &Frame<'_>) -> String {
    let data =
        |bytes: &[u8], offset| format!("{} at {offset}", counted(bytes.len() as u64, "byte"));
    match *frame {
        Frame::Padding | Frame::HandshakeDone | Frame::Other(_) => String::new(),
        Frame::Ack(ack) => {
            let ranges = ack.ranges().take(NAMED).map(|range| match range.end - 1 {
                last if last == range.start => last.to_string(),
                last => format!("{}–{last}", range.start),
            });
            let more = ack.ranges().nth(NAMED).map(|_| "…".to_owned());
            ranges.chain(more).collect::<Vec<_>>().join(", ")
        }
        Frame::ResetStream { code, final_size, .. } => {
            format!("{}, final size {final_size}", http3::ErrorCode(code))
        }
        Frame::StopSending { code, .. } => http3::ErrorCode(code).to_string(),
        Frame::Stream { offset, bytes, is_fin: true, .. } => data(bytes, offset) + ", FIN",
        Frame::Crypto { offset, bytes } | Frame::Stream { offset, bytes, .. } => {
            data(bytes, offset)
        }
        Frame::MaxData(limit)
        | Frame::DataBlocked(limit)
        | Frame::MaxStreamData { limit, .. }
        | Frame::StreamDataBlocked { limit, .. } => counted(limit, "byte"),
        Frame::MaxStreams { is_bidirectional, limit }
        | Frame::StreamsBlocked { is_bidirectional, limit } => {
            format!("{limit} {}directional", if is_bidirectional { "bi" } else { "uni" })
        }
        Frame::NewConnectionId { sequence, id, .. } => format!("{sequence}: {}", hex::encode(id)),
        Frame::ConnectionClose { code, reason } => {
            let name = match code {
                CloseCode::Transport(code) => transport_error_name(code),
                CloseCode::Application(code) => http3::ErrorCode(code).to_string(),
            };
            if reason.is_empty() { name } else { format!("{name}: {}", excerpt(reason)) }
        }
    }
}

/// A datagram in one line, and whether it has a stream's bytes.
pub(super) fn datagram_gist(packets: &[QuicPacket]) -> (String, bool) {
    let (mut names, mut has_stream) = (Vec::new(), false);
    for QuicPacket { packet, frames: plaintext } in packets {
        if packet.number.is_none() && packet.kind.is_protected() {
            names.push(format!("encrypted {}", packet.kind.name()));
        } else if packet.kind != PacketKind::OneRtt {
            names.push(packet.kind.name().to_owned());
        }
        for (_, frame) in frames(plaintext).filter(|(_, it)| !matches!(it, Frame::Padding)) {
            has_stream |= matches!(frame, Frame::Stream { .. });
            names.push(label(&frame));
        }
        names.dedup();
    }
    if names.len() > NAMED {
        let more = names.split_off(NAMED).len();
        names.push(format!("{more} more"));
    }
    (names.join(", "), has_stream)
}

impl Tree {
    pub(super) fn quic_packet(&mut self, datagram: &Window, stored: QuicPacket) {
        let QuicPacket { packet, frames: plaintext } = stored;
        let window = datagram.from(packet.start as usize).part(0..packet.len as usize);
        let (kind, size) = (packet.kind.name(), counted(packet.len.into(), "byte"));
        let title = match packet.number {
            Some(number) => format!("{kind} packet {number}, {size}"),
            None if packet.kind.is_protected() => format!("{kind} packet, {size}, not decrypted"),
            None => format!("{kind} packet, {size}"),
        };
        self.branch(Class::open("quic"), headline("QUIC", theme::STRONG, title), &window, |tree| {
            let header = window.part(0..packet.header_len as usize);
            let size = counted(header.range.len() as u64, "byte");
            tree.leaf(pair("Header", size), &header);
            if !plaintext.is_empty() {
                tree.quic_frames(&plaintext);
            }
        });
    }

    fn quic_frames(&mut self, plaintext: &[u8]) {
        let (window, mut end) = (self.source("Decrypted QUIC", plaintext.to_vec()), 0);
        for (range, frame) in frames(plaintext) {
            end = range.end;
            let request = stream_of(&frame).filter(|stream| stream & 2 == 0);
            let item = headline(&label(&frame), theme::STRONG, gist(&frame));
            let location = Location { stream: request, ..self.location };
            self.within(location, |tree| tree.leaf(item, &window.part(range)));
        }
        if end < plaintext.len() {
            let item =
                Item::styled("A frame that is malformed or of an unknown type", theme::WARNING);
            self.leaf(item, &window.from(end));
        }
    }
}
