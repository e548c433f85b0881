//! Both directions of one byte stream: of TCP, or of the plaintext inside TLS.

use super::greeting::{Greeting, Greetings};
use super::opening::{self, Opening, Sniffed};
use super::sniffer::{Expectation, Remains, Sign, Sniffer};
use super::{Context, Description, Protocol, Proxy, switch};
use crate::finding::{Code, Finding};
use crate::flow::{
    Backlog, Chunk, Direction, Ending, Gap, GapCause, GapSize, PerDirection, Scope, Stamp, StreamId,
};
use crate::http::{Event, Version};
use crate::http1::{self, Intent, Request, Scan, Summary, Switch};
use crate::http2::frame::FrameHeader;
use crate::http2::{self, ClientEvidence, Upgrade};
use crate::{limits, tls};

/// More than any real chain of proxies has.
const PROXIES: usize = 8;

/// Who is taken for the client, and why.
#[derive(Clone, Copy, Debug)]
struct Client {
    direction: Direction,
    evidence: ClientEvidence,
}

enum Inner {
    Http2(Box<http2::Connection>),
    Tls(Box<Tunnel>),
}

struct Tunnel {
    session: tls::Session,
    plaintext: Layer,
}

#[derive(Clone, Copy)]
enum Piece<'a> {
    Data(Chunk<'a>),
    Gap(Gap),
}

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

    /// Whether the preface follows a ClientHello that no ServerHello has answered.
    #[inline]
    fn falls_back_to_cleartext(&self, bytes: &[u8]) -> bool {
        matches!(&self.inner, Some(Inner::Tls(tunnel))
            if bytes.starts_with(http2::PREFACE) && tunnel.session.info().version.is_none())
    }

    /// Starts afresh. What the server has sent to TLS is lost.
    #[cold]
    fn leave_tls(&mut self, client: Direction, stamp: Stamp, context: &mut Context<'_>) {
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

    fn http1(&mut self) -> &mut http1::Connection {
        self.http1.get_or_insert_with(|| {
            let Client { direction, evidence } = self.client;
            let is_known = evidence > ClientEvidence::Ports;
            let mut http1 = http1::Connection::new(direction, is_known, self.next_stream);
            if self.out_of_step {
                http1.lose_step();
            }
            Box::new(http1)
        })
    }

    #[inline]
    fn read_http1(&mut self, direction: Direction, chunk: Chunk<'_>, context: &mut Context<'_>) {
        let had_inner = self.inner.is_some();
        if self.pass_to_http1(direction, chunk, context) || self.inner.is_some() != had_inner {
            self.sniff_since(had_inner, direction, context);
        }
    }

    /// Returns whether the sniffer has got bytes back.
    #[inline]
    fn pass_to_http1(
        &mut self,
        direction: Direction,
        chunk: Chunk<'_>,
        context: &mut Context<'_>,
    ) -> bool {
        let Some(http1) = &mut self.http1 else { return false };
        let foreign = http1.data(direction, chunk, &mut context.http1());
        let is_given_back = foreign.is_some();
        if let (Some(bytes), Some(sniffer)) = (foreign, &mut self.sniffers[direction]) {
            sniffer.take_back(bytes);
        }
        self.follow_http1(context);
        is_given_back
    }

    /// Gives `http1` a direction, from bytes that the sniffer had gathered.
    fn start_http1(&mut self, direction: Direction, bytes: &Backlog, context: &mut Context<'_>) {
        self.http1().start(direction);
        for chunk in bytes.chunks() {
            let expected = self.expectation();
            match &mut self.sniffers[direction] {
                Some(sniffer) if !sniffer.is_read() => sniffer.push(chunk, expected),
                _ => _ = self.pass_to_http1(direction, chunk, context),
            }
        }
    }

    /// Acts on what `http1` has read: a sniffer works only where that does not know its place.
    #[inline]
    fn follow_http1(&mut self, context: &mut Context<'_>) {
        let Some(http1) = &mut self.http1 else { return };
        for direction in Direction::BOTH {
            match &mut self.sniffers[direction] {
                Some(sniffer) if sniffer.is_read() && http1.is_searching(direction) => {
                    sniffer.await_head()
                }
                Some(sniffer) if !sniffer.is_read() && http1.has_place(direction) => sniffer.rest(),
                _ => {}
            }
        }
        if http1.heads().is_empty() {
            return;
        }
        let mut heads = std::mem::take(http1.heads());
        heads.drain(..).for_each(|(direction, head)| self.hear_http1(direction, &head, context));
        if let Some(http1) = &mut self.http1 {
            *http1.heads() = heads;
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
    pub fn finish(&mut self, context: &mut Context<'_>) {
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
                tunnel.drive(context, |session, keys, emit| session.finish(keys, emit));
                if !tunnel.session.is_waiting() {
                    tunnel.plaintext.finish(context);
                }
            }
            None => {}
        }
    }

    /// Follows [`Self::finish`]. For a connection that is open, `stamp` is the end of the capture.
    pub fn close(&mut self, ending: Ending, stamp: Stamp, context: &mut Context<'_>) {
        if let Some(http1) = &mut self.http1 {
            http1.close(ending, stamp, &mut context.http1());
        }
        match &mut self.inner {
            Some(Inner::Http2(connection)) => connection.close(ending, stamp, &mut context.http2()),
            Some(Inner::Tls(tunnel)) => tunnel.plaintext.close(ending, stamp, context),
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

    /// Whether the client's preface has been seen, and no response can have been missed yet.
    fn is_just_begun(&self) -> bool {
        let has_asked = matches!(&self.inner, Some(Inner::Http2(http2)) if http2.has_streams());
        self.has_preface && !self.out_of_step && !has_asked
    }

    fn expectation(&self) -> Expectation {
        Expectation {
            protocol: self.protocol,
            is_just_begun: self.is_just_begun(),
            may_switch: self.asked.is_some_and(switch::asks_tunnel) || self.offer.is_some(),
            asked: self.asked,
            reads_http1: self.wants_http1 && self.inner.is_none(),
            doubts_http1: self.http1.as_ref().is_some_and(|http1| !http1.is_http1()),
        }
    }

    fn conclude(&mut self, direction: Direction, context: &mut Context<'_>) {
        if let Some(sniffer) = &mut self.sniffers[direction] {
            sniffer.conclude();
            self.sniff(direction, context);
        }
    }

    fn sniff(&mut self, direction: Direction, context: &mut Context<'_>) {
        self.sniff_since(self.inner.is_some(), direction, context);
    }

    fn sniff_since(&mut self, had_inner: bool, direction: Direction, context: &mut Context<'_>) {
        let mut ready = PerDirection::<bool>::default();
        ready[direction] = self.read_signs(direction, context);
        if self.inner.is_none() {
            return;
        }
        if !had_inner {
            ready[direction.opposite()] = self.read_signs(direction.opposite(), context);
        }
        if let Some(Inner::Http2(connection)) = &mut self.inner {
            // What is missing in front of the preface may be an HTTP/1.1 upgrade.
            if self.depth == 0 && self.greetings.has_gap(connection.state().client) {
                connection.suspect_upgrade();
            }
            // The server's first SETTINGS in the capture need not be the first that it sent.
            if self.greetings.has_gap(connection.state().client.opposite()) {
                connection.lose_step();
            }
            if let Some(finding) = self.greetings.mismatch(connection.state().client) {
                context.observer.event(connection.state().client, Event::Finding(finding));
            }
        }
        self.hand_over(ready, context);
    }

    /// Returns whether the direction is past its preambles.
    fn read_signs(&mut self, direction: Direction, context: &mut Context<'_>) -> bool {
        loop {
            let expected = self.expectation();
            let Some(sniffer) = &mut self.sniffers[direction] else { return false };
            match sniffer.sign(expected) {
                None => return sniffer.is_past_preambles(),
                Some(Sign::Ssh) => self.protocol = self.protocol.max(Protocol::Ssh),
                Some(Sign::Proxy(proxy)) => self.add_proxy(direction, proxy),
                Some(Sign::Http1(head)) => self.hear_http1(direction, &head, context),
                Some(Sign::Http1Start(bytes)) => self.start_http1(direction, &bytes, context),
                Some(Sign::NoHead(bytes)) => {
                    if let Some(http1) = &mut self.http1 {
                        http1.reject(direction, &bytes, &mut context.http1());
                        self.follow_http1(context);
                    }
                }
                Some(Sign::Middle(protocol)) => {
                    self.begin(protocol, context);
                    return true;
                }
                Some(Sign::Start { greeting, first }) => {
                    self.greetings.hear(direction, greeting, first);
                    let protocol = if greeting == Greeting::TlsHello {
                        Protocol::Tls
                    } else {
                        Protocol::Http2
                    };
                    if greeting == Greeting::Preface {
                        self.has_preface = true;
                        self.learn_client(direction, ClientEvidence::Preface);
                    }
                    self.begin(protocol, context);
                    return true;
                }
            }
        }
    }

    fn add_proxy(&mut self, direction: Direction, proxy: Proxy) {
        self.learn_client(direction, ClientEvidence::TcpHandshake);
        if self.proxies.len() < PROXIES && !self.proxies.contains(&proxy) {
            self.proxies.push(proxy);
        }
    }

    fn learn_client(&mut self, direction: Direction, evidence: ClientEvidence) {
        if evidence > self.client.evidence {
            self.client = Client { direction, evidence };
            if let Some(Inner::Http2(connection)) = &mut self.inner {
                connection.learn_client(direction, evidence);
            }
        }
    }

    fn hear_http1(&mut self, direction: Direction, head: &Summary, context: &mut Context<'_>) {
        self.protocol = self.protocol.max(Protocol::Http1);
        let greeting =
            if switch::may_switch(head.intent) { Greeting::Switch } else { Greeting::Http1 };
        self.greetings.hear(direction, greeting, head.last);
        let asks_tunnel = self.asked.is_some_and(switch::asks_tunnel);
        match head.intent {
            Intent::Request(request) => {
                self.asked = Some(request);
                match request.switch {
                    Some(Switch::Connect) => {
                        self.add_proxy(direction, Proxy::Connect { target: switch::target(head) });
                    }
                    Some(Switch::H2c) => {
                        self.offer = Some(Box::new(switch::upgrade(direction, head)));
                        // The acceptance was captured first.
                        if self.upgraded {
                            self.begin(Protocol::Http2, context);
                        }
                    }
                    _ => self.learn_client(direction, ClientEvidence::TcpHandshake),
                }
            }
            Intent::Response { is_success } => {
                self.offer = None;
                self.asked = self.asked.filter(|_| asks_tunnel && is_success);
            }
            Intent::Interim | Intent::Switching { is_h2c: false } => {}
            Intent::Switching { .. } if asks_tunnel => {}
            Intent::Switching { .. } => {
                self.upgraded = true;
                self.learn_client(direction.opposite(), ClientEvidence::Preface);
                // Stream 1 is open, and its request may not have been seen.
                self.out_of_step |= self.offer.is_none();
                self.begin(Protocol::Http2, context);
            }
        }
    }

    fn begin(&mut self, protocol: Protocol, context: &mut Context<'_>) {
        if let Some(http1) = self.http1.take() {
            let (next_stream, mut parsers) = http1.hand_over(&mut context.http1());
            self.next_stream = next_stream;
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
                connection.upgrade(&upgrade, &mut context.http2());
            }
        } else if self.upgraded {
            connection.suspect_upgrade();
        }
    }

    /// Gives `inner` what the ready directions have held, in the order of the packets.
    fn hand_over(&mut self, ready: PerDirection<bool>, context: &mut Context<'_>) {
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
    fn forward(&mut self, direction: Direction, piece: Piece<'_>, context: &mut Context<'_>) {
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
    fn drive(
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
