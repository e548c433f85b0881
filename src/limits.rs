//! Every bound on memory and work. `docs/limits.md` lists them for users.

use std::time::Duration;

const KIB: usize = 1 << 10;
const MIB: usize = 1 << 20;

/// One pcap record or pcapng block. Offloading NICs hand over at most 512 KiB at once.
pub const CAPTURE_BLOCK: usize = 16 * MIB;
/// Compression formats wrapped around one capture.
pub const COMPRESSION_DEPTH: usize = 3;
/// Base-2 logarithm of the zstd window; `zstd --ultra -22` uses 27.
pub const ZSTD_WINDOW_LOG: u32 = 27;
/// Interfaces in one pcapng section.
pub const INTERFACES: usize = 65_536;
/// The name of one interface, and its description.
pub const INTERFACE_TEXT_BYTES: usize = 128;

/// Link, tag, tunnel and IP headers in front of TCP.
pub const HEADER_DEPTH: usize = 32;
/// Bytes of IP datagrams that wait for a fragment.
pub const FRAGMENT_BYTES: usize = 4 * MIB;
/// How long a datagram waits for a fragment, as in Linux. Ids are reused after that.
pub const FRAGMENT_WAIT: Duration = Duration::from_secs(30);
/// A datagram waits while at most this many others begin. On a fast link ids come round within
/// seconds, and a leftover fragment must not complete a stranger (RFC 4963).
pub const FRAGMENT_WAIT_DATAGRAMS: usize = 4096;
/// The same in packets of any kind, since whole ones use up ids too: a quarter of IPv4's ids.
pub const FRAGMENT_WAIT_PACKETS: u64 = 16_384;

/// TCP connections followed at once.
pub const TCP_CONNECTIONS: usize = 20_000;
/// Bytes held behind the holes of one connection: more than the usual largest receive window.
pub const REORDER_BYTES: usize = 16 * MIB;
/// The same once the peer has acknowledged past the hole, so no retransmission is due.
pub const ACKED_REORDER_BYTES: usize = 4 * MIB;
/// Bytes held behind the holes of all connections.
pub const TOTAL_REORDER_BYTES: usize = 20 * MIB;
/// How long acknowledged bytes may take to turn up, in capture time.
pub const ACKED_HOLE_WAIT: Duration = Duration::from_secs(1);
/// What a direction without a SYN collects before its start is fixed.
pub const SETTLING_BYTES: usize = 256 * KIB;
/// Connections that are over, kept open for the segments that were still in flight.
pub const LINGERING_CONNECTIONS: usize = 256;
/// How long a connection that was reset, or whose ports another took, may still turn out to go on.
pub const RESET_WAIT: Duration = Duration::from_secs(120);
/// Connections with the same addresses and ports, counted once for each network that they show in.
pub const SAME_ADDRESSES: usize = 64;
/// Segments of one direction that are followed until their ACK.
pub const SEGMENTS_IN_FLIGHT: usize = 1024;
/// Those whose ACK came late.
pub const RECEIPTS: usize = 1024;
/// Segments that wait to be measured until their connection has carried a byte.
pub const EARLY_SEGMENTS: usize = 16;
/// The latest waits of one direction.
pub const WAITS: usize = 256;
/// Of those, the ones that can explain the time between two frames of a stream.
pub const WAITS_A_STEP: usize = 32;
/// Grants of credit to one window that no content has needed yet.
pub const GRANTS: usize = 256;
/// Stretches that one exchange's time is drawn in.
pub const PHASES: usize = 48;
/// Points in a connection's charts.
pub const CHART_POINTS: usize = 256;
/// Finished streams of a connection that wait for their last bytes to be acknowledged.
pub const UNACKNOWLEDGED_STREAMS: usize = 1024;
/// Closed connections in each of two generations, so that their stragglers do not open new ones.
pub const CLOSED_CONNECTIONS: usize = 4096;

