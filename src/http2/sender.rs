//! One peer's frames: checks them, joins header blocks, and decodes those.

use foldhash::HashSet;

use super::block::Envelope;
use super::frame::{ACK, END_HEADERS, FrameType, Payload, StreamId, Violation};
use super::framer::{Output, RawFrame};
use super::{
    ClientEvidence, Context, Cut, Frame, GapExtent, HeaderBlock, Kind, Loss, State, guess,
};
use crate::compression::block::TableState;
use crate::compression::{DecodeError, ErrorKind};
use crate::finding::{Code, Finding};
use crate::flow::{Direction, Gap, Role};
use crate::hpack::rfc7541::Decoder;
use crate::{hpack, limits};

/// A header block that awaits a CONTINUATION.
#[derive(Debug)]
struct Unfinished {
    envelope: Envelope,
    wire: Vec<u8>,
    was_interrupted: bool,
}

#[derive(Debug)]
pub(super) struct Sender {
    decoder: Decoder,
    unfinished: Option<Box<Unfinished>>,
    /// The start of a block was cut, so CONTINUATION frames without one are no fault.
    expects_orphans: bool,
    /// Streams on which this peer is past its message's head, so another block is trailers.
    in_message: HashSet<StreamId>,
    /// Streams were dropped from `in_message` that may still be open.
    forgot_messages: bool,
    latest_stream: StreamId,
    has_sent_frame: bool,
    /// Entries known when the table was last forgotten, until the loss is reported.
    forgotten: Option<u64>,
    /// The peer has accepted a limit below its table's, and owes a size update (RFC 7541 §4.2).
    owes_size_update: Option<u32>,
    passed_table_limit: bool,
    /// Decoded bytes that its blocks may still have.
    credit: usize,
}

impl Sender {
    pub fn new(number: u64) -> Self {
        Self {
            decoder: Decoder::new(hpack::DEFAULT_TABLE_SIZE).numbered(number),
            unfinished: None,
            expects_orphans: false,
            in_message: HashSet::default(),
            forgot_messages: false,
            latest_stream: 0,
            has_sent_frame: false,
            forgotten: None,
            owes_size_update: None,
            passed_table_limit: false,
            credit: limits::HEADER_LIST,
        }
    }

    pub fn latest_stream(&self) -> StreamId {
        self.latest_stream
    }

    pub fn table(&self) -> TableState {
        self.decoder.table()
    }

    pub fn memory(&self) -> usize {
        self.decoder.memory()
            + self.unfinished.as_ref().map_or(0, |block| block.wire.capacity())
            + self.in_message.capacity() * (size_of::<StreamId>() + 1)
    }

    pub fn shed(&mut self) {
        self.in_message = HashSet::default();
    }

    /// Returns whether the peer was already past the head.
    fn track_message(&mut self, stream: StreamId, is_in_message: bool) -> bool {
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
}

/// A sender, with all that it needs to act on a frame.
pub(super) struct Turn<'a, 'c> {
    pub direction: Direction,
    pub sender: &'a mut Sender,
    pub state: &'a mut State,
    pub context: &'a mut Context<'c>,
}

impl Turn<'_, '_> {
    /// `cut` is the reason, should a frame not be whole.
    #[inline]
    pub fn output(&mut self, output: Output<'_>, cut: Cut) {
        match output {
            Output::Data(stream, bytes) => {
                self.context.listener.data(self.state, self.direction, stream, bytes);
            }
            Output::Frame(raw) => self.frame(&raw, cut),
        }
    }

    pub fn finding(&mut self, finding: Finding, stream: StreamId) {
        self.context.listener.finding(self.state, finding.sent(self.direction, stream));
    }

