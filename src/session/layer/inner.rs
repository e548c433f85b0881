//! Begins TLS or HTTP/2, and passes the bytes on to it, first those that the sniffers have held.

use super::{Client, Layer};
use crate::finding::{Code, Finding};
use crate::flow::{Chunk, Direction, Gap, GapCause, GapSize, PerDirection, Scope, Stamp};
use crate::http::{Event, Version};
use crate::http1::HandOver;
use crate::http2::frame::FrameHeader;
use crate::http2::{self, ClientEvidence};
use crate::session::greeting::Greetings;
use crate::session::opening::{self, Opening, Sniffed};
use crate::session::sniffer::Remains;
use crate::session::{Context, Protocol};
use crate::{limits, tls};

/// The protocol that the layer has found.
pub(super) enum Inner {
    Http2(Box<http2::Connection>),
    Tls(Box<Tunnel>),
}

/// TLS, and the layer inside it.
pub(super) struct Tunnel {
    pub session: tls::Session,
    pub plaintext: Layer,
}

/// What is passed on of one direction.
#[derive(Clone, Copy)]
pub(super) enum Piece<'a> {
    Data(Chunk<'a>),
    Gap(Gap),
}

impl Layer {
    pub(super) fn begin(&mut self, protocol: Protocol, context: &mut Context<'_>) {
        let mut left = self.http1.take().map(|http1| http1.hand_over(&mut context.http1()));
        if let Some(HandOver { next_stream, parsers, .. }) = &mut left {
            self.next_stream = *next_stream;
            for direction in Direction::BOTH {
                if let Some(sniffer) = self.sniffers[direction].as_mut().filter(|s| s.is_read()) {
                    sniffer.take_over(parsers[direction].take());
                }
            }
        }
        if self.inner.is_none() {
            let Client { direction, evidence } = self.client;
            self.protocol = protocol;
            self.inner = Some(if protocol == Protocol::Http2 {
                Inner::Http2(Box::new(http2::Connection::new(self.number, direction, evidence)))
            } else {
                let (depth, next_stream) = (self.depth + 1, self.next_stream);
                let plaintext =
                    Self { depth, next_stream, ..Self::new(self.number, direction, evidence) };
                Inner::Tls(Box::new(Tunnel { session: tls::Session::default(), plaintext }))
            });
        }
        if self.out_of_step {
            self.lose_step();
        }
        let Some(Inner::Http2(connection)) = &mut self.inner else { return };
        if let Some(upgrade) = self.offer.take() {
            self.upgraded = true;
            if context.versions.has(Version::Http2) {
                let content = left.as_ref().and_then(|left| Some(left.content.as_ref()?.chunks()));
                connection.upgrade(&upgrade, content.as_deref(), &mut context.http2());
            }
        } else if self.upgraded {
            connection.suspect_upgrade();
        }
    }

    /// Whether the preface follows a ClientHello that no ServerHello has answered.
    #[inline]
    pub(super) fn falls_back_to_cleartext(&self, bytes: &[u8]) -> bool {
        matches!(&self.inner, Some(Inner::Tls(tunnel))
            if bytes.starts_with(http2::PREFACE) && tunnel.session.info().version.is_none())
    }

    /// Starts afresh. What the server has sent to TLS is lost.
    #[cold]
    pub(super) fn leave_tls(&mut self, client: Direction, stamp: Stamp, context: &mut Context<'_>) {
        let server = client.opposite();
        let has_lost = self.sniffers[server].is_none();
        (self.inner, self.protocol, self.greetings) =
            (None, Protocol::Unknown, Greetings::default());
        self.sniffers[client] = Some(Box::default());
        if has_lost {
            self.sniffers[server] = Some(Box::default());
            self.gap(server, Gap::late_start(stamp), context);
        }
    }

    /// Gives `inner` what the ready directions have held, in the order of the packets.
    pub(super) fn hand_over(&mut self, ready: PerDirection<bool>, context: &mut Context<'_>) {
        let remains = PerDirection::from_fn(|direction| {
            self.sniffers[direction].take_if(|_| ready[direction]).map(|s| s.into_remains())
        });
        let mut pieces = PerDirection::from_fn(|direction| {
            let held =
                remains[direction].as_ref().map(|held| self.pieces(direction, held, context));
            held.unwrap_or_default().into_iter().peekable()
        });
        loop {
            let packets = PerDirection::from_fn(|direction| match pieces[direction].peek()? {
                Piece::Data(Chunk { stamp, .. }) | Piece::Gap(Gap { stamp, .. }) => {
                    Some(stamp.packet)
                }
            });
            let next = Direction::BOTH.into_iter().filter_map(|d| Some((packets[d]?, d))).min();
            let Some((direction, piece)) = next.and_then(|(_, d)| Some((d, pieces[d].next()?)))
            else {
                return;
            };
            self.forward(direction, piece, context);
        }
    }

