//! Tells the sniffers what to expect, and acts on the signs that they find.

use super::inner::Inner;
use super::{Client, Layer};
use crate::flow::{Direction, PerDirection};
use crate::http::Event;
use crate::http2::ClientEvidence;
use crate::session::greeting::Greeting;
use crate::session::sniffer::{Expectation, Sign};
use crate::session::{Context, Protocol, Proxy, switch};

/// More than any real chain of proxies has.
const PROXIES: usize = 8;

impl Layer {
    /// Whether the client's preface has been seen, and no response can have been missed yet.
    pub(super) fn is_just_begun(&self) -> bool {
        let has_asked = matches!(&self.inner, Some(Inner::Http2(http2)) if http2.has_streams());
        self.has_preface && !self.out_of_step && !has_asked
    }

    pub(super) fn expectation(&self) -> Expectation {
        Expectation {
            protocol: self.protocol,
            is_just_begun: self.is_just_begun(),
            may_switch: self.asked.is_some_and(switch::asks_tunnel) || self.offer.is_some(),
            asked: self.asked,
            reads_http1: self.wants_http1 && self.inner.is_none(),
            doubts_http1: self.http1.as_ref().is_some_and(|http1| !http1.is_http1()),
        }
    }

    pub(super) fn conclude(&mut self, direction: Direction, context: &mut Context<'_>) {
        if let Some(sniffer) = &mut self.sniffers[direction] {
            sniffer.conclude();
            self.sniff(direction, context);
        }
    }

    pub(super) fn sniff(&mut self, direction: Direction, context: &mut Context<'_>) {
        self.sniff_since(self.inner.is_some(), direction, context);
    }

    pub(super) fn sniff_since(
        &mut self,
        had_inner: bool,
        direction: Direction,
        context: &mut Context<'_>,
    ) {
        let mut ready = PerDirection::<bool>::default();
        ready[direction] = self.read_signs(direction, context);
        if self.inner.is_none() {
            return;
        }
        if !had_inner {
            ready[direction.opposite()] = self.read_signs(direction.opposite(), context);
        }
        if let Some(Inner::Http2(connection)) = &mut self.inner {
            // What is missing in front of the preface may be an HTTP/1.1 upgrade.
            if self.depth == 0 && self.greetings.has_gap(connection.state().client) {
                connection.suspect_upgrade();
            }
            // The server's first SETTINGS in the capture need not be the first that it sent.
            if self.greetings.has_gap(connection.state().client.opposite()) {
                connection.lose_step();
            }
            if let Some(finding) = self.greetings.mismatch(connection.state().client) {
                context.observer.event(connection.state().client, Event::Finding(finding));
            }
        }
        self.hand_over(ready, context);
    }

    /// Returns whether the direction is past its preambles.
    fn read_signs(&mut self, direction: Direction, context: &mut Context<'_>) -> bool {
        loop {
            let expected = self.expectation();
            let Some(sniffer) = &mut self.sniffers[direction] else { return false };
            match sniffer.sign(expected) {
                None => return sniffer.is_past_preambles(),
                Some(Sign::Ssh) => self.protocol = self.protocol.max(Protocol::Ssh),
                Some(Sign::Proxy(proxy)) => self.add_proxy(direction, proxy),
                Some(Sign::Http1(head)) if self.is_content(direction, head.intent) => {
                    self.sniffers[direction].iter_mut().for_each(|sniffer| sniffer.await_head());
                }
                Some(Sign::Http1(head)) => self.hear_http1(direction, &head, context),
                Some(Sign::Http1Start(bytes)) => self.start_http1(direction, &bytes, context),
                Some(Sign::NoHead(bytes)) => {
                    if let Some(http1) = &mut self.http1 {
                        http1.reject(direction, &bytes, &mut context.http1());
                        self.follow_http1(context);
                    }
                }
                Some(Sign::Middle(protocol)) => {
                    self.begin(protocol, context);
                    return true;
                }
                Some(Sign::Start { greeting, first }) => {
                    self.greetings.hear(direction, greeting, first);
                    let protocol = if greeting == Greeting::TlsHello {
                        Protocol::Tls
                    } else {
                        Protocol::Http2
                    };
                    if greeting == Greeting::Preface {
                        self.has_preface = true;
                        self.learn_client(direction, ClientEvidence::Preface);
                    }
                    self.begin(protocol, context);
                    return true;
                }
            }
        }
    }

    pub(super) fn add_proxy(&mut self, direction: Direction, proxy: Proxy) {
        self.learn_client(direction, ClientEvidence::TcpHandshake);
        if self.proxies.len() < PROXIES && !self.proxies.contains(&proxy) {
            self.proxies.push(proxy);
        }
    }

    pub(super) fn learn_client(&mut self, direction: Direction, evidence: ClientEvidence) {
        if evidence > self.client.evidence {
            self.client = Client { direction, evidence };
            if let Some(Inner::Http2(connection)) = &mut self.inner {
                connection.learn_client(direction, evidence);
            }
        }
    }
}