    fn frame(&mut self, raw: &RawFrame<'_>, cut: Cut) {
        let RawFrame { header, offset, first, last, is_whole, .. } = *raw;
        let parsed = Payload::parse(&header, raw.payload);
        let payload = parsed.unwrap_or(Payload::Opaque);
        self.check_sequence(raw);
        let allowed = self.state.allowance(self.direction).map_or(u32::MAX, |b| b.max_frame_size);
        let verdict = header.check_size(allowed).and(header.check_stream()).and(parsed);
        if let Err(violation) = verdict.and_then(|payload| payload.check(&header)) {
            self.violation(raw, violation);
        }
        if header.stream != 0 {
            self.sender.latest_stream = header.stream;
        }
        match payload {
            Payload::Settings(_) if header.stream != 0 => {}
            Payload::Settings(_) if header.has(ACK) => self.acknowledge(),
            Payload::Settings(entries) => {
                self.state.peers[self.direction].sent_settings = true;
                self.state.announce(self.direction, entries);
            }
            Payload::Data(_)
                if self.state.peers[self.direction].lost_frames || header.ends_stream() =>
            {
                self.sender.track_message(header.stream, !header.ends_stream());
            }
            _ => {}
        }
        // Whatever a cut frame said is lost; of DATA, that is only content.
        if !raw.reached_end || (!is_whole && header.kind != FrameType::DATA) {
            self.state.peers[self.direction].lost_frames |= cut != Cut::EndOfCapture;
        }
        let frame =
            Frame { direction: self.direction, header, payload, offset, first, last, is_whole };
        self.context.listener.frame(self.state, &frame);
        if header.kind.carries_headers() {
            self.fragment(&frame, if parsed.is_ok() { cut } else { Cut::MalformedFrame });
        }
    }

    #[cold]
    fn violation(&mut self, raw: &RawFrame<'_>, violation: Violation) {
        let kind = raw.header.kind;
        let finding = Finding::new(violation.code(), raw.last, format!("{kind} frame {violation}"));
        let rule = violation.rule(kind).or(finding.rule);
        self.finding(Finding { rule, ..finding }, raw.header.stream);
    }

    /// SETTINGS comes first (RFC 9113 §3.4), and nothing comes inside a header block (§4.3).
    #[inline]
    fn check_sequence(&mut self, raw: &RawFrame<'_>) {
        let header = raw.header;
        let is_first = !std::mem::replace(&mut self.sender.has_sent_frame, true);
        if is_first
            && !self.state.peers[self.direction].lost_frames
            && (header.kind != FrameType::SETTINGS || header.has(ACK))
        {
            let message = format!("the first frame is {}, not the sender's SETTINGS", header.kind);
            self.finding(Finding::new(Code::Preface, raw.last, message), 0);
        }
        let Some(unfinished) = &mut self.sender.unfinished else { return };
        let stream = unfinished.envelope.stream;
        if header.kind == FrameType::CONTINUATION && header.stream == stream {
            return;
        }
        if !std::mem::replace(&mut unfinished.was_interrupted, true) {
            let (kind, other) = (header.kind, header.stream);
            let message = format!("a {kind} frame on stream {other} comes inside the header block");
            self.finding(Finding::new(Code::BlockInterrupted, raw.last, message), stream);
        }
        // Other frames leave the block readable, should it go on after all.
        if header.kind.carries_headers() {
            self.cut_block(Cut::Interrupted);
        }
    }

    fn acknowledge(&mut self) {
        let accepted = self.state.acknowledge(self.direction).map(|b| b.header_table_size);
        let is_sure =
            self.state.is_intact(self.direction) && self.state.allowance(self.direction).is_some();
        if let Some(limit) = accepted.filter(|&limit| is_sure && self.sender.table().size > limit) {
            let owed = self.sender.owes_size_update.get_or_insert(limit);
            *owed = limit.min(*owed);
        }
    }

