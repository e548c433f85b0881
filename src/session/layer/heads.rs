//! Drives HTTP/1.x, and follows its heads to a tunnel or an upgrade.

use super::{Client, Layer};
use crate::flow::{Backlog, Chunk, Direction};
use crate::http1::{self, Intent, Summary, Switch};
use crate::http2::ClientEvidence;
use crate::session::greeting::Greeting;
use crate::session::{Context, Protocol, Proxy, switch};

impl Layer {
    pub(super) fn http1(&mut self) -> &mut http1::Connection {
        self.http1.get_or_insert_with(|| {
            let Client { direction, evidence } = self.client;
            let is_known = evidence > ClientEvidence::Ports;
            let mut http1 = http1::Connection::new(direction, is_known, self.next_stream);
            if self.out_of_step {
                http1.lose_step();
            }
            Box::new(http1)
        })
    }

    #[inline]
    pub(super) fn read_http1(
        &mut self,
        direction: Direction,
        chunk: Chunk<'_>,
        context: &mut Context<'_>,
    ) {
        let had_inner = self.inner.is_some();
        if self.pass_to_http1(direction, chunk, context) || self.inner.is_some() != had_inner {
            self.sniff_since(had_inner, direction, context);
        }
    }

    /// Returns whether the sniffer has got bytes back.
    #[inline]
    fn pass_to_http1(
        &mut self,
        direction: Direction,
        chunk: Chunk<'_>,
        context: &mut Context<'_>,
    ) -> bool {
        let Some(http1) = &mut self.http1 else { return false };
        let foreign = http1.data(direction, chunk, &mut context.http1());
        let is_given_back = foreign.is_some();
        if let (Some(bytes), Some(sniffer)) = (foreign, &mut self.sniffers[direction]) {
            sniffer.take_back(bytes);
        }
        self.follow_http1(context);
        is_given_back
    }

    /// Gives `http1` a direction, from bytes that the sniffer had gathered.
    pub(super) fn start_http1(
        &mut self,
        direction: Direction,
        bytes: &Backlog,
        context: &mut Context<'_>,
    ) {
        self.http1().start(direction);
        for chunk in bytes.chunks() {
            let expected = self.expectation();
            match &mut self.sniffers[direction] {
                Some(sniffer) if !sniffer.is_read() => sniffer.push(chunk, expected),
                _ => _ = self.pass_to_http1(direction, chunk, context),
            }
        }
    }

    /// Acts on what `http1` has read: a sniffer works only where that does not know its place.
    #[inline]
    pub(super) fn follow_http1(&mut self, context: &mut Context<'_>) {
        let Some(http1) = &mut self.http1 else { return };
        for direction in Direction::BOTH {
            match &mut self.sniffers[direction] {
                Some(sniffer) if sniffer.is_read() && http1.is_searching(direction) => {
                    sniffer.await_head()
                }
                Some(sniffer) if !sniffer.is_read() && http1.has_place(direction) => sniffer.rest(),
                _ => {}
            }
        }
        if http1.heads().is_empty() {
            return;
        }
        let mut heads = std::mem::take(http1.heads());
        heads.drain(..).for_each(|(direction, head)| self.hear_http1(direction, &head, context));
        if let Some(http1) = &mut self.http1 {
            *http1.heads() = heads;
        }
    }

    /// Whether the conversation rules out a head that a sniffer has found after a gap.
    pub(super) fn is_content(&self, direction: Direction, intent: Intent) -> bool {
        let Some(http1) = self.http1.as_ref().filter(|http1| http1.is_http1()) else {
            return false;
        };
        let is_client = http1.client() == Some(direction);
        let may_be_offered = self.offer.is_some()
            || self.asked.is_some_and(|request| request.switch.is_some())
            || self.out_of_step
            || !http1.knows_request();
        match intent {
            Intent::Request(_) => !is_client,
            Intent::Switching { .. } => is_client || !may_be_offered,
            Intent::Interim | Intent::Response { .. } => is_client,
        }
    }

    /// A response shows that the client's bytes were meant as HTTP/1.x, so requests may follow them.
    fn reject_foreign(&mut self, client: Direction, context: &mut Context<'_>) {
        let (Some(http1), Some(sniffer)) = (&mut self.http1, &mut self.sniffers[client]) else {
            return;
        };
        if sniffer.is_foreign() && http1.is_http1() && !http1.is_searching(client) {
            http1.reject(client, &sniffer.reconsider(), &mut context.http1());
        }
    }

    pub(super) fn hear_http1(
        &mut self,
        direction: Direction,
        head: &Summary,
        context: &mut Context<'_>,
    ) {
        self.protocol = self.protocol.max(Protocol::Http1);
        let greeting =
            if switch::may_switch(head.intent) { Greeting::Switch } else { Greeting::Http1 };
        self.greetings.hear(direction, greeting, head.last);
        let asks_tunnel = self.asked.is_some_and(switch::asks_tunnel);
        match head.intent {
            Intent::Request(request) => {
                self.asked = Some(request);
                match request.switch {
                    Some(Switch::Connect) => {
                        self.add_proxy(direction, Proxy::Connect { target: switch::target(head) });
                    }
                    Some(Switch::H2c) => {
                        self.offer = Some(Box::new(switch::upgrade(direction, head)));
                        // The acceptance was captured first.
                        if self.upgraded {
                            self.begin(Protocol::Http2, context);
                        }
                    }
                    _ => self.learn_client(direction, ClientEvidence::TcpHandshake),
                }
            }
            Intent::Response { is_success } => {
                self.offer = None;
                self.asked = self.asked.filter(|_| asks_tunnel && is_success);
                if self.asked.is_none() {
                    self.reject_foreign(direction.opposite(), context);
                }
            }
            Intent::Interim | Intent::Switching { is_h2c: false } => {}
            Intent::Switching { .. } if asks_tunnel => {}
            Intent::Switching { .. } => {
                self.upgraded = true;
                self.learn_client(direction.opposite(), ClientEvidence::Preface);
                // Stream 1 is open, and its request may not have been seen.
                self.out_of_step |= self.offer.is_none();
                self.begin(Protocol::Http2, context);
            }
        }
    }
}
