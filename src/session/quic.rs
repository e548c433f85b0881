//! What one QUIC connection speaks.

use super::{Context, Description, Protocol};
use crate::finding::{Code, Finding, Words};
use crate::flow::{Direction, Ending, Role, Scope, Stamp};
use crate::http;
use crate::http3;
use crate::quic::{self, CloseCode, ConnectionClose, Event};

/// Passes a connection's streams on to HTTP/3, unless ALPN chose something else.
pub struct QuicSession {
    client: Direction,
    info: quic::Info,
    http3: http3::Connection,
    /// Bytes of a stream have been read.
    has_data: bool,
}

impl QuicSession {
    pub fn new(number: u64, client: Direction) -> Self {
        Self {
            client,
            info: quic::Info::default(),
            http3: http3::Connection::new(number),
            has_data: false,
        }
    }

    pub fn learn(&mut self, info: &quic::Info) {
        self.info.clone_from(info);
    }

    /// Without a handshake, nothing speaks against it. The drafts are `h3-29` and the like.
    fn may_be_http3(&self) -> bool {
        let is_http3 = |name: &Vec<u8>| name == b"h3" || name.starts_with(b"h3-");
        let offered = &self.info.tls.alpn_offered;
        let is_offered = || offered.is_empty() || offered.iter().any(is_http3);
        self.info.tls.alpn.as_ref().map_or_else(is_offered, is_http3)
    }

    pub fn event(&mut self, event: Event<'_>, context: &mut Context<'_>) {
        if !self.may_be_http3() {
            return;
        }
        match event {
            Event::Data { .. } => self.has_data = true,
            Event::ConnectionClose(close) => {
                if let Some(finding) = self.judge(close) {
                    context.observer.event(self.client, http::Event::Finding(finding));
                }
            }
            _ => {}
        }
        self.http3.event(self.client, event, &mut context.http3());
    }

    /// Frees what can be freed, at the cost of a late start.
    pub fn shed(&mut self, now: Stamp, context: &mut Context<'_>) {
        self.http3.shed(self.client, now, &mut context.http3());
    }

    fn role(&self, direction: Direction) -> Role {
        if direction == self.client { Role::Client } else { Role::Server }
    }

    /// The application's codes are HTTP/3's to judge.
    fn judge(&self, close: ConnectionClose<'_>) -> Option<Finding> {
        let CloseCode::Transport(code @ 1..) = close.code else { return None };
        let (sender, name) = (self.role(close.direction).name(), quic::transport_error_name(code));
        let deed = format!("the {sender} closed the connection with {name}");
        let message = Words::with_reason(deed, close.reason);
        let finding = Finding::new(Code::QuicClose, close.stamp, message);
        Some(finding.sent(close.direction, Scope::Connection))
    }

    pub fn close(&mut self, ending: Ending, stamp: Stamp, context: &mut Context<'_>) {
        if let Some((direction, stamp)) = self.info.transport.stateless_reset
            && self.may_be_http3()
        {
            let sender = self.role(direction).name();
            let message =
                format!("the {sender} sent a stateless reset: it no longer knew the connection");
            let finding = Finding::new(Code::QuicClose, stamp, message).under("RFC 9000 §10.3");
            let finding = finding.sent(direction, Scope::Connection);
            context.observer.event(self.client, http::Event::Finding(finding));
        }
        self.event(Event::End { ending, stamp }, context);
    }

    pub fn describe(&self) -> Description {
        let is_http3 = self.has_data && self.may_be_http3();
        Description {
            protocol: if is_http3 { Protocol::Http3 } else { Protocol::Quic },
            tls: Some(self.info.tls.clone()),
            quic: Some(self.info.transport),
            proxies: Vec::new(),
            upgraded: false,
            client: self.client,
        }
    }

    pub fn memory(&self) -> usize {
        size_of::<quic::Info>() + self.http3.memory()
    }
}
