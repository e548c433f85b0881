//! Holds exchanges back until their links are certain.
//!
//! A request's *candidates* are those that were open when it began and share an id with it, or else
//! its method and path. It is then one of their *claimants*. Its cause is chosen when all its
//! candidates and all their claimants have ended, and it leaves when its claimants have chosen too.
//! An exchange with neither leaves as soon as it ends.

use std::collections::{BTreeSet, VecDeque};

use foldhash::HashMap;

use super::addresses::{Addresses, Sender};
use super::choice::{self, Candidate, SAME_REQUEST, Seen};
use super::ids::hash;
use super::index::{Index, Listing};
use super::origin::{Attempt, ErrorOrigin};
use super::sighting::{Reply, Request, Sighting, StreamKey};
use super::trace::{Hop, Trace};
use crate::limits;
use crate::time::Timestamp;

/// Under this clue are the requests whose method or path is unknown. Each may be any other's cause.
const UNKNOWN_TARGET: u64 = 0;

/// A later request that may have come from this one.
struct Claimant {
    number: u64,
    sender: Sender,
    start: Timestamp,
    /// Its last packet, once it is over.
    end: Option<Timestamp>,
    /// It chose no cause, so it may still have been this one's.
    is_in_doubt: bool,
    attempt: Option<Attempt>,
}

/// An exchange that has not left yet.
struct Entry<T> {
    request: Box<Request>,
    ended: Option<Ended<T>>,
    candidates: Vec<u64>,
    /// Candidates that are open, or have a claimant that is.
    awaited: usize,
    is_decided: bool,
    hop: Option<Box<Hop>>,
    claimants: Vec<Claimant>,
    open_claimants: usize,
    undecided_claimants: usize,
    /// It had more claimants than are kept.
    is_crowded: bool,
}

/// The part of an entry that comes with its end.
struct Ended<T> {
    reply: Box<Reply>,
    payload: T,
    bytes: usize,
}

impl<T> Entry<T> {
    fn seen(&self) -> Seen<'_> {
        Seen { request: &self.request, reply: self.ended.as_ref().map(|ended| &*ended.reply) }
    }

    fn claimant(&mut self, number: u64) -> Option<&mut Claimant> {
        let place = self.claimants.binary_search_by_key(&number, |it| it.number).ok()?;
        self.claimants.get_mut(place)
    }
}

/// An exchange whose links are certain.
pub struct Linked<T> {
    pub key: StreamKey,
    pub payload: T,
    /// `None` if it has no link.
    pub trace: Option<Box<Trace>>,
}

/// Takes [`Sighting`]s in the order of the capture, and gives each payload back with its links.
pub struct Linker<T> {
    /// Requests are numbered as they come.
    count: u64,
    /// Boxed, as most places of a table that turns over are empty.
    entries: HashMap<u64, Box<Entry<T>>>,
    open: HashMap<StreamKey, u64>,
    index: Index,
    addresses: Addresses,
    /// The entries that have ended.
    held: BTreeSet<u64>,
    held_bytes: usize,
    ready: VecDeque<Linked<T>>,
}

impl<T> Default for Linker<T> {
    fn default() -> Self {
        let (count, entries, open, index, addresses, held, held_bytes, ready) = Default::default();
        Self { count, entries, open, index, addresses, held, held_bytes, ready }
    }
}

fn listings(request: &Request, number: u64) -> impl Iterator<Item = (u64, Listing)> {
    let (server, target) = (hash(request.stream.server), request.target);
    let clues = request.ids.iter().map(|id| id.hash);
    let clues = clues.chain([target.map_or(UNKNOWN_TARGET, |target| target.whole)]);
    clues.map(move |clue| (clue, Listing { server, number }))
}

impl<T> Linker<T> {
    /// `payload_bytes` counts towards the limit of what is held back.
    pub fn take(&mut self, sighting: Sighting<T>, payload_bytes: usize) {
        match sighting {
            Sighting::Requested(request) => self.begin(request),
            Sighting::Ended(key, reply, payload) => match self.open.remove(&key) {
                Some(number) => {
                    let bytes = size_of::<Entry<T>>() + reply.memory() + payload_bytes;
                    self.end(number, Ended { reply, payload, bytes });
                }
                None => self.ready.push_back(Linked { key, payload, trace: None }),
            },
        }
        while self.held_bytes > limits::HOP_BYTES
            && let Some(&oldest) = self.held.first()
        {
            self.force(oldest);
        }
    }

    pub fn pop(&mut self) -> Option<Linked<T>> {
        self.ready.pop_front()
    }

    /// A mark for [`Self::release`], unless nothing is held back.
    pub fn mark(&self) -> Option<u64> {
        self.held.last().map(|last| last + 1)
    }

    /// Lets go of what has ended and began before the mark, with the links that are known by now.
    pub fn release(&mut self, mark: u64) {
        while let Some(&oldest) = self.held.first().filter(|&&oldest| oldest < mark) {
            self.force(oldest);
        }
    }

