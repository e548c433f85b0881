//! Takes a connection's datagrams apart into packets, and opens each with the keys that fit.

use super::assembler::Origin;
use super::boundary::Tail;
use super::connection::Connection;
use super::header::{Cid, LongHeader, MIN_SHORT_PACKET, PacketKind, is_long};
use super::keys::{Depth, Keys, Sealed, Verified};
use super::output::{Output, Packet, Sink};
use super::protection::{TAG_LEN, TrafficSecret, is_valid_retry};
use super::search::{ANY_ID_LEN, Fit, Wanted, Workspace};
use super::version::Version;
use crate::flow::{Direction, Ending, GapCause, Role, Stamp};
use crate::limits;
use crate::tls::{EarlyData, Problem, Stage};

/// A datagram of a connection, or what is left of it.
#[derive(Clone, Copy)]
pub(super) struct Arrival<'a> {
    pub direction: Direction,
    pub bytes: &'a [u8],
    /// Bytes of the datagram in front of `bytes`.
    pub start: usize,
    pub stamp: Stamp,
    /// The snap length cut it short.
    pub is_cut: bool,
    pub was_stray: bool,
}

impl Arrival<'_> {
    fn skip(self, len: usize) -> Self {
        Self { bytes: &self.bytes[len..], start: self.start + len, ..self }
    }

    /// Some senders fill a datagram with zeros, and under offload the next datagram follows those.
    #[inline]
    fn skip_zeros(self) -> Self {
        let zeros = self.bytes.iter().take_while(|&&byte| byte == 0).count();
        let is_filling = zeros >= MIN_SHORT_PACKET
            || zeros > 0 && LongHeader::parse(&self.bytes[zeros..]).is_some();
        if is_filling { self.skip(zeros) } else { self }
    }
}

/// How packets are read.
#[derive(Clone, Copy)]
pub(super) struct Mode {
    pub reports_packets: bool,
    /// A packet whose secret may still come is left unread.
    pub may_wait: bool,
}

/// Why a packet did not open.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Failure {
    LacksSecret,
    Other,
}

/// Opens a client's Initial packet with the keys that its own destination gives.
pub(super) fn opens_as_first_initial(header: &LongHeader, bytes: &[u8], out: &mut Vec<u8>) -> bool {
    let mut open = || {
        let secret = TrafficSecret::initial(header.version, &header.destination, Role::Client)?;
        let sealed = Sealed::Long { packet: bytes.get(..header.len)?, number_at: header.number_at };
        Keys::new(secret)?.open(sealed, 0, out)
    };
    header.kind == PacketKind::Initial && open().is_some()
}

