//! Puts the evidence of a whole capture together, so that connections learn from their siblings.

use std::collections::{BTreeMap, VecDeque};
use std::net::{IpAddr, SocketAddr};

use super::evidence::{Evidence, Siblings};
use super::guesses::Guesses;
use super::methods::Examples;
use super::profile::Profile;
use super::sender::Peers;
use crate::flow::{Direction, PerDirection};
use crate::limits;
use crate::protobuf::Method;

/// A connection that is over, or of which no more is learnt.
#[derive(Debug)]
pub struct Surveyed {
    pub evidence: Box<Evidence>,
    pub senders: PerDirection<SocketAddr>,
    pub client: Direction,
}

impl Surveyed {
    fn server(&self) -> SocketAddr {
        self.senders[self.client.opposite()]
    }

    /// Connections from one host to one port are taken to be between the same programs.
    fn programs(&self) -> (IpAddr, SocketAddr) {
        (self.senders[self.client].ip(), self.server())
    }
}

/// What the connections between two programs have in common.
#[derive(Debug, Default)]
struct Family {
    /// The client's and the server's.
    profiles: [Profile; 2],
    /// The first two, so that each can name another.
    connections: Vec<u64>,
}

impl Family {
    fn memory(&self) -> usize {
        2 * size_of::<Self>() + self.profiles.iter().map(Profile::memory).sum::<usize>()
    }
}

/// A connection with unknown entries, whose siblings may still come.
#[derive(Debug)]
struct Waiting {
    surveyed: Surveyed,
    /// There was room to count it among its siblings.
    is_pooled: bool,
}

/// The first pass over a capture.
#[derive(Debug, Default)]
pub struct Survey<'a> {
    methods: &'a [Method],
    families: BTreeMap<(IpAddr, SocketAddr), Family>,
    servers: BTreeMap<SocketAddr, Examples>,
    pooled_bytes: usize,
    waiting: VecDeque<Waiting>,
    waiting_bytes: usize,
    guesses: BTreeMap<u64, Guesses>,
    guess_bytes: usize,
}

impl<'a> Survey<'a> {
    /// `methods` are those that the evidence was gathered with.
    pub fn new(methods: &'a [Method]) -> Self {
        Self { methods, ..Self::default() }
    }

    pub fn add(&mut self, surveyed: Surveyed) {
        let is_pooled = self.pooled_bytes < limits::SURVEY_BYTES;
        if is_pooled {
            self.pool(&surveyed);
        }
        if surveyed.evidence.has_unknown() {
            self.waiting_bytes += surveyed.evidence.memory();
            self.waiting.push_back(Waiting { surveyed, is_pooled });
        }
        while self.waiting_bytes > limits::SURVEY_BYTES && self.settle_oldest() {}
    }

    fn pool(&mut self, surveyed: &Surveyed) {
        let Surveyed { evidence, client, .. } = surveyed;
        let family = self.families.entry(surveyed.programs()).or_insert_with(|| {
            self.pooled_bytes += Family::default().memory() + 2 * size_of::<Examples>();
            Family::default()
        });
        let examples = self.servers.entry(surveyed.server()).or_default();
        self.pooled_bytes -= family.memory() + examples.memory();
        for (profile, direction) in family.profiles.iter_mut().zip([*client, client.opposite()]) {
            profile.absorb(&evidence.senders[direction].profile);
        }
        let is_example = evidence.senders.iter().any(|sender| sender.profile.has_whole_section());
        if is_example && family.connections.len() < 2 {
            family.connections.push(evidence.connection);
        }
        let has_start = evidence.senders[*client].has_start;
        examples.learn(&evidence.calls, has_start.then_some(evidence.connection));
        self.pooled_bytes += family.memory() + examples.memory();
    }

    /// Returns whether a connection was waiting.
    fn settle_oldest(&mut self) -> bool {
        let Some(Waiting { surveyed, is_pooled }) = self.waiting.pop_front() else { return false };
        let Surveyed { evidence, client, .. } = &surveyed;
        self.waiting_bytes -= evidence.memory();
        if self.guess_bytes >= limits::SURVEY_BYTES {
            return true;
        }
        let family = self.families.get(&surveyed.programs()).filter(|_| is_pooled);
        let peers = PerDirection::from_fn(|direction| {
            let Family { profiles, connections } = family?;
            let sibling = connections.iter().copied().find(|&it| it != evidence.connection);
            Some(Peers { profile: &profiles[usize::from(direction != *client)], sibling })
        });
        let examples = self.servers.get(&surveyed.server()).filter(|_| is_pooled);
        let guesses = evidence.guesses(Siblings { peers, examples }, self.methods);
        self.guess_bytes += 2 * size_of::<Guesses>() + guesses.memory();
        self.guesses.insert(evidence.connection, guesses);
        true
    }

    /// The guesses by the number of their connection.
    pub fn finish(mut self) -> BTreeMap<u64, Guesses> {
        while self.settle_oldest() {}
        self.guesses
    }
}
