//! Writes pcapng: one little-endian section, with times in nanoseconds.

use std::io::{self, Read, Write};

use super::Interface;
use super::format::{DECRYPTION_SECRETS, ENHANCED_PACKET, INTERFACE_DESCRIPTION, SECTION_HEADER};
use crate::time::Timestamp;

const COMMENT: u16 = 1;
const IF_NAME: u16 = 2;
const IF_DESCRIPTION: u16 = 3;
const SHB_USERAPPL: u16 = 4;
const IF_TSRESOL: u16 = 9;
const TLS_KEY_LOG: u32 = 0x544c_534b;
const APPLICATION: &[u8] = b"h2scope";

/// A packet to be written.
#[derive(Clone, Copy)]
pub struct PacketBlock<'a> {
    /// As [`Writer::interface`] returned it.
    pub interface: u32,
    pub time: Timestamp,
    pub data: &'a [u8],
    pub original_len: u32,
    pub comments: &'a [String],
}

/// A pcapng file that is being written.
pub struct Writer<W> {
    out: W,
    interfaces: u32,
}

impl<W: Write> Writer<W> {
    pub fn new(out: W) -> io::Result<Self> {
        let mut writer = Self { out, interfaces: 0 };
        // The byte order's magic, version 1.0, and no section length.
        let words = [0x1a2b_3c4d, 1, u32::MAX, u32::MAX];
        writer.block(SECTION_HEADER, &words, &[], [(SHB_USERAPPL, APPLICATION)])?;
        Ok(writer)
    }

    /// Returns the number that its packets go by.
    pub fn interface(&mut self, interface: &Interface) -> io::Result<u32> {
        let Interface { link, name, description, .. } = interface;
        let options = [(IF_NAME, &name[..]), (IF_DESCRIPTION, description), (IF_TSRESOL, &[9])];
        // No snap length is given, as packets have their own two lengths.
        self.block(INTERFACE_DESCRIPTION, &[link.0.into(), 0], &[], options)?;
        self.interfaces += 1;
        Ok(self.interfaces - 1)
    }

    /// Wireshark uses only the secrets that come before a connection's packets.
    pub fn secrets(&mut self, key_log: &[u8]) -> io::Result<()> {
        self.block(DECRYPTION_SECRETS, &[TLS_KEY_LOG, key_log.len() as u32], key_log, [])
    }

    pub fn packet(&mut self, packet: PacketBlock<'_>) -> io::Result<()> {
        let PacketBlock { interface, time, data, original_len, comments } = packet;
        let time = time.0.max(0) as u64;
        let words = [interface, (time >> 32) as u32, time as u32, data.len() as u32, original_len];
        let comments = comments.iter().map(|comment| (COMMENT, comment.as_bytes()));
        self.block(ENHANCED_PACKET, &words, data, comments)
    }

    pub fn into_inner(self) -> W {
        self.out
    }

    /// Empty options are left out, and so are those that are too long for their length field.
    fn block<'a>(
        &mut self,
        kind: u32,
        words: &[u32],
        data: &[u8],
        options: impl IntoIterator<Item = (u16, &'a [u8])>,
    ) -> io::Result<()> {
        let mut tail = vec![0; data.len().next_multiple_of(4) - data.len()];
        let mut has_options = false;
        for (code, value) in options {
            let Ok(len @ 1..) = u16::try_from(value.len()) else { continue };
            tail.extend([code, len].map(u16::to_le_bytes).as_flattened());
            tail.extend(value);
            tail.resize(tail.len() + value.len().next_multiple_of(4) - value.len(), 0);
            has_options = true;
        }
        if has_options {
            tail.extend([0; 4]);
        }
        let len = (12 + 4 * words.len() + data.len() + tail.len()) as u32;
        for word in [kind, len].iter().chain(words) {
            self.out.write_all(&word.to_le_bytes())?;
        }
        [data, &tail, &len.to_le_bytes()].into_iter().try_for_each(|it| self.out.write_all(it))
    }
}

/// Whether a file begins as those of a [`Writer`] do.
pub fn is_our_own(mut file: impl Read) -> bool {
    let Ok(ours) = Writer::new(Vec::new()).map(Writer::into_inner) else { return false };
    let mut start = vec![0; ours.len()];
    file.read_exact(&mut start).is_ok() && start == ours
}
