//! Files, pipes and compression to timestamped packets. Several inputs merge into one capture.

mod format;
mod lz4;
mod reader;
mod source;
#[cfg(test)]
mod tests;
mod window;
mod writer;

use std::collections::VecDeque;
use std::io;

use self::format::{Record, RecordKind};
use self::reader::{Reader, Step};
pub use self::source::{Input, Progress};
pub use self::window::Buffer;
pub use self::writer::{PacketBlock, Writer, is_our_own};
use crate::flow::Stamp;
use crate::time::Timestamp;

/// An input that cannot be used at all.
#[derive(Debug, thiserror::Error)]
pub enum OpenError {
    #[error("cannot read {name}: {cause}")]
    Io { name: String, cause: io::Error },
    #[error("{name} is empty")]
    Empty { name: String },
    #[error("{name} is a directory, not a capture file")]
    Directory { name: String },
    #[error("{name} is not a pcap or pcapng capture{hint}")]
    NotCapture { name: String, hint: &'static str },
    #[error("{name} ends inside its file header, before any packet")]
    CutHeader { name: String },
    #[error("standard input is named twice, and can be read only once")]
    StdinTwice,
}

/// A LINKTYPE_ value.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct LinkType(pub u16);

impl LinkType {
    /// Ours, for a pcapng block that holds no packet but that Wireshark numbers as one.
    pub const NO_PACKET: Self = Self(u16::MAX);
}

/// What a pcapng file says of the place where packets were captured.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Interface {
    pub link: LinkType,
    /// Within its section.
    pub number: u32,
    /// Each is empty if the file gives none.
    pub name: Box<[u8]>,
    pub description: Box<[u8]>,
}

impl Interface {
    /// One of which nothing else is known.
    pub fn of(link: LinkType) -> Self {
        Self { link, number: 0, name: Box::default(), description: Box::default() }
    }
}

/// One captured packet, from its link header on.
#[derive(Clone, Copy)]
pub struct Packet<'a> {
    pub stamp: Stamp,
    pub link: LinkType,
    /// `None` in a pcap file.
    pub interface: Option<&'a Interface>,
    pub data: &'a [u8],
    /// The length on the wire.
    pub original_len: u32,
    /// Where `data` can be read again. `None` for pipes and compressed files.
    pub place: Option<Place>,
    /// Holds `data`. A clone keeps the bytes alive without a copy.
    pub buffer: &'a Buffer,
}

/// Leaves out the buffer, which may hold a secrets block too.
impl std::fmt::Debug for Packet<'_> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "packet {} of {} bytes", self.stamp.packet, self.data.len())
    }
}

/// Where a packet's bytes lie in a plain file.
#[derive(Clone, Copy, Debug)]
pub struct Place {
    /// An index into the inputs, as they were given.
    pub input: usize,
    pub offset: u64,
}

/// What reading a [`Capture`] gives next.
#[derive(Debug)]
pub enum Item<'a> {
    Packet(Packet<'a>),
    /// A TLS key log from a pcapng secrets block.
    Secrets(Secrets<'a>),
    /// What was read so far is used up, and the next call may block.
    Drained,
    /// A pipe has been silent for a while.
    Idle,
    /// Part of an input is lost.
    Warning(String),
}

/// The text of a key log that is embedded in a capture.
pub struct Secrets<'a>(pub &'a [u8]);

impl std::fmt::Debug for Secrets<'_> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{} bytes of secrets", self.0.len())
    }
}

/// An input whose turn has not come. A file stays closed till then, as there may be thousands.
struct Waiting {
    number: usize,
    first_time: Timestamp,
    reader: Option<Reader>,
}

struct Active {
    number: usize,
    reader: Reader,
    head: Option<Record>,
}

/// The packets of all inputs, merged by time.
pub struct Capture {
    inputs: Vec<Input>,
    waiting: VecDeque<Waiting>,
    /// By the time of their first packet, which settles ties.
    active: Vec<Active>,
    packets: u64,
    progress: Progress,
    has_pipe: bool,
    pcapng_files: Vec<Input>,
    piped_pcapng: bool,
}

