//! Pairs responses with requests. Only their order does that (RFC 9112 §9.2), so it takes an exact
//! count, or a client that waits for each response before it sends the next request.

use std::collections::VecDeque;

use super::head::Request;
use super::output::{Context, Output};
use crate::finding::{Code, Finding};
use crate::flow::{Direction, PerDirection, Role, Stamp, StreamId};
use crate::http::{Close, CloseCause, Open, Part, Version};
use crate::limits;

/// Requests that waited for the response before them, which show a client that does not pipeline.
const PATIENT_REQUESTS: u8 = 2;

/// How far a request or a final response has got.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Progress {
    Awaited,
    Sending,
    /// A request for an upgrade ended here, unless it is granted: then its content goes on.
    Paused(Stamp),
    Over,
    /// It is not in the capture, or cannot be told from others.
    Missing,
}

/// An exchange that is still open.
#[derive(Debug)]
struct Entry {
    id: StreamId,
    first: Stamp,
    asked: Option<Request>,
    request: Progress,
    response: Progress,
    /// Every request before it, and every response to those, is accounted for.
    is_counted: bool,
}

impl Entry {
    fn progress(&mut self, sender: Role) -> &mut Progress {
        if sender == Role::Client { &mut self.request } else { &mut self.response }
    }

    fn is_over(&self) -> bool {
        [self.request, self.response]
            .iter()
            .all(|p| matches!(p, Progress::Over | Progress::Missing))
    }
}

/// The packet and the version with which a head begins.
#[derive(Clone, Copy, Debug)]
pub struct Arrival {
    pub version: Version,
    pub first: Stamp,
    /// It is read only now that a gap shows, so the peer may have gone on since it was sent.
    pub is_cut: bool,
}

/// The open exchanges of a connection, and the way out for their events.
#[derive(Debug)]
pub struct Exchanges {
    pub output: Output,
    /// In the order of their ids.
    open: VecDeque<Entry>,
    pub next_id: StreamId,
    latest_request: StreamId,
    /// The packet with which it began.
    latest_request_packet: u64,
    /// No head can be missing from the count.
    pub is_exact: bool,
    /// The client has been seen to send a request before it had the last response.
    pub is_pipelining: bool,
    /// It may have, and has not shown the opposite.
    may_pipeline: bool,
    patient_requests: u8,
    /// The first packet of the latest response that no request was found for.
    latest_unpaired: u64,
    /// Requests that have begun since the server's latest bytes or gap.
    requests_in_a_row: u8,
    /// The packet of each direction's latest bytes or gap.
    pub heard: PerDirection<u64>,
    started_late: bool,
    /// Requests may have been missed since the latest one.
    pub may_lack_request: bool,
    /// Bytes may come before those that they answer.
    pub is_out_of_step: bool,
    /// Bytes of both directions have been seen.
    pub is_two_way: bool,
    /// The latest packet.
    pub now: Stamp,
}

impl Exchanges {
    pub fn new(client: Direction, next_id: StreamId) -> Self {
        Self {
            output: Output::new(client),
            open: VecDeque::new(),
            next_id,
            latest_request: 0,
            latest_request_packet: 0,
            is_exact: true,
            is_pipelining: false,
            may_pipeline: false,
            patient_requests: 0,
            latest_unpaired: 0,
            requests_in_a_row: 0,
            heard: PerDirection::default(),
            started_late: false,
            may_lack_request: false,
            is_out_of_step: false,
            is_two_way: false,
            now: Stamp::default(),
        }
    }

    pub fn memory(&self) -> usize {
        self.open.capacity() * size_of::<Entry>() + self.output.memory()
    }

    fn index(&self, id: StreamId) -> Option<usize> {
        self.open.binary_search_by_key(&id, |entry| entry.id).ok()
    }

    fn waiting(&self) -> impl Iterator<Item = &Entry> {
        self.open.iter().filter(|entry| entry.response == Progress::Awaited)
    }

    pub fn has_waiting_since(&self, packet: u64) -> bool {
        self.waiting().any(|entry| entry.first.packet > packet)
    }

    pub fn has_request_after(&self, id: StreamId) -> bool {
        self.latest_request > id
    }

    pub fn has_waiting(&self) -> bool {
        self.waiting().next().is_some()
    }

