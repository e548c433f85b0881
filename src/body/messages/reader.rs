//! The messages of one exchange.

use super::head::Head;
use super::model::{Item, Wants};
use super::side::{Heads, Side};
use crate::flow::Role;
use crate::http::{ContentGap, FieldSection, Kind, Part};

/// What one peer has sent.
#[derive(Default)]
struct Peer {
    head: Option<Head>,
    /// From its first content on.
    side: Option<Box<Side>>,
    /// A gap came between the head and the first content.
    gap: Option<ContentGap>,
}

/// Takes an exchange's sections and parts, and cuts both senders' content.
///
/// Sections may all come first. Parts come in the order of the capture, with a [`Part::Sent`] after
/// each frame or packet, since the search after a gap rests on those boundaries.
pub struct Reader {
    wants: Wants,
    /// The client, then the server.
    peers: [Peer; 2],
}

impl Reader {
    pub fn new(wants: Wants) -> Self {
        Self { wants, peers: Default::default() }
    }

    pub fn memory(&self) -> usize {
        let sides = self.peers.iter().filter_map(|peer| peer.side.as_ref());
        size_of::<Self>() + sides.map(|side| side.memory()).sum::<usize>()
    }

    fn heads(&self) -> Heads<'_> {
        Heads { request: self.peers[0].head.as_ref(), response: self.peers[1].head.as_ref() }
    }

    /// Whether both heads were seen, and agree on WebSocket.
    pub fn is_websocket(&self) -> bool {
        self.peers.iter().all(|peer| peer.head.is_some()) && self.heads().is_websocket()
    }

    /// `sender` is the client for a promise too.
    pub fn section(&mut self, sender: Role, section: &FieldSection) {
        let peer = &mut self.peers[usize::from(sender == Role::Server)];
        // A response of unknown status may have been informational.
        let is_settled = peer
            .head
            .as_ref()
            .is_some_and(|head| head.status.is_some() || section.kind != Kind::Response);
        if section.kind == Kind::Trailers || is_settled || peer.side.is_some() {
            return;
        }
        let head = Head::of(section);
        if section.kind == Kind::Informational && !head.is_websocket {
            return;
        }
        (peer.head, peer.gap) = (Some(head), None);
        if let Some(mut side) = self.peers[0].side.take() {
            side.update(self.heads());
            self.peers[0].side = Some(side);
        }
    }

    pub fn part(&mut self, sender: Role, part: Part<'_>, emit: &mut dyn FnMut(Item<'_>)) {
        let index = usize::from(sender == Role::Server);
        let Peer { head, side, gap } = &mut self.peers[index];
        match (side, part) {
            (Some(side), _) => return side.push(part, emit),
            (None, Part::Sent { .. } | Part::Gap(ContentGap::Certain(Some(0)))) => return,
            (None, Part::Data(chunk)) if chunk.bytes.is_empty() => return,
            (None, Part::Gap(_)) => return *gap = Some(ContentGap::Certain(None)),
            (None, Part::Data(_) | Part::End(_)) => {}
        }
        let (is_headless, gap) = (head.is_none(), gap.take());
        let mut side = Box::new(Side::new(sender, self.heads(), part, self.wants, emit));
        if is_headless {
            side.lose_start();
        } else if let Some(gap) = gap {
            side.push(Part::Gap(gap), emit);
        }
        side.push(part, emit);
        self.peers[index].side = Some(side);
    }

    /// No more comes. Tells of the messages that are under way.
    pub fn finish(&mut self, emit: &mut dyn FnMut(Item<'_>)) {
        let sides = self.peers.iter_mut().filter_map(|peer| peer.side.as_mut());
        sides.for_each(|side| side.finish(emit));
    }
}
