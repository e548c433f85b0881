//! The keys of one direction: the one in use, when to look for another, and why none was found.

use super::Random;
use super::cipher::{Cipher, Opened};
use super::handshake::Handshake;
use super::keylog::{Entry, KeyLog, KeySource, Label, SearchAllowance, Stage};
use super::problem::Problem;
use super::record::WireRecord;
use super::search::{Epoch, Fit, Missed, Search};
use super::suite::Version;
use crate::flow::{Direction, Role};
use crate::limits;

/// The whole key log is tried again on this record: the first may belong to a handshake whose
/// secrets were not logged. Under Encrypted Client Hello it is tried on each record up to this one.
const SECOND_BLIND_SEARCH: u64 = 8;

/// One direction's key in use, and how far the search for another has gone.
#[derive(Default)]
pub struct Keyring {
    epoch: Option<Box<Epoch>>,
    /// Keys of earlier stages are done with.
    stage: Stage,
    /// Records in a row that did not open.
    failures: u64,
    /// Set when the key logs hold nothing that could open a later record.
    is_hopeless: bool,
    /// The secrets may be logged under a random that is not on the wire.
    is_hidden: bool,
    steps_spent: u64,
    /// How far each key log has been tried blindly.
    tried: Vec<Tried>,
    /// The length of the record on which a blind search hit its limit. A shorter one costs less.
    hit_limit_on: Option<usize>,
    /// Why the last search failed, until a key for application data fits.
    pub problem: Option<Problem>,
}

/// A key log only grows, so its first line tells it from the others.
struct Tried {
    first_random: Random,
    entries: usize,
}

/// Whether a key opened a record.
pub enum Outcome {
    /// `skipped` counts the records passed over, if the key is the same as before.
    Opened { opened: Opened, skipped: Option<u64> },
    /// `lacks_secret` says that more lines in a key log could change this.
    Failed { lacks_secret: bool },
}

/// One record and its surroundings.
pub struct Attempt<'a> {
    pub direction: Direction,
    pub record: &'a WireRecord<'a>,
    pub missed: Missed,
    pub handshake: &'a mut Handshake,
    pub keys: &'a mut dyn KeySource,
    /// Holds the plaintext afterwards.
    pub out: &'a mut Vec<u8>,
}

/// What the key logs were seen to hold for the connection.
#[derive(Default)]
struct Holdings {
    any_secret: bool,
    this_connection: bool,
    /// Secrets for application data: of either direction, of this one, and of the right length.
    any_application: bool,
    application: bool,
    whole_application: bool,
    master: bool,
    /// A secret of this direction that has not had its turn.
    unused: bool,
}

impl Keyring {
    pub fn epoch(&self) -> Option<&Epoch> {
        self.epoch.as_deref()
    }

    pub fn open(&mut self, attempt: Attempt<'_>) -> Outcome {
        let earned = attempt.record.body.len() as u64 / limits::TLS_BYTES_PER_STEP;
        self.steps_spent = self.steps_spent.saturating_sub(earned);
        if let Some(epoch) = &mut self.epoch
            && let Some(opened) =
                epoch.cipher.open(attempt.record, epoch.next_sequence, attempt.out)
        {
            epoch.next_sequence = opened.sequence.saturating_add(1);
            self.failures = 0;
            return Outcome::Opened { opened, skipped: Some(0) };
        }
        if self.is_hopeless
            || (self.failures > limits::TLS_FAILED_RECORDS && !self.failures.is_power_of_two())
        {
            return Outcome::Failed { lacks_secret: false };
        }
        self.search(attempt)
    }

