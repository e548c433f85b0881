//! One peer's whole header blocks to field sections, through its HPACK decoder.

use super::ClientEvidence;
use super::frame::StreamId;
use super::kinds::{self, Classifier};
use super::output::Output;
use crate::compression::block::TableState;
use crate::compression::{DecodeError, ErrorKind, integer};
use crate::finding::{Code, Finding};
use crate::flow::Role;
use crate::hpack::{self, rfc7541};
use crate::http::{self, Cut, Envelope, FieldSection, Version};
use crate::limits;

/// The peer has accepted a limit below its table's, and owes a size update (RFC 7541 §4.2).
#[derive(Clone, Copy, Debug)]
struct OwedUpdate {
    limit: u32,
    /// The entries no longer fit. Only then does RFC 9113 §4.3.1 demand the update, but decoders
    /// such as nghttp2's insist on it either way.
    must_evict: bool,
}

/// One direction's HPACK decoder, with what HTTP/2 asks of its table.
#[derive(Debug)]
pub(super) struct SectionDecoder {
    decoder: rfc7541::Decoder,
    pub classifier: Classifier,
    /// Entries known when the table was last forgotten, until the loss is reported.
    pub forgotten: Option<u64>,
    owes_size_update: Option<OwedUpdate>,
    passed_table_limit: bool,
    /// Decoded bytes that its blocks may still have.
    credit: usize,
}

impl SectionDecoder {
    pub fn new(number: u64) -> Self {
        Self {
            decoder: rfc7541::Decoder::new(hpack::DEFAULT_TABLE_SIZE).numbered(number),
            classifier: Classifier::default(),
            forgotten: None,
            owes_size_update: None,
            passed_table_limit: false,
            credit: limits::HEADER_LIST,
        }
    }

    pub fn table(&self) -> TableState {
        self.decoder.table()
    }

    pub fn memory(&self) -> usize {
        self.decoder.memory() + self.classifier.memory()
    }

    /// The peer has acknowledged this SETTINGS_HEADER_TABLE_SIZE.
    pub fn accept_limit(&mut self, limit: u32) {
        let table = self.table();
        let must_evict = table.size > limit;
        if must_evict || table.limit > Some(limit) {
            let owed = self.owes_size_update.get_or_insert(OwedUpdate { limit, must_evict });
            owed.limit = limit.min(owed.limit);
            owed.must_evict |= must_evict;
        }
    }

    pub fn forget_table(&mut self, out: &Output<'_, '_>) {
        self.owes_size_update = None;
        self.decoder.forget(out.state.table_ceiling(out.direction));
    }

    #[inline]
    pub fn decode(&mut self, envelope: Envelope, wire: &[u8], out: &mut Output<'_, '_>) {
        let allowed = out.state.allowance(out.direction).map(|bounds| bounds.header_table_size);
        let block = &mut *out.context.scratch;
        block.begin(Version::Http2, envelope);
        self.decoder.allow(allowed);
        self.decoder.decode(wire, envelope.last.packet, &mut block.list);
        if let Some(cut) = envelope.cut {
            block.list.errors.retain(|error| error.kind != ErrorKind::Truncated);
            let known = &block.list.table.entries;
            self.forgotten = (cut == Cut::Gap).then_some(known.end - known.start);
            self.forget_table(out);
        }
        let block = &mut *out.context.scratch;
        let has_unknown = block.list.has_unknown();
        if has_unknown {
            out.context.assumptions.apply(block);
        }
        if out.state.client_evidence < ClientEvidence::Headers
            && let Some(role) = kinds::evident_role(block)
        {
            let client =
                if role == Role::Client { out.direction } else { out.direction.opposite() };
            out.state.learn_client(client, ClientEvidence::Headers);
        }
        out.context.scratch.kind = self.classifier.classify(out.context.scratch, out.state);
        if has_unknown {
            http::add_guesses(out.context.scratch);
        }
        self.report_faults(wire, out);
        self.charge(wire, out);
        out.section(wire);
    }

    /// One byte can name an entry of megabytes, again and again (RFC 7541 §7.3).
    #[inline]
    fn charge(&mut self, wire: &[u8], out: &mut Output<'_, '_>) {
        let FieldSection { envelope, list, .. } = &*out.context.scratch;
        let earned = wire.len().saturating_mul(limits::HEADER_EXPANSION);
        let credit = self.credit.saturating_add(earned).min(limits::HEADER_CREDIT);
        self.credit = credit.saturating_sub(list.all_text().len());
        if list.all_text().len() > credit {
            let message = format!(
                "the header expansion limit of {} decoded bytes for each one sent is passed; \
                 the table's entries become unknown",
                limits::HEADER_EXPANSION
            );
            out.finding(
                Finding::new(Code::Limit, envelope.last, message),
                envelope.stream as StreamId,
            );
            self.forget_table(out);
        }
    }

    #[inline]
    fn report_faults(&mut self, wire: &[u8], out: &mut Output<'_, '_>) {
        let Envelope { stream, last, cut, .. } = out.context.scratch.envelope;
        let stream = stream as StreamId;
        for index in 0..out.context.scratch.list.errors.len() {
            let error @ DecodeError { kind, .. } = out.context.scratch.list.errors[index];
            let finding = Finding::new(code_of(kind), last, format!("header block, {error}"));
            out.finding(finding.under(kind.rule()), stream);
        }
        if cut == Some(Cut::TooLarge) {
            let message =
                format!("the header block limit of {} bytes is passed", limits::HEADER_BLOCK);
            out.finding(Finding::new(Code::Limit, last, message), stream);
        }
        if let Some(OwedUpdate { limit, must_evict }) = self.owes_size_update.take()
            && out.context.scratch.list.errors.is_empty()
            && wire.first().is_some_and(|first| {
                first & 0xe0 != 0x20
                    || integer::read(wire, &mut 0, 5).is_ok_and(|size| size > limit)
            })
        {
            let message =
                format!("the block lacks the size update owed since the limit fell to {limit}");
            let finding = match must_evict {
                true => Finding::new(Code::HpackSizeUpdate, last, message).under("RFC 9113 §4.3.1"),
                false => Finding::new(Code::SizeUpdateOmitted, last, message),
            };
            out.finding(finding, stream);
        }
        let table = &out.context.scratch.list.table;
        if table.size as usize > limits::TABLE_SIZE / 2
            && table.unknown_tail
            && !std::mem::replace(&mut self.passed_table_limit, true)
        {
            let message = format!(
                "the table size limit of {} bytes is reached; older entries become unknown",
                limits::TABLE_SIZE
            );
            out.finding(Finding::new(Code::Limit, last, message), stream);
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