/// A PROXY header, an HTTP/1.x start line, or a head that is only passed over.
pub const PREAMBLE_BYTES: usize = 64 * KIB;
/// QUIC connections followed at once.
pub const QUIC_CONNECTIONS: usize = 10_000;
/// The keys, streams and held bytes of all of them.
pub const QUIC_STATE_BYTES: usize = 96 * MIB;
/// Bytes held behind the holes of all streams of one direction.
pub const QUIC_HELD_BYTES: usize = 16 * MIB;
/// Streams of one direction that have a hole. Each ACK frame has them looked at.
pub const QUIC_HOLED_STREAMS: usize = 256;
/// Streams of one direction that have not ended.
pub const QUIC_STREAMS: usize = 16_384;
/// How long a hole that may be the capture's or the network's waits for a retransmission, and
/// a QPACK section for proof of its count.
pub const QUIC_RETRANSMISSION_WAIT: Duration = Duration::from_secs(1);
/// How long a connection that was closed still takes packets, and the margin on an idle timeout.
pub const QUIC_DRAINING: Duration = Duration::from_secs(30);
/// After this long without stream bytes, a client's close is taken to follow no uncaptured response.
pub const QUIC_SILENCE_BEFORE_CLOSE: Duration = Duration::from_secs(1);
/// Separate runs in a set of packet or stream numbers.
pub const QUIC_RANGES: usize = 1024;
/// Packets, and pieces of streams, of one direction whose acknowledgment is timed.
pub const QUIC_IN_FLIGHT: usize = 4096;
/// The oldest of those pieces, among which a retransmission is looked for.
pub const QUIC_RESENT_SEARCH: usize = 256;
/// CRYPTO data of one direction that waits for the rest of a hello.
pub const QUIC_CRYPTO_BYTES: usize = 64 * KIB;
/// 0-RTT packets of one connection that wait for the server to accept or reject them.
pub const QUIC_EARLY_BYTES: usize = MIB;
/// Connection ids and reset tokens that are remembered for one direction.
pub const QUIC_IDS: usize = 32;
/// Address pairs that are remembered for one connection.
pub const QUIC_PATHS: usize = 8;
/// Connections that are remembered for one id, address or address pair.
pub const QUIC_CANDIDATES: usize = 64;
/// Work on one packet whose key, number or end is not known, in steps of one KiB tried.
pub const QUIC_SEARCH_STEPS: u64 = 1_000_000;
/// The same for all packets.
pub const QUIC_TOTAL_SEARCH_STEPS: u64 = 4 * QUIC_SEARCH_STEPS;
/// UDP payload that earns a step back, so that the work stays linear in the input.
pub const QUIC_BYTES_PER_STEP: u64 = 64;
/// After this many packets in a row that did not open, only every power of two is searched for.
pub const QUIC_FAILED_PACKETS: u64 = 16;
/// How far ahead a packet number is looked for, where the cipher is not GCM.
pub const QUIC_NUMBER_SEARCH: u64 = 65_536;
/// UDP flows that are watched in case they are QUIC without its handshake.
pub const QUIC_STRAY_FLOWS: usize = 8192;
/// Datagrams of one such flow that are kept until its secret is found.
pub const QUIC_STRAY_DATAGRAMS: usize = 32;
/// The bytes of all of them.
pub const QUIC_STRAY_BYTES: usize = 8 * MIB;

/// TLS inside TLS, as through an HTTPS proxy.
pub const TLS_DEPTH: usize = 2;
/// One TLS handshake message that has to be read whole.
pub const TLS_HANDSHAKE_MESSAGE: usize = 256 * KIB;
/// Ciphertext of one connection that waits for a key while a pipe is read.
pub const TLS_WAITING_BYTES: usize = 8 * MIB;
/// Record sequence numbers tried after a gap.
pub const TLS_SEQUENCE_SEARCH: u64 = 4096;
/// Secrets tried on one connection whose handshake is not in the capture.
pub const TLS_SECRET_TRIALS: usize = 20_000;
/// Ciphertext of one connection that waits for the other direction's hello.
pub const TLS_HELLO_WAITING_BYTES: usize = 64 * KIB;
/// KeyUpdates that one gap may hide.
pub const TLS_KEY_UPDATE_SEARCH: u64 = 8;
/// Work on finding one direction's key, in steps of one KiB tried: about a quarter of a second.
pub const TLS_SEARCH_STEPS: u64 = 500_000;
/// The same for each eighth of the connections whose handshake is not in the capture.
pub const TLS_TOTAL_SEARCH_STEPS: u64 = 4 * TLS_SEARCH_STEPS;
/// Of those, what may be spent in vain on rarer ciphers and later records than the first pass tries.
pub const TLS_VAIN_SEARCH_STEPS: u64 = 200_000;
/// What a search may still spend once those are used up.
pub const TLS_LEAST_SEARCH_STEPS: u64 = 500;
/// Ciphertext bytes that earn one step of search, so that the work stays linear in the input.
pub const TLS_BYTES_PER_STEP: u64 = 16;
/// After this many records in a row that did not open, only every power of two is searched for.
pub const TLS_FAILED_RECORDS: u64 = 32;
/// Record headers tried to recognise TLS without its handshake: more false starts than chance gives.
/// Keeps the work linear on bytes made to look like TLS.
pub const TLS_FALSE_STARTS: usize = 8;
/// Distinct secrets kept for one client random.
pub const TLS_SECRETS_PER_RANDOM: usize = 256;
/// Record buffers that a thread keeps for reuse.
pub const TLS_SPARE_BUFFERS: usize = 64;
/// One key log.
pub const KEY_LOG_BYTES: usize = 256 * MIB;