    fn search(&mut self, attempt: Attempt<'_>) -> Outcome {
        let Attempt { direction, record, missed, handshake, keys, out } = attempt;
        let allowed = limits::TLS_SEARCH_STEPS.saturating_sub(self.steps_spent);
        let mut search = Search {
            record,
            out,
            handshake,
            sender: handshake.role(direction),
            stage: self.stage,
            missed,
            steps: allowed.max(limits::TLS_LEAST_SEARCH_STEPS),
            hit_limit: false,
        };
        let within = self.epoch.as_deref().and_then(|epoch| search.within(epoch));
        let found = match (within, self.epoch.as_deref_mut()) {
            (Some(opened), Some(epoch)) => {
                let skipped = Some(opened.sequence - epoch.next_sequence);
                epoch.next_sequence = opened.sequence.saturating_add(1);
                self.failures = 0;
                self.steps_spent = limits::TLS_SEARCH_STEPS - search.steps.min(allowed);
                return Outcome::Opened { opened, skipped };
            }
            (_, Some(epoch)) if epoch.secret.label.stage() >= Stage::Application => {
                search.after(epoch).map(|fit| (fit, None)).ok_or(false)
            }
            _ => self.search_logs(&mut search, keys),
        };
        self.steps_spent = limits::TLS_SEARCH_STEPS - search.steps.min(allowed);
        match found {
            Ok((Fit { epoch, opened }, logged_random)) => {
                learn(handshake, direction, &epoch, logged_random);
                self.adopt(epoch, opened);
                Outcome::Opened { opened, skipped: None }
            }
            Err(lacks_secret) => Outcome::Failed { lacks_secret },
        }
    }

    /// On success, also the client random if it was found by trial. On failure, whether a secret
    /// is lacking.
    fn search_logs(
        &mut self,
        search: &mut Search<'_>,
        keys: &mut dyn KeySource,
    ) -> Result<(Fit, Option<Random>), bool> {
        let handshake = search.handshake;
        if let Some(problem) = handshake.unsupported() {
            (self.problem, self.is_hopeless) = (Some(problem), true);
            return Err(false);
        }
        let (mut holdings, mut found) = (Holdings::default(), None);
        let allowance = keys.allowance();
        keys.search(&mut |log| {
            holdings.any_secret |= !log.is_empty();
            if let Some(random) = &handshake.client_random {
                log.lookup(random).for_each(|entry| holdings.note(entry, search, self.epoch()));
                found = search.among(log.lookup(random)).map(|fit| (fit, None));
            }
            let may_be_unnamed = handshake.client_random.is_none()
                || handshake.random_may_be_hidden
                || handshake.version == Some(Version::TLS_1_2);
            if may_be_unnamed && !holdings.this_connection {
                found = self
                    .search_blindly(search, log, &allowance)
                    .map(|(fit, random)| (fit, Some(random)));
            }
            found.is_some()
        });
        found.ok_or_else(|| {
            self.problem = Some(holdings.problem(search, self.hit_limit_on.is_some()));
            self.is_hidden = handshake.random_may_be_hidden && !holdings.this_connection;
            let may_search_blindly = holdings.any_secret
                && (handshake.client_random.is_none() || self.is_in_hidden_handshake());
            self.is_hopeless = !keys.may_grow() && !holdings.unused && !may_search_blindly;
            !holdings.whole_application
        })
    }

    fn search_blindly(
        &mut self,
        search: &mut Search<'_>,
        log: &KeyLog,
        allowance: &SearchAllowance,
    ) -> Option<(Fit, Random)> {
        let entries = log.entries();
        let first_random = entries.first()?.client_random;
        let len = search.record.body.len();
        if self.hit_limit_on.take_if(|longer| *longer > 1024 && *longer > 4 * len).is_some() {
            self.tried.clear();
        }
        let index = self.tried.iter().position(|tried| tried.first_random == first_random);
        let index = index.unwrap_or_else(|| {
            self.tried.push(Tried { first_random, entries: 0 });
            self.tried.len() - 1
        });
        let untried = entries.get(self.tried[index].entries..).filter(|rest| !rest.is_empty())?;
        self.tried[index].entries = entries.len();
        let found = search.blindly(allowance, untried);
        if search.hit_limit {
            self.hit_limit_on = Some(len);
        }
        found
    }