impl Connection {
    /// Returns the rest of the datagram, if that waits for a secret.
    #[inline]
    pub fn receive<'a>(
        &mut self,
        mut arrival: Arrival<'a>,
        mode: Mode,
        work: &mut Workspace<'_>,
        sink: &mut Sink<'_>,
    ) -> Option<Arrival<'a>> {
        let mut coalesced_id: Option<Cid> = None;
        while !arrival.bytes.is_empty() {
            let Arrival { direction, bytes, start, stamp, was_stray, .. } = arrival;
            let long = LongHeader::parse(bytes);
            let (kind, result) = match &long {
                Some(header) => (header.kind, self.open_long(header, arrival, work, sink)),
                None if is_long(bytes) || bytes.len() < MIN_SHORT_PACKET => break,
                // Anything may fill up a datagram, but a packet has the id (RFC 9000 §12.2, §14.1).
                None if coalesced_id.is_some_and(|id| !bytes[1..].starts_with(id.bytes()))
                    && !self.peers[direction].addresses(bytes)
                    && !self.owns(arrival, work) =>
                {
                    break;
                }
                None => (PacketKind::OneRtt, self.open_short(arrival, work, sink)),
            };
            if mode.may_wait && result.is_err_and(|failure| failure == Failure::LacksSecret) {
                return Some(arrival);
            }
            let verified = result.ok();
            let len = verified.map(|it| it.len).or(long.map(|header| header.len));
            let len = len.map_or(bytes.len(), |len| len.min(bytes.len()));
            let frames = verified.map_or(&[][..], |it| &work.out[it.header_len..len - TAG_LEN]);
            if mode.reports_packets {
                let header_len = verified.map(|it| it.header_len).or(long.map(|it| it.number_at));
                let packet = Packet {
                    direction,
                    stamp,
                    kind,
                    start: start as u32,
                    len: len as u32,
                    number: verified.map(|it| it.number),
                    header_len: header_len.unwrap_or(1) as u32,
                    was_stray,
                };
                sink(self.id, Output::Packet(packet, frames));
            }
            if let Some(Verified { number, .. }) = verified {
                let level = self.peers[direction].level(kind);
                (level.expected, level.failures) = (level.expected.max(number + 1), 0);
                let origin = Origin { number, stamp, is_early: kind == PacketKind::ZeroRtt };
                self.read(direction, kind, origin, frames, sink);
            } else {
                self.pass_over(kind, arrival);
            }
            (arrival, coalesced_id) =
                (arrival.skip(len).skip_zeros(), long.map(|it| it.destination));
        }
        None
    }

    #[cold]
    fn pass_over(&mut self, kind: PacketKind, arrival: Arrival<'_>) {
        let peer = &mut self.peers[arrival.direction];
        if !kind.is_protected() {
            return;
        }
        peer.level(kind).failures += u64::from(!arrival.is_cut);
        if self.is_stateless_reset(arrival.direction, arrival.bytes) {
            // After a close, it only answers a packet that was still under way.
            if self.ending.is_none() {
                self.ending = Some(Ending::Reset(arrival.direction));
                self.stateless_reset = Some((arrival.direction, arrival.stamp));
            }
        } else if matches!(kind, PacketKind::ZeroRtt | PacketKind::OneRtt) {
            let cause = if arrival.is_cut { GapCause::Snapped } else { GapCause::Undecrypted };
            self.peers[arrival.direction].streams.unread = Some((arrival.stamp, cause));
        }
    }

    /// RFC 9000 §10.3.1.
    pub fn is_stateless_reset(&self, direction: Direction, bytes: &[u8]) -> bool {
        bytes.last_chunk().is_some_and(|token| self.peers[direction].reset_tokens.contains(token))
    }

    fn open_long(
        &mut self,
        header: &LongHeader,
        arrival: Arrival<'_>,
        work: &mut Workspace<'_>,
        sink: &mut Sink<'_>,
    ) -> Result<Verified, Failure> {
        let Arrival { direction, bytes, .. } = arrival;
        let is_from_server = direction != self.client;
        let packet = bytes.get(..header.len).ok_or(Failure::Other)?;
        let sealed = Sealed::Long { packet, number_at: header.number_at };
        let result = match header.kind {
            PacketKind::Retry | PacketKind::VersionNegotiation => {
                if is_from_server && !self.is_answered {
                    self.turn_away(header, arrival);
                }
                return Err(Failure::Other);
            }
            PacketKind::Initial => self.open_initial(header, sealed, arrival, work),
            kind => self.open(direction, kind, sealed, Some(header.version), work, sink),
        };
        // Without keys, the ids of the handshake are all there is to route by.
        let (peer, is_handshake) = (&self.peers[direction], header.kind == PacketKind::Handshake);
        let is_keyless =
            !peer.has_keys(PacketKind::Handshake) && !peer.has_keys(PacketKind::OneRtt);
        if (result.is_ok() || is_handshake && is_keyless) && !self.is_confirmed {
            self.is_answered |= is_from_server || is_handshake;
            if is_handshake || !self.is_version_settled && (is_from_server || !self.is_answered) {
                (self.version, self.is_version_settled) = (Some(header.version), is_handshake);
            }
            self.add_destination(direction, header.destination);
            self.add_destination(direction.opposite(), header.source);
            self.peers[direction.opposite()].id_len = Some(header.source.bytes().len());
        }
        result
    }

    /// A Retry or Version Negotiation packet, which counts only where the client would heed it
    /// (RFC 9000 §6.2, §17.2.5.2).
    fn turn_away(&mut self, header: &LongHeader, arrival: Arrival<'_>) {
        let Arrival { direction, bytes, is_cut, .. } = arrival;
        let Some(first_id) = self.initial_ids.first() else { return };
        if header.kind == PacketKind::Retry {
            if is_cut || is_valid_retry(header.version, first_id, bytes) {
                self.retries += 1;
                self.add_destination(self.client, header.source);
            }
            return;
        }
        let (offered, _) = bytes[header.number_at..].as_chunks();
        let is_offered = self.version.is_some_and(|it| offered.contains(&it.0.to_be_bytes()));
        if !is_offered && self.retries == 0 && header.source == *first_id {
            (self.is_version_refused, self.handshake.early_data) = (true, EarlyData::Void);
            self.ending.get_or_insert(Ending::Reset(direction));
        }
    }

    fn open_initial(
        &mut self,
        header: &LongHeader,
        sealed: Sealed<'_>,
        Arrival { direction, bytes, .. }: Arrival<'_>,
        work: &mut Workspace<'_>,
    ) -> Result<Verified, Failure> {
        if direction == self.client
            && !self.is_answered
            && !self.initial_ids.contains(&header.destination)
            && self.initial_ids.len() < limits::QUIC_IDS
            && (self.initial_ids.is_empty() || opens_as_first_initial(header, bytes, work.out))
        {
            self.start_again(header.destination);
        }
        let (role, id) = (self.role(direction), self.initial_ids.last().ok_or(Failure::Other)?);
        let level = self.peers[direction].level(PacketKind::Initial);
        // The peers may move to a compatible version (RFC 9368 §2.3).
        if level.keys.as_ref().is_none_or(|keys| keys.secret.version != header.version) {
            level.keys = TrafficSecret::initial(header.version, id, role).and_then(Keys::new);
        }
        let keys = level.keys.as_ref();
        keys.and_then(|keys| keys.open(sealed, level.expected, work.out)).ok_or(Failure::Other)
    }

    /// After a Retry, the client may send another hello. Its early data is only retransmitted.
    fn start_again(&mut self, id: Cid) {
        self.initial_ids.push(id);
        self.handshake = Default::default();
        for peer in &mut self.peers.0 {
            *peer.level(PacketKind::Initial) = Default::default();
            *peer.level(PacketKind::ZeroRtt) = Default::default();
        }
    }

    fn tail<'a>(&self, Arrival { direction, bytes, start, .. }: Arrival<'a>) -> Tail<'a> {
        let peer = &self.peers[direction];
        let id_len = peer.id_len.unwrap_or(0).min(bytes.len() - MIN_SHORT_PACKET);
        Tail { bytes, start, id_len, segment_size: peer.segment_size }
    }

    #[inline]
    fn open_short(
        &mut self,
        arrival: Arrival<'_>,
        work: &mut Workspace<'_>,
        sink: &mut Sink<'_>,
    ) -> Result<Verified, Failure> {
        let Arrival { direction, bytes, start, .. } = arrival;
        let tail = self.tail(arrival);
        let verified = self.open(
            direction,
            PacketKind::OneRtt,
            Sealed::Short(tail),
            self.version,
            work,
            sink,
        )?;
        let peer = &mut self.peers[direction];
        peer.id_len = Some(verified.number_at - 1);
        if start == 0 && verified.len < bytes.len() {
            peer.segment_size = Some(verified.len);
        }
        if start == 0
            && !peer.addresses(bytes)
            && let Some(id) = Cid::new(&bytes[1..verified.number_at])
        {
            self.add_destination(direction, id);
        }
        Ok(verified)
    }

    /// Whether the keys that the connection has open a packet that nothing else ties to it.
    pub fn owns(&mut self, arrival: Arrival<'_>, work: &mut Workspace<'_>) -> bool {
        let (direction, kind) = (arrival.direction, PacketKind::OneRtt);
        let wanted = self.wanted(direction, kind, Sealed::Short(self.tail(arrival)), self.version);
        let keys = self.peers[direction].level(kind).keys.as_mut();
        keys.and_then(|keys| {
            work.steps.share(|steps| wanted.with(keys, Depth::Near, steps, work.out))
        })
        .is_some()
    }

    fn wanted<'a>(
        &mut self,
        direction: Direction,
        kind: PacketKind,
        sealed: Sealed<'a>,
        version: Option<Version>,
    ) -> Wanted<'a> {
        let (sender, peer) = (Some(self.role(direction)), &mut self.peers[direction]);
        let lens = peer.destinations.iter().map(|id| id.bytes().len());
        let id_lens =
            peer.id_len.map_or(ANY_ID_LEN, |len| lens.fold(1 << len, |all, it| all | 1 << it));
        let stage = match kind {
            PacketKind::ZeroRtt => Stage::Early,
            PacketKind::Handshake => Stage::Handshake,
            _ => Stage::Application,
        };
        // Early data has the suite of the session that it resumes.
        let suite = self.handshake.cipher_suite.filter(|_| stage != Stage::Early);
        Wanted {
            sealed,
            id_lens,
            expected: peer.level(kind).expected,
            stage,
            sender,
            version,
            suite,
        }
    }

    #[inline]
    fn open(
        &mut self,
        direction: Direction,
        kind: PacketKind,
        sealed: Sealed<'_>,
        version: Option<Version>,
        work: &mut Workspace<'_>,
        sink: &mut Sink<'_>,
    ) -> Result<Verified, Failure> {
        let level = self.peers[direction].level(kind);
        let opened = level.keys.as_ref().and_then(|it| it.open(sealed, level.expected, work.out));
        if let Some(verified) = opened {
            return Ok(verified);
        } else if !level.is_worth_a_search() {
            return Err(Failure::Other);
        }
        let wanted = self.wanted(direction, kind, sealed, version);
        let Some(keys) = &mut self.peers[direction].level(kind).keys else {
            return self.find_keys(direction, kind, wanted, work, sink);
        };
        let search = |depth| work.steps.share(|steps| wanted.with(keys, depth, steps, work.out));
        [Depth::Near, Depth::Far].into_iter().find_map(search).ok_or(Failure::Other)
    }

    #[cold]
    fn find_keys(
        &mut self,
        direction: Direction,
        kind: PacketKind,
        wanted: Wanted<'_>,
        work: &mut Workspace<'_>,
        sink: &mut Sink<'_>,
    ) -> Result<Verified, Failure> {
        let is_one_rtt = kind == PacketKind::OneRtt;
        let may_try_all = is_one_rtt && self.peers[direction].level(kind).failures < 2;
        let found = match self.handshake.client_random {
            None if self.peers[direction].level(kind).failures < 8 => wanted.blindly(work),
            None => return Err(Failure::Other),
            Some(random) => wanted.by_random(&random, work).or_else(|problem| {
                let is_unnamed =
                    problem == Problem::NoSecret && self.handshake.random_may_be_hidden;
                let fit = (is_unnamed && may_try_all).then(|| wanted.blindly(work).ok());
                fit.flatten().ok_or(problem)
            }),
        };
        match found {
            Ok(fit) => Ok(self.adopt(direction, kind, fit, sink)),
            Err(problem) => {
                if is_one_rtt {
                    self.peers[direction].problem = Some(problem);
                }
                // Many programs never log the secret of early data, nor some of the handshake's.
                let is_whole = !matches!(problem, Problem::NoKeyLog | Problem::NoSecret);
                let is_final = problem == Problem::WrongSecret || is_whole && !is_one_rtt;
                Err(if is_final { Failure::Other } else { Failure::LacksSecret })
            }
        }
    }

    /// Keys that fit show what the hellos said, even if those are not in the capture.
    pub fn adopt(
        &mut self,
        direction: Direction,
        kind: PacketKind,
        Fit { keys, verified, client_random, .. }: Fit,
        sink: &mut Sink<'_>,
    ) -> Verified {
        self.handshake.client_random = Some(client_random);
        self.handshake.random_may_be_hidden = false;
        if kind != PacketKind::ZeroRtt {
            self.handshake.cipher_suite = Some(keys.secret.suite.number());
            self.version = Some(keys.secret.version);
        }
        let peer = &mut self.peers[direction];
        let level = peer.level(kind);
        (level.keys, level.expected) = (Some(keys), verified.number);
        if kind == PacketKind::OneRtt {
            (peer.problem, peer.id_len) = (None, Some(verified.number_at - 1));
            self.is_answered = true;
            sink(self.id, Output::Info(&self.info()));
        }
        verified
    }
}