/// Bytes held while looking for a frame boundary.
pub const RESYNC_BYTES: usize = 128 * KIB;
/// The start of a header block that is decoded to test one candidate for that boundary.
pub const RESYNC_TRIAL_BYTES: usize = 512;
/// Bytes of an unknown protocol after which the search rests until a segment starts like a frame.
pub const SEARCH_PATIENCE_BYTES: usize = MIB;
/// One header block on the wire, or one frame other than DATA.
pub const HEADER_BLOCK: usize = 4 * MIB;
/// The decoded names and values of one block, plus 32 bytes a field (RFC 9113 §6.5.2).
pub const HEADER_LIST: usize = 4 * MIB;
/// Decoded bytes that a sender earns with each byte of a block. With it, output is linear in input.
pub const HEADER_EXPANSION: usize = 1024;
/// The most of those that can be saved up.
pub const HEADER_CREDIT: usize = 32 * MIB;
/// One dynamic table.
pub const TABLE_SIZE: usize = 4 * MIB;
/// What is kept at first of a table whose limit was not seen: twice what browsers allow.
pub const UNSEEN_TABLE_SIZE: usize = 128 * KIB;
/// Faults kept for one block; more of them say nothing new.
pub const BLOCK_ERRORS: usize = 8;
/// Names and values in one table's history: far enough below what a 32-bit handle can address for
/// any one block to fit.
pub const HISTORY_BYTES: usize = 2048 * MIB;
/// The same for its lists of uses, in words. All of them may move in one block.
pub const HISTORY_WORDS: usize = 512 * MIB;
/// Fields, and names, in each of the two generations that an encoder learns from.
pub const FORECAST_FIELDS: usize = 1024;
/// Entries that a draft's encoder weighs for one substitution: all that a default table can hold.
pub const SUBSTITUTION_CANDIDATES: usize = 128;

/// A chunk's size with its extensions.
pub const HTTP1_CHUNK_LINE: usize = 16 * KIB;
/// A first head that is still unfinished beyond this is held under [`SEARCH_BYTES`].
pub const HTTP1_FIRST_HEAD_BYTES: usize = 16 * KIB;
/// Pipelined requests that wait for their responses.
pub const HTTP1_OPEN_EXCHANGES: usize = 1024;
/// A CONNECT or an offer of h2c with its content, held until the answer says if it is an exchange.
pub const HTTP1_WITHHELD_BYTES: usize = MIB;
/// Gaps that are remembered in front of a connection's first head.
pub const HTTP1_EARLY_GAPS: usize = 16;
/// How many times over the bytes after a gap may be read in one search for a head.
pub const HTTP1_RESYNC_PASSES: usize = 16;
/// Further readings of those bytes that are tried, where responses may or may not answer a HEAD.
pub const HTTP1_READINGS: usize = 16;
/// Turns of the conversation for which those bytes are kept.
pub const HTTP1_RESYNC_TURNS: u32 = 8;

/// Sections of one connection that wait for the encoder stream. Decoders mostly allow 100.
pub const QPACK_WAITING_SECTIONS: usize = 1024;
/// Looks at those sections, beyond the few that each frame of a QPACK stream pays for.
pub const QPACK_WAITING_LOOKS: usize = 1_000_000;
/// Those sections, what follows them, and unfinished frames. The same again for held promises.
pub const HTTP3_WAITING_BYTES: usize = 16 * MIB;
/// Evicted entries that are kept for a section that a gap has held back.
pub const QPACK_EVICTED_BYTES: usize = 64 * KIB;
/// Sections of one direction that are remembered until they are acknowledged.
pub const QPACK_UNACKNOWLEDGED_SECTIONS: usize = 10_000;
/// Entries that our encoder weighs to make room for one: all that a default table can hold.
pub const QPACK_EVICTION_CANDIDATES: usize = 128;
/// Insertions that a missed packet is taken to hold at most, until the encoder stream goes on and
/// shows how much of it was lost. A whole table's worth is allowed for on top of them.
pub const QPACK_PACKET_INSERTIONS: u64 = 16;