    pub fn has_several_waiting(&self) -> bool {
        self.waiting().nth(1).is_some()
    }

    pub fn awaits_response(&self, id: StreamId) -> bool {
        self.index(id).is_some_and(|index| self.open[index].response == Progress::Awaited)
    }

    /// Whether the client has shown that it waits for each response.
    pub fn is_patient(&self) -> bool {
        self.patient_requests >= PATIENT_REQUESTS && !self.is_pipelining
    }

    fn trusts_order(&self) -> bool {
        !self.is_pipelining && !self.may_pipeline
    }

    /// Whether the next request can expect its response.
    pub fn can_pair(&self) -> bool {
        self.is_exact || self.trusts_order()
    }

    /// Whether a response can be paired with a request whose head is still to be read.
    pub fn may_answer_early(&self) -> bool {
        !self.is_pipelining && self.can_pair()
    }

    /// Bytes or a gap have come. If no byte of the server's is missing after several requests in a
    /// row, the client did not wait, whether or not the responses can be paired.
    #[inline]
    pub fn hear(&mut self, direction: Direction, is_gap: bool) {
        self.heard[direction] = self.heard[direction].max(self.now.packet);
        if direction != self.output.client {
            let requests = std::mem::take(&mut self.requests_in_a_row);
            self.is_pipelining |=
                requests > 1 && !is_gap && self.now.packet > self.latest_request_packet;
        }
    }

    /// A request has begun, in a gap or with an unfinished head. As the first of a row, it may be
    /// from an earlier turn.
    pub fn note_unread_request(&mut self) {
        if self.requests_in_a_row > 0 {
            self.requests_in_a_row = self.requests_in_a_row.saturating_add(1);
        }
    }

    /// More responses have come than a client that waits could have asked for.
    pub fn doubt_patience(&mut self) {
        self.patient_requests = 0;
    }

    /// What was seen fits a client that pipelines as well as one that does not.
    pub fn suspect_pipelining(&mut self) {
        self.may_pipeline |= self.patient_requests < PATIENT_REQUESTS;
    }

    /// More of this exchange's response has come, so no request before these bytes has waited for it.
    #[inline]
    pub fn note_response(&mut self, id: StreamId, stamp: Stamp) {
        self.is_pipelining |=
            self.latest_request > id && stamp.packet >= self.latest_request_packet;
    }

    /// Heads may be missing from here on.
    pub fn lose_count(&mut self, sender: Option<Role>, is_late_start: bool, cx: &mut Context<'_>) {
        self.started_late |= is_late_start;
        // A response's gap is judged when its end is known: see `resume_responses`.
        if sender != Some(Role::Server) || is_late_start {
            (self.is_exact, self.may_lack_request) = (false, true);
            self.give_up(Role::Client, usize::MAX, cx);
        }
    }

    /// Responses are read again. At least `hidden` were passed over, and `found` follow at once.
    /// If those are all that were owed, and no request is unknown, it is plain which is which.
    pub fn resume_responses(
        &mut self,
        hidden: usize,
        found: usize,
        knows_requests: bool,
        cx: &mut Context<'_>,
    ) {
        let waiting = self.waiting().count();
        if knows_requests && self.can_pair() && waiting == hidden + found {
            return self.give_up(Role::Server, hidden, cx);
        }
        self.is_pipelining |= knows_requests && found > waiting.max(1);
        if waiting > hidden + found {
            self.suspect_pipelining();
        }
        self.is_exact = false;
        self.give_up(Role::Server, usize::MAX, cx);
    }

    /// Stops waiting for the first `count` of the heads that `sender` owes.
    pub fn give_up(&mut self, sender: Role, count: usize, cx: &mut Context<'_>) {
        let owed = self.open.iter_mut().map(|entry| entry.progress(sender));
        owed.filter(|p| **p == Progress::Awaited).take(count).for_each(|p| *p = Progress::Missing);
        while let Some(index) = self.open.iter().position(Entry::is_over) {
            self.close(index, CloseCause::Done, false, cx);
        }
    }

    fn add(&mut self, entry: Entry, arrival: Arrival, may_be_preamble: bool, cx: &mut Context<'_>) {
        let open =
            Open { stream: entry.id, version: arrival.version, first: arrival.first, parent: None };
        self.next_id += 1;
        self.open.push_back(entry);
        self.output.open(open, may_be_preamble, cx);
    }

