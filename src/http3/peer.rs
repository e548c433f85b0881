//! What is known of one end of a connection.

use super::abuse::Credentials;
use crate::finding::Finding;
use crate::flow::StreamId;
use crate::qpack;

/// The settings that bear on decoding or on a rule (§7.2.4.1).
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Settings {
    pub blocked_streams: u64,
    pub enables_connect_protocol: bool,
}

/// One sender.
#[derive(Debug, Default)]
pub(super) struct Peer {
    /// Of the sections that it sends.
    pub qpack: qpack::Decoder,
    pub credentials: Credentials,
    pub settings: Option<Settings>,
    pub control_stream: Option<StreamId>,
    pub encoder_stream: Option<StreamId>,
    pub decoder_stream: Option<StreamId>,
    /// The id in its latest GOAWAY.
    pub goaway: Option<u64>,
    /// It has asked for a WebTransport session, whose streams look like request streams.
    pub uses_webtransport: bool,
    pub max_push_id: Option<u64>,
    /// How often its packets were missed. Any of them may have ended a stream.
    pub misses: u64,
    /// Something that it sent is not in the capture, or was not there in time.
    pub may_lack_bytes: bool,
    /// The other end has relied on what this one was not seen to send. Only this one's next
    /// packet shows whether the capture lacks that.
    pub disputed: Option<Finding>,
}

impl Peer {
    /// The name of one of its streams that must stay open (§6.2.1, RFC 9204 §4.2).
    pub fn critical_stream(&self, stream: StreamId) -> Option<&'static str> {
        [
            (self.control_stream, "control"),
            (self.encoder_stream, "encoder"),
            (self.decoder_stream, "decoder"),
        ]
        .into_iter()
        .find_map(|(id, name)| (id == Some(stream)).then_some(name))
    }

    /// The capture lacks the start of one of its streams, which may be the encoder stream.
    pub fn lose_stream_type(&mut self) {
        self.may_lack_bytes = true;
        if self.encoder_stream.is_none() {
            self.qpack.hole(None);
        }
    }
}