/// Streams followed at once on one connection.
pub const OPEN_STREAMS: usize = 10_000;
/// Streams that stay for the frames that were in flight when they ended.
pub const LINGERING_STREAMS: usize = 256;
/// Finished streams remembered, to tell a late frame from an illegal one.
pub const REMEMBERED_STREAMS: usize = 256;
/// SETTINGS frames followed while they await their ACK.
pub const UNACKNOWLEDGED_SETTINGS: usize = 16;
/// Setting identifiers without a name that are kept from one peer.
pub const DISTINCT_SETTINGS: usize = 32;
/// The header blocks that one connection's open streams hold.
pub const OPEN_STREAM_BYTES: usize = 20 * MIB;
/// The same with their bodies.
pub const OPEN_BODY_BYTES: usize = 80 * MIB;
/// Requests held for a server that the capture has not shown at all.
pub const UNANSWERABLE_STREAMS: usize = 1024;
/// Gaps listed with one connection. Each is still a finding.
pub const GAP_REPORTS: usize = 1000;
/// Header blocks kept for one stream.
pub const STREAM_BLOCKS: usize = 256;
/// Tables, open streams and unfinished frames of all connections.
pub const CONNECTION_STATE_BYTES: usize = 256 * MIB;
/// The same when bodies are kept.
pub const BODY_STATE_BYTES: usize = 1024 * MIB;
/// Bytes kept of all the connections whose protocol is not yet known.
pub const SEARCH_BYTES: usize = 16 * MIB;
/// Records of one connection that wait for `--filter` to decide on an earlier stream.
pub const FILTER_QUEUE_BYTES: usize = 4 * MIB;
/// Streams that wait for an earlier one to end, so that output is in the order of their starts.
pub const ORDER_STREAMS: usize = 20_000;
/// The records of those streams.
pub const ORDER_BYTES: usize = 8 * MIB;
/// Findings that wait to become packet comments.
pub const COMMENT_BYTES: usize = 16 * MIB;
/// Comments on one packet.
pub const PACKET_COMMENTS: usize = 64;
/// Streams on the HTML page.
pub const PAGE_STREAMS: usize = 2000;
/// Their header blocks.
pub const PAGE_BYTES: usize = 16 * MIB;
/// Fields that the page shows of one block.
pub const PAGE_FIELDS: usize = 200;
/// What it shows of one name or value.
pub const PAGE_VALUE_BYTES: usize = 4 * KIB;
/// Findings of one code that it lists.
pub const PAGE_FINDINGS: usize = 10;
/// Streams in its sequence diagram.
pub const PAGE_CALLS: usize = 100;
/// Hosts in that diagram.
pub const PAGE_HOSTS: usize = 12;
/// Renegotiated sessions of one TLS whose secrets a pcapng can embed.
pub const TLS_SESSIONS: usize = 16;
/// Content of one message that `extract` gathers before it goes to disk.
pub const EXTRACT_BUFFER_BYTES: usize = 64 * KIB;
/// Bytes that `extract` inflates for each one sent, beyond [`INFLATED_BODY_BYTES`].
pub const EXTRACT_EXPANSION: u64 = 100;
/// What is remembered of ranges that wait to be joined.
pub const EXTRACT_RANGE_BYTES: usize = 16 * MIB;
/// A boundary or a header of a part that `extract` splits off.
pub const PART_LINE_BYTES: usize = 8 * KIB;
/// How long rows from a live pipe wait for an earlier stream, and again for their links.
pub const LIVE_WAIT: Duration = Duration::from_secs(1);
/// Streams that have ended and wait for the other side of a proxy.
pub const HOP_BYTES: usize = 6 * MIB;
/// The fields of one message that are kept to show what a hop changed.
pub const HOP_FIELD_BYTES: usize = 256 * KIB;
/// Open requests that may be the cause of one, and requests that one may have caused.
pub const HOP_CANDIDATES: usize = 64;
/// Pairs of addresses that are remembered as one proxy's.
pub const HOP_ROUTES: usize = 4096;
/// Pairs of a proxy and a field that `check` reports as dropped.
pub const HOP_WARNINGS: usize = 1000;
/// One body as sent.
pub const BODY_BYTES: usize = 16 * MIB;
/// One body once its compression is undone, all gRPC messages or parts together.
pub const INFLATED_BODY_BYTES: usize = 32 * MIB;
/// Inflated bytes for each byte that was sent. One layer of gzip cannot pass 1032.
pub const BODY_EXPANSION: usize = 1100;
/// Inflated bytes that any body may have beyond those.
pub const BODY_EXPANSION_SLACK: usize = 64 * KIB;
/// Content held while the start of a gRPC message is looked for.
pub const MESSAGE_SEARCH_BYTES: usize = 1024 * KIB;
/// Chains of possible length prefixes that such a search follows.
pub const MESSAGE_SEARCH_CHAINS: usize = 1024;
/// The trailers in a gRPC-Web body.
pub const WEB_TRAILER_BYTES: usize = 16 * KIB;
/// gRPC messages or multipart parts of one body.
pub const BODY_PIECES: usize = 10_000;
/// One message as sent, and a body that a filter reads fields from.
pub const MESSAGE_BYTES: usize = 16 * MIB;
/// Places after a gap at which a WebSocket message may start, followed at once.
pub const WEBSOCKET_CHAINS: usize = 64;
/// The longest match that a filter is sure to find in a body.
pub const FILTER_MATCH_BYTES: usize = 16 * KIB;
/// Content of one stream that a filter searches in the browser.
pub const SEARCHED_CONTENT_BYTES: usize = 4 * MIB;
/// Headers of one multipart part.
pub const PART_HEADERS: usize = 64;
/// Protobuf fields shown for one body, nested ones included.
pub const PROTOBUF_FIELDS: usize = 200_000;
/// Messages within protobuf messages.
pub const PROTOBUF_DEPTH: usize = 32;
/// The same where a schema proves them to be messages. Protobuf's own readers stop here too.
pub const PROTOBUF_TYPED_DEPTH: usize = 100;
/// Descriptors learnt from server reflection, for all servers together.
pub const REFLECTION_BYTES: usize = 32 * MIB;
/// Parentheses and `not` in a filter.
pub const FILTER_DEPTH: usize = 64;
/// Comma-joined values in one of gRPC's `-bin` fields.
pub const BINARY_VALUES: usize = 64;
/// Text that a finding quotes, a GOAWAY's, or a tunnel's target: kept whole for redaction to judge.
pub const QUOTE_BYTES: usize = 8 * KIB;
/// One connection's latest secrets, which redaction looks for in its other values.
pub const ECHO_BYTES: usize = 8 * KIB;
/// Names, and as many values, whose redaction a thread remembers.
pub const REDACTION_MEMO: usize = 2048;
/// The longest of those.
pub const REDACTION_MEMO_BYTES: usize = 2 * KIB;
/// Distinct header names or paths that `stats` tells apart.
pub const STATS_KEYS: usize = 10_000;
/// Header bytes of one direction from which `stats` learns which names the sender indexes.
pub const STATS_LEARNING_BYTES: usize = 96 * KIB;
/// A story, a HAR file or pasted text, which is read whole.
pub const TEXT_INPUT: usize = 256 * MIB;
/// Header lists that `compare` holds in memory; more wait in a temporary file.
pub const COMPARE_BYTES: usize = 16 * MIB;