    /// At the limit, closes the oldest exchange that is not being sent.
    fn make_room(&mut self, cx: &mut Context<'_>) {
        if self.open.len() < limits::HTTP1_OPEN_EXCHANGES {
            return;
        }
        let is_idle = |entry: &Entry| ![entry.request, entry.response].contains(&Progress::Sending);
        let Some(index) = self.open.iter().position(is_idle) else { return };
        // Where only one direction was captured, nothing is lost by this.
        if self.is_two_way {
            let limit = limits::HTTP1_OPEN_EXCHANGES;
            let message = format!(
                "the limit of {limit} pipelined requests is passed, so responses are left unpaired"
            );
            self.output.finding(Finding::new(Code::Limit, self.now, message), cx);
        }
        self.close(index, CloseCause::Limit, true, cx);
        (self.is_exact, self.may_pipeline) = (false, true);
        self.give_up(Role::Server, usize::MAX, cx);
        self.give_up(Role::Client, usize::MAX, cx);
    }

    /// Returns the request's stream, and whether its response has come before it.
    pub fn request(
        &mut self,
        asked: Request,
        arrival: Arrival,
        cx: &mut Context<'_>,
    ) -> (StreamId, bool) {
        self.resume_paused(cx);
        // After a gap, it is not known what the request has waited for.
        let follows_another =
            !std::mem::take(&mut self.may_lack_request) && self.latest_request != 0;
        if arrival.first.packet > self.heard[self.output.client.opposite()] {
            self.requests_in_a_row = self.requests_in_a_row.saturating_add(1);
        }
        // Only the front can await a request: all responses since came before theirs too.
        let early = self.open.iter_mut().take(2).find(|entry| entry.request == Progress::Awaited);
        if let Some(entry) = early {
            (entry.asked, entry.request) = (Some(asked), Progress::Sending);
            return (entry.id, true);
        }
        if self.open.is_empty() && follows_another && self.trusts_order() {
            self.patient_requests = self.patient_requests.saturating_add(1);
        }
        self.make_room(cx);
        let (id, is_counted) = (self.next_id, self.is_exact);
        // A head that a gap has cut is read late, and its response may have gone by.
        let is_passed = arrival.is_cut && self.latest_unpaired > arrival.first.packet;
        let response =
            if self.can_pair() && !is_passed { Progress::Awaited } else { Progress::Missing };
        (self.latest_request, self.latest_request_packet) = (id, arrival.first.packet);
        let entry = Entry {
            id,
            first: arrival.first,
            asked: Some(asked),
            request: Progress::Sending,
            response,
            is_counted,
        };
        self.add(entry, arrival, asked.may_be_preamble(), cx);
        (id, false)
    }

    /// The exchange that the next response belongs to, and its request, if that is certain.
    pub fn answered(
        &mut self,
        arrival: Arrival,
        cx: &mut Context<'_>,
    ) -> Option<(StreamId, Option<Request>)> {
        let &Entry { id, first, asked, is_counted, .. } = self.waiting().next()?;
        if !is_counted && first.packet > arrival.first.packet {
            // Either it answers an earlier request, or the capture has them in the wrong order.
            if !arrival.is_cut {
                self.give_up(Role::Server, usize::MAX, cx);
            }
            return None;
        }
        // A head that a gap has cut is read only once the gap shows, after the next request.
        let is_alone =
            self.waiting().nth(1).is_none_or(|next| next.first.packet > arrival.first.packet);
        self.is_pipelining |= !is_alone;
        if is_counted || (self.trusts_order() && is_alone) {
            // After a late start, a client that seems to wait may be several requests ahead.
            self.is_exact |= !is_counted
                && !self.started_late
                && !self.may_lack_request
                && !self.has_several_waiting();
            return Some((id, asked));
        }
        self.suspect_pipelining();
        self.give_up(Role::Server, usize::MAX, cx);
        None
    }

