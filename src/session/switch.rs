//! What HTTP/1.x heads say of a CONNECT tunnel or an upgrade to HTTP/2.

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;

use crate::compression::Block;
use crate::finding::{Quote, Quoted};
use crate::flow::Direction;
use crate::http1::{self, Head, Intent, Request, Summary, Switch};
use crate::http2::{Upgrade, UpgradeField};

/// The target of a CONNECT.
pub(super) fn target(request: &Summary) -> Quote {
    let target = Head::parse(&request.preamble).map_or("", |head| head.target());
    Quote::new(Quoted::Authority, target.as_bytes())
}

/// An offer of h2c, as the request of stream 1 (RFC 7540 §3.2).
pub(super) fn upgrade(direction: Direction, request: &Summary) -> Upgrade {
    let mut list = Block::default();
    if let Some(head) = Head::parse(&request.preamble) {
        http1::fill_head(&head, &mut list);
    }
    let token = list.get(b"http2-settings").unwrap_or_default();
    let token = token.split(|&byte| byte == b'=').next().unwrap_or_default();
    let fields = list.headers().into_iter();
    Upgrade {
        direction,
        first: request.first,
        last: request.last,
        wire_bytes: request.preamble.len() as u64,
        fields: fields
            .map(|h| UpgradeField { name: h.name.into(), value: h.value.into() })
            .collect(),
        settings: URL_SAFE_NO_PAD.decode(token).unwrap_or_default(),
    }
}

/// Whether a success is followed by another protocol, from its very start.
pub(super) fn asks_tunnel(request: Request) -> bool {
    matches!(request.switch, Some(Switch::Connect | Switch::H2cAfresh))
}

/// Whether the head is a step on the way to another protocol.
pub(super) fn may_switch(intent: Intent) -> bool {
    match intent {
        Intent::Request(request) => request.may_be_preamble(),
        Intent::Interim | Intent::Switching { .. } => true,
        Intent::Response { .. } => false,
    }
}
