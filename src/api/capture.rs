//! A capture in, header blocks out.

use std::io;
use std::net::SocketAddr;
use std::path::PathBuf;
use std::time::{Duration, SystemTime};

use crate::analysis::{Ends, Needs, Report, TlsTrouble};
use crate::capture::{self, Input, OpenError};
use crate::engine::{self, Options};
use crate::http::{Decoded, FieldSection, Versions};
use crate::text;

/// One or more pcap or pcapng files, plain or compressed, read as one capture.
///
/// ```
/// let capture = h2scope::Capture::from_files(["captures/tls.pcap"]).key_log("captures/tls.keys");
/// let mut paths = Vec::new();
/// let summary = capture.for_each_block(|block| {
///     let path = block.fields().find(|field| field.name == Some(b":path"));
///     paths.extend(path.and_then(|field| field.value).map(<[u8]>::to_vec));
/// })?;
/// assert_eq!(paths[0], b"/");
/// assert_eq!(summary.undecrypted_connections, 0);
/// # Ok::<(), h2scope::CaptureError>(())
/// ```
#[derive(Clone)]
pub struct Capture {
    inputs: Vec<Input>,
    key_logs: Vec<PathBuf>,
    versions: Versions,
}

impl Capture {
    fn new(inputs: Vec<Input>) -> Self {
        Self { inputs, key_logs: Vec::new(), versions: Versions::of([2]) }
    }

    /// Several files are merged by time.
    pub fn from_files(paths: impl IntoIterator<Item: Into<PathBuf>>) -> Self {
        let inputs = paths.into_iter().map(|path| Input::File(path.into())).collect();
        Self::new(inputs)
    }

    /// The contents of a capture file.
    ///
    /// ```
    /// let error = h2scope::Capture::from_bytes(b"hello, world").for_each_block(|_| {}).unwrap_err();
    /// assert!(error.to_string().contains("not a pcap or pcapng capture"));
    /// ```
    pub fn from_bytes(bytes: &[u8]) -> Self {
        Self::new(vec![Input::Memory(bytes.into())])
    }

    /// Adds a TLS key log. `$SSLKEYLOGFILE` is not consulted.
    #[must_use]
    pub fn key_log(mut self, path: impl Into<PathBuf>) -> Self {
        self.key_logs.push(path.into());
        self
    }

    /// The major versions of HTTP to read, as `--http` takes them. By default, HTTP/2 alone.
    #[must_use]
    pub fn http_versions(mut self, majors: impl IntoIterator<Item = u8>) -> Self {
        self.versions = Versions::of(majors);
        self
    }

    /// Calls `visit` on this thread with each header block, in the order of `h2scope export`.
    ///
    /// # Errors
    ///
    /// Only if a capture or a key log cannot be used at all. Damaged traffic is no error.
    pub fn for_each_block(
        &self,
        mut visit: impl FnMut(HeaderBlock),
    ) -> Result<Summary, CaptureError> {
        let options = Options { versions: self.versions, ..Options::default() };
        for path in &self.key_logs {
            let fault = |cause| Fault::KeyLog { name: text::file_name(path), cause };
            options.keys.add_file(path).map_err(fault).map_err(CaptureError)?;
        }
        let capture =
            capture::Capture::open(&self.inputs).map_err(Fault::Open).map_err(CaptureError)?;
        let mut take = |block| {
            visit(block);
            Ok(())
        };
        let tally = engine::run(capture, &options, &Blocks, &mut (), &mut take)
            .map_err(Fault::Threads)
            .map_err(CaptureError)?;
        let undecrypted =
            tally.tls.iter().filter(|(trouble, _)| matches!(trouble, TlsTrouble::Undecrypted(_)));
        Ok(Summary {
            packets: tally.packets,
            gaps: tally.gaps,
            undecrypted_connections: undecrypted.map(|(_, cases)| cases.count).sum(),
            warnings: tally.warnings,
        })
    }
}

