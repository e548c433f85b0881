//! Judges the decoding of a damaged capture by the whole recording.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::{AddAssign, Range};

use super::probe::{Flow, Seen, SeenBlock, SeenFlow};
use super::recording::Recording;
use crate::compression::block::Source;
use crate::compression::{ChangeKind, Field};
use crate::finding::{Code, Severity};
use crate::http::FieldSection;
use crate::http::{Kind, Version};
use crate::http2::frame::{FrameType, HEADER_LEN, PADDED, PRIORITY};
use crate::testing::traffic::TcpPacket;

/// Counts of fields.
#[derive(Clone, Copy, Debug, Default)]
pub struct Score {
    /// Known to a decoder that is told where each frame starts.
    pub determined: u64,
    pub recovered: u64,
    /// Fields of which the name or the value is unknown.
    pub unknown: u64,
    /// Those that guesses make whole, and as they were sent.
    pub right_guesses: u64,
    pub wrong_guesses: u64,
    /// Not fields, but frames that were reported and never sent.
    pub false_frames: u64,
}

impl AddAssign for Score {
    fn add_assign(&mut self, other: Self) {
        self.determined += other.determined;
        self.recovered += other.recovered;
        self.false_frames += other.false_frames;
        self.unknown += other.unknown;
        self.wrong_guesses += other.wrong_guesses;
        self.right_guesses += other.right_guesses;
    }
}

/// Which bytes of a stream the capture holds.
struct Coverage(Vec<bool>);

impl Coverage {
    fn of_tcp(recording: &Recording, flow: Flow, packets: &[TcpPacket]) -> Self {
        let syn = recording.packets.iter().find(|p| p.syn && Flow::of(p) == flow).unwrap();
        let mut coverage = Self(Vec::new());
        for packet in packets.iter().filter(|p| Flow::of(p) == flow && !p.payload.is_empty()) {
            let start = packet.seq.wrapping_sub(syn.seq) as usize - 1;
            coverage.add(start..start + packet.payload.len() - packet.snapped);
        }
        coverage
    }

    /// A record is of use only if it is whole.
    fn of_plaintext(&self, whole: &SeenFlow) -> Self {
        let mut coverage = Self(Vec::new());
        let records = whole.records.iter().filter(|record| self.has(record.wire.clone()));
        records.for_each(|record| coverage.add(record.plaintext.clone()));
        coverage
    }

    fn add(&mut self, range: Range<usize>) {
        self.0.resize(self.0.len().max(range.end), false);
        self.0[range].fill(true);
    }

    /// How many bytes are held from the start of the range on.
    fn run(&self, range: Range<usize>) -> usize {
        self.0.iter().skip(range.start).take(range.len()).take_while(|&&held| held).count()
    }

    fn has(&self, range: Range<usize>) -> bool {
        self.run(range.clone()) == range.len()
    }
}

/// What the remaining bytes say of one block.
struct Due {
    /// For each field, whether both its name and its value follow from them.
    fields: Vec<bool>,
    /// No frame header is missing so far, so the block is found by counting alone.
    is_counted: bool,
}

/// The bytes of a block that come before its first gap.
fn readable(whole: &SeenFlow, block: &SeenBlock, coverage: &Coverage) -> usize {
    let mut bytes = 0;
    for frame in &whole.frames[block.frames.clone()] {
        let header = &frame.header;
        let front = HEADER_LEN
            + usize::from(header.has(PADDED))
            + 5 * usize::from(header.has(PRIORITY))
            + 4 * usize::from(header.kind == FrameType::PUSH_PROMISE);
        bytes += coverage.run(frame.range.clone()).saturating_sub(front);
        if !coverage.has(frame.range.clone()) {
            break;
        }
    }
    bytes
}

/// Applies the rules of `docs/gaps.md` to the true frames and blocks.
fn dues(whole: &SeenFlow, coverage: &Coverage) -> Vec<Due> {
    let mut known = BTreeSet::new();
    let (mut is_counted, mut frames) = (true, 0);
    let due = |seen: &SeenBlock| {
        let list = &seen.block.list;
        let has_header = |index: usize| {
            let start = whole.frames[index].range.start;
            coverage.has(start..start + HEADER_LEN)
        };
        if !(frames..seen.frames.start).all(has_header) {
            known.clear();
        }
        is_counted &= (frames..seen.frames.end).all(has_header);
        frames = seen.frames.end;
        let readable = readable(whole, seen, coverage);
        let mut fields = Vec::new();
        for (field, index) in list.fields.iter().zip(0..) {
            let is_known = field.wire.end as usize <= readable
                && match field.source {
                    Source::Dynamic { entry, .. } => known.contains(&entry),
                    _ => true,
                };
            for change in list.changes.iter().filter(|change| change.field == index) {
                if let (ChangeKind::Insert(entry), true) = (change.kind, is_known) {
                    known.insert(entry.id);
                }
            }
            fields.push(is_known && seen.block.kind != Kind::UpgradeRequest);
        }
        if readable < seen.wire.len() || !seen.frames.clone().all(has_header) {
            known.clear();
        }
        Due { fields, is_counted }
    };
    whole.blocks.iter().map(due).collect()
}

