//! Finds the key and the sequence number that open a record, within a bound on work.
//!
//! Work is counted in steps of about half a microsecond: one for each KiB that is tried.

use std::cell::Cell;
use std::ops::Range;

use smallvec::SmallVec;

use super::Random;
use super::cipher::{Cipher, Opened, recover_sequence};
use super::handshake::Handshake;
use super::keylog::{Entry, Label, SearchAllowance, Secret, Stage};
use super::record::{ContentType, WireRecord};
use super::schedule::{Keys, updated};
use super::suite::{CipherSuite, Mode, Protection, Version};
use crate::flow::Role;
use crate::limits;

const DERIVATION_STEPS: u64 = 6;
/// Enough for the records of a handshake, and for most short gaps.
const NEAR: u64 = 64;
/// The secrets of some fifty connections.
const SHORT_LOG: usize = 256;

/// The key in use in one direction.
pub struct Epoch {
    pub cipher: Cipher,
    pub secret: Secret,
    pub cipher_suite: CipherSuite,
    pub next_sequence: u64,
    /// How far an explicit nonce runs ahead of the sequence number; senders count in both.
    nonce_lead: u64,
}

impl Epoch {
    /// The epoch after a KeyUpdate.
    pub fn updated(&self) -> Option<Self> {
        let secret = updated(&self.secret)?;
        let cipher = Cipher::new(Keys::tls_1_3(self.protection(), &secret)?)?;
        Some(Self { cipher, secret, next_sequence: 0, ..*self })
    }

    pub fn protection(&self) -> Protection {
        self.cipher.keys.protection
    }
}

/// A key that opened the record.
pub struct Fit {
    pub epoch: Epoch,
    pub opened: Opened,
}

/// How many records may lie between the last one that was opened and this one.
#[derive(Clone, Copy, Default)]
pub struct Missed {
    pub at_least: u64,
    pub at_most: u64,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Method {
    /// TLS 1.3 with AES-GCM: one trial finds any sequence number.
    Recover,
    Count,
    /// As `Count`, for a cipher that is both slow and rare.
    CountCcm,
}

impl Method {
    fn of(protection: Protection) -> Self {
        match protection.mode {
            Mode::Gcm if protection.is_tls_1_3() => Self::Recover,
            Mode::Ccm | Mode::Ccm8 => Self::CountCcm,
            _ => Self::Count,
        }
    }
}

/// One sweep over the candidate secrets.
struct Pass {
    method: Method,
    /// KeyUpdates since the secret.
    updates: Range<u64>,
    sequences: Range<u64>,
}

/// The likely and cheap first, so that a search which hits its limit has tried those.
const PASSES: [Pass; 8] = {
    const FAR: u64 = limits::TLS_SEQUENCE_SEARCH;
    const UPDATED: Range<u64> = 1..limits::TLS_KEY_UPDATE_SEARCH + 1;
    [
        Pass { method: Method::Recover, updates: 0..1, sequences: 0..u64::MAX },
        Pass { method: Method::Count, updates: 0..1, sequences: 0..NEAR },
        Pass { method: Method::Recover, updates: UPDATED, sequences: 0..u64::MAX },
        Pass { method: Method::CountCcm, updates: 0..1, sequences: 0..NEAR },
        Pass { method: Method::Count, updates: 0..1, sequences: NEAR..FAR },
        Pass { method: Method::Count, updates: UPDATED, sequences: 0..FAR / 8 },
        Pass { method: Method::CountCcm, updates: UPDATED, sequences: 0..NEAR },
        Pass { method: Method::CountCcm, updates: 0..1, sequences: NEAR..FAR },
    ]
};

/// The search for one record's key.
pub struct Search<'a> {
    pub record: &'a WireRecord<'a>,
    /// Holds the plaintext once a key fits.
    pub out: &'a mut Vec<u8>,
    pub handshake: &'a Handshake,
    pub sender: Option<Role>,
    /// Secrets of earlier stages are not tried.
    pub stage: Stage,
    pub missed: Missed,
    /// The steps left.
    pub steps: u64,
    /// Whether something was left untried for want of steps.
    pub hit_limit: bool,
}

