//! Whatever is lost, no field is wrong and no peer is blamed.

use std::collections::BTreeSet;

use fastrand::Rng;

use super::*;
use crate::capture::Input;
use crate::compression::Header;
use crate::compression::block::Source;
use crate::engine::Options;
use crate::qpack::syntax::Prefix;
use crate::qpack::{Encoded, Encoder};
use crate::testing::in_repo;
use crate::testing::observe::Seen;

/// Returns how many fields are sure to have come from the dynamic table.
#[track_caller]
fn assert_not_wrong(section: &FieldSection, sent: &[Header], seed: u64) -> usize {
    let list = &section.list;
    assert!(
        list.fields.len() <= sent.len() && list.errors.is_empty(),
        "seed {seed}: {:?}",
        list.errors
    );
    let fields = list.fields.iter().zip(sent).enumerate();
    for (_, (field, sent)) in fields.filter(|&(index, _)| !section.is_assumed(index)) {
        assert!(list.name(field).is_none_or(|name| name == sent.name), "seed {seed}");
        assert!(list.value(field).is_none_or(|value| value == sent.value), "seed {seed}");
    }
    let sure = list.fields.iter().filter(|field| field.unknown_entry.is_none());
    sure.filter(|field| matches!(field.source, Source::Dynamic { .. })).count()
}

/// Drops some writes. As in QUIC, a gap shows only when its stream goes on. However many writes
/// are lost in a row, they count as one packet.
struct Lossy {
    talk: Talk,
    lost: BTreeMap<StreamId, usize>,
    missed: BTreeSet<Direction>,
}

impl Lossy {
    fn write(&mut self, direction: Direction, stream: StreamId, bytes: &[u8], is_lost: bool) {
        if bytes.is_empty() {
            return;
        }
        if is_lost {
            *self.lost.entry(stream).or_default() += bytes.len();
            self.missed.insert(direction);
            return;
        }
        if self.missed.remove(&direction) {
            self.talk.miss(direction, 1);
        }
        if let Some(len) = self.lost.remove(&stream) {
            self.talk.lose(direction, stream, len);
        }
        self.talk.send(direction, stream, bytes);
    }
}

/// Small tables, so that the Required Insert Count wraps many times.
#[test]
fn a_count_is_never_wrapped_onto_old_entries() {
    let mut dynamic = 0;
    for seed in 0..300 {
        let mut rng = Rng::with_seed(seed);
        let capacity = rng.choice([128, 256, 512, 1024]).unwrap();
        let (mut encoder, mut encoded) = (Encoder::new(capacity.into()), Encoded::default());
        let mut net = Lossy { talk: Talk::new(), lost: BTreeMap::new(), missed: BTreeSet::new() };
        net.write(SERVER, 3, &control(capacity), rng.u8(..5) == 0);
        net.write(CLIENT, CLIENT_ENCODER, &[2], false);
        net.write(SERVER, SERVER_DECODER, &[3], rng.u8(..5) == 0);
        let values: Vec<_> = (0..150).map(|n| format!("{:060}", n / 2)).collect();
        let list =
            |n: usize| [b"x-a", b"x-b"].map(|name| Header { name, value: values[n].as_bytes() });
        let (start, rarity) = (rng.usize(..100), rng.u32(20..400));
        let outage = start..start + rng.usize(..40);
        for n in 0..values.len() {
            let stream = 4 * n as u64;
            encoder.encode(&list(n), &mut encoded);
            let mut writes = [
                (CLIENT_ENCODER, encoded.instructions.clone()),
                (stream, headers(&encoded.section)),
            ];
            rng.shuffle(&mut writes);
            let mut is_lost = || outage.contains(&n) || rng.u32(..rarity) == 0;
            writes.iter().for_each(|(stream, bytes)| net.write(CLIENT, *stream, bytes, is_lost()));
            if Prefix::parse(&encoded.section, &mut 0).unwrap().encoded_insert_count > 0 {
                let mut acknowledgment = Vec::new();
                crate::compression::integer::write(&mut acknowledgment, 0x80, 7, stream as usize);
                net.write(SERVER, SERVER_DECODER, &acknowledgment, is_lost());
            }
        }
        let heard = net.talk.end();
        // These lists are no requests.
        let blame = heard.findings.iter().find(|it| it.code != Code::PseudoHeaderMissing);
        assert!(blame.is_none(), "seed {seed}: {blame:?}");
        for section in &heard.sections {
            dynamic += assert_not_wrong(section, &list(section.envelope.stream as usize / 4), seed);
        }
    }
    assert!(dynamic > 2000, "{dynamic}");
}

/// Keeps the blocks of a little-endian pcapng file, but only those packets that `keeps` chooses.
fn thinned(file: &[u8], mut keeps: impl FnMut(usize) -> bool) -> Input {
    const PACKET: u32 = 6;
    let word = |at: usize| u32::from_le_bytes(file[at..at + 4].try_into().unwrap());
    let (mut kept, mut at, mut packets) = (Vec::new(), 0, 0);
    while at < file.len() {
        let len = word(at + 4) as usize;
        packets += usize::from(word(at) == PACKET);
        if word(at) != PACKET || keeps(packets) {
            kept.extend(&file[at..at + len]);
        }
        at += len;
    }
    Input::Memory(kept.into())
}

#[test]
fn a_recording_with_losses_has_no_wrong_field_and_blames_nobody() {
    let file = std::fs::read(in_repo("captures/http3.pcapng")).unwrap();
    let whole = Seen::read(&[thinned(&file, |_| true)], &Options::default());
    whole.assert_blameless("whole");
    assert!(
        whole.streams.len() == 61 && whole.blocks.iter().all(|block| !block.list.has_unknown())
    );
    let mut dynamic = 0;
    for seed in 0..60 {
        let mut rng = Rng::with_seed(seed);
        let (start, rarity) = (rng.usize(..150), rng.u32(5..80));
        let outage = if seed % 5 == 0 { 0..start } else { start..start + rng.usize(..30) };
        let input = thinned(&file, |packet| !outage.contains(&packet) && rng.u32(..rarity) > 0);
        let seen = Seen::read(&[input], &Options::default());
        seen.assert_blameless(format!("seed {seed}"));
        for section in &seen.blocks {
            let is_same = |sent: &&FieldSection| {
                let place = |it: &FieldSection| {
                    (
                        it.envelope.stream,
                        it.envelope.offset,
                        it.kind.is_request(),
                        it.envelope.is_promise,
                    )
                };
                place(sent) == place(section)
            };
            let sent = whole.blocks.iter().find(is_same).expect("a section that was never sent");
            dynamic += assert_not_wrong(section, &sent.list.headers(), seed);
        }
    }
    assert!(dynamic > 2000, "{dynamic}");
}