impl Capture {
    /// Checks that every input is a capture before any packet is given out.
    pub fn open(inputs: &[Input]) -> Result<Self, OpenError> {
        if inputs.iter().filter(|input| matches!(input, Input::Stdin)).count() > 1 {
            return Err(OpenError::StdinTwice);
        }
        let progress = Progress::over(inputs);
        let (mut waiting, mut pcapng_files) = (Vec::new(), Vec::new());
        let (mut has_pipe, mut piped_pcapng) = (false, false);
        for (number, input) in inputs.iter().enumerate() {
            let is_pipe = input.len().is_none();
            let keep = is_pipe || inputs.len() == 1;
            let counter = if keep { progress.clone() } else { Progress::default() };
            let mut reader = Reader::open(input, counter)?;
            has_pipe |= is_pipe;
            piped_pcapng |= is_pipe && reader.is_pcapng();
            if !is_pipe && reader.is_pcapng() {
                pcapng_files.push(input.clone());
            }
            let first_time = if keep { Timestamp(i64::MIN) } else { reader.first_time() };
            waiting.push(Waiting { number, first_time, reader: keep.then_some(reader) });
        }
        // By name among equals, so that the order of the arguments never matters.
        waiting.sort_by_cached_key(|file| (file.first_time, inputs[file.number].name()));
        Ok(Self {
            inputs: inputs.to_vec(),
            waiting: waiting.into(),
            active: Vec::new(),
            packets: 0,
            progress,
            has_pipe,
            pcapng_files,
            piped_pcapng,
        })
    }

    pub fn inputs(&self) -> &[Input] {
        &self.inputs
    }

    pub fn progress(&self) -> Progress {
        self.progress.clone()
    }

    pub fn has_pipe(&self) -> bool {
        self.has_pipe
    }

    /// Whether secrets blocks may turn up that cannot be looked for in advance.
    pub fn has_piped_pcapng(&self) -> bool {
        self.piped_pcapng
    }

    /// The inputs that can be searched for secrets blocks.
    pub fn pcapng_files(&self) -> &[Input] {
        &self.pcapng_files
    }

    #[inline]
    pub fn next_item(&mut self) -> Option<Item<'_>> {
        let earliest = loop {
            if let Some(index) = self.active.iter().position(|file| file.head.is_none()) {
                match self.active[index].reader.step() {
                    Step::Record(record) => self.active[index].head = Some(record),
                    Step::Drained => return Some(Item::Drained),
                    Step::Idle => return Some(Item::Idle),
                    Step::End(warning) => {
                        self.active.remove(index);
                        if let Some(warning) = warning {
                            return Some(Item::Warning(warning));
                        }
                    }
                }
                continue;
            }
            let heads = self.active.iter().enumerate();
            let earliest = heads.filter_map(|(i, file)| Some((file.head.as_ref()?.time, i))).min();
            let is_due = |file: &Waiting| earliest.is_none_or(|(time, _)| file.first_time < time);
            if !self.waiting.front().is_some_and(is_due) {
                break earliest?.1;
            }
            let Waiting { number, reader, .. } = self.waiting.pop_front()?;
            let reopen = || Reader::open(&self.inputs[number], self.progress.clone());
            match reader.map_or_else(reopen, Ok) {
                Ok(reader) => self.active.push(Active { number, reader, head: None }),
                Err(error) => return Some(Item::Warning(error.to_string())),
            }
        };
        let file = &mut self.active[earliest];
        let Record { time, kind, data: range } = file.head.take()?;
        let offset = file.reader.file_offset(range.start);
        let buffer = file.reader.buffer();
        let data = &buffer[range];
        Some(match kind {
            RecordKind::Secrets => Item::Secrets(Secrets(data)),
            RecordKind::Packet { link, original_len, interface } => {
                self.packets += 1;
                let stamp = Stamp { packet: self.packets, time };
                let place = offset.map(|offset| Place { input: file.number, offset });
                let interface = file.reader.interface(interface);
                Item::Packet(Packet { stamp, link, interface, data, original_len, place, buffer })
            }
        })
    }
}

/// Where `part` lies within `whole`, if it is a piece of it.
pub fn range_within(whole: &[u8], part: &[u8]) -> Option<std::ops::Range<usize>> {
    let start = part.as_ptr().addr().checked_sub(whole.as_ptr().addr())?;
    (start + part.len() <= whole.len()).then(|| start..start + part.len())
}
