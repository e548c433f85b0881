//! The first stage: packets to batches of TCP and QUIC events.

use std::ops::ControlFlow;

use super::Tally;
use super::batch::{Batch, Notice};
use super::keys::{KeyAccess, Keys};
use crate::analysis::Plan;
use crate::capture::{Buffer, Capture, Item, Packet};
use crate::http::Version;
use crate::net::{Carried, Frame, NotTcp, Unwrapper};
use crate::tcp::{ConnectionId, Event, Reassembler, Sink};
use crate::{http2, quic, session};

/// Sees every packet, on the reading thread.
#[allow(unused_variables)]
pub trait Watcher {
    #[inline]
    fn packet(&mut self, packet: &Packet<'_>, held: Result<ConnectionId, NotTcp>) {}

    /// Comes before [`Watcher::packet`], for each IP datagram that the packet is a fragment of.
    #[inline]
    fn fragment_of(&mut self, datagram: u64) {}

    /// A key log that is embedded in the capture.
    fn secrets(&mut self, key_log: &[u8]) {}

    /// The packets so far are all that can be read without waiting for the disk or a pipe.
    fn pause(&mut self) {}
}

impl Watcher for () {}

type Send<'a> = dyn FnMut(&mut Batch) -> ControlFlow<()> + 'a;

struct Batcher<'a> {
    batch: Batch,
    /// Leaves the next batch in the place of the one that it is given.
    send: &'a mut Send<'a>,
    is_unheard: bool,
}

impl Batcher<'_> {
    fn send(&mut self, notice: Notice) {
        self.batch.notice = notice;
        self.is_unheard |= (self.send)(&mut self.batch).is_break();
    }

    #[inline]
    fn sink(&mut self, buffer: Option<&Buffer>) -> impl Sink {
        move |connection: ConnectionId, event: Event<'_>| {
            self.batch.push(connection, event, buffer);
            if self.batch.is_full() {
                self.send(Notice::None);
            }
        }
    }

    #[inline]
    fn quic_sink(&mut self) -> impl FnMut(ConnectionId, quic::Output<'_>) {
        move |connection, output| {
            self.batch.push_quic(connection, output);
            if self.batch.is_full() {
                self.send(Notice::None);
            }
        }
    }
}

/// Whoever reads a packet again must unwrap it with this too, to find the payload that was decoded.
pub fn unwrapper() -> Unwrapper {
    Unwrapper::new(http2::pdu::dissector)
}

pub(super) fn read<'a>(
    mut capture: Capture,
    (plan, keys): (Plan<'_>, &Keys),
    watcher: &mut impl Watcher,
    should_stop: &dyn Fn() -> bool,
    send: &'a mut Send<'a>,
) -> Tally {
    let (has_pipe, has_piped_pcapng) = (capture.has_pipe(), capture.has_piped_pcapng());
    let mut batcher = Batcher { batch: Batch::default(), send, is_unheard: false };
    let (mut unwrapper, mut tcp) = (
        unwrapper(),
        Reassembler::new(session::is_promising).reporting_segments(plan.follows_streams()),
    );
    let (mut quic, mut keys) =
        (quic::Table::new(plan.needs.quic_packets || plan.follows_streams()), KeyAccess::new(keys));
    let reads_quic = plan.versions.has(Version::Http3);
    let mut tally = Tally::default();
    while let Some(item) = capture.next_item() {
        let notice = match item {
            Item::Packet(packet) => {
                let Packet { stamp, link, data, original_len, buffer, .. } = packet;
                batcher.batch.now =
                    crate::flow::Stamp { time: stamp.time.max(batcher.batch.now.time), ..stamp };
                let frame = Frame { link, data, original_len, time: stamp.time };
                let held = unwrapper.unwrap_any(frame, &mut |_, _| {}, |carried| match carried {
                    Carried::Tcp(segment) => {
                        Ok(tcp.segment(segment, stamp, &mut batcher.sink(Some(buffer))))
                    }
                    Carried::Udp(datagram) if reads_quic => {
                        let held =
                            quic.datagram(datagram, stamp, &mut keys, &mut batcher.quic_sink());
                        quic.take_adopted().for_each(|kind| tally.uncount(kind));
                        held.ok_or(datagram.kind)
                    }
                    Carried::Udp(datagram) => Err(datagram.kind),
                });
                if !held.is_ok_and(|id| id.quic_index().is_none()) {
                    tcp.advance(stamp.time, &mut batcher.sink(Some(buffer)));
                }
                if let Err(other) = held {
                    if let Some(ends) = unwrapper.take_quoted() {
                        tcp.quoted(ends);
                    }
                    *tally.not_tcp.entry(other).or_default() += 1;
                }
                tally.packets += 1;
                unwrapper.datagrams().iter().for_each(|&datagram| watcher.fragment_of(datagram));
                watcher.packet(&packet, held);
                continue;
            }
            // A file's secrets are looked up when a key is missing, wherever in it they are.
            Item::Secrets(secrets) => {
                watcher.secrets(secrets.0);
                if !has_piped_pcapng {
                    continue;
                }
                keys.add_piped(secrets.0);
                Notice::Secrets(secrets.0.into())
            }
            Item::Warning(warning) => {
                tally.warnings.push(warning);
                continue;
            }
            Item::Drained if has_pipe => Notice::Paused,
            Item::Drained => Notice::None,
            Item::Idle => {
                tcp.idle(&mut batcher.sink(None));
                quic.idle(&mut batcher.quic_sink());
                Notice::Idle
            }
        };
        if has_pipe {
            quic.retry(&mut keys, &mut batcher.quic_sink());
        }
        watcher.pause();
        if !matches!(notice, Notice::None) || batcher.batch.is_worth_a_wake() {
            batcher.send(notice);
        }
        if batcher.is_unheard || should_stop() {
            break;
        }
    }
    watcher.pause();
    tcp.finish(&mut batcher.sink(None));
    quic.finish(batcher.batch.now.time, &mut keys, &mut batcher.quic_sink());
    batcher.send(Notice::End);
    tally.tcp_connections = tcp.connections();
    tally
}
