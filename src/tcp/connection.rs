//! Reassembly of one connection (RFC 9293 §3.4, seen from the side).

use super::half::{Half, Phase, Piece, Position};
use super::identity::{Comparison, LARGEST_WINDOW, NEARBY, Reset};
use super::multipath::Mapper;
use super::{Closed, ConnectionId, Event, Header, Opened, Sink};
use crate::flow::{Chunk, Direction, Ending, Gap, GapCause, GapSize, PerDirection, Stamp};
use crate::limits;
use crate::net::{Multipath, Segment};

/// Timer periods that a hole waits for a retransmission when no ACKs are captured.
const BLIND_WAITS: u8 = 10;

/// Both directions of one open TCP connection.
#[derive(Debug)]
pub(super) struct Connection {
    pub id: ConnectionId,
    pub opened: Opened,
    pub last: Stamp,
    reset: Option<Reset>,
    reset_at: Stamp,
    /// Another connection has the same ports, and this one has sent nothing new since.
    pub is_superseded: bool,
    pub reports_segments: bool,
    /// Those that came before the connection was announced.
    early: Vec<(Direction, Header)>,
    multipath: Option<Box<PerDirection<Mapper>>>,
    fins: PerDirection<Option<Stamp>>,
    /// The direction whose FIN the other's acknowledges, although it had not been captured.
    unseen_fin: Option<Direction>,
    pub has_timer: bool,
    /// Payload has been seen that looks worth keeping when room is short.
    pub is_precious: bool,
    halves: PerDirection<Half>,
    packets: u64,
    announced: bool,
    lagged: bool,
    /// The latest ACK for each direction that was delivered before that direction's start was known.
    blind_acks: PerDirection<Option<u32>>,
    blind_waits: u8,
}

impl Connection {
    pub fn new(id: ConnectionId, segment: &Segment<'_>, first: Stamp) -> Self {
        let senders = PerDirection([segment.src, segment.dst]);
        Self {
            id,
            opened: Opened { senders, initiator: None, first },
            last: first,
            reset: None,
            reset_at: first,
            is_superseded: false,
            reports_segments: false,
            early: Vec::new(),
            multipath: None,
            fins: PerDirection::default(),
            unseen_fin: None,
            has_timer: false,
            is_precious: false,
            halves: PerDirection::default(),
            packets: 0,
            announced: false,
            lagged: false,
            blind_acks: PerDirection::default(),
            blind_waits: 0,
        }
    }

    pub fn packets(&self) -> u64 {
        self.packets
    }

    pub fn held_cost(&self) -> usize {
        self.halves.iter().map(Half::held_cost).sum()
    }

    pub fn has_data(&self) -> bool {
        self.halves.iter().any(Half::has_data)
    }

    pub fn is_finished(&self) -> bool {
        // Where the FINs are all that has been seen, they may have overtaken the rest.
        self.halves.iter().all(|half| half.is_finished() && !half.is_holding())
            && self.halves.iter().any(|half| half.phase == Phase::Running)
    }

    /// Whether the ends are done with each other, although the capture may still owe segments.
    #[inline]
    pub fn is_over(&self) -> bool {
        self.halves.iter().all(Half::is_closed) || (self.is_reset() && !self.is_real())
    }

    #[inline]
    pub fn is_reset(&self) -> bool {
        self.reset.is_some_and(|reset| reset.is_exact)
    }

    /// Whether it has ended, unless its ends turn out to go on.
    #[inline]
    pub fn seems_over(&self) -> bool {
        self.is_reset() || self.is_superseded
    }

    /// Whether bytes were acknowledged that are yet to be seen, as when one clock is behind.
    pub fn is_owed_bytes(&self) -> bool {
        self.halves
            .iter()
            .any(|half| half.acked > half.sent + 1 || (half.hint.is_some() && !half.seen))
    }

    /// Whether it is more than a SYN that nobody accepted.
    #[inline]
    pub fn is_real(&self) -> bool {
        self.has_data() || self.halves.iter().all(|half| half.isn.is_some())
    }

    /// Whether the segment is this connection's SYN again, although it has ended.
    pub fn is_restarted_by(&self, segment: &Segment<'_>) -> bool {
        segment.syn
            && (self.is_over() || self.is_reset())
            && self.halves.iter().any(|half| half.isn == segment.seq)
    }

    pub fn is_one_way(&self) -> bool {
        !self.halves[Direction::Reverse].seen
    }

    /// The sequence number that each direction has reached.
    pub fn ends(&self) -> PerDirection<u32> {
        PerDirection::from_fn(|direction| self.halves[direction].next as u32)
    }

