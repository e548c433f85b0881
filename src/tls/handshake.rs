//! Reassembles handshake messages, and keeps what the hellos say.

use nom::bytes::complete::take;
use nom::multi::length_data;
use nom::number::complete::{be_u8, be_u16};
use nom::{IResult, Parser};

use super::problem::Problem;
use super::suite::{CipherSuite, Version};
use super::{Info, Random};
use crate::flow::{Direction, Role};
use crate::limits;

/// RFC 8446 §4.
pub mod message {
    pub const CLIENT_HELLO: u8 = 1;
    pub const SERVER_HELLO: u8 = 2;
    pub const END_OF_EARLY_DATA: u8 = 5;
    pub const ENCRYPTED_EXTENSIONS: u8 = 8;
    pub const SERVER_HELLO_DONE: u8 = 14;
    pub const FINISHED: u8 = 20;
    pub const KEY_UPDATE: u8 = 24;
}

/// RFC 8446 §4.2.
mod extension {
    pub const SERVER_NAME: u16 = 0;
    pub const ALPN: u16 = 16;
    pub const PRE_SHARED_KEY: u16 = 41;
    pub const EARLY_DATA: u16 = 42;
    pub const SUPPORTED_VERSIONS: u16 = 43;
    pub const ENCRYPTED_CLIENT_HELLO: u16 = 0xfe0d;
}

const MESSAGE_HEADER_LEN: usize = 4;

/// A handshake message (RFC 8446 §4).
pub struct Message<'a> {
    pub kind: u8,
    /// Empty for the kinds that we do not read.
    pub body: &'a [u8],
    pub is_whole: bool,
}

impl<'a> Message<'a> {
    /// The data of an extension in a ClientHello or in EncryptedExtensions.
    pub fn extension(&self, wanted: u16) -> Option<&'a [u8]> {
        let list = match self.kind {
            message::CLIENT_HELLO => {
                (hello_start, vector8, vector16, vector8).parse(self.body).ok()?.0
            }
            message::ENCRYPTED_EXTENSIONS => self.body,
            _ => return None,
        };
        extensions(list).find_map(|(kind, data)| (kind == wanted).then_some(data))
    }
}

/// The handshake messages of one direction, which may span records or share one.
#[derive(Default)]
pub struct Messages {
    /// The current message's header, and its body so far if we read that kind.
    held: Vec<u8>,
    /// Bytes of the current body that are still to come.
    remaining: usize,
}

impl Messages {
    pub fn push(&mut self, mut bytes: &[u8], mut out: impl FnMut(Message<'_>)) {
        while !bytes.is_empty() {
            if self.held.len() < MESSAGE_HEADER_LEN {
                let count = bytes.len().min(MESSAGE_HEADER_LEN - self.held.len());
                self.held.extend_from_slice(&bytes[..count]);
                bytes = &bytes[count..];
                let [_, high, middle, low] = self.held[..] else { return };
                self.remaining = u32::from_be_bytes([0, high, middle, low]) as usize;
            }
            let (body, rest) = bytes.split_at(bytes.len().min(self.remaining));
            let is_read = matches!(
                self.held[0],
                message::CLIENT_HELLO | message::SERVER_HELLO | message::ENCRYPTED_EXTENSIONS
            );
            if is_read && self.held.len() < limits::TLS_HANDSHAKE_MESSAGE {
                self.held.extend_from_slice(body);
            }
            self.remaining -= body.len();
            bytes = rest;
            if self.remaining == 0 {
                self.flush(&mut out);
            }
        }
    }

    /// Hands out the current message as far as it goes: a hello's random comes first.
    pub fn flush(&mut self, mut out: impl FnMut(Message<'_>)) {
        let Self { held, remaining } = std::mem::take(self);
        if let Some(body) = held.get(MESSAGE_HEADER_LEN..) {
            out(Message { kind: held[0], body, is_whole: remaining == 0 });
        }
    }

    pub fn memory(&self) -> usize {
        self.held.capacity()
    }
}

/// What became of 0-RTT data (RFC 8446 §4.2.10).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum EarlyData {
    /// The client may have sent some, and the server's answer has not been seen.
    #[default]
    Undecided,
    Accepted,
    /// There was none, or the server discarded it and the client started its stream again.
    Void,
}

/// What the handshake, or a secret that fitted, has shown of a connection.
#[derive(Default)]
pub struct Handshake {
    pub client: Option<Direction>,
    pub client_random: Option<Random>,
    pub server_random: Option<Random>,
    pub version: Option<Version>,
    pub cipher_suite: Option<CipherSuite>,
    pub early_data: EarlyData,
    /// With Encrypted Client Hello, secrets are logged under a random that is not on the wire.
    pub random_may_be_hidden: bool,
    /// TLS 1.2 has made a new master secret, so it resumes no session (RFC 5246 §7.3).
    pub is_full: bool,
    sni: Option<Box<[u8]>>,
    alpn: Option<Box<[u8]>>,
    /// As on the wire.
    alpn_offered: Box<[u8]>,
}

impl Handshake {
    pub fn role(&self, direction: Direction) -> Option<Role> {
        self.client.map(|client| if client == direction { Role::Client } else { Role::Server })
    }

    pub fn set_role(&mut self, direction: Direction, role: Role) {
        self.client = Some(if role == Role::Client { direction } else { direction.opposite() });
    }