    #[inline]
    fn fragment(&mut self, frame: &Frame<'_>, cut: Cut) {
        let header = frame.header;
        let fragment = match frame.payload {
            Payload::Headers(fragment) => Some(fragment),
            _ => None,
        };
        let mut unfinished = self.sender.unfinished.take();
        let mut envelope = match &unfinished {
            Some(unfinished) => unfinished.envelope,
            None if header.kind == FrameType::CONTINUATION => return self.orphan(frame),
            None => Envelope {
                promised: fragment.and_then(|fragment| fragment.promised),
                is_promise: header.kind == FrameType::PUSH_PROMISE,
                end_stream: header.ends_stream(),
                ..Envelope::new(self.direction, header.stream, frame.first)
            },
        };
        let bytes = fragment.map_or(&[][..], |fragment| fragment.bytes);
        envelope.last = frame.last;
        envelope.frames = envelope.frames.saturating_add(1);
        envelope.wire_bytes += u64::from(fragment.map_or(header.length, |fragment| fragment.len));
        if fragment.is_none_or(|fragment| bytes.len() < fragment.len as usize) {
            envelope.cut = Some(cut);
        } else if envelope.wire_bytes > limits::HEADER_BLOCK as u64 {
            envelope.cut = Some(Cut::TooLarge);
        }
        let is_last = header.has(END_HEADERS);
        self.sender.expects_orphans = !is_last;
        if unfinished.is_none() && (is_last || envelope.cut.is_some()) {
            return self.decode(envelope, bytes);
        }
        let block = unfinished.get_or_insert_with(|| {
            Box::new(Unfinished { envelope, wire: Vec::new(), was_interrupted: false })
        });
        block.envelope = envelope;
        block.wire.extend_from_slice(bytes);
        if is_last || envelope.cut.is_some() {
            self.decode(envelope, &block.wire);
        } else {
            self.sender.unfinished = unfinished;
        }
    }

    /// A CONTINUATION with no block to continue may start inside a field, so it is not decoded.
    fn orphan(&mut self, frame: &Frame<'_>) {
        if !self.sender.expects_orphans {
            let message = "a CONTINUATION frame has no header block to continue";
            let finding = Finding::new(Code::BlockInterrupted, frame.last, message);
            self.finding(finding.under(frame.header.kind.rule()), frame.header.stream);
        }
        self.sender.expects_orphans &= !frame.header.has(END_HEADERS);
        self.forget_table();
    }

    /// Delivers the start of an unfinished block. Returns whether there was one.
    pub fn cut_block(&mut self, cut: Cut) -> bool {
        let Some(block) = self.sender.unfinished.take() else { return false };
        self.decode(Envelope { cut: Some(cut), ..block.envelope }, &block.wire);
        true
    }

    fn forget_table(&mut self) {
        self.sender.owes_size_update = None;
        self.sender.decoder.forget(self.state.table_ceiling(self.direction));
    }

    pub fn loss(&mut self, gap: Gap, extent: GapExtent) {
        if extent == GapExtent::Frames {
            self.state.peers[self.direction].lost_frames = true;
            self.sender.expects_orphans = true;
            if !self.cut_block(Cut::Gap) {
                let known = self.sender.table().entries;
                *self.sender.forgotten.get_or_insert(0) += known.end - known.start;
                self.forget_table();
            }
        }
        let entries_forgotten = self.sender.forgotten.take();
        let loss = Loss { direction: self.direction, gap, extent, entries_forgotten };
        self.context.listener.loss(self.state, loss);
    }

    #[inline]
    fn decode(&mut self, envelope: Envelope, wire: &[u8]) {
        let allowed = self.state.allowance(self.direction).map(|bounds| bounds.header_table_size);
        let block = &mut *self.context.scratch;
        block.envelope = envelope;
        self.sender.decoder.allow(allowed);
        self.sender.decoder.decode(wire, envelope.last.packet, &mut block.list);
        if let Some(cut) = envelope.cut {
            block.list.errors.retain(|error| error.kind != ErrorKind::Truncated);
            let known = &block.list.table.entries;
            self.sender.forgotten = (cut == Cut::Gap).then_some(known.end - known.start);
            self.forget_table();
        }
        let block = &mut *self.context.scratch;
        let has_unknown = block.list.has_unknown();
        if has_unknown {
            self.context.assumptions.apply(&mut block.list);
        }
        if self.state.client_evidence < ClientEvidence::Headers
            && let Some(role) = evident_role(block)
        {
            let client =
                if role == Role::Client { self.direction } else { self.direction.opposite() };
            self.state.learn_client(client, ClientEvidence::Headers);
        }
        self.context.scratch.kind = self.classify();
        if has_unknown {
            guess::add_guesses(&mut self.context.scratch.list, self.context.scratch.kind);
        }
        self.report_faults(wire);
        self.charge(wire);
        self.context.listener.block(self.state, self.context.scratch, wire);
    }

