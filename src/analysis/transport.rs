//! The two kinds of connection that an analyzer drives.

use crate::flow::{Hangup, Stamp};
use crate::http2;
use crate::session::{Context, Description, QuicSession, Session};

/// What decodes a connection.
#[allow(clippy::large_enum_variant, reason = "TCP is the usual one, and is spared an allocation")]
pub(super) enum Transport {
    Tcp(Session),
    Quic(Box<QuicSession>),
}

impl Transport {
    #[inline]
    pub fn tcp(&self) -> Option<&Session> {
        match self {
            Self::Tcp(session) => Some(session),
            Self::Quic(_) => None,
        }
    }

    pub fn http2(&self) -> Option<&http2::Connection> {
        self.tcp()?.http2()
    }

    pub fn describe(&self) -> Description {
        match self {
            Self::Tcp(session) => session.describe(),
            Self::Quic(session) => session.describe(),
        }
    }

    #[inline]
    pub fn memory(&self) -> usize {
        match self {
            Self::Tcp(session) => session.memory(),
            Self::Quic(session) => session.memory(),
        }
    }

    pub fn shed(&mut self, now: Stamp, context: &mut Context<'_>) {
        match self {
            Self::Tcp(session) => session.shed(now, context),
            Self::Quic(session) => session.shed(now, context),
        }
    }

    pub fn close(&mut self, hangup: Hangup, context: &mut Context<'_>) {
        match self {
            Self::Tcp(session) => session.close(hangup, context),
            Self::Quic(session) => session.close(hangup.ending, hangup.stamp, context),
        }
    }
}