impl Search<'_> {
    /// Tries later sequence numbers of the key in use.
    pub fn within(&mut self, epoch: &Epoch) -> Option<Opened> {
        let next = epoch.next_sequence;
        let hint = match Method::of(epoch.protection()) {
            Method::Recover => recover_sequence(&epoch.cipher.keys, self.record),
            _ => self.explicit_nonce(epoch.protection()).map(|n| n.wrapping_sub(epoch.nonce_lead)),
        };
        let first = next.saturating_add(self.missed.at_least);
        let count = match Method::of(epoch.protection()) {
            Method::Recover => 0,
            _ => self.missed.at_most.saturating_sub(self.missed.at_least).saturating_add(1),
        };
        let counted = first..first.saturating_add(count.min(limits::TLS_SEQUENCE_SEARCH));
        self.count(&epoch.cipher, hint.filter(|&hint| hint >= next).into_iter().chain(counted))
    }

    /// Tries the keys that follow KeyUpdates which were lost.
    pub fn after(&mut self, epoch: &Epoch) -> Option<Fit> {
        let mut passes = PASSES.iter().filter(|pass| pass.updates.start > 0);
        passes.find_map(|pass| self.try_traffic_secret(pass, &epoch.secret))
    }

    /// Tries the secrets that are logged for this connection.
    pub fn among<'e>(&mut self, entries: impl Iterator<Item = &'e Entry> + Clone) -> Option<Fit> {
        self.sweep(&PASSES, entries).map(|(fit, _)| fit)
    }

    /// Tries `entries` whatever their client random, and returns the one that fits.
    pub fn blindly(
        &mut self,
        allowance: &SearchAllowance,
        entries: &[Entry],
    ) -> Option<(Fit, Random)> {
        let handshake = self.handshake;
        let is_named = handshake.client_random.is_some();
        let has_master = is_named && handshake.version == Some(Version::TLS_1_2);
        // A resumed session shares the master secret of another connection, and Go logs only that.
        let may_fit = |entry: &&Entry| entry.is_by_session_id || !(has_master && handshake.is_full);
        let newest = entries.iter().rev().take(limits::TLS_SECRET_TRIALS);
        self.hit_limit |= newest.len() < entries.len();
        let newest = newest.filter(may_fit);
        let (first, others) = match (has_master, is_named) {
            (true, _) => (&PASSES[..], &[][..]),
            // Under Encrypted Client Hello, the first records are at hand.
            (false, true) => (&PASSES[..2], &PASSES[3..4]),
            (false, false) => (&PASSES[..1], &PASSES[1..]),
        };
        let SearchAllowance { first_pass, other_passes } = allowance;
        let left = limits::TLS_TOTAL_SEARCH_STEPS.saturating_sub(first_pass.get());
        let share = left / (limits::TLS_TOTAL_SEARCH_STEPS / limits::TLS_SEARCH_STEPS);
        if let Some(found) = self.sweep_within(share, first_pass, first, newest.clone()) {
            return Some(found);
        }
        let (spent, hit_limit) = (other_passes.get(), self.hit_limit);
        let share = limits::TLS_VAIN_SEARCH_STEPS.saturating_sub(spent) / 2;
        let found = self.sweep_within(share, other_passes, others, newest);
        // No key log is short enough for every pass, so a short one is not blamed.
        self.hit_limit &= hit_limit || entries.len() > SHORT_LOG;
        found.inspect(|_| other_passes.set(spent))
    }

    /// A sweep with `steps` of its own. Those that it uses are added to `account`.
    fn sweep_within<'e>(
        &mut self,
        steps: u64,
        account: &Cell<u64>,
        passes: &[Pass],
        entries: impl Iterator<Item = &'e Entry> + Clone,
    ) -> Option<(Fit, Random)> {
        let allowed = steps.max(limits::TLS_LEAST_SEARCH_STEPS);
        let own_steps = std::mem::replace(&mut self.steps, allowed);
        let found = self.sweep(passes, entries);
        account.set(account.get() + (allowed - self.steps));
        self.steps = own_steps;
        found
    }

    /// Whether the secret may protect this direction, now or later.
    pub fn concerns(&self, secret: &Secret) -> bool {
        let version = match secret.label {
            Label::Master => Version::TLS_1_2,
            Label::Traffic(..) => Version::TLS_1_3,
        };
        secret.label.stage() >= self.stage
            && self.handshake.version.is_none_or(|seen| seen == version)
            && secret.label.role().zip(self.sender).is_none_or(|(role, sender)| role == sender)
    }

    /// Whether the suite is known to be one whose sequence numbers need no search.
    pub fn recovers(&self) -> bool {
        let protection = self.handshake.cipher_suite.and_then(CipherSuite::protection);
        protection.map(Method::of) == Some(Method::Recover)
    }

    fn sweep<'e>(
        &mut self,
        passes: &[Pass],
        entries: impl Iterator<Item = &'e Entry> + Clone,
    ) -> Option<(Fit, Random)> {
        for pass in passes {
            if pass.updates.start.max(pass.sequences.start) > self.missed.at_most {
                continue;
            }
            for entry in entries.clone() {
                if !self.concerns(&entry.secret) {
                    continue;
                }
                self.spend(0)?;
                let (secret, mut random) = (&entry.secret, entry.client_random);
                let fit = match secret.label {
                    Label::Master => {
                        random = self.handshake.client_random.unwrap_or(random);
                        self.try_master_secret(pass, secret, &random)
                    }
                    Label::Traffic(..) => self.try_traffic_secret(pass, secret),
                };
                if let Some(fit) = fit {
                    return Some((fit, random));
                }
            }
        }
        None
    }

    fn try_traffic_secret(&mut self, pass: &Pass, logged: &Secret) -> Option<Fit> {
        let stage = logged.label.stage();
        let is_far = pass.updates.start > 0 || pass.sequences.start > 0;
        if self.record.header.content_type() != ContentType::APPLICATION_DATA
            || (is_far && stage < Stage::Application)
        {
            return None;
        }
        // Early data uses the suite of the session that it resumes, whatever the server chooses.
        let chosen = self.handshake.cipher_suite.filter(|_| stage != Stage::Early);
        for suite in CipherSuite::TLS_1_3 {
            let protection = suite.protection()?;
            if chosen.is_some_and(|chosen| chosen != suite)
                || Method::of(protection) != pass.method
                || protection.hash.output_len() != logged.bytes().len()
            {
                continue;
            }
            let mut secret = *logged;
            for updates in 0..pass.updates.end.min(self.missed.at_most.saturating_add(1)) {
                self.spend(DERIVATION_STEPS)?;
                if updates > 0 {
                    secret = updated(&secret)?;
                }
                if pass.updates.contains(&updates)
                    && let Some(fit) =
                        self.try_keys(pass, Keys::tls_1_3(protection, &secret)?, &secret, suite)
                {
                    return Some(fit);
                }
            }
        }
        None
    }

    fn try_master_secret(
        &mut self,
        pass: &Pass,
        secret: &Secret,
        client_random: &Random,
    ) -> Option<Fit> {
        let (suite, server_random) = (self.handshake.cipher_suite?, self.handshake.server_random?);
        let protection = suite.protection().filter(|p| Method::of(*p) == pass.method)?;
        if pass.updates.start > 0 {
            return None;
        }
        // Trying both orders is cheap, and right even if the ServerHello's extensions were lost.
        let mut modes = SmallVec::<[Mode; 2]>::from_slice(&[protection.mode]);
        if let Mode::Cbc { mac, .. } = protection.mode {
            modes.push(Mode::Cbc { mac, encrypt_then_mac: true });
        }
        modes.into_iter().find_map(|mode| {
            self.spend(DERIVATION_STEPS)?;
            let protection = Protection { mode, ..protection };
            let keys =
                Keys::tls_1_2(protection, secret, client_random, &server_random, self.sender?);
            self.try_keys(pass, keys, secret, suite)
        })
    }

    fn try_keys(
        &mut self,
        pass: &Pass,
        keys: Keys,
        secret: &Secret,
        cipher_suite: CipherSuite,
    ) -> Option<Fit> {
        let sequences = if pass.method == Method::Recover {
            self.spend(self.steps_per_trial())?;
            let sequence = recover_sequence(&keys, self.record)?;
            sequence..sequence.checked_add(1)?
        } else {
            pass.sequences.start..pass.sequences.end.min(self.missed.at_most.saturating_add(1))
        };
        let cipher = Cipher::new(keys)?;
        let opened = self.count(&cipher, sequences)?;
        let nonce = self.explicit_nonce(keys.protection).unwrap_or_default();
        let nonce_lead = nonce.wrapping_sub(opened.sequence);
        let epoch = Epoch { cipher, secret: *secret, cipher_suite, next_sequence: 0, nonce_lead };
        Some(Fit { epoch, opened })
    }

    fn count(&mut self, cipher: &Cipher, sequences: impl Iterator<Item = u64>) -> Option<Opened> {
        let slowness = match cipher.keys.protection.mode {
            Mode::Gcm | Mode::ChaCha20Poly1305 => 1,
            Mode::Ccm | Mode::Ccm8 | Mode::Cbc { .. } => 4,
        };
        for sequence in sequences {
            self.spend(slowness * self.steps_per_trial())?;
            if let Some(opened) = cipher.open(self.record, sequence, self.out) {
                return Some(opened);
            }
        }
        None
    }

    fn explicit_nonce(&self, protection: Protection) -> Option<u64> {
        let explicit = self.record.body.get(..protection.explicit_len())?;
        explicit.try_into().ok().map(u64::from_be_bytes)
    }

    fn steps_per_trial(&self) -> u64 {
        1 + self.record.body.len() as u64 / 1024
    }

    fn spend(&mut self, steps: u64) -> Option<()> {
        self.hit_limit |= self.steps == 0;
        (self.steps > 0).then(|| self.steps = self.steps.saturating_sub(steps))
    }
}
