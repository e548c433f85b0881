//! Why a connection, or one direction of it, was not decrypted, and what to do about it.

use std::fmt;

use super::suite::{CipherSuite, Version};
use crate::flow::Role;

/// Where the two directions differ, the first of these is reported.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Problem {
    UnsupportedVersion(Version),
    UnsupportedCipherSuite(CipherSuite),
    NoKeyLog,
    NoSecret,
    HandshakeSecretsOnly,
    WrongSecret,
    NoClientSecret,
    NoServerSecret,
    SearchLimit,
    NoHandshake,
    WaitingLimit,
    NoApplicationData,
}

impl Problem {
    pub fn no_secret_for(role: Role) -> Self {
        match role {
            Role::Client => Self::NoClientSecret,
            Role::Server => Self::NoServerSecret,
        }
    }

    pub fn code(&self) -> &'static str {
        match self {
            Self::UnsupportedVersion(_) => "unsupported_version",
            Self::UnsupportedCipherSuite(_) => "unsupported_cipher_suite",
            Self::NoKeyLog => "no_key_log",
            Self::NoSecret => "no_secret",
            Self::HandshakeSecretsOnly => "handshake_secrets_only",
            Self::WrongSecret => "wrong_secret",
            Self::NoClientSecret => "no_client_secret",
            Self::NoServerSecret => "no_server_secret",
            Self::SearchLimit => "search_limit",
            Self::NoHandshake => "no_handshake",
            Self::WaitingLimit => "waiting_limit",
            Self::NoApplicationData => "no_application_data",
        }
    }

    /// The next step to take.
    pub fn advice(&self) -> &'static str {
        match self {
            Self::UnsupportedVersion(_) => "capture again with TLS 1.2 or 1.3",
            Self::UnsupportedCipherSuite(_) => {
                "capture again with an AES or ChaCha20-Poly1305 cipher suite"
            }
            Self::NoKeyLog => {
                "run the client with SSLKEYLOGFILE=FILE while capturing, then pass --keylog FILE"
            }
            Self::NoSecret => {
                "use the key log that this client wrote during this capture; \
                 a browser must be restarted before it logs keys"
            }
            Self::HandshakeSecretsOnly => {
                "copy the key log again, whole: it needs the TRAFFIC_SECRET_0 lines"
            }
            Self::WrongSecret => "use the key log as the program wrote it, unedited",
            Self::NoClientSecret => "add the CLIENT_TRAFFIC_SECRET_0 line to the key log",
            Self::NoServerSecret => "add the SERVER_TRAFFIC_SECRET_0 line to the key log",
            Self::SearchLimit => {
                "pass a shorter key log, or start capturing before the connection opens"
            }
            Self::NoHandshake => "start capturing, in both directions, before the connection opens",
            Self::WaitingLimit => "save the capture to a file and read that",
            Self::NoApplicationData => {
                "check that the handshake succeeded, and capture whole packets (tcpdump -s 0)"
            }
        }
    }
}

impl fmt::Display for Problem {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::UnsupportedVersion(version) => return write!(f, "{version} is not supported"),
            Self::UnsupportedCipherSuite(suite) => {
                return write!(f, "cipher suite {suite} is not supported");
            }
            Self::NoKeyLog => "no key log was given, or it holds no secrets",
            Self::NoSecret => "the key log has no line for this client random",
            Self::HandshakeSecretsOnly => "the key log has only the handshake secrets",
            Self::WrongSecret => "the secret in the key log does not fit",
            Self::NoClientSecret => "the key log has no secret for what the client sent",
            Self::NoServerSecret => "the key log has no secret for what the server sent",
            Self::SearchLimit => {
                "the handshake is not in the capture, and the search for a secret hit its limit"
            }
            Self::NoHandshake => "the handshake is not in the capture",
            Self::WaitingLimit => "the secret came too late for the first records",
            Self::NoApplicationData => "the capture holds no whole record of application data",
        })
    }
}
