//! Both directions of a connection: whose turn it is, what each gap hides, and where to go on.

use super::chain::{Chain, Fit, Premise, Tail, Undecided};
use super::exchanges::Exchanges;
use super::head::{Framing, Summary};
use super::output::Context;
use super::parser::{Counted, Parser};
use super::reader::{Reader, Side, Stop};
use super::resync::{Evidence, Found, Occasion, Origin, Resync};
use super::syntax;
use crate::finding::{Code, Finding};
use crate::flow::{
    Backlog, Chunk, Direction, Ending, Gap, GapCause, GapSize, PerDirection, Role, Scope, Stamp,
    StreamId,
};
use crate::http::{CloseCause, ContentGap, Cut, GapExtent, Loss};
use crate::limits;

/// How much is known of where a direction's next byte stands.
#[derive(Debug, Default)]
enum Place {
    /// The bytes are the caller's: a preamble, or another protocol.
    #[default]
    Elsewhere,
    Known,
    /// The bytes held are either the content that a head declared, or the next message.
    InDoubt(Box<Backlog>),
    Lost(Box<Resync>),
    /// The server's turn is read only once its next bytes show that no response is lost at its end.
    Unconfirmed(Box<Turn>),
}

/// A turn of the server's that has one response, for one request that may have others in front of it.
#[derive(Debug)]
struct Turn {
    held: Backlog,
    chain: Chain,
}

/// What is kept of a direction beside its message.
#[derive(Debug, Default)]
struct Way {
    place: Place,
    has_spoken: bool,
    /// A gap has come since the peer's latest bytes.
    follows_gap: bool,
    /// Messages that are known to have begun since the place was lost.
    hidden: usize,
}

/// One connection that may speak HTTP/1.x.
#[derive(Debug)]
pub struct Connection {
    reader: Reader,
    ways: PerDirection<Way>,
    /// The direction of the latest bytes.
    speaker: Option<Direction>,
    /// The client is known from a handshake.
    trusts_client: bool,
    /// The requests that wait may have others in front of them, which the capture lacks.
    may_lack_earlier: bool,
}

impl Connection {
    /// `first_stream` is the number of its first exchange.
    pub fn new(client: Direction, trusts_client: bool, first_stream: StreamId) -> Self {
        let reader = Reader::new(Exchanges::new(client, first_stream));
        Self {
            reader,
            ways: PerDirection::default(),
            speaker: None,
            trusts_client,
            may_lack_earlier: false,
        }
    }

    /// The direction of the requests, once a head has shown it.
    pub fn client(&self) -> Option<Direction> {
        self.reader.knows_client.then(|| self.reader.client())
    }

    /// Whether a real head has been read since the start of the connection, or of its tunnel.
    pub fn is_http1(&self) -> bool {
        self.reader.is_http1
    }

    pub fn has_place(&self, direction: Direction) -> bool {
        matches!(
            self.ways[direction].place,
            Place::Known | Place::InDoubt(_) | Place::Unconfirmed(_)
        )
    }

    pub fn is_searching(&self, direction: Direction) -> bool {
        matches!(self.ways[direction].place, Place::Lost(_))
    }

    /// The heads that have been read since the last call.
    pub fn heads(&mut self) -> &mut Vec<(Direction, Summary)> {
        &mut self.reader.heads
    }

    /// From now on, bytes may come before those that they answer.
    pub fn lose_step(&mut self) {
        self.reader.exchanges.is_out_of_step = true;
    }

    pub fn memory(&self) -> usize {
        let held = self.ways.iter().map(|way| match &way.place {
            Place::InDoubt(held) => held.memory(),
            Place::Lost(resync) => size_of::<Resync>() + resync.held.memory(),
            Place::Unconfirmed(turn) => size_of::<Turn>() + turn.held.memory(),
            Place::Elsewhere | Place::Known => 0,
        });
        let lines = self.reader.sides.iter().map(|side| side.parser.memory());
        size_of::<Self>() + held.chain(lines).sum::<usize>() + self.reader.exchanges.memory()
    }

    /// The direction's next byte begins a head.
    pub fn start(&mut self, direction: Direction) {
        self.ways[direction].place = Place::Known;
    }

