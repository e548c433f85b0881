//! Key logs in the `SSLKEYLOGFILE` format: lines of a label, a client random and a secret.
//!
//! `openssl sess_id` and Netty name a TLS 1.2 session by its id instead. Such a secret is found by trial.

use std::borrow::Cow;
use std::cell::Cell;
use std::fmt;
use std::rc::Rc;

use foldhash::HashMap;

use super::Random;
use crate::flow::Role;
use crate::limits;

/// Where a [`Session`](super::Session) gets its secrets.
pub trait KeySource {
    /// Calls `visit` with each key log in turn until it returns true, and says whether it did.
    /// Logs that are costly to get are fetched only when the earlier ones did not satisfy `visit`.
    fn search(&mut self, visit: &mut dyn FnMut(&KeyLog) -> bool) -> bool;

    /// Whether a missing key may still come, as while a pipe is read.
    fn may_grow(&self) -> bool;

    /// What is left for searches among the secrets of other client randoms.
    fn allowance(&self) -> Rc<SearchAllowance>;
}

/// The steps that all connections without a handshake have spent on one key log.
///
/// Each search may spend a share of what is left, so the total is bounded and a late connection
/// still gets its turn. The first pass finds nearly all that is ever found, and has its own account.
/// The other account is charged only for searches that fail.
#[derive(Default)]
pub struct SearchAllowance {
    pub(super) first_pass: Cell<u64>,
    pub(super) other_passes: Cell<u64>,
}

/// The periods of one direction that have keys of their own, in order.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Stage {
    #[default]
    Early,
    Handshake,
    Application,
    /// After a KeyUpdate.
    Updated,
}

/// Which of a connection's secrets a line of a key log holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Label {
    /// The TLS 1.2 master secret, which serves both directions.
    Master,
    Traffic(Role, Stage),
}

impl Label {
    fn parse(label: &[u8]) -> Option<Self> {
        let (role, rest) = match label.split_at_checked(7)? {
            (b"CLIENT_", rest) => (Role::Client, rest),
            (b"SERVER_", rest) => (Role::Server, rest),
            _ => return None,
        };
        let stage = match (role, rest) {
            (Role::Client, b"RANDOM") => return Some(Self::Master),
            (Role::Client, b"EARLY_TRAFFIC_SECRET") => Stage::Early,
            (_, b"HANDSHAKE_TRAFFIC_SECRET") => Stage::Handshake,
            (_, b"TRAFFIC_SECRET_0") => Stage::Application,
            _ if rest.starts_with(b"TRAFFIC_SECRET_") => Stage::Updated,
            _ => return None,
        };
        Some(Self::Traffic(role, stage))
    }

    fn name(self) -> String {
        let Self::Traffic(role, stage) = self else { return "CLIENT_RANDOM".to_owned() };
        let rest = match stage {
            Stage::Early => "EARLY_TRAFFIC_SECRET",
            Stage::Handshake => "HANDSHAKE_TRAFFIC_SECRET",
            Stage::Application => "TRAFFIC_SECRET_0",
            Stage::Updated => "TRAFFIC_SECRET_N",
        };
        format!("{}_{rest}", role.name().to_ascii_uppercase())
    }

    pub fn stage(self) -> Stage {
        match self {
            Self::Master => Stage::Application,
            Self::Traffic(_, stage) => stage,
        }
    }

    pub fn role(self) -> Option<Role> {
        match self {
            Self::Master => None,
            Self::Traffic(role, _) => Some(role),
        }
    }
}

/// Has no `Debug`, so that nothing that holds one can print it by accident.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Secret {
    pub label: Label,
    len: u8,
    bytes: [u8; Self::MAX_LEN],
}

impl Secret {
    const MAX_LEN: usize = 48;

    fn parse(label: Label, digits: &[u8]) -> Option<Self> {
        let len = match (label, digits.len()) {
            (_, 96) => 48,
            (Label::Traffic(..), 64) => 32,
            _ => return None,
        };
        let mut secret = Self { label, len, bytes: [0; Self::MAX_LEN] };
        hex::decode_to_slice(digits, secret.bytes_mut()).ok()?;
        Some(secret)
    }