    fn pieces<'r>(
        &self,
        direction: Direction,
        remains: &'r Remains,
        context: &mut Context<'_>,
    ) -> Vec<Piece<'r>> {
        let mut pieces = Vec::new();
        match remains {
            Remains::Start(bytes) => pieces.extend(bytes.chunks().map(Piece::Data)),
            Remains::Middle(search) => {
                for stretch in search.stretches() {
                    pieces.push(Piece::Gap(stretch.gap));
                    pieces.extend(stretch.bytes.chunks().map(Piece::Data));
                }
                // Only the TCP handshake is missing: these SETTINGS came just before the preface.
                let opening = search.late_start_bytes().map(|b| opening::recognise(b, true));
                if self.is_just_begun() && matches!(opening, Some(Sniffed::Yes(Opening::Settings)))
                {
                    pieces.remove(0);
                }
            }
            &Remains::Foreign(stamp, ref bytes) => {
                let is_frame = FrameHeader::parse(bytes.bytes()).is_some_and(|h| h.is_plausible());
                let state = self.http2().map(http2::Connection::state);
                let has_gap = self.greetings.has_gap(direction);
                if has_gap || !(is_frame && state.is_some()) {
                    let (size, cause) = (GapSize::Unknown, GapCause::Unframed);
                    pieces.push(Piece::Gap(Gap { size, cause, after_packet: None, stamp }));
                    if let Some(state) = state.filter(|_| !has_gap) {
                        let message = "the first bytes are not a connection preface";
                        let finding = Finding::new(Code::Preface, stamp, message);
                        context.observer.event(
                            state.client,
                            Event::Finding(finding.sent(direction, Scope::Connection)),
                        );
                    }
                }
                pieces.extend(bytes.chunks().map(Piece::Data));
            }
        }
        pieces
    }

    #[inline]
    pub(super) fn forward(
        &mut self,
        direction: Direction,
        piece: Piece<'_>,
        context: &mut Context<'_>,
    ) {
        match (&mut self.inner, piece) {
            (Some(Inner::Http2(_)), _) if !context.versions.has(Version::Http2) => {}
            (Some(Inner::Http2(connection)), Piece::Data(chunk)) => {
                connection.data(direction, chunk, &mut context.http2());
            }
            (Some(Inner::Http2(connection)), Piece::Gap(gap)) => {
                connection.gap(direction, gap, &mut context.http2());
            }
            (Some(Inner::Tls(_)), _) if self.depth >= limits::TLS_DEPTH => {}
            (Some(Inner::Tls(tunnel)), Piece::Data(chunk)) => {
                tunnel.drive(context, |tls, keys, emit| tls.data(direction, chunk, keys, emit));
            }
            (Some(Inner::Tls(tunnel)), Piece::Gap(gap)) => {
                // TLS tells of the gap only with the next record that it can open.
                if gap.cause != GapCause::LateStart {
                    tunnel.plaintext.lose_step();
                }
                tunnel.drive(context, |tls, keys, emit| tls.gap(direction, gap, keys, emit));
            }
            (None, _) => {}
        }
    }
}

impl Tunnel {
    pub fn drive(
        &mut self,
        context: &mut Context<'_>,
        step: impl FnOnce(&mut tls::Session, &mut dyn tls::KeySource, &mut dyn FnMut(tls::Event<'_>)),
    ) {
        let Self { session, plaintext } = self;
        if let Some(client) = session.client() {
            plaintext.learn_client(client, ClientEvidence::Tls);
        }
        let mut keys = context.keys;
        step(session, &mut keys, &mut |event| match event {
            tls::Event::Record(record) => context.observer.record(plaintext.depth - 1, &record),
            tls::Event::Plaintext(direction, chunk) => plaintext.data(direction, chunk, context),
            tls::Event::Gap(direction, gap) => plaintext.gap(direction, gap, context),
        });
        // One direction may go on while the other waits for its key.
        if session.is_waiting() && (plaintext.inner.is_some() || plaintext.http1.is_some()) {
            plaintext.lose_step();
        }
    }
}
