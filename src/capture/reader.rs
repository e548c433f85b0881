//! The records of one input.

use std::io;

use super::format::{Format, Parsed, Record, RecordKind};
use super::source::{self, Input, Progress};
use super::window::{Buffer, Window};
use super::{Interface, OpenError};
use crate::text::{counted, grouped};
use crate::time::Timestamp;

/// The length of a pcap file header; a pcapng section header is longer.
const FILE_HEADER_LEN: usize = 24;

/// What reading one input gives next.
pub(super) enum Step {
    /// Its `data` is a range of `buffer()`, valid until the next step.
    Record(Record),
    Drained,
    Idle,
    /// With a warning if the input ended badly.
    End(Option<String>),
}

/// Cuts one input into records.
pub(super) struct Reader {
    name: String,
    window: Window,
    format: Format,
    is_plain_file: bool,
    /// The unread bytes that the next record needs, once `Drained` has been reported.
    wanted: Option<usize>,
    packets: u64,
}

impl Reader {
    pub fn open(input: &Input, progress: Progress) -> Result<Self, OpenError> {
        let name = input.name();
        if matches!(input, Input::File(path) if path.is_dir()) {
            return Err(OpenError::Directory { name });
        }
        let source = match source::open(input, progress) {
            Ok(source) => source,
            Err(cause) => return Err(OpenError::Io { name, cause }),
        };
        let mut window = Window::new(source.stream);
        while window.unread().len() < FILE_HEADER_LEN {
            match window.fill(FILE_HEADER_LEN) {
                Ok(0) => break,
                Err(cause) if cause.kind() != io::ErrorKind::TimedOut => {
                    return Err(OpenError::Io { name, cause });
                }
                _ => {}
            }
        }
        let start = window.unread();
        match Format::detect(start) {
            _ if start.is_empty() => Err(OpenError::Empty { name }),
            None => Err(OpenError::NotCapture { name, hint: hint(start) }),
            Some(_) if start.len() < FILE_HEADER_LEN => Err(OpenError::CutHeader { name }),
            Some(format) => {
                let is_plain_file = source.is_plain_file;
                Ok(Self { name, window, format, is_plain_file, wanted: None, packets: 0 })
            }
        }
    }

    pub fn is_pcapng(&self) -> bool {
        self.format.is_pcapng()
    }

    /// Of the latest record.
    #[inline]
    pub fn interface(&self, number: u32) -> Option<&Interface> {
        self.format.interface(number)
    }

    pub fn buffer(&self) -> &Buffer {
        self.window.buffer()
    }

    /// Where an index into `buffer()` lies in the file, if the file can be read again.
    pub fn file_offset(&self, index: usize) -> Option<u64> {
        self.is_plain_file.then(|| self.window.offset(index))
    }

    /// Reads up to the first packet.
    pub fn first_time(&mut self) -> Timestamp {
        loop {
            match self.step() {
                Step::Record(Record { time, kind: RecordKind::Packet { .. }, .. }) => return time,
                Step::End(_) => return Timestamp(i64::MIN),
                _ => {}
            }
        }
    }

    #[inline]
    pub fn step(&mut self) -> Step {
        if let Some(wanted) = self.wanted {
            match self.window.fill(wanted) {
                Ok(0) if self.window.unread().is_empty() => return Step::End(None),
                Ok(0) => return self.stop("is cut off inside a packet"),
                Ok(_) => self.wanted = None,
                Err(error) if error.kind() == io::ErrorKind::TimedOut => return Step::Idle,
                Err(error) => return self.stop(&format!("cannot be read further ({error})")),
            }
        }
        loop {
            match self.format.parse(self.window.unread()) {
                Parsed::Other { len } => self.window.consume(len),
                Parsed::Record { len, mut record } => {
                    let start = self.window.start();
                    record.data = start + record.data.start..start + record.data.end;
                    self.packets += u64::from(matches!(record.kind, RecordKind::Packet { .. }));
                    self.window.consume(len);
                    return Step::Record(record);
                }
                Parsed::Needs { len } => {
                    self.wanted = Some(len);
                    return Step::Drained;
                }
                Parsed::Damaged(damage) => return self.stop(&format!("is damaged ({damage})")),
            }
        }
    }

    fn stop(&self, what: &str) -> Step {
        let offset = grouped(self.window.offset(self.window.start()));
        let read = counted(self.packets, "packet");
        Step::End(Some(format!("{} {what} at byte {offset}, after {read}", self.name)))
    }
}

/// What to do about a file that people often take for a capture.
fn hint(start: &[u8]) -> &'static str {
    let key_log = [&b"CLIENT_"[..], b"SERVER_", b"# SSL/TLS"];
    match start {
        [0xfd, b'7', b'z', ..] | [b'B', b'Z', b'h', ..] | [b'P', b'K', 3, 4, ..] => {
            "; unpack it first (only gzip, zstd and lz4 are read directly)"
        }
        [b's', b'n', b'o', b'o', b'p', ..] => {
            "; it is a snoop file: convert it with `editcap -F pcapng FILE new.pcapng`"
        }
        [b'G', b'M', b'B', b'U', ..] | [b'R', b'T', b'S', b'S', ..] => {
            "; it is a NetMon file: convert it with `editcap -F pcapng FILE new.pcapng`"
        }
        _ if is_erf(start) => {
            "; it looks like an ERF file: convert it with `editcap -F pcapng FILE new.pcapng`"
        }
        _ if key_log.iter().any(|label| start.starts_with(label)) => {
            "; it looks like a key log, which goes after --keylog"
        }
        _ => "",
    }
}

/// ERF has no magic number, so the first record must have a known type and lengths that fit.
fn is_erf(start: &[u8]) -> bool {
    let Some(&[.., kind, _, a, b, _, _, c, d]) = start.first_chunk::<16>() else { return false };
    let (record, wire) = (u16::from_be_bytes([a, b]), u16::from_be_bytes([c, d]));
    let is_of_use = matches!(kind & 0x7f, 1 | 2 | 10 | 11 | 15 | 16 | 19 | 20 | 22 | 23 | 27);
    is_of_use
        && (20..0x2000).contains(&record)
        && wire > 0
        && record - 16 <= wire.saturating_add(64)
}