    /// Adds its line to a key log.
    pub fn write_line(&self, client_random: &Random, log: &mut Vec<u8>) {
        let (label, random) = (self.label.name(), hex::encode(client_random));
        let digits = zeroize::Zeroizing::new(hex::encode(self.bytes()));
        for text in [&label[..], " ", &random, " ", &digits, "\n"] {
            log.extend_from_slice(text.as_bytes());
        }
    }

    pub fn bytes(&self) -> &[u8] {
        &self.bytes[..self.len.into()]
    }

    pub fn bytes_mut(&mut self) -> &mut [u8] {
        &mut self.bytes[..self.len.into()]
    }
}

/// A TLS session whose key has opened a record.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Keyed {
    pub client_random: Random,
    /// In TLS 1.2, where it may be logged under a session id or an earlier connection's random.
    pub master: Option<Secret>,
}

impl fmt::Debug for Keyed {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Keyed").finish_non_exhaustive()
    }
}

/// One line of a key log.
pub struct Entry {
    /// Or a session id, padded with zeros.
    pub client_random: Random,
    pub is_by_session_id: bool,
    pub secret: Secret,
    /// The entry before this one with the same client random.
    previous: Option<u32>,
}

/// What one file added to a [`KeyLog`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct KeyLogTally {
    /// Lines with a secret that we can use, repeated ones included.
    pub secrets: usize,
    pub bad_lines: usize,
    /// Counts from 1.
    pub first_bad_line: Option<usize>,
}

/// The secrets of a key log, by client random.
#[derive(Default)]
pub struct KeyLog {
    /// In the order that they were logged.
    entries: Vec<Entry>,
    /// The last entry of each client random.
    latest: HashMap<Random, u32>,
}

enum Line {
    Secret(Entry),
    /// Blank, a comment, or a label that we have no use for.
    Other,
    Bad,
}

impl KeyLog {
    /// Adds the secrets of a file. A bad line is counted and skipped.
    pub fn add(&mut self, file_bytes: &[u8]) -> KeyLogTally {
        let mut tally = KeyLogTally::default();
        let text = narrow(file_bytes);
        let lines = text
            .split(|&byte| byte == b'\n')
            .flat_map(|line| line.trim_ascii_end().split(|&byte| byte == b'\r'));
        for (index, line) in lines.enumerate() {
            match parse_line(line) {
                Line::Other => {}
                Line::Secret(entry) if self.insert(&entry) => tally.secrets += 1,
                Line::Secret(..) | Line::Bad => {
                    tally.bad_lines += 1;
                    tally.first_bad_line.get_or_insert(index + 1);
                }
            }
        }
        tally
    }

    pub fn is_empty(&self) -> bool {
        self.entries.is_empty()
    }

    /// The last logged first.
    pub fn secrets_of(&self, client_random: &Random) -> impl Iterator<Item = Secret> + use<'_> {
        self.lookup(client_random).map(|entry| entry.secret)
    }

    pub fn entries(&self) -> &[Entry] {
        &self.entries
    }

    /// The entries of one connection, the last logged first.
    pub fn lookup(&self, random: &Random) -> impl Iterator<Item = &Entry> + Clone + use<'_> {
        let entry = |index: u32| &self.entries[index as usize];
        let latest = self.latest.get(random).copied().map(entry);
        std::iter::successors(latest, move |later| later.previous.map(entry))
    }

    /// Says whether the log now holds the secret.
    fn insert(&mut self, new: &Entry) -> bool {
        let Entry { client_random, secret, .. } = *new;
        if self.lookup(&client_random).any(|entry| entry.secret == secret) {
            return true;
        }
        let Ok(index) = u32::try_from(self.entries.len()) else { return false };
        if self.lookup(&client_random).count() >= limits::TLS_SECRETS_PER_RANDOM {
            return false;
        }
        let previous = self.latest.insert(client_random, index);
        self.entries.push(Entry { previous, ..*new });
        true
    }
}

impl fmt::Debug for KeyLog {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("KeyLog").field("secrets", &self.entries.len()).finish_non_exhaustive()
    }
}