    fn candidates(&self, request: &Request) -> Option<Vec<u64>> {
        let server = hash(request.stream.server);
        let earlier = |number: &u64| &*self.entries[number].request;
        let may_send = |number: &u64| self.addresses.sender(earlier(number), request).is_some();
        let (mut numbers, mut is_crowded) = (Vec::new(), false);
        for id in &request.ids {
            match self.index.others(id.hash, server) {
                Some(listed) => numbers.extend(listed.into_iter().filter(may_send)),
                None => is_crowded = true,
            }
        }
        if numbers.is_empty() && !is_crowded {
            // What this server seems to have passed on does not come back to it.
            let runs_back = |number: &u64| {
                let mut outer =
                    self.entries[number].candidates.iter().filter_map(|it| self.entries.get(it));
                outer.any(|it| it.request.stream.server == request.stream.server)
            };
            let is_like = |number: &u64| {
                may_send(number)
                    && !choice::have_like_ids(earlier(number), request)
                    && !runs_back(number)
            };
            numbers.extend(
                self.index.others(request.target?.whole, server)?.into_iter().filter(is_like),
            );
            if !numbers.is_empty() {
                numbers
                    .extend(self.index.others(UNKNOWN_TARGET, server)?.into_iter().filter(is_like));
            }
        }
        numbers.sort_unstable();
        numbers.dedup();
        Some(numbers)
    }

    fn begin(&mut self, request: Box<Request>) {
        if self.open.contains_key(&request.key) {
            return;
        }
        let (number, mut candidates) = (self.count, self.candidates(&request).unwrap_or_default());
        self.count += 1;
        let is_full = |it: &u64| self.entries[it].claimants.len() == limits::HOP_CANDIDATES;
        let is_crowded = candidates.iter().any(is_full);
        for candidate in &candidates {
            let Some(entry) = self.entries.get_mut(candidate) else { continue };
            entry.is_crowded |= is_crowded;
            if let Some(sender) =
                self.addresses.sender(&entry.request, &request).filter(|_| !is_crowded)
            {
                let start = request.stream.first.time;
                let (end, is_in_doubt, attempt) = (None, true, None);
                entry.claimants.push(Claimant { number, sender, start, end, is_in_doubt, attempt });
                entry.open_claimants += 1;
                entry.undecided_claimants += 1;
            }
        }
        if is_crowded {
            candidates.clear();
        }
        listings(&request, number).for_each(|(clue, listing)| self.index.insert(clue, listing));
        self.open.insert(request.key, number);
        let entry = Entry {
            request,
            ended: None,
            awaited: candidates.len(),
            is_decided: candidates.is_empty(),
            candidates,
            hop: None,
            claimants: Vec::new(),
            open_claimants: 0,
            undecided_claimants: 0,
            is_crowded: false,
        };
        self.entries.insert(number, Box::new(entry));
    }

    fn end(&mut self, number: u64, mut ended: Ended<T>) {
        let Some(entry) = self.entries.get_mut(&number) else { return };
        listings(&entry.request, number)
            .for_each(|(clue, listing)| self.index.remove(clue, listing));
        let (last, candidates) = (ended.reply.last.time, entry.candidates.clone());
        ended.bytes += size_of_val(&entry.claimants[..]) + size_of_val(&candidates[..]);
        self.held_bytes += ended.bytes;
        entry.ended = Some(ended);
        if candidates.is_empty() && entry.claimants.is_empty() {
            return self.leave(number);
        }
        self.held.insert(number);
        let mut quiet = Vec::from_iter((entry.open_claimants == 0).then_some(number));
        for candidate in candidates {
            let Some(entry) = self.entries.get_mut(&candidate) else { continue };
            entry.claimant(number).into_iter().for_each(|claimant| claimant.end = Some(last));
            entry.open_claimants -= 1;
            quiet.extend((entry.open_claimants == 0 && entry.ended.is_some()).then_some(candidate));
        }
        quiet.into_iter().for_each(|candidate| self.stop_awaiting(candidate));
        self.decide_if_due(number);
        self.leave_if_due(number);
    }

    /// Nothing more will be learnt of this candidate or of its claimants.
    fn stop_awaiting(&mut self, candidate: u64) {
        let Some(entry) = self.entries.get(&candidate) else { return };
        for number in entry.claimants.iter().map(|it| it.number).collect::<Vec<_>>() {
            if let Some(claimant) = self.entries.get_mut(&number) {
                claimant.awaited -= 1;
                self.decide_if_due(number);
            }
        }
    }

    fn decide_if_due(&mut self, number: u64) {
        if self.entries.get(&number).is_some_and(|entry| entry.awaited == 0) {
            self.decide(number);
        }
    }