/// Leaves out the bytes, which may hold secrets.
impl std::fmt::Debug for Capture {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let names: Vec<_> = self.inputs.iter().map(Input::name).collect();
        f.debug_struct("Capture").field("inputs", &names).field("key_logs", &self.key_logs).finish()
    }
}

#[derive(Clone)]
struct Blocks;

impl Report for Blocks {
    type Item = HeaderBlock;

    fn needs(&self) -> Needs {
        Needs::default()
    }

    fn section(&mut self, ends: &Ends, block: &FieldSection, _: &[u8], out: &mut Vec<HeaderBlock>) {
        out.push(HeaderBlock { ends: *ends, block: block.clone() });
    }
}

/// A head or trailers, decoded. In HTTP/2, a HEADERS or PUSH_PROMISE frame with its CONTINUATIONs.
#[derive(Clone, Debug)]
pub struct HeaderBlock {
    ends: Ends,
    block: FieldSection,
}

impl HeaderBlock {
    /// TCP connections count from 0, like Wireshark's `tcp.stream`.
    pub fn connection(&self) -> u64 {
        self.ends.id.0
    }

    /// The address that sent the block.
    pub fn src(&self) -> SocketAddr {
        self.ends.senders[self.block.envelope.direction]
    }

    /// The address that it was sent to.
    pub fn dst(&self) -> SocketAddr {
        self.ends.senders[self.block.envelope.direction.opposite()]
    }

    /// The frame's stream. HTTP/1.x counts a connection's exchanges from 1.
    pub fn stream(&self) -> u32 {
        self.block.envelope.stream as u32
    }

    /// As the export's `kind`: `request`, `response`, `trailers` and so on.
    pub fn kind(&self) -> &'static str {
        self.block.kind.name()
    }

    /// As the export's `http_version`: `1.0`, `1.1`, `2` or `3`.
    pub fn http_version(&self) -> &'static str {
        self.block.version.name()
    }

    /// The packet that completed the block, counting from 1.
    pub fn packet(&self) -> u64 {
        self.block.envelope.last.packet
    }

    /// When that packet was captured.
    pub fn time(&self) -> SystemTime {
        let nanos = self.block.envelope.last.time.0;
        let (epoch, offset) = (SystemTime::UNIX_EPOCH, Duration::from_nanos(nanos.unsigned_abs()));
        let time = if nanos < 0 { epoch.checked_sub(offset) } else { epoch.checked_add(offset) };
        time.unwrap_or(epoch)
    }

    /// Whether the block is valid and whole, and no field is unknown.
    pub fn is_complete(&self) -> bool {
        self.block.decoded() == Decoded::Complete
    }

    /// In wire order.
    pub fn fields(&self) -> impl Iterator<Item = HeaderField<'_>> {
        let list = &self.block.list;
        list.fields
            .iter()
            .map(|field| HeaderField { name: list.name(field), value: list.value(field) })
    }
}

/// A field as it was sent. What the capture does not determine is `None`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct HeaderField<'a> {
    /// It need not be a legal name.
    pub name: Option<&'a [u8]>,
    /// It need not be UTF-8.
    pub value: Option<&'a [u8]>,
}

/// What a capture held, and what kept blocks from being seen.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Summary {
    /// Of any protocol.
    pub packets: u64,
    /// Places where the capture lacks bytes of an HTTP/2 connection.
    pub gaps: u64,
    /// TLS connections that were not decrypted in both directions.
    pub undecrypted_connections: u64,
    /// Parts of the files that could not be read, such as a last packet that is cut off.
    pub warnings: Vec<String>,
}

/// Why a capture could not be read at all.
#[derive(Debug, thiserror::Error)]
#[error(transparent)]
pub struct CaptureError(Fault);

#[derive(Debug, thiserror::Error)]
enum Fault {
    #[error(transparent)]
    Open(OpenError),
    #[error("cannot read the key log {name}: {cause}")]
    KeyLog { name: String, cause: io::Error },
    #[error("cannot start a thread: {0}")]
    Threads(io::Error),
}