    #[inline]
    pub fn compare<'a>(&'a self, direction: Direction, segment: &'a Segment<'_>) -> Comparison<'a> {
        let (half, peer) = (&self.halves[direction], &self.halves[direction.opposite()]);
        Comparison {
            segment,
            half,
            peer,
            is_reset: self.is_reset(),
            is_superseded: self.is_superseded,
        }
    }

    #[inline]
    pub fn segment(
        &mut self,
        direction: Direction,
        segment: &Segment<'_>,
        stamp: Stamp,
        sink: &mut impl Sink,
    ) {
        self.packets += 1;
        self.last = stamp;
        if segment.syn {
            self.handshake(direction, segment);
        }
        let (half, peer) = self.halves.split(direction);
        let renumbered;
        let segment = if half.renumbering | peer.renumbering == 0 {
            segment
        } else {
            let seq = segment.seq.map(|seq| half.renumber(seq));
            renumbered =
                Segment { seq, ack: segment.ack.map(|ack| peer.renumber(ack)), ..*segment };
            &renumbered
        };
        // An empty segment far from the stream is left over from an earlier connection.
        let is_far = |seq| half.phase != Phase::Unplaced && half.distance(seq).abs() > NEARBY;
        if segment.is_empty() && segment.seq.is_some_and(is_far) {
            return;
        }
        half.seen = true;
        let ack = segment
            .ack
            .filter(|&ack| peer.phase == Phase::Unplaced || peer.distance(ack) < LARGEST_WINDOW);
        if half.phase == Phase::Unplaced && !segment.rst {
            half.hint = segment.seq;
        }
        match ack {
            Some(_) if peer.phase == Phase::Unplaced => peer.hint = ack,
            Some(ack) if peer.position(ack) > peer.acked => {
                peer.acked = peer.position(ack);
                let acked = direction.opposite();
                if !segment.rst {
                    self.reset.take_if(|reset| reset.is_refuted_by(acked, peer, ack));
                }
            }
            _ => {}
        }
        if self.reports_segments {
            self.report(direction, &Segment { ack, ..*segment }, stamp, sink);
        }
        if segment.rst {
            let reset = Reset::new(direction, segment.seq, &self.halves);
            if self.reset.is_none_or(|earlier| !earlier.is_exact && reset.is_exact) {
                (self.reset, self.reset_at) = (Some(reset), stamp);
            }
            // The payload of a reset is a diagnostic, not stream data.
            return;
        }
        let shift = segment.options.multipath().and_then(|option| self.subflow(direction, option));
        let piece = Piece { bytes: segment.payload, missing: segment.missing, ack, shift, stamp };
        if piece.wire_len() > 0 || segment.fin {
            self.payload(direction, segment, piece, sink);
        }
        if self.held_cost() > 0 {
            self.relieve(sink);
        }
    }

    fn report(
        &mut self,
        direction: Direction,
        segment: &Segment<'_>,
        stamp: Stamp,
        sink: &mut impl Sink,
    ) {
        let Some(header) = Header::of(segment, stamp) else { return };
        if self.announced {
            sink.event(self.id, Event::Segment(direction, &header));
        // Held bytes are paid for, and a header is less than a segment costs there.
        } else if self.early.len() < limits::EARLY_SEGMENTS + self.held_cost() / 64 {
            self.early.push((direction, header));
        }
    }

    fn handshake(&mut self, direction: Direction, segment: &Segment<'_>) {
        let (half, peer) = self.halves.split(direction);
        if let Some(seq) = segment.seq.filter(|&seq| half.isn != Some(seq)) {
            // A second answer to the same SYN: from behind a SYN proxy, or with a newer cookie.
            let is_answer = |ack| (peer.origin..=peer.sent).contains(&peer.position(ack));
            match half.isn {
                Some(isn) if segment.ack.is_some_and(is_answer) => {
                    half.renumbering = seq.wrapping_sub(isn);
                }
                // Offsets that were delivered stand.
                _ if half.phase == Phase::Running && half.next > half.origin => {}
                _ => half.synchronize(seq),
            }
        }
        let initiator = match segment.ack {
            None => direction,
            Some(ack) => {
                let is_start = (-NEARBY..=0).contains(&peer.distance(ack));
                if peer.phase == Phase::Unplaced || (peer.phase == Phase::Settling && is_start) {
                    peer.synchronize(ack.wrapping_sub(1));
                }
                direction.opposite()
            }
        };
        self.opened.initiator.get_or_insert(initiator);
    }

    #[inline]
    fn payload(
        &mut self,
        direction: Direction,
        segment: &Segment<'_>,
        piece: Piece<&[u8]>,
        sink: &mut impl Sink,
    ) {
        let half = &mut self.halves[direction];
        let seq = segment.seq.map(|seq| seq.wrapping_add(segment.syn.into()));
        // A keep-alive may carry one byte of garbage, just before the next new one (§3.8.4).
        let may_be_probe = piece.bytes == [0] && !segment.psh && !segment.fin;
        if half.phase == Phase::Unplaced {
            half.place(seq.unwrap_or(0), Phase::Settling);
            if seq.is_none() {
                self.settle(direction, sink);
            }
        }
        let half = &mut self.halves[direction];
        let position = seq.map_or(half.next, |seq| half.position(seq));
        let end = position + piece.wire_len();
        if end + u64::from(segment.fin) > half.sent {
            (half.sent, self.is_superseded) = (end + u64::from(segment.fin), false);
        }
        if segment.fin && end >= half.next {
            half.fin = Some(end);
            self.note_fin(direction, piece.stamp);
        }
        let half = &self.halves[direction];
        let is_old = end <= half.next && half.phase == Phase::Running;
        let is_probe = may_be_probe && position > half.next && end == half.acked;
        if piece.wire_len() == 0 || is_old || is_probe {
            return;
        }
        let is_next = position <= half.next && half.phase == Phase::Running;
        let may_overtake = half.first_held().is_none_or(|(held, _)| held > half.next);
        if is_next && may_overtake && !self.awaits_peer(direction, piece.ack) {
            self.deliver(direction, position, &piece, sink);
        } else {
            self.halves[direction].hold(position, piece);
        }
    }

    #[cold]
    fn note_fin(&mut self, direction: Direction, stamp: Stamp) {
        let peer = &self.halves[direction.opposite()];
        let is_first = self.fins.iter().all(Option::is_none);
        if is_first && peer.phase == Phase::Running && peer.acked == peer.sent.max(peer.next) + 1 {
            self.unseen_fin = Some(direction.opposite());
        }
        self.fins[direction].get_or_insert(stamp);
    }

    /// Whether the sender had received bytes that are still to be delivered here.
    #[inline]
    fn awaits_peer(&self, direction: Direction, ack: Option<u32>) -> bool {
        let peer = &self.halves[direction.opposite()];
        let Some(ack) = ack.filter(|_| peer.seen && peer.phase != Phase::Unplaced) else {
            return false;
        };
        let ack = peer.position(ack);
        ack > peer.next
            && !peer.is_finished()
            && (ack > peer.overdue || peer.first_held().is_some_and(|(held, _)| held < ack))
    }

    #[inline]
    fn emit(&mut self, event: Event<'_>, sink: &mut impl Sink) {
        if !self.announced {
            self.announced = true;
            sink.event(self.id, Event::Open(self.opened));
            for (direction, header) in std::mem::take(&mut self.early) {
                sink.event(self.id, Event::Segment(direction, &header));
            }
        }
        sink.event(self.id, event);
    }

    #[inline]
    fn deliver(
        &mut self,
        direction: Direction,
        position: Position,
        piece: &Piece<impl AsRef<[u8]>>,
        sink: &mut impl Sink,
    ) {
        let peer = &self.halves[direction.opposite()];
        // A FIN takes up one number.
        let fin = i64::from(peer.is_finished());
        let is_ahead = |ack| peer.phase == Phase::Running && peer.distance(ack) > fin;
        if peer.phase != Phase::Running {
            self.blind_acks[direction.opposite()] = piece.ack;
        }
        let is_behind = |ack| self.halves[direction].distance(ack) > 0;
        let was_overtaken = self.blind_acks[direction].take().is_some_and(is_behind);
        if !self.lagged && (was_overtaken || piece.ack.is_some_and(is_ahead)) {
            self.lagged = true;
            self.emit(Event::Lag, sink);
        }
        let half = &mut self.halves[direction];
        let delivered = usize::try_from(half.next - position).unwrap_or(usize::MAX);
        if let Some(bytes @ [_, ..]) = piece.bytes.as_ref().get(delivered..) {
            let chunk = Chunk { bytes, offset: half.next - half.origin, stamp: piece.stamp };
            half.next += bytes.len() as u64;
            if self.multipath.is_some() {
                self.deliver_mapped(direction, chunk, piece.shift, sink);
            } else {
                self.emit(Event::Data(direction, chunk), sink);
            }
            self.halves[direction].last_packet = Some(piece.stamp.packet);
        }
        if piece.missing > 0 {
            self.skip_to(
                direction,
                position + piece.wire_len(),
                GapCause::Snapped,
                piece.stamp,
                sink,
            );
        }
    }

    /// Takes note of a Multipath TCP option, and returns its mapping.
    #[cold]
    fn subflow(&mut self, direction: Direction, option: Multipath) -> Option<u32> {
        let is_first = self.multipath.is_none() && !self.announced;
        let (ours, theirs) = self.multipath.get_or_insert_default().split(direction);
        match option {
            Multipath::Keys { sender, receiver } => {
                ours.learn_key(sender);
                theirs.learn_key(receiver);
            }
            Multipath::Join if is_first => (ours.is_joining, theirs.is_joining) = (true, true),
            Multipath::Join => {}
            Multipath::Mapping { shift } => return Some(shift),
        }
        None
    }

    #[cold]
    fn deliver_mapped(
        &mut self,
        direction: Direction,
        chunk: Chunk<'_>,
        shift: Option<u32>,
        sink: &mut impl Sink,
    ) {
        let Some(mappers) = &mut self.multipath else { return };
        let (mapper, stamp) = (&mut mappers[direction], chunk.stamp);
        let start = std::mem::take(&mut mapper.is_joining).then(|| Gap::late_start(stamp));
        let after_packet = self.halves[direction].last_packet;
        let gap =
            mapper.map(shift).map(|size| Gap { size, cause: GapCause::Loss, after_packet, stamp });
        let chunk = mapper.place(chunk);
        // These bytes may answer some that went by another subflow.
        if !std::mem::replace(&mut self.lagged, true) {
            self.emit(Event::Lag, sink);
        }
        if let Some(gap) = start.or(gap) {
            self.emit(Event::Gap(direction, gap), sink);
        }
        if !chunk.bytes.is_empty() {
            self.emit(Event::Data(direction, chunk), sink);
        }
    }

    fn skip_to(
        &mut self,
        direction: Direction,
        position: Position,
        cause: GapCause,
        stamp: Stamp,
        sink: &mut impl Sink,
    ) {
        let half = &mut self.halves[direction];
        if position > half.next {
            let lost = position - std::mem::replace(&mut half.next, position);
            let lost =
                self.multipath.as_mut().map_or(lost, |mappers| mappers[direction].lose(lost));
            let gap =
                Gap { size: GapSize::Exact(lost), cause, after_packet: half.last_packet, stamp };
            if lost > 0 {
                self.emit(Event::Gap(direction, gap), sink);
            }
        }
    }

    /// Fixes the start of a direction that has no SYN at the earliest byte seen.
    fn settle(&mut self, direction: Direction, sink: &mut impl Sink) {
        let half = &mut self.halves[direction];
        let has_only_fin = half.fin.is_some() && !half.is_holding();
        if half.phase == Phase::Settling && !has_only_fin {
            half.phase = Phase::Running;
            let stamp = half.first_held().map_or(self.last, |(_, held)| held.stamp);
            self.emit(Event::Gap(direction, Gap::late_start(stamp)), sink);
        }
    }

    /// Delivers what has become ready, and stops waiting where too much is held.
    fn relieve(&mut self, sink: &mut impl Sink) {
        for direction in Direction::BOTH {
            if self.held_cost() > limits::SETTLING_BYTES {
                self.settle(direction, sink);
            }
        }
        self.drain(GapCause::Loss, sink);
        if self.held_cost() > limits::ACKED_REORDER_BYTES {
            self.give_up_acknowledged(sink);
        }
        if self.held_cost() > limits::REORDER_BYTES {
            self.give_up_all(GapCause::ReorderLimit, sink);
        }
    }

    /// The first held segment's packet, if no hole is still waited for in front of it.
    fn reachable(&self, direction: Direction) -> Option<&Piece<Box<[u8]>>> {
        let half = &self.halves[direction];
        let (position, held) = half.first_held().filter(|_| half.phase == Phase::Running)?;
        (position <= half.next.max(half.overdue)).then_some(held)
    }

    fn drain(&mut self, cause: GapCause, sink: &mut impl Sink) {
        loop {
            let heads = PerDirection::from_fn(|direction| self.reachable(direction));
            let packet = |&direction: &Direction| heads[direction].map(|held| held.stamp.packet);
            let ready = Direction::BOTH.into_iter().filter(|&direction| {
                heads[direction].is_some_and(|held| !self.awaits_peer(direction, held.ack))
            });
            // Each awaits the other when one is a retransmission with a fresher ACK. That one
            // was captured later but first sent earlier.
            let deadlocked =
                Direction::BOTH.into_iter().filter(|_| heads.iter().all(Option::is_some));
            let Some(direction) =
                ready.min_by_key(packet).or_else(|| deadlocked.max_by_key(packet))
            else {
                return;
            };
            let Some((position, held)) = self.halves[direction].pop_held() else { return };
            self.skip_to(direction, position, cause, held.stamp, sink);
            self.deliver(direction, position, &held, sink);
            self.blind_waits = 0;
        }
    }

    /// Stops waiting for the start of a direction, and for bytes that the peer has received.
    pub fn give_up_acknowledged(&mut self, sink: &mut impl Sink) {
        for direction in Direction::BOTH {
            self.settle(direction, sink);
            let half = &mut self.halves[direction];
            half.overdue = half.overdue.max(half.acked);
        }
        self.drain(GapCause::Loss, sink);
    }

    pub fn give_up_all(&mut self, cause: GapCause, sink: &mut impl Sink) {
        self.give_up_acknowledged(sink);
        let before = PerDirection::from_fn(|direction| self.halves[direction].overdue);
        for direction in Direction::BOTH {
            self.halves[direction].overdue = Position::MAX;
        }
        self.drain(cause, sink);
        for direction in Direction::BOTH {
            self.halves[direction].overdue = before[direction];
        }
    }

    /// Whether the passing of time alone can release something.
    #[inline]
    pub fn needs_timer(&self) -> bool {
        self.held_cost() > 0
    }

    pub fn set_timer(&mut self) {
        self.has_timer = true;
        for half in &mut self.halves.0 {
            half.acked_at_timer = half.acked;
        }
    }

    /// Returns whether another period of waiting could release more.
    pub fn timer_fired(&mut self, sink: &mut impl Sink) -> bool {
        self.has_timer = false;
        self.blind_waits = self.blind_waits.saturating_add(1);
        let mut worth_waiting = false;
        for direction in Direction::BOTH {
            self.settle(direction, sink);
            let (half, peer) = self.halves.split(direction);
            // A direction that has not shown yet may be on a clock that is behind.
            if half.seen {
                half.overdue = half.overdue.max(half.acked_at_timer);
            }
            // An ACK that came before this direction was placed is known only from its segment.
            if let Some(ack) = peer.first_held().and_then(|(_, held)| held.ack)
                && half.phase == Phase::Running
            {
                half.acked = half.acked.max(half.position(ack));
            }
            if !peer.seen && self.blind_waits >= BLIND_WAITS {
                half.overdue = half.last_held_position().unwrap_or(half.overdue);
            }
            worth_waiting |=
                (half.seen && half.acked > half.overdue) || (!peer.seen && half.is_holding());
        }
        self.drain(GapCause::Loss, sink);
        worth_waiting && self.needs_timer()
    }

    /// `cause` is what closes it, unless that is the ends' own doing.
    pub fn close(&mut self, cause: Option<Ending>, sink: &mut impl Sink) {
        self.give_up_all(GapCause::Loss, sink);
        if !self.announced {
            return;
        }
        for direction in Direction::BOTH {
            let half = &self.halves[direction];
            // Without the FIN itself, the last number acknowledged may be the FIN's.
            let end = half.fin.or((half.acked > half.next + 1).then_some(half.acked));
            if let Some(end) = end.filter(|_| half.seen && half.phase == Phase::Running) {
                self.skip_to(direction, end, GapCause::Loss, self.last, sink);
            }
        }
        let has_both_fins = self.halves.iter().all(|half| half.fin.is_some());
        let closers = Direction::BOTH.into_iter().filter(|&way| self.fins[way].is_some());
        let ending = match (self.reset, closers.min_by_key(|&way| self.fins[way]), cause) {
            (Some(reset), ..) => Ending::Reset(reset.direction),
            (_, Some(first), _) if has_both_fins => Ending::Fin(first),
            _ if self.is_superseded => Ending::Replaced,
            (_, Some(only), Some(Ending::EndOfCapture)) => Ending::HalfClosed(only),
            _ => cause.unwrap_or(Ending::EndOfCapture),
        };
        let closed = Closed {
            fins: self.fins,
            unseen_fin: self.unseen_fin,
            reset: self.reset.map(|_| self.reset_at),
            last_data: PerDirection::from_fn(|way| self.halves[way].last_packet),
            ..Closed::new(ending, self.last, self.packets)
        };
        sink.event(self.id, Event::Close(closed));
    }
}
