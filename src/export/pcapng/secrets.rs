//! The secrets of the selected connections, and of no others.

use std::fs::File;
use std::io::{self, BufReader, BufWriter, Read, Seek, Write};

use foldhash::HashSet;
use zeroize::Zeroizing;

use crate::capture::Writer;
use crate::tls::{self, KeyLog, Random, Secret};

/// A secrets block is closed at this size, far below what any reader refuses.
const BLOCK_BYTES: usize = 64 * 1024;

/// The TLS sessions whose secrets are to be embedded.
pub struct Secrets {
    /// On disk, as there is one for each connection whether or not a key log knows it.
    randoms: BufWriter<File>,
    /// These have opened a record, but may be logged under another name than their session's.
    masters: foldhash::HashMap<Random, Secret>,
}

impl Secrets {
    pub fn new() -> io::Result<Self> {
        Ok(Self { randoms: BufWriter::new(tempfile::tempfile()?), masters: Default::default() })
    }

    pub fn want(&mut self, tls: &tls::Info) -> io::Result<()> {
        let keyed = tls.keyed.iter();
        self.masters.extend(keyed.clone().filter_map(|it| Some((it.client_random, it.master?))));
        let mut randoms = keyed.map(|it| it.client_random).chain(tls.client_random);
        randoms.try_for_each(|random| self.randoms.write_all(&random))
    }

    /// Returns how many sessions had a secret.
    pub fn write(self, logs: [&KeyLog; 2], writer: &mut Writer<impl Write>) -> io::Result<u64> {
        let mut file = self.randoms.into_inner()?;
        file.rewind()?;
        let count = file.metadata()?.len() / size_of::<Random>() as u64;
        let (mut randoms, mut written) = (BufReader::new(file), HashSet::default());
        let mut lines = Zeroizing::new(Vec::with_capacity(2 * BLOCK_BYTES));
        for _ in 0..count {
            let mut random = Random::default();
            randoms.read_exact(&mut random)?;
            let mut secrets: Vec<Secret> = self.masters.get(&random).copied().into_iter().collect();
            if secrets.is_empty() {
                for secret in logs.iter().flat_map(|log| log.secrets_of(&random)) {
                    if !secrets.contains(&secret) {
                        secrets.push(secret);
                    }
                }
            }
            if !secrets.is_empty() && written.insert(random) {
                secrets.iter().rev().for_each(|secret| secret.write_line(&random, &mut lines));
            }
            if lines.len() >= BLOCK_BYTES {
                writer.secrets(&lines)?;
                lines.clear();
            }
        }
        if !lines.is_empty() {
            writer.secrets(&lines)?;
        }
        Ok(written.len() as u64)
    }
}
