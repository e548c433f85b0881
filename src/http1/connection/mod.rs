//! Both directions of a connection, and whose turn it is. `gaps` works out what a gap hides, and
//! `recovery` where to go on.

mod gaps;
mod recovery;

use super::chain::Chain;
use super::exchanges::Exchanges;
use super::head::Summary;
use super::output::{Content, Context};
use super::parser::{Parser, Text};
use super::reader::{Reader, Stop};
use super::resync::{Occasion, Origin, Resync};
use super::syntax;
use crate::finding::{Code, Finding};
use crate::flow::{
    Backlog, Chunk, Direction, Ending, Gap, GapCause, Hangup, PerDirection, Role, Scope, Stamp,
    StreamId,
};
use crate::http::{CloseCause, Cut};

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
    /// Messages that are known to have begun since the place was lost. Only the server's count.
    hidden: usize,
}

/// What the protocol that follows HTTP/1.x takes over.
pub struct HandOver {
    /// The number after the last exchange.
    pub next_stream: StreamId,
    /// Of the directions whose place is known.
    pub parsers: PerDirection<Option<Parser>>,
    /// Of the request that asked for the switch, where streams are followed.
    pub content: Option<Content>,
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

    /// Whether the server is answering a request that was read, and no other can have been missed.
    pub fn knows_request(&self) -> bool {
        let client = self.reader.client();
        let is_answering = self.reader.sides[client.opposite()].stream.is_some();
        matches!(self.ways[client].place, Place::Known)
            && (is_answering || self.reader.exchanges.has_waiting())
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
        if !bytes.bytes().is_empty() {
            self.reader.blame_start(direction, bytes.bytes(), stamp, cx);
        }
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
        self.reader.sides[peer].is_content_guessed &= self.may_lack_content(peer);
        if self.doubt_guessed_content(peer) {
            self.hide_rest(peer, cx);
        }
        if peer == self.reader.client() && self.reader.sides[peer].parser.has_begun_head() {
            self.reader.exchanges.note_unread_request();
        }
        self.ways[peer].follows_gap = false;
        self.speaker = Some(direction);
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

    /// Another protocol has begun.
    pub fn hand_over(mut self, cx: &mut Context<'_>) -> HandOver {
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
        let exchanges = &mut self.reader.exchanges;
        HandOver {
            next_stream: exchanges.next_id,
            parsers,
            content: exchanges.output.dropped.take(),
        }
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
                let Text { bytes, first, .. } = &unfinished.text;
                let may_be_head = |sender| syntax::may_start_head(bytes, sender);
                if unfinished.is_head && !self.sender(direction).is_none_or(may_be_head) {
                    self.reader.blame_start(direction, bytes, *first, cx);
                    continue;
                }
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

    /// Follows [`Self::finish`].
    pub fn close(&mut self, Hangup { ending, stamp, fins, .. }: Hangup, cx: &mut Context<'_>) {
        let first = if let Ending::Fin(first) = ending { first } else { Direction::Forward };
        let latest = self.reader.exchanges.now;
        for direction in [first, first.opposite()] {
            // RFC 9112 §8: only an orderly close ends a message that has no length.
            if let Some(fin) = fins[direction]
                && self.reader.sides[direction].parser.ends_with_connection()
            {
                self.reader.leave(direction, Some(fin.max(latest)), cx);
            }
        }
        let server = self.reader.client().opposite();
        let is_captured = fins[server].is_some() || ending == Ending::Reset(server);
        let may_lack = match self.ways[server].place {
            Place::Elsewhere => self.ways[server].has_spoken || !is_captured,
            Place::Known => false,
            Place::InDoubt(_) | Place::Lost(_) | Place::Unconfirmed(_) => true,
        };
        self.reader.exchanges.now = stamp;
        self.reader.exchanges.close_all(CloseCause::Connection(ending), may_lack, cx);
    }
}