    fn adopt(&mut self, mut epoch: Epoch, opened: Opened) {
        epoch.next_sequence = opened.sequence.saturating_add(1);
        let stage = epoch.secret.label.stage();
        let (epoch, steps_spent) = (Some(Box::new(epoch)), self.steps_spent);
        *self = Self { epoch, stage, steps_spent, ..Self::default() };
    }

    /// Notes that the record last given to `open` is left unopened for good.
    pub fn pass_over(&mut self) {
        self.failures += 1;
        let is_due = self.failures == SECOND_BLIND_SEARCH || self.is_in_hidden_handshake();
        if is_due && self.hit_limit_on.is_none() {
            self.tried.clear();
        }
    }

    /// Whether the records so far may be a handshake's, whose secrets were not logged.
    fn is_in_hidden_handshake(&self) -> bool {
        self.is_hidden && self.failures < SECOND_BLIND_SEARCH
    }

    /// Something was learnt of the connection, so a search that failed may now succeed.
    pub fn renew_hope(&mut self) {
        (self.failures, self.is_hopeless) = (0, false);
        self.tried.clear();
    }

    /// The sender has moved on to the keys of `stage`.
    pub fn advance(&mut self, stage: Stage) {
        (self.epoch, self.stage) = (None, stage);
    }

    /// RFC 8446 §4.6.3.
    pub fn update(&mut self) {
        if let Some(epoch) = &mut self.epoch
            && let Some(next) = epoch.updated()
        {
            **epoch = next;
        }
    }

    pub fn memory(&self) -> usize {
        let epoch = self.epoch.as_ref().map_or(0, |_| size_of::<Epoch>() + Cipher::MEMORY);
        epoch + self.tried.capacity() * size_of::<Tried>()
    }
}

/// A key that fits shows what the lost or missing hellos said.
fn learn(handshake: &mut Handshake, direction: Direction, epoch: &Epoch, random: Option<Random>) {
    handshake.client_random = random.or(handshake.client_random);
    handshake.random_may_be_hidden = false;
    if let Label::Traffic(role, stage) = epoch.secret.label {
        handshake.set_role(direction, role);
        if stage != Stage::Early {
            handshake.version = Some(Version::TLS_1_3);
            handshake.cipher_suite = Some(epoch.cipher_suite);
        }
    }
}

impl Holdings {
    fn note(&mut self, Entry { secret, .. }: &Entry, search: &Search<'_>, in_use: Option<&Epoch>) {
        let is_application = secret.label.stage() >= Stage::Application;
        self.this_connection = true;
        self.any_application |= is_application;
        if !search.concerns(secret) {
            return;
        }
        let is_master = secret.label == Label::Master;
        // A line that is still being written may stop at the length of a shorter hash.
        let protection = search.handshake.cipher_suite.and_then(|suite| suite.protection());
        let is_whole = protection.is_none_or(|p| p.hash.output_len() <= secret.bytes().len());
        self.application |= is_application;
        self.whole_application |= is_application && is_whole;
        self.master |= is_master;
        self.unused |= in_use.is_none_or(|epoch| epoch.secret != *secret);
    }

    fn problem(&self, search: &Search<'_>, hit_limit: bool) -> Problem {
        let handshake = search.handshake;
        let lacks_server_hello = handshake.cipher_suite.is_none();
        match self {
            Self { any_secret: false, .. } => Problem::NoKeyLog,
            _ if handshake.client_random.is_none() && hit_limit => Problem::SearchLimit,
            _ if handshake.client_random.is_none() => Problem::NoHandshake,
            Self { this_connection: false, .. } => Problem::NoSecret,
            Self { any_application: false, .. } => Problem::HandshakeSecretsOnly,
            Self { application: false, .. } => {
                Problem::no_secret_for(search.sender.unwrap_or(Role::Client))
            }
            Self { master: true, .. } if lacks_server_hello => Problem::NoHandshake,
            // Only a count from the handshake can be relied on to reach the sequence number.
            _ if search.missed.at_most == u64::MAX && !search.recovers() => Problem::SearchLimit,
            _ => Problem::WrongSecret,
        }
    }
}