    /// Gives the bytes back from where a message was due and something else began. The caller then
    /// keeps the direction's bytes until [`Self::start`], [`Self::reject`] or [`Self::gap`].
    #[inline]
    pub fn data(
        &mut self,
        direction: Direction,
        chunk: Chunk<'_>,
        cx: &mut Context<'_>,
    ) -> Option<Backlog> {
        self.reader.exchanges.now = chunk.stamp;
        let opens_turn = self.speaker != Some(direction);
        if opens_turn {
            self.change_turn(direction, chunk, cx);
        }
        self.reader.exchanges.hear(direction, false);
        self.ways[direction].follows_gap = false;
        let foreign = self.feed(direction, chunk, opens_turn, cx);
        if opens_turn && self.is_searching(direction) {
            self.judge(direction, Occasion::TurnStart, cx);
        }
        foreign
    }

    /// The bytes that were given back are no other protocol either.
    pub fn reject(&mut self, direction: Direction, bytes: &Backlog, cx: &mut Context<'_>) {
        let stamp = bytes.stamp_at(0).unwrap_or(self.reader.exchanges.now);
        self.reader.blame_start(direction, bytes.bytes(), stamp, cx);
        self.lose_place(direction, Origin::Break { head_gap: None }, false, cx);
        self.replay(direction, bytes.chunks(), cx);
    }

    fn change_turn(&mut self, direction: Direction, chunk: Chunk<'_>, cx: &mut Context<'_>) {
        let peer = direction.opposite();
        let has_peer_spoken = self.ways[peer].has_spoken;
        self.ways[direction].has_spoken = true;
        self.reader.exchanges.is_two_way = has_peer_spoken;
        self.confirm_turn(direction, true, cx);
        if self.ways.iter().any(|way| matches!(way.place, Place::Lost(_) | Place::InDoubt(_))) {
            let head = matches!(syntax::start_line(chunk.bytes), syntax::Scan::Yes(_))
                || chunk.bytes.starts_with(b"HTTP/1.");
            self.judge(peer, Occasion::PeerSends { head }, cx);
            if has_peer_spoken {
                self.judge(direction, Occasion::NextTurn { head }, cx);
                self.search_new_turn(direction, head, cx);
            }
        }
        if self.doubt_guessed_content(peer) {
            self.hide_rest(peer, cx);
        }
        if peer == self.reader.client() && self.reader.sides[peer].parser.has_begun_head() {
            self.reader.exchanges.note_unread_request();
        }
        self.ways[peer].follows_gap = false;
        self.speaker = Some(direction);
    }

    /// Content that begins like a head is not counted on past a gap or its sender's turn: if it was
    /// none, its length leads into another body. Returns whether the direction is in such content.
    fn doubt_guessed_content(&mut self, direction: Direction) -> bool {
        let side = &mut self.reader.sides[direction];
        let is_guessed =
            std::mem::take(&mut side.is_content_guessed) && side.parser.content_due().is_some();
        side.is_in_doubt |= is_guessed;
        is_guessed
    }

    /// Gives up the bytes of a lost direction's earlier turn, unless a message of it may go on.
    fn search_new_turn(&mut self, direction: Direction, starts_head: bool, cx: &mut Context<'_>) {
        let sender = self.sender(direction);
        let is_due = match sender {
            Some(Role::Client) => !self.reader.awaits_content,
            Some(Role::Server) => {
                self.reader.unanswered > 0 || !self.has_place(direction.opposite())
            }
            None => true,
        };
        let way = &mut self.ways[direction];
        let Place::Lost(resync) = &mut way.place else { return };
        resync.turns += 1;
        let may_go_on = resync.declined == Some(Fit::Open) && !starts_head;
        if (may_go_on && resync.turns < limits::HTTP1_RESYNC_TURNS)
            || (way.follows_gap && resync.origin != Origin::LateStart)
        {
            return;
        }

        let origin = if is_due { Origin::Turn } else { Origin::Break { head_gap: None } };
        self.search_afresh(direction, origin, cx);
    }