    /// The chosen candidate and the hop from it. A candidate that had to leave may have been a rival.
    fn choose(&self, number: u64, entry: &Entry<T>) -> Option<(u64, Hop)> {
        let (request, reply) = (&*entry.request, entry.seen().reply?);
        let candidate = |&number: &u64| {
            let it = self.entries.get(&number)?;
            let sender = self.addresses.sender(&it.request, request)?;
            Some(Candidate { number, seen: it.seen(), sender, candidates: &it.candidates })
        };
        let candidates = entry.candidates.iter().map(candidate).collect::<Option<_>>()?;
        let choice = choice::choose(request, reply, candidates)?;
        let cause = &self.entries[&choice.number];
        // Retries follow each other. Of two like requests at once, either may be a stranger's,
        // unless one is the other's own next hop.
        let is_rival = |other: &Claimant| {
            let is_next_hop = || {
                let later = self.entries.get(&other.number);
                other.number > number && later.is_some_and(|it| it.candidates.contains(&number))
            };
            other.number != number
                && other.sender >= choice.sender
                && other.start < reply.last.time
                && other.end.is_none_or(|end| end > request.stream.first.time)
                && (other.is_in_doubt || other.attempt.is_some())
                && !is_next_hop()
        };
        let has_rival = || cause.is_crowded || cause.claimants.iter().any(is_rival);
        (choice.evidence != SAME_REQUEST || !has_rival())
            .then(|| (choice.number, Hop::new(cause.seen(), request, reply, choice.evidence)))
    }

    /// Only for an entry that has ended.
    fn decide(&mut self, number: u64) {
        let due = self.entries.get(&number).filter(|it| !it.is_decided && it.ended.is_some());
        let Some(entry) = due else { return };
        let (chosen, candidates) = (self.choose(number, entry), entry.candidates.clone());
        let stream = entry.request.stream;
        if let Some((cause, _)) = &chosen {
            self.addresses.note_link(&self.entries[cause].request, &entry.request);
        }
        let origin = chosen.as_ref().and_then(|(cause, _)| {
            ErrorOrigin::of(self.entries[cause].seen().reply?, stream, entry.seen().reply?)
        });
        let mut attempt = Some(Attempt { stream, origin });
        for &candidate in &candidates {
            let Some(entry) = self.entries.get_mut(&candidate) else { continue };
            entry.undecided_claimants -= 1;
            if let (Some(claimant), Some((cause, _))) = (entry.claimant(number), &chosen) {
                claimant.is_in_doubt = false;
                claimant.attempt = attempt.take_if(|_| *cause == candidate);
            }
        }
        if let Some(entry) = self.entries.get_mut(&number) {
            (entry.is_decided, entry.hop) = (true, chosen.map(|(_, hop)| Box::new(hop)));
        }
        candidates.into_iter().chain([number]).for_each(|number| self.leave_if_due(number));
    }

    fn leave_if_due(&mut self, number: u64) {
        let is_due =
            |it: &Entry<T>| it.ended.is_some() && it.is_decided && it.undecided_claimants == 0;
        if self.entries.get(&number).is_some_and(|entry| is_due(entry)) {
            self.leave(number);
        }
    }

    /// Makes an entry that has ended leave now. Its claimants that are still open get no link.
    fn force(&mut self, number: u64) {
        let claimants = self.entries.get(&number).into_iter().flat_map(|it| &it.claimants);
        for claimant in claimants.map(|it| it.number).collect::<Vec<_>>() {
            self.decide(claimant);
        }
        self.decide(number);
        if self.entries.get(&number).is_some_and(|entry| entry.open_claimants > 0) {
            self.stop_awaiting(number);
        }
        self.leave(number);
    }

    fn leave(&mut self, number: u64) {
        self.held.remove(&number);
        let Some(Entry { request, ended: Some(ended), hop, claimants, is_crowded, .. }) =
            self.entries.remove(&number).map(|entry| *entry)
        else {
            return;
        };
        self.held_bytes -= ended.bytes;
        let is_certain = !is_crowded && claimants.iter().all(|claimant| !claimant.is_in_doubt);
        let attempts: Vec<_> = claimants.into_iter().filter_map(|it| it.attempt).collect();
        let trace = (hop.is_some() || !attempts.is_empty()).then(|| {
            let origins = || attempts.iter().rev().map(|attempt| attempt.origin.as_ref());
            // An attempt that the capture does not show whole may have brought the same error.
            let made = origins()
                .next()
                .flatten()
                .filter(|_| is_certain && origins().all(|it| it.is_some()));
            let passed = origins().flatten().find(|origin| !origin.is_made_by_proxy());
            Box::new(Trace {
                stream: request.stream,
                hop: hop.map(|hop| *hop),
                passed_on: attempts.iter().map(|attempt| attempt.stream).collect(),
                error: passed.or(made).cloned(),
            })
        });
        self.ready.push_back(Linked { key: request.key, payload: ended.payload, trace });
    }
}
