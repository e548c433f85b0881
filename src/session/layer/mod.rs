//! Both directions of one byte stream: of TCP, or of the plaintext inside TLS.
//!
//! `signs` acts on what the sniffers recognise, and `heads` on what HTTP/1.x says. Once either has
//! shown TLS or HTTP/2, `inner` takes the bytes.

mod heads;
mod inner;
mod signs;

use self::inner::{Inner, Piece, Tunnel};
use super::greeting::Greetings;
use super::sniffer::Sniffer;
use super::{Context, Description, Protocol, Proxy};
use crate::flow::{Chunk, Direction, Ending, Gap, Hangup, PerDirection, Stamp, StreamId};
use crate::http::Version;
use crate::http1::{self, Request, Scan};
use crate::http2::{self, ClientEvidence, Upgrade};
use crate::limits;

/// Who is taken for the client, and why.
#[derive(Clone, Copy, Debug)]
struct Client {
    direction: Direction,
    evidence: ClientEvidence,
}

/// Finds what a byte stream speaks, and drives that.
pub struct Layer {
    number: u64,
    depth: usize,
    client: Client,
    /// `None` once a direction's bytes go straight to `inner`.
    sniffers: PerDirection<Option<Box<Sniffer>>>,
    inner: Option<Inner>,
    /// From the first head or gap, until there is an `inner`.
    http1: Option<Box<http1::Connection>>,
    /// The number of the next HTTP/1.x exchange, while there is no `http1`.
    next_stream: StreamId,
    wants_http1: bool,
    protocol: Protocol,
    proxies: Vec<Proxy>,
    /// An upgrade that has been neither accepted nor refused.
    offer: Option<Box<Upgrade>>,
    /// By the latest request, until it is answered or for as long as its tunnel lasts.
    asked: Option<Request>,
    greetings: Greetings,
    has_preface: bool,
    upgraded: bool,
    out_of_step: bool,
}

impl Layer {
    /// `number` is the connection's; `evidence` tells why `client` is believed to be the client.
    pub fn new(number: u64, client: Direction, evidence: ClientEvidence) -> Self {
        Self {
            number,
            depth: 0,
            client: Client { direction: client, evidence },
            sniffers: PerDirection::from_fn(|_| Some(Box::default())),
            inner: None,
            http1: None,
            next_stream: 1,
            wants_http1: false,
            protocol: Protocol::Unknown,
            proxies: Vec::new(),
            offer: None,
            asked: None,
            greetings: Greetings::default(),
            has_preface: false,
            upgraded: false,
            out_of_step: false,
        }
    }

    #[inline]
    pub fn data(&mut self, direction: Direction, chunk: Chunk<'_>, context: &mut Context<'_>) {
        if self.sniffers[direction].is_none() {
            if !self.falls_back_to_cleartext(chunk.bytes) {
                return self.forward(direction, Piece::Data(chunk), context);
            }
            self.leave_tls(direction, chunk.stamp, context);
        }
        self.wants_http1 = context.versions.has(Version::Http11);
        let expected = self.expectation();
        let Some(sniffer) = &mut self.sniffers[direction] else { return };
        if context.is_http2_port {
            sniffer.prior = http2::Prior::Http2 { latest_stream: 0 };
        }
        if expected.reads_http1
            && sniffer.is_at_start()
            && matches!(http1::start_line(chunk.bytes), Scan::Yes(_))
        {
            sniffer.rest();
            self.http1().start(direction);
            return self.read_http1(direction, chunk, context);
        }
        if sniffer.is_read() {
            return self.read_http1(direction, chunk, context);
        }
        let is_searching = self.http1.as_ref().is_some_and(|http1| http1.is_searching(direction));
        if sniffer.is_foreign() {
            sniffer.shed();
        } else {
            sniffer.push(chunk, expected);
            self.sniff(direction, context);
        }
        if is_searching {
            self.read_http1(direction, chunk, context);
        }
    }

    pub fn gap(&mut self, direction: Direction, gap: Gap, context: &mut Context<'_>) {
        self.wants_http1 = context.versions.has(Version::Http11);
        self.conclude(direction, context);
        let is_foreign = self.sniffers[direction].as_ref().is_none_or(|s| s.is_foreign());
        let is_searching = self.http1.as_ref().is_some_and(|http1| http1.is_searching(direction));
        if self.expectation().reads_http1 && (is_searching || !is_foreign) {
            self.http1().gap(direction, gap, &mut context.http1());
            self.follow_http1(context);
        }
        let expected = self.expectation();
        match &mut self.sniffers[direction] {
            None => self.forward(direction, Piece::Gap(gap), context),
            Some(sniffer) => {
                if !sniffer.is_read() {
                    sniffer.gap(gap, expected);
                }
                self.greetings.gap(direction);
            }
        }
    }

    /// From now on, bytes may come before those that they answer.
    pub fn lose_step(&mut self) {
        self.out_of_step = true;
        self.http1.iter_mut().for_each(|http1| http1.lose_step());
        match &mut self.inner {
            Some(Inner::Http2(connection)) => connection.lose_step(),
            Some(Inner::Tls(tunnel)) => tunnel.plaintext.lose_step(),
            None => {}
        }
    }