    fn search_afresh(&mut self, direction: Direction, origin: Origin, cx: &mut Context<'_>) {
        let sender = self.sender(direction);
        if let Place::Lost(resync) = &mut self.ways[direction].place {
            // What is skipped may have been requests, whose responses are still to come.
            if resync.declined.is_some() && sender != Some(Role::Server) {
                self.reader.exchanges.suspect_pipelining();
            }
            self.reader.exchanges.output.skipped(direction, resync.held.bytes().len(), cx);
            resync.restart(origin);
        }
    }

    #[inline]
    fn feed(
        &mut self,
        direction: Direction,
        mut chunk: Chunk<'_>,
        opens_turn: bool,
        cx: &mut Context<'_>,
    ) -> Option<Backlog> {
        if let Place::Known = self.ways[direction].place {
            let may_start_head = opens_turn || self.may_send_twice(direction);
            let stop = self.reader.read(direction, chunk, may_start_head, cx);
            let origin = Origin::Break { head_gap: None };
            if let Some(misplaced) = self.reader.misplaced.take() {
                self.lose_place(misplaced, origin, false, cx);
            }
            chunk = match stop? {
                Stop::Foreign(bytes) => {
                    self.ways[direction].place = Place::Elsewhere;
                    return Some(bytes);
                }
                Stop::InDoubt(rest) => {
                    self.ways[direction].place = Place::InDoubt(Box::default());
                    rest
                }
                Stop::Lost(rest) => {
                    self.lose_place(direction, origin, false, cx);
                    rest
                }
            };
        }
        self.hold(direction, chunk, cx);
        None
    }

    fn hold(&mut self, direction: Direction, chunk: Chunk<'_>, cx: &mut Context<'_>) {
        let is_in_chunks = self.is_in_chunks(direction);
        let held = match &mut self.ways[direction].place {
            Place::InDoubt(held) => {
                held.push(chunk);
                &**held
            }
            Place::Lost(resync) => {
                if !resync.push(chunk, is_in_chunks) {
                    self.reader.exchanges.output.skipped(direction, chunk.bytes.len(), cx);
                }
                &resync.held
            }
            Place::Elsewhere | Place::Known | Place::Unconfirmed(_) => return,
        };
        if held.bytes().len() > limits::RESYNC_BYTES && !self.judge(direction, Occasion::Break, cx)
        {
            self.search_afresh(direction, Origin::Break { head_gap: None }, cx);
        }
    }

    /// Whether one message may follow another with nothing captured from the peer between them.
    fn may_send_twice(&self, direction: Direction) -> bool {
        let exchanges = &self.reader.exchanges;
        exchanges.is_pipelining
            || !self.ways[direction.opposite()].has_spoken
            || (!exchanges.is_patient() && self.sender(direction) == Some(Role::Server))
    }

    fn sender(&self, direction: Direction) -> Option<Role> {
        (self.trusts_client || self.reader.knows_client).then(|| self.reader.role(direction))
    }

    fn is_in_chunks(&self, direction: Direction) -> bool {
        let exchanges = &self.reader.exchanges;
        self.reader.sides[direction].stream.is_some_and(|stream| {
            self.has_place(direction.opposite())
                && match self.reader.role(direction) {
                    Role::Client => exchanges.awaits_response(stream) && !exchanges.is_pipelining,
                    Role::Server => {
                        !exchanges.has_request_after(stream)
                            && self.reader.unanswered <= 0
                            && exchanges.can_pair()
                    }
                }
        })
    }

    /// Reads on from a place in the bytes that a direction holds. Returns whether there is one.
    fn judge(&mut self, direction: Direction, occasion: Occasion, cx: &mut Context<'_>) -> bool {
        let tail = match occasion {
            Occasion::NextTurn { head: true } => Tail::Ended,
            occasion => occasion.tail(),
        };
        let occasion = match occasion {
            Occasion::Break | Occasion::Close if self.speaker != Some(direction) => {
                Occasion::NextTurn { head: true }
            }
            occasion => occasion,
        };
        match std::mem::replace(&mut self.ways[direction].place, Place::Known) {
            Place::InDoubt(held) => self.settle_doubt(direction, &held, tail, cx),
            Place::Lost(mut resync) => {
                let evidence = self.evidence(direction, occasion, &resync);
                let Some(found) = resync.judge(&evidence) else {
                    self.ways[direction].place = Place::Lost(resync);
                    return false;
                };
                self.resume(direction, resync.held, found, occasion, cx);
            }
            place => self.ways[direction].place = place,
        }
        true
    }

