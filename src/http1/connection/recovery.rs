//! Holds a direction's bytes while its place is lost or in doubt, and reads on once that is settled.

use super::{Connection, Place, Turn};
use crate::flow::{Backlog, Chunk, Direction, Role};
use crate::http1::chain::{Chain, Fit, Premise, Tail, Undecided};
use crate::http1::head::Framing;
use crate::http1::output::Context;
use crate::http1::parser::Parser;
use crate::http1::reader::Reader;
use crate::http1::resync::{Evidence, Found, Hidden, Occasion, Origin, Resync};
use crate::limits;

impl Connection {
    pub(super) fn hold(&mut self, direction: Direction, chunk: Chunk<'_>, cx: &mut Context<'_>) {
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

    /// Gives up the bytes of a lost direction's earlier turn, unless a message of it may go on.
    pub(super) fn search_new_turn(
        &mut self,
        direction: Direction,
        starts_head: bool,
        cx: &mut Context<'_>,
    ) {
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

    pub(super) fn search_afresh(
        &mut self,
        direction: Direction,
        origin: Origin,
        cx: &mut Context<'_>,
    ) {
        let sender = self.sender(direction);
        if let Place::Lost(resync) = &mut self.ways[direction].place {
            // What is skipped may have been requests, whose responses are still to come.
            if resync.declined.is_some() && sender != Some(Role::Server) {
                if self.reader.unanswered < 0 {
                    self.reader.exchanges.doubt_patience();
                }
                self.reader.exchanges.suspect_pipelining();
            }
            self.reader.exchanges.output.skipped(direction, resync.held.bytes().len(), cx);
            resync.restart(origin);
        }
    }

    /// Reads on from a place in the bytes that a direction holds. Returns whether there is one.
    pub(super) fn judge(
        &mut self,
        direction: Direction,
        occasion: Occasion,
        cx: &mut Context<'_>,
    ) -> bool {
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
                let found = (!self.reader.has_switched()).then(|| resync.judge(&evidence));
                let Some(found) = found.flatten() else {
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
            is_pipelining: exchanges.is_pipelining,
            may_answer_head: self.may_send_twice(direction)
                || (!exchanges.is_patient()
                    && (exchanges.has_several_waiting() || !exchanges.is_exact)),
            is_http1: *is_http1,
            shortest_response: *shortest_response,
            is_in_chunks: self.is_in_chunks(direction),
        }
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

    /// A client holds its content back only for a refusal, which the capture shows or may lack.
    pub(super) fn may_lack_content(&self, direction: Direction) -> bool {
        let Reader { sides, exchanges, .. } = &self.reader;
        direction != self.reader.client()
            || !matches!(self.ways[direction.opposite()].place, Place::Known)
            || !sides[direction].stream.is_some_and(|stream| exchanges.awaits_response(stream))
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
        let starts_in_doubt = self.may_lack_content(direction);
        if starts_in_doubt {
            self.reader.sides[direction].infer_place();
        }
        let premise = Premise { sender, may_answer_head, starts_in_doubt, tail };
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
        if sender == Role::Server {
            if self.count_responses(direction, &held, &found, occasion, cx) {
                let turn = Turn { held, chain: found.chain };
                self.ways[direction].place = Place::Unconfirmed(Box::new(turn));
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

    /// Settles which requests the responses that were found can answer. Returns whether they have to
    /// wait for [`Self::confirm_turn`].
    fn count_responses(
        &mut self,
        direction: Direction,
        held: &Backlog,
        found: &Found,
        occasion: Occasion,
        cx: &mut Context<'_>,
    ) -> bool {
        let hidden = std::mem::take(&mut self.ways[direction].hidden);
        // Only the whole turn shows whether it answers more requests than were seen.
        let is_broken_off = match occasion {
            Occasion::Break => held.bytes().len() + found.at <= limits::RESYNC_BYTES,
            Occasion::PeerSends { .. } => {
                found.chain.fit == Fit::Open && found.chain.first_head != Some(held.bytes().len())
            }
            _ => false,
        };
        let may_lack_earlier = std::mem::take(&mut self.may_lack_earlier);
        let may_be_shifted = may_lack_earlier && is_broken_off;
        // Only the client's next bytes show that it sent no request which the capture lacks.
        let knows_requests = self.has_place(direction.opposite())
            && !matches!(occasion, Occasion::NextTurn { .. })
            && !may_be_shifted
            && found.gap != Hidden::Either
            && !found.chain.may_hide_heads
            && !held
                .stamp_at(0)
                .is_some_and(|first| self.reader.exchanges.has_waiting_since(first.packet))
            && (found.opens_turn || occasion != Occasion::Break);
        let follows_interim = found.gap != Hidden::AsCounted;
        let hidden = hidden.saturating_sub(follows_interim.into());
        self.reader.unanswered += i64::from(follows_interim);
        let responses = found.chain.messages.max(1) as usize;
        let exchanges = &mut self.reader.exchanges;
        exchanges.resume_responses(hidden, responses, knows_requests, cx);
        // A switch of protocols cannot wait, as the client's next bytes depend on it.
        may_lack_earlier
            && occasion == (Occasion::PeerSends { head: true })
            && (found.chain.fit, found.chain.messages) == (Fit::Exact, 1)
            && exchanges.has_waiting()
            && exchanges.output.withheld().is_none()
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
    pub(super) fn confirm_turn(
        &mut self,
        direction: Direction,
        is_whole: bool,
        cx: &mut Context<'_>,
    ) {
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
    pub(super) fn replay<'a>(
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
}
