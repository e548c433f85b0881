//! The one interface between decoding and whatever shows its results.

use super::{ConnectionInfo, Ends};
use crate::body::messages::Message;
use crate::compression::Block;
use crate::finding::Finding;
use crate::flow::StreamId;
use crate::flow::{Chunk, Direction};
use crate::http::{ContentGap, Exchange, FieldSection};
use crate::http2::Frame;
use crate::inference::Surveyed;
use crate::protobuf::Schemas;
use crate::tcp::Mark;
use crate::{http3, quic, tls};

/// What a report asks for. Work that nobody needs is not done.
#[derive(Clone, Copy, Debug, Default)]
pub struct Needs {
    pub frames: bool,
    /// Blocks record the table's changes.
    pub explained: bool,
    /// Streams are followed and checked. Without this, only faults of frames and blocks are found.
    pub findings: bool,
    /// The same, and streams keep their header blocks.
    pub streams: bool,
    /// Streams keep their bodies.
    pub bodies: bool,
    /// Content is cut into messages for [`Report::message`].
    pub messages: bool,
    /// The run's schemas learn from server reflection.
    pub reflection: bool,
    /// The same, and the report looks types up in its hooks.
    pub types: bool,
    /// It shows no findings, so HTTP/2's fields need not be judged.
    pub skips_field_rules: bool,
    /// The report only measures the values in [`Report::section`], so it gets them unredacted.
    pub lengths: bool,
    /// [`Report::quic_packet`] is called.
    pub quic_packets: bool,
    /// While a pipe is read, [`Report::snapshot`] shows what is still open.
    pub snapshots: bool,
    /// Connections keep their course over time, for charts.
    pub series: bool,
}

/// Turns one connection's events into items.
///
/// Each connection gets its own clone, on a worker thread. The items of all connections then reach
/// one consumer in the order of the capture, however many threads there are. A filter holds back
/// frames, blocks, messages, findings, streams and connections; the other hooks see everything.
///
/// In a run that redacts, all text arrives redacted, `wire` is empty, and the hooks for raw bytes
/// (`chunk`, `record` and `content`) are not called.
#[allow(unused_variables)]
pub trait Report: Clone + Send + Sync {
    type Item: Send;

    fn needs(&self) -> Needs;

    /// With [`Needs::types`], and before any clone is made: where types are to be looked up.
    fn use_schemas(&mut self, schemas: &Schemas) {}

    /// The next bytes of the TCP stream, whatever its protocol, before they are decoded.
    fn chunk(&mut self, ends: &Ends, way: Direction, chunk: Chunk<'_>, out: &mut Vec<Self::Item>) {}

    /// What is remarkable about a packet's TCP segment, where streams are followed.
    fn mark(&mut self, ends: &Ends, packet: u64, mark: Mark, out: &mut Vec<Self::Item>) {}

    /// `depth` is 0 for TLS directly on TCP.
    fn record(
        &mut self,
        ends: &Ends,
        depth: usize,
        record: &tls::Record<'_>,
        out: &mut Vec<Self::Item>,
    ) {
    }

    /// As [`Report::frame`].
    fn http3_frame(&mut self, ends: &Ends, frame: &http3::Frame<'_>, out: &mut Vec<Self::Item>) {}

    /// With [`Needs::quic_packets`]: all of HTTP/3's own detail, whatever the filter says.
    fn http3_detail(&mut self, ends: &Ends, detail: &http3::Detail<'_>, out: &mut Vec<Self::Item>) {
    }

    /// With [`Needs::lengths`]: what QPACK's encoder stream did in so many bytes. Each insertion is
    /// a field. They serve all streams, so it is not called where a filter selects some.
    fn encoder_instructions(&mut self, way: Direction, block: &Block, wire_bytes: u64) {}

    /// Each packet of a QUIC connection, with its frames if it was decrypted.
    fn quic_packet(
        &mut self,
        ends: &Ends,
        packet: &quic::Packet,
        frames: &[u8],
        out: &mut Vec<Self::Item>,
    ) {
    }

    /// The next piece of content, also after a gap, where streams are followed. Of the
    /// pieces together, the first [`gapless_bytes`](crate::http::Message::gapless_bytes)
    /// are the body.
    fn content(
        &mut self,
        ends: &Ends,
        stream: StreamId,
        way: Direction,
        chunk: Chunk<'_>,
        out: &mut Vec<Self::Item>,
    ) {
    }

    /// Content that the capture lacks, in its place among the pieces.
    fn content_gap(
        &mut self,
        ends: &Ends,
        stream: StreamId,
        way: Direction,
        gap: ContentGap,
        out: &mut Vec<Self::Item>,
    ) {
    }

    /// A message is complete, or has been given up. In a run that redacts, it has no content.
    fn message(
        &mut self,
        ends: &Ends,
        stream: StreamId,
        message: &Message,
        out: &mut Vec<Self::Item>,
    ) {
    }

    fn frame(&mut self, ends: &Ends, frame: &Frame<'_>, out: &mut Vec<Self::Item>) {}

    /// Follows the frame that completed the block. `wire` is the block as it was encoded.
    fn section(
        &mut self,
        ends: &Ends,
        section: &FieldSection,
        wire: &[u8],
        out: &mut Vec<Self::Item>,
    ) {
    }

    fn finding(&mut self, ends: &Ends, finding: &Finding, out: &mut Vec<Self::Item>) {}

    /// A stream has begun, and [`Report::exchange`] will follow unless the filter rejects it.
    fn opened(&mut self, ends: &Ends, exchange: &Exchange, out: &mut Vec<Self::Item>) {}

    /// The head of a stream's request has come, where streams are kept. `head` is as it was captured,
    /// even in a run that redacts, so none of its text may be shown.
    fn requested(
        &mut self,
        ends: &Ends,
        exchange: &Exchange,
        head: &FieldSection,
        out: &mut Vec<Self::Item>,
    ) {
    }

    /// The filter has rejected a stream that was [`Report::opened`].
    fn rejected(&mut self, ends: &Ends, exchange: &Exchange, out: &mut Vec<Self::Item>) {}

    /// A stream is over, or will not be followed any further.
    fn exchange(&mut self, ends: &Ends, exchange: &Exchange, out: &mut Vec<Self::Item>) {}

    /// The connection so far, and those of its open streams that changed since the last snapshot.
    fn snapshot(&mut self, info: &ConnectionInfo, open: &[&Exchange], out: &mut Vec<Self::Item>) {}

    /// What the connection gives the pass that gathers evidence for guesses.
    fn surveyed(&mut self, surveyed: Surveyed, out: &mut Vec<Self::Item>) {}

    /// The last call, for every TCP connection that carried a byte.
    fn connection(&mut self, info: &ConnectionInfo, out: &mut Vec<Self::Item>) {}

    /// The heap bytes of a stream's item, where they can far exceed the stream's own.
    fn weight(item: &Self::Item) -> usize {
        0
    }

    /// Heap bytes held for this connection.
    fn memory(&self) -> usize {
        0
    }

    /// Memory is short: free what [`Report::memory`] counts.
    fn shed(&mut self, ends: &Ends, out: &mut Vec<Self::Item>) {}
}