    fn evidence(&self, direction: Direction, occasion: Occasion, resync: &Resync) -> Evidence {
        let Reader { exchanges, unanswered, is_http1, shortest_response, .. } = &self.reader;
        let sender = self.sender(direction);
        // Early on, a peer that has been silent may still be waiting for the first request to end.
        let is_one_way = !self.ways[direction.opposite()].has_spoken
            && (*is_http1
                || occasion == Occasion::Close
                || resync.origin == Origin::LateStart
                || resync.held.bytes().len() > limits::RESYNC_BYTES);
        Evidence {
            occasion,
            sender,
            unanswered: *unanswered,
            is_uncountable: is_one_way || (exchanges.is_pipelining && !exchanges.is_exact),
            is_patient: exchanges.is_patient(),
            may_answer_head: self.may_send_twice(direction)
                || (!exchanges.is_patient()
                    && (exchanges.has_several_waiting() || !exchanges.is_exact)),
            is_http1: *is_http1,
            shortest_response: *shortest_response,
            is_in_chunks: self.is_in_chunks(direction),
        }
    }

    fn settle_doubt(
        &mut self,
        direction: Direction,
        held: &Backlog,
        tail: Tail,
        cx: &mut Context<'_>,
    ) {
        let (sender, may_answer_head) =
            (self.reader.role(direction), self.may_send_twice(direction));
        let premise = Premise { sender, may_answer_head, starts_in_doubt: true, tail };
        let chain = Chain::follow(self.reader.sides[direction].parser.clone(), held, 0, premise);
        self.read_held(direction, held, chain, cx);
    }

    fn resume(
        &mut self,
        direction: Direction,
        mut held: Backlog,
        found: Found,
        occasion: Occasion,
        cx: &mut Context<'_>,
    ) {
        self.reader.exchanges.output.skipped(direction, found.at, cx);
        held.discard(found.at);
        let side = &mut self.reader.sides[direction];
        side.infer_place();
        let Some(sender) = found.sender else {
            side.parser = Parser::after(Framing::Chunked);
            return self.read_held(direction, &held, found.chain, cx);
        };
        side.parser = Parser::default();
        self.reader.leave(direction, None, cx);
        let is_answered = matches!(occasion, Occasion::NextTurn { .. });
        let hidden = std::mem::take(&mut self.ways[direction].hidden);
        if sender == Role::Server {
            // Only the whole turn shows whether it answers more requests than were seen.
            let is_broken_off = match occasion {
                Occasion::Break => held.bytes().len() + found.at <= limits::RESYNC_BYTES,
                Occasion::PeerSends { .. } => {
                    found.chain.fit == Fit::Open
                        && found.chain.first_head != Some(held.bytes().len())
                }
                _ => false,
            };
            let may_lack_earlier = std::mem::take(&mut self.may_lack_earlier);
            let may_be_shifted = may_lack_earlier && is_broken_off;
            // Only the client's next bytes show that it sent no request which the capture lacks.
            let knows_requests = self.has_place(direction.opposite())
                && !is_answered
                && !may_be_shifted
                && !found.chain.may_hide_heads
                && !held
                    .stamp_at(0)
                    .is_some_and(|first| self.reader.exchanges.has_waiting_since(first.packet))
                && (found.opens_turn || occasion != Occasion::Break);
            let hidden = hidden.saturating_sub(found.follows_interim.into());
            self.reader.unanswered += i64::from(found.follows_interim);
            let responses = found.chain.messages.max(1) as usize;
            let exchanges = &mut self.reader.exchanges;
            exchanges.resume_responses(hidden, responses, knows_requests, cx);
            // A switch of protocols cannot wait, as the client's next bytes depend on it.
            if may_lack_earlier
                && occasion == (Occasion::PeerSends { head: true })
                && (found.chain.fit, found.chain.messages) == (Fit::Exact, 1)
                && exchanges.has_waiting()
                && exchanges.output.withheld().is_none()
            {
                self.ways[direction].place =
                    Place::Unconfirmed(Box::new(Turn { held, chain: found.chain }));
                return;
            }
        } else if is_answered && found.chain.messages > 1 {
            self.reader.exchanges.is_pipelining = true;
        } else if is_answered && self.reader.is_http1 {
            self.reader.exchanges.suspect_pipelining();
        }
        self.read_held(direction, &held, found.chain, cx);
        if sender == Role::Client && is_answered {
            self.reader.unanswered = 0;
            self.reader.exchanges.give_up(Role::Server, usize::MAX, cx);
        } else if sender == Role::Client && !self.reader.exchanges.is_patient() {
            self.count_next_responses(direction.opposite(), cx);
        }
    }

