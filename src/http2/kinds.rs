//! Tells a head from trailers, and a request from a response.

use foldhash::HashSet;

use super::frame::StreamId;
use super::{ClientEvidence, State};
use crate::flow::Role;
use crate::http::{FieldSection, Kind};
use crate::limits;

/// What one peer's earlier frames tell about the kind of its next header block.
#[derive(Debug, Default)]
pub(super) struct Classifier {
    /// Streams on which this peer is past its message's head, so another block is trailers.
    in_message: HashSet<StreamId>,
    /// Streams were dropped from `in_message` that may still be open.
    forgot_messages: bool,
}

impl Classifier {
    pub fn memory(&self) -> usize {
        self.in_message.capacity() * (size_of::<StreamId>() + 1)
    }

    pub fn shed(&mut self) {
        self.in_message = HashSet::default();
    }

    /// Returns whether the peer was already past the head.
    pub fn track_message(&mut self, stream: StreamId, is_in_message: bool) -> bool {
        if !is_in_message {
            return self.in_message.remove(&stream);
        }
        // Streams that the other peer resets are never removed; the set is only a hint.
        if self.in_message.len() >= 2 * limits::OPEN_STREAMS {
            self.in_message.clear();
            self.forgot_messages = true;
        }
        !self.in_message.insert(stream)
    }

    #[inline]
    pub fn classify(&mut self, section: &FieldSection, state: &State) -> Kind {
        let FieldSection { envelope, list, .. } = section;
        if envelope.is_promise {
            return Kind::PushPromise;
        }
        let role = state.role(envelope.direction);
        let is_informational =
            role == Role::Server && matches!(list.get(b":status"), Some([b'1', _, _]));
        let goes_on = !envelope.end_stream && !is_informational;
        let head = match role {
            _ if is_informational => Kind::Informational,
            _ if state.client_evidence == ClientEvidence::Ports => Kind::Unknown,
            Role::Client => Kind::Request,
            Role::Server => Kind::Response,
        };
        let is_past_head = self.track_message(envelope.stream as StreamId, goes_on);
        if !state.peers[envelope.direction].lost_frames && !self.forgot_messages {
            return if is_past_head { Kind::Trailers } else { head };
        }
        // The head may have been lost, or what passed for it was a 1xx whose status is unknown.
        // Only heads have pseudo-headers, and they come first.
        let is_pseudo = |field| list.name(field).map(|name| name.starts_with(b":"));
        match list.fields.first().and_then(is_pseudo) {
            _ if list.fields.iter().any(|field| is_pseudo(field) == Some(true)) => head,
            _ if !envelope.end_stream => head,
            None if !is_past_head => Kind::Unknown,
            _ => Kind::Trailers,
        }
    }
}

/// The only role that could have sent this block, if it tells.
pub(super) fn evident_role(block: &FieldSection) -> Option<Role> {
    if block.envelope.is_promise {
        return Some(Role::Server);
    }
    block.list.fields.iter().find_map(|field| match block.list.name(field)? {
        b":method" | b":scheme" | b":path" | b":authority" => Some(Role::Client),
        b":status" | b"grpc-status" | b"grpc-message" => Some(Role::Server),
        _ => None,
    })
}
