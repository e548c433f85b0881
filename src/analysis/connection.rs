//! What is known of a connection as a whole.

use std::net::SocketAddr;

use super::{GapReport, Series};
use crate::finding::Codes;
use crate::flow::{Direction, Ending, PerDirection, Role, Stamp};
use crate::http::Version;
use crate::http2::{ClientEvidence, PeerSummary};
use crate::session::{Description, Protocol};
use crate::tcp::{ConnectionId, Counts, Opened};

/// Where the ports begin that Linux gives to clients.
const EPHEMERAL: u16 = 32_768;
/// Servers' ports among those: gRPC's own examples, OpenTelemetry's first ones, and gNMI.
const GRPC_PORTS: [u16; 8] = [50_051, 50_052, 50_053, 50_054, 50_055, 55_678, 55_680, 57_400];

/// A connection's number and addresses, and what it has been seen to speak.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Ends {
    pub id: ConnectionId,
    /// The address that sends in each direction.
    pub senders: PerDirection<SocketAddr>,
    /// The direction in which the client sends, as far as is known yet.
    pub client: Direction,
    /// Of the latest HTTP that was seen on it.
    pub version: Option<Version>,
    /// Whether it is QUIC, or a TLS record has been seen on it.
    pub is_tls: bool,
}

impl Ends {
    /// Also says why that end is taken for the client.
    pub(super) fn new(id: ConnectionId, opened: &Opened, ports: &[u16]) -> (Self, ClientEvidence) {
        // The server's is a port that the user named, else a customary one, else the lower.
        let port = |direction| {
            let port = opened.senders[direction].port();
            (!ports.contains(&port), port >= EPHEMERAL && !GRPC_PORTS.contains(&port), port)
        };
        let (client, evidence) = match opened.initiator {
            Some(initiator) => (initiator, ClientEvidence::TcpHandshake),
            None if port(Direction::Forward) >= port(Direction::Reverse) => {
                (Direction::Forward, ClientEvidence::Ports)
            }
            None => (Direction::Reverse, ClientEvidence::Ports),
        };
        let is_tls = id.quic_index().is_some();
        (Self { id, senders: opened.senders, client, version: None, is_tls }, evidence)
    }

    pub fn role(&self, direction: Direction) -> Role {
        if direction == self.client { Role::Client } else { Role::Server }
    }

    pub fn direction(&self, sender: Role) -> Direction {
        if sender == Role::Client { self.client } else { self.client.opposite() }
    }

    pub fn address(&self, role: Role) -> SocketAddr {
        self.senders[self.direction(role)]
    }
}

/// What one peer sent.
#[derive(Clone, Debug, Default)]
pub struct Side {
    /// TCP or UDP payload that was captured.
    pub bytes: u64,
    pub blocks: u64,
    /// Blocks that are not complete.
    pub partial_blocks: u64,
    pub failed_blocks: u64,
    pub unknown_fields: u64,
    /// Header blocks as encoded.
    pub header_bytes: u64,
    /// Content, without framing or padding.
    pub data_bytes: u64,
    /// Passed over in the search for a frame or a head.
    pub skipped_bytes: u64,
    pub gaps: u64,
    pub started_late: bool,
    pub http2: PeerSummary,
    /// Only where streams are followed.
    pub tcp: Option<Box<Counts>>,
}

/// A connection as a whole, at its end or in a snapshot.
#[derive(Clone, Debug)]
pub struct ConnectionInfo {
    pub ends: Ends,
    /// `None` without HTTP/2.
    pub client_evidence: Option<ClientEvidence>,
    pub first: Stamp,
    pub last: Stamp,
    /// 0 in a snapshot.
    pub packets: u64,
    pub ending: Ending,
    pub description: Description,
    /// Whether it is HTTP of a version that the run reads.
    pub is_read: bool,
    pub sides: PerDirection<Side>,
    /// 0 unless streams are followed.
    pub streams: u64,
    /// The first [`GAP_REPORTS`](crate::limits::GAP_REPORTS) gaps in HTTP, by packet.
    pub gaps: Vec<GapReport>,
    pub findings: Codes,
    /// Empty unless it is needed.
    pub series: Series,
    /// The message of the first limit that was passed.
    pub limit: Option<String>,
}

impl ConnectionInfo {
    pub fn side(&self, role: Role) -> &Side {
        &self.sides[self.ends.direction(role)]
    }

    /// Whether it is HTTP that was read, or TLS that may hold some.
    pub fn is_of_interest(&self) -> bool {
        self.is_read || self.description.tls.is_some()
    }

    /// What the layer is called that encrypts it.
    pub fn cipher_layer(&self) -> &'static str {
        if self.description.quic.is_some() { "QUIC" } else { "TLS" }
    }

    /// Why TLS yielded no HTTP, or not all of it.
    pub fn tls_trouble(&self) -> Option<TlsTrouble> {
        let tls = self.description.tls.as_ref()?;
        match (tls.problem, self.description.protocol) {
            (Some(problem), _) => Some(TlsTrouble::Undecrypted(problem)),
            (None, protocol) if self.is_read || protocol == Protocol::Http2 => None,
            (None, Protocol::Unknown) if tls.alpn.as_deref() == Some(b"h2") => {
                Some(TlsTrouble::Unused)
            }
            (None, Protocol::Quic) if tls.alpn.as_deref() == Some(b"h3") => None,
            (None, protocol) => Some(TlsTrouble::NotHttp2(protocol)),
        }
    }

    /// `example.com, h2, TLS 1.3, TLS_AES_128_GCM_SHA256`, as far as those are known.
    pub fn tls_summary(&self) -> Option<String> {
        let tls = self.description.tls.as_ref()?;
        let parts = [
            tls.sni.as_deref().map(crate::text::excerpt),
            tls.alpn.as_deref().map(crate::text::excerpt),
            self.description.quic.and_then(|quic| quic.version).map(|it| format!("QUIC {it}")),
            tls.version.map(|version| version.to_string()),
            tls.cipher_suite.map(|suite| suite.to_string()),
        ];
        Some(parts.into_iter().flatten().collect::<Vec<_>>().join(", "))
    }
}

/// Why TLS yielded no HTTP, or not all of it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum TlsTrouble {
    Undecrypted(crate::tls::Problem),
    NotHttp2(Protocol),
    /// ALPN chose HTTP/2, but none was seen.
    Unused,
}

impl TlsTrouble {
    pub fn code(self) -> &'static str {
        match self {
            Self::Undecrypted(problem) => problem.code(),
            Self::NotHttp2(_) | Self::Unused => "not_http2",
        }
    }

    /// The next step to take.
    pub fn advice(self) -> &'static str {
        match self {
            Self::Undecrypted(problem) => problem.advice(),
            Self::NotHttp2(Protocol::Http1) => {
                "leave out --http, or check that both ends offer h2 in ALPN"
            }
            Self::NotHttp2(Protocol::Quic) => "check that both ends offer h3 in ALPN",
            Self::NotHttp2(_) => "check that both ends offer h2 in ALPN",
            Self::Unused => "nothing, if the client is a browser: they open spare connections",
        }
    }
}

impl std::fmt::Display for TlsTrouble {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Undecrypted(problem) => problem.fmt(f),
            Self::NotHttp2(Protocol::Http1) => {
                f.write_str("decrypted, but not read: it is HTTP/1.x")
            }
            Self::NotHttp2(_) => f.write_str("decrypted, but not HTTP"),
            Self::Unused => f.write_str("decrypted, but not HTTP/2: h2 was agreed and not used"),
        }
    }
}