    /// Holds the server's next turn, so that its responses are counted before any is paired.
    fn count_next_responses(&mut self, server: Direction, cx: &mut Context<'_>) {
        self.may_lack_earlier = self.reader.exchanges.has_waiting();
        let is_idle = matches!(self.ways[server].place, Place::Known)
            && self.reader.sides[server].parser.is_between_messages();
        if self.may_lack_earlier && is_idle {
            self.ways[server].place = Place::Lost(Box::new(Resync::new(Origin::Turn)));
        } else if self.reader.sides[server].is_in_doubt
            || matches!(self.ways[server].place, Place::Unconfirmed(_))
        {
            // The turn may begin with content or follow one that is unread, so there is no count to go by.
            self.reader.exchanges.give_up(Role::Server, usize::MAX, cx);
        }
    }

    /// Reads a turn that waited. Unless it `is_whole`, a lost response may be the one that was owed.
    fn confirm_turn(&mut self, direction: Direction, is_whole: bool, cx: &mut Context<'_>) {
        let place = &mut self.ways[direction].place;
        match std::mem::replace(place, Place::Known) {
            Place::Unconfirmed(turn) => {
                if !is_whole {
                    self.reader.exchanges.give_up(Role::Server, 1, cx);
                }
                self.read_held(direction, &turn.held, turn.chain, cx);
            }
            other => *place = other,
        }
    }

    fn read_held(
        &mut self,
        direction: Direction,
        held: &Backlog,
        chain: Chain,
        cx: &mut Context<'_>,
    ) {
        let side = &mut self.reader.sides[direction];
        let end = held.offset() + held.bytes().len() as u64;
        let read_to;
        (side.settled_to, read_to) = match chain.undecided {
            None => (end, end),
            Some(Undecided::ForNow(offset)) => (offset, end),
            Some(Undecided::ForGood(offset)) => (offset, offset),
        };
        side.without_content =
            if chain.fit == Fit::Broken { Vec::new() } else { chain.without_content };
        let sure = held.chunks().take_while(|chunk| chunk.offset < read_to).map(|chunk| {
            let len = chunk.bytes.len().min((read_to - chunk.offset) as usize);
            Chunk { bytes: &chunk.bytes[..len], ..chunk }
        });
        self.replay(direction, sure, cx);
        self.reader.sides[direction].without_content = Vec::new();
        if read_to < end {
            self.hide_rest(direction, cx);
            self.reader.exchanges.output.skipped(direction, (end - read_to) as usize, cx);
        }
    }