/// TCP events in one batch, from the reader to the workers.
pub const BATCH_EVENTS: usize = 16_384;
/// Reordered or reassembled bytes that one batch holds a copy of.
pub const BATCH_BYTES: usize = 512 * KIB;
/// Read buffers that one batch keeps alive.
pub const BATCH_BUFFERS: usize = 8;
/// Output that a worker gathers before it passes that part on.
pub const PART_BYTES: usize = 512 * KIB;
/// Batches, and parts, that may wait between two threads. A large part counts as several.
pub const THREAD_QUEUE: usize = 4;

/// Compressed bytes that each of the browser's two stores keeps in memory; more go to a file.
pub const SPILL_MEMORY_BYTES: usize = 16 * MIB;
/// The start of a body that the browser shows.
pub const SHOWN_BODY_BYTES: usize = 256 * KIB;
/// The messages of a stream that the browser shows, and what it reads to dissect one packet's.
pub const SHOWN_MESSAGE_BYTES: usize = 4 * MIB;
/// Frames of one stream and direction that the browser lists, and pieces that it reads a body from.
pub const SHOWN_FRAMES: usize = 10_000;
/// Packets whose header blocks the browser encodes again for its what-if figures.
pub const REPLAYED_PACKETS: u64 = 10_000;
/// Nodes in one packet's dissection.
pub const DISSECTION_NODES: usize = 20_000;
/// Huffman codes listed for one string.
pub const SHOWN_HUFFMAN_CODES: usize = 256;
/// Blocked streams named at one step of a QPACK table.
pub const SHOWN_BLOCKED_STREAMS: usize = 8;
/// Levels of hops that the stream list nests.
pub const NESTING_DEPTH: usize = 16;
/// Streams in one sequence diagram.
pub const SEQUENCE_STREAMS: usize = 1000;
/// Senders listed in the Stats view.
pub const SHOWN_SENDERS: usize = 1000;
/// Packets that the browser reads. Its store counts them, and with them all else, in 32 bits.
pub const STORED_PACKETS: u64 = 4_294_967_294;
/// Packets that the browser searches for the earlier fragments of a datagram.
pub const FRAGMENT_REACH: u64 = 128;
/// The body in a curl command: well below what Linux allows one argument, even if all is escaped.
pub const CURL_BODY_BYTES: usize = 24 * KIB;
/// Screens that Backspace can return to.
pub const BACK_STEPS: usize = 100;