    /// Opens an exchange for a response whose request is not known. `is_begun` if a part of the
    /// request's head has come.
    pub fn unpaired(
        &mut self,
        arrival: Arrival,
        is_begun: bool,
        may_be_preamble: bool,
        cx: &mut Context<'_>,
    ) -> StreamId {
        self.make_room(cx);
        self.latest_unpaired = arrival.first.packet;
        let id = self.next_id;
        let may_follow = is_begun || (self.is_out_of_step && self.is_exact);
        let request = if may_follow { Progress::Awaited } else { Progress::Missing };
        let entry = Entry {
            id,
            first: arrival.first,
            asked: None,
            request,
            response: Progress::Awaited,
            is_counted: true,
        };
        self.add(entry, arrival, may_be_preamble, cx);
        id
    }

    /// A final response has begun. Returns whether its request's content goes on after a pause.
    pub fn respond(&mut self, id: StreamId, is_switching: bool, cx: &mut Context<'_>) -> bool {
        let Some(index) = self.index(id) else { return false };
        let entry = &mut self.open[index];
        entry.response = Progress::Sending;
        let Progress::Paused(stamp) = entry.request else { return false };
        entry.request = Progress::Sending;
        if !is_switching {
            self.end(id, Role::Client, Some(stamp), cx);
        }
        is_switching
    }

    /// Holds back the end of a request for an upgrade.
    pub fn pause(&mut self, id: StreamId, stamp: Stamp) {
        if let Some(index) = self.index(id) {
            self.open[index].request = Progress::Paused(stamp);
        }
    }

    /// The latest request, if it is paused, is being sent again.
    pub fn unpause(&mut self) -> Option<StreamId> {
        let entry = self.open.back_mut().filter(|e| matches!(e.request, Progress::Paused(_)))?;
        entry.request = Progress::Sending;
        Some(entry.id)
    }

    /// The client has gone on in HTTP/1.x, so a paused request did end.
    fn resume_paused(&mut self, cx: &mut Context<'_>) {
        if let Some(&Entry { id, request: Progress::Paused(stamp), .. }) = self.open.back() {
            self.end(id, Role::Client, Some(stamp), cx);
        }
    }

    /// No more is told of a message. `stamp` is the packet that ended it, if its end was seen.
    pub fn end(&mut self, id: StreamId, sender: Role, stamp: Option<Stamp>, cx: &mut Context<'_>) {
        let Some(index) = self.index(id) else { return };
        if let Some(stamp) = stamp {
            self.output.part((id, self.direction(sender)), Part::End(stamp), cx);
        }
        *self.open[index].progress(sender) = Progress::Over;
        if self.open[index].is_over() {
            self.close(index, CloseCause::Done, false, cx);
        }
    }

    /// Drops a request that was granted as a preamble. Returns false if it has been passed on.
    pub fn drop_preamble(&mut self, id: StreamId, cx: &mut Context<'_>) -> bool {
        let is_dropped = self.output.settle(id, true, cx);
        if is_dropped {
            // A later exchange would have released it, so its number is the last one given.
            self.open.retain(|entry| entry.id != id);
            (self.next_id, self.latest_request) = (id, 0);
        }
        is_dropped
    }

    fn direction(&self, sender: Role) -> Direction {
        if sender == Role::Client { self.output.client } else { self.output.client.opposite() }
    }

    fn close(&mut self, index: usize, cause: CloseCause, may_lack: bool, cx: &mut Context<'_>) {
        let Some(mut entry) = self.open.remove(index) else { return };
        if let Progress::Paused(stamp) = entry.request {
            self.output.part((entry.id, self.output.client), Part::End(stamp), cx);
        }
        let may_lack_head = PerDirection::from_fn(|direction| {
            let sender = if direction == self.output.client { Role::Client } else { Role::Server };
            match entry.progress(sender) {
                Progress::Missing => true,
                Progress::Awaited => may_lack || sender == Role::Client || !entry.is_counted,
                _ => false,
            }
        });
        let (stamp, is_out_of_step) = (self.now, self.is_out_of_step);
        self.output.close(
            Close {
                stream: entry.id,
                cause,
                stamp,
                may_lack_head,
                is_out_of_step,
                is_inferred: false,
            },
            cx,
        );
    }

    /// `may_lack` if the capture may not show all the responses that were sent.
    pub fn close_all(&mut self, cause: CloseCause, may_lack: bool, cx: &mut Context<'_>) {
        while !self.open.is_empty() {
            self.close(0, cause, may_lack, cx);
        }
        self.output.release(cx.listener);
    }
}