/// Whether nothing that `seen` says contradicts `sent`.
fn agrees(seen: &SeenBlock, sent: &SeenBlock) -> bool {
    let (ours, theirs) = (&seen.block, &sent.block);
    let is_same = |(field, true_field): (&Field, &Field)| {
        let (list, truth) = (&ours.list, &theirs.list);
        list.name(field).is_none_or(|name| Some(name) == truth.name(true_field))
            && list.value(field).is_none_or(|value| Some(value) == truth.value(true_field))
    };
    let is_fair_kind = match (ours.kind, theirs.kind) {
        (Kind::Unknown, _) => true,
        (Kind::Response, Kind::Informational) => ours.list.get(b":status").is_none(),
        // The gap took the fields that ask for the upgrade.
        (Kind::Request, Kind::UpgradeRequest) => ours.envelope.cut.is_some(),
        (ours, theirs) => ours == theirs,
    };
    let missing = theirs.list.fields.len().checked_sub(ours.list.fields.len());
    ours.envelope.stream == theirs.envelope.stream
        && ours.envelope.promised.is_none_or(|id| Some(id) == theirs.envelope.promised)
        && is_fair_kind
        && (sent.wire.starts_with(&seen.wire) || theirs.kind == Kind::UpgradeRequest)
        && missing.is_some_and(|missing| missing == 0 || ours.envelope.cut.is_some())
        && ours.list.fields.iter().zip(&theirs.list.fields).all(is_same)
}

fn describe(seen: &SeenBlock) -> String {
    let (list, envelope) = (&seen.block.list, &seen.block.envelope);
    let text = |bytes: Option<&[u8]>| bytes.map_or("?".to_owned(), crate::text::excerpt);
    let field = |field| format!("{}: {}", text(list.name(field)), text(list.value(field)));
    let fields: Vec<_> = list.fields.iter().map(field).collect();
    let (kind, stream, packet) = (seen.block.kind.name(), envelope.stream, envelope.last.packet);
    format!("{} {kind} on stream {stream} in packet {packet} {fields:?}", seen.sender.name())
}

/// For each true block, its decoding, if there is one. Blocks keep their order.
fn align<'a>(
    seen: &'a [SeenBlock],
    sent: &[SeenBlock],
) -> Result<Vec<Option<&'a FieldSection>>, String> {
    let mut aligned = Vec::new();
    // The 101 of an upgrade is a block of its own only where its request was not read whole.
    let is_switch = |seen: &SeenBlock| {
        seen.block.version != Version::Http2 && seen.block.list.get(b":status") == Some(b"101")
    };
    for block in seen.iter().filter(|seen| !is_switch(seen)) {
        let rest = &sent[aligned.len()..];
        let Some(skipped) = rest.iter().position(|sent| agrees(block, sent)) else {
            let stream = block.block.envelope.stream;
            let rivals = sent.iter().filter(|sent| sent.block.envelope.stream == stream);
            let rivals: Vec<_> = rivals.map(describe).collect();
            return Err(format!(
                "wrong: {}\n  sent: {}",
                describe(block),
                rivals.join("\n  sent: ")
            ));
        };
        // Until a request or a response shows it, the client may be a guess from the ports.
        let is_guess = matches!(block.block.kind, Kind::Unknown | Kind::Trailers);
        if block.sender != rest[skipped].sender && !is_guess {
            return Err(format!("wrong sender: {}", describe(block)));
        }
        aligned.extend(std::iter::repeat_n(None, skipped));
        aligned.push(Some(&block.block));
    }
    aligned.resize(sent.len(), None);
    Ok(aligned)
}

