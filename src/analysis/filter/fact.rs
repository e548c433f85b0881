//! What a filter is shown of a stream.

use std::time::Duration;

use crate::delay::Cause;
use crate::finding::Code;
use crate::flow::StreamId;
use crate::http::{Exchange, Kind, Version};
use crate::http2::frame::FrameType;
use crate::http3;

/// Something that is true of a stream.
#[derive(Clone, Copy, Debug)]
pub enum Fact<'a> {
    Stream(StreamId),
    Version(Version),
    /// A name or value that is unknown is `None`.
    Field {
        kind: Kind,
        name: Option<&'a [u8]>,
        value: Option<&'a [u8]>,
    },
    /// What a request of gRPC or Connect calls.
    Call {
        service: &'a [u8],
        method: &'a [u8],
    },
    UnknownEntry(u64),
    Frame(FrameType),
    Http3Frame(http3::FrameType),
    Packet(u64),
    Duration(Duration),
    Ttfb(Duration),
    /// The most that it may have been.
    Delay(Cause, Duration),
    Finding(Code),
    /// The gRPC status in a gRPC-Web body.
    WebStatus(u32),
    Failed,
}

/// What is known only when an exchange is over.
pub(super) fn at_end(exchange: &Exchange, mut see: impl FnMut(Fact<'_>)) {
    if let Some(duration) = exchange.duration() {
        see(Fact::Duration(duration));
    }
    if let Some(ttfb) = exchange.ttfb() {
        see(Fact::Ttfb(ttfb));
    }
    for delay in &exchange.delays.causes {
        see(Fact::Delay(delay.cause, delay.most()));
    }
    if let Some(status) = exchange.web_status() {
        see(Fact::WebStatus(status));
    }
    if exchange.is_believed_failed() {
        see(Fact::Failed);
    }
}
