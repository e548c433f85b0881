//! What one TCP connection speaks: proxy preambles, TLS and the h2c upgrade, down to HTTP.
//!
//! Protocols are told by content alone. Each direction has a `sniffer` that strips its own
//! preambles, and that falls back on a `search` where the start was not captured. The first
//! direction to recognise something decides for the `layer`; inside TLS, all begins again.
//!
//! HTTP/1.x is both a protocol and a preamble. Where `http1` knows its place, it alone reads the
//! bytes, and tells the layer of each head. Where it searches, the sniffer has the bytes too, and
//! takes heads on trust in order to follow a switch to TLS or HTTP/2.

mod greeting;
mod layer;
mod opening;
mod proxy;
mod quic;
mod search;
mod sniffer;
mod switch;
#[cfg(test)]
mod tests;

use std::cell::RefCell;

pub use self::layer::Layer as Session;
pub use self::opening::is_promising;
pub use self::proxy::Proxy;
pub use self::quic::QuicSession;
use crate::flow::Direction;
use crate::http::{Assumptions, FieldSection, Version, Versions};
use crate::tls::{self, KeySource};
use crate::{http1, http2, http3};

/// The innermost protocol that could be seen.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Protocol {
    #[default]
    Unknown,
    Ssh,
    Http1,
    /// Not decrypted.
    Tls,
    /// Not decrypted, or not HTTP.
    Quic,
    Http2,
    Http3,
}

impl Protocol {
    pub fn name(self) -> &'static str {
        match self {
            Self::Unknown => "unknown",
            Self::Ssh => "ssh",
            Self::Http1 => "http1",
            Self::Tls => "tls",
            Self::Http2 => "http2",
            Self::Quic => "quic",
            Self::Http3 => "http3",
        }
    }

    /// The latest version of HTTP that goes by this name.
    pub fn version(self) -> Option<Version> {
        match self {
            Self::Http1 => Some(Version::Http11),
            Self::Http2 => Some(Version::Http2),
            Self::Http3 => Some(Version::Http3),
            Self::Unknown | Self::Ssh | Self::Tls | Self::Quic => None,
        }
    }

    pub fn is_quic(self) -> bool {
        matches!(self, Self::Quic | Self::Http3)
    }

    pub fn title(self) -> &'static str {
        match self {
            Self::Unknown => "other TCP",
            Self::Ssh => "SSH",
            Self::Http1 => "HTTP/1.x",
            Self::Tls => "TLS",
            Self::Http2 => "HTTP/2",
            Self::Quic => "QUIC",
            Self::Http3 => "HTTP/3",
        }
    }
}

#[derive(Clone, Debug)]
pub struct Description {
    pub protocol: Protocol,
    /// Of the innermost TLS.
    pub tls: Option<tls::Info>,
    pub quic: Option<crate::quic::Summary>,
    /// Outermost first.
    pub proxies: Vec<Proxy>,
    /// HTTP/2 began as an HTTP/1.1 request.
    pub upgraded: bool,
    /// The direction in which the client sends.
    pub client: Direction,
}

pub trait Observer: http2::Listener + http3::Listener {
    /// `depth` is 0 for TLS directly on TCP.
    fn record(&mut self, depth: usize, record: &tls::Record<'_>);
}

/// What a session needs from outside while it decodes.
pub struct Context<'a> {
    pub observer: &'a mut dyn Observer,
    pub scratch: &'a mut FieldSection,
    pub assumptions: &'a Assumptions,
    /// Those that are decoded; others are only recognised.
    pub versions: Versions,
    /// The user has said that this is HTTP/2, so only the place of its frames is in doubt.
    pub is_http2_port: bool,
    /// Without this, only field sections, gaps and faults of the wire format are told of.
    pub follows_streams: bool,
    /// In a cell, as TLS inside TLS looks for keys while the outer session is at work.
    pub keys: &'a RefCell<dyn KeySource + 'a>,
}

impl Context<'_> {
    fn http1(&mut self) -> http1::Context<'_> {
        http1::Context {
            listener: self.observer,
            scratch: self.scratch,
            follows_streams: self.follows_streams,
            is_opening: opening::is_tls_or_http2,
        }
    }

    fn http3(&mut self) -> http3::Context<'_> {
        http3::Context {
            listener: self.observer,
            scratch: self.scratch,
            assumptions: self.assumptions,
            follows_streams: self.follows_streams,
        }
    }

    fn http2(&mut self) -> http2::Context<'_> {
        http2::Context {
            listener: self.observer,
            scratch: self.scratch,
            assumptions: self.assumptions,
            follows_streams: self.follows_streams,
        }
    }
}

impl KeySource for &RefCell<dyn KeySource + '_> {
    fn search(&mut self, visit: &mut dyn FnMut(&tls::KeyLog) -> bool) -> bool {
        self.borrow_mut().search(visit)
    }

    fn may_grow(&self) -> bool {
        self.borrow().may_grow()
    }

    fn allowance(&self) -> std::rc::Rc<tls::SearchAllowance> {
        self.borrow().allowance()
    }
}