    /// One byte can name an entry of megabytes, again and again (RFC 7541 §7.3).
    #[inline]
    fn charge(&mut self, wire: &[u8]) {
        let HeaderBlock { envelope, list, .. } = &*self.context.scratch;
        let earned = wire.len().saturating_mul(limits::HEADER_EXPANSION);
        let credit = self.sender.credit.saturating_add(earned).min(limits::HEADER_CREDIT);
        self.sender.credit = credit.saturating_sub(list.all_text().len());
        if list.all_text().len() > credit {
            let message = format!(
                "the header expansion limit of {} decoded bytes for each one sent is passed; \
                 the table's entries become unknown",
                limits::HEADER_EXPANSION
            );
            self.finding(Finding::new(Code::Limit, envelope.last, message), envelope.stream);
            self.forget_table();
        }
    }

    #[inline]
    fn classify(&mut self) -> Kind {
        let HeaderBlock { envelope, list, .. } = &*self.context.scratch;
        if envelope.is_promise {
            return Kind::PushPromise;
        }
        let role = self.state.role(self.direction);
        let is_informational =
            role == Role::Server && matches!(list.get(b":status"), Some([b'1', _, _]));
        let goes_on = !envelope.end_stream && !is_informational;
        let head = match role {
            _ if is_informational => Kind::Informational,
            _ if self.state.client_evidence == ClientEvidence::Ports => Kind::Unknown,
            Role::Client => Kind::Request,
            Role::Server => Kind::Response,
        };
        let is_past_head = self.sender.track_message(envelope.stream, goes_on);
        if !self.state.peers[self.direction].lost_frames && !self.sender.forgot_messages {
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

    #[inline]
    fn report_faults(&mut self, wire: &[u8]) {
        let Envelope { stream, last, cut, .. } = self.context.scratch.envelope;
        for index in 0..self.context.scratch.list.errors.len() {
            let error @ DecodeError { kind, .. } = self.context.scratch.list.errors[index];
            let finding = Finding::new(code_of(kind), last, format!("header block, {error}"));
            self.finding(finding.under(kind.rule()), stream);
        }
        if cut == Some(Cut::TooLarge) {
            let message =
                format!("the header block limit of {} bytes is passed", limits::HEADER_BLOCK);
            self.finding(Finding::new(Code::Limit, last, message), stream);
        }
        if let Some(limit) = self.sender.owes_size_update.take()
            && self.context.scratch.list.errors.is_empty()
            && wire.first().is_some_and(|first| {
                first & 0xe0 != 0x20
                    || crate::compression::integer::read(wire, &mut 0, 5)
                        .is_ok_and(|size| size > limit)
            })
        {
            let message =
                format!("the block lacks the size update owed since the limit fell to {limit}");
            self.finding(
                Finding::new(Code::HpackSizeUpdate, last, message).under("RFC 9113 §4.3.1"),
                stream,
            );
        }
        let table = &self.context.scratch.list.table;
        if table.size as usize > limits::TABLE_SIZE / 2
            && table.unknown_tail
            && !std::mem::replace(&mut self.sender.passed_table_limit, true)
        {
            let message = format!(
                "the table size limit of {} bytes is reached; older entries become unknown",
                limits::TABLE_SIZE
            );
            self.finding(Finding::new(Code::Limit, last, message), stream);
        }
    }
}

fn code_of(kind: ErrorKind) -> Code {
    match kind {
        ErrorKind::ZeroIndex | ErrorKind::BadIndex { .. } => Code::HpackIndex,
        ErrorKind::HuffmanPadding | ErrorKind::HuffmanEos => Code::HpackHuffman,
        ErrorKind::IntegerOverflow => Code::HpackInteger,
        ErrorKind::SizeUpdateTooLarge { .. } | ErrorKind::SizeUpdateMisplaced => {
            Code::HpackSizeUpdate
        }
        ErrorKind::ListTooLarge => Code::Limit,
        _ => Code::HpackTruncated,
    }
}

/// The only role that could have sent this block, if it tells.
fn evident_role(block: &HeaderBlock) -> Option<Role> {
    if block.envelope.is_promise {
        return Some(Role::Server);
    }
    block.list.fields.iter().find_map(|field| match block.list.name(field)? {
        b":method" | b":scheme" | b":path" | b":authority" => Some(Role::Client),
        b":status" | b"grpc-status" | b"grpc-message" => Some(Role::Server),
        _ => None,
    })
}
