//! An input as a stream of bytes, with its compression undone.

use std::fs::File;
use std::io::{self, Cursor, Read};
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use crossbeam_channel::{Receiver, RecvTimeoutError};

use super::lz4::{self, Lz4Frames};
use crate::{limits, text};

/// The silence after which a pipe's reader gives up waiting for late segments.
const IDLE: Duration = Duration::from_secs(1);
const PIPE_READ: usize = 64 * 1024;

/// Where a capture comes from.
#[derive(Clone)]
pub enum Input {
    Stdin,
    File(PathBuf),
    Memory(Arc<[u8]>),
}

/// Leaves out the bytes, which may hold a secrets block.
impl std::fmt::Debug for Input {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(&self.name())
    }
}

impl Input {
    /// `-` is standard input.
    pub fn from_argument(path: PathBuf) -> Self {
        if path.as_os_str() == "-" { Self::Stdin } else { Self::File(path) }
    }

    /// Safe to print.
    pub fn name(&self) -> String {
        match self {
            Self::Stdin => "standard input".to_owned(),
            Self::File(path) => text::file_name(path),
            Self::Memory(_) => "the capture".to_owned(),
        }
    }

    /// `None` for anything that can be read only once.
    pub(super) fn len(&self) -> Option<u64> {
        match self {
            Self::Stdin => None,
            Self::File(path) => path.metadata().ok().filter(|m| m.is_file()).map(|m| m.len()),
            Self::Memory(bytes) => Some(bytes.len() as u64),
        }
    }
}

/// How much of the inputs has been read, before decompression. Clones share the count.
#[derive(Clone, Debug, Default)]
pub struct Progress {
    read: Arc<AtomicU64>,
    total: Option<u64>,
}

impl Progress {
    pub(super) fn over(inputs: &[Input]) -> Self {
        Self { read: Arc::default(), total: inputs.iter().map(Input::len).sum() }
    }

    pub fn bytes_read(&self) -> u64 {
        self.read.load(Ordering::Relaxed)
    }

    /// `None` when a pipe is read.
    pub fn total(&self) -> Option<u64> {
        self.total
    }
}

type Stream = Box<dyn Read + Send>;

/// The bytes of an opened input, with compression undone.
pub(super) struct Source {
    /// A pipe's reads fail with `TimedOut` after each stretch of silence.
    pub stream: Stream,
    /// Whether the stream's offsets are those of a file that can be read again.
    pub is_plain_file: bool,
}

pub(super) fn open(input: &Input, progress: Progress) -> io::Result<Source> {
    let inner: Stream = match input {
        Input::Stdin => Box::new(io::stdin()),
        Input::File(path) => Box::new(File::open(path)?),
        Input::Memory(bytes) => Box::new(Cursor::new(Arc::clone(bytes))),
    };
    let is_pipe = input.len().is_none();
    let mut stream: Stream = Box::new(Counted { inner, progress });
    for depth in 0..=limits::COMPRESSION_DEPTH {
        let (magic, has_skipped) = lz4::next_magic(&mut stream)?;
        let whole = Cursor::new(magic.clone()).chain(stream);
        stream = match magic[..] {
            [0x1f, 0x8b, ..] => Box::new(flate2::read::MultiGzDecoder::new(whole)),
            [0x28, 0xb5, 0x2f, 0xfd] => {
                let mut decoder = zstd::Decoder::new(whole)?;
                decoder.window_log_max(limits::ZSTD_WINDOW_LOG)?;
                Box::new(decoder)
            }
            [0x04, 0x22, 0x4d, 0x18] | [0x02, 0x21, 0x4c, 0x18] => Box::new(Lz4Frames::new(whole)),
            _ if is_pipe => {
                return Ok(Source { stream: Box::new(Pipe::new(whole)?), is_plain_file: false });
            }
            _ => {
                let is_plain_file = depth == 0 && !has_skipped && matches!(input, Input::File(_));
                return Ok(Source { stream: Box::new(whole), is_plain_file });
            }
        };
    }
    let depth = limits::COMPRESSION_DEPTH;
    Err(io::Error::other(format!("it passes the compression depth limit of {depth} layers")))
}

struct Counted {
    inner: Stream,
    progress: Progress,
}

impl Read for Counted {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        let count = self.inner.read(out)?;
        self.progress.read.fetch_add(count as u64, Ordering::Relaxed);
        Ok(count)
    }
}

/// Reads on a thread of its own, so that silence can be noticed and a run can be abandoned.
struct Pipe {
    reads: Receiver<io::Result<Vec<u8>>>,
    current: Cursor<Vec<u8>>,
}

impl Pipe {
    fn new(mut stream: impl Read + Send + 'static) -> io::Result<Self> {
        let (sender, reads) = crossbeam_channel::bounded(8);
        std::thread::Builder::new().spawn(move || {
            let mut buffer = vec![0; PIPE_READ];
            loop {
                let read = match stream.read(&mut buffer) {
                    Ok(0) => return,
                    Err(error) if error.kind() == io::ErrorKind::Interrupted => continue,
                    read => read.map(|count| buffer[..count].to_vec()),
                };
                let failed = read.is_err();
                if sender.send(read).is_err() || failed {
                    return;
                }
            }
        })?;
        Ok(Self { reads, current: Cursor::default() })
    }
}

impl Read for Pipe {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        if self.current.position() == self.current.get_ref().len() as u64 {
            match self.reads.recv_timeout(IDLE) {
                Ok(read) => self.current = Cursor::new(read?),
                Err(RecvTimeoutError::Timeout) => return Err(io::ErrorKind::TimedOut.into()),
                Err(RecvTimeoutError::Disconnected) => return Ok(0),
            }
        }
        self.current.read(out)
    }
}