    /// The bytes are over. While [`Self::is_waiting`], this may be called again.
    pub fn finish(&mut self, ending: Ending, context: &mut Context<'_>) {
        for direction in Direction::BOTH {
            self.conclude(direction, context);
        }
        if let Some(http1) = &mut self.http1 {
            http1.finish(&mut context.http1());
            self.follow_http1(context);
        }
        let is_undecided =
            |side: &Option<Box<Sniffer>>| side.as_ref().is_some_and(|s| s.is_undecided());
        if self.inner.is_some() {
            self.hand_over(PerDirection::from_fn(|d| is_undecided(&self.sniffers[d])), context);
        }
        match &mut self.inner {
            Some(Inner::Http2(connection)) => connection.finish(&mut context.http2()),
            Some(Inner::Tls(tunnel)) => {
                tunnel.drive(context, |session, keys, emit| session.finish(ending, keys, emit));
                if !tunnel.session.is_waiting() {
                    tunnel.plaintext.finish(ending, context);
                }
            }
            None => {}
        }
    }

    /// Follows [`Self::finish`].
    pub fn close(&mut self, hangup: Hangup, context: &mut Context<'_>) {
        if let Some(http1) = &mut self.http1 {
            http1.close(hangup, &mut context.http1());
        }
        match &mut self.inner {
            Some(Inner::Http2(connection)) => {
                connection.close(hangup.ending, hangup.stamp, &mut context.http2());
            }
            Some(Inner::Tls(tunnel)) => {
                let is_whole = |way| !tunnel.session.ends_within_record(way);
                let fins = PerDirection::from_fn(|way| hangup.fins[way].filter(|_| is_whole(way)));
                tunnel.plaintext.close(Hangup { fins, ..hangup }, context);
            }
            None => {}
        }
    }

    /// Looks again for the TLS keys that records wait for.
    pub fn retry(&mut self, context: &mut Context<'_>) {
        if let Some(Inner::Tls(tunnel)) = &mut self.inner {
            tunnel.drive(context, |session, keys, emit| session.retry(keys, emit));
            tunnel.plaintext.retry(context);
        }
    }

    pub fn is_waiting(&self) -> bool {
        matches!(&self.inner, Some(Inner::Tls(tunnel))
            if tunnel.session.is_waiting() || tunnel.plaintext.is_waiting())
    }

    /// Frees what can be freed. HTTP/2 goes on as after a late start.
    pub fn shed(&mut self, stamp: Stamp, context: &mut Context<'_>) {
        if let Some(http1) = &mut self.http1 {
            http1.shed(stamp, &mut context.http1());
            self.follow_http1(context);
        }
        self.sniffers.0.iter_mut().flatten().for_each(|sniffer| sniffer.shed());
        match &mut self.inner {
            Some(Inner::Http2(connection)) => connection.shed(stamp, &mut context.http2()),
            Some(Inner::Tls(tunnel)) => {
                tunnel.drive(context, |session, keys, emit| session.shed(stamp, keys, emit));
                tunnel.plaintext.shed(stamp, context);
            }
            None => {}
        }
    }

    /// How many bytes have been searched in vain; `None` once the protocol is known.
    pub fn searched(&self) -> Option<usize> {
        let sniffers = || self.sniffers.iter().flatten();
        self.inner.is_none().then(|| {
            let unproven = self.http1.iter().filter(|http1| !http1.is_http1());
            let first_head = unproven.map(|http1| http1.memory()).sum::<usize>()
                + sniffers().map(|sniffer| sniffer.pending_bytes()).sum::<usize>();
            let overlong = first_head.saturating_sub(limits::HTTP1_FIRST_HEAD_BYTES);
            sniffers().map(|sniffer| sniffer.searched()).sum::<usize>() + overlong
        })
    }

    pub fn memory(&self) -> usize {
        let sniffers = self.sniffers.iter().flatten().map(|s| size_of::<Sniffer>() + s.memory());
        let offer = self.offer.as_ref().map_or(0, |offer| 4 * offer.wire_bytes as usize);
        let inner = match &self.inner {
            Some(Inner::Http2(connection)) => connection.memory(),
            Some(Inner::Tls(tunnel)) => {
                size_of::<Tunnel>() + tunnel.session.memory() + tunnel.plaintext.memory()
            }
            None => 0,
        };
        sniffers.sum::<usize>()
            + offer
            + self.proxies.iter().map(Proxy::memory).sum::<usize>()
            + inner
            + self.http1.as_ref().map_or(0, |http1| http1.memory())
    }

    pub fn http2(&self) -> Option<&http2::Connection> {
        match self.inner.as_ref()? {
            Inner::Http2(connection) => Some(connection),
            Inner::Tls(tunnel) => tunnel.plaintext.http2(),
        }
    }

    pub fn describe(&self) -> Description {
        let mut description = Description {
            quic: None,
            protocol: self.protocol,
            tls: None,
            proxies: self.proxies.clone(),
            upgraded: self.upgraded,
            client: self.client.direction,
        };
        match &self.inner {
            Some(Inner::Http2(connection)) => description.client = connection.state().client,
            Some(Inner::Tls(tunnel)) => {
                let (mut inside, info) = (tunnel.plaintext.describe(), tunnel.session.info());
                if !info.decrypted.iter().any(|&decrypted| decrypted) {
                    inside.protocol = Protocol::Tls;
                }
                description.proxies.append(&mut inside.proxies);
                inside.tls.iter_mut().for_each(|inner| inner.keyed.extend(&info.keyed));
                let tls = inside.tls.take().or(Some(info));
                description = Description { tls, proxies: description.proxies, ..inside };
                if description.protocol.version().is_none() {
                    description.client = tunnel.session.client().unwrap_or(description.client);
                }
            }
            None => {
                if let Some(client) = self.http1.as_ref().and_then(|http1| http1.client()) {
                    description.protocol = self.protocol.max(Protocol::Http1);
                    description.client = client;
                }
            }
        }
        description
    }
}
