//! Makes a file of a pipe's packets, so that they can be read again.

use std::io::{self, BufWriter};
use std::time::Instant;

use tempfile::NamedTempFile;

use crate::capture::{self, Interface, LinkType, PacketBlock};
use crate::store::{PacketRecord, Store};

/// What a pipe has given so far, written out again as pcapng.
pub struct Replay {
    file: capture::Writer<BufWriter<NamedTempFile>>,
    /// By interface.
    links: Vec<LinkType>,
    packets: std::ops::RangeInclusive<u64>,
}

impl Replay {
    pub fn new(store: &Store) -> io::Result<Self> {
        let file = capture::Writer::new(BufWriter::new(NamedTempFile::new()?))?;
        Ok(Self { file, links: Vec::new(), packets: 1..=store.packet_count() as u64 })
    }

    /// Returns whether all is written.
    pub fn advance(&mut self, store: &Store, deadline: Instant) -> io::Result<bool> {
        while let Some(record) = self.packets.next().and_then(|number| store.packet(number)) {
            let PacketRecord { link, time, original_len, .. } = record;
            let interface = match self.links.iter().position(|&known| known == link) {
                Some(interface) => interface as u32,
                None => {
                    self.links.push(link);
                    self.file.interface(&Interface::of(link))?
                }
            };
            let data = &store
                .packet_bytes(record)
                .ok_or_else(|| io::Error::other("a packet can no longer be read"))?;
            self.file.packet(PacketBlock { interface, time, data, original_len, comments: &[] })?;
            if Instant::now() >= deadline {
                return Ok(false);
            }
        }
        Ok(true)
    }

    pub fn finish(self) -> io::Result<NamedTempFile> {
        Ok(self.file.into_inner().into_inner()?)
    }
}
