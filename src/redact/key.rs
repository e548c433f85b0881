//! Placeholders: hashes under a key that owes nothing to the capture's content.
//!
//! A reader of the output can rebuild much of a capture. With a key taken from that, they could
//! test guesses of a weak password.

use std::path::{Path, PathBuf};

use ring::hmac;
use ring::rand::SystemRandom;

const PREFIX: &[u8] = b"REDACTED-";
const TAG_DIGITS: usize = 12;
pub const PLACEHOLDER_LEN: usize = PREFIX.len() + TAG_DIGITS;

/// 122 random bits that Linux draws at each start.
const BOOT_ID: &str = "/proc/sys/kernel/random/boot_id";

/// The key of a run's placeholders. `None` if the system has no randomness: all are then alike.
#[derive(Clone)]
pub struct Key(Option<hmac::Key>);

impl Key {
    pub fn random() -> Self {
        Self(hmac::Key::generate(hmac::HMAC_SHA256, &SystemRandom::new()).ok())
    }

    /// The same for the same files until the machine restarts, so that the outputs of several
    /// commands can be read together. Random for a pipe, and on other systems than Linux.
    pub fn of_files(paths: &[PathBuf]) -> Self {
        let secret = || {
            let identities: Option<String> = paths.iter().map(|path| identity(path)).collect();
            Some(std::fs::read_to_string(BOOT_ID).ok().filter(|id| !id.is_empty())? + &identities?)
        };
        let new = |secret: String| Self(Some(hmac::Key::new(hmac::HMAC_SHA256, secret.as_bytes())));
        secret().map_or_else(Self::random, new)
    }

    /// A placeholder stays as it is, so that text may pass twice.
    pub(super) fn write_placeholder(&self, out: &mut Vec<u8>, secret: &[u8]) {
        if secret.len() == PLACEHOLDER_LEN && starts_with_placeholder(secret) {
            return out.extend_from_slice(secret);
        }
        let mut digits = [b'0'; TAG_DIGITS];
        if let Some(key) = &self.0 {
            let tag = hmac::sign(key, secret);
            let _ = hex::encode_to_slice(&tag.as_ref()[..TAG_DIGITS / 2], &mut digits);
        }
        out.extend_from_slice(PREFIX);
        out.extend_from_slice(&digits);
    }
}

/// Where a file is and when it was made, to the nanosecond.
fn identity(path: &Path) -> Option<String> {
    let file = path.metadata().ok().filter(|file| file.is_file() && path.as_os_str() != "-")?;
    Some(format!("{:?}", (path.canonicalize().ok()?, file.created().ok(), file.modified().ok()?)))
}

pub fn starts_with_placeholder(text: &[u8]) -> bool {
    let tag = text.strip_prefix(PREFIX).and_then(|rest| rest.get(..TAG_DIGITS));
    tag.is_some_and(|tag| tag.iter().all(u8::is_ascii_hexdigit))
}