    pub fn unsupported(&self) -> Option<Problem> {
        let version = self.version.filter(|v| ![Version::TLS_1_2, Version::TLS_1_3].contains(v));
        let suite = self.cipher_suite.filter(|suite| suite.protection().is_none());
        version.map(Problem::UnsupportedVersion).or(suite.map(Problem::UnsupportedCipherSuite))
    }

    /// Takes what it can from a message; one that is cut or malformed gives what came before.
    pub fn read(&mut self, direction: Direction, message: &Message<'_>) {
        let _ = match message.kind {
            message::CLIENT_HELLO => self.read_client_hello(direction, message),
            message::SERVER_HELLO => self.read_server_hello(direction, message),
            message::ENCRYPTED_EXTENSIONS => self.read_encrypted_extensions(message),
            _ => None,
        };
    }

    /// RFC 8446 §4.1.2.
    fn read_client_hello(&mut self, direction: Direction, message: &Message<'_>) -> Option<()> {
        let (rest, (_legacy_version, random)) = hello_start(message.body).ok()?;
        self.set_role(direction, Role::Client);
        self.client_random = random.try_into().ok();
        let (rest, _session_suites_compression) = (vector8, vector16, vector8).parse(rest).ok()?;
        let mut offers_early_data = false;
        for (kind, data) in extensions(rest) {
            match kind {
                extension::SERVER_NAME => self.sni = host_name(data).map(Box::from),
                extension::ALPN => self.alpn_offered = data.into(),
                extension::EARLY_DATA => offers_early_data = true,
                extension::ENCRYPTED_CLIENT_HELLO => self.random_may_be_hidden = true,
                _ => {}
            }
        }
        if message.is_whole && !offers_early_data {
            self.early_data = EarlyData::Void;
        }
        Some(())
    }

    /// RFC 8446 §4.1.3. A HelloRetryRequest has the same form, and never a pre-shared key.
    fn read_server_hello(&mut self, direction: Direction, message: &Message<'_>) -> Option<()> {
        let (rest, (legacy_version, random)) = hello_start(message.body).ok()?;
        self.set_role(direction, Role::Server);
        self.server_random = random.try_into().ok();
        let (rest, (_session, suite, _compression)) = (vector8, be_u16, be_u8).parse(rest).ok()?;
        let suite = *self.cipher_suite.insert(CipherSuite(suite));
        self.version =
            Some(if suite.is_tls_1_3() { Version::TLS_1_3 } else { Version(legacy_version) });
        let mut resumes = false;
        for (kind, data) in extensions(rest) {
            match (kind, data) {
                (extension::SUPPORTED_VERSIONS, &[major, minor]) => {
                    self.version = Some(Version(u16::from_be_bytes([major, minor])));
                }
                (extension::ALPN, _) => self.alpn = protocols(data).next().map(Box::from),
                (extension::PRE_SHARED_KEY, _) => resumes = true,
                _ => {}
            }
        }
        if message.is_whole && !resumes {
            self.early_data = EarlyData::Void;
        }
        Some(())
    }

    /// RFC 8446 §4.3.1.
    fn read_encrypted_extensions(&mut self, message: &Message<'_>) -> Option<()> {
        message.is_whole.then_some(())?;
        self.early_data = EarlyData::Void;
        for (kind, data) in extensions(message.body) {
            match kind {
                extension::ALPN => self.alpn = protocols(data).next().map(Box::from),
                extension::EARLY_DATA => self.early_data = EarlyData::Accepted,
                _ => {}
            }
        }
        Some(())
    }

    pub fn info(&self) -> Info {
        Info {
            sni: self.sni.as_deref().map(Vec::from),
            alpn: self.alpn.as_deref().map(Vec::from),
            alpn_offered: protocols(&self.alpn_offered).map(Vec::from).collect(),
            version: self.version,
            cipher_suite: self.cipher_suite,
            client_random: self.client_random,
            ..Info::default()
        }
    }

    pub fn memory(&self) -> usize {
        let names = [&self.sni, &self.alpn].into_iter().flatten();
        self.alpn_offered.len() + names.map(|name| name.len()).sum::<usize>()
    }
}

type Parsed<'a, T> = IResult<&'a [u8], T, ()>;

fn hello_start(input: &[u8]) -> Parsed<'_, (u16, &[u8])> {
    (be_u16, take(size_of::<Random>())).parse(input)
}

fn vector8(input: &[u8]) -> Parsed<'_, &[u8]> {
    length_data(be_u8).parse(input)
}

fn vector16(input: &[u8]) -> Parsed<'_, &[u8]> {
    length_data(be_u16).parse(input)
}

/// The items after a two-byte length. That length is ignored, since the list may be cut short.
fn list<'a, T>(
    input: &'a [u8],
    mut item: impl Parser<&'a [u8], Output = T, Error = ()>,
) -> impl Iterator<Item = T> {
    let mut rest = input.get(2..).unwrap_or_default();
    std::iter::from_fn(move || {
        let value;
        (rest, value) = item.parse(rest).ok()?;
        Some(value)
    })
}

fn extensions(input: &[u8]) -> impl Iterator<Item = (u16, &[u8])> {
    list(input, (be_u16, vector16))
}

/// RFC 7301 §3.1.
fn protocols(input: &[u8]) -> impl Iterator<Item = &[u8]> {
    list(input, vector8)
}

/// RFC 6066 §3.
fn host_name(input: &[u8]) -> Option<&[u8]> {
    list(input, (be_u8, vector16)).find_map(|(kind, name)| (kind == 0).then_some(name))
}