/// `--assume` relies on it that one number never stands for two names.
fn check_numbers(aligned: &[Option<&FieldSection>], sent: &[SeenBlock]) -> Result<(), String> {
    let (mut names, mut values) = (BTreeMap::new(), BTreeMap::new());
    for (list, sent) in
        aligned.iter().zip(sent).filter_map(|(list, sent)| Some((&(*list)?.list, sent)))
    {
        for (field, true_field) in list.fields.iter().zip(&sent.block.list.fields) {
            let Some(number) = field.unknown_entry else { continue };
            let truth = sent.block.list.header(true_field).unwrap();
            if *names.entry(number).or_insert(truth.name) != truth.name
                || (!field.value.is_known()
                    && *values.entry(number).or_insert(truth.value) != truth.value)
            {
                return Err(format!("unknown entry {number} is two entries: {}", describe(sent)));
            }
        }
    }
    Ok(())
}

fn judge_flow(
    recording: &Recording,
    flow: Flow,
    packets: &[TcpPacket],
    seen: &Seen,
) -> Result<Score, String> {
    let whole = &recording.whole.flows[&flow];
    let aligned = align(seen.blocks(flow), &whole.blocks)?;
    let frames = seen.flows.get(&flow).into_iter().flat_map(|flow| &flow.frames);
    let false_frames =
        frames.filter(|frame| whole.frames.iter().all(|sent| sent.header != frame.header));
    let mut score = Score { false_frames: false_frames.count() as u64, ..Score::default() };
    check_numbers(&aligned, &whole.blocks)?;
    let mut coverage = Coverage::of_tcp(recording, flow, packets);
    // What comes in front of the frames: the handshakes, an upgrade, and the preface.
    let has_opening = |flow| {
        let whole = &recording.whole.flows[&flow];
        let end = whole.records.first().map_or(whole.frames[0].range.end, |first| first.wire.end);
        packets.iter().any(|packet| packet.syn && Flow::of(packet) == flow)
            && Coverage::of_tcp(recording, flow, packets).has(0..end)
    };
    let has_openings = has_opening(flow) && has_opening(Flow { src: flow.dst, dst: flow.src });
    if recording.whole.has_tls_1_2 && !has_openings {
        // Its keys follow from both hellos.
        return Ok(score);
    }
    // A lost record of the handshake, such as a KeyUpdate, cannot be told from one with frames.
    let has_other_records =
        whole.records.windows(2).all(|pair| coverage.has(pair[0].wire.end..pair[1].wire.start));
    if !whole.records.is_empty() {
        coverage = coverage.of_plaintext(whole);
    }
    for ((due, list), sent) in dues(whole, &coverage).iter().zip(aligned).zip(&whole.blocks) {
        for (index, &is_due) in due.fields.iter().enumerate() {
            let field = list.and_then(|section| section.list.fields.get(index));
            let is_known = field.is_some_and(|f| f.name.is_known() && f.value.is_known());
            if is_due && !is_known && due.is_counted && has_openings && has_other_records {
                return Err(format!("field {index} is lost needlessly: {}", describe(sent)));
            }
            score.determined += u64::from(is_due);
            score.recovered += u64::from(is_due && is_known);
            if let Some(section) = list.filter(|_| field.is_some() && !is_known) {
                let (ours, theirs) = (section.likely(index), sent.block.likely(index));
                let is_wrong =
                    ours.iter().zip(theirs).any(|(&it, sent)| it.is_some() && it != sent);
                if is_wrong {
                    let guess = ours.map(|text| text.map(crate::text::excerpt));
                    let basis = section.basis(index);
                    println!("field {index} is not {guess:?} ({basis:?}): {}", describe(sent));
                }
                score.unknown += 1;
                score.right_guesses += u64::from(ours == theirs);
                score.wrong_guesses += u64::from(is_wrong);
            }
        }
    }
    Ok(score)
}

/// `packets` are what is left of the recording's.
pub fn judge(recording: &Recording, packets: &[TcpPacket]) -> Result<Score, String> {
    let seen = Seen::of(packets, &recording.keys);
    let mut score = Score::default();
    for &flow in recording.whole.flows.keys() {
        score += judge_flow(recording, flow, packets, &seen)?;
    }
    if score.false_frames == 0 {
        check_blame(recording, &seen)?;
    }
    Ok(score)
}

/// What a capture did to the packets is no protocol error.
pub fn check_blame(recording: &Recording, seen: &Seen) -> Result<(), String> {
    let blames_peers = |code: Code| code.severity() == Severity::Error;
    match seen.findings.iter().find(|f| blames_peers(f.code) && !recording.whole.has(f.code)) {
        Some(finding) => Err(format!("the peers are blamed: {finding:?}")),
        None => Ok(()),
    }
}