/// The names, and the pairs of neighbouring names, that are remembered of a sender for guesses.
pub const PROFILE_NAMES: usize = 256;
pub const PROFILE_PAIRS: usize = 2048;
/// The longest name or constant value among them.
pub const PROFILE_TEXT: usize = 256;
/// The entries from before a gap that are kept to line the table up again.
pub const REMEMBERED_TABLE: usize = 64 * KIB;
/// The stretches between gaps that one direction keeps, for later evidence to bear on.
pub const EPOCHS: usize = 32;
/// The unknown entries of one such stretch, and the methods of a connection or a server.
pub const EPOCH_ENTRIES: usize = 1024;
/// The different neighbours that those entries may have.
pub const EPOCH_PAIRS: usize = 4096;
/// The longest message that bears on a guess at its method, and the fields that are told apart.
pub const JUDGED_MESSAGE: usize = 256 * KIB;
pub const SHAPE_FIELDS: usize = 128;
/// One connection's guesses.
pub const CONNECTION_GUESS_BYTES: usize = 4 * MIB;
/// Each of these: what siblings have shown, evidence that waits for siblings, and all guesses.
pub const SURVEY_BYTES: usize = 24 * MIB;

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use regex::Regex;

    /// The value of a product such as `4 * MIB`, or of an amount such as `1,024 MiB`.
    fn value(text: &str, constants: &BTreeMap<&str, u64>) -> u64 {
        let factor = |word: &str| match word.to_ascii_uppercase().as_str() {
            "KIB" => 1 << 10,
            "MIB" => 1 << 20,
            "*" | "S" | "DURATION::FROM_SECS" | "" => 1,
            word => word.replace([',', '_'], "").parse().unwrap_or_else(|_| constants[word]),
        };
        text.split([' ', '(', ')']).map(factor).product()
    }

    #[test]
    fn the_manual_lists_each_limit_with_its_value() {
        let (mut defined, mut listed) = (BTreeMap::new(), BTreeMap::new());
        let definition = Regex::new(r"(?m)^pub const (\w+): \w+ = (.*);").unwrap();
        for (_, [name, text]) in
            definition.captures_iter(include_str!("limits.rs")).map(|c| c.extract())
        {
            defined.insert(name, value(text, &defined));
        }
        let row = Regex::new(r"(?m)^\|[^|]*\|([^|]*)\|[^|]*\| `(\w+)` \|").unwrap();
        for (_, [text, name]) in
            row.captures_iter(include_str!("../docs/limits.md")).map(|c| c.extract())
        {
            listed.insert(name, value(text, &defined));
        }
        assert_eq!(defined["HEADER_LIST"], super::HEADER_LIST as u64);
        for name in defined.keys().chain(listed.keys()) {
            assert_eq!(listed.get(name), defined.get(name), "docs/limits.md is wrong about {name}");
        }
    }
}