    /// The caller has had these bytes already, so none are given back.
    fn replay<'a>(
        &mut self,
        direction: Direction,
        chunks: impl Iterator<Item = Chunk<'a>>,
        cx: &mut Context<'_>,
    ) {
        for chunk in chunks {
            if let Some(foreign) = self.feed(direction, chunk, false, cx) {
                self.lose_place(direction, Origin::Break { head_gap: None }, false, cx);
                self.reader.exchanges.output.skipped(direction, foreign.bytes().len(), cx);
            }
        }
    }

    /// With `keeps_message`, the message stays open in case its chunks are found again.
    fn lose_place(
        &mut self,
        direction: Direction,
        origin: Origin,
        keeps_message: bool,
        cx: &mut Context<'_>,
    ) {
        self.reader.sides[direction].parser = Parser::default();
        if !keeps_message {
            self.reader.leave(direction, None, cx);
        }
        let sender = self.sender(direction);
        self.reader.awaits_content &= sender != Some(Role::Server);
        self.reader.exchanges.lose_count(sender, origin == Origin::LateStart, cx);
        match self.ways[direction].place {
            Place::Lost(_) => self.search_afresh(direction, origin, cx),
            _ => self.ways[direction].place = Place::Lost(Box::new(Resync::new(origin))),
        }
    }

    pub fn gap(&mut self, direction: Direction, gap: Gap, cx: &mut Context<'_>) {
        self.confirm_turn(direction, false, cx);
        self.judge(direction, Occasion::Break, cx);
        self.reader.exchanges.now = gap.stamp;
        self.reader.exchanges.hear(direction, true);
        self.ways[direction].follows_gap = true;
        self.doubt_guessed_content(direction);
        let (lost, is_exact) = (gap.size.bytes(), matches!(gap.size, GapSize::Exact(_)));
        let side = &mut self.reader.sides[direction];
        let counted = match self.ways[direction].place {
            Place::Known if !side.is_in_doubt => side.parser.lose(lost),
            Place::Elsewhere => Counted::Start,
            _ => Counted::Unknown,
        };
        let scope = side.stream.map_or(Scope::Connection, Scope::Stream);
        let extent = match counted {
            Counted::Content(_) => GapExtent::Within { unit: "a body", scope },
            _ => GapExtent::Unbounded,
        };
        let loss = Loss { direction, gap, extent, entries_forgotten: None };
        self.reader.exchanges.output.loss(loss, cx);
        match counted {
            Counted::Content(bytes) => {
                if !is_exact {
                    // The TLS records that were lost may have held padding.
                    self.reader.sides[direction].infer_place();
                }
                let content = ContentGap::Certain(bytes.filter(|_| is_exact));
                self.reader.lack(direction, content, bytes.unwrap_or(0), cx);
                let nothing = Chunk { bytes: &[], offset: 0, stamp: gap.stamp };
                self.reader.read(direction, nothing, false, cx);
            }
            Counted::PastEnd { content } if is_exact => {
                self.reader.lack(direction, ContentGap::Certain(Some(content)), content, cx);
                self.reader.leave(direction, Some(gap.stamp), cx);
                self.hide_start(direction, lost.map(|lost| lost - content), cx);
            }
            Counted::Start if gap.cause == GapCause::LateStart => {
                self.lose_place(direction, Origin::LateStart, false, cx);
            }
            // In TLS 1.3, what is lost in front of the first bytes may be only a session ticket.
            Counted::Start if is_exact || (lost.is_some() && self.ways[direction].has_spoken) => {
                self.hide_start(direction, lost, cx);
            }
            _ => self.hide_rest(direction, cx),
        }
    }

    /// A message begins in the gap, whose last `bytes` are of it and of any later ones.
    fn hide_start(&mut self, direction: Direction, bytes: Option<u64>, cx: &mut Context<'_>) {
        self.ways[direction].hidden += 1;
        if self.sender(direction) == Some(Role::Client) {
            self.reader.exchanges.note_unread_request();
        }
        self.reader.unanswered += match self.sender(direction) {
            Some(Role::Client) => 1,
            Some(Role::Server) => -1,
            None => 0,
        };
        self.lose_place(direction, Origin::Break { head_gap: bytes }, false, cx);
    }

    /// The gap hides how the message that is under way goes on.
    fn hide_rest(&mut self, direction: Direction, cx: &mut Context<'_>) {
        let is_searching = self.is_searching(direction);
        let Side { parser, is_in_doubt, .. } = &mut self.reader.sides[direction];
        // After the answer to a HEAD, the chunks that are found would be another response's.
        let keeps_message = (parser.is_chunked() && !*is_in_doubt) || is_searching;
        let is_in_content = parser.content_due().is_some() && !*is_in_doubt;
        if let Some(unfinished) = parser.abandon() {
            self.reader.cut(direction, &unfinished, Cut::Gap, cx);
        }
        let is_certain = keeps_message || is_in_content;
        let content = if is_certain { ContentGap::Certain(None) } else { ContentGap::Possible };
        self.reader.lack(direction, content, 0, cx);
        self.lose_place(direction, Origin::Break { head_gap: None }, keeps_message, cx);
    }

    /// Frees what can be freed, and goes on as after a gap.
    pub fn shed(&mut self, stamp: Stamp, cx: &mut Context<'_>) {
        for direction in Direction::BOTH {
            if self.has_place(direction) {
                self.gap(direction, Gap { cause: GapCause::Evicted, ..Gap::late_start(stamp) }, cx);
            }
            self.search_afresh(direction, Origin::Break { head_gap: None }, cx);
            self.reader.leave(direction, None, cx);
        }
        self.reader.exchanges.close_all(CloseCause::Limit, true, cx);
    }

    /// Another protocol has begun. Returns the number after the last exchange, and the parsers of
    /// the directions whose place is known.
    pub fn hand_over(mut self, cx: &mut Context<'_>) -> (StreamId, PerDirection<Option<Parser>>) {
        self.confirm_turn(self.reader.client().opposite(), true, cx);
        let exchanges = &mut self.reader.exchanges;
        if let Some(stream) = exchanges.output.withheld() {
            exchanges.drop_preamble(stream, cx);
        }
        let may_lack = self.ways.iter().any(|way| matches!(way.place, Place::Lost(_)));
        exchanges.close_all(CloseCause::Done, may_lack, cx);
        let parsers = PerDirection::from_fn(|direction| {
            let parser = std::mem::take(&mut self.reader.sides[direction].parser);
            matches!(self.ways[direction].place, Place::Known).then_some(parser)
        });
        (self.reader.exchanges.next_id, parsers)
    }

    /// The bytes are over.
    pub fn finish(&mut self, cx: &mut Context<'_>) {
        let client = self.reader.client();
        self.confirm_turn(client.opposite(), true, cx);
        for direction in [client, client.opposite()] {
            self.judge(direction, Occasion::Close, cx);
            self.search_afresh(direction, Origin::Break { head_gap: None }, cx);
            let parser = &mut self.reader.sides[direction].parser;
            if !parser.ends_with_connection()
                && let Some(unfinished) = parser.abandon()
            {
                self.reader.cut(direction, &unfinished, Cut::EndOfCapture, cx);
                self.reader.leave(direction, None, cx);
                let message = "the captured bytes end inside a head or trailers";
                let finding = Finding::new(Code::CutOff, unfinished.text.last, message);
                self.reader
                    .exchanges
                    .output
                    .finding(finding.sent(direction, Scope::Connection), cx);
            }
        }
    }

    /// Follows [`Self::finish`]. For a connection that is open, `stamp` is the end of the capture.
    pub fn close(&mut self, ending: Ending, stamp: Stamp, cx: &mut Context<'_>) {
        let first = if let Ending::Fin(first) = ending { first } else { Direction::Forward };
        for direction in [first, first.opposite()] {
            // RFC 9112 §8: only an orderly close ends a message that has no length.
            let end = match ending {
                Ending::Fin(_) => stamp,
                Ending::HalfClosed(closer) if closer == direction => self.reader.exchanges.now,
                _ => continue,
            };
            let side = &self.reader.sides[direction];
            if side.parser.ends_with_connection() && !side.lacks_content {
                self.reader.leave(direction, Some(end), cx);
            }
        }
        let server = self.reader.client().opposite();
        let is_captured = match ending {
            Ending::Fin(_) => true,
            Ending::Reset(sender) | Ending::HalfClosed(sender) => sender == server,
            _ => false,
        };
        let may_lack = match self.ways[server].place {
            Place::Elsewhere => self.ways[server].has_spoken || !is_captured,
            Place::Known => false,
            Place::InDoubt(_) | Place::Lost(_) | Place::Unconfirmed(_) => true,
        };
        self.reader.exchanges.now = stamp;
        self.reader.exchanges.close_all(CloseCause::Connection(ending), may_lack, cx);
    }
}
