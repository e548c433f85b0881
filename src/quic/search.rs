//! Finds the line of a key log that opens a packet. A tag that verifies is the only evidence.

use super::boundary::Tail;
use super::header::{MAX_ID_LEN, MIN_SHORT_PACKET};
use super::keys::{Depth, Keys, Sealed, Steps, Verified};
use super::protection::{Suite, TrafficSecret};
use super::version::Version;
use crate::flow::Role;
use crate::limits;
use crate::tls::{CipherSuite, Entry, KeySource, Label, Problem, Stage};

/// What opening packets needs from outside their connection.
pub(super) struct Workspace<'a> {
    pub keys: &'a mut dyn KeySource,
    pub steps: &'a mut Steps,
    /// Holds the packet that was opened last.
    pub out: &'a mut Vec<u8>,
}

/// A packet, and what is known of its keys. Whatever is not known is tried.
#[derive(Clone, Copy)]
pub(super) struct Wanted<'a> {
    pub sealed: Sealed<'a>,
    /// A bit for each length that the id in a short header may have.
    pub id_lens: u32,
    pub expected: u64,
    pub stage: Stage,
    pub sender: Option<Role>,
    pub version: Option<Version>,
    pub suite: Option<CipherSuite>,
}

pub(super) const ANY_ID_LEN: u32 = (2 << MAX_ID_LEN) - 1;

/// Keys that opened a packet.
pub(super) struct Fit {
    pub keys: Box<Keys>,
    pub verified: Verified,
    pub sender: Role,
    pub client_random: [u8; 32],
}

impl Wanted<'_> {
    /// Among the secrets of one connection.
    pub fn by_random(&self, random: &[u8; 32], work: &mut Workspace<'_>) -> Result<Fit, Problem> {
        let Workspace { keys, steps, out } = work;
        let (mut fit, mut problem) = (None, Problem::NoKeyLog);
        keys.search(&mut |log| {
            let is_application = |entry: &Entry| entry.secret.label.stage() >= Stage::Application;
            let entries = log.lookup(random);
            problem = problem.max(match self.sender {
                _ if log.is_empty() => Problem::NoKeyLog,
                _ if entries.clone().next().is_none() => Problem::NoSecret,
                _ if !entries.clone().any(is_application) => Problem::HandshakeSecretsOnly,
                _ if entries.clone().any(|entry| self.sender_of(entry).is_some()) => {
                    Problem::WrongSecret
                }
                sender => Problem::no_secret_for(sender.unwrap_or(Role::Client)),
            });
            fit = steps.share(|steps| self.among(entries, steps, out));
            fit.is_some()
        });
        fit.ok_or(problem)
    }

    /// Among all secrets, the newest first.
    pub fn blindly(&self, work: &mut Workspace<'_>) -> Result<Fit, Problem> {
        let Workspace { keys, steps, out } = work;
        let (mut fit, mut problem) = (None, Problem::NoKeyLog);
        keys.search(&mut |log| {
            let entries = log.entries().iter().rev().take(limits::TLS_SECRET_TRIALS);
            steps.share(|steps| {
                fit = self.among(entries, steps, out);
                if !log.is_empty() {
                    problem =
                        if steps.0 == 0 { Problem::SearchLimit } else { Problem::NoHandshake };
                }
            });
            fit.is_some()
        });
        fit.ok_or(problem)
    }

    fn sender_of(&self, entry: &Entry) -> Option<Role> {
        let Label::Traffic(role, stage) = entry.secret.label else { return None };
        (stage == self.stage && self.sender.is_none_or(|sender| sender == role)).then_some(role)
    }

    fn among<'e>(
        &self,
        entries: impl Iterator<Item = &'e Entry> + Clone,
        steps: &mut Steps,
        out: &mut Vec<u8>,
    ) -> Option<Fit> {
        let versions = match &self.version {
            Some(version) => std::slice::from_ref(version),
            None => &[Version::V1, Version::V2],
        };
        for depth in [Depth::Near, Depth::Far] {
            for (&version, suite) in
                versions.iter().flat_map(|v| Suite::ALL.map(|suite| (v, suite)))
            {
                if self.suite.is_some_and(|known| known != suite.number()) {
                    continue;
                }
                for entry in entries.clone() {
                    let secret = entry.secret.bytes();
                    let sender =
                        self.sender_of(entry).filter(|_| secret.len() == suite.secret_len());
                    steps.spend(if sender.is_some() { Steps::KEY } else { 1 })?;
                    let Some(sender) = sender else { continue };
                    let mut keys = Keys::new(TrafficSecret::new(suite, version, secret))?;
                    if let Some(verified) = self.with(&mut keys, depth, steps, out) {
                        let client_random = entry.client_random;
                        return Some(Fit { keys, verified, sender, client_random });
                    }
                }
            }
        }
        None
    }

    /// Tries one set of keys with each length of id.
    pub fn with(
        &self,
        keys: &mut Keys,
        depth: Depth,
        steps: &mut Steps,
        out: &mut Vec<u8>,
    ) -> Option<Verified> {
        let Sealed::Short(tail) = self.sealed else {
            return keys.search(self.sealed, self.expected, depth, steps, out);
        };
        let fits = |len: &usize| {
            self.id_lens >> len & 1 == 1 && len + MIN_SHORT_PACKET <= tail.bytes.len()
        };
        (0..=MAX_ID_LEN).rev().filter(fits).find_map(|id_len| {
            keys.search(Sealed::Short(Tail { id_len, ..tail }), self.expected, depth, steps, out)
        })
    }
}
