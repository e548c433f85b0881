//! Seeded random header lists and blocks.

use fastrand::Rng;

use crate::compression::history::{EntryKey, History, Moment};
use crate::compression::{Block, Header, HeaderList};
use crate::hpack::codec::{Decoder, EncodeError, Encoder, TableSize};
use crate::hpack::{Codec, Context};

const TABLE_SIZES: [u64; 8] = [0, 1, 45, 120, 300, 1400, 4096, 65_536];

fn size(rng: &mut Rng) -> TableSize {
    TableSize::new(rng.choice(TABLE_SIZES).unwrap()).unwrap()
}

/// Any bytes that the format can carry.
fn text(rng: &mut Rng, codec: Codec, len: usize) -> Vec<u8> {
    match codec {
        Codec::Draft00 | Codec::Draft03 => {
            (0..len).map(|_| rng.char('\0'..'\u{100}')).collect::<String>().into()
        }
        _ => (0..len).map(|_| rng.u8(..)).collect(),
    }
}

/// Few names and values, so that they return, with duplicates and oversized entries among them.
fn list(rng: &mut Rng, codec: Codec) -> HeaderList {
    const NAMES: [&str; 7] = [":method", ":path", ":status", "cookie", "accept", "x-a", "x-b"];
    const VALUES: [&str; 8] = ["", "GET", "/", "200", "a=1; b=2", "b=2; ; c;d;", "\0", "é"];
    let mut list = HeaderList::default();
    let count = if rng.u8(..) == 0 { 600 } else { rng.usize(..12) };
    for _ in 0..count {
        let name = match rng.u8(..12) {
            0 if codec != Codec::Draft03 => {
                let len = rng.usize(..4);
                text(rng, codec, len).to_ascii_lowercase()
            }
            1 => format!("x-{}", rng.u8(..90)).into(),
            _ => rng.choice(NAMES).unwrap().into(),
        };
        let value = match rng.u8(..40) {
            0 => vec![b'v'; rng.choice([127, 128, 255, 256, 1300, 4096, 5000]).unwrap()],
            1..8 => {
                let len = rng.usize(..60);
                text(rng, codec, len)
            }
            8..16 => format!("a longer value, number {}", rng.u8(..20)).into(),
            _ => rng.choice(VALUES).unwrap().into(),
        };
        list.push(Header { name: &name, value: &value });
    }
    list
}

/// Both ends of one direction.
struct Link {
    codec: Codec,
    encoder: Encoder,
    decoder: Decoder,
    history: History,
    block: Block,
}

impl Link {
    fn new(codec: Codec, rng: &mut Rng) -> Self {
        let (context, size) = (rng.choice(Context::ALL).unwrap(), size(rng));
        Self {
            codec,
            encoder: Encoder::new(codec, context, size),
            decoder: Decoder::new(codec, context, size),
            history: codec.history(context),
            block: Block::explained(),
        }
    }

    fn encode(&mut self, list: &HeaderList) -> Vec<u8> {
        let mut wire = Vec::new();
        self.encoder.encode(&list.headers(), &mut wire).unwrap();
        wire
    }

    /// Decodes, and checks that the block's report and the history agree with the table.
    fn decode(&mut self, wire: &[u8]) {
        let (codec, block) = (self.codec, &mut self.block);
        self.decoder.decode(wire, 1, block);
        assert!(block.errors.iter().all(|error| error.offset <= wire.len()));
        assert!(block.table.size <= block.table.limit.unwrap_or(u32::MAX), "{codec}");
        let number = self.history.push(block, 1).unwrap();
        let mut rows = self.history.view(Moment { block: number, field: None }).unwrap().rows;
        rows.retain(|row| row.index.is_some() && matches!(row.key, EntryKey::Seen(_)));
        assert_eq!(rows.len(), block.table.entries.clone().count(), "{codec}");
        if codec != Codec::Delta {
            assert_eq!(rows.iter().map(|row| row.size).sum::<u32>(), block.table.size, "{codec}");
        }
    }

    fn round_trip(&mut self, list: &HeaderList) {
        let wire = self.encode(list);
        self.decode(&wire);
        let decoded = self.codec.header_list(&self.block.headers());
        assert_eq!(self.block.errors, [], "{}", self.codec);
        assert!(self.codec.same_fields(&decoded.headers(), &list.headers()), "{}", self.codec);
    }