/// Every line that matters is ASCII, so dropping zero bytes reads UTF-16 in either byte order,
/// with or without a mark, and also a file that PowerShell's `>>` left half in each encoding.
fn narrow(bytes: &[u8]) -> Cow<'_, [u8]> {
    match memchr::memchr(0, bytes) {
        Some(_) => bytes.iter().copied().filter(|&byte| byte != 0).collect(),
        None => bytes.into(),
    }
}

fn parse_line(line: &[u8]) -> Line {
    // Byte-order marks, no-break spaces and a DOS end-of-file mark all count as white space.
    let mut words = line.split(|byte| !byte.is_ascii_graphic()).filter(|word| !word.is_empty());
    let Some(label) = words.next().filter(|word| !word.starts_with(b"#")) else {
        return Line::Other;
    };
    let (Some(random_digits), Some(secret_digits)) = (words.next(), words.next()) else {
        return Line::Bad;
    };
    if let (b"RSA", Some(id_digits)) = (label, random_digits.strip_prefix(b"Session-ID:")) {
        return parse_session(id_digits, secret_digits).map_or(Line::Bad, Line::Secret);
    }
    let Some(label) = Label::parse(label) else {
        let is_label = label.iter().all(|byte| matches!(byte, b'A'..=b'Z' | b'0'..=b'9' | b'_'));
        return if is_label { Line::Other } else { Line::Bad };
    };
    let mut random = Random::default();
    match (hex::decode_to_slice(random_digits, &mut random), Secret::parse(label, secret_digits)) {
        (Ok(()), Some(secret)) => Line::Secret(Entry {
            client_random: random,
            is_by_session_id: false,
            secret,
            previous: None,
        }),
        _ => Line::Bad,
    }
}

/// The rest of `RSA Session-ID:… Master-Key:…`. With session tickets the id may be empty.
fn parse_session(id_digits: &[u8], master_key: &[u8]) -> Option<Entry> {
    let secret = Secret::parse(Label::Master, master_key.strip_prefix(b"Master-Key:")?)?;
    let mut id = Random::default();
    hex::decode_to_slice(id_digits, id.get_mut(..id_digits.len() / 2)?).ok()?;
    Some(Entry { client_random: id, is_by_session_id: true, secret, previous: None })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn line(label: &str, secret: &str) -> String {
        format!("{label} {} {}", "1f".repeat(32), secret.repeat(48))
    }

    fn secrets(file: &[u8]) -> (Vec<Vec<u8>>, KeyLogTally) {
        let mut log = KeyLog::default();
        let tally = log.add(file);
        (log.lookup(&[0x1f; 32]).map(|entry| entry.secret.bytes().to_vec()).collect(), tally)
    }

    #[test]
    fn reads_a_log_however_it_was_saved() {
        let text = format!("\u{feff}# café\r\n\r\n {}\t\r\n", line("CLIENT_RANDOM", "AB"));
        let little: Vec<u8> = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
        let big: Vec<u8> = text.encode_utf16().flat_map(u16::to_be_bytes).collect();
        let old_mac = text.replace('\n', "");
        for file in [text.as_bytes(), &little, &big, &little[2..], old_mac.as_bytes()] {
            let tally = KeyLogTally { secrets: 1, ..KeyLogTally::default() };
            assert_eq!(secrets(file), (vec![vec![0xab; 48]], tally));
        }
    }

    #[test]
    fn counts_bad_lines_and_keeps_each_distinct_secret_once() {
        let (first, second) = (line("CLIENT_RANDOM", "01"), line("CLIENT_RANDOM", "02"));
        let unknown = line("EXPORTER_SECRET", "03");
        let file = [&first, &unknown, "not a key log", &first, &second, &second[..150]].join("\n");
        let tally = KeyLogTally { secrets: 3, bad_lines: 2, first_bad_line: Some(3) };
        assert_eq!(secrets(file.as_bytes()), (vec![vec![2; 48], vec![1; 48]], tally));
    }

    #[test]
    fn debug_shows_no_secret() {
        let mut log = KeyLog::default();
        log.add(line("CLIENT_RANDOM", "ab").as_bytes());
        assert_eq!(format!("{log:?}"), "KeyLog { secrets: 1, .. }");
    }
}