    /// Every indexed field of the last block is the row that has its index just before it.
    fn check_indexes(&self) {
        let number = self.history.len() - 1;
        for (position, field) in self.block.fields.iter().enumerate().take(12) {
            if let (Some(key), true) = (EntryKey::of(field), field.representation.is_indexed()) {
                let view = self.history.view(Moment { block: number, field: Some(position) });
                let rows = view.unwrap().rows;
                let row = rows.iter().find(|row| row.key == key).unwrap();
                assert_eq!(row.index, Some(field.index), "{}", self.codec);
                assert_eq!(row.value, self.block.value(field), "{}", self.codec);
                assert!(row.used && row.hits > 0);
            }
        }
    }
}

#[test]
fn every_format_round_trips() {
    for codec in Codec::ALL {
        for seed in 0..40 {
            let mut rng = Rng::with_seed(seed);
            let mut link = Link::new(codec, &mut rng);
            let mut fields = HeaderList::default();
            for _ in 0..30 {
                if rng.u8(..12) == 0 {
                    let size = size(&mut rng);
                    link.encoder.set_table_size(size);
                    link.decoder.set_table_size(size);
                }
                // Some of the last list stays, as in real traffic.
                let (stays, fresh) = (rng.u8(..4), list(&mut rng, codec));
                let kept = fields.headers().into_iter().take(12).filter(|_| rng.u8(..4) < stays);
                fields = kept.chain(fresh.headers()).collect();
                link.round_trip(&fields);
                link.check_indexes();
            }
        }
    }
}

#[test]
fn damaged_blocks_give_errors_and_never_panic() {
    for codec in Codec::ALL {
        let mut invalid = 0;
        for seed in 0..150 {
            let mut rng = Rng::with_seed(seed);
            let mut link = Link::new(codec, &mut rng);
            for _ in 0..10 {
                let mut wire = link.encode(&list(&mut rng, codec));
                match rng.u8(..6) {
                    0 => wire.truncate(rng.usize(..=wire.len())),
                    1 => wire = (0..rng.usize(..12)).map(|_| rng.u8(..) >> rng.u8(..8)).collect(),
                    2 if !wire.is_empty() => {
                        let at = rng.usize(..wire.len());
                        wire[at] ^= 1 << rng.u8(..8);
                    }
                    _ => {}
                }
                link.decode(&wire);
                if !link.block.errors.is_empty() {
                    invalid += 1;
                    link.decoder.decode(&wire, 1, &mut link.block);
                    break;
                }
            }
        }
        assert!(invalid > 100, "{codec}: {invalid}");
    }
}

#[test]
fn delta_indexes_wrap_around() {
    let mut encoder = Encoder::new(Codec::Delta, Context::Request, TableSize::DEFAULT);
    let mut decoder = Decoder::new(Codec::Delta, Context::Request, TableSize::DEFAULT);
    let names: Vec<_> = (0..101).map(|n| format!("n{n}")).collect();
    let fields: Vec<_> =
        names.iter().map(|name| Header { name: name.as_bytes(), value: b"" }).collect();
    let mut block = Block::default();
    for round in 0..500 {
        let (fields, mut wire) = (&fields[round % 3..], Vec::new());
        encoder.encode(fields, &mut wire).unwrap();
        decoder.decode(&wire, 1, &mut block);
        assert!(
            Codec::Delta.same_fields(&Codec::Delta.header_list(&block.headers()).headers(), fields)
        );
    }
    assert!(block.table.entries.start > 0x1_0000);
}

#[test]
fn a_field_that_a_format_cannot_carry_is_refused_by_name() {
    let refusals = |name: &[u8], value: &[u8]| -> Vec<EncodeError> {
        let refusal = |codec| {
            let mut encoder = Encoder::new(codec, Context::Request, TableSize::DEFAULT);
            encoder.encode(&[Header { name, value }], &mut Vec::new()).err()
        };
        Codec::ALL.into_iter().filter_map(refusal).collect()
    };
    let messages: Vec<_> = refusals(b"a", b"\xff").iter().map(ToString::to_string).collect();
    let expected = ["draft-00", "draft-03"]
        .map(|codec| format!("{codec} cannot carry field 1 (a): its strings are UTF-8"));
    assert_eq!(messages, expected);
    assert_eq!(refusals(b"Upper", b"").len(), 3);
    assert_eq!(refusals(b"a b", b"").len(), 1);
    assert_eq!(refusals(b"a", &vec![b'v'; 5 << 20]), vec![EncodeError::ListTooLarge; 6]);
}
